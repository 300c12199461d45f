"""The runs of one hunt, sorted by their outcome.

- `top` is the smallest mixture that has failed. The search only ever looks inside it.
- A *gap* is the set of pieces of `top` that a passing run lacked. One of them must be needed.
"""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto
from typing import NamedTuple

from samcal.search.interface import Answer
from samcal.search.labels import Ending
from samcal.search.why.mixtures import Mix, Mixtures, members


class MixtureRun(NamedTuple):
    """A run between the two ends."""

    mix: Mix
    answer: Answer

    @property
    def lines(self) -> tuple[str, ...]:
        return lines_kept(self.answer)


class Outcome(Enum):
    PASS = auto()
    FAIL = auto()  # in the way that is being explained
    OTHER_FAILURE = auto()
    UNTESTABLE = auto()


BROKEN = (Outcome.OTHER_FAILURE, Outcome.UNTESTABLE)


def lines_kept(answer: Answer) -> tuple[str, ...]:
    """Return what is known of a run's output. Of a run of `learn`, that is an excerpt."""
    return answer.output.lines or tuple(answer.error_text.splitlines())


def is_untestable(answer: Answer) -> bool:
    """Tell whether a run says that it has no label, whatever is being hunted."""
    return bool(answer.stopped_after) or answer.ending in (Ending.CANNOT_TEST, Ending.TOO_CLOSE)


class Trials:
    """Counts passes and failures by mixture. Runs with any other outcome are *skips*."""

    def __init__(self, mixtures: Mixtures, top: Mix) -> None:
        self.mixtures = mixtures
        self.top = top
        self.passes: Counter[Mix] = Counter()
        self.failures: Counter[Mix] = Counter()
        self.skips: set[Mix] = set()
        self._removals: dict[tuple[Mix, int], Mix] = {}

    def add(self, mix: Mix, outcome: Outcome) -> None:
        if outcome is Outcome.PASS:
            self.passes[mix] += 1
        elif outcome is Outcome.FAIL:
            self.failures[mix] += 1
            self.top = min(self.top, mix, key=self.mixtures.size)
        else:
            self.skips.add(mix)

    def has_run(self, mix: Mix) -> bool:
        return mix in self.passes or mix in self.failures or mix in self.skips

    def is_skipped(self, mix: Mix) -> bool:
        """Tell whether a mixture has been run, and has never passed or failed."""
        return mix in self.skips and mix not in self.passes and mix not in self.failures

    def lacking(self, mix: Mix) -> int:
        """Return the pieces of `top` that a mixture lacks."""
        return self.top.mask & ~self.mixtures.reached(mix, self.top)

    def gaps(self) -> Counter[int]:
        """Count the passes by their gap. A pass that had all of `top` has the gap 0."""
        passes_by_gap: Counter[int] = Counter()
        for mix, times in self.passes.items():
            passes_by_gap[self.lacking(mix)] += times
        return passes_by_gap

    def without(self, piece: int) -> Mix:
        """Return `top` less this piece, and less whatever the constraints tie to it."""
        if (self.top, piece) not in self._removals:
            self._removals[self.top, piece] = self.mixtures.shrunk(self.top.without(1 << piece))
        return self._removals[self.top, piece]

    def untested_pieces(self) -> list[int]:
        """Return the pieces of `top` without which the run was skipped."""
        return [piece for piece in members(self.top.mask) if self.is_skipped(self.without(piece))]

    def ordered_pieces(self) -> list[int]:
        """Return the pieces of `top` whose failure may begin before their last step."""
        return [piece for piece in self.mixtures.spans if self.top.mask >> piece & 1]

    def passed_steps(self, piece: int) -> Counter[int]:
        """Count how far an ordered piece went in the passes that had all the rest of `top`."""
        passes_by_steps: Counter[int] = Counter()
        for mix, times in self.passes.items():
            if not self.lacking(mix) & ~(1 << piece):
                passes_by_steps[self.mixtures.steps(mix, piece)] += times
        return passes_by_steps
