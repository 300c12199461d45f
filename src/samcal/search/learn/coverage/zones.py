"""Zones: sets of allowed points that are described by a theory, such as where no rule holds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from samcal.search.learn.coverage.combinations import Setting
from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Region
from samcal.space.features.space import Row
from samcal.space.rule_lists.region_solver import RegionSolver
from samcal.space.rule_lists.theories import Theory, tests_of


class ZoneSolver(RegionSolver):
    """The solver that all zones of one theory share."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain, (0,) * len(domain.space))
        self._setting_literals: dict[Setting, int] = {}

    def literal_of(self, setting: Setting) -> int:
        """Return the literal for "the point has this setting"."""
        if setting not in self._setting_literals:
            feature, position = setting
            self._setting_literals[setting] = self.takes(feature, range(position, position + 1))
        return self._setting_literals[setting]


class Zone:
    """The allowed points at which some literals of a solver are true.

    A feature is *bound* if a literal or a constraint may read it. Any other can take each of its
    values anywhere in the zone, so the solver is never asked about it.

    Which point a solver finds depends on what it was asked before, and a resumed search has asked
    less. So choices should rest on `admits`, whose answers never vary.
    """

    def __init__(self, solver: ZoneSolver, literals: Sequence[int], bound: set[int]) -> None:
        self.solver = solver
        self.bound = bound
        self._literals = literals
        self._last_found: Row | None = None

    def inside(self, region: Region) -> Zone:
        """Return the part of this zone that lies in a region."""
        return self._narrowed([self.solver.inside(region)], region.limits)

    def outside(self, regions: Sequence[Region]) -> Zone:
        """Return the part of this zone that lies in none of these regions."""
        literals = [-self.solver.inside(region) for region in regions]
        return self._narrowed(literals, (feature for each in regions for feature in each.limits))

    def not_given(self, theory: Theory, label: int) -> Zone:
        """Return the part of this zone to which a theory does not give this label."""
        features = (test.feature for test in tests_of(theory))
        return self._narrowed([-self.solver.gives(theory, label)], features)

    def without(self, settings: Sequence[Setting]) -> Zone:
        """Return the part of this zone that has none of these settings."""
        literals = [-self.solver.literal_of(setting) for setting in settings]
        return self._narrowed(literals, (setting.feature for setting in settings))

    def admits(self, settings: Iterable[Setting]) -> bool:
        """Return whether some point of the zone has all these settings."""
        bound = [setting for setting in settings if setting.feature in self.bound]
        last = self._last_found
        if last is not None and all(last[feature] == position for feature, position in bound):
            return True
        row = self.solver.find([*self._literals, *map(self.solver.literal_of, bound)])
        self._last_found = row or last
        return row is not None

    def closest(self, wanted: Row, first: Sequence[Setting]) -> Row:
        """Return a point of the zone, which must not be empty, with what it admits of some wishes.

        The settings in `first` go before those of `wanted`.
        """
        sizes = self.solver.domain.space.sizes
        anything = (
            Setting(feature, position)
            for feature in sorted(self.bound)
            for position in range(sizes[feature])
        )
        chosen: dict[int, Setting] = {}
        for setting in (*first, *(Setting(*pair) for pair in enumerate(wanted)), *anything):
            if setting.feature in chosen:
                continue
            if setting.feature not in self.bound or self.admits([*chosen.values(), setting]):
                chosen[setting.feature] = setting
        return tuple(chosen[feature].position for feature in range(len(sizes)))

    def point_like(self, wanted: Row, settings: Iterable[Setting]) -> Row | None:
        """Return a point of the zone that has these settings, and otherwise resembles `wanted`."""
        self.solver.near = wanted
        return self.solver.find([*self._literals, *map(self.solver.literal_of, settings)])

    def _narrowed(self, literals: Sequence[int], features: Iterable[int]) -> Zone:
        return Zone(self.solver, [*self._literals, *literals], self.bound.union(features))


def whole_zone(solver: ZoneSolver) -> Zone:
    """Return the zone of all allowed points."""
    domain = solver.domain
    return Zone(solver, (), set(range(len(domain.space))) if domain.require else set())


def zone_of_label(domain: Domain, theory: Theory, label: int) -> Zone:
    """Return the zone in which a theory gives this label."""
    solver = ZoneSolver(domain)
    bound = whole_zone(solver).bound | {test.feature for test in tests_of(theory)}
    return Zone(solver, [solver.gives(theory, label)], bound)
