"""Counting repeated answers under noise."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from samcal.model.features import Row

_IMPLAUSIBLE = 1e-6


class Votes:
    def __init__(self, noise: float, doubt: float) -> None:
        """`doubt` is the odds against a label at which it counts as settled."""
        self._by_row: defaultdict[Row, Counter[int]] = defaultdict(Counter)
        self._decisive = math.ceil(math.log(doubt) / math.log(noise / (1 - noise)))
        self.minority = 0  # answers that are wrong even if each point's commonest label is right

    def add(self, row: Row, label: int) -> None:
        votes = self._by_row[row]
        self.minority += votes[label] < max(votes.values(), default=0)
        votes[label] += 1

    def has(self, row: Row) -> bool:
        return row in self._by_row

    def lead(self, row: Row, label: int) -> int:
        """The votes for `label` less those for the best other one."""
        votes = self._by_row.get(row, Counter())
        return votes[label] - max((n for other, n in votes.items() if other != label), default=0)

    def settled(self, row: Row) -> int | None:
        label = self._by_row[row].most_common(1)[0][0]
        return label if self.lead(row, label) >= self._decisive else None


def plausible(wrong: int, total: int, noise: float) -> bool:
    """Whether noise explains so many wrong answers, by the Chernoff bound on the binomial tail."""
    if wrong <= total * noise:
        return True
    rate = wrong / total
    divergence = rate * math.log(rate / noise)
    if rate < 1:
        divergence += (1 - rate) * math.log((1 - rate) / (1 - noise))
    return total * divergence < -math.log(_IMPLAUSIBLE)
