"""The points between a good one and a bad one. A set of changes is the bits of an integer."""

from __future__ import annotations

from typing import NamedTuple

from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import features_in
from samcal.space.features.space import Condition, Row, Test


class Mix(NamedTuple):
    """The good point with some changes applied."""

    mask: int
    partial: tuple[tuple[int, int], ...] = ()  # ordered changes that go only so many steps

    def only(self, mask: int) -> Mix:
        return Mix(self.mask & mask, tuple(pair for pair in self.partial if mask >> pair[0] & 1))


def members(mask: int) -> list[int]:
    return [at for at, digit in enumerate(bin(mask)[:1:-1]) if digit == "1"]


class Mixtures:
    def __init__(self, domain: Domain, good: Row, bad: Row) -> None:
        self.domain, self.good, self.bad = domain, good, bad
        self.features = [at for at in range(len(good)) if good[at] != bad[at]]  # of each change
        self.count = len(self.features)
        self.everything = Mix((1 << self.count) - 1)
        self.spans = {  # of the changes with values between their ends
            change: abs(bad[at] - good[at])
            for change, at in enumerate(self.features)
            if domain.space.features[at].ordered and abs(bad[at] - good[at]) > 1
        }
        self._constrained = sorted(set().union(*map(features_in, domain.formulas)))

    def steps(self, mix: Mix, change: int) -> int:
        whole = self.spans.get(change, 1)
        return dict(mix.partial).get(change, whole) if mix.mask >> change & 1 else 0

    def moved(self, mix: Mix, change: int, steps: int) -> Mix:
        rest = mix.only(~(1 << change))
        if not steps:
            return rest
        own = [(change, steps)] if steps < self.spans.get(change, 1) else []
        return Mix(rest.mask | 1 << change, tuple(sorted([*rest.partial, *own])))

    def reached(self, mix: Mix, top: Mix) -> int:
        """The changes of `top` that `mix` takes at least as far."""
        short = sum(1 << change for change, steps in mix.partial if steps < self.steps(top, change))
        return mix.mask & top.mask & ~short

    def size(self, mix: Mix) -> tuple[int, int]:
        return mix.mask.bit_count(), sum(steps - self.spans[c] for c, steps in mix.partial)

    def row(self, mix: Mix) -> Row:
        row = list(self.good)
        for change in members(mix.mask):
            row[self.features[change]] = self.bad[self.features[change]]
        for change, steps in mix.partial:
            at = self.features[change]
            row[at] = self.good[at] + (steps if self.bad[at] > self.good[at] else -steps)
        return tuple(row)

    def mix(self, row: Row) -> Mix | None:
        """None for a point that is not between the ends."""
        good, bad = self.good, self.bad
        digits = "".join("01"[row[at] != good[at]] for at in reversed(self.features))
        partial = tuple(
            (change, abs(row[at] - good[at]))
            for change in self.spans
            for at in [self.features[change]]
            if min(good[at], bad[at]) < row[at] < max(good[at], bad[at])
        )
        mix = Mix(int(digits, 2), partial)
        return mix if self.row(mix) == row else None

    def allows(self, mix: Mix) -> bool:
        return not self._constrained or self.domain.allows(self.row(mix))

    def grown(self, mix: Mix, top: Mix) -> Mix:
        """`mix` with what the constraints demand of the rest of `top`, which is allowed."""
        return self._repaired(mix, top)

    def shrunk(self, mix: Mix) -> Mix:
        """`mix` without the changes that the constraints then forbid."""
        return self._repaired(mix, Mix(0))

    def _repaired(self, mix: Mix, allowed: Mix) -> Mix:
        """Between the two, and so near to `mix` that no further value of it can be taken."""
        if self.allows(mix):
            return mix
        wanted, other = self.row(mix), self.row(allowed)
        free = [at for at in self._constrained if wanted[at] != other[at]]
        row = other
        for at in free:
            if row[at] != wanted[at]:
                cube = [
                    outcome
                    for own in self._constrained
                    for outcome in self._either(
                        own, wanted[own], wanted[own] if own == at else row[own]
                    )
                ]
                found = self.domain.find(cube, wanted)
                if found and all(found[own] in (wanted[own], other[own]) for own in free):
                    row = found
        repaired = list(wanted)
        for at in free:
            repaired[at] = row[at]
        return self.mix(tuple(repaired)) or allowed

    def _either(self, at: int, a: int, b: int) -> list[Condition]:
        feature = self.domain.space.features[at]
        if not feature.ordered:
            return [(Test(at, own), False) for own in range(feature.size) if own not in (a, b)]
        low, high = sorted((a, b))
        return [(Test(at, high, True), True), *([(Test(at, low - 1, True), False)] if low else [])]
