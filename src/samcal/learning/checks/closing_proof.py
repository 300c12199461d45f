"""The closing proof: over all features, at ever larger bounds, for as long as that is cheap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.exact.limits import deepest
from samcal.engines.protocol import Answer
from samcal.learning.search import Question
from samcal.model.domain import Domain
from samcal.model.nodes import Node, height

CHEAP_CUBES = 1_000_000
_CHEAP_READS = 30_000_000  # answers times sets of tests


def cheap_depth(tests: int, answers: int, cubes: int, noisy: bool = False) -> int:
    depth = deepest(tests, cubes, noisy)
    reads = _CHEAP_READS * cubes // CHEAP_CUBES
    while depth > 0 and answers * math.comb(tests, min(depth - 1, tests // 2)) > reads:
        depth -= 1
    return depth


class Closing:
    """For one tree, which must fit all the answers that this is given."""

    def __init__(self, domain: Domain, tree: Node, most: int) -> None:
        self.tree = tree  # once there is a proof, a smallest tree of the same function
        self.depth: int | None = None  # the largest bound proved
        self._domain, self._most = domain, most
        self._next = height(tree)
        self._engine: ExactEngine | None = None
        self._tried = -1

    def advance(self, answers: Sequence[Answer]) -> None:
        """Take every bound that the answers prove as they stand."""
        while self._tried != len(answers) and self._next <= self._most:
            engine = self._engine = self._engine or ExactEngine(self._domain, self._next)
            engine.load(answers)
            if not engine.proved():
                break
            self.tree, self.depth = engine.tree(), self._next
            self._engine, self._next = None, self._next + 1
        self._tried = len(answers)

    def question(self, answers: Sequence[Answer], runs_left: int, seed: int) -> Question | None:
        """After `advance`: a point towards the next bound, unless that is too many runs away."""
        if self._engine is None or runs_left <= 0:
            return None
        self._engine.load(answers)
        row = self._engine.question(seed)
        if row is None or self._engine.questions_left() > runs_left:
            return None
        return Question(row, partial(self._engine.reasons, row))
