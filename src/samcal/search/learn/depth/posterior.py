"""The strategy for a given depth under noise: ask until one tree is likely enough, then check."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from samcal.engines.exact.engine import ExactEngine
from samcal.search.learn.depth.proof import DEFAULT_CHECKS
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.judges import Votes, noise_explains
from samcal.search.learn.strategy import (
    Assessment,
    FollowUp,
    Question,
    Strategy,
    first_follow_up,
    with_predictions,
)
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.trees.nodes import Node, predict

# The odds against a settled label. They are tiny, because settled labels can refute the bound.
_DOUBT = 1e-8


class _Fit(NamedTuple):
    """The most probable tree, and whether the bound on the depth is still credible."""

    tree: Node
    bound_holds: bool


class PosteriorStrategy(Strategy):
    """A strategy that weighs all trees within the depth by how well they explain every run.

    These weights are the *posterior*, which the engine keeps. Questions are asked until one
    function has as much of it as the user's confidence. The bound is *refuted* if every tree
    makes more mistakes than noise explains.
    """

    def __init__(self, evidence: Evidence, settings: Settings, engine: ExactEngine) -> None:
        super().__init__(evidence, settings)
        self._engine = engine
        self._quota = DEFAULT_CHECKS if settings.checks is None else settings.checks
        self._votes = Votes(settings.noise, _DOUBT)
        self.judge = self._votes
        self._checked_points: list[Row] = []
        self._cached_fit: _Fit | None = None

    def _on_run(self, row: Row, label: int, role: Role, is_first: bool) -> None:
        self._cached_fit = None
        if role == "check":
            self._checked_points.append(row)

    def follow_up(self, pending: Pending) -> FollowUp | None:
        """Repeat a missed check until it proves to be noise, or changes the tree or the status."""
        if not self._fit().bound_holds:
            return None
        reason = "to see whether a missed check was only noise"
        return first_follow_up(self._missed_checks(), pending, reason)

    def question(self, pending: Pending, seed: int) -> Question | None:
        tree, bound_holds = self._fit()
        if not bound_holds:
            return None
        self._engine.load(with_predictions(self.labelled_runs(), pending, tree))
        if self._engine.sure(self.settings.confidence):
            return None
        row = self._engine.question(seed)
        return Question(row, partial(self._engine.reasons, row)) if row else None

    def checks_owed(self, pending: Pending) -> int:
        owed = self._quota - len(self._checked_points) - count_pending(pending, "check")
        if owed > 0 and self._fit().bound_holds:
            return owed
        return 0

    def best_theory(self) -> Node:
        return self._fit().tree

    def assess(self) -> Assessment:
        tree, bound_holds = self._fit()
        depth = self.settings.depth
        if not bound_holds:
            return Assessment("refuted", tree, depth, counterexample=self._run_against(tree))
        self._engine.load(self.labelled_runs())
        unchecked = self.wants_check({}) and not self.evidence.complete
        if self._missed_checks() or unchecked or not self._engine.sure(self.settings.confidence):
            return Assessment("stopped", tree)
        return Assessment("likely", tree, depth, checks=len(self._checked_points))

    def bits(self) -> float | None:
        self._engine.load(self.labelled_runs())
        return self._engine.bits()

    def _run_against(self, tree: Node) -> int | None:
        """Return the index of a run that contradicts the tree, where the votes do so most."""
        worst = min(self.evidence.first, key=lambda row: self._votes.lead(row, predict(tree, row)))
        for index, (row, label) in enumerate(self.labelled_runs()):
            if row == worst and label != predict(tree, worst):
                return index
        return None

    def _missed_checks(self) -> list[Row]:
        """Return the checked points at which the predicted label does not lead the votes."""
        tree = self.best_theory()
        checked = self._checked_points
        return [row for row in checked if not self._votes.supports(row, predict(tree, row))]

    def _fit(self) -> _Fit:
        """Return the fit to all runs so far, which is worked out once after each run."""
        if self._cached_fit is None:
            engine, runs, noise = self._engine, self.labelled_runs(), self.settings.noise
            engine.load(runs)
            tree = engine.tree()
            explained = noise_explains(engine.errors(), len(runs), noise)
            if not explained:  # a less probable tree may make fewer mistakes
                explained = noise_explains(engine.fewest_errors(), len(runs), noise)
            self._cached_fit = _Fit(tree, explained and self._some_tree_fits_answers(tree))
        return self._cached_fit

    def _some_tree_fits_answers(self, likeliest: Node) -> bool:
        """Return whether any tree within the depth gets all the settled labels right.

        Without this test wrong trees could tie for ever, each wrong at one point, at a rate that
        noise explains.
        """
        if all(predict(likeliest, row) == label for row, label in self.answers):
            return True
        engine = ExactEngine(self.domain, self.settings.depth or 0)
        engine.load(self.answers)
        return engine.fits()
