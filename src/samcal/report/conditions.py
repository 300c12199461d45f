"""Regions in words, in the syntax of constraints."""

from __future__ import annotations

from samcal.model.features import Feature
from samcal.model.regions import Positions, Region
from samcal.model.wording import say_name, say_test, say_value


def say_region(region: Region) -> str:
    features = region.space.features
    parts = [_say(features[index], region.limits[index]) for index in sorted(region.limits)]
    return " and ".join(parts) or "True"


def _say(feature: Feature, kept: Positions) -> str:
    name, values = say_name(feature.name), feature.values
    if len(kept) == 1:
        return (
            say_test(feature.name, "==", values[kept[0]])
            if feature.boolean
            else f"{name} == {say_value(values[kept[0]])}"
        )
    if feature.ordered:
        low, high = values[kept[0]], values[kept[-1]]
        if kept[0] == 0:
            return f"{name} <= {high}"
        return f"{name} >= {low}" if kept[-1] == feature.size - 1 else f"{low} <= {name} <= {high}"
    left_out = [at for at in range(feature.size) if at not in kept]
    if len(left_out) == 1:
        return f"{name} != {say_value(values[left_out[0]])}"
    word, listed = ("not in", left_out) if len(left_out) < len(kept) else ("in", list(kept))
    return f"{name} {word} [{', '.join(say_value(values[at]) for at in listed)}]"
