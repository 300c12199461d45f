"""Controls: runs repeated to see that the black box still behaves as it did."""

from __future__ import annotations

from collections.abc import Hashable

from samcal.search.learn.evidence import Evidence, Pending
from samcal.space.features.space import Row
from samcal.space.wording import say_changes

_STUCK = (8, 64)  # runs in a row with one answer; each length is looked into once
_COMPARED = 2  # a black box that is stuck on one answer must differ from one of two


class Controls:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._first: dict[Hashable, int] = {}  # by answer, the first run that was paid for
        self._last: dict[Hashable, int] = {}
        self._answers: dict[int, Hashable] = {}
        self._latest: Hashable = None
        self._alike = self._looked = 0
        self._fresh: set[Row] = set()  # controlled since the last other run

    def observe(self, answer: Hashable) -> None:
        """For the run that the evidence has just gained, unless it is a known one."""
        index = len(self._evidence.rows) - 1
        row, role = self._evidence.rows[index], self._evidence.roles[index]
        self._answers[index], self._last[answer] = answer, index
        self._first.setdefault(answer, index)
        if role == "control":
            self._fresh.add(row)
            self._looked += self._stuck
        else:
            self._fresh.clear()
            self._alike, self._latest = 1 + self._alike * (answer == self._latest), answer

    def resume(self) -> None:
        """Time has passed, so no control is fresh."""
        self._fresh.clear()

    def early(self, pending: Pending) -> Row | None:
        """Once the answers stop varying, a run that gave another."""
        if not self._stuck or "control" in pending.values():
            return None
        index = next(index for answer, index in self._first.items() if answer != self._latest)
        return self._evidence.rows[index]

    def outstanding(self) -> list[Row]:
        """The oldest runs with different answers, unless they have just been repeated."""
        oldest = [index for index, _ in zip(self._first.values(), range(_COMPARED), strict=False)]
        return [row for index in oldest if (row := self._evidence.rows[index]) not in self._fresh]

    def since(self, index: int) -> tuple[str, bool]:
        """For a run whose point now gives another answer: when that began, and if it lasts."""
        evidence = self._evidence
        if index not in self._answers:
            return "The first of these is a known run.", False
        last = self._last[self._answers[index]]
        later = [at for at in self._answers if at > last and evidence.roles[at] != "control"]

        def named(at: int) -> str:
            point, plain = map(evidence.domain.space.decode, (evidence.rows[at], evidence.baseline))
            number = sum(own <= at for own in self._answers)
            return f"run {number} ({say_changes(point, plain)})"

        if not later or len({self._answers[at] for at in later}) > 1 or self._alike < 2:
            return f"Something changed after {named(index)}, or runs differ by chance.", False
        return (
            f"Things changed after {named(last)}, the last to give that answer: suspect what it "
            f"or {named(later[0])} left behind.",
            self._alike >= _STUCK[0],
        )

    @property
    def _stuck(self) -> bool:
        due = self._looked < len(_STUCK) and self._alike >= _STUCK[self._looked]
        return due and len(self._first) > 1
