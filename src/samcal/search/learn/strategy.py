"""The base class of the strategies, each of which chooses the runs for one output."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from samcal.engines.protocol import LabelledRow
from samcal.search.interface import Request
from samcal.search.learn.evidence import Evidence, Facts, Pending
from samcal.search.learn.judges import judge_for
from samcal.search.results import Reason, Role, Status
from samcal.search.settings import Settings
from samcal.space.explanation import Explanation, usual_label
from samcal.space.features import Cube, Row
from samcal.space.row_sets import RowSet
from samcal.space.theories import Node, Theory, label_at

if TYPE_CHECKING:
    from samcal.engines.exact.engine import ExactEngine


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


class Strategy:
    """A way to choose runs for one output, and to say what they establish.

    Terms:

    - A *label* is what a run gave, as a number. The *judge* decides when a point's label is
      *settled*, and so a fact: at once, unless runs may err.
    - A *theory* is a tree or a list of rules that predicts a label for every point.
    - A *follow-up* is a point that is needed just as it is, such as a step of a bisection.
    - A *question* is a run made to rule out other trees, and a *check* one made to test a theory.
    - An *example* is the simplest point of a rule, run so that the report can show it.

    The state depends on the labels observed, in order, and never on what was asked. That is what
    lets a journal be resumed by telling its runs again.
    """

    activity_without_theory = "tracking down a cause"  # for the user, while no theory fits
    question_role: Role = "question"
    question_reason = "to tell apart the trees that still fit"

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.evidence = evidence
        self.settings = settings
        self.domain = evidence.domain
        self.labels: list[int] = []  # one for each run observed
        self.facts = Facts(evidence)
        self.foreseen: set[Row] = set()  # the points that were first run while a theory fitted
        self.judge = judge_for(settings, evidence.baseline)
        self._explanation: Explanation | None = None
        self._examples: list[Row] | None = None  # those that `_explanation` lacked, once listed
        self._reset()

    @property
    def success(self) -> int | None:
        """Return the label of exit 0 or a 2xx status, once it has occurred."""
        return self.facts.success

    def observe(self, label: int, success: bool = False) -> None:
        """Take the label of the next run in the evidence. `success` says it means "it worked"."""
        judge, row = self.judge, self.evidence.rows[len(self.labels)]
        if self.evidence.first[row] == len(self.labels) and self.fitting_theory() is not None:
            self.foreseen.add(row)
        self.labels.append(label)
        if success and self.success is None:
            self.facts.success = label

        settled_before = judge.settled
        judge.add(row, label, self.success)
        newly_settled = [row] if row in judge.settled and row not in self.facts.label_of else []
        were_withdrawn = self.facts.rows and judge.settled is not settled_before
        if were_withdrawn or len(judge.settled) > len(self.facts.rows) + len(newly_settled):
            # The judge has changed its mind about earlier points, so learn from all of them anew.
            self.facts = Facts(self.evidence, self.success)
            newly_settled = list(judge.settled)
            self._reset()
        for point in newly_settled:
            self.facts.learn(point, judge.settled[point])
            self._on_fact(point, judge.settled[point])

    def _reset(self) -> None:
        """Set the state for no facts. This is called again if a settled label is withdrawn."""

    def _on_fact(self, row: Row, label: int) -> None:
        """Learn from the fact that has just been added."""

    # What the strategy wants to be run.

    def follow_ups(self) -> Iterator[Request]:
        """Yield the points that are needed, most urgent first, even if they are pending."""
        raise NotImplementedError

    def question(self, pending: Pending, seed: int) -> Question | None:
        """Return a point on which the trees that still fit disagree."""
        raise NotImplementedError

    def checks_owed(self, pending: Pending) -> int:
        """Return how far the theory is from its quota of checks, even if points would run out."""
        raise NotImplementedError

    def wants_check(self, pending: Pending) -> bool:
        """Return whether a check should be aimed at the theory, now that no question is left."""
        return self.checks_owed(pending) > 0

    def example(self, pending: Pending, theory: Theory) -> Row | None:
        """Return the simplest point of a rule that no run shows so plainly yet."""
        explanation = self.explained(theory)
        if self._examples is None:
            runs = RowSet(self.domain.space, self.evidence.rows[: len(self.labels)])
            examples = zip(explanation.causes, explanation.examples(runs, self.labels), strict=True)
            unshown = (cause for cause, (_, is_shown) in examples if not is_shown)
            self._examples = list(filter(None, map(explanation.minimal_point, unshown)))
        return next((row for row in self._examples if self.evidence.is_new(row, pending)), None)

    # What the strategy knows.

    def best_theory(self) -> Theory:
        """Return the best theory so far."""
        raise NotImplementedError

    def target_of_checks(self) -> tuple[Theory, bool]:
        """Return the theory to aim checks at, and whether it changes too often to aim with care."""
        return self.best_theory(), False

    def fitting_theory(self) -> Theory | None:
        """Return the best theory if it fits the facts, and is not just one of many that do."""
        return None

    def assess(self) -> Assessment:
        """Return what could be claimed if learning stopped now."""
        raise NotImplementedError

    def checks_left(self, pending: Pending) -> int:
        """Return how many more checks can be announced: each of them needs a new point."""
        new_pending = sum(row not in self.evidence.first for row in pending)
        return min(self.checks_owed(pending), max(0, self.evidence.most_points_left - new_pending))

    def expects_kernels(self) -> bool:
        """Return whether compiled kernels will probably be needed, so that compiling can begin."""
        return True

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
        theory = self.best_theory() if theory is None else theory
        usual = usual_label(theory, self.evidence.baseline, self.success)
        cached = self._explanation
        if cached is None or (cached.theory, cached.usual) != (theory, usual):
            cached = Explanation(theory, self.domain, self.evidence.baseline, usual)
            self._explanation, self._examples = cached, None
        return cached


def with_predictions(
    answers: list[LabelledRow], pending: Pending, theory: Theory
) -> list[LabelledRow]:
    """Return the answers, and the pending points with the labels that the theory predicts.

    A question chosen on these adds to what the pending runs will tell, instead of asking the
    same thing again.
    """
    return answers + [(row, label_at(theory, row)) for row in pending]


def question_under_noise(
    engine: ExactEngine, runs: list[LabelledRow], confidence: float, seed: int
) -> Question | None:
    """Return the engine's question, unless these runs already make one tree likely enough."""
    engine.load(runs)
    row = None if engine.sure(confidence) else engine.question(seed)
    return Question(row, partial(engine.reasons, row)) if row else None


def requests(rows: Iterable[Row | None], reason: str, role: Role = "question") -> Iterator[Request]:
    """Return a request for each of these points that is not None."""
    return (Request(row, role, reason) for row in rows if row)
