"""The contest between a tree and rule lists, in which the shortest chooses the next runs."""

from __future__ import annotations

import math
from collections import Counter

from samcal.search.learn.evidence import Facts
from samcal.search.learn.grower import Grower
from samcal.search.learn.rule_fitting import is_named_by_messages, rules_from_tree
from samcal.search.learn.rule_grower import RuleGrower
from samcal.search.learn.tree_grower import TreeGrower, fit_tree, guess_tree, smallest_tree
from samcal.space.features import Row, Space
from samcal.space.theories import Node, RuleList, Theory, label_at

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
    that repair it when a fact contradicts it. Only one grower, the *leader*, does so at a time.
    Once it has repaired its theory it is *challenged*: rivals are fitted to the same facts, which
    takes no run, and one that is clearly shorter takes over. Sizes are numbers of tests.

    A list whose rules are named by the black box's own messages wins whatever its length.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self.leader: Grower = RuleGrower(facts, [], 0)
        self._is_wide = len(facts.space) >= _FEWEST_FEATURES_OF_WIDE
        self._last_repaired = self.theory
        self._size_at_next_challenge = 0.0

    @property
    def theory(self) -> Theory:
        """Return the leader's theory, which may be in the middle of being repaired."""
        return self.leader.theory

    @property
    def fits(self) -> bool:
        """Return whether there are facts, and the theory predicts them all."""
        return bool(self._facts.rows) and self.leader.step is None and not self.leader.overgrown

    def notice(self, row: Row, label: int) -> None:
        """Take the newest fact, and repair the theory as far as the facts allow."""
        facts = self._facts
        if len(facts.rows) == 1:
            self.leader = RuleGrower(facts, [], label)
        elif not self.leader.overgrown:
            is_first_surprise = len(facts.with_label) == 2 and len(facts.rows_by_label[label]) == 1
            if self._is_wide and is_first_surprise and not facts.evidence.named_at(row):
                self.leader = TreeGrower(facts, label_at(self.theory, row))
            self.leader.notice(row, label)
            if self.leader.step is None and self.theory is not self._last_repaired:
                self._challenge()
                self._last_repaired = self.theory

    def smallest_tree(self) -> Node | None:
        """Return a small tree that fits the facts, if the theory does. It may differ elsewhere."""
        tree = self._tree()
        return None if tree is None else smallest_tree(self._facts, tree)

    def provisional_theory(self) -> Theory:
        """Return a theory that fits every fact even during repairing, by guessing the outcome."""
        theory = self.leader.provisional_theory()
        if theory is None:
            theory = guess_tree(self._facts)
        return self.theory if theory is None else theory

    def _tree(self) -> Node | None:
        """Return the leader's tree, or else one of the working tests that fits, if any is found."""
        if isinstance(self.leader, TreeGrower):
            return self.leader.theory
        return fit_tree(self._facts, self._facts.working_tests)

    def _challenge(self) -> None:
        """Fit rivals to the facts, and give the lead to the best if it is clearly shorter."""
        facts, leader, size = self._facts, self.leader, self.leader.size
        can_wait = _LARGEST_ALWAYS_CHALLENGED < size < self._size_at_next_challenge
        is_due = size >= 2 and (leader.overgrown or not can_wait)
        tree = self._tree() if is_due and not is_named_by_messages(facts, self.theory) else None
        if tree is None:
            return
        rivals: list[Grower] = [leader if tree is self.theory else TreeGrower(facts, tree)]
        if rivals[0].size <= _LARGEST_TREE_TO_REWRITE:
            for otherwise in self._default_labels():
                rivals.append(RuleGrower(facts, rules_from_tree(facts, tree, otherwise), otherwise))

        for rival in rivals:
            if is_named_by_messages(facts, rival.theory):
                self.leader = rival
                return
        best, *others = sorted(rivals, key=self._cost)
        if self._cost(best) < _MARGIN * self._cost(leader):
            self.leader = best
        clear_win = not others or self._cost(others[0]) > _CLEAR_WIN * self._cost(best)
        growth = _GROWTH_AFTER_CLEAR_WIN if clear_win else _GROWTH_AFTER_CLOSE_WIN
        self._size_at_next_challenge = self.leader.size * growth

    def _default_labels(self) -> list[int]:
        """Return the labels that a list might give by default: the baseline's, and common ones."""
        facts = self._facts
        commonest = sorted(facts.with_label, key=lambda label: -len(facts.rows_by_label[label]))
        at_baseline = facts.label_of.get(facts.baseline, commonest[0])
        return list(dict.fromkeys([at_baseline, *commonest[:2], facts.usual]))

    def _cost(self, grower: Grower) -> float:
        """Return the length of a grower's theory, on a scale that is fair to both forms."""
        size = grower.size
        if grower.overgrown:
            return math.inf
        if not isinstance(grower.theory, RuleList):
            return size
        two_way = _count_two_way_tests(grower.theory, self._facts.space)
        surcharge = _TWO_WAY_SURCHARGE * two_way if 2 * two_way > size else 0
        per_test = _LIST_COST_PER_TEST_IF_WIDE if self._is_wide else _LIST_COST_PER_TEST
        return size * per_test + surcharge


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
