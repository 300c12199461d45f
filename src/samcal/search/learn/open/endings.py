"""What can be claimed for a theory that has passed its checks, and the runs that add to that."""

from __future__ import annotations

import math
from functools import partial

from samcal.engines.exact.engine import CHECKING, ExactEngine
from samcal.engines.exact.limits import deepest
from samcal.engines.protocol import LabelledRow
from samcal.search.learn.evidence import Pending
from samcal.search.learn.open.contest import Contest
from samcal.search.learn.strategy import Assessment, Question, Strategy
from samcal.space.features.space import Test
from samcal.space.rule_lists.region_solver import differences
from samcal.space.rule_lists.theories import RuleList, Theory, as_tree
from samcal.space.trees.nodes import Node, height, leaf_count

CHEAP_CUBES = 1_000_000
_CHEAP_NOISY_CUBES = 150_000
_CHEAP_READS = 30_000_000  # answers times sets of tests
_PROOF_RUNS, _RAISING_RUNS = 48, 44  # towards a first bound, and towards larger ones
_AT_ONCE = 8  # answers that are loaded together cost far less than one by one
_MOST_ANSWERS = 6_000  # that a closing proof starts from; fewer can only leave more trees
_SMALL = 256  # leaves; no proof is cheap for a larger tree


def cheap_depth(tests: int, answers: int, cubes: int, noisy: bool = False) -> int:
    depth = deepest(tests, cubes, noisy)
    reads = _CHEAP_READS * cubes // CHEAP_CUBES
    while depth > 0 and answers * math.comb(tests, min(depth - 1, tests // 2)) > reads:
        depth -= 1
    return depth


class ClosingStage:
    """No more than that the checks were passed."""

    def __init__(self, search: Strategy, theory: Theory, tree: Node | None) -> None:
        """`tree` is the same function as `theory`, if that is small."""
        self._search, self._theory, self._tree = search, theory, tree

    def question(self, pending: Pending, spent: int, seed: int) -> Question | None:
        return None

    def proved(self) -> bool:
        return False

    def verdict(self) -> Assessment:
        return Assessment("tested", self._theory, nested=self._tree)


class ClosingProof(ClosingStage):
    """Over all features, at ever larger bounds, for as long as that is cheap."""

    def __init__(
        self, search: Strategy, theory: Theory, tree: Node, most: int, checks: int
    ) -> None:
        """`checks` is the theory's quota: few checks deserve no long proof."""
        super().__init__(search, theory, tree)
        self._depth: int | None = None  # the largest bound proved
        self._next, self._most = height(tree), most
        self._engine: ExactEngine | None = None
        # The oldest and the newest are kept: the first may be known runs, and the last are aimed.
        half = _MOST_ANSWERS // 2
        self._skipped = slice(half, max(half, len(search.answers) - half))
        self._tried, self._raising = -1, min(_RAISING_RUNS, checks * checks // 40)

    def question(self, pending: Pending, spent: int, seed: int) -> Question | None:
        """A point towards the next bound, unless that is too many runs away."""
        left = (self._raising if self.proved() else _PROOF_RUNS) - spent
        left = max(left, self._search.checks_left(pending))  # which are to be run in any case
        if self._engine is None or left <= 0:
            return None
        self._engine.load(self._search.assuming(self._theory, pending, self._answers()))
        row = self._engine.question(seed)
        if row is None or self._engine.questions_left() > left:
            return None
        return Question(row, partial(self._engine.reasons, row))

    def proved(self) -> bool:
        """Takes every bound that the answers prove as they stand."""
        count = len(self._search.answers)
        while self._tried != count and self._next <= self._most:
            engine = self._engine or ExactEngine(self._search.domain, self._next, style=CHECKING)
            self._engine = engine
            engine.load(self._answers())
            if not engine.proved():
                break
            self._tree, self._depth = engine.tree(), self._next  # a smallest of the same function
            self._engine, self._next = None, self._next + 1
        self._tried = count
        return self._depth is not None

    def verdict(self) -> Assessment:
        status = self.proved()
        return Assessment(
            "proved" if status else "tested", self._theory, self._depth, nested=self._tree
        )

    def _answers(self) -> list[LabelledRow]:
        """The theory fits all answers, so it is proved by any of them that no other tree fits."""
        answers = self._search.answers
        return answers[: self._skipped.start] + answers[self._skipped.stop :]


class Posterior(ClosingStage):
    """Under noise: runs until the likelihoods of all answers make one tree sure enough."""

    def __init__(
        self, search: Strategy, theory: Theory, tree: Node, depth: int, tests: set[Test] | None
    ) -> None:
        super().__init__(search, theory, tree)
        self._engine = ExactEngine(search.domain, depth, search.settings.noise, tests)
        self._depth, self._assumed = depth, None if tests is None else len(tests)

    def question(self, pending: Pending, spent: int, seed: int) -> Question | None:
        search, engine = self._search, self._engine
        sure = self._sure(search.assuming(self._theory, pending, search.heard()))
        row = None if sure else engine.question(seed)
        return Question(row, partial(engine.reasons, row)) if row else None

    def verdict(self) -> Assessment:
        if not self._sure(self._search.heard()):
            return Assessment("stopped", self._theory, nested=self._tree)
        return Assessment("likely", self._engine.tree(), self._depth, assumed_tests=self._assumed)

    def _sure(self, answers: list[LabelledRow]) -> bool:
        self._engine.load(answers)
        return self._engine.sure(self._search.settings.confidence)


def ending_for(search: Strategy, contest: Contest, checks: int, shared: bool) -> ClosingStage:
    theory, count = contest.theory, search.domain.space.test_count
    tree = _shallowest(search, contest)
    if tree is None or search.settings.flaky:
        return ClosingStage(search, theory, tree)
    if not search.settings.noise:
        answers = max(checks, min(len(search.answers), _MOST_ANSWERS) // _AT_ONCE)
        most = cheap_depth(count, answers, CHEAP_CUBES // (4 if shared else 1))
        return ClosingProof(search, theory, tree, most, checks)
    least, working = max(1, height(tree)), set(contest.facts.tests)
    for size, tests in ((count, None), (len(working), working)):
        depth = min(least + 1, cheap_depth(size, 200, _CHEAP_NOISY_CUBES, noisy=True))
        if depth >= min(least, size):
            return Posterior(search, theory, tree, depth, tests)
    return ClosingStage(search, theory, tree)


def _shallowest(search: Strategy, contest: Contest) -> Node | None:
    """The theory as a tree. One that is fitted to the facts may be the same, and smaller."""
    theory, domain = contest.theory, search.domain
    tree = as_tree(theory, domain.space, _SMALL)
    if tree is None or not isinstance(theory, RuleList) or leaf_count(tree) < 4:
        return tree
    fitted = contest.smallest_tree()
    if fitted is None or next(differences(theory, fitted, domain), None):
        return tree
    return min(tree, fitted, key=lambda own: (height(own), leaf_count(own)))
