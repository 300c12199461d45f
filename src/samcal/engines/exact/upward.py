"""The first pass, from the leaves up: what each cube's subtrees are worth, and the smallest."""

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
    as_leaf,
    as_splits,
    extend,
    find_sides,
    fold,
    next_set,
    select,
    unrank,
)
from samcal.engines.jit import WORD, Array, decay, kernel, lowest, routine, unsigned, variable


@routine
def _combine(
    lattice: Lattice, k: int, log: float, cost: int, logs: Array, costs: Array
) -> tuple[float, int]:
    """Join a cube's worth as a leaf with that of its splits."""
    most = leaf = log + lattice.stop[k] - lattice.split[k] if cost < DEAD else NEVER
    for test in range(lattice.tests):
        cost = min(cost, costs[test] + lattice.split_cost)
        most = logs[test] if logs[test] > most else most
    if cost >= DEAD:
        return NEVER, DEAD
    total = decay(leaf - most)
    for test in range(lattice.tests):
        total += decay(logs[test] - most)
    return most + math.log(total) + lattice.split[k], cost


@routine
def _above_folded(
    lattice: Lattice, cube: Array, k: int, log: float, cost: int
) -> tuple[float, int]:
    """`as_splits` and `_combine` in one loop with no logs, for the level that is read most."""
    codes, linear, choose = lattice.codes, lattice.linear, lattice.choose
    rank = outcomes = first = 0
    for j in range(k):
        rank += choose[j + 2, cube[j] >> 1]
        outcomes |= int(cube[j] & 1) << j
    total, least = 0.0, DEAD
    for place in range(k + 1):
        last = cube[place] >> 1 if place < k else lattice.tests
        below = outcomes & ((1 << place) - 1)
        base, apart = below + ((outcomes - below) << 1) + (rank << k + 1), 1 << place
        for test in range(first, last):
            at = base + (choose[place + 1, unsigned(test)] << k + 1)
            no, yes = linear[codes[unsigned(at)]], linear[codes[unsigned(at + apart)]]
            total += no["log"] * yes["log"]
            least = min(least, no["cost"] + yes["cost"])
        rank += choose[place + 1, last] - choose[place + 2, last]
        first = last + 1
    if cost < DEAD:
        total += math.exp(log + lattice.stop[k] - lattice.split[k])
    elif least >= DEAD:
        return NEVER, DEAD
    return math.log(total) + lattice.split[k], min(cost, least + lattice.split_cost)


@kernel
def update(
    lattice: Lattice, answers: Answers, k: int, changed: Array, revive: bool, part: int, parts: int
) -> None:
    """Value again the cubes of level k that hold a `changed` point; level k + 1 must be current.

    One of `parts` equal parts of the level is done. A cell depends only on the answers in its
    cube, not on their order. A dead cube stays dead unless answers were withdrawn: see `revive`.
    """
    cells, sets = lattice.cells, lattice.choose[k, lattice.tests]
    tests, cube = np.empty(k + 1, np.int64), np.empty(k + 1, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    logs, costs = np.empty(lattice.tests, np.float64), np.empty(lattice.tests, np.int64)
    places = np.empty(2 * lattice.tests, np.int64)
    everything = 2 * len(changed) > 1 << k
    start = sets * part // parts
    unrank(lattice.choose, start, k, tests)
    for rank in range(start, sets * (part + 1) // parts):
        for which in range(1 << k if everything else len(changed)):
            outcomes = which if everything else 0
            for j in range(k):
                if not everything:
                    outcomes |= int(changed[which, tests[j]]) << j
                cube[j] = 2 * tests[j] + (outcomes >> j & 1)
            place = (rank << k) + outcomes
            if k == lattice.top < lattice.depth:
                if revive or lattice.codes[place] != DEAD_CODE:
                    code = 0
                    if select(answers, cube, k, inside) != ANY:
                        count, second = fold(lattice, answers, inside, marked)
                        code = 2 * count + 1 + (second == ANY)
                    lattice.codes[place] = code
                    if not k:
                        cells[0] = lattice.worth[code]
                continue
            cell = cells[lattice.offsets[k] + place]
            if cell["cost"] >= DEAD and not revive:
                continue
            mixed = cell["cost"] and not revive and not lattice.error_cost  # and so it stays
            label = MIXED if mixed else select(answers, cube, k, inside)
            log, cost = 0.0, 0
            if label != ANY:
                log, cost, _ = as_leaf(lattice, answers, inside, label)
                if k + 1 == lattice.top < lattice.depth:
                    log, cost = _above_folded(lattice, cube, k, log, cost)
                elif k < lattice.depth:
                    find_sides(lattice, cube, k, places)
                    as_splits(lattice, cube, k, logs, costs, places)
                    log, cost = _combine(lattice, k, log, cost, logs, costs)
            cell["log"], cell["cost"] = log if cost < DEAD else NEVER, cost
        next_set(tests, k)


@kernel
def cheapest(lattice: Lattice, answers: Answers, paths: Array, labels: Array) -> int:
    """Write the leaves of a tree of least cost, `then` sides first; return their number.

    A path is its literals from the root down, ended by -1. No leaf is without an answer.
    """
    width = lattice.depth + 1
    cubes, path = np.empty((width, width), np.int64), np.empty(width, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    logs, costs = np.empty(lattice.tests, np.float64), np.empty(lattice.tests, np.int64)
    places = np.empty(2 * lattice.tests, np.int64)
    count = k = variable(0)
    while True:
        cube, best = cubes[k], -1
        _, cost, label = as_leaf(lattice, answers, inside, select(answers, cube, k, inside))
        if cost and k == lattice.top < lattice.depth:
            fold(lattice, answers, inside, marked)
            for part in range(len(marked) - 1, -1, -1):
                if marked[part]:
                    best = part * WORD + lowest(marked[part])
        elif cost and k < lattice.depth:
            find_sides(lattice, cube, k, places)
            as_splits(lattice, cube, k, logs, costs, places)
            for test in range(lattice.tests):
                if costs[test] + lattice.split_cost < cost:
                    best, cost = test, costs[test] + lattice.split_cost
        if best >= 0:
            path[k] = 2 * best + 1
        else:
            for j in range(width):
                paths[count, j] = path[j] if j < k else -1
            labels[count] = max(label, 0)
            count += 1
            k -= 1
            while k >= 0 and path[k] & 1 == 0:
                k -= 1
            if k < 0:
                return int(count)
            path[k] -= 1
        extend(cubes[k], k, path[k], cubes[k + 1])
        k += 1
