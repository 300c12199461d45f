"""Two argument lists. A change is an argument that is added, removed, replaced or moved.

This kind is not in the registry. `--good` and `--bad` also give values to declared features, and
they serve functions and services too, so `cli.two_sides` reads them. A journal holds both lists
whole, as it does the command.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from samcal.search.why.parts import PartPath, Parts
from samcal.sides.arguments import ArgumentChange, Placed, Unit
from samcal.sides.environments.entries import EntryChanges, split_entries
from samcal.sides.interface import (
    Change,
    Edit,
    Holding,
    Mixture,
    Package,
    Side,
    Wording,
    identifiers,
    last_step_made,
    unique_name,
)

KEY = "arguments"

_NAME_AND_VALUE = re.compile(r"(?P<name>[\w.-]+=)(?P<value>.*)", re.DOTALL)
_REQUIREMENT = re.compile(
    r"(?P<start>(?P<name>@?\w[\w./-]*)(?:\[[\w,-]*\])?(?P<sign>==|@|=))(?P<version>v?\d.*)"
)
# Places are whole numbers. An argument that has just passed another stands this close to it, so
# two that come from opposite directions keep their order.
_JUST_PAST = 0.25


class _ListArgument(NamedTuple):
    """An argument whose value is a list, as in `--features=a,b` or `--features a,b`."""

    option: str
    is_one_word: bool
    entries: EntryChanges

    def words_without(self, left_out: set[str]) -> Unit:
        value = self.entries.value_without(left_out)
        if value is None:
            return ()
        return (self.option + value,) if self.is_one_word else (self.option, value)


class ArgumentSide(Side):
    """Puts the arguments of a mixture into `{flags}`, in the order that both lists have.

    The parts of a list are its entries. Those of a move are steps, each of which passes one other
    argument, so the first step that fails names the two whose order matters.
    """

    def __init__(self, shared: Sequence[Placed], changes: Mapping[str, ArgumentChange]) -> None:
        self._shared = shared
        self._changes_by_name = changes
        self.changes = [change.shown(name) for name, change in changes.items()]

    def holding(self, mixture: Mixture) -> Holding:
        return Holding(flags=self.arguments(mixture))

    def arguments(self, mixture: Mixture) -> list[str]:
        """Return the argument list that is a mixture."""
        partly_made = {path[0] for path in (*mixture.left_out, *mixture.versions)}
        chosen: list[tuple[float, Unit] | None] = list(self._shared)
        for name, change in self._changes_by_name.items():
            if name in partly_made:
                chosen.append(self._partly_made(name, mixture))
            else:
                chosen.append(change.bad if name in mixture.applied else change.good)
        return [word for _, words in sorted(filter(None, chosen)) for word in words]

    def fingerprint(self) -> bytes:
        return json.dumps([self._shared, self._changes_by_name]).encode()

    def parts(self, path: PartPath) -> Parts:
        change = self._changes_by_name[path[0]]
        if len(path) > 1:
            return Parts()
        if change.is_a_move:
            steps = self._steps_of_move(change)
            return Parts(tuple(steps), (frozenset(),) * len(steps), ordered=True)
        argument = _as_list(change)
        return argument.entries.parts() if argument else Parts()

    def part_edit(self, path: PartPath) -> Change | None:
        change = self._changes_by_name[path[0]]
        argument = None if change.is_a_move else _as_list(change)
        return argument.entries.part_edit(path[1]) if argument else None

    def words(self, change: str) -> frozenset[str]:
        shown = self._changes_by_name[change].shown(change)
        return identifiers(shown.good, shown.bad)

    def package(self, path: PartPath) -> Package | None:
        good, bad = map(_as_requirement, self._changes_by_name[path[0]])
        if len(path) > 1 or not good or not bad or good["start"] != bad["start"]:
            return None
        is_plain_value = bad["sign"] == "="
        return Package(bad["name"], good["version"], bad["version"], is_plain_value=is_plain_value)

    def shell_prefix(self, mixture: Mixture) -> list[str]:
        return []

    def _partly_made(self, name: str, mixture: Mixture) -> tuple[float, Unit] | None:
        """Return the place and the words of an applied change that has parts left out."""
        change = self._changes_by_name[name]
        placed = change.bad or change.good
        assert placed is not None
        place, words = placed
        if requirement := (name,) in mixture.versions and _as_requirement(placed):
            return place, (requirement["start"] + mixture.versions[name,],)
        if change.is_a_move:
            steps = self._steps_of_move(change)
            step = last_step_made(list(steps), mixture.left_out_of(name))
            return change.good if step is None else (steps[step], words)
        argument = _as_list(change)
        assert argument is not None
        return place, argument.words_without(mixture.left_out_of(name))

    def _steps_of_move(self, move: ArgumentChange) -> dict[str, float]:
        """Return, by the name of each step in turn, the place at which it leaves the argument."""
        assert move.good is not None
        assert move.bad is not None
        (start, words), (end, _) = move.good, move.bad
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

    def part(self, change: Change, names: Sequence[str], is_step: bool) -> str:
        is_a_move = change.good == change.bad
        return names[-1] if is_a_move else super().part(change, names, is_step)


def _as_requirement(placed: Placed | None) -> re.Match[str] | None:
    """Read an argument such as `numpy==2.0` or `react@18.2.0`."""
    if placed is None or len(placed[1]) != 1:
        return None
    return _REQUIREMENT.fullmatch(placed[1][0])


def _as_list(change: ArgumentChange) -> _ListArgument | None:
    """Return the changes to an argument's entries, if it is one option with a list as its value."""
    forms = set()
    values: list[str | None] = []
    for placed in change:
        if placed is None:
            values.append(None)
        elif len(placed[1]) > 1:
            option, value = placed[1]
            forms.add((option, False))
            values.append(value)
        elif setting := _NAME_AND_VALUE.fullmatch(placed[1][0]):
            forms.add((setting["name"], True))
            values.append(setting["value"])
        else:
            return None
    if len(forms) != 1:
        return None
    option, is_one_word = forms.pop()
    entries = split_entries(option, values[0], values[1])
    return _ListArgument(option, is_one_word, entries) if entries else None
