"""Labelled runs as arrays, in which the answers to all tests can be counted at once."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.space.features import Cube, Space, Test
from samcal.space.theories import Node, RuleList, Split, Theory

Integers: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]  # for each run, whether it is meant

# These bound the time and the memory of a guess, however many runs and features there are.
_MOST_CELLS = 3_000_000  # runs times tests
_MOST_RUNS = 30_000
_FEWEST_TESTS_KEPT = 400
_MOST_TESTS = 2_000
_MOST_LABELS = 64  # a rarer label would get no rule in a list that a person can read
# An ordered feature is searched at a few thresholds, and the one chosen is then moved exactly.
_FEWEST_THRESHOLDS = 7
_MOST_THRESHOLDS = 48


@dataclass(frozen=True)
class RunTable:
    """Runs, with the tests that may be made on them.

    A run's *weight* is the number of runs that it stands for. It is 1 unless there were too many.
    """

    space: Space
    indices: Integers  # where each run stands among those that the table was built from
    rows: Integers  # runs by features
    labels: Integers
    weights: Integers
    label_count: int
    tests: list[Test]
    answers: NDArray[np.float32]  # runs by tests: 1 or 0, as floats, which multiply fastest

    def __len__(self) -> int:
        return len(self.labels)

    def part(self, runs: Mask) -> RunTable:
        """Return a table of some of the runs, with the same tests."""
        return replace(
            self,
            indices=self.indices[runs],
            rows=self.rows[runs],
            labels=self.labels[runs],
            weights=self.weights[runs],
            answers=self.answers[runs],
        )

    def counts(self, runs: Mask | None = None) -> Floats:
        """Count the runs of each label, among these runs or else among all."""
        weights = self.weights if runs is None else self.weights * runs
        return np.bincount(self.labels, weights, self.label_count).astype(float)

    def commonest_label(self) -> int:
        return int(self.counts().argmax())

    def missed_by(self, theory: Theory) -> Mask:
        """Return the runs that contradict a theory."""
        return np.not_equal(predictions(theory, self.rows), self.labels)

    def thresholds(self, feature: int, runs: Mask) -> tuple[Integers, Floats]:
        """Return each threshold that divides some runs, and their counts by label up to it.

        A threshold lies midway between two runs, since nothing is known of the values between.
        """
        positions, index = np.unique(self.rows[runs, feature], return_inverse=True)
        cells = index * self.label_count + self.labels[runs]
        counts = np.bincount(cells, self.weights[runs], len(positions) * self.label_count)
        up_to = counts.reshape(len(positions), self.label_count).cumsum(axis=0, dtype=float)
        return _midway(positions), up_to[:-1]


def table_of(space: Space, rows: Integers, labels: Integers, seed: int) -> RunTable:
    """Build the table of these runs. If they are too many, it has a sample of them."""
    label_count = int(labels.max()) + 1
    indices, weights = _sample(labels, _MOST_RUNS, seed)
    rows, labels = rows[indices], labels[indices]
    most_tests = min(max(_MOST_CELLS // len(rows), _FEWEST_TESTS_KEPT), _MOST_TESTS)
    tests = _tests_that_divide(space, rows, most_tests)
    if len(tests) > most_tests:
        tests = _most_telling(tests, rows, labels, most_tests)

    kept, more_weights = _sample(labels, _MOST_CELLS // max(1, len(tests)), seed)
    rows, labels, weights = rows[kept], labels[kept], weights[kept] * more_weights
    columns = np.asfortranarray(rows)
    by_test = np.array([test.holds_in(columns) for test in tests], bool).reshape(-1, len(rows))
    by_run = np.ascontiguousarray(by_test.T, np.float32)
    return RunTable(space, indices[kept], rows, labels, weights, label_count, tests, by_run)


def meeting(cube: Cube, rows: Integers) -> Mask:
    """Return the rows that meet all the conditions of a cube."""
    inside = np.ones(len(rows), bool)
    for test, holds in cube:
        inside &= test.holds_in(rows) == holds
    return inside


def predictions(theory: Theory, rows: Integers) -> Integers:
    """Return the label that a theory gives to each row."""
    labels = np.empty(len(rows), np.int64)
    if isinstance(theory, RuleList):
        for cube, label in reversed([*theory.cases, ((), theory.otherwise)]):
            labels[meeting(cube, rows)] = label
        return labels

    pending: list[tuple[Node, Integers]] = [(theory, np.arange(len(rows)))]
    while pending:
        node, reaching = pending.pop()
        if not isinstance(node, Split):
            labels[reaching] = node
        elif len(reaching):
            answers = node.test.holds_in(rows)[reaching]
            pending += [(node.then, reaching[answers]), (node.otherwise, reaching[~answers])]
    return labels


def entropy(counts: Floats) -> Floats:
    """Return the nats that it takes to write labels down, given their counts on the last axis."""
    totals = counts.sum(axis=-1)
    by_label = counts * np.log(np.maximum(counts, 1))
    return np.asarray(totals * np.log(np.maximum(totals, 1)) - by_label.sum(axis=-1))


def _midway(positions: Integers) -> Integers:
    """Return the threshold between each two neighbours that shares out the gap evenly."""
    return (positions[:-1] + positions[1:] - 1) // 2


def _sample(labels: Integers, most_runs: int, seed: int) -> tuple[Integers, Integers]:
    """Return the indices of at most `most_runs` runs, and their weights.

    Only the common labels are thinned out, since failures are often few and each one counts.
    """
    counts = np.bincount(labels)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LABELS]
    rng = np.random.default_rng(abs(seed))
    weights = np.zeros(len(labels), np.int64)
    room = most_runs
    for labels_left, label in reversed(list(enumerate(commonest, start=1))):
        stride = max(1, math.ceil(counts[label] / max(1, room // labels_left)))
        kept = rng.permutation(np.flatnonzero(labels == label))[::stride]
        weights[kept] = stride
        room -= len(kept)
    indices = np.flatnonzero(weights)
    return indices, weights[indices]


def _tests_that_divide(space: Space, rows: Integers, most_tests: int) -> list[Test]:
    """Return tests that hold for some of the rows and not for all, in order of feature."""
    ordered_count = sum(feature.ordered for feature in space.features)
    thresholds = most_tests // max(1, ordered_count)
    thresholds = min(max(thresholds, _FEWEST_THRESHOLDS), _MOST_THRESHOLDS)
    tests = []
    for index, feature in enumerate(space.features):
        positions = np.unique(rows[:, index])
        if feature.ordered:
            cuts = _midway(positions)
            if len(cuts) > thresholds:
                cuts = cuts[np.linspace(0, len(cuts), thresholds + 2)[1:-1].astype(int)]
            tests += [Test(index, cut, ordered=True) for cut in cuts.tolist()]
        elif len(positions) > 1:  # Of two values, only the second has a test.
            tested = (each for each in positions.tolist() if each in feature.test_positions)
            tests += [Test(index, position) for position in tested]
    return tests


def _most_telling(tests: list[Test], rows: Integers, labels: Integers, count: int) -> list[Test]:
    """Return the tests that say most about the label when each is taken alone."""
    totals = np.bincount(labels)
    columns = np.asfortranarray(rows)
    holding = np.array(
        [np.bincount(labels[test.holds_in(columns)], minlength=len(totals)) for test in tests],
        float,
    )
    left_unsaid = entropy(holding) + entropy(totals - holding)
    return [tests[index] for index in sorted(np.argsort(left_unsaid, kind="stable")[:count])]


# The fitting of a tree to runs that may contradict each other, and its pruning.

_MOST_LEAVES = 128
_MOST_DEPTH = 24  # bounds the time, as each level may read the whole table


@dataclass
class _Grown:
    """A node that remembers how many runs of each label reached it, so that it can be pruned."""

    counts: Floats
    split: tuple[Test, _Grown, _Grown] | None = None

    def pruned(self, leaf_price: float) -> tuple[Node, float]:
        """Return the subtree with fewest errors, and those, if a leaf counts as `leaf_price`."""
        cost_as_leaf = float(self.counts.sum() - self.counts.max()) + leaf_price
        if self.split:
            test, *sides = self.split
            (then, then_cost), (otherwise, other_cost) = (each.pruned(leaf_price) for each in sides)
            if then_cost + other_cost < cost_as_leaf:
                return Split(test, then, otherwise), then_cost + other_cost
        return int(self.counts.argmax()), cost_as_leaf


def fit_trees(table: RunTable, leaf_prices: Sequence[float]) -> list[Node]:
    """Return one tree, as pruned at each price of a leaf in errors."""
    tree = _grow_tree(table)
    return [tree.pruned(price)[0] for price in leaf_prices]


def _grow_tree(table: RunTable) -> _Grown:
    """Split the leaf whose labels are most mixed, until all are pure or there are too many."""
    root = _Grown(table.counts())
    leaves = [((0.0, 0), 0, root, np.ones(len(table), bool))]
    leaf_count = 1
    while leaves and leaf_count < _MOST_LEAVES:
        _, depth, leaf, runs = heapq.heappop(leaves)
        test = _best_test(table, runs, leaf.counts)
        if test is None:
            continue
        holds = test.holds_in(table.rows)
        sides = runs & holds, runs & ~holds
        then, otherwise = (_Grown(table.counts(side)) for side in sides)
        leaf.split = test, then, otherwise
        for index, child in enumerate((then, otherwise) if depth + 1 < _MOST_DEPTH else ()):
            rank = -float(entropy(child.counts)), 2 * leaf_count + index
            heapq.heappush(leaves, (rank, depth + 1, child, sides[index]))
        leaf_count += 1
    return root


def _best_test(table: RunTable, runs: Mask, counts: Floats) -> Test | None:
    """Return the test that best parts the labels of some runs, or None if none divides them."""
    labels = np.flatnonzero(counts)
    if len(labels) < 2 or not table.tests:
        return None
    weights_by_label = (table.labels[runs] == labels[:, None]) * table.weights[runs]
    holding = (weights_by_label.astype(np.float32) @ table.answers[runs]).T.astype(float)
    failing = counts[labels] - holding
    divides = holding.any(axis=1) & failing.any(axis=1)
    if not divides.any():
        return None
    test = table.tests[int(np.where(divides, entropy(holding) + entropy(failing), np.inf).argmin())]
    if test.ordered:
        thresholds, up_to = table.thresholds(test.feature, runs)
        best = (entropy(up_to) + entropy(counts - up_to)).argmin()
        return test._replace(position=int(thresholds[best]))
    return test
