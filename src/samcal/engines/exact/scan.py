"""An exact search for rivals in a large table with no noise, with one bit for each cube.

A *rival* is a leaf of a fitting tree that contradicts the reference tree. A *cube* is the region
of one node, and is *reached* if some fitting tree has a node on it. Cubes are known here by their
*index*, which counts through all levels in the order of storage (see `cubes`).

A scan finds what a flat downward pass with no rounding does, but keeps no flows. So it can stop
early with a fair sample, and later look again at just the cubes that had rivals.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.contradiction import Reference, contradicted_leaf
from samcal.engines.exact.cubes import (
    ANY,
    DEAD,
    Answers,
    Lattice,
    find_sides,
    next_set,
    select_answers,
    unrank,
    value_splits,
)
from samcal.engines.exact.flows import (
    BOTH_SIDES,
    NO_LITERAL,
    Flow,
    list_folded_leaves,
    list_leaves,
    new_scratch,
)
from samcal.engines.exact.limits import MOST_RIVALS
from samcal.engines.exact.literals import Leaves
from samcal.engines.jit import Array, kernel, on_threads, variable

_BLOCK = 32  # neighbouring cubes that are read together; more is quicker, but a less even sample
# Batches of blocks start small and double, so that a scan stops soon where rivals are plenty.
_FIRST_BATCH = 64
_LARGEST_BATCH = 1 << 15
_SAMPLE_SIZE = MOST_RIVALS // 2
_RIVALS_PER_CUBE = 4  # at most, so that a sample is spread over many cubes
_GOLDEN_SECTION = 0.618  # steps of this share of a circle spread evenly, however few are taken


class RivalList(NamedTuple):
    """The rivals that a scan found. Each array has an entry for each rival."""

    cubes: Array
    labels: Array
    contradicted: Array  # a leaf of the reference tree that it contradicts
    sources: Array  # the index of the stored cube that it comes from

    @property
    def size(self) -> int:
        """Return the number of rivals."""
        return len(self.labels)

    def leaves(self) -> Leaves:
        """Return the rivals as leaves of equal weight."""
        return Leaves(self.cubes, self.labels, np.ones(self.size))


class Scan:
    """The cubes that are reached according to a lattice's cells, and the rivals on them.

    The cells are read once, at the start. Each search then takes its own `answers`, which say what
    the leaves can be. With answers newer than the cells, some rivals may be false, but none is
    missed.
    """

    def __init__(self, lattice: Lattice, answers: Answers, reference: Reference) -> None:
        self._lattice = lattice
        self.reference = reference
        self._reached = np.zeros(lattice.cube_count // 8 + 1, np.uint8)  # a bit for each index
        self._reached[0] = 1  # the root
        for level in range(lattice.last_level):
            starts = np.arange(lattice.offsets[level], lattice.offsets[level + 1], _BLOCK)
            self._visit(answers, level, starts, _BLOCK, marking=True)

    def sample(self, answers: Answers, seed: int) -> tuple[RivalList, bool]:
        """Return a sample of the rivals, and whether it has one from every cube that has any."""
        parts: list[RivalList] = []
        count = 0
        for level in range(self._lattice.last_level + 1):
            for starts in self._batches(level, seed):
                if count >= _SAMPLE_SIZE:
                    return _joined(parts), False
                halves = on_threads(partial(self._visit_half, answers, level, starts), 2)
                parts += halves
                count += sum(half.size for half in halves)
        return _joined(parts), count < _SAMPLE_SIZE

    def revisit(self, answers: Answers, earlier: RivalList) -> RivalList:
        """Return the rivals that the cubes of an earlier list have now."""
        sources = np.sort(earlier.sources)
        sources = sources[np.diff(sources, prepend=-1) > 0]  # `unique` is several times slower
        by_level = np.split(sources, np.searchsorted(sources, self._lattice.offsets[1:-1]))
        parts = [self._visit(answers, level, starts, 1) for level, starts in enumerate(by_level)]
        return _joined(parts)

    def _batches(self, level: int, seed: int) -> Iterator[Array]:
        """Yield the first indices of all blocks of a level, in batches and in a scattered order."""
        offsets = self._lattice.offsets
        level_size = int(offsets[level + 1] - offsets[level])
        block_count = (level_size + _BLOCK - 1) // _BLOCK
        # A stride that shares no factor with the count comes to every block just once.
        strides = itertools.count(int(block_count * _GOLDEN_SECTION) + 1)
        stride = next(stride for stride in strides if math.gcd(stride, block_count) == 1)
        done = 0
        while done < block_count:
            batch_size = min(done + _FIRST_BATCH, _LARGEST_BATCH, block_count - done)
            steps = np.arange(done, done + batch_size) + seed % block_count
            blocks = steps * stride % block_count
            yield offsets[level] + blocks * _BLOCK
            done += batch_size

    def _visit_half(self, answers: Answers, level: int, starts: Array, half: int) -> RivalList:
        """Return the rivals in every other block, from block `half` on."""
        return self._visit(answers, level, starts[half::2].copy(), _BLOCK)

    def _visit(
        self, answers: Answers, level: int, starts: Array, span: int, marking: bool = False
    ) -> RivalList:
        """Run `visit` with enough room for its results, and return them."""
        if marking:
            capacity = 0
        elif span == 1:  # a list that is revisited must not lose a cube
            capacity = len(starts) * _RIVALS_PER_CUBE
        else:
            capacity = min(len(starts) * span * _RIVALS_PER_CUBE, MOST_RIVALS)
        lattice = self._lattice
        rivals = RivalList(
            cubes=np.empty((capacity, lattice.depth + 2), np.int64),
            labels=np.empty(capacity, np.int64),
            contradicted=np.empty(capacity, np.int64),
            sources=np.empty(capacity, np.int64),
        )
        count = visit(
            lattice, answers, self.reference, self._reached, level, starts, span, marking, rivals
        )
        return RivalList(*(column[:count] for column in rivals))


def _joined(parts: list[RivalList]) -> RivalList:
    """Return several lists as one."""
    return RivalList(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def visit(
    lattice: Lattice,
    answers: Answers,
    reference: Reference,
    reached: Array,
    level: int,
    starts: Array,
    span: int,
    marking: bool,
    rivals: RivalList,
) -> int:
    """Visit the reached cubes of a level among the `span` indices from each of `starts` on.

    With `marking`, mark as reached both sides of each of their splits that fits. Otherwise write
    their rivals until `rivals` is full. Return the number of rivals written.
    """
    work = new_scratch(lattice, answers)
    tests = np.empty(level + 1, np.int64)
    flow = Flow(0.0, True, BOTH_SIDES, np.zeros(3))  # flat and unrounded, so every leaf is listed
    rival_count = variable(0)
    previous_rank = -2  # that of the set in `tests`; at first, one that no rank follows
    for start in starts:
        for index in range(start, min(start + span, lattice.offsets[level + 1])):
            if not (reached[index >> 3] >> (index & 7)) & 1:
                continue
            rank, outcomes = divmod(index - lattice.offsets[level], 1 << level)
            if rank == previous_rank + 1:
                next_set(tests, level)
            elif rank != previous_rank:
                unrank(lattice.choose, rank, level, tests)
            previous_rank = rank
            for j in range(level):
                work.cube[j] = 2 * tests[j] + ((outcomes >> j) & 1)
            label = select_answers(answers, work.cube, level, work.inside)

            if marking:  # also below a cube with no answer, since one may come
                find_sides(lattice, work.cube, level, work.sides)
                value_splits(lattice, work.cube, level, work.logs, work.costs, work.sides)
                for literal in range(2 * lattice.test_count):
                    if work.costs[literal >> 1] < DEAD:
                        side = work.sides[literal]
                        reached[side >> 3] |= 1 << (side & 7)
                continue

            if label == ANY:
                work.leaf_literals[0] = NO_LITERAL
                work.leaf_labels[0] = ANY
                leaf_count = 1
            elif level == lattice.last_level:
                leaf_count = list_folded_leaves(lattice, answers, level, label, 1.0, flow, work)
            else:
                leaf_count = list_leaves(lattice, answers, level, label, 1.0, flow, work)
            rival_limit = min(rival_count + _RIVALS_PER_CUBE, len(rivals.labels))
            for step in range(leaf_count):
                leaf = (step + index) % leaf_count  # start anywhere, so as to favour no test
                work.cube[level] = work.leaf_literals[leaf]
                work.cube[level + 1] = -1
                reference_leaf = contradicted_leaf(reference, work.cube, work.leaf_labels[leaf])
                if reference_leaf >= 0 and rival_count < rival_limit:
                    for j in range(rivals.cubes.shape[1]):
                        rivals.cubes[rival_count, j] = work.cube[j] if j <= level else -1
                    rivals.labels[rival_count] = work.leaf_labels[leaf]
                    rivals.contradicted[rival_count] = reference_leaf
                    rivals.sources[rival_count] = index
                    rival_count += 1
                if rival_count == rival_limit:
                    break
            if rival_count == len(rivals.labels):
                return rival_count
    return rival_count
