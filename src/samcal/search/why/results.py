"""What `why` established, as plain values."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal, NamedTuple, TypeAlias

from samcal.search.interface import Answer
from samcal.search.origin import Origin
from samcal.search.results import Reason, Run, Runs
from samcal.search.why.parts import PartPath, Parts
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Space
from samcal.space.object_names import name_of
from samcal.space.values import Label, Point

# Why no search can help: the ends gave one label, an end cannot be tested, or a control differed.
Trouble: TypeAlias = Literal["same label", "cannot test", "flaky"]
Restore: TypeAlias = Callable[[Point], dict[str, Any]]  # to a point as the user's function gets it


class Shows(Enum):
    """What a run shows to a reader of the result."""

    CAUSE = auto()
    GOOD_SIDE = auto()
    BAD_SIDE = auto()
    FIRST_LABEL = auto()  # of two runs of one point that disagree
    SECOND_LABEL = auto()


class Exhibit(NamedTuple):
    """A run that a reader needs to see."""

    shows: Shows
    answer: Answer


@dataclass(frozen=True)
class CauseWorkings:
    """What reports need to know about a cause, beyond what users are promised."""

    domain: Domain
    origin: Origin
    answers: Sequence[Answer]
    change_count: int  # between the two ends
    row: Row  # the good point with the cause
    exhibits: Sequence[Exhibit]
    trouble: Trouble | None
    good_side_varied: bool  # whether the good side itself gave two labels
    left_out: frozenset[PartPath] = frozenset()  # parts of the cause that it does not need
    parts: Mapping[PartPath, Parts] = field(default_factory=dict)  # of all that was opened


@dataclass(frozen=True, kw_only=True, eq=False)
class Cause:
    """`changes`, applied to the good point, give the bad label. `summary` says how sure that is.

    If the status is "stopped", they are the fewest that have given it so far, if any have.
    """

    status: Literal["found", "likely", "stopped"]
    changes: dict[str, Any]
    queries: int
    point: dict[str, Any] = field(repr=False)
    summary: str = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    label: Label = field(repr=False)
    confidence: float | None = field(default=None, repr=False)
    rate: float | None = field(default=None, repr=False)
    reason: Reason | Trouble | None = field(default=None, repr=False)
    runs: Sequence[Run] = field(repr=False)
    _workings: CauseWorkings = field(repr=False)

    @property
    def features(self) -> dict[str, Any]:
        return self._workings.domain.space.to_real_dict()

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the runs and the features, ready for JSON."""
        space = self._workings.domain.space
        return {
            "status": self.status,
            "queries": self.queries,
            "summary": self.summary,
            "label": self.label,
            "confidence": self.confidence,
            "rate": self.rate,
            "reason": self.reason,
            "changes": _for_json(self.changes, space),
            "point": _for_json(self.point, space),
            "notes": list(self.notes),
        }


def cause_workings(cause: Cause) -> CauseWorkings:
    """Return the part of a cause that is for samcal's own reports, and not for users."""
    return cause._workings


def survives_json(value: object) -> bool:
    """Tell whether a value is equal to itself after a trip through JSON."""
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError, RecursionError):
        return False


def _for_json(values: dict[str, Any], space: Space) -> dict[str, Any]:
    """Put a name in place of each value that JSON cannot hold; for a shared one, its type's."""
    spelt = dict(values)
    for name, value in values.items():
        if not isinstance(value, int | str | None) and not survives_json(value):
            shown = name_of(value) if name in space else type(value).__name__
            spelt[name] = f"<{shown}>"
    return spelt


class RestoredRuns(Runs):
    """The runs of `why`, whose points hold the user's own objects."""

    def __init__(self, space: Space, answers: Sequence[Answer], restore: Restore) -> None:
        super().__init__(
            space,
            [answer.row for answer in answers],
            [answer.label for answer in answers],
            [answer.role for answer in answers],
            [answer.error_text for answer in answers],
        )
        self._restore = restore

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return item._replace(point=self._restore(item.point)) if isinstance(item, Run) else item
