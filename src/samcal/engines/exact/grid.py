"""The translation between a space and the arrays of numbers that kernels work on.

- A *literal* is a test with an outcome, written as `2 * test + outcome`. So `literal >> 1` is the
  number of its test, `literal & 1` its outcome, and `literal ^ 1` its opposite.
- A *cube* is the points that meet some literals. It is a row of an array, ended by -1.
- Each feature that a test reads is an *axis*, and each class of its values that the tests tell
  apart is a *slot*. A kernel writes a point as one slot on each axis.
- Kernels cannot read constraints. They know only the *forbidden* cubes, which hold no allowed
  point. The grid adds one whenever a kernel's result breaks a constraint.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from samcal.engines.jit import Array, kernel, routine
from samcal.space.constraints.domain import Domain
from samcal.space.features import Cube, Row, Test, random_positions

_MOST_SEARCHES = 4  # for one allowed point; after that the caller's solver is quicker
_ROWS_AT_ONCE = 4_096  # their values take several times the memory of their outcomes


class Axes(NamedTuple):
    """The axes and the forbidden cubes, as kernels take them.

    The tests of an axis are numbered in a row. Its j-th test is `slot <= j` if it is ordered, and
    otherwise `slot == j`.
    """

    axis: Array  # by test, the axis that it reads
    first_test: Array  # by axis; one more entry ends the last axis
    slots: Array  # by axis, how many slots it has
    ordered: Array  # by axis, 1 if it is ordered and else 0
    baseline_slot: Array  # by axis; by default, the slot of the feature's first value
    forbidden: Array  # cubes that are known to hold no point that the constraints allow


@routine
def outcome_at(axes: Axes, test: int, slot: int) -> int:
    """Return 1 if a test holds at a slot of its axis, and else 0."""
    axis = axes.axis[test]
    j = test - axes.first_test[axis]
    return int(slot <= j if axes.ordered[axis] else slot == j)


@routine
def _clash(axes: Axes, first: int, second: int) -> bool:
    """Check whether two literals exclude each other."""
    first_test, second_test = first >> 1, second >> 1
    axis = axes.axis[first_test]
    if axis != axes.axis[second_test]:
        return False
    if axes.ordered[axis]:
        # It takes an upper bound and a lower bound, with no slot between them.
        if (first ^ second) & 1 == 0:
            return False
        return first_test <= second_test if first & 1 else second_test <= first_test
    # It takes both outcomes of one test, or two different values at once.
    return first != second and (first_test == second_test or first & second & 1 == 1)


@routine
def excludes(axes: Axes, cube: Array, literal: int) -> bool:
    """Check whether one of a cube's literals excludes `literal`, and so implies its opposite."""
    j = 0
    while cube[j] >= 0 and not _clash(axes, cube[j], literal):
        j += 1
    return bool(cube[j] >= 0)


def containing(cubes: Array, truth: Array) -> Array:
    """Return, for each cube, whether it contains any of some points.

    `truth` has a row of test outcomes for each point.
    """
    contains = np.zeros(len(cubes), np.bool_)
    _mark_containing(cubes, truth, contains)
    return contains


@kernel
def _mark_containing(cubes: Array, truth: Array, contains: Array) -> None:
    """Set `contains` for each cube whose literals all hold at one of the points."""
    for cube in range(len(cubes)):
        for point in range(len(truth)):
            j = 0
            while cubes[cube, j] >= 0 and truth[point, cubes[cube, j] >> 1] == cubes[cube, j] & 1:
                j += 1
            contains[cube] |= cubes[cube, j] < 0


def cube_array(cubes: Sequence[Sequence[int]]) -> Array:
    """Return lists of literals as the rows of an array, each ended by -1."""
    width = 1 + max(map(len, cubes), default=0)
    rows = [[*cube] + [-1] * (width - len(cube)) for cube in cubes]
    return np.array(rows, np.int64).reshape(len(cubes), width)


def stack_cubes(arrays: Sequence[Array]) -> Array:
    """Join arrays of cubes into one, padding the narrower ones with -1."""
    width = max(array.shape[1] for array in arrays)
    stacked = np.full((sum(map(len, arrays)), width), -1, np.int64)
    start = 0
    for array in arrays:
        stacked[start : start + len(array), : array.shape[1]] = array
        start += len(array)
    return stacked


def truth_table(tests: Array, rows: Array) -> Array:
    """Return, for each row, the outcome of each test as 0 or 1.

    `tests` has the three fields of a `Test` in each of its rows.
    """
    features, positions, ordered = tests.T
    values = rows[:, features.astype(np.intp)]
    holds = (values == positions) | ((values < positions) & (ordered > 0))
    return np.ascontiguousarray(holds, np.uint8)


class Grid:
    """A set of tests, numbered for the kernels, with the way back from their results to points."""

    def __init__(self, domain: Domain, tests: Iterable[Test]) -> None:
        self.domain = domain
        self.tests = sorted(tests)
        self.number = {test: number for number, test in enumerate(self.tests)}
        by_feature = itertools.groupby(self.tests, attrgetter("feature"))
        self._tests_by_axis = [list(group) for _, group in by_feature]
        self._forbidden: set[tuple[int, ...]] = set()
        self._test_array = np.array(self.tests, domain.space.position_type).reshape(-1, 3)
        self.axes = _make_axes(self._tests_by_axis, domain.space.sizes)

    def truth(self, rows: Sequence[Row]) -> Array:
        """Return, for each point, the outcome of each test as 0 or 1."""
        if len(rows) > _ROWS_AT_ONCE:
            starts = range(0, len(rows), _ROWS_AT_ONCE)
            return np.vstack([self.truth(rows[start : start + _ROWS_AT_ONCE]) for start in starts])
        space = self.domain.space
        all_values = itertools.chain.from_iterable(rows)
        values = np.fromiter(all_values, space.position_type, len(rows) * len(space))
        return truth_table(self._test_array, values.reshape(len(rows), len(space)))

    def literals(self, cube: Cube) -> list[int]:
        """Return a cube as the numbers of its literals."""
        return [2 * self.number[test] + holds for test, holds in cube]

    def cube(self, literals: Array) -> Cube:
        """Return the cube that a row of literals, ended by -1, stands for."""
        numbers = itertools.takewhile(lambda literal: literal >= 0, literals.tolist())
        return tuple((self.tests[literal >> 1], bool(literal & 1)) for literal in numbers)

    def admits(self, cube: Cube) -> bool:
        """Check whether a cube has an allowed point. If not, forbid the part that is to blame."""
        if self.domain.find(cube) is not None:
            return True
        self.forbid([self.domain.clash(cube)])
        return False

    def forbid(self, cubes: Iterable[Cube]) -> None:
        """Tell the kernels that these cubes hold no allowed point."""
        distinct = dict.fromkeys(tuple(self.literals(cube)) for cube in cubes)
        new_cubes = [cube for cube in distinct if cube not in self._forbidden]
        if new_cubes:
            self._forbidden.update(new_cubes)
            forbidden = stack_cubes([self.axes.forbidden, cube_array(new_cubes)])
            self.axes = self.axes._replace(forbidden=forbidden)

    def allowed_point(self, search: Callable[[Array], float], seed: int) -> tuple[Row, float]:
        """Repeat a search until its point is allowed, and return the point and its score.

        `search` writes slots and returns their score. Each failure adds a forbidden cube, which
        the next try avoids. If all tries fail, the score is 0.
        """
        slots = np.empty(len(self._tests_by_axis), np.int64)
        rng = random.Random(seed)
        for _ in range(_MOST_SEARCHES):
            score = search(slots)
            row = self.row(slots.tolist(), rng)
            if self.domain.allows(row):
                return row, score
            # Another point with the same slots has the same score, and may be allowed.
            same_slots = tuple((test, test.holds(row)) for test in self.tests)
            if self.admits(same_slots):
                return self.domain.find(same_slots, row) or row, score
        return row, 0.0

    def slots_of(self, row: Row) -> list[int]:
        """Return a point's slot on each axis: that of the first test that holds, or the last."""
        return [
            next((slot for slot, test in enumerate(tests) if test.holds(row)), len(tests))
            for tests in self._tests_by_axis
        ]

    def row(self, slots: list[int], rng: random.Random) -> Row:
        """Return a random point with these slots."""
        sizes = self.domain.space.sizes
        row = random_positions(sizes, rng)
        for tests, slot in zip(self._tests_by_axis, slots, strict=True):
            feature = tests[0].feature
            row[feature] = _position_in_slot(tests, slot, sizes[feature], rng)
        return tuple(row)


def _make_axes(tests_by_axis: list[list[Test]], sizes: Sequence[int]) -> Axes:
    """Describe the axes to the kernels, with no cube forbidden yet."""
    firsts = [tests[0] for tests in tests_by_axis]
    test_counts = np.array([len(tests) for tests in tests_by_axis], np.int64)
    # The last slot is for the values at which no test holds, if there are any.
    slots = [min(len(tests) + 1, sizes[tests[0].feature]) for tests in tests_by_axis]
    first_value_has_a_test = [test.ordered or test.position == 0 for test in firsts]
    return Axes(
        axis=np.repeat(np.arange(len(firsts)), test_counts),
        first_test=np.append(0, test_counts.cumsum()),
        slots=np.array(slots, np.int64),
        ordered=np.array([test.ordered for test in firsts], np.int64),
        baseline_slot=np.where(first_value_has_a_test, 0, test_counts),
        forbidden=cube_array([]),
    )


def _position_in_slot(tests: list[Test], slot: int, size: int, rng: random.Random) -> int:
    """Return the position of a random value in one slot of a feature with `size` values."""
    if tests[0].ordered:
        low = tests[slot - 1].position + 1 if slot else 0
        high = tests[slot].position if slot < len(tests) else size - 1
        return rng.randint(low, high)
    if slot < len(tests):
        return tests[slot].position
    if size == 2:
        return 1 - tests[0].position
    tested = {test.position for test in tests}
    return rng.choice([position for position in range(size) if position not in tested])
