"""Suspects: cubes in which a theory might be wrong, and which no run has cleared yet.

A suspect is a base cube, taken from the theory, with a few more literals. Drawing them from that
prior and keeping the uncleared ones samples the posterior of where an exception still hides.

A rule that holds hides whatever else is wrong at a point. So the rules of a list are *guards*,
and a run clears a suspect only if no more of them hold than it has *room* for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.literals import Axes, excludes
from samcal.engines.jit import Array, kernel, routine, uniform

MOST_EXTRA = 24
NO_RULE, ONE_RULE, ANY_RULES = 0, 1, 2  # the room of a suspect
_MOST_SCREENED = 500  # forbidden cubes


class Bases(NamedTuple):
    cubes: Array
    cumulative: Array  # their weights, summed
    more: Array  # the chance of one more literal, each time
    off: Array  # the chance that such a literal is as in the baseline; negative for a mixture
    negate: Array  # whether one of its literals, at random, is turned round
    sweep: Array  # the weight of all suspects with one more literal, which are listed, not drawn
    room: Array
    own: Array  # the chance that a literal is on a feature of the theory; negative for a mixture
    by_test: Array  # the chance that features are drawn in proportion to their values
    owner: Array  # the theory that it comes from
    relevant: Array  # by theory: a count, then the axes that it reads


class Guards(NamedTuple):
    cubes: Array
    first: Array  # by theory, its first guard; one more entry ends the last


class Suspects(NamedTuple):
    cubes: Array
    weights: Array
    room: Array
    owner: Array


@routine
def pick(cumulative: Array, state: Array) -> int:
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
    """A random literal; `off` is the chance that it keeps the feature near the baseline."""
    first, count = axes.first[axis], axes.first[axis + 1] - axes.first[axis]
    low, spread = uniform(state) < off, uniform(state)
    if axes.ordered[axis]:
        j = int(spread * spread * count)
        return int(2 * (first + j) + 1 if low else 2 * (first + count - 1 - j))
    if count == 1:
        return int(2 * first + (low == (axes.off[axis] == 0)))
    if low or spread < 0.3:
        return int(2 * (first + axes.off[axis]) + low)
    return int(2 * (first + (axes.off[axis] + 1 + int(uniform(state) * (count - 1))) % count) + 1)


@routine
def _copy(bases: Bases, base: int, cube: Array) -> int:
    size = 0
    while bases.cubes[base, size] >= 0:
        cube[size] = bases.cubes[base, size]
        size += 1
    cube[size] = -1
    return size


@routine
def _extend(axes: Axes, bases: Bases, base: int, state: Array, cube: Array) -> None:
    size = _copy(bases, base, cube)
    if bases.negate[base]:
        cube[int(uniform(state) * size)] ^= 1
    relevant, style = bases.relevant[bases.owner[base]], uniform(state)
    off, more = 0.5 if style < 0.5 else 0.85 if style < 0.8 else 0.15, bases.more[base]
    if bases.off[base] >= 0:
        off = bases.off[base]
    elif more and uniform(state) < 0.1:  # "no other option is given", or nearly all are
        off, more = 0.96 if style < 0.8 else 0.04, 0.97
    own = bases.own[base] if bases.own[base] >= 0 else 0.5 * uniform(state)
    own = own if relevant[0] else 0.0
    by_test = style < bases.by_test[base]
    for _ in range(MOST_EXTRA):
        if size and uniform(state) > more:
            break
        if uniform(state) < own:
            axis = relevant[1 + int(uniform(state) * relevant[0])]
        elif by_test:
            axis = axes.axis[int(uniform(state) * len(axes.axis))]
        else:
            axis = int(uniform(state) * len(axes.slots))
        literal = _literal(axes, axis, off, state)
        if not (excludes(axes, cube, literal) or excludes(axes, cube, literal ^ 1)):
            cube[size], cube[size + 1] = literal, -1
            size += 1


@routine
def _implied(axes: Axes, cube: Array, others: Array, first: int, end: int) -> int:
    """How many of some other cubes hold wherever `cube` does."""
    count = 0
    for other in range(first, end):
        j = 0
        while others[other, j] >= 0 and excludes(axes, cube, others[other, j] ^ 1):
            j += 1
        count += others[other, j] < 0
    return count


@routine
def _is_open(
    axes: Axes, having: Array, guards: Guards, clearing: Array, cube: Array, owner: int, room: int
) -> bool:
    """Whether no run has cleared a suspect, and nothing shows at once that none can."""
    for word in range(having.shape[1]):
        hit, j = clearing[owner, room, word], 0
        while hit and cube[j] >= 0:
            hit &= having[cube[j], word]
            j += 1
        if hit:
            return False
    if _implied(axes, cube, axes.forbidden, 0, min(len(axes.forbidden), _MOST_SCREENED)):
        return False
    first, end = guards.first[owner], guards.first[owner + 1]
    return room == ANY_RULES or _implied(axes, cube, guards.cubes, first, end) <= room


@routine
def _fill_clearing(having: Array, guards: Guards, clearing: Array) -> None:
    """By theory and room, the runs at which no more guards hold."""
    for owner in range(len(clearing)):
        for word in range(having.shape[1]):
            everyone = having[0, word] | having[1, word]
            once = twice = 0
            for guard in range(guards.first[owner], guards.first[owner + 1]):
                held, j = everyone, 0
                while guards.cubes[guard, j] >= 0:
                    held &= having[guards.cubes[guard, j], word]
                    j += 1
                once, twice = once | held, twice | (once & held)
            clearing[owner, NO_RULE, word] = everyone & ~once
            clearing[owner, ONE_RULE, word] = everyone & ~twice
            clearing[owner, ANY_RULES, word] = everyone


@kernel
def draw_suspects(
    axes: Axes, having: Array, bases: Bases, guards: Guards, tries: int, state: Array, out: Suspects
) -> int:
    """Fill `out`, given the runs that have each literal. Returns the number of suspects.

    Half of the places are for those that are drawn, and the rest for those that are listed.
    """
    clearing = np.empty((len(guards.first) - 1, 3, having.shape[1]), np.int64)
    _fill_clearing(having, guards, clearing)
    found = tried = 0
    while tried < tries and 2 * found < len(out.weights):
        base, cube = pick(bases.cumulative, state), out.cubes[found]
        _extend(axes, bases, base, state, cube)
        out.owner[found], out.room[found] = bases.owner[base], bases.room[base]
        found += _is_open(axes, having, guards, clearing, cube, out.owner[found], out.room[found])
        tried += 1
    for at in range(found):
        out.weights[at] = bases.cumulative[-1] / tried
    count, literals = len(bases.sweep), len(having)
    start = int(uniform(state) * count)
    for step in range(count):
        base = (start + step) % count
        for literal in range(literals if bases.sweep[base] and tried < 4 * tries else 0):
            if found == len(out.weights):
                return found
            cube, tried = out.cubes[found], tried + 1
            size = _copy(bases, base, cube)
            if not excludes(axes, cube, literal):
                cube[size], cube[size + 1] = literal, -1
                owner, room = bases.owner[base], bases.room[base]
                axis = axes.axis[literal >> 1]
                out.owner[found], out.room[found] = owner, room
                out.weights[found] = bases.sweep[base] / (len(axes.slots) * axes.slots[axis])
                found += _is_open(axes, having, guards, clearing, cube, owner, room)
    return found
