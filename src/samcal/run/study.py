"""A session with its journal and known runs: what `learn`, `Learner` and the command all drive."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from samcal.api.load import stored_result
from samcal.boxes.base import checked_answer
from samcal.run.journal.records import Contents, RunRecord
from samcal.run.known_runs import GivenRuns
from samcal.run.ledger import Ledger
from samcal.search.learn.session import LearnSearch
from samcal.search.results import SINGLE, ManyResult, Reason, Result, Role
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Point
from samcal.textfiles import PathLike


class Study(Ledger[Result | ManyResult]):
    def __init__(
        self,
        domain: Domain,
        contents: Contents,
        *,
        journal: PathLike | None = None,
        given: GivenRuns | None = None,
        counters: Executor | None = None,
        unattended: bool = False,
    ) -> None:
        """A black box that runs `unattended` can be asked for controls on every resume."""
        super().__init__(domain, contents)
        self.notes += given.notes if given else []
        self._given, self._counters = given, counters
        self.session = self._new_session()
        self._open(journal)
        if self._rejudged and not self.judge.open and (found := self.result()).status != "stopped":
            self._claimed = found.to_dict()  # no new run joins the old, so none needs a control
        self._claimed = None if self._known or self._again else self._claimed
        self.session.resume(unattended, self._concluded)

    @classmethod
    def replay(cls, domain: Domain, contents: Contents) -> Result | ManyResult:
        study = cls(domain, contents)
        try:
            return study.result()
        finally:
            study.close()

    @property
    def queries(self) -> int:
        return self.session.queries

    @property
    def opening_notes(self) -> list[str]:
        done = ["This journal is finished, so nothing is run again."] * bool(self._claimed)
        return [*done, *self.notes, *self.session.notes]

    def _role_of(self, row: Row) -> Role:
        return self.session.pending[row]

    def ask(self) -> Point | None:
        session = self.session
        if self._claimed:
            return None
        if self._again and not session.out_of_budget:
            owed, role = self._take_owed()
            session.pending[owed] = role
            return self.domain.space.decode(owed)
        row = session.ask()
        return None if row is None else self.domain.space.decode(row)

    def tell(
        self,
        point: Mapping[str, object],
        answer: object,
        said: str = "",
        measured: float | None = None,
        seconds: float | None = None,
    ) -> None:
        row = self.domain.encode_allowed(point)
        answer = checked_answer(answer, self.contents.many)
        for name in self.domain.space.rounded(point):
            tolerance = self.domain.space.say_tolerances([name])
            note = f"Numbers in answers were rounded, and are shown so: {tolerance}."
            self.notes += [] if note in self.notes else [note]
        asked = row in self.session.pending or row in self._again or row in self._repeating
        if not asked and measured is None and seconds is None:  # a slip is not recorded
            self.session.check_consistent(row, self._by_output(answer))
        role = self.session.pending.get(row) or self._again.pop(row, "question")
        entry = self._entry(row, answer, role, said, measured, seconds)
        reread = self._given.learn_types([answer]) if self._given else set()
        self._record([entry] if reread else [*self._known, entry])
        if reread:
            self._save(*self.contents.withdraw(lambda e: e.role == "known" and e.row in reread))
        answers, queries = None if reread else self._answers_from(entry), self.queries + 1
        if answers is None:
            pending = {other: its for other, its in self.session.pending.items() if other != row}
            self.rebuild()
            self.session.pending.update(pending)
        else:
            try:
                for own in answers:
                    self._observe(own)
            finally:
                self.session.queries = queries
        self.on_answer()

    def result(self, reason: Reason = "unfinished") -> Result | ManyResult:
        reason = self._stop_reason(reason, self.session.out_of_budget, bool(self.session.pending))
        found = self.session.result(reason, self.contents.origin(), self.closing_notes)
        if self._claimed and found.status == "stopped":  # another version chose those runs
            return stored_result(self._claimed, self.domain, self.contents)
        return found

    def close(self) -> None:
        self.session.close()
        super().close()

    def rebuild(self) -> None:
        """Replay every answer. The points in flight are forgotten."""
        if self.session.evidence.rows or self.session.pending or self.contents.ends:
            self.session.close()
            self.session = self._new_session()
        contents = self.contents
        if self._given:
            self._given.learn_types(
                e.answer for e in contents.standing(self.domain) if e.role != "known"
            )
        self._known = self._unrecorded()
        for entry in self._judged(itertools.chain(contents.standing(self.domain), self._known)):
            self._observe(entry)
        self.session.queries = sum(entry.role != "known" for entry in contents.entries)
        done = self.session.evidence.first
        ends: dict[Row, Role] = {row: "question" for row in contents.ends or () if row not in done}
        self._again = self._owed(done, ends)

    def _new_session(self) -> LearnSearch:
        contents = self.contents
        return LearnSearch(
            self.domain,
            contents.settings,
            many=contents.many,
            missing=contents.missing,
            counters=self._counters,
            good=contents.origin().good,
            box=contents.box,
        )

    def _unrecorded(self) -> list[RunRecord]:
        return self._given.beyond(self.contents.standing(self.domain)) if self._given else []

    def _observe(self, entry: RunRecord) -> None:
        self.session.record(entry.row, self._by_output(entry.answer), entry.role, entry.said)

    def _by_output(self, answer: Any) -> Any:
        return answer if self.contents.many else {SINGLE: answer}
