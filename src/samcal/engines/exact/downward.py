"""The second pass, from the root down: the leaves of fitting trees that contradict one tree.

The flow into a cube is the share of fitting trees that have a node on it. A flow under `grain`
is rounded to 0 or to `grain` without bias, which bounds the work. With a grain of 0 nothing is
rounded, and whether a cube is reached is decided by integer costs alone: no rival is missed,
however small its share.
"""

from __future__ import annotations

import math

import numpy as np

from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    Answers,
    Lattice,
    as_leaf,
    as_splits,
    extend,
    fold,
    locate,
    select,
    votes,
)
from samcal.engines.exact.literals import Axes, Leaves, excludes
from samcal.engines.jit import WORD, Array, kernel, lowest, routine

_TINY = 1e-200  # the least flow, so that underflow never hides a tree


@routine
def _is_forbidden(axes: Axes, cube: Array, path: Array) -> bool:
    for known in range(len(axes.forbidden)):
        j = 0
        while axes.forbidden[known, j] >= 0:
            opposite = axes.forbidden[known, j] ^ 1
            if not (excludes(axes, cube, opposite) or excludes(axes, path, opposite)):
                break
            j += 1
        if axes.forbidden[known, j] < 0:
            return True
    return False


@routine
def _contradicted(axes: Axes, tree: Leaves, meets: Array, cube: Array, label: int) -> int:
    """A leaf of `tree` with another label that may meet `cube` at an allowed point, or -1."""
    for word in range(meets.shape[1]):
        bits, j = meets[2 * len(axes.axis) + 1 + label, word], 0
        while cube[j] >= 0:
            bits &= meets[cube[j], word]
            if label == ANY and excludes(axes, cube, cube[j]):
                return -1
            j += 1
        while bits:
            leaf = word * WORD + lowest(bits)
            if not _is_forbidden(axes, cube, tree.cubes[leaf]):
                return leaf
            bits &= bits - 1
    return -1


@kernel
def relate(axes: Axes, tree: Leaves, meets: Array) -> None:
    """Bitsets of leaves: those that each literal meets, then those that contradict each label."""
    literals = 2 * len(axes.axis)
    for leaf in range(len(tree.labels)):
        for row in range(len(meets)):
            if row < literals:
                kept = not excludes(axes, tree.cubes[leaf], row)
            else:
                kept = tree.labels[leaf] != row - literals - 1
            meets[row, leaf // WORD] |= int(kept) << leaf % WORD


@routine
def _round(flow: float, grain: float, carry: Array) -> float:
    """Systematic rounding. `carry` holds the remainder, then the total that was rounded."""
    flow = max(flow, _TINY)
    if flow >= grain:
        return flow
    carry[0] += flow
    carry[1] += flow
    if carry[0] < grain:
        return 0.0
    carry[0] -= grain
    return grain


@routine
def _folded_options(
    lattice: Lattice, answers: Answers, cube: Array, k: int, inside: Array, marked: Array
) -> tuple[float, float]:
    """Mark the tests worth following below a folded cube.

    Returns the share of its subtrees that split on any one of them, and of those that give
    every point of the cube the label of its answers.
    """
    count, second = fold(lattice, answers, inside, marked)
    if second != ANY:
        return 1 / count, 0.0
    for j in range(k):
        marked[(cube[j] >> 1) // WORD] &= ~(1 << (cube[j] >> 1) % WORD)
    each = math.exp(lattice.split[k] - lattice.log_labels - lattice.pure[count])
    return each, 1 - each * (count - k)


@kernel
def descend(
    lattice: Lattice,
    answers: Answers,
    axes: Axes,
    tree: Leaves,
    meets: Array,
    grain: float,
    phase: float,
    rivals: Leaves,
    against: Array,
) -> tuple[int, float]:
    """Write the rivals, and a leaf of `tree` that each contradicts.

    Returns their number and the flow that was rounded, which is infinite if they did not all fit.
    """
    width, tests = lattice.depth + 2, lattice.tests
    inside = np.empty(len(answers.everyone), np.int64)
    marked = np.empty(answers.rows.shape[1], np.int64)
    logs, costs = np.empty(tests, np.float64), np.empty(tests, np.int64)
    cube, carry = np.empty(width, np.int64), np.empty(2, np.float64)
    cubes, flows = np.empty((1, width), np.int16), np.empty(1, np.float64)
    carry[0], carry[1], flows[0] = phase * grain, 0.0, 1.0
    # The leaves that one cube gives: a literal to add or -1, a label, and a flow.
    options = np.empty((2 * tests + lattice.labels + 1, 2), np.int64)
    shares = np.empty(len(options), np.float64)
    child = np.empty(width, np.int64)
    reached, found = 1, 0
    for k in range(lattice.top + 1):
        room = 0
        if k < lattice.top:
            room = min(2 * tests * reached, lattice.offsets[k + 2] - lattice.offsets[k + 1])
            if grain * room > 4 << k:
                room = int((4 << k) / grain) + 2
        children, inflows = np.empty((room, width), np.int16), np.empty(room, np.float64)
        table = np.zeros(2 * room + 1, np.int32)  # open addressing: a child's place, plus 1
        keys, born = np.empty(room, np.int64), 0
        for entry in range(reached):
            for j in range(k):
                cube[j] = cubes[entry, j]
            flow, count = flows[entry], 0
            label = select(answers, cube, k, inside)
            if label == ANY:
                options[0, 0], options[0, 1], shares[0], count = -1, ANY, flow, 1
            elif k == lattice.top < lattice.depth:
                each, whole = _folded_options(lattice, answers, cube, k, inside, marked)
                count = _below_fold(
                    answers, inside, marked, flow * each, grain, carry, options, shares
                )
                if label >= 0:
                    options[count, 0], options[count, 1] = -1, label
                    shares[count] = max(flow * whole, _TINY)
                    count += 1
            else:
                total = lattice.cells[locate(lattice, cube, k)]["log"]
                count = _as_leaves(
                    lattice, answers, inside, label, lattice.stop[k] - total, options, shares
                )
                for option in range(count):
                    shares[option] = _round(flow * shares[option], grain, carry)
                if k < lattice.top:
                    as_splits(lattice, cube, k, logs, costs)
                    for test in range(tests):
                        if costs[test] >= DEAD:
                            continue
                        share = math.exp(logs[test] + lattice.split[k] - total)
                        passed = _round(flow * share, grain, carry)
                        for outcome in range(2 if passed else 0):
                            extend(cube, k, 2 * test + outcome, child)
                            key = locate(lattice, child, k + 1)
                            at = _probe(table, keys, key)
                            if not table[at]:
                                if born == room:
                                    return found, math.inf
                                for j in range(k + 1):
                                    children[born, j] = child[j]
                                keys[born], inflows[born] = key, 0.0
                                born += 1
                                table[at] = born
                            inflows[table[at] - 1] += passed
            for option in range(count):
                if not shares[option]:
                    continue
                cube[k], cube[k + 1] = options[option, 0], -1
                leaf = _contradicted(axes, tree, meets, cube, options[option, 1])
                if leaf >= 0:
                    if found == len(against):
                        return found, math.inf
                    for j in range(k + 2):
                        rivals.cubes[found, j] = cube[j]
                    rivals.labels[found], rivals.weights[found] = options[option, 1], shares[option]
                    against[found] = leaf
                    found += 1
        cubes, flows, reached = children, inflows, born
    return found, carry[1]


@routine
def _probe(table: Array, keys: Array, key: int) -> int:
    at = (key * 1_640_531_527 & 0xFFFFFFFF) * len(table) >> 32
    while table[at] and keys[table[at] - 1] != key:
        at = at + 1 if at + 1 < len(table) else 0
    return at


@routine
def _as_leaves(
    lattice: Lattice,
    answers: Answers,
    inside: Array,
    label: int,
    scale: float,
    options: Array,
    shares: Array,
) -> int:
    """The labels that a leaf on a stored cube can have, and their shares of its subtrees."""
    _, cost, label = as_leaf(lattice, answers, inside, label)
    if lattice.error_cost == 0:
        options[0, 0], options[0, 1], shares[0] = -1, label, math.exp(scale - lattice.log_labels)
        return int(cost < DEAD)
    total = votes(answers, inside, label) + cost // lattice.error_cost
    for other in range(lattice.labels):
        log = (total - votes(answers, inside, other)) * lattice.log_odds - lattice.log_labels
        options[other, 0], options[other, 1], shares[other] = -1, other, math.exp(scale + log)
    return lattice.labels


@routine
def _below_fold(
    answers: Answers,
    inside: Array,
    marked: Array,
    flow: float,
    grain: float,
    carry: Array,
    options: Array,
    shares: Array,
) -> int:
    """The two leaves of each marked split below a folded cube."""
    count = 0
    for part in range(len(marked)):
        bits = marked[part]
        while bits:
            test, bits = part * WORD + lowest(bits), bits & (bits - 1)
            passed = _round(flow, grain, carry)
            for outcome in range(2 if passed else 0):
                literal, label = 2 * test + outcome, ANY
                for word in range(len(inside)):
                    there = inside[word] & answers.having[literal, word]
                    if there:
                        label = answers.labels[word * WORD + lowest(there)]
                options[count, 0], options[count, 1], shares[count] = literal, label, passed
                count += 1
    return count
