"""The downward pass: find the leaves of fitting trees that contradict one reference tree.

Such a leaf is a *rival*. A *cube* is the region of one node, written as literals
(`2 * test + outcome`), and its level is their number. The upward pass has given each cube a cell,
with the `log` chance that a subtree on it fits and a `cost` that is DEAD if none does. The *folded*
level is the last one stored if there is no noise; `cubes` has the details.

The *flow* into a cube is the share of fitting trees that have a node on it. The root has 1. Level
by level, each cube divides its flow between a leaf and its splits, by their chances, and a split
hands its part to both of its sides. A *flat* pass instead divides it evenly among the splits that
fit, which finds improbable rivals just as soon.

A flow under the *grain* is rounded to 0 or to the grain without bias, which bounds the work (see
`flows`). When nothing is rounded, whether a cube is reached is decided by integer costs alone: no
rival is missed, however small its share.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.contradiction import Reference, contradicted_leaf
from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    MIXED,
    Answers,
    Lattice,
    extend,
    find_sides,
    locate,
    select_answers,
    value_splits,
)
from samcal.engines.exact.flows import (
    NO_LITERAL,
    RIVAL_SHARE,
    ROUNDED,
    Flow,
    Scratch,
    list_folded_leaves,
    list_leaves,
    new_scratch,
    round_splits,
)
from samcal.engines.exact.literals import Leaves
from samcal.engines.instructions import prefetch
from samcal.engines.jit import Array, decay, kernel, routine, unsigned, variable

_LOW_HALF = 0xFFFFFFFF
_HASH_FACTOR = 1_640_531_527  # 2^32 over the square of the golden ratio, which scatters neighbours
_MOST_SPARSE = 4  # an index by place may have this many buckets for each cube that it can hold


class _Frontier(NamedTuple):
    """The cubes of one level that the flow has reached, in the order of their arrival.

    `buckets` finds a cube's entry from its place in the level. If there is a bucket for every
    place, it is indexed by place. Otherwise it is indexed by a hash, and of two cubes that collide
    the later takes the bucket. The earlier may then be listed twice, each with a part of its flow.
    """

    cubes: Array  # by entry
    flows: Array  # by entry
    buckets: Array  # a cube's place plus 1 in the upper 32 bits, and its entry in the lower


@kernel
def descend(
    lattice: Lattice,
    answers: Answers,
    reference: Reference,
    flow: Flow,
    rivals: Leaves,
    contradicted: Array,
) -> int:
    """Write the rivals, and for each a leaf of the reference that it contradicts; count them.

    Rivals for which there is no room still count in the total share. A flat pass, whose total
    means nothing, ends there instead. A pass that ends early sets its rounded flow to infinity.
    """
    literal_count = 2 * lattice.test_count
    work = new_scratch(lattice, answers)
    next_sides = np.empty(literal_count, np.int64)
    # The reached cubes of the current level, and their flows. At first this is the root alone.
    cubes = np.empty((1, lattice.depth + 2), np.int16)
    flows = np.empty(1, np.float64)
    flows[0] = 1.0
    cube_count = 1
    rival_count = variable(0)
    for level in range(lattice.last_level + 1):
        has_level_below = level < lattice.last_level
        size_below = 0
        if has_level_below:
            size_below = lattice.offsets[level + 2] - lattice.offsets[level + 1]
        capacity = min(literal_count * cube_count, size_below)
        # A tree has at most 2 << level nodes below, which bounds the flow there, and each reached
        # cube gets a grain or more. Twice that bound leaves room for rounding.
        flow_bound = 4 << level
        if flow.grain * capacity > flow_bound:
            capacity = int(flow_bound / flow.grain) + 2
        bucket_count = size_below if size_below < _MOST_SPARSE * capacity else capacity + 1
        below = _Frontier(
            np.empty((capacity, level + 1), np.int16),
            np.empty(capacity, np.float64),
            np.zeros(bucket_count, np.int64),
        )
        count_below = variable(0)
        for entry in range(cube_count):
            inflow = flows[entry]
            for j in range(level):
                work.cube[j] = cubes[entry, j]
            if has_level_below:  # sides are found one cube ahead, so that their cells load in time
                if entry == 0:
                    _look_ahead(lattice, cubes[0], level, next_sides)
                for literal in range(literal_count):
                    work.sides[literal] = next_sides[literal]
                _look_ahead(lattice, cubes[min(entry + 1, cube_count - 1)], level, next_sides)

            # Without noise, a cell with a cost is mixed, which spares a look at the answers.
            known_mixed = (
                has_level_below
                and not lattice.error_cost
                and lattice.cells[locate(lattice, work.cube, level)]["cost"] > 0
            )
            label = MIXED if known_mixed else select_answers(answers, work.cube, level, work.inside)
            if label == ANY:  # every subtree fits, and together they give each label alike
                work.leaf_literals[0] = NO_LITERAL
                work.leaf_labels[0] = ANY
                work.leaf_flows[0] = inflow
                leaf_count = 1
            elif level == lattice.last_level < lattice.depth:
                leaf_count = list_folded_leaves(lattice, answers, level, label, inflow, flow, work)
            else:
                leaf_count = list_leaves(lattice, answers, level, label, inflow, flow, work)
                if has_level_below:
                    count_below = _pass_down(lattice, level, inflow, flow, work, below, count_below)

            if level > 0 or flow.side != 1:  # a leaf at the root counts for one side only
                rival_count = _keep_rivals(
                    reference, level, flow, work, leaf_count, rivals, contradicted, rival_count
                )
            if (flow.flat and rival_count == len(contradicted)) or count_below > capacity:
                flow.totals[ROUNDED] = math.inf
                return rival_count
        cubes, flows, cube_count = below.cubes, below.flows, count_below
    return rival_count


@routine
def _look_ahead(lattice: Lattice, cube: Array, level: int, sides: Array) -> None:
    """Find the sides of the next cube, and have them loaded while this one is worked on."""
    find_sides(lattice, cube, level, sides)
    prefetch(lattice.cells, locate(lattice, cube, level))
    if level + 1 == lattice.last_level < lattice.depth:
        for literal in range(len(sides)):
            prefetch(lattice.codes, sides[literal] - lattice.offsets[level + 1])
    else:
        for literal in range(len(sides)):
            prefetch(lattice.cells, sides[literal])


@routine
def _pass_down(
    lattice: Lattice,
    level: int,
    inflow: float,
    flow: Flow,
    work: Scratch,
    below: _Frontier,
    count_below: int,
) -> int:
    """Send a cube's flow into both sides of each split that fits, and return the new `count_below`.

    If `below` is full, the result is one more than it can hold.
    """
    value_splits(lattice, work.cube, level, work.logs, work.costs, work.sides)
    log_scale = lattice.log_split[level] - lattice.cells[locate(lattice, work.cube, level)]["log"]
    by_place = len(below.buckets) >= lattice.offsets[level + 2] - lattice.offsets[level + 1]
    fitting = 0
    for test in range(lattice.test_count):
        fitting += work.costs[test] < DEAD  # adding a Boolean keeps the loop free of branches
        work.logs[test] = decay(work.logs[test] + log_scale)  # now its fraction of the flow
    split_count = round_splits(lattice.test_count, inflow, fitting, flow, work)
    split_tests, split_flows = work.costs, work.logs  # as `round_splits` has left them
    for split in range(split_count):
        test, outflow = split_tests[split], split_flows[split]
        for outcome in range(2):
            if level == 0 and flow.side == 1 - outcome:
                continue
            literal = 2 * test + outcome
            place = work.sides[literal] - lattice.offsets[level + 1]
            if by_place:
                bucket = place
            else:
                bucket = (((place * _HASH_FACTOR) & _LOW_HALF) * len(below.buckets)) >> 32
            if below.buckets[unsigned(bucket)] >> 32 != place + 1:  # the side needs a new entry
                if count_below == len(below.flows):
                    return count_below + 1
                extend(work.cube, level, literal, below.cubes[count_below])
                below.buckets[unsigned(bucket)] = ((place + 1) << 32) + count_below
                below.flows[count_below] = 0.0
                count_below += 1
            below.flows[below.buckets[unsigned(bucket)] & _LOW_HALF] += outflow
    return count_below


@routine
def _keep_rivals(
    reference: Reference,
    level: int,
    flow: Flow,
    work: Scratch,
    leaf_count: int,
    rivals: Leaves,
    contradicted: Array,
    rival_count: int,
) -> int:
    """Append the rivals among the leaves that `work` lists, and return the new `rival_count`."""
    for leaf in range(leaf_count):
        work.cube[level] = work.leaf_literals[leaf]
        work.cube[level + 1] = -1
        label, share = work.leaf_labels[leaf], work.leaf_flows[leaf]
        reference_leaf = contradicted_leaf(reference, work.cube, label) if share else -1
        if reference_leaf < 0:
            continue
        flow.totals[RIVAL_SHARE] += share
        if rival_count < len(contradicted):
            for j in range(level + 2):
                rivals.cubes[rival_count, j] = work.cube[j]
            rivals.labels[rival_count] = label
            rivals.weights[rival_count] = share
            contradicted[rival_count] = reference_leaf
            rival_count += 1
    return rival_count
