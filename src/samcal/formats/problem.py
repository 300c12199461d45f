"""What a model file or a command line says: a black box, its features, constraints and options."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from samcal.boxes.command.passing import Passing
from samcal.errors import UsageError
from samcal.space.features.space import MAX_CATEGORIES
from samcal.space.stand_ins import StandIn, with_stand_ins
from samcal.space.values import is_value


class KeyProblem(UsageError):
    """Something is wrong at `key`, by which its line can be found."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass
class Problem:
    """`options` has the keys of the command line, which may override them."""

    features: dict[str, Any] = field(default_factory=dict)
    passing: Passing = field(default_factory=Passing)
    require: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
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


def _check_are_plain(name: str, values: Sequence[Any]) -> None:
    """Refuse what only Python can give to a black box: objects, and values that are equal."""
    for value in with_stand_ins(values):
        if not isinstance(value, StandIn):
            continue
        if is_value(value.target):
            raise KeyProblem(name, f"{name!r} lists the value {value.name} twice")
        raise KeyProblem(
            name,
            f"a value of {name!r} must be text, true, false or a finite number, not {value.name}",
        )
