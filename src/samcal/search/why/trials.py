"""The table of a hunt's runs, and what they show of its smallest failure.

- A *trial* is a run between the two ends, with its outcome for the failure that is hunted.
- `smallest` is the smallest mixture that has failed. The search by adding looks only inside it.
- An *omission* is the set of pieces of `smallest` that a passing run lacked. One of them is needed.
"""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto
from typing import NamedTuple

from samcal.search.interface import Answer
from samcal.search.why.mixtures import Mix, Mixtures, mask_of, members


class Outcome(Enum):
    PASS = auto()
    FAIL = auto()  # in the way that is being explained
    OTHER_FAILURE = auto()
    UNTESTABLE = auto()


BROKEN = (Outcome.OTHER_FAILURE, Outcome.UNTESTABLE)


class Trial(NamedTuple):
    mix: Mix
    answer: Answer
    outcome: Outcome

    @property
    def is_control(self) -> bool:
        return self.answer.role == "control"


class Tally:
    """Counts passes and failures by mixture, and knows the mixtures that broke."""

    def __init__(self, mixtures: Mixtures, smallest: Mix) -> None:
        self.mixtures = mixtures
        self.smallest = smallest
        self.passes: Counter[Mix] = Counter()
        self.failures: Counter[Mix] = Counter()
        self.broken: set[Mix] = set()
        self._removals: dict[tuple[Mix, int], Mix] = {}

    def add(self, mix: Mix, outcome: Outcome) -> None:
        if outcome is Outcome.PASS:
            self.passes[mix] += 1
        elif outcome is Outcome.FAIL:
            self.failures[mix] += 1
            self.smallest = min(self.smallest, mix, key=self.mixtures.size)
        else:
            self.broken.add(mix)

    def has_run(self, mix: Mix) -> bool:
        return mix in self.passes or mix in self.failures or mix in self.broken

    def only_broke(self, mix: Mix) -> bool:
        """Tell whether a mixture has been run, and has never passed or failed."""
        return mix in self.broken and mix not in self.passes and mix not in self.failures

    def lacking(self, mix: Mix) -> int:
        """Return the pieces of `smallest` that a mixture lacks."""
        return self.smallest.mask & ~self.mixtures.reached(mix, self.smallest)

    def omissions(self) -> Counter[int]:
        """Count the passes by their omission, which is 0 if they had all of `smallest`."""
        counts: Counter[int] = Counter()
        for mix, times in self.passes.items():
            counts[self.lacking(mix)] += times
        return counts

    def without(self, piece: int) -> Mix:
        """Return `smallest` less this piece, and less whatever the constraints tie to it."""
        key = self.smallest, piece
        if key not in self._removals:
            self._removals[key] = self.mixtures.shrunk(self.smallest.without(1 << piece))
        return self._removals[key]

    def needed(self) -> int:
        """Return the pieces of `smallest` without just one of which a run has passed."""
        return sum(omission for omission in self.omissions() if omission.bit_count() == 1)

    def untested(self) -> int:
        """Return the pieces of `smallest` without just one of which the run broke."""
        pieces = members(self.smallest.mask)
        return mask_of(piece for piece in pieces if self.only_broke(self.without(piece)))

    def ordered_pieces(self) -> list[int]:
        """Return the pieces of `smallest` whose failure may begin before their last step."""
        return [piece for piece in self.mixtures.spans if self.smallest.mask >> piece & 1]

    def passed_steps(self, piece: int) -> Counter[int]:
        """Count how far an ordered piece went in the passes that had all the rest of `smallest`."""
        counts: Counter[int] = Counter()
        for mix, times in self.passes.items():
            if not self.lacking(mix) & ~(1 << piece):
                counts[self.mixtures.steps(mix, piece)] += times
        return counts

    def bracket(self, piece: int) -> tuple[int, int]:
        """Return the most steps of an ordered piece that passed, and the fewest that failed."""
        failed = self.mixtures.steps(self.smallest, piece)
        passed = max((steps for steps in self.passed_steps(piece) if steps < failed), default=0)
        return passed, failed
