"""The fitting of a tree to runs that may contradict each other, and its pruning."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from samcal.search.learn.guessing.table import Floats, Mask, RunTable, entropy
from samcal.space.features.space import Test
from samcal.space.trees.nodes import Node, Split

_MOST_LEAVES = 128
_MOST_DEPTH = 24  # bounds the time, as each level may read the whole table


@dataclass
class Grown:
    """A node that remembers how many runs of each label reached it, so that it can be pruned."""

    counts: Floats
    split: tuple[Test, Grown, Grown] | None = None

    def pruned(self, leaf_price: float) -> Node:
        """Return the subtree with the fewest errors, if each leaf counts as `leaf_price` errors."""
        return self._pruned(leaf_price)[0]

    def _pruned(self, leaf_price: float) -> tuple[Node, float]:
        label = int(self.counts.argmax())
        cost_as_leaf = float(self.counts.sum() - self.counts[label]) + leaf_price
        if self.split is None:
            return label, cost_as_leaf
        test, then, otherwise = self.split
        then_node, then_cost = then._pruned(leaf_price)
        otherwise_node, otherwise_cost = otherwise._pruned(leaf_price)
        if cost_as_leaf <= then_cost + otherwise_cost:
            return label, cost_as_leaf
        return Split(test, then_node, otherwise_node), then_cost + otherwise_cost


def grow_tree(table: RunTable) -> Grown:
    """Split the leaf whose labels are most mixed, until all are pure or there are too many."""
    root = Grown(table.counts())
    leaves = [(0.0, 0, 0, root, np.ones(len(table), bool))]
    leaf_count = 1
    while leaves and leaf_count < _MOST_LEAVES:
        _, _, depth, leaf, runs = heapq.heappop(leaves)
        test = _best_test(table, runs, leaf.counts)
        if test is None:
            continue
        holds = test.holds_in(table.rows)
        sides = []
        for index, side_runs in enumerate((runs & holds, runs & ~holds)):
            side = Grown(table.counts(side_runs))
            sides.append(side)
            if depth + 1 < _MOST_DEPTH:
                tie_break = 2 * leaf_count + index
                mixedness = float(entropy(side.counts))
                heapq.heappush(leaves, (-mixedness, tie_break, depth + 1, side, side_runs))
        leaf.split = test, sides[0], sides[1]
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
