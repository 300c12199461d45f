"""The hunt for a failure that comes whenever its cause is there."""

from __future__ import annotations

import itertools

from samcal.search.interface import Freshness
from samcal.search.labels import Ending
from samcal.search.messages import names_in
from samcal.search.why.errors import Likeness
from samcal.search.why.failures import Failure
from samcal.search.why.halving import removal_runs, splitting_runs
from samcal.search.why.hunt import Ground, Hunt, Planned, Target, Undo
from samcal.search.why.leads import Leads
from samcal.search.why.mixtures import Mix, members
from samcal.search.why.narrowing import narrowing_runs
from samcal.search.why.needs import Needs
from samcal.search.why.spread import Stretches
from samcal.search.why.trials import MixtureRun, Outcome

# While no mixture has given the ceiling's error, the error itself comes under suspicion. After so
# many similar errors the ceiling is run again, to see whether its text varies by itself.
_SIMILAR_BEFORE_RERUN = 2
# A threshold that the user chose may be crossed by a few changes, and those are then the answer.
_MOST_TO_CROSS_A_THRESHOLD = 3
# When a lead shrinks `top` by this factor, what the larger mixtures needed is out of date.
_LEAP = 4
_MOST_UNDONE_ALONE = 3  # culprits of one cause, at a run each
_MOST_CHECKED_AFRESH = 3  # pieces of a cause, at a run each
_MOST_NEEDED = 8  # for a cause that is still the whole ceiling to say anything


class SteadyHunt(Hunt):
    def __init__(self, ground: Ground, target: Target, ceiling_run: MixtureRun) -> None:
        super().__init__(ground, target, ceiling_run)
        self._needs = Needs(self.trials, ground.hints)
        self._leads = Leads(self)
        self._shrinking_runs: list[Planned] | None = None  # kept until the next run comes in

    def is_ready_for_parts(self) -> bool:
        if self.stretches():
            return False
        if not self.search_runs():
            return True
        return not (self._runs_on_the_error() or self._runs_that_shrink())

    def cause_controls(self) -> list[Planned]:
        top = self.trials.top
        planned = []
        if not any(run.answer.role == "control" for run, _ in self.judged_at(top)[1:]):
            planned.append(Planned(top, "control", "to see the cause fail again"))
        # A stale build can also make an innocent piece seem to be needed.
        for piece in members(top.mask) if 1 < top.mask.bit_count() <= _MOST_CHECKED_AFRESH else ():
            judged = self.judged_at(mix := self.trials.without(piece))
            seen = {(outcome, run.answer.freshness) for run, outcome in judged}
            if seen == {(Outcome.PASS, Freshness.REUSED)}:
                planned.append(Planned(mix, "control", "to see that a change is really needed"))
        return planned

    def leaves_doubt(self) -> bool:
        outcome = self.undo().outcome
        if self.trials.top == self.ceiling and len(self.trials.untested_pieces()) > _MOST_NEEDED:
            return outcome is not None
        if outcome in (None, Outcome.PASS) or self.ground.settings.label_decides:
            return False
        if self.failure.error and not self.failure.kept_error:
            return True  # The bad side did not print the same error twice.
        if not self.ground.is_code or self.ground.settings.find_all:
            return False
        # Half an edit of code hangs, or fails a check, all too easily.
        is_silent = self.failure.error is None and outcome is Outcome.FAIL
        return (
            is_silent or self.has_other_values() or self.ceiling_run.answer.ending is Ending.TIMEOUT
        )

    def undo(self) -> Undo:
        """Undo the culprits if that can be tested; else one of them, or ever more of the cause."""
        top = self.trials.top.mask
        whole_parts = self.mixtures.whole_parts(top)
        find_all = self.ground.settings.find_all
        removals = [
            self.culprits(),
            top,
            whole_parts,
            self.mixtures.with_neighbours(top),
            self.mixtures.whole_changes(top),
        ]
        known_mend = self.smallest_mend() or 0
        is_worth_trying = self.ground.is_code and known_mend.bit_count() <= _MOST_NEEDED
        if is_worth_trying and known_mend & self.culprits() and not find_all:
            removals.insert(1, known_mend)  # from the search by undoing
        # The parts of a block may make sense only together, so a failure with some of them left
        # shows no other cause. `find_all` is asked to look into just that.
        rest_of_hunks = 0 if find_all else whole_parts & ~top
        tried: list[Undo] = []
        for mix in dict.fromkeys(map(self.ceiling_without, removals)):
            undo = self._undo_at(mix)
            tried.append(undo)
            outcome = undo.outcome
            if outcome in (None, Outcome.PASS):
                return undo
            if outcome is Outcome.FAIL and not mix.mask & rest_of_hunks:
                return undo
            if outcome is not Outcome.FAIL and (of_one := self._undo_of_one_culprit()):
                return of_one
            if find_all and outcome is Outcome.OTHER_FAILURE and not mix.mask & top:
                break  # the next cause may lie in the same file
        return next((undo for undo in tried if undo.outcome is Outcome.OTHER_FAILURE), tried[0])

    def revised_target(self) -> Target | None:
        if self._may_be_a_decoy():
            decoys = self.target.decoys | self.culprits()
            if failure := self._without_decoy(self.ceiling_without(decoys)):
                return Target(failure, self.ceiling, decoys)
        if self.trials.top.mask.bit_count() > _MOST_NEEDED:
            for piece, rest in self._doubtful_pieces().items():
                if self.outcome_at(rest) is Outcome.FAIL:
                    return self.target._replace(decoys=self.target.decoys | piece)
        error = self.failure.kept_error
        is_strict = error and not error.sought_text and self.failure.least_likeness is Likeness.SAME
        if is_strict and self._error_names_a_bystander():
            lenient = self.failure._replace(least_likeness=Likeness.RENAMED)
            return self.target._replace(failure=lenient)
        return None

    def stretches(self) -> Stretches | None:
        """Return what is known of a measured cost, if it seems to be spread out."""
        measure = self.judge.measure
        if measure is None or not self.cause_controls():
            return None
        if measure.threshold is not None:
            shown_needed = sum(gap.bit_count() == 1 for gap in self.trials.gaps())
            if shown_needed <= _MOST_TO_CROSS_A_THRESHOLD:
                return None
        amounts = {run.mix: run.answer.measured for run, _ in self.judged}
        stretches = Stretches(self.mixtures, self._leads.scope, amounts)
        return stretches if stretches.seem_spread() else None

    def _observe(self, run: MixtureRun, outcome: Outcome) -> None:
        self._shrinking_runs = None
        size_before = self.trials.top.mask.bit_count()
        self.trials.add(run.mix, outcome)
        self._needs.observe(run, outcome)
        has_leapt = _LEAP * self.trials.top.mask.bit_count() < size_before
        if has_leapt and self.ground.runs_before_opening:
            self._needs.forget()
        if self._runs_seen == self.ground.runs_before_opening:
            self._leads = Leads(self)
            self._needs.forget()

    def _plan_search(self) -> list[Planned]:
        jobs = self.ground.settings.jobs
        if stretches := self.stretches():
            return _questions(stretches.next_runs(jobs), "to see what some changes add")
        # Whether the search is over must not depend on hints, which a journal alone cannot give.
        narrowing = narrowing_runs(self.trials, jobs)
        removals = list(itertools.islice(removal_runs(self.trials), jobs))
        if not narrowing and not removals:
            deciding = dict.fromkeys(map(self.trials.without, members(self.trials.top.mask)))
            stopped = list(filter(self.wants_run, deciding))[:jobs]
            return _questions(stopped, "to see whether it is only slow") or self._runs_past_decoys()
        if planned := self._runs_on_the_error() or self._runs_on_the_real_side():
            return planned
        if planned := self._runs_that_shrink():
            first_for_each_mix = {run.mix: run for run in reversed(planned)}
            return list(reversed(first_for_each_mix.values()))[:jobs]
        if narrowing:
            return _questions(narrowing, "to find where the failure begins")
        return _questions(list(dict.fromkeys(removals)), "to see whether a change can be left out")

    def _undo_at(self, mix: Mix) -> Undo:
        if not self.judged_at(mix):
            return Undo(mix, None)
        run, outcome = self.judged_at(mix)[-1]
        return Undo(mix, outcome, run)

    def _undo_of_one_culprit(self) -> Undo | None:
        """Undo each of a few culprits alone, since the rest of the ceiling may need the others.

        Return the first that passes or is still to be run. Half of a hunk is no mend even if it
        passes, as when neither the old body of a function is left nor the new one.
        """
        culprits = [1 << piece for piece in members(self.joint_culprits())]
        if len(culprits) > _MOST_UNDONE_ALONE:
            return None
        whole = [mask for mask in culprits if self.mixtures.whole_parts(mask) == mask]
        undos = [self._undo_at(self.ceiling_without(mask)) for mask in whole]
        passed = [undo for undo in undos if undo.outcome is Outcome.PASS]
        untried = [undo for undo in undos if undo.outcome is None]
        return next(iter(passed or untried), None)

    def _may_be_a_decoy(self) -> bool:
        """Tell whether the cause is confirmed, and the ceiling's very error comes without it."""
        if self.cause_controls():
            return False
        return self._without_decoy(self.ceiling_without(self.culprits())) is not None

    def _without_decoy(self, rest: Mix) -> Failure | None:
        """Return a failure that `top` lacks, if a mixture without it is more like the ceiling."""
        if self.outcome_at(rest) is not Outcome.FAIL or rest == self.ceiling:
            return None
        cause = [run.answer for run, _ in self.judged_at(self.trials.top)]
        without_it, _ = self.judged_at(rest)[-1]
        return self.judge.without_decoy(
            self.failure, self.ceiling_run.answer, cause, without_it.answer
        )

    def _runs_past_decoys(self) -> list[Planned]:
        """Return the run that shows whether a second or later cause is a decoy too."""
        if not self._may_be_a_decoy():
            return []
        rest = self.ceiling_without(self.target.decoys | self.culprits())
        if self.judged_at(rest):
            return []
        return _questions([rest], "to see whether the bad side's very error has another cause")

    def _runs_that_shrink(self) -> list[Planned]:
        if self._shrinking_runs is None:
            self._shrinking_runs = self._plan_shrinking()
        return self._shrinking_runs

    def _plan_shrinking(self) -> list[Planned]:
        settings = self.ground.settings
        halves = splitting_runs(self.trials, self._needs, self.ground.record_depths, settings)
        return self._leads.hinted_runs() + _questions(halves, "to halve the possible causes")

    def _runs_on_the_error(self) -> list[Planned]:
        """Return a run that tests the error itself, if no mixture has given it so far."""
        ceiling, error = self.ceiling, self.failure.kept_error
        if error is None or error.sought_text or self.trials.top != ceiling:
            return []
        others = (run for run, outcome in self.judged if outcome is Outcome.OTHER_FAILURE)
        similar = {run.lines for run in others if self.likeness(run) is Likeness.SIMILAR}
        if len(similar) >= _SIMILAR_BEFORE_RERUN and len(self.judged_at(ceiling)) == 1:
            return [Planned(ceiling, "control", "to see whether its error varies by itself")]
        return []

    def _doubtful_pieces(self) -> dict[int, Mix]:
        """Return the hunks that may only have faked a vague failure, with the ceiling less each."""
        error = self.failure.kept_error
        if (
            not self.ground.is_code
            or self.ground.settings.find_all
            or (error and not error.is_vague)
        ):
            return {}
        needed = (gap for gap in self.trials.gaps() if gap.bit_count() == 1)
        return {piece: self.ceiling_without(self.target.decoys | piece) for piece in needed}

    def _runs_on_the_real_side(self) -> list[Planned]:
        """Undo a hunk as soon as a mixture is seen to need it, before more runs rest on it."""
        untried = [mix for mix in self._doubtful_pieces().values() if not self.judged_at(mix)]
        return _questions(untried[:1], "to see whether the bad side needs that too")

    def _error_names_a_bystander(self) -> bool:
        """Tell whether a piece is in the cause only so that the error can name it."""
        assert self.failure.error
        if any(removal_runs(self.trials)):
            return False
        for piece in self.trials.untested_pieces():
            run, _ = self.judged_at(self.trials.without(piece))[0]
            name = self.mixtures.pieces[piece].path[-1]
            if self.likeness(run) is Likeness.RENAMED and names_in(self.failure.error.line, [name]):
                return True
        return False


def _questions(mixes: list[Mix], reason: str) -> list[Planned]:
    return [Planned(mix, "question", reason) for mix in mixes]
