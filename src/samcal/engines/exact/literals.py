"""How literals on one feature bear on each other, for kernels.

A *literal* is a test with an outcome, written as `2 * test + outcome`. So `literal >> 1` is its
test, `literal & 1` its outcome, and `literal ^ 1` its opposite. A *cube* is the points that meet
some literals. Here it is a row of an array, in any order, and ended by -1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.jit import Array, kernel, routine


class Axes(NamedTuple):
    """The features that some tests read, one *axis* for each.

    An axis has a *slot* for each class of values that the tests tell apart, and a point is a slot
    on each axis. The tests of an axis are numbered in a row. Its j-th test is `slot <= j` if it is
    ordered, and otherwise `slot == j`.
    """

    axis: Array  # by test, the axis that it reads
    first_test: Array  # by axis; one more entry ends the last axis
    slots: Array  # by axis, how many slots it has
    ordered: Array  # by axis, 1 if it is ordered and else 0
    baseline_slot: Array  # by axis; by default, the slot of the feature's first value
    forbidden: Array  # cubes that are known to hold no point that the constraints allow


class Leaves(NamedTuple):
    """Weighted cubes with labels: a tree's leaves, or those of its rivals."""

    cubes: Array
    labels: Array
    weights: Array


@routine
def outcome_at(axes: Axes, test: int, slot: int) -> int:
    """Return 1 if a test holds at a slot of its axis, and else 0."""
    axis = axes.axis[test]
    j = test - axes.first_test[axis]
    if axes.ordered[axis]:
        return int(slot <= j)
    return int(slot == j)


@routine
def _clash(axes: Axes, first: int, second: int) -> bool:
    """Check whether two literals exclude each other."""
    first_test, second_test = first >> 1, second >> 1
    axis = axes.axis[first_test]
    if axis != axes.axis[second_test]:
        return False
    if axes.ordered[axis]:
        # It takes an upper bound and a lower bound, with no slot between them.
        if (first ^ second) & 1 == 0:
            return False
        return first_test <= second_test if first & 1 else second_test <= first_test
    # It takes both outcomes of one test, or two different values at once.
    return first != second and (first_test == second_test or first & second & 1 == 1)


@routine
def excludes(axes: Axes, cube: Array, literal: int) -> bool:
    """Check whether one of a cube's literals excludes `literal`, and so implies its opposite."""
    j = 0
    while cube[j] >= 0 and not _clash(axes, cube[j], literal):
        j += 1
    return bool(cube[j] >= 0)


def containing(cubes: Array, truth: Array) -> Array:
    """Return, for each cube, whether it contains any of some points.

    `truth` has a row of test outcomes for each point.
    """
    contains = np.zeros(len(cubes), np.bool_)
    _mark_containing(cubes, truth, contains)
    return contains


@kernel
def _mark_containing(cubes: Array, truth: Array, contains: Array) -> None:
    """Set `contains` for each cube whose literals all hold at one of the points."""
    for cube in range(len(cubes)):
        for point in range(len(truth)):
            j = 0
            while cubes[cube, j] >= 0 and truth[point, cubes[cube, j] >> 1] == cubes[cube, j] & 1:
                j += 1
            contains[cube] |= cubes[cube, j] < 0
