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
from samcal.search.learn.guess_table import grow_tree, predictions, table_of
from samcal.search.learn.strategy import Strategy
from samcal.space.features.space import Cube, Row
from samcal.space.rule_lists.theories import RuleList, Theory, label_at
from samcal.space.trees.nodes import Node, leaves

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
        self._cached_shape: _TheoryShape | None = None

    def request(self, pending: Pending, seed: int) -> Request | None:
        """Return a scouting run, or None if the search should go on in its own way."""
        if not self._is_due():
            return None
        rng = random.Random(seed)
        draws = (self._strategy.evidence.draw_new(pending, rng) for _ in range(_POINTS_COMPARED))
        rows = [row for row in draws if row is not None]
        if not rows:
            return None
        reason = "to improve the guess, as the budget is too small to learn this black box"
        return Request(self._most_disputed(rows), "check", reason)

    def _is_due(self) -> bool:
        strategy, settings = self._strategy, self._strategy.settings
        chose_its_own_end = settings.depth is not None or settings.checks is not None
        if settings.budget is None or chose_its_own_end or not strategy.judge.trusts_one_run:
            return False
        evidence = strategy.evidence
        spent = len(evidence.roles) - evidence.roles.count("known")
        left = settings.budget - spent
        if spent < _SHARE_BEFORE_SCOUTING * settings.budget:
            return False
        if evidence.most_points_left <= _FEWEST_POINTS_PER_RUN * left:
            return False
        theory = strategy.best_theory()
        if self._cached_shape is None or self._cached_shape.theory is not theory:
            self._cached_shape = _TheoryShape(theory, strategy)
        shape = self._cached_shape
        return self._has_narrow_cause(shape) and self._may_leave_much_unexplained(shape)

    def _has_narrow_cause(self, shape: _TheoryShape) -> bool:
        if shape.narrow_cause_overlaps:
            return True
        if shape.causes:
            return shape.most_conditions >= _CONDITIONS_IF_NARROW_ALONE
        runs_per_condition = math.log2(self._strategy.domain.space.test_count + 1)
        steps = self._strategy.evidence.roles.count("question")
        return steps >= _CONDITIONS_IF_NARROW_ALONE * runs_per_condition

    def _may_leave_much_unexplained(self, shape: _TheoryShape) -> bool:
        """Tell whether the theory is wrong on many checks, or there are too few to know."""
        labels, evidence = self._strategy.labels, self._strategy.evidence
        checks = (run for run in reversed(range(len(labels))) if evidence.roles[run] == "check")
        is_wrong = list(map(shape.is_wrong_at, itertools.islice(checks, _NEWEST_CHECKS_COUNTED)))
        if len(is_wrong) < _CHECKS_TO_TELL:
            return True
        return sum(is_wrong) >= _LEAST_SHARE_UNEXPLAINED * len(is_wrong)

    def _most_disputed(self, rows: list[Row]) -> Row:
        """Return the row for which the fewest pairs of trees give the same label."""
        points = np.array(rows, self._strategy.domain.space.position_type)
        labels = np.array([predictions(tree, points) for tree in self._fitted_trees()])
        agreements = (labels[:, None] == labels[None, :]).sum(axis=(0, 1))
        return rows[int(agreements.argmin())]

    def _fitted_trees(self) -> list[Node]:
        strategy = self._strategy
        runs = len(strategy.labels)
        runs -= runs % max(1, (1 << runs.bit_length()) // (2 * _REFITS_PER_DOUBLING))
        if runs != self._runs_fitted:
            seed = strategy.evidence.seed(runs)
            space = strategy.domain.space
            rows = np.array(strategy.evidence.rows[:runs], space.position_type)
            table = table_of(space, rows, np.array(strategy.labels[:runs]), seed)
            seen = np.random.default_rng(seed).random((_TREES, len(table))) < _SHARE_SEEN_BY_A_TREE
            self._trees = [grow_tree(table.part(part)).pruned(0) for part in seen]
            self._runs_fitted = runs
        return self._trees


class _TheoryShape:
    """What the scout reads off one theory, which lasts for many runs."""

    def __init__(self, theory: Theory, strategy: Strategy) -> None:
        self.theory = theory
        self._strategy = strategy
        self.causes = _causes_of(theory)
        self.most_conditions = max(map(_conditions_of, self.causes), default=0)
        self._wrong_by_run: dict[int, bool] = {}

    def is_wrong_at(self, run: int) -> bool:
        """Tell whether the run with this index gave another label than the theory does."""
        if run not in self._wrong_by_run:
            row, label = self._strategy.evidence.rows[run], self._strategy.labels[run]
            self._wrong_by_run[run] = label_at(self.theory, row) != label
        return self._wrong_by_run[run]

    @functools.cached_property
    def narrow_cause_overlaps(self) -> bool:
        """Tell whether a narrow cause has a feature of another cause, as on a slope all do."""
        features = [{test.feature for test, _ in cause} for cause in self.causes]
        uses = Counter(feature for each in features for feature in each)
        narrow = (each for each in features if len(each) >= _CONDITIONS_IF_NARROW)
        return any(uses[feature] > 1 for each in narrow for feature in each)


def _conditions_of(cause: Cube) -> int:
    """Count a cause's conditions. Several tests on one feature, as on a category, are one."""
    return len({test.feature for test, _ in cause})


def _causes_of(theory: Theory) -> list[Cube]:
    """Return the rules of a list, or the paths of a tree to all labels but its commonest."""
    if isinstance(theory, RuleList):
        return [cube for cube, _ in theory.cases]
    paths = list(leaves(theory))
    commonest, _ = Counter(label for _, label in paths).most_common(1)[0]
    return [path for path, label in paths if label != commonest]
