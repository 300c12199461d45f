"""Compare two trees of entries, and build the pieces from which their mixtures are written.

A table is *divided*: each key in it that differs is a change of its own. So is a list of tables.
Any other list is one change, and so is an item that is added to a list. These are divided in the
same way, but into the parts of that change.

Members are written inside the brackets and gaps of one of the two entries, the *frame*, which is
the good one unless it is empty. A *shift* moves the bad file's lines to the frame's indentation.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from samcal.sides.files import value_lists
from samcal.sides.files.keys import layout
from samcal.sides.files.keys.entries import Item, Key, KeyEntry, ValueStyle, dotted
from samcal.sides.files.keys.matching import Pairing, label_member, matched_members
from samcal.sides.files.splice import (
    MOVED,
    Choice,
    FileEdit,
    Piece,
    PieceSequence,
    Placement,
    frame_of,
)

# Without these, a dependency of Maven is not valid.
_COORDINATES = (("groupId",), ("artifactId",), ("version",))


class MemberPlace(NamedTuple):
    """A member of both files, or of one, with its path and the place that it lies in."""

    path: Key
    good: KeyEntry | None
    bad: KeyEntry | None
    parent: MemberPlace | None = None

    @property
    def entries(self) -> list[KeyEntry]:
        """Return the one or two entries that the files have here."""
        return [entry for entry in (self.good, self.bad) if entry]

    def inner(self, pairing: Pairing) -> MemberPlace:
        """Return the place of one of this place's members."""
        return MemberPlace(self.path + pairing.key, pairing.good, pairing.bad, self)


class KeyChange(NamedTuple):
    """An edit, where it lies, and the text that it writes there."""

    edit: FileEdit
    place: MemberPlace
    text: str | None


def compare_entries(good: KeyEntry, bad: KeyEntry) -> tuple[Piece, list[KeyChange]]:
    """Return the piece that holds both documents, and the changes between them."""
    comparison = _Comparison()
    return comparison.piece(MemberPlace((), good, bad), 0), comparison.changes


@dataclass
class _Comparison:
    """Collects the changes between two documents, or else the parts of one change."""

    unnamed_steps: int = 0  # how much of each path is that change's, and not in its parts' names
    changes: list[KeyChange] = field(default_factory=list)

    def piece(self, place: MemberPlace, shift: int) -> Piece:
        """Return the piece for what the files have at one place."""
        good, bad = place.good, place.bad
        if good and bad and good.meaning == bad.meaning:
            return good.text()
        if _can_be_divided(place) and not _is_one_change(place):
            return self.divided(place, shift)
        return self._choice(place, shift)

    def _record(
        self, place: MemberPlace, good: str | None, bad: str | None, text: str | None
    ) -> FileEdit:
        steps = place.path[self.unnamed_steps :]
        name = dotted(steps)
        if self.unnamed_steps and len(steps) == 1 and isinstance(steps[0], Item):
            name = steps[0].label
        edit = FileEdit(name, good, bad, enclosing=dotted(place.path))
        self.changes.append(KeyChange(edit, place, text))
        return edit

    def _choice(self, place: MemberPlace, shift: int) -> Choice:
        """Return the choice between the two entries of a place, and give its edit its parts."""
        good, bad = place.good, place.bad
        good_text = good.text() if good else None
        bad_text = bad.text(shift) if bad else None
        edit = self._record(place, _shown(good), _shown(bad), bad_text)
        choice = Choice(edit, good_text, bad_text)
        if good and bad and good.heading != bad.heading:
            edit.good, edit.bad = good_text, bad_text
        if bad and _can_be_divided(place):
            _give_parts(choice, place, shift)
        elif good and bad and good.heading != bad.heading:
            value_lists.split_attributes(choice)
        elif good and bad and good.style is bad.style is ValueStyle.VALUE and not bad.indivisible:
            value_lists.split_value(choice, _value_in(good, 0), _value_in(bad, shift))
        return choice

    def divided(
        self, place: MemberPlace, shift: int, kept: tuple[KeyEntry, ...] = ()
    ) -> PieceSequence:
        """Return the members of both entries inside one frame. Those `kept` are in any mixture."""
        good, bad = place.good, place.bad
        frame = good if good and good.members else bad
        assert frame is not None
        frame_shift = 0 if frame is good else shift
        head = self._head(place, frame, shift)
        frame_gaps = layout.gaps_before(frame, frame_shift)
        bad_gaps = layout.gaps_before(bad, 0) if bad else {}
        usual_gap = layout.usual_gap(frame, frame_shift)
        remarks_by_member = layout.remarks_after(good) | layout.remarks_after(bad)

        pieces: list[tuple[str, Piece]] = []
        remarks: dict[int, str] = {}
        moves: dict[Pairing, Placement] = {}
        for pairing, member in matched_members(good, bad, dotted(place.path)):
            member_shift = shift
            if frame is good and pairing.bad and layout.goes_by_indentation(frame):
                member_shift = (pairing.good or frame.members[0]).column - pairing.bad.column
            if member in kept:
                piece: Piece = member.text(member_shift)
            elif pairing.moved:
                if pairing not in moves:
                    moves[pairing] = self._move(place.inner(pairing), member_shift)
                piece = replace(moves[pairing], if_made=member is pairing.bad)
            else:
                piece = self.piece(place.inner(pairing), member_shift)
            gap = frame_gaps.get(member)
            if gap is None:
                gap = layout.with_blank_lines_of(bad_gaps.get(pairing.bad, ""), usual_gap)
            if member in remarks_by_member:
                remarks[len(pieces)] = remarks_by_member[member]
            pieces.append((gap, piece))
        tail = layout.tail_of(frame, frame_shift)
        return PieceSequence(head, pieces, tail, _when_empty(place, shift), remarks)

    def _head(self, place: MemberPlace, frame: KeyEntry, shift: int) -> Piece:
        """Return the head of the frame. If the heads differ in meaning, that is a change."""
        good, bad = place.good, place.bad
        if frame is not good:
            return frame.head(shift)
        if bad is None or good.heading == bad.heading:
            return good.head()
        # What follows the heading fits the good members' indentation, so it is kept.
        old, new = good.head(), _with_heading_of(bad, good)
        edit = self._record(place, old.strip(), new.strip(), new)
        choice = Choice(edit, old, new)
        value_lists.split_attributes(choice)
        return choice

    def _move(self, place: MemberPlace, shift: int) -> Placement:
        """Return a member that moved. Whatever else differs in it is a change apart."""
        edit = self._record(place, "at its old place", "at its new place", None)
        edit.name += MOVED
        edit.is_a_move = True
        return Placement(edit, self.piece(place, shift), if_made=True)


def _give_parts(choice: Choice, place: MemberPlace, shift: int) -> None:
    """Make the members of a list, or of something that was added, the parts of its edit."""
    assert place.bad is not None
    inner = _Comparison(unnamed_steps=len(place.path))
    kept = _identifying_members(place.bad) if place.good is None else ()
    members = inner.divided(place, shift, kept)
    parts = [change.edit for change in inner.changes]
    if place.good is None and parts:
        # The key may be at fault whatever it holds, so holding nothing is a part too.
        members.when_empty = layout.emptied(place.bad, shift)
        parts.insert(0, frame_of(choice.edit, ""))
    choice.edit.parts, choice.partly = parts, members


def _identifying_members(item: KeyEntry) -> tuple[KeyEntry, ...]:
    if item.style is ValueStyle.ELEMENT and item.member("artifactId"):
        return tuple(member for member in item.members if member.key in _COORDINATES)
    member = label_member(item)
    return (member,) if member else ()


def _can_be_divided(place: MemberPlace) -> bool:
    """Tell whether the members of one entry can be written inside the other."""
    entries = place.entries
    first, last = entries[0], entries[-1]
    if any(entry.indivisible or entry.style is ValueStyle.VALUE for entry in entries):
        return False
    if first.literal != last.literal or first.is_table != last.is_table:
        return False
    if first.members and last.members:
        return first.style is last.style and _has_room_for_heading(first, last)
    return bool(first.members or last.members) and first.heading == last.heading


def _has_room_for_heading(good: KeyEntry, bad: KeyEntry) -> bool:
    if good.heading == bad.heading:
        return True
    return all(entry.heading and entry.heading in entry.head() for entry in (good, bad))


def _with_heading_of(bad: KeyEntry, good: KeyEntry) -> str:
    before, _, after = good.head().rpartition(good.heading)
    return before + bad.heading + after


def _is_one_change(place: MemberPlace) -> bool:
    """Tell whether a place is one change, though it could be divided into several."""
    entry = place.entries[-1]
    if place.good is None or place.bad is None:
        if entry.style is ValueStyle.SECTION_LIST:
            return False
        is_item = bool(place.path) and not isinstance(place.path[-1], str)
        # An anchor must come and go with its aliases, and a table that is divided has no edit.
        return is_item or not entry.is_table or bool(entry.literal)
    if not entry.is_list:
        return False
    items = place.good.members + place.bad.members
    return not all(item.is_table or item.label is not None for item in items)


def _when_empty(place: MemberPlace, shift: int) -> str | None:
    """Return the text of a divided place in a mixture that has none of its members."""
    good, bad = place.good, place.bad
    if good is None or bad is None:
        return None
    if not good.members:
        return good.text()
    if not bad.members:
        return bad.text(shift)
    return layout.emptied(good, 0)


def _shown(entry: KeyEntry | None) -> str | None:
    """Return a value for showing. An element is shown with its tags, unless it holds text."""
    if entry is None:
        return None
    return entry.text() if entry.style is ValueStyle.ELEMENT else entry.spelt


def _value_in(entry: KeyEntry, shift: int) -> slice:
    """Return where the value lies in the entry's own text."""
    start = len(entry.cut(entry.start, entry.value.start, shift))
    return slice(start, len(entry.cut(entry.start, entry.value.stop, shift)))
