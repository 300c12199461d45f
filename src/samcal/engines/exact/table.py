"""The cells of all cubes, kept in step with a list of answers."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from samcal.engines.exact.cubes import CELL, DEAD, DEAD_CODE, NEVER, Answers, Lattice, index_answers
from samcal.engines.exact.folded import newcomer, update_folded
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import stored_levels
from samcal.engines.exact.literals import Leaves
from samcal.engines.exact.upward import cheapest, update
from samcal.engines.jit import Array, on_threads, thread_count, words
from samcal.engines.protocol import Answer
from samcal.model.features import Row

LARGE = 1_000_000  # cells; from here on, kernels for large tables repay their compilation
_LEAF_CHANCE = 0.1  # the prior chance that a node above the last level is a leaf
_COST_UNITS = 8  # per nat, when noise makes costs stand for log probabilities
_READS_PER_PART = 40_000  # enough to repay waking a thread


class Table:
    def __init__(self, grid: Grid, depth: int, noise: float, labels: int = 2) -> None:
        self._grid, self.noise, self._least_labels = grid, noise, max(2, labels)
        self.lattice = _lattice(len(grid.tests), depth, noise)
        self.loaded: list[Answer] = []
        self._truth = grid.truth([])
        self.answers = self._index([], self._truth)
        self._stale: set[Row] = set()  # survives an interrupted update, which is then redone
        self._revive = False

    def load(self, answers: Sequence[Answer]) -> bool:
        """Make these the answers. Returns whether anything changed."""
        answers, old = list(answers), self.loaded
        if answers == old and not self._stale:
            return False
        pairs = zip(old, answers, strict=False)
        kept = next((i for i, (a, b) in enumerate(pairs) if a != b), min(len(old), len(answers)))
        gone, new = Counter(old[kept:]), Counter(answers[kept:])
        withdrawn = gone - new
        self._revive |= bool(withdrawn)
        self._stale.update(row for row, _ in withdrawn + (new - gone))
        labels = _assumed_labels(max([self._least_labels, *(label + 1 for _, label in answers)]))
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

    def indexed(self, answers: Sequence[Answer]) -> Answers:
        """Other answers as kernels take them, with the cells left as they are."""
        return self._index(list(answers), self._grid.truth([row for row, _ in answers]))

    def _update(self, rows: list[Row]) -> None:
        lattice, changed = self.lattice, self._grid.truth(rows)
        for k in range(lattice.top, -1, -1) if len(changed) else ():
            reads = lattice.choose[min(k + 1, lattice.top), lattice.tests] * (k + 1) * len(changed)
            parts = int(
                min(
                    1 + reads // _READS_PER_PART,
                    4 * thread_count() + reads // _READS_PER_PART // 64,
                )
            )
            if self._in_lanes(k, len(rows)):
                places = {row: index for index, (row, _) in enumerate(self.loaded)}
                for new in (newcomer(self.answers, self._truth, places[row]) for row in rows):
                    on_threads(
                        partial(update_folded, lattice, self.answers, new, parts=parts), parts
                    )
            else:
                level = partial(
                    update, lattice, self.answers, k, changed, self._revive, parts=parts
                )
                on_threads(level, parts)

    def _in_lanes(self, k: int, added: int) -> bool:
        """Whether `update_folded` can do this level, and is worth compiling for it."""
        lattice = self.lattice
        simple = lattice.labels == 2 and not self._revive and added <= 4 << k
        return simple and 1 < k == lattice.top < lattice.depth and lattice.offsets[-1] >= LARGE

    def _index(self, answers: list[Answer], truth: Array) -> Answers:
        count, tests = truth.shape
        indexed = Answers(
            rows=np.zeros((count, words(tests)), np.int64),
            labels=np.array([label for _, label in answers], np.int64),
            having=np.zeros((2 * tests, words(count)), np.int64),
            labelled=np.zeros((self.lattice.labels, words(count)), np.int64),
            everyone=np.zeros(words(count), np.int64),
        )
        index_answers(truth, indexed)
        return indexed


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
