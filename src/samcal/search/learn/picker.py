"""The next point, from what the searches of all outputs want."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Sequence
from functools import cached_property

from samcal.search.learn.checks.hunter import Hunter
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.strategy import Question, Strategy
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Row

_SUSPICIOUS_OUTPUTS = 100
_HUNT_FIRST = 32  # runs
_CONSULTED = 8  # outputs whose questions are merged into one point


class Picker:
    def __init__(
        self, evidence: Evidence, outputs: Outputs, settings: Settings, pending: Pending
    ) -> None:
        """All but the settings change as learning goes on."""
        self.evidence, self.outputs, self.settings = evidence, outputs, settings
        self.domain, self.pending = evidence.domain, pending

    def pick(self, position: int) -> tuple[Row, Role] | None:
        """`position` is the runs so far, from which the choice takes its randomness."""
        return self._search(position) or self._last_example()

    @property
    def _suspicious(self) -> bool:
        """Ever more outputs that behave differently may be lines with a time in them."""
        wanted = (len(self.outputs.groups) // _SUSPICIOUS_OUTPUTS).bit_length()
        return (
            not (self.settings.noise or self.settings.flaky)
            and self.evidence.repeats < wanted
            and not self.evidence.repeated(self.evidence.rows[-1])
        )

    @cached_property
    def _hunter(self) -> Hunter:
        return Hunter(self.evidence)

    def _last_example(self) -> tuple[Row, Role] | None:
        """The tree that is claimed may have other rules than the one that was checked."""
        if self.settings.checks == 0 or not set(self.pending.values()) <= {"example"}:
            return None
        for group in self.outputs.groups:
            verdict = group.search.verdict()
            standing = verdict.status in ("proved", "tested", "likely")
            if standing and (row := group.search.example(self.pending, verdict.theory)):
                return row, "example"
        return None

    def _constant(self) -> bool:
        """Whether every run has had one answer, with no depth or number of checks to go by."""
        alike = all(len(group.labels) < 2 for group in self.outputs.groups)
        return alike and self.settings.checks is None and self.settings.depth is None

    def uncovered(self) -> bool:
        """Whether combinations of values are still to be run before a constant is claimed."""
        combinations = self.evidence.combinations if self._constant() else None
        return combinations is not None and combinations.next_point((), 0) is not None

    def _search(self, count: int) -> tuple[Row, Role] | None:
        pending = self.pending
        seed = self.evidence.seed(count, sum(role != "control" for role in pending.values()))
        if self._suspicious and self.evidence.rows[-1] not in pending:
            return self.evidence.rows[-1], "repeat"
        everyone = [group.search for group in self.outputs.active()]
        turn = count % len(everyone)
        searches = everyone[turn:] + everyone[:turn]
        row = next(filter(None, (search.follow_up(pending) for search in everyone)), None)
        row = row or self._merge(searches, lambda search: search.question(pending, seed))
        if row:
            return row, "question"
        ready = (own for own in searches if self.settings.checks != 0 and own.wants_examples())
        if row := next(filter(None, (s.example(pending) for s in ready)), None):
            return row, "example"
        wanted = any(search.wants_check(pending) for search in searches)
        # The hunt is best at rare conditions on many flags, so it keeps every other turn.
        covering = self._constant() and count >= _HUNT_FIRST and (count % 2 or not wanted)
        if covering and (row := self.evidence.combinations.next_point(pending, seed)):
            return row, "question"
        if wanted and (row := self._aim(everyone, seed)):
            return row, "check"
        row = self._merge(searches, lambda search: search.closing_question(pending, seed))
        if row:
            return row, "proof"
        wanted = any(search.wants_check(pending, last=True) for search in searches)
        if wanted and (row := self._aim(everyone, seed)):
            return row, "check"
        if any(search.wants_uniform(pending) for search in searches):
            row = self.evidence.draw_new(pending, random.Random(seed))
            if row:
                return row, "uniform"
            if row := self._aim(everyone, seed):
                return row, "spare"
        return None

    def _aim(self, searches: Sequence[Strategy], seed: int) -> Row | None:
        """At the outputs that have checks left to pass, so that the last get them all."""
        if len(searches) > 1:
            searches = [own for own in searches if own.checks_left(self.pending)] or searches
        hasty = all(search.hasty for search in searches)
        return self._hunter.aim([search.hunted() for search in searches], self.pending, seed, hasty)

    def _merge(
        self, searches: Sequence[Strategy], ask: Callable[[Strategy], Question | None]
    ) -> Row | None:
        """One point for several outputs: each in turn fixes the part that matters most to it."""
        wanted = (q for q in map(ask, searches) if q and q.row not in self.pending)
        questions = list(itertools.islice(wanted, _CONSULTED))
        if len(questions) < 2:
            return questions[0].row if questions else None
        region, lead = Region(self.domain.space), questions[0].row
        fixed: Cube = ()
        reasons = [question.reasons() for question in questions if question.reasons]
        for cube in filter(None, itertools.chain(*itertools.zip_longest(*reasons))):
            narrower = region.within(cube)
            if narrower and (not self.domain.require or self.domain.find(fixed + cube)):
                region, fixed = narrower, fixed + cube
        row = self.domain.find(fixed, lead)
        return lead if row is None or row in self.pending else row
