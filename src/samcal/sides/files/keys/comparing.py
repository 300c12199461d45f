"""Find the changes between two trees of entries.

A table is *divided*: each key in it that differs is a change of its own, and the table is the
record of those changes. So is a list of tables. Any other list is one change, and so is an item
that is added to a list. These are divided in the same way, but into the parts of that change.
"""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.sides.changes import MOVED, Change, Inside, frame_of, numbered
from samcal.sides.entries import Values
from samcal.sides.files import packages
from samcal.sides.files.keys.entries import Item, KeyEntry, ValueStyle, dotted
from samcal.sides.files.keys.matching import Place, label_member, matched_members

KeyChange: TypeAlias = tuple[Change, Place]

# Without these, a dependency of Maven is not valid.
_COORDINATES = (("groupId",), ("artifactId",), ("version",))
_START_OF_A_BLOCK_OF_TEXT = re.compile(r"[|>][-+\d]*[^\n]*\n\s*|")
_ATTRIBUTES = re.compile(r"""<[\w:.-]+\s+((?:\s*[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*'))++)""")


def compare_entries(good: KeyEntry, bad: KeyEntry) -> tuple[Place, list[KeyChange]]:
    """Return the place of two whole documents, and the changes between them."""
    root, comparison = Place(good, bad), _Comparison()
    comparison.compare(root, ())
    return root, comparison.changes


@dataclass
class _Comparison:
    """Collects the changes between two documents, or else the parts of one change."""

    unnamed_steps: int = 0  # how much of each path is that change's, and not in its parts' names
    changes: list[KeyChange] = field(default_factory=list)

    def compare(self, place: Place, records: tuple[str, ...]) -> None:
        good, bad = place.good, place.bad
        if good and bad and good.meaning == bad.meaning:
            return
        can_be_divided = _can_be_divided(place)
        if can_be_divided and not _is_one_change(place):
            self.divide(place, (*records, dotted(place.path)) if place.path else ())
            return
        change = place.change = self._record(place, _shown(good), _shown(bad), records)
        if good and bad and good.heading != bad.heading:
            change.good, change.bad = good.text(), bad.text()
        if bad and can_be_divided:
            change.opened = _members_as_parts(change, place)
        elif good and bad and good.heading != bad.heading:
            change.opener = functools.partial(_inside_tag, good, bad, good.text(), bad.text())
        elif good and bad and good.style is bad.style is ValueStyle.VALUE:
            change.opener = functools.partial(_inside_value, place, good, bad, change.name)

    def divide(
        self, place: Place, records: tuple[str, ...], kept: list[KeyEntry] | None = None
    ) -> None:
        """Compare the members of a place, but for those that are `kept` in every mixture."""
        good, bad = place.good, place.bad
        if good and bad and good.heading != bad.heading:
            old, new = good.head(), good.head_with_heading_of(bad)
            place.heading_change = self._record(place, old.strip(), new.strip(), records)
            place.heading_change.opener = functools.partial(_inside_tag, good, bad, old, new)
        place.members = matched_members(place)
        for member in dict.fromkeys(member for member, _ in place.members):
            if member.has_moved:  # Whatever else differs in it is a change apart.
                move = self._record(member, "at its old place", "at its new place", records)
                move.name, move.subject, move.is_a_move = move.name + MOVED, move.name, True
                member.move = move
            if not kept or member.bad not in kept:
                self.compare(member, records)

    def _record(
        self, place: Place, good: str | None, bad: str | None, records: tuple[str, ...]
    ) -> Change:
        name = path = dotted(place.path)
        if self.unnamed_steps:
            first, *others = steps = place.path[self.unnamed_steps :] or place.path
            name = first.label if isinstance(first, Item) and not others else dotted(steps)
        change = Change(name, good, bad, enclosing=path, records=records)
        self.changes.append((change, place))
        return change


def _members_as_parts(change: Change, place: Place) -> Inside:
    """Make the members of a list, or of something that was added, the parts of its change."""
    assert place.bad is not None
    inner = _Comparison(unnamed_steps=len(place.path))
    inner.divide(place, (), _identifying_members(place.bad) if place.good is None else [])
    parts = numbered([part for part, _ in inner.changes])
    return Inside([frame_of(change), *parts] if parts and place.good is None else parts)


def _inside_value(place: Place, good: KeyEntry, bad: KeyEntry, name: str) -> Inside:
    """Return the package that a plain value sets, or else its entries."""
    package = packages.package_at(place, good, bad, name)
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


def _can_be_divided(place: Place) -> bool:
    """Tell whether the members of one entry can be written inside the other."""
    entries = place.entries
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


def _is_one_change(place: Place) -> bool:
    """Tell whether a place is one change, though it could be divided into several."""
    entry = place.entries[-1]
    if place.good is None or place.bad is None:
        if entry.style is ValueStyle.SECTION_LIST:
            return False
        is_item = bool(place.path) and not isinstance(place.path[-1], str)
        # An anchor must come and go with its aliases, and a table that is divided has no change.
        return is_item or not entry.is_table or bool(entry.literal)
    items = place.good.members + place.bad.members
    return entry.is_list and not all(item.is_table or item.label is not None for item in items)


def _shown(entry: KeyEntry | None) -> str | None:
    """Return a value for showing. An element is shown with its tags, unless it holds text."""
    if entry is None:
        return None
    return entry.text() if entry.style is ValueStyle.ELEMENT else entry.spelt
