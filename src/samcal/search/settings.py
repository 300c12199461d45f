"""The options that shape a search, checked once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from samcal.errors import UsageError, suggest
from samcal.space.values import plain

ENGINES = ("exact", "approxmc", "ganak")
_LEAST = {"depth": 0, "checks": 0, "budget": 0, "jobs": 1, "seed": None, "max_rounds": 1}
_MAX_JOBS = 1024
_LONGEST_ERROR = 200  # characters, so that it fits in a line as journals keep it


@dataclass(frozen=True)
class Settings:
    """The options of a study. docs/api.md explains those that users give."""

    depth: int | None = None
    checks: int | None = None
    budget: int | None = None
    noise: float = 0.0
    confidence: float = 0.99
    engine: str = "exact"
    jobs: int = 1
    seed: int = 0
    epsilon: float = 0.8
    delta: float = 0.2
    max_rounds: int | None = None
    flaky: bool = False  # a failure comes only sometimes, and hardly ever without its cause
    error: str | None = None  # for `why`: text that the failure prints, and no other does
    label_decides: bool = False  # for `why`: the user chose the label, so no error is kept to
    find_all: bool = False  # for `why`: go on until the rest of the bad side passes

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Settings:
        """Pick the settings out of a mapping that may hold other options too."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    def __post_init__(self) -> None:
        for field in fields(self):
            value = plain(getattr(self, field.name))
            object.__setattr__(self, field.name, value)
            if field.name in _LEAST and not (value is None and field.default is None):
                check_whole(field.name, value, _LEAST[field.name])
        if self.jobs > _MAX_JOBS:
            raise UsageError(f"jobs must be at most {_MAX_JOBS}, not {self.jobs}")
        for name in ("flaky", "find_all"):
            if not isinstance(getattr(self, name), bool):
                raise UsageError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.error is not None:
            _check_error_text(self.error)
        if self.flaky and self.noise:
            raise UsageError("give flaky (failures come only sometimes) or noise, not both")
        if self.noise != 0:
            _check_between("noise", self.noise, 0, 0.5)
        _check_between("confidence", self.confidence, 0, 1)
        _check_between("epsilon", self.epsilon, 0, 100)
        _check_between("delta", self.delta, 0, 1)
        if self.engine not in ENGINES:
            raise UsageError(
                f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}"
                + suggest(str(self.engine), ENGINES)
            )


def check_whole(name: str, value: object, least: int | None) -> None:
    if type(value) is not int or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise UsageError(f"{name} must be a whole number{bound}, not {value!r}")


def check_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise UsageError(f"{name} must be a number above 0, not {value!r}")


def _check_error_text(text: object) -> None:
    is_one_line = isinstance(text, str) and text.strip() and len(text.splitlines()) == 1
    if not is_one_line or len(str(text)) > _LONGEST_ERROR:
        raise UsageError(
            f"error must be a part of one line that the failure prints, of at most "
            f"{_LONGEST_ERROR} characters, not {text!r}"
        )


def _check_between(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low < value < high:
        raise UsageError(f"{name} must be a number between {low} and {high}, not {value!r}")
