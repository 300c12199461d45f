"""The upward pass, which values every cube by the answers that lie in it.

A cube is the region of one node of a tree, and its level is that node's depth. Its cell has a
`log`, of the prior chance that a subtree on it fits the answers, and the `cost` of the smallest
such subtree. The *folded* level is the last one stored if there is no noise, and has codes in place
of cells. `cubes` has the details.

A subtree is a leaf, or a split with a subtree on each side, and the two sides are independent. So:

    chance = P(leaf) * chance(as a leaf) + P(split) * sum over tests of chance(no) * chance(yes)
    cost = the least of cost(as a leaf) and, over tests, split_cost + cost(no) + cost(yes)
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import (
    ANY,
    CELL,
    DEAD,
    DEAD_CODE,
    MIXED,
    NEVER,
    Answers,
    Lattice,
    Scratch,
    find_sides,
    folded_code,
    go_to,
    index_answers,
    mark_tests,
    new_scratch,
    next_set,
    select_answers,
    unrank,
    value_leaf,
    value_splits,
)
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import stored_levels
from samcal.engines.exact.sweep import SUM, compare_with_new, sweep, sweep_folded
from samcal.engines.jit import (
    Array,
    decay,
    first_member,
    kernel,
    on_threads,
    routine,
    thread_count,
    unsigned,
    variable,
    words,
)
from samcal.engines.protocol import LabelledRow
from samcal.space.features import Row

_LARGE = 1_000_000  # cubes; from here on, kernels for large tables repay their compilation
_LEAF_CHANCE = 0.1  # the prior chance that a node above the last level is a leaf
_COST_UNITS = 8  # per nat, when noise makes costs stand for log probabilities
_READS_PER_PART = 40_000  # enough to repay waking a thread
_PARTS_PER_THREAD = 4  # parts take unequal times, so a thread that ends early takes another
_LONGEST_PART = 64  # in units of _READS_PER_PART, so that the last part keeps no thread waiting
_MOST_SWEEPERS = 8  # threads; each has sums of its own
_SCRATCH_BYTES = 16_000_000  # see `Table.__init__`
_DEEPEST_SWEPT = 5  # the chance of a deeper subtree could underflow
_MOST_LABELS_COUNTED_EXACTLY = 4

_row_of, _label_of = itemgetter(0), itemgetter(1)


class Leaves(NamedTuple):
    """The leaves of a tree, depth first, and with the side on which a test holds first."""

    cubes: Array  # each is a path from the root, ended by -1
    labels: Array


class Table:
    """The cells of all cubes, kept in step with a list of answers.

    An answer changes only the cubes that hold its point. They are valued again from the last level
    up to the root, by `update` or, in a large table, by `sweep`. Both give the same cells.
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
        if kept == len(self.loaded):  # the usual case, which needs no counting
            self._changed_rows.update(map(_row_of, answers[kept:]))
        else:  # order makes no difference
            old, new = Counter(self.loaded[kept:]), Counter(answers[kept:])
            self._any_withdrawn |= bool(old - new)
            self._changed_rows.update(row for (row, _), _ in old.items() ^ new.items())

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
        count = _write_cheapest_tree(self.lattice, self.answers, paths, labels)
        return Leaves(paths[:count], labels[:count])

    def indexed(self, answers: Sequence[LabelledRow]) -> Answers:
        """Return other answers as kernels take them, and leave the cells as they are."""
        return self._index(list(answers), self._grid.truth([row for row, _ in answers]))

    def _revalue(self, rows: list[Row]) -> None:
        """Value again every cube that holds one of these points."""
        lattice = self.lattice
        if not rows:
            return
        first_swept = self._first_level_to_sweep(len(rows))
        if first_swept <= lattice.last_level:
            self._sweep(rows, first_swept)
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
        if self._any_withdrawn or not self.is_large or lattice.folded_level < 2:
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
            new = compare_with_new(self.answers, self._truth, loaded_rows.index(row))
            for level in range(last_level, first_level - 1, -1):
                level_sums = sums[min(level, last_level - 1)]  # the folded level reads none
                above = sums[level - 1]
                if level == first_level:  # `update` does the level above, and needs no sums
                    above = np.empty((len(above), 0), SUM)
                if level == last_level and lattice.label_count == 2:
                    part = partial(sweep_folded, lattice, self.answers, new, above)
                else:
                    part = partial(
                        sweep, lattice, self.answers, level, new.truth, level_sums, above
                    )
                on_threads(part, len(above))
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


@routine
def _combine(
    lattice: Lattice, level: int, leaf_log: float, leaf_cost: int, work: Scratch
) -> tuple[float, int]:
    """Return a cube's log and cost, given those of a leaf on it and those of each split."""
    logs, costs = work.logs, work.costs
    # The prior of a split is factored out of every term, and multiplied in again at the end.
    leaf_prior = lattice.log_leaf[level] - lattice.log_split[level]
    leaf_term = leaf_log + leaf_prior if leaf_cost < DEAD else NEVER
    largest = leaf_term
    cost = leaf_cost
    for test in range(lattice.test_count):
        cost = min(cost, costs[test] + lattice.split_cost)
        largest = logs[test] if logs[test] > largest else largest
    if cost >= DEAD:
        return NEVER, DEAD
    # Chances are summed relative to the largest, so that they cannot all underflow.
    total = decay(leaf_term - largest)
    for test in range(lattice.test_count):
        total += decay(logs[test] - largest)
    return largest + math.log(total) + lattice.log_split[level], cost


@routine
def _combine_above_folded(
    lattice: Lattice, cube: Array, level: int, leaf_log: float, leaf_cost: int
) -> tuple[float, int]:
    """Return the log and cost of a cube whose sides are folded.

    This is `find_sides`, `value_splits` and `_combine` in one loop, because this level is read
    most. The sides' chances are large enough to be multiplied without logs.
    """
    codes, chances, choose = lattice.codes, lattice.code_chances, lattice.choose
    rank = outcomes = 0
    for j in range(level):
        rank += choose[j + 2, cube[j] >> 1]
        outcomes |= int(cube[j] & 1) << j
    total = 0.0
    least_cost = DEAD
    first_test = 0
    for position in range(level + 1):  # where the split's test goes among the cube's tests
        end_test = cube[position] >> 1 if position < level else lattice.test_count
        low_bits = outcomes & ((1 << position) - 1)
        base = low_bits + ((outcomes - low_bits) << 1) + (rank << (level + 1))
        outcome_bit = 1 << position
        for test in range(first_test, end_test):
            false_side = base + (choose[position + 1, unsigned(test)] << (level + 1))
            no = chances[codes[unsigned(false_side)]]
            yes = chances[codes[unsigned(false_side + outcome_bit)]]
            total += no["log"] * yes["log"]
            least_cost = min(least_cost, no["cost"] + yes["cost"])
        rank += choose[position + 1, end_test] - choose[position + 2, end_test]
        first_test = end_test + 1
    if leaf_cost < DEAD:
        total += math.exp(leaf_log + lattice.log_leaf[level] - lattice.log_split[level])
    elif least_cost >= DEAD:
        return NEVER, DEAD
    cost = min(leaf_cost, least_cost + lattice.split_cost)
    return math.log(total) + lattice.log_split[level], cost


@kernel
def update(
    lattice: Lattice,
    answers: Answers,
    level: int,
    changed: Array,
    revive: bool,
    part: int,
    parts: int,
) -> None:
    """Value again the cubes of a level that hold a changed point. The level below must be current.

    `changed` has a row of test outcomes for each such point. The call does one of `parts` equal
    parts of the level. A cell depends only on the answers in its cube, not on their order. More
    answers never make a dead cube alive, so it is skipped unless `revive` says that some answers
    were withdrawn.
    """
    work = new_scratch(lattice, answers)
    # A point lies in one cube of each set of tests. With many points, simply do all its cubes.
    whole_level = 2 * len(changed) > 1 << level
    cubes_per_set = 1 << level if whole_level else len(changed)
    set_count = lattice.choose[level, lattice.test_count]
    first_rank = set_count * part // parts
    unrank(lattice.choose, first_rank, level, work.tests)
    for rank in range(first_rank, set_count * (part + 1) // parts):
        for number in range(cubes_per_set):
            outcomes = number if whole_level else 0
            for j in range(level):
                if not whole_level:
                    outcomes |= int(changed[number, work.tests[j]]) << j
                work.cube[j] = 2 * work.tests[j] + ((outcomes >> j) & 1)
            place = (rank << level) + outcomes

            if level == lattice.folded_level:
                if revive or lattice.codes[place] != DEAD_CODE:
                    lattice.codes[place] = folded_code(lattice, answers, work)
                if level == 0:  # readers expect the root to have a cell
                    lattice.cells[0] = lattice.code_cells[lattice.codes[0]]
                continue

            cell = lattice.cells[lattice.offsets[level] + place]
            if cell["cost"] >= DEAD and not revive:
                continue
            # Without noise only a mixed cube has a cost, and more answers leave it mixed.
            stays_mixed = cell["cost"] and not revive and not lattice.error_cost
            label = MIXED if stays_mixed else select_answers(answers, work.cube, level, work.inside)
            log, cost = 0.0, 0
            if label != ANY:
                log, cost, _ = value_leaf(lattice, answers, work.inside, label)
                if level + 1 == lattice.folded_level:
                    log, cost = _combine_above_folded(lattice, work.cube, level, log, cost)
                elif level < lattice.depth:
                    find_sides(lattice, work.cube, level, work.sides)
                    value_splits(lattice, level, work)
                    log, cost = _combine(lattice, level, log, cost, work)
            cell["log"] = log if cost < DEAD else NEVER
            cell["cost"] = cost
        next_set(work.tests, level)


@kernel
def _write_cheapest_tree(lattice: Lattice, answers: Answers, paths: Array, labels: Array) -> int:
    """Write the `Leaves` of a tree of least cost, and return their number."""
    work = new_scratch(lattice, answers)
    path = np.empty(lattice.depth + 1, np.int64)
    false_sides = np.empty(lattice.depth + 1, np.int64)  # by level, the index of that side
    leaf_count = level = index = variable(0)
    while True:
        common_label = select_answers(answers, path, level, work.inside)
        _, cost, label = value_leaf(lattice, answers, work.inside, common_label)
        best_test = -1  # none, for as long as a leaf is cheapest
        if cost and level == lattice.folded_level:
            mark_tests(lattice, answers, work)
            best_test = first_member(work.marked)  # every marked test separates the labels
        elif cost and level < lattice.depth:
            go_to(lattice, level, index, work)
            find_sides(lattice, work.cube, level, work.sides)
            value_splits(lattice, level, work)
            for test in range(lattice.test_count):
                if work.costs[test] + lattice.split_cost < cost:
                    best_test = test
                    cost = work.costs[test] + lattice.split_cost

        if best_test >= 0:  # The sides of a folded cube are leaves, whose index is never read.
            path[level] = 2 * best_test + 1
            false_sides[level], index = work.sides[2 * best_test], work.sides[2 * best_test + 1]
        else:
            for j in range(len(path)):
                paths[leaf_count, j] = path[j] if j < level else -1
            labels[leaf_count] = max(label, 0)  # ANY, at a root with no answer, becomes 0
            leaf_count += 1
            # Go back to the nearest split whose false side is still to be done, and enter that.
            level -= 1
            while level >= 0 and path[level] & 1 == 0:
                level -= 1
            if level < 0:
                return int(leaf_count)
            path[level] -= 1
            index = false_sides[level]
        level += 1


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
        folded_level=last_level if last_level < depth else -1,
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
