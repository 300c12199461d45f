"""The search with noise and no depth.

The tree grows only from *settled* labels, repeated until their lead is decisive. An answer that
the tree predicts is not repeated. The likelihoods of all answers then give the confidence.
"""

from __future__ import annotations

from functools import partial

from samcal.engines.exact.engine import ExactEngine
from samcal.errors import FlakyError
from samcal.learning.checks.closing_proof import cheap_depth
from samcal.learning.checks.quotas import aimed_checks
from samcal.learning.evidence import Evidence, Pending
from samcal.learning.results import Role
from samcal.learning.search import Question, Search, Verdict, count_role
from samcal.learning.settings import Settings
from samcal.learning.trees.grower import Grower
from samcal.learning.votes import Votes, plausible
from samcal.model.features import Row, Test
from samcal.model.nodes import Node, height, predict

_CHEAP_CUBES = 150_000


class NoisyUnboundedSearch(Search):
    def __init__(self, evidence: Evidence, settings: Settings, shared: bool) -> None:
        super().__init__(evidence, settings)
        self._shared = shared
        self._grower = Grower(self.domain, evidence.seed)
        self._votes = Votes(settings.noise, doubt=1e-5)
        self._disputed: dict[Row, None] = {}  # unsettled, and not in favour of the tree
        self._checks = 0  # since the tree last changed
        self._closing: tuple[ExactEngine, int, int | None] | None = None

    def _take(self, row: Row, label: int, role: Role) -> None:
        grower, version = self._grower, self._grower.version
        self._votes.add(row, label)
        self._checks += role == "check"
        settled = self._votes.settled(row)
        if settled is not None and row not in grower.facts:
            first = not grower.facts
            grower.add(row, settled)
            version -= first
        if grower.version != version:
            self._checks, self._closing = 0, None
        for other in [row] if grower.version == version else self.evidence.first:
            if self._in_dispute(other):
                self._disputed[other] = None
            else:
                self._disputed.pop(other, None)

    def _in_dispute(self, row: Row) -> bool:
        grower = self._grower
        if row in grower.facts or not self._votes.has(row):
            return False
        return not grower.facts or self._votes.lead(row, predict(grower.tree, row)) < 1

    def follow_up(self, pending: Pending) -> Row | None:
        if self._grower.overgrown:
            return None
        self._check_noise()
        wanted = [self._grower.step] if self._grower.step else self._disputed
        return next((row for row in wanted if row not in pending), None)

    def wants_check(self, pending: Pending) -> bool:
        aimed = aimed_checks(
            self._grower.tree, self.domain.space, self.settings.checks, self._shared
        )
        return self._checks + count_role(pending, "check") < aimed and not self._grower.overgrown

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        engine = self._engine() if self._settled() else None
        if engine is None:
            return None
        engine.load(self._assuming(self._grower.tree, pending))
        row = None if engine.sure(self.settings.confidence) else engine.question(seed)
        return Question(row, partial(engine.reasons, row)) if row else None

    def guess(self) -> Node:
        return self._grower.tree

    def verdict(self) -> Verdict:
        grower = self._grower
        if not self._settled() or (self.wants_check({}) and not self.evidence.complete):
            return Verdict(
                "stopped", grower.tree, reason="size limit" if grower.overgrown else None
            )
        engine = self._engine()
        if engine is None or self._closing is None:
            return Verdict("tested", grower.tree, checks=self._checks)
        engine.load(self.answers)
        if not engine.sure(self.settings.confidence):
            return Verdict("stopped", grower.tree)
        _, depth, tests = self._closing
        return Verdict("likely", engine.tree(), depth, self._checks, assumed_tests=tests)

    def _settled(self) -> bool:
        return self._grower.fits and not self._disputed

    def _engine(self) -> ExactEngine | None:
        """Over all tests where that is cheap, or else over the working set, if that is."""
        if self._closing is None:
            space, least = self.domain.space, max(1, height(self._grower.tree))
            choices: list[tuple[int, set[Test] | None]] = [(space.test_count, None)]
            choices += [(len(self._grower.tests), self._grower.tests)]
            for count, tests in choices:
                depth = min(least + 1, cheap_depth(count, 200, _CHEAP_CUBES, noisy=True))
                if depth >= min(least, count):
                    engine = ExactEngine(self.domain, depth, self.settings.noise, tests)
                    self._closing = engine, depth, None if tests is None else count
                    break
        return self._closing[0] if self._closing else None

    def _check_noise(self) -> None:
        """Repeats would never settle on a black box that is far noisier than stated."""
        wrong, total = self._votes.minority, len(self.answers)
        if not plausible(wrong, total, self.settings.noise):
            raise FlakyError(
                f"the black box is flakier than noise={self.settings.noise} allows: {wrong} of "
                f"{total} runs contradict other runs at the same point; raise noise"
            )
