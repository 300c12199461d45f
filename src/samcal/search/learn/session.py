"""One run of learning, for one output or many: which point comes next, and what is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from samcal.errors import FlakyError
from samcal.search.interface import Answer, History, Rechecks, Request, Search
from samcal.search.learn.claims import result_of
from samcal.search.learn.controls import Controls
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.picker import Picker
from samcal.search.learn.routes import choose_route
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, ManyResult, Reason, Result, Role, combine
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Label, show_point
from samcal.space.wording import shorten

MAX_DIFFERENT_OUTPUTS = 1_000


class LearnSearch(Search[Result | ManyResult]):
    """The search of `learn`. Each output has a strategy, and the picker merges what they want."""

    def __init__(
        self, domain: Domain, origin: Origin, many: bool, counters: Executor | None = None
    ) -> None:
        """`counters` runs the model counters of the paper's engines, if they are used."""
        self.domain = domain
        self.settings = origin.settings
        self.many = many
        self.evidence = Evidence(domain, self.settings.seed, origin.good)
        self._ends = [row for row in origin.ends or () if domain.allows(row)]
        self._pending: dict[Row, Role] = {}  # shared with the picker
        self._flaky = False
        self._controls = Controls(self.evidence)
        self._resuming = False
        self._concluded = False
        self._position = 0  # counts all runs but controls, which thus change no later choice
        route = choose_route(self.evidence, self.settings, many, counters)
        self._notes = [route.note] if route.note else []
        self.outputs = Outputs(route.new_search, origin.missing, origin.box.label_meaning)
        self.outputs.start(None if many else SINGLE)
        self._picker = Picker(self.evidence, self.outputs, self.settings, self._pending)

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        self._pending.clear()
        self._pending.update((request.row, request.role) for request in pending)
        for end in self._ends:
            if end not in self.evidence.first and end not in self._pending:
                return Request(end, "question", "to see what one of the two sides gives")
        chosen = self._choose()
        if chosen is None:
            return None
        row, role = chosen
        if role == "question" and row in self.evidence.first:
            role = "repeat"
        return Request(row, role, f"as a {role}")

    def observe(self, answer: Answer) -> None:
        labels = self._by_output(answer)
        try:
            self._check_consistent(answer.row, labels)
        except FlakyError:
            self._flaky = True
            raise
        self.evidence.add(answer.row, answer.role, answer.error_text)
        self.outputs.observe(labels)
        if answer.role != "known":
            self._controls.observe(hash(frozenset(labels.items())))
        if answer.role != "control":
            self._position += 1
        self._concluded = False

    def check_unrequested(self, answer: Answer) -> None:
        self._check_consistent(answer.row, self._by_output(answer))

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Put controls before any new run. A journal that ended in a claim needs none by itself."""
        self._resuming = unattended
        self._concluded = history.ended_in_claim
        if unattended:
            self._controls.resume()
        return Rechecks()

    def opening_notes(self) -> list[str]:
        return self._notes

    def result(self, origin: Origin, queries: int, reason: Reason) -> Result | ManyResult:
        found: dict[str, Result] = {}
        reason = "flaky" if self._flaky else "size limit" if self._overgrown else reason
        notes, uncovered = [*origin.note_texts, *self._notes], self._picker.uncovered()
        uncontrolled = reason == "budget" and self._controlled and self._controls.outstanding()
        if uncontrolled and self._claiming():
            notes.append("The budget left no run for the closing controls.")
        for group in self.outputs.groups:
            result = result_of(group, queries, notes, reason, origin, uncovered)
            found.update(dict.fromkeys(group.names, result))
        if not self.many:
            return found[SINGLE]
        unseen = self.outputs.unseen
        hunting = unseen and (not self.evidence.rows or unseen.search.verdict().status == "stopped")
        outputs = {name: found[name] for name in self.outputs.names}
        return combine(outputs, queries, reason if hunting or self._overgrown else None)

    def _by_output(self, answer: Answer) -> Mapping[str, Label]:
        labels: Mapping[str, Label] = answer.label if self.many else {SINGLE: answer.label}
        return labels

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
        pending, controls = self._pending, self._controls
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

    def _check_consistent(self, row: Row, answer: Mapping[str, Label]) -> None:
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
