"""The course of `why`: the two ends, a hunt for each cause, and the closing controls.

All of it is worked out afresh from the runs after each answer. Hunts are kept only to save time.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from samcal.search.interface import Answer
from samcal.search.why.errors import Error, Gist, Likeness, digest_of, line_with
from samcal.search.why.flaky.hunt import FlakyHunt
from samcal.search.why.hunt import Failure, Ground, Hunt, Planned, is_untestable
from samcal.search.why.mixtures import GOOD_END, Mix, members
from samcal.search.why.parts import PartPath, Parts
from samcal.search.why.results import Trouble
from samcal.search.why.spread import Spread
from samcal.search.why.steady_hunt import SteadyHunt
from samcal.search.why.trials import MixtureRun, Outcome
from samcal.space.values import label_key

_RAREST = 0.05  # a flaky failure that is rarer than this at the bad end may go unseen
_FEWEST_FLAKY_ERRORS = 4  # failures of a flaky ceiling, before its errors are called unsteady


@dataclass
class Review:
    """Where the search stands."""

    good: MixtureRun | None = None  # the run that gave the good label
    hunts: list[Hunt] = field(default_factory=list)  # all but the last have found their cause
    plan: list[Planned] = field(default_factory=list)  # the next round; empty if it is over
    parts_wanted: list[PartPath] = field(default_factory=list)
    trouble: Trouble | None = None
    clash: tuple[MixtureRun, MixtureRun] | None = None  # two runs of a mixture that disagree
    causes_confirmed: int = 0  # the hunts that need no more runs of or inside their cause
    spread: Spread | None = None  # if the trouble is that

    def confidence(self) -> float:
        """Return the chance that every cause is right, which is 1 unless the failure is flaky."""
        return math.prod(hunt.confidence() for hunt in self.hunts if isinstance(hunt, FlakyHunt))


class WhyState:
    def __init__(
        self, ground: Ground, harmless: set[str], opened: Mapping[PartPath, Parts]
    ) -> None:
        """`harmless` is shared with the hints, and `opened` with the journal."""
        self.ground = ground
        self.mixtures = ground.mixtures
        self.settings = ground.settings
        self.harmless = harmless  # digests of the lines that passing runs printed
        self.answers: list[Answer] = []
        self.runs: list[MixtureRun] = []  # the answers that lie between the ends
        self.opened = opened
        self._pieces_looked_at: int | None = None  # None until someone offers to look up parts
        self._runs_by_mix: dict[Mix, list[MixtureRun]] = {}
        self._hunts: dict[Failure, Hunt] = {}
        self._review: Review | None = None

    def record(self, answer: Answer) -> None:
        self.answers.append(answer)
        mix = self.mixtures.mix(answer.key)
        if mix is not None:
            run = MixtureRun(mix, answer)
            self.runs.append(run)
            self._runs_by_mix.setdefault(mix, []).append(run)
            self._review = None

    def expect_parts(self) -> None:
        """Take note that parts can be looked up, and of any pieces that proved to have none."""
        if self._pieces_looked_at != len(self.opened):
            self._pieces_looked_at = len(self.opened)
            self._review = None

    def runs_at(self, mix: Mix) -> list[MixtureRun]:
        return self._runs_by_mix.get(mix, [])

    def review(self) -> Review:
        if self._review is None:
            self._review = Review(good=self._good_run())
            self._go_through(self._review)
            if self._review.trouble:
                self._review.plan = []
        return self._review

    def _go_through(self, review: Review) -> None:
        """Fill in a review, phase by phase, as far as the runs reach."""
        if clash := self._clash_of_labels():
            review.trouble, review.clash = "flaky", clash
            return
        review.plan = self._runs_of_ends(review.good)
        if review.plan:
            return
        assert review.good
        self._gather_harmless_lines(review.good)
        ceiling = self.mixtures.everything
        hunt = None if is_untestable(review.good) else self._hunt_inside(ceiling, review.good)
        if hunt is None:
            review.trouble = self._trouble_with_ends(review.good)
            again = Planned(ceiling, "repeat", "to see whether it fails this time")
            review.plan = [again] * self.settings.jobs
        while hunt is not None:
            review.hunts.append(hunt)
            next_ceiling = self._go_through_hunt(hunt, review)
            if next_ceiling is None:
                break
            hunt = self._hunt_inside(next_ceiling, review.good)

    def _go_through_hunt(self, hunt: Hunt, review: Review) -> Mix | None:
        """Plan for one hunt. Return the next ceiling, if it is over and another is to follow."""
        if isinstance(hunt, FlakyHunt) and hunt.needs_no_change():
            review.trouble = "flaky"
        elif clash := self._clash_of_errors(hunt):
            review.trouble, review.clash = "flaky", clash
        if review.trouble:
            return None

        is_good_controlled = self._has_closing_pass(GOOD_END)
        is_closed = is_good_controlled and not hunt.search_runs() and not hunt.cause_controls()
        if not is_closed and self._may_have_parts(hunt.trials.top) and hunt.is_ready_for_parts():
            review.parts_wanted = list(self._unopened(hunt.trials.top))
        review.plan = hunt.search_runs()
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
        if goes_on:
            return None if review.plan else undo.mix
        # A journal that closed on the good end needs no further run, unless all causes are wanted.
        wants_undo = self.settings.find_all or not is_good_controlled or hunt.judged_at(undo.mix)
        if undo.outcome is None and wants_undo:
            review.plan.append(Planned(undo.mix, "control", "to see whether undoing it mends it"))
        elif not is_good_controlled and not self._has_closing_pass(undo.mix):
            closing = undo.mix if undo.outcome is Outcome.PASS else GOOD_END
            review.plan.append(Planned(closing, "control", "to see that a run can still pass"))
        return None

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
        if is_untestable(good) or all(map(is_untestable, tries)):
            return "cannot test"
        most_tries = 1
        if self.settings.flaky:
            most_tries = math.ceil(math.log1p(-self.settings.confidence) / math.log1p(-_RAREST))
        if len(tries) < most_tries:
            return None
        sought = self.settings.error
        is_missing = sought and not any(sought in line for run in tries for line in run.lines)
        return "no such error" if is_missing else "same label"

    def _gather_harmless_lines(self, good: MixtureRun) -> None:
        self.harmless.clear()
        for run in self.runs:
            if label_key(run.answer.label) == label_key(good.answer.label):
                self.harmless.update(run.answer.output.digests)
                self.harmless.update(map(digest_of, run.answer.error_text.splitlines()))

    def _hunt_inside(self, ceiling: Mix, good: MixtureRun) -> Hunt | None:
        """Return the hunt for the failure of a ceiling, or None if it has not failed."""
        failing = self._failing_runs(ceiling, good)
        if not failing:
            return None
        failure, run = self._failure_of(failing, good)
        while True:
            if failure not in self._hunts:
                kind = FlakyHunt if self.settings.flaky else SteadyHunt
                self._hunts[failure] = kind(self.ground, failure, run)
            hunt = self._hunts[failure]
            hunt.catch_up(self.runs)
            revised = hunt.revised_failure(self._may_have_parts(hunt.trials.top))
            if revised is None:
                return hunt
            failure = revised

    def _failing_runs(self, ceiling: Mix, good: MixtureRun) -> list[MixtureRun]:
        """Return a ceiling's runs that failed; those with the user's error, if any had it."""
        runs = [run for run in self.runs_at(ceiling) if not is_untestable(run)]
        good_label = label_key(good.answer.label)
        other_labels = [run for run in runs if label_key(run.answer.label) != good_label]
        if self.settings.error is None:
            return other_labels
        candidates = other_labels if self._sought_line(good) else runs
        with_error = [run for run in candidates if self._sought_line(run)]
        return with_error if with_error or ceiling == self.mixtures.everything else other_labels

    def _failure_of(self, runs: list[MixtureRun], good: MixtureRun) -> tuple[Failure, MixtureRun]:
        """Describe the failure that most of a ceiling's runs had, and return one that had it."""
        reader = self.ground.reader
        kinds = [self._kind_of_failure(run) for run in runs]
        counts = Counter(kinds)
        # Of two that are equally common, the one that the good end has had too is background.
        of_good_end = {self._kind_of_failure(run) for run in self.runs_at(GOOD_END)}
        commonest = max(counts, key=lambda kind: (counts[kind], kind not in of_good_end))
        run = runs[kinds.index(commonest)]
        error = self._error_of(run)

        least_likeness = Likeness.DIFFERENT
        if error and error.sought_text:
            least_likeness = Likeness.SAME
        elif error and not self.settings.label_decides:
            for other in runs:
                error = reader.steadied(error, other.lines)
            agreeing = sum(reader.likeness(error, other.lines) is Likeness.SAME for other in runs)
            is_steady = 2 * agreeing > len(runs)
            if self.settings.flaky:  # where each of several causes has its error now and then
                is_steady = agreeing > 1 or len(runs) < _FEWEST_FLAKY_ERRORS
            if is_steady:
                least_likeness = Likeness.SAME
        labels = label_key(good.answer.label), label_key(run.answer.label)
        return Failure(run.mix, *labels, error, least_likeness), run

    def _kind_of_failure(self, run: MixtureRun) -> tuple[object, Gist | None]:
        error = self._error_of(run)
        return label_key(run.answer.label), self.ground.reader.gist(error.line) if error else None

    def _error_of(self, run: MixtureRun) -> Error | None:
        if line := self._sought_line(run):
            return Error(line.strip(), sought_text=self.settings.error)
        if self.ground.measure:
            return None  # a run that is merely slow has no error
        return self.ground.reader.choose(run.lines, self.harmless)

    def _sought_line(self, run: MixtureRun) -> str | None:
        sought = self.settings.error
        return line_with(sought, run.lines) if sought else None

    def _may_have_parts(self, mix: Mix) -> bool:
        return next(self._unopened(mix), None) is not None

    def _unopened(self, mix: Mix) -> Iterator[PartPath]:
        """Yield the pieces of a mixture that may have parts."""
        if self._pieces_looked_at is None:
            return
        for piece in members(mix.mask):
            path = self.mixtures.pieces[piece].path
            if piece not in self.mixtures.spans and path not in self.opened:
                yield path

    def _has_closing_pass(self, mix: Mix) -> bool:
        """Tell whether a mixture has had a control since the last run of any other kind."""
        good = self._good_run()
        assert good
        for run in reversed(self.runs):
            if run.answer.role != "control":
                break
            if run.mix == mix and run is not self.runs_at(GOOD_END)[0]:
                return mix == GOOD_END or label_key(run.answer.label) == label_key(
                    good.answer.label
                )
        return False

    def _clash_of_labels(self) -> tuple[MixtureRun, MixtureRun] | None:
        """Find two runs of one mixture with different labels, where that should not happen."""
        for runs in () if self.settings.flaky else self._runs_by_mix.values():
            ended = [run for run in runs if not run.answer.stopped_after]
            for later in ended[1:]:
                if label_key(later.answer.label) != label_key(ended[0].answer.label):
                    return ended[0], later
        return None

    def _clash_of_errors(self, hunt: Hunt) -> tuple[MixtureRun, MixtureRun] | None:
        """Find a run of the cause that had the failure's label, but not its error."""
        if self.settings.flaky:
            return None
        judged = hunt.judged_at(hunt.trials.top)
        failed = [run for run, outcome in judged if outcome is Outcome.FAIL]
        for run, outcome in judged:
            if outcome in (Outcome.OTHER_FAILURE, Outcome.PASS):
                return failed[0], run
        return None
