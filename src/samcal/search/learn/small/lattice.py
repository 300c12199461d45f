"""The numbering of all points and cubes over a few yes-or-no tests.

A *point* has an outcome for each test, and its number has the outcome of test i as bit i. A *cube*
fixes the outcomes of some tests, and their count is its *level*. Its number has a digit in base 3
for each test: the outcome, or 2 if the test is *free*. Fixing a free test gives its two *children*.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Space, Test
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import leaves

Array: TypeAlias = NDArray[Any]

MOST_TESTS = 12  # half a million cubes; each further test triples the time of every step
_FREE = 2


class Level(NamedTuple):
    """The cubes of one level. The other arrays have a row for each, and a column per free test."""

    cubes: Array
    free_tests: Array
    if_false: Array  # the child in which that test fails
    if_true: Array


def is_small(space: Space) -> bool:
    """Return whether the features are few, and are all flags: of two values, with no order."""
    are_flags = (feature.size == 2 and not feature.ordered for feature in space.features)
    return len(space) <= MOST_TESTS and all(are_flags)


def position_of(test: Test, holds: bool) -> int:
    """Return which of a flag's two positions gives a test this outcome."""
    return test.position if holds else 1 - test.position


def root(tests: int) -> int:
    """Return the cube in which every test is free."""
    number: int = 3**tests - 1
    return number


@functools.lru_cache(maxsize=128)
def level(tests: int, fixed: int) -> Level:
    """Return the cubes that fix so many of the tests."""
    free_counts = np.zeros(1, np.int8)
    for _ in range(tests):
        free_counts = np.concatenate([free_counts, free_counts, free_counts + 1])
    cubes = np.flatnonzero(free_counts == tests - fixed).astype(np.int32)
    places = 3 ** np.arange(tests, dtype=np.int32)
    _, columns = np.nonzero(cubes[:, None] // places % 3 == _FREE)
    free_tests = columns.reshape(len(cubes), tests - fixed).astype(np.int8)
    if_true = cubes[:, None] - places[free_tests]
    return Level(cubes, free_tests, if_true - places[free_tests], if_true)


def over_cubes(by_point: Array, combine: np.ufunc) -> Array:
    """For each cube, combine the values of its points, as by `np.minimum`."""
    values = by_point
    for test in range(len(by_point).bit_length() - 1):
        halves = values.reshape(-1, 2, 3**test)
        values = np.empty((len(halves), 3, 3**test), by_point.dtype)
        values[:, :_FREE] = halves
        combine(halves[:, 0], halves[:, 1], out=values[:, _FREE])
    return values.ravel()


def over_points(cubes: Array, weights: Array, tests: int) -> Array:
    """For each point, sum the weights of those of some different cubes that hold it."""
    values = np.zeros(3**tests, np.float32)
    values[cubes] = weights
    for test in reversed(range(tests)):
        thirds = values.reshape(-1, 3, 3**test)
        values = thirds[:, :_FREE] + thirds[:, _FREE:]
    return values.ravel()


class FlagPoints:
    """All points of a small space. Bit i of a point's number is the position of feature i."""

    def __init__(self, domain: Domain) -> None:
        self.count = len(domain.space)
        self._places = 1 << np.arange(self.count)
        self._table = np.arange(1 << self.count)[:, None] // self._places % 2
        self.in_base_3 = self._table @ 3 ** np.arange(self.count)  # the same digits, by number
        self.allowed = np.ones(len(self._table), np.bool_)
        if domain.require:
            self.allowed[:] = [domain.allows(tuple(row)) for row in self._table.tolist()]

    def numbers(self, rows: Sequence[Row]) -> Array:
        """Return the number of each row."""
        return np.array(rows, np.int64).reshape(-1, self.count) @ self._places

    def row(self, number: int) -> Row:
        """Return the row with this number."""
        return tuple(self._table[number].tolist())

    def parts_of(self, theory: Theory) -> list[tuple[Array, int]]:
        """Return each rule or leaf as the points where it holds, with its label."""
        parts = []
        for cube, label in theory.cases if isinstance(theory, RuleList) else leaves(theory):
            inside = np.ones(len(self._table), np.bool_)
            for test, holds in cube:
                inside &= self._table[:, test.feature] == position_of(test, holds)
            parts.append((inside, label))
        return parts

    def best(self, scores: Array, seed: int) -> Row | None:
        """Return an allowed point with the highest score, unless none has any."""
        scores = scores * self.allowed
        if not scores.any():
            return None
        tied = np.flatnonzero(scores == scores.max())
        return self.row(tied[seed % len(tied)])
