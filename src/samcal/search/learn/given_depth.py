"""The strategies for a given depth: a proof, or under noise a tree that is likely enough."""

from __future__ import annotations

import bisect
import itertools
import random
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from samcal.engines.exact.engine import ExactEngine
from samcal.engines.protocol import Engine, RoundLimit
from samcal.search.interface import Request
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.judges import (
    TO_MEASURE_FLAKINESS,
    TO_SETTLE_A_LABEL,
    Votes,
    noise_explains,
)
from samcal.search.learn.strategy import (
    Assessment,
    Question,
    Strategy,
    question_under_noise,
    requests,
    with_predictions,
)
from samcal.search.results import Reason
from samcal.search.settings import Settings
from samcal.space.features import Row, distance
from samcal.space.theories import Node, predict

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
        self._proved_tree: Node | None = None
        self._checks_passed = 0  # only those that the proof does not rest on
        self._refutation: _Refutation | None = None
        self._proof_expected = False  # whether one follows if the pending runs go as predicted
        self._out_of_rounds = False

    def _on_fact(self, row: Row, label: int) -> None:
        self._out_of_rounds = False
        if self._proved_tree is None or self._refutation:
            return
        if predict(self._proved_tree, row) != label:
            self._refutation = _Refutation(self._proved_tree, len(self.facts.rows) - 1)
        elif self._is_check(row):
            self._checks_passed += 1

    def follow_ups(self) -> Iterator[Request]:
        """Repeat runs that the judge doubts, or those on which a refutation rests most."""
        if not self.judge.trusts_one_run:
            yield from requests(self.judge.points_to_repeat(), TO_MEASURE_FLAKINESS)
            yield from requests(self.unsettled_points(), TO_SETTLE_A_LABEL)
        elif not self._runs_every_point and (refutation := self._find_refutation()):
            *earlier, (row, label) = self.facts.answers[: refutation.answer_index + 1]
            unlike = [other for other, other_label in earlier if other_label != label]
            decisive = (row, min(unlike, key=partial(distance, row)))
            run_once = (each for each in decisive if each not in self.evidence.repeated)
            yield from requests(run_once, "to rule out chance before refuting the depth")

    def question(self, pending: Pending, seed: int) -> Question | None:
        engine, self._proof_expected = self._engine, False
        if self._runs_every_point:
            row = self.evidence.any_new(pending, random.Random(seed))
            return Question(row) if row else None
        if self._find_refutation() or self._proved_tree is not None or self._out_of_rounds:
            return None
        if pending:
            if not isinstance(engine, ExactEngine):
                return None
            engine.load(with_predictions(self.facts.answers, pending, engine.tree()))
        try:
            row = engine.question(seed)
        except RoundLimit:
            self._out_of_rounds = True
            return None
        if row is None:
            self._proof_expected = True
            if not pending:
                self._accept_proof()
            return None
        if not isinstance(engine, ExactEngine):
            return Question(row)
        if not self.labels and not pending:
            # Any first point tells as much, and this one is the least likely to leave a mess.
            return Question(self.evidence.baseline)
        return Question(row, partial(engine.reasons, row))

    def checks_owed(self, pending: Pending) -> int:
        if self._refutation or (self._proved_tree is None and not self._proof_expected):
            return 0
        passed = self._checks_passed
        if self._proved_tree is None:  # the checks that were made after the last question count
            passed = len(list(itertools.takewhile(self._is_check, reversed(self.facts.rows))))
        return max(0, self._quota - passed - count_pending(pending, "check"))

    def best_theory(self) -> Node:
        if refutation := self._find_refutation():
            return refutation.last_tree
        return self._engine.tree() if self._proved_tree is None else self._proved_tree

    def fitting_theory(self) -> Node | None:
        return None if self._refutation else self._proved_tree

    def assess(self) -> Assessment:
        depth = self.settings.depth
        if refutation := self._find_refutation():
            run_index = self.evidence.first[self.facts.rows[refutation.answer_index]]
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
        is_decided = self._proved_tree is not None or self._find_refutation()
        return 0.0 if is_decided else self._engine.bits()

    def close(self) -> None:
        self._engine.close()

    def _is_check(self, row: Row) -> bool:
        return self.evidence.first_role(row) == "check"

    def _find_refutation(self) -> _Refutation | None:
        """Return the refutation, if no tree fits.

        While there is neither that nor a proof, this leaves all the answers loaded in the engine.
        """

        def none_fits_first(count: int) -> bool:
            self._engine.load(self.facts.answers[:count])
            return not self._engine.fits()

        total = len(self.facts.rows)
        if self._proved_tree is None and not self._refutation and none_fits_first(total):
            most_that_fit = bisect.bisect_left(range(total), True, key=none_fits_first) - 1
            self._engine.load(self.facts.answers[:most_that_fit])
            self._refutation = _Refutation(self._engine.tree(), most_that_fit)
        return self._refutation

    def _accept_proof(self) -> None:
        """Take the engine's tree as proved, and count the checks that it has passed already.

        Checks that were made earlier, in parallel or before a resume, count if the proof holds
        without them.
        """
        self._proved_tree = self._engine.tree()
        checks = list(filter(self._is_check, self.facts.rows))

        def holds_with_first(count: int) -> bool:
            left_out = set(checks[count:])
            self._engine.load([each for each in self.facts.answers if each[0] not in left_out])
            return self._engine.proved()

        needed = 0
        if checks and not holds_with_first(0):
            needed = bisect.bisect_left(range(len(checks)), True, key=holds_with_first)
        self._checks_passed = len(checks) - needed


# The strategy for a given depth under noise: ask until one tree is likely enough, then check.

# The odds against a settled label. They are tiny, because settled labels can refute the bound.
_DOUBT = 1e-8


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
        self.judge: Votes = Votes(settings.noise, _DOUBT)
        self._checked_points: list[Row] = []
        self._cached_fit: tuple[Node, bool] | None = None

    def observe(self, label: int, success: bool = False) -> None:
        self._cached_fit = None
        if self.evidence.roles[len(self.labels)] == "check":
            self._checked_points.append(self.evidence.rows[len(self.labels)])
        super().observe(label, success)

    def follow_ups(self) -> Iterator[Request]:
        """Repeat a missed check until it proves to be noise, or changes the tree or the status."""
        _, bound_holds = self._fit()
        missed = self._missed_checks() if bound_holds else []
        return requests(missed, "to see whether a missed check was only noise")

    def question(self, pending: Pending, seed: int) -> Question | None:
        tree, bound_holds = self._fit()
        if not bound_holds:
            return None
        runs = with_predictions(self.labelled_runs(), pending, tree)
        return question_under_noise(self._engine, runs, self.settings.confidence, seed)

    def checks_owed(self, pending: Pending) -> int:
        _, bound_holds = self._fit()
        owed = self._quota - len(self._checked_points) - count_pending(pending, "check")
        return max(0, owed) if bound_holds else 0

    def best_theory(self) -> Node:
        return self._fit()[0]

    def assess(self) -> Assessment:
        (tree, bound_holds), depth = self._fit(), self.settings.depth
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
        worst = min(self.evidence.first, key=lambda row: self.judge.lead(row, predict(tree, row)))
        for index, (row, label) in enumerate(self.labelled_runs()):
            if row == worst and label != predict(tree, worst):
                return index
        return None

    def _missed_checks(self) -> list[Row]:
        """Return the checked points at which the predicted label does not lead the votes."""
        tree, checked = self.best_theory(), self._checked_points
        return [row for row in checked if not self.judge.supports(row, predict(tree, row))]

    def _fit(self) -> tuple[Node, bool]:
        """Return the most probable tree, and whether the bound on the depth is still credible."""
        if self._cached_fit is None:
            engine, runs, noise = self._engine, self.labelled_runs(), self.settings.noise
            engine.load(runs)
            tree = engine.tree()
            explained = noise_explains(engine.errors(), len(runs), noise)
            if not explained:  # a less probable tree may make fewer mistakes
                explained = noise_explains(engine.fewest_errors(), len(runs), noise)
            self._cached_fit = tree, explained and self._some_tree_fits_answers(tree)
        return self._cached_fit

    def _some_tree_fits_answers(self, likeliest: Node) -> bool:
        """Return whether any tree within the depth gets all the settled labels right.

        Without this test wrong trees could tie for ever, each wrong at one point, at a rate that
        noise explains.
        """
        if all(predict(likeliest, row) == label for row, label in self.facts.answers):
            return True
        engine = ExactEngine(self.domain, self.settings.depth or 0)
        engine.load(self.facts.answers)
        return engine.fits()
