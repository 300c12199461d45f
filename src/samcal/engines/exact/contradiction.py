"""Whether a leaf is a *rival*: one that gives some point another label than the reference tree.

Literals are compared in pairs, and against the cubes known to be forbidden. A leaf that is
rejected here is never a rival; one that is accepted may yet have no allowed point.
"""

from __future__ import annotations

from typing import NamedTuple

from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.literals import Axes, Leaves, excludes
from samcal.engines.jit import WORD, Array, kernel, lowest, routine


class Reference(NamedTuple):
    axes: Axes
    tree: Leaves
    meets: Array  # bitsets of leaves: those that meet each literal, then contradict each label


@kernel
def relate(reference: Reference) -> None:
    """Fill `meets`. Among the labels, ANY comes first."""
    axes, tree, meets = reference
    literals = 2 * len(axes.axis)
    for leaf in range(len(tree.labels)):
        for row in range(len(meets)):
            if row < literals:
                kept = not excludes(axes, tree.cubes[leaf], row)
            else:
                kept = tree.labels[leaf] != row - literals - 1
            meets[row, leaf // WORD] |= int(kept) << leaf % WORD


@routine
def contradicted(reference: Reference, cube: Array, label: int) -> int:
    """A leaf of the reference with another label that may meet `cube`, or -1."""
    axes, meets = reference.axes, reference.meets
    for word in range(meets.shape[1]):
        bits, j = meets[2 * len(axes.axis) + 1 + label, word], 0
        while cube[j] >= 0:
            bits &= meets[cube[j], word]
            if label == ANY and excludes(axes, cube, cube[j]):
                return -1
            j += 1
        while bits:
            leaf = word * WORD + lowest(bits)
            if not _is_forbidden(axes, cube, reference.tree.cubes[leaf]):
                return leaf
            bits &= bits - 1
    return -1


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
