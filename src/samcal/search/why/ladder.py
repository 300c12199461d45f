"""Choose runs inside `smallest` when the failure comes only sometimes.

A *ladder* is a row of mixtures, its *rungs*, each of which includes those below it. A run at or
above the *threshold* fails at an unknown rate, and one below it is taken never to. So a failure has
already made its run the top rung, and a pass is only weak evidence.

Here the rungs are the pieces that are held as needed, plus ever more of the rest. Once the top rung
is probably the threshold, that rung's piece is held too. Holding one wrongly costs only runs: the
confidence comes from weighing the whole of `smallest` against every part of it.
"""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.search.why.mixtures import Mix, members
from samcal.search.why.prior import RATES, Floats, enough, entropy, log_prior
from samcal.search.why.trials import Tally

_HOLD = 0.85  # the chance of being needed at which a piece is held; 0.75 to 0.9 cost the same
# Holding a piece wrongly is dear here, so small causes are favoured more than in a steady hunt.
_SIZE_POWER = 2.6
_NO_RUNG = -1
_RULED_OUT = 0.02  # the chance of being high enough, below which a rung replaces no blocked one
_QUANTILES = np.arange(1, 16) / 16  # of the threshold, near which the best rung is looked for
# A failure on a low rung also clears more pieces for the ladders that follow. This bias saves a
# tenth of the runs when one change of 60 fails a fifth of the time.
_LOW_RUNG_BIAS = 0.9
_TINY = 1e-300  # keeps logarithms and quotients finite


class Doubt(NamedTuple):
    """A way in which `smallest` may not be the cause."""

    chance: float
    run: Mix | None  # which would best show it


def climbing_run(tally: Tally) -> Mix | None:
    """Return the best run on the first ladder that is undecided, or None if all pieces are held."""
    omissions = tally.omissions()
    pieces = members(tally.smallest.mask)
    rest = tally.smallest.mask
    top_rung = len(pieces)
    while top_rung:
        held = tally.smallest.mask & ~rest
        passes: Counter[int] = Counter()
        for omission, times in omissions.items():
            if not omission & held:
                before_omission = (
                    omission & -omission
                ) - 1  # the pass had every piece before the omission's first
                passes[(rest & before_omission).bit_count()] += times
        prior = enough(tally.mixtures.count, held.bit_count(), top_rung, _SIZE_POWER)
        threshold = _Threshold(top_rung, prior.item, passes, tally.failures.total())
        highest, mix = _best_rung(tally, threshold, partial(_rung, tally, held, pieces))
        if mix is not None and threshold.chance(highest) > 1 - _HOLD:
            return mix
        top_rung = max(highest, 0)
        rest &= (1 << pieces[top_rung]) - 1
    return None


def doubts_inside(tally: Tally) -> list[Doubt]:
    """Return the chances that a piece of `smallest` can be left out, or can stop sooner."""
    of_steps = [_doubt_of_steps(tally, piece) for piece in tally.ordered_pieces()]
    return [_doubt_of_set(tally), *of_steps]


def _rung(tally: Tally, held: int, pieces: list[int], rung: int) -> Mix:
    earlier = (1 << pieces[rung]) - 1
    return tally.mixtures.grown(tally.smallest.only(held | earlier), tally.smallest)


def _best_rung(
    tally: Tally, threshold: _Threshold, mix_at: Callable[[int], Mix]
) -> tuple[int, Mix | None]:
    """Return the highest rung that can be run, and the best run."""
    rungs = threshold.rungs_worth_running()

    def can_be_run(rung: int) -> bool:
        mix = mix_at(rung)
        return mix != tally.smallest and not tally.only_broke(mix) and tally.mixtures.allows(mix)

    highest = next(filter(can_be_run, sorted(rungs, reverse=True)), _NO_RUNG)
    if highest == _NO_RUNG:
        return highest, None
    blocked: list[int] = []
    for rung in rungs:
        if blocked and threshold.chance(rung) < _RULED_OUT:
            continue  # it would be run for ever, since its passes change nothing
        # Rungs near one that cannot be run often cannot either, so it keeps ever further away.
        distance = 2 ** len(blocked) // 4
        if all(abs(rung - other) > distance for other in blocked):
            if can_be_run(rung):
                return highest, mix_at(rung)
            blocked.append(rung)
    return highest, mix_at(highest)


def _doubt_of_steps(tally: Tally, piece: int) -> Doubt:
    """Weigh stopping sooner. Rung r is r + 1 steps, as no steps at all is a doubt of the set."""
    steps = tally.mixtures.steps(tally.smallest, piece)
    passes: Counter[int] = Counter()
    for passed_steps, times in tally.passed_steps(piece).items():
        if passed_steps:
            passes[min(passed_steps, steps) - 1] += times

    def prior(rung: int) -> float:
        return (rung + 1) / steps

    def mix_at(rung: int) -> Mix:
        return tally.mixtures.moved(tally.smallest, piece, rung + 1)

    threshold = _Threshold(steps - 1, prior, passes, tally.failures.total())
    highest, mix = _best_rung(tally, threshold, mix_at)
    return Doubt(threshold.chance(highest), mix)


def _doubt_of_set(tally: Tally) -> Doubt:
    """Weigh each subset of `smallest` by the passes whose omission is one piece that it lacks.

    Other passes count against no subset, so this errs towards doubt.
    """
    omissions = tally.omissions()
    passes_without: dict[Mix, int] = {}
    for mix in map(tally.without, members(tally.smallest.mask)):
        if not tally.only_broke(mix):
            had_it = (
                times
                for omission, times in omissions.items()
                if omission and not omission & mix.mask
            )
            passes_without[mix] = sum(had_it)
    if not passes_without:
        return Doubt(0.0, None)

    # The likelihood, summed over the subsets, by how many pieces they leave out and by the rate.
    log_miss = np.log1p(-RATES)
    log_sums = np.full((len(passes_without) + 1, len(RATES)), -np.inf)
    log_sums[0] = tally.failures.total() * np.log(RATES) + omissions[0] * log_miss
    for times in passes_without.values():
        log_sums[1:] = np.logaddexp(log_sums[1:], log_sums[:-1] + times * log_miss)

    sizes = tally.smallest.mask.bit_count() - np.arange(len(log_sums))
    log_weights = np.logaddexp.reduce(log_sums, axis=1) + log_prior(tally.mixtures.count, sizes)
    chance = -math.expm1(log_weights[0] - np.logaddexp.reduce(log_weights))
    return Doubt(chance, min(passes_without, key=passes_without.__getitem__))


class _Threshold:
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
