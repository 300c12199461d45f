"""The end of a proof whose tree is shallower than the bound, in a large table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.literals import containing
from samcal.engines.exact.rivals import ChosenPoint, Pass, Resolution, Rivals
from samcal.engines.exact.scan import RivalList, Scan
from samcal.engines.exact.table import Table
from samcal.engines.heuristic.packing import best_packing
from samcal.engines.heuristic.room import ANY_RULES
from samcal.engines.heuristic.suspects import Guards, Suspects
from samcal.engines.jit import Array
from samcal.engines.protocol import LabelledRow
from samcal.space.features.space import Row

_MOST_LAG = 1.15  # the table is brought up to date when the answers have grown by this factor
_THIN = 0.2  # a sample is drawn again when no more than this share of it is left
_RIVALS_PER_QUESTION = 4_000  # more would choose a little better, and slow every move
# A move costs as much as there are literals on one axis. The search gets as many moves as fit
# into a fixed amount of such work, so that every question takes about as long.
_WORK_PER_QUESTION = 300_000
_LEAST_MOVES = 50
_MOST_MOVES = 1_500
_NO_GUARDS = Guards(np.empty((0, 1), np.int64), np.zeros(2, np.int64))
_EXACT_AND_FLAT = Resolution(0.0, flat=True)


class Endgame:
    """A cheaper way to choose questions once the tree is known, and only its proof is missing.

    A *rival* is a leaf of another fitting tree that contradicts the tree. Under a small tree
    nearly every cube can still hold one, and what is left is to run a point in each cube that has
    too few answers, as in building a covering array.

    Answers that the tree predicts only remove rivals. So one *sample* of the cubes with rivals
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
        sample, as_pass = self._screened_sample(seed)
        if not sample.size:
            return None
        row, share = self._point_in_most(sample, seed)
        if share <= 0:
            row = self._grid.domain.find(self.rivals.overlap(as_pass, 0), row) or row
        # Half, because a rival that may have any label survives half of the answers.
        return ChosenPoint(row, as_pass, max(share * sample.size, 1) / 2)

    def proved(self) -> bool:
        """Check whether no rival is left, by all of the answers."""
        if self._has_rivals() and len(self._answers) > len(self._table.loaded):
            self._catch_up()
        return not self._has_rivals()

    def _predict(self, row: Row) -> int:
        tree = self.rivals.tree
        return int(tree.labels[containing(tree.cubes, self._grid.truth([row]))][0])

    def _has_rivals(self) -> bool:
        sample, _ = self._screened_sample(0)
        return sample.size > 0

    def _catch_up(self) -> None:
        """Take all answers into the table."""
        if self._table.load(self._answers):
            self._start_scan()

    def _start_scan(self) -> None:
        """Read the table afresh."""
        self.rivals = Rivals(self._grid, self._table)
        self._scan = Scan(self._table.lattice, self._table.answers, self.rivals.reference)
        self._drawn_size = 0  # of the sample when it was drawn; 0 if another is needed
        self._sample_is_complete = False

    def _point_in_most(self, sample: RivalList, seed: int) -> tuple[Row, float]:
        """Return a point in many rivals, and their share of all: 0 if the point is forbidden."""
        rng, slots = np.random.default_rng(seed), self._grid.axes.slots
        chosen = rng.permutation(sample.size)[:_RIVALS_PER_QUESTION]
        some_rivals = RivalList(*(column[chosen] for column in sample))
        suspects = _as_suspects(some_rivals, self.rivals.tree.cubes)
        literal_count = int((suspects.cubes >= 0).sum() + 1)
        moves = min(_MOST_MOVES, _LEAST_MOVES + _WORK_PER_QUESTION * len(slots) // literal_count)
        starts = rng.integers(0, slots, (1, len(slots)))
        return best_packing(self._grid, suspects, _NO_GUARDS, starts, moves, seed)

    def _screened_sample(self, seed: int) -> tuple[RivalList, Pass]:
        """Return rivals in two forms. The first differs from the tree at an allowed point."""
        while True:
            sample = self._current_sample(seed)
            as_pass = Pass(sample.leaves(), sample.contradicted, 0.0, 0.0, _EXACT_AND_FLAT)
            if self.rivals.screen(as_pass):
                return sample, as_pass
            self._scan.reference = self.rivals.reference  # which has more forbidden cubes now

    def _current_sample(self, seed: int) -> RivalList:
        """Return what is left of the last sample, or a new one if that is too little."""
        answers = self._table.indexed(self._answers)
        if self._drawn_size:
            self._sample: RivalList = self._scan.revisit(answers, self._sample)
            if self._sample_is_complete or self._sample.size > _THIN * self._drawn_size:
                return self._sample
        self._sample, self._sample_is_complete = self._scan.sample(answers, seed)
        self._drawn_size = self._sample.size
        return self._sample


def _as_suspects(rivals: RivalList, tree_paths: Array) -> Suspects:
    """Return, for each rival, the cube in which a run removes it.

    For a rival with a label, that is only where it meets the leaf that it contradicts.
    """
    has_any_label = (rivals.labels == ANY)[:, None]
    paths = np.where(has_any_label, -1, tree_paths[rivals.contradicted])
    cubes = -np.sort(-np.hstack([rivals.cubes, paths]), axis=1)  # descending, so every -1 is last
    count = rivals.size
    return Suspects(cubes, np.ones(count), np.full(count, ANY_RULES), np.zeros(count, np.int64))
