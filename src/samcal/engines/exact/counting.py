"""The exact number of full trees that fit some answers, in unbounded integers.

In a *full* tree, as the paper counts them, all leaves lie at the same depth, and a path may repeat
a test. A set of answers is written as an integer with a bit for each.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence

from samcal.engines.exact.limits import MAX_TESTS, stored_cubes
from samcal.engines.protocol import LabelledRow
from samcal.errors import UsageError
from samcal.space.features import Space

_MAX_DEPTH = 16  # a count has about 2^depth digits
_MAX_WORK = 50_000_000  # steps in plain Python; more would seem to hang


def count_fitting(space: Space, depth: int, answers: Sequence[LabelledRow], labels: int) -> int:
    """Count the full trees that fit the answers, which is the paper's |V|.

    The subtrees of a node are independent once its test is chosen, and their number depends
    only on which answers reach them.
    """
    _check_size(space.test_count, depth, len(answers))
    # Tests that hold at the same answers count alike, so each such set is worked out once.
    tests_by_true_side = Counter(
        sum(1 << index for index, (row, _) in enumerate(answers) if test.holds(row))
        for test in space.tests()
    )
    with_label: Counter[int] = Counter()
    for index, (_, label) in enumerate(answers):
        with_label[label] |= 1 << index

    def count_leaves(inside: int) -> int:
        if not inside:
            return labels
        _, last_label = answers[inside.bit_length() - 1]
        return 0 if inside & ~with_label[last_label] else 1

    @functools.cache
    def count_splits(inside: int, levels_left: int) -> int:
        total = 0
        for true_side, test_count in tests_by_true_side.items():
            on_true_side = count_trees(inside & true_side, levels_left - 1)
            if on_true_side:
                on_false_side = count_trees(inside & ~true_side, levels_left - 1)
                total += test_count * on_true_side * on_false_side
        return total

    def count_trees(inside: int, levels_left: int) -> int:
        # Leaves are not cached: they are the most by far, and quick to count.
        return count_splits(inside, levels_left) if levels_left else count_leaves(inside)

    return count_trees((1 << len(answers)) - 1, depth)


def _check_size(test_count: int, depth: int, answer_count: int) -> None:
    """Refuse a count that would take too long, and say which depth would not."""
    if test_count > MAX_TESTS:
        raise UsageError(
            f"cannot count trees over {test_count:,} tests; the limit is {MAX_TESTS:,}"
        )
    if _is_feasible(test_count, depth, answer_count):
        return
    smaller_depths = range(min(depth, _MAX_DEPTH + 1))
    deepest = max(each for each in smaller_depths if _is_feasible(test_count, each, answer_count))
    raise UsageError(
        f"counting trees of depth {depth} over {test_count:,} tests and {answer_count:,} answers "
        f"is past the limit of {_MAX_WORK:,} steps and depth {_MAX_DEPTH}; "
        f"depth {deepest} would fit"
    )


def _is_feasible(test_count: int, depth: int, answer_count: int) -> bool:
    """Check a bound on the work: the sets of answers that can occur, times the distinct tests."""
    answer_sets = min(stored_cubes(test_count + 1, depth), max(depth, 1) << answer_count)
    distinct_tests = min(test_count, 1 << answer_count)
    return depth <= _MAX_DEPTH and answer_sets * distinct_tests <= _MAX_WORK
