"""Tell the format of two saved environments from their content.

Each file is first guessed alone, and the guess has a `FormatEvidence`. Two files that are
compared were nearly always written in the same way, so the weaker guess then gives way to the
stronger. They keep different formats only if one file proves what wrote it, and even then a line
that both have must mean the same in both: otherwise its variable would be blamed for nothing.
"""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from samcal.sides.environments.by_hand import passed_through
from samcal.sides.environments.saved import Format, SavedEnvironment
from samcal.sides.environments.shells import is_whole_set
from samcal.space.wording import printable

_LEADING_COMMENTS = r"(?>(?:\s|#[^\n]*)*)"
_STARTS_WITH_DECLARATION = re.compile(rf"{_LEADING_COMMENTS}(?:declare|typeset|export) -")
_STARTS_WITH_EXPORT = re.compile(rf"{_LEADING_COMMENTS}export\s")
_SET_BY_THE_SYSTEM = re.compile(
    r"^(?:_=[/.]|SHLVL=\d|PWD=/|SystemRoot=\w:|BASH_FUNC_\S+=\(\) \{)", re.MULTILINE
)
_USUAL_VARIABLE = re.compile(r"^(PATH|HOME|HOSTNAME)=[^\"'$\n]+$", re.MULTILINE)
_QUOTED_AS_BY_A_SHELL = re.compile(r"""^\w+=(?:\$'|'.*(?:'\\''|'"'"'))""", re.MULTILINE)
_SINGLE_QUOTED = re.compile(r"^\w+=\$?'", re.MULTILINE)
# zsh quotes only what needs it, never with double quotes, and its `export` leaves out `_`.
_NOT_BY_ZSH = re.compile(r"""^(?:\w+=(?:"|'[\w/.:-]+'$)|_=)""", re.MULTILINE)
_COMMENT = re.compile(r"^#", re.MULTILINE)
_SEMICOLON_COMMENT = re.compile(r"^[ \t]*;", re.MULTILINE)
# Only in capitals: any other word alone on a line is more likely the rest of a value.
_BARE_NAME = re.compile(r"^[A-Z_][A-Z0-9_]*$", re.MULTILINE)
_SURELY_BY_HAND = re.compile(r"^(?:#|export\s|[\w.]+(?:\s+=|=[\"']))", re.MULTILINE)

_DESCRIPTIONS = {
    Format.ENV: "what env prints, where every quote and space is part of the value",
    Format.EXPORT: "what export -p prints",
    Format.SET: "a shell's variables, where quotes are no part of a value",
    Format.DOTENV: "a .env file, where quotes and comments are no part of a value",
    Format.DOCKER: "Docker's --env-file, where every quote and space is part of the value",
    Format.SYSTEMD: "systemd's EnvironmentFile, where a line that starts with ; is a comment",
}
# The formats that a file which was guessed to be in each could well be in.
_RIVALS = {
    Format.ENV: (Format.DOTENV,),
    Format.EXPORT: (),
    Format.SET: (Format.ENV,),
    Format.DOTENV: (Format.DOCKER,),
    Format.DOCKER: (Format.DOTENV, Format.ENV),
    Format.SYSTEMD: (Format.ENV,),
}
_MOST_NAMED = 3  # variables in a note


class FormatEvidence(enum.IntEnum):
    """How strongly a file's content points to a format, weakest first."""

    NONE = enum.auto()
    USUAL_VARIABLES = enum.auto()  # PATH and HOME, which people seldom both write
    WRITTEN_BY_HAND = enum.auto()  # quotes, comments or blank lines
    SPECIAL_SYNTAX = enum.auto()  # which only one format has
    CERTAIN = enum.auto()  # the file proves what wrote it, or the user has said


@dataclass(frozen=True)
class Reading:
    """The variables that a file has in one format."""

    file: SavedEnvironment
    format: Format
    evidence: FormatEvidence
    variables: dict[str, str]

    @classmethod
    def as_chosen(cls, file: SavedEnvironment, format: Format) -> Reading:
        """Read a file in the user's format, unless it is one that no other can be mistaken for."""
        if file.is_zero_ended:
            format = Format.ENV
        elif _STARTS_WITH_DECLARATION.match(file.text):
            format = Format.EXPORT
        return cls(file, format, FormatEvidence.CERTAIN, file.read_as(format))

    def in_format(self, format: Format) -> Reading | None:
        """Return the same file as read in another format, or None if it cannot be."""
        if format is self.format:
            return self
        variables = self.file.try_as(format)
        if variables is None:
            return None
        return replace(self, format=format, evidence=FormatEvidence.NONE, variables=variables)


def guess_alone(file: SavedEnvironment) -> Reading:
    """Read a file in the likeliest format that fits it. If none fits, raise the first error."""
    candidates = _candidates(file)
    for format, evidence in candidates:
        variables = file.try_as(format)
        if variables is not None:
            return Reading(file, format, evidence, variables)
    format, evidence = candidates[0]
    return Reading(file, format, evidence, file.read_as(format))


def guess_together(good_file: SavedEnvironment, bad_file: SavedEnvironment) -> list[Reading]:
    """Return the readings of the good and the bad file, in one format unless they show two."""
    alone = [guess_alone(good_file), guess_alone(bad_file)]
    has_no_evidence = all(reading.evidence is FormatEvidence.NONE for reading in alone)
    if has_no_evidence and alone[0].variables == alone[1].variables:
        # The fault can then only be what a .env file would drop, such as a space at the end.
        alone = [reading.in_format(Format.ENV) or reading for reading in alone]
    stronger, weaker = sorted(alone, key=lambda reading: reading.evidence, reverse=True)
    if _disagree_on_a_shared_line(*alone):
        shared_formats = [stronger.format, weaker.format]
    elif stronger.evidence is not FormatEvidence.CERTAIN:
        shared_formats = [stronger.format]
    else:
        shared_formats = []
    for format in shared_formats:
        good, bad = (reading.in_format(format) for reading in alone)
        if good and bad:
            return [good, bad]
    return alone


def notes_on(readings: Sequence[Reading]) -> list[str]:
    """Return what the user should know of how these files were read."""
    notes = []
    for format in dict.fromkeys(reading.format for reading in readings):
        in_format = [reading for reading in readings if reading.format is format]
        if doubt := _note_on_doubt(format, in_format):
            notes.append(doubt)
    bare_names = [
        name
        for reading in readings
        if reading.format is Format.DOCKER
        for name in passed_through(reading.file.text)
    ]
    if bare_names:
        notes.append(
            "A name without a value has the value that it has here, if any, as Docker would give "
            f"it: {_some_of(bare_names)}."
        )
    if any(is_whole_set(reading.file.text) for reading in readings if reading.format is Format.SET):
        notes.append(
            "A shell's set also lists variables that are not exported. All but the shell's own "
            "are passed to the program here; env -0 saves just those that a program gets."
        )
    return notes


def _candidates(file: SavedEnvironment) -> list[tuple[Format, FormatEvidence]]:
    """Return the formats that a file may be in, likeliest first, and the evidence for each."""
    text = file.text
    if file.is_zero_ended:
        return [(Format.ENV, FormatEvidence.CERTAIN)]
    if _STARTS_WITH_DECLARATION.match(text):
        return [(Format.EXPORT, FormatEvidence.CERTAIN)]
    if _STARTS_WITH_EXPORT.match(text):
        return [
            (Format.EXPORT, FormatEvidence.CERTAIN),
            (Format.DOTENV, FormatEvidence.WRITTEN_BY_HAND),
        ]
    if is_whole_set(text):
        return [(Format.SET, FormatEvidence.CERTAIN), (Format.ENV, FormatEvidence.NONE)]
    usual_names = set(_USUAL_VARIABLE.findall(text))
    if _SET_BY_THE_SYSTEM.search(text) or usual_names == {"PATH", "HOME", "HOSTNAME"}:
        if _SINGLE_QUOTED.search(text) and not _NOT_BY_ZSH.search(text):
            return [
                (Format.SET, FormatEvidence.SPECIAL_SYNTAX),
                (Format.ENV, FormatEvidence.CERTAIN),
            ]
        return [(Format.ENV, FormatEvidence.CERTAIN)]
    return _candidates_without_proof(file, "PATH" in usual_names and len(usual_names) > 1)


def _candidates_without_proof(
    file: SavedEnvironment, has_usual_variables: bool
) -> list[tuple[Format, FormatEvidence]]:
    """Return the candidates for a file that a person or a program could have written."""
    text = file.text
    is_by_hand = Path(file.path).name.startswith(".env") or bool(_SURELY_BY_HAND.search(text))
    candidates = []
    if _QUOTED_AS_BY_A_SHELL.search(text):
        candidates.append((Format.SET, FormatEvidence.SPECIAL_SYNTAX))
    if _SEMICOLON_COMMENT.search(text):
        candidates.append((Format.SYSTEMD, FormatEvidence.SPECIAL_SYNTAX))
    if _COMMENT.search(text) or (is_by_hand and not has_usual_variables):
        candidates.append((Format.DOTENV, FormatEvidence.WRITTEN_BY_HAND))
    elif not has_usual_variables:
        candidates.append((Format.DOTENV, FormatEvidence.NONE))
    if _BARE_NAME.search(text):
        candidates.append((Format.DOCKER, FormatEvidence.SPECIAL_SYNTAX))
    if has_usual_variables:
        candidates.append((Format.ENV, FormatEvidence.USUAL_VARIABLES))
    elif not is_by_hand:
        # Only here: a mistake in a file written by hand must not pass for a value of many lines.
        candidates.append((Format.ENV, FormatEvidence.NONE))
    return candidates


def _disagree_on_a_shared_line(good: Reading, bad: Reading) -> bool:
    """Return whether a line that both files have gives its variable two different values."""
    if good.format is bad.format:
        return False
    shared_lines = set(good.file.text.split("\n")) & set(bad.file.text.split("\n"))
    for line in shared_lines:
        name = line.removeprefix("export ").partition("=")[0].strip()
        if name in good.variables and name in bad.variables:
            # Only the first line of a longer value is known to be shared.
            good_start = good.variables[name].partition("\n")[0]
            bad_start = bad.variables[name].partition("\n")[0]
            if good_start != bad_start:
                return True
    return False


def _note_on_doubt(format: Format, readings: Sequence[Reading]) -> str | None:
    """Say which format was assumed, if another that fits would give a variable another value."""
    guessed = [reading for reading in readings if reading.evidence is not FormatEvidence.CERTAIN]
    for rival in _RIVALS[format]:
        names = [name for reading in guessed for name in _read_otherwise(reading, rival)]
        if names:
            paths = " and ".join(str(reading.file.path) for reading in guessed)
            return (
                f"The format of {paths} was assumed to be {format.value}: {_DESCRIPTIONS[format]}. "
                f"With --env-format {rival.value}, {_some_of(names)} would be read otherwise."
            )
    return None


def _read_otherwise(reading: Reading, rival: Format) -> list[str]:
    """Return the variables to which the rival format, if it fits, gives another value."""
    others = reading.file.try_as(rival)
    if others is None:
        return []
    return [name for name, value in reading.variables.items() if others.get(name) != value]


def _some_of(names: Sequence[str]) -> str:
    """List the first few different names."""
    distinct = list(dict.fromkeys(names))
    listed = printable(", ".join(distinct[:_MOST_NAMED]))
    if len(distinct) > _MOST_NAMED:
        return f"{listed} and {len(distinct) - _MOST_NAMED:,} more"
    return listed
