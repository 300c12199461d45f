"""The downward pass: find the leaves of fitting trees that contradict one reference tree.

Such a leaf is a *rival*. A leaf is a label and a *cube*, the region of its node. The label ANY
belongs to a leaf that no answer reaches, which can contradict every label. The upward pass has
given each cube a cell, with the `log` chance that a subtree on it fits and a `cost` that is DEAD if
none does. The *folded* level is the last one stored if there is no noise; `cubes` has the details.

The *flow* into a cube is the share of fitting trees that have a node on it. The root has 1. Level
by level, each cube divides its flow between a leaf and its splits, by their chances, and a split
hands its part to both of its sides. A *flat* pass instead divides it evenly among the splits that
fit, which finds improbable rivals just as soon.

A flow under the *grain* is rounded to 0 or to the grain without bias, which bounds the work: small
flows add up in a *carry*, and the one that takes it past a grain gets that grain. When nothing is
rounded, whether a cube is reached is decided by integer costs alone: no rival is missed, however
small its share.

A leaf is compared with the reference by pairs of literals, and against the cubes that the
constraints are known to forbid. One that is rejected is never a rival; one that is accepted may yet
have no allowed point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    MIXED,
    Answers,
    Lattice,
    Scratch,
    count_votes,
    find_sides,
    mark_tests,
    new_scratch,
    select_answers,
    value_leaf,
    value_splits,
)
from samcal.engines.exact.grid import Axes, excludes
from samcal.engines.exact.table import Leaves
from samcal.engines.jit import (
    WORD,
    Array,
    decay,
    first_member,
    kernel,
    lowest_bit,
    popcount,
    prefetch,
    routine,
    unsigned,
    variable,
)

BOTH_SIDES = -1
_LEAST_FLOW = 1e-200  # so that underflow never hides a tree
_LOW_HALF = 0xFFFFFFFF
_HASH_FACTOR = 1_640_531_527  # 2^32 over the square of the golden ratio, which scatters neighbours
_MOST_SPARSE = 4  # an index by place may have this many buckets for each cube that it can hold

# The entries of `Flow.totals`.
CARRY = 0  # small flows that have not yet made up a grain
ROUNDED = 1  # all flow that was not followed exactly
RIVAL_SHARE = 2  # all flow into leaves that contradict the reference tree


class Flow(NamedTuple):
    """How one pass divides and rounds its flows, and its running totals."""

    grain: float  # 0 for no rounding
    flat: bool
    side: int  # the one outcome of the root's splits to follow, or BOTH_SIDES
    totals: Array  # indexed by CARRY, ROUNDED and RIVAL_SHARE


class Reference(NamedTuple):
    """The reference tree, indexed so that the leaves that a rival contradicts are an AND of rows.

    Each row of `leaf_sets` is a bitset of the tree's leaves. First comes a row for each literal,
    with the leaves that do not exclude it. Then comes a row for ANY and one for each label, with
    the leaves that have another label.
    """

    axes: Axes
    tree: Leaves
    leaf_sets: Array


class RivalList(NamedTuple):
    """Some rivals. Each array has an entry for each."""

    cubes: Array
    labels: Array
    weights: Array  # its flow
    contradicted: Array  # a leaf of the reference that it contradicts
    sources: Array  # the index of the stored cube that it comes from

    @property
    def size(self) -> int:
        """Return the number of rivals. Kernels cannot use this property."""
        return len(self.labels)

    @classmethod
    def with_room(cls, size: int, depth: int) -> RivalList:
        """Return a list for a kernel to fill."""
        labels, contradicted, sources = np.empty((3, size), np.int64)
        cubes = np.empty((size, depth + 2), np.int64)
        return cls(cubes, labels, np.empty(size), contradicted, sources)

    @classmethod
    def joined(cls, parts: Sequence[RivalList]) -> RivalList:
        """Return several lists as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, entries: slice | Array) -> RivalList:
        """Return some of the rivals."""
        return RivalList(*(column[entries] for column in self))


class _Frontier(NamedTuple):
    """The cubes of one level that the flow has reached, in the order of their arrival.

    `buckets` finds a cube's entry from its place in the level. If there is a bucket for every
    place, it is indexed by place. Otherwise it is indexed by a hash, and of two cubes that collide
    the later takes the bucket. The earlier may then be listed twice, each with a part of its flow.
    """

    cubes: Array  # by entry
    indices: Array  # by entry
    flows: Array  # by entry
    buckets: Array  # a cube's place plus 1 in the upper 32 bits, and its entry in the lower


@kernel
def descend(
    lattice: Lattice, answers: Answers, reference: Reference, flow: Flow, rivals: RivalList
) -> int:
    """Write the rivals, and count them.

    Rivals for which there is no room still count in the total share. A flat pass, whose total
    means nothing, ends there instead. A pass that ends early sets its rounded flow to infinity.
    """
    work = new_scratch(lattice, answers)
    # The reached cubes of the current level, and their flows. At first this is the root alone.
    cubes, indices, flows = np.empty((1, 0), np.int16), np.zeros(1, np.int64), np.ones(1)
    next_sides = np.empty(len(work.sides), np.int64)
    cube_count = 1
    rival_count, room = variable(0), len(rivals.labels)
    for level in range(lattice.last_level + 1):
        has_level_below = level < lattice.last_level
        size_below = (
            lattice.offsets[level + 2] - lattice.offsets[level + 1] if has_level_below else 0
        )
        capacity = min(2 * lattice.test_count * cube_count, size_below)
        # A tree has at most 2 << level nodes below, which bounds the flow there, and each reached
        # cube gets a grain or more. Twice that bound leaves room for rounding.
        flow_bound = 4 << level
        if flow.grain * capacity > flow_bound:
            capacity = int(flow_bound / flow.grain) + 2
        bucket_count = size_below if size_below < _MOST_SPARSE * capacity else capacity + 1
        below = _Frontier(
            np.empty((capacity, level + 1), np.int16),
            np.empty(capacity, np.int64),
            np.empty(capacity, np.float64),
            np.zeros(bucket_count, np.int64),
        )
        count_below = variable(0)
        for entry in range(cube_count):
            index, inflow = indices[entry], flows[entry]
            for j in range(level):
                work.cube[j] = cubes[entry, j]
            if has_level_below:  # sides are found one cube ahead, so that their cells load in time
                if entry == 0:
                    _look_ahead(lattice, cubes[0], level, index, next_sides)
                for literal in range(len(next_sides)):
                    work.sides[literal] = next_sides[literal]
                later = min(entry + 1, cube_count - 1)
                _look_ahead(lattice, cubes[later], level, indices[later], next_sides)

            # Without noise, a cell with a cost is mixed, which spares a look at the answers.
            known_mixed = (
                has_level_below and not lattice.error_cost and lattice.cells[index]["cost"] > 0
            )
            label = MIXED if known_mixed else select_answers(answers, work.cube, level, work.inside)
            leaf_count = list_leaves(lattice, answers, level, index, label, inflow, flow, work)
            if level > 0 or flow.side != 1:  # a leaf at the root counts for one side only
                rival_count = keep_rivals(
                    reference,
                    level,
                    index,
                    flow,
                    work,
                    variable(0),
                    leaf_count,
                    rivals,
                    rival_count,
                    room,
                )
            if has_level_below and label != ANY:
                count_below = _pass_down(
                    lattice, level, index, inflow, flow, work, below, count_below
                )
            if (flow.flat and rival_count == room) or count_below > capacity:
                flow.totals[ROUNDED] = math.inf
                return rival_count
        cubes, indices, flows, cube_count = below.cubes, below.indices, below.flows, count_below
    return rival_count


@routine
def _round_flow(share: float, flow: Flow) -> float:
    """Return a share as it is if it reaches the grain, and otherwise as 0 or one grain."""
    share = max(share, _LEAST_FLOW)
    if share >= flow.grain:
        return share
    flow.totals[CARRY] += share
    flow.totals[ROUNDED] += share
    if flow.totals[CARRY] < flow.grain:
        return 0.0
    flow.totals[CARRY] -= flow.grain
    return flow.grain


@routine
def _round_splits(test_count: int, inflow: float, fitting: int, flow: Flow, work: Scratch) -> int:
    """Divide a cube's flow among its `fitting` splits, round it, and count the splits that get any.

    On entry, `work.logs` has each test's fraction of the flow, and `work.costs` its cost. On
    return the same arrays list the splits that got some: `costs` their tests, and `logs` their
    flows. This is `_round_flow` for each, written so that the loop has no branch to mispredict.
    """
    grain = flow.grain
    per_grain = 1 / grain if grain else 0.0
    even_share = inflow / max(fitting, 1)
    rounded = 0.0
    count = grains_given = 0
    for test in range(test_count):
        share = max(even_share if flow.flat else inflow * work.logs[test], _LEAST_FLOW)
        share = share if work.costs[test] < DEAD else 0.0
        rounded += share if share < grain else 0.0
        grains_due = int((flow.totals[CARRY] + rounded) * per_grain)
        outflow = (grains_due - grains_given) * grain if share < grain else share
        grains_given = grains_due
        # Write each split, but step past it only if it has a flow.
        work.costs[unsigned(count)] = test
        work.logs[unsigned(count)] = outflow
        count += outflow > 0
    flow.totals[CARRY] = max(flow.totals[CARRY] + rounded - grains_given * grain, 0.0)
    flow.totals[ROUNDED] += rounded
    return count


@routine
def _look_ahead(lattice: Lattice, cube: Array, level: int, index: int, sides: Array) -> None:
    """Find the sides of the next cube, and have them loaded while this one is worked on."""
    find_sides(lattice, cube, level, sides)
    prefetch(lattice.cells, index)
    if level + 1 == lattice.folded_level:
        for literal in range(len(sides)):
            prefetch(lattice.codes, sides[literal] - lattice.offsets[level + 1])
    else:
        for literal in range(len(sides)):
            prefetch(lattice.cells, sides[literal])


@routine
def _extend(cube: Array, level: int, literal: int, child: Array) -> None:
    """Write into `child` the cube with one more literal, keeping the literals in order."""
    position = level
    while position > 0 and cube[position - 1] > literal:
        child[position] = cube[position - 1]
        position -= 1
    child[position] = literal
    for j in range(position):
        child[j] = cube[j]


@routine
def _pass_down(
    lattice: Lattice,
    level: int,
    index: int,
    inflow: float,
    flow: Flow,
    work: Scratch,
    below: _Frontier,
    count_below: int,
) -> int:
    """Send a cube's flow into both sides of each split that fits, and return the new `count_below`.

    If `below` is full, the result is one more than it can hold.
    """
    value_splits(lattice, level, work)
    log_scale = lattice.log_split[level] - lattice.cells[index]["log"]
    by_place = len(below.buckets) >= lattice.offsets[level + 2] - lattice.offsets[level + 1]
    fitting = 0
    for test in range(lattice.test_count):
        fitting += work.costs[test] < DEAD  # adding a Boolean keeps the loop free of branches
        work.logs[test] = decay(work.logs[test] + log_scale)  # now its fraction of the flow
    split_count = _round_splits(lattice.test_count, inflow, fitting, flow, work)
    split_tests, split_flows = work.costs, work.logs  # as `_round_splits` has left them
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
                _extend(work.cube, level, literal, below.cubes[count_below])
                below.buckets[unsigned(bucket)] = ((place + 1) << 32) + count_below
                below.indices[count_below] = work.sides[literal]
                below.flows[count_below] = 0.0
                count_below += 1
            below.flows[below.buckets[unsigned(bucket)] & _LOW_HALF] += outflow
    return count_below


@routine
def _add_leaf(work: Scratch, count: int, literal: int, label: int, inflow: float) -> int:
    """Append a leaf to those that `work` lists, if it has a flow, and return the new `count`."""
    work.leaf_literals[count] = literal
    work.leaf_labels[count] = label
    work.leaf_flows[count] = inflow
    return count + (inflow > 0)


@routine
def list_leaves(
    lattice: Lattice,
    answers: Answers,
    level: int,
    index: int,
    label: int,
    inflow: float,
    flow: Flow,
    work: Scratch,
) -> int:
    """List in `work` the leaves that fitting trees have on a cube, and return their number.

    `label` and `work.inside` come from `select_answers`.
    """
    count, no_literal = variable(0), variable(-1)
    if label == ANY:  # every subtree fits, and together they give each label alike
        return _add_leaf(work, count, no_literal, label, inflow)
    if level == lattice.folded_level:
        return _list_folded_leaves(lattice, answers, inflow, flow, work)
    _, cost, best_label = value_leaf(lattice, answers, work.inside, label)
    if cost >= DEAD:
        return 0
    # This is the fraction of the flow that goes to a leaf with no error.
    log_fraction = lattice.log_leaf[level] - lattice.log_labels - lattice.cells[index]["log"]
    answer_count = 0
    for word in range(len(work.inside)):
        answer_count += popcount(work.inside[word])
    for leaf_label in range(lattice.label_count):
        if lattice.error_cost or leaf_label == best_label:  # with noise, every label fits
            errors = answer_count - count_votes(answers, work.inside, leaf_label)
            share = inflow * math.exp(log_fraction + errors * lattice.log_odds)
            share = inflow if flow.flat else _round_flow(share, flow)
            count = _add_leaf(work, count, no_literal, leaf_label, share)
    return count


@routine
def _list_folded_leaves(
    lattice: Lattice, answers: Answers, inflow: float, flow: Flow, work: Scratch
) -> int:
    """List in `work` the leaves on or below a folded cube with answers, and return their number.

    Such a cube allows one more split, and each of its *marked* tests gives two leaves. In a mixed
    cube those tests separate its two labels. In a pure cube they put all answers on one side, which
    leaves the other free to have any label; all its other subtrees act as one leaf.
    """
    level, first_answer = lattice.folded_level, first_member(work.inside)
    first_label = answers.labels[first_answer]
    mark_count, second_label = mark_tests(lattice, answers, work)
    split_fraction = 1 / max(mark_count, 1)  # of the cube's flow, for each marked test
    count = variable(0)
    if second_label == ANY:  # the cube is pure
        for j in range(level):  # its own tests are constant in it too, but are no splits
            test = work.cube[j] >> 1
            work.marked[test // WORD] &= ~(1 << (test % WORD))
        split_fraction = math.exp(
            lattice.log_split[level] - lattice.log_labels - lattice.log_pure[mark_count]
        )
        share = max(inflow * (1 - split_fraction * (mark_count - level)), _LEAST_FLOW)
        count = _add_leaf(work, count, variable(-1), first_label, share)
    # With three labels nothing is marked. Only a scan with newer answers comes to such a cube.
    for test_word in range(len(work.marked) if mark_count else 0):
        bits = work.marked[test_word]
        while bits:
            bit = lowest_bit(bits)
            bits &= bits - 1
            outflow = _round_flow(inflow * split_fraction, flow)
            if outflow:
                first_outcome = (answers.rows[first_answer, test_word] >> bit) & 1
                for outcome in range(2):
                    literal = 2 * (test_word * WORD + bit) + outcome
                    label = first_label if outcome == first_outcome else second_label
                    count = _add_leaf(work, count, literal, label, outflow)
    return count


@routine
def keep_rivals(
    reference: Reference,
    level: int,
    index: int,
    flow: Flow,
    work: Scratch,
    first_leaf: int,
    leaf_count: int,
    rivals: RivalList,
    rival_count: int,
    most: int,
) -> int:
    """Append the rivals among the leaves that `work` lists, until there are `most` in all.

    The leaves are read in a circle, from `first_leaf` on. Return the new `rival_count`.
    """
    for step in range(first_leaf, first_leaf + leaf_count):
        leaf = step if step < leaf_count else step - leaf_count
        work.cube[level] = work.leaf_literals[leaf]
        work.cube[level + 1] = -1
        reference_leaf = _contradicted_leaf(reference, work.cube, work.leaf_labels[leaf])
        if reference_leaf < 0:
            continue
        flow.totals[RIVAL_SHARE] += work.leaf_flows[leaf]
        if rival_count < most:
            for j in range(rivals.cubes.shape[1]):
                rivals.cubes[rival_count, j] = work.cube[j] if j <= level else -1
            rivals.labels[rival_count] = work.leaf_labels[leaf]
            rivals.weights[rival_count] = work.leaf_flows[leaf]
            rivals.contradicted[rival_count] = reference_leaf
            rivals.sources[rival_count] = index
            rival_count += 1
        if flow.flat and rival_count == most:
            break
    return rival_count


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
def _contradicted_leaf(reference: Reference, cube: Array, label: int) -> int:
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
