"""Aimed checks: the new point that lies in the most suspects of some trees."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.grid import Grid, cube_array, stack_cubes
from samcal.engines.exact.literals import Leaves, containing
from samcal.engines.heuristic.suspects import MOST_EXTRA, Bases, draw_suspects
from samcal.engines.jit import WORD, Array, generator_seed, words
from samcal.learning.evidence import Evidence, Pending
from samcal.model.features import Cube, Feature, Row, Space, Test
from samcal.model.nodes import Node, leaves, tests_in

_SUSPECTS = 1_500
_TRIES = 30_000
_CHECKS_PER_DRAW = 4
_EFFORT = (3, 8, 40)
_NO_TREE = Leaves(cube_array([[]]), np.zeros(1, np.int64), np.ones(1))


class _Base(NamedTuple):
    cube: Cube
    weight: float
    more: float  # the chance of one more literal, each time
    negate: bool = False


class _Part(NamedTuple):
    """The bases of one tree."""

    cubes: Array
    weights: Array
    more: Array
    negate: Array
    axes: list[int]


class Hunter:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._domain = evidence, evidence.domain
        features = enumerate(self._domain.space.features)
        self._palette = {Test(i, at, f.ordered) for i, f in features for at in _positions(f)}
        self._extremes = [row for row in _extremes(self._domain.space) if self._domain.allows(row)]
        self._trees: Sequence[Node] = ()
        self._drawn: Array | None = None
        self._regrid(self._palette)

    def aim(self, trees: Sequence[Node], pending: Pending, seed: int) -> Row | None:
        """An allowed point that is neither run nor pending, or None if there is none."""
        evidence = self._evidence
        for extreme in self._extremes:
            if extreme not in evidence.first and extreme not in pending:
                return extreme
        if self._grid.tests and not evidence.complete:
            suspects = self._suspects(trees, pending)
            row = self._cover(suspects, seed) if len(suspects) else None
            if row is not None and row not in evidence.first and row not in pending:
                return row
        return evidence.any_new(pending, random.Random(seed))

    def _suspects(self, trees: Sequence[Node], pending: Pending) -> Array:
        """One draw serves a few checks. It depends only on the trees and on the runs before it."""
        rows = self._evidence.rows
        start = len(rows) - len(rows) % _CHECKS_PER_DRAW
        if list(trees) != self._trees:
            self._bases, self._trees, self._drawn = self._gather(trees), list(trees), None
        if self._drawn is None or start != self._seen:
            self._index(rows[self._seen : start])
            drawn = np.empty((_SUSPECTS, self._bases.cubes.shape[1] + MOST_EXTRA + 1), np.int64)
            state = np.array([generator_seed(self._evidence.seed(start))], np.int64)
            count = draw_suspects(self._grid.axes, self._having, self._bases, _TRIES, state, drawn)
            self._drawn = drawn[:count]
        return self._drawn[~containing(self._drawn, self._grid.truth([*rows[start:], *pending]))]

    def _cover(self, suspects: Array, seed: int) -> Row | None:
        count = len(suspects)
        rivals = Leaves(suspects, np.full(count, ANY), np.full(count, 0.5 / count))
        against = np.zeros(count, np.int64)
        row, score = self._grid.best_point(
            _NO_TREE, rivals, against, labels=2, effort=_EFFORT, enough=1.0, seed=seed
        )
        if score > 0:
            return row
        cubes = (cube for cube in map(self._grid.cube, suspects[:16]) if self._grid.admits(cube))
        return self._domain.find(next(cubes, ()), row)

    def _regrid(self, tests: set[Test]) -> None:
        self._grid = Grid(self._domain, tests)
        self._having: Array = np.zeros((2 * len(tests), 1), np.int64)
        self._seen: int = 0
        self._parts: dict[Node, _Part] = {}

    def _index(self, rows: Sequence[Row]) -> None:
        """Add rows to `_having`, which has for each literal the bitset of the rows that have it."""
        grown = np.zeros((len(self._having), words(self._seen + len(rows))), np.int64)
        grown[:, : self._having.shape[1]] = self._having
        even = np.arange(0, len(grown), 2)
        for index, truth in enumerate(self._grid.truth(rows), self._seen):
            grown[even + truth, index // WORD] |= 1 << index % WORD
        self._having, self._seen = grown, self._seen + len(rows)

    def _gather(self, trees: Sequence[Node]) -> Bases:
        sizes = self._domain.space.sizes
        thresholds = (test for tree in trees for test in tests_in(tree) if test.ordered)
        tests = self._palette | {
            test._replace(position=at)
            for test in thresholds
            for at in (test.position - 1, test.position, test.position + 1)
            if 0 <= at < sizes[test.feature] - 1
        }
        if tests != self._grid.number.keys():
            self._regrid(tests)
        self._parts = {tree: self._parts.get(tree) or self._part(tree) for tree in trees}
        parts = [self._parts[tree] for tree in trees]
        return Bases(
            cubes=stack_cubes([part.cubes for part in parts]),
            cumulative=np.cumsum(np.concatenate([part.weights for part in parts])),
            more=np.concatenate([part.more for part in parts]),
            negate=np.concatenate([part.negate for part in parts]),
            owner=np.repeat(np.arange(len(parts)), [len(part.cubes) for part in parts]),
            relevant=cube_array([[len(part.axes), *part.axes] for part in parts]),
        )

    def _part(self, tree: Node) -> _Part:
        grid = self._grid
        cubes, *columns = zip(*_bases(tree, self._domain.space.sizes), strict=True)
        axes = sorted({int(grid.axes.axis[grid.number[test]]) for test in tests_in(tree)})
        weights, more, negate = map(np.array, columns)
        return _Part(cube_array([grid.literals(c) for c in cubes]), weights, more, negate, axes)


def _extremes(space: Space) -> list[Row]:
    """Everything off and everything on: programs treat these specially more than any others."""
    return [(0,) * len(space), tuple(size - 1 for size in space.sizes)]


def _positions(feature: Feature) -> Sequence[int]:
    """The tests that suspects may use. In a wide range: the ends, zero, and a spread between."""
    positions, values = feature.test_positions, feature.values
    if not isinstance(values, range) or len(positions) <= 24:
        return positions
    last = positions[-1]
    near_end = {0, *(round(last ** (step / 6)) for step in range(6))}
    zero = -values.start // values.step
    spread = {last * step // 8 for step in range(8)} | {zero - 1, zero}
    return [at for at in near_end | {last - at for at in near_end} | spread if 0 <= at <= last]


def _bases(tree: Node, sizes: Sequence[int]) -> Iterator[_Base]:
    """Exceptions hide inside a leaf, just outside one, at a threshold, or anywhere."""
    paths = [_essential(path) for path, _ in leaves(tree) if path]
    yield _Base((), 0.3 if paths else 1.0, 0.85)
    each = max(len(paths), 1) ** -0.5  # a larger tree has more ways to be wrong
    for path in paths:
        yield _Base(path, each, 0.65)
        yield _Base(path, 1.5 * each, 0.5, negate=True)
        for test, holds in path:
            inner = test.position + (-1 if holds else 1)
            if test.ordered and 0 <= inner < sizes[test.feature] - 1:
                edge = test._replace(position=inner), not holds
                yield _Base((*path, edge), each / len(path), 0.2)


def _essential(path: Cube) -> Cube:
    """A path without the tests that a later one makes redundant."""
    kept: dict[tuple[int, int, bool], tuple[Test, bool]] = {}
    for test, holds in path:
        if not test.ordered and holds:
            kept = {key: outcome for key, outcome in kept.items() if key[0] != test.feature}
        kept[test.feature, 0 if test.ordered else test.position, holds] = test, holds
    return tuple(kept.values())
