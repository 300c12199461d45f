"""This module finds the points at which two results, or two bare trees, can be compared.

A result knows its features and constraints. A *bare* tree knows only the tests that it makes, so
it is taken to have the other side's features, or else values that those tests imply.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from samcal.errors import UsageError
from samcal.search.results import Result, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, WithGap
from samcal.space.trees.branches import Branch, branches
from samcal.space.trees.tree import Tree, root_of
from samcal.space.values import IS_MISSING, Value
from samcal.space.wording import say_name

_ANY_OTHER_VALUE = "(any other value)"


class CommonGround(NamedTuple):
    """`domain` has the points that both sides speak of, and `notes` say what that leaves out."""

    domain: Domain
    notes: list[str]


def common_ground(first: Result | Tree, second: Result | Tree) -> CommonGround:
    """Return the points to compare two sides at, or raise `UsageError` if there are none."""
    results = [side for side in (first, second) if isinstance(side, Result)]
    features: dict[str, Any] = {}
    notes = []
    for result in results:
        for name, values in result_workings(result).domain.space.to_dict().items():
            if name in features and not _are_same_values(features[name], values):
                values = _shared_values(name, features[name], values)
                notes.append(f"Only the values of {say_name(name)} that both have are compared.")
            features[name] = values

    gaps = {name for result in results for name in result_workings(result).domain.space.gap_tests}
    for name in gaps & features.keys():
        raise UsageError(f"only one result has {name!r} as a feature of its own; learn it again")
    tests_by_unknown_feature: dict[str, list[Branch]] = {}
    for side in (first, second):
        for test in branches(root_of(tree_of_side(side))):
            if test.feature not in features:
                tests_by_unknown_feature.setdefault(test.feature, []).append(test)
    for name, tests in tests_by_unknown_feature.items():
        features[name] = _implied_values(tests)
        if isinstance(features[name], list | Ordered) and _ANY_OTHER_VALUE in features[name]:
            notes.append(
                f"A bare tree does not list the values of {say_name(name)}; others are assumed."
            )
    for name in tests_by_unknown_feature:
        column = name.removesuffix(IS_MISSING)
        if column == name or not isinstance(features.get(column), range | Real | Ordered | WithGap):
            continue
        # It is the test for a gap in that column, and cannot vary by itself.
        if column in tests_by_unknown_feature:
            features[column] = WithGap(features[column])
        if isinstance(features[column], WithGap):
            del features[name]
        else:
            features[name] = [False]

    require = dict.fromkeys(text for result in results for text in result.require)
    if len({result.require for result in results}) > 1:
        notes.append("Only the points that both allow are compared.")
    if not features:  # Both trees are constants, and a domain needs a feature.
        features["x1"] = BOOLEAN
    return CommonGround(Domain(features, require, strict=False), notes)


def tree_of_side(side: Result | Tree) -> Tree:
    return side.tree if isinstance(side, Result) else side


def _are_same_values(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return set(first) == set(second)
    return bool(first == second)


def _shared_values(name: str, first: Any, second: Any) -> Any:
    """Return the values of a feature that both sides have, keeping any order among them."""
    if isinstance(first, WithGap) and isinstance(second, WithGap):
        return WithGap(_shared_values(name, first.present, second.present))
    first, second = (
        side.present if isinstance(side, WithGap) else side for side in (first, second)
    )
    if isinstance(first, list | Ordered) and isinstance(second, list | Ordered):
        if isinstance(second, Ordered) and not isinstance(first, Ordered):
            first, second = second, first
        if shared := [value for value in first if value in second]:
            return Ordered(shared) if isinstance(first, Ordered) else shared
    elif isinstance(first, Real) and isinstance(second, Real) and first.log == second.log:
        low = max(first.low, second.low)
        high = min(first.high, second.high)
        if low < high:
            return Real(low, high, first.log, max(first.tolerance, second.tolerance))
    elif isinstance(first, range) and isinstance(second, range) and first.step == second.step:
        start = max(first[0], second[0])
        if start in first and start in second:
            return range(start, min(first[-1], second[-1]) + 1, first.step)
    raise UsageError(f"the two results give {name!r} values that cannot be compared")


def _implied_values(tests: list[Branch]) -> Any:
    """Return values for a feature that bring out every outcome of its tests."""
    # The test of an ordered list names a prefix of it, so the longest gives the order.
    operands = sorted(map(_operands, tests), key=len, reverse=True)
    values = list(dict.fromkeys(value for operand in operands for value in operand))
    if all(test.op == "<=" for test in tests):
        cuts = [value for value in values if isinstance(value, int | float)]
        if all(isinstance(cut, int) for cut in cuts):
            return range(int(min(cuts)) - 1, int(max(cuts)) + 3)  # so that each side is a stretch
        return _reals_around(cuts)
    if any(test.op == "in" for test in tests):
        return Ordered([*values, _ANY_OTHER_VALUE])
    if all(isinstance(value, bool) for value in values):
        return list(BOOLEAN)
    return [*values, _ANY_OTHER_VALUE]


def _operands(test: Branch) -> Sequence[Value]:
    return test.value if isinstance(test.value, tuple) else (test.value,)


def _reals_around(cuts: list[float]) -> Real:
    """Return as fine a grid as a `Real` can have, with room on both sides of every threshold."""
    if min(cuts) > 0:
        lowest_decade = math.floor(math.log10(min(cuts))) - 1
        highest_decade = math.ceil(math.log10(max(cuts))) + 1
        # Over very many decades, the finest tolerance would need too many steps.
        tolerance = 1e-6 if highest_decade - lowest_decade < 100 else 1e-4
        low = float(f"1e{lowest_decade}")
        return Real(low, float(f"1e{highest_decade}"), log=True, tolerance=tolerance)
    largest = max(1e-100, *map(abs, cuts))  # The floor keeps a threshold of 0 from the logarithm.
    end = 10.0 ** (math.floor(math.log10(largest)) + 1)
    return Real(-end, end, tolerance=end / 5e7)
