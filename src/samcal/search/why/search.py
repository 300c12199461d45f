"""The search of `why`, as the run loop sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from samcal.search.interface import (
    Answer,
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
from samcal.search.why.errors import ErrorReader, digest_of
from samcal.search.why.hints import Hints, RecordsOf, WordsOf, record_depths
from samcal.search.why.hunt import Ground, Planned
from samcal.search.why.kept_output import keep_of_failure, keep_of_pass
from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures
from samcal.search.why.parts import PartPath, Parts
from samcal.search.why.results import Cause, Restore
from samcal.search.why.state import WhyState
from samcal.space.constraints.domain import Domain
from samcal.space.values import label_key

# With no time limit from the user, a mixture is taken to hang after so many times the slowest run
# that worked, and some seconds more, since a very short run can be delayed by far more than that.
_HANG_FACTOR = 10
_HANG_SECONDS = 3


class Contents(NamedTuple):
    """What is known of the inside of the changes."""

    opened: Mapping[PartPath, Parts]  # the study adds to it, when the search wants parts
    runs_before_opening: int
    words_of: WordsOf
    records_of: RecordsOf


class WhySearch(Search[Cause]):
    """Hands out runs in rounds. A round is begun only when the last has been answered."""

    def __init__(
        self, domain: Domain, origin: Origin, contents: Contents, restore: Restore
    ) -> None:
        assert origin.ends
        mixtures = Mixtures(domain, origin.ends, contents.opened)
        reader = _reader_for(mixtures, origin)
        harmless: set[str] = set()
        hints = Hints(mixtures, reader, contents.words_of, harmless)
        measure = origin.box.label_meaning.measure
        depths = record_depths(mixtures, contents.records_of)
        ground = Ground(
            mixtures, origin.settings, reader, hints, depths, measure, contents.runs_before_opening
        )
        self.state = WhyState(ground, harmless, contents.opened)
        self._restore = restore
        self._round: list[Planned] = []
        is_timed = measure is not None and measure.quantity.is_wall_clock
        self._stops_hangs = origin.box.time_limit is None and not is_timed

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        review = self.state.review()
        if not pending:
            self._round = list(review.plan)
        if review.trouble or not self._round:
            return None
        return self._request(self._round.pop(0))

    def observe(self, answer: Answer) -> None:
        self.state.record(answer)

    def output_to_keep(self, answer: Answer, output: str) -> KeptOutput:
        state = self.state
        sought = state.settings.error
        if not output or (state.ground.measure and not sought):
            return KeptOutput()
        review = state.review()
        if review.good is None and answer.key == RunKey(state.mixtures.good):
            return keep_of_pass(output, sought, None)
        if review.good and label_key(answer.label) == label_key(review.good.answer.label):
            suspects = {digest_of(line) for hunt in review.hunts for line in hunt.ceiling_run.lines}
            return keep_of_pass(output, sought, suspects - state.harmless)
        if review.good:
            state.harmless.update(review.good.answer.output.digests)
        errors = [hunt.failure.error for hunt in review.hunts if hunt.failure.error]
        return keep_of_failure(output, sought, state.ground.reader, state.harmless, errors)

    def parts_wanted(self) -> Sequence[PartPath]:
        self.state.expect_parts()
        return self.state.review().parts_wanted

    def result(self, origin: Origin, queries: int, reason: Reason) -> Cause:
        return cause_of(self.state, reason, origin, queries, self._restore)

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Check the ends again if they had shown nothing, and a result if the program is new."""
        if not unattended:
            return Rechecks()
        review = self.state.review()
        ends = [GOOD_END, self.state.mixtures.everything]
        if review.trouble and not review.hunts and not review.clash:
            requests = self._controls(ends, "to see whether the set-up has been mended")
            return Rechecks([request.key for request in requests], requests)
        if history is History.BOX_CHANGED and review.hunts and not self.state.settings.flaky:
            witnesses = [GOOD_END, *(hunt.trials.top for hunt in review.hunts)]
            reason = "to see whether the changed black box behaves as it did"
            return Rechecks(requests=self._controls(witnesses, reason))
        return Rechecks()

    def _controls(self, mixes: Sequence[Mix], reason: str) -> list[Request]:
        keys = map(self.state.mixtures.key, mixes)
        return [Request(key.row, "control", reason, key.left_out) for key in keys]

    def _request(self, planned: Planned) -> Request:
        key = self.state.mixtures.key(planned.mix)
        time_limit = self._time_limit(planned.mix)
        return Request(key.row, planned.role, planned.reason, key.left_out, time_limit)

    def _time_limit(self, mix: Mix) -> float | None:
        """Return the seconds after which a mixture that has never ended is taken to hang."""
        has_ended = any(not run.answer.stopped_after for run in self.state.runs_at(mix))
        if not self._stops_hangs or has_ended or not self.state.review().hunts:
            return None
        times = [run.answer.seconds for run in self.state.runs if run.answer.seconds is not None]
        if len(times) < 2:  # an older journal does not say how long its ends took
            return None
        return round(_HANG_FACTOR * max(times) + _HANG_SECONDS, 1)


def _reader_for(mixtures: Mixtures, origin: Origin) -> ErrorReader:
    """Return a reader that knows which words of the command differ between mixtures."""
    space = mixtures.domain.space
    ends = [space.decode(row) for row in (mixtures.good, mixtures.bad)]
    names = [space.names[feature] for feature in mixtures.changed_features]
    values = [end[name] for end in ends for name in names]
    good_words, bad_words = (set((origin.box.command_line(end) or "").split()) for end in ends)
    others = [*(value for value in values if isinstance(value, str)), *(good_words ^ bad_words)]
    return ErrorReader(names, others, fixed_text=" ".join(good_words & bad_words))
