"""The cells of all cubes, kept in step with a list of answers."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from samcal.engines.exact.cubes import CELL, DEAD, DEAD_CODE, NEVER, Answers, Lattice, index_answers
from samcal.engines.exact.folded import newcomer, sweep_folded
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import stored_levels
from samcal.engines.exact.literals import Leaves
from samcal.engines.exact.sweep import SUM, sweep
from samcal.engines.exact.upward import cheapest, update
from samcal.engines.jit import Array, on_threads, thread_count, words
from samcal.engines.protocol import LabelledRow
from samcal.space.features.space import Row

LARGE = 1_000_000  # cells; from here on, kernels for large tables repay their compilation
_LEAF_CHANCE = 0.1  # the prior chance that a node above the last level is a leaf
_COST_UNITS = 8  # per nat, when noise makes costs stand for log probabilities
_READS_PER_PART = 40_000  # enough to repay waking a thread
_MOST_SWEEPERS = 8  # threads; each has sums of its own
_SCRATCH_BYTES = 8_000_000
_DEEPEST_SWEPT = 5  # the chance of a deeper subtree could underflow
_ROW, _LABEL = itemgetter(0), itemgetter(1)


class Table:
    def __init__(self, grid: Grid, depth: int, noise: float, labels: int = 2) -> None:
        self._grid, self.noise, self._least_labels = grid, noise, max(2, labels)
        self.lattice = _lattice(len(grid.tests), depth, noise)
        self.loaded: list[LabelledRow] = []
        self._truth = grid.truth([])
        self.answers = self._index([], self._truth)
        self._stale: set[Row] = set()  # survives an interrupted update, which is then redone
        self._revive = False
        self._sums: list[Array] = []
        if self.lattice.offsets[-1] >= LARGE:
            # Having freed a block this big, glibc keeps the passes' scratch memory between calls.
            np.empty(_SCRATCH_BYTES, np.uint8)

    def load(self, answers: Sequence[LabelledRow]) -> bool:
        """Make these the answers. Returns whether anything changed."""
        answers, old = list(answers), self.loaded
        if answers == old and not self._stale:
            return False
        kept = min(len(old), len(answers))
        if answers[:kept] != old[:kept]:
            kept = next(index for index in range(kept) if answers[index] != old[index])
        changed = answers[kept:]
        if gone := Counter(old[kept:]):
            new = Counter(changed)
            self._revive |= bool(gone - new)
            changed = [*(gone - new), *(new - gone)]
        self._stale.update(map(_ROW, changed))
        labels = _assumed_labels(max(self._least_labels, max(map(_LABEL, answers), default=0) + 1))
        if labels != self.lattice.labels:
            self._stale.update(row for row, _ in answers)
            self.lattice = _with_labels(self.lattice, labels)
        truth = np.vstack([self._truth[:kept], self._grid.truth([r for r, _ in answers[kept:]])])
        self.answers, self._truth, self.loaded = self._index(answers, truth), truth, answers
        self._update(list(self._stale))
        self._stale, self._revive = set(), False
        return True

    def fits(self) -> bool:
        return bool(self.lattice.cells[0]["cost"] < DEAD)

    def cheapest(self) -> Leaves:
        """The leaves of a smallest fitting tree; with noise, of a most probable tree."""
        room = max(1, min(len(self.loaded), 1 << self.lattice.depth))
        paths, labels = np.empty((room, self.lattice.depth + 1), np.int64), np.empty(room, np.int64)
        count = cheapest(self.lattice, self.answers, paths, labels)
        return Leaves(paths[:count], labels[:count], np.ones(count))

    def indexed(self, answers: Sequence[LabelledRow]) -> Answers:
        """Other answers as kernels take them, with the cells left as they are."""
        return self._index(list(answers), self._grid.truth([row for row, _ in answers]))

    def _update(self, rows: list[Row]) -> None:
        lattice, changed = self.lattice, self._grid.truth(rows)
        for k in range(self._sweep(rows) - 1, -1, -1) if len(changed) else ():
            reads = lattice.choose[min(k + 1, lattice.top), lattice.tests] * (k + 1) * len(changed)
            shares = int(reads // _READS_PER_PART)
            parts = min(1 + shares, 4 * thread_count() + shares // 64)
            level = partial(update, lattice, self.answers, k, changed, self._revive, parts=parts)
            on_threads(level, parts)

    def _sweep(self, rows: list[Row]) -> int:
        """Take new rows into the deepest levels, if sweeps are quicker. Returns the last done."""
        lattice, top = self.lattice, self.lattice.top
        if self._revive or lattice.offsets[-1] < LARGE or not 1 < top < lattice.depth:
            return top + 1
        if len(rows) <= 1 << top - 1:
            last = max(1, lattice.depth - _DEEPEST_SWEPT)
        elif len(rows) <= 4 << top and lattice.labels == 2:
            last = top
        else:
            return top + 1
        sums = self._sums or _sums(lattice)
        self._sums = []  # an interrupted sweep leaves them dirty
        for index in map(list(map(_ROW, self.loaded)).index, rows):
            truth = self._truth[index].astype(np.int64)
            for k in range(top, last - 1, -1):
                above = sums[k - 1] if k > last else np.empty((len(sums[k - 1]), 0), SUM)
                if k == top and lattice.labels == 2:
                    new = newcomer(self.answers, self._truth, index)
                    level = partial(sweep_folded, lattice, self.answers, new, above)
                else:
                    own = sums[min(k, top - 1)]
                    level = partial(sweep, lattice, self.answers, k, truth, own, above)
                on_threads(level, len(above))
        self._sums = sums
        return last

    def _index(self, answers: list[LabelledRow], truth: Array) -> Answers:
        count, tests = truth.shape
        indexed = Answers(
            rows=np.zeros((count, words(tests)), np.int64),
            labels=np.fromiter(map(_LABEL, answers), np.int64, count),
            having=np.zeros((2 * tests, words(count)), np.int64),
            labelled=np.zeros((self.lattice.labels, words(count)), np.int64),
            everyone=np.zeros(words(count), np.int64),
        )
        index_answers(truth, indexed)
        return indexed


def _sums(lattice: Lattice) -> list[Array]:
    """By level, room for what a sweep of the level below hands up: see `sweep`."""
    sets, most = lattice.choose[:, lattice.tests].tolist(), min(thread_count(), _MOST_SWEEPERS)
    return [
        np.zeros((min(1 + sets[k + 1] * (k + 1) // _READS_PER_PART, most), sets[k]), SUM)
        for k in range(lattice.top)
    ]


def _assumed_labels(seen: int) -> int:
    """A new count means valuing every cube again, so large counts are rounded up."""
    return seen if seen <= 4 else 1 << (seen - 1).bit_length()


def _lattice(tests: int, depth: int, noise: float) -> Lattice:
    depth = min(depth, tests)
    levels = stored_levels(tests, depth, noise > 0)
    offsets = [0, *itertools.accumulate(math.comb(tests, k) << k for k in range(levels))]
    choose = [[math.comb(n, k) for n in range(tests + 2)] for k in range(levels + 1)]
    stops = [_LEAF_CHANCE] * depth
    splits = [(1 - stop) / (tests - k) for k, stop in enumerate(stops)]
    log_odds = math.log(noise / (1 - noise)) if noise else 0.0
    stored = offsets[-2] if levels - 1 < depth else offsets[-1]
    lattice = Lattice(
        cells=np.zeros(max(stored, 1), CELL),
        codes=np.zeros(offsets[-1] - stored, np.uint16),
        worth=np.zeros(0, CELL),
        linear=np.zeros(0, CELL),
        offsets=np.array(offsets, np.int64),
        choose=np.array(choose, np.int64),
        stop=np.log([*stops, 1.0]),
        split=np.log([*splits, 1.0]),
        pure=np.zeros(0),
        tests=tests,
        depth=depth,
        top=levels - 1,
        labels=0,
        log_labels=0.0,
        log_odds=log_odds,
        error_cost=math.ceil(-log_odds * _COST_UNITS),
        split_cost=round(math.log(tests + 2) * _COST_UNITS) if noise else 1,
    )
    return _with_labels(lattice, 2)


def _with_labels(lattice: Lattice, labels: int) -> Lattice:
    """A constant test leaves one side free; any other must give both sides their label."""
    k, counts = lattice.top, np.arange(lattice.tests + 1)
    stop, split = math.exp(lattice.stop[k]), math.exp(lattice.split[k])
    free, bound = np.maximum(counts - k, 0), lattice.tests - counts
    pure = np.log((stop + split * (free + bound / labels)) / labels)
    worth = np.zeros(2 * len(counts) + 1, CELL)
    worth["log"][1::2] = np.log(np.maximum(counts, 1) * split / labels**2)
    worth["log"][2::2], worth["cost"][1::2] = pure, lattice.split_cost
    worth[DEAD_CODE] = NEVER, DEAD
    linear = worth.copy()
    linear["log"] = np.exp(worth["log"])
    return lattice._replace(
        linear=linear, labels=labels, log_labels=math.log(labels), pure=pure, worth=worth
    )
