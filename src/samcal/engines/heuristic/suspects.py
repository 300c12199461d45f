"""The drawing of suspects: cubes in which a theory might be wrong, and that no run has cleared.

Terms. A *theory* is a tree or a rule list that fits the runs. A *literal* is a test with an
outcome, written as `2 * test + outcome`, and a *cube* is a row of literals, ended by -1. Each
feature is an *axis*, with a *slot* for each class of its values (see `exact.grid`).

A *suspect* is a *base* cube, taken from a theory, with a few more literals. That theory is its
*owner*. A run inside a suspect *clears* it. Drawing suspects at random and keeping the uncleared
ones samples the posterior of where an exception still hides.

A rule that holds hides whatever else is wrong at a point. So the rules of a list are *guards*,
and a run clears a suspect only if no more of its owner's guards hold than it has *room* for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.grid import Axes, excludes
from samcal.engines.heuristic import ANY_RULES, NO_RULE, ONE_RULE
from samcal.engines.jit import Array, kernel, routine, uniform

MOST_EXTRA = 24  # literals added to a base; a smaller cube is next to never worth a run
_MOST_SCREENED = 500  # forbidden cubes that a suspect is compared with, to keep a draw quick
_LISTING_TRIES = 4  # times `tries`, for drawing and listing together; listing one is cheaper

# Where a base leaves it open, each suspect draws a *style* from 0 to 1. These chances are part of
# the prior, and were chosen together with those in `search.learn.checks`.
_EVEN_STYLES_END = 0.5  # below this, an added literal is as likely to be on as off
_OFF_STYLES_END = 0.8  # below this, most are as in the baseline; from here on, most are not
_MOSTLY_OFF, _MOSTLY_ON = 0.85, 0.15  # the chance of a literal as in the baseline
# Some suspects are long and one-sided: "no other option is given", or "nearly all are".
_LONG_CHANCE = 0.1
_LONG_MORE_CHANCE = 0.97
_NEARLY_ALL_OFF, _NEARLY_ALL_ON = 0.96, 0.04
_MOST_KNOWN_FEATURE_CHANCE = 0.5
_ANY_OTHER_VALUE_CHANCE = 0.3  # that a category is just "not the baseline", and no one value


class Bases(NamedTuple):
    """The base cubes, each with its recipe. A negative chance lets each suspect draw its own."""

    cubes: Array
    cumulative_weights: Array
    more_chance: Array  # of one more literal, each time
    baseline_chance: Array  # that such a literal is as in the baseline
    negate: Array  # whether one of the base's literals, at random, is turned round
    sweep_weight: Array  # of all suspects with one more literal, which are listed, not drawn
    room: Array
    known_feature_chance: Array  # that an added literal is on a feature of the theory
    by_value_chance: Array  # that features are drawn in proportion to their values
    owner: Array
    axes_read: Array  # by theory, not by base: a count, and then the axes that it reads


class Guards(NamedTuple):
    """The rules of all theories."""

    cubes: Array
    first: Array  # by theory, its first guard; one more entry ends the last


class Suspects(NamedTuple):
    """Some suspects. Each array has an entry for each."""

    cubes: Array
    weights: Array
    room: Array
    owner: Array


@routine
def pick(cumulative_weights: Array, random_state: Array) -> int:
    """Draw an index in proportion to its weight."""
    low, high = 0, len(cumulative_weights) - 1
    target = uniform(random_state) * cumulative_weights[high]
    while low < high:
        middle = (low + high) // 2
        if cumulative_weights[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def _draw_literal(axes: Axes, axis: int, baseline_chance: float, random_state: Array) -> int:
    """Draw a literal on an axis, which with `baseline_chance` keeps it at or near the baseline."""
    first_test = axes.first_test[axis]
    test_count = axes.first_test[axis + 1] - first_test
    near_baseline = uniform(random_state) < baseline_chance
    spread = uniform(random_state)
    if axes.ordered[axis]:
        from_the_end = int(spread * spread * test_count)  # squared, to favour the extremes
        if near_baseline:
            return int(2 * (first_test + from_the_end) + 1)
        return int(2 * (first_test + test_count - 1 - from_the_end))
    baseline_slot = axes.baseline_slot[axis]
    if test_count == 1:
        holds_at_baseline = baseline_slot == 0
        return int(2 * first_test + (near_baseline == holds_at_baseline))
    if near_baseline or spread < _ANY_OTHER_VALUE_CHANCE:
        return int(2 * (first_test + baseline_slot) + near_baseline)
    other_slot = (baseline_slot + 1 + int(uniform(random_state) * (test_count - 1))) % test_count
    return int(2 * (first_test + other_slot) + 1)


@routine
def _copy_base(bases: Bases, base: int, cube: Array) -> int:
    """Write a base's literals into `cube`, and return their number."""
    size = 0
    while bases.cubes[base, size] >= 0:
        cube[size] = bases.cubes[base, size]
        size += 1
    cube[size] = -1
    return size


@routine
def _draw_cube(axes: Axes, bases: Bases, base: int, random_state: Array, cube: Array) -> None:
    """Write into `cube` a random suspect, made by the recipe of one base."""
    size = _copy_base(bases, base, cube)
    if bases.negate[base]:
        cube[int(uniform(random_state) * size)] ^= 1

    style = uniform(random_state)
    more_chance = bases.more_chance[base]
    if bases.baseline_chance[base] >= 0:
        baseline_chance = bases.baseline_chance[base]
    elif more_chance and uniform(random_state) < _LONG_CHANCE:
        more_chance = _LONG_MORE_CHANCE
        baseline_chance = _NEARLY_ALL_OFF if style < _OFF_STYLES_END else _NEARLY_ALL_ON
    elif style < _EVEN_STYLES_END:
        baseline_chance = 0.5
    else:
        baseline_chance = _MOSTLY_OFF if style < _OFF_STYLES_END else _MOSTLY_ON
    known_feature_chance = bases.known_feature_chance[base]
    if known_feature_chance < 0:
        known_feature_chance = _MOST_KNOWN_FEATURE_CHANCE * uniform(random_state)
    axes_read = bases.axes_read[bases.owner[base]]
    if not axes_read[0]:
        known_feature_chance = 0.0
    by_value = style < bases.by_value_chance[base]

    for _ in range(MOST_EXTRA):
        if size and uniform(random_state) > more_chance:
            break
        if uniform(random_state) < known_feature_chance:
            axis = axes_read[1 + int(uniform(random_state) * axes_read[0])]
        elif by_value:
            axis = axes.axis[int(uniform(random_state) * len(axes.axis))]
        else:
            axis = int(uniform(random_state) * len(axes.slots))
        literal = _draw_literal(axes, axis, baseline_chance, random_state)
        if not (excludes(axes, cube, literal) or excludes(axes, cube, literal ^ 1)):
            cube[size] = literal
            size += 1
            cube[size] = -1


@routine
def _count_implied(axes: Axes, cube: Array, others: Array, first: int, end: int) -> int:
    """Count the cubes of `others[first:end]` that hold wherever `cube` does."""
    count = 0
    for other in range(first, end):
        j = 0
        while others[other, j] >= 0 and excludes(axes, cube, others[other, j] ^ 1):
            j += 1
        count += others[other, j] < 0
    return count


@routine
def _is_open(
    axes: Axes,
    runs_with_literal: Array,
    guards: Guards,
    clearing_runs: Array,
    cube: Array,
    owner: int,
    room: int,
) -> bool:
    """Check that no run has cleared a suspect, and that nothing shows at once that none can."""
    for word in range(runs_with_literal.shape[1]):
        runs = clearing_runs[owner, room, word]
        j = 0
        while runs and cube[j] >= 0:
            runs &= runs_with_literal[cube[j], word]
            j += 1
        if runs:
            return False
    if _count_implied(axes, cube, axes.forbidden, 0, min(len(axes.forbidden), _MOST_SCREENED)):
        return False
    first, end = guards.first[owner], guards.first[owner + 1]
    return room == ANY_RULES or _count_implied(axes, cube, guards.cubes, first, end) <= room


@routine
def _find_clearing_runs(runs_with_literal: Array, guards: Guards, clearing_runs: Array) -> None:
    """Write, by theory and room, the bitset of the runs at which no more guards hold."""
    for owner in range(len(clearing_runs)):
        for word in range(runs_with_literal.shape[1]):
            all_runs = runs_with_literal[0, word] | runs_with_literal[1, word]
            in_one_or_more = in_two_or_more = 0
            for guard in range(guards.first[owner], guards.first[owner + 1]):
                in_guard = all_runs
                j = 0
                while guards.cubes[guard, j] >= 0:
                    in_guard &= runs_with_literal[guards.cubes[guard, j], word]
                    j += 1
                in_two_or_more |= in_one_or_more & in_guard
                in_one_or_more |= in_guard
            clearing_runs[owner, NO_RULE, word] = all_runs & ~in_one_or_more
            clearing_runs[owner, ONE_RULE, word] = all_runs & ~in_two_or_more
            clearing_runs[owner, ANY_RULES, word] = all_runs


@kernel
def draw_suspects(
    axes: Axes,
    runs_with_literal: Array,
    bases: Bases,
    guards: Guards,
    tries: int,
    random_state: Array,
    out: Suspects,
) -> int:
    """Write uncleared suspects into `out`, and return their number.

    `runs_with_literal` has a bitset of runs for each literal. Up to half of `out` is for suspects
    that are drawn at random. The rest is for *sweeps*, which list a base with each one literal.
    """
    capacity = len(out.weights)
    clearing_runs = np.empty((len(guards.first) - 1, 3, runs_with_literal.shape[1]), np.int64)
    _find_clearing_runs(runs_with_literal, guards, clearing_runs)
    # Each candidate is written at `count`, which steps past it only if it is open.
    count = tried = 0
    while tried < tries and 2 * count < capacity:
        tried += 1
        base = pick(bases.cumulative_weights, random_state)
        cube = out.cubes[count]
        _draw_cube(axes, bases, base, random_state, cube)
        owner, room = bases.owner[base], bases.room[base]
        out.owner[count] = owner
        out.room[count] = room
        count += _is_open(axes, runs_with_literal, guards, clearing_runs, cube, owner, room)
    for suspect in range(count):
        out.weights[suspect] = bases.cumulative_weights[-1] / tried

    base_count = len(bases.sweep_weight)
    first_base = int(uniform(random_state) * base_count)  # there may not be room for all
    for step in range(base_count):
        base = (first_base + step) % base_count
        if not bases.sweep_weight[base] or tried >= _LISTING_TRIES * tries:
            continue
        owner, room = bases.owner[base], bases.room[base]
        for literal in range(len(runs_with_literal)):
            if count == capacity:
                return count
            tried += 1
            cube = out.cubes[count]
            size = _copy_base(bases, base, cube)
            if excludes(axes, cube, literal):
                continue
            cube[size] = literal
            cube[size + 1] = -1
            slot_count = axes.slots[axes.axis[literal >> 1]]
            out.weights[count] = bases.sweep_weight[base] / (len(axes.slots) * slot_count)
            out.owner[count] = owner
            out.room[count] = room
            count += _is_open(axes, runs_with_literal, guards, clearing_runs, cube, owner, room)
    return count
