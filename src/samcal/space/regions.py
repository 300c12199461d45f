"""This module describes sets of points by the positions that each feature may take.

A *region* limits some features to some of their positions (the indices of their values), and leaves
the others free. It holds the same points as a cube, which is a conjunction of conditions, but it is
easier to compare and to widen. A region knows nothing of constraints.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.space.features import Condition, Cube, Row, Space, Test, count_of

Positions: TypeAlias = range | tuple[int, ...]


@dataclass(frozen=True)
class Region:
    """A region holds the rows in which each feature in `limits` takes one of its positions.

    It is never empty. The positions of an ordered feature ascend and have no gaps.
    """

    space: Space
    limits: dict[int, Positions] = field(default_factory=dict)

    def positions(self, feature: int) -> Positions:
        """Return the positions that a feature may take in this region."""
        return self.limits.get(feature) or range(self.space.sizes[feature])

    def where(self, test: Test, holds: bool) -> Region | None:
        """Return the part of this region where `test` comes out as `holds`, or None."""
        before = self.positions(test.feature)
        after: Positions
        if test.ordered:
            cut = max(0, test.position + 1 - before[0])
            after = before[:cut] if holds else before[cut:]
        else:
            after = tuple(position for position in before if (position == test.position) == holds)
        return self.with_positions(test.feature, after) if after else None

    def within(self, cube: Iterable[Condition]) -> Region | None:
        """Return the part of this region that meets every condition, or None."""
        region = self
        for test, holds in cube:
            part = region.where(test, holds)
            if part is None:
                return None
            region = part
        return region

    def with_positions(self, feature: int, positions: Positions) -> Region:
        """Return a copy in which a feature takes `positions`, whatever it took before."""
        limits = {**self.limits, feature: positions}
        if count_of(positions) == self.space.sizes[feature]:
            del limits[feature]
        return Region(self.space, limits)

    def holds(self, row: Row) -> bool:
        """Check whether a row lies in this region."""
        # This is called millions of times, and `all` over a generator takes several times as long.
        for feature, kept in self.limits.items():  # noqa: SIM110
            if row[feature] not in kept:
                return False
        return True

    def contains(self, other: Region) -> bool:
        """Check whether every row of `other` lies in this region."""
        return all(
            _count_shared(kept, other.positions(feature)) == count_of(other.positions(feature))
            for feature, kept in self.limits.items()
        )

    def meets(self, other: Region) -> bool:
        """Check whether some row lies in both regions."""
        return all(
            _count_shared(kept, other.positions(feature)) for feature, kept in self.limits.items()
        )

    def cube(self) -> Cube:
        """Return conditions that together hold in exactly this region."""
        conditions: list[Condition] = []
        for feature, kept in self.limits.items():
            size = self.space.sizes[feature]
            if self.space.features[feature].ordered:
                if kept[0] > 0:
                    conditions.append((Test(feature, kept[0] - 1, True), False))
                if kept[-1] < size - 1:
                    conditions.append((Test(feature, kept[-1], True), True))
            elif len(kept) == 1:
                tested = 1 if size == 2 else kept[0]  # Of two values, only the second has a test.
                conditions.append((Test(feature, tested), tested == kept[0]))
            else:
                excluded = [position for position in range(size) if position not in kept]
                conditions += [(Test(feature, position), False) for position in excluded]
        return tuple(conditions)

    def nearest(self, row: Row) -> Row:
        """Return `row` moved into this region, changing only the features that must."""
        moved = list(row)
        for feature, kept in self.limits.items():
            position = row[feature]
            if position in kept:
                continue
            if self.space.features[feature].ordered:
                moved[feature] = min(max(position, kept[0]), kept[-1])
            else:
                # No value is nearer than another, so let different rows choose differently.
                moved[feature] = kept[position % len(kept)]
        return tuple(moved)


def _count_shared(first: Positions, second: Positions) -> int:
    """Return how many positions are in both collections."""
    if isinstance(first, range) and isinstance(second, range):
        return count_of(range(max(first.start, second.start), min(first.stop, second.stop)))
    return sum(position in second for position in first)
