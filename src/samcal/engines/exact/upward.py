"""The upward pass: value each cube from the level below it, and read off a smallest tree.

A cube is the region of one node of a tree, written as literals (`2 * test + outcome`), and its
level is their number. Its cell has a `log`, of the prior chance that a subtree on it fits the
answers, and the `cost` of the smallest such subtree. The *folded* level is the last one stored if
there is no noise, and has codes in place of cells. `cubes` has the details.

A subtree is a leaf, or a split with a subtree on each side, and the two sides are independent. So:

    chance = P(leaf) * chance(as a leaf) + P(split) * sum over tests of chance(no) * chance(yes)
    cost = the least of cost(as a leaf) and, over tests, split_cost + cost(no) + cost(yes)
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
    extend,
    find_sides,
    mark_tests,
    next_set,
    select_answers,
    unrank,
    value_leaf,
    value_splits,
)
from samcal.engines.jit import WORD, Array, decay, kernel, lowest_bit, routine, unsigned, variable


@routine
def _combine(
    lattice: Lattice, level: int, leaf_log: float, leaf_cost: int, logs: Array, costs: Array
) -> tuple[float, int]:
    """Return a cube's log and cost, given those of a leaf on it and those of each split."""
    # The prior of a split is factored out of every term, and multiplied in again at the end.
    if leaf_cost < DEAD:
        leaf_term = leaf_log + lattice.log_leaf[level] - lattice.log_split[level]
    else:
        leaf_term = NEVER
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
    cells = lattice.cells
    tests = np.empty(level + 1, np.int64)
    cube = np.empty(level + 1, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    logs = np.empty(lattice.test_count, np.float64)
    costs = np.empty(lattice.test_count, np.int64)
    sides = np.empty(2 * lattice.test_count, np.int64)
    # A point lies in one cube of each set of tests. With many points, simply do all its cubes.
    whole_level = 2 * len(changed) > 1 << level
    cubes_per_set = 1 << level if whole_level else len(changed)
    set_count = lattice.choose[level, lattice.test_count]
    first_rank = set_count * part // parts
    unrank(lattice.choose, first_rank, level, tests)
    for rank in range(first_rank, set_count * (part + 1) // parts):
        for number in range(cubes_per_set):
            outcomes = number if whole_level else 0
            for j in range(level):
                if not whole_level:
                    outcomes |= int(changed[number, tests[j]]) << j
                cube[j] = 2 * tests[j] + ((outcomes >> j) & 1)
            place = (rank << level) + outcomes

            if level == lattice.last_level < lattice.depth:  # the folded level
                if revive or lattice.codes[place] != DEAD_CODE:
                    code = 0
                    if select_answers(answers, cube, level, inside) != ANY:
                        mark_count, second_label = mark_tests(lattice, answers, inside, marked)
                        is_pure = second_label == ANY
                        code = 2 * mark_count + 1 + is_pure  # adding a Boolean spares a branch
                    lattice.codes[place] = code
                    if level == 0:  # readers expect the root to have a cell
                        cells[0] = lattice.code_cells[code]
                continue

            cell = cells[lattice.offsets[level] + place]
            if cell["cost"] >= DEAD and not revive:
                continue
            # Without noise only a mixed cube has a cost, and more answers leave it mixed.
            stays_mixed = cell["cost"] and not revive and not lattice.error_cost
            label = MIXED if stays_mixed else select_answers(answers, cube, level, inside)
            log, cost = 0.0, 0
            if label != ANY:
                log, cost, _ = value_leaf(lattice, answers, inside, label)
                if level + 1 == lattice.last_level < lattice.depth:
                    log, cost = _combine_above_folded(lattice, cube, level, log, cost)
                elif level < lattice.depth:
                    find_sides(lattice, cube, level, sides)
                    value_splits(lattice, cube, level, logs, costs, sides)
                    log, cost = _combine(lattice, level, log, cost, logs, costs)
            cell["log"] = log if cost < DEAD else NEVER
            cell["cost"] = cost
        next_set(tests, level)


@kernel
def write_cheapest_tree(lattice: Lattice, answers: Answers, paths: Array, labels: Array) -> int:
    """Write the paths and labels of the leaves of a tree of least cost, and return their number.

    A path is its literals from the root down, ended by -1. The tree is walked depth first, and the
    side on which a test holds comes first. If there are answers, every leaf has one.
    """
    width = lattice.depth + 1
    cubes = np.empty((width, width), np.int64)  # by level, the path so far with its literals sorted
    path = np.empty(width, np.int64)
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    logs = np.empty(lattice.test_count, np.float64)
    costs = np.empty(lattice.test_count, np.int64)
    sides = np.empty(2 * lattice.test_count, np.int64)
    leaf_count = level = variable(0)
    while True:
        cube = cubes[level]
        common_label = select_answers(answers, cube, level, inside)
        _, cost, label = value_leaf(lattice, answers, inside, common_label)
        best_test = -1  # none, for as long as a leaf is cheapest
        if cost and level == lattice.last_level < lattice.depth:
            # In a folded cube every marked test separates the labels. Take the lowest.
            mark_tests(lattice, answers, inside, marked)
            for word in range(len(marked) - 1, -1, -1):
                if marked[word]:
                    best_test = word * WORD + lowest_bit(marked[word])
        elif cost and level < lattice.depth:
            find_sides(lattice, cube, level, sides)
            value_splits(lattice, cube, level, logs, costs, sides)
            for test in range(lattice.test_count):
                if costs[test] + lattice.split_cost < cost:
                    best_test = test
                    cost = costs[test] + lattice.split_cost

        if best_test >= 0:
            path[level] = 2 * best_test + 1
        else:
            for j in range(width):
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
        extend(cubes[level], level, path[level], cubes[level + 1])
        level += 1
