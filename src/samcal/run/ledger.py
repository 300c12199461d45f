"""The answers and their journal: what `learn` and `why` share."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, Generic, Protocol, TypeVar

from samcal.boxes.command.labelling import TIMEOUT
from samcal.boxes.command.shell import operator_hint
from samcal.boxes.http.error_replies import reply_notes
from samcal.errors import FileError
from samcal.run.box_changes import changed_box
from samcal.run.journal import records
from samcal.run.journal.file import Journal
from samcal.run.journal.records import Contents, RunRecord
from samcal.run.measuring.judge import Repeater
from samcal.run.measuring.notes import jobs_note, measure_notes
from samcal.search.results import Reason, Role
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Point
from samcal.textfiles import PathLike


class _Storable(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


Found = TypeVar("Found", bound=_Storable)


class Ledger(ABC, Generic[Found]):
    """`contents` is the truth, in memory and on disk; a search can always be rebuilt from it."""

    def __init__(self, domain: Domain, contents: Contents) -> None:
        self.domain, self.contents = domain, contents
        self.notes: list[str] = [*domain.notes, *jobs_note(contents)]
        if hint := operator_hint((contents.box or {}).get("command", ())):
            self.notes.append(hint)
        self.withdrawn = False  # whether every run was, as the set-up is broken
        self.judge: Repeater
        self._repeating: set[Row] = set()  # handed out for the judge, and not yet back
        self.on_answer: Callable[[], None] = lambda: None
        self._known: list[RunRecord] = []  # not yet in the journal
        self._journal: Journal | None = None
        self._again: dict[Row, Role] = {}  # to hand out before anything new
        self._rejudged = False  # whether only the threshold differs from a finished answer's
        self._unsaved: list[dict[str, Any] | RunRecord] = []
        self._rebuilt = False  # whether the black box has changed, which earns it controls
        self._concluded = False  # whether the journal ended in a claim, about this black box
        self._claimed: dict[str, Any] | None = None  # a journal's finished answer to this question

    @property
    @abstractmethod
    def queries(self) -> int: ...

    @abstractmethod
    def ask(self) -> Point | None: ...

    @abstractmethod
    def tell(
        self,
        point: Mapping[str, object],
        answer: object,
        said: str = "",
        measured: float | None = None,
        seconds: float | None = None,
    ) -> None: ...

    @abstractmethod
    def result(self, reason: Reason = "unfinished") -> Found: ...

    @abstractmethod
    def rebuild(self) -> None:
        """Replay every answer. The points in flight are forgotten."""

    @abstractmethod
    def _role_of(self, row: Row) -> Role:
        """Of a point that is pending."""

    @property
    def opening_notes(self) -> list[str]:
        """What is worth knowing before the first run."""
        return self.notes

    @property
    def closing_notes(self) -> list[str]:
        """What goes with a result."""
        said = (entry.said for entry in self.contents.entries)
        return [
            *self.notes,
            *reply_notes(self.contents.box, said),
            *measure_notes(self.judge, self.contents),
        ]

    @property
    def journaled(self) -> bool:
        return self._journal is not None

    def ask_again(self) -> Point | None:
        """A point whose runs so far are too near a threshold or the time limit to count."""
        row = next((row for row in self.judge.wanted() if row not in self._repeating), None)
        if row is None or self._claimed:
            return None
        self._repeating.add(row)
        return self.domain.space.decode(row)

    def excuse_program(self, word: str) -> None:
        """Record that the runs rewrite this program, so that its changes mean nothing."""
        box = self.contents.box or {}
        self.contents.box = {**box, "programs": {**box["programs"], word: None}}
        self._save(records.start_record(self.contents))

    def withdraw_all(self) -> None:
        self.withdrawn = True
        self._save(*self.contents.withdraw(lambda entry: entry.role != "known"))
        self.rebuild()

    def promise(self, point: Point) -> None:
        """Record that a pending point was handed out, for an answer on another day."""
        row = self.domain.space.encode(point)
        if row not in self.contents.asked:
            self.contents.asked[row] = self._role_of(row)
            self._save({"asked": point, "role": self._role_of(row)})

    def undo(self) -> Point | None:
        """Withdraw the last answer. Its point is asked next."""
        undone = self.contents.undo()
        if undone is None:
            return None
        (row, record), self._claimed = undone, None
        self._save(record)
        self.rebuild()
        return self.domain.space.decode(row)

    def conclude(self, reason: Reason = "unfinished") -> Found:
        result = self.result(reason)
        self.keep(result)
        return result

    def keep(self, result: Found) -> None:
        """Write a result to the journal, so that it can be verified and shown later."""
        self._record(self._known)
        if self._journal and self.contents.result != (stored := result.to_dict()):
            self._save({"result": stored})
            self.contents.result = stored

    def close(self) -> None:
        if self._journal:
            self._journal.release()

    def _open(self, journal: PathLike | None) -> None:
        try:
            if journal is not None:
                self._resume(Journal(journal))
            self.rebuild()
            self._save()
        except BaseException:
            self.close()
            raise

    def _owed(self, done: Container[Row], more: Mapping[Row, Role]) -> dict[Row, Role]:
        """The points that were promised, and those whose time limit has since been raised."""
        contents = self.contents
        timed_out: dict[Row, Role] = {}
        for entry in contents.entries:
            if entry.timeout and entry.row not in done and entry.row not in self.judge.open:
                timed_out.setdefault(entry.row, entry.role)
        again = {**contents.asked, **timed_out, **more}
        return {row: role for row, role in again.items() if self.domain.allows(row)}

    def _take_owed(self) -> tuple[Row, Role]:
        row = next(iter(self._again))
        return row, self._again.pop(row)

    def _stop_reason(self, reason: Reason, out_of_budget: bool, waiting: bool) -> Reason:
        """While runs are out, it is they that leave the work unfinished, and not the budget."""
        spent = out_of_budget and (self.judge.active or not waiting)
        return "budget" if reason == "unfinished" and spent else reason

    def _judged(self, entries: Iterable[RunRecord]) -> Iterator[RunRecord]:
        """The answers in all the runs so far, by a new judge."""
        self.judge = Repeater(self.contents)
        return self.judge.replay(entries)

    def _entry(
        self,
        row: Row,
        answer: Any,
        role: Role,
        said: str,
        measured: float | None,
        seconds: float | None,
    ) -> RunRecord:
        again = row in self._repeating
        self._repeating.discard(row)
        role, limit = "repeat" if again else role, self._limit_met(answer)
        return RunRecord(
            row, answer, role, limit, said=said, measured=measured, seconds=seconds, again=again
        )

    def _answers_from(self, entry: RunRecord) -> list[RunRecord] | None:
        """None if this run overturns an earlier answer, so that the search must be rebuilt."""
        revised = len(self.judge.revised)
        answers = self.judge.take(entry)
        return answers if len(self.judge.revised) == revised else None

    def _limit_met(self, answer: Any) -> float | None:
        timed_out = answer in (TIMEOUT, {TIMEOUT: True})
        return (self.contents.box or {}).get("timeout") if timed_out else None

    def _record(self, entries: list[RunRecord]) -> None:
        contents, self._known = self.contents, []
        self._claimed = None if entries else self._claimed
        for entry in entries:
            contents.add(entry)
        if entries:
            self._save(*entries)

    def _save(self, *new: dict[str, Any] | RunRecord) -> None:
        """Records wait in `_unsaved` until they are on disk, so an interrupt loses none."""
        if self._journal and (new or self._unsaved):
            self.contents.result = None
            self._unsaved += new
            self._journal.append(self._unsaved, self.contents)

    def _resume(self, journal: Journal) -> None:
        self._journal, now = journal, self.contents
        old = journal.load(now.space)
        if old is None or ((old.many, old.missing) != (now.many, now.missing) and not old.entries):
            journal.start_over()
            self._unsaved = [records.header(now), records.start_record(now)]
            return
        if (old.many, old.missing) != (now.many, now.missing):
            kind = "one output" if not old.many else f"many outputs, {old.missing} where absent"
            raise FileError(f"{journal.path} is a journal of {kind}; use another file")
        now.box = now.box or old.box
        now.inherit(old)
        if old.ends and old.settings.flaky and now.question == "learn" and not now.settings.noise:
            now.settings = dataclasses.replace(now.settings, flaky=True)
        self._unsaved = [records.features_record(now.space)] if old.moved else []
        if records.start_record(now) != records.start_record(old):
            self._unsaved.append(records.start_record(now))
        changed = changed_box(old.entries, now.box, str(journal.path))
        self.notes += changed
        self._rebuilt = bool(changed) and "function" not in (now.box or {})
        finished = bool(old.result) and (old.result or {}).get("status") != "stopped"
        self._concluded = finished and not self._rebuilt and old.question == now.question
        if self._concluded and _question(old) == _question(now):
            same_label = (old.box or {}).get("label") == (now.box or {}).get("label")
            self._claimed, self._rejudged = old.result if same_label else None, not same_label
        if forbidden := sum(not self.domain.allows(entry.row) for entry in old.entries):
            self.notes.append(
                f"{forbidden:,} earlier runs break the constraints, and are not used."
            )


def _question(contents: Contents) -> object:
    """All that bears on the answer, but for the black box itself."""
    settings = dataclasses.replace(contents.settings, budget=None, jobs=1)
    return contents.question, settings, contents.require, (contents.box or {}).get("timeout")
