"""The rivals of a smallest fitting tree, for one set of answers, found ever more finely."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.contradiction import Reference, relate
from samcal.engines.exact.downward import Flow, descend
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import MOST_RIVALS
from samcal.engines.exact.literals import Leaves
from samcal.engines.exact.table import Table
from samcal.engines.jit import Array, generator_seed, on_threads, words
from samcal.space.features.space import Cube

_SCREENED = 4
_WORTH_HALVING = 100_000  # cells


class Resolution(NamedTuple):
    grain: float
    flat: bool = False


class Pass(NamedTuple):
    rivals: Leaves
    against: Array  # for each rival, a leaf of the tree that it contradicts
    rounded: float  # the flow that was not followed exactly
    share: float  # of all rivals, also any for which there was no room
    resolution: Resolution


class Rivals:
    def __init__(self, grid: Grid, table: Table) -> None:
        self._grid, self._table = grid, table
        self.tree, lattice = table.cheapest(), table.lattice
        shape = 2 * lattice.tests + 1 + lattice.labels, words(len(self.tree.labels))
        self._meets = np.zeros(shape, np.int64)
        relate(Reference(grid.axes, self.tree, self._meets))
        self._done: dict[Resolution, Pass] = {}

    def passes(self, resolutions: Sequence[Resolution]) -> Iterator[Pass]:
        """The last resolution has no grain, so the last pass is exact or full of rivals.

        In every pass, the weightiest rival differs from the tree at an allowed point.
        """
        lattice = self._table.lattice
        for resolution in resolutions:
            # The work is about 2^depth over the grain. A step coarser costs some 0.3% more runs.
            coarser = min(resolution.grain * 2 ** max(0, lattice.depth - 6), 2**-3)
            first, resolution = resolution == resolutions[0], resolution._replace(grain=coarser)
            if (
                resolution.grain * int(lattice.offsets[-1]) < 1 << lattice.depth
                and resolution.flat
                and not first
            ):
                resolution = resolution._replace(grain=0.0)  # no dearer, and so no more are needed
            while resolution not in self._done:
                found = self._descend(resolution)
                if self.screen(found):
                    self._done[resolution] = found
            yield self._done[resolution]
            if not self._done[resolution].rounded:
                return

    @property
    def reference(self) -> Reference:
        return Reference(self._grid.axes, self.tree, self._meets)

    def overlap(self, found: Pass, rival: int) -> Cube:
        """Where a rival contradicts the tree."""
        path = self.tree.cubes[found.against[rival]]
        return self._grid.cube(found.rivals.cubes[rival]) + self._grid.cube(path)

    def _descend(self, resolution: Resolution) -> Pass:
        """A large rounded pass is made in two halves, whether or not there are two threads."""
        if not resolution.grain or self._table.lattice.offsets[-1] < _WORTH_HALVING:
            return self._descend_on(-1, resolution)
        a, b = on_threads(partial(self._descend_on, resolution=resolution), 2)
        rivals = Leaves(*map(np.concatenate, zip(a.rivals, b.rivals, strict=True)))
        against = np.concatenate([a.against, b.against])
        return Pass(rivals, against, a.rounded + b.rounded, a.share + b.share, resolution)

    def _descend_on(self, side: int, resolution: Resolution) -> Pass:
        table, (grain, flat) = self._table, resolution
        lattice = table.lattice
        room = min(
            MOST_RIVALS, int(lattice.offsets[-1]) * (2 * lattice.tests + lattice.labels + 1) + 1
        )
        cubes = np.empty((room, lattice.depth + 2), np.int64)
        rivals = Leaves(cubes, np.empty(room, np.int64), np.empty(room))
        against = np.empty(room, np.int64)
        totals = np.array([grain * generator_seed(len(table.loaded)) / 2**31, 0.0, 0.0])
        count = descend(
            lattice, table.answers, self.reference, Flow(grain, flat, side, totals), rivals, against
        )
        found = Leaves(*(column[:count] for column in rivals))
        return Pass(found, against[:count], float(totals[1]), float(totals[2]), resolution)

    def screen(self, found: Pass) -> bool:
        """Whether the weightiest rivals are real. The kernel learns from each one that is not."""
        grid = self._grid
        if not grid.domain.require and grid.axes.slots.max(initial=0) <= 2:
            return True
        weightiest = np.argsort(-found.rivals.weights, kind="stable")
        real = [grid.admits(self.overlap(found, rival)) for rival in weightiest[:_SCREENED]]
        for rival in () if all(real) else weightiest[_SCREENED : 16 * _SCREENED]:
            grid.admits(self.overlap(found, rival))  # more to learn before the next pass
        return all(real)
