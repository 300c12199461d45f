"""A tree grown from answers, over a working set of the tests known to matter."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.exact.grid import truth_table
from samcal.engines.exact.limits import deepest, stored_cubes
from samcal.engines.heuristic.greedy import fit_greedily
from samcal.engines.jit import Array
from samcal.learning.trees.bisection import Bisection
from samcal.model.branches import MAX_DEPTH
from samcal.model.domain import Domain
from samcal.model.features import Row, Test
from samcal.model.nodes import Node, Split, height, leaf_count, predict

MAX_LEAVES = 2_000
_MOST_GUESSES = 10_000
_QUICK_CUBES = 7_000
_THOROUGH_CUBES = 600_000


class Grower:
    """A wrong answer is explained by a tree no larger than before, or else by a bisection.

    So every split is paid for with two neighbouring points that differ in label, and no test
    enters the tree only because it happens to separate a few answers.
    """

    def __init__(self, domain: Domain, seed: Callable[[int], int]) -> None:
        self.tree: Node = 0
        self.tests: set[Test] = set()
        self.version = 0  # counts the changes of the tree
        self.overgrown = False
        self.facts: dict[Row, int] = {}
        self._domain, self._seed = domain, seed
        self._rows = np.empty((64, len(domain.space)), np.int32)
        self._bisection: Bisection | None = None
        self._next_refit = 0

    @property
    def step(self) -> Row | None:
        """The point that is needed to go on. None if the tree fits every fact, or is overgrown."""
        return self._bisection.step if self._bisection else None

    @property
    def fits(self) -> bool:
        return bool(self.facts) and self._bisection is None and not self.overgrown

    def add(self, row: Row, label: int) -> None:
        count = len(self.facts)
        if count == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        self._rows[count], self.facts[row] = row, label
        if not count:
            self.tree = label
        elif not self.overgrown and (self._bisection or predict(self.tree, row) != label):
            self._mend()

    def smallest(self) -> Node:
        """The tree, or a smaller one that the exact engine finds in more time than usual."""
        quick = stored_cubes(len(self.tests), len(self.tests)) <= _QUICK_CUBES
        found = None if quick else self._fit_exactly(_THOROUGH_CUBES)
        return self.tree if found is None else min(self.tree, found, key=leaf_count)

    def provisional(self) -> Node:
        """A tree that fits every fact even while a bisection is open, by guessing its outcome."""
        if self._bisection is None:
            return self.tree
        rows, features = self._rows[: len(self.facts)], self._domain.space.features
        likely = self.tests.union(self._bisection.tests())
        seen = (
            Test(index, int(at), feature.ordered)
            for index, feature in enumerate(features)
            for at in np.unique(rows[:, index])
            if int(at) in feature.test_positions
        )
        fitted = self._fit_greedily(likely)
        if fitted is None:
            fitted = self._fit_greedily(likely.union(itertools.islice(seen, _MOST_GUESSES)))
        return self.tree if fitted is None else fitted

    def polish(self) -> None:
        smallest = self.smallest()
        if smallest is not self.tree:
            self._set(smallest)

    def loneliest(self, count: int) -> list[Row]:
        """The facts in the leaves with fewest, which is where wrong labels would end up."""
        groups = sorted((inside for _, inside in self._leaves()), key=len)
        rows = list(self.facts)
        return [rows[index] for inside in groups for index in inside][:count]

    def _set(self, tree: Node) -> None:
        self.tree = tree
        self.version += 1

    def _mend(self) -> None:
        while True:
            if bisection := self._bisection:
                while bisection.step in self.facts:
                    bisection.narrow(self.facts[bisection.step])
                if bisection.step is not None:
                    return
                self._bisection = None
                self.tests.update(bisection.tests())
                self._set(_graft(self.tree, bisection))
            labels = self._labels()
            impure = [(y, inside) for y, inside in self._leaves() if (labels[inside] != y).any()]
            size = leaf_count(self.tree)
            fitted = self._fit(size)
            if fitted is not None and leaf_count(fitted) < size + max(len(impure), 1):
                self._set(fitted)
                return
            self.overgrown = bool(impure) and (size >= MAX_LEAVES or height(self.tree) >= MAX_DEPTH)
            if not impure or self.overgrown:
                return
            self._bisection = self._start(*impure[0], labels)

    def _labels(self) -> Array:
        return np.fromiter(self.facts.values(), np.int64, len(self.facts))

    def _leaves(self) -> list[tuple[int, Array]]:
        """Each leaf's label, and the indices of the facts in it."""
        found, ahead = [], [(self.tree, np.arange(len(self.facts)))]
        while ahead:
            node, inside = ahead.pop()
            if isinstance(node, Split):
                at, test = self._rows[inside, node.test.feature], node.test
                holds = at <= test.position if test.ordered else at == test.position
                ahead += [(node.then, inside[holds]), (node.otherwise, inside[~holds])]
            else:
                found.append((node, inside))
        return found

    def _fit(self, size: int) -> Node | None:
        if size > 64:  # a large tree is fitted again only as often as it grows by a few percent
            self._next_refit -= 1
            if self._next_refit > 0:
                return None
            self._next_refit = size // 24
        if stored_cubes(len(self.tests), len(self.tests)) <= _QUICK_CUBES:
            return self._fit_exactly(_QUICK_CUBES)
        return self._fit_greedily(self.tests)

    def _fit_greedily(self, among: set[Test]) -> Node | None:
        tests = sorted(among)
        truth = truth_table(np.array(tests, np.int64), self._rows[: len(self.facts)])
        return fit_greedily(truth, self._labels(), tests)

    def _fit_exactly(self, cubes: int) -> Node | None:
        depth = deepest(len(self.tests), cubes)
        if depth < 1:
            return None
        engine = ExactEngine(self._domain, depth, tests=self.tests)
        engine.load(list(self.facts.items()))
        return engine.tree() if engine.fits() else None

    def _start(self, label: int, inside: Array, labels: Array) -> Bisection:
        """Bisect between the nearest two facts of a leaf, one that it gets right and one wrong."""
        rows = self._rows[: len(labels)]
        right, wrong = rows[inside[labels[inside] == label]], inside[labels[inside] != label]
        gaps = np.array([(right != rows[index]).sum(axis=1) for index in wrong[-16:]])
        which, nearest = np.unravel_index(gaps.argmin(), gaps.shape)
        odd = wrong[-16:][which]
        return Bisection(
            self._domain,
            (tuple(right[nearest].tolist()), label),
            (tuple(rows[odd].tolist()), int(labels[odd])),
            self._odds(right, rows[wrong], rows[odd]),
            self.tests,
            self._seed(len(labels)),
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
        known = sorted({test.feature for test in self.tests})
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
