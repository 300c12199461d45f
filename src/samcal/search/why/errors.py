"""Choose the line that is a run's error, keep it, and tell whether another run has printed it.

- A line is *harmless* if a passing run printed it too, apart from what varies.
- The *gist* of a line is its words, without numbers, times, ids and folders.
- An *argument word* is one that a program may print just because it was given it.
- The *frame* of a line is its gist without the argument words.
- A *companion* is a second line, without which the first says too little.

`search/messages.py` says which kinds of line there are, and in which order they are preferred.
"""

from __future__ import annotations

import difflib
import functools
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from samcal.search.interface import KeptOutput
from samcal.search.messages import (
    WIDEST_LINE,
    LineKind,
    is_error_member,
    kind_of,
    lines_of,
    without_variation,
    words_in,
)

Gist: TypeAlias = tuple[str, ...]

_CUT_MARK = " [...] "  # stands for the middle of a line that was too long to keep
_SIMILAR = 0.6  # the share of two lines' words that are the same
_SHORTEST_LISTING = 3  # lines that differ only in argument words, such as "loading NAME"
_MOST_PLAIN_LINES = 6  # among more lines with no sign of an error, none is taken for the error
_MOST_LINES_OF_VALUES = 3
_LINES_READ = 1_500  # from each end of a long output; in between, only known errors are looked for
_MOST_ERROR_LINES = 30
# A few frames of a traceback, or where a test failed. Their words are hints.
_LINES_BEFORE_ERROR = 6
_LINES_AFTER_ERROR = 3
_WORD_OR_NUMBER = re.compile(r"-?\d+(?:[.:]\d+)*|\w+")
_PYTEST_SUMMARY = re.compile(r"(FAILED|ERROR) (.+?)(?: - .*)?")
_SHORT_OPTIONS = re.compile(r"(?<![\w-])-([A-Za-z]{2,})\b")  # as in "-gn"
_ASSERTION = re.compile(r"\s*(E\s+)?(AssertionError|assert\b)")
_FROM_A_PROGRAM = re.compile(r"\S+: ")  # as in "sort: extra operand"
_CROSS = re.compile(r"^\s*[●✕✖]")  # all that tells a failed test from one that passed, in Node
_FAILED_TARGET = re.compile(r"\S*make(\[\d+\])?: \*\*\* \[")
# How a stack begins in Tcl, Java, JavaScript, Ruby and Lua. The line above it is the error.
_STACK_BELOW = re.compile(r"\s+(while executing|at \S|from \S+:\d)|stack traceback:")


class Likeness(IntEnum):
    """How much what a run printed is like an error."""

    DIFFERENT = 0
    SIMILAR = 1  # a line has most of its words
    # A line is the same, but that it names other changes. That is another failure, unless the hunt
    # has lowered its `Failure.least_likeness`.
    RENAMED = 2
    SAME = 3


class Error(NamedTuple):
    """The lines by which a failure is known."""

    line: str
    # Where the line says only which test failed, or only "AssertionError", this says how.
    companion: str | None = None
    # If runs of one mixture differ even in their gist, the words that they share.
    steady_words: Gist | None = None
    sought_text: str | None = None  # if the user has named the error

    @property
    def is_vague(self) -> bool:
        """Tell whether it says only that a check failed, which many faults would make it do."""
        return bool(_ASSERTION.match(self.line) or _ASSERTION.match(self.companion or ""))

    @property
    def text(self) -> str:
        """Return the error for people: its line, and any companion."""
        if self.companion is None:
            return self.line
        return f"{self.line} [{self.companion}]"


@functools.lru_cache(maxsize=8192)
def digest_of(line: str) -> str:
    """Return a short digest of a line, which is the same whatever varies in it."""
    text = without_variation(line).encode(errors="replace")
    return hashlib.blake2s(text, digest_size=4).hexdigest()


class ErrorReader:
    """Picks out and compares errors, knowing the words of one problem."""

    def __init__(
        self, change_names: Iterable[str], other_arguments: Iterable[str], fixed_text: str
    ) -> None:
        """`other_arguments` are values, and words of the command, that differ between mixtures.

        `fixed_text` has the words that the commands of both ends share.
        """
        names = list(change_names)
        self._name_words = set(words_in(" ".join(names)))
        self._argument_words = self._name_words | set(words_in(" ".join(other_arguments)))
        self._fixed_words = set(words_in(fixed_text)) - self._name_words
        self._short_options = {name[1] for name in names if re.fullmatch(r"-[A-Za-z]", name)}
        self._gists: dict[str, Gist] = {}

    def gist(self, line: str) -> Gist:
        if line not in self._gists:
            self._gists[line] = self._new_gist(line)
        return self._gists[line]

    def choose(self, lines: Sequence[str], harmless: Collection[str]) -> Error | None:
        """Return the error among a failing run's lines. `harmless` holds digests."""
        index = self.index_of_error(lines, harmless)
        if index is None:
            return None
        companion = _index_of_companion(lines, index)
        return Error(lines[index].strip(), None if companion is None else lines[companion].strip())

    def index_of_error(self, lines: Sequence[str], harmless: Collection[str]) -> int | None:
        kinds = [kind_of(line) for line in lines]
        best = None
        for kind in sorted(set(kinds), reverse=True):
            if kind < LineKind.PLAIN:
                break
            indexes = [
                index
                for index, line in enumerate(lines)
                if kinds[index] is kind and digest_of(line) not in harmless
            ]
            if indexes:
                best = self._best_of_kind(kind, indexes, lines)
                break
        return _failed_target(lines, harmless) if best is None else best

    def likeness(self, error: Error, lines: Sequence[str]) -> Likeness:
        """Tell how near the lines of a run come to an error."""
        if error.sought_text is not None:
            kinds = {kind_of(line) for line in lines if error.sought_text in line}
            if kind_of(error.line) >= LineKind.ERROR:
                kinds.discard(LineKind.WARNING)  # A run that only warns of it died of another.
            return Likeness.SAME if kinds else Likeness.DIFFERENT
        likeness = max((self._of_line(error, line) for line in lines), default=Likeness.DIFFERENT)
        if error.companion is None or likeness < Likeness.RENAMED:
            return likeness
        if _ASSERTION.match(error.companion) and kind_of(error.line) is LineKind.FAILED_TEST:
            # The values in a failed assertion often depend on the mixture.
            return likeness if any(map(_ASSERTION.match, lines)) else Likeness.DIFFERENT
        return min(likeness, self.likeness(Error(error.companion), lines))

    def particulars(self, error: Error, lines: Sequence[str]) -> set[str]:
        """Return the words of an error as a run printed it, with the numbers that a gist lacks."""
        words: set[str] = set()
        for wanted in filter(None, (error.line, error.companion)):
            for line in lines:
                if self._of_line(Error(wanted), line) >= Likeness.RENAMED:
                    words.update(_WORD_OR_NUMBER.findall(line))
                    for below in (lines[n] for n in _values_below(lines, lines.index(line))):
                        words.update(_WORD_OR_NUMBER.findall(below), [without_variation(below)])
        return words - self._argument_words

    def steadied(self, error: Error, again: Sequence[str]) -> Error:
        """Allow for what differed when the same mixture was run `again`."""
        if error.steady_words or self.likeness(error, again) is not Likeness.SIMILAR:
            return error
        gist = self.gist(error.line)
        nearest = max(map(self.gist, again), key=lambda other: _similarity(gist, other))
        return error._replace(steady_words=tuple(word for word in gist if word in nearest))

    def _new_gist(self, line: str) -> Gist:
        if kind_of(line) is LineKind.FAILED_TEST and (summary := _PYTEST_SUMMARY.fullmatch(line)):
            return (summary[1], *words_in(summary[2]))  # numbers tell its cases apart
        line = _SHORT_OPTIONS.sub(self._options_apart, _CROSS.sub("FAILED", line))
        return tuple(words_in(without_variation(line)))

    def _options_apart(self, match: re.Match[str]) -> str:
        letters = match[1]
        return " ".join(letters) if self._short_options.intersection(letters) else match[0]

    def _without_arguments(self, gist: Gist) -> Gist:
        return tuple(word for word in gist if word not in self._argument_words)

    def _of_line(self, error: Error, line: str) -> Likeness:
        wanted, gist = self.gist(error.line), self.gist(line)
        if wanted == gist:
            return Likeness.SAME
        wanted_frame = self._without_arguments(error.steady_words or wanted)
        frame = self._without_arguments(gist)
        # What varies may be split into one more word this time. A longer line is another message.
        if error.steady_words and len(gist) <= len(wanted) + 1:
            frame = tuple(word for word in frame if word in wanted_frame)
        if not frame or frame != wanted_frame:
            return Likeness.SIMILAR if _similarity(wanted, gist) >= _SIMILAR else Likeness.DIFFERENT
        # A line that lists its arguments has fewer of them now. One that names a change which the
        # bad end's did not is about something else.
        names_another = self._name_words.intersection(gist).difference(wanted)
        return Likeness.RENAMED if names_another and _CUT_MARK not in error.line else Likeness.SAME

    def _best_of_kind(self, kind: LineKind, indexes: list[int], lines: Sequence[str]) -> int | None:
        if kind is LineKind.FAILED_TEST:
            return max(indexes, key=lambda index: self._is_of_interest(lines[index]))
        if kind is LineKind.EXCEPTION:
            return indexes[-1]  # earlier ones were handled
        if is_error_member(lines[indexes[0]]):  # the first is often a mere "Bad Request"
            members = [index for index in indexes if is_error_member(lines[index])]
            return max(members, key=lambda index: len(self.gist(lines[index])))
        if kind is not LineKind.PLAIN:
            return indexes[0]  # later ones follow from it
        if indexes[0] + 1 < len(lines) and _STACK_BELOW.match(lines[indexes[0] + 1]):
            return indexes[0]
        frames = {index: self._without_arguments(self.gist(lines[index])) for index in indexes}
        repeats = Counter(frames.values())
        indexes = [index for index in indexes if repeats[frames[index]] < _SHORTEST_LISTING]
        indexes = [index for index in indexes if self.gist(lines[index])]
        if not 0 < len(indexes) <= _MOST_PLAIN_LINES:
            return None
        from_a_program = [index for index in indexes if _FROM_A_PROGRAM.match(lines[index])]
        return from_a_program[0] if from_a_program else indexes[-1]

    def _is_of_interest(self, test_line: str) -> tuple[bool, bool]:
        """Rank a failed test. One that is itself a change merely fails whenever it is run."""
        words = self.gist(test_line)[1:]
        is_in_every_run = bool(self._fixed_words.intersection(words))
        is_no_change = not self._name_words.issuperset(words)
        return is_in_every_run, is_no_change


def _index_of_companion(lines: Sequence[str], index: int) -> int | None:
    """Find the second line that an error needs, if it says too little by itself.

    That is the statement above a bare exception, the line below a heading, or how a test failed.
    """
    line, kind = lines[index], kind_of(lines[index])
    if kind is LineKind.EXCEPTION and len(words_in(line)) == 1:
        above = range(index - 1, max(index - 3, -1), -1)  # perhaps with carets in between
        return next((n for n in above if lines[n][0].isspace() and words_in(lines[n])), None)
    if index + 1 < len(lines) and kind_of(below := lines[index + 1]) is not LineKind.BOILERPLATE:
        is_indented = len(below) - len(below.lstrip()) > len(line) - len(line.lstrip())
        if line.endswith(":") or (kind is LineKind.FAILED_TEST and is_indented):
            return index + 1
    if kind is not LineKind.FAILED_TEST:
        return None
    for later in range(index + 1, len(lines)):
        if (kind := kind_of(lines[later])) >= LineKind.EXCEPTION:
            return later if kind is LineKind.EXCEPTION else None
    return None


def _values_below(lines: Sequence[str], index: int) -> list[int]:
    """Find the lines that a failed assertion announces with a colon, as far as its stack."""
    if not (_ASSERTION.match(lines[index]) and lines[index].endswith(":")):
        return []
    below = range(len(lines))[index + 1 : index + 1 + _MOST_LINES_OF_VALUES]
    return list(itertools.takewhile(lambda n: not _STACK_BELOW.match(lines[n]), below))


def _failed_target(lines: Sequence[str], harmless: Collection[str]) -> int | None:
    """Find the line on which make names what failed, which is all that a silent recipe leaves."""
    naming = (index for index, line in enumerate(lines) if _FAILED_TARGET.match(line))
    return next((index for index in naming if digest_of(lines[index]) not in harmless), None)


def line_with(text: str, lines: Sequence[str]) -> str | None:
    """Return the line that has a text. Of several, it is the one that best tells of a failure."""
    return max((line for line in lines if text in line), key=kind_of, default=None)


def _similarity(one: Gist, other: Gist) -> float:
    return difflib.SequenceMatcher(None, one, other, autojunk=False).quick_ratio()


# What a journal keeps of a run's output: enough to judge the run again, and little more.


def keep_of_pass(
    output: str, sought_text: str | None, harmless_digests: Collection[str]
) -> KeptOutput:
    """Keep only digests of a passing run's lines, as far as no earlier one has printed them."""
    lines = lines_of(output)
    digests = _new_digests(map(_cut, _both_ends(lines)), harmless_digests)
    return KeptOutput(_sought_lines(lines, sought_text), digests)


def keep_of_failure(
    output: str,
    sought_text: str | None,
    reader: ErrorReader,
    harmless_digests: Collection[str],
    known_errors: Sequence[Error],
) -> KeptOutput:
    """Keep a failing run's own error, its other complaints, and any error that is being hunted.

    Of its other lines, only digests are kept.
    """
    whole_lines = lines_of(output)
    lines = [_cut(line) for line in _both_ends(whole_lines)]
    lines += _lines_of_known_errors(whole_lines[_LINES_READ:-_LINES_READ], reader, known_errors)
    lines = list(dict.fromkeys(lines))
    kinds = [kind_of(line) for line in lines]

    complaints = [
        index
        for index, kind in enumerate(kinds)
        if kind >= LineKind.COMPLAINT and digest_of(lines[index]) not in harmless_digests
    ]
    kept = set(sorted(complaints, key=lambda index: -kinds[index])[:_MOST_ERROR_LINES])
    error_index = reader.index_of_error(lines, harmless_digests)
    errors = list(map(lines.index, _lines_of_known_errors(lines, reader, known_errors)))
    if error_index is not None:
        errors.append(error_index)
        if kinds[error_index] is LineKind.EXCEPTION:
            kept.update(range(max(0, error_index - _LINES_BEFORE_ERROR), error_index))
        elif kinds[error_index] is LineKind.FAILED_TEST:
            kept.update(range(len(lines))[error_index : error_index + 1 + _LINES_AFTER_ERROR])
    for index in errors:
        companion = _index_of_companion(lines, index)
        for line_index in (index, index if companion is None else companion):
            kept.update([line_index, *_values_below(lines, line_index)])

    kept_lines = [
        *(lines[index] for index in sorted(kept)),
        *_sought_lines(whole_lines, sought_text),
    ]
    others = (line for index, line in enumerate(lines) if index not in kept)
    return KeptOutput(tuple(dict.fromkeys(kept_lines)), _new_digests(others, harmless_digests))


def _new_digests(lines: Iterable[str], harmless_digests: Collection[str]) -> tuple[str, ...]:
    digests = dict.fromkeys(map(digest_of, lines))
    return tuple(digest for digest in digests if digest not in harmless_digests)


def _both_ends(lines: list[str]) -> list[str]:
    if len(lines) <= 2 * _LINES_READ:
        return lines
    return lines[:_LINES_READ] + lines[-_LINES_READ:]


def _lines_of_known_errors(
    lines: Sequence[str], reader: ErrorReader, errors: Sequence[Error]
) -> list[str]:
    """Return, for each error and each companion, the line that is most like it, if any is."""
    targets = [error._replace(companion=None) for error in errors if error.sought_text is None]
    targets += [Error(error.companion) for error in errors if error.companion]
    nearest_lines = []
    for target in targets:
        # Comparing is slow, so it is kept for lines that have most of the error's words.
        words = reader.gist(target.line)
        nearest = sorted(lines, key=lambda line: -sum(word in line for word in words))
        likenesses = {
            line: reader.likeness(target, [line]) for line in map(_cut, nearest[:_MOST_ERROR_LINES])
        }
        if likenesses and max(likenesses.values()) > Likeness.DIFFERENT:
            nearest_lines.append(max(likenesses, key=likenesses.__getitem__))
    return nearest_lines


def _sought_lines(lines: Sequence[str], sought_text: str | None) -> tuple[str, ...]:
    """Return the best line that has the text which the user named, cut so that it still has."""
    if not sought_text or (line := line_with(sought_text, lines)) is None:
        return ()
    start = line.index(sought_text) if len(line) > WIDEST_LINE else 0
    return (line[start : start + WIDEST_LINE],)


def _cut(line: str) -> str:
    """Shorten a long line in its middle, between words, since the reason often comes last."""
    if len(line) <= WIDEST_LINE:
        return line
    half = (WIDEST_LINE - len(_CUT_MARK)) // 2
    head = line[:half].rpartition(" ")[0] or line[:half]
    tail = line[-half:].partition(" ")[2] or line[-half:]
    return f"{head}{_CUT_MARK}{tail}"
