"""The point at which rival leaves split the fitting trees most evenly, found by hill-climbing.

One fitting tree is the *reference*. A *rival* is a leaf of another that contradicts it, weighted by
the share of trees that have that leaf. Its region is a *cube*: a row of literals
(`2 * test + outcome`), ended by -1. A point has one *slot*, a class of values, on the *axis* of
each feature (see `grid`). Beside it, `fails` has a 1 for each literal that is false there.

At a point, the rivals that contain it give the share of trees that answer each label other than
the reference's; the reference's label has the rest. The *score* is the share outside the largest
answer: with two labels, the paper's min(|V0|, |V1|) over |V|. A point inside a cube that the
constraints forbid scores below every other.

`sums` holds the weight of the cubes that contain the point. It has a column for each label, then
one for the leaves that may have any label, and then one that counts forbidden cubes. `changes` has
the same columns, and a row for each test: what flipping that test alone would add to `sums`.

`heuristic.packing` can search for such a point too, but in a deep table takes twice as long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.downward import RivalList
from samcal.engines.exact.grid import Axes, outcome_at
from samcal.engines.exact.table import Leaves
from samcal.engines.jit import Array, kernel, routine, uniform

_MOST_LEAN = 1.2  # above 1, so that some climbs start at the very baseline or its opposite
_GOOD_ENOUGH = 0.98  # of an even split; climbing on would save next to no runs
_LEAST_CREDIT = 1e-9  # for the rivals' share, where it seems to leave no tree on the other side
_LEAST_GAIN = 1e-6  # of the score; a smaller gain may be an error of rounding


class Effort(NamedTuple):
    """How long to search: more finds a more even split, and takes more time."""

    climbs: int
    starts: int  # that are drawn for each climb, which begins at the best of them
    steps: int  # at most, in one climb


@routine
def _move(axes: Axes, axis: int, slot: int, point: Array, fails: Array) -> None:
    """Set one axis of `point`, and keep `fails` in step."""
    point[axis] = slot
    for test in range(axes.first_test[axis], axes.first_test[axis + 1]):
        outcome = outcome_at(axes, test, slot)
        fails[2 * test] = outcome
        fails[2 * test + 1] = 1 - outcome


@routine
def _label_at(tree: Leaves, sibling: Array, fails: Array) -> int:
    """Return the reference's label at the point.

    The tree's cubes are paths from the root, in depth-first order. Where literal j of a leaf fails,
    `sibling[leaf, j]` is the first leaf on the other side of that split.
    """
    leaf = j = 0
    while tree.cubes[leaf, j] >= 0:
        if fails[tree.cubes[leaf, j]]:
            leaf = sibling[leaf, j]
        j += 1
    return int(tree.labels[leaf])


@routine
def _score(sums: Array, reference_label: int) -> float:
    """Return the score of a point with these sums, at which the reference gives this label."""
    label_count = len(sums) - 2
    any_column, forbidden_column = label_count, label_count + 1
    differing = largest = 0.0
    for label in range(label_count):
        if label != reference_label:
            share = sums[label] + sums[any_column] / label_count
            differing += share
            largest = max(largest, share)
    # A point where any rival differs removes a tree, so it must beat one where none does.
    outside_largest = max(1 - largest, differing * _LEAST_CREDIT)
    return float(min(differing, outside_largest) - sums[forbidden_column])


@routine
def _tally(
    axes: Axes, rivals: RivalList, fails: Array, sums: Array, changes: Array, with_changes: bool
) -> None:
    """Fill `sums` for the point, and also `changes` if asked to."""
    for column in range(len(sums)):
        sums[column] = 0.0
        if with_changes:
            for test in range(len(changes)):
                changes[test, column] = 0.0
    most_misses = 1 if with_changes else 0  # one flip can enter a cube that misses one literal
    for rival in range(len(rivals.labels)):
        # With no branch: if just one literal fails, the sum `missed` is that literal.
        misses = missed = length = 0
        while rivals.cubes[rival, length] >= 0:
            literal = rivals.cubes[rival, length]
            misses += fails[literal]
            missed += fails[literal] * literal
            length += 1
        if misses > most_misses:
            continue
        column = rivals.labels[rival] if rivals.labels[rival] != ANY else len(sums) - 2
        if misses:
            changes[missed >> 1, column] += rivals.weights[rival]
            axis = axes.axis[missed >> 1]
            if axes.ordered[axis]:  # moving on past the far end of an interval leaves it again
                for j in range(length):
                    bound = rivals.cubes[rival, j]
                    if axes.axis[bound >> 1] == axis and (bound ^ missed) & 1:
                        changes[bound >> 1, column] -= rivals.weights[rival]
        else:
            sums[column] += rivals.weights[rival]
            if with_changes:
                for j in range(length):
                    changes[rivals.cubes[rival, j] >> 1, column] -= rivals.weights[rival]


@routine
def _enter(axes: Axes, cube: Array, point: Array, fails: Array, random_state: Array) -> None:
    """Move the point into a cube, trying the slots of each axis in turn from a random one."""
    j = 0
    while cube[j] >= 0:
        axis = axes.axis[cube[j] >> 1]
        first_slot = int(uniform(random_state) * axes.slots[axis])
        if fails[cube[j]]:
            for step in range(axes.slots[axis]):
                slot = (first_slot + step) % axes.slots[axis]
                met = 0  # the cube's literals, from the first, that do not object to this slot
                while cube[met] >= 0 and (
                    axes.axis[cube[met] >> 1] != axis
                    or outcome_at(axes, cube[met] >> 1, slot) == cube[met] & 1
                ):
                    met += 1
                if cube[met] < 0:
                    _move(axes, axis, slot, point, fails)
                    break
        j += 1


@routine
def _draw_point(axes: Axes, random_state: Array, point: Array) -> None:
    """Write the slots of a random point that leans to the baseline, away from it, or neither."""
    # A lean's sign is its direction, and its size is the chance that an axis follows it.
    lean = _MOST_LEAN * (2 * uniform(random_state) - 1)
    for axis in range(len(point)):
        slot = int(uniform(random_state) * axes.slots[axis])
        if uniform(random_state) < abs(lean):
            if lean < 0:
                slot = axes.baseline_slot[axis]
            elif axes.ordered[axis]:
                slot = axes.slots[axis] - 1
            elif slot == axes.baseline_slot[axis]:
                slot = (slot + 1) % axes.slots[axis]
        point[axis] = slot


@kernel
def climb(
    axes: Axes,
    tree: Leaves,
    rivals: RivalList,
    label_count: int,
    effort: Effort,
    random_state: Array,
    best: Array,
) -> float:
    """Write the slots of the best point found into `best`, and return its score.

    Entries of `rivals` past the end of its `contradicted` are forbidden cubes, with the label
    `label_count + 1`. Every start is a point where a rival, drawn by weight, meets the leaf that it
    contradicts. The search ends as soon as a split is nearly even.
    """
    axis_count, test_count, rival_count = len(best), len(axes.axis), len(rivals.contradicted)
    point = np.empty(axis_count, np.int64)
    start = np.empty(axis_count, np.int64)
    fails = np.empty(2 * test_count, np.int64)
    sums = np.empty(label_count + 2, np.float64)
    trial_sums = np.empty(label_count + 2, np.float64)
    changes = np.empty((test_count, label_count + 2), np.float64)
    # These are False and True. As constants, they would have Numba compile `_tally` twice.
    sums_only = effort.starts < 0
    with_changes = effort.starts > 0

    sibling = np.empty(tree.cubes.shape, np.int64)  # see `_label_at`
    for leaf in range(len(tree.labels) - 2, -1, -1):
        for j in range(tree.cubes.shape[1]):
            same_side = tree.cubes[leaf, j] == tree.cubes[leaf + 1, j]
            sibling[leaf, j] = sibling[leaf + 1, j] if same_side else leaf + 1
    total_weight = 0.0
    for rival in range(rival_count):
        total_weight += rivals.weights[rival]

    best_score = -np.inf
    enough = _GOOD_ENOUGH * (1 - 1 / label_count)
    for _ in range(effort.climbs):
        score = -np.inf
        for _ in range(effort.starts):
            rival = 0
            weight_to_skip = uniform(random_state) * total_weight - rivals.weights[0]
            while weight_to_skip > 0 and rival + 1 < rival_count:
                rival += 1
                weight_to_skip -= rivals.weights[rival]
            _draw_point(axes, random_state, point)
            for axis in range(axis_count):
                _move(axes, axis, point[axis], point, fails)
            _enter(axes, tree.cubes[rivals.contradicted[rival]], point, fails, random_state)
            _enter(axes, rivals.cubes[rival], point, fails, random_state)
            _tally(axes, rivals, fails, sums, changes, sums_only)
            start_score = _score(sums, _label_at(tree, sibling, fails))
            if start_score > score:
                score = start_score
                for axis in range(axis_count):
                    start[axis] = point[axis]

        for axis in range(axis_count):
            _move(axes, axis, start[axis], point, fails)
        for step in range(effort.steps):
            _tally(axes, rivals, fails, sums, changes, with_changes)
            previous_score = score
            score = _score(sums, _label_at(tree, sibling, fails))
            if step > 0 and score <= previous_score:  # the last move did not keep its promise
                break
            if score > best_score:
                best_score = score
                for axis in range(axis_count):
                    best[axis] = point[axis]
            if best_score >= enough:
                return best_score
            axis, slot = _best_move(axes, tree, sibling, point, fails, sums, changes, trial_sums)
            if axis < 0:
                break
            _move(axes, axis, slot, point, fails)
    return best_score


@routine
def _best_move(
    axes: Axes,
    tree: Leaves,
    sibling: Array,
    point: Array,
    fails: Array,
    sums: Array,
    changes: Array,
    trial_sums: Array,
) -> tuple[int, int]:
    """Return the axis and slot of the move that promises most, or -1 twice if none gains.

    A move may flip several tests. Their `changes` are simply added, so the promise is an estimate.
    """
    best_score = _score(sums, _label_at(tree, sibling, fails))
    best_score += abs(best_score) * _LEAST_GAIN
    best_axis = best_slot = -1
    for axis in range(len(point)):
        current_slot = point[axis]
        first_test, end_test = axes.first_test[axis], axes.first_test[axis + 1]
        for direction in range(-1, 2, 2):
            for column in range(len(sums)):
                trial_sums[column] = sums[column]
            slot = current_slot + direction
            while 0 <= slot < axes.slots[axis]:
                if axes.ordered[axis]:
                    # Each step crosses one more threshold, so the changes accumulate.
                    old_test = -1
                    new_test = first_test + min(slot, slot - direction)
                else:
                    # The tests for the old and the new value flip. The last slot may have none.
                    old_test = first_test + current_slot
                    new_test = first_test + slot
                for column in range(len(sums)):
                    if old_test >= 0:
                        leaving = changes[old_test, column] if old_test < end_test else 0
                        trial_sums[column] = sums[column] + leaving
                    if new_test < end_test:
                        trial_sums[column] += changes[new_test, column]
                if len(tree.labels) > 1:  # the reference's label may differ there
                    _move(axes, axis, slot, point, fails)
                score = _score(trial_sums, _label_at(tree, sibling, fails))
                if score > best_score:
                    best_score = score
                    best_axis, best_slot = axis, slot
                slot += direction
        _move(axes, axis, current_slot, point, fails)
    return best_axis, best_slot
