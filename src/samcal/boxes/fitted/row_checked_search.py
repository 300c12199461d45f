"""The search of `learn` for a fitted model, which also checks each tree on the model's data."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor

from samcal.boxes.fitted.data_check import Sample
from samcal.search.interface import Request
from samcal.search.learn.guessing.stopped import DataRows, guess_of
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.session import LearnSearch
from samcal.search.learn.strategy import Assessment
from samcal.search.origin import Origin
from samcal.search.results import Reason, Result
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import Theory
from samcal.space.trees.translation import tree_of

_WRONG_ROWS_AT_ONCE = 2  # few, since one mended branch often mends many rows


class RowCheckedSearch(LearnSearch):
    """Starts from a row of each label, and ends only when no row of the data can mend its tree.

    A row of the data is moved to the nearest point, which is what the type `Row` holds. It is run
    there, so that no label is recorded for values that the model was not given.
    """

    def __init__(
        self, domain: Domain, origin: Origin, sample: Sample, counters: Executor | None
    ) -> None:
        super().__init__(domain, origin, many=False, counters=counters)
        self._sample = sample
        self._queued = [
            Request(row, "question", "to see a row of the data with each label")
            for row in sample.one_of_each_label()
        ]
        self._passed_theory: Theory | None = None  # the last that no row could mend

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        if not self._queued:
            self._queue_wrong_rows(pending)
        while self._queued:
            request = self._queued.pop()
            if self._is_new(request.row, pending):
                return request
        return super().next_request(pending)

    def result(self, origin: Origin, queries: int, reason: Reason) -> Result:
        origin = dataclasses.replace(origin, data_rows=self._sample.rows)
        result = super().result(origin, queries, reason)
        assert isinstance(result, Result)
        agreement = self._sample.agreement_notes(result.tree)
        return dataclasses.replace(result, notes=(*agreement, *result.notes))

    def guess(self, group: OutputGroup, assessment: Assessment) -> Theory:
        """Let the rows of the data count too, since their labels cost no run."""
        data = DataRows(*self._sample.encoded(group.labels))
        return guess_of(group.strategy, assessment, many_outputs=False, data=data)

    def _queue_wrong_rows(self, pending: Sequence[Request]) -> None:
        """Compare each new tree with the rows at once, as a wrong row is the cheapest check."""
        group = self.outputs.groups[0]
        theory = group.strategy.fitting_theory()
        if theory is None or theory is self._passed_theory:
            return
        tree = tree_of(theory, self.domain.space, group.labels)
        wrong_rows = (row for row in self._sample.wrong(tree) if self._is_new(row, pending))
        self._queued = [
            Request(row, "check", "to check a row of the data that the tree gets wrong")
            for row in itertools.islice(wrong_rows, _WRONG_ROWS_AT_ONCE)
        ]
        self._passed_theory = None if self._queued else theory

    def _is_new(self, row: Row, pending: Sequence[Request]) -> bool:
        return self.evidence.is_new(row, [request.row for request in pending])
