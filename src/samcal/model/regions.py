"""Regions: the points that give fixed outcomes to some tests, constraints aside."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.model.features import Outcome, Row, Space, Test

Positions: TypeAlias = range | tuple[int, ...]


@dataclass(frozen=True)
class Region:
    """The positions that each feature may still take. A region is never empty."""

    space: Space
    limits: dict[int, Positions] = field(default_factory=dict)

    def positions(self, feature: int) -> Positions:
        return self.limits.get(feature) or range(self.space.sizes[feature])

    def where(self, test: Test, holds: bool) -> Region | None:
        """The part of this region in which `test` has the given outcome, if there is any."""
        before = self.positions(test.feature)
        after: Positions
        if test.ordered:
            cut = max(0, test.position + 1 - before[0])
            after = before[:cut] if holds else before[cut:]
        else:
            after = tuple(at for at in before if (at == test.position) == holds)
        return Region(self.space, {**self.limits, test.feature: after}) if after else None

    def within(self, cube: Iterable[Outcome]) -> Region | None:
        region = self
        for test, holds in cube:
            part = region.where(test, holds)
            if part is None:
                return None
            region = part
        return region

    def nearest(self, row: Row) -> Row:
        """`row` moved into this region, changing only the features that must change."""
        moved = list(row)
        for feature, left in self.limits.items():
            at = row[feature]
            if at in left:
                continue
            if self.space.features[feature].ordered:
                moved[feature] = min(max(at, left[0]), left[-1])
            else:
                moved[feature] = left[at % len(left)]
        return tuple(moved)
