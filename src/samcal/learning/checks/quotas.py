"""How many checks a tree must pass when no depth is given, and what they show."""

from __future__ import annotations

import math

from samcal.model.features import Space
from samcal.model.nodes import Node, leaf_count, tests_in

_FOR_A_CONSTANT, _FOR_A_CONSTANT_AMONG_MANY = 600, 400
_SHARED = 2.2  # checks that serve many outputs are less well aimed at each


def aimed_checks(tree: Node, space: Space, checks: int | None, shared: bool) -> int:
    """The aimed checks that a tree must pass in a row. They are how tests are found, so some
    are made however few `checks` the user asks for."""
    leaves = leaf_count(tree)
    if checks is not None:
        return max(checks - uniform_checks(checks, False), 8 + 2 * leaves)
    values = {i: f.size for i, f in enumerate(space.features) if not f.ordered and f.size > 2}
    each_value = min(
        2 * sum(size - 2 for size in values.values()), 2 * max(values.values(), default=0)
    )
    if leaves == 1:  # nobody learns a constant on purpose, so the other label must be rare
        return (_FOR_A_CONSTANT_AMONG_MANY if shared else _FOR_A_CONSTANT) + each_value
    # An exception on a feature with many values is smaller, and so harder to hit.
    read = {test.feature for test in tests_in(tree)} & values.keys()
    rarity = min(3.0, 1 + sum(math.log2(values[feature] / 2) for feature in read) / 3)
    return (
        round((52 + 10 * math.pow(leaves, 0.6)) * rarity * (_SHARED if shared else 1)) + each_value
    )


def uniform_checks(checks: int | None, proved: bool) -> int:
    """The uniform checks that end a run. Without a proof they carry the whole claim."""
    if checks is not None:
        return checks // 3
    return 10 if proved else 30


def worth_finishing(run: int, points: int, checks: int | None) -> bool:
    """Whether so few points are left that running them all, which needs no assumption, is cheap."""
    return checks is None and 3 * (points - run) <= 2 * run


def error_bound(uniform: int, trees_tried: int, confidence: float) -> float | None:
    """The error rate that so many uniform checks rule out.

    The j-th tree to face them gets 1 / (j (j + 1)) of the risk; those shares add up to 1.
    """
    if not uniform:
        return None
    risk = (1 - confidence) / (trees_tried * (trees_tried + 1))
    return 1 - math.pow(risk, 1 / uniform)
