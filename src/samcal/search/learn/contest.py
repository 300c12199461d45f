"""The contest between a tree and rule lists, in which the shortest chooses the next runs."""

from __future__ import annotations

import math
from collections import Counter
from typing import TypeAlias

from samcal.search.learn.evidence import Evidence, Facts
from samcal.search.learn.rule_fitting import is_named_by_messages, rules_from_tree
from samcal.search.learn.rule_grower import RuleGrower
from samcal.search.learn.tree_grower import TreeGrower
from samcal.space.features.space import Row, Space
from samcal.space.rule_lists.theories import RuleList, Theory, label_at
from samcal.space.trees.nodes import Node

_Grower: TypeAlias = TreeGrower | RuleGrower

# A tree shares tests between its paths, so it is shorter than a list even for a plain union, until
# the facts fill its leaves in. So each test costs a tree 1, and a list only this much.
_LIST_COST_PER_TEST = 0.65
# Among very many features, most runs go into finding the few that matter. A tree pays for each of
# them once, and a list again in each rule, so the tree leads until a list is much shorter.
_FEWEST_FEATURES_OF_WIDE = 200
_LIST_COST_PER_TEST_IF_WIDE = 1.3
# A list pays this much more for each test that reads a feature both ways, if most of its tests
# do, since that is the mark of a tree.
_TWO_WAY_SURCHARGE = 0.7
_MARGIN = 0.9  # a rival must cost less than this share of the leader, so the lead does not swing
_LARGEST_TREE_TO_REWRITE = 250  # a list that beats a larger tree would have done so earlier
# Challenges are slow for a theory past this size, so the next waits until it has grown by a
# factor: a large one if the last winner was clear, and a small one if not.
_LARGEST_ALWAYS_CHALLENGED = 48
_CLEAR_WIN = 1.5  # the runner-up's cost over the winner's
_GROWTH_AFTER_CLEAR_WIN = 1.5
_GROWTH_AFTER_CLOSE_WIN = 1.1


class Contest:
    """One output's theory, kept in whichever form is shortest.

    Separate causes add up in a list of rules but multiply in a tree, and a multiplexer is the
    other way round. A *grower* holds a theory of one form, and asks for the runs, or *steps*,
    that mend it when a fact contradicts it. Only one grower, the *leader*, does so at a time.
    Once it has mended its theory it is *challenged*: rivals are fitted to the same facts, which
    takes no run, and one that is clearly shorter takes over. Sizes are numbers of tests.

    A list whose rules are named by the black box's own messages wins whatever its length.
    """

    def __init__(self, evidence: Evidence, many_outputs: bool) -> None:
        self.facts = Facts(evidence, many_outputs)
        self._leader: _Grower = RuleGrower(self.facts, [], 0)
        self._last_challenged: Theory = self._leader.theory
        self._size_at_next_challenge = 0.0

    @property
    def theory(self) -> Theory:
        """Return the leader's theory, which may be in the middle of being mended."""
        return self._leader.theory

    @property
    def size(self) -> int:
        """Return the number of tests in the theory."""
        return self._leader.size

    @property
    def overgrown(self) -> bool:
        """Return whether the theory has passed the limit on its size, which ends growing."""
        return self._leader.overgrown

    @property
    def fits(self) -> bool:
        """Return whether there are facts, and the theory predicts them all."""
        return bool(self.facts.rows) and self._leader.step is None and not self.overgrown

    @property
    def step_reason(self) -> str:
        """Return what the present steps are for, in words for the user."""
        return self._leader.step_reason

    def steps(self, jobs: int) -> list[Row]:
        """Return the point that mending needs next, then any that may follow, up to `jobs`."""
        step, bisection = self._leader.step, self._leader.bisection
        if not step:
            return []
        if bisection is None:
            return [step]
        # Looking k levels ahead takes 2 ** (k + 1) - 1 runs at once.
        levels = (jobs + 1).bit_length() - 2
        return [step, *bisection.steps_ahead(self.facts.label_of, levels)]

    def add(self, row: Row, label: int) -> None:
        """Take a new fact, and mend the theory as far as the facts allow."""
        self.facts.learn(row, label)
        if len(self.facts.rows) == 1:
            self._leader = RuleGrower(self.facts, [], label)
        elif not self.overgrown:
            if self._should_begin_as_tree(row, label):
                self._leader = TreeGrower(self.facts, label_at(self.theory, row))
            self._leader.notice(row, label)
            if self._challenge_is_due():
                self._challenge()

    def polish(self) -> None:
        """Spend more time on making the theory small, if it is a tree."""
        if isinstance(self._leader, TreeGrower):
            self._leader.polish()

    def smallest_tree(self) -> Node | None:
        """Return a small tree that fits the facts, if the theory does. It may differ elsewhere."""
        grower = self._tree_grower()
        return None if grower is None else grower.smallest_tree()

    def provisional_theory(self) -> Theory:
        """Return a theory that fits every fact even during mending, by guessing the outcome."""
        theory = self._leader.provisional_theory()
        if theory is None:
            theory = TreeGrower(self.facts, 0).guess_tree(())
        return self.theory if theory is None else theory

    def least_supported(self, count: int) -> list[Row]:
        """Return facts from the parts of the theory with fewest, where wrong labels end up."""
        return self._leader.least_supported(count)

    @property
    def _is_wide(self) -> bool:
        return len(self.facts.space) >= _FEWEST_FEATURES_OF_WIDE and not self.facts.many_outputs

    def _should_begin_as_tree(self, row: Row, label: int) -> bool:
        """Return whether this fact is the first surprise in a wide space, and names no cause."""
        if not self._is_wide or len(self.facts.with_label) != 2:
            return False
        is_first_surprise = self.facts.with_label[label].bit_count() == 1
        message = self.facts.message_at(row)
        return is_first_surprise and not (message and message.named)

    def _tree_grower(self) -> TreeGrower | None:
        if isinstance(self._leader, TreeGrower):
            return self._leader
        return TreeGrower.fitted_to(self.facts)

    def _challenge_is_due(self) -> bool:
        if self._leader.step is not None or self.theory is self._last_challenged:
            return False
        size = self.size
        challenged_lately = _LARGEST_ALWAYS_CHALLENGED < size < self._size_at_next_challenge
        return size >= 2 and (self.overgrown or not challenged_lately)

    def _challenge(self) -> None:
        """Fit rivals to the facts, and give the lead to the best if it is clearly shorter."""
        self._last_challenged = self.theory
        if is_named_by_messages(self.facts, self.theory):
            return
        tree_grower = self._tree_grower()
        if tree_grower is None:
            return
        rivals: list[_Grower] = [tree_grower]
        if tree_grower.size <= _LARGEST_TREE_TO_REWRITE:
            for otherwise in self._default_labels():
                rules = rules_from_tree(self.facts, tree_grower.theory, otherwise)
                rivals.append(RuleGrower(self.facts, rules, otherwise))

        for rival in rivals:
            if is_named_by_messages(self.facts, rival.theory):
                self._leader = rival
                self._last_challenged = rival.theory
                return
        best = min(rivals, key=self._cost)
        best_cost = self._cost(best)
        if best_cost < _MARGIN * self._cost(self._leader):
            self._leader = best
            self._last_challenged = best.theory
        other_costs = (self._cost(rival) for rival in rivals if rival is not best)
        clear_win = min(other_costs, default=math.inf) > _CLEAR_WIN * best_cost
        growth = _GROWTH_AFTER_CLEAR_WIN if clear_win else _GROWTH_AFTER_CLOSE_WIN
        self._size_at_next_challenge = self.size * growth

    def _default_labels(self) -> list[int]:
        """Return the labels that a list might give by default: the baseline's, and common ones."""
        with_label = self.facts.with_label
        commonest = sorted(with_label, key=lambda label: -with_label[label].bit_count())
        at_baseline = self.facts.label_of.get(self.facts.baseline, commonest[0])
        return list(dict.fromkeys([at_baseline, *commonest[:2], self.facts.usual]))

    def _cost(self, grower: _Grower) -> float:
        """Return the length of a grower's theory, on a scale that is fair to both forms."""
        if grower.overgrown:
            return math.inf
        if isinstance(grower, TreeGrower):
            return grower.size
        cost = grower.size * (_LIST_COST_PER_TEST_IF_WIDE if self._is_wide else _LIST_COST_PER_TEST)
        two_way = _count_two_way_tests(grower.theory, self.facts.space)
        if 2 * two_way > grower.size:
            cost += _TWO_WAY_SURCHARGE * two_way
        return cost


def _count_two_way_tests(rules: RuleList, space: Space) -> int:
    """Count the tests whose feature is also read the opposite way in a rule of the same label.

    A threshold counts by its direction, and the values of a category do not count.
    """
    readings = Counter(
        (test.feature, holds, label)
        for cube, label in rules.cases
        for test, holds in cube
        if test.ordered or space.sizes[test.feature] == 2
    )
    return sum(
        count
        for (feature, holds, label), count in readings.items()
        if (feature, not holds, label) in readings
    )
