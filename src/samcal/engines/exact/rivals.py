"""The rivals of a smallest fitting tree, for one set of answers, found ever more finely."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.climb import Effort, climb
from samcal.engines.exact.downward import (
    BOTH_SIDES,
    CARRY,
    RIVAL_SHARE,
    ROUNDED,
    Flow,
    Reference,
    RivalList,
    descend,
    index_reference,
)
from samcal.engines.exact.grid import Grid, stack_cubes
from samcal.engines.exact.table import Table
from samcal.engines.jit import Array, generator_seed, on_threads, words
from samcal.space.features import Cube, Row

MOST_RIVALS = 30_000  # that one pass keeps; more would inform a question better, but slow it
# Each check of a rival against the constraints may call the solver, so only a few are made. But
# a failure means another pass, and then it pays to learn more forbidden cubes first.
_RIVALS_SCREENED = 4
_RIVALS_SCREENED_AFTER_A_FAILURE = 64
_FLAT_TOTAL = 0.25  # flat weights are scaled to this sum: below a half, more is always better
_WORTH_HALVING = 100_000  # cubes; a pass over fewer does not repay waking a thread
# The work of a pass is about 2^depth over the grain, so past this depth each level doubles the
# grain. A step coarser costs some 0.3% more runs.
_DEEPEST_AT_FULL_RESOLUTION = 6
_COARSEST_GRAIN = 2**-3


class Resolution(NamedTuple):
    """How closely a downward pass looks."""

    grain: float  # shares below this are rounded at random; 0 makes the pass exact
    flat: bool = False  # whether all fitting trees count alike, however improbable


class Pass(NamedTuple):
    """What one downward pass found."""

    rivals: RivalList
    rounded: float  # the flow that was not followed exactly
    share: float  # of all rivals, also any for which there was no room
    grain: float


class ChosenPoint(NamedTuple):
    """The point of a question, and the grounds on which it was chosen."""

    row: Row
    rivals: RivalList
    score: float  # the weight of the rivals that its answer is sure to remove


class Rivals:
    """The driver of the downward pass, for a table whose answers do not change meanwhile.

    `tree` is a smallest tree that fits. A *rival* is a leaf of another fitting tree that gives
    some point another label, so with no rival `tree` is proved. A *pass* lists rivals, each with
    the share of trees that have it. A coarse pass is quick, but may miss those of small share.
    """

    def __init__(self, grid: Grid, table: Table) -> None:
        self._grid = grid
        self._table = table
        self.tree = table.cheapest_tree()
        lattice = table.lattice
        row_count = 2 * lattice.test_count + 1 + lattice.label_count  # see `Reference`
        self._leaf_sets = np.zeros((row_count, words(len(self.tree.labels))), np.int64)
        index_reference(self.reference)
        self._passes: dict[Resolution, Pass] = {}

    @property
    def reference(self) -> Reference:
        """Return the tree as kernels compare leaves with it, with the latest forbidden cubes."""
        return Reference(self._grid.axes, self.tree, self._leaf_sets)

    def passes(self, resolutions: Sequence[Resolution]) -> Iterator[Pass]:
        """Yield a pass for each resolution, from coarse to fine, until one has rounded nothing.

        If the last resolution has no grain, the last pass is exact or full of rivals. In every
        pass, the weightiest rival differs from the tree at an allowed point.
        """
        for wanted in resolutions:
            resolution = self._fit_to_table(wanted, is_first=wanted == resolutions[0])
            while resolution not in self._passes:
                attempt = self._descend(resolution)
                if self.screen(attempt.rivals):
                    self._passes[resolution] = attempt
            yield self._passes[resolution]
            if not self._passes[resolution].rounded:
                return

    def best_point(self, rivals: RivalList, flat: bool, effort: Effort, seed: int) -> ChosenPoint:
        """Return the point that splits the trees most evenly or, if `flat`, is in most rivals."""
        grid, label_count = self._grid, self._table.lattice.label_count
        scale = _FLAT_TOTAL / rivals.weights.sum() if flat else 1.0
        scaled = rivals._replace(weights=rivals.weights * scale) if flat else rivals
        random_state = np.array([generator_seed(seed)], np.int64)

        def search(slots: Array) -> float:
            cubes = _with_forbidden(scaled, grid.axes.forbidden, label_count)
            return climb(grid.axes, self.tree, cubes, label_count, effort, random_state, slots)

        row, score = grid.allowed_point(search, seed)
        return self.chosen_point(rivals, row, score / scale)

    def chosen_point(self, rivals: RivalList, row: Row, score: float) -> ChosenPoint:
        """Return the point that a search found among screened rivals, or another if it failed."""
        if score > 0:
            return ChosenPoint(row, rivals, score)
        # Climbing reached no allowed point, but screening has shown one in the weightiest rival.
        weightiest = int(rivals.weights.argmax())
        inside = self._grid.domain.find(self._overlap(rivals, weightiest), row)
        assert inside is not None
        return ChosenPoint(inside, rivals, float(rivals.weights[weightiest]) / 2)

    def screen(self, rivals: RivalList) -> bool:
        """Check whether the weightiest rivals contradict the tree at allowed points.

        Each one that does not adds a forbidden cube to the grid, so the next pass leaves it out.
        """
        grid = self._grid
        if not grid.domain.require and grid.axes.slots.max(initial=0) <= 2:
            return True  # the kernel's comparison of pairs of literals is then exact
        weightiest = np.argsort(-rivals.weights, kind="stable")
        screened = weightiest[:_RIVALS_SCREENED]
        are_real = [grid.admits(self._overlap(rivals, rival)) for rival in screened]
        if all(are_real):
            return True
        for rival in weightiest[_RIVALS_SCREENED:_RIVALS_SCREENED_AFTER_A_FAILURE]:
            grid.admits(self._overlap(rivals, rival))
        return False

    def _overlap(self, rivals: RivalList, rival: int) -> Cube:
        """Return the cube in which a rival contradicts the tree."""
        path = self.tree.cubes[rivals.contradicted[rival]]
        return self._grid.cube(rivals.cubes[rival]) + self._grid.cube(path)

    def _fit_to_table(self, wanted: Resolution, is_first: bool) -> Resolution:
        """Return a coarser resolution for a deep table, or an exact one if that is as quick."""
        lattice = self._table.lattice
        extra_levels = max(0, lattice.depth - _DEEPEST_AT_FULL_RESOLUTION)
        grain = min(wanted.grain * 2**extra_levels, _COARSEST_GRAIN)
        exact_is_as_quick = grain * lattice.cube_count < 1 << lattice.depth
        if wanted.flat and exact_is_as_quick and not is_first:
            grain = 0.0
        return Resolution(grain, wanted.flat)

    def _descend(self, resolution: Resolution) -> Pass:
        """Make a pass. A large rounded one is made in two halves, for the two sides of the root.

        That is so even with one thread, so that the questions are the same on every machine.
        """
        if not resolution.grain or self._table.lattice.cube_count < _WORTH_HALVING:
            return self._descend_on(BOTH_SIDES, resolution)
        first, second = on_threads(partial(self._descend_on, resolution=resolution), 2)
        rivals = RivalList.joined([first.rivals, second.rivals])
        return Pass(rivals, first.rounded + second.rounded, first.share + second.share, first.grain)

    def _descend_on(self, side: int, resolution: Resolution) -> Pass:
        """Make a pass that follows one outcome of the root's splits, or BOTH_SIDES."""
        table, lattice = self._table, self._table.lattice
        leaves_per_cube = 2 * lattice.test_count + lattice.label_count + 1
        room = min(MOST_RIVALS, lattice.cube_count * leaves_per_cube + 1)
        rivals = RivalList.with_room(room, lattice.depth)
        totals = np.zeros(3)
        # Rounding is without bias only if the carry starts at a random part of a grain.
        totals[CARRY] = resolution.grain * generator_seed(len(table.loaded)) / 2**31
        flow = Flow(resolution.grain, resolution.flat, side, totals)
        rivals = rivals.select(slice(descend(lattice, table.answers, self.reference, flow, rivals)))
        return Pass(rivals, float(totals[ROUNDED]), float(totals[RIVAL_SHARE]), resolution.grain)


def _with_forbidden(rivals: RivalList, forbidden: Array, label_count: int) -> RivalList:
    """Append the forbidden cubes to some rivals, with the label by which `climb` knows them."""
    if not len(forbidden):
        return rivals
    return rivals._replace(
        cubes=stack_cubes([rivals.cubes, forbidden]),
        # `label_count` itself is taken: it is the `any_column` of `climb`.
        labels=np.append(rivals.labels, np.full(len(forbidden), label_count + 1)),
        weights=np.append(rivals.weights, np.ones(len(forbidden))),
    )
