"""The controls: runs that are repeated to see that the black box still behaves as it did."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import NamedTuple

from samcal.search.learn.evidence import Evidence, Pending
from samcal.space.features.space import Row
from samcal.space.wording import say_changes

# So many runs in a row with one answer suggest a stuck black box. Each length earns one control.
_SUSPICIOUS_STREAKS = (8, 64)
# A black box that is stuck on one answer must contradict one of two runs whose answers differed.
_CLOSING_CONTROLS = 2


class Drift(NamedTuple):
    """What the runs tell about a point that has given two different answers."""

    text: str  # a sentence on when the black box changed
    lasting: bool  # whether it has been stuck ever since, which chance would not explain


class Controls:
    """The choice of which earlier runs to repeat, and when.

    A run may break the black box for good, say by filling a disk, and all later runs then fail
    alike. So a control is made *early* when the answers stop varying, and *closing* controls are
    made before anything is claimed. An *answer* here stands for the labels of all outputs.
    Runs that the user gave as known are never repeated.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        # A run is named by its index in the evidence.
        self._answer_of_run: dict[int, Hashable] = {}
        self._first_run_with: dict[Hashable, int] = {}
        self._last_run_with: dict[Hashable, int] = {}
        # The streak is the latest runs, other than controls, that all gave one answer.
        self._streak_answer: Hashable = None
        self._streak_length = 0
        self._early_controls = 0
        self._just_controlled: set[Row] = set()  # since the last run that was no control

    def observe(self, answer: Hashable) -> None:
        """Take the answer of the run that the evidence has just gained, if it is no known run."""
        index = len(self._evidence.rows) - 1
        self._answer_of_run[index] = answer
        self._first_run_with.setdefault(answer, index)
        self._last_run_with[answer] = index
        if self._evidence.roles[index] == "control":
            self._just_controlled.add(self._evidence.rows[index])
            if self._seems_stuck():
                self._early_controls += 1
            return
        self._just_controlled.clear()
        if answer != self._streak_answer:
            self._streak_answer = answer
            self._streak_length = 0
        self._streak_length += 1

    def resume(self) -> None:
        """Forget the latest controls, because time has passed since they were made."""
        self._just_controlled.clear()

    def early(self, pending: Pending) -> Row | None:
        """Return a point that once gave another answer, if the answers have stopped varying."""
        if not self._seems_stuck() or "control" in pending.values():
            return None
        first_runs = self._first_run_with.items()
        index = next(index for answer, index in first_runs if answer != self._streak_answer)
        return self._evidence.rows[index]

    def outstanding(self) -> list[Row]:
        """Return the closing controls still to make: the oldest runs with different answers."""
        oldest = itertools.islice(self._first_run_with.values(), _CLOSING_CONTROLS)
        rows = (self._evidence.rows[index] for index in oldest)
        return [row for row in rows if row not in self._just_controlled]

    def drift_since(self, index: int) -> Drift:
        """Say when the black box changed, given a run whose point now has another answer."""
        if index not in self._answer_of_run:
            return Drift("The first of these is a known run.", lasting=False)
        last_alike = self._last_run_with[self._answer_of_run[index]]
        later_runs = [
            run
            for run in self._answer_of_run
            if run > last_alike and self._evidence.roles[run] != "control"
        ]
        later_answers = {self._answer_of_run[run] for run in later_runs}
        if len(later_answers) != 1 or self._streak_length < 2:
            text = f"Something changed after {self._say_run(index)}, or runs differ by chance."
            return Drift(text, lasting=False)
        return Drift(
            f"Things changed after {self._say_run(last_alike)}, the last to give that answer: "
            f"suspect what it or {self._say_run(later_runs[0])} left behind.",
            lasting=self._streak_length >= _SUSPICIOUS_STREAKS[0],
        )

    def _say_run(self, index: int) -> str:
        """Name a run by its number among the real runs, and by how it differs from the baseline."""
        decode = self._evidence.domain.space.decode
        changes = say_changes(decode(self._evidence.rows[index]), decode(self._evidence.baseline))
        number = sum(run <= index for run in self._answer_of_run)
        return f"run {number} ({changes})"

    def _seems_stuck(self) -> bool:
        """Return whether answers once varied, and the streak is long enough to earn a control."""
        if self._early_controls >= len(_SUSPICIOUS_STREAKS) or len(self._first_run_with) < 2:
            return False
        return self._streak_length >= _SUSPICIOUS_STREAKS[self._early_controls]
