"""The first pass for one more answer in a large table with no noise, as one sweep of each level.

`update` reads a cube's subtrees from all over the level below, and waits for memory. Here each
cube that holds the answer is valued in the order of storage, and then adds its splits, whose
other sides lie beside it, to the sums of the cubes above it. A dead cube adds nothing.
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
    fold,
    next_set,
    select,
    unrank,
)
from samcal.engines.instructions import prefetch
from samcal.engines.jit import Array, kernel, routine, unsigned

# Of the splits of one cube: their chances summed, and DEAD less their least cost. 0 is no split.
SUM = np.dtype([("chance", np.float64), ("thrift", np.int64)])
PIECES = 8  # of a level for each part, so that the parts are equally hard
AHEAD = 20  # sets of tests, from the one that is valued to the one that is asked of memory
_STEPS = 8
_POWERS = np.exp(-np.arange(700 * _STEPS + 1) / _STEPS)


@routine
def ranks_above(choose: Array, rest: Array, k: int, above: Array) -> None:
    """For the sets of k tests that end in `rest`: the ranks of the sets with one test less.

    The first lacks the first test. To the others, that test is still to be added.
    """
    rank = 0
    for j in range(k - 1):
        rank += choose[j + 1, rest[j]]
    above[0] = rank
    for j in range(k - 1):
        above[j + 1] = rank = rank - choose[j + 1, rest[j]]
        rank += choose[j + 2, rest[j]]


@routine
def fetch_sides(level: Array, place: int, near: int, k: int) -> None:
    """Start to load a cube and the other sides of its splits; the first `near` share its line."""
    prefetch(level, place)
    for j in range(near, k):
        prefetch(level, place ^ 1 << j)


@routine
def add_coded(lattice: Lattice, place: int, first: int, above: Array, sums: Array) -> None:
    """Add the splits that have a living folded cube on one side. `first` is its first test."""
    codes, linear = lattice.codes, lattice.linear
    own = linear[codes[unsigned(place)]]
    chance, thrift = own["log"], DEAD - own["cost"]
    for j in range(lattice.top):
        other = linear[codes[unsigned(place ^ 1 << j)]]
        entry = sums[unsigned(above[j] + (first if j else 0))]
        entry["chance"] += chance * other["log"]
        entry["thrift"] = max(entry["thrift"], thrift - other["cost"])


@routine
def _exp(x: float) -> float:
    """Within 1e-6 of itself for x from -700 to about 0, and several times quicker than `exp`."""
    steps = int(min(-x, 700.0) * _STEPS)
    y = x + steps / _STEPS
    return float(_POWERS[unsigned(steps)] * (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))))


@routine
def _add_cell(level: Array, k: int, place: int, first: int, above: Array, sums: Array) -> None:
    own = level[place]
    for j in range(k):
        other = level[unsigned(place ^ 1 << j)]
        if other["cost"] < DEAD:
            entry = sums[unsigned(above[j] + (first if j else 0))]
            entry["chance"] += _exp(own["log"] + other["log"])
            entry["thrift"] = max(entry["thrift"], DEAD - own["cost"] - other["cost"])


@kernel
def sweep(
    lattice: Lattice,
    answers: Answers,
    k: int,
    truth: Array,
    own_sums: Array,
    sums_above: Array,
    part: int,
) -> None:
    """Value the cubes of level k > 0 that hold a point, from `own_sums`, which are then cleared.

    Both kinds of sums have a row for each part, and a column for each set of tests. The level
    above gets its sums unless they have no columns.
    """
    choose, level, sums = lattice.choose, lattice.cells[lattice.offsets[k] :], sums_above[part]
    rest, cube, above = np.empty(k, np.int64), np.empty(k, np.int64), np.empty(k, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    leaf = math.exp(lattice.stop[k] - lattice.split[k] - lattice.log_labels)
    ends, pieces = choose[k - 1, lattice.tests], PIECES * len(sums_above)
    for piece in range(part, pieces, len(sums_above)):
        unrank(choose, ends * piece // pieces, k - 1, rest)
        for _ in range(ends * piece // pieces, ends * (piece + 1) // pieces):
            rank = outcomes = 0
            for j in range(k - 1):
                rank += choose[j + 2, rest[j]]
                outcomes |= truth[rest[j]] << j + 1
                cube[j + 1] = 2 * rest[j] + truth[rest[j]]
            ranks_above(choose, rest, k, above)
            for first in range(rest[0] if k > 1 else lattice.tests):
                place, cube[0] = (
                    (rank + first << k) + outcomes + truth[first],
                    2 * first + truth[first],
                )
                if k == lattice.top:
                    if lattice.codes[place] != DEAD_CODE:
                        select(answers, cube, k, inside)
                        count, second = fold(lattice, answers, inside, marked)
                        lattice.codes[place] = 2 * count + 1 + (second == ANY)
                        add_coded(lattice, place, first, above, sums)
                    continue
                fetch_sides(level, place + (AHEAD << k), 3, k)
                chance, thrift, cell = 0.0, 0, level[place]
                for row in range(len(own_sums)):
                    entry = own_sums[row, rank + first]
                    chance, thrift = chance + entry["chance"], max(thrift, entry["thrift"])
                    entry["chance"], entry["thrift"] = 0.0, 0
                cost = DEAD - thrift + lattice.split_cost
                if not cell["cost"] and select(answers, cube, k, inside) != MIXED:
                    chance, cost = chance + leaf, 0
                if cost >= DEAD:
                    cell["log"], cell["cost"] = NEVER, DEAD
                    continue
                cell["log"], cell["cost"] = math.log(chance) + lattice.split[k], cost
                if len(sums):
                    _add_cell(level, k, place, first, above, sums)
            next_set(rest, k - 1)
