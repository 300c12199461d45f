"""A result as rules: short conditions for each label, each with a run that shows it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from samcal.boxes.template import Template
from samcal.learning.results import Result
from samcal.model.branches import branches
from samcal.model.features import Row
from samcal.model.regions import Region
from samcal.model.values import Label, Point
from samcal.model.wording import say_value
from samcal.report.conditions import say_region
from samcal.report.cover import cover

_CANDIDATES = 60


@dataclass(frozen=True)
class Rule:
    """The tree gives `label` wherever `condition`, which is valid as a constraint, holds."""

    label: Label
    condition: str
    example: Point | None  # a recorded run
    command: str | None  # that run as a line for the shell, if the black box is a command
    _said: str = field(repr=False, compare=False)

    def __str__(self) -> str:
        return (
            f"{self._said} always"
            if self.condition == "True"
            else f"{self._said} when {self.condition}"
        )


def rules_of(result: Result) -> list[Rule]:
    tree, answers, labels = result._numbered()
    box, space = result._origin.box or {}, result._domain.space
    template = Template(box["command"], box["passing"]) if "command" in box else None
    plainest_first = sorted(answers, key=lambda answer: sum(map(bool, answer[0])))
    found, say = [], label_words(result)
    for number, regions in cover(tree, result._domain).items():
        rows = [row for row, label in plainest_first if label == number]
        for region in regions:
            # Best is a run that no other rule explains.
            shown = itertools.islice(filter(region.holds, rows), _CANDIDATES)
            row = min(shown, key=partial(_explanations, regions), default=None)
            point = None if row is None else space.decode(row)
            command = template.line(point) if template and point else None
            found.append(
                Rule(labels[number], say_region(region), point, command, say(labels[number]))
            )
    return sorted(found, key=lambda rule: (type(rule.label).__name__, [rule.label]))


def _explanations(regions: list[Region], row: Row) -> int:
    return sum(region.holds(row) for region in regions)


def label_words(result: Result) -> Callable[[Label], str]:
    box = result._origin.box or {}
    if box.get("label") != "status":
        return say_value
    word = "exit" if "command" in box else "HTTP"
    return lambda label: f"{word} {label}" if type(label) is int else say_value(label)


def unused_features(result: Result) -> list[str]:
    used = {branch.feature for branch in branches(result.tree._root)}
    return [name for name in result._domain.space.names if name not in used]
