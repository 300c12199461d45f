"""A proof that all trees within a depth that fit the answers are one function, in a small space."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from samcal.engines.protocol import LabelledRow
from samcal.search.learn.small.fitting import SmallestTrees
from samcal.search.learn.small.lattice import (
    Array,
    FlagPoints,
    level,
    over_cubes,
    over_points,
    root,
)
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Cube, Row, Test
from samcal.space.trees.nodes import Node

# A leaf with no answer may have any label. A run there rules out only about half of its trees.
_EMPTY_LEAF_SHARE = 0.5


class SmallProver:
    """The counterpart of the exact engine for a small space. Some tree must fit the answers.

    A *rival* is a leaf of some fitting tree that differs from the smallest fitting tree at an
    allowed point. With no rival left there is a proof. Each has a weight, its *flow*: the root has
    1, and a cube shares its flow evenly among the splits whose two sides can be fitted. The next
    question is the point that contradicts the most flow.
    """

    def __init__(self, domain: Domain, depth: int) -> None:
        self._points = FlagPoints(domain)
        self._tests = [Test(feature, 1) for feature in range(self._points.count)]
        self._depth = min(depth, self._points.count)
        self._answers: Sequence[LabelledRow] | None = None

    def load(self, answers: Sequence[LabelledRow]) -> None:
        """Make these the answers."""
        if answers == self._answers:
            return
        self._answers = list(answers)
        points = self._points.numbers([row for row, _ in answers])
        labels = np.array([label for _, label in answers], np.int16)
        self._trees = SmallestTrees(self._tests, points, labels, self._depth)
        self._weigh_rivals()

    def tree(self) -> Node:
        """Return a smallest tree that fits."""
        tree = self._trees.tree()
        assert tree is not None
        return tree

    def proved(self) -> bool:
        """Return whether all fitting trees agree on every allowed point."""
        return not self._rival_flow

    def question(self, seed: int) -> Row | None:
        """Return the point to run next, or None if there is a proof."""
        return self._points.best(self._scores, seed)

    def questions_left(self) -> float:
        """Guess the runs still needed, as the flow of all rivals over that of the next question."""
        return self._rival_flow / float(self._scores.max())

    def reasons(self, row: Row) -> list[Cube]:
        """Return no parts of a question, as a small proof shares its runs with no other output."""
        return []

    def _weigh_rivals(self) -> None:
        count, allowed, trees = self._points.count, self._points.allowed, self._trees
        predicted = np.zeros(len(allowed), np.int16)
        for inside, label in self._points.parts_of(self.tree()):
            predicted[inside] = label
        flow = self._flow()
        leaves = np.flatnonzero((flow > 0) & trees.pure)
        self._scores = np.zeros(len(allowed), np.float32)
        self._rival_flow = 0.0
        for label in np.unique(trees.labels[leaves]).tolist():
            differs = allowed & (predicted != label)
            with_label = leaves[trees.labels[leaves] == label]
            rivals = with_label[over_cubes(differs, np.logical_or)[with_label]]
            if len(rivals):
                weights = flow[rivals] * (_EMPTY_LEAF_SHARE if label < 0 else 1)
                self._scores += over_points(rivals, weights, count) * differs
                self._rival_flow += float(weights.sum())

    def _flow(self) -> Array:
        """Return the flow of each cube, which is 0 unless it is a node of some fitting tree."""
        count = self._points.count
        flow = np.zeros(3**count, np.float32)
        flow[root(count)] = 1
        for fixed in range(self._depth):
            cubes, _, if_false, if_true = level(count, fixed)
            reached = np.flatnonzero(flow[cubes])
            if_false, if_true = if_false[reached], if_true[reached]
            viable = self._trees.fit(if_false) & self._trees.fit(if_true)
            splits = viable.sum(axis=1)
            shares = np.repeat(flow[cubes[reached]] / splits, splits).astype(np.float32)
            np.add.at(flow, if_false[viable], shares)
            np.add.at(flow, if_true[viable], shares)
        return flow
