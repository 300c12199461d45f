"""Follow leads to a small failing mixture, which saves halving a large one.

A *lead* is a few pieces that may be the culprits. It is run alone, and *grown* by whatever its
errors say that it lacks. Leads come from the words of the bad end's error, or from a *sweep*.

The sweep is for the parts of changes that lean on each other, as the hunks of source code do. Half
of such a file hardly ever works, and if the hunted error is vague, it may even break with that one.
But leaving a small block out seldom breaks anything, and a pass cannot be a coincidence.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator, Sequence

from samcal.search.why.hunt import Hunt, Planned
from samcal.search.why.mixtures import Mix, mask_of, members
from samcal.search.why.trials import Outcome

_BROKEN = (Outcome.OTHER_FAILURE, Outcome.UNTESTABLE)
_MOST_GROWTH = 10  # runs on one lead; one that needs more is no small mixture
_BROKEN_BEFORE_SWEEP = 2  # if so many of the first runs on parts break
_FEWEST_SWEPT = 24  # pieces; fewer are halved quickly enough
_BLOCKS = 16
_MOST_SWEEP_RUNS = 48


class Leads:
    """Plans from a hunt's runs alone, inside the *scope*: `top`, when pieces were last opened."""

    def __init__(self, hunt: Hunt) -> None:
        self._hunt = hunt
        self._mixtures = hunt.mixtures
        self.scope = hunt.trials.top
        self._runs_before = len(hunt.judged)
        gaps = [gap for gap in hunt.trials.gaps() if gap]
        self._window = min(gaps, key=int.bit_count, default=self.scope.mask)  # holds a culprit
        self._from_error: list[int] | None = None

    def hinted_runs(self) -> list[Planned]:
        """Return a run of what the error points at, until some run has shrunk `top`."""
        if self._hunt.trials.top == self.scope:
            for lead in self._leads_from_error():
                if mix := self._next_growth(lead):
                    return [Planned(mix, "question", "as the bad side's error points at it")]
        return []

    def sweep_runs(self) -> list[Planned]:
        """Return runs that leave blocks out, and then a run of the block that was needed."""
        if not self._halving_may_mislead():
            return []
        mixes, lead = self._sweep()
        if mixes:
            reason = "to see whether it passes without a few parts, since halves of them break"
            return [Planned(mix, "question", reason) for mix in mixes]
        if mix := lead and self._next_growth(lead):
            return [Planned(mix, "question", "as it passed without just that")]
        return []

    def _outcome(self, mix: Mix) -> Outcome | None:
        judged = self._hunt.judged_at(mix)
        return judged[0][1] if judged else None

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
            if self._outcome(mix) not in _BROKEN:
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

    def _halving_may_mislead(self) -> bool:
        """Tell whether the error is vague, and the first mixtures of many parts all broke."""
        error = self._hunt.failure.kept_error
        if error is None or not error.is_vague:
            return False
        if sum(map(self._mixtures.is_a_part, members(self._window))) < _FEWEST_SWEPT:
            return False
        first = self._hunt.judged[self._runs_before :][:_BROKEN_BEFORE_SWEEP]
        return sum(outcome in _BROKEN for _, outcome in first) == _BROKEN_BEFORE_SWEEP

    def _sweep(self) -> tuple[list[Mix], int]:
        """Return the next runs of the sweep, and the smallest block without which a run passed."""
        blocks = deque(_blocks_of(members(self._window), _BLOCKS))
        wanted: list[Mix] = []
        lead = 0
        for _ in range(_MOST_SWEEP_RUNS):
            if not blocks or len(wanted) == self._hunt.ground.settings.jobs:
                break
            block = blocks.popleft()
            mix = self._mixtures.shrunk(self.scope.without(mask_of(block)))
            outcome = self._outcome(mix)
            halves = _blocks_of(block, 2) if len(block) > 1 else []
            if outcome is None:
                wanted.append(mix)
            elif outcome is Outcome.PASS:
                blocks, wanted, lead = deque(halves), [], mask_of(block)
            elif outcome in _BROKEN:
                blocks.extend(halves)
        return wanted, lead


def _blocks_of(pieces: Sequence[int], count: int) -> list[Sequence[int]]:
    """Cut pieces into so many blocks of neighbours, of about one size."""
    edges = [len(pieces) * number // count for number in range(count + 1)]
    return [pieces[start:end] for start, end in itertools.pairwise(edges) if start < end]
