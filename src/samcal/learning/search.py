"""What the session asks of the search for one output's tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.engines.protocol import Answer
from samcal.learning.evidence import Evidence, Pending
from samcal.learning.results import Reason, Role, Status
from samcal.learning.settings import Settings
from samcal.model.features import Cube, Row
from samcal.model.nodes import Node, predict


class Question(NamedTuple):
    row: Row
    # The parts of `row` that matter, most important first, so that outputs can share a point.
    reasons: Callable[[], Sequence[Cube]] | None = None


@dataclass(frozen=True)
class Verdict:
    status: Status
    tree: Node
    depth: int | None = None  # the bound proved, refuted or assumed
    checks: int = 0
    uniform: int = 0
    error_rate: float | None = None
    counterexample: int | None = None  # an index into the evidence
    reason: Reason | None = None
    assumed_tests: int | None = None  # with noise: the size of the working set, if it is assumed


class Search:
    """A search's state depends on the answers observed, in order, and never on what was asked.

    That is what lets a journal be resumed by telling its answers again. The session calls the
    methods from `follow_up` to `wants_uniform` in that order, and runs the first thing wanted.
    """

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.evidence, self.settings, self.domain = evidence, settings, evidence.domain
        self.labels: list[int] = []  # one for each row of the evidence
        self.answers: list[Answer] = []  # the same, without repeats unless there is noise

    def observe(self, label: int) -> None:
        index = len(self.labels)
        row = self.evidence.rows[index]
        self.labels.append(label)
        if self.settings.noise or self.evidence.first[row] == index:
            self.answers.append((row, label))
            self._take(row, label, self.evidence.roles[index])

    def _take(self, row: Row, label: int, role: Role) -> None:
        raise NotImplementedError

    def follow_up(self, pending: Pending) -> Row | None:
        """One very point: a step of a bisection, or a run to repeat."""
        return None

    def question(self, pending: Pending, seed: int) -> Question | None:
        """A point that splits the trees that are left."""
        return None

    def wants_check(self, pending: Pending) -> bool:
        return False

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        """A point towards a proof of a tree that has passed its aimed checks."""
        return None

    def wants_uniform(self, pending: Pending) -> bool:
        return False

    def guess(self) -> Node:
        """The best tree so far."""
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError

    def bits(self) -> float | None:
        return None

    def close(self) -> None:
        """Release any processes."""

    def _assuming(self, tree: Node, pending: Pending) -> list[Answer]:
        """The answers, and the pending points as `tree` predicts them.

        A question chosen on these adds to what the pending runs will tell, instead of asking
        the same thing again.
        """
        return self.answers + [(row, predict(tree, row)) for row in pending]

    def _repeat_one(self, rows: Sequence[Row], pending: Pending) -> Row | None:
        """The first of `rows` that has been run only once."""
        once = (row for row in rows if not self.evidence.repeated(row))
        return next((row for row in once if row not in pending), None)


def count_role(pending: Pending, *roles: Role) -> int:
    return sum(role in roles for role in pending.values())


def distance(a: Row, b: Row) -> int:
    return sum(ours != theirs for ours, theirs in zip(a, b, strict=True))
