"""Regions in words, in the syntax of constraints."""

from __future__ import annotations

from samcal.space.features.reals import Real
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Feature
from samcal.space.rule_lists.explanation import LabelledRegion
from samcal.space.wording import say_name, say_test, say_value


def say_region(region: Region) -> str:
    features = region.space.features
    parts = [_say(features[index], region.limits[index]) for index in sorted(region.limits)]
    return " and ".join(parts) or "True"


def say_clause(clause: LabelledRegion) -> str:
    parts = [say_region(clause.region)] if clause.region.limits or not clause.unless else []
    return " and ".join([*parts, *(f"not ({say_region(other.region)})" for other in clause.unless)])


def _say(feature: Feature, kept: Positions) -> str:
    name, values = say_name(feature.name), feature.values
    if len(kept) == 1 and not isinstance(values, Real):  # a real stands for its neighbourhood
        return (
            say_test(feature.name, "==", values[kept[0]])
            if feature.boolean
            else f"{name} == {say_value(values[kept[0]])}"
        )
    if feature.ordered:
        return _between(name, feature, kept[0], kept[-1])
    left_out = [at for at in range(feature.size) if at not in kept]
    if len(left_out) == 1:
        return f"{name} != {say_value(values[left_out[0]])}"
    word, listed = ("not in", left_out) if len(left_out) < len(kept) else ("in", list(kept))
    return f"{name} {word} [{', '.join(say_value(values[at]) for at in listed)}]"


def _between(name: str, feature: Feature, first: int, last: int) -> str:
    values = feature.values
    low, high = ("<=", values[first]), ("<=", values[last])
    if isinstance(values, Real) and first:
        op, value = values.cut(first - 1)
        low = "<" if op == "<=" else "<=", value
    if isinstance(values, Real) and last < feature.size - 1:
        high = values.cut(last)
    if not first:
        return f"{name} {high[0]} {say_value(high[1])}"
    if last == feature.size - 1:
        return f"{name} {low[0].replace('<', '>')} {say_value(low[1])}"
    return f"{say_value(low[1])} {low[0]} {name} {high[0]} {say_value(high[1])}"
