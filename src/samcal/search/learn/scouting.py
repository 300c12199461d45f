"""The spending of a budget that is too small for the black box, on runs that improve the guess.

A search pins each test of its theory down exactly, at several runs apiece. On a few separate
causes nothing is better, however small the budget. On a sloping or ragged border, as between fast
and slow configurations, the budget then goes on one corner, and the rest is never seen.

The sign of such a border is that the theory's causes are *narrow*, and leave many fresh points
unexplained. The remaining runs then *scout*: each goes to a point on which trees that were fitted
to different parts of the runs disagree. Nothing is kept but those trees, which follow from the
runs, so a search with more budget simply goes on.
"""

from __future__ import annotations

import functools
import itertools
import math
import random
from collections import Counter

import numpy as np

from samcal.search.interface import Request
from samcal.search.learn.evidence import Pending
from samcal.search.learn.guess_table import fit_trees, predictions, table_of
from samcal.search.learn.rule_fitting import cubes_of
from samcal.search.learn.strategy import Strategy
from samcal.space.rule_lists.theories import RuleList, Theory, label_at
from samcal.space.trees.nodes import Node

# Until this share of the budget is spent, bisections are needed to find which features matter.
_SHARE_BEFORE_SCOUTING = 0.3
_FEWEST_POINTS_PER_RUN = 4  # Where fewer are left, the search itself gets to see all the border.
# A cause is narrow if it has so many conditions, or has taken the runs that so many would.
_CONDITIONS_IF_NARROW = 6
_CONDITIONS_IF_NARROW_ALONE = 8  # One that overlaps no other is more often a cause in earnest.
# The black box may have just that one cause. A few scouting runs tell, as the theory fits them.
_CHECKS_TO_TELL = 10
_LEAST_SHARE_UNEXPLAINED = 0.1
_NEWEST_CHECKS_COUNTED = 100  # so that a run costs no more as the runs pile up

_TREES = 8
_SHARE_SEEN_BY_A_TREE = 0.7
_POINTS_COMPARED = 12  # the most disputed of many more would all lie in one small corner
_REFITS_PER_DOUBLING = 16  # of the runs; fitting after every run would be slow for little gain


class Scout:
    """Chooses the scouting runs for a black box with one output."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._trees: list[Node] = []
        self._runs_fitted = 0
        self._turn_to(0)

    def request(self, pending: Pending, seed: int) -> Request | None:
        """Return a scouting run, or None if the search should go on in its own way."""
        if not self._is_due():
            return None
        rng = random.Random(seed)
        draws = (self._strategy.evidence.draw_new(pending, rng) for _ in range(_POINTS_COMPARED))
        rows = list(filter(None, draws))
        if not rows:
            return None
        points = np.array(rows, self._strategy.domain.space.position_type)
        labels = np.array([predictions(tree, points) for tree in self._fitted_trees()])
        agreeing_pairs = (labels[:, None] == labels[None, :]).sum(axis=(0, 1))
        reason = "to improve the guess, as the budget is too small to learn this black box"
        return Request(rows[int(agreeing_pairs.argmin())], "check", reason)

    def _is_due(self) -> bool:
        strategy, settings, evidence = (
            self._strategy,
            self._strategy.settings,
            self._strategy.evidence,
        )
        chose_its_own_end = settings.depth is not None or settings.checks is not None
        if settings.budget is None or chose_its_own_end or not strategy.judge.trusts_one_run:
            return False
        spent = len(evidence.roles) - evidence.roles.count("known")
        is_early = spent < _SHARE_BEFORE_SCOUTING * settings.budget
        if is_early or evidence.most_points_left <= _FEWEST_POINTS_PER_RUN * (
            settings.budget - spent
        ):
            return False
        if strategy.best_theory() is not self._theory:
            self._turn_to(strategy.best_theory())
        is_narrow = self._has_narrow_cause
        if not self._has_causes:  # The first cause is still being shrunk.
            runs_per_condition = math.log2(strategy.domain.space.test_count + 1)
            steps = evidence.roles.count("question")
            is_narrow = steps >= _CONDITIONS_IF_NARROW_ALONE * runs_per_condition
        return is_narrow and self._may_leave_much_unexplained()

    def _turn_to(self, theory: Theory) -> None:
        """Read what is needed off a theory, which lasts for many runs."""
        self._theory = theory
        self._predicted = functools.cache(functools.partial(label_at, theory))
        # A tree's causes are the paths to all labels but its commonest.
        parts, usual = list(cubes_of(theory)), None
        if not isinstance(theory, RuleList):
            usual, _ = Counter(label for _, label in parts).most_common(1)[0]
        # Several tests on one feature, as on a category, are one condition.
        causes = [{test.feature for test, _ in cube} for cube, label in parts if label != usual]
        uses = Counter(feature for cause in causes for feature in cause)

        def is_narrow(cause: set[int]) -> bool:
            overlaps = any(uses[feature] > 1 for feature in cause)  # as on a slope all do
            return len(cause) >= (
                _CONDITIONS_IF_NARROW if overlaps else _CONDITIONS_IF_NARROW_ALONE
            )

        self._has_causes, self._has_narrow_cause = bool(causes), any(map(is_narrow, causes))

    def _may_leave_much_unexplained(self) -> bool:
        """Tell whether the theory is wrong on many checks, or there are too few to know."""
        labels, evidence = self._strategy.labels, self._strategy.evidence
        checks = (run for run in reversed(range(len(labels))) if evidence.roles[run] == "check")
        newest = list(itertools.islice(checks, _NEWEST_CHECKS_COUNTED))
        wrong = sum(self._predicted(evidence.rows[run]) != labels[run] for run in newest)
        return len(newest) < _CHECKS_TO_TELL or wrong >= _LEAST_SHARE_UNEXPLAINED * len(newest)

    def _fitted_trees(self) -> list[Node]:
        strategy = self._strategy
        runs = len(strategy.labels)
        runs -= runs % max(1, (1 << runs.bit_length()) // (2 * _REFITS_PER_DOUBLING))
        if runs != self._runs_fitted:
            seed, space = strategy.evidence.seed(runs), strategy.domain.space
            rows = np.array(strategy.evidence.rows[:runs], space.position_type)
            table = table_of(space, rows, np.array(strategy.labels[:runs]), seed)
            seen = np.random.default_rng(seed).random((_TREES, len(table))) < _SHARE_SEEN_BY_A_TREE
            self._trees = [fit_trees(table.part(part), [0])[0] for part in seen]
            self._runs_fitted = runs
        return self._trees
