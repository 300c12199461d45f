"""One run of learning, for one output or many: which point comes next, and what is known."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

from samcal.errors import FlakyError
from samcal.learning.checks.hunter import Hunter
from samcal.learning.claims import result_of
from samcal.learning.controls import Controls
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
from samcal.model.wording import shorten

MAX_DIFFERENT_OUTPUTS = 1_000
_SUSPICIOUS_OUTPUTS = 100
_HUNT_FIRST = 32  # runs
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
        box: Mapping[str, Any] | None = None,
    ) -> None:
        self.domain, self.settings, self.many = domain, settings, many
        self.evidence = Evidence(domain, settings.seed, good)
        self.pending: dict[Row, Role] = {}
        self.queries = 0
        self._flaky = False
        self._controls = Controls(self.evidence)
        self._resuming = False
        self._position = 0  # counts all runs but controls, which thus change no later choice
        route = choose_route(self.evidence, settings, many, counters)
        self.notes = [route.note] if route.note else []
        self.outputs = Outputs(route.new_search, missing, box)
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
        if role != "known":
            self._controls.observe(hash(frozenset(answer.items())))
        self._position += role != "control"

    def resume(self) -> None:
        """After a journal has been replayed: controls come before any new run."""
        self._resuming = True
        self._controls.resume()

    def result(
        self, reason: Reason, origin: Origin, notes: Sequence[str] = ()
    ) -> Result | ManyResult:
        """`reason` is why learning stopped, if it turns out to be unfinished."""
        found: dict[str, Result] = {}
        reason = "flaky" if self._flaky else "size limit" if self._overgrown else reason
        notes = [*notes, *self.notes]
        if reason == "budget" and self._controlled and self._controls.outstanding():
            notes.append("The budget left no run for the closing controls.")
        for group in self.outputs.groups:
            result = result_of(group, self.queries, notes, reason, origin, self._uncovered())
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
            not (self.settings.noise or self.settings.flaky)
            and self.evidence.repeats < wanted
            and not self.evidence.repeated(self.evidence.rows[-1])
        )

    @cached_property
    def _hunter(self) -> Hunter:
        return Hunter(self.evidence)

    @property
    def _controlled(self) -> bool:
        """Where runs may differ by chance, one that does shows nothing."""
        settings = self.settings
        return settings.checks != 0 and not settings.noise and not settings.flaky

    def _choose(self) -> tuple[Row, Role] | None:
        if self._overgrown or self._flaky:
            return None
        pending, controls = self.pending, self._controls
        chosen = self._search() or self._last_example()
        if not self._controlled:
            return chosen
        if chosen is None:
            closing = set(pending.values()) <= {"control"}
            due = controls.outstanding() if closing and self._claiming() else []
        elif self._resuming and (due := controls.outstanding()):
            chosen = None  # nothing new is run before they are back
        else:
            self._resuming, due = False, [row for row in [controls.early(pending)] if row]
        row = next((row for row in due if row not in pending), None)
        return chosen if row is None else (row, "control")

    def _claiming(self) -> bool:
        verdicts = (group.search.verdict() for group in self.outputs.groups)
        return any(own.status != "stopped" or own.reason == "irregular" for own in verdicts)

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

    def _uncovered(self) -> bool:
        combinations = self.evidence.combinations if self._constant() else None
        return combinations is not None and combinations.next_point((), 0) is not None

    def _search(self) -> tuple[Row, Role] | None:
        pending, count = self.pending, self._position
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

    def _aim(self, searches: Sequence[Search], seed: int) -> Row | None:
        hasty = all(search.hasty for search in searches)
        return self._hunter.aim([search.hunted() for search in searches], self.pending, seed, hasty)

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
        if self.settings.noise or self.settings.flaky or row not in self.evidence.first:
            return
        index = self.evidence.first[row]
        for name, old, new in self.outputs.differences(index, answer):
            point = self.domain.space.decode(row)
            output = f" for the output {name!r}" if self.many else ""
            error = FlakyError(
                f"the black box is flaky, or has changed: at {shorten(show_point(point), 400)} it "
                f"gave {old!r} and then {new!r}{output}. {self._controls.since(index)} If runs "
                "share files, give each a folder of its own ({tmp} in a command) and start a new "
                "journal. If a failure comes only sometimes, go on with flaky; if any run may be "
                "wrong, with noise (for example 0.1)"
            )
            error.point, error.labels = point, (old, new)
            raise error
