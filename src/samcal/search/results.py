"""This module has the results of `learn`, as plain values.

A `Result` shows only what users are promised. What samcal's own reports need beyond that is in
its `ResultWorkings`, which `result_workings` returns.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.search.origin import Origin
from samcal.space.constraints.domain import Domain
from samcal.space.features import Ordered, Row, Space
from samcal.space.named import numbered, to_json
from samcal.space.stand_ins import real_point
from samcal.space.theories import Node, Theory, as_tree
from samcal.space.tree import Tree, root_of, rules_beside, theory_of
from samcal.space.values import Label, Numbering, Point, Value

if TYPE_CHECKING:
    from samcal.space.explanation import Explanation

Status: TypeAlias = Literal["proved", "tested", "likely", "refuted", "unconfirmed", "stopped"]
Reason: TypeAlias = Literal[
    "budget",
    "interrupted",
    "unfinished",
    "flaky",
    "round limit",
    "size limit",
    "irregular",
    "always fails",
    "past runs",
]
Role: TypeAlias = Literal[
    "known",
    "question",
    "proof",
    "check",
    "cover",
    "uniform",
    "spare",
    "repeat",
    "example",
    "control",
]

SINGLE = ""  # the name of the output when there is just one
_WEAKEST_FIRST = ("stopped", "unconfirmed", "refuted", "tested", "likely", "proved")


class Run(NamedTuple):
    """A run has a point, the label that it gave, and the reason for which it was made."""

    point: Point
    label: Label
    role: Role


class RunColumns(NamedTuple):
    """These lists hold runs in the form that searches use, with one item for each run."""

    rows: Sequence[Row]
    labels: Sequence[Label]
    roles: Sequence[Role]
    error_texts: Sequence[str]


class Runs(Sequence[Run]):
    """This sequence builds each `Run` on demand, so that many outputs can share their points."""

    def __init__(
        self,
        space: Space,
        rows: Sequence[Row],
        labels: Sequence[Label],
        roles: Sequence[Role],
        error_texts: Sequence[str],
    ) -> None:
        """Hold as many runs as there are `labels`. A search may go on to extend the other lists."""
        self._space = space
        self._columns = RunColumns(rows, labels, roles, error_texts)

    def __len__(self) -> int:
        return len(self._columns.labels)

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]  # A range resolves slices and negative indices.
        if isinstance(position, range):
            return [self[one] for one in position]
        rows, labels, roles, _ = self._columns
        return Run(
            real_point(self._space.decode(rows[position])), labels[position], roles[position]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


def columns_of(runs: Runs) -> RunColumns:
    """Return runs as columns of equal length, which is far cheaper than building each `Run`."""
    rows, labels, roles, error_texts = runs._columns
    count = len(labels)
    return RunColumns(rows[:count], labels, roles[:count], error_texts[:count])


@dataclass(frozen=True, kw_only=True)
class Result:
    """A result is a tree, and exactly what is claimed for it. `summary` says so in a sentence."""

    status: Status
    depth: int | None
    queries: int
    tree: Tree = field(repr=False)
    summary: str = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    checks: int = 0
    error_rate: float | None = None
    confidence: float | None = None
    # Any so many values that no rule explains were seen together in a run with the usual label.
    coverage: int | None = None
    counterexample: Point | None = field(default=None, repr=False)
    reason: Reason | None = None
    runs: Runs = field(repr=False, compare=False)
    _domain: Domain = field(repr=False, compare=False)
    _origin: Origin = field(repr=False, compare=False)

    def __post_init__(self) -> None:
        """Weaken a claim that rests on no runs of this black box, or not only on those.

        Also give the counterexample the user's own objects, as a search or a journal has none.
        """
        if self.reason == "past runs":
            object.__setattr__(self, "status", "unconfirmed")
        elif self._origin.stale_notes and self.status in ("proved", "tested", "likely"):
            object.__setattr__(self, "status", "unconfirmed")
            object.__setattr__(self, "summary", self._origin.hedge(self.summary))
        if stored := self._stored_counterexample():
            object.__setattr__(self, "counterexample", real_point(stored))

    @property
    def claim(self) -> Status:
        """Return `status`, which is the word that `summary` begins with."""
        return self.status

    @property
    def features(self) -> dict[str, list[Value] | Ordered | range]:
        return self._domain.space.to_real_dict()

    @property
    def require(self) -> tuple[str, ...]:
        return self._domain.require

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the runs and the features, ready for JSON."""
        members = {
            "status": self.status,
            "claim": self.claim,
            "depth": self.depth,
            "queries": self.queries,
            "tree": self.tree.to_dict(),
            "summary": self.summary,
            "notes": list(self.notes),
            "checks": self.checks,
            "error_rate": self.error_rate,
            "confidence": self.confidence,
            "coverage": self.coverage,
            "counterexample": self._stored_counterexample(),
            "reason": self.reason,
        }
        if rule_list := rules_beside(self.tree):
            members["rule_list"] = to_json(rule_list)
        return members

    def _stored_counterexample(self) -> Point | None:
        """Return the counterexample with stand-ins in place of any objects."""
        space = self._domain.space
        if self.counterexample is None or not space.with_objects:
            return self.counterexample
        return space.with_stand_ins(self.counterexample)

    @cached_property
    def _workings(self) -> ResultWorkings:
        return ResultWorkings(
            self._domain, self._origin, self.tree, columns_of(self.runs), self.reason
        )

    def __str__(self) -> str:
        return as_printed(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the workings out of a pickle, as they can hold a SAT solver."""
        return {name: value for name, value in vars(self).items() if name != "_workings"}


class NumberedResult(NamedTuple):
    """This is a result in the form that searches use, with a number in place of each label."""

    theory: Theory
    answers: list[tuple[Row, int]]
    labels: list[Label]  # by number


@dataclass(frozen=True)
class ResultWorkings:
    """This is what reports need to know about a result, beyond what users are promised."""

    domain: Domain
    origin: Origin
    tree: Tree
    runs: RunColumns
    reason: Reason | None

    @cached_property
    def numbered(self) -> NumberedResult:
        """Return the tree and the runs, with labels numbered in the order that runs gave them."""
        numbering = Numbering()
        answers = list(zip(self.runs.rows, map(numbering, self.runs.labels), strict=True))
        theory = theory_of(self.tree, self.domain.space, numbering)
        return NumberedResult(theory, answers, numbering.labels)

    def nested_tree(self) -> Node:
        """Return the numbered theory as a tree, for the engines, which take no rule list."""
        space = self.domain.space
        tree = as_tree(numbered(root_of(self.tree), space, Numbering(self.numbered.labels)), space)
        if tree is None:
            raise UsageError("this needs a tree, and the result is too large to be one")
        return tree

    @cached_property
    def explanation(self) -> Explanation:
        """Return the numbered theory as the causes of each unusual label."""
        # The import is late since it loads a SAT solver, of which `why` has no need.
        from samcal.space.explanation import Explanation, usual_label

        theory, answers, labels = self.numbered
        baseline = self.domain.baseline(self.origin.good)
        is_success = self.origin.box.label_meaning.is_success
        success = next((number for _, number in answers if is_success(labels[number])), None)
        usual = usual_label(theory, baseline, success)
        # Rules that were chosen for their counts would be guesses of another kind if reshaped.
        keep_rules = self.reason == "past runs"
        return Explanation(theory, self.domain, baseline, usual, keep_rules)


def result_workings(result: Result) -> ResultWorkings:
    """Return the part of a result that is for samcal's own reports, and not for users."""
    return result._workings


def is_guess(result: Result) -> bool:
    """Tell whether nothing is claimed for a result's tree."""
    return result.status == "refuted" or result.reason is not None


@dataclass(frozen=True, kw_only=True)
class ManyResult:
    """This holds a `Result` for each output of a black box, all from the same runs."""

    status: Status  # the weakest among the outputs, or "stopped" if more may yet appear
    queries: int
    outputs: Mapping[str, Result] = field(repr=False)
    reason: Reason | None = None

    @property
    def claim(self) -> Status:
        """Return `status`."""
        return self.status

    def to_dict(self) -> dict[str, Any]:
        """Return the main members of a single result, with each output's under `outputs`."""
        return {
            "status": self.status,
            "claim": self.claim,
            "depth": None,
            "queries": self.queries,
            "tree": None,
            "reason": self.reason,
            "outputs": {name: result.to_dict() for name, result in self.outputs.items()},
        }

    def __str__(self) -> str:
        return as_printed(self)


def as_printed(result: Any) -> str:
    """Return a result, or a cause, as the command prints it.

    `print` can only ask the result itself, so this one call goes up to the reports, by way of the
    public interface.
    """
    import samcal

    return samcal.export(result, "rules").rstrip("\n")


def combine(outputs: Mapping[str, Result], queries: int, reason: Reason | None) -> ManyResult:
    """Join the results of all outputs. `reason` is why the whole search is unfinished, if it is."""
    status: Status = "tested"  # With no output, that none appears has only been tested.
    weakest_reason = None
    if outputs:
        weakest = min(outputs.values(), key=lambda result: _WEAKEST_FIRST.index(result.status))
        status = weakest.status
        weakest_reason = weakest.reason
    if reason:
        status = "stopped"
    return ManyResult(
        status=status, queries=queries, outputs=outputs, reason=weakest_reason or reason
    )
