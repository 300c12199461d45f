"""Read two saved environments, whichever program or person wrote them.

One line means different things in different formats: `M="a"` has quotes in its value if `env`
printed it, and none in a .env file. Each file is first guessed alone. Two files that are compared
were nearly always written in the same way, so the weaker guess then gives way to the stronger. They
keep different formats only if one file proves what wrote it, and even then a line that both have
must mean the same in both: otherwise its variable would be blamed for nothing.

Values may be secrets, so an error or a note names a line or a variable, and never shows a value.
"""

from __future__ import annotations

import contextlib
import enum
import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.sides.environments import by_hand, listing, shells
from samcal.space.wording import printable
from samcal.textfiles import LineProblem, PathLike, decode, read_bytes, unicode_encoding


class _Format(NamedTuple):
    read: Callable[[str], dict[str, str]]
    description: str = ""
    rivals: tuple[str, ...] = ()  # the formats that a file guessed to be in this could well be in


_AS_IT_STANDS = "where every quote and space is part of the value"
FORMATS = {
    "env": _Format(listing.read_listing, f"what env prints, {_AS_IT_STANDS}", ("dotenv",)),
    "export": _Format(shells.read_exports),
    "set": _Format(
        shells.read_set, "a shell's variables, where quotes are no part of a value", ("env",)
    ),
    "dotenv": _Format(
        by_hand.read_dotenv,
        "a .env file, where quotes and comments are no part of a value",
        ("docker",),
    ),
    "docker": _Format(
        by_hand.read_docker, f"Docker's --env-file, {_AS_IT_STANDS}", ("dotenv", "env")
    ),
    "systemd": _Format(
        by_hand.read_systemd,
        "systemd's EnvironmentFile, where a line that starts with ; is a comment",
        ("env",),
    ),
}

_ZERO_ENDED = re.compile(rb"(?:[^=\0]+=[^\0]*\0)+(?:[^=\0]+=[^\0]*|\s*)")
_LEADING_COMMENTS = r"\A(?>(?:\s|#[^\n]*)*)"
_DECLARATION = rf"{_LEADING_COMMENTS}(?:declare|typeset|export) -"
_SET_BY_THE_SYSTEM = r"^(?:_=[/.]|SHLVL=\d|PWD=/|SystemRoot=\w:|BASH_FUNC_\S+=\(\) \{)"
_USUAL_VARIABLE = re.compile(r"^(PATH|HOME|HOSTNAME)=[^\"'$\n]+$", re.MULTILINE)
_QUOTED_AS_BY_A_SHELL = r"""^\w+=(?:\$'|'.*(?:'\\''|'"'"'))"""
# zsh quotes only what needs it, never with double quotes, and its `export` leaves out `_`.
_NOT_BY_ZSH = r"""^(?:\w+=(?:"|'[\w/.:-]+'$)|_=)"""
# Only in capitals: any other word alone on a line is more likely the rest of a value.
_BARE_NAME = r"^[A-Z_][A-Z0-9_]*$"
_BY_HAND = r"^(?:#|export\s|[\w.]+(?:\s+=|=[\"']))"
_MOST_NAMED = 3  # variables in a note


class _Evidence(enum.IntEnum):
    """How strongly a file's content points to a format, weakest first."""

    NONE = enum.auto()
    USUAL_VARIABLES = enum.auto()  # PATH and HOME, which people seldom both write
    WRITTEN_BY_HAND = enum.auto()  # quotes or comments
    SPECIAL_SYNTAX = enum.auto()  # which only one format has
    CERTAIN = enum.auto()  # the file proves what wrote it, or the user has said


class Environments(NamedTuple):
    """The variables of both sides, and notes on what had to be assumed to read them."""

    good: dict[str, str]
    bad: dict[str, str]
    notes: list[str]


def read_environments(good: PathLike, bad: PathLike, format: str | None = None) -> Environments:
    """Read both files in `format`, which is one of `FORMATS`, or else in the likeliest format.

    No `$NAME` is expanded, and bytes that are not text reach a program intact.
    """
    if format is not None and format not in FORMATS:
        raise UsageError(f"an environment's format is one of {', '.join(FORMATS)}, not {format!r}")
    files = _File(good, format), _File(bad, format)
    stronger, weaker = sorted(files, key=lambda file: file.evidence, reverse=True)
    shared = []
    if stronger.evidence is _Evidence.NONE and stronger.variables == weaker.variables:
        shared = ["env"]  # The fault can only be what a .env file drops, such as a last space.
    elif format is None and _disagree_on_a_shared_line(*files):
        shared = [stronger.format, weaker.format]
    elif stronger.evidence is not _Evidence.CERTAIN:
        shared = [stronger.format]
    for name in shared:
        with contextlib.suppress(FileError):
            for file, variables in [(file, file.read_as(name)) for file in files]:
                if file.format != name:
                    file.format, file.evidence, file.variables = name, _Evidence.NONE, variables
            break
    return Environments(files[0].variables, files[1].variables, list(_notes(files)))


class _File:
    """A saved environment, read in the likeliest format that fits it. It may be a pipe."""

    def __init__(self, path: PathLike, chosen: str | None) -> None:
        self.path = str(path)
        data = read_bytes(path)
        self._is_zero_ended = bool(_ZERO_ENDED.fullmatch(data))  # as `env -0` writes
        self.text = os.fsdecode(data) if self._is_zero_ended else _text_of(data)
        errors = []
        for format, evidence in self._candidates(chosen):
            try:
                self.variables, self.format, self.evidence = self.read_as(format), format, evidence
                return
            except FileError as error:
                errors.append(error)
        raise errors[0]

    def read_as(self, format: str) -> dict[str, str]:
        """Return the variables, or raise a `FileError` if the file is not in this format."""
        if self._is_zero_ended:
            return listing.read_zero_ended(self.text)
        try:
            variables = FORMATS[format].read(self.text)
        except LineProblem as problem:
            raise problem.of(self.path) from None
        if any("\0" in name + value for name, value in variables.items()):
            raise FileError(f"{self.path} holds a zero byte, which no variable can")
        return variables

    def _has(self, pattern: str) -> bool:
        return re.search(pattern, self.text, re.MULTILINE) is not None

    def _candidates(self, chosen: str | None) -> Iterator[tuple[str, _Evidence]]:
        """Yield the formats that the file may be in, likeliest first, and the evidence for each."""
        usual_names = set(_USUAL_VARIABLE.findall(self.text))
        if self._is_zero_ended or self._has(_DECLARATION):  # No choice overrides these.
            yield "env" if self._is_zero_ended else "export", _Evidence.CERTAIN
        elif chosen:
            yield chosen, _Evidence.CERTAIN
        elif self._has(rf"{_LEADING_COMMENTS}export\s"):
            yield from (("export", _Evidence.CERTAIN), ("dotenv", _Evidence.WRITTEN_BY_HAND))
        elif shells.is_whole_set(self.text):
            yield from (("set", _Evidence.CERTAIN), ("env", _Evidence.NONE))
        elif self._has(_SET_BY_THE_SYSTEM) or usual_names == {"PATH", "HOME", "HOSTNAME"}:
            if self._has(r"^\w+=\$?'") and not self._has(_NOT_BY_ZSH):
                yield "set", _Evidence.SPECIAL_SYNTAX
            yield "env", _Evidence.CERTAIN
        else:
            yield from self._candidates_without_proof(
                "PATH" in usual_names and len(usual_names) > 1
            )

    def _candidates_without_proof(self, is_usual: bool) -> Iterator[tuple[str, _Evidence]]:
        is_by_hand = os.path.basename(self.path).startswith(".env") or self._has(_BY_HAND)
        if self._has(_QUOTED_AS_BY_A_SHELL):
            yield "set", _Evidence.SPECIAL_SYNTAX
        if self._has(r"^[ \t]*;"):
            yield "systemd", _Evidence.SPECIAL_SYNTAX
        if self._has("^#") or not is_usual:
            yield "dotenv", _Evidence.WRITTEN_BY_HAND if is_by_hand else _Evidence.NONE
        if self._has(_BARE_NAME):
            yield "docker", _Evidence.SPECIAL_SYNTAX
        # A mistake in a file written by hand must not pass for a value of many lines.
        if is_usual or not is_by_hand:
            yield "env", _Evidence.USUAL_VARIABLES if is_usual else _Evidence.NONE


def _text_of(data: bytes) -> str:
    """Decode a file, keeping any byte that is not UTF-8."""
    if not unicode_encoding(data).startswith("utf-8") and (text := decode(data)):
        return text
    text = data.decode("utf-8-sig", "surrogateescape").rstrip("\x1a")
    # A carriage return that ends only some lines may be the very fault that is looked for.
    return text if re.search(r"(?<!\r)\n", text) else re.sub(r"\r+\n?", "\n", text)


def _disagree_on_a_shared_line(good: _File, bad: _File) -> bool:
    """Return whether a line that both files have gives its variable two different values."""
    shared_lines = set(good.text.split("\n")) & set(bad.text.split("\n"))
    names = {line.removeprefix("export ").partition("=")[0].strip() for line in shared_lines}
    # Only the first line of a longer value is known to be shared.
    return good.format != bad.format and any(
        good.variables[name].partition("\n")[0] != bad.variables[name].partition("\n")[0]
        for name in names & good.variables.keys() & bad.variables.keys()
    )


def _notes(files: tuple[_File, _File]) -> Iterator[str]:
    """Yield what the user should know of how these files were read."""
    for name, format in FORMATS.items():
        guessed = [f for f in files if f.format == name and f.evidence is not _Evidence.CERTAIN]
        for rival in format.rivals:
            if differing := _some_of(n for file in guessed for n in _read_otherwise(file, rival)):
                yield (
                    f"The format of {' and '.join(file.path for file in guessed)} was assumed to "
                    f"be {name}: {format.description}. With --env-format {rival}, {differing} "
                    "would be read otherwise."
                )
                break
    texts = [file.text for file in files if file.format == "docker"]
    if bare_names := _some_of(name for text in texts for name in by_hand.passed_through(text)):
        yield (
            "A name without a value has the value that it has here, if any, as Docker would give "
            f"it: {bare_names}."
        )
    if any(file.format == "set" and shells.is_whole_set(file.text) for file in files):
        yield (
            "A shell's set also lists variables that are not exported. All but the shell's own "
            "are passed to the program here; env -0 saves just those that a program gets."
        )


def _read_otherwise(file: _File, rival: str) -> list[str]:
    """Return the variables to which the rival format, if it fits, gives another value."""
    try:
        others = file.read_as(rival)
    except FileError:
        return []
    return [name for name, value in file.variables.items() if others.get(name) != value]


def _some_of(names: Iterable[str]) -> str:
    """List the first few different names."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _MOST_NAMED:,} more" if distinct[_MOST_NAMED:] else ""
    return printable(", ".join(distinct[:_MOST_NAMED])) + more
