"""The closing stages, which try to claim more for a theory than that it passed its checks.

They use the exact engine, which considers every tree up to a *bound* on the depth. Its cost is
counted in *cubes*, the regions of the nodes that such trees can have, and only bounds that are
cheap are tried.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from samcal.engines.exact.limits import deepest
from samcal.engines.protocol import LabelledRow
from samcal.search.learn.contest import Contest
from samcal.search.learn.evidence import Pending
from samcal.search.learn.small import SmallProver, is_small
from samcal.search.learn.strategy import Assessment, Question, Strategy, with_predictions
from samcal.space.features.space import Test
from samcal.space.rule_lists.theories import Theory, as_tree
from samcal.space.trees.nodes import Node, height

if TYPE_CHECKING:
    from samcal.engines.exact.engine import ExactEngine

# These trade the depth that can be proved against the time that the user waits for it.
_CHEAP_CUBES = 1_000_000
_CHEAP_CUBES_AMONG_MANY = 250_000  # each output has a proof of its own
_CHEAP_CUBES_UNDER_NOISE = 150_000
_CHEAP_READS_PER_CUBE = 30  # a read is one answer taken into one set of tests
_ANSWERS_EXPECTED_UNDER_NOISE = 200
_LOADING_DISCOUNT = 8  # answers that are loaded together cost far less than one by one
_MOST_ANSWERS = 6_000  # that a proof starts from; fewer can only leave more trees
_MOST_LEAVES = 256  # no proof is cheap for a larger tree

# These trade the strength of the claim against runs.
_RUNS_FOR_A_FIRST_BOUND = 48
_MOST_RUNS_FOR_LARGER_BOUNDS = 44
_FULL_EFFORT_QUOTA = 40  # below about this quota of checks, larger bounds get ever fewer runs


class ClosingStage:
    """The plainest stage, which asks nothing, and claims only that the checks were passed."""

    def __init__(self, strategy: Strategy, theory: Theory, tree: Node | None) -> None:
        """Prepare to close a theory. `tree` is the same function, or None if it is large."""
        self._strategy = strategy
        self._theory = theory
        self._tree = tree

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        """Return a point towards a stronger claim. `runs_spent` counts those asked so far."""
        return None

    def proved(self) -> bool:
        """Return whether the answers prove the theory for some bound."""
        return False

    def assess(self) -> Assessment:
        """Return what can be claimed, given that the theory has passed its checks."""
        return Assessment("tested", self._theory, nested=self._tree)


class ClosingProof(ClosingStage):
    """A proof over all features, at ever larger bounds, for as long as that is cheap."""

    def __init__(
        self, strategy: Strategy, contest: Contest, tree: Node, largest_bound: int, quota: int
    ) -> None:
        """Size the proof by `quota`, the theory's number of checks: few deserve no long one."""
        super().__init__(strategy, contest.theory, tree)
        self._many_outputs = contest.facts.many_outputs
        self._proved_bound: int | None = None
        self._next_bound = height(tree)
        self._largest_bound = largest_bound
        self._engine: ExactEngine | SmallProver | None = None  # for the next bound
        self._answers_when_tried = -1
        self._runs_for_larger_bounds = min(
            _MOST_RUNS_FOR_LARGER_BOUNDS, quota * quota // _FULL_EFFORT_QUOTA
        )
        # The oldest and the newest are kept: the first may be known runs, and the last are aimed.
        half = _MOST_ANSWERS // 2
        self._skipped_answers = range(half, max(half, len(strategy.answers) - half))

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        """Return a point towards the next bound, unless that is too many runs away."""
        allowance = self._runs_for_larger_bounds if self.proved() else _RUNS_FOR_A_FIRST_BOUND
        # The checks that are owed would be run in any case, and these runs take their place.
        runs_left = max(allowance - runs_spent, self._strategy.checks_owed(pending))
        if self._engine is None or runs_left <= 0:
            return None
        self._engine.load(with_predictions(self._answers(), pending, self._theory))
        row = self._engine.question(seed)
        if row is None or self._engine.questions_left() > runs_left:
            return None
        return Question(row, partial(self._engine.reasons, row))

    def proved(self) -> bool:
        answer_count = len(self._strategy.answers)
        if answer_count != self._answers_when_tried:
            self._raise_bound()
            self._answers_when_tried = answer_count
        return self._proved_bound is not None

    def assess(self) -> Assessment:
        """Return the bound that was proved. Unless every function meets it, that is just a test."""
        bound = self._proved_bound if self.proved() else None
        any_depth = self._strategy.domain.space.any_depth
        if bound is not None and bound >= any_depth:
            return Assessment("proved", self._theory, any_depth, nested=self._tree)
        return Assessment("tested", self._theory, bound, nested=self._tree)

    def _raise_bound(self) -> None:
        """Take every bound that the answers prove with no further run."""
        while self._next_bound <= self._largest_bound:
            if self._engine is None:
                self._engine = self._new_engine()
            self._engine.load(self._answers())
            if not self._engine.proved():
                return
            self._tree = self._engine.tree()  # a smallest tree of the same function
            self._proved_bound = self._next_bound
            self._next_bound += 1
            self._engine = None

    def _new_engine(self) -> ExactEngine | SmallProver:
        domain = self._strategy.domain
        if is_small(domain.space) and not self._many_outputs:
            return SmallProver(domain, self._next_bound)
        from samcal.engines.exact.engine import CHECKING, ExactEngine  # late, as it loads Numba

        return ExactEngine(domain, self._next_bound, style=CHECKING)

    def _answers(self) -> list[LabelledRow]:
        """Return the answers to prove from. The theory fits all, so a proof from some is sound."""
        answers, skipped = self._strategy.answers, self._skipped_answers
        return answers[: skipped.start] + answers[skipped.stop :]


class ClosingPosterior(ClosingStage):
    """The stage under noise, which asks until all the runs make one tree likely enough."""

    def __init__(
        self, strategy: Strategy, theory: Theory, tree: Node, bound: int, tests: set[Test] | None
    ) -> None:
        """Start the stage, assuming that only `tests` matter. None assumes nothing."""
        from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

        super().__init__(strategy, theory, tree)
        self._engine = ExactEngine(strategy.domain, bound, strategy.settings.noise, tests)
        self._bound = bound
        self._assumed_tests = None if tests is None else len(tests)

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        runs = with_predictions(self._strategy.labelled_runs(), pending, self._theory)
        if self._is_sure_after(runs):
            return None
        row = self._engine.question(seed)
        return Question(row, partial(self._engine.reasons, row)) if row else None

    def assess(self) -> Assessment:
        if not self._is_sure_after(self._strategy.labelled_runs()):
            return Assessment("stopped", self._theory, nested=self._tree)
        tree = self._engine.tree()
        return Assessment("likely", tree, self._bound, assumed_tests=self._assumed_tests)

    def _is_sure_after(self, runs: list[LabelledRow]) -> bool:
        self._engine.load(runs)
        return self._engine.sure(self._strategy.settings.confidence)


def closing_stage_for(strategy: Strategy, contest: Contest, quota: int) -> ClosingStage:
    """Return the strongest stage that is cheap for the contest's theory, which must fit."""
    theory = contest.theory
    test_count = strategy.domain.space.test_count
    tree = as_tree(theory, strategy.domain.space, _MOST_LEAVES)
    if tree is None or strategy.settings.flaky:
        return ClosingStage(strategy, theory, tree)

    if not strategy.settings.noise:
        answers = max(quota, min(len(strategy.answers), _MOST_ANSWERS) // _LOADING_DISCOUNT)
        cubes = _CHEAP_CUBES_AMONG_MANY if contest.facts.many_outputs else _CHEAP_CUBES
        return ClosingProof(
            strategy, contest, tree, _cheap_bound(test_count, answers, cubes), quota
        )

    # Under noise, try all tests first, and then only those that were seen to matter.
    tree_depth = max(1, height(tree))
    working_tests = set(contest.facts.working_tests)
    for count, tests in ((test_count, None), (len(working_tests), working_tests)):
        cheap = _cheap_bound(
            count, _ANSWERS_EXPECTED_UNDER_NOISE, _CHEAP_CUBES_UNDER_NOISE, noisy=True
        )
        bound = min(tree_depth + 1, cheap)
        if bound >= min(tree_depth, count):
            return ClosingPosterior(strategy, theory, tree, bound, tests)
    return ClosingStage(strategy, theory, tree)


def _cheap_bound(tests: int, answers: int, cubes: int, noisy: bool = False) -> int:
    """Return the largest bound that fits in so many cubes, and takes the answers in quickly."""
    bound = deepest(tests, cubes, noisy)
    most_reads = _CHEAP_READS_PER_CUBE * cubes
    while bound > 0 and answers * math.comb(tests, min(bound - 1, tests // 2)) > most_reads:
        bound -= 1
    return bound
