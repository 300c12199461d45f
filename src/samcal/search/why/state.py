"""The search of the changes between two ends. It goes through these steps, in order:

1. Run the two ends, and start a hunt for the bad one's failure.
2. See whether a failing test ever passed.
3. Search by undoing, in code or once a hunt is stuck.
4. Search by adding, with a hunt for each cause, and run the controls.
5. Mark the guilty lines.

All of it is worked out afresh from the runs after each answer. Hunts are kept only to save time.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from samcal.search.interface import Answer, RunKey
from samcal.search.why.adding import SteadyHunt
from samcal.search.why.errors import Error, Gist, Likeness
from samcal.search.why.flaky import FlakyHunt
from samcal.search.why.frames import Frame
from samcal.search.why.hunt import Context, Hunt, Planned, Target
from samcal.search.why.mixtures import GOOD_END, Mix, members
from samcal.search.why.parts import PartPath
from samcal.search.why.results import Trouble
from samcal.search.why.spread import Spread
from samcal.search.why.trials import BROKEN, Outcome, Trial
from samcal.search.why.undoing import Marking, Mend, Mending
from samcal.space.values import label_key

_RAREST = 0.05  # a flaky failure that is rarer than this at the bad end may go unseen
_MOST_FILES_OPENED = 64  # at once, for the search by undoing; more are first narrowed as files
_LAST_RUNS = 10  # that may go into undoing blocks, once a hunt is stuck


class Clash(NamedTuple):
    """Two runs of one mixture that disagree."""

    mix: Mix
    first: Answer
    second: Answer


@dataclass
class Review:
    """Where the search of the changes stands."""

    good: Answer | None = None  # the run that gave the good label
    hunts: list[Hunt] = field(default_factory=list)  # all but the last have found their cause
    plan: list[Planned] = field(default_factory=list)  # the next round; empty if it is over
    parts_wanted: list[PartPath] = field(default_factory=list)
    trouble: Trouble | None = None
    clash: Clash | None = None
    causes_confirmed: int = 0  # the hunts that need no more runs of or inside their cause
    spread: Spread | None = None  # if the trouble is that
    mend: Mend | None = None  # if the cause rests on undoing it, and not on any hunt's `smallest`
    marked: Sequence[PartPath] = ()  # the guilty lines in the hunks of the cause
    marked_key: RunKey | None = None  # of the run that passed with just those undone
    is_inconclusive: bool = False  # whether it has ended with no sure cause, and no small mend

    def mended(self) -> Trial | None:
        """Return the run of the bad end without the causes, if that has passed."""
        if self.mend:
            return self.mend.trial
        if self.trouble or self.is_inconclusive or self.causes_confirmed < max(1, len(self.hunts)):
            return None
        undo = self.hunts[-1].undo()
        return undo.trial if undo.outcome is Outcome.PASS else None

    def hunts_of_causes(self) -> list[Hunt]:
        """Return the hunts that have a cause. A change that only needs an earlier one is none."""
        first = self.hunts[0]
        hunts, undone = [first], 0
        for earlier, hunt in itertools.pairwise(self.hunts) if first.settings.find_all else ():
            undone |= earlier.culprits()
            run = hunt.bad_run
            if first.outcome_of(run) is Outcome.FAIL or not first.is_for_want_of(undone, run):
                hunts.append(hunt)
        return hunts

    def notes_clash(self, hunt: Hunt, mix: Mix) -> bool:
        """Look for a run of a failing mixture without its error. Return whether there is one."""
        trials = [] if hunt.settings.flaky else hunt.trials_at(mix)
        failed = [trial.answer for trial in trials if trial.outcome is Outcome.FAIL]
        others = [t.answer for t in trials if t.outcome in (Outcome.OTHER_FAILURE, Outcome.PASS)]
        if failed and others:
            self.trouble, self.clash = "flaky", Clash(mix, failed[0], others[0])
        return self.clash is not None


class WhyState:
    ends: Review  # of just the two ends, as of the last `catch_up`

    def __init__(self, frame: Frame, context: Context, error: Error | None = None) -> None:
        """`error` is the one to hunt, if it is known."""
        self.frame = frame
        self.context = context
        self.mixtures = context.mixtures
        self.settings = context.settings
        self.matcher = context.matcher
        self.answers: list[Answer] = []  # those in the frame, and in its terms
        self._answers_seen = 0
        self._can_open = False
        self._error = error
        self._runs: list[tuple[Mix, Answer]] = []  # those that lie between the ends
        self._by_mix: defaultdict[Mix, list[Answer]] = defaultdict(list)
        self._hunts: dict[Target, Hunt] = {}

    def catch_up(self, answers: Sequence[Answer]) -> None:
        """Take in those of all the answers so far that lie in the frame, and are new."""
        for answer in filter(None, map(self.frame.inner_answer, answers[self._answers_seen :])):
            self.answers.append(answer)
            if (mix := self.mixtures.mix(answer.key)) is not None:
                self._runs.append((mix, answer))
                self._by_mix[mix].append(answer)
        self._answers_seen = len(answers)
        self.ends = self._review_the_ends()

    def answers_at(self, mix: Mix) -> list[Answer]:
        return self._by_mix.get(mix, [])

    def errors_hunted(self) -> list[Error]:
        return [target.failure.error for target in self._hunts if target.failure.error]

    def review(self, can_open: bool, is_one_commit: bool) -> Review:
        """Say where the search stands, and plan its next round.

        `can_open` says whether anybody looks up parts, which a journal alone cannot. If the changes
        are those of one commit, all of them together are an answer, should no less be found.
        """
        self._can_open = can_open
        review = replace(self.ends, hunts=list(self.ends.hunts))
        if review.hunts and not (
            self._asks_the_tests(review) or self._undoes(review, is_one_commit)
        ):
            self._adds(review)
        if review.trouble:
            review.plan = []
        elif not review.plan and not review.parts_wanted:
            self._mark(review)
        return review

    # 1. The two ends

    def _review_the_ends(self) -> Review:
        """Return a review of just the two ends, with the first hunt if the bad one has failed."""
        good, bad_end = self._good_run(), self.mixtures.everything
        review = Review(good, clash=self._clash_of_labels())
        if review.clash:
            review.trouble = "flaky"
        elif good is None or not self.answers_at(bad_end):
            if good is None:
                review.plan.append(Planned(GOOD_END, "control", "to see what the good side gives"))
            if not self.answers_at(bad_end):
                review.plan.append(Planned(bad_end, "control", "to see what the bad side gives"))
        elif not good.is_untestable and (hunt := self._hunt_in(bad_end, good)):
            review.hunts.append(hunt)
        elif trouble := self._trouble_with_ends(good):
            review.trouble = trouble
        else:
            again = Planned(bad_end, "repeat", "to see whether it fails this time")
            review.plan = [again] * self.settings.jobs
        return review

    def _good_run(self) -> Answer | None:
        """Return the run that gave the good label, or None while that is unknown.

        Under flakiness the first run may have failed by chance, so the commonest label counts.
        """
        runs = self.answers_at(GOOD_END)
        if not self.settings.flaky or not runs or not runs[0].label:
            return runs[0] if runs else None  # labels such as exit 0 and False are no failures
        counts = Counter(label_key(run.label) for run in runs).most_common()
        if len(counts) > 1 and counts[0][1] == counts[1][1]:
            return None
        return next(run for run in runs if label_key(run.label) == counts[0][0])

    def _clash_of_labels(self) -> Clash | None:
        """Find two runs of one mixture with different labels, where that should not happen."""
        for mix, runs in () if self.settings.flaky else self._by_mix.items():
            ended = [run for run in runs if not run.stopped_after]
            for later in ended[1:]:
                if label_key(later.label) != label_key(ended[0].label):
                    return Clash(mix, ended[0], later)
        return None

    def _trouble_with_ends(self, good: Answer) -> Trouble | None:
        """Say why the bad end has shown no failure, or return None if it may yet."""
        tries = self.answers_at(self.mixtures.everything)
        if good.is_untestable or all(run.is_untestable for run in tries):
            return "cannot test"
        enough_tries = math.log1p(-self.settings.confidence) / math.log1p(-_RAREST)
        if self.settings.flaky and len(tries) < enough_tries:
            return None
        is_missing = self.settings.error and not any(map(self.matcher.sought_line, tries))
        return "no such error" if is_missing else "same label"

    def _hunt_in(self, bad_end: Mix, good: Answer) -> Hunt | None:
        """Return the hunt for the failure of a mixture, or None if it has not failed."""
        if not (failing := self._failing_runs(bad_end, good)):
            return None
        run = self._typical(failing)
        answers = [run, *(other for other in failing if other is not run)]
        error = self._error
        if error and self.matcher.reader.likeness(error, run.lines) < Likeness.RENAMED:
            error = None
        failure = self.matcher.failure_of(answers, label_key(good.label), error)
        kind = FlakyHunt if self.settings.flaky else SteadyHunt
        target: Target | None = Target(failure, bad_end)
        while target:
            if target not in self._hunts:
                self._hunts[target] = kind(self.context, target, run)
            hunt = self._hunts[target]
            hunt.catch_up(self._runs)
            target = hunt.revised_target()
        return hunt

    def _failing_runs(self, mix: Mix, good: Answer) -> list[Answer]:
        """Return a mixture's runs that failed; those with the user's error, if any had it."""
        runs = [run for run in self.answers_at(mix) if not run.is_untestable]
        other_labels = [run for run in runs if label_key(run.label) != label_key(good.label)]
        if self.settings.error is None:
            return other_labels
        candidates = other_labels if self.matcher.sought_line(good) else runs
        with_error = list(filter(self.matcher.sought_line, candidates))
        return with_error if with_error or mix == self.mixtures.everything else other_labels

    def _typical(self, runs: list[Answer]) -> Answer:
        """Return a run with the failure that most of a mixture's runs had."""
        if len(runs) == 1:
            return runs[0]

        def kind_of(run: Answer) -> tuple[object, Gist | None]:
            error = self.matcher.error_of(run)
            return label_key(run.label), self.matcher.reader.gist(error.line) if error else None

        kinds = list(map(kind_of, runs))
        counts = Counter(kinds)
        # Of two that are equally common, the one that the good end has had too is background.
        of_good_end = set(map(kind_of, self.answers_at(GOOD_END)))
        commonest = max(counts, key=lambda kind: (counts[kind], kind not in of_good_end))
        return runs[kinds.index(commonest)]

    # 2. The failing tests

    def _asks_the_tests(self, review: Review) -> bool:
        """See whether the failing tests fail on the good code too. Return whether that is next."""
        if not self.context.protected:
            return False
        with_tests = Mix(self.context.protected)
        outcome = review.hunts[0].outcome_at(with_tests)
        if outcome is None:
            review.plan = [Planned(with_tests, "control", "to see whether the test ever passed")]
        elif outcome is Outcome.FAIL:
            review.trouble = "no regression"
        return outcome in (None, Outcome.FAIL)

    # 3. Undoing

    def _undoes(self, review: Review, is_one_commit: bool) -> bool:
        """Plan the search by undoing, where that is the one to go on. Return whether it is."""
        hunt = review.hunts[0]
        if not isinstance(hunt, SteadyHunt) or hunt.stretches():
            return False
        stuck_for = hunt.runs_since_stuck()
        has_ended = not hunt.cause_controls() and not hunt.search_runs()
        is_last_resort = hunt.leaves_doubt() if has_ended else stuck_for is not None
        if not is_last_resort and (has_ended or not self.context.is_code):
            return False
        mending = Mending(hunt)
        is_an_answer = mending.is_small or (is_one_commit and mending.has_passed)
        review.mend = mending.confirmed() if is_an_answer else None
        if review.notes_clash(hunt, hunt.bad_end) or review.mend:
            return True

        if not mending.is_hopeless() or (stuck_for and stuck_for <= _LAST_RUNS):
            paths = self._unopened(mending.mend)
            files = [path for path in paths if not (self.context.is_code and path[1:])]
            review.parts_wanted = files if len(files) <= _MOST_FILES_OPENED else []
            review.plan = mending.block_runs()
        if mending.is_small and not review.plan:
            review.plan = mending.shrinking_runs()
        if review.plan or review.parts_wanted:
            return True
        if not is_last_resort:
            if mending.is_small:
                review.plan = self._closing_by_undoing(hunt, mending, is_one_commit)
            return bool(review.plan)
        if is_an_answer:
            review.plan = mending.controls()
        elif has_ended:
            return False  # The hunts of further causes may yet lead to a mend.
        else:
            review.is_inconclusive = True
        return True

    def _closing_by_undoing(
        self, hunt: Hunt, mending: Mending, is_one_commit: bool
    ) -> list[Planned]:
        """Plan the controls of a small mend, unless adding changes has more to tell about it."""
        alone = mending.alone()
        outcome = hunt.outcome_at(alone)
        if outcome is None:
            return [Planned(alone, "control", "to see whether it fails by itself")]
        are_hunks = not mending.mend & ~self.mixtures.hunks
        if outcome in BROKEN or (outcome is Outcome.PASS and is_one_commit):
            is_enough = are_hunks or not self._unopened(alone.mask)
        else:
            # Adding finds what else it takes to fail, which of several is at fault, or a version.
            is_enough = are_hunks and mending.mend.bit_count() == 1 and outcome is Outcome.FAIL
        return mending.controls() if is_enough else []

    def _unopened(self, mask: int) -> list[PartPath]:
        """Return those of some pieces that may have parts. A hunk counts as having none."""
        mixtures = self.mixtures
        pieces = members(mask & ~mixtures.hunks) if self._can_open else []
        paths = (mixtures.pieces[piece].path for piece in pieces if piece not in mixtures.spans)
        return [path for path in paths if mixtures.parts_of(path) is None]

    # 4. Adding

    def _adds(self, review: Review) -> None:
        assert review.good
        while (rest := self._go_through_hunt(review.hunts[-1], review)) is not None:
            if (hunt := self._hunt_in(rest, review.good)) is None:
                break
            review.hunts.append(hunt)
        if not review.plan and not review.trouble and review.hunts[0].leaves_doubt():
            review.is_inconclusive = True

    def _go_through_hunt(self, hunt: Hunt, review: Review) -> Mix | None:
        """Plan for one hunt. Return the next bad end, if it is over and another is to follow."""
        if isinstance(hunt, FlakyHunt) and hunt.needs_no_change():
            review.trouble = "flaky"
        if review.trouble or review.notes_clash(hunt, hunt.smallest):
            return None
        if hunt is not review.hunts[0] and hunt.search_runs() and hunt.runs_since_stuck():
            review.is_inconclusive = True
            return None

        closing_passes = self._closing_passes(review)
        is_good_controlled = GOOD_END in closing_passes
        is_closed = is_good_controlled and not hunt.search_runs() and not hunt.cause_controls()
        if not is_closed and hunt.is_ready_for_parts():
            review.parts_wanted = self._unopened(hunt.smallest.mask) or review.parts_wanted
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
            return None if review.plan or undo.mix == hunt.bad_end else undo.mix
        # A search that closed on the good end needs no further run, unless all causes are wanted.
        wants_undo = self.settings.find_all or not is_good_controlled or hunt.trials_at(undo.mix)
        if undo.outcome is None and wants_undo:
            review.plan.append(Planned(undo.mix, "control", "to see whether undoing it mends it"))
        elif not is_good_controlled and undo.mix not in closing_passes:
            closing = undo.mix if undo.outcome is Outcome.PASS else GOOD_END
            review.plan.append(Planned(closing, "control", "to see that a run can still pass"))
        return None

    def _closing_passes(self, review: Review) -> set[Mix]:
        """Return the mixtures that have passed a control since the last run of any other kind."""
        assert review.good
        good_label = label_key(review.good.label)
        opening_run = self.answers_at(GOOD_END)[0]  # a control too, but it closes nothing
        last_labels: dict[Mix, object] = {}
        for mix, run in reversed(self._runs):
            if run.role != "control":
                break
            if run is not opening_run:
                last_labels.setdefault(mix, label_key(run.label))
        return {mix for mix, label in last_labels.items() if mix == GOOD_END or label == good_label}

    # 5. The guilty lines

    def _mark(self, review: Review) -> None:
        """Look for the guilty lines in the hunks that have been undone, once all else is done."""
        mended = review.mended()
        if mended is None or self.settings.flaky or len(review.hunts) > 1:
            return
        hunt = review.hunts[0]
        mend = hunt.bad_end.mask & ~mended.mix.mask
        guilty = mend if review.mend else mend & hunt.culprits()
        if Marking.suits(hunt, guilty):
            marking = Marking(hunt, mend, guilty, self.answers)
            review.marked, review.marked_key = marking.marked()
            if self._can_open:
                review.parts_wanted, review.plan = marking.unopened(), marking.runs()
