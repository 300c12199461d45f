"""The search without a depth: grow a theory, hunt for where it fails, then try to prove it."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter

from samcal.errors import FlakyError
from samcal.search.learn.checks.quotas import (
    aimed_checks,
    error_bound,
    uniform_checks,
    worth_finishing,
)
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.judges import Votes, plausible
from samcal.search.learn.open import irregular
from samcal.search.learn.open.contest import Contest
from samcal.search.learn.open.endings import ClosingStage, ending_for
from samcal.search.learn.strategy import Assessment, Question, Strategy, count_role
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import Theory, as_tree, label_at, size_of

_POLISH_AFTER = 12  # checks passed
_SUSPICIOUS_SIZE, _LARGE = 23, 80  # tests in a theory
_REPEATS = 4
_PATIENCE = 2
_LOOK_EVERY = 8  # checks, whether a proof has come within reach; looking is slow
_LAST: tuple[Role, ...] = ("uniform", "spare")
_AIMED: tuple[Role, ...] = ("check", "example", "proof")
_FOR_THE_PROOF = 0.65  # of the checks: a run towards a proof tests the theory too


class OpenStrategy(Strategy):
    def __init__(self, evidence: Evidence, settings: Settings, shared: bool) -> None:
        self._shared = shared
        super().__init__(evidence, settings)

    def _begin(self) -> None:
        self._contest = Contest(self.evidence, self._shared)
        self._streak: Counter[Role] = Counter()  # new points since the theory last changed
        self._agreed: list[bool] = []  # for every aimed check, whether it was predicted
        self._tried = 0  # theories that have faced uniform checks
        self._disputed: dict[Row, None] = {}  # unsettled, and not in favour of the theory
        self._doubted: list[Row] = []
        self._suspicious, self._next_look = _SUSPICIOUS_SIZE, irregular.FIRST_LOOK
        self._large_causes: Theory | None = None  # once the black box is found to be irregular
        self._size = self._hunted_size = self._longest_wait = 0
        self._restart()

    def _hear(self, row: Row, label: int, role: Role, new: bool) -> None:
        contest = self._contest
        if new and contest.fits:
            self._tried += role == "uniform" and not self._streak["uniform"]
            self._streak[role] += 1
            if role == "check":
                self._agreed.append(label_at(contest.theory, row) == label)
            if role == "check" and self._streak[role] == self._early and self._agreed[-1]:
                self._polishing = True

    def _take(self, row: Row, label: int, role: Role) -> None:
        if self._large_causes is None:
            self._contest.add(row, label)

    def _review(self, row: Row) -> None:
        contest = self._contest
        if self._polishing and contest.fits and self._large_causes is None:
            contest.polish()
        self._polishing = False
        changed = contest.theory is not self._last or contest.fits != self._fitted
        if changed:
            self._restart()
        elif self.hasty and self._streak["check"] >= 2 * _POLISH_AFTER:
            self.hasty = False
            self._take_stock()
        for other in () if self.judge.certain else self.evidence.first if changed else [row]:
            if self._in_dispute(other):
                self._disputed[other] = None
            else:
                self._disputed.pop(other, None)

    def _restart(self) -> None:
        contest = self._contest
        self._last, self._fitted, self._polishing = contest.theory, contest.fits, False
        if self._shared and self._size:  # one late surprise among many outputs foretells another
            self._longest_wait = max(self._longest_wait, self._streak["check"])
        self._streak.clear()
        self._ending: ClosingStage | None = None
        self._size = contest.size
        self.hasty = self._size > _LARGE
        if not self.hasty or abs(self._size - self._hunted_size) > self._size // 6:
            self._take_stock()
        if not contest.fits:
            return
        if self._size >= self._suspicious and self.judge.certain:
            self._suspicious = 2 * self._suspicious + 1
            lonely, evidence = contest.loneliest(_REPEATS), self.evidence
            self._doubted += [r for r in lonely if evidence.roles[evidence.first[r]] != "known"]
        due = self.settings.checks is None and len(self.labels) >= self._next_look
        if due and (paid := self._paid()) >= self._next_look:
            self._next_look = paid + max(irregular.BETWEEN_LOOKS, paid // 6)
            if self.domain.space.point_count > 8 * len(self.answers):
                usual = usual_label(contest.theory, self.evidence.baseline, self.success)
                self._large_causes = irregular.large_causes(
                    contest.theory, usual, contest.facts, self._agreed
                )

    def _take_stock(self) -> None:
        """What takes time in proportion to the theory, and so is not done for each small change."""
        self._hunted, self._hunted_size = self._contest.theory, self._size
        self._aimed: int = aimed_checks(
            self._hunted, self.domain.space, self.settings, self._shared
        )
        if self.settings.checks is None:
            self._aimed = max(self._aimed, _PATIENCE * self._longest_wait)
        # A large theory has many examples, which are slow to work out, and seldom stands for long.
        self._early: int = (
            self._aimed // 2 if self._size > _LARGE else min(_POLISH_AFTER, self._aimed // 2)
        )

    def hunted(self) -> Theory:
        return self._hunted if self._large_causes is None else self._large_causes

    def _paid(self) -> int:
        """The runs that this output asked for, as far as shared runs let that be told."""
        roles = self.evidence.roles[: len(self.labels)]
        paid = len(roles) - roles.count("known") - roles.count("repeat")
        return min(paid, 6 * self._size) if self._shared else paid

    def _in_dispute(self, row: Row) -> bool:
        if row in self.judge.settled or self.evidence.first[row] >= len(self.labels):
            return False
        return not self.answers or not self.judge.supports(row, label_at(self.guess(), row))

    def follow_up(self, pending: Pending) -> Row | None:
        if self._contest.overgrown or self._large_causes is not None:
            return None
        self._check_noise()
        self._doubted = [row for row in self._doubted if not self.evidence.repeated(row)]
        wanted = [*self._doubted, self.judge.wanted()]
        wanted += self._contest.steps(self.settings.jobs) or self._disputed
        if self.settings.flaky and self.evidence.complete:  # no check is left but to repeat
            wanted += self.unsettled()
        return next((row for row in wanted if row and row not in pending), None)

    def wants_examples(self) -> bool:
        checked = self._streak["check"] >= self._early or self._large_causes is not None
        return self._settled() and checked

    def checks_left(self, pending: Pending) -> int:
        if self._contest.overgrown or self._large_causes is not None or self._finishing():
            return 0
        made = sum(self._streak[role] for role in _AIMED) + count_role(pending, *_AIMED)
        return max(0, math.ceil(self._aimed / self.judge.worth) - made)

    def wants_check(self, pending: Pending, last: bool = False) -> bool:
        """Not while a probe is open: a check would mostly find the same fault again."""
        proving = self.judge.certain and self._size and not (last or self._shared)
        kept = int(_FOR_THE_PROOF * self._aimed) if proving else 0
        return self.checks_left(pending) > kept and (self._contest.fits or not self.answers)

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        over = self.judge.certain and (self._finishing() or self.evidence.complete)
        if over or self._last_checks(pending) or not self._settled() or self._large_causes:
            return None
        left = self.checks_left(pending)
        if left % _LOOK_EVERY and self.judge.certain and self.evidence.roles[-1] != "proof":
            return None
        spent = self._streak["proof"] + count_role(pending, "proof")
        return self._end().question(pending, spent, seed)

    def wants_uniform(self, pending: Pending) -> bool:
        done, checks = self._last_checks(pending), self.settings.checks
        if self._large_causes is not None:
            return done < irregular.MEASURING_RUNS
        if not self.judge.certain or not self._contest.fits:
            return False
        space = self.domain.space
        if self._finishing() or done < uniform_checks(checks, space, proved=True):
            return True
        return done < uniform_checks(checks, space, proved=False) and not self._end().proved()

    def guess(self) -> Theory:
        return self._contest.theory if self._large_causes is None else self._large_causes

    def standing(self) -> Theory | None:
        return self.guess() if self._contest.fits else None

    def verdict(self) -> Assessment:
        contest, streak, complete = self._contest, self._streak, self.evidence.complete
        checks = sum(streak[role] for role in (*_AIMED, *_LAST))
        if self._large_causes is not None:
            return Assessment(
                "stopped", self.guess(), uniform=streak["uniform"], reason="irregular"
            )
        if contest.fits and complete and self.judge.certain:
            return self._exhausted(checks)
        unchecked = not complete and (self.checks_left({}) or self.wants_uniform({}))
        if not self._settled() or unchecked or (self.settings.flaky and self.follow_up({})):
            reason: Reason | None = "size limit" if contest.overgrown else None
            theory = contest.provisional() if self.answers else 0
            return Assessment("stopped", theory, checks=checks, reason=reason)
        rate = error_bound(streak["uniform"], self._tried, self.settings.confidence)
        found = self._end().verdict()
        return dataclasses.replace(found, checks=checks, uniform=streak["uniform"], error_rate=rate)

    def _exhausted(self, checks: int) -> Assessment:
        """With every allowed point run, any tree that fits is the function."""
        theory, space = self._contest.theory, self.domain.space
        trees = (as_tree(theory, space), self._contest.smallest_tree())
        nested = min((tree for tree in trees if tree is not None), key=size_of, default=None)
        return Assessment("proved", theory, space.any_depth, checks, nested=nested)

    def _settled(self) -> bool:
        return self._contest.fits and not self._disputed

    def _finishing(self) -> bool:
        if self.settings.checks is not None or not self.judge.certain:
            return False
        points = self.domain.space.point_count
        return worth_finishing(len(self.answers), points, self._size, self._shared)

    def _last_checks(self, pending: Pending) -> int:
        """The uniform checks, and the spare aimed ones that stand in when none can be drawn."""
        return sum(self._streak[role] for role in _LAST) + count_role(pending, *_LAST)

    def _end(self) -> ClosingStage:
        if self._ending is None:
            self._ending = ending_for(self, self._contest, self._aimed, self._shared)
        return self._ending

    def _check_noise(self) -> None:
        """Repeats would never settle on a black box that is far noisier than stated."""
        judge, total, noise = self.judge, len(self.labels), self.settings.noise
        if isinstance(judge, Votes) and not plausible(judge.minority, total, noise):
            raise FlakyError(
                f"the black box is flakier than noise={noise} allows: {judge.minority} of "
                f"{total} runs contradict other runs at the same point; raise noise, or use flaky "
                "if a failure comes only sometimes"
            )
