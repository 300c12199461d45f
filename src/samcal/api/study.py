"""A session with its journal and known runs: what `learn`, `Learner` and the command all drive."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from samcal.api.box_changes import changed_box
from samcal.api.known_runs import GivenRuns
from samcal.boxes.base import checked_answer
from samcal.boxes.labelling import TIMEOUT
from samcal.errors import FileError
from samcal.files import records
from samcal.files.journal import Journal
from samcal.files.records import Contents, Entry
from samcal.files.text import PathLike
from samcal.learning.results import SINGLE, ManyResult, Reason, Result, Role
from samcal.learning.session import Session
from samcal.model.domain import Domain
from samcal.model.features import Row
from samcal.model.values import Point


class Study:
    """`contents` is the truth, in memory and on disk; the session can always be rebuilt from it."""

    def __init__(
        self,
        domain: Domain,
        contents: Contents,
        *,
        journal: PathLike | None = None,
        given: GivenRuns | None = None,
        counters: Executor | None = None,
    ) -> None:
        self.domain, self.contents = domain, contents
        self.notes: list[str] = list(given.notes) if given else []
        self.on_answer: Callable[[], None] = lambda: None
        self._given, self._counters = given, counters
        self._known: list[Entry] = []  # not yet in the journal
        self._journal: Journal | None = None
        self._again: dict[Row, Role] = {}  # to hand out before anything new
        self._unsaved: list[dict[str, Any]] = []
        self.session = self._new_session()
        try:
            if journal is not None:
                self._resume(Journal(journal))
            self.rebuild()
            self._save()
        except BaseException:
            self.close()
            raise

    @classmethod
    def replay(cls, domain: Domain, contents: Contents) -> Result | ManyResult:
        study = cls(domain, contents)
        try:
            return study.result()
        finally:
            study.close()

    @property
    def journaled(self) -> bool:
        return self._journal is not None

    def ask(self) -> Point | None:
        session = self.session
        if self._again and not session.out_of_budget:
            row: Row | None = next(iter(self._again))
            assert row is not None
            session.pending[row] = self._again.pop(row)
        else:
            row = session.ask()
        return None if row is None else self.domain.space.decode(row)

    def promise(self, point: Point) -> None:
        """Record that a pending point was handed out, for an answer on another day."""
        row = self.domain.space.encode(point)
        if row not in self.contents.asked:
            self.contents.asked[row] = self.session.pending[row]
            self._save({"asked": point, "role": self.session.pending[row]})

    def tell(self, point: Mapping[str, object], answer: object, said: str = "") -> None:
        row = self.domain.encode_allowed(point)
        answer = checked_answer(answer, self.contents.many)
        if row not in self.session.pending and row not in self._again:  # a slip is not recorded
            self.session.check_consistent(row, self._by_output(answer))
        role = self.session.pending.get(row) or self._again.pop(row, "question")
        entry = Entry(row, answer, role, self._limit_met(answer), said=said)
        reread = self._given.learn_types([answer]) if self._given else set()
        self._record([entry] if reread else [*self._known, entry])
        if reread:
            self._save(*self.contents.withdraw_known(reread))
            pending = {other: its for other, its in self.session.pending.items() if other != row}
            self.rebuild()
            self.session.pending.update(pending)
        else:
            self._observe(entry)
        self.on_answer()

    def undo(self) -> Point | None:
        """Withdraw the last answer. Its point is asked next."""
        undone = self.contents.undo()
        if undone is None:
            return None
        row, record = undone
        self._save(record)
        self.rebuild()
        return self.domain.space.decode(row)

    def result(self, reason: Reason = "unfinished") -> Result | ManyResult:
        if reason == "unfinished" and self.session.out_of_budget and not self.session.pending:
            reason = "budget"
        return self.session.result(reason, self.contents.origin(), self.notes)

    def conclude(self, reason: Reason = "unfinished") -> Result | ManyResult:
        result = self.result(reason)
        self.keep(result)
        return result

    def keep(self, result: Result | ManyResult) -> None:
        """Write a result to the journal, so that it can be verified and shown later."""
        self._record(self._known)
        if self._journal and self.contents.result != (stored := result.to_dict()):
            self._save({"result": stored})
            self.contents.result = stored

    def close(self) -> None:
        self.session.close()
        if self._journal:
            self._journal.release()

    def rebuild(self) -> None:
        """Replay every answer. The points in flight are forgotten."""
        if self.session.evidence.rows or self.session.pending:
            self.session.close()
            self.session = self._new_session()
        contents = self.contents
        if self._given:
            self._given.learn_types(
                e.answer for e in contents.standing(self.domain) if e.role != "known"
            )
        self._known = self._unrecorded()
        for entry in itertools.chain(contents.standing(self.domain), self._known):
            self._observe(entry)
        self.session.queries = sum(entry.role != "known" for entry in contents.entries)
        done = self.session.evidence.first
        timed_out = {e.row: e.role for e in contents.entries if e.timeout and e.row not in done}
        again = {**contents.asked, **timed_out}
        self._again = {row: role for row, role in again.items() if self.domain.allows(row)}

    def _new_session(self) -> Session:
        contents = self.contents
        return Session(
            self.domain,
            contents.settings,
            many=contents.many,
            missing=contents.missing,
            counters=self._counters,
        )

    def _unrecorded(self) -> list[Entry]:
        return self._given.beyond(self.contents.standing(self.domain)) if self._given else []

    def _observe(self, entry: Entry) -> None:
        self.session.record(entry.row, self._by_output(entry.answer), entry.role, entry.said)

    def _by_output(self, answer: Any) -> Any:
        return answer if self.contents.many else {SINGLE: answer}

    def _limit_met(self, answer: Any) -> float | None:
        timed_out = answer in (TIMEOUT, {TIMEOUT: True})
        return (self.contents.box or {}).get("timeout") if timed_out else None

    def _record(self, entries: list[Entry]) -> None:
        contents, self._known = self.contents, []
        for entry in entries:
            contents.add(entry)
        if self._journal and entries:
            self._save(*(records.run_record(contents, entry) for entry in entries))

    def _save(self, *new: dict[str, Any]) -> None:
        """Records wait in `_unsaved` until they are on disk, so an interrupt loses none."""
        if self._journal and (new or self._unsaved):
            self.contents.result = None
            self._unsaved += new
            self._journal.append(self._unsaved)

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
        if records.start_record(now) != records.start_record(old):
            self._unsaved = [records.start_record(now)]
        self.notes += changed_box(old.entries, now.box, str(journal.path))
        if forbidden := sum(not self.domain.allows(entry.row) for entry in old.entries):
            self.notes.append(
                f"{forbidden:,} earlier runs break the constraints, and are not used."
            )
