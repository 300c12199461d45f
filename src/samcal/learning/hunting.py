"""Aimed checks: the new point that lies in the most suspects of some trees."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.grid import Grid, cube_array
from samcal.engines.exact.literals import Leaves
from samcal.engines.heuristic.suspects import MOST_EXTRA, Bases, draw_suspects
from samcal.engines.jit import WORD, Array, generator_seed, words
from samcal.learning.evidence import Evidence, Pending
from samcal.model.features import Cube, Feature, Row, Test
from samcal.model.nodes import Node, leaves, tests_in

_SUSPECTS = 1_000
_TRIES = 20_000
_EFFORT = (2, 8, 30)
_MOST_LEAVES = 400
_NO_TREE = Leaves(cube_array([[]]), np.zeros(1, np.int64), np.ones(1))
P = dict(leaf=1.0, near=1.0, edge=1.0, free=0.5, mleaf=0.7, mnear=0.55, mfree=0.85, pw=0.5)


class _Base(NamedTuple):
    cube: Cube
    weight: float
    more: float


class Hunter:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._domain = evidence, evidence.domain
        features = enumerate(self._domain.space.features)
        self._palette = {Test(i, at, f.ordered) for i, f in features for at in _positions(f)}
        self._trees: Sequence[Node] = ()
        self._regrid(self._palette)

    def aim(self, trees: Sequence[Node], pending: Pending, seed: int) -> Row | None:
        """An allowed point that is neither run nor pending, or None if there is none."""
        evidence = self._evidence
        if self._grid.tests and not evidence.complete:
            suspects = self._suspects(trees, pending, seed)
            row = self._cover(suspects, seed) if len(suspects) else None
            if row is not None and row not in evidence.first and row not in pending:
                return row
        return evidence.any_new(pending, random.Random(seed))

    def _suspects(self, trees: Sequence[Node], pending: Pending, seed: int) -> Array:
        if list(trees) != self._trees:
            self._bases, self._trees = self._gather(trees), list(trees)
        self._having = self._with_rows(self._having, self._seen, self._evidence.rows[self._seen :])
        self._seen = len(self._evidence.rows)
        having = self._with_rows(self._having, self._seen, list(pending))
        suspects = np.empty((_SUSPECTS, self._bases.cubes.shape[1] + MOST_EXTRA + 1), np.int64)
        state = np.array([generator_seed(seed, 1)], np.int64)
        count, _ = draw_suspects(self._grid.axes, having, self._bases, _TRIES, state, suspects)
        return suspects[:count]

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
        self._having, self._seen = np.zeros((2 * len(tests), 1), np.int64), 0

    def _with_rows(self, having: Array, seen: int, rows: Sequence[Row]) -> Array:
        """For each literal, the bitset of the rows that have it."""
        if not rows:
            return having
        grown = np.zeros((len(having), words(seen + len(rows))), np.int64)
        grown[:, : having.shape[1]] = having
        even = np.arange(0, len(having), 2)
        for index, truth in enumerate(self._grid.truth(rows), seen):
            grown[even + truth, index // WORD] |= 1 << index % WORD
        return grown

    def _gather(self, trees: Sequence[Node]) -> Bases:
        sizes = self._domain.space.sizes
        used = [tests_in(tree) for tree in trees]
        tests = self._palette | {
            test._replace(position=at)
            for test in itertools.chain(*used)
            if test.ordered
            for at in range(
                max(test.position - 1, 0), min(test.position + 2, sizes[test.feature] - 1)
            )
        }
        if tests != self._grid.number.keys():
            self._regrid(tests)
        grid, old = self._grid, getattr(self, "_cache", {})
        self._cache = {}
        for tree in trees:
            key = (grid, tree)
            if key in old:
                self._cache[key] = old[key]
                continue
            bases = list(_bases(tree, sizes))
            self._cache[key] = (
                cube_array([grid.literals(b.cube) for b in bases]),
                np.array([b[1:] for b in bases]),
            )
        parts = [self._cache[grid, tree] for tree in trees]
        width = max(c.shape[1] for c, _ in parts)
        cubes = np.vstack(
            [np.pad(c, ((0, 0), (0, width - c.shape[1])), constant_values=-1) for c, _ in parts]
        )
        numbers = np.vstack([n for _, n in parts])
        axes = [sorted({int(grid.axes.axis[grid.number[t]]) for t in own}) for own in used]
        return Bases(
            cubes=cubes,
            cumulative=np.cumsum(numbers[:, 0]),
            more=numbers[:, 1].copy(),
            owner=np.repeat(np.arange(len(trees)), [len(c) for c, _ in parts]),
            relevant=cube_array([[len(own), *own] for own in axes]),
        )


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
    yield _Base((), P["free"] if paths else 1.0, P["mfree"])
    each = len(paths) ** (P["pw"] - 1) if paths else 0
    for path in paths:
        yield _Base(path, P["leaf"] * each, P["mleaf"])
        for at, (test, holds) in enumerate(path):
            rest = path[:at] + path[at + 1 :]
            yield _Base((*rest, (test, not holds)), P["near"] * each / len(path), P["mnear"])
            inner = test.position + (-1 if holds else 1)
            if test.ordered and 0 <= inner < sizes[test.feature] - 1:
                edge = test._replace(position=inner), not holds
                yield _Base((*path, edge), P["edge"] * each / len(path), 0.2)


def _essential(path: Cube) -> Cube:
    """A path without the tests that a later one makes redundant."""
    kept: dict[tuple[int, int, bool], tuple[Test, bool]] = {}
    for test, holds in path:
        if not test.ordered and holds:
            kept = {key: outcome for key, outcome in kept.items() if key[0] != test.feature}
        kept[test.feature, 0 if test.ordered else test.position, holds] = test, holds
    return tuple(kept.values())
