"""What learning established."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from samcal.model.domain import Domain
from samcal.model.tree import Tree
from samcal.model.values import Label, Point, Value

Status: TypeAlias = Literal["proved", "tested", "likely", "refuted", "stopped"]
Reason: TypeAlias = Literal["budget", "interrupted", "unfinished", "round limit", "size limit"]
Role: TypeAlias = Literal["known", "question", "proof", "check", "uniform", "spare", "repeat"]

_WEAKEST_FIRST: tuple[Status, ...] = ("stopped", "refuted", "tested", "likely", "proved")


class Run(NamedTuple):
    """A point, its label, and why it was run."""

    point: Point
    label: Label
    role: Role


@dataclass(frozen=True, kw_only=True)
class Result:
    """A tree, and exactly what is claimed for it. `summary` says so in a sentence."""

    status: Status
    depth: int | None
    queries: int
    tree: Tree = field(repr=False)
    summary: str = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    checks: int = 0
    error_rate: float | None = None
    confidence: float | None = None
    counterexample: Point | None = field(default=None, repr=False)
    reason: Reason | None = None
    runs: Sequence[Run] = field(repr=False, compare=False)
    _domain: Domain = field(repr=False, compare=False)

    @property
    def features(self) -> dict[str, list[Value] | range]:
        return self._domain.space.to_dict()

    @property
    def require(self) -> tuple[str, ...]:
        return self._domain.require

    def to_dict(self) -> dict[str, Any]:
        """Everything but the runs and the features, ready for JSON."""
        return {
            "status": self.status,
            "depth": self.depth,
            "queries": self.queries,
            "tree": self.tree.to_dict(),
            "summary": self.summary,
            "notes": list(self.notes),
            "checks": self.checks,
            "error_rate": self.error_rate,
            "confidence": self.confidence,
            "counterexample": self.counterexample,
            "reason": self.reason,
        }


@dataclass(frozen=True, kw_only=True)
class ManyResult:
    """A `Result` for each output of a black box, from the same runs."""

    status: Status  # the weakest among the outputs
    queries: int
    outputs: Mapping[str, Result] = field(repr=False)
    reason: Reason | None = None

    def to_dict(self) -> dict[str, Any]:
        outputs = {name: result.to_dict() for name, result in self.outputs.items()}
        head = {"status": self.status, "depth": None, "queries": self.queries, "tree": None}
        return {**head, "reason": self.reason, "outputs": outputs}


def weakest(statuses: Sequence[Status]) -> Status:
    return min(statuses, key=_WEAKEST_FIRST.index)
