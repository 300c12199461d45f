"""Say how the search of `why` is going."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.cli.progress import Narrator
from samcal.report.words import Words
from samcal.run.study import Study
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import members
from samcal.search.why.narrowing import bracket
from samcal.search.why.notes import note_on_error
from samcal.search.why.results import Cause
from samcal.search.why.search import WhySearch
from samcal.search.why.state import Review, WhyState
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

    def state(self) -> str | None:
        state = self._search_state()
        review = state.review()
        if not review.plan or not review.hunts:
            return None
        about = "at least" if state.settings.flaky or state.settings.find_all else "about"
        size = say_size(state.mixtures, review.hunts[-1].trials.top.mask)
        return f"{about} {counted(_steps_left(review), 'step')} left; it fails with {size}"

    def findings(self) -> Sequence[str]:
        state = self._search_state()
        hunts = state.review().hunts
        if not hunts or hunts[-1].trials.top.mask.bit_count() > _MOST_LISTED:
            return []
        paths = [state.mixtures.pieces[piece].path for piece in members(hunts[-1].trials.top.mask)]
        return [self._words.shown(": ".join([say_name(name), *parts])) for name, *parts in paths]

    def news(self, live: bool) -> Sequence[str]:
        state = self._search_state()
        lines = []
        for hunt in state.review().hunts:
            error = hunt.failure.kept_error
            if error and error.sought_text:
                sought, line = map(self._words.shown, (error.sought_text, error.line))
                lines.append(f'Keeping to runs that print "{sought}", as in: {line}')
            elif error:
                lines.append(f"Keeping to this error: {self._words.shown(error.text)}")
            elif note_on_error(hunt):
                lines.append("That error has not come again, so the label decides now.")
        # Only the first stop is announced, as the limit creeps up with the slowest run.
        limits = (run.answer.stopped_after for run in state.runs if run.answer.stopped_after)
        if limit := next(limits, None):
            lines.append(
                f"A mixture was stopped after {limit:g} s, many times as long as either side "
                "took, and counts as untestable. --timeout sets another limit."
            )
        new_lines = [line for line in dict.fromkeys(lines) if line not in self._told]
        self._told.update(new_lines)
        return new_lines

    def _search_state(self) -> WhyState:
        search = self._study.search
        assert isinstance(search, WhySearch)
        return search.state


def _steps_left(review: Review) -> int:
    """Count roughly the runs to come, if no further change turns out to be needed."""
    if review.plan[0].role == "control":
        return len(review.plan)
    halvings = sum((width - 1).bit_length() for width in _widths(review.hunts[-1]))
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
