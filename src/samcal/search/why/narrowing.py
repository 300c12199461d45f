"""The value at which an ordered change begins, by bisection around what cannot be run."""

from __future__ import annotations

from samcal.search.why.mixtures import Mix
from samcal.search.why.trials import Trials

_PROBES = 8  # inside a stretch whose two ends cannot be run


def narrowings(trials: Trials, jobs: int) -> list[Mix]:
    return next(filter(None, (_bisect(trials, c, jobs) for c in trials.ordered())), [])


def bracket(trials: Trials, change: int) -> tuple[int, int]:
    """The most steps that passed, and the fewest that failed."""
    high = trials.mixtures.steps(trials.top, change)
    return max((steps for steps in trials.passed_steps(change) if steps < high), default=0), high


def last_steps(trials: Trials) -> list[Mix]:
    """For each ordered change, the cause with that change at its last value that passed."""
    mixtures = trials.mixtures
    before = (mixtures.moved(trials.top, c, bracket(trials, c)[0]) for c in trials.ordered())
    return list(filter(mixtures.allows, before))


def _bisect(trials: Trials, change: int, jobs: int) -> list[Mix]:
    mixtures, top = trials.mixtures, trials.top
    low, high = bracket(trials, change)
    tried = {mixtures.steps(mix, change) for mix in trials.skips}
    blocked = {
        s for s in tried if low < s < high and mixtures.moved(top, change, s) in trials.skips
    }
    while wanted := _untried(low, high, blocked, jobs):
        mixes = (mixtures.moved(top, change, steps) for steps in wanted)
        if found := [mix for mix in mixes if mixtures.allows(mix) and not trials.has_run(mix)]:
            return found[:jobs]
        blocked.update(wanted)
    return []


def _untried(low: int, high: int, blocked: set[int], jobs: int) -> list[int]:
    if not blocked:
        return _spread(low, high, jobs)
    first, last = min(blocked), max(blocked)
    wider = max((last, high), (low, first), key=lambda ends: ends[1] - ends[0])
    inside = [steps for steps in _spread(first, last, _PROBES) if steps not in blocked]
    return _spread(*wider, jobs) or inside


def _spread(low: int, high: int, count: int) -> list[int]:
    evenly = {low + (high - low) * part // (count + 1) for part in range(1, count + 1)}
    return sorted(evenly - {low, high})
