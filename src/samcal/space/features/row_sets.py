"""Rows in order, and the sets of them that lie in a region, as the bits of an integer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Row, Space


class RowSet:
    def __init__(self, space: Space, rows: Iterable[Row] = ()) -> None:
        self.space, self.rows = space, list(rows)
        self._table = np.empty((0, len(space)), np.int8 if max(space.sizes) < 127 else np.int32)
        self._copied = 0
        self._having: dict[tuple[int, Positions], tuple[int, int]] = {}  # bits, and rows read

    def add(self, row: Row) -> int:
        """Returns its bit."""
        self.rows.append(row)
        return 1 << len(self.rows) - 1

    @property
    def everyone(self) -> int:
        return (1 << len(self.rows)) - 1

    @property
    def table(self) -> NDArray[np.integer[Any]]:
        count = len(self.rows)
        if count > len(self._table):
            self._table = np.resize(self._table, (count + count // 2, len(self.space)))
        if count > self._copied:
            self._table[self._copied : count], self._copied = self.rows[self._copied :], count
        return self._table[:count]

    def having(self, feature: int, positions: Positions) -> int:
        bits, read = self._having.get((feature, positions), (0, 0))
        if read == len(self.rows):
            return bits
        if len(self.rows) - read > 32:
            column = self.table[read:, feature]
            if isinstance(positions, range):
                found = (positions.start <= column) & (column < positions.stop)
            else:
                found = np.isin(column, positions)
            bits |= (
                int.from_bytes(np.packbits(found, bitorder="little").tobytes(), "little") << read
            )
        else:
            for at in range(read, len(self.rows)):
                bits |= (self.rows[at][feature] in positions) << at
        self._having[feature, positions] = bits, len(self.rows)
        return bits

    def inside(self, region: Region) -> int:
        bits = self.everyone
        for feature, positions in region.limits.items():
            bits &= self.having(feature, positions)
        return bits

    def inside_any(self, regions: Iterable[Region]) -> int:
        bits = 0
        for region in regions:
            bits |= self.inside(region)
        return bits

    def nearest(self, bits: int, row: Row) -> int:
        """The index of the member of a set that differs from `row` in the fewest features."""
        among = members(bits)
        return int(among[(self.table[among] != row).sum(axis=1).argmin()])

    def of(self, bits: int) -> Iterator[Row]:
        return (self.rows[at] for at in members(bits))


def members(bits: int) -> NDArray[np.intp]:
    octets = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(octets, bitorder="little"))


def exactly_once(sets: Iterable[int]) -> int:
    """The rows that are in just one of some sets."""
    seen = again = 0
    for bits in sets:
        seen, again = seen | bits, again | (seen & bits)
    return seen & ~again
