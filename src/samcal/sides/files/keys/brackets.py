"""Find the places of values in brackets, as JSON and TOML write them, in a text that is valid."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from samcal.sides.files.keys.entries import Key, KeyEntry, ValueStyle, check_depth


@dataclass(frozen=True)
class Syntax:
    """The patterns of one format."""

    blank: re.Pattern[str]  # white space and comments
    key: re.Pattern[str]  # with its separator; its first group is given to `read_key`
    scalar: re.Pattern[str]
    read_key: Callable[[str], Key]

    def skip(self, text: str, position: int) -> int:
        """Return the first position from here on that is neither blank nor in a comment."""
        return _matched(self.blank, text, position).end()

    def member(self, text: str, start: int, depth: int = 0) -> KeyEntry:
        """Return the key that starts here, with its value."""
        key = _matched(self.key, text, start)
        entry = self.value(text, self.skip(text, key.end()), depth)
        entry.start = start
        entry.key = self.read_key(key[1])
        return entry

    def value(self, text: str, start: int, depth: int = 0) -> KeyEntry:
        """Return the value that starts here."""
        check_depth(depth, text, start)
        if text[start] not in "[{":
            scalar = _matched(self.scalar, text, start)
            end = scalar.end()
            return KeyEntry(text, start, end, slice(start, end), literal=scalar[0])
        style = ValueStyle.FLOW_TABLE if text[start] == "{" else ValueStyle.FLOW_LIST
        members: list[KeyEntry] = []
        position = self.skip(text, start + 1)
        while text[position] not in "]}":
            if style is ValueStyle.FLOW_TABLE:
                member = self.member(text, position, depth + 1)
            else:
                member = self.value(text, position, depth + 1)
                member.key = (len(members),)
            members.append(member)
            position = self._past_comma(text, member.end)
        end = position + 1
        entry = KeyEntry(text, start, end, slice(start, end), style, members=members)
        # Dotted keys could clash with the keys of the other file.
        entry.indivisible = any(len(member.key) > 1 for member in members)
        return entry

    def _past_comma(self, text: str, position: int) -> int:
        position = self.skip(text, position)
        return self.skip(text, position + 1) if text[position] == "," else position


def _matched(pattern: re.Pattern[str], text: str, position: int) -> re.Match[str]:
    match = pattern.match(text, position)
    assert match, "the text was validated"
    return match
