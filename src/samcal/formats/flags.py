"""On/off features as they are written in `--flags`, `--flag` and a model file's `flags`."""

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

_BOTH_FORMS = re.compile(r"(-[\w-]*)\[(no-?)\](\S+)")


def add_flags(model: Problem, flags: Sequence[str]) -> None:
    """Each is one argument. `-f[no-]x` also has an off form."""
    for flag in flags:
        if _BOTH_FORMS.fullmatch(flag):
            _add(model, [flag], [])
            continue
        model.add(flag, BOOLEAN)
        if OPTION_WITH_VALUE.match(flag):
            _doubt(model, f"{flag!r} is passed as one argument, space and all. For two", flag)
    for flag, after in itertools.pairwise(flags):
        if re.fullmatch(r"--?[\w-]+", flag) and not after.startswith(("-", "+")):
            pair = shlex.join([flag, after])
            _doubt(model, f"{flag} and {after} are two features, each on or off. For one", pair)


def add_flag(model: Problem, text: str) -> None:
    """One feature of any number of arguments: `-k 2`, or `-fx or -fno-x`."""
    words = split_words(text)
    at = words.index("or") if "or" in words else len(words)
    if not words[:at] or at == len(words) - 1:
        raise UsageError(f"write a flag like '-k 2' or '-fx or -fno-x', not {text!r}")
    _add(model, words[:at], words[at + 1 :])


def add_flag_file(model: Problem, path: PathLike) -> None:
    """Add a feature for each line of a list file."""
    lines = flag_lines(path)
    if looks_like_help(lines):
        raise UsageError(
            f"{path} looks like a program's help, and not a list with one flag on each line. To "
            'draft the flags from help, run: samcal init --from "PROGRAM --help"'
        )
    for line in lines:
        on, _, off = line.partition(" or ") if line.startswith("-") else (line, "", "")
        _add(model, line_words(on.strip()), line_words(off.strip()) if off else [])


def _add(model: Problem, on: list[str], off: list[str]) -> None:
    if len(on) == 1 and not off and (both := _BOTH_FORMS.fullmatch(on[0])):
        on, off = [both[1] + both[3]], ["".join(both.groups())]
    name = " ".join(on)
    model.add(name, BOOLEAN)
    if off or len(on) > 1:
        model.passing.routes[name] = Route(arguments_by_value={True: tuple(on), False: tuple(off)})


def _doubt(model: Problem, start: str, meant: str) -> None:
    model.flag_doubts.append(
        f"{start}, write --flag {shlex.quote(meant)}, or give it an arg in a model file."
    )
