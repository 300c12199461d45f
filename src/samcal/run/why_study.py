"""A search for one cause with its journal: what `why`, `ask` and the command all drive."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from samcal.boxes.base import Box, checked_answer
from samcal.boxes.command.labelling import CANNOT_TEST
from samcal.errors import UsageError
from samcal.run.journal.records import Contents
from samcal.run.ledger import Ledger
from samcal.run.run_study import check_executor
from samcal.search.measures import TOO_CLOSE
from samcal.search.results import Ends, Reason, Role
from samcal.search.settings import Settings
from samcal.search.why.claims import cause_of
from samcal.search.why.results import Cause, Restore
from samcal.search.why.search import WhySearch
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Point
from samcal.textfiles import PathLike


class CauseStudy(Ledger[Cause]):
    def __init__(self, domain: Domain, contents: Contents, journal: PathLike | None = None) -> None:
        super().__init__(domain, contents)
        self.restore: Restore = dict
        self.search = self._new_search()
        self._open(journal)

    @property
    def queries(self) -> int:
        return self.search.queries

    def ask(self) -> Point | None:
        search = self.search
        if self._again and not search.out_of_budget:
            search.pending.append(self._take_owed())
            return self.domain.space.decode(search.pending[-1][0])
        row = search.ask()
        return None if row is None else self.domain.space.decode(row)

    def tell(
        self,
        point: Mapping[str, object],
        answer: object,
        said: str = "",
        measured: float | None = None,
        seconds: float | None = None,
    ) -> None:
        row, label = self.domain.encode_allowed(point), checked_answer(answer, many=False)
        role = self.search.role_of(row) or self._again.pop(row, "question")
        entry, queries = self._entry(row, label, role, said, measured, seconds), self.queries + 1
        self._record([entry])
        answers = self._answers_from(entry)
        if answers is None:
            pending = [own for own in self.search.pending if own[0] != row]
            self.rebuild()
            self.search.pending = pending
        for own in answers or ():
            self.search.record(
                own.row, own.answer, self.search.role_of(own.row) or own.role, own.said
            )
        self.search.queries = queries
        self.on_answer()

    def result(self, reason: Reason = "unfinished") -> Cause:
        reason = self._stop_reason(reason, self.search.out_of_budget, bool(self.search.pending))
        return cause_of(
            self.search, reason, self.contents.origin(), self.closing_notes, self.restore
        )

    def rebuild(self) -> None:
        self.search, contents = self._new_search(), self.contents
        for entry in self._judged(contents.standing(self.domain)):
            self.search.record(entry.row, entry.answer, entry.role, entry.said)
        self.search.queries = sum(entry.role != "known" for entry in contents.entries)
        self._again = self._owed({answer.row for answer in self.search.answers}, {})

    def order_rechecks(self) -> None:
        """Whoever comes back after the ends showed nothing, or with a new build, is rechecked."""
        ends = self.contents.ends or ()
        if self.search.trouble in ("same label", "cannot test"):
            self._save(*self.contents.withdraw(lambda entry: entry.row in ends))
            self.rebuild()
            self._again = dict.fromkeys(ends, "control")
        elif self._rebuilt and not self.contents.settings.flaky:
            self._again |= dict.fromkeys(self._witnesses(), "control")

    def _witnesses(self) -> list[Row]:
        """The good end and the failure nearest to it, of those that were run."""
        assert self.contents.ends
        good, bad = self.contents.ends
        labels = {entry.row: entry.answer for entry in self.contents.standing(self.domain)}
        if good not in labels or bad not in labels:
            return []
        failures = [row for row, label in labels.items() if label == labels[bad]]
        return [good, min(failures, key=lambda row: sum(map(operator.ne, row, good)))]

    def _role_of(self, row: Row) -> Role:
        return self.search.role_of(row) or "question"

    def _new_search(self) -> WhySearch:
        assert self.contents.ends
        return WhySearch(
            self.domain, self.contents.settings, *self.contents.ends, CANNOT_TEST, TOO_CLOSE
        )


def open_cause_study(
    domain: Domain,
    settings: Settings,
    box: Box | None,
    ends: Ends,
    *,
    journal: PathLike | None = None,
    executor: Executor | None = None,
    by_hand: dict[str, Any] | None = None,
) -> CauseStudy:
    """Everything that can be wrong before a run is found here."""
    check_executor(executor)
    for side, row in zip(Ends._fields, ends, strict=True):
        if broken := domain.broken_by(row):
            raise UsageError(f"the {side} point breaks the constraint {broken!r}")
    if box is not None:
        if box.many:
            raise UsageError("why needs one label for each run, and this black box gives many")
        box.prepare(domain.space, local=executor is None)
    described = box.describe() if box else by_hand
    contents = Contents(
        domain.space, False, None, domain.require, settings, described, ends=ends, question="why"
    )
    study = CauseStudy(domain, contents, journal)
    if box is not None:
        study.order_rechecks()
    return study
