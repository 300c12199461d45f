"""The runs between the two ends, sorted into passes, failures and those that tell nothing."""

from __future__ import annotations

from collections import Counter
from typing import Literal, TypeAlias

from samcal.search.why.mixtures import Mix, Mixtures, members

Outcome: TypeAlias = Literal["pass", "fail", "skip"]


class Trials:
    """`top` is the smallest mixture that has failed. The search only ever looks inside it."""

    def __init__(self, mixtures: Mixtures) -> None:
        self.mixtures, self.top = mixtures, mixtures.everything
        self.passes: Counter[Mix] = Counter()
        self.failures: Counter[Mix] = Counter()
        self.skips: set[Mix] = set()
        self._without: dict[tuple[Mix, int], Mix] = {}

    def add(self, mix: Mix, verdict: Outcome) -> None:
        if verdict == "skip":
            self.skips.add(mix)
        elif verdict == "pass":
            self.passes[mix] += 1
        else:
            self.failures[mix] += 1
            self.top = min(self.top, mix, key=self.mixtures.size)

    def has_run(self, mix: Mix) -> bool:
        return mix in self.passes or mix in self.failures or mix in self.skips

    def untestable(self, mix: Mix) -> bool:
        return mix in self.skips and mix not in self.passes and mix not in self.failures

    def gaps(self) -> Counter[int]:
        """For each pass, the changes of `top` that it lacked."""
        found: Counter[int] = Counter()
        for mix, times in self.passes.items():
            found[self.top.mask & ~self.mixtures.reached(mix, self.top)] += times
        return found

    def without(self, change: int) -> Mix:
        """`top` less this change, and less whatever the constraints tie to it."""
        if (self.top, change) not in self._without:
            self._without[self.top, change] = self.mixtures.shrunk(self.top.only(~(1 << change)))
        return self._without[self.top, change]

    def ordered(self) -> list[int]:
        """The changes of `top` that may begin before their bad value."""
        return [change for change in members(self.top.mask) if change in self.mixtures.spans]

    def passed_steps(self, change: int) -> Counter[int]:
        """How far an ordered change went in each pass that had all the rest of `top`."""
        found: Counter[int] = Counter()
        for mix, times in self.passes.items():
            if self.mixtures.reached(mix, self.top) | 1 << change == self.top.mask:
                found[self.mixtures.steps(mix, change)] += times
        return found
