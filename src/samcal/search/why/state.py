"""The search of the changes between two ends: a hunt for each cause, its mend, and the controls.

All of it is worked out afresh from the runs after each answer. Hunts are kept only to save time.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from samcal.search.interface import Answer, RunKey
from samcal.search.why.errors import Error, Gist, Likeness
from samcal.search.why.flaky.hunt import FlakyHunt
from samcal.search.why.hunt import Ground, Hunt, Planned, Target
from samcal.search.why.mending import Marking, Mend, Mending
from samcal.search.why.mixtures import GOOD_END, Mix, members
from samcal.search.why.parts import PartPath, Parts
from samcal.search.why.results import Trouble
from samcal.search.why.spread import Spread
from samcal.search.why.steady_hunt import SteadyHunt
from samcal.search.why.trials import BROKEN, MixtureRun, Outcome, is_untestable
from samcal.space.values import label_key

_RAREST = 0.05  # a flaky failure that is rarer than this at the bad end may go unseen
_MOST_FILES_OPENED = 64  # at once, for the search by undoing; more are first narrowed as files
_LAST_RUNS = 10  # that may go into undoing blocks, once a hunt is stuck
_UNSEEN_AT_ODDS = 0.1  # that a flaky failure is still there, when its mend is believed


@dataclass
class Review:
    """Where the search of the changes stands."""

    good: MixtureRun | None = None  # the run that gave the good label
    hunts: list[Hunt] = field(default_factory=list)  # all but the last have found their cause
    plan: list[Planned] = field(default_factory=list)  # the next round; empty if it is over
    parts_wanted: list[PartPath] = field(default_factory=list)
    trouble: Trouble | None = None
    clash: tuple[MixtureRun, MixtureRun] | None = None  # two runs of a mixture that disagree
    causes_confirmed: int = 0  # the hunts that need no more runs of or inside their cause
    spread: Spread | None = None  # if the trouble is that
    mend: Mend | None = None  # if the cause rests on undoing it, and not on any hunt's `top`
    marked: Sequence[PartPath] = ()  # the guilty lines in the hunks of the cause
    marked_key: RunKey | None = None  # of the run that passed with just those undone
    is_inconclusive: bool = False  # whether it has ended with neither of the two facts shown

    def confidence(self) -> float:
        """Return the chance that every cause is right, which is 1 unless the failure is flaky."""
        return math.prod(hunt.confidence() for hunt in self.hunts if isinstance(hunt, FlakyHunt))

    def mended(self) -> MixtureRun | None:
        """Return the run of the bad end without the causes, if that has passed."""
        if self.mend:
            return self.mend.run
        if self.trouble or self.is_inconclusive or self.causes_confirmed < max(1, len(self.hunts)):
            return None
        undo = self.hunts[-1].undo()
        return undo.run if undo.outcome is Outcome.PASS else None

    def passes_to_believe(self) -> int:
        """Return how often a mixture must pass to count as mended."""
        if not isinstance(hunt := self.hunts[0], FlakyHunt):
            return 1
        failures, runs = hunt.counts(with_cause=True)
        return math.ceil(math.log(_UNSEEN_AT_ODDS) / math.log1p(-(failures + 1) / (runs + 2)))


class WhyState:
    def __init__(
        self, ground: Ground, opened: Mapping[PartPath, Parts], error: Error | None = None
    ) -> None:
        """`opened` is shared with the journal. `error` is the one to hunt, if it is known."""
        self.ground = ground
        self.mixtures = ground.mixtures
        self.settings = ground.settings
        self.judge = ground.judge
        self.answers: list[Answer] = []
        self.runs: list[MixtureRun] = []  # the answers that lie between the ends
        self.opened = opened
        self._error = error
        self._is_one_commit = False
        self._pieces_looked_at: int | None = None  # None until someone offers to look up parts
        self._runs_by_mix: dict[Mix, list[MixtureRun]] = {}
        self._hunts: dict[Target, Hunt] = {}
        self._review: Review | None = None

    def record(self, answer: Answer) -> None:
        self.answers.append(answer)
        self._review = None
        mix = self.mixtures.mix(answer.key)
        if mix is not None:
            run = MixtureRun(mix, answer)
            self.runs.append(run)
            self._runs_by_mix.setdefault(mix, []).append(run)

    def expect_parts(self) -> None:
        """Take note that parts can be looked up, and of any pieces that proved to have none."""
        if self._pieces_looked_at != len(self.opened):
            self._pieces_looked_at = len(self.opened)
            self._review = None

    def take_as_one_commit(self, is_one: bool) -> None:
        """Take note that all the changes together are an answer, should no less be found."""
        if is_one != self._is_one_commit:
            self._is_one_commit, self._review = is_one, None

    def runs_at(self, mix: Mix) -> list[MixtureRun]:
        return self._runs_by_mix.get(mix, [])

    def errors_hunted(self) -> list[Error]:
        return [target.failure.error for target in self._hunts if target.failure.error]

    def opening(self) -> Review:
        """Return a review of just the two ends, with the first hunt if the bad one has failed."""
        review = Review(good=self._good_run())
        if clash := self._clash_of_labels():
            review.trouble, review.clash = "flaky", clash
            return review
        review.plan = self._runs_of_ends(review.good)
        if review.plan:
            return review
        assert review.good
        ceiling = self.mixtures.everything
        if not is_untestable(review.good.answer) and (hunt := self._hunt_in(ceiling, review.good)):
            review.hunts.append(hunt)
        elif trouble := self._trouble_with_ends(review.good):
            review.trouble = trouble
        else:
            again = Planned(ceiling, "repeat", "to see whether it fails this time")
            review.plan = [again] * self.settings.jobs
        return review

    def review(self) -> Review:
        if self._review is None:
            self._review = review = self.opening()
            if review.hunts and not self._asks_the_tests(review) and not self._undoes(review):
                self._go_through_hunts(review)
            if review.trouble:
                review.plan = []
            elif not review.plan and not review.parts_wanted:
                self._mark(review)
        return self._review

    def hunts_of_causes(self) -> list[Hunt]:
        """Return the hunts that have a cause. A change that only needs an earlier one is none."""
        first, *later = self.review().hunts
        hunts, undone = [first], first.culprits()
        for hunt in later if self.settings.find_all else ():
            answer = hunt.ceiling_run.answer
            if first.outcome_of(answer) is Outcome.FAIL or not self.is_for_want_of(undone, answer):
                hunts.append(hunt)
            undone |= hunt.culprits()
        return hunts

    def is_for_want_of(self, undone: int, answer: Answer) -> bool:
        """Tell whether a run's error points at some pieces that it lacked."""
        error = self.judge.error_of(answer)
        return error is not None and self.ground.hints.points_at(error.text, undone)

    def _asks_the_tests(self, review: Review) -> bool:
        """See whether the failing tests fail on the good code too. Return whether that is next."""
        if not self.ground.protected:
            return False
        with_tests = Mix(self.ground.protected)
        outcome = review.hunts[0].outcome_at(with_tests)
        if outcome is None:
            review.plan = [Planned(with_tests, "control", "to see whether the test ever passed")]
        elif outcome is Outcome.FAIL:
            review.trouble = "no regression"
        return outcome in (None, Outcome.FAIL)

    def _undoes(self, review: Review) -> bool:
        """Plan the search by undoing, where that is the one to go on. Return whether it is."""
        hunt = review.hunts[0]
        if not isinstance(hunt, SteadyHunt) or hunt.stretches():
            return False
        stuck_for = hunt.runs_since_stuck()
        has_ended = not hunt.cause_controls() and not hunt.search_runs()
        is_last_resort = hunt.leaves_doubt() if has_ended else stuck_for is not None
        if not is_last_resort and (has_ended or not self.ground.is_code):
            return False
        mending = Mending(hunt)
        if clash := self._clash_of_errors(hunt, hunt.ceiling):
            review.trouble, review.clash = "flaky", clash
        is_an_answer = mending.is_small or (self._is_one_commit and mending.has_passed)
        review.mend = mending.confirmed() if is_an_answer else None
        if review.mend or review.trouble:
            return True

        if not mending.is_hopeless or (stuck_for or _LAST_RUNS + 1) <= _LAST_RUNS:
            files = list(self._unopened(Mix(mending.mend), whole_changes=self.ground.is_code))
            if 0 < len(files) <= _MOST_FILES_OPENED:
                review.parts_wanted = files
            review.plan = mending.block_runs()
        if mending.is_small and not review.plan:
            review.plan = mending.shrinking_runs()
        if review.plan or review.parts_wanted:
            return True
        if not is_last_resort:
            return mending.is_small and self._closes_by_undoing(review, mending)
        if is_an_answer:
            review.plan = mending.controls()
        elif has_ended:
            return False  # The hunts of further causes may yet lead to a mend.
        else:
            review.is_inconclusive = True
        return True

    def _closes_by_undoing(self, review: Review, mending: Mending) -> bool:
        """Plan the controls of a small mend, unless adding changes has more to tell about it."""
        hunt, alone = review.hunts[0], mending.alone()
        outcome = hunt.outcome_at(alone)
        if outcome is None:
            review.plan = [Planned(alone, "control", "to see whether it fails by itself")]
            return True
        pieces = members(mending.mend)
        is_one_hunk = len(pieces) == 1 and self.mixtures.is_a_hunk(pieces[0])
        if outcome in BROKEN or (outcome is Outcome.PASS and self._is_one_commit):
            is_enough = all(map(self.mixtures.is_a_hunk, pieces)) or not self._may_have_parts(alone)
        else:
            # Adding finds what else it takes to fail, which of several is at fault, or a version.
            is_enough = is_one_hunk and outcome is Outcome.FAIL
        review.plan = mending.controls() if is_enough else []
        return is_enough

    def _go_through_hunts(self, review: Review) -> None:
        assert review.good
        while (ceiling := self._go_through_hunt(review.hunts[-1], review)) is not None:
            if (hunt := self._hunt_in(ceiling, review.good)) is None:
                break
            review.hunts.append(hunt)
        if not review.plan and not review.trouble and review.hunts[0].leaves_doubt():
            review.is_inconclusive = True

    def _go_through_hunt(self, hunt: Hunt, review: Review) -> Mix | None:
        """Plan for one hunt. Return the next ceiling, if it is over and another is to follow."""
        if isinstance(hunt, FlakyHunt) and hunt.needs_no_change():
            review.trouble = "flaky"
        elif clash := self._clash_of_errors(hunt, hunt.trials.top):
            review.trouble, review.clash = "flaky", clash
        if review.trouble:
            return None
        if hunt is not review.hunts[0] and hunt.search_runs() and hunt.runs_since_stuck():
            review.is_inconclusive = True
            return None

        is_good_controlled = self._has_closing_pass(GOOD_END)
        is_closed = is_good_controlled and not hunt.search_runs() and not hunt.cause_controls()
        if not is_closed and self._may_have_parts(hunt.trials.top) and hunt.is_ready_for_parts():
            review.parts_wanted = list(self._unopened(hunt.trials.top))
        review.plan = list(hunt.search_runs())
        if review.plan:
            return None
        if isinstance(hunt, SteadyHunt) and (stretches := hunt.stretches()):
            review.trouble, review.spread = "spread", stretches.spread()
            return None

        review.plan = hunt.cause_controls()
        if not review.plan:
            review.causes_confirmed += 1
        undo = hunt.undo()
        goes_on = self.settings.find_all and undo.outcome in (Outcome.FAIL, Outcome.OTHER_FAILURE)
        if goes_on or (undo.outcome is Outcome.FAIL and review.hunts[0].leaves_doubt()):
            return None if review.plan or undo.mix == hunt.ceiling else undo.mix
        # A journal that closed on the good end needs no further run, unless all causes are wanted.
        wants_undo = self.settings.find_all or not is_good_controlled or hunt.judged_at(undo.mix)
        if undo.outcome is None and wants_undo:
            review.plan.append(Planned(undo.mix, "control", "to see whether undoing it mends it"))
        elif not is_good_controlled and not self._has_closing_pass(undo.mix):
            closing = undo.mix if undo.outcome is Outcome.PASS else GOOD_END
            review.plan.append(Planned(closing, "control", "to see that a run can still pass"))
        return None

    def _mark(self, review: Review) -> None:
        """Look for the guilty lines in the hunks that have been undone, once all else is done."""
        mended = review.mended()
        if mended is None or self.settings.flaky or len(review.hunts) > 1:
            return
        hunt = review.hunts[0]
        mend = hunt.ceiling.mask & ~mended.mix.mask
        guilty = mend if review.mend else mend & hunt.culprits()
        if not Marking.suits(hunt, guilty):
            return
        marking = Marking(hunt, mend, guilty, self.answers)
        by_lines = marking.mixtures
        review.marked, review.marked_key = marking.marked()
        if self._pieces_looked_at is None:
            return
        paths = (by_lines.pieces[piece].path for piece in members(marking.scope))
        review.parts_wanted = [path for path in paths if path not in self.opened]
        if mix := marking.next_run():
            review.plan = [Planned(mix, "question", "to find the guilty lines", by_lines.key(mix))]

    def _good_run(self) -> MixtureRun | None:
        """Return the run that gave the good label, or None while that is unknown.

        Under flakiness the first run may have failed by chance, so the commonest label counts.
        """
        runs = self.runs_at(GOOD_END)
        if not self.settings.flaky or not runs or not runs[0].answer.label:
            return runs[0] if runs else None  # labels such as exit 0 and False are no failures
        counts = Counter(label_key(run.answer.label) for run in runs).most_common()
        if len(counts) > 1 and counts[0][1] == counts[1][1]:
            return None
        return next(run for run in runs if label_key(run.answer.label) == counts[0][0])

    def _runs_of_ends(self, good: MixtureRun | None) -> list[Planned]:
        planned = []
        if good is None:
            planned.append(Planned(GOOD_END, "control", "to see what the good side gives"))
        if not self.runs_at(self.mixtures.everything):
            reason = "to see what the bad side gives"
            planned.append(Planned(self.mixtures.everything, "control", reason))
        return planned

    def _trouble_with_ends(self, good: MixtureRun) -> Trouble | None:
        """Say why the bad end has shown no failure, or return None if it may yet."""
        tries = self.runs_at(self.mixtures.everything)
        if is_untestable(good.answer) or all(is_untestable(run.answer) for run in tries):
            return "cannot test"
        most_tries = 1
        if self.settings.flaky:
            most_tries = math.ceil(math.log1p(-self.settings.confidence) / math.log1p(-_RAREST))
        if len(tries) < most_tries:
            return None
        sought = self.settings.error
        is_missing = sought and not any(sought in line for run in tries for line in run.lines)
        return "no such error" if is_missing else "same label"

    def _hunt_in(self, ceiling: Mix, good: MixtureRun) -> Hunt | None:
        """Return the hunt for the failure of a ceiling, or None if it has not failed."""
        failing = self._failing_runs(ceiling, good)
        if not failing:
            return None
        run = self._typical(failing)
        answers = [run.answer, *(other.answer for other in failing if other is not run)]
        error = self._error
        if error and self.judge.reader.likeness(error, run.lines) < Likeness.RENAMED:
            error = None
        failure = self.judge.failure_of(answers, label_key(good.answer.label), error)
        target = Target(failure, ceiling)
        while True:
            if target not in self._hunts:
                kind = FlakyHunt if self.settings.flaky else SteadyHunt
                self._hunts[target] = kind(self.ground, target, run)
            hunt = self._hunts[target]
            hunt.catch_up(self.runs)
            revised = hunt.revised_target()
            if revised is None:
                return hunt
            target = revised

    def _failing_runs(self, ceiling: Mix, good: MixtureRun) -> list[MixtureRun]:
        """Return a ceiling's runs that failed; those with the user's error, if any had it."""
        runs = [run for run in self.runs_at(ceiling) if not is_untestable(run.answer)]
        good_label = label_key(good.answer.label)
        other_labels = [run for run in runs if label_key(run.answer.label) != good_label]
        if self.settings.error is None:
            return other_labels
        candidates = other_labels if self.judge.sought_line(good.answer) else runs
        with_error = [run for run in candidates if self.judge.sought_line(run.answer)]
        return with_error if with_error or ceiling == self.mixtures.everything else other_labels

    def _typical(self, runs: list[MixtureRun]) -> MixtureRun:
        """Return a run with the failure that most of a ceiling's runs had."""
        if len(runs) == 1:
            return runs[0]
        kinds = [self._kind_of_failure(run) for run in runs]
        counts = Counter(kinds)
        # Of two that are equally common, the one that the good end has had too is background.
        of_good_end = {self._kind_of_failure(run) for run in self.runs_at(GOOD_END)}
        commonest = max(counts, key=lambda kind: (counts[kind], kind not in of_good_end))
        return runs[kinds.index(commonest)]

    def _kind_of_failure(self, run: MixtureRun) -> tuple[object, Gist | None]:
        error = self.judge.error_of(run.answer)
        return label_key(run.answer.label), self.judge.reader.gist(error.line) if error else None

    def _may_have_parts(self, mix: Mix) -> bool:
        return next(self._unopened(mix), None) is not None

    def _unopened(self, mix: Mix, whole_changes: bool = False) -> Iterator[PartPath]:
        """Yield the pieces of a mixture that may have parts. A hunk counts as having none."""
        if self._pieces_looked_at is None:
            return
        for piece in members(mix.mask):
            path = self.mixtures.pieces[piece].path
            is_leaf = piece in self.mixtures.spans or self.mixtures.is_a_hunk(piece)
            if not is_leaf and path not in self.opened and not (whole_changes and path[1:]):
                yield path

    def _has_closing_pass(self, mix: Mix) -> bool:
        """Tell whether a mixture has had a control since the last run of any other kind."""
        good = self._good_run()
        assert good
        for run in reversed(self.runs):
            if run.answer.role != "control":
                break
            if run.mix == mix and run is not self.runs_at(GOOD_END)[0]:
                has_good_label = label_key(run.answer.label) == label_key(good.answer.label)
                return mix == GOOD_END or has_good_label
        return False

    def _clash_of_labels(self) -> tuple[MixtureRun, MixtureRun] | None:
        """Find two runs of one mixture with different labels, where that should not happen."""
        for runs in () if self.settings.flaky else self._runs_by_mix.values():
            ended = [run for run in runs if not run.answer.stopped_after]
            for later in ended[1:]:
                if label_key(later.answer.label) != label_key(ended[0].answer.label):
                    return ended[0], later
        return None

    def _clash_of_errors(self, hunt: Hunt, mix: Mix) -> tuple[MixtureRun, MixtureRun] | None:
        """Find a run of a failing mixture that had the failure's label, but not its error."""
        judged = [] if self.settings.flaky else hunt.judged_at(mix)
        failed = [run for run, outcome in judged if outcome is Outcome.FAIL]
        for run, outcome in judged:
            if failed and outcome in (Outcome.OTHER_FAILURE, Outcome.PASS):
                return failed[0], run
        return None
