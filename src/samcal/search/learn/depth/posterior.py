"""The search with a depth and noise: questions until the posterior is sure enough, then checks."""

from __future__ import annotations

from functools import partial

from samcal.engines.exact.engine import ExactEngine
from samcal.search.learn.depth.proof import DEFAULT_CHECKS
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.judges import Votes, plausible
from samcal.search.learn.strategy import Assessment, Question, Strategy, count_role
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.trees.nodes import Node, predict


class PosteriorSearch(Strategy):
    def __init__(self, evidence: Evidence, settings: Settings, engine: ExactEngine) -> None:
        super().__init__(evidence, settings)
        self._engine = engine
        self._needed = DEFAULT_CHECKS if settings.checks is None else settings.checks
        self.judge = self._votes = Votes(settings.noise, doubt=1e-8)
        self._checks: list[Row] = []
        self._judged: tuple[Node, bool] | None = None

    def _hear(self, row: Row, label: int, role: Role, new: bool) -> None:
        self._judged = None
        if role == "check":
            self._checks.append(row)

    def follow_up(self, pending: Pending) -> Row | None:
        """A missed check is repeated until it was noise, changes the tree, or refutes the bound."""
        if not self._judge()[1]:
            return None
        return next((row for row in self._missed() if row not in pending), None)

    def question(self, pending: Pending, seed: int) -> Question | None:
        tree, standing = self._judge()
        if not standing:
            return None
        self._engine.load(self.assuming(tree, pending, self.heard()))
        row = None if self._sure() else self._engine.question(seed)
        return Question(row, partial(self._engine.reasons, row)) if row else None

    def checks_left(self, pending: Pending) -> int:
        left = self._needed - len(self._checks) - count_role(pending, "check")
        return left if left > 0 and self._judge()[1] else 0

    def guess(self) -> Node:
        return self._judge()[0]

    def verdict(self) -> Assessment:
        (tree, standing), depth = self._judge(), self.settings.depth
        if not standing:
            row = min(
                self.evidence.first, key=lambda row: self._votes.lead(row, predict(tree, row))
            )
            against = (
                i for i, a in enumerate(self.heard()) if a[0] == row and a[1] != predict(tree, row)
            )
            return Assessment("refuted", tree, depth, counterexample=next(against, None))
        self._engine.load(self.heard())
        unchecked = self.wants_check({}) and not self.evidence.complete
        if self._missed() or unchecked or not self._sure():
            return Assessment("stopped", tree)
        return Assessment("likely", tree, depth, len(self._checks))

    def bits(self) -> float | None:
        self._engine.load(self.heard())
        return self._engine.bits()

    def _sure(self) -> bool:
        return self._engine.sure(self.settings.confidence)

    def _missed(self) -> list[Row]:
        tree = self.guess()
        return [row for row in self._checks if self._votes.lead(row, predict(tree, row)) < 1]

    def _judge(self) -> tuple[Node, bool]:
        """The most probable tree, and whether noise explains the mistakes of any tree."""
        if self._judged is None:
            self._engine.load(self.heard())
            tree, total, noise = self._engine.tree(), len(self.heard()), self.settings.noise
            standing = plausible(self._engine.errors(), total, noise) or plausible(
                self._engine.fewest_errors(), total, noise
            )
            self._judged = tree, standing and self._fits_settled(tree)
        return self._judged

    def _fits_settled(self, tree: Node) -> bool:
        """Wrong trees can tie for ever, each wrong at one point, at a rate that noise explains."""
        if all(predict(tree, row) == label for row, label in self.answers):
            return True
        engine = ExactEngine(self.domain, self.settings.depth or 0)
        engine.load(self.answers)
        return engine.fits()
