"""Search by adding: for the fewest pieces with which the good end fails, every time.

`SteadyHunt` asks its planners in order, and the first that wants runs gets them. They come in three
lists. Some only try to *shrink* `smallest` quickly, by hints and by odds. Others plan the runs that
*show* it to be a cause: nothing can be left out, and no ordered piece can stop sooner. The last
ones look again at what that rests on.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from samcal.search.interface import Answer, Freshness
from samcal.search.why import doubts
from samcal.search.why.hunt import Context, Hunt, Planned, Target, Undo, questions
from samcal.search.why.mixtures import Mix, mask_of, members
from samcal.search.why.shrinking import Guessing, Halving
from samcal.search.why.spread import Stretches
from samcal.search.why.trials import BROKEN, Outcome, Tally, Trial

Planner: TypeAlias = Callable[[Hunt], list[Planned]]

# A hunt is *stuck* after so many broken runs in a row, if nothing less than the bad end has failed.
_BROKEN_IN_A_ROW = 30
# In code, where nearly every mixture may break, it is stuck when those are so far ahead of the runs
# that tell something, and after so many runs in all.
_BROKEN_AHEAD_IN_CODE = 24
_MOST_RUNS_IN_CODE = 100
# A threshold that the user chose may be crossed by a few changes, and those are then the answer.
_MOST_TO_CROSS_A_THRESHOLD = 3
_MOST_UNDONE_ALONE = 3  # culprits of one cause, at a run each
_MOST_CHECKED_AFRESH = 3  # pieces of a cause, at a run each
_MOST_PAIRED = 4  # of the pieces that cannot be left out alone, so many are left out in pairs
_PROBES = 8  # runs spent among the steps of a piece, between two that cannot be run


class SteadyHunt(Hunt):
    def __init__(self, context: Context, target: Target, bad_run: Answer) -> None:
        super().__init__(context, target, bad_run)
        self._halving = Halving(self.tally, context)
        self._guessing = Guessing(self.smallest, self._halving)
        self._shrinking: list[Planner] = [
            doubts.check_the_error,
            doubts.check_the_bad_end,
            self._guessing.plan,
            self._halving.plan,
        ]
        self._showing: list[Planner] = [_narrow_steps, _leave_out]
        self._closing: list[Planner] = [_rerun_stopped, doubts.look_past_lookalikes]
        self._is_shrinking = False  # whether the planned runs are of the first list

    def _observe(self, trial: Trial) -> None:
        self.tally.add(trial.mix, trial.outcome)
        self._halving.observe(trial)
        if self._runs_seen == self.context.runs_before_opening:
            self._guessing.begin_inside(self.smallest)
            self._halving.forget()

    def _plan_search(self) -> list[Planned]:
        self._is_shrinking = False
        if stretches := self.stretches():
            return questions(
                stretches.next_runs(self.settings.jobs), "to see what some changes add"
            )
        # Whether the search is over must not depend on hints, which a journal alone cannot give.
        showing = self._first_plan(self._showing)
        if not showing:
            return self._first_plan(self._closing)
        shrinking = self._first_plan(self._shrinking)
        self._is_shrinking = bool(shrinking)
        return shrinking or showing

    def _first_plan(self, planners: Sequence[Planner]) -> list[Planned]:
        plans = (planner(self) for planner in planners)
        return next(filter(None, plans), [])[: self.settings.jobs]

    def is_ready_for_parts(self) -> bool:
        return not self.stretches() and not (self.search_runs() and self._is_shrinking)

    def revised_target(self) -> Target | None:
        return doubts.revised_target(self)

    def leaves_doubt(self) -> bool:
        return doubts.leaves_doubt(self)

    def runs_since_stuck(self) -> int | None:
        searching = [trial.outcome for trial in self.trials if not trial.is_control]
        ahead = in_a_row = 0
        for number, outcome in enumerate(searching, 1):
            ahead += 1 if outcome in BROKEN else -1
            in_a_row = in_a_row + 1 if outcome in BROKEN else 0
            if self.context.is_code:
                is_stuck = ahead >= _BROKEN_AHEAD_IN_CODE or number >= _MOST_RUNS_IN_CODE
            else:
                is_stuck = in_a_row >= _BROKEN_IN_A_ROW and self.smallest == self.bad_end
            if is_stuck:
                return len(searching) - number + 1
        return None

    def stretches(self) -> Stretches | None:
        """Return what is known of a measured cost, if it seems to be spread out."""
        measure = self.matcher.measure
        if measure is None or not self.cause_controls():
            return None
        are_few = self.tally.needed().bit_count() <= _MOST_TO_CROSS_A_THRESHOLD
        if measure.threshold is not None and are_few:
            return None
        amounts = {trial.mix: trial.answer.measured for trial in self.trials}
        stretches = Stretches(self.mixtures, self._guessing.scope, amounts)
        return stretches if stretches.seem_spread() else None

    def cause_controls(self) -> list[Planned]:
        planned = []
        if not any(trial.is_control for trial in self.trials_at(self.smallest)[1:]):
            planned.append(Planned(self.smallest, "control", "to see the cause fail again"))
        # A stale build can also make an innocent piece seem to be needed.
        if 1 < self.smallest.mask.bit_count() <= _MOST_CHECKED_AFRESH:
            for mix in map(self.tally.without, members(self.smallest.mask)):
                seen = {(trial.outcome, trial.answer.freshness) for trial in self.trials_at(mix)}
                if seen == {(Outcome.PASS, Freshness.REUSED)}:
                    planned.append(Planned(mix, "control", "to see that a change is really needed"))
        return planned

    def undo(self) -> Undo:
        """Undo the culprits if that can be tested; else one of them, or ever more of the cause."""
        cause, find_all = self.smallest.mask, self.settings.find_all
        whole_parts = self.mixtures.whole_parts(cause)
        removals = [
            self.culprits(),
            cause,
            whole_parts,
            self.mixtures.with_neighbours(cause),
            self.mixtures.whole_changes(cause),
        ]
        known_mend = self.smallest_mend() or 0
        is_worth_trying = self.context.is_code and known_mend.bit_count() <= doubts.MOST_NEEDED
        if is_worth_trying and known_mend & self.culprits() and not find_all:
            removals.insert(1, known_mend)  # from the search by undoing
        # The parts of a block may make sense only together, so a failure with some of them left
        # shows no other cause. `find_all` is asked to look into just that.
        rest_of_hunks = 0 if find_all else whole_parts & ~cause
        tried: list[Undo] = []
        for undo in map(self._undo_without, dict.fromkeys(removals)):
            tried.append(undo)
            outcome = undo.outcome
            if outcome in (None, Outcome.PASS):
                return undo
            if outcome is Outcome.FAIL and not undo.mix.mask & rest_of_hunks:
                return undo
            if outcome is not Outcome.FAIL and (of_one := self._undo_of_one_culprit()):
                return of_one
            if find_all and outcome is Outcome.OTHER_FAILURE and not undo.mix.mask & cause:
                break  # the next cause may lie in the same file
        return next((undo for undo in tried if undo.outcome is Outcome.OTHER_FAILURE), tried[0])

    def _undo_without(self, pieces: int) -> Undo:
        mix = self.bad_end_without(pieces)
        trials = self.trials_at(mix)
        return Undo(mix, trials[-1] if trials else None)

    def _undo_of_one_culprit(self) -> Undo | None:
        """Undo each of a few culprits alone, since the rest of the bad end may need the others.

        Return the first that passes or is still to be run. Half of a hunk is no mend even if it
        passes, as when neither the old body of a function is left nor the new one.
        """
        culprits = [1 << piece for piece in members(self.tally.needed())]
        if not 1 < len(culprits) <= _MOST_UNDONE_ALONE:
            return None
        whole = [mask for mask in culprits if self.mixtures.whole_parts(mask) == mask]
        undos = list(map(self._undo_without, whole))
        passed = [undo for undo in undos if undo.outcome is Outcome.PASS]
        untried = [undo for undo in undos if undo.outcome is None]
        return next(iter(passed or untried), None)


def _narrow_steps(hunt: Hunt) -> list[Planned]:
    """Bisect the first ordered piece whose first failing step is not yet known."""
    tally, mixtures = hunt.tally, hunt.mixtures
    for piece in tally.ordered_pieces():
        passed, failed = tally.bracket(piece)
        blocked = set()  # steps that are forbidden, or broke
        for mix in tally.broken:
            steps = mixtures.steps(mix, piece)
            if passed < steps < failed and mixtures.moved(hunt.smallest, piece, steps) == mix:
                blocked.add(steps)
        while wanted := _steps_to_try(passed, failed, blocked, hunt.settings.jobs):
            mixes = [mixtures.moved(hunt.smallest, piece, steps) for steps in wanted]
            if new := [mix for mix in mixes if mixtures.allows(mix) and not tally.has_run(mix)]:
                return questions(new, "to find where the failure begins")
            blocked.update(wanted)
    return []


def _steps_to_try(passed: int, failed: int, blocked: set[int], jobs: int) -> list[int]:
    """Bisect the wider stretch beside the blocked steps, and last of all probe among them."""
    if not blocked:
        return _evenly_between(passed, failed, jobs)
    first, last = min(blocked), max(blocked)
    low, high = (last, failed) if failed - last >= first - passed else (passed, first)
    among = [steps for steps in _evenly_between(first, last, _PROBES) if steps not in blocked]
    return _evenly_between(low, high, jobs) or among


def _evenly_between(low: int, high: int, count: int) -> list[int]:
    steps = {low + (high - low) * part // (count + 1) for part in range(1, count + 1)}
    return sorted(steps - {low, high})


def _leave_out(hunt: Hunt) -> list[Planned]:
    """Plan the runs that are still needed to show that nothing can be left out."""
    untried = itertools.filterfalse(hunt.tally.has_run, _smaller_mixtures(hunt.tally))
    mixes = itertools.islice(untried, hunt.settings.jobs)
    return questions(mixes, "to see whether a change can be left out")


def _smaller_mixtures(tally: Tally) -> Iterator[Mix]:
    """Yield `smallest` less each piece, with each at its last passing step, and less groups."""
    mixtures, smallest = tally.mixtures, tally.smallest
    yield from map(tally.without, members(smallest.mask))
    for piece in tally.ordered_pieces():
        passed, _ = tally.bracket(piece)
        if mixtures.allows(mix := mixtures.moved(smallest, piece, passed)):
            yield mix
    # What cannot be left out alone may go with another such piece, unless that is all of them.
    doubtful = tally.untested() & ~tally.needed()
    if doubtful != smallest.mask:
        pairs = itertools.combinations(members(doubtful)[:_MOST_PAIRED], 2)
        for group in [doubtful, *map(mask_of, pairs)]:
            yield mixtures.shrunk(smallest.without(group))


def _rerun_stopped(hunt: Hunt) -> list[Planned]:
    """Give more time to a run that was taken to hang, if a piece is in the cause for its sake."""
    deciding = map(hunt.tally.without, members(hunt.smallest.mask))
    return questions(filter(hunt.wants_run, deciding), "to see whether it is only slow")
