"""Say how the search of `why` is going."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

from samcal.cli.group import say
from samcal.cli.progress import Narrator
from samcal.report.cause_text import say_bisection
from samcal.report.words import Words
from samcal.run.study import Study
from samcal.search.why.hunt import Hunt
from samcal.search.why.mending import Mending
from samcal.search.why.mixtures import members
from samcal.search.why.narrowing import bracket
from samcal.search.why.notes import note_on_builds
from samcal.search.why.results import Cause
from samcal.search.why.search import WhySearch, seconds_before_a_hang
from samcal.search.why.summaries import say_size
from samcal.space.wording import counted, say_name

_CLOSING_CONTROLS = 2
_MOST_LISTED = 8  # pieces of the smallest failure


class WhyNarrator(Narrator):
    findings_title = "The smallest failure so far:"

    def __init__(self, study: Study[Cause], words: Words) -> None:
        self._study = study
        self._words = words
        self._told: set[str] = set()
        self._steps_told: set[object] = set()
        self._alarm: threading.Timer | None = None

    def state(self) -> str | None:
        """Say what is left. Steps are counted only while every run has told something."""
        position = self._search.position()
        stage = position.stages[-1]
        if not position.plan:
            return None
        if stage.state is None:
            assert stage.bisection
            return f"{counted(len(stage.bisection.suspects), 'commit')} left to tell apart"
        state, hunts = stage.state, stage.state.review().hunts
        if not hunts:
            return None
        hunt = hunts[-1]
        if state.ground.is_code and hunt.trials.top == hunt.ceiling:
            return f"the cause is in {say_size(state.mixtures, Mending(hunt).mend)}"
        size = f"it fails with {say_size(state.mixtures, hunt.trials.top.mask)}"
        if hunt.trials.skips or state.ground.is_code:
            return size
        about = "at least" if state.settings.flaky or state.settings.find_all else "about"
        steps = len(position.plan) if position.plan[0].role == "control" else _steps_left(hunt)
        return f"{about} {counted(steps, 'step')} left; {size}"

    def findings(self) -> Sequence[str]:
        state = self._search.position().state
        hunts = state.review().hunts if state else []
        if not hunts or hunts[-1].trials.top.mask.bit_count() > _MOST_LISTED:
            return []
        pieces = hunts[-1].mixtures.pieces
        paths = [pieces[piece].path for piece in members(hunts[-1].trials.top.mask)]
        return [self._words.shown(": ".join([say_name(name), *parts])) for name, *parts in paths]

    def news(self, live: bool) -> Sequence[str]:
        search = self._search
        self._watch_for_a_hanging_end()
        position = search.position()
        lines = []
        hunts = position.whole.opening().hunts
        for hunt in [*hunts, *(position.state.review().hunts[1:] if position.state else ())]:
            error = hunt.failure.kept_error
            if error and error.sought_text:
                sought, line = map(self._words.shown, (error.sought_text, error.line))
                lines.append(f'Keeping to runs that print "{sought}", as in: {line}')
            elif error:
                lines.append(f"Keeping to this error: {self._words.shown(error.text)}")
        for stage in position.stages:
            if stage.bisection and stage.bisection.step not in self._steps_told and position.plan:
                self._steps_told.add(stage.bisection.step)
                lines += filter(None, ["\n    ".join(say_bisection(stage.bisection, self._words))])
        lines += filter(None, [note_on_builds(search.freshness, search.answers)])
        # Only the first stop is announced, as the limit creeps up with the slowest run.
        limits = (answer.stopped_after for answer in search.answers if answer.stopped_after)
        if limit := next(limits, None):
            lines.append(
                f"A mixture was stopped after {limit:g} s, many times as long as either side "
                "took. It gets longer if the answer depends on it. --timeout sets another limit."
            )
        new_lines = [line for line in dict.fromkeys(lines) if line not in self._told]
        self._told.update(new_lines)
        return new_lines

    def _watch_for_a_hanging_end(self) -> None:
        """Speak up if the second end takes far longer than the first, as nothing will stop it."""
        if self._alarm:
            self._alarm.cancel()
        answers = self._search.answers
        if len(answers) == 1 and self._search.stops_hangs and answers[0].seconds is not None:
            seconds = seconds_before_a_hang(answers[0].seconds)
            warning = (
                f"The other side has not ended after {seconds:g} s, many times as long as the "
                f"first took. If it hangs, press Ctrl-C and add --timeout {math.ceil(seconds)}, "
                "which makes the hang the failure."
            )
            self._alarm = threading.Timer(seconds, say, [warning])
            self._alarm.daemon = True
            self._alarm.start()

    @property
    def _search(self) -> WhySearch:
        assert isinstance(self._study.search, WhySearch)
        return self._study.search


def _steps_left(hunt: Hunt) -> int:
    """Count roughly the runs to come, if no further change turns out to be needed."""
    halvings = sum((width - 1).bit_length() for width in _widths(hunt))
    return max(1, halvings) + _CLOSING_CONTROLS


def _widths(hunt: Hunt) -> list[int]:
    """Return the number of possibilities in each bisection that lies ahead."""
    trials = hunt.trials
    gap_sizes = [gap.bit_count() for gap in trials.gaps()]
    needed = gap_sizes.count(1)
    undecided = trials.top.mask.bit_count() - needed
    if needed:
        widths = [undecided + 1]
    else:
        widths = [min((size for size in gap_sizes if size > 1), default=undecided), 2]
    if undecided <= 1:
        for piece in trials.ordered_pieces():
            passed, failed = bracket(trials, piece)
            widths.append(failed - passed)
    return widths
