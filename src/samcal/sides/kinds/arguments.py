"""Two argument lists. A change is an argument that is added, removed, replaced or moved.

This kind is not in the registry. `--good` and `--bad` also give values to declared features, and
they serve functions and services too, so `cli.two_sides` reads them. A journal holds both lists
whole, as it does the command.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Mapping, Sequence

from samcal.sides.arguments import ArgumentChange, Placed, Unit
from samcal.sides.changes import (
    Change,
    Edit,
    Inside,
    Made,
    Mixture,
    Package,
    unique_name,
)
from samcal.sides.interface import Holding, Side, Wording
from samcal.sides.splice import Choice, written

KEY = "arguments"

_NAME = re.compile(r"^[\w.-]+=")
_REQUIREMENT = re.compile(
    r"(?P<start>(?P<name>@?\w[\w./-]*)(?:\[[\w,-]*\])?(?P<sign>==|@|=))(?P<version>v?\d.*)"
)
# Places are whole numbers. An argument that has just passed another stands this close to it, so
# two that come from opposite directions keep their order.
_JUST_PAST = 0.25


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

    def holding(self, mixture: Mixture) -> Holding:
        return Holding(flags=self.arguments(mixture))

    def arguments(self, mixture: Mixture) -> list[str]:
        """Return the argument list that is a mixture."""
        made = self.made(mixture)
        chosen: list[tuple[float, Unit] | None] = list(self._shared)
        for change, argument in zip(self.changes, self._changes_by_name.values(), strict=True):
            if change not in made.changes:
                chosen.append(argument.good)
            elif change in made.partly or change in made.versions:
                chosen.append(self._partly_made(change, argument, made))
            else:
                chosen.append(argument.bad)
        return [word for _, words in sorted(filter(None, chosen)) for word in words]

    def fingerprint(self) -> bytes:
        return json.dumps([self._shared, self._changes_by_name]).encode()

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

    def _partly_made(
        self, change: Change, argument: ArgumentChange, made: Made
    ) -> tuple[float, Unit]:
        """Return the place and the words of an applied change that has parts left out."""
        placed = argument.bad or argument.good
        assert placed is not None
        place, words = placed
        if argument.is_a_move:
            steps = [step.name for step in change.inside.parts if step in made]
            return self._steps_of_move(argument)[steps[-1]], words
        return place, (*words[:-1], written(Choice(change, None, words[-1]), made) or "")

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
