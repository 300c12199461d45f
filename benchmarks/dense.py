"""The reference: a plain dense engine for two labels.

One thread, float64, and both passes over all cubes for every query. It has the same prior as the
exact engine, and shares no code with it.
"""

import itertools
import math

import numpy as np
from numba import njit

LEAF_CHANCE = 0.1
EMPTY, MIXED = 0, 3  # a cube's state is a bit for each label seen in it


@njit(cache=True)
def _child(choose, tests, test):
    """The rank of a set of tests with one more, and the place of that one; -1 if it is there."""
    rank = place = 0
    for j, other in enumerate(tests):
        if other == test:
            return -1, -1
        place += other < test
        rank += choose[other, j + 1 + (other > test)]
    return rank + choose[test, place + 1], place


@njit(cache=True)
def _sweep(choose, sets, split, counts, below, flows, flows_below, upward):
    n, k = len(choose) - 1, sets.shape[1]
    for rank in range(len(sets)):
        for test in range(n):
            child, place = _child(choose, sets[rank], test)
            for signs in range(1 << k if child >= 0 else 0):
                low = signs & ((1 << place) - 1)
                no = low | (signs - low) << 1
                weight = split * below[child, no] * below[child, no | 1 << place]
                if upward:
                    counts[rank, signs] += weight
                elif weight > 0:
                    share = flows[rank, signs] * weight / counts[rank, signs]
                    flows_below[child, no] += share
                    flows_below[child, no | 1 << place] += share


@njit(cache=True)
def _as_leaves(states, stop, counts):
    for rank in range(len(states)):
        for signs in range(states.shape[1]):
            state = states[rank, signs]
            counts[rank, signs] = stop if state == EMPTY else 0.0 if state == MIXED else stop / 2


@njit(cache=True)
def _signs(tests, point):
    signs = 0
    for j, test in enumerate(tests):
        signs |= point[test] << j
    return signs


@njit(cache=True)
def _record(sets, states, point, label):
    for rank in range(len(sets)):
        states[rank, _signs(sets[rank], point)] |= 1 << label


@njit(cache=True)
def _share(state, stop, count, flow, label):
    """The share of trees that have a leaf with this label on a cube."""
    return flow * stop / 2 / count if flow > 0 and not state & 2 >> label else 0.0


@njit(cache=True)
def _votes(sets, states, stop, counts, flows, point, votes):
    """Add each label's share at the point (the last row) and at each neighbour of it."""
    for rank in range(len(sets)):
        here = _signs(sets[rank], point)
        for label in range(2):
            share = _share(states[rank, here], stop, counts[rank, here], flows[rank, here], label)
            votes[-1, label] += share
            for j, test in enumerate(sets[rank]):
                at = here ^ 1 << j
                votes[test, label] += (
                    _share(states[rank, at], stop, counts[rank, at], flows[rank, at], label) - share
                )


@njit(cache=True)
def _weightiest_rival(sets, states, stop, counts, flows, paths, labels, best):
    """A leaf that meets one of `paths` (-1 for a free test) with another label."""
    found = (-1, -1, -1)
    for rank in range(len(sets)):
        for signs in range(states.shape[1]):
            for label in range(2):
                share = _share(
                    states[rank, signs], stop, counts[rank, signs], flows[rank, signs], label
                )
                for leaf in range(len(paths) if share > best else 0):
                    meets = labels[leaf] != label
                    for j, test in enumerate(sets[rank]):
                        meets = meets and paths[leaf, test] != 1 - (signs >> j & 1)
                    if meets:
                        best, found = share, (rank, signs, leaf)
                        break
    return best, found


class Dense:
    def __init__(self, n, depth):
        self.n, self.depth, self.rng = n, depth, np.random.default_rng(0)
        self.choose = np.array([[math.comb(a, b) for b in range(depth + 2)] for a in range(n + 1)])
        self.sets = []
        for k in range(depth + 1):
            colex = sorted(itertools.combinations(range(n), k), key=lambda tests: tests[::-1])
            self.sets.append(np.array(colex, np.int64).reshape(len(colex), k))
        shapes = [(len(sets), 1 << k) for k, sets in enumerate(self.sets)]
        self.states = [np.zeros(shape, np.uint8) for shape in shapes]
        self.counts, self.flows = ([np.zeros(shape) for shape in shapes] for _ in range(2))
        self.stops = [LEAF_CHANCE] * depth + [1.0]

    def tell(self, point, label):
        for sets, states in zip(self.sets, self.states, strict=True):
            _record(sets, states, point, label)

    def ask(self):
        """The next point, or None once `tree` is proved."""
        self._passes()
        paths, labels = (np.array(column) for column in zip(*self.leaves(), strict=True))
        best, point = 0.0, None
        for k in range(self.depth + 1):
            best, (rank, signs, leaf) = _weightiest_rival(*self._level(k), paths, labels, best)
            if rank >= 0:
                point = np.where(paths[leaf] < 0, self.rng.integers(0, 2, self.n), paths[leaf])
                point[self.sets[k][rank]] = signs >> np.arange(k) & 1
        return None if point is None else self._climb(point)

    def leaves(self, fixed=None):
        """Those of one fitting tree: each a value or -1 for every test, and a label."""
        fixed = fixed or {}
        state = self.states[len(fixed)][self._cell(fixed)]
        if state != MIXED:
            return [([fixed.get(test, -1) for test in range(self.n)], state >> 1)]

        def weight(test):
            return math.prod(
                self.counts[len(fixed) + 1][self._cell({**fixed, test: v})] for v in (0, 1)
            )

        test = max((test for test in range(self.n) if test not in fixed), key=weight)
        return self.leaves({**fixed, test: 0}) + self.leaves({**fixed, test: 1})

    def _cell(self, fixed):
        tests = list(enumerate(sorted(fixed)))
        return sum(math.comb(t, j + 1) for j, t in tests), sum(fixed[t] << j for j, t in tests)

    def _level(self, k):
        return self.sets[k], self.states[k], self.stops[k], self.counts[k], self.flows[k]

    def _passes(self):
        for states, stop, counts, flows in zip(
            self.states, self.stops, self.counts, self.flows, strict=True
        ):
            _as_leaves(states, stop, counts)
            flows[:] = 0
        self.flows[0][:] = 1
        for upward, levels in ((True, range(self.depth)[::-1]), (False, range(self.depth))):
            for k in levels:
                split = (1 - LEAF_CHANCE) / (self.n - k)
                _sweep(
                    self.choose,
                    self.sets[k],
                    split,
                    *self.counts[k : k + 2],
                    *self.flows[k : k + 2],
                    upward,
                )

    def _climb(self, point):
        best, record = point, 0.0
        while True:
            votes = np.zeros((self.n + 1, 2))
            for k in range(self.depth + 1):
                _votes(*self._level(k), point, votes)
            score, nearby = votes[-1].min(), (votes[:-1] + votes[-1]).min(axis=1)
            if score <= record:
                return best
            best, record, point = point, score, point.copy()
            point[nearby.argmax()] ^= 1
            if nearby.max() <= 1.01 * score:
                return best
