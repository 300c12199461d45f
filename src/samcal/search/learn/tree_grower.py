"""A tree that is grown from facts, using only tests that are known to matter."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from samcal.engines.exact.limits import deepest
from samcal.search.learn.bisection import Bisection, End
from samcal.search.learn.evidence import Facts, FactSet
from samcal.search.learn.small import MOST_TESTS, Array, fit_smallest_tree, is_small
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import members
from samcal.space.features.space import Row, Test
from samcal.space.rule_lists.theories import deciding
from samcal.space.trees.branches import MAX_DEPTH
from samcal.space.trees.nodes import Node, Split, leaf_count, leaves, predict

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


class TreeGrower:
    """A tree that mends itself whenever a *fact*, a labelled point, contradicts it.

    The tree uses only the *working tests*, which were seen to change a label. It is mended in one
    of two ways:

    - A *refit* builds a new tree from the working tests, and needs no run. It is taken if it is
      smaller than splitting each wrong leaf once would make the old one.
    - Otherwise a *bisection* between a wrong fact and a right one in the same leaf finds a test
      that matters, and the leaf is split by it. Meanwhile `step` is the point to run next.

    So every new test is paid for with two neighbouring points that differ in label, and none
    enters the tree only because it happens to separate a few facts.
    """

    step_reason = "to find the test that explains a wrong prediction"

    def __init__(self, facts: Facts, tree: Node) -> None:
        """Start from a tree that fits the facts."""
        self.theory = tree
        self.size = leaf_count(tree) - 1  # the number of splits
        self.overgrown = False  # whether the tree is too large to go on
        self.bisection: Bisection | None = None
        self._facts = facts
        self._domain = facts.domain
        self._working_tests = facts.working_tests  # shared, and added to in place
        self._wrong: FactSet = 0
        self._calls_until_refit = 0

    @classmethod
    def fitted_to(cls, facts: Facts) -> TreeGrower | None:
        """Return a grower with a small tree of the working tests that fits, if one is found."""
        if not facts.working_tests:
            return None
        tree = cls(facts, 0)._fit(facts.working_tests)
        return None if tree is None else cls(facts, tree)

    @property
    def step(self) -> Row | None:
        """Return the point that mending needs, or None if the tree fits or is overgrown."""
        return self.bisection.step if self.bisection else None

    def notice(self, row: Row, label: int) -> None:
        """Take a fact that has just been added, and mend until another run is needed."""
        if predict(self.theory, row) != label:
            self._wrong |= 1 << (len(self._facts.rows) - 1)
        if self._wrong:
            self._mend()

    def smallest_tree(self) -> Node:
        """Return the tree, or a smaller one that the exact engine finds in more time than usual."""
        tests = self._working_tests
        depth = deepest(len(tests), _POLISHING_CUBES)
        is_smallest_already = self._needs_no_kernel(tests)
        if is_smallest_already or depth < 1:
            return self.theory
        from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

        engine = ExactEngine(self._domain, depth, tests=tests)
        engine.load(list(self._facts.label_of.items()))
        return min(self.theory, engine.tree(), key=leaf_count) if engine.fits() else self.theory

    def polish(self) -> None:
        """Replace a tree that fits by the smallest that can be found."""
        self._adopt(self.smallest_tree())

    def provisional_theory(self) -> Node | None:
        """Return a tree that fits every fact even during a bisection, by guessing its outcome."""
        if self.bisection is None:
            return self.theory
        return self.guess_tree(self.bisection.separating_tests())

    def guess_tree(self, likely_tests: Iterable[Test]) -> Node | None:
        """Return a tree that fits: of the working tests and these if possible, and else of any."""
        preferred = self._working_tests.union(likely_tests)
        tree = self._fit(preferred) if preferred else None
        if tree is not None:
            return tree
        tests_at_seen_values = (
            Test(index, position, feature.ordered)
            for index, feature in enumerate(self._domain.space.features)
            for position in np.unique(self._facts.table[:, index]).tolist()
            if position in feature.test_positions
        )
        others = itertools.islice(tests_at_seen_values, _MOST_GUESSED_TESTS)
        return self._fit(preferred.union(others))

    def least_supported(self, count: int) -> list[Row]:
        """Return facts from the leaves with the fewest, which is where wrong labels end up."""
        regions = (Region(self._domain.space).within(path) for path, _ in leaves(self.theory))
        by_leaf = (self._facts.inside(region) for region in regions if region)
        emptiest = sorted(by_leaf, key=int.bit_count)[:count]
        return [row for leaf in emptiest for row in self._facts.of(leaf)][:count]

    def _adopt(self, fitting_tree: Node) -> None:
        self.theory = fitting_tree
        self.size = leaf_count(fitting_tree) - 1
        self._wrong = 0

    def _mend(self) -> None:
        """Refit and bisect until the tree fits, is overgrown, or needs a point that was not run."""
        facts = self._facts
        while True:
            if bisection := self.bisection:
                while bisection.step in facts.label_of:
                    bisection.narrow(facts.label_of[bisection.step])
                if bisection.step is not None:
                    return
                self.bisection = None
                self._split_leaf(bisection)

            wrong_rows = list(itertools.islice(facts.of(self._wrong), _MOST_WRONG_COUNTED))
            wrong_paths = {deciding(self.theory, row) for row in wrong_rows}
            most_leaves = self.size + max(len(wrong_paths), 1)
            refitted = self._refit()
            if refitted is not None and leaf_count(refitted) <= most_leaves:
                self._adopt(refitted)
                return
            if not wrong_rows:
                self.overgrown = False
                return
            self.overgrown = self.size + 1 >= MAX_LEAVES or max(map(len, wrong_paths)) >= MAX_DEPTH
            if self.overgrown:
                return
            self.bisection = self._bisect_leaf_of(wrong_rows[0])

    def _split_leaf(self, finished: Bisection) -> None:
        """Split a leaf by the test that a bisection found, and see which facts are wrong now."""
        self._facts.learn_from(finished)
        self.theory = _with_split(self.theory, finished)
        self.size += 1
        for end in (finished.usual, finished.odd):
            leaf = self._facts_in_leaf_of(end.row)
            self._wrong &= ~leaf
            self._wrong |= leaf & ~self._facts.with_label[end.label]

    def _facts_in_leaf_of(self, row: Row) -> FactSet:
        region = Region(self._domain.space).within(deciding(self.theory, row))
        assert region is not None  # it holds the row
        return self._facts.inside(region)

    def _refit(self) -> Node | None:
        """Return a new tree of the working tests that fits, unless none is found or due."""
        leaf_total = self.size + 1
        if leaf_total > _MOST_LEAVES_ALWAYS_REFITTED:
            self._calls_until_refit -= 1
            if self._calls_until_refit > 0:
                return None
            self._calls_until_refit = leaf_total // _REFIT_DIVISOR
        return self._fit(self._working_tests)

    def _needs_no_kernel(self, tests: set[Test]) -> bool:
        """Return whether to fit in plain NumPy. Many outputs refit too often for that."""
        most_tests = MOST_TESTS if is_small(self._domain.space) else _MOST_TESTS_WITHOUT_KERNEL
        return len(tests) <= most_tests and not self._facts.many_outputs

    def _fit(self, usable_tests: set[Test]) -> Node | None:
        """Return a small tree of these tests that fits: the smallest, if they are few."""
        tests = sorted(usable_tests)
        if self._needs_no_kernel(usable_tests):
            return fit_smallest_tree(tests, self._facts.table, self._facts.labels())
        # These imports are late, as they load Numba.
        from samcal.engines.exact.grid import truth_table
        from samcal.engines.heuristic.greedy import fit_greedily

        truth = truth_table(np.array(tests, self._domain.space.position_type), self._facts.table)
        return fit_greedily(truth, self._facts.labels(), tests)

    def _bisect_leaf_of(self, row: Row) -> Bisection:
        """Start a bisection between the nearest two facts of a leaf, one right and one wrong."""
        facts, table = self._facts, self._facts.table
        leaf, leaf_label = self._facts_in_leaf_of(row), predict(self.theory, row)
        right_rows = table[members(leaf & facts.with_label[leaf_label])]
        wrong_indices = members(leaf & ~facts.with_label[leaf_label])
        candidates = wrong_indices[-_NEWEST_WRONG_COMPARED:]
        distances = np.array([(right_rows != table[index]).sum(axis=1) for index in candidates])
        nearest_wrong, nearest_right = np.unravel_index(distances.argmin(), distances.shape)
        odd_index = candidates[nearest_wrong]
        odd_row = facts.rows[odd_index]
        return Bisection(
            self._domain,
            usual=End(tuple(right_rows[nearest_right].tolist()), leaf_label),
            odd=End(odd_row, facts.label_of[odd_row]),
            odds=self._odds_of_features(right_rows, table[wrong_indices], table[odd_index]),
            known_tests=self._working_tests,
            seed=facts.seed(),
        )

    def _odds_of_features(self, right: Array, wrong: Array, odd: Array) -> dict[int, float]:
        """Weigh each feature as the reason why `odd` differs from the right facts of its leaf.

        A feature is likelier if it separates the leaf's wrong facts from its right ones, or if it
        matters elsewhere in the tree.
        """
        features = self._domain.space.features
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
        known = sorted({test.feature for test in self._working_tests})
        odds[known] *= 1 + len(features) / max(2 * len(known), 1)
        return dict(enumerate(odds.tolist()))


def _with_split(node: Node, finished: Bisection) -> Node:
    """Return the tree with a split in place of the leaf that holds both ends of a bisection."""
    usual, odd = finished.usual, finished.odd
    if not isinstance(node, Split):
        test = finished.separating_tests()[0]
        if test.holds(usual.row):
            return Split(test, usual.label, odd.label)
        return Split(test, odd.label, usual.label)
    if node.test.holds(usual.row):
        return node._replace(then=_with_split(node.then, finished))
    return node._replace(otherwise=_with_split(node.otherwise, finished))
