"""The choice of the next run, from what the strategies of all outputs want."""

from __future__ import annotations

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from samcal.search.interface import Request
from samcal.search.learn.covering import (
    TOP_STRENGTH,
    Combinations,
    Covering,
    Zone,
    affordable_strength,
)
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.guess_table import fit_trees, predictions, table_of
from samcal.search.learn.open_depth import OpenStrategy
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.rule_fitting import cubes_of
from samcal.search.learn.small import SmallHunter, is_small
from samcal.search.learn.strategy import Question, Strategy, requests
from samcal.search.settings import Settings
from samcal.space.features import Cube, Row
from samcal.space.regions import Region
from samcal.space.theories import Node, RuleList, Theory, label_at, size_of

if TYPE_CHECKING:
    from samcal.search.learn.hunter import Hunter

# At so many different outputs a run is repeated, and another each time that their number doubles.
_SUSPICIOUSLY_MANY_OUTPUTS = 100
# Aimed checks soon find a second label that is common, so covering combinations waits this long.
_RUNS_BEFORE_COVERING = 32
_MOST_COVERING_RUNS = 2_400  # a strength that surely needs more is not begun
# Each question that is merged into a point costs time, and has less of the point left to fix.
_MOST_MERGED_QUESTIONS = 8


class Picker:
    """The arbiter between the outputs, whose strategies each want runs of several kinds.

    `_wishes` lists the kinds in order. The picker only reads the evidence and the outputs, which
    the search changes as learning goes on.
    """

    def __init__(self, evidence: Evidence, outputs: Outputs, settings: Settings) -> None:
        self._evidence = evidence
        self._outputs = outputs
        self._settings = settings
        # Many outputs share their runs, so no one of them may spend the budget on its guess.
        self._scout = None if evidence.shared else Scout(outputs.groups[0].strategy)
        # Programs often treat a point with nothing changed apart, and one with everything.
        sizes = zip(evidence.baseline, evidence.domain.space.sizes, strict=True)
        opposite = tuple(size - 1 if position < size - 1 else 0 for position, size in sizes)
        extremes = (
            Request(evidence.baseline, "check", "to try the plainest point"),
            Request(opposite, "check", "to try everything changed at once"),
        )
        self._extremes = [check for check in extremes if evidence.domain.allows(check.row)]

    def choose(self, position: int, pending: Pending) -> Request | None:
        """Return the next run, or None if none is wanted before the pending ones are back.

        `position` counts the runs so far, and the choice takes its randomness from it.
        """
        # Controls are left out of the seed, so that they change no other choice.
        seed = self._evidence.seed(position, len(pending) - count_pending(pending, "control"))
        return next(filter(None, self._wishes(position, pending, seed)), None)

    def has_uncovered_combinations(self) -> bool:
        """Return whether combinations of values must still be run before a constant is claimed."""
        return self._may_cover_combinations() and self._covering.has_gaps(TOP_STRENGTH)

    def _wishes(self, position: int, pending: Pending, seed: int) -> Iterator[Request | None]:
        """Yield what each stage wants, most urgent first. Later stages run only if need be."""
        strategies = [group.strategy for group in self._outputs.active()]
        first = position % len(strategies)
        in_turn = strategies[first:] + strategies[:first]  # so that each output gets to lead
        with_no_depth = [each for each in in_turn if isinstance(each, OpenStrategy)]
        shows_examples = self._settings.checks != 0

        # 1. Points that are needed just as they are.
        yield self._repeat_if_outputs_multiply(pending)
        yield self._scout.request(pending, seed) if self._scout else None
        for strategy in strategies:
            yield from (each for each in strategy.follow_ups() if each.row not in pending)

        # 2. With no depth: the examples of a promising theory, and its coverage.
        for strategy in with_no_depth:
            if shows_examples and strategy.wants_examples():
                yield from _example_of(strategy, strategy.best_theory(), pending)
        for strategy in with_no_depth:
            if check := strategy.covering_check(pending, seed):
                yield self._new_extreme(pending) or check

        # 3. Early checks, and while all runs are alike, combinations of values not yet seen.
        # Aimed checks are best at rare conditions on many flags, so they keep every other turn.
        wants_check = any(each.wants_early_check(pending) for each in with_no_depth)
        is_turn_of_check = position < _RUNS_BEFORE_COVERING or (wants_check and position % 2 == 0)
        if not is_turn_of_check and self._may_cover_combinations():
            row = self._covering.next_point(TOP_STRENGTH, list(pending), seed)
            yield from requests([row], "to try values that no run has had together")
        if wants_check:
            yield self._aimed_check(strategies, pending, seed)

        # 4. The proof, and then the checks that waited for it.
        row = self._merge((each.question(pending, seed) for each in in_turn), pending)
        yield from requests([row], in_turn[0].question_reason, in_turn[0].question_role)
        if any(each.wants_check(pending) for each in strategies):
            yield self._aimed_check(strategies, pending, seed)

        # 5. Checks drawn at random. If no new point can be drawn, a spare aimed check stands in.
        if any(each.wants_uniform(pending) for each in with_no_depth):
            row = self._evidence.draw_new(pending, random.Random(seed))
            yield from requests([row], "to check a point drawn at random", "uniform")
            spare = self._aimed_check(strategies, pending, seed)
            yield spare._replace(role="spare") if spare else None

        # 6. The examples of the theory that is claimed, whose rules may be new in form.
        if shows_examples and set(pending.values()) <= {"example"}:
            for group in self._outputs.groups:
                assessment = group.strategy.assess()
                if assessment.status in ("proved", "tested", "likely"):
                    yield from _example_of(group.strategy, assessment.theory, pending)

    def _repeat_if_outputs_multiply(self, pending: Pending) -> Request | None:
        """Repeat the last run if ever more outputs differ: they may be lines that hold a time."""
        repeated = self._evidence.repeated
        repeats_due = (len(self._outputs.groups) // _SUSPICIOUSLY_MANY_OUTPUTS).bit_length()
        if self._settings.noise or self._settings.flaky or len(repeated) >= repeats_due:
            return None
        row = self._evidence.rows[-1]
        if row in repeated or row in pending:
            return None
        return Request(row, "repeat", "to see whether so many outputs come out the same twice")

    def _may_cover_combinations(self) -> bool:
        """Return whether all runs gave one answer, with no depth or number of checks to go by."""
        all_alike = all(len(group.labels) < 2 for group in self._outputs.groups)
        has_no_end = self._settings.checks is None and self._settings.depth is None
        return all_alike and has_no_end and len(self._evidence.points) < _MOST_COVERING_RUNS

    @cached_property
    def _covering(self) -> Covering:
        """Return the covering of all points, which is wanted while all runs are alike."""
        domain = self._evidence.domain
        strength = affordable_strength(domain.space, _MOST_COVERING_RUNS)
        seen = Combinations(domain.space, self._evidence.points, strength)
        return Covering(seen, Zone(domain))

    def _new_extreme(self, pending: Pending) -> Request | None:
        new = (check for check in self._extremes if self._evidence.is_new(check.row, pending))
        return next(new, None)

    def _aimed_check(
        self, strategies: list[Strategy], pending: Pending, seed: int
    ) -> Request | None:
        """Aim one check at all the outputs that still owe some, or else at every output."""
        evidence = self._evidence
        if extreme := self._new_extreme(pending):
            return extreme
        if evidence.domain.space.test_count and not evidence.complete:
            owing = [each for each in strategies if each.checks_owed(pending)] or strategies
            theories, in_flux = zip(*(each.target_of_checks() for each in owing), strict=True)
            # While mistakes are easy to find, aiming roughly finds them as well, and much sooner.
            row = self._hunter.best_point(theories, pending, seed, roughly=all(in_flux))
            if row is not None and evidence.is_new(row, pending):
                return Request(row, "check", _say_aim(theories, row))
        row = evidence.any_new(pending, random.Random(seed))
        return Request(row, "check", "to check a point not yet run") if row else None

    @cached_property
    def _hunter(self) -> Hunter | SmallHunter:
        if is_small(self._evidence):
            return SmallHunter(self._evidence)
        from samcal.search.learn.hunter import Hunter  # late, as it loads Numba

        return Hunter(self._evidence)

    def _merge(self, questions: Iterable[Question | None], pending: Pending) -> Row | None:
        """Return one point for the questions of several outputs.

        Each question in turn fixes the part that matters most to it, then each its second part,
        and so on. The first question supplies whatever is left open.
        """
        domain = self._evidence.domain
        askable = (each for each in questions if each and each.row not in pending)
        merged = list(itertools.islice(askable, _MOST_MERGED_QUESTIONS))
        if len(merged) < 2:
            return merged[0].row if merged else None

        region = Region(domain.space)
        fixed: Cube = ()
        parts = [question.important_parts() for question in merged if question.important_parts]
        for part in filter(None, itertools.chain(*itertools.zip_longest(*parts))):
            narrower = region.within(part)
            if narrower and (not domain.require or domain.find(fixed + part)):
                region = narrower
                fixed += part
        row = domain.find(fixed, merged[0].row)
        return merged[0].row if row is None or row in pending else row


def _example_of(strategy: Strategy, theory: Theory, pending: Pending) -> Iterator[Request]:
    row = strategy.example(pending, theory)
    return requests([row], "to show a rule at its simplest point", "example")


def _say_aim(theories: Sequence[Theory], row: Row) -> str:
    """Say what a check could find, going by where it lies among the rules."""
    theory = theories[0]
    if len(theories) > 1:
        return "to check several outputs where an exception could hide"
    if not isinstance(theory, RuleList):
        return "to check where an exception could hide"
    if not size_of(theory):
        return "to look for a second label"
    unmet = [sum(test.holds(row) != holds for test, holds in cube) for cube, _ in theory.cases]
    if 0 in unmet:
        return "to look for an exception inside a rule"
    cases = zip(unmet, theory.cases, strict=True)
    is_just_outside = any(count == 1 and len(cube) > 1 for count, (cube, _) in cases)
    return "to check just outside a rule" if is_just_outside else "to look for another cause"


# The spending of a budget that is too small for the black box, on runs that improve the guess.
#
# A search pins each test of its theory down exactly, at several runs apiece. On a few separate
# causes nothing is better, however small the budget. On a sloping or ragged border, as between fast
# and slow configurations, the budget then goes on one corner, and the rest is never seen.
#
# The sign of such a border is that the theory's causes are *narrow*, and leave many fresh points
# unexplained. The remaining runs then *scout*: each goes to a point on which trees that were fitted
# to different parts of the runs disagree. Nothing is kept but those trees, which follow from the
# runs, so a search with more budget simply goes on.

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
        strategy = self._strategy
        settings, evidence = strategy.settings, strategy.evidence
        chose_its_own_end = settings.depth is not None or settings.checks is not None
        if settings.budget is None or chose_its_own_end or not strategy.judge.trusts_one_run:
            return False
        spent = len(evidence.roles) - evidence.roles.count("known")
        few_left = evidence.most_points_left <= _FEWEST_POINTS_PER_RUN * (settings.budget - spent)
        if few_left or spent < _SHARE_BEFORE_SCOUTING * settings.budget:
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
        self._predicted = cache(partial(label_at, theory))
        # A tree's causes are the paths to all labels but its commonest.
        parts, usual = list(cubes_of(theory)), None
        if not isinstance(theory, RuleList):
            usual, _ = Counter(label for _, label in parts).most_common(1)[0]
        # Several tests on one feature, as on a category, are one condition.
        causes = [{test.feature for test, _ in cube} for cube, label in parts if label != usual]
        uses = Counter(feature for cause in causes for feature in cause)

        def is_narrow(cause: set[int]) -> bool:
            overlaps = any(uses[feature] > 1 for feature in cause)  # as on a slope all do
            fewest = _CONDITIONS_IF_NARROW if overlaps else _CONDITIONS_IF_NARROW_ALONE
            return len(cause) >= fewest

        self._has_causes = bool(causes)
        self._has_narrow_cause = any(map(is_narrow, causes))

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
