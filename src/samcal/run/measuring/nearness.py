"""On which side of a threshold some measurements of one point lie, if that is clear."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from samcal.search.measures import Jitter

REPEATS = 3  # that settle a point near the threshold, if they all agree
_REPEATS_FORGIVING_ONE = 5  # among so many, one may stray
# Two sides are measured in the same minute, so they need not differ by more than this share.
_WIDEST_GAP_SHARE = 0.1
_SCATTER_FACTOR = 2  # a distance counts if it is this many times the scatter that was seen


class Position(Enum):
    """Where the measurements of a point lie."""

    ABOVE = auto()
    BELOW = auto()
    TOO_CLOSE = auto()  # and more of them would not help
    UNCLEAR = auto()  # until there is another


def differ_clearly(jitter: Jitter, first: Sequence[float], second: Sequence[float]) -> bool:
    """Tell whether the measurements of two points are further apart than jitter explains."""
    low, high = sorted((statistics.median(first), statistics.median(second)))
    assumed = min(jitter.margin, _WIDEST_GAP_SHARE) * abs(low)
    seen = _SCATTER_FACTOR * (_median_deviation(first) + _median_deviation(second))
    return high - low > max(assumed, seen, jitter.least_gap)


def _median_deviation(amounts: Sequence[float]) -> float:
    middle = statistics.median(amounts)
    return statistics.median(abs(amount - middle) for amount in amounts)


def are_identical(amounts: Sequence[float | None]) -> bool:
    """Tell whether a measurement was repeated, and gave the very same amount each time."""
    return len(amounts) > 1 and len(set(amounts)) == 1


@dataclass
class Scale:
    """A threshold, with what is assumed and what has been seen of the jitter around it.

    One measurement is enough if it is *far* from the threshold. Nearer ones are repeated, and
    count if they keep a *margin* on one side.
    """

    jitter: Jitter
    threshold: float
    widest_margin: float = math.inf
    spreads: list[float] = field(default_factory=list)  # highest less lowest, by repeated point

    @property
    def margin(self) -> float:
        """Return the distance from the threshold that repeated measurements must keep."""
        return min(self.jitter.margin * abs(self.threshold), self.widest_margin)

    @property
    def is_exact(self) -> bool:
        """Tell whether two or more repeated points have shown that there is no jitter."""
        return self.jitter.is_unknown and len(self.spreads) > 1 and not any(self.spreads)

    def is_far(self, amount: float) -> bool:
        """Tell whether jitter, as assumed or as seen so far, cannot have carried it across."""
        if self.is_exact:
            return True
        if amount > self.threshold:
            assumed = self.jitter.far_above * abs(self.threshold) + self.jitter.hiccup
        else:
            assumed = self.jitter.far_below * abs(self.threshold)
        seen = _SCATTER_FACTOR * statistics.median(self.spreads or [0])
        return abs(amount - self.threshold) > max(assumed, seen)

    def position(self, amounts: Sequence[float], *, trust_one: bool) -> Position:
        """Place a point by its measurements. With `trust_one`, a single far one is enough."""
        is_far = trust_one and len(amounts) == 1 and self.is_far(amounts[0])
        if is_far or (self.jitter.is_unknown and are_identical(amounts)):
            return Position.ABOVE if amounts[0] > self.threshold else Position.BELOW
        if len(amounts) < REPEATS:
            return Position.UNCLEAR
        margin = statistics.stdev(amounts) if self.jitter.is_unknown else self.margin
        not_above = sum(amount <= self.threshold + margin for amount in amounts)
        not_below = sum(amount >= self.threshold - margin for amount in amounts)
        strays = min(not_above, not_below)  # from the side that most of them keep to
        if strays > 1:
            return Position.TOO_CLOSE
        if strays == 1 and len(amounts) < _REPEATS_FORGIVING_ONE:
            return Position.UNCLEAR
        return Position.ABOVE if not_above < not_below else Position.BELOW
