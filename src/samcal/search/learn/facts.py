"""The points whose label is settled, from which both the tree and the rule list grow."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.search.learn.bisection import Bisection
from samcal.search.learn.clues import Message
from samcal.search.learn.evidence import Evidence
from samcal.space.features.row_sets import RowSet, members
from samcal.space.features.space import Row, Test

# A set of facts as the bits of an integer: bit i stands for the i-th fact. So `a & b` is the facts
# in both sets, `a & ~b` those in the first alone, and `a.bit_count()` is the size of a set.
FactSet: TypeAlias = int


class Edge(NamedTuple):
    """Two facts with different labels, which are neighbours in one feature."""

    rows: tuple[Row, Row]
    feature: int


class Facts(RowSet):
    """The facts about one output, where a *fact* is a point with its settled label.

    The inherited `everyone`, `inside` and `having` each return a `FactSet`.
    """

    def __init__(self, evidence: Evidence, many_outputs: bool) -> None:
        super().__init__(evidence.domain.space)
        self.domain = evidence.domain
        self.baseline = evidence.baseline
        self.many_outputs = many_outputs  # whether other outputs choose runs too
        self.label_of: dict[Row, int] = {}
        self.with_label: Counter[int] = Counter()  # a `FactSet` for each label, empty by default
        self.working_tests: set[Test] = set()  # the tests that were seen to change a label
        self.edges: list[Edge] = []  # where they were seen to
        self.rows_by_label: defaultdict[int, list[Row]] = defaultdict(list)
        self.success: int | None = None  # the label that means "it worked", once it is known
        self._evidence = evidence

    def learn(self, row: Row, label: int) -> None:
        """Add a fact."""
        self.label_of[row] = label
        self.with_label[label] |= self.add(row)
        self.rows_by_label[label].append(row)

    def learn_from(self, finished: Bisection) -> None:
        """Keep the tests that tell the ends of a bisection apart."""
        tests = finished.separating_tests()
        self.working_tests.update(tests)
        rows = finished.usual.row, finished.odd.row
        labels = set(map(self.label_of.get, rows))
        if len(labels - {None}) == 2:
            self.edges.append(Edge(rows, tests[0].feature))

    @property
    def usual(self) -> int:
        """Return the label that needs no explaining: success, or else that of the plainest fact."""
        if self.success is not None and self.with_label.get(self.success):
            return self.success
        return self.label_of[self.plainest(self.everyone)]

    def message_at(self, row: Row) -> Message | None:
        """Return what a fact said. Among many outputs, there is no telling which one it meant."""
        return None if self.many_outputs else self._evidence.message_at(row)

    def repeating(self, message: Message, among: FactSet) -> FactSet:
        """Return those of some facts that gave the same reason as this message."""
        repeating = 0
        for index in members(among).tolist():
            other = self.message_at(self.rows[index])
            if other and other.repeats(message):
                repeating |= 1 << index
        return repeating

    def labels(self) -> NDArray[np.int64]:
        """Return the label of each fact, in order."""
        return np.fromiter(self.label_of.values(), np.int64, len(self.label_of))

    def plainest(self, among: FactSet) -> Row:
        """Return the point of a set that is nearest to the baseline."""
        return self.rows[self.nearest(among, self.baseline)]

    def seed(self) -> int:
        """Return a seed that depends only on the user's seed and the number of facts."""
        return self._evidence.seed(len(self.rows))
