"""What a model file or a command line says: a black box, its features, constraints and options.

That is a `Problem`. Below it are the readers of features as a command line writes them. The words
of `--features` are such as `8`, `a,b`, `mode=x,y`, `n=1..5` and `t=0.1..0.5`. `--flags` and
`--flag`, like a model file's `flags`, give features that are on or off.
"""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from samcal.boxes.command.template import Passing, Route
from samcal.errors import UsageError
from samcal.search.settings import Settings
from samcal.sides.arguments import OPTION_WITH_VALUE, flag_lines, line_words, split_words
from samcal.space.features import BOOLEAN, MAX_CATEGORIES, Ordered, Space
from samcal.space.reals import Real
from samcal.space.stand_ins import StandIn, with_stand_ins
from samcal.space.values import is_value
from samcal.textfiles import PathLike

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_WHOLE_RANGE = re.compile(r"(?P<low>-?\d{1,30})\.\.(?P<high>-?\d{1,30})")
_REAL_RANGE = re.compile(rf"(?P<low>{_NUMBER})\.\.(?P<high>{_NUMBER})(?P<options>(?::[^,]*)?)")
# Only numbers that reach a command as they were spelt, which 007 would not.
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")
_LIKE_A_VERSION = re.compile(r"[1-9]\d*\.[1-9]\d+")
_ORDERED = ":ordered"
_HOW_TO_LIST_VERSIONS = "; versions are listed, as 3.9,3.10,3.11:ordered"
# Over two powers of ten, an even grid gives the lowest of them a tenth of its points or fewer.
_RATIO_THAT_SUGGESTS_LOG = 100
# A longer count is refused all the same, and Python will not read one of thousands of digits.
_MOST_DIGITS_OF_A_COUNT = 12

_BOTH_FORMS = re.compile(r"(-[\w-]*)\[(no-?)\](\S+)")  # as in -f[no-]plt


class KeyProblem(UsageError):
    """Something is wrong at `key`, by which its line can be found."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


# Each kind of black box is named by the option that gives it, and takes these further options.
OPTIONS_BY_BOX_KIND = {
    "command": {"label", "timeout", "keep_output"},
    "shell": {"label", "timeout", "keep_output"},
    "url": {"label", "timeout", "send", "method", "headers", "rate", "retries"},
    "function": {"label"},
    "interactive": set(),
}


@dataclass(frozen=True)
class BoxOptions:
    """What is said of the black box, by the names of the options. None is what is not said."""

    command: Sequence[str] | None = None
    shell: str | None = None
    url: str | None = None
    function: str | None = None
    interactive: bool | None = None
    label: str | None = None
    timeout: float | None = None
    keep_output: PathLike | None = None
    send: str | None = None
    method: str | None = None
    headers: Mapping[str, str] | None = None
    rate: float | None = None
    retries: int | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def kinds(self) -> list[str]:
        """Return the kinds of black box that are named. Only one can be run."""
        return [kind for kind in OPTIONS_BY_BOX_KIND if kind in self.given]

    @property
    def argv(self) -> list[str]:
        """Return the command, which is empty if the black box is none."""
        return list(self.command or ()) if self.shell is None else ["sh", "-c", self.shell]

    @property
    def is_a_program(self) -> bool:
        """Tell whether the black box is a command, or a person who may run one."""
        return self.function is None and self.url is None

    def overridden_by(self, later: BoxOptions) -> BoxOptions:
        """Let another kind replace this black box, and its options unless it takes the same."""
        replaced = set()
        for old, new in itertools.product(set(self.kinds) - set(later.kinds), later.kinds):
            replaced.add(old)
            if OPTIONS_BY_BOX_KIND[old] != OPTIONS_BY_BOX_KIND[new]:
                replaced |= OPTIONS_BY_BOX_KIND[old]
        kept = {name: value for name, value in self.given.items() if name not in replaced}
        return BoxOptions(**kept | later.given)


@dataclass
class Problem:
    """What is to be studied. A journal or a model file may begin it, and a command line adds."""

    features: dict[str, Any] = field(default_factory=dict)
    passing: Passing = field(default_factory=Passing)
    require: list[str] = field(default_factory=list)
    box: BoxOptions = BoxOptions()
    settings: dict[str, Any] = field(default_factory=dict)  # those of `Settings` that are given
    known: PathLike | tuple[()] = ()  # a table of runs
    folder: Path = field(default_factory=Path)
    notes: list[str] = field(default_factory=list)
    flag_doubts: list[str] = field(default_factory=list)  # notes that hold only for a command
    foreign: bool = False  # in a format that cannot say how a value reaches a command
    box_to_name: str | None = None  # that of a journal, for an error if the options lack one

    def add(self, name: str, values: Any) -> None:
        if name in self.features:
            raise KeyProblem(name, f"the feature {name!r} is listed twice")
        if isinstance(values, list | tuple) and len(values) <= MAX_CATEGORIES:
            _check_are_plain(name, values)
        self.features[name] = values

    def override(self, options: Mapping[str, Any]) -> None:
        """Take the settings, the black box and the known runs from among some named options."""

        def named_in(kind: type) -> dict[str, Any]:
            return {each.name: options[each.name] for each in fields(kind) if each.name in options}

        self.box = self.box.overridden_by(BoxOptions(**named_in(BoxOptions)))
        self.settings |= named_in(Settings)
        self.known = options.get("known", self.known)


def _check_are_plain(name: str, values: Sequence[Any]) -> None:
    """Refuse what only Python can give to a black box: objects, and values that are equal."""
    for value in with_stand_ins(values):
        if isinstance(value, StandIn) and is_value(value.target):
            raise KeyProblem(name, f"{name!r} lists the value {value.name} twice")
        if isinstance(value, StandIn):
            raise KeyProblem(
                name,
                f"a value of {name!r} must be text, true, false or a finite number, "
                f"not {value.name}",
            )


def add_features(problem: Problem, word: str) -> None:
    """Add the feature, or the Boolean features, that one word of `--features` describes."""
    name, equals, values = word.partition("=")
    if not equals:
        for boolean_name in _boolean_names(word):
            problem.add(boolean_name, BOOLEAN)
        return
    try:
        problem.add(name, _read_values(name, values, problem.notes))
    except UsageError as error:
        raise UsageError(f"in --features {word}: {error}") from None


def _boolean_names(word: str) -> Iterable[str]:
    """Return the names that a word lists, or x1, x2 and so on if it is a count."""
    if word.isdecimal():
        return Space(int(word[:_MOST_DIGITS_OF_A_COUNT])).names
    return filter(None, word.split(","))


def _read_values(name: str, text: str, notes: list[str]) -> Sequence[object]:
    """Return the range or the list that follows `name=`, and note what may have been mistyped."""
    if bounds := _WHOLE_RANGE.fullmatch(text):
        return range(int(bounds["low"]), int(bounds["high"]) + 1)
    if bounds := _REAL_RANGE.fullmatch(text):
        return _read_real(name, bounds, notes)
    items = text.removesuffix(_ORDERED).split(",")
    if len(items) == 1:
        notes.append(
            f"{name} has the one value {items[0]!r}; a range is written 1..5 or 0.1..0.5, and "
            "versions 1.9,1.10,2.0:ordered."
        )
    elif ranges := [item for item in items if _REAL_RANGE.fullmatch(item)]:
        notes.append(f"{name} has the value {ranges[0]!r}, as text: a list cannot hold a range.")
    all_whole = all(_WHOLE_NUMBER.fullmatch(item) for item in items)
    values = list(map(int, items)) if all_whole else items
    return Ordered(values) if text.endswith(_ORDERED) else values


def _read_real(name: str, bounds: re.Match[str], notes: list[str]) -> Real:
    """Return a range of real numbers. If it has no options, note how it was understood."""
    low, high = float(bounds["low"]), float(bounds["high"])
    if low >= high:
        raise UsageError(f"as numbers, {low} is not below {high}{_HOW_TO_LIST_VERSIONS}")
    options = bounds["options"].split(":")[1:]
    others = [option for option in options if option != "log"]
    tolerance = re.fullmatch(f"tolerance=({_NUMBER})", ":".join(others))
    if others and not tolerance:
        raise UsageError("only :log and :tolerance=NUMBER may follow a range")
    real = Real(low, high, "log" in options, float(tolerance[1]) if tolerance else None)
    if not options:
        note = f"{name} is any number from {low} to {high}, {real.say_tolerance()}"
        if all(_LIKE_A_VERSION.fullmatch(end) for end in bounds.group("low", "high")):
            note += _HOW_TO_LIST_VERSIONS
        if 0 < _RATIO_THAT_SUGGESTS_LOG * low <= high:
            note += "; add :log for each power of ten to count alike"
        notes.append(f"{note}.")
    return real


def add_flags(problem: Problem, flags: Sequence[str]) -> None:
    """Add a feature for each argument, and note those that were likely meant otherwise."""
    for flag in flags:
        _add(problem, [flag], [])
        if OPTION_WITH_VALUE.match(flag):
            _doubt(problem, f"{flag!r} is passed as one argument, space and all. For two", flag)
    for flag, after in itertools.pairwise(flags):
        if re.fullmatch(r"--?[\w-]+", flag) and not after.startswith(("-", "+")):
            pair = shlex.join([flag, after])
            _doubt(problem, f"{flag} and {after} are two features, each on or off. For one", pair)


def add_flag(problem: Problem, text: str) -> None:
    """Add one feature of any number of arguments, such as `-k 2` or `-fx or -fno-x`."""
    words = split_words(text)
    on = list(itertools.takewhile(lambda word: word != "or", words))
    off = words[len(on) + 1 :]
    if not on or ("or" in words and not off):
        raise UsageError(f"write a flag like '-k 2' or '-fx or -fno-x', not {text!r}")
    _add(problem, on, off)


def add_flag_file(problem: Problem, path: PathLike) -> None:
    """Add a feature for each line of a list file."""
    from samcal.formats.help_text import looks_like_help  # late, as its patterns take time

    lines = flag_lines(path)
    if looks_like_help(lines):
        raise UsageError(
            f"{path} looks like a program's help, and not a list with one flag on each line. To "
            'draft the flags from help, run: samcal init --from "PROGRAM --help"'
        )
    for line in lines:
        on, _, off = line.partition(" or ") if line.startswith("-") else (line, "", "")
        _add(problem, line_words(on.strip()), line_words(off.strip()) if off else [])


def _add(problem: Problem, on: list[str], off: list[str]) -> None:
    """Add a feature that passes the arguments `on` or `off`, and is named by the former."""
    if len(on) == 1 and not off and (both := _BOTH_FORMS.fullmatch(on[0])):
        prefix, negation, stem = both.groups()
        on, off = [prefix + stem], [prefix + negation + stem]
    name = " ".join(on)
    problem.add(name, BOOLEAN)
    if off or len(on) > 1:
        problem.passing.routes[name] = Route(
            arguments_by_value={True: tuple(on), False: tuple(off)}
        )


def _doubt(problem: Problem, start: str, meant: str) -> None:
    """Note how to write the flag that was probably `meant`, after the `start` of a sentence."""
    problem.flag_doubts.append(
        f"{start}, write --flag {shlex.quote(meant)}, or give it an arg in a model file."
    )
