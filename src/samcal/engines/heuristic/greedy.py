"""A small tree that fits, over tests too many for the exact engine.

Each node tries its most promising tests, finishes each greedily, and keeps the one that ends in
the fewest leaves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.jit import Array, kernel, routine, variable
from samcal.space.features.space import Test
from samcal.space.trees.branches import MAX_DEPTH
from samcal.space.trees.nodes import Node, Split

_STUCK = 2**30
_WORK = 3_000_000  # bounds answers x tests x tests tried per node


class _Data(NamedTuple):
    truth: Array
    labels: Array
    xlogx: Array
    counts: Array  # scratch: by label, the answers in which each test holds
    totals: Array  # scratch, all zero between uses: the answers with each label
    present: Array  # scratch
    stack: Array  # scratch


def fit_greedily(truth: Array, labels: Array, tests: Sequence[Test]) -> Node | None:
    """None if the tests cannot tell two labels apart, or only in a tree past the depth limit."""
    count, kinds = len(labels), int(labels.max()) + 1
    sizes = np.arange(count + 1)
    data = _Data(
        truth=truth,
        labels=labels,
        xlogx=sizes * np.log(np.maximum(sizes, 1)),
        counts=np.empty((kinds, len(tests)), np.int32),
        totals=np.zeros(kinds, np.int64),
        present=np.empty(kinds, np.int64),
        stack=np.empty((count + 1, 2), np.int64),
    )
    nodes = np.empty(2 * count, np.int64)
    tries = max(2, min(12, _WORK // (count * max(len(tests), kinds, 16))))
    if not _fit(data, tries, nodes):
        return None
    ahead = iter(nodes.tolist())

    def build() -> Node:
        node: int = next(ahead)
        return ~node if node < 0 else Split(tests[node], build(), build())

    return build()


@routine
def _entropies(data: _Data, order: Array, low: int, high: int, scores: Array) -> bool:
    """Score each test on some answers, lower being better. False if they have one label."""
    kinds, tests = 0, len(scores)
    for at in range(low, high):
        label = data.labels[order[at]]
        if not data.totals[label]:
            data.present[kinds] = label
            kinds += 1
            for test in range(tests):
                data.counts[label, test] = 0
        data.totals[label] += 1
    for at in range(low, high if kinds > 1 else low):
        counts, truth = data.counts[data.labels[order[at]]], data.truth[order[at]]
        for test in range(tests):
            counts[test] += truth[test]
    for test in range(tests if kinds > 1 else 0):
        holding, score = 0, 0.0
        for kind in range(kinds):
            count = data.counts[data.present[kind], test]
            holding += count
            score -= data.xlogx[count] + data.xlogx[data.totals[data.present[kind]] - count]
        score += data.xlogx[holding] + data.xlogx[high - low - holding]
        scores[test] = score if 0 < holding < high - low else math.inf
    for kind in range(kinds):
        data.totals[data.present[kind]] = 0
    return kinds > 1


@routine
def _take_best(scores: Array) -> int:
    best, score = -1, math.inf
    for test in range(len(scores)):
        if scores[test] < score:
            best, score = test, scores[test]
    if best >= 0:
        scores[best] = math.inf
    return best


@routine
def _partition(data: _Data, order: Array, low: int, high: int, test: int) -> int:
    for at in range(low, high):
        if data.truth[order[at], test]:
            order[low], order[at] = order[at], order[low]
            low += 1
    return low


@routine
def _finish(
    data: _Data, order: Array, low: int, high: int, test: int, limit: int, scores: Array
) -> int:
    """The leaves of the greedy tree that starts with `test`, or `limit` if there are as many."""
    stack, leaves, top = data.stack, 1, 0
    while test >= 0 and leaves + 1 < limit:
        middle = _partition(data, order, low, high, test)
        stack[top, 0], stack[top, 1] = low, middle
        top, low, leaves = top + 1, middle, leaves + 1
        while not _entropies(data, order, low, high, scores):
            if not top:
                return leaves
            top -= 1
            low, high = stack[top, 0], stack[top, 1]
        test = _take_best(scores)
    return limit


@kernel
def _fit(data: _Data, tries: int, nodes: Array) -> bool:
    """Write the tree in preorder: a split as its test, a leaf as the complement of its label."""
    count, tests = data.truth.shape
    order, ahead = np.empty(count, np.int64), np.empty((count + 1, 3), np.int64)
    scores, scratch = np.empty(tests, np.float64), np.empty(tests, np.float64)
    for at in range(count):
        order[at] = at
    ahead[0, 0], ahead[0, 1], ahead[0, 2] = 0, count, 0
    top, written = 1, 0
    while top:
        top -= 1
        low, high, depth = ahead[top, 0], ahead[top, 1], ahead[top, 2]
        best, fewest = ~data.labels[order[low]], variable(_STUCK)
        if _entropies(data, order, low, high, scores):
            for _ in range(tries):
                test = _take_best(scores)
                leaves = _finish(data, order, low, high, test, fewest, scratch)
                if leaves < fewest:
                    best, fewest = test, leaves
            if fewest == _STUCK or depth == MAX_DEPTH:
                return False
            middle = _partition(data, order, low, high, best)
            ahead[top, 0], ahead[top, 1], ahead[top, 2] = middle, high, depth + 1
            ahead[top + 1, 0], ahead[top + 1, 1], ahead[top + 1, 2] = low, middle, depth + 1
            top += 2
        nodes[written] = best
        written += 1
    return True
