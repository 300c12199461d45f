"""One run of learning, for one output or many: which point comes next, and what is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from samcal.errors import FlakyError
from samcal.search.learn.claims import result_of
from samcal.search.learn.controls import Controls
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.picker import Picker
from samcal.search.learn.routes import choose_route
from samcal.search.results import SINGLE, ManyResult, Origin, Reason, Result, Role, combine
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Label, show_point
from samcal.space.wording import shorten

MAX_DIFFERENT_OUTPUTS = 1_000


class LearnSearch:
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
        self._resuming = self._concluded = False
        self._position = 0  # counts all runs but controls, which thus change no later choice
        route = choose_route(self.evidence, settings, many, counters)
        self.notes = [route.note] if route.note else []
        self.outputs = Outputs(route.new_search, missing, box)
        self.outputs.start(None if many else SINGLE)
        self._picker = Picker(self.evidence, self.outputs, settings, self.pending)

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
        self._concluded = False

    def resume(self, unattended: bool, concluded: bool) -> None:
        """After a journal has been replayed. If the black box runs `unattended`, controls come
        before any new run. One that was `concluded` needs none, unless there is a new run."""
        self._resuming, self._concluded = unattended, concluded
        if unattended:
            self._controls.resume()

    def result(
        self, reason: Reason, origin: Origin, notes: Sequence[str] = ()
    ) -> Result | ManyResult:
        """`reason` is why learning stopped, if it turns out to be unfinished."""
        found: dict[str, Result] = {}
        reason = "flaky" if self._flaky else "size limit" if self._overgrown else reason
        notes, uncovered = [*notes, *self.notes], self._picker.uncovered()
        uncontrolled = reason == "budget" and self._controlled and self._controls.outstanding()
        if uncontrolled and self._claiming():
            notes.append("The budget left no run for the closing controls.")
        for group in self.outputs.groups:
            result = result_of(group, self.queries, notes, reason, origin, uncovered)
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
    def _controlled(self) -> bool:
        """Where runs may differ by chance, one that does shows nothing."""
        settings = self.settings
        return settings.checks != 0 and not settings.noise and not settings.flaky

    def _choose(self) -> tuple[Row, Role] | None:
        if self._overgrown or self._flaky:
            return None
        pending, controls = self.pending, self._controls
        chosen = self._picker.pick(self._position)
        if not self._controlled:
            return chosen
        if chosen is None:
            closing = not self._concluded and set(pending.values()) <= {"control"}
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

    def check_consistent(self, row: Row, answer: Mapping[str, Label]) -> None:
        if self.settings.noise or self.settings.flaky or row not in self.evidence.first:
            return
        index = self.evidence.first[row]
        for name, old, new in self.outputs.differences(index, answer):
            point = self.domain.space.decode(row)
            output = f" for the output {name!r}" if self.many else ""
            since, lasting = self._controls.since(index)
            chance = (
                " If a failure comes only sometimes, go on with flaky; if any run may be wrong, "
                "with noise (for example 0.1)"
            )
            error = FlakyError(
                f"the black box is flaky, or has changed: at {shorten(show_point(point), 400)} it "
                f"gave {old!r} and then {new!r}{output}. {since} If runs share files, give each a "
                "folder of its own ({tmp} in a command) and start a new journal."
                + chance
                * (not lasting)
            )
            error.point, error.labels, error._lasting = point, (old, new), lasting
            raise error
