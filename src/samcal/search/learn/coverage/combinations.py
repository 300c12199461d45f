"""The record of which values, pairs and triples of values some runs have held."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.space.features.space import Feature, Row, Space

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
        unseen: NDArray[np.bool_] = self._table(1) == 0
        return unseen

    def unseen_pairs(self, first: int) -> NDArray[np.bool_]:
        """Mark the settings that no row has together with setting number `first`."""
        unseen: NDArray[np.bool_] = self._table(2)[first] == 0
        return unseen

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
    together: NDArray[np.bool_] = matrix.T @ matrix > 0
    return together
