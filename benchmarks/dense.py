"""The reference: a plain dense engine for two labels and Boolean tests.

It uses one thread and float64, and makes both passes over all cubes for every query. It has the
same prior as the exact engine, and shares no code with it.

A *cube* fixes some tests to 0 or 1. The cubes that fix equally many form a *level*. There a cube
has a *rank*, the place of its set of tests in colexicographic order, and *signs*, whose bit j is
the value of its j-th test. Each cube has three numbers:

- its *state* has a bit for each label that was seen in it;
- its *weight*, from the upward pass, is the prior chance that a subtree there fits the answers;
- its *flow*, from the downward pass, is the share of the fitting trees that have it as a node.

A *path* is the cube of a leaf, written as a value or `FREE` for every test.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numba import njit

# The prior chance that a node above the depth bound is a leaf, as in the exact engine.
LEAF_CHANCE = 0.1
# A climb ends once no neighbour is better by this factor, which trades time against queries.
LEAST_GAIN = 1.01
EMPTY = 0b00
MIXED = 0b11
FREE = -1


class DenseLevel(NamedTuple):
    """The cubes of one size. `sets` has the tests of each rank; the others go by rank and signs."""

    sets: np.ndarray
    states: np.ndarray
    leaf_chance: float
    weights: np.ndarray
    flows: np.ndarray


@njit(cache=True)
def _child(choose, tests, added):
    """Return the rank of `tests` with one added, and its place among them; -1 if it is there."""
    rank = 0
    place = 0
    for j, test in enumerate(tests):
        if test == added:
            return -1, -1
        place += test < added
        rank += choose[test, j + 1 + (test > added)]
    return rank + choose[added, place + 1], place


@njit(cache=True)
def _sweep(choose, sets, split_chance, weights, weights_below, flows, flows_below, upward):
    """Visit every split of a level's cubes, to add up their weights or to hand their flows down."""
    for rank in range(len(sets)):
        for test in range(len(choose) - 1):
            child, place = _child(choose, sets[rank], test)
            if child < 0:
                continue
            for signs in range(1 << sets.shape[1]):
                low_signs = signs & ((1 << place) - 1)
                when_off = low_signs | (signs - low_signs) << 1
                when_on = when_off | 1 << place
                weight = (
                    split_chance * weights_below[child, when_off] * weights_below[child, when_on]
                )
                if upward:
                    weights[rank, signs] += weight
                elif weight > 0:
                    share = flows[rank, signs] * weight / weights[rank, signs]
                    flows_below[child, when_off] += share
                    flows_below[child, when_on] += share


@njit(cache=True)
def _weigh_as_leaves(states, leaf_chance, weights):
    """Set each cube's weight to the chance that it is a leaf whose label fits."""
    for rank in range(len(states)):
        for signs in range(states.shape[1]):
            state = states[rank, signs]
            if state == EMPTY:
                weights[rank, signs] = leaf_chance
            elif state == MIXED:
                weights[rank, signs] = 0.0
            else:
                weights[rank, signs] = leaf_chance / 2


@njit(cache=True)
def _signs(tests, point):
    """Return the signs of the cube over these tests that holds the point."""
    signs = 0
    for j, test in enumerate(tests):
        signs |= point[test] << j
    return signs


@njit(cache=True)
def _record(sets, states, point, label):
    """Mark the label as seen in each cube of a level that holds the point."""
    for rank in range(len(sets)):
        states[rank, _signs(sets[rank], point)] |= 1 << label


@njit(cache=True)
def _share(state, leaf_chance, weight, flow, label):
    """Return the share of the fitting trees that have a leaf with this label on a cube."""
    other_label_seen = state & (0b10 >> label)
    if flow > 0 and not other_label_seen:
        return flow * leaf_chance / 2 / weight
    return 0.0


@njit(cache=True)
def _add_votes(sets, states, leaf_chance, weights, flows, point, votes):
    """Add each label's share at the point (the last row), and what flipping each test changes."""
    for rank in range(len(sets)):
        signs = _signs(sets[rank], point)
        for label in range(2):
            share = _share(
                states[rank, signs], leaf_chance, weights[rank, signs], flows[rank, signs], label
            )
            votes[-1, label] += share
            for j, test in enumerate(sets[rank]):
                flipped = signs ^ (1 << j)
                flipped_share = _share(
                    states[rank, flipped],
                    leaf_chance,
                    weights[rank, flipped],
                    flows[rank, flipped],
                    label,
                )
                votes[test, label] += flipped_share - share


@njit(cache=True)
def _weightiest_rival(sets, states, leaf_chance, weights, flows, paths, labels, best_share):
    """Find the likeliest leaf of a level that meets one of `paths` and has another label.

    Return its share, and its rank, its signs and the index of that path. Those three are -1 if no
    such leaf beats `best_share`.
    """
    rival = (-1, -1, -1)
    for rank in range(len(sets)):
        for signs in range(states.shape[1]):
            for label in range(2):
                share = _share(
                    states[rank, signs],
                    leaf_chance,
                    weights[rank, signs],
                    flows[rank, signs],
                    label,
                )
                if share <= best_share:
                    continue
                for leaf in range(len(paths)):
                    meets = labels[leaf] != label
                    for j, test in enumerate(sets[rank]):
                        meets = meets and paths[leaf, test] != 1 - (signs >> j & 1)
                    if meets:
                        best_share = share
                        rival = (rank, signs, leaf)
                        break
    return best_share, rival


def _empty_level(tests: int, size: int, leaf_chance: float) -> DenseLevel:
    in_order = sorted(itertools.combinations(range(tests), size), key=lambda chosen: chosen[::-1])
    sets = np.array(in_order, np.int64).reshape(len(in_order), size)
    shape = (len(sets), 1 << size)
    return DenseLevel(
        sets, np.zeros(shape, np.uint8), leaf_chance, np.zeros(shape), np.zeros(shape)
    )


def _rank_and_signs(cube: dict[int, int]) -> tuple[int, int]:
    """Return where a cube, given as a dict from test to value, lies in its level."""
    tests = sorted(cube)
    rank = sum(math.comb(test, j + 1) for j, test in enumerate(tests))
    signs = sum(cube[test] << j for j, test in enumerate(tests))
    return rank, signs


class Dense:
    """Asks for points until only one function of at most this depth fits the answers."""

    def __init__(self, tests: int, depth: int):
        self._tests = tests
        self._rng = np.random.default_rng(0)
        self._choose = np.array(
            [[math.comb(n, k) for k in range(depth + 2)] for n in range(tests + 1)]
        )
        self._levels = [_empty_level(tests, size, LEAF_CHANCE) for size in range(depth)]
        self._levels.append(_empty_level(tests, depth, 1.0))

    def tell(self, point, label) -> None:
        """Record an answer."""
        for level in self._levels:
            _record(level.sets, level.states, point, label)

    def ask(self):
        """Return the next point, or None once the tree of `leaves` is proved."""
        self._make_passes()
        paths, labels = (np.array(column) for column in zip(*self.leaves(), strict=True))
        best_share = 0.0
        point = None
        for size, level in enumerate(self._levels):
            best_share, (rank, signs, leaf) = _weightiest_rival(*level, paths, labels, best_share)
            if rank >= 0:
                random_values = self._rng.integers(0, 2, self._tests)
                point = np.where(paths[leaf] == FREE, random_values, paths[leaf])
                point[level.sets[rank]] = signs >> np.arange(size) & 1
        return None if point is None else self._climb(point)

    def leaves(self, cube=None):
        """Return the path and the label of each leaf of one fitting tree, within a cube."""
        cube = cube or {}
        state = self._levels[len(cube)].states[_rank_and_signs(cube)]
        if state != MIXED:
            return [([cube.get(test, FREE) for test in range(self._tests)], state >> 1)]
        weights_below = self._levels[len(cube) + 1].weights

        def split_weight(test):
            return math.prod(
                weights_below[_rank_and_signs({**cube, test: value})] for value in (0, 1)
            )

        test = max((test for test in range(self._tests) if test not in cube), key=split_weight)
        return self.leaves({**cube, test: 0}) + self.leaves({**cube, test: 1})

    def _make_passes(self) -> None:
        """Work out every weight, from the deepest level up, and then every flow, downwards."""
        for level in self._levels:
            _weigh_as_leaves(level.states, level.leaf_chance, level.weights)
            level.flows[:] = 0
        self._levels[0].flows[:] = 1
        sizes = range(len(self._levels) - 1)
        for size in reversed(sizes):
            self._sweep_level(size, upward=True)
        for size in sizes:
            self._sweep_level(size, upward=False)

    def _sweep_level(self, size: int, upward: bool) -> None:
        level, below = self._levels[size : size + 2]
        split_chance = (1 - LEAF_CHANCE) / (self._tests - size)
        _sweep(
            self._choose,
            level.sets,
            split_chance,
            level.weights,
            below.weights,
            level.flows,
            below.flows,
            upward,
        )

    def _climb(self, point):
        """Flip one test at a time, towards a point on which the fitting trees split evenly."""
        best_point = point
        best_score = 0.0
        while True:
            votes = np.zeros((self._tests + 1, 2))
            for level in self._levels:
                _add_votes(*level, point, votes)
            score = votes[-1].min()  # the share of the less likely label
            if score <= best_score:
                return best_point
            best_point = point
            best_score = score
            neighbour_scores = (votes[:-1] + votes[-1]).min(axis=1)
            if neighbour_scores.max() <= LEAST_GAIN * score:
                return best_point
            point = point.copy()
            point[neighbour_scores.argmax()] ^= 1
