"""The exact number of full trees that fit some answers, in unbounded integers."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence

from samcal.engines.exact.limits import MAX_TESTS, stored_cubes
from samcal.engines.protocol import LabelledRow
from samcal.errors import UsageError
from samcal.space.features.space import Space

_MAX_DEPTH = 16  # a count has about 2^depth digits
_MAX_WORK = 50_000_000


def count_fitting(space: Space, depth: int, answers: Sequence[LabelledRow], labels: int) -> int:
    """The paper's |V|: every node has a test, repeats allowed, and every leaf a label.

    The subtrees of a node are independent once its test is chosen, and their number depends
    only on which answers reach them. Sets of answers are bitsets.
    """
    _check_size(space.test_count, depth, len(answers))
    sides = Counter(
        sum(1 << i for i, (row, _) in enumerate(answers) if test.holds(row))
        for test in space.tests()
    )
    labelled: Counter[int] = Counter()
    for i, (_, label) in enumerate(answers):
        labelled[label] |= 1 << i

    def leaf(inside: int) -> int:
        if not inside:
            return labels
        return int(not inside & ~labelled[answers[inside.bit_length() - 1][1]])

    @functools.cache
    def subtrees(inside: int, left: int) -> int:
        below = leaf if left == 1 else lambda part: subtrees(part, left - 1)
        total = 0
        for side, tests in sides.items():
            if then := below(inside & side):
                total += tests * then * below(inside & ~side)
        return total

    everyone = (1 << len(answers)) - 1
    return subtrees(everyone, depth) if depth else leaf(everyone)


def _check_size(tests: int, depth: int, answers: int) -> None:
    def fits(depth: int) -> bool:
        sets = min(stored_cubes(tests + 1, depth), max(depth, 1) << answers)
        return depth <= _MAX_DEPTH and sets * min(tests, 1 << answers) <= _MAX_WORK

    if tests > MAX_TESTS:
        raise UsageError(f"cannot count trees over {tests:,} tests; the limit is {MAX_TESTS:,}")
    if not fits(depth):
        most = max(smaller for smaller in range(min(depth, _MAX_DEPTH + 1)) if fits(smaller))
        raise UsageError(
            f"counting trees of depth {depth} over {tests:,} tests and {answers:,} answers is "
            f"past the limit of {_MAX_WORK:,} steps and depth {_MAX_DEPTH}; depth {most} would fit"
        )
