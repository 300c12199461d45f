"""Decide which member of a bad entry each member of the good entry has become.

The members of a table are matched by key. The items of a list, the values of a repeated key and the
elements of XML are matched by *label*: a table's name or id, or a plain value itself. So inserting
an item does not make all the later ones look edited.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.sides.files import aligning, value_lists
from samcal.sides.files.aligning import Match
from samcal.sides.files.keys.entries import Item, Key, KeyEntry, ValueStyle
from samcal.sides.secrets import looks_secret, masked_random_words

# The keys that identify a table in a list, the surest first.
_LABEL_KEYS = ("artifactId", "name", "id", "Name", "Id", "key", "Key", "repo", "job_name", "host")
_LONGEST_LABEL = 100


@dataclass(eq=False)
class Pairing:
    """A member as each file has it, if it does, and the steps that it adds to a key's path."""

    key: Key
    good: KeyEntry | None
    bad: KeyEntry | None
    moved: bool = False


class Slot(NamedTuple):
    """A position in the merged members, with the entry that stands there, the good one if any."""

    pairing: Pairing
    member: KeyEntry


def matched_members(good: KeyEntry | None, bad: KeyEntry | None, name: str) -> list[Slot]:
    """Return the members of both entries in order. One that moved has a slot at both places.

    `name` is that of the entries, which tells whether their items are secrets.
    """
    old = good.members if good else []
    new = bad.members if bad else []
    if all(entry.is_table for entry in (good, bad) if entry):
        return _matched_by_key(old, new)
    slots = _matched_in_order(old, new)
    pairings = _pairings_in(slots)
    if all(entry.is_list for entry in (good, bad) if entry):
        _name_items(pairings, name)
    else:
        _name_repeated(pairings)
    return slots


def label_member(item: KeyEntry) -> KeyEntry | None:
    """Return the member whose value identifies a table or an element, if it has one."""
    member = item.member(*_LABEL_KEYS)
    return member if member and member.style is ValueStyle.VALUE else None


def label_of(item: KeyEntry) -> str | None:
    """Return what identifies an item however it is edited, if anything does."""
    if item.label is not None:
        return item.label
    if member := label_member(item):
        return member.unquoted
    metadata = item.member("metadata")
    if metadata and item.plain_value("kind") and metadata.plain_value("name"):  # as in Kubernetes
        return f"{item.plain_value('kind')}/{metadata.plain_value('name')}"
    return None


def _matched_by_key(old: list[KeyEntry], new: list[KeyEntry]) -> list[Slot]:
    """Keep the good order, and put each new member before the shared one that it precedes."""
    by_key: dict[Key, tuple[list[KeyEntry], list[KeyEntry]]] = defaultdict(lambda: ([], []))
    for side, members in enumerate((old, new)):
        for member in members:
            by_key[member.normal_key][side].append(member)
    pairing_of: dict[KeyEntry | None, Pairing] = {}
    for olds, news in by_key.values():
        for pairing in _matched_occurrences(olds, news):
            pairing_of[pairing.good] = pairing_of[pairing.bad] = pairing

    inserted_before: dict[Pairing, list[Slot]] = {}
    waiting: list[Slot] = []
    for member in new:
        pairing = pairing_of[member]
        if pairing.good is None or pairing.moved:
            waiting.append(Slot(pairing, member))
        else:
            inserted_before[pairing], waiting = waiting, []
    merged = []
    for member in old:
        pairing = pairing_of[member]
        merged += [*inserted_before.get(pairing, ()), Slot(pairing, member)]
    # Keys outside any section must stay above the first header, and a table's above its subtables.
    return sorted(merged + waiting, key=_has_header)


def _has_header(slot: Slot) -> bool:
    return slot.member.style in (ValueStyle.SECTION, ValueStyle.SECTION_LIST) and bool(
        slot.member.key
    )


def _matched_occurrences(old: list[KeyEntry], new: list[KeyEntry]) -> list[Pairing]:
    """Match the members that have one key. There are several where a key is repeated."""
    if len(old) <= 1 and len(new) <= 1:
        return [Pairing((old or new)[0].key, old[0] if old else None, new[0] if new else None)]
    pairings = _pairings_in(_matched_in_order(old, new))
    if not _all_in_place(pairings):
        _name_repeated(pairings)
    return pairings


def _pairings_in(slots: list[Slot]) -> list[Pairing]:
    return list(dict.fromkeys(slot.pairing for slot in slots))


def _matched_in_order(old: list[KeyEntry], new: list[KeyEntry]) -> list[Slot]:
    old_identities, new_identities = _identities(old, new)
    matched = aligning.matches(old_identities, new_identities)
    unmatched = aligning.steps(matched, len(old), len(new))
    moves = aligning.partners(
        ((i, old_identities[i]) for i, j in unmatched if i is not None and j is None),
        ((j, new_identities[j]) for i, j in unmatched if j is not None and i is None),
    )
    moved = {}
    for origin, destination in moves.items():
        pairing = Pairing(old[origin].key, old[origin], new[destination], moved=True)
        moved[old[origin]] = moved[new[destination]] = pairing

    def match_leftovers(old_gap: range, new_gap: range) -> list[Match]:
        olds = [i for i in old_gap if old[i] not in moved]
        news = [j for j in new_gap if new[j] not in moved]
        inner = _edited([old[i] for i in olds], [new[j] for j in news])
        return [(olds[i], news[j]) for i, j in inner]

    matched = aligning.refined(matched, len(old), len(new), match_leftovers)
    slots = []
    for i, j in aligning.steps(matched, len(old), len(new)):
        good = None if i is None else old[i]
        bad = None if j is None else new[j]
        entry = good or bad
        assert entry is not None
        slots.append(Slot(moved.get(entry) or Pairing(entry.key, good, bad), entry))
    return slots


def _identities(old: list[KeyEntry], new: list[KeyEntry]) -> tuple[list[Hashable], list[Hashable]]:
    """Return what matches the items of both sides. Where a label repeats, all else must agree."""
    old_labels, new_labels = list(map(_loose_identity, old)), list(map(_loose_identity, new))
    counts = Counter(old_labels) | Counter(new_labels)

    def identities(items: list[KeyEntry], labels: list[Hashable]) -> list[Hashable]:
        return [
            label if counts[label] == 1 else (label, item.meaning)
            for item, label in zip(items, labels, strict=True)
        ]

    return identities(old, old_labels), identities(new, new_labels)


def _loose_identity(item: KeyEntry) -> Hashable:
    label = label_of(item)
    if label is None and item.style is ValueStyle.VALUE and not _tag(item):
        label = value_lists.entry_identity(item.spelt)
    return _tag(item), label


def _tag(item: KeyEntry) -> Key:
    """Return an element's tag or a repeated key. An item of a list has none."""
    return () if item.key and isinstance(item.key[-1], int) else item.normal_key


def _edited(old: Sequence[KeyEntry], new: Sequence[KeyEntry]) -> list[Match]:
    """Match the items of one gap that no label matched, where one is another after an edit."""
    if len(old) == len(new) and all(map(_may_be_one, old, new)):
        return [(index, index) for index in range(len(old))]
    old_holders, new_holders = _only_holders(old), _only_holders(new)
    votes = Counter(
        (i, new_holders[member]) for member, i in old_holders.items() if member in new_holders
    )
    best: dict[int, int] = {}
    for (i, j), _ in votes.most_common():
        if _may_be_one(old[i], new[j]):
            best.setdefault(i, j)
    return aligning.longest_rising(sorted(best.items()))


def _only_holders(items: Sequence[KeyEntry]) -> dict[Hashable, int]:
    """Map each member that only one of the items has to that item's index."""
    holders = defaultdict(list)
    for index, item in enumerate(items):
        for member in _member_meanings(item):
            holders[member].append(index)
    return {member: indices[0] for member, indices in holders.items() if len(indices) == 1}


def _member_meanings(item: KeyEntry) -> set[Hashable]:
    return {(member.key, member.meaning) for member in item.members}


def _may_be_one(old: KeyEntry, new: KeyEntry) -> bool:
    """Tell whether two items could be one that was edited, or even renamed."""
    if _tag(old) != _tag(new):
        return False
    if _loose_identity(old) == _loose_identity(new):
        return True
    if old.label is not None or old.member("artifactId") or not old.members or not new.members:
        return False  # Another package, or another plain value, is another thing.
    shared = _member_meanings(old) & _member_meanings(new)
    other_members = max(len(old.members), len(new.members)) - 1  # all but the label
    return 2 * len(shared) >= other_members


def _all_in_place(pairings: list[Pairing]) -> bool:
    return all(pairing.good and pairing.bad and not pairing.moved for pairing in pairings)


def _either(pairing: Pairing) -> KeyEntry:
    entry = pairing.bad or pairing.good
    assert entry is not None
    return entry


def _name_items(pairings: list[Pairing], list_name: str) -> None:
    """Name the items of a list by their labels, unless their positions are the same in both."""
    in_place = _all_in_place(pairings)
    for pairing in pairings:
        item = _either(pairing)
        label = _printable_label(item, list_name)
        # A label such as DB_PASSWORD must be in the name, for the value to be known as a secret.
        by_position = in_place and item.is_table and not looks_secret(label or "", "a value")
        pairing.key = item.key if label is None or by_position else (Item(label),)


def _name_repeated(pairings: list[Pairing]) -> None:
    """Add a label or a position to the name of each element or key that needs one."""
    counts = Counter(pairing.key for pairing in pairings)
    positions: Counter[Key] = Counter()
    for pairing in pairings:
        key, item = pairing.key, _either(pairing)
        label = _printable_label(item, str(key))
        if label is not None and (counts[key] > 1 or label_of(item) is not None):
            pairing.key += (Item(label),)
        elif counts[key] > 1:
            pairing.key += (positions[key],)
        positions[key] += 1


def _printable_label(item: KeyEntry, list_name: str) -> str | None:
    """Return the label for an item's name, if it has one that is short and no secret."""
    label = label_of(item)
    if (
        label is None
        and item.style is ValueStyle.VALUE
        and not looks_secret(list_name, item.unquoted)
    ):
        label = item.unquoted
    if not label or len(label) > _LONGEST_LABEL or not label.isprintable():
        return None
    member = label_member(item)
    if member and label.isdigit():  # which would read as a position
        return f"{member.key[0]}={label}"
    return label if item.label else masked_random_words(label)
