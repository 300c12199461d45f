"""Which combinations of values the runs have held, and points that hold the missing ones.

A *combination* is values of a few different features, and their number is its *strength*. A *zone*
is a set of allowed points, such as those that no rule holds. A zone is *covered* to a strength if
every such combination that occurs in the zone was held by a run in it.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.space.constraints.domain import Domain
from samcal.space.cover import RegionSolver
from samcal.space.features import Feature, Row, Space
from samcal.space.regions import Region
from samcal.space.row_sets import RowSet
from samcal.space.theories import Theory, tests_of

# The record of which values, pairs and triples of values some runs have held.

TOP_STRENGTH = 3  # nearly all conflicts between options have at most three, and four cost far more
_MOST_VALUES = {1: 20_000, 2: 4_000, 3: 600}  # by strength; these keep the tables under 50 MB
_WIDEST_WHOLE_RANGE = 16  # covering each value of a wider range would cost many runs for little


class Setting(NamedTuple):
    """One value of one feature."""

    feature: int
    position: int


def is_wide(feature: Feature) -> bool:
    """Return whether a feature has so many values that a few must stand for the rest."""
    return feature.ordered and feature.size > _WIDEST_WHOLE_RANGE


def representatives(feature: Feature) -> Sequence[int]:
    """Return the positions to cover: all, or for a wide range its ends and three between."""
    if not is_wide(feature):
        return range(feature.size)
    return [(feature.size - 1) * quarter // 4 for quarter in range(5)]


def has_wide_range(space: Space) -> bool:
    return any(map(is_wide, space.features))


def affordable_strength(space: Space, most_runs: float) -> int:
    """Return the highest strength whose tables are small, and that may take at most so many runs.

    Each combination of the largest features needs a run of its own, so that is the least it takes.
    """
    counts = (len(representatives(feature)) for feature in space.features)
    sizes = sorted((count for count in counts if count > 1), reverse=True)
    affordable = 0
    for strength, most_values in _MOST_VALUES.items():
        fewest_runs = math.prod(sizes[:strength])
        if strength <= len(sizes) and sum(sizes) <= most_values and fewest_runs <= most_runs:
            affordable = strength
    return affordable


class Combinations:
    """Tables of the combinations that some rows have held, up to `top_strength`.

    The settings of all features that vary are numbered in one sequence, which indexes the tables.
    Those of the largest features come first, since they take the most runs. A table is brought up
    to date when it is read.
    """

    def __init__(self, space: Space, rows: Sequence[Row], top_strength: int) -> None:
        """Follow `rows`, to which the caller may go on adding."""
        self.rows = rows
        self.top_strength = top_strength
        positions = [representatives(feature) for feature in space.features]
        varying = (feature for feature in range(len(space)) if len(positions[feature]) > 1)
        self.settings: list[Setting] = []
        self.numbers_of: dict[int, slice] = {}  # by feature, the numbers of its settings
        for feature in sorted(varying, key=lambda feature: -len(positions[feature])):
            start = len(self.settings)
            self.settings += [Setting(feature, position) for position in positions[feature]]
            self.numbers_of[feature] = slice(start, len(self.settings))
        self._features = np.array([each.feature for each in self.settings], np.intp)
        self._positions = np.array([each.position for each in self.settings], space.position_type)
        self._tables: dict[int, NDArray[np.uint8]] = {}
        self._rows_marked = dict.fromkeys(range(1, top_strength + 1), 0)

    def including(self, rows: Sequence[Row]) -> Combinations:
        """Return a copy as it would be if these rows had been run too."""
        extended = copy.copy(self)
        extended.rows = [*self.rows, *rows]
        extended._tables = {strength: self._table(strength).copy() for strength in self._tables}
        extended._rows_marked = dict(self._rows_marked)
        return extended

    def unseen_singles(self) -> NDArray[np.bool_]:
        """Mark the settings that no row has."""
        return ~self._table(1).view(np.bool_)

    def unseen_pairs(self, first: int) -> NDArray[np.bool_]:
        """Mark the settings that no row has together with setting number `first`."""
        return np.asarray(self._table(2)[first] == 0)

    def unseen_triples(self, first: int, seconds: Sequence[int] | slice) -> NDArray[np.uint8]:
        """For each of `seconds`, mark the settings that no row has with it and with `first`."""
        return np.unpackbits(~self._table(3)[first, seconds], axis=1, count=len(self.settings))

    def unseen_with(self, first: int, strength: int) -> list[tuple[int, ...]]:
        """List the unseen combinations that begin with `first`, and whose parts were all seen."""
        unseen_singles = self.unseen_singles()
        if strength == 1:
            return [(first,)] if unseen_singles[first] else []
        if unseen_singles[first]:
            return []
        may_follow = ~unseen_singles
        may_follow[: self.numbers_of[self.settings[first].feature].stop] = False
        if strength == 2:
            seconds = np.flatnonzero(may_follow & self.unseen_pairs(first))
            return [(first, second) for second in seconds.tolist()]
        may_follow &= ~self.unseen_pairs(first)
        unseen = self.unseen_triples(first, slice(None)) & self._table(2) & may_follow
        endings = np.argwhere(unseen * may_follow[:, None]).tolist()
        return [(first, second, third) for second, third in endings if second < third]

    def _table(self, strength: int) -> NDArray[np.uint8]:
        """Return the table with 1 for what was seen. That of triples has its last axis in bits."""
        if strength not in self._tables:
            count = len(self.settings)
            shape = (count, count, math.ceil(count / 8))[:strength]
            self._tables[strength] = np.zeros(shape, np.uint8)
        table = self._tables[strength]
        if self._rows_marked[strength] < len(self.rows):
            new_rows = np.array(self.rows[self._rows_marked[strength] :], self._positions.dtype)
            _mark(table, new_rows[:, self._features] == self._positions)
            self._rows_marked[strength] = len(self.rows)
        return table


def _mark(table: NDArray[np.uint8], held: NDArray[np.bool_]) -> None:
    """Mark the combinations of some rows. `held` says which settings each row has."""
    row_count, setting_count = held.shape
    if table.ndim == 1:
        table |= held.any(axis=0)
    elif row_count <= setting_count:
        for row in held:
            table[np.ix_(row, row)] |= np.packbits(row) if table.ndim == 3 else 1
    elif table.ndim == 2:
        table |= _held_together(held)
    else:
        for first in range(setting_count):
            table[first] |= np.packbits(_held_together(held[held[:, first]]), axis=1)


def _held_together(held: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the pairs that some row has. For many rows, a product of matrices is far the fastest."""
    matrix = held.astype(np.float32)
    return np.asarray(matrix.T @ matrix > 0)


# Zones: sets of allowed points that are described by a theory, such as where no rule holds.


class Zone:
    """The allowed points at which some literals of a solver are true.

    A feature is *bound* if a literal or a constraint may read it. Any other can take each of its
    values anywhere in the zone, so the solver is never asked about it.

    Which point a solver finds depends on what it was asked before, and a resumed search has asked
    less. So choices should rest on `admits`, whose answers never vary.
    """

    def __init__(self, domain: Domain) -> None:
        """Make the zone of all allowed points. Those that are made from it share its solver."""
        self.space = domain.space
        self.bound = set(range(len(domain.space))) if domain.require else set()
        self._solver = solver = RegionSolver(domain, (0,) * len(domain.space))
        self._takes = cache(lambda feature, at: solver.takes(feature, range(at, at + 1)))
        self._literals: list[int] = []
        self._last_found: Row | None = None

    def inside(self, region: Region) -> Zone:
        """Return the part of this zone that lies in a region."""
        return self._narrowed([self._solver.inside(region)], region.limits)

    def outside(self, regions: Sequence[Region]) -> Zone:
        """Return the part of this zone that lies in none of these regions."""
        literals = [-self._solver.inside(region) for region in regions]
        return self._narrowed(literals, (feature for each in regions for feature in each.limits))

    def labelled(self, theory: Theory, label: int, holds: bool = True) -> Zone:
        """Return the part of this zone to which a theory gives this label, or does not."""
        gives = self._solver.gives(theory, label)
        features = (test.feature for test in tests_of(theory))
        return self._narrowed([gives if holds else -gives], features)

    def without(self, settings: Sequence[Setting]) -> Zone:
        """Return the part of this zone that has none of these settings."""
        literals = [-self._takes(*setting) for setting in settings]
        return self._narrowed(literals, (setting.feature for setting in settings))

    def admits(self, settings: Iterable[Setting]) -> bool:
        """Return whether some point of the zone has all these settings."""
        bound = [setting for setting in settings if setting.feature in self.bound]
        last = self._last_found
        if last is not None and all(last[feature] == position for feature, position in bound):
            return True
        row = self._solver.find([*self._literals, *itertools.starmap(self._takes, bound)])
        self._last_found = row or last
        return row is not None

    def closest(self, wanted: Row, first: Sequence[Setting]) -> Row:
        """Return a point of the zone, which must not be empty, with what it admits of some wishes.

        The settings in `first` go before those of `wanted`.
        """
        sizes = self.space.sizes
        anything = (
            Setting(feature, position)
            for feature in sorted(self.bound)
            for position in range(sizes[feature])
        )
        chosen: dict[int, Setting] = {}
        for setting in (*first, *(Setting(*pair) for pair in enumerate(wanted)), *anything):
            is_open, is_free = setting.feature not in chosen, setting.feature not in self.bound
            if is_open and (is_free or self.admits([*chosen.values(), setting])):
                chosen[setting.feature] = setting
        return tuple(chosen[feature].position for feature in range(len(sizes)))

    def point_like(self, wanted: Row, settings: Iterable[Setting]) -> Row | None:
        """Return a point of the zone that has these settings, and otherwise resembles `wanted`."""
        self._solver.near = wanted
        return self._solver.find([*self._literals, *itertools.starmap(self._takes, settings)])

    def _narrowed(self, literals: Sequence[int], features: Iterable[int]) -> Zone:
        part = copy.copy(self)
        part._literals, part._last_found = [*self._literals, *literals], None
        part.bound = self.bound.union(features)
        return part


# The covering of one zone: which combinations are still missing, and a point that holds many.

# These only bound the time that is spent.
_MOST_IMPOSSIBLE = 20_000  # combinations that the solver may rule out, each at one call
_MOST_GAPS_LISTED = 48
_MOST_DRAFTS = 6  # for one point; more save hardly a run
_SETTINGS_PER_POINT = 400  # all drafts together, so that a large space gets one
_MOST_CHECKED_FEATURES = 128  # with more that are bound, a draft is repaired only at its end

_Gap = tuple[int, ...]  # the numbers of its settings


class Covering:
    """The job of covering a zone, one strength after the other.

    A *gap* is a combination that occurs in the zone, and that none of the runs has held.
    """

    def __init__(self, seen: Combinations, zone: Zone) -> None:
        """Start from `seen`, which has runs that lie in the zone and may gain more."""
        self._seen = seen
        self._zone = zone
        self._strength_done = 0
        self._first_unfinished = 0  # lower settings begin no gap of the next strength
        self._impossible: set[_Gap] = set()
        self._clashes: dict[int, list[int]] = {}  # by setting, those known not to occur with it

    def strength(self, up_to: int) -> int:
        """Return the strength to which the zone is covered, looking no higher than `up_to`."""
        up_to = min(up_to, self._seen.top_strength)
        while self._strength_done < up_to:
            gap = next(self._gaps(self._seen, self._strength_done + 1), None)
            self._first_unfinished = gap[0] if gap else 0
            if gap or self._is_too_hard:
                break
            self._strength_done += 1
        return min(self._strength_done, up_to)

    def has_gaps(self, up_to: int) -> bool:
        """Return whether more runs would cover the zone further, up to this strength."""
        return self.strength(up_to) < min(up_to, self._seen.top_strength) and not self._is_too_hard

    def next_point(self, up_to: int, pending: Sequence[Row], seed: int) -> Row | None:
        """Return a point that closes many of the gaps that the pending runs will leave, if any."""
        if not self.has_gaps(up_to):
            return None
        seen = self._seen.including(pending) if pending else self._seen
        for strength in range(self._strength_done + 1, min(up_to, seen.top_strength) + 1):
            if gaps := list(itertools.islice(self._gaps(seen, strength), _MOST_GAPS_LISTED)):
                return self._best_point(seen, gaps, seed)
        return None

    @property
    def _is_too_hard(self) -> bool:
        return len(self._impossible) >= _MOST_IMPOSSIBLE

    def _gaps(self, seen: Combinations, strength: int) -> Iterator[_Gap]:
        """Yield the gaps of one strength, given that there are none of a lower one."""
        start = self._first_unfinished if strength == self._strength_done + 1 else 0
        for first in range(start, len(seen.settings)):
            for combination in seen.unseen_with(first, strength):
                if self._is_too_hard:
                    return
                if combination in self._impossible:
                    continue
                if self._zone.admits(seen.settings[number] for number in combination):
                    yield combination
                else:
                    self._note_impossible(combination)

    def _note_impossible(self, combination: _Gap) -> None:
        self._impossible.add(combination)
        if len(combination) == 2:
            for first, second in itertools.permutations(combination):
                self._clashes.setdefault(first, []).append(second)

    def _best_point(self, seen: Combinations, gaps: list[_Gap], seed: int) -> Row | None:
        """Draft a few points, each beginning with one of the gaps, and return the best."""
        rng = np.random.default_rng(seed)
        count = min(_MOST_DRAFTS, max(1, _SETTINGS_PER_POINT // len(seen.settings)))
        drafts = [
            _PartialPoint(seen, self._zone, self._clashes, gaps, rng)
            for _ in range(count if seen.top_strength > 1 else 1)
        ]
        return max(drafts, key=lambda draft: draft.worth).point()


class _PartialPoint:
    """A point that is being chosen, one feature at a time.

    A setting's *gain* is the weight of the unseen combinations that it would make with the
    settings chosen so far. Its fraction is random, to break ties.
    """

    def __init__(
        self,
        seen: Combinations,
        zone: Zone,
        clashes: dict[int, list[int]],
        gaps: list[_Gap],
        rng: np.random.Generator,
    ) -> None:
        """Choose the setting with the most gain, again and again. If none has any, take a gap."""
        self.worth = 0
        self._seen = seen
        self._zone = zone
        self._clashes = clashes
        self._checks_each_step = len(zone.bound) <= _MOST_CHECKED_FEATURES
        self._chosen: list[int] = []
        self._certain: list[Setting] = []  # the chosen settings that are known to go together
        # Smaller combinations go first, as they are the likelier causes.
        self._pair_weight = len(seen.numbers_of)
        self._gains = rng.random(len(seen.settings)) + self._pair_weight**2 * seen.unseen_singles()

        gaps = [gaps[index] for index in rng.permutation(len(gaps))]
        self._take(gaps.pop())
        while (gain := self._gains.max()) > -math.inf:
            best = int(self._gains.argmax())
            if gain < 1 and gaps:
                self._take(gaps.pop())
            elif not self._take((best,)):
                self._gains[best] = -math.inf

    def point(self) -> Row | None:
        """Return the point, with any settings repaired that the zone turns out not to admit."""
        row = [0] * len(self._zone.space)
        for number in self._chosen:
            feature, position = self._seen.settings[number]
            row[feature] = position
        if self._checks_each_step and len(self._chosen) == len(self._seen.numbers_of):
            return tuple(row)
        return self._zone.point_like(tuple(row), self._certain)

    def _take(self, numbers: Sequence[int]) -> bool:
        """Choose these settings if they go with those chosen before. Return whether they do."""
        new = [number for number in numbers if number not in self._chosen]
        if any(self._gains[number] == -math.inf for number in new):
            return False
        bound = self._zone.bound
        settings = (self._seen.settings[number] for number in new)
        to_check = [setting for setting in settings if setting.feature in bound]
        if to_check and (self._checks_each_step or not self._chosen):
            if not self._zone.admits([*self._certain, *to_check]):
                return False
            self._certain += to_check
        for number in new:
            self._choose(number)
        return True

    def _choose(self, number: int) -> None:
        seen, gains = self._seen, self._gains
        self.worth += int(gains[number])
        if seen.top_strength >= 2:
            gains += self._pair_weight * seen.unseen_pairs(number)
        if seen.top_strength >= 3 and self._chosen:
            gains += seen.unseen_triples(number, self._chosen).sum(axis=0)
        gains[seen.numbers_of[seen.settings[number].feature]] = -math.inf
        if not self._checks_each_step:
            gains[self._clashes.get(number, [])] = -math.inf
        self._chosen.append(number)


# The measure of how far the points outside a theory's rules are covered.

# Past the tables, combinations are visited one by one. These keep that to a fraction of a second.
_MOST_VISITS = 300_000
_VISITS_PER_SOLVER_CALL = 100


def covered_strength(domain: Domain, theory: Theory, usual: int, rows: Sequence[Row]) -> int:
    """Return the strength to which these rows cover the points that a theory calls usual.

    It is never too high, and too low only where finding out would be slow.
    """
    space = domain.space
    seen = Combinations(space, rows, affordable_strength(space, math.inf))
    zone = Zone(domain).labelled(theory, usual)
    strength = Covering(seen, zone).strength(TOP_STRENGTH)
    if strength < TOP_STRENGTH:
        return strength
    runs = RowSet(space, rows)
    runs_with = [runs.having(feature, (position,)) for feature, position in seen.settings]
    visits_left = _MOST_VISITS

    def is_covered(settings: tuple[Setting, ...], holding: int, start: int, more: int) -> bool:
        """Try some settings, which the runs in `holding` have, with `more` from number `start`."""
        nonlocal visits_left
        visits_left -= 1 if holding else _VISITS_PER_SOLVER_CALL
        if visits_left < 0 or not holding:
            return visits_left >= 0 and not zone.admits(settings)
        for number in range(start, len(runs_with)) if more else ():
            setting = seen.settings[number]
            next_start = seen.numbers_of[setting.feature].stop
            still_holding = holding & runs_with[number]
            if not is_covered((*settings, setting), still_holding, next_start, more - 1):
                return False
        return True

    while strength < len(seen.numbers_of) and is_covered((), runs.everyone, 0, strength + 1):
        strength += 1
    return strength
