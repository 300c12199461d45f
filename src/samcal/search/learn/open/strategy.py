"""The strategy for no given depth: grow a theory, check it hard, then try to prove it."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter

from samcal.errors import FlakyError
from samcal.search.learn.checks import quotas
from samcal.search.learn.coverage.stage import CoverStage
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.judges import (
    TO_MEASURE_FLAKINESS,
    TO_SETTLE_A_LABEL,
    Votes,
    noise_explains,
)
from samcal.search.learn.open import irregular
from samcal.search.learn.open.closing import ClosingStage, closing_stage_for
from samcal.search.learn.open.contest import Contest
from samcal.search.learn.rules.probes import Probe
from samcal.search.learn.small.lattice import is_small
from samcal.search.learn.strategy import (
    Assessment,
    FollowUp,
    Irregularity,
    Question,
    Strategy,
    first_follow_up,
)
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.space.features.space import Row
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import Theory, as_tree, label_at, size_of

# These count towards the quota.
_AIMED_ROLES: tuple[Role, ...] = ("check", "cover", "example", "proof")
_FINAL_ROLES: tuple[Role, ...] = ("uniform", "spare")  # a spare stands in if none can be drawn

# Most wrong theories fail within a few checks, so slow work on a theory waits for these.
_CHECKS_UNTIL_PROMISING = 12
_CHECKS_UNTIL_OUT_OF_FLUX = 24
# Past this size, work in proportion to the theory is too slow to do after every change. It is
# done again only once the size has changed by one part in `_REPLAN_DIVISOR`.
_LARGE_SIZE = 80
_REPLAN_DIVISOR = 6
# Wrong labels make a theory grow. At this size, and whenever it has doubled, a few of the points
# with the least support are run again.
_FIRST_SUSPICIOUS_SIZE = 23
_POINTS_DOUBTED = 4
# Among many outputs one late surprise foretells another, so the quota is at least so many times
# the longest streak that ended in one.
_PATIENCE = 2
_RUNS_PER_TEST = 6  # among many outputs, the most runs put down to one, for each test of its theory
_CHECKS_BETWEEN_PROOF_ATTEMPTS = 8  # seeing whether a proof has come within reach is slow
_ANSWERS_BEFORE_COMPILING = 12  # by then the first messages show whether coverage will suffice
_QUOTA_SHARE_FOR_PROOF = 0.65  # held back, because a run towards a proof tests the theory too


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

    If runs may err, a point is *disputed* while its label is unsettled and its runs do not favour
    the theory. Only such points, and those that growing needs, are repeated.
    """

    def __init__(self, evidence: Evidence, settings: Settings, many_outputs: bool) -> None:
        self._many_outputs = many_outputs
        super().__init__(evidence, settings)

    # Keeping the state.

    def _reset(self) -> None:
        self._contest = Contest(self.evidence, self._many_outputs)
        self._cover = CoverStage(self._contest.facts)
        self._size = 0
        self._quota = 0
        self._streak: Counter[Role] = Counter()
        self._longest_broken_streak = 0
        self._check_was_predicted: list[bool] = []  # for each aimed check, of whatever theory
        self._theories_measured = 0  # how many have faced uniform checks
        self._disputed: dict[Row, None] = {}  # an ordered set
        self._doubted: list[Row] = []  # points to run once more, in case their label was chance
        self._suspicious_size = _FIRST_SUSPICIOUS_SIZE
        self._next_irregularity_test = irregular.RUNS_BEFORE_FIRST_TEST
        self._irregularity: Irregularity | None = None
        self._irregularity_test: Probe[Irregularity | None] | None = None  # under way
        self._irregularity_step: Row | None = None  # the point that this test waits for
        self._size_when_planned = 0
        self._start_streak()

    def _on_run(self, row: Row, label: int, role: Role, is_first: bool) -> None:
        if not (is_first and (self._contest.fits or self._is_irregular)):
            return
        if role == "uniform" and not self._streak["uniform"]:
            self._theories_measured += 1
        self._streak[role] += 1
        if role == "check":
            predicted = label_at(self._contest.theory, row) == label
            self._check_was_predicted.append(predicted)
            if predicted and self._streak["check"] == self._checks_until_promising:
                self._polish_due = True

    def _on_answer(self, row: Row, label: int, role: Role) -> None:
        if not self._is_irregular:
            self._contest.facts.success = self.success
            self._contest.add(row, label)
            if row == self._irregularity_step:
                self._go_on_testing_irregularity()

    def _after_run(self, row: Row) -> None:
        contest = self._contest
        if self._polish_due and contest.fits and not self._is_irregular:
            contest.polish()
        self._polish_due = False

        changed = contest.theory is not self._streak_theory or contest.fits != self._streak_fits
        if changed:
            self._start_streak()
        elif self.in_flux and self._streak["check"] >= _CHECKS_UNTIL_OUT_OF_FLUX:
            self.in_flux = False
            self._plan_checks()
        self._test_irregularity_if_due()

        if not self.judge.trusts_one_run:
            affected = self.evidence.points if changed else [row]
            for point in affected:
                if self._is_disputed(point):
                    self._disputed[point] = None
                else:
                    self._disputed.pop(point, None)

    def _start_streak(self) -> None:
        """Start counting anew, because the theory has changed, or has begun or ceased to fit."""
        contest = self._contest
        if self._many_outputs and self._size:
            self._longest_broken_streak = max(self._longest_broken_streak, self._streak["check"])
        self._streak.clear()
        self._streak_theory = contest.theory
        self._streak_fits = contest.fits
        self._polish_due = False
        self._cached_closing_stage: ClosingStage | None = None
        self._size = contest.size
        self.in_flux = self._size > _LARGE_SIZE
        size_change = abs(self._size - self._size_when_planned)
        if not self.in_flux or size_change > self._size // _REPLAN_DIVISOR:
            self._plan_checks()
        may_cover = contest.fits and not self.in_flux and self._covers_by_default
        self._cover.start(contest.theory if may_cover else None)
        if self._cover.suffices:
            self._quota = 0
        if contest.fits:
            self._doubt_if_grown()

    def _plan_checks(self) -> None:
        """Take the present theory as the one to check, and work out its quota."""
        self._planned_theory = self._contest.theory
        self._size_when_planned = self._size
        self._quota = quotas.aimed_checks(
            self._planned_theory, self.domain.space, self.settings, self._many_outputs
        )
        if self.settings.checks is None:
            self._quota = max(self._quota, _PATIENCE * self._longest_broken_streak)
        # A large theory has many examples, which are slow to work out, and it seldom lasts.
        self._checks_until_promising: int = self._quota // 2
        if self._size <= _LARGE_SIZE:
            self._checks_until_promising = min(_CHECKS_UNTIL_PROMISING, self._quota // 2)

    def _doubt_if_grown(self) -> None:
        """Plan to repeat a few points, if the theory has grown as flaky runs would make it."""
        if self._size < self._suspicious_size or not self.judge.trusts_one_run:
            return
        self._suspicious_size = 2 * self._suspicious_size + 1
        for row in self._contest.least_supported(_POINTS_DOUBTED):
            if self.evidence.first_role(row) != "known":
                self._doubted.append(row)

    def _test_irregularity_if_due(self) -> None:
        if self.settings.checks is not None or len(self.labels) < self._next_irregularity_test:
            return
        runs = self._runs_spent()
        if runs < self._next_irregularity_test or self._irregularity_step or self._has_given_up:
            return
        self._next_irregularity_test = irregular.runs_at_next_test(runs)
        theory = self._contest.theory
        usual = usual_label(theory, self.evidence.baseline, self.success)
        self._irregularity_test = irregular.find_irregularity(
            theory, usual, self._contest.facts, self._check_was_predicted
        )
        self._go_on_testing_irregularity()

    def _go_on_testing_irregularity(self) -> None:
        assert self._irregularity_test is not None
        try:
            self._irregularity_step = next(self._irregularity_test)
        except StopIteration as finished:
            self._irregularity, self._irregularity_step = finished.value, None
            if self._is_irregular:
                self._streak.clear()

    def _runs_spent(self) -> int:
        """Count the runs that this output asked for, as far as shared runs let that be told."""
        roles = self.evidence.roles[: len(self.labels)]
        runs = len(roles) - roles.count("known") - roles.count("repeat")
        if self._many_outputs:
            return min(runs, _RUNS_PER_TEST * self._size)
        return runs

    def _is_disputed(self, row: Row) -> bool:
        observed = self.evidence.first[row] < len(self.labels)
        if row in self.judge.settled or not observed:
            return False
        return not self.answers or not self.judge.supports(row, label_at(self.best_theory(), row))

    # Choosing runs.

    def follow_up(self, pending: Pending) -> FollowUp | None:
        if self._has_given_up:
            return None
        self._refuse_excess_noise()
        self._doubted = [row for row in self._doubted if not self.evidence.was_repeated(row)]
        follow_up = (
            first_follow_up(self._doubted, pending, "to see whether a rare label comes again")
            or first_follow_up([self.judge.point_to_repeat()], pending, TO_MEASURE_FLAKINESS)
            or first_follow_up([self._irregularity_step], pending, "to see whether a border slopes")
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
        return first_follow_up(self._disputed, pending, TO_SETTLE_A_LABEL)

    def wants_examples(self) -> bool:
        promising = self._streak["check"] >= self._checks_until_promising
        return self._is_irregular or (self._fits_undisputed and promising)

    def covering_check(self, pending: Pending, seed: int) -> FollowUp | None:
        if self._has_given_up or self._will_run_every_point():
            return None
        aimed = self._streak_runs(pending, "check", "example")
        is_early = aimed < self._checks_before_closing and self.checks_owed(pending) > 0
        return self._cover.check(list(pending), seed, is_early)

    def checks_owed(self, pending: Pending) -> int:
        if self._has_given_up or self._will_run_every_point():
            return 0
        needed = math.ceil(self._quota / self.judge.check_worth)
        return max(0, needed - self._streak_runs(pending, *_AIMED_ROLES))

    def wants_check(self, pending: Pending, last_chance: bool = False) -> bool:
        if self.answers and not self._contest.fits:
            return False  # a check would mostly find the fault that is being mended
        if not self.checks_owed(pending):
            return False
        proof_may_follow = self.judge.trusts_one_run and self._size and not self._many_outputs
        if last_chance or not proof_may_follow:
            return True
        return self._streak_runs(pending, "check", "example", "proof") < self._checks_before_closing

    def closing_question(self, pending: Pending, seed: int) -> Question | None:
        measuring = self._streak_runs(pending, *_FINAL_ROLES) > 0
        if measuring or self._is_irregular or not self._fits_undisputed:
            return None
        if self.judge.trusts_one_run:
            if self._will_run_every_point() or self.evidence.complete:
                return None
            attempt_due = self.checks_owed(pending) % _CHECKS_BETWEEN_PROOF_ATTEMPTS == 0
            if not attempt_due and self.evidence.roles[-1] != "proof":
                return None
        return self._closing_stage().question(
            pending, self._streak_runs(pending, "proof", "cover"), seed
        )

    def wants_uniform(self, pending: Pending) -> bool:
        made = self._streak_runs(pending, *_FINAL_ROLES)
        if self._is_irregular:
            return made < self._surveying_runs + irregular.MEASURING_RUNS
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

    def best_theory(self) -> Theory:
        return self._irregularity.theory if self._irregularity else self._contest.theory

    def theory_to_check(self) -> Theory:
        return self._irregularity.theory if self._irregularity else self._planned_theory

    def fitting_theory(self) -> Theory | None:
        return self.best_theory() if self._contest.fits or self._is_irregular else None

    def assess(self) -> Assessment:
        contest = self._contest
        checks = self._streak_runs({}, *_AIMED_ROLES, *_FINAL_ROLES)
        uniform = self._streak["uniform"]
        if self._irregularity:
            uniform = max(0, uniform - self._surveying_runs)
            stopped = Assessment("stopped", self.best_theory(), uniform=uniform, reason="irregular")
            return dataclasses.replace(stopped, irregularity=self._irregularity)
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
    def _checks_before_closing(self) -> int:
        return self._quota - int(_QUOTA_SHARE_FOR_PROOF * self._quota)

    @property
    def _is_irregular(self) -> bool:
        return self._irregularity is not None

    @property
    def _surveying_runs(self) -> int:
        is_wanted = self._irregularity and not self._irregularity.has_only_large_causes
        return irregular.SURVEYING_RUNS if is_wanted else 0

    @property
    def _has_given_up(self) -> bool:
        return self._contest.overgrown or self._is_irregular

    @property
    def _fits_undisputed(self) -> bool:
        return self._contest.fits and not self._disputed

    def _will_run_every_point(self) -> bool:
        """Return whether so few points are left that running them all beats checking."""
        if self.settings.checks is not None or not self.judge.trusts_one_run:
            return False
        points = self.domain.space.point_count
        return quotas.worth_finishing(len(self.answers), points, self._size, self._many_outputs)

    def _streak_runs(self, pending: Pending, *roles: Role) -> int:
        """Count the runs with these roles that are in the streak, or pending."""
        return sum(self._streak[role] for role in roles) + count_pending(pending, *roles)

    def _closing_stage(self) -> ClosingStage:
        if self._cover.suffices and not is_small(self.domain.space):
            # A list of many rules is far deeper than any bound that could be proved.
            return ClosingStage(self, self._contest.theory, None)
        if self._cached_closing_stage is None:
            self._cached_closing_stage = closing_stage_for(self, self._contest, self._quota)
        return self._cached_closing_stage

    def _refuse_excess_noise(self) -> None:
        """Raise if the black box is far noisier than stated, since repeats would never settle."""
        judge, runs, noise = self.judge, len(self.labels), self.settings.noise
        if isinstance(judge, Votes) and not noise_explains(judge.minority, runs, noise):
            raise FlakyError(
                f"the black box is flakier than noise={noise} allows: {judge.minority} of "
                f"{runs} runs contradict other runs at the same point; raise noise, or use flaky "
                "if a failure comes only sometimes"
            )
