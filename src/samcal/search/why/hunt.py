"""A hunt: the search for one cause of one failure, and then for what mends it.

The first hunt looks inside the whole bad end. With `find_all`, what is left of that without a cause
is the bad end of the next hunt.

A hunt plans in two phases. Its *search runs* shrink `smallest` until nothing can be left out. Then
its *controls* show that the cause fails again, and how the bad end does with the cause *undone*.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samcal.search.interface import Answer, RunKey
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.failures import Failure, Matcher
from samcal.search.why.hints import Hints
from samcal.search.why.mixtures import Mix, Mixtures, members
from samcal.search.why.trials import Outcome, Tally, Trial

_MOST_UNSHOWN = 8  # with more pieces whose removal could not be tested, no cause was found


@dataclass(frozen=True)
class Context:
    """What all the hunts of one search share."""

    mixtures: Mixtures
    settings: Settings
    matcher: Matcher
    hints: Hints
    runs_before_opening: int  # so many runs were made before the last change was opened
    is_code: bool  # whether the changes are the files of two trees
    protected: int  # the pieces of the failing tests, which are never undone


class Target(NamedTuple):
    """The failure that a hunt explains, and where it looks."""

    failure: Failure
    bad_end: Mix
    lookalikes: int = 0  # pieces that are passed over, as their failure only looks like it


class Planned(NamedTuple):
    mix: Mix
    role: Role
    reason: str
    key: RunKey | None = None  # if the mixture is of finer pieces than the hunts have


def questions(mixes: Iterable[Mix], reason: str) -> list[Planned]:
    return [Planned(mix, "question", reason) for mix in dict.fromkeys(mixes)]


class Undo(NamedTuple):
    """The bad end without a cause."""

    mix: Mix
    trial: Trial | None = None  # that shows how it does; None while more runs of it are wanted

    @property
    def outcome(self) -> Outcome | None:
        return self.trial.outcome if self.trial else None


class Hunt(ABC):
    """Judges the runs for one failure. A subclass chooses them."""

    def __init__(self, context: Context, target: Target, bad_run: Answer) -> None:
        self.context = context
        self.mixtures = context.mixtures
        self.settings = context.settings
        self.matcher = context.matcher
        self.target = target
        self.failure, self.bad_end, lookalikes = target
        self.bad_run = bad_run  # which showed the failure
        self._searched = self.bad_end_without(lookalikes) if lookalikes else self.bad_end
        self.tally = Tally(self.mixtures, self._searched)
        self.trials: list[Trial] = []
        self._by_mix: dict[Mix, list[Trial]] = {}
        self._runs_seen = 0
        self._search_runs: list[Planned] | None = None

    @property
    def smallest(self) -> Mix:
        return self.tally.smallest

    def catch_up(self, runs: Sequence[tuple[Mix, Answer]]) -> None:
        """Take in those of all the runs so far that this hunt has not yet seen."""
        for mix, answer in runs[self._runs_seen :]:
            self._runs_seen += 1
            self._search_runs = None
            trial = Trial(mix, answer, self.outcome_of(answer))
            # A run beyond the bad end had an earlier cause, so only a pass says anything new.
            if trial.outcome is Outcome.PASS or self.mixtures.includes(self.bad_end, mix):
                self.trials.append(trial)
                self._by_mix.setdefault(mix, []).append(trial)
            if trial.outcome is Outcome.PASS or self.mixtures.includes(self._searched, mix):
                self._observe(trial)

    def search_runs(self) -> list[Planned]:
        """Return runs that go together, or none once `smallest` has been shown to be a cause."""
        if self._search_runs is None:
            self._search_runs = self._plan_search()
        return self._search_runs

    def trials_at(self, mix: Mix) -> list[Trial]:
        return self._by_mix.get(mix, [])

    def answers_at(self, mix: Mix) -> list[Answer]:
        return [trial.answer for trial in self.trials_at(mix)]

    def outcome_of(self, answer: Answer) -> Outcome:
        return self.matcher.outcome(self.failure, answer)

    def outcome_at(self, mix: Mix) -> Outcome | None:
        """Return how the last run of a mixture did, or None if it has not been run."""
        return self._by_mix[mix][-1].outcome if mix in self._by_mix else None

    def wants_run(self, mix: Mix) -> bool:
        """Tell whether no claim can rest on a mixture yet. One that was stopped may be slow."""
        answers = self.answers_at(mix)
        return not answers or (len(answers) == 1 and bool(answers[0].stopped_after))

    def bad_end_without(self, removed: int) -> Mix:
        """Return the bad end without some pieces, and without what the constraints tie to them."""
        removed = self.mixtures.with_contents(removed) & ~self.context.protected
        return self.mixtures.shrunk(self.bad_end.without(removed))

    def culprits(self) -> int:
        """Return the pieces of `smallest` that are at fault. They merely need the others."""
        suspects = self.smallest.mask & ~self.context.protected
        return suspects & (self.tally.needed() | ~self.tally.untested()) or suspects

    def smallest_mend(self) -> int | None:
        """Return the fewest pieces without which the bad end has passed, its tests being there."""
        passes = (trial.mix for trial in self.trials if trial.outcome is Outcome.PASS)
        bad_end, protected = self.bad_end, self.context.protected
        mends = (bad_end.mask & ~mix.mask for mix in passes if mix == bad_end.only(mix.mask))
        return min(
            (mend for mend in mends if mend and not mend & protected),
            key=int.bit_count,
            default=None,
        )

    def is_mostly_untestable(self) -> bool:
        """Tell whether much of `smallest` is there only as no run without it could be tested."""
        unshown = sum(
            self.outcome_at(self.tally.without(piece)) is Outcome.UNTESTABLE
            for piece in members(self.tally.untested() & ~self.tally.needed())
        )
        return unshown > _MOST_UNSHOWN or unshown == self.mixtures.count

    def has_other_values(self) -> bool:
        """Tell whether the cause fails the bad end's check with other values, and is no mend."""
        runs = self.answers_at(self.smallest)
        if not self.matcher.has_other_values(self.failure, self.bad_run, runs):
            return False
        without_it = self.trials_at(self.bad_end_without(self.culprits()))
        return any(trial.outcome is not Outcome.PASS for trial in without_it)

    def is_for_want_of(self, undone: int, answer: Answer) -> bool:
        """Tell whether a run's error points at some pieces that it lacked."""
        error = self.matcher.error_of(answer)
        return error is not None and self.context.hints.points_at(error.text, undone)

    def confidence(self) -> float:
        """Return the chance that `smallest` is the cause, which is 1 unless it is flaky."""
        return 1.0

    def passes_to_believe(self) -> int:
        """Return how often a mixture must pass to count as mended."""
        return 1

    def leaves_doubt(self) -> bool:
        """Tell whether the cause has neither shown the very failure, nor mended it when undone."""
        return False

    def runs_since_stuck(self) -> int | None:
        """Count the runs from the one after which more were no use. None if there is none."""
        return None

    def revised_target(self) -> Target | None:
        """Return another notion of the failure, if runs show this one to be too narrow or wide."""
        return None

    def cause_controls(self) -> list[Planned]:
        """Return the runs still wanted to see the cause fail again."""
        return []

    def is_ready_for_parts(self) -> bool:
        """Tell whether the pieces of `smallest` should now be opened."""
        return not self.search_runs()

    @abstractmethod
    def undo(self) -> Undo:
        """Return how the bad end does without the cause, or which mixture would show it."""

    @abstractmethod
    def _observe(self, trial: Trial) -> None:
        """Take in one run."""

    @abstractmethod
    def _plan_search(self) -> list[Planned]:
        """Do the work of `search_runs`."""
