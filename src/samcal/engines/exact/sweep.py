"""The upward pass for one more answer in a large table with no noise, as one sweep of each level.

A cube of level k is a set of k tests with their outcomes. It is stored at the *place*
`(rank << k) + outcomes`, where `rank` numbers the set; `cubes` has the details. So the other side
of the split on its j-th test is close by, at `place ^ (1 << j)`. Its *parents* are the k cubes that
lack one of its tests.

`upward.update` pulls a cube's sides from all over the level below, and waits for memory. A sweep
pushes instead. Each cube that holds the new answer is valued in the order of storage, and then adds
its splits to the *sums* of its parents, from which the next sweep values those. A dead cube adds
nothing. Only one cube of each set of tests holds the answer, so sums are indexed by rank.

A set is taken as its *first* test, the lowest, and the *rest*. Sets with the same rest have
consecutive ranks, so the first test is the inner loop.
"""

from __future__ import annotations

import math

import numpy as np

from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    DEAD_CODE,
    MIXED,
    NEVER,
    Answers,
    Lattice,
    mark_tests,
    next_set,
    select_answers,
    unrank,
)
from samcal.engines.instructions import prefetch
from samcal.engines.jit import Array, kernel, routine, unsigned

# The splits of one cube so far. `chance` is the sum of their chances. `saving` is DEAD less their
# least cost, so that an entry of all zeros means that no split fits.
SUM = np.dtype([("chance", np.float64), ("saving", np.int64)])
PIECES_PER_PART = 8  # a level's work is uneven, so each part takes pieces from all over it
PREFETCH_DISTANCE = 20  # in sets of tests: far enough to arrive in time, near enough to stay cached
_CELL_LINE_BITS = 3  # a 64-byte cache line holds 2^3 cells

_EXP_RANGE = 700  # exp(-700) is close to the smallest normal float64
_EXP_STEPS = 8  # entries of the table for each unit of the exponent
_EXP_TABLE = np.exp(-np.arange(_EXP_RANGE * _EXP_STEPS + 1) / _EXP_STEPS)


@routine
def rank_parents(choose: Array, rest: Array, level: int, parent_ranks: Array) -> None:
    """Write the ranks of the parents' sets of tests, for the sets that end in `rest`.

    Entry j is for the parent that lacks the j-th test. All but entry 0 keep the first test, whose
    number the caller must add.
    """
    rank = 0
    for j in range(level - 1):
        rank += choose[j + 1, rest[j]]
    parent_ranks[0] = rank
    for j in range(level - 1):
        rank -= choose[j + 1, rest[j]]
        parent_ranks[j + 1] = rank
        rank += choose[j + 2, rest[j]]  # later parents have this test, one position further on


@routine
def prefetch_sides(stored: Array, place: int, line_bits: int, level: int) -> None:
    """Start to load a cube and the other sides of its splits.

    The sides for its first `line_bits` tests share its cache line, and need no load of their own.
    """
    prefetch(stored, place)
    for j in range(line_bits, level):
        prefetch(stored, place ^ (1 << j))


@routine
def push_folded(
    lattice: Lattice, place: int, first_test: int, parent_ranks: Array, sums: Array
) -> None:
    """Add to its parents' sums the splits that have this cube of the folded level on one side."""
    codes, chances = lattice.codes, lattice.code_chances
    this_side = chances[codes[unsigned(place)]]
    chance = this_side["log"]  # in `code_chances` this field is the chance itself
    saving = DEAD - this_side["cost"]
    for j in range(lattice.last_level):
        other_side = chances[codes[unsigned(place ^ (1 << j))]]
        parent = sums[unsigned(parent_ranks[j] + (first_test if j else 0))]
        parent["chance"] += chance * other_side["log"]
        parent["saving"] = max(parent["saving"], saving - other_side["cost"])


@routine
def _exp(x: float) -> float:
    """Return exp(x) for x from -700 to about 0, within 1e-6 of itself and faster than `exp`.

    The table gives the nearest step above x, and a Taylor series the factor for the remainder.
    """
    steps = int(min(-x, float(_EXP_RANGE)) * _EXP_STEPS)
    y = x + steps / _EXP_STEPS
    return float(_EXP_TABLE[unsigned(steps)] * (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))))


@routine
def _push_cell(
    cells: Array, level: int, place: int, first_test: int, parent_ranks: Array, sums: Array
) -> None:
    """Add to its parents' sums the splits that have this cube on one side."""
    this_side = cells[place]
    for j in range(level):
        other_side = cells[unsigned(place ^ (1 << j))]
        if other_side["cost"] < DEAD:
            parent = sums[unsigned(parent_ranks[j] + (first_test if j else 0))]
            parent["chance"] += _exp(this_side["log"] + other_side["log"])
            parent["saving"] = max(parent["saving"], DEAD - this_side["cost"] - other_side["cost"])


@kernel
def sweep(
    lattice: Lattice,
    answers: Answers,
    level: int,
    truth: Array,
    level_sums: Array,
    sums_above: Array,
    part: int,
) -> None:
    """Value the cubes of a level, not the root's, that hold the point with the outcomes `truth`.

    They are valued from `level_sums`, which are then cleared, or from their answers if the level
    is folded. Their splits are added to `sums_above`, unless that has no columns. Both arrays have
    a column for each set of tests, and a row for each part, so that threads share no entry.
    """
    choose = lattice.choose
    cells = lattice.cells[lattice.offsets[level] :]
    sums = sums_above[part]
    rest = np.empty(level, np.int64)
    cube = np.empty(level, np.int64)
    parent_ranks = np.empty(level, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    # The sums lack the prior of a split, so a leaf's chance is divided by that too.
    leaf_chance = math.exp(lattice.log_leaf[level] - lattice.log_split[level] - lattice.log_labels)
    rest_count = choose[level - 1, lattice.test_count]
    parts = len(sums_above)
    pieces = PIECES_PER_PART * parts
    for piece in range(part, pieces, parts):
        piece_start = rest_count * piece // pieces
        piece_end = rest_count * (piece + 1) // pieces
        unrank(choose, piece_start, level - 1, rest)
        for _ in range(piece_start, piece_end):
            rest_rank = rest_outcomes = 0
            for j in range(level - 1):
                rest_rank += choose[j + 2, rest[j]]
                rest_outcomes |= truth[rest[j]] << (j + 1)
                cube[j + 1] = 2 * rest[j] + truth[rest[j]]
            rank_parents(choose, rest, level, parent_ranks)
            for first_test in range(rest[0] if level > 1 else lattice.test_count):
                rank = rest_rank + first_test
                place = (rank << level) + rest_outcomes + truth[first_test]
                cube[0] = 2 * first_test + truth[first_test]

                if level == lattice.last_level:  # the folded level
                    if lattice.codes[place] != DEAD_CODE:
                        select_answers(answers, cube, level, inside)
                        mark_count, second_label = mark_tests(lattice, answers, inside, marked)
                        is_pure = second_label == ANY  # added below, which spares a branch
                        lattice.codes[place] = 2 * mark_count + 1 + is_pure
                        push_folded(lattice, place, first_test, parent_ranks, sums)
                    continue

                prefetch_sides(cells, place + (PREFETCH_DISTANCE << level), _CELL_LINE_BITS, level)
                cell = cells[place]
                chance = 0.0
                saving = 0
                for row in range(len(level_sums)):
                    entry = level_sums[row, rank]
                    chance += entry["chance"]
                    saving = max(saving, entry["saving"])
                    entry["chance"] = 0.0
                    entry["saving"] = 0
                cost = DEAD - saving + lattice.split_cost
                # A cube that had a cost was mixed already, so no leaf fits it.
                if not cell["cost"] and select_answers(answers, cube, level, inside) != MIXED:
                    chance += leaf_chance
                    cost = 0
                if cost >= DEAD:
                    cell["log"] = NEVER
                    cell["cost"] = DEAD
                    continue
                cell["log"] = math.log(chance) + lattice.log_split[level]
                cell["cost"] = cost
                if len(sums):
                    _push_cell(cells, level, place, first_test, parent_ranks, sums)
            next_set(rest, level - 1)
