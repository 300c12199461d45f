"""Follow leads to a small failing mixture, which saves halving a large one.

A *lead* is a few pieces that may be the culprits. It is run alone, and *grown* by whatever its
errors say that it lacks. Leads come from the words of the bad end's error, and in code from
the passes.
"""

from __future__ import annotations

from collections.abc import Iterator

from samcal.search.why.hunt import Hunt, Planned
from samcal.search.why.mixtures import Mix
from samcal.search.why.trials import BROKEN

_MOST_GROWTH = 10  # runs on one lead; one that needs more is no small mixture


class Leads:
    """Plans from a hunt's runs alone, inside the *scope*: `top`, when pieces were last opened."""

    def __init__(self, hunt: Hunt) -> None:
        self._hunt = hunt
        self._mixtures = hunt.mixtures
        self.scope = hunt.trials.top
        self._from_error: list[int] | None = None

    def hinted_runs(self) -> list[Planned]:
        """Return a run of what is known to be needed, or at first of what the error points at."""
        if self._hunt.ground.is_code:  # Halving the rest of a file would mostly break it.
            needed = sum(gap for gap in self._hunt.trials.gaps() if gap.bit_count() == 1)
            if mix := needed and self._next_growth(needed):
                return [Planned(mix, "question", "as a mixture passed without just that")]
        if self._hunt.trials.top == self.scope:
            for lead in self._leads_from_error():
                if mix := self._next_growth(lead):
                    return [Planned(mix, "question", "as the bad side's error points at it")]
        return []

    def _leads_from_error(self) -> list[int]:
        hunt = self._hunt
        if self._from_error is None:
            self._from_error = []
            if error := hunt.failure.error:
                lines = hunt.ceiling_run.lines
                self._from_error = hunt.ground.hints.suspects(error.line, lines, self.scope.mask)
        return self._from_error

    def _growth(self, lead: int) -> Iterator[Mix]:
        """Yield a lead, and while it breaks, the same with what its error says that it lacks."""
        hints = self._hunt.ground.hints
        errors_met = []
        for _ in range(_MOST_GROWTH):
            mix = self._mixtures.grown(self.scope.only(lead), self.scope)
            yield mix
            if self._hunt.outcome_at(mix) not in BROKEN:
                return
            run, _ = self._hunt.judged_at(mix)[0]
            errors_met.append(hints.gist_of_error(run))
            missing = hints.missing_from(run, among=self.scope.mask & ~mix.mask)
            if not missing or errors_met.count(errors_met[-1]) > 2:
                return
            lead = mix.mask | missing

    def _next_growth(self, lead: int) -> Mix | None:
        """Return the next run on a lead, if it could give a smaller failure than `top`."""
        trials = self._hunt.trials
        *_, mix = self._growth(lead)
        may_fail = not any(self._mixtures.includes(passed, mix) for passed in trials.passes)
        is_smaller = self._mixtures.size(mix) < self._mixtures.size(trials.top)
        return mix if may_fail and is_smaller and not trials.has_run(mix) else None
