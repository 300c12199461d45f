"""Checking a model's tree on the rows of its data, where points drawn at random seldom fall."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from samcal.boxes.fitted.data import Data
from samcal.boxes.fitted.estimator import predictions
from samcal.errors import BlackBoxError, UsageError
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.trees.tree import Tree
from samcal.space.values import label_key
from samcal.space.wording import counted

MAX_ROWS = 100_000
_MAX_CONSTRAINED = 2_000  # these are tested against the constraints one by one


class Sample:
    """Rows of the data as they stand, with the model's labels from one call of `predict`."""

    def __init__(self, model: Any, data: Data, domain: Domain, seed: int) -> None:
        self.data, self._domain = data, domain
        most = _MAX_CONSTRAINED if domain.require else MAX_ROWS
        self._numbers = np.random.default_rng(abs(seed)).permutation(len(data))[:most].tolist()
        if domain.require:
            self._numbers = [n for n in self._numbers if domain.allows(self._row(n))]
            if not self._numbers:
                raise UsageError("no row of the data meets the constraints")
        self._table = data.rows(self._numbers)
        try:
            self._labels = list(map(label_key, predictions(model, self._table)))
        except UsageError as error:
            raise UsageError(f"the model is not a classifier: {error}") from None
        except Exception as error:
            what = f"{type(error).__name__}: {error}"
            raise BlackBoxError(f"the model cannot predict its data: {what}") from error

    def one_of_each_label(self) -> list[Row]:
        return list(map(self._row, dict(zip(self._labels, self._numbers, strict=True)).values()))

    def wrong(self, tree: Tree) -> Iterable[Row]:
        return map(self._row, self._wrong(tree))

    def say_agreement(self, tree: Tree) -> str:
        count, wrong = len(self._numbers), len(self._wrong(tree))
        share = math.floor(1000 * (count - wrong) / count) / 10  # never rounded up to 100
        allowed = " that meet the constraints" if self._domain.require else ""
        rows = f"{counted(count, 'row')} of the data{allowed}"
        if count < len(self.data):
            rows += f", taken from {len(self.data):,}"
        return (
            f"The tree agrees with the model on {count - wrong:,} of {rows} ({share:g}%). "
            "The rows guided the search; predicting them took one call, which is not counted "
            "among the runs. Nothing was tried outside the data's ranges."
        )

    def _wrong(self, tree: Tree) -> list[int]:
        names = [column.name for column in self.data.layout.columns]
        ours = map(label_key, tree.predict(self._table, columns=names).tolist())
        return [n for n, a, b in zip(self._numbers, ours, self._labels, strict=True) if a != b]

    def _row(self, number: int) -> Row:
        return self._domain.space.encode(self.data.nearest(number))
