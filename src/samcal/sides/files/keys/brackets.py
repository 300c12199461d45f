"""The places of values in brackets, as JSON and TOML write them, in a text known to be valid."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from samcal.sides.files.keys.entries import Key, KeyEntry, Style, check_depth


@dataclass(frozen=True)
class Syntax:
    """`key` takes its separator with it; `read_key` is given its first group."""

    blank: re.Pattern[str]
    key: re.Pattern[str]
    scalar: re.Pattern[str]
    read_key: Callable[[str], Key]

    def skip(self, text: str, at: int) -> int:
        return _matched(self.blank, text, at).end()

    def member(self, text: str, at: int, depth: int = 0) -> KeyEntry:
        key = _matched(self.key, text, at)
        entry = self.value(text, self.skip(text, key.end()), depth)
        entry.start, entry.key = at, self.read_key(key[1])
        return entry

    def value(self, text: str, at: int, depth: int = 0) -> KeyEntry:
        check_depth(depth, text, at)
        if text[at] not in "[{":
            word = _matched(self.scalar, text, at)
            return KeyEntry(text, at, word.end(), slice(*word.span()), word=word[0])
        members = list(self._members(text, at, depth + 1))
        end = self._past_comma(text, members[-1].end if members else at + 1) + 1
        style: Style = "flow" if text[at] == "{" else "flow list"
        entry = KeyEntry(text, at, end, slice(at, end), style, "", members)
        if any(len(member.key) > 1 for member in members):
            entry.word = entry.spelt  # Dotted keys could clash with those of the other file.
        return entry

    def _members(self, text: str, start: int, depth: int) -> Iterator[KeyEntry]:
        at, count = self.skip(text, start + 1), 0
        while text[at] not in "]}":
            if text[start] == "{":
                entry = self.member(text, at, depth)
            else:
                entry = self.value(text, at, depth)
                entry.key = (count,)
            yield entry
            at, count = self._past_comma(text, entry.end), count + 1

    def _past_comma(self, text: str, at: int) -> int:
        at = self.skip(text, at)
        return self.skip(text, at + 1) if text[at] == "," else at


def _matched(pattern: re.Pattern[str], text: str, at: int) -> re.Match[str]:
    match = pattern.match(text, at)
    assert match, "the text was validated"
    return match
