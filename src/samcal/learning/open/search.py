"""The search without a depth: grow a tree, hunt for where it fails, then try to prove it."""

from __future__ import annotations

from collections import Counter

from samcal.learning.checks.closing_proof import CHEAP_CUBES, Closing, cheap_depth
from samcal.learning.checks.quotas import aimed_checks, error_bound, uniform_checks, worth_finishing
from samcal.learning.evidence import Evidence, Pending
from samcal.learning.results import Reason, Role
from samcal.learning.search import Question, Search, Verdict, count_role
from samcal.learning.settings import Settings
from samcal.learning.trees.grower import Grower
from samcal.model.features import Row
from samcal.model.nodes import Node, leaf_count, predict

_PROOF_RUNS, _RAISING_RUNS = 48, 24  # towards a first bound, and towards larger ones
_POLISH_AFTER = 12  # checks passed
_SUSPICIOUS_LEAVES = 24
_REPEATS = 4
_LAST: tuple[Role, ...] = ("uniform", "spare")


class UnboundedSearch(Search):
    def __init__(self, evidence: Evidence, settings: Settings, shared: bool) -> None:
        super().__init__(evidence, settings)
        self._shared = shared
        self._grower = Grower(self.domain, evidence.seed)
        self._streak: Counter[Role] = Counter()  # answers that the present tree predicted
        self._trees_tried = 0
        self._closing: Closing | None = None
        self._doubted: list[Row] = []
        self._suspicious = _SUSPICIOUS_LEAVES
        self._restart()

    def _take(self, row: Row, label: int, role: Role) -> None:
        grower = self._grower
        version, testing = grower.version, grower.fits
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
        self._aimed: int = aimed_checks(
            grower.tree, self.domain.space, self.settings.checks, self._shared
        )
        if leaf_count(grower.tree) >= self._suspicious:
            self._suspicious *= 2
            self._doubted += grower.loneliest(_REPEATS)

    def follow_up(self, pending: Pending) -> Row | None:
        self._doubted = [row for row in self._doubted if not self.evidence.repeated(row)]
        step = self._grower.step
        return self._repeat_one(self._doubted, pending) or (None if step in pending else step)

    def wants_check(self, pending: Pending) -> bool:
        wanted = self._streak["check"] + count_role(pending, "check") < self._aimed
        return wanted and not self._grower.overgrown and not self._finishing()

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        if (
            self._last_checks(pending)
            or not self._grower.fits
            or self._finishing()
            or self.evidence.complete
        ):
            return None
        closing, spent = self._proof(), self._streak["proof"] + count_role(pending, "proof")
        left = (_PROOF_RUNS if closing.depth is None else _RAISING_RUNS) - spent
        return closing.question(self._assuming(closing.tree, pending), left, seed)

    def wants_uniform(self, pending: Pending) -> bool:
        done, checks = self._last_checks(pending), self.settings.checks
        if self._grower.fits and self._finishing():
            return True
        if not self._grower.fits or done >= uniform_checks(checks, proved=False):
            return False
        return done < uniform_checks(checks, proved=True) or self._proof().depth is None

    def guess(self) -> Node:
        return self._grower.tree

    def verdict(self) -> Verdict:
        grower, streak = self._grower, self._streak
        checks = streak["check"] + streak["proof"] + self._last_checks({})
        if grower.fits and self.evidence.complete:
            return Verdict("proved", grower.smallest(), self.domain.space.any_depth, checks)
        if not grower.fits or self.wants_check({}) or self.wants_uniform({}):
            reason: Reason | None = "size limit" if grower.overgrown else None
            return Verdict("stopped", grower.provisional(), checks=checks, reason=reason)
        closing = self._proof()
        return Verdict(
            "tested" if closing.depth is None else "proved",
            closing.tree,
            closing.depth,
            checks,
            streak["uniform"],
            error_bound(streak["uniform"], self._trees_tried, self.settings.confidence),
        )

    def _finishing(self) -> bool:
        points = self.domain.space.point_count
        return worth_finishing(len(self.answers), points, self.settings.checks)

    def _last_checks(self, pending: Pending) -> int:
        """The uniform checks, and the spare aimed ones that stand in when none can be drawn."""
        return sum(self._streak[role] for role in _LAST) + count_role(pending, *_LAST)

    def _proof(self) -> Closing:
        if self._closing is None:
            cubes = CHEAP_CUBES // (4 if self._shared else 1)
            most = cheap_depth(self.domain.space.test_count, self._aimed, cubes)
            self._closing = Closing(self.domain, self._grower.tree, most)
        self._closing.advance(self.answers)
        return self._closing
