"""The translation between a space and the arrays of numbers that kernels work on."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter

import numpy as np

from samcal.engines.exact.climb import Effort, climb
from samcal.engines.exact.literals import Axes, Leaves
from samcal.engines.jit import Array, generator_seed
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Cube, Row, Test, random_positions

_MOST_SEARCHES = 4  # for one allowed point; after that the caller's solver is quicker
_ROWS_AT_ONCE = 4_096  # their values take several times the memory of their outcomes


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
    """A set of tests, numbered for the kernels, with the way back from their results to points.

    Terms:

    - A *literal* is a test with an outcome, written as `2 * number + outcome`. A *cube* is the
      points that meet some literals.
    - Each feature that a test reads is an *axis*, and each class of its values that the tests tell
      apart is a *slot*. A kernel writes a point as one slot on each axis.
    - Kernels cannot read constraints. They know only the *forbidden* cubes, which hold no allowed
      point. The grid adds one whenever a kernel's result breaks a constraint.
    """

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

    def best_point(
        self,
        tree: Leaves,
        rivals: Leaves,
        contradicted: Array,
        *,
        label_count: int,
        effort: Effort,
        enough: float,
        seed: int,
    ) -> tuple[Row, float]:
        """Return a point that `climb` scores highly, and its score: 0 if it is not allowed.

        `contradicted` has, for each rival, the leaf of `tree` that it contradicts. The search ends
        at a score of `enough`.
        """
        random_state = np.array([generator_seed(seed)], np.int64)

        def search(slots: Array) -> float:
            cubes = self._with_forbidden(rivals, label_count)
            return climb(
                self.axes,
                tree,
                cubes,
                contradicted,
                label_count,
                effort,
                enough,
                random_state,
                slots,
            )

        return self.allowed_point(search, seed)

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

    def _with_forbidden(self, rivals: Leaves, label_count: int) -> Leaves:
        """Append the forbidden cubes to some rivals, with the label by which `climb` knows them."""
        forbidden = self.axes.forbidden
        if not len(forbidden):
            return rivals
        return Leaves(
            stack_cubes([rivals.cubes, forbidden]),
            # `label_count` itself is taken: it is the `any_column` of `climb`.
            np.append(rivals.labels, np.full(len(forbidden), label_count + 1)),
            np.append(rivals.weights, np.ones(len(forbidden))),
        )


def _make_axes(tests_by_axis: list[list[Test]], sizes: Sequence[int]) -> Axes:
    """Describe the axes to the kernels, with no cube forbidden yet."""
    test_counts = [len(tests) for tests in tests_by_axis]
    slot_counts = []
    first_value_slots = []
    for tests in tests_by_axis:
        # The last slot is for the values at which no test holds, if there are any.
        slot_counts.append(min(len(tests) + 1, sizes[tests[0].feature]))
        holds_at_first_value = tests[0].ordered or tests[0].position == 0
        first_value_slots.append(0 if holds_at_first_value else len(tests))
    return Axes(
        axis=np.repeat(np.arange(len(test_counts)), np.array(test_counts, np.int64)),
        first_test=np.array([0, *itertools.accumulate(test_counts)], np.int64),
        slots=np.array(slot_counts, np.int64),
        ordered=np.array([tests[0].ordered for tests in tests_by_axis], np.int64),
        baseline_slot=np.array(first_value_slots, np.int64),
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
