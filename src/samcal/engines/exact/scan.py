"""An exact search for rivals in a large table, with one bit for each cube.

It finds what a flat pass with no rounding does, but keeps no flows. So it can stop early with a
fair sample, and look again at just the cubes that had rivals.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.contradiction import Reference, contradicted
from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    Answers,
    Lattice,
    as_splits,
    find_sides,
    next_set,
    select,
    unrank,
)
from samcal.engines.exact.downward import Flow, folded_leaves, new_scratch, own_leaves
from samcal.engines.exact.limits import MOST_RIVALS
from samcal.engines.exact.literals import Leaves
from samcal.engines.jit import Array, kernel, on_threads, variable

_BLOCK = 32  # cubes that are looked at together
_BLOCKS_AT_ONCE = 1 << 15
_FROM_ONE_CUBE = 4  # rivals


class Found(NamedTuple):
    cubes: Array
    labels: Array
    against: Array  # for each rival, a leaf of the tree that it contradicts
    places: Array  # and the cell that it comes from

    def leaves(self) -> Leaves:
        return Leaves(self.cubes, self.labels, np.ones(len(self.labels)))


class Scan:
    """The cells say which cubes fitting trees reach, and `answers` what their leaves can be.

    With answers newer than the cells, some rivals may be false, but none is missed.
    """

    def __init__(self, lattice: Lattice, answers: Answers, reference: Reference) -> None:
        self._lattice, self.reference = lattice, reference
        self._reached = np.zeros(int(lattice.offsets[-1]) // 8 + 1, np.uint8)
        self._reached[0] = 1
        for k in range(lattice.top):
            self._visit(answers, k, self._starts(k), _BLOCK, marking=True)

    def rivals(self, answers: Answers, seed: int) -> tuple[Found, bool]:
        """A sample, and whether it has a rival from every cube that has any."""
        lattice, parts, count = self._lattice, list[Found](), 0
        for k in range(lattice.top + 1):
            blocks = -(-int(lattice.offsets[k + 1] - lattice.offsets[k]) // _BLOCK)
            strides = range(int(blocks * 0.618) + 1, 2 * blocks + 2)
            stride, first = next(own for own in strides if math.gcd(own, blocks) == 1), 0
            while first < blocks:
                if count >= MOST_RIVALS // 2:
                    return _joined(parts), False
                numbers = np.arange(first, min(blocks, first + min(first + 64, _BLOCKS_AT_ONCE)))
                starts = lattice.offsets[k] + (numbers + seed % blocks) * stride % blocks * _BLOCK
                halves = on_threads(partial(self._half, answers, k, starts), 2)
                parts += halves
                count, first = count + sum(len(own.labels) for own in halves), first + len(numbers)
        return _joined(parts), count < MOST_RIVALS // 2

    def again(self, answers: Answers, found: Found) -> Found:
        """The rivals that the same cubes have now."""
        offsets, places = self._lattice.offsets, np.sort(found.places)
        places = places[np.diff(places, prepend=-1) > 0]  # `unique` is several times slower
        levels = np.split(places, np.searchsorted(places, offsets[1:-1]))
        return _joined([self._visit(answers, k, own, 1) for k, own in enumerate(levels)])

    def _starts(self, k: int) -> Array:
        return np.arange(self._lattice.offsets[k], self._lattice.offsets[k + 1], _BLOCK)

    def _half(self, answers: Answers, k: int, starts: Array, half: int) -> Found:
        return self._visit(answers, k, starts[half::2].copy(), _BLOCK)

    def _visit(
        self, answers: Answers, k: int, starts: Array, span: int, marking: bool = False
    ) -> Found:
        room = 0 if marking else len(starts) * span * _FROM_ONE_CUBE
        room = room if span == 1 else min(room, MOST_RIVALS)  # a list must not lose a cube
        cubes = np.empty((room, self._lattice.depth + 2), np.int64)
        out = Found(cubes, *np.empty((3, room), np.int64))
        reference, reached = self.reference, self._reached
        count = visit(self._lattice, answers, reference, reached, k, starts, span, marking, out)
        return Found(*(column[:count] for column in out))


def _joined(parts: list[Found]) -> Found:
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def visit(
    lattice: Lattice,
    answers: Answers,
    reference: Reference,
    reached: Array,
    k: int,
    starts: Array,
    span: int,
    marking: bool,
    out: Found,
) -> int:
    """For the reached cubes among `span` from each of `starts`: mark the sides of their splits
    that fit, or else write their rivals until `out` is full. Returns the number of those."""
    work, tests = new_scratch(lattice, answers), np.empty(k + 1, np.int64)
    flow, found, last = Flow(0.0, True, -1, np.zeros(3)), variable(0), -2
    for start in starts:
        for place in range(start, min(start + span, lattice.offsets[k + 1])):
            if not reached[place >> 3] >> (place & 7) & 1:
                continue
            rank, outcomes = divmod(place - lattice.offsets[k], 1 << k)
            if rank == last + 1:
                next_set(tests, k)
            elif rank != last:
                unrank(lattice.choose, rank, k, tests)
            last = rank
            for j in range(k):
                work.cube[j] = 2 * tests[j] + (outcomes >> j & 1)
            label = select(answers, work.cube, k, work.inside)
            if marking:
                find_sides(lattice, work.cube, k, work.places)
                as_splits(lattice, work.cube, k, work.logs, work.costs, work.places)
                for literal in range(2 * lattice.tests):  # also under no answer: one may come
                    if work.costs[literal >> 1] < DEAD:
                        reached[work.places[literal] >> 3] |= 1 << (work.places[literal] & 7)
                continue
            if label == ANY:
                work.options[0, 0], work.options[0, 1], count = -1, ANY, 1
            elif k == lattice.top:
                count = folded_leaves(lattice, answers, k, label, 1.0, flow, work)
            else:
                count = own_leaves(lattice, answers, k, label, 1.0, flow, work)
            most = min(found + _FROM_ONE_CUBE, len(out.labels))
            for step in range(count):
                option = (step + place) % count
                work.cube[k], work.cube[k + 1] = work.options[option, 0], -1
                leaf = contradicted(reference, work.cube, work.options[option, 1])
                if leaf >= 0 and found < most:
                    for j in range(out.cubes.shape[1]):
                        out.cubes[found, j] = work.cube[j] if j <= k else -1
                    out.labels[found], out.against[found] = work.options[option, 1], leaf
                    out.places[found], found = place, found + 1
                if found == most:
                    break
            if found == len(out.labels):
                return found
    return found
