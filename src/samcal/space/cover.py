"""This module describes where a theory gives some label, by a few wide regions.

A *theory* is a tree or a rule list, and a *region* limits each feature to some of its values. The
*target* is the set of allowed rows that have the wanted label. A *cover* is a list of regions whose
allowed rows together are exactly the target. Rows that the constraints forbid may fall either way.

A cover is built by finding a row of the target that no region holds yet (a *seed*), growing a
region around it for as long as it stays within the target, and repeating. At the end, a region is
dropped if the others hold all of its allowed rows.
"""

from __future__ import annotations

from collections.abc import Sequence

from samcal.space.constraints.domain import Domain
from samcal.space.constraints.solver import PointSolver
from samcal.space.features import Cube, Row, count_of, count_while, with_position
from samcal.space.regions import Positions, Region
from samcal.space.row_sets import RowSet, exactly_once
from samcal.space.theories import RuleList, Split, Theory, deciding, label_at, tests_of

# Some regions are dropped at the end, so go on to this multiple of the limit before giving up.
_SURPLUS_FACTOR = 2


def cover(
    wanted: Sequence[tuple[Theory, int]], domain: Domain, near: Row, most: float
) -> list[Region] | None:
    """Return a cover of the rows where each theory in `wanted` gives the label paired with it.

    Return None if that takes more than `most` regions. No region can be dropped or given another
    allowed row, and none names a value that it has no allowed row for. Where there is a choice,
    regions keep the limits that set them apart from `near`.
    """
    target = _Target(wanted, domain, near)
    regions: list[Region] = []
    samples: list[Row] = []
    last_values = tuple(size - 1 for size in domain.space.sizes)
    outside: list[int] = []  # For each region, the solver's literal for "not in this region".
    while (seed := target.solver.find([target.literal, *outside])) is not None:
        if len(regions) >= _SURPLUS_FACTOR * most:
            return None
        region = target.widest_region(seed)
        regions.append(region)
        outside.append(-target.solver.inside(region))
        # The seed and the region's far corners are likely in no other region.
        corners = region.nearest(near), region.nearest(last_values)
        samples += [seed, *filter(domain.allows, corners)]
    regions = _without_redundant(regions, outside, RowSet(domain.space, samples), target.solver)
    return regions if len(regions) <= most else None


def _without_redundant(
    regions: list[Region], outside: list[int], samples: RowSet, solver: RegionSolver
) -> list[Region]:
    """Drop each region that the others make up for, trying those with most limits first."""
    samples_inside = [samples.inside(region) for region in regions]
    in_one_region = exactly_once(samples_inside)
    kept = set(range(len(regions)))
    for index in sorted(kept, key=lambda index: (len(regions[index].limits), index), reverse=True):
        if samples_inside[index] & in_one_region:
            continue  # A sample shows that the region is needed, which saves asking the solver.
        outside_the_others = [outside[other] for other in kept if other != index]
        if solver.find([-outside[index], *outside_the_others]) is None:
            kept.remove(index)
    return [regions[index] for index in sorted(kept)]


def narrowest(region: Region, domain: Domain) -> Region:
    """Return a region with the same allowed rows, whose limits name no value that has none."""
    if not domain.require:
        return region
    for feature in list(region.limits):
        if positions := _reachable_positions(region, feature, domain):
            region = region.with_positions(feature, positions)
    return region


def _reachable_positions(region: Region, feature: int, domain: Domain) -> Positions:
    """Return a feature's positions in a region, less those that constraints rule out there."""

    def reachable(positions: Positions) -> bool:
        return domain.find(region.with_positions(feature, positions).cube()) is not None

    positions = region.positions(feature)
    if not domain.space.features[feature].ordered:
        if len(positions) == 1:
            return positions
        return tuple(position for position in positions if reachable((position,)))
    # Only a bound that the region already states is moved, so that its description gets no longer.
    # Bisection finds how many positions at that end have no allowed row.
    start, stop = 0, count_of(positions)
    counts = range(stop)
    if positions[0] > 0:
        start = count_while(counts, lambda count: not reachable(positions[: count + 1]))
    if positions[-1] < domain.space.sizes[feature] - 1:
        stop -= count_while(counts, lambda count: not reachable(positions[-count - 1 :]))
    return positions[start:stop]


class _Target:
    """The target grows regions within itself. `literal` says to `solver` that a row is in it."""

    def __init__(self, wanted: Sequence[tuple[Theory, int]], domain: Domain, near: Row) -> None:
        self._wanted = wanted
        self._domain = domain
        self._near = near
        self._tests = sorted({test for theory, _ in wanted for test in tests_of(theory)})
        self.solver = RegionSolver(domain, near)
        self.literal = self.solver.all_of([self.solver.gives(*pair) for pair in wanted])

    def widest_region(self, seed: Row) -> Region:
        """Return a region around `seed` that cannot grow without leaving the target."""
        cube = [condition for theory, _ in self._wanted for condition in deciding(theory, seed)]
        region = Region(self._domain.space).within(cube)
        assert region is not None
        # Under constraints, narrowing one limit can make another needless, and dropping that one
        # can let a third widen. So repeat until no more limits are dropped.
        while True:
            wider = self._drop_limits(narrowest(region, self._domain), seed)
            wider = self._widen_limits(wider, seed)
            if not self._domain.require or len(wider.limits) == len(region.limits):
                return narrowest(wider, self._domain)
            region = wider

    def _drop_limits(self, region: Region, seed: Row) -> Region:
        """Free each feature that can be freed, starting with the limits that say least."""

        def dispensability(feature: int) -> tuple[bool, int]:
            kept = region.positions(feature)
            return self._near[feature] in kept, count_of(kept)

        for feature in sorted(region.limits, key=dispensability, reverse=True):
            region = self._try_widening(region, feature, range(region.space.sizes[feature]), seed)
        return region

    def _widen_limits(self, region: Region, seed: Row) -> Region:
        """Give each limited feature as many more positions as the target has room for."""
        for feature in list(region.limits):
            size = region.space.sizes[feature]
            if region.space.features[feature].ordered:
                region = self._widen_interval(region, feature, seed)
            elif size > 2:  # With two values, widening is the same as dropping the limit.
                for position in set(range(size)).difference(region.positions(feature)):
                    positions = tuple(sorted({position, *region.positions(feature)}))
                    region = self._try_widening(region, feature, positions, seed)
        return region

    def _widen_interval(self, region: Region, feature: int, seed: Row) -> Region:
        """Move an ordered feature's lower bound down, and then its upper bound up."""
        # A label can change only where a theory tests, so bounds jump from one cut to the next.
        tested = [test.position + 1 for test in self._tests if test.feature == feature]
        cuts = [0, *tested, region.space.sizes[feature]]
        kept = region.positions(feature)
        downwards = [range(cut, kept[-1] + 1) for cut in reversed(cuts) if cut < kept[0]]
        region = self._widen_in_steps(region, feature, downwards, seed)
        kept = region.positions(feature)
        upwards = [range(kept[0], cut) for cut in cuts if cut > kept[-1] + 1]
        return self._widen_in_steps(region, feature, upwards, seed)

    def _widen_in_steps(
        self, region: Region, feature: int, intervals: list[range], seed: Row
    ) -> Region:
        """Give a feature ever wider intervals, until one is too wide."""
        for interval in intervals:
            wider = self._try_widening(region, feature, interval, seed)
            if wider is region:
                break
            region = wider
        return region

    def _try_widening(
        self, region: Region, feature: int, positions: Positions, seed: Row
    ) -> Region:
        """Return the region with these positions, or `region` itself if that leaves the target."""
        before = region.positions(feature)
        # A neighbour of the seed often shows that it is too wide, which saves asking the solver.
        for position in {positions[0], positions[-1], before[0] - 1, before[-1] + 1}:
            if position in positions and position not in before:
                neighbour = with_position(seed, feature, position)
                differs = any(label_at(theory, neighbour) != one for theory, one in self._wanted)
                if differs and self._domain.allows(neighbour):
                    return region
        wider = region.with_positions(feature, positions)
        stray_row = self.solver.find([*self.solver.limits(wider), -self.literal])
        return wider if stray_row is None else region


# Questions about regions, trees and rule lists, for a SAT solver.
#
# A *literal* is an integer that stands for a statement about a row, and its negative stands for the
# opposite. A question is asked in two steps: get literals for some statements, then `find` a row
# that the constraints allow and that makes them all true. For example, `find([inside(region),
# -gives(theory, 0)])` looks in a region for a row whose label is not 0.


class RegionSolver:
    """This solver finds allowed rows, and prefers the values of the row `near`.

    It does not share the domain's solver, since every literal defined would slow that one for good.
    """

    def __init__(self, domain: Domain, near: Row) -> None:
        self.domain = domain
        self.near = near
        self._solver = PointSolver(domain.space, domain.formulas)
        self._true = self._solver.all_of(())

    def find(self, literals: Sequence[int]) -> Row | None:
        """Return an allowed row that makes all the literals true, or None."""
        return self._solver.solve(literals, self.near)

    def core(self) -> set[int]:
        """After `find` gave None, return some of its literals that already conflict."""
        return self._solver.core()

    def all_of(self, literals: Sequence[int]) -> int:
        """Return a literal for "all of these are true"."""
        return -self._true if -self._true in literals else self._solver.all_of(literals)

    def any_of(self, literals: Sequence[int]) -> int:
        """Return a literal for "at least one of these is true"."""
        return -self.all_of([-literal for literal in literals])

    def takes(self, feature: int, positions: Positions) -> int:
        """Return a literal for "the feature takes one of these positions"."""
        return self.inside(Region(self.domain.space).with_positions(feature, positions))

    def limits(self, region: Region) -> list[int]:
        """Return a literal for each limit of a region. Similar regions share most of them."""
        return [self.takes(feature, kept) for feature, kept in region.limits.items()]

    def inside(self, region: Region) -> int:
        """Return a literal for "the row lies in this region"."""
        return self._cube_holds(region.cube())

    def gives(self, theory: Theory, label: int) -> int:
        """Return a literal for "the theory gives this label to the row"."""
        if isinstance(theory, RuleList):
            # Going backwards, the literal always speaks of the rules from this one on.
            literal = self.gives(theory.otherwise, label)
            for cube, outcome in reversed(theory.cases):
                literal = self._if_else(self._cube_holds(cube), self.gives(outcome, label), literal)
            return literal
        if not isinstance(theory, Split):
            return self._true if theory == label else -self._true
        then, otherwise = self.gives(theory.then, label), self.gives(theory.otherwise, label)
        if then == otherwise:
            return then
        return self._if_else(self._solver.literal(theory.test), then, otherwise)

    def _if_else(self, switch: int, then: int, otherwise: int) -> int:
        """Return a literal that is `then` where `switch` is true, and else `otherwise`."""
        return self.any_of([self.all_of([switch, then]), self.all_of([-switch, otherwise])])

    def _cube_holds(self, cube: Cube) -> int:
        return self.all_of(self._solver.literals_of(cube))
