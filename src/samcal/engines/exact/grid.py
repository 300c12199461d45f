"""A set of tests as the kernels see it, and the way back to allowed points."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from samcal.engines.exact.climb import climb
from samcal.engines.exact.literals import Axes, Leaves
from samcal.engines.jit import Array, generator_seed
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Cube, Row, Test

_RETRIES = 4
_ROWS_AT_ONCE = 4_096  # their values take several times the memory of their outcomes


def cube_array(cubes: Sequence[Sequence[int]]) -> Array:
    """Lists of literals as the rows of an array, each ended by -1."""
    width = 1 + max(map(len, cubes), default=0)
    rows = [[*cube, *[-1] * (width - len(cube))] for cube in cubes]
    return np.array(rows, np.int64).reshape(len(cubes), width)


def stack_cubes(arrays: Sequence[Array]) -> Array:
    ends = list(itertools.accumulate(map(len, arrays)))
    stacked = np.full((ends[-1], max(array.shape[1] for array in arrays)), -1, np.int64)
    for array, end in zip(arrays, ends, strict=True):
        stacked[end - len(array) : end, : array.shape[1]] = array
    return stacked


def truth_table(tests: Array, rows: Array) -> Array:
    """For each row, the outcome of each test, as 0 or 1."""
    features, positions, ordered = tests.T
    at = rows[:, features]
    return np.ascontiguousarray((at == positions) | ((at < positions) & (ordered > 0)), np.uint8)


class Grid:
    """Constraints reach the kernels lazily, as the forbidden cubes that were run into."""

    def __init__(self, domain: Domain, tests: Iterable[Test]) -> None:
        self.domain = domain
        self.tests = sorted(tests)
        self.number = {test: number for number, test in enumerate(self.tests)}
        self._on_axis = [list(on) for _, on in itertools.groupby(self.tests, lambda t: t.feature)]
        self._forbidden: set[tuple[int, ...]] = set()
        self._columns = np.array(self.tests, np.int64).reshape(-1, 3)
        counts = [len(tests) for tests in self._on_axis]
        sizes = [domain.space.sizes[tests[0].feature] for tests in self._on_axis]
        off = [0 if t[0].ordered or t[0].position == 0 else len(t) for t in self._on_axis]
        self.axes = Axes(
            axis=np.repeat(np.arange(len(counts)), np.array(counts, np.int64)),
            first=np.array([0, *itertools.accumulate(counts)], np.int64),
            slots=np.array([min(c + 1, s) for c, s in zip(counts, sizes, strict=True)], np.int64),
            ordered=np.array([tests[0].ordered for tests in self._on_axis], np.int64),
            off=np.array(off, np.int64),
            forbidden=cube_array([]),
        )

    def truth(self, rows: Sequence[Row]) -> Array:
        if len(rows) > _ROWS_AT_ONCE:
            starts = range(0, len(rows), _ROWS_AT_ONCE)
            return np.vstack([self.truth(rows[at : at + _ROWS_AT_ONCE]) for at in starts])
        shape = len(rows), len(self.domain.space)
        values = np.fromiter(itertools.chain.from_iterable(rows), np.int32, shape[0] * shape[1])
        return truth_table(self._columns, values.reshape(shape))

    def literals(self, cube: Cube) -> list[int]:
        return [2 * self.number[test] + holds for test, holds in cube]

    def cube(self, literals: Array) -> Cube:
        found = itertools.takewhile(lambda literal: literal >= 0, literals.tolist())
        return tuple((self.tests[literal >> 1], bool(literal & 1)) for literal in found)

    def admits(self, cube: Cube) -> bool:
        """Whether a cube has an allowed point. If not, the kernels are told why."""
        if self.domain.find(cube) is not None:
            return True
        self.forbid([self.domain.clash(cube)])
        return False

    def forbid(self, cubes: Iterable[Cube]) -> None:
        given = dict.fromkeys(tuple(self.literals(cube)) for cube in cubes)
        if new := [cube for cube in given if cube not in self._forbidden]:
            self._forbidden.update(new)
            forbidden = stack_cubes([self.axes.forbidden, cube_array(new)])
            self.axes = self.axes._replace(forbidden=forbidden)

    def best_point(
        self,
        tree: Leaves,
        rivals: Leaves,
        against: Array,
        *,
        labels: int,
        effort: tuple[int, int, int],
        enough: float,
        seed: int,
    ) -> tuple[Row, float]:
        """A point with a high score (see `climb`), and the score: 0 if the point is forbidden."""
        state = np.array([generator_seed(seed)], np.int64)

        def search(slots: Array) -> float:
            cubes = self._with_forbidden(rivals, labels)
            return climb(self.axes, tree, cubes, against, labels, effort, enough, state, slots)

        return self.allowed_point(search, seed)

    def allowed_point(self, search: Callable[[Array], float], seed: int) -> tuple[Row, float]:
        """`search` writes slots and returns their score. It is told of each clash it runs into."""
        slots = np.empty(len(self._on_axis), np.int64)
        rng = random.Random(seed)
        for _ in range(_RETRIES):
            score = search(slots)
            row = self.row(slots.tolist(), rng)
            if self.domain.allows(row):
                return row, score
            cube = tuple((test, test.holds(row)) for test in self.tests)
            if self.admits(cube):
                return self.domain.find(cube, row) or row, score
        return row, 0.0

    def slots_of(self, row: Row) -> list[int]:
        return [
            next((j for j, test in enumerate(tests) if test.holds(row)), len(tests))
            for tests in self._on_axis
        ]

    def _with_forbidden(self, rivals: Leaves, labels: int) -> Leaves:
        forbidden = self.axes.forbidden
        if not len(forbidden):
            return rivals
        return Leaves(
            stack_cubes([rivals.cubes, forbidden]),
            np.append(rivals.labels, np.full(len(forbidden), labels + 1)),
            np.append(rivals.weights, np.ones(len(forbidden))),
        )

    def row(self, slots: list[int], rng: random.Random) -> Row:
        """A random point with these slots."""
        sizes = self.domain.space.sizes
        row = [int(rng.random() * size) for size in sizes]
        for tests, slot in zip(self._on_axis, slots, strict=True):
            feature = tests[0].feature
            if tests[0].ordered:
                low = tests[slot - 1].position + 1 if slot else 0
                high = tests[slot].position if slot < len(tests) else sizes[feature] - 1
                row[feature] = rng.randint(low, high)
            elif slot < len(tests):
                row[feature] = tests[slot].position
            elif sizes[feature] == 2:
                row[feature] = 1 - tests[0].position
            else:
                tested = {test.position for test in tests}
                row[feature] = rng.choice([at for at in range(sizes[feature]) if at not in tested])
        return tuple(row)
