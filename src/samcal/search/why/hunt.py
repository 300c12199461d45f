"""A hunt: the search for one cause of one failure, and then for what mends it.

The first hunt looks inside the whole bad end. With `find_all`, what is left of the bad end without
a cause is the *ceiling* of the next hunt.

A hunt plans in two phases. Its *search runs* shrink `top` until nothing can be left out. Then its
*controls* show that the cause fails again, and how the ceiling does with the cause *undone*.

If a cause proves to be a decoy, as `failures` defines it, the hunt starts again among the other
pieces.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.search.interface import Answer, RunKey
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.errors import Likeness
from samcal.search.why.failures import Failure, Judge
from samcal.search.why.hints import Hints
from samcal.search.why.mixtures import Mix, Mixtures, mask_of, members
from samcal.search.why.trials import BROKEN, MixtureRun, Outcome, Trials

_MOST_UNSHOWN = 8  # with more pieces whose removal could not be tested, no cause was found
# A hunt is *stuck* after so many broken runs in a row, if nothing less than the ceiling has failed.
_BROKEN_IN_A_ROW = 30
# In code, where nearly every mixture may break, it is stuck when those are so far ahead of the runs
# that tell something, and after so many runs in all.
_BROKEN_AHEAD_IN_CODE = 24
_MOST_RUNS_IN_CODE = 100


@dataclass(frozen=True)
class Ground:
    """What all the hunts of one search share."""

    mixtures: Mixtures
    settings: Settings
    judge: Judge
    hints: Hints
    record_depths: NDArray[np.int64]  # for each piece, the records that hold both it and the next
    runs_before_opening: int  # so many runs were made before the last change was opened
    is_code: bool  # whether the changes are the files of two trees
    protected: int  # the pieces of the failing tests, which are never undone


class Target(NamedTuple):
    """The failure that a hunt explains, and where it looks."""

    failure: Failure
    ceiling: Mix
    decoys: int = 0  # the mask of their pieces


class Planned(NamedTuple):
    mix: Mix
    role: Role
    reason: str
    key: RunKey | None = None  # if the mixture is of finer pieces than the hunts have


class Undo(NamedTuple):
    """The ceiling without a cause."""

    mix: Mix
    outcome: Outcome | None  # None while more runs of it are wanted
    run: MixtureRun | None = None  # that shows the outcome


class Hunt(ABC):
    """Judges the runs for one failure. A subclass chooses them."""

    def __init__(self, ground: Ground, target: Target, ceiling_run: MixtureRun) -> None:
        self.ground = ground
        self.mixtures = ground.mixtures
        self.judge = ground.judge
        self.target = target
        self.failure, self.ceiling, decoys = target
        self.ceiling_run = ceiling_run  # which showed the failure
        self._searched = self.ceiling_without(decoys) if decoys else self.ceiling
        self.trials = Trials(ground.mixtures, self._searched)
        self.judged: list[tuple[MixtureRun, Outcome]] = []
        self._by_mix: dict[Mix, list[tuple[MixtureRun, Outcome]]] = {}
        self._runs_seen = 0
        self._search_runs: list[Planned] | None = None

    def catch_up(self, runs: Sequence[MixtureRun]) -> None:
        """Take in those of all the runs so far that this hunt has not yet seen."""
        for run in runs[self._runs_seen :]:
            self._runs_seen += 1
            self._search_runs = None
            outcome = self.outcome_of(run.answer)
            # A run beyond the ceiling had an earlier cause, so only a pass says anything new.
            if outcome is Outcome.PASS or self.mixtures.includes(self.ceiling, run.mix):
                self.judged.append((run, outcome))
                self._by_mix.setdefault(run.mix, []).append((run, outcome))
            if outcome is Outcome.PASS or self.mixtures.includes(self._searched, run.mix):
                self._observe(run, outcome)

    def search_runs(self) -> list[Planned]:
        """Return runs that go together. None are left when `top` has been shown to be a cause."""
        if self._search_runs is None:
            self._search_runs = self._plan_search()
        return self._search_runs

    def judged_at(self, mix: Mix) -> list[tuple[MixtureRun, Outcome]]:
        return self._by_mix.get(mix, [])

    def outcome_of(self, answer: Answer) -> Outcome:
        return self.judge.outcome(self.failure, answer)

    def outcome_at(self, mix: Mix) -> Outcome | None:
        """Return how the last run of a mixture did, or None if it has not been run."""
        return self._by_mix[mix][-1][1] if mix in self._by_mix else None

    def wants_run(self, mix: Mix) -> bool:
        """Tell whether no claim can rest on a mixture yet. One that was stopped may be slow."""
        judged = self.judged_at(mix)
        return not judged or (len(judged) == 1 and bool(judged[0][0].answer.stopped_after))

    def smallest_mend(self) -> int | None:
        """Return the fewest pieces without which the ceiling has passed, its tests being there."""
        passes = (run.mix for run, outcome in self.judged if outcome is Outcome.PASS)
        ceiling, protected = self.ceiling, self.ground.protected
        mends = (ceiling.mask & ~mix.mask for mix in passes if mix == ceiling.only(mix.mask))
        return min(
            (mend for mend in mends if mend and not mend & protected),
            key=int.bit_count,
            default=None,
        )

    def runs_since_stuck(self) -> int | None:
        """Count the runs from the one after which more were no use. None if there is none."""
        searching = [outcome for run, outcome in self.judged if run.answer.role != "control"]
        ahead = in_a_row = 0
        for number, outcome in enumerate(searching, 1):
            ahead += 1 if outcome in BROKEN else -1
            in_a_row = in_a_row + 1 if outcome in BROKEN else 0
            if self.ground.is_code:
                is_stuck = ahead >= _BROKEN_AHEAD_IN_CODE or number >= _MOST_RUNS_IN_CODE
            else:
                is_stuck = in_a_row >= _BROKEN_IN_A_ROW and self.trials.top == self.ceiling
            if is_stuck and not self.ground.settings.flaky:
                return len(searching) - number + 1
        return None

    def is_mostly_untestable(self) -> bool:
        """Tell whether much of `top` is in it only because no run without it could be tested."""
        trials, gaps = self.trials, self.trials.gaps()
        unshown = sum(
            1 << piece not in gaps and self.outcome_at(trials.without(piece)) is Outcome.UNTESTABLE
            for piece in trials.untested_pieces()
        )
        return unshown > _MOST_UNSHOWN or unshown == self.mixtures.count

    def leaves_doubt(self) -> bool:
        """Tell whether the cause has neither shown the very failure, nor mended it when undone."""
        return False

    def culprits(self) -> int:
        """Return the pieces of `top` that are at fault. The others are merely needed by them."""
        untested = self.trials.untested_pieces()
        gaps = self.trials.gaps()
        needed = sum(1 << piece for piece in untested if 1 << piece not in gaps)
        suspects = self.trials.top.mask & ~self.ground.protected
        return suspects & ~needed or suspects

    def joint_culprits(self) -> int:
        """Return the pieces of `top` without each of which a run passed, if there are several."""
        gaps = self.trials.gaps()
        shown = mask_of(piece for piece in members(self.trials.top.mask) if 1 << piece in gaps)
        return shown if shown.bit_count() > 1 else 0

    def ceiling_without(self, removed: int) -> Mix:
        """Return the ceiling without some pieces, and without what the constraints tie to them."""
        removed = self.mixtures.with_contents(removed) & ~self.ground.protected
        return self.mixtures.shrunk(self.ceiling.without(removed))

    def likeness(self, run: MixtureRun) -> Likeness:
        """Tell how near a run's output comes to the failure's error."""
        return self.judge.likeness(self.failure, run.answer)

    def has_other_values(self) -> bool:
        """Tell whether the cause fails the ceiling's check with other values, and is no mend."""
        runs = (run.answer for run, _ in self.judged_at(self.trials.top))
        if not self.judge.has_other_values(self.failure, self.ceiling_run.answer, runs):
            return False
        without_it = self.judged_at(self.ceiling_without(self.culprits()))
        return any(outcome is not Outcome.PASS for _, outcome in without_it)

    @abstractmethod
    def is_ready_for_parts(self) -> bool:
        """Tell whether the pieces of `top` should now be opened."""

    @abstractmethod
    def cause_controls(self) -> list[Planned]:
        """Return the runs still wanted to see the cause fail again."""

    @abstractmethod
    def undo(self) -> Undo:
        """Return how the ceiling does without the cause, or which mixture would show it."""

    def revised_target(self) -> Target | None:
        """Return another notion of the failure, if runs show this one to be too narrow or wide."""
        return None

    @abstractmethod
    def _observe(self, run: MixtureRun, outcome: Outcome) -> None:
        """Take in one run."""

    @abstractmethod
    def _plan_search(self) -> list[Planned]:
        """Do the work of `search_runs`."""
