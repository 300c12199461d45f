"""The hunt for a failure that comes only sometimes, and rarely also without its cause."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from samcal.search.why.flaky.background import Tally, Weighing
from samcal.search.why.flaky.ladder import climbing_run, doubts_inside
from samcal.search.why.hunt import Failure, Ground, Hunt, Planned, Undo
from samcal.search.why.mixtures import GOOD_END, Mix, members
from samcal.search.why.trials import MixtureRun, Outcome, Trials

_TRUSTED = 0.5  # a failure makes its run `top` if the cause is at least so likely to be inside it
# Below this chance, every third run is outside `top`. With a background, that halves the runs.
_BEYOND_SUSPICION = 0.9
_RUNS_BETWEEN_SUSPICIONS = 2
# The chance that the failure needs no change, at which the good end is run, and at which it stops.
_DOUBTS_THE_GOOD_END = 0.5
_GIVES_UP = 0.95
_FEWEST_GOOD_FAILURES = 3  # before giving up
# The ceiling's first error may itself be background. If other errors are ahead by so many runs, the
# ceiling is run until it has failed so often, and its commonest error is kept to.
_OTHER_ERRORS_AHEAD = 2
_CEILING_FAILURES = 4
# The runs without the cause are a sequential test of the cause's rate against this background.
_BACKGROUND = 0.03
_MENDED_AT_ODDS = 0.1  # that it still fails at the cause's rate
_STILL_FAILS_AT_ODDS = 30
# The search weighs "no change matters" like any one piece, but a test that is simply flaky is far
# more common than that. So the runs without the cause go on until it is so much less likely.
_CAUTION_ABOUT_NO_CAUSE = 30
_MOST_PIECES_WEIGHED = 6  # a larger `top` is weighed only against single pieces, to save time


class _View(NamedTuple):
    """What some runs, real or supposed, make of the cause."""

    trials: Trials  # without the failures that are put down to the background
    weighing: Weighing


class FlakyHunt(Hunt):
    def __init__(self, ground: Ground, failure: Failure, ceiling_run: MixtureRun) -> None:
        super().__init__(ground, failure, ceiling_run)
        self._outcomes: list[tuple[Mix, Outcome]] = []
        self._view: _View | None = None

    def catch_up(self, runs: Sequence[MixtureRun]) -> None:
        super().catch_up(runs)
        self.trials = self._current_view().trials

    def confidence(self) -> float:
        """Return the chance that `top` is the cause."""
        return _confidence(self._current_view())

    def counts(self, with_cause: bool) -> tuple[int, int]:
        """Count the failures and the runs, among those that had the whole cause or did not."""
        outcomes = Counter(
            outcome
            for mix, outcome in self._outcomes
            if self.mixtures.includes(mix, self.trials.top) == with_cause
        )
        return outcomes[Outcome.FAIL], outcomes[Outcome.FAIL] + outcomes[Outcome.PASS]

    def needs_no_change(self) -> bool:
        """Tell whether the good end has been shown to fail about as often as the bad."""
        often = self._outcomes.count((GOOD_END, Outcome.FAIL)) >= _FEWEST_GOOD_FAILURES
        return often and self._current_view().weighing.is_nothing >= _GIVES_UP

    def is_ready_for_parts(self) -> bool:
        return not self.search_runs()

    def cause_controls(self) -> list[Planned]:
        return []  # one more run of a flaky cause would show nothing if it passed

    def undo(self) -> Undo:
        mix = self.ceiling_without(self.culprits())
        judged = self.judged_at(mix)
        passes = [run for run, outcome in judged if outcome is Outcome.PASS]
        failures = [pair for pair in judged if pair[1] in (Outcome.FAIL, Outcome.OTHER_FAILURE)]
        if judged and not passes and not failures:
            return Undo(mix, Outcome.UNTESTABLE, judged[-1][0])
        failed, runs = self.counts(with_cause=True)
        rate = (failed + 1) / (runs + 2)
        background = min(_BACKGROUND, rate / 4)
        log_odds = len(failures) * math.log(rate / background)
        log_odds += len(passes) * math.log((1 - rate) / (1 - background))
        most_doubt = (1 - self.ground.settings.confidence) / _CAUTION_ABOUT_NO_CAUSE
        needs_a_change = self._current_view().weighing.is_nothing <= most_doubt
        if log_odds <= math.log(_MENDED_AT_ODDS) and needs_a_change:
            return Undo(mix, Outcome.PASS, passes[-1])
        if log_odds >= math.log(_STILL_FAILS_AT_ODDS):
            run, outcome = failures[-1]
            return Undo(mix, outcome, run)
        return Undo(mix, None)

    def _observe(self, run: MixtureRun, outcome: Outcome) -> None:
        self._outcomes.append((run.mix, outcome))
        self._view = None

    def _plan_search(self) -> list[Planned]:
        """Plan runs that go together: each is the best if those before it pass."""
        if self._error_is_in_doubt():
            return [Planned(self.failure.ceiling, "repeat", "to see which error it usually gives")]
        outcomes = list(self._outcomes)
        view = self._current_view()
        planned: list[Planned] = []
        while (mix := self._next_run(view, outcomes)) is not None:
            if any(mix == earlier for earlier, _ in outcomes):
                planned.append(Planned(mix, "repeat", "to see whether it fails this time"))
            else:
                planned.append(Planned(mix, "question", "to narrow down the cause"))
            if len(planned) == self.ground.settings.jobs:
                break
            outcomes.append((mix, Outcome.PASS))
            view = self._view_of(outcomes)
        return planned

    def _next_run(self, view: _View, outcomes: list[tuple[Mix, Outcome]]) -> Mix | None:
        trials, weighing = view
        if (GOOD_END, Outcome.FAIL) in outcomes and weighing.is_nothing > _DOUBTS_THE_GOOD_END:
            return GOOD_END
        if (mix := self._run_outside(view, outcomes)) is not None:
            return mix
        if (mix := climbing_run(trials)) is not None:
            return self._widened(mix, trials, outcomes) if mix == GOOD_END else mix
        wanted = self.ground.settings.confidence
        if _confidence(view) >= wanted:
            return None
        doubts = doubts_inside(trials)
        if math.prod(1 - doubt.chance for doubt in doubts) < wanted:
            mix = max(doubts, key=lambda doubt: doubt.chance).run
            return self._widened(mix, trials, outcomes) if mix == GOOD_END else mix
        if not self.mixtures.includes(trials.top, weighing.best_rival):
            return trials.top
        # With a background, two rates are being compared. Run the one that has had fewer runs.
        lacking = [
            outcome for mix, outcome in outcomes if not self.mixtures.includes(mix, trials.top)
        ]
        if Outcome.FAIL in lacking and 2 * len(lacking) > len(outcomes):
            return trials.top
        return self._widened(weighing.best_rival, trials, outcomes)

    def _run_outside(self, view: _View, outcomes: list[tuple[Mix, Outcome]]) -> Mix | None:
        """Return the ceiling without `top` now and then, while `top` may have failed by chance.

        Otherwise a background failure would be searched as if it were a very rare cause.
        """
        if view.weighing.is_inside_top > _BEYOND_SUSPICION:
            return None
        mix = self.ceiling_without(view.trials.top.mask)
        recent = [earlier for earlier, _ in outcomes[-_RUNS_BETWEEN_SUSPICIONS:]]
        if mix == GOOD_END or mix in recent or view.trials.is_skipped(mix):
            return None
        return mix

    def _widened(self, mix: Mix, trials: Trials, outcomes: list[tuple[Mix, Outcome]]) -> Mix:
        """Replace `top` less a piece by the ceiling less that piece, while that has only passed.

        A pass then counts against every rival that lacks the piece, and shows what to undo.
        """
        lacking = trials.top.mask & ~mix.mask
        if lacking.bit_count() != 1 or trials.top.partial:
            return mix
        wider = self.ceiling_without(lacking)
        has_only_passed = all(outcome is Outcome.PASS for at, outcome in outcomes if at == wider)
        return wider if has_only_passed and self.mixtures.includes(wider, mix) else mix

    def _error_is_in_doubt(self) -> bool:
        if self.failure.kept_error is None:
            return False
        counts = Counter(outcome for _, outcome in self._outcomes)
        at_ceiling = [outcome for _, outcome in self.judged_at(self.failure.ceiling)]
        ceiling_failures = sum(outcome is not Outcome.PASS for outcome in at_ceiling)
        ahead = counts[Outcome.OTHER_FAILURE] - (counts[Outcome.FAIL] - 1)
        return ahead >= _OTHER_ERRORS_AHEAD and ceiling_failures < _CEILING_FAILURES

    def _current_view(self) -> _View:
        if self._view is None:
            self._view = self._view_of(self._outcomes)
        return self._view

    def _view_of(self, outcomes: list[tuple[Mix, Outcome]]) -> _View:
        """Take for `top` the smallest mixture whose failures are probably not background."""
        ceiling = self.failure.ceiling
        tested = [pair for pair in outcomes if pair[1] in (Outcome.PASS, Outcome.FAIL)]
        tally = Tally(self.mixtures, [(mix, outcome is Outcome.FAIL) for mix, outcome in tested])
        failed = [mix for mix, outcome in tested if outcome is Outcome.FAIL and mix != GOOD_END]
        for top in sorted(dict.fromkeys([*failed, ceiling]), key=self.mixtures.size):
            weighing = tally.weigh(top, ceiling, self._one_piece_less(top, outcomes))
            if weighing.is_inside_top >= _TRUSTED:
                break
        trials = Trials(self.mixtures, top)
        for mix, outcome in outcomes:
            if outcome is not Outcome.FAIL or self.mixtures.includes(mix, top):
                trials.add(mix, outcome)
        return _View(trials, weighing)

    def _one_piece_less(self, top: Mix, outcomes: list[tuple[Mix, Outcome]]) -> list[Mix]:
        """Return `top` less each piece, where that can be tested and `top` is small enough."""
        if top.mask.bit_count() > _MOST_PIECES_WEIGHED:
            return []
        tested = {mix for mix, outcome in outcomes if outcome in (Outcome.PASS, Outcome.FAIL)}
        skipped = {mix for mix, _ in outcomes} - tested
        smaller = (self.mixtures.shrunk(top.without(1 << piece)) for piece in members(top.mask))
        return [mix for mix in smaller if mix not in skipped]


def _confidence(view: _View) -> float:
    inside = math.prod(1 - doubt.chance for doubt in doubts_inside(view.trials))
    if view.trials.top.mask.bit_count() > _MOST_PIECES_WEIGHED:
        return min(inside, view.weighing.is_inside_top)
    return min(inside, view.weighing.is_top)
