"""What learning established."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.search.origin import Origin
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Ordered, Row, Space
from samcal.space.rule_lists.explanation import Explanation, usual_label
from samcal.space.rule_lists.theories import Theory
from samcal.space.trees.nodes import Node
from samcal.space.trees.translation import Numbering, node_of, theory_of
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, Point, Value

Status: TypeAlias = Literal["proved", "tested", "likely", "refuted", "stopped"]
Reason: TypeAlias = Literal[
    "budget", "interrupted", "unfinished", "flaky", "round limit", "size limit", "irregular"
]
Role: TypeAlias = Literal[
    "known", "question", "proof", "check", "uniform", "spare", "repeat", "example", "control"
]

SINGLE = ""  # the name of the output when there is just one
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
    runs: Runs = field(repr=False, compare=False)
    _domain: Domain = field(repr=False, compare=False)
    _origin: Origin = field(repr=False, compare=False)

    @property
    def features(self) -> dict[str, list[Value] | Ordered | range]:
        return self._domain.space.to_dict()

    @property
    def require(self) -> tuple[str, ...]:
        return self._domain.require

    def _theory(self) -> tuple[Theory, list[tuple[Row, int]], list[Label]]:
        """The result and the answers as searches take them, and the label of each number."""
        number, runs = Numbering(), self.runs
        answers = list(zip(runs._rows, map(number, runs._labels), strict=False))
        return theory_of(self.tree, self._domain.space, number), answers, number.labels

    def _numbered(self) -> tuple[Node, list[tuple[Row, int]], list[Label]]:
        """The same with a tree, as engines take it."""
        _, answers, labels = self._theory()
        number = Numbering(labels)
        tree = node_of(self.tree, self._domain.space, number)
        if tree is None:
            raise UsageError("this needs a tree, and the result is too large to be one")
        return tree, answers, number.labels

    @cached_property
    def _explanation(self) -> Explanation:
        """With the labels numbered as in `_theory`."""
        theory, answers, labels = self._theory()
        baseline = self._domain.baseline(self._origin.good)
        success = next(
            (n for _, n in answers if self._origin.box.label_meaning.is_success(labels[n])), None
        )
        return Explanation(theory, self._domain, baseline, usual_label(theory, baseline, success))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_explanation"}

    @property
    def _unconditional(self) -> bool:
        """Whether a proof rests on no bound but one that the user gave."""
        return self.depth in (self._origin.settings.depth, self._domain.space.any_depth)

    @property
    def _standing(self) -> Status:
        """The status as people are told it: a proof for a bound of samcal's own is a test.

        So is a proof about an earlier build, which the present one has passed controls of.
        """
        weaker = not self._unconditional or self._origin.stale_notes
        return "tested" if self.status == "proved" and weaker else self.status

    def to_dict(self) -> dict[str, Any]:
        """Everything but the runs and the features, ready for JSON."""
        listed = self.tree._listed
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
            **(
                {"rule_list": listed.to_dict()}
                if listed and listed.rules and self.tree._nested
                else {}
            ),
        }


@dataclass(frozen=True, kw_only=True)
class ManyResult:
    """A `Result` for each output of a black box, from the same runs."""

    status: Status  # the weakest among the outputs
    queries: int
    outputs: Mapping[str, Result] = field(repr=False)
    reason: Reason | None = None

    def to_dict(self) -> dict[str, Any]:
        """The keys of one result, with each output's under `outputs`."""
        outputs = {name: result.to_dict() for name, result in self.outputs.items()}
        head = {"status": self.status, "depth": None, "queries": self.queries, "tree": None}
        return {**head, "reason": self.reason, "outputs": outputs}


def combine(outputs: Mapping[str, Result], queries: int, reason: Reason | None) -> ManyResult:
    """`reason` is why the run as a whole is unfinished, if it is."""
    weakest = min(outputs.values(), key=lambda r: _WEAKEST_FIRST.index(r.status), default=None)
    status = "stopped" if reason else weakest.status if weakest else "tested"
    reason = weakest.reason if weakest and weakest.reason else reason
    return ManyResult(status=status, queries=queries, outputs=outputs, reason=reason)


class Runs(Sequence[Run]):
    """Runs that are made on demand, so that many outputs need no copy each."""

    def __init__(
        self,
        space: Space,
        rows: Sequence[Row],
        labels: Sequence[Label],
        roles: Sequence[Role],
        said: Sequence[str],
    ) -> None:
        """The runs are as many as the `labels`; the other lists may go on to grow."""
        self._space, self._rows, self._labels, self._roles = space, rows, labels, roles
        self._said = said

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[one] for one in at]
        return Run(self._space.decode(self._rows[at]), self._labels[at], self._roles[at])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))
