"""Choose runs inside `top` when the failure comes only sometimes. See `threshold` for the terms.

The ladder is the pieces that are held as needed, plus ever more of the rest. Once its top rung is
probably the threshold, that rung's piece is held too. Holding one wrongly costs only runs: the
confidence comes from weighing the whole of `top` against every part of it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.search.why.flaky.threshold import RATES, Threshold
from samcal.search.why.mixtures import Mix, members
from samcal.search.why.prior import enough, log_prior
from samcal.search.why.trials import Trials

_HOLD = 0.85  # the chance of being needed at which a piece is held; 0.75 to 0.9 cost the same
# Holding a piece wrongly is dear here, so small causes are favoured more than in a steady hunt.
_SIZE_POWER = 2.6
_NO_RUNG = -1
_RULED_OUT = 0.02  # the chance of being high enough, below which a rung replaces no blocked one


class Doubt(NamedTuple):
    """A way in which `top` may not be the cause."""

    chance: float
    run: Mix | None  # which would best show it


def climbing_run(trials: Trials) -> Mix | None:
    """Return the best run on the first ladder that is undecided, or None if all pieces are held."""
    gaps = trials.gaps()
    pieces = members(trials.top.mask)
    rest = trials.top.mask
    top_rung = len(pieces)
    while top_rung:
        held = trials.top.mask & ~rest
        passes: Counter[int] = Counter()
        for gap, times in gaps.items():
            if not gap & held:
                before_gap = (gap & -gap) - 1  # the pass had every piece before the gap's first
                passes[(rest & before_gap).bit_count()] += times
        prior = enough(trials.mixtures.count, held.bit_count(), top_rung, _SIZE_POWER)
        threshold = Threshold(top_rung, prior.item, passes, trials.failures.total())
        highest, mix = _best_rung(trials, threshold, partial(_rung, trials, held, pieces))
        if mix is not None and threshold.chance(highest) > 1 - _HOLD:
            return mix
        top_rung = max(highest, 0)
        rest &= (1 << pieces[top_rung]) - 1
    return None


def doubts_inside(trials: Trials) -> list[Doubt]:
    """Return the chances that a piece of `top` can be left out, or can stop sooner."""
    of_steps = [_doubt_of_steps(trials, piece) for piece in trials.ordered_pieces()]
    return [_doubt_of_set(trials), *of_steps]


def _rung(trials: Trials, held: int, pieces: list[int], rung: int) -> Mix:
    earlier = (1 << pieces[rung]) - 1
    return trials.mixtures.grown(trials.top.only(held | earlier), trials.top)


def _best_rung(
    trials: Trials, threshold: Threshold, mix_at: Callable[[int], Mix]
) -> tuple[int, Mix | None]:
    """Return the highest rung that can be run, and the best run."""
    rungs = threshold.rungs_worth_running()

    def can_be_run(rung: int) -> bool:
        mix = mix_at(rung)
        return mix != trials.top and not trials.is_skipped(mix) and trials.mixtures.allows(mix)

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


def _doubt_of_steps(trials: Trials, piece: int) -> Doubt:
    """Weigh stopping sooner. Rung r is r + 1 steps, as no steps at all is a doubt of the set."""
    steps = trials.mixtures.steps(trials.top, piece)
    passes: Counter[int] = Counter()
    for passed_steps, times in trials.passed_steps(piece).items():
        if passed_steps:
            passes[min(passed_steps, steps) - 1] += times

    def prior(rung: int) -> float:
        return (rung + 1) / steps

    def mix_at(rung: int) -> Mix:
        return trials.mixtures.moved(trials.top, piece, rung + 1)

    threshold = Threshold(steps - 1, prior, passes, trials.failures.total())
    highest, mix = _best_rung(trials, threshold, mix_at)
    return Doubt(threshold.chance(highest), mix)


def _doubt_of_set(trials: Trials) -> Doubt:
    """Weigh each subset of `top` by the passes that had all of `top` but one thing that it lacks.

    Other passes count against no subset, so this errs towards doubt.
    """
    gaps = trials.gaps()
    passes_without: dict[Mix, int] = {}
    for mix in map(trials.without, members(trials.top.mask)):
        if not trials.is_skipped(mix):
            had_it = (times for gap, times in gaps.items() if gap and not gap & mix.mask)
            passes_without[mix] = sum(had_it)
    if not passes_without:
        return Doubt(0.0, None)

    # The likelihood, summed over the subsets, by how many pieces they leave out and by the rate.
    log_miss = np.log1p(-RATES)
    log_sums = np.full((len(passes_without) + 1, len(RATES)), -np.inf)
    log_sums[0] = trials.failures.total() * np.log(RATES) + gaps[0] * log_miss
    for times in passes_without.values():
        log_sums[1:] = np.logaddexp(log_sums[1:], log_sums[:-1] + times * log_miss)

    sizes = trials.top.mask.bit_count() - np.arange(len(log_sums))
    log_weights = np.logaddexp.reduce(log_sums, axis=1) + log_prior(trials.mixtures.count, sizes)
    chance = -math.expm1(log_weights[0] - np.logaddexp.reduce(log_weights))
    return Doubt(chance, min(passes_without, key=passes_without.__getitem__))
