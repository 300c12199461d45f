"""Whether a leaf is a *rival*: one that gives some point another label than the reference tree.

The *reference* is the one fitting tree with which all others are compared. A leaf is a label and a
*cube*: a row of literals (`2 * test + outcome`), ended by -1. The label ANY belongs to a leaf that
no answer reaches, which can contradict every label.

Literals are compared in pairs, and against the cubes that the constraints are known to forbid. A
leaf that is rejected here is never a rival; one that is accepted may yet have no allowed point.
"""

from __future__ import annotations

from typing import NamedTuple

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.literals import Axes, Leaves, excludes
from samcal.engines.jit import WORD, Array, kernel, lowest_bit, routine


class Reference(NamedTuple):
    """The reference tree, indexed so that the leaves that a rival contradicts are an AND of rows.

    Each row of `leaf_sets` is a bitset of the tree's leaves. First comes a row for each literal,
    with the leaves that do not exclude it. Then comes a row for ANY and one for each label, with
    the leaves that have another label.
    """

    axes: Axes
    tree: Leaves
    leaf_sets: Array


@kernel
def index_reference(reference: Reference) -> None:
    """Fill `leaf_sets`, which must be all zero."""
    axes, tree, leaf_sets = reference
    literal_count = 2 * len(axes.axis)
    for leaf in range(len(tree.labels)):
        for row in range(len(leaf_sets)):
            if row < literal_count:
                belongs = not excludes(axes, tree.cubes[leaf], row)
            else:
                label = row - literal_count - 1  # ANY is -1
                belongs = tree.labels[leaf] != label
            leaf_sets[row, leaf // WORD] |= int(belongs) << (leaf % WORD)


@routine
def contradicted_leaf(reference: Reference, cube: Array, label: int) -> int:
    """Return a leaf of the reference that has another label and may meet `cube`, or -1."""
    axes, leaf_sets = reference.axes, reference.leaf_sets
    label_row = 2 * len(axes.axis) + 1 + label
    for word in range(leaf_sets.shape[1]):
        candidates = leaf_sets[label_row, word]
        j = 0
        while cube[j] >= 0:
            candidates &= leaf_sets[cube[j], word]
            # A cube with no answer may have no point at all, if its own literals clash.
            if label == ANY and excludes(axes, cube, cube[j]):
                return -1
            j += 1
        while candidates:
            leaf = word * WORD + lowest_bit(candidates)
            if not _is_forbidden(axes, cube, reference.tree.cubes[leaf]):
                return leaf
            candidates &= candidates - 1
    return -1


@routine
def _is_forbidden(axes: Axes, cube: Array, path: Array) -> bool:
    """Check whether the overlap of two cubes implies every literal of one forbidden cube."""
    for number in range(len(axes.forbidden)):
        j = 0
        while axes.forbidden[number, j] >= 0:
            opposite = axes.forbidden[number, j] ^ 1
            if not (excludes(axes, cube, opposite) or excludes(axes, path, opposite)):
                break
            j += 1
        if axes.forbidden[number, j] < 0:
            return True
    return False
