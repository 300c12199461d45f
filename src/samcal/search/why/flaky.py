"""The hunt for a failure that comes only sometimes, and rarely also without its cause.

The ladder, which chooses most runs, takes every failure at its word. But a failure may be
background, and then `smallest` is wrong. So that is weighed against its *rivals*, other sets of
pieces that may be the cause, by how well each explains all the runs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.search.interface import Answer
from samcal.search.why.hunt import Context, Hunt, Planned, Target, Undo
from samcal.search.why.ladder import climbing_run, doubts_inside
from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures, bits_of, members
from samcal.search.why.prior import Floats, log_evidence, log_prior
from samcal.search.why.trials import Outcome, Tally, Trial

_TRUSTED = (
    0.5  # a failure makes its run `smallest` if the cause is at least so likely to be inside it
)
# Below this chance, every third run is outside `smallest`. With a background, that halves the runs.
_BEYOND_SUSPICION = 0.9
_RUNS_BETWEEN_SUSPICIONS = 2
# The chance that the failure needs no change, at which the good end is run, and at which it stops.
_DOUBTS_THE_GOOD_END = 0.5
_GIVES_UP = 0.95
_FEWEST_GOOD_FAILURES = 3  # before giving up
# The bad end's first error may itself be background. If other errors are ahead by so many runs, or
# the good end has had it too, the bad end is run until one error leads there, and that is kept to.
_OTHER_ERRORS_AHEAD = 2
_LEAD_AT_THE_BAD_END = 4
_MOST_BAD_END_FAILURES = 12  # as two causes may give their errors equally often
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
_MOST_PIECES_WEIGHED = 6  # a larger `smallest` is weighed only against single pieces, to save time


class _Weighing(NamedTuple):
    """The chances of what the cause is."""

    is_smallest: float
    is_inside_smallest: float  # which includes being `smallest`
    is_nothing: float  # the good end fails as often as the bad
    best_rival: Mix


class _View(NamedTuple):
    """What some runs, real or supposed, make of the cause."""

    tally: Tally  # without the failures that are put down to the background
    weighing: _Weighing


class FlakyHunt(Hunt):
    def __init__(self, context: Context, target: Target, bad_run: Answer) -> None:
        super().__init__(context, target, bad_run)
        self._outcomes: list[tuple[Mix, Outcome]] = []
        self._view: _View | None = None

    def catch_up(self, runs: Sequence[tuple[Mix, Answer]]) -> None:
        super().catch_up(runs)
        self.tally = self._current_view().tally

    def confidence(self) -> float:
        return _confidence(self._current_view())

    def counts(self, with_cause: bool) -> tuple[int, int]:
        """Count the failures and the runs, among those that had the whole cause or did not."""
        outcomes = Counter(
            outcome
            for mix, outcome in self._outcomes
            if self.mixtures.includes(mix, self.smallest) == with_cause
        )
        return outcomes[Outcome.FAIL], outcomes[Outcome.FAIL] + outcomes[Outcome.PASS]

    def needs_no_change(self) -> bool:
        """Tell whether the good end has been shown to fail about as often as the bad."""
        often = self._outcomes.count((GOOD_END, Outcome.FAIL)) >= _FEWEST_GOOD_FAILURES
        return often and self._current_view().weighing.is_nothing >= _GIVES_UP

    def rate(self) -> float:
        """Estimate how often a run with the cause fails."""
        failures, runs = self.counts(with_cause=True)
        return (failures + 1) / (runs + 2)

    def passes_to_believe(self) -> int:
        return math.ceil(math.log(_MENDED_AT_ODDS) / math.log1p(-self.rate()))

    def undo(self) -> Undo:
        mix = self.bad_end_without(self.culprits())
        trials = self._without_background(self.trials_at(mix))
        by_outcome = {kind: [t for t in trials if t.outcome is kind] for kind in Outcome}
        passes = by_outcome[Outcome.PASS]
        if trials and trials == by_outcome[Outcome.UNTESTABLE]:
            return Undo(mix, trials[-1])
        # Each kind of failure has its rate if a cause of it is left, and its rate if none is.
        rates_by_kind = {Outcome.FAIL: (self.rate(), min(_BACKGROUND, self.rate() / 4))}
        if by_outcome[Outcome.OTHER_FAILURE]:
            rates_by_kind[Outcome.OTHER_FAILURE] = (
                _RATE_OF_ANOTHER_CAUSE,
                _BACKGROUND_OF_OTHER_FAILURES,
            )
        is_mended = True
        for kind, rates in rates_by_kind.items():
            log_odds = _log_odds_of_a_cause(len(by_outcome[kind]), len(passes), *rates)
            if log_odds >= math.log(_STILL_FAILS_AT_ODDS):
                return Undo(mix, by_outcome[kind][-1])
            is_mended = is_mended and log_odds <= math.log(_MENDED_AT_ODDS)
        most_doubt = (1 - self.settings.confidence) / _CAUTION_ABOUT_NO_CAUSE
        if is_mended and self._current_view().weighing.is_nothing <= most_doubt:
            return Undo(mix, passes[-1])
        return Undo(mix)

    def _without_background(self, trials: list[Trial]) -> list[Trial]:
        """Drop the other failures that the good end has had too, if the mixture can pass at all."""
        if not any(trial.outcome is Outcome.PASS for trial in trials):
            return trials
        gist_of, other = self.context.hints.gist_of_error, Outcome.OTHER_FAILURE
        background = {gist_of(t) for t in self.trials_at(GOOD_END) if t.outcome is other}
        return [t for t in trials if t.outcome is not other or gist_of(t) not in background]

    def _observe(self, trial: Trial) -> None:
        self._outcomes.append((trial.mix, trial.outcome))
        self._view = None

    def _plan_search(self) -> list[Planned]:
        """Plan runs that go together: each is the best if those before it pass."""
        if self._error_is_in_doubt():
            return [Planned(self.bad_end, "repeat", "to see which error it usually gives")]
        outcomes = list(self._outcomes)
        view = self._current_view()
        planned: list[Planned] = []
        while (mix := self._next_run(view, outcomes)) is not None:
            if any(mix == earlier for earlier, _ in outcomes):
                planned.append(Planned(mix, "repeat", "to see whether it fails this time"))
            else:
                planned.append(Planned(mix, "question", "to narrow down the cause"))
            if len(planned) == self.settings.jobs:
                break
            outcomes.append((mix, Outcome.PASS))
            view = self._view_of(outcomes)
        return planned

    def _next_run(self, view: _View, outcomes: list[tuple[Mix, Outcome]]) -> Mix | None:
        tally, weighing = view
        if (GOOD_END, Outcome.FAIL) in outcomes and weighing.is_nothing > _DOUBTS_THE_GOOD_END:
            return GOOD_END
        if (mix := self._run_outside(view, outcomes)) is not None:
            return mix
        if (mix := climbing_run(tally)) is not None:
            return self._widened(mix, tally, outcomes) if mix == GOOD_END else mix
        wanted = self.settings.confidence
        if _confidence(view) >= wanted:
            return None
        doubts = doubts_inside(tally)
        if math.prod(1 - doubt.chance for doubt in doubts) < wanted:
            mix = max(doubts, key=lambda doubt: doubt.chance).run
            return self._widened(mix, tally, outcomes) if mix == GOOD_END else mix
        if not self.mixtures.includes(tally.smallest, weighing.best_rival):
            return tally.smallest
        # With a background, two rates are being compared. Run the one that has had fewer runs.
        lacking = [
            outcome for mix, outcome in outcomes if not self.mixtures.includes(mix, tally.smallest)
        ]
        if Outcome.FAIL in lacking and 2 * len(lacking) > len(outcomes):
            return tally.smallest
        return self._widened(weighing.best_rival, tally, outcomes)

    def _run_outside(self, view: _View, outcomes: list[tuple[Mix, Outcome]]) -> Mix | None:
        """Return the bad end without `smallest` now and then, while that may be background.

        Otherwise a background failure would be searched as if it were a very rare cause.
        """
        if view.weighing.is_inside_smallest > _BEYOND_SUSPICION:
            return None
        mix = self.bad_end_without(view.tally.smallest.mask)
        recent = [earlier for earlier, _ in outcomes[-_RUNS_BETWEEN_SUSPICIONS:]]
        if mix == GOOD_END or mix in recent or view.tally.only_broke(mix):
            return None
        return mix

    def _widened(self, mix: Mix, tally: Tally, outcomes: list[tuple[Mix, Outcome]]) -> Mix:
        """Replace `smallest` less a piece by the bad end less that piece, while that keeps passing.

        A pass then counts against every rival that lacks the piece, and shows what to undo.
        """
        lacking = tally.smallest.mask & ~mix.mask
        if lacking.bit_count() != 1 or tally.smallest.partial:
            return mix
        wider = self.bad_end_without(lacking)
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
        at_bad_end = Counter(trial.outcome for trial in self.trials_at(self.bad_end))
        lead = at_bad_end[Outcome.FAIL] - at_bad_end[Outcome.OTHER_FAILURE]
        failures = at_bad_end.total() - at_bad_end[Outcome.PASS]
        return lead < _LEAD_AT_THE_BAD_END and failures < _MOST_BAD_END_FAILURES

    def _current_view(self) -> _View:
        if self._view is None:
            self._view = self._view_of(self._outcomes)
        return self._view

    def _view_of(self, outcomes: list[tuple[Mix, Outcome]]) -> _View:
        """Take for `smallest` the smallest mixture whose failures are probably not background."""
        bad_end = self.bad_end
        tested = [pair for pair in outcomes if pair[1] in (Outcome.PASS, Outcome.FAIL)]
        weigher = _Weigher(
            self.mixtures, [(mix, outcome is Outcome.FAIL) for mix, outcome in tested]
        )
        failed = [mix for mix, outcome in tested if outcome is Outcome.FAIL and mix != GOOD_END]
        for smallest in sorted(dict.fromkeys([*failed, bad_end]), key=self.mixtures.size):
            weighing = weigher.weigh(smallest, bad_end, self._one_piece_less(smallest, outcomes))
            if weighing.is_inside_smallest >= _TRUSTED:
                break
        tally = Tally(self.mixtures, smallest)
        for mix, outcome in tested:
            if outcome is Outcome.PASS or self.mixtures.includes(mix, smallest):
                tally.add(mix, outcome)
        for mix in self._broken(smallest, outcomes):
            tally.add(mix, Outcome.UNTESTABLE)
        return _View(tally, weighing)

    def _broken(self, smallest: Mix, outcomes: list[tuple[Mix, Outcome]]) -> set[Mix]:
        """Return the mixtures that are taken to be untestable.

        One broken run is enough for a mixture that only steers the search. It takes several for
        `smallest` less a piece, because that piece then stays in the cause.
        """
        tested = {mix for mix, outcome in outcomes if outcome in (Outcome.PASS, Outcome.FAIL)}
        breaks = Counter(mix for mix, _ in outcomes if mix not in tested)
        if not breaks:
            return set()
        deciding = {self._without(smallest, piece) for piece in members(smallest.mask)}
        return {
            mix
            for mix, times in breaks.items()
            if mix not in deciding or times >= _BREAKS_TO_BELIEVE
        }

    def _without(self, smallest: Mix, piece: int) -> Mix:
        return self.mixtures.shrunk(smallest.without(1 << piece))

    def _one_piece_less(self, smallest: Mix, outcomes: list[tuple[Mix, Outcome]]) -> list[Mix]:
        """Return `smallest` less each piece, where that can be tested and its pieces are few."""
        if smallest.mask.bit_count() > _MOST_PIECES_WEIGHED:
            return []
        broken = self._broken(smallest, outcomes)
        smaller = (self._without(smallest, piece) for piece in members(smallest.mask))
        return [mix for mix in smaller if mix not in broken]


def _log_odds_of_a_cause(failures: int, passes: int, rate: float, background: float) -> float:
    """Weigh runs for a cause that fails at `rate`, against failures at the `background` rate."""
    for_failures = failures * math.log(rate / background)
    return for_failures + passes * math.log((1 - rate) / (1 - background))


def _confidence(view: _View) -> float:
    inside = math.prod(1 - doubt.chance for doubt in doubts_inside(view.tally))
    if view.tally.smallest.mask.bit_count() > _MOST_PIECES_WEIGHED:
        return min(inside, view.weighing.is_inside_smallest)
    return min(inside, view.weighing.is_smallest)


class _Weigher:
    """The runs that passed or failed, as a table of the pieces that each had."""

    def __init__(self, mixtures: Mixtures, runs: Sequence[tuple[Mix, bool]]) -> None:
        """Each run is a mixture, and whether it failed."""
        self._mixtures = mixtures
        self._mixes = [mix for mix, _ in runs]
        self._failed = np.array([failed for _, failed in runs], dtype=bool)
        self._has_piece = np.array([bits_of(mix.mask, mixtures.count) for mix in self._mixes])

    def weigh(self, smallest: Mix, bad_end: Mix, smaller: Sequence[Mix]) -> _Weighing:
        """Weigh `smallest` against its rivals.

        Those are the empty set, the `smaller` sets, and each of these or `smallest` with one piece
        from outside it; also each single piece, and the same pieces as `smallest` made further.
        """
        bases = list(dict.fromkeys([GOOD_END, smallest, *smaller]))
        further = [mix for mix in self._mixes if mix.mask == smallest.mask and mix != smallest]
        further = [mix for mix in further if self._mixtures.includes(mix, smallest)]
        log_weights = {mix: self._log_weight(mix) for mix in dict.fromkeys([*bases, *further])}
        inside = [log_weights[mix] for mix in bases]
        outside = [weight for mix, weight in log_weights.items() if mix not in bases]
        if smallest.mask.bit_count() > 2:  # else its single pieces are among those already
            singles = self._log_weights_with_each_piece(GOOD_END)
            inside += list(singles[members(smallest.mask)])
            # A piece that can be run only with all the others is no rival: it stands for them.
            tied = smallest.mask
            for mix in smaller:
                tied &= ~mix.mask
            log_weights[smallest] = np.logaddexp.reduce(
                [log_weights[smallest], *singles[members(tied)]]
            )

        rivals = {mix: weight for mix, weight in log_weights.items() if mix != smallest}
        if other_pieces := members(bad_end.mask & ~smallest.mask):
            for base in bases:
                with_one_more = self._log_weights_with_each_piece(base)[other_pieces]
                outside.append(np.logaddexp.reduce(with_one_more))
                best = other_pieces[int(with_one_more.argmax())]
                rivals[base._replace(mask=base.mask | 1 << best)] = with_one_more.max()

        log_total = np.logaddexp.reduce([*inside, *outside])
        return _Weighing(
            is_smallest=float(np.exp(log_weights[smallest] - log_total)),
            is_inside_smallest=float(np.exp(np.logaddexp.reduce(inside) - log_total)),
            is_nothing=float(np.exp(log_weights[GOOD_END] - log_total)),
            best_rival=max(rivals, key=rivals.__getitem__),
        )

    def _runs_with(self, cause: Mix) -> NDArray[np.bool_]:
        if self._mixtures.spans:
            return np.array([self._mixtures.includes(mix, cause) for mix in self._mixes])
        return np.array([not cause.mask & ~mix.mask for mix in self._mixes])

    def _log_weight(self, cause: Mix) -> float:
        had_it = self._runs_with(cause)
        failures = np.array([(had_it & self._failed).sum()])
        passes = np.array([(had_it & ~self._failed).sum()])
        return float(self._log_weights(failures, passes, cause.mask.bit_count())[0])

    def _log_weights_with_each_piece(self, base: Mix) -> Floats:
        had_it = self._runs_with(base)
        failures = self._has_piece[had_it & self._failed].sum(axis=0)
        passes = self._has_piece[had_it & ~self._failed].sum(axis=0)
        size = min(base.mask.bit_count() + 1, self._mixtures.count)
        return self._log_weights(failures, passes, size)

    def _log_weights(
        self, failures: NDArray[np.int64], passes: NDArray[np.int64], size: int
    ) -> Floats:
        """Weigh causes of one size, given the failures and passes among the runs that had each."""
        failed = int(self._failed.sum())
        logs = log_evidence(failures, passes, failed, len(self._failed) - failed)
        weights: Floats = logs + log_prior(self._mixtures.count, np.array([size]))
        return weights
