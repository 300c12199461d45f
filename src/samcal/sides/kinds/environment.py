"""Two saved environments. A change is a variable, and its parts are the entries of a list."""

from __future__ import annotations

import json
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from samcal.search.why.parts import PartPath, Parts
from samcal.sides.interface import (
    Change,
    Edit,
    GivenOptions,
    Holding,
    Mixture,
    Package,
    Side,
    SideKind,
    SideOption,
    Text,
    Wording,
    both_or_neither,
    identifiers,
)

if TYPE_CHECKING:
    from samcal.sides.environments.entries import EntryChanges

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
        self.changes = [
            Change(name, good.get(name), bad.get(name))
            for name in self._names
            if good.get(name) != bad.get(name)
        ]
        self.notes = notes

    def holding(self, mixture: Mixture) -> Holding:
        return Holding(variables=self._variables(mixture))

    def fingerprint(self) -> bytes:
        return json.dumps([self._good, self._bad], sort_keys=True).encode()

    def parts(self, path: PartPath) -> Parts:
        entries = self._entries(path[0]) if len(path) == 1 else None
        return entries.parts() if entries else Parts()

    def part_edit(self, path: PartPath) -> Change | None:
        entries = self._entries(path[0])
        return entries.part_edit(path[1]) if entries else None

    def words(self, change: str) -> frozenset[str]:
        return identifiers(self._good.get(change), self._bad.get(change))

    def package(self, path: PartPath) -> Package | None:
        from samcal.sides.secrets import looks_secret

        name = path[0]
        good, bad = self._good.get(name), self._bad.get(name)
        if len(path) > 1 or good is None or bad is None:
            return None
        # The versions of a package go into the journal.
        is_secret = looks_secret(name, good) or looks_secret(name, bad)
        return None if is_secret else Package(name, good, bad, is_plain_value=True)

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
        from samcal.sides.secrets import looks_secret

        to_set = {
            name: value
            for name, value in self._variables(mixture).items()
            if name in mixture.applied or _differs_here(name, value)
        }
        if not to_set:
            return []
        has_secret = any(looks_secret(name, value or "") for name, value in to_set.items())
        if has_secret or len(to_set) > _MOST_SPELT_OUT:
            return None
        unset = [word for name, value in to_set.items() if value is None for word in ("-u", name)]
        assignments = [f"{name}={value}" for name, value in to_set.items() if value is not None]
        return ["env", *unset, *assignments]

    def _variables(self, mixture: Mixture) -> dict[str, str | None]:
        variables = {name: self._good.get(name) for name in self._names}
        variables.update({name: self._bad.get(name) for name in mixture.applied})
        for name in {path[0] for path in mixture.left_out}:
            if entries := self._entries(name):
                variables[name] = entries.value_without(mixture.left_out_of(name))
        variables.update({path[0]: version for path, version in mixture.versions.items()})
        return variables

    def _entries(self, name: str) -> EntryChanges | None:
        from samcal.sides.environments.entries import split_entries

        return split_entries(name, self._good.get(name), self._bad.get(name))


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
        if not change.has_values:
            return f"{change.name} = its {value}"
        return f"{change.name}={_spelt(value)}"


def _spelt(value: str) -> str:
    """Return a value as a shell would take it, so that a space at its end can be seen."""
    from samcal.sides.secrets import MASK

    return value if value == MASK else shlex.quote(value)


def _differs_here(name: str, value: str | None) -> bool:
    """Return whether a pasted line must set a variable, as the user's shell has another value."""
    return name not in _KEPT_BY_THE_SHELL and os.environ.get(name) != value


def _open(given: GivenOptions) -> Side | None:
    paths = both_or_neither(given, "--good-env", "--bad-env")
    if paths is None:
        return None
    from samcal.sides.environments import read_environments

    return EnvironmentSide(*read_environments(*paths, given.get("--env-format")))


KIND = SideKind(
    key="env",
    options=(
        SideOption("--good-env", "FILE", "An environment that works, as from `env`."),
        SideOption("--bad-env", "FILE", "An environment that does not."),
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
