"""Check a model's tree on the rows of its data, where points drawn at random seldom fall.

This module loads Numba, and so is imported only for a model with its data.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from samcal.boxes.fitted import Data, predictions
from samcal.errors import BlackBoxError, UsageError
from samcal.search.interface import Request
from samcal.search.learn.guesses import DataRows, guess_of
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.session import LearnSearch
from samcal.search.learn.strategy import Assessment
from samcal.search.origin import Origin
from samcal.search.results import Reason, Result
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row
from samcal.space.theories import Theory
from samcal.space.tree import Tree, tree_of
from samcal.space.values import Label, label_key
from samcal.space.wording import counted, say_name, say_value, shorten

# Every new tree is applied to all the sampled rows, so more would slow each step of a search.
_MOST_ROWS = 100_000
# With constraints each row is first tested against them, one by one, which is far slower.
_MOST_CONSTRAINED_ROWS = 2_000
_MOST_WRONG_ROWS_SHOWN = 5
_LONGEST_ROW_SHOWN = 200  # characters

_WRONG_ROWS_AT_ONCE = 2  # few, since one mended branch often mends many rows


class Sample:
    """Rows of the data, with the model's labels for them from one call of `predict`.

    `rows` has for each the encoded point that lies nearest to it, at which the model can be run.
    """

    def __init__(self, model: Any, data: Data, domain: Domain, seed: int) -> None:
        self._data = data
        self._domain = domain
        self._numbers = self._draw(seed)  # of the rows in the user's data
        self._table = data.rows(self._numbers)
        try:
            self._labels = list(map(label_key, predictions(model, self._table)))
        except UsageError as error:
            raise UsageError(f"the model is not a classifier: {error}") from None
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise BlackBoxError(f"the model cannot predict its data: {cause}") from error
        self.rows = data.encode(self._table)

    def one_of_each_label(self) -> list[Row]:
        """Return, for each label that the model gives, the point nearest to a row that has it."""
        index_by_label = {label: index for index, label in enumerate(self._labels)}
        return [tuple(self.rows[index].tolist()) for index in index_by_label.values()]

    def wrong(self, tree: Tree) -> Iterator[Row]:
        """Return, lazily, the points nearest to the rows where the tree and the model disagree."""
        return (tuple(self.rows[index].tolist()) for index in self._wrong_labels(tree))

    def encoded(self, labels: Sequence[Label]) -> tuple[Any, Any]:
        """Return the rows that have one of these labels, encoded, and each one's index in them."""
        index_of = {label_key(label): index for index, label in enumerate(labels)}
        indices = np.array([index_of.get(label, -1) for label in self._labels])
        return self.rows[indices >= 0], indices[indices >= 0]

    def agreement_notes(self, tree: Tree) -> Iterator[str]:
        """Say on how many of the rows the tree agrees with the model, and show the first others."""
        row_count = len(self._labels)
        wrong = self._wrong_labels(tree)
        agreeing = row_count - len(wrong)
        percent = math.floor(1000 * agreeing / row_count) / 10  # never rounded up to 100
        rows = f"{counted(row_count, 'row')} of the data"
        if self._domain.require:
            rows += " that meet the constraints"
        if row_count < len(self._data):
            rows += f", taken from {len(self._data):,}"
        yield (
            f"The tree agrees with the model on {agreeing:,} of {rows} ({percent:g}%). "
            "The rows guided the search; predicting them took one call, which is not counted "
            "among the runs. Nothing was tried outside the data's ranges."
        )
        for index in sorted(wrong, key=self._numbers.__getitem__)[:_MOST_WRONG_ROWS_SHOWN]:
            number = self._numbers[index]
            _, by_model = self._labels[index]
            cells = self._data.cells(number).items()
            row = ", ".join(f"{say_name(name)}={say_value(value)}" for name, value in cells)
            yield (
                f"For {self._data.say_row(number)} the model gives {say_value(by_model)}, and the "
                f"tree {say_value(wrong[index])}: {shorten(row, _LONGEST_ROW_SHOWN)}"
            )
        if len(wrong) > _MOST_WRONG_ROWS_SHOWN:
            yield "All such rows are X[result.tree.predict(X) != model.predict(X)]."

    def _draw(self, seed: int) -> list[int]:
        """Return the numbers of rows that meet the constraints, in a random order."""
        shuffled = np.random.default_rng(abs(seed)).permutation(len(self._data))
        if not self._domain.require:
            return list(shuffled[:_MOST_ROWS].tolist())
        numbers = shuffled[:_MOST_CONSTRAINED_ROWS].tolist()
        rows = zip(numbers, self._data.encode(self._data.rows(numbers)).tolist(), strict=True)
        allowed = [number for number, row in rows if self._domain.allows(tuple(row))]
        if not allowed:
            raise UsageError("no row of the data meets the constraints")
        return allowed

    def _wrong_labels(self, tree: Tree) -> dict[int, Label]:
        """Return the tree's label for each row to which the model gives another, by its index."""
        labels = tree.predict(self._table, columns=self._domain.space.names).tolist()
        return {
            index: label
            for index, label in enumerate(labels)
            if label_key(label) != self._labels[index]
        }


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
        return guess_of(group.strategy, assessment, data)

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
