"""The hunt for a failure that comes whenever its cause is there."""

from __future__ import annotations

import itertools

from samcal.search.messages import names_in
from samcal.search.why.errors import Likeness
from samcal.search.why.halving import removal_runs, splitting_runs
from samcal.search.why.hunt import Failure, Ground, Hunt, Planned, Undo
from samcal.search.why.leads import Leads
from samcal.search.why.mixtures import Mix, members
from samcal.search.why.narrowing import narrowing_runs
from samcal.search.why.needs import Needs
from samcal.search.why.spread import Stretches
from samcal.search.why.trials import MixtureRun, Outcome
from samcal.space.values import label_key

# While no mixture has given the ceiling's error, the error itself comes under suspicion. After so
# many similar errors the ceiling is run again, to see whether its text varies by itself.
_SIMILAR_BEFORE_RERUN = 2
# After so many other errors, single pieces from all over the ceiling are left out. These *probes*
# show whether any mixture at all keeps the error.
_OTHERS_BEFORE_PROBES = 6
_PROBES = 6
# A threshold that the user chose may be crossed by a few changes, and those are then the answer.
_MOST_TO_CROSS_A_THRESHOLD = 3
# When a lead shrinks `top` by this factor, what the larger mixtures needed is out of date.
_LEAP = 4
_MOST_UNDONE_ALONE = 3  # culprits of one cause, at a run each


class SteadyHunt(Hunt):
    def __init__(self, ground: Ground, failure: Failure, ceiling_run: MixtureRun) -> None:
        super().__init__(ground, failure, ceiling_run)
        self._needs = Needs(self.trials, ground.hints)
        self._leads = Leads(self)
        self._shrinking_runs: list[Planned] | None = None  # kept until the next run comes in

    def is_ready_for_parts(self) -> bool:
        if self.stretches():
            return False
        if not self.search_runs() or self._probes_all_differ():
            return True
        return not (self._runs_on_the_error() or self._runs_that_shrink())

    def cause_controls(self) -> list[Planned]:
        repeats = self.judged_at(self.trials.top)[1:]
        if any(run.answer.role == "control" for run, _ in repeats):
            return []
        return [Planned(self.trials.top, "control", "to see the cause fail again")]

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
        # The lines of a hunk may make sense only together, so a failure with some of them left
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

    def revised_failure(self, may_have_parts: bool) -> Failure | None:
        error = self.failure.kept_error
        if error is None or error.sought_text:
            return None
        if self._may_be_a_decoy():
            decoys = self.failure.decoys | self.culprits()
            if self._is_nearer_than_top(self.ceiling_without(decoys)):
                return self.failure._replace(decoys=decoys)
        if self.failure.least_likeness is Likeness.SAME and self._error_names_a_bystander():
            return self.failure._replace(least_likeness=Likeness.RENAMED)
        # A few changes may well all be needed, when they are files that use each other.
        is_opened = self.mixtures.count != len(self.mixtures.changed_features)
        are_few_parts = is_opened and self.mixtures.count <= _PROBES
        if self._probes_all_differ() and not may_have_parts and not are_few_parts:
            return self.failure._replace(least_likeness=Likeness.DIFFERENT)
        return None

    def stretches(self) -> Stretches | None:
        """Return what is known of a measured cost, if it seems to be spread out."""
        measure = self.ground.measure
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
            return self._runs_past_decoys()
        if planned := self._runs_on_the_error():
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
        return self._is_nearer_than_top(self.ceiling_without(self.culprits()))

    def _is_nearer_than_top(self, mix: Mix) -> bool:
        """Tell whether a mixture's error has particulars of the ceiling's that `top`'s lacks."""
        failed = [run for run, outcome in self.judged_at(mix) if outcome is Outcome.FAIL]
        return bool(failed and self.particulars(failed[0]) & self.missing_particulars())

    def _runs_past_decoys(self) -> list[Planned]:
        """Return the run that shows whether a second or later cause is a decoy too."""
        if not self._may_be_a_decoy():
            return []
        rest = self.ceiling_without(self.failure.decoys | self.culprits())
        if self.judged_at(rest):
            return []
        return _questions([rest], "to see whether the bad side's very error has another cause")

    def _runs_that_shrink(self) -> list[Planned]:
        if self._shrinking_runs is None:
            self._shrinking_runs = self._plan_shrinking()
        return self._shrinking_runs

    def _plan_shrinking(self) -> list[Planned]:
        if planned := self._leads.sweep_runs():
            return planned
        settings = self.ground.settings
        halves = splitting_runs(self.trials, self._needs, self.ground.record_depths, settings)
        return self._leads.hinted_runs() + _questions(halves, "to halve the possible causes")

    def _runs_on_the_error(self) -> list[Planned]:
        """Return runs that test the error itself, if no mixture has given it so far."""
        ceiling, error = self.failure.ceiling, self.failure.kept_error
        if error is None or error.sought_text or self.trials.top != ceiling:
            return []
        others = [run for run, outcome in self.judged if self._has_other_error(run, outcome)]
        similar = {run.lines for run in others if self.likeness(run) is Likeness.SIMILAR}
        if len(similar) >= _SIMILAR_BEFORE_RERUN and len(self.judged_at(ceiling)) == 1:
            return [Planned(ceiling, "control", "to see whether its error varies by itself")]
        if len(others) < _OTHERS_BEFORE_PROBES or self._needs.supports:
            return []
        probes = [self.trials.without(piece) for piece in self._probed_pieces()]
        new = [mix for mix in dict.fromkeys(probes) if not self.trials.has_run(mix)]
        jobs = self.ground.settings.jobs
        return _questions(new[:jobs], "to see whether any mixture gives the bad side's error")

    def _has_other_error(self, run: MixtureRun, outcome: Outcome) -> bool:
        has_bad_label = label_key(run.answer.label) == self.failure.bad_label
        return outcome is Outcome.OTHER_FAILURE and has_bad_label

    def _probed_pieces(self) -> list[int]:
        pieces = members(self.failure.ceiling.mask)
        if len(pieces) <= _PROBES:
            return pieces
        return [pieces[(2 * n + 1) * len(pieces) // (2 * _PROBES)] for n in range(_PROBES)]

    def _probes_all_differ(self) -> bool:
        """Tell whether only the whole ceiling gives the error, for no reason that runs name."""
        if self.failure.kept_error is None or self.trials.top != self.failure.ceiling:
            return False
        unexplained = 0
        for piece in self._probed_pieces():
            judged = self.judged_at(self.trials.without(piece))
            if not judged:
                return False
            run, outcome = judged[0]
            name = self.mixtures.pieces[piece].path[-1]
            if self._has_other_error(run, outcome) and not names_in("\n".join(run.lines), [name]):
                unexplained += 1
        return unexplained >= 2  # one is just a change that the culprit needs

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
