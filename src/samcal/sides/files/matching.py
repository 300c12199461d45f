"""Decide which member of a bad entry each member of the good entry has become, and name it.

The members of a table are matched by key. The items of a list, the values of a repeated key and the
elements of XML are matched by *label*: a table's name or id, or a plain value itself. So inserting
an item does not make all the later ones look edited.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from samcal.sides import lists
from samcal.sides.arguments import stem
from samcal.sides.changes import Change
from samcal.sides.files.documents import ItemName, Key, KeyEntry, ValueStyle
from samcal.sides.files.statements import identity_of_line

# The keys that identify a table in a list, the surest first.
_LABEL_KEYS = ("artifactId", "name", "id", "Name", "Id", "key", "Key", "repo", "job_name", "host")
_LONGEST_LABEL = 100


@dataclass(eq=False, slots=True)
class Pairing:
    """A member as each file has it, if it does, and the changes that were found there."""

    good: KeyEntry | None
    bad: KeyEntry | None
    parent: Pairing | None = None
    path: Key = ()
    has_moved: bool = False  # in a way that has a meaning
    # If it was divided, its members in order. One that moved is there once for each end.
    members: Sequence[tuple[Pairing, int | None]] = ()
    change: Change | None = None  # of the whole member
    heading_change: Change | None = None
    move: Change | None = None

    @property
    def entries(self) -> list[KeyEntry]:
        """Return the one or two entries that the files have here."""
        return [entry for entry in (self.good, self.bad) if entry]


def matched_members(parent: Pairing) -> list[tuple[Pairing, int | None]]:
    """Return the `members` of a pairing."""
    old, new = (entry.members if entry else [] for entry in (parent.good, parent.bad))
    is_table = parent.entries[0].is_table
    counts = Counter(member.tag for member in old) | Counter(member.tag for member in new)

    def key_or_meaning(member: KeyEntry) -> Hashable:
        return member.tag if is_table and counts[member.tag] == 1 else (member.tag, member.meaning)

    pairings: dict[tuple[int | None, int | None], Pairing] = {}
    members = []
    anywhere = [lists.by_key(_identity), lists.by_key(_value_without_versions)]
    for i, j, only_at in lists.merge(old, new, key_or_meaning, anywhere, [_edited]):
        if (i, j) not in pairings:
            good, bad = None if i is None else old[i], None if j is None else new[j]
            pairings[i, j] = Pairing(good, bad, parent, has_moved=only_at is not None)
        members.append((pairings[i, j], only_at))
    if is_table:
        _name_keys(list(pairings.values()))
        # Keys outside any section stay above the first header, and a table's above its subtables.
        members.sort(key=lambda member: member[0].entries[0].has_header)
    elif parent.entries[0].is_list:
        _name_items(list(pairings.values()))
    else:
        _name_repeated(list(pairings.values()))
    for pairing in pairings.values():
        pairing.path = parent.path + pairing.path
    return members


def label_member(item: KeyEntry) -> KeyEntry | None:
    """Return the member whose value identifies a table or an element, if it has one."""
    member = item.member(*_LABEL_KEYS) if item.members else None
    return member if member and member.style is ValueStyle.VALUE else None


def label_of(item: KeyEntry) -> str | None:
    """Return what identifies an item however it is edited, if anything does."""
    if item.label is not None or not item.members:
        return item.label
    if member := label_member(item):
        return member.unquoted
    metadata = item.member("metadata")
    if metadata and item.plain_value("kind") and metadata.plain_value("name"):  # as in Kubernetes
        return f"{item.plain_value('kind')}/{metadata.plain_value('name')}"
    return None


def _identity(item: KeyEntry) -> Hashable:
    label = label_of(item)
    if label is None and item.style is ValueStyle.VALUE and not item.tag:
        label = identity_of_line(item.unquoted) or stem(item.unquoted)
    return item.tag, label


def _value_without_versions(item: KeyEntry) -> Hashable:
    is_plain = item.style is ValueStyle.VALUE and item.label is None
    rest = lists.without_versions(item.unquoted) if is_plain else None
    return rest and (item.tag, rest)


def _edited(old: Sequence[KeyEntry], new: Sequence[KeyEntry]) -> Iterable[lists.Match]:
    """Match neighbours that no label matched, where one is the other after an edit."""
    if len(old) == len(new) and all(map(_may_be_one, old, new)):
        return enumerate(range(len(old)))
    return [(i, j) for i, j in lists.by_traits(_traits)(old, new) if _may_be_one(old[i], new[j])]


def _traits(item: KeyEntry) -> set[Hashable]:
    return {(member.key, member.meaning) for member in item.members}


def _may_be_one(old: KeyEntry, new: KeyEntry) -> bool:
    """Tell whether two items could be one that was edited, or even renamed."""
    if _identity(old) == _identity(new):
        return True
    if old.tag != new.tag or old.label is not None or old.member("artifactId"):
        return False  # Another package is another thing.
    other_members = max(len(old.members), len(new.members)) - 1  # all but the label
    return (
        bool(old.members and new.members) and 2 * len(_traits(old) & _traits(new)) >= other_members
    )


def _all_in_place(pairings: list[Pairing]) -> bool:
    return all(pairing.good and pairing.bad and not pairing.has_moved for pairing in pairings)


def _name_keys(pairings: list[Pairing]) -> None:
    """Name the members of a table. Their order has a meaning only among those with one key."""
    by_key = defaultdict(list)
    for pairing in pairings:
        by_key[pairing.entries[0].tag].append(pairing)
        pairing.path = pairing.entries[0].key
    for namesakes in by_key.values():
        starts = sorted((p.good.start, p.bad.start) for p in namesakes if p.good and p.bad)
        if all(one[1] < other[1] for one, other in itertools.pairwise(starts)):
            for pairing in namesakes:
                pairing.has_moved = False
        if len(namesakes) > 1 and not _all_in_place(namesakes):
            _name_repeated(namesakes)


def _name_items(pairings: list[Pairing]) -> None:
    """Name the items of a list by their labels, unless they are tables that keep their places."""
    in_place = _all_in_place(pairings)
    for pairing in pairings:
        item = pairing.entries[-1]
        label = None if in_place and item.is_table else _printable_label(item)
        pairing.path = item.key if label is None else (ItemName(label),)


def _name_repeated(pairings: list[Pairing]) -> None:
    """Add a label or a position to the name of each element or key that needs one."""
    counts = Counter(pairing.entries[0].key for pairing in pairings)
    positions: Counter[Key] = Counter()
    for pairing in pairings:
        key, item = pairing.entries[0].key, pairing.entries[-1]
        label = _printable_label(item)
        pairing.path = key
        if label is not None and (counts[key] > 1 or label_of(item) is not None):
            pairing.path += (ItemName(label),)
        elif counts[key] > 1:
            pairing.path += (positions[key],)
        positions[key] += 1


def _printable_label(item: KeyEntry) -> str | None:
    """Return the label for an item's name, if it has one that is short."""
    label = label_of(item)
    if label is None and item.style is ValueStyle.VALUE:
        label = item.unquoted
    if not label or len(label) > _LONGEST_LABEL or not label.isprintable():
        return None
    member = label_member(item)
    return f"{member.key[0]}={label}" if member and label.isdigit() else label  # not a position
