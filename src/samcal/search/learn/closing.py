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
from samcal.search.learn.evidence import Pending
from samcal.search.learn.small import SmallProver, is_small
from samcal.search.learn.strategy import (
    Assessment,
    Question,
    Strategy,
    question_under_noise,
    with_predictions,
)
from samcal.space.features.space import Test
from samcal.space.rule_lists.theories import as_tree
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

    def __init__(self, strategy: Strategy, tree: Node | None) -> None:
        """Close a strategy's theory. `tree` is the same function, or None if that is large."""
        self._strategy = strategy
        self._theory = strategy.best_theory()
        self._tree = tree
        self._proved_bound: int | None = None

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        """Return a point towards a stronger claim. `runs_spent` counts those asked so far."""
        return None

    def proved(self) -> bool:
        """Return whether the facts prove the theory for some bound."""
        return False

    def assess(self) -> Assessment:
        """Return what can be claimed. A bound that some function exceeds makes just a test."""
        bound = self._proved_bound if self.proved() else None
        any_depth = self._strategy.domain.space.any_depth
        if bound is not None and bound >= any_depth:
            return Assessment("proved", self._theory, any_depth, nested=self._tree)
        return Assessment("tested", self._theory, bound, nested=self._tree)


class ClosingProof(ClosingStage):
    """A proof over all features, at ever larger bounds, for as long as that is cheap."""

    def __init__(self, strategy: Strategy, tree: Node, quota: int) -> None:
        """Size the proof by `quota`, the theory's number of checks: few deserve no long one."""
        super().__init__(strategy, tree)
        known, tests = len(strategy.facts.rows), strategy.domain.space.test_count
        answers = max(quota, min(known, _MOST_ANSWERS) // _LOADING_DISCOUNT)
        cubes = _CHEAP_CUBES_AMONG_MANY if strategy.evidence.shared else _CHEAP_CUBES
        self._bounds = range(height(tree), _cheap_bound(tests, answers, cubes) + 1)  # still to try
        self._engine: ExactEngine | SmallProver | None = None  # for the first of them
        self._facts_when_tried = -1
        self._runs_for_larger_bounds = min(
            _MOST_RUNS_FOR_LARGER_BOUNDS, quota * quota // _FULL_EFFORT_QUOTA
        )
        # The oldest and the newest are kept: the first may be known runs, and the last are aimed.
        half = _MOST_ANSWERS // 2
        self._skipped = range(half, max(half, known - half))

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
        """Take every bound that the facts prove with no further run, and say if there is any."""
        fact_count = len(self._strategy.facts.rows)
        while self._bounds and fact_count != self._facts_when_tried:
            self._engine = self._engine or self._new_engine(self._bounds[0])
            self._engine.load(self._answers())
            if self._engine.proved():
                self._tree = self._engine.tree()  # a smallest tree of the same function
                self._proved_bound, self._bounds = self._bounds[0], self._bounds[1:]
                self._engine = None
            else:
                self._facts_when_tried = fact_count
        return self._proved_bound is not None

    def _new_engine(self, bound: int) -> ExactEngine | SmallProver:
        domain = self._strategy.domain
        if is_small(self._strategy.evidence):
            return SmallProver(domain, bound)
        from samcal.engines.exact.engine import CHECKING, ExactEngine  # late, as it loads Numba

        return ExactEngine(domain, bound, style=CHECKING)

    def _answers(self) -> list[LabelledRow]:
        """Return the answers to prove from. The theory fits all, so a proof from some is sound."""
        answers = self._strategy.facts.answers
        return answers[: self._skipped.start] + answers[self._skipped.stop :]


class ClosingPosterior(ClosingStage):
    """The stage under noise, which asks until all the runs make one tree likely enough."""

    def __init__(self, strategy: Strategy, tree: Node, bound: int, tests: set[Test] | None) -> None:
        """Start the stage, assuming that only `tests` matter. None assumes nothing."""
        from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

        super().__init__(strategy, tree)
        self._engine = ExactEngine(strategy.domain, bound, strategy.settings.noise, tests)
        self._bound = bound
        self._assumed_tests = None if tests is None else len(tests)

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        runs = with_predictions(self._strategy.labelled_runs(), pending, self._theory)
        return question_under_noise(self._engine, runs, self._strategy.settings.confidence, seed)

    def assess(self) -> Assessment:
        engine = self._engine
        engine.load(self._strategy.labelled_runs())
        if not engine.sure(self._strategy.settings.confidence):
            return Assessment("stopped", self._theory, nested=self._tree)
        return Assessment("likely", engine.tree(), self._bound, assumed_tests=self._assumed_tests)


def closing_stage_for(strategy: Strategy, quota: int) -> ClosingStage:
    """Return the strongest stage that is cheap for a strategy's theory, which must fit."""
    space = strategy.domain.space
    tree = as_tree(strategy.best_theory(), space, _MOST_LEAVES)
    if tree is None or strategy.settings.flaky:
        return ClosingStage(strategy, tree)
    if not strategy.settings.noise:
        return ClosingProof(strategy, tree, quota)

    # Under noise, try all tests first, and then only those that were seen to matter.
    tree_depth = max(1, height(tree))
    working_tests = set(strategy.facts.working_tests)
    for count, tests in ((space.test_count, None), (len(working_tests), working_tests)):
        cheap = _cheap_bound(
            count, _ANSWERS_EXPECTED_UNDER_NOISE, _CHEAP_CUBES_UNDER_NOISE, noisy=True
        )
        bound = min(tree_depth + 1, cheap)
        if bound >= min(tree_depth, count):
            return ClosingPosterior(strategy, tree, bound, tests)
    return ClosingStage(strategy, tree)


def _cheap_bound(tests: int, answers: int, cubes: int, noisy: bool = False) -> int:
    """Return the largest bound that fits in so many cubes, and takes the answers in quickly."""
    bound = deepest(tests, cubes, noisy)
    most_reads = _CHEAP_READS_PER_CUBE * cubes
    while bound > 0 and answers * math.comb(tests, min(bound - 1, tests // 2)) > most_reads:
        bound -= 1
    return bound
