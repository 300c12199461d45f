"""Suspects: cubes in which a tree might be wrong, and in which nothing has been run yet.

A suspect is a base cube, taken from the tree, with a few more literals. Drawing them from that
prior and keeping the empty ones samples the posterior of where an exception still hides.
"""

from __future__ import annotations

from typing import NamedTuple

from samcal.engines.exact.literals import Axes, excludes
from samcal.engines.jit import Array, kernel, routine, uniform

MOST_EXTRA = 24


class Bases(NamedTuple):
    cubes: Array
    cumulative: Array  # their weights, summed
    more: Array  # the chance of one more literal, each time
    negate: Array  # whether one of its literals, at random, is turned round
    owner: Array  # the row of `relevant` for the tree that it comes from
    relevant: Array  # by tree: a count, then the axes that the tree reads


@routine
def _pick(cumulative: Array, state: Array) -> int:
    low, high = 0, len(cumulative) - 1
    mark = uniform(state) * cumulative[high]
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] < mark:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def _literal(axes: Axes, axis: int, off: float, state: Array) -> int:
    """A random literal; `off` is the chance that it keeps the feature near its first value."""
    first, count = axes.first[axis], axes.first[axis + 1] - axes.first[axis]
    low, spread = uniform(state) < off, uniform(state)
    if axes.ordered[axis]:
        j = int(spread * spread * count)
        return int(2 * (first + j) + 1 if low else 2 * (first + count - 1 - j))
    if count == 1:
        return int(2 * first + (low == (axes.off[axis] == 0)))
    if low or spread < 0.3:
        return int(2 * first + low)
    return int(2 * (first + 1 + int(uniform(state) * (count - 1))) + 1)


@kernel
def draw_suspects(
    axes: Axes, having: Array, bases: Bases, tries: int, state: Array, suspects: Array
) -> int:
    """Fill `suspects`, given the answers that have each literal. Returns their number."""
    found = 0
    for _ in range(tries):
        base, cube, size = _pick(bases.cumulative, state), suspects[found], 0
        while bases.cubes[base, size] >= 0:
            cube[size] = bases.cubes[base, size]
            size += 1
        cube[size] = -1
        if bases.negate[base]:
            cube[int(uniform(state) * size)] ^= 1
        relevant, style = bases.relevant[bases.owner[base]], uniform(state)
        off, more = 0.5 if style < 0.5 else 0.85 if style < 0.8 else 0.15, bases.more[base]
        if uniform(state) < 0.1:  # "no other option is given", or nearly all are
            off, more = 0.96 if style < 0.8 else 0.04, 0.97
        own = 0.5 * uniform(state) if relevant[0] else 0.0
        for _ in range(MOST_EXTRA):
            if size and uniform(state) > more:
                break
            if uniform(state) < own:
                axis = relevant[1 + int(uniform(state) * relevant[0])]
            else:
                axis = int(uniform(state) * len(axes.slots))
            literal = _literal(axes, axis, off, state)
            if not (excludes(axes, cube, literal) or excludes(axes, cube, literal ^ 1)):
                cube[size], cube[size + 1] = literal, -1
                size += 1
        hit = 0
        for word in range(having.shape[1]):
            hit = -1
            for j in range(size):
                hit &= having[cube[j], word]
            if hit:
                break
        if not hit:
            found += 1
            if found == len(suspects):
                return found
    return found
