"""This module puts regions into words, in the syntax of constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from samcal.space.features.reals import Real
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Feature, Row, count_of
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.values import IS_MISSING
from samcal.space.wording import printable, say_name, say_value

# This spells a feature's name. Only `say_name` makes a condition that can be parsed again.
NameSpelling: TypeAlias = Callable[[str], str]


def as_typed(name: str) -> str:
    """Spell a name for a page: a flag as it is typed, and only several words in backticks."""
    return say_name(name) if " " in name else printable(name)


def say_region(region: Region) -> str:
    """Return the conditions of a region, joined by "and"."""
    return " and ".join(conditions_of(region)) or "True"


def conditions_of(
    region: Region, spell: NameSpelling = say_name, baseline: Row | None = None
) -> list[str]:
    """Return a condition for each feature that a region limits, in the order of the features.

    With a `baseline`, those that ask for a change come before those that forbid one.
    """
    features, limits = region.space.features, region.limits
    order = sorted(limits)
    if baseline:
        order.sort(key=lambda index: baseline[index] in limits[index])
    return [_say_limit(features[index], limits[index], spell) for index in order]


def say_with_exceptions(labelled: LabelledRegion) -> str:
    """Return a condition that is true by itself, whatever other rules stand before it."""
    conditions = conditions_of(labelled.region)
    conditions += [_say_outside(other.region, labelled.region) for other in labelled.unless]
    return " and ".join(dict.fromkeys(conditions)) or "True"


def _say_outside(exception: Region, region: Region) -> str:
    """Say that an exception does not hold, leaving out what `region` already settles."""
    space = region.space
    open_limits = {
        index: kept
        for index, kept in exception.limits.items()
        if not Region(space, {index: kept}).contains(region)
    }
    if len(open_limits) == 1:
        ((index, kept),) = open_limits.items()
        if space.features[index].boolean:
            return _say_limit(space.features[index], (1 - kept[0],), say_name)
    return f"not ({say_region(Region(space, open_limits))})"


def _say_limit(feature: Feature, kept: Positions, spell: NameSpelling) -> str:
    """Say that a feature takes one of these positions, in the shortest way."""
    if feature.has_gap:
        return _say_limit_with_gap(feature, kept, spell)
    name = spell(feature.name)
    values = feature.values
    if feature.boolean:
        return name if values[kept[0]] else f"not {name}"
    # A position of a real number stands for its neighbourhood, so it is never said to be equal.
    if count_of(kept) == 1 and not isinstance(values, Real):
        return f"{name} == {say_value(values[kept[0]])}"
    if feature.ordered:
        return _say_interval(name, feature, kept[0], kept[-1])

    def listing(positions: Positions) -> str:
        return ", ".join(say_value(values[position]) for position in positions)

    left_out = tuple(position for position in range(feature.size) if position not in kept)
    if len(left_out) == 1:
        return f"{name} != {listing(left_out)}"
    if len(left_out) < len(kept):
        return f"{name} not in [{listing(left_out)}]"
    return f"{name} in [{listing(kept)}]"


def _say_limit_with_gap(feature: Feature, kept: Positions, spell: NameSpelling) -> str:
    """Name the gap wherever it is included, since it meets no comparison."""
    missing = spell(feature.name + IS_MISSING)
    gap = feature.size - 1
    if kept[0] == gap:
        return missing
    if kept[-1] == gap:
        return f"({_say_limit(feature.without_gap(), kept[:-1], spell)} or {missing})"
    if len(kept) == gap:
        return f"not {missing}"
    return _say_limit(feature.without_gap(), kept, spell)


def _say_interval(name: str, feature: Feature, first: int, last: int) -> str:
    """Say that an ordered feature lies between two positions, naming only the bounds that bind."""
    values, is_last = feature.values, last == feature.size - 1
    low_op, low = "<=", values[first]
    high_op, high = "<=", values[last]
    if isinstance(values, Real) and first > 0:
        op_below, low = values.cut(first - 1)
        low_op = "<" if op_below == "<=" else "<="
    if isinstance(values, Real) and not is_last:
        high_op, high = values.cut(last)
    if first == 0:
        return f"{name} {high_op} {say_value(high)}"
    if is_last:
        return f"{name} {low_op.replace('<', '>')} {say_value(low)}"
    return f"{say_value(low)} {low_op} {name} {high_op} {say_value(high)}"
