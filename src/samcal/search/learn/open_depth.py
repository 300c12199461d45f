"""The strategy for no given depth: grow a theory, check it hard, then try to prove it."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from samcal.engines.exact.limits import deepest
from samcal.engines.protocol import LabelledRow
from samcal.errors import FlakyError
from samcal.search.interface import Request
from samcal.search.learn.checks import Quota, error_bound
from samcal.search.learn.contest import Contest
from samcal.search.learn.cover_plan import CoverStage
from samcal.search.learn.evidence import Pending, count_pending
from samcal.search.learn.irregular import MEASURING_RUNS, IrregularityWatch
from samcal.search.learn.judges import (
    TO_MEASURE_FLAKINESS,
    TO_SETTLE_A_LABEL,
    Votes,
    noise_explains,
)
from samcal.search.learn.small import SmallProver, is_small
from samcal.search.learn.strategy import (
    Assessment,
    Question,
    Strategy,
    question_under_noise,
    requests,
    with_predictions,
)
from samcal.search.results import Reason, Role
from samcal.space.features import Row, Test
from samcal.space.theories import Node, Theory, as_tree, height, label_at, size_of

if TYPE_CHECKING:
    from samcal.engines.exact.engine import ExactEngine

# These count towards the quota.
_AIMED_ROLES: tuple[Role, ...] = ("check", "cover", "example", "proof")
_FINAL_ROLES: tuple[Role, ...] = ("uniform", "spare")  # a spare stands in if none can be drawn

# Wrong labels make a theory grow. At this size, and whenever it has doubled, a few of the points
# with the least support are run again.
_FIRST_SUSPICIOUS_SIZE = 23
_POINTS_DOUBTED = 4
_CHECKS_BETWEEN_PROOF_ATTEMPTS = 8  # seeing whether a proof has come within reach is slow
_FACTS_BEFORE_COMPILING = 12  # by then the first messages show whether coverage will suffice


class OpenStrategy(Strategy):
    """A strategy that needs no bound on the depth.

    It goes through these stages, and back to the first whenever a run surprises it:

    1. Grow. The *contest* repairs its theory until that fits all facts, and asks for the runs
       that it needs to do so. A theory's *size* is its number of tests.
    2. Cover. The *cover plan* lists combinations of values that must each be run.
    3. Check. The theory must predict a *quota* of aimed checks in a row. Its *streak* is the new
       points that were run since it last changed. Early in the streak it counts as *promising*:
       it is then made as small as possible, and its examples are run.
    4. Prove. The *closing stage* tries for a proof, or under noise for a likely tree.
    5. Measure. A few checks drawn uniformly at random bound the theory's error rate.

    A black box is *irregular* if ever more rules each explain almost nothing. Growing then ends,
    and what has been found is measured on points drawn at random.
    """

    question_role = "proof"
    question_reason = "to rule out other shallow trees"

    # Keeping the state.

    def _reset(self) -> None:
        self._contest = Contest(self.facts)
        self._cover = CoverStage(self.facts)
        self._quota = Quota(self.evidence, self.settings)
        self._watch = IrregularityWatch(self, self._contest)
        self._doubts = _Doubts(self)
        self._theories_measured = 0  # how many have faced uniform checks
        self._start_streak()

    def _start_streak(self) -> None:
        """Begin to count the new points anew, as the theory changed, or began or ceased to fit."""
        contest = self._contest
        self._streak: Counter[Role] = Counter()
        self._streak_theory, self._streak_fits = contest.theory, contest.fits
        self._size = contest.leader.size
        self._closing: ClosingStage | None = None  # made when it is first needed
        self._quota.turn_to(contest.theory, self._size)
        # Coverage is a goal only if one pass means much, and the user has set no quota.
        is_goal = self._has_own_quota and not self.evidence.shared
        may_cover = is_goal and contest.fits and not self._quota.in_flux
        self._cover.start(contest.theory if may_cover else None)
        if self._cover.suffices:
            self._quota.checks = 0
        if contest.fits:
            self._doubts.doubt_if_grown(contest)

    def observe(self, label: int, success: bool = False) -> None:
        run, streak = len(self.labels), self._streak
        row, role = self.evidence.rows[run], self.evidence.roles[run]
        has_become_promising = False
        if self.evidence.first[row] == run and self.fitting_theory() is not None:
            streak[role] += 1
            if role == "uniform" and streak[role] == 1:
                self._theories_measured += 1
            if role == "check":
                predicted = label_at(self._contest.theory, row) == label
                self._watch.check_was_predicted.append(predicted)
                has_become_promising = predicted and streak[role] == self._quota.until_promising
        super().observe(label, success)

        contest, is_same_streak = self._contest, streak is self._streak
        if has_become_promising and is_same_streak and contest.fits and not self._watch.found:
            contest.leader.polish()
        changed = contest.theory is not self._streak_theory or contest.fits != self._streak_fits
        if changed:
            self._start_streak()
        else:
            self._quota.note_checks_passed(self._streak["check"], contest.theory, self._size)
        if not self._has_given_up and self._watch.finds_irregularity():
            self._streak.clear()  # Only later runs measure what it leaves.
        self._doubts.update_disputed(self.evidence.points if changed else [row])

    def _on_fact(self, row: Row, label: int) -> None:
        if not self._watch.found:
            self._contest.notice(row, label)

    def _runs_in_streak(self, pending: Pending, *roles: Role) -> int:
        """Count the runs with these roles that are in the streak, or pending."""
        return sum(self._streak[role] for role in roles) + count_pending(pending, *roles)

    # Choosing runs. The picker asks for them in this order.

    def follow_ups(self) -> Iterator[Request]:
        if self._has_given_up:
            return
        self._doubts.refuse_excess_noise()
        yield from requests(self._doubts.doubted(), "to see whether a rare label comes again")
        yield from requests(self.judge.points_to_repeat(), TO_MEASURE_FLAKINESS)
        yield from requests([self._watch.step], "to see whether a border slopes")
        leader = self._contest.leader
        if leader.step:
            yield from requests(leader.steps(self.settings.jobs), leader.step_reason)
        else:
            yield from requests(self._doubts.disputed, TO_SETTLE_A_LABEL)
        if self.settings.flaky and self.evidence.complete:
            # No new point is left to check, so repeats take the place of checks.
            yield from requests(self.unsettled_points(), TO_SETTLE_A_LABEL)

    def wants_examples(self) -> bool:
        """Return whether the theory is stable enough to spend runs on its examples."""
        promising = self._streak["check"] >= self._quota.until_promising
        return bool(self._watch.found) or (self._fits_undisputed and promising)

    def covering_check(self, pending: Pending, seed: int) -> Request | None:
        """Return a point that the theory needs before its coverage can be claimed."""
        if self._has_given_up or self._will_run_every_point():
            return None
        aimed = self._runs_in_streak(pending, "check", "example")
        is_early = aimed < self._quota.before_closing and self.checks_owed(pending) > 0
        return self._cover.check(list(pending), seed, is_early)

    def wants_early_check(self, pending: Pending) -> bool:
        """Return whether a check goes before any question, as it is not held back for a proof."""
        proof_may_follow = self.judge.trusts_one_run and self._size and not self.evidence.shared
        made = self._runs_in_streak(pending, "check", "example", "proof")
        is_held_back = proof_may_follow and made >= self._quota.before_closing
        return not is_held_back and self.wants_check(pending)

    def question(self, pending: Pending, seed: int) -> Question | None:
        measuring = self._runs_in_streak(pending, *_FINAL_ROLES) > 0
        if measuring or self._watch.found or not self._fits_undisputed:
            return None
        if self.judge.trusts_one_run:
            is_due = self.checks_owed(pending) % _CHECKS_BETWEEN_PROOF_ATTEMPTS == 0
            needs_no_proof = self._will_run_every_point() or self.evidence.complete
            if needs_no_proof or not (is_due or self.evidence.roles[-1] == "proof"):
                return None
        runs_spent = self._runs_in_streak(pending, "proof", "cover")
        return self._closing_stage().question(pending, runs_spent, seed)

    def wants_check(self, pending: Pending) -> bool:
        # While the theory is being repaired, a check would mostly find the same fault.
        return (self._contest.fits or not self.facts.rows) and self.checks_owed(pending) > 0

    def wants_uniform(self, pending: Pending) -> bool:
        """Return whether a check should be drawn uniformly at random now."""
        made = self._runs_in_streak(pending, *_FINAL_ROLES)
        if self._watch.found:
            return made < self._watch.surveying_runs + MEASURING_RUNS
        if not self.judge.trusts_one_run or not self._contest.fits:
            return False
        if self._will_run_every_point() or made < self._quota.uniform_with_proof:
            return True
        is_optional = made < self._quota.uniform_without_proof and not self._cover.covers_rules
        return is_optional and not self._closing_stage().proved()

    # Saying what is known.

    def checks_owed(self, pending: Pending) -> int:
        if self._has_given_up or self._will_run_every_point():
            return 0
        needed = math.ceil(self._quota.checks / self.judge.check_worth)
        return max(0, needed - self._runs_in_streak(pending, *_AIMED_ROLES))

    def expects_kernels(self) -> bool:
        if self.evidence.shared or self.settings.noise:
            return True
        if is_small(self.evidence) or self._cover.suffices:
            return False
        return self._contest.fits and len(self.facts.rows) >= _FACTS_BEFORE_COMPILING

    def best_theory(self) -> Theory:
        return self._watch.found.theory if self._watch.found else self._contest.theory

    def target_of_checks(self) -> tuple[Theory, bool]:
        # While the theory is in flux, that of the quota may be a little out of date.
        theory = self._watch.found.theory if self._watch.found else self._quota.theory
        return theory, self._quota.in_flux

    def fitting_theory(self) -> Theory | None:
        return self.best_theory() if self._contest.fits or self._watch.found else None

    def assess(self) -> Assessment:
        contest, space = self._contest, self.domain.space
        checks = self._runs_in_streak({}, *_AIMED_ROLES, *_FINAL_ROLES)
        uniform = max(0, self._streak["uniform"] - self._watch.surveying_runs)
        if found := self._watch.found:
            return Assessment(
                "stopped", found.theory, uniform=uniform, reason="irregular", irregularity=found
            )
        if contest.fits and self.evidence.complete and self.judge.trusts_one_run:
            # Once every point was run, what fits is exact, with no assumption.
            trees = (as_tree(contest.theory, space), contest.smallest_tree())
            nested = min((tree for tree in trees if tree is not None), key=size_of, default=None)
            return Assessment("proved", contest.theory, space.any_depth, checks, nested=nested)
        if self._is_unfinished():
            reason: Reason | None = "size limit" if contest.leader.overgrown else None
            guess = contest.provisional_theory() if self.facts.rows else 0
            return Assessment("stopped", guess, checks=checks, reason=reason)
        error_rate = error_bound(uniform, self._theories_measured, self.settings.confidence)
        closing = self._closing_stage().assess()
        return dataclasses.replace(closing, checks=checks, uniform=uniform, error_rate=error_rate)

    def _is_unfinished(self) -> bool:
        """Return whether runs are still needed before the theory can be claimed."""
        if not self.evidence.complete and (self.checks_owed({}) or self.wants_uniform({})):
            return True
        if not self._fits_undisputed or self._cover.check([], 0, is_early=False):
            return True
        return self.settings.flaky and any(self.follow_ups())

    @property
    def _has_own_quota(self) -> bool:
        """Return whether runs do not err, and the user has left the number of checks open."""
        return self.judge.trusts_one_run and self.settings.checks is None

    @property
    def _has_given_up(self) -> bool:
        return self._contest.leader.overgrown or self._watch.found is not None

    @property
    def _fits_undisputed(self) -> bool:
        return self._contest.fits and not self._doubts.disputed

    def _will_run_every_point(self) -> bool:
        """Return whether so few points are left that running them all beats checking."""
        return self._has_own_quota and self._quota.worth_finishing(len(self.facts.rows), self._size)

    def _closing_stage(self) -> ClosingStage:
        if self._cover.suffices and not is_small(self.evidence):
            # A list of many rules is far deeper than any bound that could be proved.
            return ClosingStage(self, None)
        self._closing = self._closing or closing_stage_for(self, self._quota.checks)
        return self._closing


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

    def doubted(self) -> list[Row]:
        return [row for row in self._doubted if row not in self._strategy.evidence.repeated]

    def doubt_if_grown(self, contest: Contest) -> None:
        strategy = self._strategy
        if strategy.judge.trusts_one_run and contest.leader.size >= self._suspicious_size:
            self._suspicious_size = 2 * self._suspicious_size + 1
            rows = contest.leader.least_supported(_POINTS_DOUBTED)
            self._doubted += [row for row in rows if strategy.evidence.first_role(row) != "known"]

    def update_disputed(self, rows: Sequence[Row]) -> None:
        """Judge these points again, after a run at one of them or a change of the theory."""
        strategy, judge, theory = self._strategy, self._strategy.judge, self._strategy.best_theory()
        for row in () if judge.trusts_one_run else rows:
            was_observed = strategy.evidence.first[row] < len(strategy.labels)
            is_open = was_observed and row not in judge.settled
            if is_open and not (judge.settled and judge.supports(row, label_at(theory, row))):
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


# The closing stages, which try to claim more for a theory than that it passed its checks.
#
# They use the exact engine, which considers every tree up to a *bound* on the depth. Its cost is
# counted in *cubes*, the regions of the nodes that such trees can have, and only bounds that are
# cheap are tried.


# These trade the depth that can be proved against the time that the user waits for it.
_CHEAP_CUBES = 1_000_000
_CHEAP_CUBES_AMONG_MANY = 250_000  # each output has a proof of its own
_CHEAP_CUBES_UNDER_NOISE = 150_000
_CHEAP_READS_PER_CUBE = 30  # a read is one answer taken into one set of tests
_ANSWERS_EXPECTED_UNDER_NOISE = 200
_LOADING_DISCOUNT = 8  # answers that are loaded together cost far less than one by one
_MOST_ANSWERS = 6_000  # that a proof starts from; fewer can only leave more trees
_MOST_LEAVES = 256  # no proof is cheap for a larger tree

# These trade the strength of the claim against runs.
_RUNS_FOR_A_FIRST_BOUND = 48
_MOST_RUNS_FOR_LARGER_BOUNDS = 44
_FULL_EFFORT_QUOTA = 40  # below about this quota of checks, larger bounds get ever fewer runs


class ClosingStage:
    """The plainest stage, which asks nothing, and claims only that the checks were passed."""

    def __init__(self, strategy: Strategy, tree: Node | None) -> None:
        """Close a strategy's theory. `tree` is the same function, or None if that is large."""
        self._strategy = strategy
        self._theory = strategy.best_theory()
        self._tree = tree
        self._proved_bound: int | None = None

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        """Return a point towards a stronger claim. `runs_spent` counts those asked so far."""
        return None

    def proved(self) -> bool:
        """Return whether the facts prove the theory for some bound."""
        return False

    def assess(self) -> Assessment:
        """Return what can be claimed. A bound that some function exceeds makes just a test."""
        bound = self._proved_bound if self.proved() else None
        any_depth = self._strategy.domain.space.any_depth
        if bound is not None and bound >= any_depth:
            return Assessment("proved", self._theory, any_depth, nested=self._tree)
        return Assessment("tested", self._theory, bound, nested=self._tree)


class ClosingProof(ClosingStage):
    """A proof over all features, at ever larger bounds, for as long as that is cheap."""

    def __init__(self, strategy: Strategy, tree: Node, quota: int) -> None:
        """Size the proof by `quota`, the theory's number of checks: few deserve no long one."""
        super().__init__(strategy, tree)
        known, tests = len(strategy.facts.rows), strategy.domain.space.test_count
        answers = max(quota, min(known, _MOST_ANSWERS) // _LOADING_DISCOUNT)
        cubes = _CHEAP_CUBES_AMONG_MANY if strategy.evidence.shared else _CHEAP_CUBES
        self._bounds = range(height(tree), _cheap_bound(tests, answers, cubes) + 1)  # still to try
        self._engine: ExactEngine | SmallProver | None = None  # for the first of them
        self._facts_when_tried = -1
        self._runs_for_larger_bounds = min(
            _MOST_RUNS_FOR_LARGER_BOUNDS, quota * quota // _FULL_EFFORT_QUOTA
        )
        # The oldest and the newest are kept: the first may be known runs, and the last are aimed.
        half = _MOST_ANSWERS // 2
        self._skipped = range(half, max(half, known - half))

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        """Return a point towards the next bound, unless that is too many runs away."""
        allowance = self._runs_for_larger_bounds if self.proved() else _RUNS_FOR_A_FIRST_BOUND
        # The checks that are owed would be run in any case, and these runs take their place.
        runs_left = max(allowance - runs_spent, self._strategy.checks_owed(pending))
        if self._engine is None or runs_left <= 0:
            return None
        self._engine.load(with_predictions(self._answers(), pending, self._theory))
        row = self._engine.question(seed)
        if row is None or self._engine.questions_left() > runs_left:
            return None
        return Question(row, partial(self._engine.reasons, row))

    def proved(self) -> bool:
        """Take every bound that the facts prove with no further run, and say if there is any."""
        fact_count = len(self._strategy.facts.rows)
        while self._bounds and fact_count != self._facts_when_tried:
            self._engine = self._engine or self._new_engine(self._bounds[0])
            self._engine.load(self._answers())
            if self._engine.proved():
                self._tree = self._engine.tree()  # a smallest tree of the same function
                self._proved_bound, self._bounds = self._bounds[0], self._bounds[1:]
                self._engine = None
            else:
                self._facts_when_tried = fact_count
        return self._proved_bound is not None

    def _new_engine(self, bound: int) -> ExactEngine | SmallProver:
        domain = self._strategy.domain
        if is_small(self._strategy.evidence):
            return SmallProver(domain, bound)
        from samcal.engines.exact.engine import CHECKING, ExactEngine  # late, as it loads Numba

        return ExactEngine(domain, bound, style=CHECKING)

    def _answers(self) -> list[LabelledRow]:
        """Return the answers to prove from. The theory fits all, so a proof from some is sound."""
        answers = self._strategy.facts.answers
        return answers[: self._skipped.start] + answers[self._skipped.stop :]


class ClosingPosterior(ClosingStage):
    """The stage under noise, which asks until all the runs make one tree likely enough."""

    def __init__(self, strategy: Strategy, tree: Node, bound: int, tests: set[Test] | None) -> None:
        """Start the stage, assuming that only `tests` matter. None assumes nothing."""
        from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

        super().__init__(strategy, tree)
        self._engine = ExactEngine(strategy.domain, bound, strategy.settings.noise, tests)
        self._bound = bound
        self._assumed_tests = None if tests is None else len(tests)

    def question(self, pending: Pending, runs_spent: int, seed: int) -> Question | None:
        runs = with_predictions(self._strategy.labelled_runs(), pending, self._theory)
        return question_under_noise(self._engine, runs, self._strategy.settings.confidence, seed)

    def assess(self) -> Assessment:
        engine = self._engine
        engine.load(self._strategy.labelled_runs())
        if not engine.sure(self._strategy.settings.confidence):
            return Assessment("stopped", self._theory, nested=self._tree)
        return Assessment("likely", engine.tree(), self._bound, assumed_tests=self._assumed_tests)


def closing_stage_for(strategy: Strategy, quota: int) -> ClosingStage:
    """Return the strongest stage that is cheap for a strategy's theory, which must fit."""
    space = strategy.domain.space
    tree = as_tree(strategy.best_theory(), space, _MOST_LEAVES)
    if tree is None or strategy.settings.flaky:
        return ClosingStage(strategy, tree)
    if not strategy.settings.noise:
        return ClosingProof(strategy, tree, quota)

    # Under noise, try all tests first, and then only those that were seen to matter.
    tree_depth = max(1, height(tree))
    working_tests = set(strategy.facts.working_tests)
    for count, tests in ((space.test_count, None), (len(working_tests), working_tests)):
        cheap = _cheap_bound(
            count, _ANSWERS_EXPECTED_UNDER_NOISE, _CHEAP_CUBES_UNDER_NOISE, noisy=True
        )
        bound = min(tree_depth + 1, cheap)
        if bound >= min(tree_depth, count):
            return ClosingPosterior(strategy, tree, bound, tests)
    return ClosingStage(strategy, tree)


def _cheap_bound(tests: int, answers: int, cubes: int, noisy: bool = False) -> int:
    """Return the largest bound that fits in so many cubes, and takes the answers in quickly."""
    bound = deepest(tests, cubes, noisy)
    most_reads = _CHEAP_READS_PER_CUBE * cubes
    while bound > 0 and answers * math.comb(tests, min(bound - 1, tests // 2)) > most_reads:
        bound -= 1
    return bound
