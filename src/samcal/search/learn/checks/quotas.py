"""How many checks a tree must pass when no depth is given, and what they show."""

from __future__ import annotations

import math

from samcal.search.settings import Settings
from samcal.space.features.space import Space
from samcal.space.rule_lists.theories import RuleList, Theory, size_of, tests_of
from samcal.space.trees.nodes import height

_FOR_A_CONSTANT, _FOR_A_CONSTANT_AMONG_MANY = 560, 300
_LEAST, _PER_TEST, _POWER = 32, 10, 0.6
_PER_CONDITION, _DEEP = 8, 8
_RARE, _RAREST = 4, 2.2
_PER_PAIR, _MOST_PAIRS = 1.5, 40
_SHARED = 1.7  # checks that serve many outputs are less well aimed at each
_FINE_GRAINED = 80
_STRETCHES = 11  # that a range counts as having, when checks are measured against the points


def aimed_checks(theory: Theory, space: Space, settings: Settings, shared: bool) -> int:
    """The aimed checks that a theory must pass in a row. They are how tests are found, so some
    are made however few `checks` the user asks for."""
    size, checks = size_of(theory) + 1, settings.checks
    if checks is not None:
        return max(checks - checks // 3, 8 + 2 * size)
    values = {i: f.size for i, f in enumerate(space.features) if not f.ordered and f.size > 2}
    first, second, *_ = (*sorted(values.values(), reverse=True), 2, 2)
    if size == 1:  # nobody learns a constant on purpose, so the other label must be rare
        return (_FOR_A_CONSTANT_AMONG_MANY if shared else _FOR_A_CONSTANT) + 2 * (first - 2)
    # An exception on a feature with many values is smaller, and so harder to hit.
    read = {test.feature for test in tests_of(theory)} & values.keys()
    rarity = min(_RAREST, 1 + sum(math.log2(values[feature] / 2) for feature in read) / _RARE)
    each_pair = max(2 * (first - 2), round(_PER_PAIR * min(first * second - 4, _MOST_PAIRS)))
    plain = _LEAST + _PER_TEST * math.pow(size, _POWER) + _PER_CONDITION * _longest(theory)
    wanted = round(plain * rarity * (_SHARED * rarity**0.3 if shared else 1)) + each_pair
    return min(wanted, _distinct_points(space) + 2 * size - 4)


def _longest(theory: Theory) -> int:
    """The most conditions in one rule. Where logic runs deep, more of it tends to be hidden."""
    if not isinstance(theory, RuleList):
        return min(height(theory), _DEEP) * 3 // 4  # its depth is partly in its size already
    return min(_DEEP, max(len({test.feature for test, _ in cube}) for cube, _ in theory.cases))


def uniform_checks(checks: int | None, space: Space, proved: bool) -> int:
    """The uniform checks that end a run. Without a proof they carry the whole claim."""
    if checks is not None:
        return checks // 3
    return 10 if proved or _distinct_points(space) <= _STRETCHES**2 else 30


def _distinct_points(space: Space) -> int:
    """Neighbours in a range nearly always behave alike, so checking each of them tells little."""
    sizes = (min(f.size, _STRETCHES) if f.ordered else f.size for f in space.features[:64])
    return math.prod(sizes) if len(space) <= 64 else space.point_count


def worth_finishing(run: int, points: int, size: int, shared: bool) -> bool:
    """Whether so few points are left that running them all, which needs no assumption, is cheap.

    Among many outputs, a theory of a large `size` has exceptions that shared checks miss.
    """
    share = (1.0 if size > _FINE_GRAINED else 0.5) if shared else 2 / 3
    return points - run <= int(share * run + 1e-9)


def error_bound(uniform: int, trees_tried: int, confidence: float) -> float | None:
    """The error rate that so many uniform checks rule out.

    The j-th tree to face them gets 1 / (j (j + 1)) of the risk; those shares add up to 1.
    """
    if not uniform:
        return None
    risk = (1 - confidence) / (trees_tried * (trees_tried + 1))
    return 1 - math.pow(risk, 1 / uniform)
