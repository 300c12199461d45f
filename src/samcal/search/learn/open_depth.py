"""The strategy for no given depth: grow a theory, check it hard, then try to prove it."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence

from samcal.errors import FlakyError
from samcal.search.learn import quotas
from samcal.search.learn.closing import ClosingStage, closing_stage_for
from samcal.search.learn.contest import Contest
from samcal.search.learn.cover_plan import CoverStage
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.irregular import MEASURING_RUNS, IrregularityWatch
from samcal.search.learn.judges import (
    TO_MEASURE_FLAKINESS,
    TO_SETTLE_A_LABEL,
    Votes,
    noise_explains,
)
from samcal.search.learn.small import is_small
from samcal.search.learn.strategy import (
    Assessment,
    FollowUp,
    Question,
    Strategy,
    first_follow_up,
)
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import Theory, as_tree, label_at, size_of

# These count towards the quota.
_AIMED_ROLES: tuple[Role, ...] = ("check", "cover", "example", "proof")
_FINAL_ROLES: tuple[Role, ...] = ("uniform", "spare")  # a spare stands in if none can be drawn

# Wrong labels make a theory grow. At this size, and whenever it has doubled, a few of the points
# with the least support are run again.
_FIRST_SUSPICIOUS_SIZE = 23
_POINTS_DOUBTED = 4
_CHECKS_BETWEEN_PROOF_ATTEMPTS = 8  # seeing whether a proof has come within reach is slow
_ANSWERS_BEFORE_COMPILING = 12  # by then the first messages show whether coverage will suffice


@dataclasses.dataclass
class _Streak:
    """The new points that were run since the theory last changed, or began or ceased to fit."""

    theory: Theory
    fits: bool
    size: int
    by_role: Counter[Role] = dataclasses.field(default_factory=Counter)
    has_just_become_promising: bool = False
    closing_stage: ClosingStage | None = None  # made when it is first needed

    def runs(self, pending: Pending, *roles: Role) -> int:
        """Count the runs with these roles that are in the streak, or pending."""
        return sum(self.by_role[role] for role in roles) + count_pending(pending, *roles)


class OpenStrategy(Strategy):
    """A strategy that needs no bound on the depth.

    It goes through these stages, and back to the first whenever a run surprises it:

    1. Grow. The *contest* mends its theory until that fits all answers, and asks for the runs
       that it needs to do so. A theory's *size* is its number of tests.
    2. Check. The theory must predict a *quota* of aimed checks in a row. Its *streak* is the new
       points that were run since it last changed. Early in the streak it counts as *promising*:
       it is then made as small as possible, and its examples are run.
    3. Close. The *closing stage* tries for a proof, or under noise for a likely tree.
    4. Measure. A few checks drawn uniformly at random bound the theory's error rate.

    A black box is *irregular* if ever more rules each explain almost nothing. Growing then ends,
    and what has been found is measured on points drawn at random.
    """

    def __init__(self, evidence: Evidence, settings: Settings, many_outputs: bool) -> None:
        self._many_outputs = many_outputs
        super().__init__(evidence, settings)

    # Keeping the state.

    def _reset(self) -> None:
        self._contest = Contest(self.evidence, self._many_outputs)
        self._cover = CoverStage(self._contest.facts)
        self._quota = quotas.Quota(self.domain.space, self.settings, self._many_outputs)
        self._doubts = _Doubts(self)
        self._watch = IrregularityWatch(self, self._contest)
        self._theories_measured = 0  # how many have faced uniform checks
        self._start_streak()

    def _on_run(self, row: Row, label: int, role: Role, is_first: bool) -> None:
        if not (is_first and (self._contest.fits or self._is_irregular)):
            return
        streak = self._streak
        if role == "uniform" and not streak.by_role["uniform"]:
            self._theories_measured += 1
        streak.by_role[role] += 1
        if role == "check":
            predicted = label_at(self._contest.theory, row) == label
            self._watch.check_was_predicted.append(predicted)
            if predicted and streak.by_role["check"] == self._quota.until_promising:
                streak.has_just_become_promising = True

    def _on_answer(self, row: Row, label: int, role: Role) -> None:
        if not self._is_irregular:
            self._contest.facts.success = self.success
            self._contest.add(row, label)

    def _after_run(self, row: Row) -> None:
        contest, streak = self._contest, self._streak
        if streak.has_just_become_promising and contest.fits and not self._is_irregular:
            contest.polish()
        streak.has_just_become_promising = False

        changed = contest.theory is not streak.theory or contest.fits != streak.fits
        if changed:
            self._quota.note_broken_streak(streak.by_role["check"], streak.size)
            self._start_streak()
        else:
            self._quota.note_checks_passed(streak.by_role["check"], streak.theory, streak.size)
        if not self._has_given_up and self._watch.finds_irregularity():
            self._streak.by_role.clear()  # Only later runs measure what it leaves.
        self._doubts.update_disputed(self.evidence.points if changed else [row])

    def _start_streak(self) -> None:
        contest = self._contest
        self._streak: _Streak = _Streak(contest.theory, contest.fits, contest.size)
        self._quota.turn_to(contest.theory, self._streak.size)
        may_cover = contest.fits and not self.in_flux and self._covers_by_default
        self._cover.start(contest.theory if may_cover else None)
        if self._cover.suffices:
            self._quota.checks = 0
        if contest.fits:
            self._doubts.doubt_if_grown(contest)

    # Choosing runs.

    def follow_up(self, pending: Pending) -> FollowUp | None:
        if self._has_given_up:
            return None
        self._doubts.refuse_excess_noise()
        follow_up = (
            first_follow_up(
                self._doubts.doubted, pending, "to see whether a rare label comes again"
            )
            or first_follow_up([self.judge.point_to_repeat()], pending, TO_MEASURE_FLAKINESS)
            or first_follow_up([self._watch.step], pending, "to see whether a border slopes")
            or self._mending_step(pending)
        )
        if follow_up is None and self.settings.flaky and self.evidence.complete:
            # No new point is left to check, so repeats take the place of checks.
            return first_follow_up(self.unsettled_points(), pending, TO_SETTLE_A_LABEL)
        return follow_up

    def _mending_step(self, pending: Pending) -> FollowUp | None:
        """Return a point that growing needs, or if it needs none, a disputed point."""
        if steps := self._contest.steps(self.settings.jobs):
            return first_follow_up(steps, pending, self._contest.step_reason)
        return first_follow_up(self._doubts.disputed, pending, TO_SETTLE_A_LABEL)

    def wants_examples(self) -> bool:
        promising = self._streak.by_role["check"] >= self._quota.until_promising
        return self._is_irregular or (self._fits_undisputed and promising)

    def covering_check(self, pending: Pending, seed: int) -> FollowUp | None:
        if self._has_given_up or self._will_run_every_point():
            return None
        aimed = self._streak.runs(pending, "check", "example")
        is_early = aimed < self._quota.before_closing and self.checks_owed(pending) > 0
        return self._cover.check(list(pending), seed, is_early)

    def checks_owed(self, pending: Pending) -> int:
        if self._has_given_up or self._will_run_every_point():
            return 0
        needed = math.ceil(self._quota.checks / self.judge.check_worth)
        return max(0, needed - self._streak.runs(pending, *_AIMED_ROLES))

    def wants_check(self, pending: Pending, last_chance: bool = False) -> bool:
        if self.answers and not self._contest.fits:
            return False  # a check would mostly find the fault that is being mended
        if not self.checks_owed(pending):
            return False
        proof_may_follow = (
            self.judge.trusts_one_run and self._streak.size and not self._many_outputs
        )
        if last_chance or not proof_may_follow:
            return True
        return self._streak.runs(pending, "check", "example", "proof") < self._quota.before_closing

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        measuring = self._streak.runs(pending, *_FINAL_ROLES) > 0
        if measuring or self._is_irregular or not self._fits_undisputed:
            return None
        if self.judge.trusts_one_run:
            if self._will_run_every_point() or self.evidence.complete:
                return None
            attempt_due = self.checks_owed(pending) % _CHECKS_BETWEEN_PROOF_ATTEMPTS == 0
            if not attempt_due and self.evidence.roles[-1] != "proof":
                return None
        return self._closing_stage().question(
            pending, self._streak.runs(pending, "proof", "cover"), seed
        )

    def wants_uniform(self, pending: Pending) -> bool:
        made = self._streak.runs(pending, *_FINAL_ROLES)
        if self._is_irregular:
            return made < self._watch.surveying_runs + MEASURING_RUNS
        if not self.judge.trusts_one_run or not self._contest.fits:
            return False
        checks, space = self.settings.checks, self.domain.space
        if self._will_run_every_point() or made < quotas.uniform_checks(checks, space, proved=True):
            return True
        if made >= quotas.uniform_checks(checks, space, proved=False) or self._cover.covers_rules:
            return False
        return not self._closing_stage().proved()

    # Saying what is known.

    def expects_kernels(self) -> bool:
        if self._many_outputs or self.settings.noise:
            return True
        if is_small(self.domain.space) or self._cover.suffices:
            return False
        return len(self.answers) >= _ANSWERS_BEFORE_COMPILING and self._contest.fits

    @property
    def in_flux(self) -> bool:
        return self._quota.in_flux

    def best_theory(self) -> Theory:
        return self._watch.found.theory if self._watch.found else self._contest.theory

    def theory_to_check(self) -> Theory:
        return self._watch.found.theory if self._watch.found else self._quota.theory

    def fitting_theory(self) -> Theory | None:
        return self.best_theory() if self._contest.fits or self._is_irregular else None

    def assess(self) -> Assessment:
        contest = self._contest
        checks = self._streak.runs({}, *_AIMED_ROLES, *_FINAL_ROLES)
        uniform = self._streak.by_role["uniform"]
        if found := self._watch.found:
            uniform = max(0, uniform - self._watch.surveying_runs)
            return Assessment(
                "stopped", found.theory, uniform=uniform, reason="irregular", irregularity=found
            )
        if contest.fits and self.evidence.complete and self.judge.trusts_one_run:
            return self._proof_by_exhaustion(checks)
        if self._is_unfinished():
            reason: Reason | None = "size limit" if contest.overgrown else None
            guess = contest.provisional_theory() if self.answers else 0
            return Assessment("stopped", guess, checks=checks, reason=reason)
        error_rate = quotas.error_bound(uniform, self._theories_measured, self.settings.confidence)
        closing = self._closing_stage().assess()
        return dataclasses.replace(closing, checks=checks, uniform=uniform, error_rate=error_rate)

    def _is_unfinished(self) -> bool:
        """Return whether runs are still needed before the theory can be claimed."""
        if not self.evidence.complete and (self.checks_owed({}) or self.wants_uniform({})):
            return True
        if not self._fits_undisputed or self._cover.check([], 0, is_early=False):
            return True
        return self.settings.flaky and self.follow_up({}) is not None

    def _proof_by_exhaustion(self, checks: int) -> Assessment:
        """Claim a proof with no assumption: once every point was run, what fits is exact."""
        theory, space = self._contest.theory, self.domain.space
        trees = (as_tree(theory, space), self._contest.smallest_tree())
        smallest = min((tree for tree in trees if tree is not None), key=size_of, default=None)
        return Assessment("proved", theory, space.any_depth, checks, nested=smallest)

    @property
    def _covers_by_default(self) -> bool:
        """Return whether coverage is a goal: one pass must mean much, and no quota be given."""
        trusted = self.judge.trusts_one_run
        return trusted and self.settings.checks is None and not self._many_outputs

    @property
    def _is_irregular(self) -> bool:
        return self._watch.found is not None

    @property
    def _has_given_up(self) -> bool:
        return self._contest.overgrown or self._is_irregular

    @property
    def _fits_undisputed(self) -> bool:
        return self._contest.fits and not self._doubts.disputed

    def _will_run_every_point(self) -> bool:
        """Return whether so few points are left that running them all beats checking."""
        if self.settings.checks is not None or not self.judge.trusts_one_run:
            return False
        points = self.domain.space.point_count
        return quotas.worth_finishing(
            len(self.answers), points, self._streak.size, self._many_outputs
        )

    def _closing_stage(self) -> ClosingStage:
        if self._cover.suffices and not is_small(self.domain.space):
            # A list of many rules is far deeper than any bound that could be proved.
            return ClosingStage(self, self._contest.theory, None)
        streak = self._streak
        if streak.closing_stage is None:
            streak.closing_stage = closing_stage_for(self, self._contest, self._quota.checks)
        return streak.closing_stage


class _Doubts:
    """The points whose label may be chance, and which are therefore run again.

    If runs may err, a point is *disputed* while its label is unsettled and its runs do not favour
    the theory. Only such points, and those that growing needs, are repeated. If runs should not
    err, a few points are *doubted* whenever the theory has grown as flaky runs would make it.
    """

    def __init__(self, strategy: Strategy) -> None:
        self.disputed: dict[Row, None] = {}  # an ordered set
        self._strategy = strategy
        self._doubted: list[Row] = []
        self._suspicious_size = _FIRST_SUSPICIOUS_SIZE

    @property
    def doubted(self) -> list[Row]:
        return [row for row in self._doubted if not self._strategy.evidence.was_repeated(row)]

    def doubt_if_grown(self, contest: Contest) -> None:
        if not self._strategy.judge.trusts_one_run or contest.size < self._suspicious_size:
            return
        self._suspicious_size = 2 * self._suspicious_size + 1
        for row in contest.least_supported(_POINTS_DOUBTED):
            if self._strategy.evidence.first_role(row) != "known":
                self._doubted.append(row)

    def update_disputed(self, rows: Sequence[Row]) -> None:
        """Judge these points again, after a run at one of them or a change of the theory."""
        strategy, judge = self._strategy, self._strategy.judge
        if judge.trusts_one_run:
            return
        for row in rows:
            was_observed = strategy.evidence.first[row] < len(strategy.labels)
            is_open = was_observed and row not in judge.settled
            theory = strategy.best_theory()
            if is_open and not (strategy.answers and judge.supports(row, label_at(theory, row))):
                self.disputed[row] = None
            else:
                self.disputed.pop(row, None)

    def refuse_excess_noise(self) -> None:
        """Raise if the black box is far noisier than stated, since repeats would never settle."""
        strategy = self._strategy
        judge, runs, noise = strategy.judge, len(strategy.labels), strategy.settings.noise
        if isinstance(judge, Votes) and not noise_explains(judge.minority, runs, noise):
            raise FlakyError(
                f"the black box is flakier than noise={noise} allows: {judge.minority} of "
                f"{runs} runs contradict other runs at the same point; raise noise, or use flaky "
                "if a failure comes only sometimes"
            )
