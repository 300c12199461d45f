"""A smallest tree that fits some answers, over a few tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from samcal.search.learn.small.lattice import Array, level, over_cubes, root
from samcal.space.features.space import Test
from samcal.space.trees.nodes import Node, Split

_NO_FIT = 2**13  # more leaves than any tree here has, and a 16-bit integer holds twice as many


class SmallestTrees:
    """For each cube, the fewest leaves with which its answers can be fitted within a depth.

    A cube is *pure* if its answers have at most one label, and then it needs only one leaf.
    """

    def __init__(self, tests: Sequence[Test], points: Array, labels: Array, depth: int) -> None:
        """Take the answers as the number of each one's point, and its label."""
        self._tests = tests
        lowest = np.full(1 << len(tests), np.iinfo(np.int16).max, np.int16)
        highest = np.full(1 << len(tests), -1, np.int16)
        np.minimum.at(lowest, points, labels)
        np.maximum.at(highest, points, labels)
        self.labels = over_cubes(highest, np.maximum)  # -1 for a cube with no answer
        self.pure = over_cubes(lowest, np.minimum) >= self.labels
        self._leaves = np.where(self.pure, np.int16(1), np.int16(_NO_FIT))
        for fixed in reversed(range(min(depth, len(tests)))):
            cubes, _, if_false, if_true = level(len(tests), fixed)
            mixed = np.flatnonzero(~self.pure[cubes])
            by_test = self._leaves[if_false[mixed]] + self._leaves[if_true[mixed]]
            self._leaves[cubes[mixed]] = by_test.min(axis=1, initial=_NO_FIT)

    def fit(self, cubes: Array) -> Array:
        """Mark the cubes whose answers can be fitted in the depth that is left below them."""
        fitting: Array = self._leaves[cubes] < _NO_FIT
        return fitting

    def tree(self) -> Node | None:
        """Return a smallest tree that fits all answers, or None if none does."""
        whole = root(len(self._tests))
        if self._leaves[whole] >= _NO_FIT:
            return None
        return self._subtree(whole, list(range(len(self._tests))))

    def _subtree(self, cube: int, free_tests: list[int]) -> Node:
        if self.pure[cube]:
            return max(0, int(self.labels[cube]))

        def leaves_after(test: int) -> int:
            return int(self._leaves[cube - 3**test] + self._leaves[cube - 2 * 3**test])

        best = min(free_tests, key=leaves_after)
        others = [test for test in free_tests if test != best]
        then = self._subtree(cube - 3**best, others)
        return Split(self._tests[best], then, self._subtree(cube - 2 * 3**best, others))


def fit_smallest_tree(tests: Sequence[Test], rows: Array, labels: Array) -> Node | None:
    """Return a tree of these tests with the fewest leaves that fits, or None if none does."""
    points = np.zeros(len(rows), np.int64)
    for place, test in enumerate(tests):
        points += test.holds_in(rows).astype(np.int64) << place
    return SmallestTrees(tests, points, labels, depth=len(tests)).tree()
