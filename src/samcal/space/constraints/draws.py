"""Allowed points, drawn uniformly or not at all."""

from __future__ import annotations

import random
from collections.abc import Sequence

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.formulas import Formula, features_in
from samcal.space.constraints.sampler import Sampler
from samcal.space.features.space import Row

_TRIES = 2_000
_EASY = 20  # tries within which three draws succeed, where counting would not pay


class Draws:
    """Constraints that share no feature are independent, so each group is redrawn alone."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes = sizes
        self._groups = [_Group(sizes, group) for group in _grouped(formulas)]
        # Decided once, since a draw that fails is slow.
        self._possible = self._draw(random.Random(0)) is not None

    def draw(self, rng: random.Random) -> Row | None:
        return self._draw(rng) if self._possible else None

    def _draw(self, rng: random.Random) -> Row | None:
        row = [int(rng.random() * size) for size in self._sizes]
        return tuple(row) if all(group.settle(row, rng) for group in self._groups) else None


class _Group:
    """Redraws from a set that holds every allowed point, until one is hit: that is uniform."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes, self._clauses = sizes, Clauses(sizes, formulas)
        self._sampler: Sampler | None = None
        row, rng, hits = [0] * len(sizes), random.Random(0), 0
        for _ in range(_EASY):
            self._redraw(row, rng)
            hits += self._clauses.holds(row)
        if hits < 3 and (sampler := Sampler(self._clauses)).count:
            self._sampler = sampler

    def settle(self, row: list[int], rng: random.Random) -> bool:
        for _ in range(_TRIES):
            if self._clauses.holds(row):
                return True
            self._redraw(row, rng)
            if self._sampler and not self._clauses.others:  # it draws allowed points only
                return True
        return False

    def _redraw(self, row: list[int], rng: random.Random) -> None:
        if self._sampler:
            self._sampler.fill(row, rng)
        else:
            for feature in self._clauses.features:
                row[feature] = rng.randrange(self._sizes[feature])


def _grouped(formulas: Sequence[Formula]) -> list[list[Formula]]:
    leaders: dict[int, int] = {}

    def leader(feature: int) -> int:
        while (above := leaders.setdefault(feature, feature)) != feature:
            leaders[feature] = leaders[above]
            feature = above
        return feature

    read = [(formula, sorted(features_in(formula)) or [-1]) for formula in formulas]
    for _, (first, *rest) in read:
        for feature in rest:
            leaders[leader(feature)] = leader(first)
    groups: dict[int, list[Formula]] = {}
    for formula, features in read:
        groups.setdefault(leader(features[0]), []).append(formula)
    return list(groups.values())
