"""Two argument lists, and the changes that turn one into the other with its order kept."""

from __future__ import annotations

import bisect
import itertools
import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from samcal.sides.interface import Change
from samcal.sides.shell_words import flag_lines, line_words, split_words

Unit: TypeAlias = tuple[str, ...]  # an argument, with its value if that is the next one
Placed: TypeAlias = tuple[int, Unit]

_PASSES_ON = re.compile(r"-(Xlinker|Xclang|Xassembler|Xpreprocessor|Xcompiler|mllvm|-param)")
_COMPLETE = re.compile(r"--?|.*=.*|-O\w*|-[A-Za-z]?\d+|-[A-Z].*[/.].*|--no-.*|-[fWm]no-.*")
_TAKES_FILE = re.compile(r"--.*|-\w|-(include|imacros|M[FTQ])")
_INPUT = re.compile(r".*(::.*|\.(c|cc|cpp|cxx|o|a|so|s|S|rs|go|java|f90))")
_STEMS = (
    re.compile(r"([^=]*[^=<>~!])[<>~!]?=.*", re.DOTALL),  # --std=c99, -DN=1, numpy==2.0
    re.compile(r"(-O).*|(-[A-Za-z])\d+|(-Xm[sx]).*"),
)


class ArgumentChange(NamedTuple):
    """Where its arguments stand in the merged list, and what they are; None if a side has none."""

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
    """`@FILE` has one argument a line. Among other words, it must exist: `@scope/name` may not."""
    found: list[str] = []
    for text in texts:
        words = [text] if text.startswith("@") and os.path.exists(text[1:]) else split_words(text)
        for word in words:
            is_file = word.startswith("@") and (len(words) == 1 or os.path.isfile(word[1:]))
            found += _lines(word[1:]) if is_file else [word]
    return found


def _lines(path: str) -> list[str]:
    return [word for line in flag_lines(path) for word in line_words(line)]


def units_of(good: Sequence[str], bad: Sequence[str]) -> tuple[list[Unit], list[Unit]]:
    """When in doubt two words stay together: that is coarser, but never breaks the command."""
    neighbours = [pair for words in (good, bad) for pair in itertools.pairwise([*words, "-"])]
    bare = {word for word, after in neighbours if _is_option(after) and not _takes(word, after)}
    return _units(good, bare), _units(bad, bare)


def _is_option(word: str) -> bool:
    return word.startswith("-")


def _takes(word: str, after: str) -> bool:
    if _PASSES_ON.fullmatch(word):
        return after != "-"
    if not _is_option(word) or _COMPLETE.fullmatch(word):
        return False
    if _is_option(after):
        return word.startswith("--") and bool(re.fullmatch(r"-[\d.]+", after))
    if _INPUT.fullmatch(after):
        return bool(_TAKES_FILE.fullmatch(word)) and word not in (
            "-c",
            "-g",
            "-v",
            "-q",
            "-s",
            "-x",
        )
    return True


def _units(words: Sequence[str], bare: Collection[str]) -> list[Unit]:
    units, at = [], 0
    while at < len(words):
        joined = at + 1 < len(words) and words[at] not in bare and _takes(*words[at : at + 2])
        units.append(tuple(words[at : at + 1 + joined]))
        at += 1 + joined
    return units


def compare(good: Sequence[Unit], bad: Sequence[Unit]) -> tuple[list[Placed], list[ArgumentChange]]:
    """What both have in the same order, and the changes. A unit that moved is a change too."""
    ours, theirs = _numbered(good), _numbered(bad)
    where = {key: at for at, key in enumerate(theirs)}
    kept = _longest_rising([(at, where[key]) for at, key in enumerate(ours) if key in where])
    fixed: list[Placed] = []
    gone: dict[tuple[Unit, int], Placed] = {}
    new: dict[tuple[Unit, int], Placed] = {}
    places, (i, j) = itertools.count(), (0, 0)
    for next_i, next_j in [*kept, (len(ours), len(theirs))]:
        gone.update({key: (next(places), key[0]) for key in ours[i:next_i]})
        new.update({key: (next(places), key[0]) for key in theirs[j:next_j]})
        fixed += [(next(places), unit) for unit in good[next_i : next_i + 1]]
        i, j = next_i + 1, next_j + 1
    changes = [ArgumentChange(gone.pop(key), new.pop(key)) for key in gone.keys() & new.keys()]
    changes += _replacements(gone.values(), new.values())
    return fixed, sorted(changes, key=lambda change: change.bad or change.good or ())


def _numbered(units: Sequence[Unit]) -> list[tuple[Unit, int]]:
    seen: Counter[Unit] = Counter()
    found = []
    for unit in units:
        found.append((unit, seen[unit]))
        seen[unit] += 1
    return found


def _longest_rising(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """By patience sorting; difflib takes quadratic time on a long list of tests."""
    tails: list[tuple[int, int]] = []
    before: dict[tuple[int, int], tuple[int, int] | None] = {}
    for pair in pairs:
        at = bisect.bisect_left(tails, pair[1], key=lambda tail: tail[1])
        before[pair] = tails[at - 1] if at else None
        tails[at : at + 1] = [pair]
    found, last = [], tails[-1] if tails else None
    while last:
        found.append(last)
        last = before[last]
    return found[::-1]


def _replacements(gone: Iterable[Placed], new: Iterable[Placed]) -> list[ArgumentChange]:
    """One that went and one that came are one change if they alone set the same thing."""
    by_stem: defaultdict[str, tuple[list[Placed], list[Placed]]] = defaultdict(lambda: ([], []))
    for side, own in enumerate((gone, new)):
        for placed in own:
            by_stem[_stem(placed[1])][side].append(placed)
    changes = []
    for old, now in by_stem.values():
        if len(old) == len(now) == 1:
            changes.append(ArgumentChange(old[0], now[0]))
        else:
            changes += [ArgumentChange(own, None) for own in old] + [
                ArgumentChange(None, own) for own in now
            ]
    return changes


def _stem(unit: Unit) -> str:
    if len(unit) > 1:
        setting = _STEMS[0].fullmatch(unit[1])
        return f"{unit[0]} {setting[1]}" if setting else unit[0]
    match = next(filter(None, (stem.fullmatch(unit[0]) for stem in _STEMS)), None)
    stem = match[match.lastindex or 0] if match else unit[0]
    return re.sub(r"^(--|-[fWm])no-", r"\1", re.sub(r"^--(dis|en)able-", "--able-", stem))
