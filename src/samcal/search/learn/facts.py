"""The points whose label is settled, which the tree and the rule list both grow from."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from samcal.search.learn.evidence import Evidence
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Row, Test


class Facts(RowSet):
    def __init__(self, evidence: Evidence, shared: bool) -> None:
        super().__init__(evidence.domain.space)
        self.domain, self.baseline, self._seed = evidence.domain, evidence.baseline, evidence.seed
        self.shared = shared  # whether other outputs choose runs too
        self.label: dict[Row, int] = {}
        self.labelled: Counter[int] = Counter()  # by label, a set of rows
        self.tests: set[Test] = set()  # the working set: those seen to change a label

    def learn(self, row: Row, label: int) -> None:
        self.label[row] = label
        self.labelled[label] |= self.add(row)

    def labels(self) -> NDArray[np.int64]:
        return np.fromiter(self.label.values(), np.int64, len(self.label))

    def plainest(self, bits: int) -> Row:
        """The member of a set that is nearest to the baseline."""
        return self.rows[self.nearest(bits, self.baseline)]

    def seed(self) -> int:
        return self._seed(len(self.rows))
