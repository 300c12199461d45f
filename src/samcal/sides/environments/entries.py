"""Split the change to a value that is a list, such as PATH, into the changes to its entries."""

from __future__ import annotations

import difflib
import enum
import re
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.search.why.parts import Parts
from samcal.sides.interface import Change, identifiers
from samcal.sides.secrets import is_secret_by_name, masked_random_words, masked_text

# Comparing two lists can take quadratic time, and a longer one is data rather than a setting.
_MOST_ENTRIES = 2_000
_EMPTY_ENTRY = "an empty entry"
_OPTION = re.compile(r"-[\w.-]+[= ]")
_NAME_OF_A_PATH = re.compile(r"(?:path|dirs|preload)[= ]?$", re.IGNORECASE)
_START_OF_A_PATH = re.compile(r"[/~$]|\.\.?(?:/|$)")
# A separator inside quotes or brackets, as in JSON, separates no entries.
_HAS_STRUCTURE = re.compile(r"""["'\[\]{}\n]|\([^()]*[,;:]""")
_DRIVE = re.compile(r"(?:^|;)[A-Za-z]:\\")


class EntryEdit(enum.Enum):
    """What the bad side has done to an entry."""

    ADDED = "add"
    REMOVED = "remove"
    MOVED = "move"


class EntryChange(NamedTuple):
    """One entry that differs between the two lists. Any secret in it is masked."""

    name: str  # such as "add /opt/bin", and unique among the changes to one value
    edit: EntryEdit
    entry: str


@dataclass
class _Slot:
    """A place in the merged list. A moved entry has two: where it was, and where it is."""

    entry: str
    in_good: bool
    in_bad: bool
    change: str | None = None  # the name of the change that fills or empties it


class EntryChanges:
    """The changes between two lists, and the value that has any chosen ones of them."""

    def __init__(self, good: str | None, bad: str | None, option: str, separator: str) -> None:
        """Compare two lists. `option` is what comes before the list in an argument, if any."""
        self._good = good
        self._bad = bad
        self._option = option
        self._separator = separator
        self._slots = _merged(self._entries_of(good), self._entries_of(bad))
        self.changes = _name_changes(self._slots)

    def parts(self) -> Parts:
        """Return the changes to the entries as the parts of the change to the whole value."""
        names = tuple(change.name for change in self.changes)
        return Parts(names, tuple(identifiers(change.entry) for change in self.changes))

    def part_edit(self, name: str) -> Change:
        """Return what the part with this name does to its entry."""
        _, edit, entry = next(change for change in self.changes if change.name == name)
        return Change(
            entry or _EMPTY_ENTRY,
            None if edit is EntryEdit.ADDED else entry,
            None if edit is EntryEdit.REMOVED else entry,
            is_a_move=edit is EntryEdit.MOVED,
        )

    def value_without(self, left_out: Collection[str]) -> str | None:
        """Return the bad value with the changes of these names undone.

        With all undone it is the good value. None stands for a variable or argument that is absent.
        """
        undone = {change.name for change in self.changes}.intersection(left_out)
        if not undone:
            return self._bad
        if len(undone) == len(self.changes):
            return self._good
        entries = [
            slot.entry
            for slot in self._slots
            if (slot.in_good if slot.change in undone else slot.in_bad)
        ]
        return self._option + self._separator.join(entries)

    def _entries_of(self, value: str | None) -> list[str]:
        listed = (value or "").removeprefix(self._option)
        return listed.split(self._separator) if listed else []


def split_entries(name: str, good: str | None, bad: str | None) -> EntryChanges | None:
    """Return the changes to the entries of a value, or None if it is no list or has none.

    `name` is that of the variable or option, and a value is None on a side that lacks it. A value
    may be a whole argument, such as `--features=a,b`, whose option is then kept as it is.
    """
    values = [value for value in (good, bad) if value is not None]
    option = _shared_option(values)
    lists = [value.removeprefix(option) for value in values]
    separator = _separator_of(option or name, lists)
    if separator is None:
        return None
    for listed in lists:
        if listed.count(separator) >= _MOST_ENTRIES or is_secret_by_name(option or name, listed):
            return None
        # A secret that has the separator in it would be shown in pieces.
        if masked_text(listed) != separator.join(map(masked_text, listed.split(separator))):
            return None
    entries = EntryChanges(good, bad, option, separator)
    return entries if entries.changes else None


def _shared_option(values: Sequence[str]) -> str:
    """Return the `--option=` with which all the values start, or else nothing."""
    option = _OPTION.match(values[0]) if values else None
    if option and all(value.startswith(option[0]) for value in values):
        return option[0]
    return ""


def _separator_of(name: str, lists: Sequence[str]) -> str | None:
    """Return what separates the entries of these values, or None if they are no lists."""
    if any(_HAS_STRUCTURE.search(listed) for listed in lists):
        return None
    joined = " ".join(lists)
    names_a_path = bool(_NAME_OF_A_PATH.search(name))
    has_drives = any(_DRIVE.search(listed) for listed in lists)
    if ";" in joined and (names_a_path or has_drives):
        return ";"
    if ":" in joined and "://" not in joined and not has_drives:
        # A colon is also in times, and between a host and its port.
        entries = [entry for listed in lists for entry in listed.split(":") if entry]
        if names_a_path or all(_START_OF_A_PATH.match(entry) for entry in entries):
            return ":"
    if "," not in joined:
        return None
    return ", " if joined.count(", ") == joined.count(",") else ","


def _merged(good: Sequence[str], bad: Sequence[str]) -> list[_Slot]:
    """Return the entries of both lists in one, which keeps the order of each."""
    slots = []
    matcher = difflib.SequenceMatcher(None, good, bad, autojunk=False)
    for tag, good_start, good_end, bad_start, bad_end in matcher.get_opcodes():
        is_shared = tag == "equal"
        slots += [_Slot(entry, True, is_shared) for entry in good[good_start:good_end]]
        if not is_shared:
            slots += [_Slot(entry, False, True) for entry in bad[bad_start:bad_end]]
    return slots


def _name_changes(slots: Sequence[_Slot]) -> list[EntryChange]:
    """Return the changes in the order of the list, and give each slot the name of its own."""
    differing = [slot for slot in slots if slot.in_good != slot.in_bad]
    # An entry that goes from one place and comes to another has moved.
    slots_by_entry_and_side: dict[tuple[str, bool], deque[_Slot]] = defaultdict(deque)
    for slot in differing:
        slots_by_entry_and_side[slot.entry, slot.in_bad].append(slot)
    changes = []
    times_used: Counter[str] = Counter()
    for slot in differing:
        if slot.change is not None:
            continue
        slots_by_entry_and_side[slot.entry, slot.in_bad].popleft()
        counterparts = slots_by_entry_and_side[slot.entry, slot.in_good]
        if counterparts:
            edit = EntryEdit.MOVED
        elif slot.in_bad:
            edit = EntryEdit.ADDED
        else:
            edit = EntryEdit.REMOVED
        shown = masked_random_words(masked_text(slot.entry))
        wanted_name = f"{edit.value} {shown or _EMPTY_ENTRY}"
        slot.change = wanted_name
        while times_used[slot.change]:
            times_used[wanted_name] += 1
            slot.change = f"{wanted_name} ({times_used[wanted_name]})"
        times_used[slot.change] += 1
        if counterparts:
            counterparts.popleft().change = slot.change
        changes.append(EntryChange(slot.change, edit, shown))
    return changes
