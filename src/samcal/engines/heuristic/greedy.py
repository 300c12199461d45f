"""A small tree that fits, over tests too many for the exact engine.

A *greedy* tree always splits on the test that leaves the least entropy. Here each node looks
further: it tries its most promising tests, finishes each greedily, and keeps the one that ends in
the fewest leaves.

The kernels keep the numbers of all answers in one array, `order`. The answers at a node are the
*span* from `low` to before `high`, and a split rearranges its span into two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.jit import Array, kernel, routine
from samcal.space.features import Test
from samcal.space.theories import MAX_DEPTH, Node, Split

_NO_TEST, _LEAF = -1, -2  # in place of a test: none tells the labels apart, or none is needed
# A node tries as many tests as keep answers x tests x tries within this, so a fit stays quick.
_WORK = 3_000_000
_LEAST_TRIES = 2  # with one, the tree would be the plain greedy one
_MOST_TRIES = 12
_LEAST_WORK_PER_ANSWER = 16  # with fewer tests than this, an answer costs no less


class _Data(NamedTuple):
    """The answers, and the scratch arrays that routines cannot make for themselves."""

    truth: Array  # by answer and test, the outcome
    labels: Array  # by answer
    order: Array
    x_log_x: Array  # by a count x, x * log(x)
    true_counts: Array  # by label and test, the answers of a span at which the test holds
    label_counts: Array  # by label, the answers of a span; all zero between uses
    labels_present: Array  # the labels that occur in a span
    waiting_spans: Array  # a stack for `_count_greedy_leaves`


def fit_greedily(truth: Array, labels: Array, tests: Sequence[Test]) -> Node | None:
    """Return a small tree that fits, given each answer's label and row of test outcomes.

    The result is None if the tests cannot tell two labels apart, or only past the depth limit.
    """
    answer_count = len(labels)
    label_count = int(labels.max()) + 1
    counts = np.arange(answer_count + 1)
    data = _Data(
        truth=truth,
        labels=labels,
        order=np.arange(answer_count),
        x_log_x=counts * np.log(np.maximum(counts, 1)),
        true_counts=np.empty((label_count, len(tests)), np.int32),
        label_counts=np.zeros(label_count, np.int64),
        labels_present=np.empty(label_count, np.int64),
        waiting_spans=np.empty((answer_count + 1, 2), np.int64),
    )
    work_per_try = answer_count * max(len(tests), label_count, _LEAST_WORK_PER_ANSWER)
    tries = max(_LEAST_TRIES, min(_MOST_TRIES, _WORK // work_per_try))

    def grow(low: int, high: int, depth: int) -> Node | None:
        test, middle = _split_span(data, low, high, tries)
        if test == _LEAF:
            return int(labels[data.order[low]])
        if test == _NO_TEST or depth == MAX_DEPTH:
            return None
        then = grow(low, middle, depth + 1)
        otherwise = None if then is None else grow(middle, high, depth + 1)
        return None if then is None or otherwise is None else Split(tests[test], then, otherwise)

    return grow(0, answer_count, 0)


@routine
def _score_tests(data: _Data, low: int, high: int, scores: Array) -> bool:
    """Write the entropy that each test leaves in a span, or return False if it has one label.

    A test that does not divide the span gets infinity.
    """
    order, test_count = data.order, len(scores)
    present_count = 0
    for position in range(low, high):
        label = data.labels[order[position]]
        if not data.label_counts[label]:
            data.labels_present[present_count] = label
            present_count += 1
            for test in range(test_count):
                data.true_counts[label, test] = 0
        data.label_counts[label] += 1
    is_mixed = present_count > 1
    if is_mixed:
        for position in range(low, high):
            true_counts = data.true_counts[data.labels[order[position]]]
            outcomes = data.truth[order[position]]
            for test in range(test_count):
                true_counts[test] += outcomes[test]
        for test in range(test_count):
            # A side of n answers, with c of each label, has the entropy n log n - sum c log c.
            true_size = 0
            entropy = 0.0
            for entry in range(present_count):
                label = data.labels_present[entry]
                true_count = data.true_counts[label, test]
                false_count = data.label_counts[label] - true_count
                true_size += true_count
                entropy -= data.x_log_x[true_count] + data.x_log_x[false_count]
            entropy += data.x_log_x[true_size] + data.x_log_x[high - low - true_size]
            scores[test] = entropy if 0 < true_size < high - low else math.inf
    for entry in range(present_count):
        data.label_counts[data.labels_present[entry]] = 0
    return is_mixed


@routine
def _take_best(scores: Array) -> int:
    """Return the test with the lowest score and strike it out, or _NO_TEST if none is left."""
    best_test = _NO_TEST
    best_score = math.inf
    for test in range(len(scores)):
        if scores[test] < best_score:
            best_test = test
            best_score = scores[test]
    if best_test >= 0:
        scores[best_test] = math.inf
    return best_test


@routine
def _partition(data: _Data, low: int, high: int, test: int) -> int:
    """Move the answers at which a test holds to the front of a span; return where they end."""
    order, middle = data.order, low
    for position in range(low, high):
        if data.truth[order[position], test]:
            order[middle], order[position] = order[position], order[middle]
            middle += 1
    return middle


@routine
def _count_greedy_leaves(
    data: _Data, low: int, high: int, test: int, limit: int, scores: Array
) -> int:
    """Count the leaves of the greedy tree that starts with `test`, but stop at `limit`."""
    waiting = data.waiting_spans
    waiting_count = 0
    leaf_count = 1
    while test >= 0 and leaf_count + 1 < limit:
        middle = _partition(data, low, high, test)
        leaf_count += 1
        # The true side waits, and the false side comes next.
        waiting[waiting_count, 0] = low
        waiting[waiting_count, 1] = middle
        waiting_count += 1
        low = middle
        while not _score_tests(data, low, high, scores):  # this span is a leaf
            if not waiting_count:
                return leaf_count
            waiting_count -= 1
            low, high = waiting[waiting_count, 0], waiting[waiting_count, 1]
        test = _take_best(scores)
    return limit


@kernel
def _split_span(data: _Data, low: int, high: int, tries: int) -> tuple[int, int]:
    """Split a span on the best of `tries` tests; return the test, and where its true side ends."""
    scores = np.empty(data.truth.shape[1], np.float64)
    trial_scores = np.empty(data.truth.shape[1], np.float64)
    if not _score_tests(data, low, high, scores):
        return _LEAF, low
    best_test = _NO_TEST
    fewest = high - low + 1  # more leaves than any tree has
    for _ in range(tries):
        test = _take_best(scores)
        leaves = _count_greedy_leaves(data, low, high, test, fewest, trial_scores)
        if leaves < fewest:
            best_test, fewest = test, leaves
    return best_test, _partition(data, low, high, best_test) if best_test >= 0 else low
