"""The search with a given depth: questions until there is a proof, then checks of the bound."""

from __future__ import annotations

import bisect
import random
from functools import partial

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.protocol import Engine, RoundLimit
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.strategy import Assessment, Question, Strategy, count_role, distance
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.trees.nodes import Node, predict

DEFAULT_CHECKS = 32
_TOO_DEEP_TO_CHOOSE = 10


class ProofStrategy(Strategy):
    def __init__(self, evidence: Evidence, settings: Settings, engine: Engine) -> None:
        self._engine = engine
        self._needed = DEFAULT_CHECKS if settings.checks is None else settings.checks
        super().__init__(evidence, settings)

    def _begin(self) -> None:
        self._roles: list[Role] = []
        self._proof: Node | None = None
        self._passed = 0  # checks that the proof does not rest on, and that agree with it
        self._refuted: tuple[Node, int] | None = None  # the last tree, and the answer against it
        self._expected: Node | None = None  # to be proved if the pending runs go as predicted
        self._out_of_rounds = False
        # With a bound that every function meets, each point must be run, in whatever order.
        self._exhaustive = (
            _TOO_DEEP_TO_CHOOSE <= self.domain.space.test_count <= (self.settings.depth or 0)
        )

    def _take(self, row: Row, label: int, role: Role) -> None:
        self._roles.append(role)
        self._out_of_rounds = False
        if self._proof is not None and self._refuted is None:
            if predict(self._proof, row) == label:
                self._passed += role == "check"
            else:
                self._refuted = self._proof, len(self.answers) - 1

    def follow_up(self, pending: Pending) -> Row | None:
        """Before giving up, make sure that the black box is not merely flaky."""
        if not self.judge.certain:
            wanted = (self.judge.wanted(), *self.unsettled())
            return next((row for row in wanted if row and row not in pending), None)
        if self._exhaustive or self._fitting():
            return None
        assert self._refuted is not None
        index = self._refuted[1]
        row, label = self.answers[index]
        others = [other for other, its in self.answers[:index] if its != label]
        return self._repeat_one([row, min(others, key=partial(distance, row))], pending)

    def question(self, pending: Pending, seed: int) -> Question | None:
        self._expected = None
        if self._exhaustive:
            row = self.evidence.any_new(pending, random.Random(seed))
            return Question(row) if row else None
        if not self._fitting() or self._proof is not None or self._out_of_rounds:
            return None
        engine = self._engine
        if pending:
            return self._question_beside(pending, seed)
        try:
            row = engine.question(seed)
        except RoundLimit:
            self._out_of_rounds = True
            return None
        if row is None:
            self._accept_proof()
            return None
        if not self.labels and isinstance(engine, ExactEngine):
            # Any first point tells as much, and this one is the least likely to leave a mess.
            return Question(self.evidence.baseline)
        return Question(
            row, partial(engine.reasons, row) if isinstance(engine, ExactEngine) else None
        )

    def checks_left(self, pending: Pending) -> int:
        if self._refuted is not None or (self._proof is None and self._expected is None):
            return 0
        passed = self._trailing_checks() if self._proof is None else self._passed
        return max(0, self._needed - passed - count_role(pending, "check"))

    def guess(self) -> Node:
        if self._fitting():
            return self._engine.tree() if self._proof is None else self._proof
        assert self._refuted is not None
        return self._refuted[0]

    def standing(self) -> Node | None:
        return self._proof if self._refuted is None else None

    def verdict(self) -> Assessment:
        depth, standing = self.settings.depth, self._fitting()
        if not standing:
            assert self._refuted is not None
            tree, index = self._refuted
            first = self.evidence.first[self.answers[index][0]]
            return Assessment("refuted", tree, depth, counterexample=first)
        if self._proof is None and not self._out_of_rounds and self._engine.proved():
            self._accept_proof()
        if self._proof is None:
            reason: Reason | None = "round limit" if self._out_of_rounds else None
            return Assessment("stopped", self.guess(), reason=reason)
        done = self._passed >= self._needed or self.evidence.complete
        if not self.judge.certain:  # a proof would rest on passes that are only likely
            done = done and not self.unsettled()
            return Assessment("tested" if done else "stopped", self._proof, checks=self._passed)
        return Assessment("proved" if done else "stopped", self._proof, depth, self._passed)

    def bits(self) -> float | None:
        return 0.0 if self._proof is not None or not self._fitting() else self._engine.bits()

    def close(self) -> None:
        self._engine.close()

    def _fitting(self) -> bool:
        """Whether a tree fits. Unless that is settled, the engine is left with all the answers."""
        if self._proof is None and self._refuted is None and not self._fits(len(self.answers)):
            counts = range(len(self.answers))
            fitting = bisect.bisect_left(counts, True, key=lambda count: not self._fits(count)) - 1
            self._fits(fitting)
            self._refuted = self._engine.tree(), fitting
        return self._refuted is None

    def _fits(self, count: int) -> bool:
        self._engine.load(self.answers[:count])
        return self._engine.fits()

    def _question_beside(self, pending: Pending, seed: int) -> Question | None:
        engine = self._engine
        if not isinstance(engine, ExactEngine):
            return None
        tree = engine.tree()
        engine.load(self.assuming(tree, pending))
        row = engine.question(seed)
        if row is None:
            self._expected = tree
            return None
        return Question(row, partial(engine.reasons, row))

    def _trailing_checks(self) -> int:
        return next(
            (n for n, role in enumerate(self._roles[::-1]) if role != "check"), len(self._roles)
        )

    def _accept_proof(self) -> None:
        """Earlier checks, made in parallel or before a resume, count if it holds without them."""
        self._proof = self._engine.tree()
        checks = [index for index, role in enumerate(self._roles) if role == "check"]

        def holds_with(count: int) -> bool:
            left_out = set(checks[count:])
            self._engine.load([a for index, a in enumerate(self.answers) if index not in left_out])
            return self._engine.proved()

        if checks and not holds_with(0):
            checks = checks[bisect.bisect_left(range(len(checks)), True, key=holds_with) :]
        self._passed = len(checks)
