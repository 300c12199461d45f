"""Check a model's tree on the rows of its data, where points drawn at random seldom fall."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from samcal.boxes.fitted.data import Data
from samcal.boxes.fitted.estimator import predictions
from samcal.errors import BlackBoxError, UsageError
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, label_key
from samcal.space.wording import counted

# Every new tree is applied to all the sampled rows, so more would slow each step of a search.
_MOST_ROWS = 100_000
# With constraints each row is first tested against them, one by one, which is far slower.
_MOST_CONSTRAINED_ROWS = 2_000


class Sample:
    """Rows of the data, with the model's labels for them from one call of `predict`.

    A row of the data is known here by its *position*. A `Row` is the encoded point of the space
    that lies nearest to it, at which the model can be run.
    """

    def __init__(self, model: Any, data: Data, domain: Domain, seed: int) -> None:
        self.data = data
        self._domain = domain
        self._positions = self._draw_positions(seed)
        self._table = data.rows(self._positions)
        try:
            self._labels = list(map(label_key, predictions(model, self._table)))
        except UsageError as error:
            raise UsageError(f"the model is not a classifier: {error}") from None
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise BlackBoxError(f"the model cannot predict its data: {cause}") from error

    def one_of_each_label(self) -> list[Row]:
        """Return, for each label that the model gives, the point nearest to a row that has it."""
        position_by_label = dict(zip(self._labels, self._positions, strict=True))
        return [self._nearest_point(position) for position in position_by_label.values()]

    def wrong(self, tree: Tree) -> Iterable[Row]:
        """Return, lazily, the points nearest to the rows where the tree and the model disagree."""
        return map(self._nearest_point, self._wrong_positions(tree))

    def encoded(self, labels: Sequence[Label]) -> tuple[Any, Any]:
        """Return the rows that have one of these labels, encoded, and each one's index in them."""
        index_of = {label_key(label): index for index, label in enumerate(labels)}
        indices = np.array([index_of.get(label, -1) for label in self._labels])
        return self.data.encode(self._table)[indices >= 0], indices[indices >= 0]

    def say_agreement(self, tree: Tree) -> str:
        """Say on how many of the rows the tree agrees with the model."""
        row_count = len(self._positions)
        agreeing = row_count - len(self._wrong_positions(tree))
        percent = math.floor(1000 * agreeing / row_count) / 10  # never rounded up to 100
        rows = f"{counted(row_count, 'row')} of the data"
        if self._domain.require:
            rows += " that meet the constraints"
        if row_count < len(self.data):
            rows += f", taken from {len(self.data):,}"
        return (
            f"The tree agrees with the model on {agreeing:,} of {rows} ({percent:g}%). "
            "The rows guided the search; predicting them took one call, which is not counted "
            "among the runs. Nothing was tried outside the data's ranges."
        )

    def _draw_positions(self, seed: int) -> list[int]:
        """Return the positions of rows that meet the constraints, in a random order."""
        shuffled = np.random.default_rng(abs(seed)).permutation(len(self.data))
        if not self._domain.require:
            return list(shuffled[:_MOST_ROWS].tolist())
        allowed = [
            position
            for position in shuffled[:_MOST_CONSTRAINED_ROWS].tolist()
            if self._domain.allows(self._nearest_point(position))
        ]
        if not allowed:
            raise UsageError("no row of the data meets the constraints")
        return allowed

    def _wrong_positions(self, tree: Tree) -> list[int]:
        """Return the positions of the rows to which the tree gives another label than the model."""
        names = [column.name for column in self.data.layout.columns]
        tree_labels = map(label_key, tree.predict(self._table, columns=names).tolist())
        compared = zip(self._positions, tree_labels, self._labels, strict=True)
        return [position for position, by_tree, by_model in compared if by_tree != by_model]

    def _nearest_point(self, position: int) -> Row:
        return self._domain.space.encode(self.data.nearest(position))
