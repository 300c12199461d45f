"""Read on/off features as they are written in `--flags`, `--flag` and a model file's `flags`."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Sequence

from samcal.boxes.command.passing import Route
from samcal.errors import UsageError
from samcal.formats.help_text import looks_like_help
from samcal.formats.problem import Problem
from samcal.sides.shell_words import OPTION_WITH_VALUE, flag_lines, line_words, split_words
from samcal.space.features.space import BOOLEAN
from samcal.textfiles import PathLike

_BOTH_FORMS = re.compile(r"(-[\w-]*)\[(no-?)\](\S+)")  # as in -f[no-]plt


def add_flags(problem: Problem, flags: Sequence[str]) -> None:
    """Add a feature for each argument, and note those that were likely meant otherwise."""
    for flag in flags:
        if _BOTH_FORMS.fullmatch(flag):
            _add(problem, [flag], [])
            continue
        problem.add(flag, BOOLEAN)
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
        on = [prefix + stem]
        off = [prefix + negation + stem]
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
