"""Guess from the words of an error which pieces it is about. A hint only ever chooses a run."""

from __future__ import annotations

import itertools
import math
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.search.messages import LineKind, kind_of, names_in, words_in
from samcal.search.why.errors import Gist, digest_of
from samcal.search.why.failures import Matcher
from samcal.search.why.mixtures import Mixtures, mask_of, members
from samcal.search.why.parts import PartPath
from samcal.search.why.trials import Trial

# Gives the identifiers in the text of a change or a part.
WordsOf: TypeAlias = Callable[[PartPath], frozenset[str]]
# Gives the records around a change or a part, as `Parts` has them.
RecordsOf: TypeAlias = Callable[[PartPath], tuple[str, ...]]

# What a word counts for, beside its rarity.
_WHOLE_NAME = 8.0  # the error has the very name of the piece
_QUOTED = 3.0
_LIKE_AN_IDENTIFIER = 1.5
_PLAIN = 0.5
_BESIDE_THE_ERROR = 0.4  # a factor for words of the lines before it, such as a traceback's frames
# Factors for the other parts of a change that a run had in part, and if its error lies in that.
_IN_A_HALF_MADE_CHANGE = 2.0
_IN_THE_PLACE_OF_THE_ERROR = 4.0
_LINES_OF_A_PLACE = 3  # above an error, as for the last frame of a traceback
_NEARLY_BEST = 0.85  # pieces whose score is this share of the best are hinted at together
_MOST_TIED = 6  # pieces with one word, wherever they are
_SHORTEST_WORD = 3

_QUOTATION = re.compile(r"(?<!\w)['\"`‘“]([^'\"`’”]+)['\"`’”]")  # noqa: RUF001
_PROGRAM_NAME = re.compile(r"^(\./|/\S*/)[\w-]+: ")  # as in "./tool: ", which all its errors have
_NAME_IN_A_KEY = re.compile(r"[\w@][\w@/-]*")
_TEST_AFFIX = re.compile(r"^test_?|_?tests?$", re.IGNORECASE)  # the rest names what is tested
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
        self, mixtures: Mixtures, matcher: Matcher, words_of: WordsOf, records_of: RecordsOf
    ) -> None:
        self._records_of = records_of
        self._mixtures = mixtures
        self._reader = matcher.reader
        self._words_of = words_of
        self._harmless = matcher.harmless
        self._words: dict[int, frozenset[str]] = {}
        self._ties: dict[Trial, list[int]] = {}

    @cached_property
    def record_depths(self) -> NDArray[np.int64]:
        """Return, for each piece, how many records hold both it and the next."""
        records = [
            {(path[:n], name) for n in range(len(path)) for name in self._records_of(path[: n + 1])}
            | ({(path[:1], "")} if self._mixtures.hunks else set())  # A file counts as one too.
            for path, _, _ in self._mixtures.pieces
        ]
        return np.array([len(own & after) for own, after in itertools.pairwise([*records, set()])])

    def gist_of_error(self, trial: Trial) -> Gist:
        index = self._reader.index_of_error(trial.answer.lines, self._harmless)
        return () if index is None else self._reader.gist(trial.answer.lines[index])

    def missing_from(self, trial: Trial, among: int) -> int:
        """Return the pieces that a run's error says it lacked, or 0."""
        index = self._reader.index_of_error(trial.answer.lines, self._harmless)
        if index is None:
            return 0
        scores = self._scores(trial.answer.lines[index], (), among | trial.mix.mask, among)
        # A file that has only some of its hunks most likely lacks one of its own.
        half_made = self._mixtures.whole_changes(trial.mix.mask)
        places = "\n".join(trial.answer.lines[max(0, index - _LINES_OF_A_PLACE) : index + 1])
        for piece in scores.keys() & set(members(half_made)):
            is_the_place = names_in(places, self._mixtures.pieces[piece].path[:1])
            scores[piece] *= _IN_THE_PLACE_OF_THE_ERROR if is_the_place else _IN_A_HALF_MADE_CHANGE
        return likeliest(scores)

    def suspicion(self, error_line: str, lines: Sequence[str], among: int) -> dict[int, float]:
        """Score the pieces that share words with the bad end's error, or the lines beside it."""
        beside = [line for line in lines if digest_of(line) not in self._harmless]
        if not self._mixtures.hunks:
            stripped = [line.strip() for line in beside]
            beside = beside[: stripped.index(error_line)] if error_line in stripped else []
        return self._scores(_PROGRAM_NAME.sub("", error_line), beside, among, among)

    @cached_property
    def namesakes(self) -> list[int]:
        """Return the sets of keys that share a rare name across files, as in a lock file."""
        mixtures = self._mixtures
        by_name: defaultdict[str, list[int]] = defaultdict(list)
        for piece, (path, _, _) in enumerate(mixtures.pieces):
            if len(path) > 1 and not mixtures.is_a_hunk(piece):
                for name in set(_NAME_IN_A_KEY.findall(path[1])):
                    by_name[name].append(piece)
        return [
            mask_of(pieces)
            for pieces in by_name.values()
            if 1 < len(pieces) == len({mixtures.pieces[piece].path[0] for piece in pieces})
        ]

    def ties_in(self, trial: Trial, whole_file: bool) -> list[int]:
        """Return, for each error of a run, the pieces with its rarest word, if it had only some.

        If those have been no help, the `whole_file` in which the error lies is returned too.
        """
        if trial not in self._ties:
            lines = [line for line in trial.answer.lines if digest_of(line) not in self._harmless]
            kinds = list(map(kind_of, lines))
            errors = [n for n, kind in enumerate(kinds) if kind >= min(max(kinds), LineKind.ERROR)]
            ties = [self._tie(lines, index, trial.mix.mask) for index in errors]
            if whole_file and errors:
                ties.append(
                    mask_of(self._in_the_place(range(self._mixtures.count), lines, errors[0]))
                )
            split = (tie for tie in ties if tie & trial.mix.mask not in (0, tie))
            self._ties[trial] = list(dict.fromkeys(split))
        return self._ties[trial]

    def _in_the_place(self, pieces: Iterable[int], lines: Sequence[str], error: int) -> list[int]:
        """Return those of some pieces that lie in the last file to be named up to an error."""
        paths = {piece: self._mixtures.pieces[piece].path[0] for piece in pieces}
        for line in reversed(lines[max(0, error - _LINES_OF_A_PLACE) : error + 1]):
            named = {
                path for path in set(paths.values()) if names_in(line, [posixpath.basename(path)])
            }
            if named:
                return [piece for piece in paths if paths[piece] in named]
        return []

    def _tie(self, lines: Sequence[str], index: int, had: int) -> int:
        best, best_score = 0, 0.0
        for word, weight in _weights(lines[index]).items():
            holders = self._holders.get(word, [])
            if len(holders) > _MOST_TIED:  # Such a name is mostly one that each file imports.
                holders = self._in_the_place(holders, lines, index)
            mask = mask_of(holders)
            if (
                weight > _PLAIN
                and mask & had not in (0, mask)
                and weight / len(holders) > best_score
            ):
                best, best_score = mask, weight / len(holders)
        return best

    @cached_property
    def _holders(self) -> dict[str, list[int]]:
        """Return the pieces that have each word."""
        holders = defaultdict(list)
        for piece in range(self._mixtures.count):
            for word in self._words_of_piece(piece):
                holders[word].append(piece)
        return holders

    def points_at(self, error_text: str, pieces: int) -> bool:
        """Tell whether an error names one of some pieces, or quotes a word of their text."""
        names = {self._names[piece] for piece in members(pieces)}
        quoted = {word.lower() for word in words_in(" ".join(_QUOTATION.findall(error_text)))}
        words = (self._words_of_piece(piece) for piece in members(pieces))
        return bool(names_in(error_text, names)) or any(
            each & quoted - _COMMON_WORDS for each in words if self._mixtures.hunks
        )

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
        quoted = set(_QUOTATION.findall(line))
        scores: dict[int, float] = {}
        for piece in members(among):
            score = sum(
                weights[word] * math.log(len(pieces) / holders[word])
                for word in sorted(shared[piece])
                if 2 * holders[word] <= len(pieces)
            )
            if names_in(line, [self._names[piece]]) or _as_module(self._names[piece]) in quoted:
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


def _as_module(name: str) -> str:
    """Return how a program may name the file `a/b.py`, which is as `a.b`."""
    return name.rpartition(".")[0].removesuffix("/__init__").replace("/", ".")


def _weights(line: str) -> dict[str, float]:
    quoted = set(words_in(" ".join(_QUOTATION.findall(line))))
    weights: dict[str, float] = {}
    words = words_in(line)
    for word in (*words, *(_TEST_AFFIX.sub("", word) for word in words)):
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


def likeliest(scores: dict[int, float]) -> int:
    """Return the pieces with the best score, or nearly."""
    least = _NEARLY_BEST * max(scores.values(), default=0)
    return mask_of(piece for piece, score in scores.items() if score >= least)
