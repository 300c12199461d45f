"""The search without a depth: grow a tree, hunt for where it fails, then try to prove it."""

from __future__ import annotations

from collections import Counter

from samcal.learning.closing import CHEAP_CUBES, Closing, cheap_depth
from samcal.learning.evidence import Evidence, Pending
from samcal.learning.growing import Grower
from samcal.learning.results import Role
from samcal.learning.search import Question, Search, Verdict, count_role
from samcal.learning.settings import Settings
from samcal.model.features import Row, Space
from samcal.model.nodes import Node, leaf_count, predict

_PROOF_RUNS = 24
_UNIFORM_AFTER_PROOF = 10
_UNIFORM = 45
_POLISH_AFTER = 12  # checks passed
_SUSPICIOUS_LEAVES = 32
_REPEATS = 4
P = dict(a=50, b=14, c=0.75, const=600, many=3.0)


def aimed_checks(tree: Node, space: Space, settings: Settings, shared: bool) -> int:
    """The aimed checks that a tree must pass in a row.

    Nobody learns a constant on purpose, so one label means that the other is rare: look longer.
    """
    leaves = leaf_count(tree)
    if settings.checks is not None:
        return max(settings.checks - settings.checks // 3, 8 + 2 * leaves)
    values = max((f.size for f in space.features if not f.ordered), default=2)
    if leaves == 1:
        return P["const"] + 2 * values
    return round((P["a"] + P["b"] * leaves ** P["c"] + 2 * values) * (P["many"] if shared else 1))


def error_bound(uniform: int, trees_tried: int, confidence: float) -> float | None:
    """The error rate that so many uniform checks rule out.

    The j-th tree to face them gets 1 / (j (j + 1)) of the risk; those shares add up to 1.
    """
    if not uniform:
        return None
    risk = (1 - confidence) / (trees_tried * (trees_tried + 1))
    return float(1 - risk ** (1 / uniform))


class UnboundedSearch(Search):
    def __init__(self, evidence: Evidence, settings: Settings, shared: bool) -> None:
        super().__init__(evidence, settings)
        self._shared = shared
        self._grower = Grower(self.domain, evidence.seed)
        self._streak: Counter[Role] = Counter()  # answers that the present tree predicted
        self._aimed = aimed_checks(0, self.domain.space, settings, shared)
        self._trees_tried = 0
        self._closing: Closing | None = None
        self._doubted: list[Row] = []
        self._suspicious = _SUSPICIOUS_LEAVES

    def _take(self, row: Row, label: int, role: Role) -> None:
        grower = self._grower
        version, testing = grower.version, grower.step is None and bool(grower.facts)
        agreed = testing and predict(grower.tree, row) == label
        self._trees_tried += testing and role == "uniform" and not self._streak["uniform"]
        grower.add(row, label)
        if agreed:
            self._streak[role] += 1
            if role == "check" and self._streak[role] == min(_POLISH_AFTER, self._aimed // 2):
                grower.polish()
        if not agreed or grower.version != version:
            self._restart()

    def _restart(self) -> None:
        grower = self._grower
        self._streak.clear()
        self._closing = None
        self._aimed = aimed_checks(grower.tree, self.domain.space, self.settings, self._shared)
        if leaf_count(grower.tree) >= self._suspicious:
            self._suspicious *= 2
            self._doubted += grower.loneliest(_REPEATS)

    def follow_up(self, pending: Pending) -> Row | None:
        self._doubted = [row for row in self._doubted if self.evidence.rows.count(row) == 1]
        step = self._grower.step
        return self._repeat_one(self._doubted, pending) or (None if step in pending else step)

    def wants_check(self, pending: Pending) -> bool:
        wanted = self._streak["check"] + count_role(pending, "check") < self._aimed
        return wanted and not self._grower.overgrown

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        left = _PROOF_RUNS - self._streak["proof"] - count_role(pending, "proof")
        over = (
            self._streak["uniform"]
            + self._streak["spare"]
            + count_role(pending, "uniform", "spare")
        )
        if left <= 0 or over or not self._fits() or self.evidence.complete:
            return None
        closing = self._proof()
        return closing.question(self._assuming(closing.tree, pending), left, seed)

    def wants_uniform(self, pending: Pending) -> bool:
        return self._fits() and self._uniform_done() + count_role(pending, "uniform", "spare") < 0

    def guess(self) -> Node:
        return self._grower.tree

    def verdict(self) -> Verdict:
        tree, streak = self._grower.tree, self._streak
        checks = streak["check"] + streak["proof"] + streak["uniform"] + streak["spare"]
        if self._fits() and self.evidence.complete:
            deepest = sum(size - 1 for size in self.domain.space.sizes)
            return Verdict("proved", self._grower.smallest(), deepest, checks)
        if not self._fits() or self.wants_check({}) or self.wants_uniform({}):
            reason = "size limit" if self._grower.overgrown else None
            return Verdict("stopped", tree, checks=checks, reason=reason)  # type: ignore[arg-type]
        closing = self._proof()
        return Verdict(
            "tested" if closing.depth is None else "proved",
            closing.tree,
            closing.depth,
            checks,
            streak["uniform"],
            error_bound(streak["uniform"], self._trees_tried, self.settings.confidence),
        )

    def _fits(self) -> bool:
        return self._grower.step is None and not self._grower.overgrown and bool(self.answers)

    def _uniform_done(self) -> int:
        """The uniform checks passed less those needed. Aimed ones stand in where none can be drawn."""
        done = self._streak["uniform"] + self._streak["spare"]
        if self.settings.checks is not None:
            return done - self.settings.checks // 3
        if done < _UNIFORM_AFTER_PROOF or done >= _UNIFORM or self._proof().depth is None:
            return done - _UNIFORM
        return 0

    def _proof(self) -> Closing:
        if self._closing is None:
            cubes = CHEAP_CUBES // (4 if self._shared else 1)
            most = cheap_depth(self.domain.space.test_count, self._aimed, cubes)
            self._closing = Closing(self.domain, self._grower.tree, most)
        self._closing.advance(self.answers)
        return self._closing
