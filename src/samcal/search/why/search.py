"""`why` as a `Search`: it hands out the runs that `course` plans, and guards them against builds
that are stale and mixtures that hang.
"""

from __future__ import annotations

from collections.abc import Sequence

from samcal.search.interface import (
    Answer,
    Freshness,
    History,
    KeptOutput,
    Rechecks,
    Request,
    RunKey,
    Search,
)
from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.claims import cause_of
from samcal.search.why.course import Contents, Course, Standing
from samcal.search.why.errors import ErrorReader, digest_of, keep_of_failure, keep_of_pass
from samcal.search.why.failures import Matcher
from samcal.search.why.parts import PartPath
from samcal.search.why.results import Cause, Restore
from samcal.space.constraints.domain import Domain
from samcal.space.values import label_key

# With no time limit from the user, a mixture is taken to hang after so many times the slowest run
# that worked, and some seconds more, since a very short run can be delayed by far more than that.
_HANG_FACTOR = 10
_HANG_SECONDS = 3
_MOST_RECHECKS = 4  # of a finished journal


def seconds_before_a_hang(slowest: float) -> float:
    return round(_HANG_FACTOR * slowest + _HANG_SECONDS, 1)


class WhySearch(Search[Cause]):
    """Hands out runs in rounds. A round is begun only when the last has been answered."""

    def __init__(
        self, domain: Domain, origin: Origin, contents: Contents, restore: Restore
    ) -> None:
        self.answers: list[Answer] = []
        # That of the runs which search. A control is never less than fresh.
        self.freshness = Freshness.FRESH if origin.settings.flaky else Freshness.REUSED
        self._domain = domain
        self._origin = origin
        self._contents = contents
        self._restore = restore
        measure = origin.box.label_meaning.measure
        self._matcher = Matcher(_reader_for(domain, origin), origin.settings, measure)
        self._course = Course(domain, origin, contents, self._matcher)
        self._before_cleaning: Standing | None = None
        self._standing: Standing | None = None
        self._round: list[Request] = []
        is_timed = measure is not None and measure.quantity.is_wall_clock
        self.stops_hangs = origin.box.time_limit is None and not is_timed

    def standing(self) -> Standing:
        if self._standing is None:
            self._standing = self._course.standing()
            if self._standing.ends.trouble == "same label" and self._contents.code:
                self._standing = self._after_cleaning(self._standing)
        return self._standing

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        if not pending:
            self._round = list(self.standing().plan)
        if not self._round or not self.standing().plan:
            return None
        return self._guarded(self._round.pop(0))

    def observe(self, answer: Answer) -> None:
        self._standing = None
        self.answers.append(answer)
        if self._has_passed(answer):
            lines = answer.error_text.splitlines()
            self._matcher.harmless.update(answer.output.digests, map(digest_of, lines))
        if answer.freshness is Freshness.CLEAN and self.freshness is not Freshness.CLEAN:
            self._begin_again(Freshness.CLEAN)
        elif self._shows_a_stale_build(answer):
            self._begin_again(Freshness.FRESH)
        elif self._counts(answer):
            self._course.record(answer, len(self.answers) <= self._contents.runs_before_opening)

    def output_to_keep(self, answer: Answer, output: str) -> KeptOutput:
        sought, matcher = self._origin.settings.error, self._matcher
        if not output or (matcher.measure and not sought):
            return KeptOutput()
        if self._has_passed(answer):
            return keep_of_pass(output, sought, matcher.harmless)
        standing = self.standing()
        states = [standing.whole, *(stage.state for stage in standing.stages)]
        errors = {error: None for state in states if state for error in state.errors_hunted()}
        return keep_of_failure(output, sought, matcher.reader, matcher.harmless, list(errors))

    def parts_wanted(self) -> Sequence[PartPath]:
        """Take note that parts can be looked up, and of any pieces that proved to have none."""
        if not self._course.can_open or self.standing().parts_wanted:
            self._course.can_open = True
            self._standing = None
        return self.standing().parts_wanted

    def result(self, origin: Origin, queries: int, reason: Reason) -> Cause:
        outcome = self.standing(), self.answers, self.freshness
        return cause_of(*outcome, self._contents.opened, reason, origin, queries, self._restore)

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Run the ends again if they had shown nothing, and the controls of a finished search."""
        if not unattended or not self.answers:
            return Rechecks()
        review = self.standing().review
        if review.trouble and not review.hunts and not review.clash:
            return Rechecks(withdrawn=[answer.key for answer in self.answers])
        # One more run of a flaky black box would show nothing.
        if self._origin.settings.flaky or history not in (History.FINISHED, History.BOX_CHANGED):
            return Rechecks()
        controls = [answer.key for answer in self._course.answers if answer.role == "control"]
        keys = list(dict.fromkeys(reversed(controls)))[:_MOST_RECHECKS]
        reason = "to see whether the black box still behaves as it did"
        return Rechecks(requests=[self._guarded(key.request("control", reason)) for key in keys])

    def _has_passed(self, answer: Answer) -> bool:
        """Tell whether what a run printed is harmless. The first run of a good end sets the label.

        A good end that has been given tests may fail, and then sets nothing.
        """
        assert self._origin.ends
        meaning, code = self._origin.box.label_meaning, self._contents.code
        if meaning.tells_success and (meaning.is_success(answer.label) or (code and code.commits)):
            return meaning.is_success(answer.label)
        good_end = RunKey(self._origin.ends.good)
        runs = [*self.answers, answer]
        labels = [run.label for run in runs if run.key == good_end]
        if not labels and code and code.commits:
            labels = [runs[0].label]
        if self._origin.settings.flaky:  # The first run may have failed by chance.
            labels = [label for label in labels if not label] or labels[1:]
        return bool(labels) and label_key(answer.label) == label_key(labels[0])

    def _shows_a_stale_build(self, answer: Answer) -> bool:
        """Tell whether a run in a fresh workspace disagrees with one in a reused workspace."""
        if self.freshness is not Freshness.REUSED or answer.freshness is Freshness.REUSED:
            return False
        earlier = self._course.answers_at(answer.key)
        reused = (run for run in earlier if run.freshness is Freshness.REUSED)
        return any(not self._matcher.agree(answer, run) for run in reused if not run.stopped_after)

    def _counts(self, answer: Answer) -> bool:
        if self.freshness is Freshness.CLEAN:
            return answer.freshness is Freshness.CLEAN
        return self.freshness is Freshness.REUSED or answer.freshness is not Freshness.REUSED

    def _begin_again(self, freshness: Freshness) -> None:
        """Search with only the runs that had a workspace as fresh as that."""
        if freshness is Freshness.CLEAN:
            self._before_cleaning = self._course.standing()
        self.freshness = freshness
        can_open = self._course.can_open
        self._course = Course(self._domain, self._origin, self._contents, self._matcher)
        self._course.can_open = can_open
        for number, answer in enumerate(self.answers, 1):
            if self._counts(answer):
                self._course.record(answer, number <= self._contents.runs_before_opening)

    def _after_cleaning(self, standing: Standing) -> Standing:
        """Try the ends without what the user has built. If that is no help, the rest stands."""
        assert self._contents.code
        if self._before_cleaning:
            return self._before_cleaning
        if self._contents.code.has_ignored_files and not self._origin.settings.flaky:
            reason = "to see whether an earlier build hides the difference"
            first = self.answers[0]
            standing.plan = [Request(first.row, "control", reason, freshness=Freshness.CLEAN)]
        return standing

    def _guarded(self, request: Request) -> Request:
        """Add to a request how fresh its workspace must be, and when it is taken to hang."""
        if request.freshness is not Freshness.CLEAN:
            must_be_fresh = request.role == "control" and self.freshness is Freshness.REUSED
            freshness = Freshness.FRESH if must_be_fresh else self.freshness
            request = request._replace(freshness=freshness)
        earlier = [run.stopped_after for run in self._course.answers_at(request.key)]
        times = [run.seconds for run in self.answers if run.seconds is not None]
        has_begun = bool(self.standing().ends.hunts) and len(times) >= 2
        if not self.stops_hangs or None in earlier or not has_begun:
            return request
        limits = [seconds_before_a_hang(max(times)), *(_HANG_FACTOR * (s or 0) for s in earlier)]
        return request._replace(time_limit=max(limits))


def _reader_for(domain: Domain, origin: Origin) -> ErrorReader:
    """Return a reader that knows which words of the command differ between mixtures."""
    assert origin.ends
    ends = [domain.space.decode(row) for row in origin.ends]
    differ = zip(domain.space.names, *origin.ends, strict=True)
    names = [name for name, good, bad in differ if good != bad]
    values = [end[name] for end in ends for name in names]
    good_words, bad_words = (set((origin.box.command_line(end) or "").split()) for end in ends)
    others = [*(value for value in values if isinstance(value, str)), *(good_words ^ bad_words)]
    return ErrorReader(names, others, fixed_text=" ".join(good_words & bad_words))
