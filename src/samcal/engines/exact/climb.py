"""The point at which rival leaves split the trees most evenly, by hill-climbing.

At a point, the rivals that contain it give the share of trees that answer each label other than
the reference tree's; the reference tree's label has the rest. The score is the share outside the
largest answer: with two labels, the paper's min(|V0|, |V1|) over |V|. A point inside a forbidden
cube scores below every other.
"""

from __future__ import annotations

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.literals import Axes, Leaves, holds
from samcal.engines.jit import Array, kernel, routine, uniform


@routine
def _move(axes: Axes, axis: int, slot: int, point: Array, false: Array) -> None:
    """Set one axis of `point`, and keep `false`, which flags the literals that fail there."""
    point[axis] = slot
    for test in range(axes.first[axis], axes.first[axis + 1]):
        outcome = holds(axes, test, slot)
        false[2 * test], false[2 * test + 1] = outcome, 1 - outcome


@routine
def _label_at(tree: Leaves, otherwise: Array, false: Array) -> int:
    """Follow the tree: `otherwise` has, for a leaf and a depth, the first leaf of the sibling."""
    leaf = j = 0
    while tree.cubes[leaf, j] >= 0:
        if false[tree.cubes[leaf, j]]:
            leaf = otherwise[leaf, j]
        j += 1
    return int(tree.labels[leaf])


@routine
def _score(sums: Array, own: int) -> float:
    """`sums` has a share for each label, then for leaves of any label, then a forbidden count."""
    labels = len(sums) - 2
    against = most = 0.0
    for label in range(labels):
        if label != own:
            share = sums[label] + sums[labels] / labels
            against, most = against + share, max(most, share)
    # A point where any rival differs removes a tree, so it must beat one where none does.
    return float(min(against, max(1 - most, against * 1e-9)) - sums[labels + 1])


@routine
def _tally(
    axes: Axes, cubes: Leaves, false: Array, sums: Array, changes: Array, track: bool
) -> None:
    """Sum the cubes that contain the point. With `track`, also what flipping each test does."""
    for column in range(len(sums)):
        sums[column] = 0.0
        for test in range(len(changes) if track else 0):
            changes[test, column] = 0.0
    for cube in range(len(cubes.labels)):
        misses = missed = j = 0
        while cubes.cubes[cube, j] >= 0:
            literal = cubes.cubes[cube, j]
            misses += false[literal]
            missed += false[literal] * literal
            j += 1
        if misses > track:
            continue
        column = cubes.labels[cube] if cubes.labels[cube] != ANY else len(sums) - 2
        if misses:
            changes[missed >> 1, column] += cubes.weights[cube]
            axis = axes.axis[missed >> 1]
            for i in range(j if axes.ordered[axis] else 0):  # the far end of an interval
                other = cubes.cubes[cube, i]
                if axes.axis[other >> 1] == axis and (other ^ missed) & 1:
                    changes[other >> 1, column] -= cubes.weights[cube]
        else:
            sums[column] += cubes.weights[cube]
            for i in range(j if track else 0):
                changes[cubes.cubes[cube, i] >> 1, column] -= cubes.weights[cube]


@routine
def _enter(axes: Axes, cube: Array, point: Array, false: Array, state: Array) -> None:
    """Move the point into a cube, trying the slots of each axis in turn from a random one."""
    j = 0
    while cube[j] >= 0:
        axis = axes.axis[cube[j] >> 1]
        start = int(uniform(state) * axes.slots[axis])
        for step in range(axes.slots[axis] if false[cube[j]] else 0):
            slot, i = (start + step) % axes.slots[axis], 0
            while cube[i] >= 0 and (
                axes.axis[cube[i] >> 1] != axis or holds(axes, cube[i] >> 1, slot) == cube[i] & 1
            ):
                i += 1
            if cube[i] < 0:
                _move(axes, axis, slot, point, false)
                break
        j += 1


@routine
def _fill(axes: Axes, lean: float, point: Array, false: Array, state: Array) -> None:
    """A random point. A `lean` towards -1 turns most features off, and towards 1 on."""
    for axis in range(len(point)):
        slot = int(uniform(state) * axes.slots[axis])
        if uniform(state) < abs(lean):
            if lean < 0:
                slot = axes.off[axis]
            elif axes.ordered[axis]:
                slot = axes.slots[axis] - 1
            elif slot == axes.off[axis]:
                slot = (slot + 1) % axes.slots[axis]
        _move(axes, axis, slot, point, false)


@kernel
def climb(
    axes: Axes,
    tree: Leaves,
    rivals: Leaves,
    against: Array,
    labels: int,
    effort: tuple[int, int, int],
    enough: float,
    state: Array,
    best: Array,
) -> float:
    """Write the best point found into `best`, and return its score.

    The first `len(against)` of `rivals` are rivals, and the rest forbidden cubes, with the label
    `labels + 1`. `effort` is the climbs, the starts tried for each, and the steps in each. Every
    start is a point where a rival, drawn by weight, meets the leaf that it contradicts.
    """
    climbs, starts, steps = effort
    count, tests = len(best), len(axes.axis)
    point, start = np.empty(count, np.int64), np.empty(count, np.int64)
    false = np.empty(2 * tests, np.int64)
    sums, moved = np.empty(labels + 2, np.float64), np.empty(labels + 2, np.float64)
    changes = np.empty((tests, labels + 2), np.float64)
    otherwise = np.empty(tree.cubes.shape, np.int64)
    for leaf in range(len(tree.labels) - 2, -1, -1):
        for j in range(tree.cubes.shape[1]):
            same = tree.cubes[leaf, j] == tree.cubes[leaf + 1, j]
            otherwise[leaf, j] = otherwise[leaf + 1, j] if same else leaf + 1
    total = 0.0
    for rival in range(len(against)):
        total += rivals.weights[rival]
    record = -np.inf
    for _ in range(climbs):
        score = -np.inf
        for _ in range(starts):
            rival, left = 0, uniform(state) * total - rivals.weights[0]
            while left > 0 and rival + 1 < len(against):
                rival += 1
                left -= rivals.weights[rival]
            _fill(axes, max(-1.0, min(1.0, 2.4 * uniform(state) - 1.2)), point, false, state)
            _enter(axes, tree.cubes[against[rival]], point, false, state)
            _enter(axes, rivals.cubes[rival], point, false, state)
            _tally(axes, rivals, false, sums, changes, starts < 0)
            found = _score(sums, _label_at(tree, otherwise, false))
            if found > score:
                score = found
                for axis in range(count):
                    start[axis] = point[axis]
        for axis in range(count):
            _move(axes, axis, start[axis], point, false)
        for step in range(steps):
            _tally(axes, rivals, false, sums, changes, starts > 0)
            before, score = score, _score(sums, _label_at(tree, otherwise, false))
            if step and score <= before:
                break
            if score > record:
                record = score
                for axis in range(count):
                    best[axis] = point[axis]
            if record >= enough:
                return record
            axis, slot = _best_move(axes, tree, otherwise, point, false, sums, changes, moved)
            if axis < 0:
                break
            _move(axes, axis, slot, point, false)
    return record


@routine
def _best_move(
    axes: Axes,
    tree: Leaves,
    otherwise: Array,
    point: Array,
    false: Array,
    sums: Array,
    changes: Array,
    moved: Array,
) -> tuple[int, int]:
    """The change of one axis that promises most, taking the tests that it flips one by one."""
    score = _score(sums, _label_at(tree, otherwise, false))
    score += abs(score) * 1e-6
    best_axis = best_slot = -1
    for axis in range(len(point)):
        here, first, end = point[axis], axes.first[axis], axes.first[axis + 1]
        for way in range(-1, 2, 2):
            for column in range(len(sums)):
                moved[column] = sums[column]
            slot = here + way
            while 0 <= slot < axes.slots[axis]:
                if axes.ordered[axis]:
                    left, entered = -1, first + min(slot, slot - way)
                else:
                    left, entered = first + here, first + slot
                for column in range(len(sums)):
                    if left >= 0:
                        moved[column] = sums[column] + (changes[left, column] if left < end else 0)
                    if entered < end:
                        moved[column] += changes[entered, column]
                if len(tree.labels) > 1:
                    _move(axes, axis, slot, point, false)
                found = _score(moved, _label_at(tree, otherwise, false))
                if found > score:
                    score, best_axis, best_slot = found, axis, slot
                slot += way
        _move(axes, axis, here, point, false)
    return best_axis, best_slot
