"""This module draws allowed rows at random, either exactly uniformly or not at all.

The method is rejection: draw uniformly from a set that holds every allowed row, until an allowed
one comes up. Constraints that share no feature are independent, so they are put in separate
*groups*, and the features of each group are redrawn alone. Where a group's allowed rows are rare, a
`Sampler` supplies a much smaller set to draw from.
"""

from __future__ import annotations

import random
from collections.abc import Sequence

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.formulas import Formula, features_in
from samcal.space.constraints.sampler import Sampler
from samcal.space.features.space import Row, random_positions

_MOST_TRIES = 2_000  # More tries would reach rarer rows, but make a draw that fails slower.
# If this many trial draws give this many allowed rows, building a `Sampler` would not pay.
_TRIAL_DRAWS = 20
_ENOUGH_ALLOWED = 3
_NO_FEATURE = -1  # Constant formulas are grouped under this, as they read no feature.


class Draws:
    """This draws rows that meet all `formulas`, for features with `sizes` values each."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes = sizes
        self._groups = [_Group(sizes, group) for group in _grouped(formulas)]
        # Decided once, since a draw that fails is slow.
        self._possible = self._draw(random.Random(0)) is not None

    def draw(self, rng: random.Random) -> Row | None:
        """Return a uniform allowed row, or None if none came up."""
        return self._draw(rng) if self._possible else None

    def _draw(self, rng: random.Random) -> Row | None:
        row = random_positions(self._sizes, rng)
        for group in self._groups:
            if not group.redraw_until_allowed(row, rng):
                return None
        return tuple(row)


class _Group:
    """A group has formulas that are linked by shared features, and redraws those features."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes = sizes
        self._clauses = Clauses(sizes, formulas)
        self._sampler: Sampler | None = None
        if self._allowed_rows_are_rare():
            sampler = Sampler(self._clauses)
            if sampler.count:
                self._sampler = sampler

    def redraw_until_allowed(self, row: list[int], rng: random.Random) -> bool:
        """Change `row` until this group allows it, and return whether that worked."""
        for _ in range(_MOST_TRIES):
            if self._clauses.holds(row):
                return True
            self._redraw(row, rng)
            if self._sampler and not self._clauses.others:
                return True  # The sampler heeds every formula of this group, so skip the check.
        return False

    def _allowed_rows_are_rare(self) -> bool:
        """Make some trial draws, with a fixed seed so that the answer never varies."""
        rng = random.Random(0)
        row = [0] * len(self._sizes)
        allowed = 0
        for _ in range(_TRIAL_DRAWS):
            self._redraw(row, rng)
            if self._clauses.holds(row):
                allowed += 1
        return allowed < _ENOUGH_ALLOWED

    def _redraw(self, row: list[int], rng: random.Random) -> None:
        if self._sampler:
            self._sampler.fill(row, rng)
        else:
            for feature in self._clauses.features:
                row[feature] = rng.randrange(self._sizes[feature])


def _grouped(formulas: Sequence[Formula]) -> list[list[Formula]]:
    """Split formulas into groups that share no feature, by union-find over the features."""
    parents: dict[int, int] = {}

    def root(feature: int) -> int:
        while (parent := parents.setdefault(feature, feature)) != feature:
            parents[feature] = parents[parent]  # This shortens the path for the next time.
            feature = parent
        return feature

    features_read = [sorted(features_in(formula)) or [_NO_FEATURE] for formula in formulas]
    for first, *others in features_read:
        for feature in others:
            parents[root(feature)] = root(first)
    groups: dict[int, list[Formula]] = {}
    for formula, features in zip(formulas, features_read, strict=True):
        groups.setdefault(root(features[0]), []).append(formula)
    return list(groups.values())
