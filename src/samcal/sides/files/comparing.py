"""Find the changes between two documents, and the pieces from which their mixtures are written.

A table is *divided*: each key in it that differs is a change of its own, and the table is the
record of those changes. So is a list of tables. Any other list is one change, and so is an item
that is added to a list. These are divided in the same way, but into the parts of that change.

A mixture is laid out *like* one of the two files. Members are written inside the brackets and gaps
of that file's entry, unless it is empty. A *shift* moves the other file's lines to its indentation.
"""

from __future__ import annotations

import functools
import re
import sys
from dataclasses import dataclass, field

from samcal.sides.changes import (
    BAD,
    GOOD,
    MOVED,
    Change,
    Choice,
    Inside,
    Item,
    Listing,
    Piece,
    frame_of,
    numbered,
)
from samcal.sides.entries import Values
from samcal.sides.files import packages
from samcal.sides.files.documents import ItemName, KeyEntry, ValueStyle, dotted
from samcal.sides.files.matching import Pairing, label_member, matched_members

# Without these, a dependency of Maven is not valid.
_COORDINATES = (("groupId",), ("artifactId",), ("version",))
_START_OF_A_BLOCK_OF_TEXT = re.compile(r"[|>][-+\d]*[^\n]*\n\s*|")
_ATTRIBUTES = re.compile(r"""<[\w:.-]+\s+((?:\s*[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*'))++)""")

_WIDEST_INDENT = 1000  # A file may be one long line, which must not be searched for each value.
_BY_COMMAS = (ValueStyle.FLOW_TABLE, ValueStyle.FLOW_LIST)
_BY_INDENTATION = (ValueStyle.BLOCK_TABLE, ValueStyle.BLOCK_LIST, ValueStyle.INI_SECTION)
_REMARK = re.compile(
    r"(?:[ \t]*,)?(?P<remark>[ \t]*(?:(?://|#).*|/\*(?:(?!\*/).)*\*/[ \t]*))(?=\n)"
)


def compare_entries(good: KeyEntry, bad: KeyEntry) -> tuple[Pairing, dict[Change, Pairing]]:
    """Return the pairing of two whole documents, and their changes, each with its pairing."""
    root, comparison = Pairing(good, bad), _Comparison()
    comparison.compare(root, ())
    return root, comparison.changes


@dataclass
class _Comparison:
    """Collects the changes between two documents, or else the parts of one change."""

    unnamed_steps: int = 0  # how much of each path is that change's, and not in its parts' names
    changes: dict[Change, Pairing] = field(default_factory=dict)

    def compare(self, pairing: Pairing, records: tuple[str, ...]) -> None:
        good, bad = pairing.good, pairing.bad
        if good and bad and good.meaning == bad.meaning:
            return
        can_be_divided = _can_be_divided(pairing)
        if can_be_divided and not _is_one_change(pairing):
            self.divide(pairing, (*records, dotted(pairing.path)) if pairing.path else ())
            return
        change = pairing.change = self._record(pairing, _shown(good), _shown(bad), records)
        if good and bad and good.heading != bad.heading:
            old, new = change.good, change.bad = good.text(), bad.text()
            change.opener = functools.partial(_inside_tag, good, bad, old, new)
        elif good and bad and good.style is bad.style is ValueStyle.VALUE:
            change.opener = functools.partial(_inside_value, pairing, good, bad, change.name)
        if bad and can_be_divided:
            # The members of a list, or of something that was added, are the parts of its change.
            inner = _Comparison(unnamed_steps=len(pairing.path))
            inner.divide(pairing, (), [] if good else _identifying_members(bad))
            parts = numbered(list(inner.changes))
            change.opened = Inside([frame_of(change), *parts] if parts and not good else parts)

    def divide(
        self, pairing: Pairing, records: tuple[str, ...], kept: list[KeyEntry] | None = None
    ) -> None:
        """Compare the members of a pairing, but for those that are `kept` in every mixture."""
        good, bad = pairing.good, pairing.bad
        if good and bad and good.heading != bad.heading:
            old, new = good.head(), good.head_with_heading_of(bad)
            pairing.heading_change = self._record(pairing, old.strip(), new.strip(), records)
            pairing.heading_change.opener = functools.partial(_inside_tag, good, bad, old, new)
        pairing.members = matched_members(pairing)
        for member in dict.fromkeys(member for member, _ in pairing.members):
            if member.has_moved:  # Whatever else differs in it is a change apart.
                move = self._record(member, "at its old place", "at its new place", records)
                move.name, move.subject, move.is_a_move = move.name + MOVED, move.name, True
                member.move = move
            if not kept or member.bad not in kept:
                self.compare(member, records)

    def _record(
        self, pairing: Pairing, good: str | None, bad: str | None, records: tuple[str, ...]
    ) -> Change:
        name = path = dotted(pairing.path)
        if self.unnamed_steps:
            first, *others = steps = pairing.path[self.unnamed_steps :] or pairing.path
            name = first.text if isinstance(first, ItemName) and not others else dotted(steps)
        change = Change(name, good, bad, enclosing=path, records=records)
        self.changes[change] = pairing
        return change


def _inside_value(pairing: Pairing, good: KeyEntry, bad: KeyEntry, name: str) -> Inside:
    """Return the package that a plain value sets, or else its entries."""
    package = packages.package_at(pairing, good, bad, name)
    texts = [entry.source[entry.value] for entry in (good, bad)]
    starts = {match[0] for match in map(_START_OF_A_BLOCK_OF_TEXT.match, texts) if match}
    is_markup = "</" in bad.text() and "<" in "".join(texts)
    is_shifted = "\n" in "".join(texts) and good.column != bad.column
    if (package and not package.is_plain_value) or len(starts) > 1 or is_markup or is_shifted:
        return Inside(package=package)
    start = starts.pop()
    head, tail = bad.source[bad.start : bad.value.start], bad.source[bad.value.stop : bad.end]
    old, new = (text.removeprefix(start) for text in texts)
    return Values(old, new, name, head + start, tail).inside()._replace(package=package)


def _inside_tag(good: KeyEntry, bad: KeyEntry, old_text: str, new_text: str) -> Inside:
    """Return the package that an XML tag sets, or else its attributes, if only they differ."""
    package = packages.package_in_tag(good, bad, new_text)
    old, new = _ATTRIBUTES.search(old_text), _ATTRIBUTES.search(new_text)
    if package or not old or not new:
        return Inside(package=package)
    head, tail = new_text[: new.start(1)], new_text[new.end(1) :]
    if old_text[old.end(1) :].strip() != tail.strip():
        return Inside()
    inside = Values(old[1], new[1], head=head, tail=tail).words()
    for part in inside.parts:
        part.name = part.subject = part.name.partition("=")[0].strip()
        part.opener = None
    return inside


def _identifying_members(item: KeyEntry) -> list[KeyEntry]:
    if item.style is ValueStyle.ELEMENT and item.member("artifactId"):
        return [member for member in item.members if member.key in _COORDINATES]
    return list(filter(None, [label_member(item)]))


def _can_be_divided(pairing: Pairing) -> bool:
    """Tell whether the members of one entry can be written inside the other."""
    entries = pairing.entries
    first, last = entries[0], entries[-1]
    if any(entry.indivisible or entry.style is ValueStyle.VALUE for entry in entries):
        return False
    if first.literal != last.literal or first.is_table != last.is_table:
        return False
    if not first.members or not last.members:
        return bool(first.members or last.members) and first.heading == last.heading
    return first.style is last.style and (
        first.heading == last.heading
        or all(entry.heading and entry.heading in entry.head() for entry in entries)
    )


def _is_one_change(pairing: Pairing) -> bool:
    """Tell whether a pairing is one change, though it could be divided into several."""
    entry = pairing.entries[-1]
    if pairing.good is None or pairing.bad is None:
        if entry.style is ValueStyle.SECTION_LIST:
            return False
        is_item = bool(pairing.path) and not isinstance(pairing.path[-1], str)
        # An anchor must come and go with its aliases, and a table that is divided has no change.
        return is_item or not entry.is_table or bool(entry.literal)
    items = pairing.good.members + pairing.bad.members
    return entry.is_list and not all(item.is_table or item.label is not None for item in items)


def _shown(entry: KeyEntry | None) -> str | None:
    """Return a value for showing. An element is shown with its tags, unless it holds text."""
    if entry is None:
        return None
    return entry.text() if entry.style is ValueStyle.ELEMENT else entry.spelt


def piece_of(pairing: Pairing, like: int, shift: int = 0) -> Piece:
    """Return the piece for what the files have in one pairing."""
    if pairing.members and not pairing.change:
        return _listing(pairing, like, shift)
    good = pairing.good.text(0 if like == GOOD else shift) if pairing.good else None
    bad = pairing.bad.text(0 if like == BAD else shift) if pairing.bad else None
    if pairing.change:
        return Choice(
            pairing.change, good, bad, _listing(pairing, like, shift) if pairing.members else None
        )
    return (good if like == GOOD else bad) or bad or ""


def _listing(pairing: Pairing, like: int, shift: int) -> Listing:
    """Return the members of both entries, inside the brackets of one."""
    own, other = (pairing.good, pairing.bad) if like == GOOD else (pairing.bad, pairing.good)
    frame, frame_shift = (own, 0) if own and own.members else (other, shift)
    assert frame is not None
    starts = {
        member: previous.end
        for entry in pairing.entries
        for previous, member in zip(entry.members, entry.members[1:], strict=False)
    }
    items = []
    for inner, only_at in pairing.members:
        mine, theirs = (inner.good, inner.bad) if like == GOOD else (inner.bad, inner.good)
        inner_shift = shift
        if frame is own and theirs and frame.style in _BY_INDENTATION:
            inner_shift = (mine or frame.members[0]).column - theirs.column
        piece = piece_of(inner, like, inner_shift)
        if inner.move:
            piece = Choice(
                inner.move, piece if only_at == GOOD else None, piece if only_at == BAD else None
            )
        elif only_at not in (None, like):
            continue
        above = ""
        if mine and mine in starts and only_at in (None, like):
            gap, above = _gap(frame, mine.cut(starts[mine], mine.start, 0))
        elif theirs and theirs in starts:
            gap, _ = _gap(frame, theirs.cut(starts[theirs], theirs.start, inner_shift))
        else:
            gap = _usual_gap(frame, frame_shift)
        member = mine or theirs
        assert member is not None
        remark = frame.style in _BY_COMMAS and _REMARK.match(member.source, member.end)
        items.append(Item(gap, piece, above, remark["remark"] if remark else ""))

    head: Piece = frame.head(frame_shift)
    if pairing.heading_change and own and other:
        heads = own.head(), own.head_with_heading_of(other)
        head = Choice(pairing.heading_change, heads[like], heads[1 - like])
    if own and other and not (own.members and other.members):
        when_empty: str | None = other.text(shift) if own.members else own.text()
    else:  # What only one file has goes with its last member, unless it is a change itself.
        when_empty = _emptied(frame, frame_shift) if pairing.change or (own and other) else None
    return Listing(head, items, _without_remark(frame, frame.tail(frame_shift)), when_empty)


def _gap(entry: KeyEntry, between: str) -> tuple[str, str]:
    """Part the text between two members into the gap, and the comments above the second."""
    between = _without_remark(entry, between)
    above = between.lstrip(", \t\r\n")
    gap = between[: len(between) - len(above)]
    if entry.style is ValueStyle.DOCUMENTS or (entry.style in _BY_COMMAS and "," not in gap):
        return between, ""
    return sys.intern(gap), above


def _without_remark(entry: KeyEntry, gap: str) -> str:
    match = _REMARK.match(gap) if entry.style in _BY_COMMAS else None
    return gap[: match.start("remark")] + gap[match.end() :] if match else gap


def _usual_gap(entry: KeyEntry, shift: int) -> str:
    """Return what to put before a member that is the first in each file that has it."""
    first, *others = entry.members[:2]
    if others:
        return _gap(entry, entry.cut(first.end, others[0].start, shift))[0]
    lead = entry.source[max(0, first.start - _WIDEST_INDENT) : first.start].rpartition("\n")[2]
    shares_line = bool(lead.strip())
    indent = re.sub(r"[^\t]", " ", lead)[: max(len(lead) + shift, 0)] + " " * shift
    if entry.style in _BY_COMMAS:
        return ", " if shares_line else f",\n{indent}"
    if entry.style is ValueStyle.ELEMENT and shares_line:
        return ""
    return "\n---\n" if entry.style is ValueStyle.DOCUMENTS else f"\n{indent}"


def _emptied(entry: KeyEntry, shift: int) -> str | None:
    """Return the text of an entry without its members, or None if it is nothing without them."""
    head, tail = entry.head(shift), entry.tail(shift)
    if entry.style in _BY_COMMAS:
        return head + re.sub(r"^\s*,", "", tail)
    if entry.style is ValueStyle.BLOCK_TABLE:
        return head + "{}" + tail
    if entry.style is ValueStyle.BLOCK_LIST:
        # Dashes may stand right below their key, but brackets must be indented.
        return head + "  []" + tail
    return None if entry.style is ValueStyle.SECTION_LIST else head.rstrip() + tail
