"""Few and wide regions that together are the allowed points with some label."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Positions, Region
from samcal.space.features.row_sets import RowSet, exactly_once
from samcal.space.features.space import Row
from samcal.space.rule_lists.region_solver import RegionSolver
from samcal.space.rule_lists.theories import Theory, deciding, label_at, tests_of


def cover(
    wanted: Sequence[tuple[Theory, int]], domain: Domain, near: Row, most: int | None = None
) -> list[Region] | None:
    """Where each theory gives its label; None if that takes more than `most` regions.

    No region can be dropped or given another allowed point, and none names a value that it has no
    allowed point for. Where there is a choice, regions keep what differs from `near`.
    """
    target = _Target(wanted, domain, near)
    solver, regions, seeds = target.solver, list[Region](), list[Row]()
    outside: list[int] = []
    while (row := solver.find([target.literal, *outside])) is not None:
        if most is not None and len(regions) >= 2 * most:
            return None
        regions.append(target.widest(row))
        seeds.append(row)
        outside.append(-solver.inside(regions[-1]))
    samples = RowSet(domain.space, [*seeds, *target.samples(regions)])
    held = [samples.inside(region) for region in regions]
    needed, kept = exactly_once(held), set(range(len(regions)))
    for at in sorted(kept, key=lambda at: (-len(regions[at].limits), -at)):
        if not held[at] & needed:
            others = [outside[other] for other in kept if other != at]
            if solver.find([-outside[at], *others]) is None:
                kept.remove(at)
    return None if most is not None and len(kept) > most else [regions[at] for at in sorted(kept)]


def narrowest(region: Region, domain: Domain) -> Region:
    """The same allowed points, under the conditions on the same features that say least besides."""
    for feature in list(region.limits) if domain.require else ():

        def reached(positions: Positions, region: Region = region, at: int = feature) -> bool:
            return domain.find(region.with_positions(at, positions).cube()) is not None

        kept, size = region.positions(feature), domain.space.sizes[feature]
        if not domain.space.features[feature].ordered:
            kept = tuple(at for at in kept if len(kept) == 1 or reached((at,)))
        else:  # only a bound that is stated anyway is moved
            span, steps = kept, range(len(kept))
            if span[0]:
                kept = kept[bisect.bisect_left(steps, True, key=lambda n: reached(span[: n + 1])) :]
            if span[-1] < size - 1:
                cut = bisect.bisect_left(steps, True, key=lambda n: reached(span[-n - 1 :]))
                kept = kept[: len(kept) - cut]
        region = region.with_positions(feature, kept) if kept else region
    return region


class _Target:
    def __init__(self, wanted: Sequence[tuple[Theory, int]], domain: Domain, near: Row) -> None:
        self._wanted, self._domain, self._near = wanted, domain, near
        self.solver = solver = RegionSolver(domain, near)
        self.literal = solver.all_of([solver.gives(*pair) for pair in wanted])
        self._tests = sorted({test for theory, _ in wanted for test in tests_of(theory)})

    def widest(self, row: Row) -> Region:
        cube = [outcome for theory, _ in self._wanted for outcome in deciding(theory, row)]
        region = Region(self._domain.space).within(cube)
        assert region is not None
        # Narrowing one condition can make another needless, and dropping one can widen a third.
        while True:
            wider = self._widened(self._shortened(narrowest(region, self._domain), row), row)
            if not self._domain.require or len(wider.limits) == len(region.limits):
                return narrowest(wider, self._domain)
            region = wider

    def samples(self, regions: Sequence[Region]) -> list[Row]:
        """Allowed points that are likely to lie in one region only, which shows it is needed."""
        ends = self._near, tuple(size - 1 for size in self._domain.space.sizes)
        rows = (region.nearest(end) for region in regions for end in ends)
        return [row for row in rows if self._domain.allows(row)]

    def _shortened(self, region: Region, row: Row) -> Region:
        def dispensability(feature: int) -> tuple[bool, int]:
            kept = region.positions(feature)
            return self._near[feature] in kept, len(kept)

        for feature in sorted(region.limits, key=dispensability, reverse=True):
            region = self._try(region, feature, range(region.space.sizes[feature]), row)
        return region

    def _widened(self, region: Region, row: Row) -> Region:
        for feature in list(region.limits):
            size = region.space.sizes[feature]
            if region.space.features[feature].ordered:
                cuts = [0, *(t.position + 1 for t in self._tests if t.feature == feature), size]
                for ahead in (cuts[::-1], cuts):
                    region = self._stretched(region, feature, ahead, row)
            elif size > 2:
                for at in set(range(size)).difference(region.positions(feature)):
                    more = tuple(sorted({at, *region.positions(feature)}))
                    region = self._try(region, feature, more, row)
        return region

    def _stretched(self, region: Region, feature: int, cuts: list[int], row: Row) -> Region:
        """To each cut in turn, on one side, until one is too far."""
        kept, down = region.positions(feature), cuts[0] > 0
        for cut in (cut for cut in cuts if (cut < kept[0] if down else cut > kept[-1] + 1)):
            wider = self._try(
                region, feature, range(min(cut, kept[0]), max(cut, kept[-1] + 1)), row
            )
            if wider is region:
                break
            region = wider
        return region

    def _try(self, region: Region, feature: int, positions: Positions, row: Row) -> Region:
        """The region with these positions, unless that lets in a point of another label."""
        before, wider = region.positions(feature), region.with_positions(feature, positions)
        for at in {positions[0], positions[-1], before[0] - 1, before[-1] + 1}:
            if at in positions and at not in before:  # a neighbour often settles it without SAT
                beside = (*row[:feature], at, *row[feature + 1 :])
                differs = any(label_at(theory, beside) != label for theory, label in self._wanted)
                if differs and self._domain.allows(beside):
                    return region
        literals = [self.solver.takes(*limit) for limit in wider.limits.items()]
        return wider if self.solver.find([*literals, -self.literal]) is None else region
