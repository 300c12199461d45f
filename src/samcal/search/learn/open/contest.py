"""The tree and the rule lists on the same facts. Whichever is shortest chooses the next runs."""

from __future__ import annotations

import math
from collections import Counter
from functools import partial

from samcal.search.learn.evidence import Evidence
from samcal.search.learn.facts import Facts
from samcal.search.learn.rules.fitting import from_tree
from samcal.search.learn.rules.grower import RuleGrower
from samcal.search.learn.trees.grower import TreeGrower
from samcal.space.features.space import Row, Space
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import Node

# A tree shares tests between its paths, so it is shorter than a list even for a plain union, until
# the facts fill its leaves in. A list pays this much for each test.
_LIST_RATE = 0.65
_MOST_REWRITTEN = 250  # tests; a list that beats a larger tree would have done so earlier
_BOTH_WAYS = 0.7  # more for each, if most read a feature both ways: the mark of a tree
_MARGIN = 0.9  # a challenger must be this much shorter, so that the lead does not swing
_ALWAYS_CHALLENGED = 48  # tests; a longer theory only as it grows


class Contest:
    def __init__(self, evidence: Evidence, shared: bool) -> None:
        self.facts = Facts(evidence, shared)
        self._leader: TreeGrower | RuleGrower = RuleGrower(self.facts, [], 0)
        self._challenged: Theory = self._leader.theory
        self._next_challenge = 0.0

    @property
    def theory(self) -> Theory:
        return self._leader.theory

    @property
    def size(self) -> int:
        return self._leader.size

    @property
    def overgrown(self) -> bool:
        return self._leader.overgrown

    @property
    def fits(self) -> bool:
        return bool(self.facts.rows) and self._leader.step is None and not self.overgrown

    def steps(self, jobs: int) -> list[Row]:
        """The point that is needed to go on, then those that may be, as far as `jobs` allow."""
        step, bisection = self._leader.step, self._leader.bisection
        ahead = bisection.ahead(self.facts.label, (jobs + 1).bit_length() - 2) if bisection else []
        return [step, *ahead] if step else []

    def add(self, row: Row, label: int) -> None:
        self.facts.learn(row, label)
        if len(self.facts.rows) == 1:
            self._leader = RuleGrower(self.facts, [], label)
        elif not self.overgrown:
            self._leader.notice(row, label)
            if self._leader.step is None and self.theory is not self._challenged:
                self._challenge()

    def polish(self) -> None:
        """Spend more time on a tree that is passing its checks."""
        if isinstance(self._leader, TreeGrower):
            self._leader.polish()

    def smallest_tree(self) -> Node | None:
        """For facts that the leader fits. It need not be the same function."""
        leader = self._leader
        grower = leader if isinstance(leader, TreeGrower) else TreeGrower.fitted(self.facts)
        return None if grower is None else grower.smallest()

    def provisional(self) -> Theory:
        """A theory that fits every fact even while a probe is open, by guessing its outcome."""
        found = self._leader.provisional()
        found = TreeGrower(self.facts, 0).guessed(()) if found is None else found
        return self.theory if found is None else found

    def loneliest(self, count: int) -> list[Row]:
        return self._leader.loneliest(count)

    def _challenge(self) -> None:
        facts, leader, size = self.facts, self._leader, self.size
        recent = _ALWAYS_CHALLENGED < size < self._next_challenge
        if size < 2 or (recent and not leader.overgrown):
            return
        self._challenged = self.theory
        tree = leader if isinstance(leader, TreeGrower) else TreeGrower.fitted(facts)
        if tree is None:
            return
        rivals: list[TreeGrower | RuleGrower] = [tree]
        commonest = sorted(facts.labelled, key=lambda label: -facts.labelled[label].bit_count())
        usual = facts.label.get(facts.baseline, commonest[0])
        for label in dict.fromkeys([usual, *commonest[:2]]):
            if tree.size <= _MOST_REWRITTEN:
                rivals.append(RuleGrower(facts, from_tree(facts, tree.theory, label), label))
        cost = partial(_cost, space=facts.space)
        best = min(rivals, key=cost)
        if cost(best) < _MARGIN * cost(leader):
            self._leader, self._challenged = best, best.theory
        second = min((cost(own) for own in rivals if own is not best), default=math.inf)
        self._next_challenge = self.size * (1.5 if second > 1.5 * cost(best) else 1.1)


def _cost(grower: TreeGrower | RuleGrower, space: Space) -> float:
    theory = grower.theory
    if grower.overgrown or not isinstance(theory, RuleList):
        return math.inf if grower.overgrown else grower.size
    # A threshold counts by its direction, and the values of a category not at all.
    sides = Counter(
        (test.feature, holds, label)
        for cube, label in theory.cases
        for test, holds in cube
        if test.ordered or space.sizes[test.feature] == 2
    )
    both = sum(
        count for (f, holds, label), count in sides.items() if (f, not holds, label) in sides
    )
    return _LIST_RATE * grower.size + _BOTH_WAYS * both * (2 * both > grower.size)
