"""On which side of a threshold some measurements of one point lie, if that is clear."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Position: TypeAlias = Literal["above", "below", "close"]

REPEATS = 3  # that settle a point near the threshold, if they all agree
_FORGIVING = 5  # among so many, one may stray
# As shares of the threshold: the margin that repeats must keep, and how far below and above it one
# measurement is enough. A busy machine slows a run far more than anything speeds it up.
_BANDS = {
    "time": (0.2, 0.4, 0.7),
    "timeout": (0.05, 0.3, 0.6),
    "memory": (0.02, 0.1, 0.1),
    "number": (0.0, 0.1, 0.1),
}
_HICCUP = 0.05  # seconds that any run may lose


def least_gap(kind: str, low: Sequence[float], high: Sequence[float]) -> float:
    """By which the medians of two points must differ, for the points to be told apart."""
    scatter = sum(_scatter(own) for own in (low, high))
    floor = 0.002 if kind == "time" else 0  # starting a program varies by so many seconds
    share = min(_BANDS[kind][0], 0.1)  # two ends are measured in the same minute
    return max(share * abs(statistics.median(low)), 2 * scatter, floor)


def _scatter(values: Sequence[float]) -> float:
    middle = statistics.median(values)
    return statistics.median(abs(value - middle) for value in values)


@dataclass
class Scale:
    kind: str
    threshold: float
    widest_margin: float = float("inf")
    spreads: list[float] = field(default_factory=list)  # of the points that were repeated

    @property
    def margin(self) -> float:
        return min(_BANDS[self.kind][0] * abs(self.threshold), self.widest_margin)

    @property
    def exact(self) -> bool:
        """Whether a printed number has proved to have no jitter."""
        return self.kind == "number" and len(self.spreads) > 1 and not any(self.spreads)

    def is_far(self, value: float) -> bool:
        """Whether jitter, as assumed or as seen so far, cannot have carried it across."""
        if self.exact:
            return True
        above = value > self.threshold
        band = _BANDS[self.kind][1 + above] * abs(self.threshold)
        band += _HICCUP * (above and self.kind == "time")
        seen = 2 * statistics.median(self.spreads) if self.spreads else 0
        return abs(value - self.threshold) > max(band, seen)

    def side(self, values: Sequence[float], least: int = 1) -> Position | None:
        """None while another measurement is needed."""
        count, margin = len(values), self.margin
        exact = self.kind == "number" and count > 1 and len(set(values)) == 1
        if exact or (count == least == 1 and self.is_far(values[0])):
            return "above" if values[0] > self.threshold else "below"
        if count < REPEATS:
            return None
        if self.kind == "number":  # whose jitter only the repeats can tell
            margin = statistics.stdev(values)
        not_above = sum(value <= self.threshold + margin for value in values)
        not_below = sum(value >= self.threshold - margin for value in values)
        if min(not_above, not_below) <= (count >= _FORGIVING):
            return "above" if not_above < not_below else "below"
        return "close" if min(not_above, not_below) > 1 else None
