"""The cells of all cubes, kept in step with a list of answers. `cubes` defines the terms."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from samcal.engines.exact.cubes import CELL, DEAD, DEAD_CODE, NEVER, Answers, Lattice, index_answers
from samcal.engines.exact.folded import compare_with_new, sweep_folded
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import stored_levels
from samcal.engines.exact.literals import Leaves
from samcal.engines.exact.sweep import SUM, sweep
from samcal.engines.exact.upward import update, write_cheapest_tree
from samcal.engines.jit import Array, on_threads, thread_count, words
from samcal.engines.protocol import LabelledRow
from samcal.space.features.space import Row

_LARGE = 1_000_000  # cubes; from here on, kernels for large tables repay their compilation
_LEAF_CHANCE = 0.1  # the prior chance that a node above the last level is a leaf
_COST_UNITS = 8  # per nat, when noise makes costs stand for log probabilities
_READS_PER_PART = 40_000  # enough to repay waking a thread
_PARTS_PER_THREAD = 4  # parts take unequal times, so a thread that ends early takes another
_LONGEST_PART = 64  # in units of _READS_PER_PART, so that the last part keeps no thread waiting
_MOST_SWEEPERS = 8  # threads; each has sums of its own
_SCRATCH_BYTES = 8_000_000  # see `Table.__init__`
_DEEPEST_SWEPT = 5  # the chance of a deeper subtree could underflow
_MOST_LABELS_COUNTED_EXACTLY = 4

_row_of, _label_of = itemgetter(0), itemgetter(1)


class Table:
    """The driver of the upward pass, which values every cube by the answers that lie in it.

    A *cube* is the region of one node of a tree, and its *level* is that node's depth. Its *cell*
    says how likely and how small a fitting subtree on it is. An answer changes only the cubes that
    hold its point. They are valued again from the last level up to the root, by `update` or, in a
    large table, by the quicker *sweeps*. Both give the same cells.
    """

    def __init__(self, grid: Grid, depth: int, noise: float, labels: int = 2) -> None:
        """Make a table with no answers, which assumes at least `labels` labels."""
        self._grid = grid
        self.noise = noise
        self._least_labels = max(2, labels)
        self.lattice = _empty_lattice(len(grid.tests), depth, noise)
        self.loaded: list[LabelledRow] = []
        self._truth = grid.truth([])  # by loaded answer, the outcome of each test
        self.answers = self._index([], self._truth)
        # These two survive an interrupted update, which the next `load` then does again.
        self._changed_rows: set[Row] = set()
        self._any_withdrawn = False
        self._sums: list[Array] = []  # kept between sweeps, which leave them all zero
        if self.is_large:
            # Having freed a block this big, glibc keeps the passes' scratch memory between calls.
            np.empty(_SCRATCH_BYTES, np.uint8)

    @property
    def is_large(self) -> bool:
        """Check whether the table is large enough for sweeps and for the endgame."""
        return self.lattice.cube_count >= _LARGE

    def load(self, answers: Sequence[LabelledRow]) -> bool:
        """Make these the answers, and return whether anything changed."""
        answers = list(answers)
        if answers == self.loaded and not self._changed_rows:
            return False
        kept = _common_length(answers, self.loaded)
        self._note_changes(self.loaded[kept:], answers[kept:])

        labels_seen = max(map(_label_of, answers), default=0) + 1
        label_count = _assumed_labels(max(self._least_labels, labels_seen))
        if label_count != self.lattice.label_count:
            self._changed_rows.update(map(_row_of, answers))
            self.lattice = _with_labels(self.lattice, label_count)

        new_truth = self._grid.truth([row for row, _ in answers[kept:]])
        truth = np.vstack([self._truth[:kept], new_truth])
        # One statement, so that Ctrl-C cannot come between the three.
        self.answers, self._truth, self.loaded = self._index(answers, truth), truth, answers
        self._revalue(list(self._changed_rows))
        self._changed_rows = set()
        self._any_withdrawn = False
        return True

    def fits(self) -> bool:
        """Check whether any tree fits the answers."""
        return bool(self.lattice.cells[0]["cost"] < DEAD)

    def cheapest_tree(self) -> Leaves:
        """Return the leaves of a smallest fitting tree or, with noise, of a most probable tree."""
        most_leaves = max(1, min(len(self.loaded), 1 << self.lattice.depth))
        paths = np.empty((most_leaves, self.lattice.depth + 1), np.int64)
        labels = np.empty(most_leaves, np.int64)
        count = write_cheapest_tree(self.lattice, self.answers, paths, labels)
        return Leaves(paths[:count], labels[:count], np.ones(count))

    def indexed(self, answers: Sequence[LabelledRow]) -> Answers:
        """Return other answers as kernels take them, and leave the cells as they are."""
        return self._index(list(answers), self._grid.truth([row for row, _ in answers]))

    def _note_changes(self, old: list[LabelledRow], new: list[LabelledRow]) -> None:
        """Note the points whose answers differ between two lists. Order makes no difference."""
        if not old:  # the usual case, which needs no counting
            self._changed_rows.update(map(_row_of, new))
            return
        old_counts, new_counts = Counter(old), Counter(new)
        withdrawn, added = old_counts - new_counts, new_counts - old_counts
        if withdrawn:
            self._any_withdrawn = True
        self._changed_rows.update(map(_row_of, [*withdrawn, *added]))

    def _revalue(self, rows: list[Row]) -> None:
        """Value again every cube that holds one of these points."""
        lattice = self.lattice
        first_swept = self._first_level_to_sweep(len(rows))
        if first_swept <= lattice.last_level:
            self._sweep(rows, first_swept)
        if not rows:
            return
        truth = self._grid.truth(rows)
        for level in reversed(range(first_swept)):
            sets_below = lattice.choose[min(level + 1, lattice.last_level), lattice.test_count]
            reads = sets_below * (level + 1) * len(rows)
            work = int(reads // _READS_PER_PART)
            parts = min(1 + work, _PARTS_PER_THREAD * thread_count() + work // _LONGEST_PART)
            update_part = partial(
                update, lattice, self.answers, level, truth, self._any_withdrawn, parts=parts
            )
            on_threads(update_part, parts)

    def _first_level_to_sweep(self, row_count: int) -> int:
        """Return the level from which on sweeps are quicker: past the last, if they never are."""
        lattice, last_level = self.lattice, self.lattice.last_level
        has_deep_folded_level = 1 < last_level < lattice.depth
        if self._any_withdrawn or not self.is_large or not has_deep_folded_level:
            return last_level + 1
        # A sweep is made for each new point, where `update` at most does each cube once. So sweeps
        # win while the points are few for the cubes of one set of tests. That of the folded level
        # for two labels is so quick that it wins for longer.
        cubes_per_set = 1 << last_level
        if row_count <= cubes_per_set // 2:
            return max(1, lattice.depth - _DEEPEST_SWEPT)
        if row_count <= 4 * cubes_per_set and lattice.label_count == 2:
            return last_level
        return last_level + 1

    def _sweep(self, rows: list[Row], first_level: int) -> None:
        """Take the answers at new points into the levels from `first_level` on, one at a time."""
        lattice, last_level = self.lattice, self.lattice.last_level
        sums = self._sums or _new_sums(lattice)
        self._sums = []  # an interrupted sweep leaves them dirty
        loaded_rows = list(map(_row_of, self.loaded))
        for row in rows:
            index = loaded_rows.index(row)
            truth = self._truth[index].astype(np.int64)
            for level in range(last_level, first_level - 1, -1):
                sums_above = sums[level - 1]
                parts = len(sums_above)
                if level == first_level:  # `update` does the level above, and needs no sums
                    sums_above = np.empty((parts, 0), SUM)
                if level == last_level and lattice.label_count == 2:
                    new = compare_with_new(self.answers, self._truth, index)
                    sweep_part = partial(sweep_folded, lattice, self.answers, new, sums_above)
                else:
                    level_sums = sums[min(level, last_level - 1)]  # the folded level reads none
                    sweep_part = partial(
                        sweep, lattice, self.answers, level, truth, level_sums, sums_above
                    )
                on_threads(sweep_part, parts)
        self._sums = sums

    def _index(self, answers: list[LabelledRow], truth: Array) -> Answers:
        """Return answers as bitsets, given the outcomes of the tests at each."""
        answer_count, test_count = truth.shape
        indexed = Answers(
            rows=np.zeros((answer_count, words(test_count)), np.int64),
            labels=np.fromiter(map(_label_of, answers), np.int64, answer_count),
            with_literal=np.zeros((2 * test_count, words(answer_count)), np.int64),
            with_label=np.zeros((self.lattice.label_count, words(answer_count)), np.int64),
            everyone=np.zeros(words(answer_count), np.int64),
        )
        index_answers(truth, indexed)
        return indexed


def _common_length(first: list[LabelledRow], second: list[LabelledRow]) -> int:
    """Return the length of the longest start that two lists share."""
    length = min(len(first), len(second))
    if first[:length] == second[:length]:
        return length
    return next(index for index in range(length) if first[index] != second[index])


def _new_sums(lattice: Lattice) -> list[Array]:
    """Return, by level, room for what a sweep of the level below hands up (see `sweep`)."""
    set_counts = lattice.choose[:, lattice.test_count].tolist()
    most_parts = min(thread_count(), _MOST_SWEEPERS)
    sums = []
    for level in range(lattice.last_level):
        reads = set_counts[level + 1] * (level + 1)
        parts = min(1 + reads // _READS_PER_PART, most_parts)
        sums.append(np.zeros((parts, set_counts[level]), SUM))
    return sums


def _assumed_labels(seen: int) -> int:
    """Round a large number of labels up to a power of two, since a new count revalues all cubes."""
    if seen <= _MOST_LABELS_COUNTED_EXACTLY:
        return seen
    return 1 << (seen - 1).bit_length()


def _empty_lattice(test_count: int, depth: int, noise: float) -> Lattice:
    """Return the lattice for no answers and two labels."""
    depth = min(depth, test_count)
    level_count = stored_levels(test_count, depth, noise > 0)
    last_level = level_count - 1
    level_sizes = [math.comb(test_count, level) << level for level in range(level_count)]
    offsets = [0, *itertools.accumulate(level_sizes)]
    code_count = level_sizes[-1] if last_level < depth else 0
    choose = [[math.comb(n, k) for n in range(test_count + 2)] for k in range(level_count + 1)]
    # A node that is no leaf splits on any test that its path has not used, each as likely.
    leaf_chances = [_LEAF_CHANCE] * depth
    split_chances = [(1 - _LEAF_CHANCE) / (test_count - level) for level in range(depth)]
    log_odds = 0.0
    split_cost = 1
    if noise:  # a cost then stands for a negative log chance, and a split for the choice of a test
        log_odds = math.log(noise / (1 - noise))
        split_cost = round(math.log(test_count + 2) * _COST_UNITS)
    lattice = Lattice(
        cells=np.zeros(max(offsets[-1] - code_count, 1), CELL),
        codes=np.zeros(code_count, np.uint16),
        offsets=np.array(offsets, np.int64),
        choose=np.array(choose, np.int64),
        log_leaf=np.log([*leaf_chances, 1.0]),
        log_split=np.log([*split_chances, 1.0]),
        test_count=test_count,
        depth=depth,
        last_level=last_level,
        log_odds=log_odds,
        error_cost=math.ceil(-log_odds * _COST_UNITS),
        split_cost=split_cost,
        # `_with_labels` fills in the rest.
        code_cells=np.zeros(0, CELL),
        code_chances=np.zeros(0, CELL),
        log_pure=np.zeros(0),
        label_count=0,
        log_labels=0.0,
    )
    return _with_labels(lattice, 2)


def _with_labels(lattice: Lattice, label_count: int) -> Lattice:
    """Return the lattice for another number of labels, with what each folded code then means."""
    level = lattice.last_level
    leaf_chance = math.exp(lattice.log_leaf[level])
    split_chance = math.exp(lattice.log_split[level])
    mark_counts = np.arange(lattice.test_count + 1)

    # In a pure cube, a split on a marked test leaves one side empty, and free to have any label.
    # A split on another must give both sides the cube's label. Its own tests are marked, too.
    free_splits = np.maximum(mark_counts - level, 0)
    bound_splits = lattice.test_count - mark_counts
    fitting_splits = free_splits + bound_splits / label_count
    log_pure = np.log((leaf_chance + split_chance * fitting_splits) / label_count)
    # In a mixed cube only the marked tests fit, each with one choice of two labels.
    log_mixed = np.log(np.maximum(mark_counts, 1) * split_chance / label_count**2)

    code_cells = np.zeros(2 * len(mark_counts) + 1, CELL)
    code_cells["log"][1::2] = log_mixed
    code_cells["cost"][1::2] = lattice.split_cost
    code_cells["log"][2::2] = log_pure
    code_cells[DEAD_CODE] = NEVER, DEAD
    code_chances = code_cells.copy()
    code_chances["log"] = np.exp(code_cells["log"])
    return lattice._replace(
        code_cells=code_cells,
        code_chances=code_chances,
        log_pure=log_pure,
        label_count=label_count,
        log_labels=math.log(label_count),
    )
