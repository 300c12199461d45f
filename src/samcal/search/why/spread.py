"""Find out whether a measured cost is spread over many changes, and what the dearest ones add.

The pieces are added in order. A *stretch* is the pieces between two such runs, and it adds the
difference between their measurements. Its *share* is that, over the difference between the ends.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures, members

_IN_BETWEEN = 0.15  # a mixture is between the ends if it is this share away from both
_MOST_OF_IT = 0.55  # one piece with such a share is the cause, and the cost is not spread
_WORTH_SPLITTING = 0.1  # so no more than ten stretches are followed down at a time
_FEWEST_SINGLES = 3  # pieces that are measured alone, even if none is dear
_STANDS_OUT = 2  # times the average piece
_MOST_CUTS_TRIED = 5  # in a stretch, if they are forbidden or give no measurement


class Stretch(NamedTuple):
    pieces: list[int]
    adds: float


class Spread(NamedTuple):
    """How a cost that is spread out divides among the pieces."""

    total: float
    dearest: list[Stretch]  # single pieces that stand out, the dearest first
    others: list[Stretch]


class Stretches:
    def __init__(self, mixtures: Mixtures, scope: Mix, amounts: Mapping[Mix, float | None]) -> None:
        """`amounts` has each mixture that was run, with None if it gave no measurement."""
        self._mixtures = mixtures
        self._scope = scope
        self._amounts = amounts
        self._pieces = members(scope.mask)
        self._good = amounts.get(GOOD_END)
        bad = amounts.get(scope)
        self._total = 0.0 if self._good is None or bad is None else bad - self._good

    def seem_spread(self) -> bool:
        """Tell whether some mixture costs neither what the good end does nor what the bad does."""
        if not self._total or self._good is None or len(self._pieces) < 2:
            return False
        measured = (amount for amount in self._amounts.values() if amount is not None)
        shares = ((amount - self._good) / self._total for amount in measured)
        if not any(_IN_BETWEEN < share < 1 - _IN_BETWEEN for share in shares):
            return False
        largest = max(self._stretches(), key=self._share)
        return self._share(largest) <= _MOST_OF_IT or self._run_inside(largest) is not None

    def next_runs(self, jobs: int) -> list[Mix]:
        """Return runs that split the dearest stretches, or none if enough is known."""
        stretches = sorted(self._stretches(), key=self._share, reverse=True)
        if self._share(stretches[0]) > _MOST_OF_IT:
            stretches = stretches[:1]
        dear = [stretch for stretch in stretches if self._share(stretch) > _WORTH_SPLITTING]
        if mixes := list(filter(None, map(self._run_inside, dear))):
            return mixes[:jobs]
        if sum(len(stretch.pieces) == 1 for stretch in stretches) >= _FEWEST_SINGLES:
            return []
        stretches.sort(key=lambda stretch: (-self._share_each(stretch), len(stretch.pieces)))
        return list(itertools.islice(filter(None, map(self._run_inside, stretches)), 1))

    def spread(self) -> Spread:
        stretches = sorted(self._stretches(), key=self._share, reverse=True)
        average = 1 / len(self._pieces)
        dearest, others = [], []
        for stretch in stretches:
            stands_out = self._share(stretch) >= _STANDS_OUT * average
            if len(stretch.pieces) == 1 and stands_out:
                dearest.append(stretch)
            else:
                others.append(stretch)
        return Spread(self._total, dearest, others)

    def _share(self, stretch: Stretch) -> float:
        return stretch.adds / self._total

    def _share_each(self, stretch: Stretch) -> float:
        return round(self._share(stretch) / len(stretch.pieces), 9)

    def _up_to(self, piece: int) -> Mix:
        return self._scope.only((1 << piece) - 1)

    def _stretches(self) -> list[Stretch]:
        amount_after: dict[int, float] = {}  # so many pieces
        for mix, amount in self._amounts.items():
            if amount is not None and mix == self._up_to(mix.mask.bit_length()):
                amount_after[mix.mask.bit_count()] = amount
        return [
            Stretch(self._pieces[start:end], amount_after[end] - amount_after[start])
            for start, end in itertools.pairwise(sorted(amount_after))
        ]

    def _run_inside(self, stretch: Stretch) -> Mix | None:
        """Return the run that splits a stretch nearest to its middle, if any can."""
        middle = len(stretch.pieces) / 2
        cuts = sorted(range(1, len(stretch.pieces)), key=lambda cut: abs(cut - middle))
        for cut in cuts[:_MOST_CUTS_TRIED]:
            mix = self._up_to(stretch.pieces[cut])
            if mix not in self._amounts and self._mixtures.allows(mix):
                return mix
        return None
