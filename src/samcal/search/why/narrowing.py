"""Find the step at which an ordered piece begins to fail, bisecting around what is skipped."""

from __future__ import annotations

from samcal.search.why.mixtures import Mix
from samcal.search.why.trials import Trials

_PROBES = 8  # runs spent inside a stretch of steps whose two ends cannot be run


def narrowing_runs(trials: Trials, jobs: int) -> list[Mix]:
    """Return the next runs for the first ordered piece that can be narrowed further."""
    for piece in trials.ordered_pieces():
        if mixes := _bisect(trials, piece, jobs):
            return mixes
    return []


def bracket(trials: Trials, piece: int) -> tuple[int, int]:
    """Return the most steps that passed, and the fewest that failed."""
    failed = trials.mixtures.steps(trials.top, piece)
    passed = max((steps for steps in trials.passed_steps(piece) if steps < failed), default=0)
    return passed, failed


def last_passing_steps(trials: Trials) -> list[Mix]:
    """Return, for each ordered piece, the cause with that piece at its last step that passed."""
    mixes = []
    for piece in trials.ordered_pieces():
        passed, _ = bracket(trials, piece)
        mixes.append(trials.mixtures.moved(trials.top, piece, passed))
    return [mix for mix in mixes if trials.mixtures.allows(mix)]


def _bisect(trials: Trials, piece: int, jobs: int) -> list[Mix]:
    mixtures = trials.mixtures
    passed, failed = bracket(trials, piece)
    blocked = set()  # steps that are forbidden, or were skipped
    for mix in trials.skips:
        steps = mixtures.steps(mix, piece)
        if passed < steps < failed and mixtures.moved(trials.top, piece, steps) == mix:
            blocked.add(steps)
    while wanted := _steps_to_try(passed, failed, blocked, jobs):
        mixes = [mixtures.moved(trials.top, piece, steps) for steps in wanted]
        if new := [mix for mix in mixes if mixtures.allows(mix) and not trials.has_run(mix)]:
            return new[:jobs]
        blocked.update(wanted)
    return []


def _steps_to_try(passed: int, failed: int, blocked: set[int], jobs: int) -> list[int]:
    """Bisect the wider stretch beside the blocked steps, and last of all probe among them."""
    if not blocked:
        return _evenly_between(passed, failed, jobs)
    first, last = min(blocked), max(blocked)
    if failed - last >= first - passed:
        beside = _evenly_between(last, failed, jobs)
    else:
        beside = _evenly_between(passed, first, jobs)
    among = [steps for steps in _evenly_between(first, last, _PROBES) if steps not in blocked]
    return beside or among


def _evenly_between(low: int, high: int, count: int) -> list[int]:
    steps = {low + (high - low) * part // (count + 1) for part in range(1, count + 1)}
    return sorted(steps - {low, high})
