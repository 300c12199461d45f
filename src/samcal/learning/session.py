"""One run of learning, for one output or many: which point comes next, and what is known."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property

from samcal.errors import FlakyError
from samcal.learning.checks.hunter import Hunter
from samcal.learning.claims import result_of
from samcal.learning.evidence import Evidence
from samcal.learning.outputs import Outputs
from samcal.learning.results import SINGLE, ManyResult, Origin, Reason, Result, Role, combine
from samcal.learning.routes import choose_route
from samcal.learning.search import Question, Search
from samcal.learning.settings import Settings
from samcal.model.domain import Domain
from samcal.model.features import Cube, Row
from samcal.model.regions import Region
from samcal.model.values import Label, show_point

MAX_DIFFERENT_OUTPUTS = 1_000
_SUSPICIOUS_OUTPUTS = 100
_CONSULTED = 8  # outputs whose questions are merged into one point


class Session:
    def __init__(
        self,
        domain: Domain,
        settings: Settings,
        *,
        many: bool = False,
        missing: Label = None,
        counters: Executor | None = None,
        good: Row | None = None,
    ) -> None:
        self.domain, self.settings, self.many = domain, settings, many
        self.evidence = Evidence(domain, settings.seed, good)
        self.pending: dict[Row, Role] = {}
        self.queries = 0
        self._flaky = False
        route = choose_route(self.evidence, settings, many, counters)
        self.notes = [route.note] if route.note else []
        self.outputs = Outputs(route.new_search, missing)
        self.outputs.start(None if many else SINGLE)

    @property
    def out_of_budget(self) -> bool:
        budget = self.settings.budget
        return budget is not None and self.queries + len(self.pending) >= budget

    def ask(self) -> Row | None:
        """A point to run, now pending. None when nothing is wanted before the pending answers."""
        chosen = None if self.out_of_budget else self._choose()
        if chosen is None:
            return None
        row, role = chosen
        self.pending[row] = "repeat" if role == "question" and row in self.evidence.first else role
        return row

    def record(self, row: Row, answer: Mapping[str, Label], role: Role, said: str = "") -> None:
        self.pending.pop(row, None)
        self.queries += role != "known"
        try:
            self.check_consistent(row, answer)
        except FlakyError:
            self._flaky = True
            raise
        self.evidence.add(row, role, said)
        self.outputs.observe(answer)

    def result(
        self, reason: Reason, origin: Origin, notes: Sequence[str] = ()
    ) -> Result | ManyResult:
        """`reason` is why learning stopped, if it turns out to be unfinished."""
        found: dict[str, Result] = {}
        reason = "flaky" if self._flaky else "size limit" if self._overgrown else reason
        for group in self.outputs.groups:
            result = result_of(group, self.queries, [*notes, *self.notes], reason, origin)
            found.update(dict.fromkeys(group.names, result))
        if not self.many:
            return found[SINGLE]
        unseen = self.outputs.unseen
        hunting = unseen and (not self.evidence.rows or unseen.search.verdict().status == "stopped")
        outputs = {name: found[name] for name in self.outputs.names}
        return combine(outputs, self.queries, reason if hunting or self._overgrown else None)

    def bits(self) -> float | None:
        known = [group.search.bits() for group in self.outputs.groups]
        return None if not known or None in known else sum(bits or 0 for bits in known)

    def close(self) -> None:
        for group in self.outputs.active():
            group.search.close()

    @property
    def _overgrown(self) -> bool:
        return len(self.outputs.groups) > MAX_DIFFERENT_OUTPUTS

    @property
    def _suspicious(self) -> bool:
        """Ever more outputs that behave differently may be lines with a time in them."""
        wanted = (len(self.outputs.groups) // _SUSPICIOUS_OUTPUTS).bit_length()
        return (
            not self.settings.noise
            and self.evidence.repeats < wanted
            and not self.evidence.repeated(self.evidence.rows[-1])
        )

    @cached_property
    def _hunter(self) -> Hunter:
        return Hunter(self.evidence)

    def _choose(self) -> tuple[Row, Role] | None:
        pending, count = self.pending, len(self.evidence.rows)
        seed = self.evidence.seed(count, len(pending))
        if self._overgrown or self._flaky:
            return None
        if self._suspicious and self.evidence.rows[-1] not in pending:
            return self.evidence.rows[-1], "repeat"
        everyone = [group.search for group in self.outputs.active()]
        turn = count % len(everyone)
        searches = everyone[turn:] + everyone[:turn]
        row = next(filter(None, (search.follow_up(pending) for search in searches)), None)
        row = row or self._merge(searches, lambda search: search.question(pending, seed))
        if row:
            return row, "question"
        wanted = any(search.wants_check(pending) for search in searches)
        if wanted and (row := self._aim(everyone, seed)):
            return row, "check"
        row = self._merge(searches, lambda search: search.closing_question(pending, seed))
        if row:
            return row, "proof"
        if any(search.wants_uniform(pending) for search in searches):
            row = self.evidence.draw_new(pending, random.Random(seed))
            if row:
                return row, "uniform"
            if row := self._aim(everyone, seed):
                return row, "spare"
        return None

    def _aim(self, searches: Sequence[Search], seed: int) -> Row | None:
        return self._hunter.aim([search.guess() for search in searches], self.pending, seed)

    def _merge(
        self, searches: Sequence[Search], ask: Callable[[Search], Question | None]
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

    def check_consistent(self, row: Row, answer: Mapping[str, Label]) -> None:
        if self.settings.noise or row not in self.evidence.first:
            return
        for name, old, new in self.outputs.differences(self.evidence.first[row], answer):
            point = self.domain.space.decode(row)
            output = f" for the output {name!r}" if self.many else ""
            error = FlakyError(
                f"the black box is flaky: at {show_point(point)} it gave {old!r} and then "
                f"{new!r}{output}. If each run may be wrong by chance, say how often with noise "
                "(for example 0.1)"
            )
            error.point, error.labels = point, (old, new)
            raise error
