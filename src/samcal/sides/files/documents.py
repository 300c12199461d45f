"""Describe where each key and value stands in a text, whatever its format.

Every reader turns a text into a tree of *entries*. An entry is a key with its value, an item of a
list, or an element. Its *members* are the entries inside it. Its *head* is its text before the
first member, such as `"db": {`, and its *tail* is its text after the last.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

from samcal.textfiles import LineProblem, line_at

_MAX_DEPTH = 100  # The comparison is recursive.


class ItemName(NamedTuple):
    """The step of a key's path that picks an item of a list by what identifies it."""

    text: str


Key: TypeAlias = tuple[str | int | ItemName, ...]


class ValueStyle(Enum):
    """How an entry's value is written."""

    VALUE = "value"  # It has no members.
    FLOW_TABLE = "flow table"  # {a: 1, b: 2}
    BLOCK_TABLE = "block table"  # YAML's indented keys
    SECTION = "section"  # the keys below a [header] of TOML, or the sections of a file
    INI_SECTION = "INI section"
    FLOW_LIST = "flow list"  # [1, 2]
    BLOCK_LIST = "block list"  # YAML's dashes
    SECTION_LIST = "section list"  # TOML's [[headers]] of one name
    DOCUMENTS = "documents"  # YAML's documents, with --- between them
    ELEMENT = "element"  # an XML element with nothing but elements in it


_TABLES = (
    ValueStyle.FLOW_TABLE,
    ValueStyle.BLOCK_TABLE,
    ValueStyle.SECTION,
    ValueStyle.INI_SECTION,
)
_WITH_A_HEADER = (ValueStyle.SECTION, ValueStyle.INI_SECTION, ValueStyle.SECTION_LIST)
_LISTS = (
    ValueStyle.FLOW_LIST,
    ValueStyle.BLOCK_LIST,
    ValueStyle.SECTION_LIST,
    ValueStyle.DOCUMENTS,
)


@dataclass(eq=False, slots=True)
class KeyEntry:
    """A key with its value. `start`, `end` and `value` are places in `source`, the whole text."""

    source: str = field(repr=False)
    start: int
    end: int
    value: slice
    style: ValueStyle = ValueStyle.VALUE
    # What a plain value is compared by. For a table or a list, it is YAML's tag and anchor.
    literal: str = ""
    members: list[KeyEntry] = field(default_factory=list)
    key: Key = ()
    any_case: bool = False  # whether keys that differ only in letter case are one
    heading: str = ""  # what the head means apart from the key, such as an element's attributes
    label: str | None = None  # what identifies this item of a list, where its format says so
    indivisible: bool = False  # whether it changes as a whole, though it has members
    _meaning: int | None = None

    @property
    def is_table(self) -> bool:
        """Tell whether the members have keys, and no order."""
        return self.style in _TABLES

    @property
    def is_list(self) -> bool:
        """Tell whether the members have an order, and no keys."""
        return self.style in _LISTS

    @property
    def spelt(self) -> str:
        """Return the value as the file spells it."""
        spelt = self.source[self.value].strip()
        return self.literal if spelt == self.literal else spelt  # One copy saves memory.

    @property
    def unquoted(self) -> str:
        """Return the value without its quotes. Escapes are left as they are."""
        return self.spelt.strip("\"'")

    @property
    def column(self) -> int:
        """Return how many characters stand before this entry on its line."""
        return self.start - self.source.rfind("\n", 0, self.start) - 1

    @property
    def tag(self) -> str:
        """Return the key in a form that is equal for all its spellings. An item has none."""
        if self.key and isinstance(self.key[-1], int):
            return ""
        tag = "[" * self.has_header + repr(self.key)
        return tag.lower() if self.any_case else tag

    @property
    def has_header(self) -> bool:
        return self.style in _WITH_A_HEADER and bool(self.key)

    @property
    def meaning(self) -> int:
        """Return a hash that is equal for two values if only their layouts differ."""
        if self._meaning is None:
            members = [(member.tag, member.meaning) for member in self.members]
            if self.is_table:  # Order counts only among the values of a repeated key.
                members.sort(key=lambda member: member[0])
            self._meaning = hash(
                (self.is_table, self.is_list, self.literal, self.heading, *members)
            )
        return self._meaning

    def member(self, *names: str) -> KeyEntry | None:
        """Return the member that has the first of these names that any has."""
        for name in names:
            for member in self.members:
                if member.key == (name,):
                    return member
        return None

    def members_of(self, *names: str) -> list[KeyEntry]:
        """Return the members of all the members that have one of these names."""
        keys = [(name,) for name in names]
        return [inner for member in self.members if member.key in keys for inner in member.members]

    def extend_to(self, end: int) -> None:
        """Let the entry and its value go on to a later place."""
        self.end, self.value = end, slice(self.value.start, end)

    def plain_value(self, name: str) -> str | None:
        """Return the text of the member with this name, if there is one and it has no members."""
        member = self.member(name)
        return member.unquoted if member and member.style is ValueStyle.VALUE else None

    def text(self, shift: int = 0) -> str:
        """Return the whole entry, with its later lines moved `shift` columns to the right."""
        return self.cut(self.start, self.end, shift)

    def head(self, shift: int = 0) -> str:
        """Return the text before the first member."""
        return self.cut(self.start, self.members[0].start, shift)

    def head_with_heading_of(self, other: KeyEntry) -> str:
        """Return the head with another heading. What follows that still fits the members."""
        before, _, after = self.head().rpartition(self.heading)
        return before + other.heading + after

    def tail(self, shift: int = 0) -> str:
        """Return the text after the last member."""
        return self.cut(self.members[-1].end, self.end, shift)

    def cut(self, start: int, end: int, shift: int) -> str:
        """Return part of the source, with its later lines moved `shift` columns to the right."""
        text = self.source[start:end]
        if shift > 0:
            return re.sub(r"\n(?!\r?\n)", "\n" + " " * shift, text)
        if shift < 0:
            return re.sub(rf"\n[ \t]{{0,{-shift}}}", "\n", text)
        return text


def check_depth(depth: int, text: str, position: int) -> None:
    """Refuse a value that is nested more deeply than can be compared."""
    if depth > _MAX_DEPTH:
        raise LineProblem(line_at(text, position), f"this is nested more than {_MAX_DEPTH} deep")


def line_end(text: str, position: int) -> int:
    """Return where the line that has this position ends, before its line end."""
    end = text.find("\n", position)
    return len(text) if end < 0 else end


def entry_at(
    text: str, start: int, end: int, style: ValueStyle = ValueStyle.VALUE, **details: Any
) -> KeyEntry:
    """Return an entry that is all value, as one without a key is, and a section with its header."""
    return KeyEntry(text, start, end, slice(start, end), style, **details)


def document(text: str, members: list[KeyEntry], style: ValueStyle) -> KeyEntry:
    """Return the entry of a whole file."""
    return entry_at(text, 0, len(text), style, members=members)


def matched(pattern: re.Pattern[str], text: str, position: int = 0) -> re.Match[str]:
    """Match a pattern that cannot fail here, as the text has been found valid."""
    match = pattern.match(text, position)
    assert match
    return match


def dotted(path: Key) -> str:
    """Spell the path of a key, as in `servers[web].port`."""
    spelt = ""
    for step in path:
        if isinstance(step, str):
            is_plain = step and step.isprintable() and step == step.strip()
            spelt += "." * bool(spelt) + (step if is_plain else json.dumps(step))
        else:
            spelt += f"[{step.text if isinstance(step, ItemName) else step}]"
    return spelt or "(whole file)"
