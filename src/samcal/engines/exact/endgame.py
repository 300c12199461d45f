"""The end of a proof whose tree is shallower than the bound, in a large table with no noise.

A *rival* is a leaf of another fitting tree that contradicts the tree. Under a small tree nearly
every cube can still hold one, and what is left is to run a point in each cube that has too few
answers, as in building a covering array.

A cube is *reached* if some fitting tree has a node on it. A *scan* finds the rivals on the reached
cubes, as a flat downward pass with no rounding does, but keeps one bit for each cube in place of a
flow. So it can stop early with a fair *sample*, and later look again at just the cubes that had
rivals. Cubes are known here by their index (see `cubes`).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    Answers,
    Lattice,
    find_sides,
    go_to,
    new_scratch,
    select_answers,
    value_splits,
)
from samcal.engines.exact.downward import (
    BOTH_SIDES,
    Flow,
    Reference,
    RivalList,
    keep_rivals,
    list_leaves,
)
from samcal.engines.exact.grid import Grid, containing
from samcal.engines.exact.rivals import MOST_RIVALS, ChosenPoint, Rivals
from samcal.engines.exact.table import Table
from samcal.engines.heuristic import NO_RULE
from samcal.engines.heuristic.packing import best_packing, leaning_starts
from samcal.engines.heuristic.suspects import Guards, Suspects
from samcal.engines.jit import Array, kernel, on_threads, variable
from samcal.engines.protocol import LabelledRow
from samcal.space.features import Row

_MOST_LAG = 1.15  # the table is brought up to date when the answers have grown by this factor
_THIN = 0.2  # a sample is drawn again when no more than this share of it is left
_RIVALS_PER_QUESTION = 4_000  # more would choose a little better, and slow every move
# A move costs as much as there are literals on one axis. The search gets as many moves as fit
# into a fixed amount of such work, so that every question takes about as long.
_WORK_PER_QUESTION = 300_000
_LEAST_MOVES = 50
_MOST_MOVES = 1_500
_MOVES_PER_RIVAL = 2  # at most; a move enters one rival, so few are soon all tried

_BLOCK = 32  # neighbouring cubes that are read together; more is quicker, but a less even sample
_SAMPLE_HALF = MOST_RIVALS // 4  # rivals; a sample is drawn in two halves, for two threads
_RIVALS_PER_CUBE = 4  # at most, so that a sample is spread over many cubes
_GOLDEN_SECTION = 0.618  # steps of this share of a circle spread evenly, however few are taken


class Endgame:
    """A cheaper way to choose questions once the tree is known, and only its proof is missing.

    Answers that the tree predicts only remove rivals. So one sample of the cubes with rivals
    serves many questions, and the table may *lag* behind the answers. A lagging table shows too
    many rivals and never too few, so a proof from it holds.
    """

    def __init__(self, grid: Grid, table: Table) -> None:
        self._grid = grid
        self._table = table
        self._answers = list(table.loaded)
        self._start_scan()

    def takes(self, answers: Sequence[LabelledRow]) -> bool:
        """Make these the answers if they only add what the tree predicts, and say if they do."""
        given = set(answers)
        if not given.issuperset(self._table.loaded):
            return False
        if any(self._predict(row) != label for row, label in given.difference(self._answers)):
            return False
        if not given.issuperset(self._answers):  # a withdrawn answer may bring rivals back
            self._drawn_size = 0
        self._answers = list(answers)
        return True

    def question(self, seed: int) -> ChosenPoint | None:
        """Return a point that lies in many rivals, or None if there is a proof."""
        # Every cube is alive under a tree of one test, so there a lagging table never misleads.
        has_several_tests = len(self.rivals.tree.labels) > 2
        if has_several_tests and len(self._answers) > _MOST_LAG * len(self._table.loaded):
            self._catch_up()
        rivals = self._some_rivals(seed)
        return self._point_in_most(rivals, seed) if rivals.size else None

    def proved(self) -> bool:
        """Check whether no rival is left, by all of the answers."""
        if self._some_rivals(0).size:
            self._catch_up()
        return not self._some_rivals(0).size

    def _point_in_most(self, rivals: RivalList, seed: int) -> ChosenPoint:
        """Return a point in many of some screened rivals, found by `best_packing`.

        Each rival is a suspect that is owned by its label, and a label's guards are the leaves of
        the tree that have it too. So a point clears a rival only where that differs from the tree.
        """
        grid, tree, label_count = self._grid, self.rivals.tree, self._table.lattice.label_count
        by_label = tree.labels.argsort()
        first_guard = tree.labels[by_label].searchsorted(np.arange(label_count + 2))
        has_any_label = rivals.labels == ANY  # so it sometimes agrees with the tree
        suspects = Suspects(
            cubes=rivals.cubes,
            weights=np.where(has_any_label, 1 - 1 / label_count, 1.0),
            room=np.full(rivals.size, NO_RULE),
            owner=np.where(has_any_label, label_count, rivals.labels),
        )
        guards = Guards(tree.cubes[by_label], first_guard)
        literal_count = int((rivals.cubes >= 0).sum() + 1)
        moves = _LEAST_MOVES + _WORK_PER_QUESTION * len(grid.axes.slots) // literal_count
        moves = min(moves, _MOST_MOVES, _MOVES_PER_RIVAL * rivals.size)
        starts = leaning_starts(grid.axes, 1, seed)
        row, share = best_packing(grid, suspects, guards, starts, moves, seed)
        return self.rivals.chosen_point(rivals, row, share * suspects.weights.sum())

    def _predict(self, row: Row) -> int:
        tree = self.rivals.tree
        return int(tree.labels[containing(tree.cubes, self._grid.truth([row]))][0])

    def _catch_up(self) -> None:
        """Take all answers into the table."""
        if self._table.load(self._answers):
            self._start_scan()

    def _start_scan(self) -> None:
        """Read the table afresh."""
        self.rivals = Rivals(self._grid, self._table)
        lattice = self._table.lattice
        self._reached = np.zeros(lattice.cube_count // 8 + 1, np.uint8)  # a bit for each index
        _mark_reached(lattice, self._table.answers, self._reached)
        self._drawn_size = 0  # of the sample when it was drawn; 0 if another is needed

    def _some_rivals(self, seed: int) -> RivalList:
        """Return screened rivals, from what is left of the last sample or else from a new one."""
        answers = self._table.indexed(self._answers)
        while True:
            if self._drawn_size:
                self._revisit(answers)
            if not self._drawn_size:
                self._draw_sample(answers, seed)
            order = np.random.default_rng(seed).permutation(self._sample.size)
            rivals = self._sample.select(order[:_RIVALS_PER_QUESTION])
            if self.rivals.screen(rivals):
                return rivals

    def _draw_sample(self, answers: Answers, seed: int) -> None:
        """Scan blocks of cubes in a scattered order, until the sample is full or all are done."""
        count = self._table.lattice.cube_count // _BLOCK + 1
        # A stride that shares no factor with the count comes to every block just once.
        strides = itertools.count(int(count * _GOLDEN_SECTION) + 1)
        stride = next(stride for stride in strides if math.gcd(stride, count) == 1)

        def scan_half(half: int) -> RivalList:
            starts = (np.arange(half, count, 2) + seed % count) * stride % count * _BLOCK
            return self._visit(answers, starts, _BLOCK, _SAMPLE_HALF)

        halves = on_threads(scan_half, 2)
        self._sample = RivalList.joined(halves)
        # A complete sample has a rival from every cube that has any.
        self._sample_is_complete = all(half.size < _SAMPLE_HALF for half in halves)
        self._drawn_size = self._sample.size

    def _revisit(self, answers: Answers) -> None:
        """Replace the sample by the rivals that its cubes have now, and drop it if it is thin."""
        sources = np.sort(self._sample.sources)
        sources = sources[np.diff(sources, prepend=-1) > 0]  # `unique` is several times slower
        self._sample = self._visit(answers, sources, 1, len(sources) * _RIVALS_PER_CUBE)
        if not self._sample_is_complete and self._sample.size <= _THIN * self._drawn_size:
            self._drawn_size = 0

    def _visit(self, answers: Answers, starts: Array, span: int, room: int) -> RivalList:
        """Return up to `room` rivals from the `span` indices from each of `starts` on."""
        lattice, reference = self._table.lattice, self.rivals.reference
        rivals = RivalList.with_room(room, lattice.depth)
        count = _scan(lattice, answers, reference, self._reached, starts, span, rivals)
        rivals.weights[:count] = 1.0
        return rivals.select(slice(count))


@kernel
def _mark_reached(lattice: Lattice, answers: Answers, reached: Array) -> None:
    """Mark the root, and both sides of each fitting split of a marked cube.

    That is done also below a cube with no answer, since one may come.
    """
    work = new_scratch(lattice, answers)
    reached[0] = 1
    for level in range(lattice.last_level):
        for index in range(lattice.offsets[level], lattice.offsets[level + 1]):
            if (reached[index >> 3] >> (index & 7)) & 1:
                go_to(lattice, level, index, work)
                find_sides(lattice, work.cube, level, work.sides)
                value_splits(lattice, level, work)
                for literal in range(2 * lattice.test_count):
                    if work.costs[literal >> 1] < DEAD:
                        reached[work.sides[literal] >> 3] |= 1 << (work.sides[literal] & 7)


@kernel
def _scan(
    lattice: Lattice,
    answers: Answers,
    reference: Reference,
    reached: Array,
    starts: Array,
    span: int,
    rivals: RivalList,
) -> int:
    """Write rivals from the reached cubes among the `span` indices from each of `starts` on.

    Return their number. With `answers` that are newer than the cells, some may be false, but none
    is missed.
    """
    work = new_scratch(lattice, answers)
    flow = Flow(0.0, True, BOTH_SIDES, np.zeros(3))  # flat and unrounded, so every leaf is listed
    count, room = variable(0), len(rivals.labels)
    for start in starts:
        for index in range(start, min(start + span, lattice.offsets[-1])):
            if count == room:
                return count
            if not (reached[index >> 3] >> (index & 7)) & 1:
                continue
            level = lattice.last_level
            while index < lattice.offsets[level]:
                level -= 1
            go_to(lattice, level, index, work)
            label = select_answers(answers, work.cube, level, work.inside)
            leaves = list_leaves(lattice, answers, level, index, label, 1.0, flow, work)
            most = min(count + _RIVALS_PER_CUBE, room)
            first = index % max(leaves, 1)  # start at any leaf, so as to favour no test
            count = keep_rivals(
                reference, level, index, flow, work, first, leaves, rivals, count, most
            )
    return count
