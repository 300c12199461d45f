"""The exact engine: questions and proofs from the two passes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.downward import descend, relate
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.literals import Leaves
from samcal.engines.exact.table import Table
from samcal.engines.jit import Array, generator_seed, words
from samcal.engines.protocol import Answer
from samcal.model.domain import Domain
from samcal.model.features import Cube, Row, Test
from samcal.model.nodes import Node, from_leaves

_GRAINS = (2**-8, 2**-12, 2**-17, 2**-24, 0.0)
_TRUSTED = 12  # a score of this many grains is more than an accident of rounding
_MOST_RIVALS = 30_000
_EFFORT = (8, 2, 24)
_GOOD_ENOUGH = 0.98  # of an even split


class _Pass(NamedTuple):
    rivals: Leaves
    against: Array
    rounded: float  # the flow that was not followed exactly


class ExactEngine:
    """All trees within a depth over some tests (by default, all). Check `limits` first."""

    def __init__(
        self,
        domain: Domain,
        depth: int,
        noise: float = 0.0,
        tests: Iterable[Test] | None = None,
        labels: int = 2,
    ) -> None:
        """`labels` is how many to assume before they have appeared."""
        self._grid = Grid(domain, domain.space.tests() if tests is None else tests)
        self._table = Table(self._grid, depth, noise, labels)
        self._reference: tuple[Leaves, Array] | None = None
        self._proved: bool | None = None
        self._last: _Pass | None = None
        self.score = 0.0  # of the last question

    def load(self, answers: Sequence[Answer]) -> None:
        known = self._reference, self._proved
        self._reference = self._proved = None
        if not self._table.load(answers):
            self._reference, self._proved = known

    def fits(self) -> bool:
        return self._table.fits()

    def tree(self) -> Node:
        """A smallest fitting tree; with noise, a most probable one."""
        leaves, _ = self._tree()
        return from_leaves(
            list(zip(map(self._grid.cube, leaves.cubes), leaves.labels.tolist(), strict=True))
        )

    def proved(self) -> bool:
        if self._proved is None:
            self._proved = not any(len(found.against) for _, found in self._passes(0))
        return self._proved

    def risk(self, limit: float) -> float:
        """A bound on the posterior chance that `tree` is wrong, tight enough to set by `limit`.

        A tree that differs from it has at least one rival leaf, so their shares add to a bound.
        """
        for _, found in self._passes(0):
            share = float(found.rivals.weights.sum())
            if share + found.rounded <= limit or (share > limit and found.rounded < share):
                break
            if share > 4 * limit and len(found.against) >= _TRUSTED:
                break
        return min(1.0, share + found.rounded)

    def question(self, seed: int) -> Row | None:
        row = None
        for grain, found in self._passes(seed) if not self._proved else ():
            if len(found.against):
                self._last = found
                row, self.score = self._choose(found, seed)
                if self.score >= _TRUSTED * grain or len(found.against) > _MOST_RIVALS // 16:
                    break
        self._proved = row is None
        return row

    def reasons(self, row: Row, most: int = 8) -> list[Cube]:
        """What made `row` the last question: cubes around it where trees differ, weightiest first."""
        assert self._last is not None
        rivals, leaves = self._last.rivals, self._tree()[0]
        truth = self._grid.truth([row])[0]
        own = int(np.flatnonzero(_containing(leaves.cubes, truth))[0])
        hits = np.flatnonzero(
            _containing(rivals.cubes, truth) & (rivals.labels != leaves.labels[own])
        )
        hits = hits[np.argsort(-rivals.weights[hits], kind="stable")[:most]]
        path = self._grid.cube(leaves.cubes[own])
        return [path + self._grid.cube(rivals.cubes[hit]) for hit in hits]

    def questions_left(self) -> float:
        """A rough guess, late in a run: the share of all rivals over that of the last question."""
        assert self._last is not None
        rivals = self._last.rivals
        shares = np.where(rivals.labels < 0, 0.5, 1.0) * rivals.weights
        return float(shares.sum() / max(self.score, 1e-300))

    def bits(self) -> float:
        """About log2 of the full trees that fit: all of them, times the prior share that does."""
        lattice = self._table.lattice
        leaves = 1 << lattice.depth
        everything = (leaves - 1) * math.log(max(lattice.tests, 1)) + leaves * lattice.log_labels
        return max(0.0, everything / math.log(2) - self.surprise())

    def surprise(self) -> float:
        """The bits of information in the answers, under the prior."""
        return -float(self._table.lattice.cells[0]["log"]) / math.log(2)

    def errors(self) -> int:
        """With noise: the answers that `tree` gets wrong."""
        lattice, splits = self._table.lattice, len(self._tree()[0].labels) - 1
        return int(lattice.cells[0]["cost"] - splits * lattice.split_cost) // lattice.error_cost

    def fewest_errors(self) -> int:
        """With noise: the fewest answers that any tree gets wrong. Costs a pass over all cubes."""
        table = Table(self._grid, self._table.lattice.depth, self._table.noise)
        table.lattice = table.lattice._replace(split_cost=0, error_cost=1)
        table.load(self._table.loaded)
        return int(table.lattice.cells[0]["cost"])

    def close(self) -> None:
        """There is nothing to release."""

    def _tree(self) -> tuple[Leaves, Array]:
        if self._reference is None:
            leaves, lattice = self._table.cheapest(), self._table.lattice
            shape = (2 * lattice.tests + 1 + lattice.labels, words(len(leaves.labels)))
            meets = np.zeros(shape, np.int64)
            relate(self._grid.axes, leaves, meets)
            self._reference = leaves, meets
        return self._reference

    def _passes(self, seed: int) -> Iterator[tuple[float, _Pass]]:
        """Ever finer passes, up to one that is exact. The weightiest rival in each is real."""
        for grain in _GRAINS:
            found = self._descend(grain, seed)
            while not self._screen(found):
                found = self._descend(grain, seed)
            yield grain, found
            if not found.rounded:
                return

    def _descend(self, grain: float, seed: int) -> _Pass:
        lattice, (tree, meets) = self._table.lattice, self._tree()
        room = min(_MOST_RIVALS, len(lattice.cells) * (2 * lattice.tests + lattice.labels + 1))
        cubes = np.empty((room, lattice.depth + 2), np.int64)
        rivals = Leaves(cubes, np.empty(room, np.int64), np.empty(room))
        against = np.empty(room, np.int64)
        phase = generator_seed(seed) / 2**31
        count, rounded = descend(
            lattice,
            self._table.answers,
            self._grid.axes,
            tree,
            meets,
            grain,
            phase,
            rivals,
            against,
        )
        return _Pass(Leaves(*(column[:count] for column in rivals)), against[:count], rounded)

    def _screen(self, found: _Pass) -> bool:
        """Whether the weightiest rivals differ from the tree at an allowed point.

        The kernel compares literals in pairs, which settles it for Boolean and ordered features
        without constraints. It learns the rest from each rival that fails here.
        """
        grid = self._grid
        if not grid.domain.require and grid.axes.slots.max(initial=0) <= 2:
            return True
        weightiest = np.argsort(-found.rivals.weights, kind="stable")[:4]
        return all([grid.admits(self._overlap(found, rival)) for rival in weightiest])  # noqa: C419

    def _overlap(self, found: _Pass, rival: int) -> Cube:
        path = self._tree()[0].cubes[found.against[rival]]
        return self._grid.cube(found.rivals.cubes[rival]) + self._grid.cube(path)

    def _choose(self, found: _Pass, seed: int) -> tuple[Row, float]:
        labels = self._table.lattice.labels
        row, score = self._grid.best_point(
            self._tree()[0],
            found.rivals,
            found.against,
            labels=labels,
            effort=_EFFORT,
            enough=_GOOD_ENOUGH * (1 - 1 / labels),
            seed=seed,
        )
        if score > 0:
            return row, score
        rival = int(found.rivals.weights.argmax())
        inside = self._grid.domain.find(self._overlap(found, rival), row)
        assert inside is not None  # by `_screen`
        return inside, float(found.rivals.weights[rival]) / 2


def _containing(cubes: Array, truth: Array) -> Array:
    ended = np.logical_or.accumulate(cubes < 0, axis=1)
    literals = np.where(ended, 0, cubes)
    inside: Array = (ended | (truth[literals >> 1] == literals & 1)).all(axis=1)
    return inside
