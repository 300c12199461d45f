"""While every run gives one label: run every value, then every pair, then every triple."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Feature, Row

MOST_RUNS = 2_400
_MOST_VALUES = {1: 20_000, 2: 4_000, 3: 600}  # by strength; these keep the table under 50 MB
_MOST_REFUSALS = 20_000  # combinations that the solver finds forbidden
_WHOLE_RANGE = 16


def representatives(feature: Feature) -> Sequence[int]:
    """Every value; but a wide range has its ends and three values between."""
    if not feature.ordered or feature.size <= _WHOLE_RANGE:
        return range(feature.size)
    return [(feature.size - 1) * step // 4 for step in range(5)]


class Combinations:
    """Values are numbered, those of the largest features first, since they take the most runs.

    The tables mark the values, pairs and (as bits) triples that were run, or that cannot be.
    """

    def __init__(self, domain: Domain, rows: Sequence[Row]) -> None:
        """`rows` are the points run, and may go on to grow."""
        self._domain, self._rows, self._read, self._refusals = domain, rows, 0, 0
        by_feature = [representatives(feature) for feature in domain.space.features]
        order = sorted(range(len(by_feature)), key=lambda feature: -len(by_feature[feature]))
        self._order = [feature for feature in order if len(by_feature[feature]) > 1]
        sizes = [len(by_feature[feature]) for feature in self._order]
        self._most = sum(
            t <= len(sizes) and sum(sizes) <= most and math.prod(sizes[:t]) <= MOST_RUNS
            for t, most in _MOST_VALUES.items()
        )
        self._values = [(f, at) for f in self._order for at in by_feature[f]] if self._most else []
        self._number = {value: number for number, value in enumerate(self._values)}
        ends = np.cumsum([0, *sizes]).tolist()
        self._spans = {f: range(*ends[n : n + 2]) for n, f in enumerate(self._order)}
        count = len(self._values)
        self._single = np.zeros(count, np.bool_)
        self._clash = np.zeros((count, count) if self._most > 1 else (0, 0), np.bool_)
        for span in self._spans.values() if self._most > 1 else ():
            self._clash[span.start : span.stop, span.start : span.stop] = True
        self._pairs = self._clash.copy()
        self._triples = np.zeros((count, count, -(-count // 8)) if self._most > 2 else 0, np.uint8)
        self._done, self._cursor = 0, 0

    def strength(self) -> int:
        """The number of features up to which every allowed combination of values was run."""
        self.next_point((), 0)
        return self._done

    def next_point(self, pending: Collection[Row], seed: int) -> Row | None:
        """A point with many combinations not yet run; None if none are left, or in reach."""
        for row in self._rows[self._read :]:
            self._mark(row)
        self._read = len(self._rows)
        while self._done < self._most and self._refusals < _MOST_REFUSALS:
            waiting = False
            for wanted in self._unseen():
                values = [self._values[number] for number in wanted]
                if any(all(row[f] == at for f, at in values) for row in pending):
                    waiting = True
                    continue
                region = Region(self._domain.space, {f: self._only(f, at) for f, at in values})
                if self._domain.find(region.cube()) is not None:
                    if len(self._rows) >= MOST_RUNS:
                        return None
                    return self._domain.find(region.cube(), self._filled(wanted, seed))
                self._refuse(wanted)
                if self._refusals >= _MOST_REFUSALS:
                    return None
            if waiting:
                return None
            self._done, self._cursor = self._done + 1, 0
            if self._done == 2 < self._most:  # no triple holds a pair that cannot be
                packed = np.packbits(self._clash, axis=1)
                self._triples |= packed[:, None] | packed[None, :]
                self._triples[self._clash] = 255
        return None

    def _only(self, feature: int, at: int) -> Positions:
        return range(at, at + 1) if self._domain.space.features[feature].ordered else (at,)

    def _mark(self, row: Row) -> None:
        own = [self._number[pair] for pair in enumerate(row) if pair in self._number]
        self._single[own] = True
        if self._most > 1:
            self._pairs[np.ix_(own, own)] = True
        if self._most > 2:
            bits = np.zeros(len(self._values), np.bool_)
            bits[own] = True
            self._triples[np.ix_(own, own)] |= np.packbits(bits)

    def _refuse(self, wanted: Sequence[int]) -> None:
        self._refusals += 1
        if len(wanted) == 3:
            for u, v, w in itertools.permutations(wanted):
                self._triples[u, v, w // 8] |= 128 >> w % 8
            return
        self._single[wanted[0]] = True
        others = slice(None) if len(wanted) == 1 else wanted[1]
        for table in (self._clash, self._pairs) if self._most > 1 else ():
            table[wanted[0], others] = table[others, wanted[0]] = True

    def _unseen(self) -> Iterator[tuple[int, ...]]:
        """What is seen stays so, and the values before the cursor need no second look."""
        count = len(self._values)
        for u in range(self._cursor, count):
            if self._done == 2:
                seen = np.unpackbits(self._triples[u], axis=1, count=count)
                rest = np.argwhere(np.triu(seen == 0))
            else:
                rest = np.argwhere(~(self._pairs[u] if self._done else self._single[u]))
            self._cursor += u == self._cursor and not len(rest)
            yield from ((u, *others.tolist()) for others in rest)

    def _filled(self, wanted: Sequence[int], seed: int) -> Row:
        """Each other feature in turn takes the value that adds most to those chosen before."""
        rng, count = random.Random(seed), len(self._values)
        fixed = {self._values[number][0]: range(number, number + 1) for number in wanted}
        gains, chosen = np.random.default_rng(seed).random(count) + ~self._single, list[int]()
        free = [feature for feature in self._order if feature not in fixed]
        free.sort(key=lambda feature: -len(self._spans[feature]) * rng.uniform(1, 2))
        row = [0] * len(self._domain.space)
        for span in [*fixed.values(), *(self._spans[feature] for feature in free)]:
            u = span.start + int(gains[span.start : span.stop].argmax())
            if self._most > 1:
                gains += ~self._pairs[u] - 1e9 * self._clash[u]
            if self._most > 2 and chosen:
                gains += np.unpackbits(~self._triples[u, chosen], axis=1, count=count).sum(axis=0)
            chosen.append(u)
            row[self._values[u][0]] = self._values[u][1]
        return tuple(row)
