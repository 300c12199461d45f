"""Two argument lists. A change is an argument that is added, removed, replaced or moved.

- A *unit* is an argument, together with the next ones if those are its values, as in `-k 2`.
- Both lists are merged into one, which keeps the order of each. A *place* is an index into that.
  A unit that has moved has two places, and a mixture uses one of them.
- A unit's *stem* says what it sets. `-O1` and `-O2` have the same stem, so one replaces the other.

This kind is not in the registry. `--good` and `--bad` also give values to declared features, and
they serve functions and services too, so the command line reads them. A journal holds both lists
whole, as it does the command.
"""

from __future__ import annotations

import functools
import itertools
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.sides import lists
from samcal.sides.changes import (
    BAD,
    GOOD,
    MOVED,
    Change,
    Choice,
    Edit,
    Inside,
    Mixture,
    Package,
    unique_name,
    written,
)
from samcal.sides.interface import Side, Wording
from samcal.textfiles import PathLike, read_unicode
from samcal.workspaces import Layout

Unit: TypeAlias = tuple[str, ...]
Placed: TypeAlias = tuple[int, Unit]

ARGUMENTS = "arguments"  # the key of this kind

OPTION_WITH_VALUE = re.compile(r"--?[\w-]+\s+\S")
# After one blank, a # may be part of a value that is prose, as in `--title=Issue # 12`.
_WITH_A_REMARK = re.compile(
    r"(-[^\s=]*(?:[= ](?![A-Z][a-z])\S+(?= # [^\W\d]))?) #\s|(-.*?)(?:\s\s|\t)#\s"
)
# Two may be an option and its value, as in `-Xlinker -s`.
_ROW_OF_OPTIONS = re.compile(r"--?[A-Za-z]\S*(\s+--?[A-Za-z]\S*){2,}")

_MOST_VALUES = 4  # More words after an option are a list in their own right.
# These compiler options hand the next word to another tool, even if that looks like an option.
_PASSES_ON = re.compile(r"-(Xlinker|Xclang|Xassembler|Xpreprocessor|Xcompiler|mllvm|-param)")
_TAKES_NO_VALUE = re.compile(r"--?|.*=.*|-O\w*|-[A-Za-z]?\d+|-[A-Z].*[/.].*|--no-.*|-[fWm]no-.*")
_NEGATIVE_NUMBER = re.compile(r"-[\d.]+")
# A source file, an object file or a test is mostly an argument in its own right.
_INPUT = re.compile(r".*(::.*|\.(c|cc|cpp|cxx|o|a|so|s|S|rs|go|java|f90))")
_MAY_TAKE_AN_INPUT = re.compile(r"--.*|-[^\Wcgvqsx]|-(include|imacros|M[FTQ])")
_SETTING = re.compile(r"([^=]*[^=<>~!])[<>~!]?=.*", re.DOTALL)  # --std=c99, -DN=1, numpy==2.0
_WITH_A_LEVEL = re.compile(r"(-O).*|(-[A-Za-z])\d+|(-Xm[sx]).*|(@?\w[\w./-]*@)v?\d[\w.+-]*")
_FILE_OR_SETTING = re.compile(r".*([/=].*|\.[A-Za-z]\w*)")
_OPTION_BEFORE_A_PATH = re.compile(r"\A(?:--?[\w-]+[= ]|-[A-Za-z])")


_NAME = re.compile(r"^[\w.-]+=")
_REQUIREMENT = re.compile(
    r"(?P<start>(?P<name>@?\w[\w./-]*)(?:\[[\w,-]*\])?(?P<sign>==|@|=))(?P<version>v?\d.*)"
)
# Places are whole numbers. An argument that has just passed another stands this close to it, so
# two that come from opposite directions keep their order.
_JUST_PAST = 0.25


def split_words(text: str) -> list[str]:
    """Split text into arguments as a shell would."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"cannot split {text!r} into words: {error}") from None


def flag_lines(path: PathLike) -> list[str]:
    """Read the lines of a list file, without blank lines and `# remarks`.

    A remark may also follow an option. If the only line is a row of options, each counts as a
    line. Among other lines it is an option with its value, as `--cflags -O2 -g` is.
    """
    lines = []
    for line in map(str.strip, read_unicode(path).split("\n")):
        if remarked := _WITH_A_REMARK.match(line):
            line = (remarked[1] or remarked[2]).rstrip()
        if line and not re.match(r"#(\s|$)", line):
            lines.append(line)
    if len(lines) == 1 and _ROW_OF_OPTIONS.fullmatch(lines[0]):
        return lines[0].split()
    return lines


def line_words(line: str) -> list[str]:
    """Split a line of a list file, which is one argument, or an option and its value."""
    return line.split(None, 1) if OPTION_WITH_VALUE.match(line) else [line]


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


class ArgumentChange(NamedTuple):
    """The place and the words that a change has in each list, or None where a list has none."""

    good: Placed | None
    bad: Placed | None

    @property
    def is_a_move(self) -> bool:
        return self.good is not None and self.bad is not None and self.good[1] == self.bad[1]

    @property
    def placed(self) -> Placed:
        """Return what the bad list has, or the good list if the change removes it."""
        return next(filter(None, (self.bad, self.good)))

    @property
    def name(self) -> str:
        return (" ".join(self.placed[1]) or "''") + MOVED * self.is_a_move

    def shown(self, name: str) -> Change:
        """Return the change with its words as a shell would take them."""
        good, bad = (None if placed is None else shlex.join(placed[1]) for placed in self)
        return Change(name, good, bad)


class MergedLists(NamedTuple):
    """The units that two lists have in the same order, and the changes between the lists."""

    shared: list[Placed]
    changes: list[ArgumentChange]

    def ends(self) -> list[list[str]]:
        """Return the good and the bad list."""
        ends = ([change[end] for change in self.changes] for end in (GOOD, BAD))
        return [words_at([*self.shared, *end]) for end in ends]


def words_at(places: Iterable[tuple[float, Unit] | None]) -> list[str]:
    """Return the words of some units, in the order of their places."""
    return [word for _, unit in sorted(filter(None, places)) for word in unit]


def units_of(good: Sequence[str], bad: Sequence[str]) -> tuple[list[Unit], list[Unit]]:
    """Split both lists into units.

    An option has as many values as it has wherever it stands. When in doubt words stay together,
    which is coarser but never breaks the command.
    """
    runs = list(_runs(good)), list(_runs(bad))
    operands: dict[str, list[Unit]] = defaultdict(list)
    for option, *words in itertools.chain(*runs):
        operands[option].append(tuple(words))
    # Words that stand before any option are known to be no values.
    free = {word for words in operands.pop("", ()) for word in words}
    at_the_end = {ends[-1][0] for ends in runs}
    counts = {
        option: _value_count(option, seen, free, option in at_the_end)
        for option, seen in operands.items()
    }
    units: tuple[list[Unit], list[Unit]] = [], []
    for end in (GOOD, BAD):
        for option, *words in runs[end]:
            count = counts.get(option, 0)
            units[end].extend([(option, *words[:count])] if option else [])
            units[end].extend((word,) for word in words[count:])
    return units


def compare(good: Sequence[Unit], bad: Sequence[Unit]) -> MergedLists:
    # Paths that differ only in their folder. The most alike go first, to tell x/a.o from y/a.o.
    depths = range(max(("".join(unit).count("/") for unit in good), default=0), 0, -1)
    keys: list[Callable[[Unit], Hashable]] = [
        lambda unit: stem(" ".join(unit)),
        lambda unit: lists.without_versions(" ".join(unit)),
        *(functools.partial(_end_of_path, depth=depth) for depth in depths),
    ]
    shared: list[Placed] = []
    changes: dict[tuple[int | None, int | None], ArgumentChange] = {}
    for place, (i, j, only_at) in enumerate(lists.merge(good, bad, tuple, map(lists.by_key, keys))):
        old = None if i is None or only_at == BAD else (place, good[i])
        new = None if j is None or only_at == GOOD else (place, bad[j])
        if old and old == new:
            shared.append(old)
        else:
            earlier = changes.get((i, j), ArgumentChange(None, None))
            changes[i, j] = ArgumentChange(old or earlier.good, new or earlier.bad)
    return MergedLists(shared, sorted(changes.values(), key=lambda change: change.placed))


def stem(text: str) -> str:
    """Return what an argument or an entry sets."""
    option, _, values = text.partition(" ")
    if values and option.startswith("-") and "=" not in option:
        setting = _SETTING.fullmatch(values)
        # Of several values, the first is mostly a name, as in `--arg x 1`.
        return f"{option} {setting[1] if setting else values.rpartition(' ')[0]}".rstrip()
    match = _SETTING.fullmatch(text) or _WITH_A_LEVEL.fullmatch(text)
    name = match[match.lastindex or 0] if match else text
    name = re.sub(r"^--(dis|en)able-", "--able-", name)
    return re.sub(r"^(--|-[fWm])no-", r"\1", name)


def _runs(words: Sequence[str]) -> Iterator[list[str]]:
    """Yield each option with the words up to the next. Those before the first follow a ""."""
    run = [""]
    for word in words:
        is_passed_on = len(run) == 1 and _PASSES_ON.fullmatch(run[0])
        is_a_number = run[0].startswith("--") and _NEGATIVE_NUMBER.fullmatch(word)
        if word.startswith("-") and not is_passed_on and not is_a_number:
            yield run
            run = []
        run.append(word)
    yield run


def _value_count(option: str, seen: list[Unit], free: set[str], is_at_the_end: bool) -> int:
    """Guess how many values an option takes, from the words that follow it in each place."""
    count = min(map(len, seen))
    if not count or _PASSES_ON.fullmatch(option):
        return min(count, 1)
    firsts = {words[0] for words in seen}
    has_an_input = any(map(_INPUT.fullmatch, firsts)) and not _MAY_TAKE_AN_INPUT.fullmatch(option)
    # From `-y git` to `-y curl git`, a word has only been pushed along.
    is_pushed = len(firsts) == len(seen) == 2 and any(firsts <= set(words) for words in seen)
    if _TAKES_NO_VALUE.fullmatch(option) or has_an_input or is_pushed:
        return 0
    distinct = set(seen)
    later = {word for words in distinct for word in words[1:count]}
    if not 1 < count <= _MOST_VALUES or later & free or any(map(_FILE_OR_SETTING.fullmatch, later)):
        return 1
    is_repeated = len(distinct) > 1 and all(len(words) == count for words in distinct)
    is_long = option.startswith("--") and (count == 2 or not is_at_the_end)
    is_same_after_first = len(seen) > 1 and len({words[1:count] for words in distinct}) == 1
    return count if (is_repeated or is_long) and not is_same_after_first else 1


def _end_of_path(unit: Unit, depth: int) -> tuple[str, ...] | None:
    """Return a unit's option and the last names of its path, if a folder comes before those."""
    text = " ".join(unit)
    path = _OPTION_BEFORE_A_PATH.sub("", text)
    names = path.rstrip("/").split("/")
    return (text.removesuffix(path), *names[-depth:]) if len(names) > depth else None


class ArgumentSide(Side):
    """Puts the arguments of a mixture into `{flags}`, in the order that both lists have.

    The parts of a list are its entries. Those of a move are steps, each of which passes one other
    argument, so the first step that fails names the two whose order matters.
    """

    def __init__(self, shared: Sequence[Placed], changes: Mapping[str, ArgumentChange]) -> None:
        self._shared = shared
        self._changes_by_name = changes
        self.changes = [change.shown(name) for name, change in changes.items()]
        for change in self.changes:
            change.opener = functools.partial(self._inside, changes[change.name])

    def holding(self, mixture: Mixture) -> Layout:
        return Layout(flags=self.words(mixture))

    def words(self, mixture: Mixture) -> list[str]:
        made = self.made(mixture)
        chosen: list[tuple[float, Unit] | None] = list(self._shared)
        for change, argument in zip(self.changes, self._changes_by_name.values(), strict=True):
            if change not in made.changes:
                chosen.append(argument.good)
            elif change not in made.partly and change not in made.versions:
                chosen.append(argument.bad)
            elif argument.is_a_move:
                steps = [step.name for step in change.inside.parts if step in made.changes]
                chosen.append((self._steps_of_move(argument)[steps[-1]], argument.placed[1]))
            else:
                place, (*words, last) = argument.placed
                chosen.append((place, (*words, written(Choice(change, None, last), made) or "")))
        return words_at(chosen)

    def shell_prefix(self, mixture: Mixture) -> list[str]:
        return []

    def _inside(self, argument: ArgumentChange) -> Inside:
        """Return the steps of a move, or else the package or the entries in the last word."""
        from samcal.sides.entries import Values

        if argument.is_a_move:
            steps = self._steps_of_move(argument)
            return Inside([Change(name, "", "", is_a_remark=True) for name in steps], ordered=True)
        units = [placed[1] for placed in argument if placed]
        first, last = units[0], units[-1]
        old, new = _REQUIREMENT.fullmatch(first[-1]), _REQUIREMENT.fullmatch(last[-1])
        package = None
        if len(units) == 2 and len(last) == 1 and old and new and old["start"] == new["start"]:
            versions = old["version"], new["version"]
            package = Package(new["name"], *versions, "", new["sign"] == "=", new["start"])
        head = "" if len(last) > 1 else "".join(_NAME.findall(last[0]))
        if first[:-1] != last[:-1] or not first[-1].startswith(head) or not (head or last[1:]):
            return Inside(package=package)
        good, bad = (placed[1][-1].removeprefix(head) if placed else None for placed in argument)
        values = Values(good, bad, head or last[0], head, in_file=False)
        return values.inside()._replace(package=package)

    def _steps_of_move(self, move: ArgumentChange) -> dict[str, float]:
        """Return, by the name of each step in turn, the place at which it leaves the argument."""
        (start, words), (end, _) = filter(None, move)
        moving = " ".join(words)
        others = [change for change in self._changes_by_name.values() if change != move]
        names_by_place = {place: " ".join(other) for place, other in self._shared}
        for change in others:
            if change.good:
                names_by_place[change.good[0]] = " ".join(change.good[1])
            if change.bad:
                names_by_place[change.bad[0]] = change.name

        steps: dict[str, float] = {}
        direction = 1 if start < end else -1
        for place in range(start + direction, end, direction):
            passed = names_by_place[place]
            first, second = (passed, moving) if direction > 0 else (moving, passed)
            steps[unique_name(f"{first} before {second}", steps)] = place + direction * _JUST_PAST
        if any(change.is_a_move for change in others):  # one of them may stop just short of `end`
            steps[f"{moving} all the way to its place"] = end
        return steps


class ArgumentWording(Wording):
    def instruction(self, change: Change, to_bad: bool) -> str:
        wanted, other = (change.bad, change.good) if to_bad else (change.good, change.bad)
        if change.edit is not Edit.CHANGED:
            return f"remove {other}" if wanted is None else f"add {wanted}"
        if wanted == other:
            return f"move {wanted} to where the {'bad' if to_bad else 'good'} list has it"
        return f"{wanted} in place of {other}"
