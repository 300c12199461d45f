"""How literals on one feature bear on each other, for kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.jit import Array, kernel, routine


class Axes(NamedTuple):
    """The features that some tests read. An axis has one slot for each class of values that
    the tests tell apart; its j-th test is `slot <= j` if it is ordered, else `slot == j`."""

    axis: Array  # by test
    first: Array  # by axis, its first test; one more entry ends the last axis
    slots: Array
    ordered: Array
    off: Array  # by axis, the slot of the feature's first value
    forbidden: Array  # cubes known to hold no allowed point; like all cubes here, ended by -1


class Leaves(NamedTuple):
    """Weighted cubes with labels: a tree's leaves, or those of its rivals."""

    cubes: Array
    labels: Array
    weights: Array


@routine
def holds(axes: Axes, test: int, slot: int) -> int:
    axis = axes.axis[test]
    j = test - axes.first[axis]
    return int(slot <= j if axes.ordered[axis] else slot == j)


@routine
def clash(axes: Axes, a: int, b: int) -> bool:
    """Whether two literals exclude each other."""
    axis = axes.axis[a >> 1]
    if axis != axes.axis[b >> 1]:
        return False
    if axes.ordered[axis]:
        return (a ^ b) & 1 == 1 and (a >> 1 <= b >> 1 if a & 1 else b >> 1 <= a >> 1)
    return a != b and (a >> 1 == b >> 1 or a & b & 1 == 1)


@routine
def excludes(axes: Axes, cube: Array, literal: int) -> bool:
    j = 0
    while cube[j] >= 0 and not clash(axes, cube[j], literal):
        j += 1
    return bool(cube[j] >= 0)


def containing(cubes: Array, truth: Array) -> Array:
    """Which cubes contain any of some points, given each point's test outcomes."""
    found = np.zeros(len(cubes), np.bool_)
    _mark_containing(cubes, truth, found)
    return found


@kernel
def _mark_containing(cubes: Array, truth: Array, found: Array) -> None:
    for cube in range(len(cubes)):
        for point in range(len(truth)):
            j = 0
            while cubes[cube, j] >= 0 and truth[point, cubes[cube, j] >> 1] == cubes[cube, j] & 1:
                j += 1
            found[cube] |= cubes[cube, j] < 0
