"""What `why` established, as plain values."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal, NamedTuple, TypeAlias

from samcal.search.interface import Answer, RunKey
from samcal.search.origin import Origin
from samcal.search.results import Reason, Run, Runs, as_printed
from samcal.search.why.commits import Bisection
from samcal.search.why.parts import PartPath, Parts, Step
from samcal.search.why.trials import Outcome
from samcal.space.constraints.domain import Domain
from samcal.space.features import Space
from samcal.space.stand_ins import name_of
from samcal.space.values import Label, Point

# Why no search can help: the ends gave one label, an end cannot be tested, a control differed, the
# bad end did not print the error that the user named, a measured cost has no one cause, or the
# failing test fails on the good code too.
Trouble: TypeAlias = Literal[
    "same label", "cannot test", "flaky", "no such error", "spread", "no regression"
]
Restore: TypeAlias = Callable[[Point], dict[str, Any]]  # to a point as the user's function gets it


class Shows(Enum):
    """What a run shows to a reader, when there is no cause."""

    GOOD_SIDE = auto()
    GOOD_WITH_TESTS = auto()
    BAD_SIDE = auto()
    FIRST_LABEL = auto()  # of two runs of one point that disagree
    SECOND_LABEL = auto()


class Exhibit(NamedTuple):
    """A run that a reader needs to see."""

    shows: Shows
    answer: Answer


class NamedPiece(NamedTuple):
    """A change, or a part of one, that a result is about."""

    path: PartPath
    is_step: bool = False  # whether the path ends in the first step that fails, such as a version
    is_culprit: bool = True  # or else merely needed by the culprits


class Finding(NamedTuple):
    """One cause; or, while the search is unfinished, the least that has failed."""

    step: Step | None  # in which it lies; its pieces and its point are then of the step's files
    key: RunKey  # the good point, or the step's base, with just the cause
    failing_key: RunKey  # that too if it has failed, and else the bad end
    point: Point
    pieces: Sequence[NamedPiece]
    answer: Answer  # a run that failed
    error: str | None  # the line of the bad side's output that it was kept to
    shown_lines: Sequence[str]  # of that run's output
    is_confirmed: bool
    has_other_values: bool  # whether the same check may have caught another fault
    fails_alone: bool = True  # or else it is known only by undoing it
    marked: Sequence[PartPath] = ()  # the parts of its hunks whose undoing alone has passed


class Undoing(NamedTuple):
    """How the bad side did without the causes."""

    pieces: Sequence[NamedPiece]  # that were left out
    outcome: Outcome
    answer: Answer
    error: str | None  # its own, if it failed
    other_pieces: int  # how many were left out that are in no cause
    passes: int
    runs: int
    # If more than the cause was undone, the error when just the cause was; "" if none was printed.
    error_if_narrower: str | None = None
    less_may_do: bool = False  # whether several pieces were each seen to be needed for one failure


class Cost(NamedTuple):
    """What one change adds to a measurement."""

    path: PartPath
    adds: float


@dataclass(frozen=True)
class CauseWorkings:
    """What reports need to know about a cause, beyond what users are promised."""

    domain: Domain
    origin: Origin
    answers: Sequence[Answer]
    change_count: int  # between the two ends, or in the `step`
    is_code: bool
    bisections: Sequence[Bisection]  # one for each commit that was looked for
    parts: Mapping[PartPath, Parts]  # of all that was opened
    findings: Sequence[Finding]
    undoing: Undoing | None
    costs: Sequence[Cost]  # of the changes that stand out, if the cost is spread
    exhibits: Sequence[Exhibit]
    trouble: Trouble | None
    ends_share_a_label: bool  # whether only the error that the user named tells them apart
    good_side_varied: bool  # whether the good side itself gave two labels
    step: Step | None  # whose changes were searched last, if not those of the whole problem
    good_point: Point  # and the two ends of that search
    bad_point: Point
    key: RunKey  # of a run that shows the first cause


@dataclass(frozen=True, kw_only=True, eq=False)
class Cause:
    """`changes`, applied to the good point, give the bad one's failure; or undoing them mends it.

    `summary` says which, and how surely. With a `commit`, they are files of that.

    If the status is "stopped", they are the fewest that have given it so far, if any have. If the
    reason is "spread", there is no one cause, and they are the changes that stand out.
    """

    status: Literal["found", "likely", "stopped"]
    changes: dict[str, Any]
    queries: int
    commit: str | None = field(default=None, repr=False)
    point: dict[str, Any] = field(repr=False)
    summary: str = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    label: Label = field(repr=False)
    error: str | None = field(default=None, repr=False)
    causes: list[dict[str, Any]] = field(default_factory=list, repr=False)
    errors: list[str | None] = field(default_factory=list, repr=False)
    undo: dict[str, Any] | None = field(default=None, repr=False)
    details: dict[str, list[str]] = field(default_factory=dict, repr=False)
    marked: dict[str, list[str]] = field(default_factory=dict, repr=False)
    costs: dict[str, float] | None = field(default=None, repr=False)
    confidence: float | None = field(default=None, repr=False)
    rate: float | None = field(default=None, repr=False)
    reason: Reason | Trouble | None = field(default=None, repr=False)
    runs: Sequence[Run] = field(repr=False)
    _workings: CauseWorkings = field(repr=False)

    @property
    def features(self) -> dict[str, Any]:
        return self._workings.domain.space.to_real_dict()

    def __str__(self) -> str:
        return as_printed(self)

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the runs and the features, ready for JSON."""
        space = self._workings.domain.space
        return {
            "status": self.status,
            "queries": self.queries,
            "summary": self.summary,
            "commit": self.commit,
            "label": self.label,
            "error": self.error,
            "confidence": self.confidence,
            "rate": self.rate,
            "reason": self.reason,
            "changes": _for_json(self.changes, space),
            "details": self.details,
            "marked": self.marked,
            "causes": [_for_json(changes, space) for changes in self.causes],
            "errors": self.errors,
            "undo": None if self.undo is None else _for_json(self.undo, space),
            "costs": self.costs,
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
