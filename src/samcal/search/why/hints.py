"""Guess from the words of an error which pieces it is about. A hint only ever chooses a run."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TypeAlias

from samcal.search.messages import names_in, words_in
from samcal.search.why.errors import ErrorReader, Gist
from samcal.search.why.mixtures import Mixtures, mask_of, members
from samcal.search.why.parts import PartPath
from samcal.search.why.trials import MixtureRun

# Gives the identifiers in the text of a change or a part.
WordsOf: TypeAlias = Callable[[PartPath], frozenset[str]]

# What a word counts for, beside its rarity.
_WHOLE_NAME = 8.0  # the error has the very name of the piece
_QUOTED = 3.0
_LIKE_AN_IDENTIFIER = 1.5
_PLAIN = 0.5
_BESIDE_THE_ERROR = 0.4  # a factor for words of the lines before it, such as a traceback's frames
_NEARLY_BEST = 0.85  # pieces whose score is this share of the best are hinted at together
_SHORTEST_WORD = 3

_QUOTATION = re.compile(r"(?<!\w)['\"`‘“]([^'\"`’”]+)['\"`’”]")  # noqa: RUF001
_COMMON_WORDS = frozenset(
    words_in(
        "and any are argument assert attribute bad but call can cannot could define defined def "
        "does else error errors exception expected fail failed fatal file find for found from got "
        "has have import invalid last line missing module most must name named needs none not "
        "object one only positional raise recent required requires return self takes that the "
        "this traceback type unexpected unknown use value was were when which while with "
        "assertionerror attributeerror importerror keyerror modulenotfounderror nameerror "
        "runtimeerror syntaxerror typeerror valueerror"
    )
)


class Hints:
    def __init__(
        self, mixtures: Mixtures, reader: ErrorReader, words_of: WordsOf, harmless: Collection[str]
    ) -> None:
        self._mixtures = mixtures
        self._reader = reader
        self._words_of = words_of
        self._harmless = harmless
        self._words: dict[int, frozenset[str]] = {}

    def gist_of_error(self, run: MixtureRun) -> Gist:
        index = self._reader.index_of_error(run.lines, self._harmless)
        return () if index is None else self._reader.gist(run.lines[index])

    def missing_from(self, run: MixtureRun, among: int) -> int:
        """Return the pieces that a run's error says it lacked, or 0."""
        index = self._reader.index_of_error(run.lines, self._harmless)
        if index is None:
            return 0
        scores = self._scores(run.lines[index], (), among | run.mix.mask, among)
        return _best(scores)

    def suspects(self, error_line: str, lines: Sequence[str], among: int) -> list[int]:
        """Return the sets of pieces that the bad end's error points at, the likeliest first."""
        stripped = [line.strip() for line in lines]
        before = lines[: stripped.index(error_line)] if error_line in stripped else ()
        scores = self._scores(error_line, before, among, among)
        first = _best(scores)
        second = _best({piece: score for piece, score in scores.items() if not first >> piece & 1})
        return [mask for mask in (first, second and first | second) if mask]

    def _scores(
        self, line: str, lines_before: Sequence[str], universe: int, among: int
    ) -> dict[int, float]:
        """Score the pieces `among` by the words that they share with a line."""
        weights = _weights(line)
        for other in lines_before:
            for word, weight in _weights(other).items():
                weights.setdefault(word, weight * _BESIDE_THE_ERROR)
        pieces = members(universe)
        shared = {piece: self._words_of_piece(piece).intersection(weights) for piece in pieces}
        holders = Counter(word for words in shared.values() for word in words)
        scores: dict[int, float] = {}
        for piece in members(among):
            score = sum(
                weights[word] * math.log(len(pieces) / holders[word])
                for word in sorted(shared[piece])
                if 2 * holders[word] <= len(pieces)
            )
            if names_in(line, [self._names[piece]]):
                score += _WHOLE_NAME * math.log(len(pieces))
            if score:
                scores[piece] = score
        return scores

    @cached_property
    def _names(self) -> list[str]:
        return [piece.path[-1] for piece in self._mixtures.pieces]

    def _words_of_piece(self, piece: int) -> frozenset[str]:
        if piece not in self._words:
            path = self._mixtures.pieces[piece].path
            words = [*self._words_of(path), *words_in(" ".join(path))]
            self._words[piece] = frozenset(word.lower() for word in words)
        return self._words[piece]


def _weights(line: str) -> dict[str, float]:
    quoted = set(words_in(" ".join(_QUOTATION.findall(line))))
    weights: dict[str, float] = {}
    for word in words_in(line):
        if len(word) < _SHORTEST_WORD or word.isdigit():
            continue
        if word.lower() in _COMMON_WORDS:
            continue
        if word in quoted:
            weights[word.lower()] = _QUOTED
        elif word.isalpha() and word[1:].islower():
            weights.setdefault(word.lower(), _PLAIN)
        else:
            weights.setdefault(word.lower(), _LIKE_AN_IDENTIFIER)
    return weights


def _best(scores: dict[int, float]) -> int:
    least = _NEARLY_BEST * max(scores.values(), default=0)
    return mask_of(piece for piece, score in scores.items() if score >= least)
