"""The aiming of checks in a small space, where the best of all points can be found directly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.heuristic.room import ANY_RULES
from samcal.search.learn.checks.prior import Base, bases_of
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.small.lattice import Array, FlagPoints, over_points, position_of
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, Theory, tests_of

_DRAWS = 20_000  # enough that some suspects are left after the longest quota of checks
_MOST_ADDED = 24  # tries at adding a literal to one suspect
# Where a base leaves the chances open, a suspect has a style: how likely an added literal is to be
# as in the baseline. The last two also add nearly every feature. The mix is the general hunter's.
_STYLES = np.array([0.5, 0.85, 0.15, 0.96, 0.04])
_STYLE_SHARES = (0.45, 0.27, 0.18, 0.08, 0.02)
_FIRST_LONG_STYLE = 3
_LONG_STYLE_MORE_CHANCE = 0.97


class _Suspects(NamedTuple):
    """Cubes in which a theory might be wrong. A point is in one if `point & mask == value`."""

    masks: Array
    values: Array
    rooms: Array
    weights: Array


class SmallHunter:
    """The counterpart of `Hunter`, whose terms it shares, for one theory in a small space.

    It draws the suspects once for each theory, and picks the point that clears most of those left.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._points = FlagPoints(evidence.domain)
        self._theory: Theory | None = None
        self._suspects: _Suspects  # those of the theory that no run has cleared
        self._points_applied = 0  # how many of the runs that takes in

    def best_point(
        self, theories: Sequence[Theory], pending: Pending, seed: int, roughly: bool
    ) -> Row | None:
        """Return the point that clears the most suspects, or None if none is left."""
        (theory,) = theories
        if theory is not self._theory:
            self._load(theory)
        points = self._evidence.points
        self._suspects = self._not_cleared_by(points[self._points_applied :])
        self._points_applied = len(points)

        masks, values, rooms, weights = self._not_cleared_by(list(pending))
        cubes = self._cube_numbers(masks, values)
        scores = np.zeros(len(self._rules_held), np.float32)
        for room in np.unique(rooms).tolist():
            in_room = rooms == room
            cleared = over_points(cubes[in_room], weights[in_room], self._points.count)
            scores += cleared * (self._rules_held <= room)
        return self._points.best(scores, seed)

    def _load(self, theory: Theory) -> None:
        self._theory = theory
        rules_held = np.zeros(len(self._points.allowed), np.int64)
        if isinstance(theory, RuleList):
            for inside, _ in self._points.parts_of(theory):
                rules_held += inside
        self._rules_held: Array = np.minimum(rules_held, ANY_RULES)

        bases = list(bases_of(theory, self._evidence.domain.space))
        as_given = self._cubes_of(bases)
        drawn = self._draw(bases, as_given, sorted({test.feature for test in tests_of(theory)}))
        swept = self._sweep(bases, as_given)
        both = _Suspects(*map(np.concatenate, zip(drawn, swept, strict=True)))
        self._suspects = self._merged(both)
        self._points_applied = 0

    def _not_cleared_by(self, rows: Sequence[Row]) -> _Suspects:
        suspects = self._suspects
        for point in self._points.numbers(rows).tolist():
            is_inside = point & suspects.masks == suspects.values
            left = ~is_inside | (suspects.rooms < self._rules_held[point])
            suspects = _Suspects(*(column[left] for column in suspects))
        return suspects

    def _cubes_of(self, bases: Sequence[Base]) -> _Suspects:
        """Return each base's own cube as a suspect."""
        masks, values = [], []
        for base in bases:
            positions = {test.feature: position_of(test, holds) for test, holds in base.cube}
            masks.append(sum(1 << feature for feature in positions))
            values.append(sum(position << feature for feature, position in positions.items()))
        rooms = np.array([base.room for base in bases])
        weights = np.array([base.weight for base in bases])
        return _Suspects(np.array(masks), np.array(values), rooms, weights)

    def _sweep(self, bases: Sequence[Base], as_given: _Suspects) -> _Suspects:
        """List the suspects that add exactly one literal to a base."""
        count = self._points.count
        sweep_weights = np.array([base.sweep_weight for base in bases])
        base, feature, position = np.indices((len(bases), count, 2)).reshape(3, -1)
        added = (1 << feature) & ~as_given.masks[base]
        return _Suspects(
            as_given.masks[base] | added,
            as_given.values[base] | added * position,
            as_given.rooms[base],
            sweep_weights[base] / (2 * count) * (added > 0),
        )

    def _draw(self, bases: Sequence[Base], as_given: _Suspects, known: list[int]) -> _Suspects:
        """Draw suspects by the recipes of the bases. `known` has the features of the theory."""
        rng, count = np.random.default_rng(self._evidence.seed()), self._points.count
        total_weight = as_given.weights.sum()
        drawn = rng.choice(len(bases), _DRAWS, p=as_given.weights / total_weight)
        recipes = [
            (base.more_chance, base.baseline_chance, base.known_feature_chance, base.negate)
            for base in bases
        ]
        more_chance, baseline_chance, known_chance, negate = np.array(recipes)[drawn].T
        masks, values = as_given.masks[drawn], as_given.values[drawn]

        negated = np.flatnonzero(negate)
        is_fixed = masks[negated, None] >> np.arange(count) & 1
        values[negated] ^= 1 << (is_fixed * rng.random(is_fixed.shape)).argmax(axis=1)

        style = rng.choice(len(_STYLES), _DRAWS, p=_STYLE_SHARES)
        is_open = baseline_chance < 0
        baseline_chance[is_open] = _STYLES[style[is_open]]
        more_chance[is_open & (style >= _FIRST_LONG_STYLE)] = _LONG_STYLE_MORE_CHANCE
        known_chance = np.where(known_chance < 0, rng.random(_DRAWS) / 2, known_chance)

        (baseline,) = self._points.numbers([self._evidence.baseline])
        growing = np.arange(_DRAWS)
        for _ in range(_MOST_ADDED):
            goes_on = rng.random(len(growing)) < more_chance[growing]
            growing = growing[goes_on | (masks[growing] == 0)]
            features = rng.integers(count, size=len(growing))
            if known:
                is_known = rng.random(len(growing)) < known_chance[growing]
                features[is_known] = rng.choice(known, is_known.sum())
            added = (1 << features) & ~masks[growing]
            as_baseline = rng.random(len(growing)) < baseline_chance[growing]
            masks[growing] |= added
            values[growing] |= added & np.where(as_baseline, baseline, ~baseline)
        weights = np.full(_DRAWS, total_weight / _DRAWS)
        return _Suspects(masks, values, as_given.rooms[drawn], weights)

    def _merged(self, suspects: _Suspects) -> _Suspects:
        """Join equal suspects, and add up their weights."""
        masks, values, rooms, weights = suspects
        rooms = np.minimum(rooms, self._rules_held.max())  # more room than is ever needed is alike
        keys = self._cube_numbers(masks, values) * (ANY_RULES + 1) + rooms
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        return _Suspects(masks[first], values[first], rooms[first], np.bincount(place, weights))

    def _cube_numbers(self, masks: Array, values: Array) -> Array:
        """Return the numbers that cubes have in the lattice."""
        in_base_3, every_feature = self._points.in_base_3, (1 << self._points.count) - 1
        numbers: Array = in_base_3[values] + 2 * in_base_3[masks ^ every_feature]
        return numbers
