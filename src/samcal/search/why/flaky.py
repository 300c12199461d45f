"""The search for one cause when the failure comes only sometimes.

The ladder is the changes that are held, plus ever more of the rest. Once its top rung is probably
the threshold, that rung's change is held too. Holding one wrongly costs only runs: the confidence
comes from weighing the whole against every part of it.
"""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from samcal.search.why.mixtures import Mix, members
from samcal.search.why.prior import enough, log_prior
from samcal.search.why.threshold import RATES, Threshold
from samcal.search.why.trials import Trials

_HOLD = 0.85  # the chance of being needed at which a change is held; 0.75 to 0.9 cost the same


class Doubt(NamedTuple):
    chance: float  # that something smaller than `top` fails too
    run: Mix | None  # which would best show it


def next_runs(trials: Trials, jobs: int, confidence: float) -> list[Mix]:
    """Runs that go together: each is the best if those before it pass."""
    supposed, found = copy.copy(trials), list[Mix]()
    supposed.passes = trials.passes.copy()
    while len(found) < jobs and (mix := _next_run(supposed, confidence)) is not None:
        found.append(mix)
        supposed.passes[mix] += 1
    return found


def sureness(trials: Trials) -> float:
    """The chance that no change of `top` can be left out, or stopped sooner."""
    return math.prod(1 - doubt.chance for doubt in _doubts(trials))


def _next_run(trials: Trials, confidence: float) -> Mix | None:
    if (mix := _climb(trials)) is not None:
        return mix
    doubts = _doubts(trials)
    if math.prod(1 - doubt.chance for doubt in doubts) >= confidence:
        return None
    return max(doubts, key=lambda doubt: doubt.chance).run


def _doubts(trials: Trials) -> list[Doubt]:
    return [_doubt_of_set(trials), *(_doubt_of_value(trials, c) for c in trials.ordered())]


def _climb(trials: Trials) -> Mix | None:
    top, gaps, changes = trials.top, trials.gaps(), members(trials.top.mask)
    rest, size = top.mask, len(changes)
    while size:
        held = top.mask & ~rest
        passes: Counter[int] = Counter()
        for gap, times in gaps.items():
            if not gap & held:  # it had every change before the first of its gap
                passes[(rest & ((gap & -gap) - 1)).bit_count()] += times
        prior = enough(trials.mixtures.count, held.bit_count(), size)
        threshold = Threshold(size, prior.item, passes, trials.failures.total())
        last, mix = _best_rung(trials, threshold, partial(_prefix, trials, held, changes))
        if mix is not None and threshold.chance(last) > 1 - _HOLD:
            return mix
        size = max(last, 0)
        rest &= (1 << changes[size]) - 1
    return None


def _prefix(trials: Trials, held: int, changes: list[int], length: int) -> Mix:
    return trials.mixtures.grown(trials.top.only(held | (1 << changes[length]) - 1), trials.top)


def _best_rung(
    trials: Trials, threshold: Threshold, at: Callable[[int], Mix]
) -> tuple[int, Mix | None]:
    """The highest rung that can be run, and the best run. It keeps ever further from skips."""
    rungs = threshold.rungs()

    def usable(rung: int) -> bool:
        mix = at(rung)
        return mix != trials.top and not trials.untestable(mix) and trials.mixtures.allows(mix)

    last = next(filter(usable, sorted(rungs, reverse=True)), -1)
    skipped: list[int] = []
    for rung in rungs if last >= 0 else ():
        if all(abs(rung - other) > 2 ** len(skipped) // 4 for other in skipped):
            if usable(rung):
                return last, at(rung)
            skipped.append(rung)
    return last, at(last) if last >= 0 else None


def _doubt_of_value(trials: Trials, change: int) -> Doubt:
    """Rung r is r + 1 steps, since leaving the change out is a doubt of the set."""
    top, mixtures = trials.top, trials.mixtures
    steps = mixtures.steps(top, change)
    passes: Counter[int] = Counter()
    for own, times in trials.passed_steps(change).items():
        if own:
            passes[min(own, steps) - 1] += times
    threshold = Threshold(steps - 1, lambda r: (r + 1) / steps, passes, trials.failures.total())
    last, mix = _best_rung(trials, threshold, lambda rung: mixtures.moved(top, change, rung + 1))
    return Doubt(threshold.chance(last), mix)


def _doubt_of_set(trials: Trials) -> Doubt:
    """A part of `top` is weighed by the passes that had all of `top` but one thing that it lacks.

    Other passes count against no part, so this errs towards doubt.
    """
    top, gaps = trials.top, trials.gaps()
    smaller = dict.fromkeys(map(trials.without, members(top.mask)))
    passes = {
        mix: sum(times for gap, times in gaps.items() if gap and not gap & mix.mask)
        for mix in smaller
        if not trials.untestable(mix)
    }
    if not passes:
        return Doubt(0.0, None)
    missed = np.log1p(-RATES)
    sums = np.full((len(passes) + 1, len(RATES)), -np.inf)  # by how many are left out, and rate
    sums[0] = trials.failures.total() * np.log(RATES) + gaps[0] * missed
    for times in passes.values():
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + times * missed)
    sizes = top.mask.bit_count() - np.arange(len(sums))
    weights = np.logaddexp.reduce(sums, axis=1) + log_prior(trials.mixtures.count, sizes)
    chance = -math.expm1(weights[0] - np.logaddexp.reduce(weights))
    return Doubt(chance, min(passes, key=passes.__getitem__))
