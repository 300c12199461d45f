"""The covering of every value, then every pair, then every triple, while all runs are alike."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Feature, Row

_MOST_RUNS = 2_400  # covering ends here, and a strength that surely needs more is not begun
_MOST_VALUES = {1: 20_000, 2: 4_000, 3: 600}  # by strength; these keep the tables under 50 MB
_MOST_FORBIDDEN = 20_000  # combinations that may turn out forbidden, each at a call of the solver
_WIDEST_WHOLE_RANGE = 16  # covering each value of a wider range would cost many runs for little
_CLASH_PENALTY = 1e9  # outweighs any number of new combinations


class _Value(NamedTuple):
    """One value of one feature."""

    feature: int
    position: int


def representatives(feature: Feature) -> Sequence[int]:
    """Return the positions to cover: all, or for a wide range its ends and three between."""
    if not feature.ordered or feature.size <= _WIDEST_WHOLE_RANGE:
        return range(feature.size)
    return [(feature.size - 1) * quarter // 4 for quarter in range(5)]


class Combinations:
    """A tracker of the combinations of values that were run, which proposes points for the rest.

    A *combination* is values of one, two or three different features, and that number is its
    *strength*. It is *done* once a run has held it, or it is known that no allowed point can. Two
    values *clash* if no allowed point has both. Each strength is finished before the next.

    The values of all features are numbered in one sequence, which indexes the tables. Those of
    the largest features come first, since they take the most runs.
    """

    def __init__(self, domain: Domain, rows: Sequence[Row]) -> None:
        """`rows` are the points that were run. The caller may go on adding to them."""
        self._domain = domain
        self._rows = rows
        self._rows_marked = 0
        self._forbidden_count = 0
        self._strength_done = 0
        self._first_unfinished = 0  # lower values are in no open combination of the next strength

        positions = [representatives(feature) for feature in domain.space.features]
        varying = (feature for feature in range(len(positions)) if len(positions[feature]) > 1)
        features = sorted(varying, key=lambda feature: -len(positions[feature]))
        self._top_strength = _affordable_strength([len(positions[feature]) for feature in features])
        self._values: list[_Value] = []
        self._numbers_of: dict[int, range] = {}  # by feature, the numbers of its values
        if self._top_strength:
            for feature in features:
                start = len(self._values)
                self._values += [_Value(feature, position) for position in positions[feature]]
                self._numbers_of[feature] = range(start, len(self._values))
        self._number: dict[tuple[int, int], int] = {
            value: number for number, value in enumerate(self._values)
        }

        # The table of a strength that is out of reach stays empty.
        count = len(self._values)
        paired = count if self._top_strength >= 2 else 0
        tripled = count if self._top_strength >= 3 else 0
        self._clashes = np.zeros((paired, paired), np.bool_)
        for numbers in self._numbers_of.values():
            self._clashes[numbers.start : numbers.stop, numbers.start : numbers.stop] = True
        self._singles_done = np.zeros(count, np.bool_)
        self._pairs_done = self._clashes.copy()
        # The last axis has a bit for each value, as `np.packbits` lays them out.
        self._triples_done = np.zeros((tripled, tripled, math.ceil(tripled / 8)), np.uint8)

    def strength(self) -> int:
        """Return the number of features up to which every allowed combination has been run."""
        self.next_point((), 0)
        return self._strength_done

    def next_point(self, pending: Collection[Row], seed: int) -> Row | None:
        """Return a point with many open combinations, or None if none is left or in reach."""
        for row in self._rows[self._rows_marked :]:
            self._mark_run(row)
        self._rows_marked = len(self._rows)

        while self._strength_done < self._top_strength and self._forbidden_count < _MOST_FORBIDDEN:
            awaiting_runs = False
            for combination in self._open_combinations():
                values = [self._values[number] for number in combination]
                if any(_has_values(row, values) for row in pending):
                    awaiting_runs = True
                    continue
                cube = self._region_with(values).cube()
                if self._domain.find(cube) is not None:
                    if len(self._rows) >= _MOST_RUNS:
                        return None
                    return self._domain.find(cube, self._fill_greedily(combination, seed))
                self._mark_forbidden(combination)
                if self._forbidden_count >= _MOST_FORBIDDEN:
                    return None
            if awaiting_runs:
                return None
            self._finish_strength()
        return None

    def _finish_strength(self) -> None:
        self._strength_done += 1
        self._first_unfinished = 0
        if self._strength_done == 2 and self._top_strength == 3:
            # All clashes are known by now, and no triple that holds one needs a run.
            packed = np.packbits(self._clashes, axis=1)
            self._triples_done |= packed[:, None] | packed[None, :]
            self._triples_done[self._clashes] = 0xFF

    def _region_with(self, values: Sequence[_Value]) -> Region:
        space = self._domain.space
        limits: dict[int, Positions] = {}
        for feature, position in values:
            if space.features[feature].ordered:
                limits[feature] = range(position, position + 1)
            else:
                limits[feature] = (position,)
        return Region(space, limits)

    def _mark_run(self, row: Row) -> None:
        """Mark every combination that this point holds as done."""
        numbers = [self._number[value] for value in enumerate(row) if value in self._number]
        self._singles_done[numbers] = True
        if self._top_strength >= 2:
            self._pairs_done[np.ix_(numbers, numbers)] = True
        if self._top_strength >= 3:
            is_held = np.zeros(len(self._values), np.bool_)
            is_held[numbers] = True
            self._triples_done[np.ix_(numbers, numbers)] |= np.packbits(is_held)

    def _mark_forbidden(self, combination: Sequence[int]) -> None:
        """Mark a combination that no allowed point has as done."""
        self._forbidden_count += 1
        if len(combination) == 3:
            for first, second, third in itertools.permutations(combination):
                byte, bit = divmod(third, 8)
                self._triples_done[first, second, byte] |= 0x80 >> bit
            return
        value = combination[0]
        self._singles_done[value] = True
        if self._top_strength >= 2:
            # A value that is forbidden alone clashes with every other.
            partners = slice(None) if len(combination) == 1 else combination[1]
            for table in (self._clashes, self._pairs_done):
                table[value, partners] = True
                table[partners, value] = True

    def _open_combinations(self) -> Iterator[tuple[int, ...]]:
        """Yield the combinations of the next strength that are not done, as numbers of values."""
        count = len(self._values)
        for first in range(self._first_unfinished, count):
            if self._strength_done == 0:
                is_open = ~self._singles_done[first]
            elif self._strength_done == 1:
                is_open = ~self._pairs_done[first]
            else:
                done = np.unpackbits(self._triples_done[first], axis=1, count=count)
                is_open = np.triu(done == 0)
            completions = np.argwhere(is_open)
            if first == self._first_unfinished and not len(completions):
                self._first_unfinished += 1
            for others in completions:
                yield (first, *others.tolist())

    def _fill_greedily(self, combination: Sequence[int], seed: int) -> Row:
        """Complete a combination to a point.

        Each other feature in turn, roughly the largest first, takes the value that makes the most
        open combinations with the values chosen before it.
        """
        rng, count = random.Random(seed), len(self._values)
        fixed = {self._values[number].feature: range(number, number + 1) for number in combination}
        free = [numbers for feature, numbers in self._numbers_of.items() if feature not in fixed]
        free.sort(key=lambda numbers: -len(numbers) * rng.uniform(1, 2))

        tie_breaks = np.random.default_rng(seed).random(count)
        gains = tie_breaks + ~self._singles_done
        chosen: list[int] = []
        row = [0] * len(self._domain.space)
        for candidates in [*fixed.values(), *free]:
            best = candidates.start + int(gains[candidates.start : candidates.stop].argmax())
            if self._top_strength >= 2:
                gains += ~self._pairs_done[best] - _CLASH_PENALTY * self._clashes[best]
            if self._top_strength >= 3 and chosen:
                open_triples = np.unpackbits(~self._triples_done[best, chosen], axis=1, count=count)
                gains += open_triples.sum(axis=0)
            chosen.append(best)
            feature, position = self._values[best]
            row[feature] = position
        return tuple(row)


def _affordable_strength(sizes: Sequence[int]) -> int:
    """Return the highest strength to cover, for features of these sizes, largest first."""
    affordable = 0
    for strength, most_values in _MOST_VALUES.items():
        fewest_runs = math.prod(sizes[:strength])
        if strength <= len(sizes) and sum(sizes) <= most_values and fewest_runs <= _MOST_RUNS:
            affordable = strength
    return affordable


def _has_values(row: Row, values: Sequence[_Value]) -> bool:
    return all(row[feature] == position for feature, position in values)
