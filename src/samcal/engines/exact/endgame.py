"""The end of a proof whose tree is shallower than the bound, in a large table.

Nearly every cube is then alive, and what is left is to run a point in each that has too few
answers, as in building a covering array. Answers that the tree predicts only remove rivals. So a
list of the cubes with rivals serves many questions, and the table need not follow each answer.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.literals import containing
from samcal.engines.exact.rivals import Pass, Resolution, Rivals
from samcal.engines.exact.scan import Found, Scan
from samcal.engines.exact.table import Table
from samcal.engines.heuristic.packing import best_packing
from samcal.engines.heuristic.suspects import ANY_RULES, Guards, Suspects
from samcal.engines.jit import Array
from samcal.engines.protocol import LabelledRow
from samcal.space.features.space import Row

_STALE = 1.15  # the table is brought up to date when the answers have grown by this factor
_THIN = 0.2  # a sample is drawn again when no more than this share of it is left
_PACKED = 4_000  # rivals that one question is chosen on
_MOST_MOVES, _WORK = 1_500, 300_000  # the work is moves times the literals on one axis
_NO_GUARDS = Guards(np.empty((0, 1), np.int64), np.zeros(2, np.int64))


class Endgame:
    def __init__(self, grid: Grid, table: Table) -> None:
        self._grid, self._table = grid, table
        self.answers = list(table.loaded)
        self._drawn = 0  # the rivals in the last sample; 0 if another is needed
        self._start()

    def takes(self, answers: Sequence[LabelledRow]) -> bool:
        """Make these the answers, if they only add to the table's what the tree predicts."""
        table, tree, given = self._table, self.rivals.tree, set(answers)
        if not given.issuperset(table.loaded):
            return False
        for row, label in given.difference(self.answers):
            if tree.labels[containing(tree.cubes, self._grid.truth([row]))][0] != label:
                return False
        self._drawn = self._drawn if given.issuperset(self.answers) else 0
        self.answers = list(answers)
        return True

    def catch_up(self) -> None:
        if self._table.load(self.answers):
            self._start()

    def question(self, seed: int) -> tuple[Row, Pass, float] | None:
        """A point, the rivals and its score among them; or None if there is a proof."""
        # Every cube is alive under a tree of one test, so there the table never misleads.
        if len(self.rivals.tree.labels) > 2 and len(self.answers) > _STALE * len(
            self._table.loaded
        ):
            self.catch_up()
        found, own = self._screened(seed)
        if not len(found.labels):
            return None  # a stale table reaches more cubes, never fewer
        rng, slots = np.random.default_rng(seed), self._grid.axes.slots
        chosen = rng.permutation(len(found.labels))[:_PACKED]
        suspects = _suspects(Found(*(column[chosen] for column in found)), self.rivals.tree.cubes)
        moves = min(_MOST_MOVES, 50 + _WORK * len(slots) // int((suspects.cubes >= 0).sum() + 1))
        starts = rng.integers(0, slots, (1, len(slots)))
        row, score = best_packing(self._grid, suspects, _NO_GUARDS, starts, moves, seed)
        if score <= 0:
            row = self._grid.domain.find(self.rivals.overlap(own, 0), row) or row
        return row, own, max(score * len(found.labels), 1) / 2

    def proved(self) -> bool:
        if len(self._screened(0)[0].labels) and len(self.answers) > len(self._table.loaded):
            self.catch_up()
        return not len(self._screened(0)[0].labels)

    def _screened(self, seed: int) -> tuple[Found, Pass]:
        """Rivals, the first of which differs from the tree at an allowed point."""
        while True:
            found = self._current(seed)
            own = Pass(found.leaves(), found.against, 0.0, 0.0, Resolution(0.0, flat=True))
            if self.rivals.screen(own):
                return found, own
            self._scan.reference = self.rivals.reference  # which has more forbidden cubes now

    def _start(self) -> None:
        self.rivals = Rivals(self._grid, self._table)
        self._scan = Scan(self._table.lattice, self._table.answers, self.rivals.reference)
        self._drawn = 0
        self._whole = False

    def _current(self, seed: int) -> Found:
        answers = self._table.indexed(self.answers)
        if self._drawn:
            self._found: Found = self._scan.again(answers, self._found)
            left = len(self._found.labels)
            if self._whole or left > _THIN * self._drawn:
                return self._found
        self._found, self._whole = self._scan.rivals(answers, seed)
        self._drawn = len(self._found.labels)
        return self._found


def _suspects(found: Found, paths: Array) -> Suspects:
    """A rival with a label is cleared only where it contradicts the tree."""
    own = np.where((found.labels == ANY)[:, None], -1, paths[found.against])
    cubes = -np.sort(-np.hstack([found.cubes, own]), axis=1)
    count = len(cubes)
    return Suspects(cubes, np.ones(count), np.full(count, ANY_RULES), np.zeros(count, np.int64))
