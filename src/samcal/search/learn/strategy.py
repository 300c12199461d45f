"""The base class of the strategies, each of which chooses the runs for one output."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.engines.protocol import LabelledRow
from samcal.search.interface import Request
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.judges import Judge, judge_for
from samcal.search.results import Reason, Role, Status
from samcal.search.settings import Settings
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Cube, Row
from samcal.space.rule_lists.explanation import Explanation, usual_label
from samcal.space.rule_lists.theories import Theory, label_at
from samcal.space.trees.nodes import Node


class FollowUp(NamedTuple):
    """A point that must be run exactly as it is, with the reason in words for the user."""

    row: Row
    reason: str

    def as_request(self, role: Role) -> Request:
        return Request(self.row, role, self.reason)


class Question(NamedTuple):
    """A point whose label would rule out some trees, though a similar point might do as well."""

    row: Row
    # Lists the parts of `row` that matter, most important first, so that outputs can share a run.
    important_parts: Callable[[], Sequence[Cube]] | None = None


class Irregularity(NamedTuple):
    """What showed that more rules would not pay, in words for the user, and the theory to keep."""

    finding: str
    theory: Theory
    has_only_large_causes: bool = False


@dataclass(frozen=True)
class Assessment:
    """A strategy's best theory, and what the runs so far establish about it."""

    status: Status
    theory: Theory
    depth: int | None = None  # the bound on the depth that was proved, refuted or assumed
    checks: int = 0  # how many checks the theory has passed
    uniform: int = 0  # how many of the checks were drawn uniformly at random
    error_rate: float | None = None  # the most that the uniform checks leave possible
    counterexample: int | None = None  # the index of the run that refuted the bound
    reason: Reason | None = None  # why the strategy gave up, if it did
    irregularity: Irregularity | None = None  # if that is the reason
    assumed_tests: int | None = None  # how many tests "likely" assumes to be all that matter
    nested: Node | None = None  # the same function as `theory`, as a small tree

    @property
    def proved_depth(self) -> int | None:
        """Return the bound within which no other function fits, whoever chose it."""
        return self.depth if self.status in ("proved", "tested") else None


class Strategy:
    """A way to choose runs for one output, and to say what they establish.

    Terms:

    - A *label* is what a run gave, as a number. The *judge* decides when a point's label is
      *settled*: at once, unless runs may err. An *answer* is a point with its settled label.
    - A *theory* is a tree or a list of rules that predicts a label for every point.
    - A *question* is a run made to find the theory, and a *check* is one made to test it.
    - An *example* is the simplest point of a rule, run so that the report can show it.

    The state depends on the labels observed, in order, and never on what was asked. That is what
    lets a journal be resumed by telling its runs again.

    To write a strategy, keep its state up to date in the four hooks from `_reset` to
    `_after_run`, and override `best_theory` and `assess`. Then override those of the methods
    from `follow_up` to `wants_uniform` that apply. The picker calls them in the order in which
    they stand here, and runs the first thing that is wanted.
    """

    activity_without_theory = "tracking down a cause"  # for the user, while no theory fits

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.evidence = evidence
        self.settings = settings
        self.domain = evidence.domain
        self.labels: list[int] = []  # one for each run observed
        self.answers: list[LabelledRow] = []
        self.foreseen: set[Row] = set()  # the points that were first run while a theory fitted
        self.success: int | None = None  # the label of exit 0 or a 2xx status, once it occurred
        self.judge: Judge = judge_for(settings, evidence.baseline)
        self._explanation: Explanation | None = None
        self._examples: list[Row] | None = None  # those that `_explanation` lacked, once listed
        self._reset()

    def observe(self, label: int, success: bool = False) -> None:
        """Take the label of the next run in the evidence. `success` says it means "it worked"."""
        index = len(self.labels)
        judge, evidence = self.judge, self.evidence
        row = evidence.rows[index]
        if evidence.first[row] == index and self.fitting_theory() is not None:
            self.foreseen.add(row)
        self.labels.append(label)
        if success and self.success is None:
            self.success = label

        withdrawals_before = judge.withdrawals
        was_settled = row in judge.settled
        judge.add(row, label, self.success)
        self._on_run(row, label, evidence.roles[index], is_first=evidence.first[row] == index)

        newly_settled = []
        if row in judge.settled and not was_settled:
            newly_settled = [row]
        others_were_settled = len(judge.settled) > len(self.answers) + len(newly_settled)
        if judge.withdrawals != withdrawals_before or others_were_settled:
            # The judge has changed its mind about earlier points, so learn from all of them anew.
            self.answers = []
            newly_settled = list(judge.settled)
            self._reset()
        for point in newly_settled:
            self.answers.append((point, judge.settled[point]))
            self._on_answer(point, judge.settled[point], evidence.first_role(point))
        self._after_run(row)

    # The hooks through which a subclass keeps its state.

    def _reset(self) -> None:
        """Set the state for no answers. This is called again if a settled label is withdrawn."""

    def _on_run(self, row: Row, label: int, role: Role, is_first: bool) -> None:
        """Take note of a run, before any answer that it settles."""

    def _on_answer(self, row: Row, label: int, role: Role) -> None:
        """Learn from a point whose label has just been settled."""

    def _after_run(self, row: Row) -> None:
        """Finish with a run, after any answer that it settled."""

    # What the strategy wants to be run, most urgent first.

    def follow_up(self, pending: Pending) -> FollowUp | None:
        """Return an exact point that is needed, such as a step of a bisection or a repeat."""
        return None

    def question(self, pending: Pending, seed: int) -> Question | None:
        """Return a point on which the trees that still fit disagree."""
        return None

    def wants_examples(self) -> bool:
        """Return whether the best theory is stable enough to spend runs on its examples."""
        return False

    def covering_check(self, pending: Pending, seed: int) -> FollowUp | None:
        """Return a point that the theory needs before its coverage can be claimed."""
        return None

    def wants_check(self, pending: Pending, last_chance: bool = False) -> bool:
        """Return whether a check should be aimed at the theory now.

        This is asked before `closing_question`, and once more after it as the `last_chance`.
        """
        return self.checks_owed(pending) > 0

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        """Return a point towards the proof of a theory that has passed enough checks."""
        return None

    def wants_uniform(self, pending: Pending) -> bool:
        """Return whether a check should be drawn uniformly at random now."""
        return False

    # What the strategy knows.

    def checks_owed(self, pending: Pending) -> int:
        """Return how far the theory is from its quota of checks, even if points would run out."""
        return 0

    def checks_left(self, pending: Pending) -> int:
        """Return how many more checks can be announced: each of them needs a new point."""
        new_pending = sum(row not in self.evidence.first for row in pending)
        points_left = max(0, self.evidence.most_points_left - new_pending)
        return min(self.checks_owed(pending), points_left)

    def expects_kernels(self) -> bool:
        """Return whether compiled kernels will probably be needed, so that compiling can begin."""
        return True

    @property
    def in_flux(self) -> bool:
        """Return whether the theory changes too often for careful aiming to pay."""
        return False

    def best_theory(self) -> Theory:
        """Return the best theory so far."""
        raise NotImplementedError

    def theory_to_check(self) -> Theory:
        """Return the theory to aim checks at. While `in_flux`, it may be a little out of date."""
        return self.best_theory()

    def fitting_theory(self) -> Theory | None:
        """Return the best theory if it fits the answers, and is not just one of many that do."""
        return None

    def assess(self) -> Assessment:
        """Return what could be claimed if learning stopped now."""
        raise NotImplementedError

    def bits(self) -> float | None:
        """Return the uncertainty that is left about the tree, if the strategy measures it."""
        return None

    def close(self) -> None:
        """Release any processes."""

    def labelled_runs(self) -> list[LabelledRow]:
        """Return every run with the label that it gave, settled or not."""
        return list(zip(self.evidence.rows, self.labels, strict=False))

    def unsettled_points(self) -> list[Row]:
        """Return the points that were run, but whose label the judge does not trust yet."""
        return [row for row in self.evidence.points if row not in self.judge.settled]

    def explained(self, theory: Theory | None = None) -> Explanation:
        """Return a theory, by default the best one, as the rules that the user is shown."""
        if theory is None:
            theory = self.best_theory()
        baseline = self.evidence.baseline
        usual = usual_label(theory, baseline, self.success)
        cached = self._explanation
        if cached is not None and (cached.theory, cached.usual) == (theory, usual):
            return cached
        self._explanation = Explanation(theory, self.domain, baseline, usual)
        self._examples = None
        return self._explanation

    def example(self, pending: Pending, theory: Theory | None = None) -> Row | None:
        """Return the simplest point of a rule that no run shows so plainly yet."""
        explanation = self.explained(theory)
        if self._examples is None:
            self._examples = self._missing_examples(explanation)
        return next((row for row in self._examples if self.evidence.is_new(row, pending)), None)

    def _missing_examples(self, explanation: Explanation) -> list[Row]:
        runs = RowSet(self.domain.space, self.evidence.rows[: len(self.labels)])
        examples = explanation.examples(runs, self.labels)
        missing = []
        for cause, (_, is_shown) in zip(explanation.causes, examples, strict=True):
            if not is_shown and (row := explanation.minimal_point(cause)):
                missing.append(row)
        return missing


def with_predictions(
    answers: list[LabelledRow], pending: Pending, theory: Theory
) -> list[LabelledRow]:
    """Return the answers, and the pending points with the labels that the theory predicts.

    A question chosen on these adds to what the pending runs will tell, instead of asking the
    same thing again.
    """
    return answers + [(row, label_at(theory, row)) for row in pending]


def first_follow_up(rows: Iterable[Row | None], pending: Pending, reason: str) -> FollowUp | None:
    """Return a follow-up for the first of these points that is not pending already."""
    for row in rows:
        if row and row not in pending:
            return FollowUp(row, reason)
    return None
