"""A tree that is grown from facts, using only tests that are known to matter."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from samcal.engines.exact.limits import deepest
from samcal.search.learn.evidence import Facts, FactSet, Probe
from samcal.search.learn.grower import Bisection, Grower
from samcal.search.learn.small import MOST_TESTS, Array, fit_smallest_tree, is_small
from samcal.space.features import Row, Test
from samcal.space.regions import Region
from samcal.space.row_sets import members
from samcal.space.theories import MAX_DEPTH, Node, Split, deciding, leaf_count, predict

MAX_LEAVES = 2_000  # a larger tree explains nothing to a reader

# These only bound the time of one step.
_MOST_GUESSED_TESTS = 10_000
_MOST_WRONG_COUNTED = 200  # wrong facts that are looked up, to see how many leaves they are in
_NEWEST_WRONG_COMPARED = 16  # wrong facts that are compared with the right ones, for a near pair
_POLISHING_CUBES = 600_000  # the size of the exact engine's table, which bounds the depth
_MOST_TESTS_WITHOUT_KERNEL = 10  # past so many, NumPy's fit is slower than the greedy kernel
# Past so many leaves a refit is slow, so it waits until the tree has grown by about a tenth.
_MOST_LEAVES_ALWAYS_REFITTED = 64
_REFIT_DIVISOR = 10

# Each fact that speaks against a feature cuts its odds of explaining a mistake by this factor,
_ODDS_PER_FACT_AGAINST = 0.25
_MOST_FACTS_AGAINST = 30  # up to so many, lest all the odds underflow,
_LEAST_ODDS = 0.3  # and each feature keeps these, since it may matter together with another.


class TreeGrower(Grower):
    """A tree that repairs itself whenever a fact contradicts it.

    The tree uses only the *working tests*, which were seen to change a label. It is repaired in one
    of two ways:

    - A *refit* builds a new tree from the working tests, and needs no run. It is taken if it is
      smaller than splitting each wrong leaf once would make the old one.
    - Otherwise a *bisection* between a wrong fact and a right one in the same leaf finds a test
      that matters, and the leaf is split by it.

    So every new test is paid for with two neighbouring points that differ in label, and none
    enters the tree only because it happens to separate a few facts.
    """

    step_reason = "to find the test that explains a wrong prediction"

    theory: Node

    def __init__(self, facts: Facts, tree: Node) -> None:
        """Start from a tree that fits the facts."""
        super().__init__(facts)
        self.theory = tree
        self._wrong: FactSet = 0
        self._calls_until_refit = 0

    def polish(self) -> None:
        self.theory = smallest_tree(self.facts, self.theory)

    def provisional_theory(self) -> Node | None:
        if self._bisection is None:
            return self.theory
        return guess_tree(self.facts, self._bisection.separating_tests())

    def _starts_repairing(self, row: Row, label: int) -> bool:
        if predict(self.theory, row) != label:
            self._wrong |= 1 << (len(self.facts.rows) - 1)
        return self.step is None and self._wrong > 0

    def _repair(self) -> Probe[None]:
        """Refit and bisect until the tree fits, or is overgrown."""
        facts = self.facts
        while True:
            wrong_rows = list(itertools.islice(facts.of(self._wrong), _MOST_WRONG_COUNTED))
            wrong_paths = {deciding(self.theory, row) for row in wrong_rows}
            leaf_total = leaf_count(self.theory)
            refitted = self._refit(leaf_total)
            leaves_if_split = leaf_total + max(len(wrong_paths), 1)
            if refitted is not None and leaf_count(refitted) < leaves_if_split:
                self.theory, self._wrong = refitted, 0
            if not self._wrong:
                return
            self.overgrown = leaf_total >= MAX_LEAVES or max(map(len, wrong_paths)) >= MAX_DEPTH
            if self.overgrown:
                return
            finished = yield from self._bisect_leaf_of(wrong_rows[0])
            self.theory = self._with_split(self.theory, finished)
            for end in (finished.usual, finished.odd):
                leaf = self._facts_in_leaf_of(end)
                self._wrong = self._wrong & ~leaf | leaf & ~facts.with_label[facts.label_of[end]]

    def _refit(self, leaf_total: int) -> Node | None:
        """Return a new tree of the working tests that fits, unless none is found or due."""
        if leaf_total > _MOST_LEAVES_ALWAYS_REFITTED:
            self._calls_until_refit -= 1
            if self._calls_until_refit > 0:
                return None
            self._calls_until_refit = leaf_total // _REFIT_DIVISOR
        return fit_tree(self.facts, self.facts.working_tests)

    def _facts_in_leaf_of(self, row: Row) -> FactSet:
        region = Region(self.facts.space).within(deciding(self.theory, row))
        return self.facts.inside(region) if region else 0

    def _bisect_leaf_of(self, row: Row) -> Probe[Bisection]:
        """Bisect between the nearest two facts of a leaf, one right and one wrong."""
        facts, table = self.facts, self.facts.table
        leaf, leaf_label = self._facts_in_leaf_of(row), predict(self.theory, row)
        right = table[members(leaf & facts.with_label[leaf_label])]
        wrong = table[members(leaf & ~facts.with_label[leaf_label])]
        newest = wrong[-_NEWEST_WRONG_COMPARED:]
        distances = np.array([(right != each).sum(axis=1) for each in newest])
        nearest_wrong, nearest_right = np.unravel_index(distances.argmin(), distances.shape)
        usual, odd = right[nearest_right], newest[nearest_wrong]

        def is_odd(step: Row) -> Probe[bool]:
            return (yield from facts.ask(step)) != leaf_label

        odds = self._odds_of_features(right, wrong, odd)
        return self.bisect(tuple(usual.tolist()), tuple(odd.tolist()), odds, is_odd)

    def _with_split(self, node: Node, finished: Bisection) -> Node:
        """Return a subtree with a split in place of the leaf that holds a bisection's ends."""
        if not isinstance(node, Split):
            test = finished.separating_tests()[0]
            odd_label = self.facts.label_of[finished.odd]
            sides = (odd_label, node) if test.holds(finished.odd) else (node, odd_label)
            return Split(test, *sides)
        if node.test.holds(finished.usual):
            return node._replace(then=self._with_split(node.then, finished))
        return node._replace(otherwise=self._with_split(node.otherwise, finished))

    def _odds_of_features(self, right: Array, wrong: Array, odd: Array) -> dict[int, float]:
        """Weigh each feature as the reason why `odd` differs from the right facts of its leaf.

        A feature is likelier if it separates the leaf's wrong facts from its right ones, or if it
        matters elsewhere in the tree.
        """
        features = self.facts.space.features
        # Against a category speak right facts with the odd value, and wrong facts without it.
        against_category = (right == odd).sum(axis=0) + (wrong != odd).sum(axis=0)
        # Against a range speak half of the right facts, unless the odd value is beyond them all.
        is_beyond = (odd < right.min(axis=0)) | (odd > right.max(axis=0))
        against_range = np.where(is_beyond, 0, len(right) / 2)
        is_range = np.array([feature.ordered for feature in features])
        facts_against = np.where(is_range, against_range, against_category)

        support = _ODDS_PER_FACT_AGAINST ** np.minimum(facts_against, _MOST_FACTS_AGAINST)
        odds = _LEAST_ODDS + support / support.mean()
        # Together, the features that are known to matter gain half the odds of all features.
        known = sorted({test.feature for test in self.facts.working_tests})
        odds[known] *= 1 + len(features) / max(2 * len(known), 1)
        return dict(enumerate(odds.tolist()))


# The fitting of a tree to all the facts, which takes no run.


def fit_tree(facts: Facts, usable_tests: set[Test]) -> Node | None:
    """Return a small tree of these tests that fits: the smallest, if they are few."""
    tests = sorted(usable_tests)
    if _needs_no_kernel(facts, usable_tests):
        return fit_smallest_tree(tests, facts.table, facts.labels())
    # These imports are late, as they load Numba.
    from samcal.engines.exact.grid import truth_table
    from samcal.engines.heuristic.greedy import fit_greedily

    truth = truth_table(np.array(tests, facts.space.position_type), facts.table)
    return fit_greedily(truth, facts.labels(), tests)


def smallest_tree(facts: Facts, fitted: Node) -> Node:
    """Return a tree that fits, or a smaller one that the exact engine finds in more time."""
    tests = facts.working_tests
    depth = deepest(len(tests), _POLISHING_CUBES)
    if _needs_no_kernel(facts, tests) or depth < 1:  # The first was fitted exactly.
        return fitted
    from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

    engine = ExactEngine(facts.domain, depth, tests=tests)
    engine.load(facts.answers)
    return min(fitted, engine.tree(), key=leaf_count) if engine.fits() else fitted


def guess_tree(facts: Facts, likely_tests: Iterable[Test] = ()) -> Node | None:
    """Return a tree that fits: of the working tests and these if possible, and else of any."""
    preferred = facts.working_tests.union(likely_tests)
    tree = fit_tree(facts, preferred)
    if tree is not None:
        return tree
    tests_at_seen_values = (
        Test(index, position, feature.ordered)
        for index, feature in enumerate(facts.space.features)
        for position in np.unique(facts.table[:, index]).tolist()
        if position in feature.test_positions
    )
    others = itertools.islice(tests_at_seen_values, _MOST_GUESSED_TESTS)
    return fit_tree(facts, preferred.union(others))


def _needs_no_kernel(facts: Facts, tests: set[Test]) -> bool:
    """Return whether to fit in plain NumPy. Many outputs refit too often for that."""
    most_tests = MOST_TESTS if is_small(facts.evidence) else _MOST_TESTS_WITHOUT_KERNEL
    return len(tests) <= (0 if facts.evidence.shared else most_tests)
