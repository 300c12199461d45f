"""What `why` established."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from samcal.search.results import Origin, Reason, Run, Runs
from samcal.search.why.search import Trouble, WhySearch
from samcal.space.constraints.domain import Domain
from samcal.space.values import Label, Point

Restore: TypeAlias = Callable[[Point], dict[str, Any]]  # a point as the user's function gets it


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
    runs: Runs = field(repr=False)
    _search: WhySearch = field(repr=False)
    _origin: Origin = field(repr=False)

    @property
    def features(self) -> dict[str, Any]:
        return self._domain.space.to_dict()

    @property
    def _domain(self) -> Domain:
        return self._search.mixtures.domain

    def to_dict(self) -> dict[str, Any]:
        """Everything but the runs and the features, ready for JSON."""
        plain = ("status", "queries", "summary", "label", "confidence", "rate", "reason")
        return {
            **{key: getattr(self, key) for key in plain},
            "changes": {name: _for_json(value) for name, value in self.changes.items()},
            "point": {name: _for_json(value) for name, value in self.point.items()},
            "notes": list(self.notes),
        }


def survives_json(value: object) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError, RecursionError):
        return False


def _for_json(value: object) -> object:
    scalar = value is None or isinstance(value, int | str)
    return value if scalar or survives_json(value) else f"<{type(value).__name__}>"


class RestoredRuns(Runs):
    def __init__(self, search: WhySearch, restore: Restore) -> None:
        answers = search.answers
        super().__init__(
            search.mixtures.domain.space,
            [answer.row for answer in answers],
            [answer.label for answer in answers],
            [answer.role for answer in answers],
            [answer.said for answer in answers],
        )
        self._restore = restore

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found._replace(point=self._restore(found.point)) if isinstance(found, Run) else found
