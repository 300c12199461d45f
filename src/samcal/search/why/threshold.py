"""A joint posterior over where on a ladder of runs a failure begins, and how often it comes.

A run at or above the threshold fails at an unknown rate, and one below it never does. So a
failure is certain, and has already made its run the top rung; a pass is weak evidence.
"""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Callable

import numpy as np

from samcal.search.why.prior import Floats

RATES = (np.arange(20) + 0.5) / 20
_QUANTILES = np.arange(1, 16) / 16
# A failure on a low rung also clears more changes for the ladders that follow. This bias saves a
# tenth of the runs when one change of 60 fails a fifth of the time.
_LOW_RUNGS = 0.9


class Threshold:
    """`below(m)` is the prior chance that rung m is high enough; `passes` counts them by rung."""

    def __init__(
        self, top: int, below: Callable[[int], float], passes: Counter[int], failures: int
    ) -> None:
        self.top, self._below = top, below
        # The thresholds between two rungs that were run are alike, but for their prior.
        self._edges = sorted({top, *passes})
        self._priors = np.array([0.0, *map(below, self._edges)])
        missed = np.cumsum([passes[edge] for edge in reversed(self._edges)])[::-1]
        logs = failures * np.log(RATES) + np.outer(missed, np.log1p(-RATES))
        logs += np.log(np.maximum(np.diff(self._priors), 1e-300))[:, None]
        joint = np.exp(logs - logs.max()) + 1e-300
        self._mass = joint.sum(axis=1) / joint.sum()
        self._rates = joint @ RATES / joint.sum(axis=1)

    def chance(self, rung: int) -> float:
        """That this rung is high enough."""
        return float(self._masses(rung).sum()) if rung >= 0 else 0.0

    def rungs(self) -> list[int]:
        """Those worth running, by the mutual information of their outcome and the threshold."""
        near = {0, self.top - 1, *self._edges, *map(self._quantile, _QUANTILES)}
        rungs = {rung + step for rung in near for step in (-1, 0, 1)}
        return sorted((r for r in rungs if 0 <= r < self.top), key=lambda r: (-self._gain(r), r))

    def _masses(self, rung: int) -> Floats:
        widths = np.maximum(np.diff(self._priors), 1e-300)
        shares = np.clip((self._below(rung) - self._priors[:-1]) / widths, 0, 1)
        masses: Floats = self._mass * shares
        return masses

    def _gain(self, rung: int) -> float:
        masses = self._masses(rung)
        bits = _entropy(masses @ self._rates) - masses @ _entropy(self._rates)
        return float(bits * (1 - _LOW_RUNGS * masses.sum()))

    def _quantile(self, share: float) -> int:
        prior = np.interp(share, [0, *np.cumsum(self._mass)], self._priors)
        return bisect.bisect_left(range(self.top), prior, key=self._below)


def _entropy(chance: Floats) -> Floats:
    chance = np.clip(chance, 1e-300, 1 - 1e-12)
    found: Floats = -chance * np.log(chance) - (1 - chance) * np.log1p(-chance)
    return found
