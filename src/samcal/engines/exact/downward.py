"""The second pass, from the root down: the leaves of fitting trees that contradict one tree.

The flow into a cube is the share of fitting trees that have a node on it. In a *flat* pass it is
instead divided evenly among the splits that fit, which finds improbable rivals just as soon.

A flow under the grain is rounded to 0 or to the grain without bias, which bounds the work. When
nothing is rounded, whether a cube is reached is decided by integer costs alone: no rival is
missed, however small its share.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.contradiction import Reference, contradicted
from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    MIXED,
    Answers,
    Lattice,
    as_leaf,
    as_splits,
    extend,
    find_sides,
    fold,
    locate,
    select,
    votes,
)
from samcal.engines.exact.literals import Leaves
from samcal.engines.instructions import prefetch
from samcal.engines.jit import WORD, Array, decay, kernel, lowest, routine, unsigned, variable

_TINY = 1e-200  # the least flow, so that underflow never hides a tree


class Flow(NamedTuple):
    grain: float
    flat: bool
    side: int  # the one side of the root's splits to follow, or -1 for both
    totals: Array  # what rounding has left over, the flow that was rounded, and that of rivals


class _Level(NamedTuple):
    """The cubes of one level that are reached.

    If the whole level fits, `table` is by key. Else it is by hash, and the later of two cubes takes
    the place. The earlier one may then be listed twice, each time with a part of its flow.
    """

    cubes: Array
    flows: Array
    table: Array  # a cube's key plus 1 in the upper half, and its entry in the lower


class _Scratch(NamedTuple):
    cube: Array
    inside: Array
    marked: Array
    logs: Array
    costs: Array
    places: Array
    options: Array  # the leaves that one cube gives: a literal to add or -1, and a label
    shares: Array  # and their flows


@kernel
def new_scratch(lattice: Lattice, answers: Answers) -> _Scratch:
    width, tests, room = lattice.depth + 2, lattice.tests, 2 * lattice.tests + lattice.labels + 1
    return _Scratch(
        np.empty(width, np.int64),
        np.empty(len(answers.everyone), np.int64),
        np.empty(answers.rows.shape[1], np.int64),
        np.empty(tests, np.float64),
        np.empty(tests, np.int64),
        np.empty(2 * tests, np.int64),
        np.empty((room, 2), np.int64),
        np.empty(room, np.float64),
    )


@kernel
def descend(
    lattice: Lattice,
    answers: Answers,
    reference: Reference,
    flow: Flow,
    rivals: Leaves,
    against: Array,
) -> int:
    """Write the rivals, and a leaf of the reference that each contradicts. Returns their number.

    Rivals for which there is no room still count in the total. A flat pass, whose total means
    nothing, ends there instead, and sets the flow that was rounded to infinity.
    """
    width, tests, work = lattice.depth + 2, lattice.tests, new_scratch(lattice, answers)
    cubes, flows = np.empty((1, width), np.int16), np.empty(1, np.float64)
    coming = np.empty(2 * tests, np.int64)
    flows[0], reached, found = 1.0, 1, variable(0)
    for k in range(lattice.top + 1):
        size = lattice.offsets[k + 2] - lattice.offsets[k + 1] if k < lattice.top else 0
        room = min(2 * tests * reached, size)
        if flow.grain * room > 4 << k:
            room = int((4 << k) / flow.grain) + 2
        below = _Level(
            np.empty((room, k + 1), np.int16),
            np.empty(room, np.float64),
            np.zeros(size if size < 4 * room else room + 1, np.int64),
        )
        born = variable(0)
        for entry in range(reached):
            for j in range(k):
                work.cube[j] = cubes[entry, j]
            if k < lattice.top:
                if not entry:
                    _look_ahead(lattice, cubes[0], k, coming)
                for literal in range(2 * tests):
                    work.places[literal] = coming[literal]
                _look_ahead(lattice, cubes[min(entry + 1, reached - 1)], k, coming)
            plain = k < lattice.top and not lattice.error_cost  # a cost then means two labels
            mixed = plain and lattice.cells[locate(lattice, work.cube, k)]["cost"] > 0
            label = MIXED if mixed else select(answers, work.cube, k, work.inside)
            if label == ANY:  # any subtree fits, and gives each label alike
                work.options[0, 0], work.options[0, 1], work.shares[0] = -1, ANY, flows[entry]
                count = 1
            elif k == lattice.top < lattice.depth:
                count = folded_leaves(lattice, answers, k, label, flows[entry], flow, work)
            else:
                count = own_leaves(lattice, answers, k, label, flows[entry], flow, work)
                if k < lattice.top:
                    born = _pass_on(lattice, k, flows[entry], flow, work, below, born)
            if k or flow.side < 1:  # a leaf at the root counts for one side only
                found = _keep_rivals(reference, k, flow, work, count, rivals, against, found)
            if (flow.flat and found == len(against)) or born > room:
                flow.totals[1] = math.inf
                return found
        cubes, flows, reached = below.cubes, below.flows, born
    return found


@routine
def _look_ahead(lattice: Lattice, cube: Array, k: int, places: Array) -> None:
    """Find the sides of the next cube, and have them loaded while this one is worked on."""
    find_sides(lattice, cube, k, places)
    prefetch(lattice.cells, locate(lattice, cube, k))
    if k + 1 == lattice.top < lattice.depth:
        for literal in range(len(places)):
            prefetch(lattice.codes, places[literal] - lattice.offsets[k + 1])
    else:
        for literal in range(len(places)):
            prefetch(lattice.cells, places[literal])


@routine
def _round(share: float, flow: Flow) -> float:
    share = max(share, _TINY)
    if share >= flow.grain:
        return share
    flow.totals[0] += share
    flow.totals[1] += share
    if flow.totals[0] < flow.grain:
        return 0.0
    flow.totals[0] -= flow.grain
    return flow.grain


@routine
def _round_splits(tests: int, inflow: float, alive: int, flow: Flow, work: _Scratch) -> int:
    """`_round` for each split that fits, with no branch to mispredict. `logs` has their shares.

    The splits that keep a flow are listed in `costs`, and their flows in `logs`.
    """
    grain, count, before = flow.grain, 0, 0
    unit, even, rounded = 1 / grain if grain else 0.0, inflow / max(alive, 1), 0.0
    for test in range(tests):
        share = max(even if flow.flat else inflow * work.logs[test], _TINY)
        share = share if work.costs[test] < DEAD else 0.0
        rounded += share if share < grain else 0.0
        grains = int((flow.totals[0] + rounded) * unit)
        passed, before = (grains - before) * grain if share < grain else share, grains
        work.costs[unsigned(count)], work.logs[unsigned(count)] = test, passed
        count += passed > 0
    flow.totals[0] = max(flow.totals[0] + rounded - before * grain, 0.0)
    flow.totals[1] += rounded
    return count


@routine
def _pass_on(
    lattice: Lattice, k: int, inflow: float, flow: Flow, work: _Scratch, below: _Level, born: int
) -> int:
    """Send a cube's flow into both sides of each split that fits. Returns the cubes now below."""
    as_splits(lattice, work.cube, k, work.logs, work.costs, work.places)
    scale = lattice.split[k] - lattice.cells[locate(lattice, work.cube, k)]["log"]
    direct, alive = len(below.table) >= lattice.offsets[k + 2] - lattice.offsets[k + 1], 0
    for test in range(lattice.tests):
        alive += work.costs[test] < DEAD
        work.logs[test] = decay(work.logs[test] + scale)
    for chosen in range(_round_splits(lattice.tests, inflow, alive, flow, work)):
        test, passed = work.costs[chosen], work.logs[chosen]
        for outcome in range(2):
            if not k and flow.side == 1 - outcome:
                continue
            key = work.places[2 * test + outcome] - lattice.offsets[k + 1]
            at = key if direct else (key * 1_640_531_527 & 0xFFFFFFFF) * len(below.table) >> 32
            if below.table[unsigned(at)] >> 32 != key + 1:
                if born == len(below.flows):
                    return born + 1
                extend(work.cube, k, 2 * test + outcome, below.cubes[born])
                below.table[unsigned(at)], below.flows[born] = (key + 1 << 32) + born, 0.0
                born += 1
            below.flows[below.table[unsigned(at)] & 0xFFFFFFFF] += passed
    return born


@routine
def own_leaves(
    lattice: Lattice,
    answers: Answers,
    k: int,
    label: int,
    inflow: float,
    flow: Flow,
    work: _Scratch,
) -> int:
    """The labels that a leaf on a stored cube can have."""
    _, cost, label = as_leaf(lattice, answers, work.inside, label)
    if cost >= DEAD:
        return 0
    total = lattice.cells[locate(lattice, work.cube, k)]["log"]
    scale, noisy = lattice.stop[k] - lattice.log_labels - total, lattice.error_cost > 0
    inside = votes(answers, work.inside, label) + cost // lattice.error_cost if noisy else 0
    for option in range(lattice.labels if noisy else 1):
        log = (inside - votes(answers, work.inside, option)) * lattice.log_odds if noisy else 0.0
        work.options[option, 0], work.options[option, 1] = -1, option if noisy else label
        work.shares[option] = inflow if flow.flat else _round(inflow * math.exp(scale + log), flow)
    return lattice.labels if noisy else 1


@routine
def folded_leaves(
    lattice: Lattice,
    answers: Answers,
    k: int,
    label: int,
    inflow: float,
    flow: Flow,
    work: _Scratch,
) -> int:
    """The two leaves of each marked split. The other subtrees of a pure cube act as one leaf."""
    marked, second = fold(lattice, answers, work.inside, work.marked)
    word = 0
    while not work.inside[word]:
        word += 1
    first = word * WORD + lowest(work.inside[word])
    each, count = 1 / max(marked, 1), 0
    if label >= 0:
        for j in range(k):
            test = work.cube[j] >> 1
            work.marked[test // WORD] &= ~(1 << test % WORD)
        each = math.exp(lattice.split[k] - lattice.log_labels - lattice.pure[marked])
        work.options[0, 0], work.options[0, 1], count = -1, label, 1
        work.shares[0] = max(inflow * (1 - each * (marked - k)), _TINY)
    for part in range(len(work.marked)):
        bits = work.marked[part]
        while bits:
            test, bits = part * WORD + lowest(bits), bits & (bits - 1)
            passed = _round(inflow * each, flow)
            for outcome in range(2 if passed else 0):
                beside = answers.rows[first, part] >> test % WORD & 1 == outcome
                work.options[count, 0] = 2 * test + outcome
                work.options[count, 1] = answers.labels[first] if beside else second
                work.shares[count] = passed
                count += 1
    return count


@routine
def _keep_rivals(
    reference: Reference,
    k: int,
    flow: Flow,
    work: _Scratch,
    count: int,
    rivals: Leaves,
    against: Array,
    found: int,
) -> int:
    for option in range(count):
        work.cube[k], work.cube[k + 1] = work.options[option, 0], -1
        label, share = work.options[option, 1], work.shares[option]
        leaf = contradicted(reference, work.cube, label) if share else -1
        if leaf < 0:
            continue
        flow.totals[2] += share
        if found < len(against):
            for j in range(k + 2):
                rivals.cubes[found, j] = work.cube[j]
            rivals.labels[found], rivals.weights[found], against[found] = label, share, leaf
            found += 1
    return found
