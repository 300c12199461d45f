"""The measure of how far the points outside a theory's rules are covered."""

from __future__ import annotations

import math
from collections.abc import Sequence

from samcal.search.learn.coverage.combinations import (
    TOP_STRENGTH,
    Combinations,
    Setting,
    affordable_strength,
)
from samcal.search.learn.coverage.covering import Covering
from samcal.search.learn.coverage.zones import Zone, zone_of_label
from samcal.space.constraints.domain import Domain
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import Theory

# Past the tables, combinations are visited one by one. These keep that to a fraction of a second.
_MOST_VISITS = 300_000
_VISITS_PER_SOLVER_CALL = 100


def covered_strength(domain: Domain, theory: Theory, usual: int, rows: Sequence[Row]) -> int:
    """Return the strength to which these rows cover the points that a theory calls usual.

    It is never too high, and too low only where finding out would be slow.
    """
    space = domain.space
    seen = Combinations(space, rows, affordable_strength(space, math.inf))
    zone = zone_of_label(domain, theory, usual)
    strength = Covering(seen, zone).strength(TOP_STRENGTH)
    if strength == TOP_STRENGTH:
        walk = _Walk(seen, RowSet(space, rows), zone)
        while strength < len(seen.numbers_of) and walk.finds_no_gap(strength + 1):
            strength += 1
    return strength


class _Walk:
    """A walk through all combinations of some strength, which gives up if it takes too long."""

    def __init__(self, seen: Combinations, runs: RowSet, zone: Zone) -> None:
        self._seen = seen
        self._zone = zone
        self._all_runs = runs.everyone
        self._runs_with = [runs.having(feature, (position,)) for feature, position in seen.settings]
        self._visits_left = _MOST_VISITS

    def finds_no_gap(self, strength: int) -> bool:
        """Return whether each combination of this strength was run, or cannot be in the zone."""
        return self._extensions_are_covered((), self._all_runs, 0, strength)

    def _extensions_are_covered(
        self, settings: tuple[Setting, ...], runs: int, start: int, more: int
    ) -> bool:
        """Add up to `more` settings, from number `start` on. `runs` are those with `settings`."""
        self._visits_left -= 1 if runs else _VISITS_PER_SOLVER_CALL
        if self._visits_left < 0:
            return False
        if not runs:
            return not self._zone.admits(settings)
        if not more:
            return True
        for number in range(start, len(self._runs_with)):
            setting = self._seen.settings[number]
            next_start = self._seen.numbers_of[setting.feature].stop
            runs_left = runs & self._runs_with[number]
            if not self._extensions_are_covered(
                (*settings, setting), runs_left, next_start, more - 1
            ):
                return False
        return True
