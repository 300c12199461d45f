"""The choice of the next run, from what the strategies of all outputs want."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from samcal.search.interface import Request
from samcal.search.learn.covering import (
    TOP_STRENGTH,
    Combinations,
    Covering,
    Zone,
    affordable_strength,
)
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.open_depth import OpenStrategy
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.scouting import Scout
from samcal.search.learn.small import SmallHunter, is_small
from samcal.search.learn.strategy import Question, Strategy, requests
from samcal.search.settings import Settings
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Row
from samcal.space.rule_lists.theories import RuleList, Theory, size_of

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
