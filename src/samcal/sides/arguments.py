"""Compare two argument lists, and find the changes that turn one into the other in its order.

- A *unit* is an argument, together with the next one if that is its value, as in `-k 2`.
- Both lists are merged into one, which keeps the order of each. A *place* is an index into that.
  A unit that has moved has two places, and a mixture uses one of them.
- A unit's *stem* says what it sets. `-O1` and `-O2` have the same stem, so one replaces the other.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from samcal.sides.interface import Change
from samcal.sides.shell_words import flag_lines, line_words, split_words

Unit: TypeAlias = tuple[str, ...]
Placed: TypeAlias = tuple[int, Unit]
_Occurrence: TypeAlias = tuple[Unit, int]  # a unit, and how often it came before in its list

_END_OF_LIST = "-"  # stands after the last word, where it looks like an option and no value
# These compiler options hand the next word to another tool, even if that looks like an option.
_PASSES_ON = re.compile(r"-(Xlinker|Xclang|Xassembler|Xpreprocessor|Xcompiler|mllvm|-param)")
_TAKES_NO_VALUE = re.compile(r"--?|.*=.*|-O\w*|-[A-Za-z]?\d+|-[A-Z].*[/.].*|--no-.*|-[fWm]no-.*")
_NEGATIVE_NUMBER = re.compile(r"-[\d.]+")
# A source file, an object file or a test is mostly an argument in its own right.
_INPUT = re.compile(r".*(::.*|\.(c|cc|cpp|cxx|o|a|so|s|S|rs|go|java|f90))")
_MAY_TAKE_AN_INPUT = re.compile(r"--.*|-[^\Wcgvqsx]|-(include|imacros|M[FTQ])")
_SETTING = re.compile(r"([^=]*[^=<>~!])[<>~!]?=.*", re.DOTALL)  # --std=c99, -DN=1, numpy==2.0
_WITH_A_LEVEL = re.compile(r"(-O).*|(-[A-Za-z])\d+|(-Xm[sx]).*|(@?\w[\w./-]*@)v?\d[\w.+-]*")
_OPTION_BEFORE_A_PATH = re.compile(r"--?[\w-]+[= ]|-[A-Za-z]|")


class ArgumentChange(NamedTuple):
    """The place and the words that a change has in each list, or None where a list has none."""

    good: Placed | None
    bad: Placed | None

    @property
    def is_a_move(self) -> bool:
        return self.good is not None and self.bad is not None and self.good[1] == self.bad[1]

    @property
    def name(self) -> str:
        """Return the bad list's words, or the good list's if the change removes them."""
        placed = self.bad or self.good
        assert placed is not None
        text = " ".join(placed[1]) or "''"
        return f"{text} (moved)" if self.is_a_move else text

    def shown(self, name: str) -> Change:
        """Return the change with its words as a shell would take them."""
        good, bad = (None if placed is None else shlex.join(placed[1]) for placed in self)
        return Change(name, good, bad)


def words_of(texts: Iterable[str]) -> list[str]:
    """Return the arguments that some `--good` or `--bad` options give.

    `@FILE` stands for the lines of a file. Among other words it does so only if the file exists,
    since `@scope/name` may be an argument.
    """
    arguments: list[str] = []
    for text in texts:
        is_one_file = text.startswith("@") and os.path.exists(text[1:])
        words = [text] if is_one_file else split_words(text)
        for word in words:
            if word.startswith("@") and (len(words) == 1 or os.path.isfile(word[1:])):
                for line in flag_lines(word[1:]):
                    arguments += line_words(line)
            else:
                arguments.append(word)
    return arguments


def units_of(good: Sequence[str], bad: Sequence[str]) -> tuple[list[Unit], list[Unit]]:
    """Split both lists into units.

    When in doubt two words stay together, which is coarser but never breaks the command. An option
    that is followed by another anywhere is known to take no value.
    """
    switches = {
        word
        for words in (good, bad)
        for word, following in itertools.pairwise([*words, _END_OF_LIST])
        if _is_option(following) and not _takes(word, following)
    }
    return _units(good, switches), _units(bad, switches)


def compare(good: Sequence[Unit], bad: Sequence[Unit]) -> tuple[list[Placed], list[ArgumentChange]]:
    """Return the units that both lists have in the same order, and the changes."""
    good_occurrences = _occurrences(good)
    bad_occurrences = _occurrences(bad)
    bad_indexes = {occurrence: index for index, occurrence in enumerate(bad_occurrences)}
    index_pairs = [
        (index, bad_indexes[occurrence])
        for index, occurrence in enumerate(good_occurrences)
        if occurrence in bad_indexes
    ]

    shared: list[Placed] = []
    removed: dict[_Occurrence, Placed] = {}
    added: dict[_Occurrence, Placed] = {}
    places = itertools.count()
    good_start = bad_start = 0
    for good_index, bad_index in [*_longest_rising(index_pairs), (len(good), len(bad))]:
        for occurrence in good_occurrences[good_start:good_index]:
            removed[occurrence] = next(places), occurrence[0]
        for occurrence in bad_occurrences[bad_start:bad_index]:
            added[occurrence] = next(places), occurrence[0]
        if good_index < len(good):
            shared.append((next(places), good[good_index]))
        good_start, bad_start = good_index + 1, bad_index + 1

    moved = removed.keys() & added.keys()
    changes = [ArgumentChange(removed.pop(each), added.pop(each)) for each in moved]
    changes += _replacements(set(removed.values()), set(added.values()))
    shared, changes = _with_replacements_in_line(shared, changes)
    return shared, sorted(changes, key=lambda change: change.bad or change.good or ())


def _is_option(word: str) -> bool:
    return word.startswith("-")


def _takes(word: str, following: str) -> bool:
    """Guess whether a word is an option whose value is the following word."""
    if _PASSES_ON.fullmatch(word):
        return following != _END_OF_LIST
    if not _is_option(word) or _TAKES_NO_VALUE.fullmatch(word):
        return False
    if _is_option(following):
        return word.startswith("--") and bool(_NEGATIVE_NUMBER.fullmatch(following))
    if _INPUT.fullmatch(following):
        return bool(_MAY_TAKE_AN_INPUT.fullmatch(word))
    return True


def _units(words: Sequence[str], switches: Collection[str]) -> list[Unit]:
    units = []
    start = 0
    while start < len(words):
        word = words[start]
        has_value = (
            start + 1 < len(words) and word not in switches and _takes(word, words[start + 1])
        )
        length = 2 if has_value else 1
        units.append(tuple(words[start : start + length]))
        start += length
    return units


def _occurrences(units: Sequence[Unit]) -> list[_Occurrence]:
    counts: Counter[Unit] = Counter()
    occurrences = []
    for unit in units:
        occurrences.append((unit, counts[unit]))
        counts[unit] += 1
    return occurrences


def _longest_rising(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return a longest subsequence of the pairs in which the second members rise.

    This is patience sorting, since difflib takes quadratic time on a long list of tests.
    """
    best_ends: list[tuple[int, int]] = []  # for each length, the lowest end of such a sequence
    predecessors: dict[tuple[int, int], tuple[int, int] | None] = {}
    for pair in pairs:
        length = bisect.bisect_left(best_ends, pair[1], key=lambda end: end[1])
        predecessors[pair] = best_ends[length - 1] if length else None
        best_ends[length : length + 1] = [pair]
    backwards = []
    last = best_ends[-1] if best_ends else None
    while last:
        backwards.append(last)
        last = predecessors[last]
    return backwards[::-1]


def _replacements(removed: set[Placed], added: set[Placed]) -> list[ArgumentChange]:
    """Pair the units that replace each other, and make a change of its own of each of the rest."""
    changes = _take_pairs(removed, added, _stem)
    # Paths that differ only in their folder. The most alike go first, to tell x/a.o from y/a.o.
    deepest = max((" ".join(unit).count("/") for _, unit in removed), default=0)
    for depth in range(deepest, 0, -1):
        changes += _take_pairs(removed, added, functools.partial(_end_of_path, depth=depth))
    changes += [ArgumentChange(placed, None) for placed in removed]
    return changes + [ArgumentChange(None, placed) for placed in added]


def _with_replacements_in_line(
    shared: list[Placed], changes: list[ArgumentChange]
) -> tuple[list[Placed], list[ArgumentChange]]:
    """Number the places again, so that a path stands where the one that it replaces stood.

    Between two shared units, all the good places come before the bad ones. Left so, a mixture
    would have each new library after all the old ones, and a linker minds. Options keep
    those places, which journals have recorded.
    """
    shared_places = [place for place, _ in shared]
    pairs = sorted(
        (good[0], bad[0])
        for good, bad in changes
        if good and bad and _stem(good[1]) != _stem(bad[1])
        if bisect.bisect(shared_places, good[0]) == bisect.bisect(shared_places, bad[0])
    )
    # Each of these ends a stretch of the merged list.
    good_ends = sorted(shared_places + [good for good, _ in _longest_rising(pairs)])
    bad_ends = sorted(shared_places + [bad for _, bad in _longest_rising(pairs)])
    stretches = {place: bisect.bisect_left(good_ends, place) for place in shared_places}
    for change in changes:
        for placed, ends in zip(change, (good_ends, bad_ends), strict=True):
            if placed:
                stretches[placed[0]] = bisect.bisect_left(ends, placed[0])
    in_order = sorted(stretches, key=lambda place: (stretches[place], place))
    new_places = {place: index for index, place in enumerate(in_order)}

    def renumbered(placed: Placed) -> Placed:
        return new_places[placed[0]], placed[1]

    return list(map(renumbered, shared)), [
        ArgumentChange(good and renumbered(good), bad and renumbered(bad)) for good, bad in changes
    ]


def _take_pairs(
    removed: set[Placed], added: set[Placed], key_of: Callable[[Unit], Hashable]
) -> list[ArgumentChange]:
    """Take out and pair each removed and added unit that alone have some key other than None."""
    by_key: dict[Hashable, tuple[list[Placed], list[Placed]]] = defaultdict(lambda: ([], []))
    for placed in removed:
        by_key[key_of(placed[1])][0].append(placed)
    for placed in added:
        by_key[key_of(placed[1])][1].append(placed)
    pairs = []
    for key, (old, new) in by_key.items():
        if key is not None and len(old) == len(new) == 1:
            pairs.append(ArgumentChange(old[0], new[0]))
            removed.remove(old[0])
            added.remove(new[0])
    return pairs


def _stem(unit: Unit) -> str:
    if len(unit) > 1:
        option, value = unit
        setting = _SETTING.fullmatch(value)
        return f"{option} {setting[1]}" if setting else option
    match = _SETTING.fullmatch(unit[0]) or _WITH_A_LEVEL.fullmatch(unit[0])
    stem = match[match.lastindex or 0] if match else unit[0]
    stem = re.sub(r"^--(dis|en)able-", "--able-", stem)
    return re.sub(r"^(--|-[fWm])no-", r"\1", stem)


def _end_of_path(unit: Unit, depth: int) -> tuple[str, ...] | None:
    """Return a unit's option and the last names of its path, if a folder comes before those."""
    text = " ".join(unit)
    option = _OPTION_BEFORE_A_PATH.match(text)
    assert option is not None  # it may be empty
    names = text[option.end() :].rstrip("/").split("/")
    return (option[0], *names[-depth:]) if len(names) > depth else None
