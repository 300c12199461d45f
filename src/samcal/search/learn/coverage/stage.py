"""The decision of how far a theory is to be covered, and of whether that is check enough."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.search.learn.coverage.combinations import (
    TOP_STRENGTH,
    Combinations,
    affordable_strength,
    has_wide_range,
)
from samcal.search.learn.coverage.plan import CoveragePlan
from samcal.search.learn.coverage.simple_uses import simple_use
from samcal.search.learn.facts import Facts
from samcal.search.learn.rules.fitting import is_named_by_messages
from samcal.search.learn.strategy import FollowUp
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, Theory

# A strength is planned only if its largest combination of features has at most so many values.
# It takes a few times as many runs. Beside a quota of checks, those must fit in about the quota.
_MOST_VALUES_AT_ONCE = 32
_MOST_VALUES_AT_ONCE_IF_NAMED = 128
# In larger spaces, choosing a point for its triples takes longer than most runs do.
_MOST_FEATURES_FOR_TRIPLES = 128
_MOST_CONSTRAINED_FEATURES = 100  # with more, thousands of pairs are forbidden, and slow to list


class CoverStage:
    """The covering of one output's theories, one after the other.

    A list of failures, which gives the usual label outside its rules, gets a whole `CoveragePlan`.
    If the black box's messages name the rules, and triples are within reach, then coverage
    *suffices*, and no quota of aimed checks is needed. Other black boxes may have long rules, or
    be deep trees, and keep their quota. Of a tree, only the pairs in its usual leaves are covered.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._seen_by_label: dict[int, Combinations] = {}  # these outlast each theory
        self._theory: Theory | None = None
        self._cached_plan: CoveragePlan | None = None
        self._usual = 0
        self._strength = 0  # that is aimed for outside the rules; 0 if there is no plan
        self.suffices = False

    @property
    def covers_rules(self) -> bool:
        """Return whether the present theory is a list that is to be covered."""
        return self._strength > 0 and isinstance(self._theory, RuleList)

    def start(self, theory: Theory | None) -> None:
        """Turn to a new theory, which fits the facts. None says that there is nothing to cover."""
        facts = self._facts
        self._theory = theory
        self._cached_plan = None
        self._strength = 0
        self.suffices = False
        if theory is None or (isinstance(theory, RuleList) and theory.otherwise != facts.usual):
            return
        is_named = is_named_by_messages(facts, theory)
        most_values = _MOST_VALUES_AT_ONCE_IF_NAMED if is_named else _MOST_VALUES_AT_ONCE
        strength = min(affordable_strength(facts.space, most_values), self._top_strength(theory))
        if strength >= 2:
            self._usual = facts.usual
            self._strength = strength
            self.suffices = is_named and strength == TOP_STRENGTH

    def check(self, pending: Sequence[Row], seed: int, is_early: bool) -> FollowUp | None:
        """Return the next point to cover, or None if the pending ones leave nothing to do.

        While it `is_early`, aimed checks find mistakes sooner, and only a list's pairs go first.
        Cures come before triples, since each cure opens new points outside the rules.
        """
        theory = self._theory
        if theory is None or (is_early and not self.covers_rules):
            return None
        if not self._strength:
            return simple_use(self._facts, theory, pending)
        plan = self._plan(theory)
        check = plan.check_outside(2, pending, seed)
        if check or is_early:
            return check
        return (
            plan.check_inside(pending, seed)
            or simple_use(self._facts, theory, pending)
            or plan.check_outside(self._strength, pending, seed)
        )

    def _top_strength(self, theory: Theory) -> int:
        """Return the highest strength that means something here, and is quick to plan for."""
        space = self._facts.space
        too_constrained = self._facts.domain.require and len(space) > _MOST_CONSTRAINED_FEATURES
        if too_constrained or has_wide_range(space):
            return 0
        # The long hunt for a second label has a covering of triples of its own.
        has_rules = isinstance(theory, RuleList) and theory.cases
        return TOP_STRENGTH if has_rules and len(space) <= _MOST_FEATURES_FOR_TRIPLES else 2

    def _plan(self, theory: Theory) -> CoveragePlan:
        """Return the plan for the present theory. It is made late, as most theories never last."""
        if self._cached_plan is None:
            facts, label = self._facts, self._usual
            seen = self._seen_by_label.get(label)
            if seen is None or seen.top_strength != self._strength:
                seen = Combinations(facts.space, facts.rows_by_label[label], self._strength)
                self._seen_by_label[label] = seen
            self._cached_plan = CoveragePlan(facts, theory, label, seen)
        return self._cached_plan
