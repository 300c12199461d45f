"""The reading of error messages for the features that they name.

A message only steers which run comes next, so a wrong reading costs a run and never a claim.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from samcal.search.messages import LineKind, kind_of, lines_of, telling_line, without_variation
from samcal.space.features.space import Feature, Space

_TOKEN = re.compile(r"(?<![\w-])-{0,2}\w(?:[\w.+-]*\w)?")
_JOINED_OPTION = re.compile(r"(-[A-Z]|-[fm](?=\w\w))(.+)")  # as in -DNAME, -Wall or -flto
_BUNDLE = re.compile(r"-[A-Za-z]{2,}")  # as in "options '-gn' are incompatible"
_LONGEST_FILLER = 3  # words such as "and" come and go with the length of a list of options


class Message(NamedTuple):
    """What a run said about its failure."""

    wording: tuple[str, ...]  # its words, without the names of features and what varies
    named: frozenset[int]  # the features that it names

    def repeats(self, other: Message) -> bool:
        """Return whether this gives the same reason as `other`, if perhaps with more names."""
        return self.wording == other.wording and self.named >= other.named


class MessageReader:
    """A reader that knows the ways in which a program may spell each feature."""

    def __init__(self, space: Space) -> None:
        self._features_by_spelling: defaultdict[str, set[int]] = defaultdict(set)
        for index, feature in enumerate(space.features):
            for spelling in _spellings(feature):
                self._features_by_spelling[_plain(spelling)].add(index)
        self._messages: dict[str, Message | None] = {}

    def read(self, text: str) -> Message | None:
        """Return the message in a run's error output, or None if that says nothing."""
        if text not in self._messages:
            self._messages[text] = self._read(text)
        return self._messages[text]

    def _read(self, text: str) -> Message | None:
        line = telling_line(text)
        if kind_of(line) < LineKind.PLAIN:
            return None
        named = self._named_in(line)
        if not named:  # a heading such as "1 validation error" is followed by its details
            following = text.partition(line)[2]
            details = (each for each in lines_of(following) if kind_of(each) == LineKind.PLAIN)
            named = self._named_in(next(details, ""))
        words = _TOKEN.findall(without_variation(line))
        long_words = (word for word in words if len(word) > _LONGEST_FILLER)
        wording = tuple(word for word in long_words if not self._named_by(word))
        return Message(wording, frozenset(named))

    def _named_in(self, line: str) -> set[int]:
        return {feature for token in _TOKEN.findall(line) for feature in self._named_by(token)}

    def _named_by(self, token: str) -> set[int]:
        by_spelling = self._features_by_spelling
        if _plain(token) in by_spelling:
            return by_spelling[_plain(token)]
        if _BUNDLE.fullmatch(token):
            flags = [f"-{letter}" for letter in token[1:]]
            if all(flag in by_spelling for flag in flags):
                return {feature for flag in flags for feature in by_spelling[flag]}
        return set()


def _spellings(feature: Feature) -> Iterator[str]:
    """Yield the words by which a message may refer to a feature: its name, or one of its values."""
    stem = re.split(r"[= ]", feature.name)[0]
    yield stem
    if stem.isalpha() and len(stem) == 1:
        yield f"-{stem}"
    if joined := _JOINED_OPTION.fullmatch(stem):
        yield from joined.groups()
    if isinstance(feature.values, tuple):
        yield from (value for value in feature.values if isinstance(value, str) and len(value) > 2)


def _plain(spelling: str) -> str:
    """Make `--dry-run`, `dry_run` and `DRY_RUN` alike. A one-letter flag keeps dash and case."""
    word = spelling.lstrip("-")
    if len(word) < 2:
        return spelling
    return word.casefold().replace("_", "-")
