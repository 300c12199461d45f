"""This module finds quickly which of many rows lie in a region.

A *row* is a point, given as the position of each feature's value. A subset of a `RowSet` is a *bit
set*: an integer whose bit i is set if row i belongs to it. So `&`, `|` and `~` combine subsets.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samcal.space.features import Row, Space
from samcal.space.regions import Positions, Region

_MOST_ROWS_BY_LOOP = 32  # For fewer new rows, NumPy's cost for each call outweighs its speed.


class RowSet:
    """This list of rows only grows, and returns its subsets as bit sets. It takes an array too."""

    def __init__(self, space: Space, rows: Iterable[Row] = ()) -> None:
        self.space = space
        self.rows = list(rows)
        dtype = "int8" if max(space.sizes) < 127 else space.position_type
        self._table = np.empty((0, len(space)), dtype)
        self._rows_in_table = 0
        # For each question to `having`: its answer, and how many rows there were at that time.
        self._answers: dict[tuple[int, Positions], tuple[int, int]] = {}

    def add(self, row: Row) -> int:
        """Append a row, and return the bit set that holds only that row."""
        self.rows.append(row)
        return 1 << len(self.rows) - 1

    @property
    def everyone(self) -> int:
        """Return the bit set of all rows."""
        return (1 << len(self.rows)) - 1

    @property
    def table(self) -> NDArray[np.integer[Any]]:
        """Return the rows as an array, with a column for each feature."""
        count = len(self.rows)
        if count > len(self._table):
            capacity = count + count // 2  # Spare room keeps repeated growth cheap.
            self._table = np.resize(self._table, (capacity, len(self.space)))
        if count > self._rows_in_table:
            self._table[self._rows_in_table : count] = self.rows[self._rows_in_table :]
            self._rows_in_table = count
        return self._table[:count]

    def having(self, feature: int, positions: Positions) -> int:
        """Return the bit set of the rows in which a feature takes one of `positions`."""
        bits, first_new = self._answers.get((feature, positions), (0, 0))
        if first_new == len(self.rows):
            return bits
        if len(self.rows) - first_new > _MOST_ROWS_BY_LOOP:
            column = self.table[first_new:, feature]
            if isinstance(positions, range):
                matches = (positions.start <= column) & (column < positions.stop)
            else:
                matches = np.isin(column, positions)
            octets = np.packbits(matches, bitorder="little").tobytes()
            bits |= int.from_bytes(octets, "little") << first_new
        else:
            for index in range(first_new, len(self.rows)):
                # A range would look for a NumPy integer by comparing it with every member.
                if int(self.rows[index][feature]) in positions:
                    bits |= 1 << index
        self._answers[feature, positions] = bits, len(self.rows)
        return bits

    def inside(self, region: Region) -> int:
        """Return the bit set of the rows in a region."""
        bits = self.everyone
        for feature, positions in region.limits.items():
            bits &= self.having(feature, positions)
        return bits

    def inside_any(self, regions: Iterable[Region]) -> int:
        """Return the bit set of the rows in at least one of the regions."""
        return union(map(self.inside, regions))

    def share(self, bits: int) -> float:
        """Return the share of the rows that are in a bit set."""
        return bits.bit_count() / len(self.rows)

    def nearest(self, bits: int, row: Row) -> int:
        """Return the index of the member of `bits` that differs from `row` in fewest features."""
        indices = members(bits)
        distances = (self.table[indices] != np.array(row, self._table.dtype)).sum(axis=1)
        return int(indices[distances.argmin()])

    def of(self, bits: int) -> Iterator[Row]:
        """Return the rows of a bit set, in order."""
        return (self.rows[index] for index in members(bits))


def members(bits: int) -> NDArray[np.intp]:
    """Return the indices of the bits that are set, in ascending order."""
    octets = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(octets, bitorder="little"))


def union(sets: Iterable[int]) -> int:
    """Return the bit set of the rows that are in any of some bit sets."""
    return functools.reduce(operator.or_, sets, 0)


def by_label(labels: Iterable[Hashable]) -> defaultdict[Hashable, int]:
    """Given the label of each row, return the bit set of the rows that have each label."""
    bits: defaultdict[Hashable, int] = defaultdict(int)
    for index, label in enumerate(labels):
        bits[label] |= 1 << index
    return bits


def exactly_once(sets: Iterable[int]) -> int:
    """Return the bit set of the rows that are in just one of some bit sets."""
    seen = seen_again = 0
    for bits in sets:
        seen_again |= seen & bits
        seen |= bits
    return seen & ~seen_again
