"""What happens at one cube in a downward pass: its flow is rounded, and its leaves are listed.

A *cube* is the region of one node of a tree. Its *flow* is the share of fitting trees that have a
node on it, or in a *flat* pass an even share. A flow under the *grain* is rounded to 0 or to the
grain without bias: small flows add up in a *carry*, and the one that takes it past a grain gets
that grain. `downward` and `scan` use these routines, and `cubes` defines the storage.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import (
    DEAD,
    Answers,
    Lattice,
    count_votes,
    locate,
    mark_tests,
    value_leaf,
)
from samcal.engines.jit import WORD, Array, kernel, lowest_bit, routine, unsigned

BOTH_SIDES = -1
NO_LITERAL = -1  # also what ends a cube
_LEAST_FLOW = 1e-200  # so that underflow never hides a tree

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


class Scratch(NamedTuple):
    """The arrays for the work on one cube, made once for a whole pass."""

    cube: Array  # its literals, with room for one more and for the -1 that ends them
    inside: Array  # the bitset of its answers
    marked: Array  # the bitset of its marked tests, if it is folded
    logs: Array  # by test, from `value_splits`
    costs: Array  # by test, from `value_splits`
    sides: Array  # by literal, from `find_sides`
    # The leaves that fitting trees can have on the cube or, if it is folded, just below it.
    leaf_literals: Array  # the literal to add to the cube, or NO_LITERAL
    leaf_labels: Array
    leaf_flows: Array


@kernel
def new_scratch(lattice: Lattice, answers: Answers) -> Scratch:
    """Return scratch arrays that are large enough for any cube of the lattice."""
    test_count = lattice.test_count
    most_leaves = 2 * test_count + lattice.label_count + 1
    return Scratch(
        cube=np.empty(lattice.depth + 2, np.int64),
        inside=np.empty(len(answers.everyone), np.int64),
        marked=np.empty(answers.rows.shape[1], np.int64),
        logs=np.empty(test_count, np.float64),
        costs=np.empty(test_count, np.int64),
        sides=np.empty(2 * test_count, np.int64),
        leaf_literals=np.empty(most_leaves, np.int64),
        leaf_labels=np.empty(most_leaves, np.int64),
        leaf_flows=np.empty(most_leaves, np.float64),
    )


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
def round_splits(test_count: int, inflow: float, fitting: int, flow: Flow, work: Scratch) -> int:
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
def list_leaves(
    lattice: Lattice,
    answers: Answers,
    level: int,
    label: int,
    inflow: float,
    flow: Flow,
    work: Scratch,
) -> int:
    """List in `work` the leaves that can stand on a cube with answers, and return their number.

    The cube is not folded. `label` and `work.inside` come from `select_answers`. Without noise
    there is at most one leaf, and with noise one for each label.
    """
    _, cost, best_label = value_leaf(lattice, answers, work.inside, label)
    if cost >= DEAD:
        return 0
    cube_log = lattice.cells[locate(lattice, work.cube, level)]["log"]
    log_fraction = lattice.log_leaf[level] - lattice.log_labels - cube_log  # of a faultless leaf
    noisy = lattice.error_cost > 0
    leaf_count = 1
    answer_count = 0
    if noisy:
        leaf_count = lattice.label_count
        answer_count = count_votes(answers, work.inside, best_label) + cost // lattice.error_cost
    for leaf in range(leaf_count):
        log_likelihood = 0.0
        if noisy:
            errors = answer_count - count_votes(answers, work.inside, leaf)
            log_likelihood = errors * lattice.log_odds
        work.leaf_literals[leaf] = NO_LITERAL
        work.leaf_labels[leaf] = leaf if noisy else best_label
        if flow.flat:
            work.leaf_flows[leaf] = inflow
        else:
            share = inflow * math.exp(log_fraction + log_likelihood)
            work.leaf_flows[leaf] = _round_flow(share, flow)
    return leaf_count


@routine
def list_folded_leaves(
    lattice: Lattice,
    answers: Answers,
    level: int,
    label: int,
    inflow: float,
    flow: Flow,
    work: Scratch,
) -> int:
    """List in `work` the leaves on or below a folded cube with answers, and return their number.

    Such a cube allows one more split, and each of its *marked* tests gives two leaves. In a mixed
    cube those tests separate its two labels. In a pure cube they put all answers on one side, which
    leaves the other free to have any label; all its other subtrees act as one leaf.
    """
    mark_count, second_label = mark_tests(lattice, answers, work.inside, work.marked)
    word = 0
    while not work.inside[word]:
        word += 1
    first_answer = word * WORD + lowest_bit(work.inside[word])
    split_fraction = 1 / max(mark_count, 1)  # of the cube's flow, for each marked test
    count = 0
    if label >= 0:  # the cube is pure
        for j in range(level):  # its own tests are constant in it too, but are no splits
            test = work.cube[j] >> 1
            work.marked[test // WORD] &= ~(1 << (test % WORD))
        split_fraction = math.exp(
            lattice.log_split[level] - lattice.log_labels - lattice.log_pure[mark_count]
        )
        work.leaf_literals[0] = NO_LITERAL
        work.leaf_labels[0] = label
        work.leaf_flows[0] = max(inflow * (1 - split_fraction * (mark_count - level)), _LEAST_FLOW)
        count = 1
    for test_word in range(len(work.marked)):
        bits = work.marked[test_word]
        while bits:
            test = test_word * WORD + lowest_bit(bits)
            bits &= bits - 1
            outflow = _round_flow(inflow * split_fraction, flow)
            if not outflow:
                continue
            first_outcome = (answers.rows[first_answer, test_word] >> (test % WORD)) & 1
            for outcome in range(2):
                has_first = outcome == first_outcome
                work.leaf_literals[count] = 2 * test + outcome
                work.leaf_labels[count] = (
                    answers.labels[first_answer] if has_first else second_label
                )
                work.leaf_flows[count] = outflow
                count += 1
    return count
