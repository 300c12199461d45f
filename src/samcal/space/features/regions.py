"""Regions: the points that give fixed outcomes to some tests, constraints aside."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.space.features.space import Condition, Cube, Row, Space, Test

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
        return self.with_positions(test.feature, after) if after else None

    def within(self, cube: Iterable[Condition]) -> Region | None:
        region = self
        for test, holds in cube:
            part = region.where(test, holds)
            if part is None:
                return None
            region = part
        return region

    def with_positions(self, feature: int, positions: Positions) -> Region:
        limits = {**self.limits, feature: positions}
        if len(positions) == self.space.sizes[feature]:
            del limits[feature]
        return Region(self.space, limits)

    def holds(self, row: Row) -> bool:
        return all(row[feature] in kept for feature, kept in self.limits.items())

    def contains(self, other: Region) -> bool:
        return all(
            _shared(kept, other.positions(feature)) == len(other.positions(feature))
            for feature, kept in self.limits.items()
        )

    def meets(self, other: Region) -> bool:
        return all(_shared(kept, other.positions(feature)) for feature, kept in self.limits.items())

    def cube(self) -> Cube:
        outcomes: list[Condition] = []
        for feature, kept in self.limits.items():
            size = self.space.sizes[feature]
            if self.space.features[feature].ordered:
                bounds = [(kept[0] - 1, False), (kept[-1], True)]
                outcomes += [(Test(feature, at, True), h) for at, h in bounds if 0 <= at < size - 1]
            elif len(kept) == 1:  # of two values, only the second has a test
                at = 1 if size == 2 else kept[0]
                outcomes.append((Test(feature, at), at == kept[0]))
            else:
                outcomes += [(Test(feature, at), False) for at in range(size) if at not in kept]
        return tuple(outcomes)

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


def _shared(a: Positions, b: Positions) -> int:
    if isinstance(a, range) and isinstance(b, range):
        return len(range(max(a.start, b.start), min(a.stop, b.stop)))
    return sum(at in b for at in a)
