"""A hunt: the search for one cause of one failure, and then for what mends it.

The first hunt looks inside the whole bad end. With `find_all`, what is left of the bad end without
a cause is the *ceiling* of the next hunt.

A hunt plans in two phases. Its *search runs* shrink `top` until nothing can be left out. Then its
*controls* show that the cause fails again, and how the ceiling does with the cause *undone*.

Two failures may differ only in what usually varies, such as a line number. A *decoy* is a cause
that proves to be of the other one: the ceiling prints its very own error without it. The hunt then
starts again, among the other pieces.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.search.labels import Ending
from samcal.search.measures import Measure
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.errors import Error, ErrorReader, Likeness
from samcal.search.why.hints import Hints
from samcal.search.why.mixtures import Mix, Mixtures, mask_of, members
from samcal.search.why.trials import MixtureRun, Outcome, Trials
from samcal.space.values import label_key


@dataclass(frozen=True)
class Ground:
    """What all the hunts of one search share."""

    mixtures: Mixtures
    settings: Settings
    reader: ErrorReader
    hints: Hints
    record_depths: NDArray[np.int64]  # for each piece, the records that hold both it and the next
    measure: Measure | None
    runs_before_opening: int  # so many runs were made before the last change was opened


class Failure(NamedTuple):
    """The failure that a hunt explains, and how a run is known to have it."""

    ceiling: Mix
    good_label: object  # as `label_key` gives it, like the next
    bad_label: object
    error: Error | None  # of the ceiling's run; it gives hints even if it does not decide
    least_likeness: Likeness  # DIFFERENT means that the label decides alone
    decoys: int = 0  # the mask of their pieces

    @property
    def has_the_good_label(self) -> bool:
        """Tell whether only the error that the user named tells this failure from a pass."""
        return self.good_label == self.bad_label

    @property
    def kept_error(self) -> Error | None:
        """Return the error that a run must print to have this failure, if there is one."""
        return None if self.least_likeness is Likeness.DIFFERENT else self.error


class Planned(NamedTuple):
    mix: Mix
    role: Role
    reason: str


class Undo(NamedTuple):
    """The ceiling without a cause."""

    mix: Mix
    outcome: Outcome | None  # None while more runs of it are wanted
    run: MixtureRun | None = None  # that shows the outcome


def is_untestable(run: MixtureRun) -> bool:
    """Tell whether a run says that it has no label, whatever is being hunted."""
    answer = run.answer
    return bool(answer.stopped_after) or answer.ending in (Ending.CANNOT_TEST, Ending.TOO_CLOSE)


class Hunt(ABC):
    """Judges the runs for one failure. A subclass chooses them."""

    def __init__(self, ground: Ground, failure: Failure, ceiling_run: MixtureRun) -> None:
        self.ground = ground
        self.mixtures = ground.mixtures
        self.failure = failure
        self.ceiling_run = ceiling_run  # which showed the failure
        self._searched = self.ceiling_without(failure.decoys) if failure.decoys else failure.ceiling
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
            outcome = self._outcome(run)
            # A run beyond the ceiling had an earlier cause, so only a pass says anything new.
            if outcome is Outcome.PASS or self.mixtures.includes(self.failure.ceiling, run.mix):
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

    def culprits(self) -> int:
        """Return the pieces of `top` that are at fault. The others are merely needed by them."""
        untested = self.trials.untested_pieces()
        gaps = self.trials.gaps()
        needed = sum(1 << piece for piece in untested if 1 << piece not in gaps)
        return self.trials.top.mask & ~needed or self.trials.top.mask

    def joint_culprits(self) -> int:
        """Return the pieces of `top` without each of which a run passed, if there are several."""
        gaps = self.trials.gaps()
        shown = mask_of(piece for piece in members(self.trials.top.mask) if 1 << piece in gaps)
        return shown if shown.bit_count() > 1 else 0

    def ceiling_without(self, removed: int) -> Mix:
        """Return the ceiling without some pieces, and without what the constraints tie to them."""
        removed = self.mixtures.with_contents(removed)
        return self.mixtures.shrunk(self.failure.ceiling.without(removed))

    def likeness(self, run: MixtureRun) -> Likeness:
        """Tell how near a run's output comes to the failure's error."""
        if self.failure.error is None or label_key(run.answer.label) != self.failure.bad_label:
            return Likeness.DIFFERENT
        return self.ground.reader.likeness(self.failure.error, run.lines)

    def has_other_values(self) -> bool:
        """Tell whether the cause fails the ceiling's check with other values, and is no mend."""
        error = self.failure.kept_error
        if error is None or not error.is_vague:
            return False
        without_it = self.judged_at(self.ceiling_without(self.culprits()))
        is_unmended = any(outcome is not Outcome.PASS for _, outcome in without_it)
        return is_unmended and bool(self.missing_particulars())

    def missing_particulars(self) -> set[str]:
        """Return the numbers and words of the ceiling's error that no run of `top` has printed."""
        missing = self.particulars(self.ceiling_run)
        for run, _ in self.judged_at(self.trials.top):
            missing -= self.particulars(run)
        return missing

    def particulars(self, run: MixtureRun) -> set[str]:
        """Return the words and numbers of the hunted error, as a run printed it."""
        error = self.failure.kept_error
        if error is None or error.sought_text:
            return set()
        return self.ground.reader.particulars(error, run.lines)

    @abstractmethod
    def is_ready_for_parts(self) -> bool:
        """Tell whether the pieces of `top` should now be opened."""

    @abstractmethod
    def cause_controls(self) -> list[Planned]:
        """Return the runs still wanted to see the cause fail again."""

    @abstractmethod
    def undo(self) -> Undo:
        """Return how the ceiling does without the cause, or which mixture would show it."""

    def revised_failure(self, may_have_parts: bool) -> Failure | None:
        """Return another notion of the failure, if runs show this one to be too narrow or wide."""
        return None

    @abstractmethod
    def _observe(self, run: MixtureRun, outcome: Outcome) -> None:
        """Take in one run."""

    @abstractmethod
    def _plan_search(self) -> list[Planned]:
        """Do the work of `search_runs`."""

    def _outcome(self, run: MixtureRun) -> Outcome:
        if is_untestable(run):
            return Outcome.UNTESTABLE
        label = label_key(run.answer.label)
        has_bad_label = label == self.failure.bad_label
        error = self.failure.kept_error
        if has_bad_label and (error is None or self.likeness(run) >= self.failure.least_likeness):
            return Outcome.FAIL
        if label == self.failure.good_label:
            return Outcome.PASS
        # A third label with no message may be the user's own way of saying "skip".
        is_a_failure = has_bad_label or bool(run.lines) or self.ground.settings.find_all
        return Outcome.OTHER_FAILURE if is_a_failure else Outcome.UNTESTABLE
