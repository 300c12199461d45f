"""A tree grown from answers, over a working set of the tests known to matter."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.exact.grid import truth_table
from samcal.engines.exact.limits import deepest, stored_cubes
from samcal.engines.heuristic.greedy import fit_greedily
from samcal.engines.jit import Array
from samcal.search.learn.bisection import Bisection
from samcal.search.learn.facts import Facts
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import members
from samcal.space.features.space import Row, Test
from samcal.space.rule_lists.theories import deciding
from samcal.space.trees.branches import MAX_DEPTH
from samcal.space.trees.nodes import Node, Split, leaf_count, leaves, predict

MAX_LEAVES = 2_000
_MOST_GUESSES = 10_000
_MOST_COUNTED = 200  # wrong facts, to see how many leaves they are in
_QUICK_CUBES = 7_000
_THOROUGH_CUBES = 600_000


class TreeGrower:
    """A wrong answer is explained by a tree no larger than before, or else by a bisection.

    So every split is paid for with two neighbouring points that differ in label, and no test
    enters the tree only because it happens to separate a few answers.
    """

    def __init__(self, facts: Facts, tree: Node) -> None:
        self.theory, self.size = tree, leaf_count(tree) - 1
        self._wrong = 0  # the facts that the tree gets wrong
        self.overgrown = False
        self.bisection: Bisection | None = None
        self._facts, self._domain, self._tests = facts, facts.domain, facts.tests
        self._next_refit = 0

    @classmethod
    def fitted(cls, facts: Facts) -> TreeGrower | None:
        """With a small tree over the working set that fits the facts, if one is found."""
        grower = cls(facts, 0)
        tree = grower._fit(0) if facts.tests else None
        if tree is None and facts.tests:
            tree = grower._fit_greedily(facts.tests)
        return None if tree is None else cls(facts, tree)

    @property
    def step(self) -> Row | None:
        """The point that is needed to go on. None if the tree fits every fact, or is overgrown."""
        return self.bisection.step if self.bisection else None

    def notice(self, row: Row, label: int) -> None:
        """Take a fact that has just been added."""
        if predict(self.theory, row) != label:
            self._wrong |= 1 << len(self._facts.rows) - 1
        if self._wrong:
            self._mend()

    def smallest(self) -> Node:
        """The tree, or a smaller one that the exact engine finds in more time than usual."""
        quick = stored_cubes(len(self._tests), len(self._tests)) <= _QUICK_CUBES
        found = None if quick else self._fit_exactly(_THOROUGH_CUBES)
        return self.theory if found is None else min(self.theory, found, key=leaf_count)

    def provisional(self) -> Node | None:
        """A tree that fits every fact even while a bisection is open, by guessing its outcome."""
        return self.guessed(self.bisection.tests()) if self.bisection else self.theory

    def guessed(self, likely: Iterable[Test]) -> Node | None:
        """A tree that fits: over the working set and these tests if it can be, else over any."""
        rows, features = self._facts.table, self._domain.space.features
        among = self._tests.union(likely)
        seen = (
            Test(index, int(at), feature.ordered)
            for index, feature in enumerate(features)
            for at in np.unique(rows[:, index])
            if int(at) in feature.test_positions
        )
        fitted = self._fit_greedily(among) if among else None
        if fitted is None:
            fitted = self._fit_greedily(among.union(itertools.islice(seen, _MOST_GUESSES)))
        return fitted

    def polish(self) -> None:
        self._set(self.smallest())

    def loneliest(self, count: int) -> list[Row]:
        """The facts in the leaves with fewest, which is where wrong labels would end up."""
        regions = (Region(self._domain.space).within(path) for path, _ in leaves(self.theory))
        groups = sorted((self._facts.inside(own) for own in regions if own), key=int.bit_count)
        return [row for bits in groups[:count] for row in self._facts.of(bits)][:count]

    def _set(self, tree: Node) -> None:
        """For a tree that fits."""
        self.theory, self.size, self._wrong = tree, leaf_count(tree) - 1, 0

    def _mend(self) -> None:
        facts = self._facts
        while True:
            if bisection := self.bisection:
                while bisection.step in facts.label:
                    bisection.narrow(facts.label[bisection.step])
                if bisection.step is not None:
                    return
                self.bisection = None
                self._tests.update(bisection.tests())
                self.theory, self.size = _graft(self.theory, bisection), self.size + 1
                for row, label in (bisection.usual, bisection.odd):
                    inside = self._beside(row)
                    self._wrong = (self._wrong & ~inside) | (inside & ~facts.labelled[label])
            wrong = list(itertools.islice(facts.of(self._wrong), _MOST_COUNTED))
            impure = {deciding(self.theory, row) for row in wrong}
            fitted = self._fit(self.size + 1)
            if fitted is not None and leaf_count(fitted) <= self.size + max(len(impure), 1):
                self._set(fitted)
                return
            deepest_path = max(map(len, impure), default=0)
            self.overgrown = bool(wrong) and (
                self.size + 1 >= MAX_LEAVES or deepest_path >= MAX_DEPTH
            )
            if not wrong or self.overgrown:
                return
            self.bisection = self._start(predict(self.theory, wrong[0]), self._beside(wrong[0]))

    def _beside(self, row: Row) -> int:
        """The facts in the same leaf."""
        region = Region(self._domain.space).within(deciding(self.theory, row))
        assert region is not None
        return self._facts.inside(region)

    def _fit(self, size: int) -> Node | None:
        if size > 64:  # a large tree is fitted again only as often as it grows by a few percent
            self._next_refit -= 1
            if self._next_refit > 0:
                return None
            self._next_refit = size // 10
        if stored_cubes(len(self._tests), len(self._tests)) <= _QUICK_CUBES:
            return self._fit_exactly(_QUICK_CUBES)
        return self._fit_greedily(self._tests)

    def _fit_greedily(self, among: set[Test]) -> Node | None:
        tests = sorted(among)
        truth = truth_table(np.array(tests, np.int64), self._facts.table)
        return fit_greedily(truth, self._facts.labels(), tests)

    def _fit_exactly(self, cubes: int) -> Node | None:
        depth = deepest(len(self._tests), cubes)
        if depth < 1:
            return None
        engine = ExactEngine(self._domain, depth, tests=self._tests)
        engine.load(list(self._facts.label.items()))
        return engine.tree() if engine.fits() else None

    def _start(self, label: int, inside: int) -> Bisection:
        """Bisect between the nearest two facts of a leaf, one that it gets right and one wrong."""
        rows, own = self._facts.table, self._facts.labelled[label]
        right, wrong = rows[members(inside & own)], members(inside & ~own)
        gaps = np.array([(right != rows[index]).sum(axis=1) for index in wrong[-16:]])
        which, nearest = np.unravel_index(gaps.argmin(), gaps.shape)
        odd = wrong[-16:][which]
        return Bisection(
            self._domain,
            (tuple(right[nearest].tolist()), label),
            (self._facts.rows[odd], self._facts.label[self._facts.rows[odd]]),
            self._odds(right, rows[wrong], rows[odd]),
            self._tests,
            self._facts.seed(),
        )

    def _odds(self, right: Array, wrong: Array, odd: Array) -> dict[int, float]:
        """Features that matter elsewhere are likelier, and so are those that separate the leaf."""
        features = self._domain.space.features
        ordered = np.array([feature.ordered for feature in features])
        outside = (odd < right.min(axis=0)) | (odd > right.max(axis=0))
        alike = np.where(ordered, np.where(outside, 0, len(right) / 2), (right == odd).sum(axis=0))
        unlike = np.where(ordered, 0, (wrong != odd).sum(axis=0))
        support = 0.25 ** np.minimum(alike + unlike, 30)
        odds = 0.3 + support / support.mean()
        known = sorted({test.feature for test in self._tests})
        odds[known] *= 1 + len(features) / max(2 * len(known), 1)
        return dict(enumerate(odds.tolist()))


def _graft(node: Node, bisection: Bisection) -> Node:
    """Split the leaf that holds both ends of a finished bisection."""
    (usual, usual_label), (_, odd_label) = bisection.usual, bisection.odd
    if not isinstance(node, Split):
        test = bisection.tests()[0]
        sides = (usual_label, odd_label) if test.holds(usual) else (odd_label, usual_label)
        return Split(test, *sides)
    if node.test.holds(usual):
        return node._replace(then=_graft(node.then, bisection))
    return node._replace(otherwise=_graft(node.otherwise, bisection))
