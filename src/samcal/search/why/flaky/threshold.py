"""Estimate where on a ladder of mixtures a failure begins, and how often it then comes.

A *ladder* is a row of mixtures, its *rungs*, each of which includes those below it. A run at or
above the *threshold* fails at an unknown rate, and one below it is taken never to. So a failure has
already made its run the top rung, and a pass is only weak evidence.
"""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from samcal.search.why.prior import Floats

RATES = (np.arange(20) + 0.5) / 20  # the rates of failure that are weighed, all alike beforehand
_QUANTILES = np.arange(1, 16) / 16  # of the threshold, near which the best rung is looked for
# A failure on a low rung also clears more pieces for the ladders that follow. This bias saves a
# tenth of the runs when one change of 60 fails a fifth of the time.
_LOW_RUNG_BIAS = 0.9
_TINY = 1e-300  # keeps logarithms and quotients finite


class Threshold:
    """A joint posterior over the threshold and the rate.

    Thresholds between two rungs that were run are alike but for their prior, so each such *band*
    is weighed as one.
    """

    def __init__(
        self, top_rung: int, prior: Callable[[int], float], passes: Counter[int], failures: int
    ) -> None:
        """`prior(rung)` is the chance that a rung is high enough. `passes` counts them by rung."""
        self._top_rung = top_rung
        self._prior = prior
        self._band_tops = sorted({top_rung, *passes})
        self._prior_at_edges = np.array([0.0, *map(prior, self._band_tops)])
        self._band_priors = np.maximum(np.diff(self._prior_at_edges), _TINY)

        # If the threshold is in a band, each pass at or above that band missed the failure.
        misses = np.cumsum([passes[rung] for rung in reversed(self._band_tops)])[::-1]
        log_joint = failures * np.log(RATES) + np.outer(misses, np.log1p(-RATES))
        log_joint += np.log(self._band_priors)[:, None]
        joint = np.exp(log_joint - log_joint.max()) + _TINY
        self._band_chances = joint.sum(axis=1) / joint.sum()
        self._band_rates = joint @ RATES / joint.sum(axis=1)
        self._band_entropies = np.array([entropy(rate) for rate in self._band_rates.tolist()])

    def chance(self, rung: int) -> float:
        """Return the chance that a rung is high enough."""
        return float(self._chances_up_to(rung).sum()) if rung >= 0 else 0.0

    def rungs_worth_running(self) -> list[int]:
        """Return some rungs, by how much their outcome would tell about the threshold."""
        near = {0, self._top_rung - 1, *self._band_tops, *map(self._quantile, _QUANTILES)}
        rungs = {rung + offset for rung in near for offset in (-1, 0, 1)}
        below_top = [rung for rung in rungs if 0 <= rung < self._top_rung]
        return sorted(below_top, key=lambda rung: (-self._gain(rung), rung))

    def _chances_up_to(self, rung: int) -> Floats:
        """Return, for each band, the chance that the threshold is in it and at most `rung`."""
        shares = (self._prior(rung) - self._prior_at_edges[:-1]) / self._band_priors
        chances: Floats = self._band_chances * np.minimum(np.maximum(shares, 0), 1)
        return chances

    def _gain(self, rung: int) -> float:
        chances = self._chances_up_to(rung)
        information = entropy(float(chances @ self._band_rates)) - chances @ self._band_entropies
        return float(information * (1 - _LOW_RUNG_BIAS * chances.sum()))

    def _quantile(self, share: float) -> int:
        prior = np.interp(share, [0, *np.cumsum(self._band_chances)], self._prior_at_edges)
        return bisect.bisect_left(range(self._top_rung), prior, key=self._prior)


def entropy(chance: float) -> float:
    chance = min(max(chance, _TINY), 1 - 1e-12)
    return -chance * math.log(chance) - (1 - chance) * math.log1p(-chance)
