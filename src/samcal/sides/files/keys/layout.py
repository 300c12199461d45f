"""Build the pieces from which the mixtures of two documents are written.

A mixture is laid out *like* one of the two files. Members are written inside the brackets and gaps
of that file's entry, unless it is empty. A *shift* moves the other file's lines to its indentation.
"""

from __future__ import annotations

import re
import sys

from samcal.sides.files.keys.entries import KeyEntry, ValueStyle
from samcal.sides.files.keys.matching import Place
from samcal.sides.splice import BAD, GOOD, Choice, Item, Listing, Piece, Placement

_WIDEST_INDENT = 1000  # A file may be one long line, which must not be searched for each value.
_BY_COMMAS = (ValueStyle.FLOW_TABLE, ValueStyle.FLOW_LIST)
_BY_INDENTATION = (ValueStyle.BLOCK_TABLE, ValueStyle.BLOCK_LIST, ValueStyle.INI_SECTION)
_REMARK = re.compile(
    r"(?:[ \t]*,)?(?P<remark>[ \t]*(?:(?://|#).*|/\*(?:(?!\*/).)*\*/[ \t]*))(?=\n)"
)


def piece_of(place: Place, like: int, shift: int = 0) -> Piece:
    """Return the piece for what the files have at one place."""
    if place.members and not place.change:
        return _listing(place, like, shift)
    good = place.good.text(0 if like == GOOD else shift) if place.good else None
    bad = place.bad.text(0 if like == BAD else shift) if place.bad else None
    if place.change:
        return Choice(
            place.change, good, bad, _listing(place, like, shift) if place.members else None
        )
    return (good if like == GOOD else bad) or bad or ""


def _listing(place: Place, like: int, shift: int) -> Listing:
    """Return the members of both entries, inside the brackets of one."""
    own, other = (place.good, place.bad) if like == GOOD else (place.bad, place.good)
    frame, frame_shift = (own, 0) if own and own.members else (other, shift)
    assert frame is not None
    starts = {
        member: previous.end
        for entry in place.entries
        for previous, member in zip(entry.members, entry.members[1:], strict=False)
    }
    items = []
    for inner, only_at in place.members:
        mine, theirs = (inner.good, inner.bad) if like == GOOD else (inner.bad, inner.good)
        inner_shift = shift
        if frame is own and theirs and frame.style in _BY_INDENTATION:
            inner_shift = (mine or frame.members[0]).column - theirs.column
        piece = piece_of(inner, like, inner_shift)
        if inner.move:
            piece = Placement(inner.move, piece, if_made=only_at == BAD)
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
    if place.heading_change and own and other:
        heads = own.head(), own.head_with_heading_of(other)
        head = Choice(place.heading_change, heads[like], heads[1 - like])
    if own and other and not (own.members and other.members):
        when_empty: str | None = other.text(shift) if own.members else own.text()
    else:  # What only one file has goes with its last member, unless it is a change itself.
        when_empty = _emptied(frame, frame_shift) if place.change or (own and other) else None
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
