"""The hunt for a failure that comes only sometimes, and rarely also without its cause."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from samcal.search.why.flaky.background import Tally, Weighing
from samcal.search.why.flaky.ladder import climbing_run, doubts_inside
from samcal.search.why.hunt import Ground, Hunt, Planned, Target, Undo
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
# The ceiling's first error may itself be background. If other errors are ahead by so many runs, or
# the good end has had it too, the ceiling is run until one error leads there, and that is kept to.
_OTHER_ERRORS_AHEAD = 2
_LEAD_AT_THE_CEILING = 4
_MOST_CEILING_FAILURES = 12  # as two causes may give their errors equally often
# A run may break for a reason of its own, as when a network is down. That is taken to happen in at
# most this share of the runs, and so it takes a few to show that a mixture always breaks.
_BACKGROUND_OF_OTHER_FAILURES = 0.1
_BREAKS_TO_BELIEVE = 3
# The runs without the cause are a sequential test of the cause's rate against this background.
_BACKGROUND = 0.03
_RATE_OF_ANOTHER_CAUSE = 0.35  # with an error of its own, against the background of such errors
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
    def __init__(self, ground: Ground, target: Target, ceiling_run: MixtureRun) -> None:
        super().__init__(ground, target, ceiling_run)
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
        judged = self._without_background(self.judged_at(mix))
        passes = [run for run, outcome in judged if outcome is Outcome.PASS]
        if judged and all(outcome is Outcome.UNTESTABLE for _, outcome in judged):
            return Undo(mix, Outcome.UNTESTABLE, judged[-1][0])
        failed, runs = self.counts(with_cause=True)
        rate = (failed + 1) / (runs + 2)
        # Each kind of failure has its rate if a cause of it is left, and its rate if none is.
        rates_by_kind = {Outcome.FAIL: (rate, min(_BACKGROUND, rate / 4))}
        if any(outcome is Outcome.OTHER_FAILURE for _, outcome in judged):
            rates_by_kind[Outcome.OTHER_FAILURE] = (
                _RATE_OF_ANOTHER_CAUSE,
                _BACKGROUND_OF_OTHER_FAILURES,
            )
        is_mended = True
        for kind, rates in rates_by_kind.items():
            failures = [run for run, outcome in judged if outcome is kind]
            log_odds = _log_odds_of_a_cause(len(failures), len(passes), *rates)
            if log_odds >= math.log(_STILL_FAILS_AT_ODDS):
                return Undo(mix, kind, failures[-1])
            is_mended = is_mended and log_odds <= math.log(_MENDED_AT_ODDS)
        most_doubt = (1 - self.ground.settings.confidence) / _CAUTION_ABOUT_NO_CAUSE
        if is_mended and self._current_view().weighing.is_nothing <= most_doubt:
            return Undo(mix, Outcome.PASS, passes[-1])
        return Undo(mix, None)

    def _without_background(
        self, judged: list[tuple[MixtureRun, Outcome]]
    ) -> list[tuple[MixtureRun, Outcome]]:
        """Drop the other failures that the good end has had too, if the mixture can pass at all."""
        if not any(outcome is Outcome.PASS for _, outcome in judged):
            return judged
        gist_of = self.ground.hints.gist_of_error
        at_good_end = self.judged_at(GOOD_END)
        background = {gist_of(run) for run, kind in at_good_end if kind is Outcome.OTHER_FAILURE}
        return [
            (run, outcome)
            for run, outcome in judged
            if outcome is not Outcome.OTHER_FAILURE or gist_of(run) not in background
        ]

    def _observe(self, run: MixtureRun, outcome: Outcome) -> None:
        self._outcomes.append((run.mix, outcome))
        self._view = None

    def _plan_search(self) -> list[Planned]:
        """Plan runs that go together: each is the best if those before it pass."""
        if self._error_is_in_doubt():
            return [Planned(self.ceiling, "repeat", "to see which error it usually gives")]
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
        """Replace `top` less a piece by the ceiling less that piece, while that keeps passing.

        A pass then counts against every rival that lacks the piece, and shows what to undo.
        """
        lacking = trials.top.mask & ~mix.mask
        if lacking.bit_count() != 1 or trials.top.partial:
            return mix
        wider = self.ceiling_without(lacking)
        seen = Counter(outcome for at, outcome in outcomes if at == wider)
        keeps_passing = not seen[Outcome.FAIL] and 2 * seen[Outcome.PASS] >= seen.total()
        return wider if keeps_passing and self.mixtures.includes(wider, mix) else mix

    def _error_is_in_doubt(self) -> bool:
        if self.failure.kept_error is None:
            return False
        counts = Counter(outcome for _, outcome in self._outcomes)
        others = counts[Outcome.OTHER_FAILURE]
        others_are_ahead = others - (counts[Outcome.FAIL] - 1) >= _OTHER_ERRORS_AHEAD
        may_be_background = others and (GOOD_END, Outcome.FAIL) in self._outcomes
        if not others_are_ahead and not may_be_background:
            return False
        at_ceiling = Counter(outcome for _, outcome in self.judged_at(self.ceiling))
        lead = at_ceiling[Outcome.FAIL] - at_ceiling[Outcome.OTHER_FAILURE]
        failures = at_ceiling.total() - at_ceiling[Outcome.PASS]
        return lead < _LEAD_AT_THE_CEILING and failures < _MOST_CEILING_FAILURES

    def _current_view(self) -> _View:
        if self._view is None:
            self._view = self._view_of(self._outcomes)
        return self._view

    def _view_of(self, outcomes: list[tuple[Mix, Outcome]]) -> _View:
        """Take for `top` the smallest mixture whose failures are probably not background."""
        ceiling = self.ceiling
        tested = [pair for pair in outcomes if pair[1] in (Outcome.PASS, Outcome.FAIL)]
        tally = Tally(self.mixtures, [(mix, outcome is Outcome.FAIL) for mix, outcome in tested])
        failed = [mix for mix, outcome in tested if outcome is Outcome.FAIL and mix != GOOD_END]
        for top in sorted(dict.fromkeys([*failed, ceiling]), key=self.mixtures.size):
            weighing = tally.weigh(top, ceiling, self._one_piece_less(top, outcomes))
            if weighing.is_inside_top >= _TRUSTED:
                break
        trials = Trials(self.mixtures, top)
        for mix, outcome in tested:
            if outcome is Outcome.PASS or self.mixtures.includes(mix, top):
                trials.add(mix, outcome)
        for mix in self._broken(top, outcomes):
            trials.add(mix, Outcome.UNTESTABLE)
        return _View(trials, weighing)

    def _broken(self, top: Mix, outcomes: list[tuple[Mix, Outcome]]) -> set[Mix]:
        """Return the mixtures that are taken to be untestable.

        One broken run is enough for a mixture that only steers the search. It takes several for
        `top` less a piece, because that piece then stays in the cause.
        """
        tested = {mix for mix, outcome in outcomes if outcome in (Outcome.PASS, Outcome.FAIL)}
        breaks = Counter(mix for mix, _ in outcomes if mix not in tested)
        if not breaks:
            return set()
        deciding = {self._without(top, piece) for piece in members(top.mask)}
        return {
            mix
            for mix, times in breaks.items()
            if mix not in deciding or times >= _BREAKS_TO_BELIEVE
        }

    def _without(self, top: Mix, piece: int) -> Mix:
        return self.mixtures.shrunk(top.without(1 << piece))

    def _one_piece_less(self, top: Mix, outcomes: list[tuple[Mix, Outcome]]) -> list[Mix]:
        """Return `top` less each piece, where that can be tested and `top` is small enough."""
        if top.mask.bit_count() > _MOST_PIECES_WEIGHED:
            return []
        broken = self._broken(top, outcomes)
        smaller = (self._without(top, piece) for piece in members(top.mask))
        return [mix for mix in smaller if mix not in broken]


def _log_odds_of_a_cause(failures: int, passes: int, rate: float, background: float) -> float:
    """Weigh runs for a cause that fails at `rate`, against failures at the `background` rate."""
    for_failures = failures * math.log(rate / background)
    return for_failures + passes * math.log((1 - rate) / (1 - background))


def _confidence(view: _View) -> float:
    inside = math.prod(1 - doubt.chance for doubt in doubts_inside(view.trials))
    if view.trials.top.mask.bit_count() > _MOST_PIECES_WEIGHED:
        return min(inside, view.weighing.is_inside_top)
    return min(inside, view.weighing.is_top)
