"""What the session asks of the search for one output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.engines.protocol import LabelledRow
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.judges import Judge, judge_for
from samcal.search.results import Reason, Role, Status
from samcal.search.settings import Settings
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Cube, Row
from samcal.space.rule_lists.explanation import Explanation, usual_label
from samcal.space.rule_lists.theories import Theory, label_at
from samcal.space.trees.nodes import Node


class Question(NamedTuple):
    row: Row
    # The parts of `row` that matter, most important first, so that outputs can share a point.
    reasons: Callable[[], Sequence[Cube]] | None = None


@dataclass(frozen=True)
class Assessment:
    status: Status
    theory: Theory
    depth: int | None = None  # the bound proved, refuted or assumed
    checks: int = 0
    uniform: int = 0
    error_rate: float | None = None
    counterexample: int | None = None  # an index into the evidence
    reason: Reason | None = None
    assumed_tests: int | None = None  # with noise: the size of the working set, if it is assumed
    nested: Node | None = None  # the same function as `theory`, as a small tree


class Strategy:
    """A search's state depends on the answers observed, in order, and never on what was asked.

    That is what lets a journal be resumed by telling its answers again. The session calls the
    methods from `follow_up` to `wants_uniform` in that order, and runs the first thing wanted.
    """

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.evidence, self.settings, self.domain = evidence, settings, evidence.domain
        self.labels: list[int] = []  # one for each row of the evidence
        self.answers: list[LabelledRow] = []  # the points whose label is settled
        self.success: int | None = None  # exit 0 or a 2xx status, once it has occurred
        self.judge: Judge = judge_for(settings, evidence.baseline)
        self.hasty = False  # whether the theory is large, and still changes every few checks
        self._explained: Explanation | None = None
        self._unshown: tuple[Explanation, list[Row]] | None = None
        self._begin()

    def observe(self, label: int, success: bool = False) -> None:
        index, judge, evidence = len(self.labels), self.judge, self.evidence
        row, role = evidence.rows[index], evidence.roles[index]
        self.labels.append(label)
        self.success = label if success and self.success is None else self.success
        overturned, settled = judge.overturned, row in judge.settled
        judge.add(row, label, self.success)
        self._hear(row, label, role, new=evidence.first[row] == index)
        news = [] if settled or row not in judge.settled else [row]
        if judge.overturned != overturned or len(judge.settled) > len(self.answers) + len(news):
            self.answers, news = [], list(judge.settled)
            self._begin()
        for own in news:
            self.answers.append((own, judge.settled[own]))
            self._take(own, judge.settled[own], evidence.roles[evidence.first[own]])
        self._review(row)

    def _begin(self) -> None:
        """Set the state for no answers. Called again if a settled label is withdrawn."""

    def _hear(self, row: Row, label: int, role: Role, new: bool) -> None:
        """For every run, before anything that it settles is taken."""

    def _take(self, row: Row, label: int, role: Role) -> None:
        """For a point whose label has been settled."""

    def _review(self, row: Row) -> None:
        """For every run, last."""

    def follow_up(self, pending: Pending) -> Row | None:
        """One very point: a step of a bisection, or a run to repeat."""
        return None

    def question(self, pending: Pending, seed: int) -> Question | None:
        """A point that splits the trees that are left."""
        return None

    def wants_examples(self) -> bool:
        """Whether `guess` stands well enough to spend runs on showing its rules."""
        return False

    def checks_left(self, pending: Pending) -> int:
        return 0

    def wants_check(self, pending: Pending, last: bool = False) -> bool:
        """Asked before `closing_question`, and once more after it as the `last` chance."""
        return self.checks_left(pending) > 0

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        """A point towards a proof of a tree that has passed its aimed checks."""
        return None

    def wants_uniform(self, pending: Pending) -> bool:
        return False

    def guess(self) -> Theory:
        """The best theory so far."""
        raise NotImplementedError

    def hunted(self) -> Theory:
        """What checks are aimed at: `guess`, or while `hasty` one that was the guess lately."""
        return self.guess()

    def standing(self) -> Theory | None:
        """`guess`, if it fits the answers and is more than one of many that do."""
        return None

    def verdict(self) -> Assessment:
        raise NotImplementedError

    def bits(self) -> float | None:
        return None

    def close(self) -> None:
        """Release any processes."""

    def heard(self) -> list[LabelledRow]:
        """Every run, settled or not."""
        return list(zip(self.evidence.rows, self.labels, strict=False))

    def unsettled(self) -> list[Row]:
        return [row for row in self.evidence.points if row not in self.judge.settled]

    def assuming(
        self, theory: Theory, pending: Pending, answers: list[LabelledRow] | None = None
    ) -> list[LabelledRow]:
        """The answers, and the pending points as `theory` predicts them.

        A question chosen on these adds to what the pending runs will tell, instead of asking
        the same thing again.
        """
        known = self.answers if answers is None else answers
        return known + [(row, label_at(theory, row)) for row in pending]

    def explained(self, theory: Theory | None = None) -> Explanation:
        """By default, of `guess`."""
        theory, baseline = self.guess() if theory is None else theory, self.evidence.baseline
        usual = usual_label(theory, baseline, self.success)
        if self._explained is None or (self._explained.theory, self._explained.usual) != (
            theory,
            usual,
        ):
            self._explained = Explanation(theory, self.domain, baseline, usual)
        return self._explained

    def example(self, pending: Pending, theory: Theory | None = None) -> Row | None:
        """The minimal point of a rule that no run shows so plainly yet."""
        explanation = self.explained(theory)
        if self._unshown is None or self._unshown[0] is not explanation:
            runs = RowSet(self.domain.space, self.evidence.rows[: len(self.labels)])
            shown = zip(explanation.causes, explanation.examples(runs, self.labels), strict=True)
            points = (explanation.minimal_point(cause) for cause, (_, done) in shown if not done)
            self._unshown = explanation, [row for row in points if row]
        fresh = (row for row in self._unshown[1] if row not in self.evidence.first)
        return next((row for row in fresh if row not in pending), None)

    def _repeat_one(self, rows: Sequence[Row], pending: Pending) -> Row | None:
        """The first of `rows` that has been run only once."""
        once = (row for row in rows if not self.evidence.repeated(row))
        return next((row for row in once if row not in pending), None)


def count_role(pending: Pending, *roles: Role) -> int:
    return sum(role in roles for role in pending.values())


def distance(a: Row, b: Row) -> int:
    return sum(ours != theirs for ours, theirs in zip(a, b, strict=True))
