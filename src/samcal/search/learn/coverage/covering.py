"""The covering of one zone: which combinations are still missing, and a point that holds many."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from samcal.search.learn.coverage.combinations import Combinations, Setting
from samcal.search.learn.coverage.zones import Zone
from samcal.space.features.space import Row

# These only bound the time that is spent.
_MOST_IMPOSSIBLE = 20_000  # combinations that the solver may rule out, each at one call
_MOST_GAPS_LISTED = 48
_MOST_DRAFTS = 6  # for one point; more save hardly a run
_SETTINGS_PER_POINT = 400  # all drafts together, so that a large space gets one
_MOST_CHECKED_FEATURES = 128  # with more that are bound, a draft is mended only at its end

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
            if gap:
                self._first_unfinished = gap[0]
            if gap or self._is_too_hard:
                break
            self._strength_done += 1
            self._first_unfinished = 0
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
        draft_count = 1
        if seen.top_strength > 1:
            draft_count = min(_MOST_DRAFTS, max(1, _SETTINGS_PER_POINT // len(seen.settings)))
        drafts = []
        for _ in range(draft_count):
            draft = _PartialPoint(seen, self._zone, self._clashes, rng)
            draft.complete([gaps[index] for index in rng.permutation(len(gaps))])
            drafts.append(draft)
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
        rng: np.random.Generator,
    ) -> None:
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

    def complete(self, gaps: list[_Gap]) -> None:
        """Choose the setting with the most gain, again and again. If none has any, take a gap."""
        self._take(gaps.pop())
        while (gain := self._gains.max()) > -math.inf:
            if gain < 1 and gaps:
                self._take(gaps.pop())
                continue
            best = int(self._gains.argmax())
            if not self._take((best,)):
                self._gains[best] = -math.inf

    def point(self) -> Row | None:
        """Return the point, with any settings mended that the zone turns out not to admit."""
        row = [0] * len(self._zone.solver.near)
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
