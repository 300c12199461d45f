"""Learn from mixtures that break in another way, as they do when changes depend on each other.

Such a run says that something which it left out is needed *for now*, by something that it had.

- If its error points at pieces that it lacked, those become *supports*: every later run has them.
- Otherwise all that it lacked is a *soft gap*, which is bisected like the gap of a pass.

Both only steer. They go out of date as `top` shrinks, so when every piece of `top` is held for
some reason they are forgotten once, and the search drops what has become spare.
"""

from __future__ import annotations

from samcal.search.why.hints import Hints
from samcal.search.why.mixtures import Mix
from samcal.search.why.trials import MixtureRun, Outcome, Trials

# A run that is just "untestable" may be bad luck, and then another mixture does better than a soft
# gap. Dependence is assumed from the first share of such runs until they fall below the second.
_DEPENDENT_FROM = 0.55
_DEPENDENT_UNTIL = 0.25
_FEWEST_UNTESTABLE = 3
_FREE_MISSES = 2  # hints are given up when they have missed so much more often than they have hit


class Needs:
    """Sees each run just after its `Trials` has."""

    def __init__(self, trials: Trials, hints: Hints) -> None:
        self._trials = trials
        self._hints = hints
        self._supports = 0
        self._skips: list[tuple[Mix, Outcome]] = []
        self._hinted: dict[tuple[str, ...], int] = {}  # the pieces last tried for each error
        self._hits = 0
        self._misses = 0
        self._runs = 0
        self._untestable_runs = 0
        self._seems_dependent = False
        self._may_forget = True

    @property
    def supports(self) -> int:
        return self._supports & self._trials.top.mask

    def gaps(self) -> set[int]:
        """Return the soft gaps."""
        return {
            self._trials.lacking(mix)
            for mix, outcome in self._skips
            if outcome is Outcome.OTHER_FAILURE or self._seems_dependent
        }

    def observe(self, run: MixtureRun, outcome: Outcome) -> None:
        self._note_untestable(outcome is Outcome.UNTESTABLE)
        if outcome in (Outcome.OTHER_FAILURE, Outcome.UNTESTABLE):
            self._skips.append((run.mix, outcome))
            self._follow_hint(run)
        if self._may_forget and self._skips and self._everything_is_held():
            self.forget()
            self._may_forget = False

    def forget(self) -> None:
        """Keep only what runs inside `top` have shown, since others had pieces that are gone."""
        top = self._trials.top
        includes = self._trials.mixtures.includes
        self._skips = [(mix, outcome) for mix, outcome in self._skips if includes(top, mix)]
        self._supports = 0
        self._hinted.clear()
        self._may_forget = True

    def _note_untestable(self, is_untestable: bool) -> None:
        self._runs += 1
        self._untestable_runs += is_untestable
        least_share = _DEPENDENT_UNTIL if self._seems_dependent else _DEPENDENT_FROM
        least_runs = max(_FEWEST_UNTESTABLE, least_share * self._runs)
        self._seems_dependent = self._untestable_runs >= least_runs

    def _follow_hint(self, run: MixtureRun) -> None:
        error = self._hints.gist_of_error(run)
        if not error:
            return
        tried = self._hinted.pop(error, 0)
        if tried and tried & run.mix.mask == tried:  # the same error in spite of the hint
            self._supports &= ~tried
            self._hits -= 1
            self._misses += 1
        if self._misses - self._hits >= _FREE_MISSES:
            return
        if hint := self._hints.missing_from(run, self._trials.lacking(run.mix)):
            self._hinted[error] = hint
            self._supports |= hint
            self._hits += 1  # until it is seen to miss

    def _everything_is_held(self) -> bool:
        held = self.supports
        for gap in {gap & ~self.supports for gap in self._trials.gaps()} | self.gaps():
            if gap.bit_count() == 1:
                held |= gap
        return held == self._trials.top.mask
