"""Two saved environments. A change is a variable, and its parts are the entries of a list.

`reading` reads the files.
"""

from __future__ import annotations

import functools
import json
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence

from samcal.secrets import MASK, Text
from samcal.sides.changes import Change, Choice, Edit, Inside, Mixture, Package, written
from samcal.sides.interface import (
    GivenOptions,
    Side,
    SideKind,
    SideOption,
    Wording,
)
from samcal.workspaces import Layout

_MOST_SPELT_OUT = 6  # variables in a line to paste; with more, `samcal try` is shorter
_KEPT_BY_THE_SHELL = ("_", "SHLVL", "OLDPWD")  # they differ from one command to the next


class EnvironmentSide(Side):
    """Lays a mixture of the variables over samcal's own environment."""

    def __init__(
        self, good: Mapping[str, str], bad: Mapping[str, str], notes: Sequence[str] = ()
    ) -> None:
        self._good = good
        self._bad = bad
        self._names = sorted({*good, *bad})
        variables = ((name, good.get(name), bad.get(name)) for name in self._names)
        self.changes = [
            Change(name, old, new, opener=functools.partial(_inside, name, old, new))
            for name, old, new in variables
            if old != new
        ]
        self.notes = notes

    def holding(self, mixture: Mixture) -> Layout:
        made = self.made(mixture)
        variables: dict[str, str | None] = dict(self._good)
        for change in self.changes:
            variables[change.name] = written(Choice(change, change.good, change.bad), made)
        return Layout(variables=variables)

    def fingerprint(self) -> bytes:
        return json.dumps([self._good, self._bad], sort_keys=True).encode()

    def chooses_program(self, program: str) -> bool:
        return os.sep not in program and ("PATH" in self._good or "PATH" in self._bad)

    def texts(self) -> Iterator[Text]:
        for name in self._names:
            if self._good.get(name) == self._bad.get(name):
                yield Text(name, self._good[name], is_variable=True)
                continue
            for end, variables in (("good", self._good), ("bad", self._bad)):
                if name in variables:
                    yield Text(name, variables[name], is_variable=True, end=end)

    def shell_prefix(self, mixture: Mixture) -> list[str] | None:
        # A pasted line must also set whatever has another value in the user's shell.
        to_set = {
            name: value
            for name, value in self.holding(mixture).variables.items()
            if name in mixture.applied
            or (name not in _KEPT_BY_THE_SHELL and os.environ.get(name) != value)
        }
        if len(to_set) > _MOST_SPELT_OUT:
            return None
        unset = [word for name, value in to_set.items() if value is None for word in ("-u", name)]
        assignments = [f"{name}={value}" for name, value in to_set.items() if value is not None]
        return ["env", *unset, *assignments] if to_set else []


def _inside(name: str, good: str | None, bad: str | None) -> Inside:
    from samcal.sides.entries import Values

    package = Package(name, good, bad, is_plain_value=True) if good and bad else None
    return Values(good, bad, name, in_file=False).inside()._replace(package=package)


class _EnvironmentWording(Wording):
    def statement(self, change: Change) -> str:
        setting = self.instruction(change, to_bad=True)
        if change.edit is Edit.ADDED:
            return f"{setting}  (was unset)"
        if change.edit is Edit.CHANGED and change.has_values:
            return f"{setting}  (was {_spelt(change.good) if change.good else 'empty'})"
        return setting

    def instruction(self, change: Change, to_bad: bool) -> str:
        value = change.bad if to_bad else change.good
        if value is None:
            return f"unset {change.name}"
        if not change.has_values or value == MASK:
            return f"{change.name} = its {'bad' if to_bad else 'good'} value"
        return f"{change.name}={shlex.quote(value)}"


def _spelt(value: str) -> str:
    """Return a value as a shell would take it, so that a space at its end can be seen."""
    return value if value == MASK else shlex.quote(value)


def _open(given: GivenOptions) -> Side | None:
    if "--good-env" not in given:
        return None
    from samcal.sides.environments.reading import read_environments

    return EnvironmentSide(
        *read_environments(given["--good-env"], given["--bad-env"], given.get("--env-format"))
    )


KIND = SideKind(
    key="env",
    options=(
        SideOption(
            "--good-env", "FILE", "An environment that works, as from `env`.", needs="--bad-env"
        ),
        SideOption("--bad-env", "FILE", "An environment that does not.", needs="--good-env"),
        SideOption(
            "--env-format",
            "NAME",
            "What wrote them: env, export, set, dotenv, docker or systemd.  [default: guessed]",
            needs="--good-env",
        ),
    ),
    open=_open,
    change_option=SideOption("--variable", "NAME", "Take it from --bad-env."),
    wording=_EnvironmentWording(),
)
