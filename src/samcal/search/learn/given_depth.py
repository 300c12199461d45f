"""The strategies for a given depth: a proof, or under noise a tree that is likely enough."""

from __future__ import annotations

import bisect
import random
from functools import partial
from typing import NamedTuple

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.protocol import Engine, RoundLimit
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.judges import (
    TO_MEASURE_FLAKINESS,
    TO_SETTLE_A_LABEL,
    Votes,
    noise_explains,
)
from samcal.search.learn.strategy import (
    Assessment,
    FollowUp,
    Question,
    Strategy,
    first_follow_up,
    with_predictions,
)
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row, distance
from samcal.space.trees.nodes import Node, predict

DEFAULT_CHECKS = 32  # more would catch a wrong bound more often, at the price of a run each
# If every point must be run anyway, the engine takes too long to order them from so many tests on.
_TESTS_TOO_MANY_TO_ORDER = 10


class _Refutation(NamedTuple):
    """The evidence that no tree within the depth fits the answers."""

    last_tree: Node  # which fitted all the answers before the next one
    answer_index: int  # the answer after which no tree fitted


class ProofStrategy(Strategy):
    """A strategy that asks questions until all trees that fit within the depth are one function.

    That is a *proof*, but it assumes the *bound*: that the black box is no deeper than the user
    said. So checks follow, at points on which the proof does not rest. If at any time no tree
    fits the answers, the bound is *refuted*.
    """

    activity_without_theory = "ruling out the last other trees"

    def __init__(self, evidence: Evidence, settings: Settings, engine: Engine) -> None:
        self._engine = engine
        self._quota = DEFAULT_CHECKS if settings.checks is None else settings.checks
        # With a bound that every function meets, each point must be run, in whatever order.
        tests = evidence.domain.space.test_count
        self._runs_every_point = _TESTS_TOO_MANY_TO_ORDER <= tests <= (settings.depth or 0)
        super().__init__(evidence, settings)

    def _reset(self) -> None:
        self._answer_roles: list[Role] = []
        self._proved_tree: Node | None = None
        self._checks_passed = 0  # only those that the proof does not rest on
        self._refutation: _Refutation | None = None
        self._proof_expected = False  # whether one follows if the pending runs go as predicted
        self._out_of_rounds = False

    def _on_answer(self, row: Row, label: int, role: Role) -> None:
        self._answer_roles.append(role)
        self._out_of_rounds = False
        if self._proved_tree is None or self._refutation is not None:
            return
        if predict(self._proved_tree, row) != label:
            self._refutation = _Refutation(self._proved_tree, len(self.answers) - 1)
        elif role == "check":
            self._checks_passed += 1

    def follow_up(self, pending: Pending) -> FollowUp | None:
        """Repeat runs that the judge doubts, or those on which a refutation rests most."""
        if not self.judge.trusts_one_run:
            to_measure = [self.judge.point_to_repeat()]
            if follow_up := first_follow_up(to_measure, pending, TO_MEASURE_FLAKINESS):
                return follow_up
            return first_follow_up(self.unsettled_points(), pending, TO_SETTLE_A_LABEL)
        if self._runs_every_point:
            return None
        refutation = self._find_refutation()
        if refutation is None:
            return None
        row, label = self.answers[refutation.answer_index]
        earlier = self.answers[: refutation.answer_index]
        unlike = [other for other, other_label in earlier if other_label != label]
        nearest_unlike = min(unlike, key=partial(distance, row))
        run_once = (each for each in (row, nearest_unlike) if not self.evidence.was_repeated(each))
        return first_follow_up(run_once, pending, "to rule out chance before refuting the depth")

    def question(self, pending: Pending, seed: int) -> Question | None:
        self._proof_expected = False
        if self._runs_every_point:
            row = self.evidence.any_new(pending, random.Random(seed))
            return Question(row) if row else None
        if self._find_refutation() or self._proved_tree is not None or self._out_of_rounds:
            return None
        if pending:
            return self._question_beside(pending, seed)
        engine = self._engine
        try:
            row = engine.question(seed)
        except RoundLimit:
            self._out_of_rounds = True
            return None
        if row is None:
            self._accept_proof()
            return None
        if not isinstance(engine, ExactEngine):
            return Question(row)
        if not self.labels:
            # Any first point tells as much, and this one is the least likely to leave a mess.
            return Question(self.evidence.baseline)
        return Question(row, partial(engine.reasons, row))

    def checks_owed(self, pending: Pending) -> int:
        if self._refutation is not None:
            return 0
        if self._proved_tree is not None:
            passed = self._checks_passed
        elif self._proof_expected:
            passed = self._trailing_checks()
        else:
            return 0
        return max(0, self._quota - passed - count_pending(pending, "check"))

    def best_theory(self) -> Node:
        if refutation := self._find_refutation():
            return refutation.last_tree
        if self._proved_tree is not None:
            return self._proved_tree
        return self._engine.tree()

    def fitting_theory(self) -> Node | None:
        return self._proved_tree if self._refutation is None else None

    def assess(self) -> Assessment:
        depth = self.settings.depth
        if refutation := self._find_refutation():
            row, _ = self.answers[refutation.answer_index]
            run_index = self.evidence.first[row]
            return Assessment("refuted", refutation.last_tree, depth, counterexample=run_index)
        if self._proved_tree is None and not self._out_of_rounds and self._engine.proved():
            self._accept_proof()
        tree, checks = self._proved_tree, self._checks_passed
        if tree is None:
            reason: Reason | None = "round limit" if self._out_of_rounds else None
            return Assessment("stopped", self.best_theory(), reason=reason)
        checked = checks >= self._quota or self.evidence.complete
        if self.judge.trusts_one_run:
            return Assessment("proved" if checked else "stopped", tree, depth, checks)
        # The proof rests on passes that are only likely, so it is not claimed.
        finished = checked and not self.unsettled_points()
        return Assessment("tested" if finished else "stopped", tree, checks=checks)

    def bits(self) -> float | None:
        if self._proved_tree is not None or self._find_refutation():
            return 0.0
        return self._engine.bits()

    def close(self) -> None:
        self._engine.close()

    def _find_refutation(self) -> _Refutation | None:
        """Return the refutation, if no tree fits.

        While there is neither that nor a proof, this leaves all the answers loaded in the engine.
        """
        undecided = self._proved_tree is None and self._refutation is None
        if undecided and not self._fits_first(len(self.answers)):
            counts = range(len(self.answers))
            too_many = bisect.bisect_left(counts, True, key=lambda n: not self._fits_first(n))
            self._fits_first(too_many - 1)
            self._refutation = _Refutation(self._engine.tree(), answer_index=too_many - 1)
        return self._refutation

    def _fits_first(self, count: int) -> bool:
        """Load the first `count` answers into the engine, and return whether a tree fits them."""
        self._engine.load(self.answers[:count])
        return self._engine.fits()

    def _question_beside(self, pending: Pending, seed: int) -> Question | None:
        """Return a question that is still useful if the pending runs go as predicted."""
        engine = self._engine
        if not isinstance(engine, ExactEngine):
            return None
        engine.load(with_predictions(self.answers, pending, engine.tree()))
        row = engine.question(seed)
        if row is None:
            self._proof_expected = True
            return None
        return Question(row, partial(engine.reasons, row))

    def _trailing_checks(self) -> int:
        """Count the checks that have been answered since the last answer of another role."""
        for count, role in enumerate(reversed(self._answer_roles)):
            if role != "check":
                return count
        return len(self._answer_roles)

    def _accept_proof(self) -> None:
        """Take the engine's tree as proved, and count the checks that it has passed already.

        Checks that were made earlier, in parallel or before a resume, count if the proof holds
        without them.
        """
        self._proved_tree = self._engine.tree()
        checks = [index for index, role in enumerate(self._answer_roles) if role == "check"]

        def holds_with_first(count: int) -> bool:
            left_out = set(checks[count:])
            kept = [answer for index, answer in enumerate(self.answers) if index not in left_out]
            self._engine.load(kept)
            return self._engine.proved()

        needed = 0
        if checks and not holds_with_first(0):
            needed = bisect.bisect_left(range(len(checks)), True, key=holds_with_first)
        self._checks_passed = len(checks) - needed


# The strategy for a given depth under noise: ask until one tree is likely enough, then check.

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
