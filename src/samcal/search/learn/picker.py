"""The choice of the next run, from what the strategies of all outputs want."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from samcal.search.interface import Request
from samcal.search.learn.covering import (
    TOP_STRENGTH,
    Combinations,
    Covering,
    affordable_strength,
    zone_of_label,
)
from samcal.search.learn.evidence import Evidence, Pending, count_pending
from samcal.search.learn.outputs import Outputs
from samcal.search.learn.scouting import Scout
from samcal.search.learn.small import SmallHunter, is_small
from samcal.search.learn.strategy import FollowUp, Question, Strategy
from samcal.search.results import SINGLE, Role
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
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


class _Turn(NamedTuple):
    """What each stage is told when a run is to be chosen."""

    position: int
    seed: int
    strategies: list[Strategy]

    @property
    def leader_first(self) -> list[Strategy]:
        """Return the strategies in an order in which each output gets to lead in turn."""
        first = self.position % len(self.strategies)
        return self.strategies[first:] + self.strategies[:first]


class Picker:
    """The arbiter between the outputs, whose strategies each want runs of several kinds.

    `choose` lists the kinds in order. The picker only reads the evidence, the outputs and
    the pending runs, which the search changes as learning goes on.
    """

    def __init__(
        self, evidence: Evidence, outputs: Outputs, settings: Settings, pending: Pending
    ) -> None:
        self._evidence = evidence
        self._outputs = outputs
        self._settings = settings
        self._pending = pending
        self._aimer = Aimer(evidence, outputs.many)
        # Many outputs share their runs, so no one of them may spend the budget on its guess.
        self._scout = Scout(outputs.groups[0].strategy) if SINGLE in outputs.names else None

    def choose(self, position: int) -> Request | None:
        """Return the next run, or None if none is wanted before the pending ones are back.

        `position` counts the runs so far, and the choice takes its randomness from it.
        """
        # Controls are left out of the seed, so that they change no other choice.
        in_flight = len(self._pending) - count_pending(self._pending, "control")
        strategies = [group.strategy for group in self._outputs.active()]
        turn = _Turn(position, self._evidence.seed(position, in_flight), strategies)
        stages = (
            self._repeat_if_outputs_multiply,
            self._scouting_run,
            self._follow_up,
            self._question,
            self._example,
            self._covering_check,
            self._check_or_combination,
            self._closing_question,
            self._last_chance_check,
            self._uniform_check,
            self._closing_example,
        )
        return next(filter(None, (stage(turn) for stage in stages)), None)

    def has_uncovered_combinations(self) -> bool:
        """Return whether combinations of values must still be run before a constant is claimed."""
        return self._may_cover_combinations() and self._covering.has_gaps(TOP_STRENGTH)

    def _repeat_if_outputs_multiply(self, turn: _Turn) -> Request | None:
        """Repeat the last run if ever more outputs differ: they may be lines that hold a time."""
        evidence = self._evidence
        repeats_due = (len(self._outputs.groups) // _SUSPICIOUSLY_MANY_OUTPUTS).bit_length()
        if self._settings.noise or self._settings.flaky or evidence.repeats >= repeats_due:
            return None
        row = evidence.rows[-1]
        if evidence.was_repeated(row) or row in self._pending:
            return None
        return Request(row, "repeat", "to see whether so many outputs come out the same twice")

    def _scouting_run(self, turn: _Turn) -> Request | None:
        return self._scout.request(self._pending, turn.seed) if self._scout else None

    def _follow_up(self, turn: _Turn) -> Request | None:
        for strategy in turn.strategies:
            if follow_up := strategy.follow_up(self._pending):
                return follow_up.as_request("question")
        return None

    def _question(self, turn: _Turn) -> Request | None:
        row = self._merge(each.question(self._pending, turn.seed) for each in turn.leader_first)
        return Request(row, "question", "to tell apart the trees that still fit") if row else None

    def _example(self, turn: _Turn) -> Request | None:
        if self._settings.checks == 0:
            return None
        for strategy in turn.leader_first:
            if strategy.wants_examples() and (row := strategy.example(self._pending)):
                return _example_at(row)
        return None

    def _covering_check(self, turn: _Turn) -> Request | None:
        for strategy in turn.strategies:
            if check := strategy.covering_check(self._pending, turn.seed):
                extreme = self._aimer.extreme(self._pending)
                return extreme.as_request("check") if extreme else check.as_request("cover")
        return None

    def _check_or_combination(self, turn: _Turn) -> Request | None:
        """Aim a check, or while all runs are alike, run combinations of values not yet seen."""
        check_wanted = any(strategy.wants_check(self._pending) for strategy in turn.strategies)
        # Aimed checks are best at rare conditions on many flags, so they keep every other turn.
        is_early = turn.position < _RUNS_BEFORE_COVERING
        turn_of_check = is_early or (check_wanted and turn.position % 2 == 0)
        if not turn_of_check and self._may_cover_combinations():
            row = self._covering.next_point(TOP_STRENGTH, list(self._pending), turn.seed)
            if row:
                return Request(row, "question", "to try values that no run has had together")
        return self._aimed_check(turn, "check") if check_wanted else None

    def _closing_question(self, turn: _Turn) -> Request | None:
        questions = (each.closing_question(self._pending, turn.seed) for each in turn.leader_first)
        row = self._merge(questions)
        return Request(row, "proof", "to rule out other shallow trees") if row else None

    def _last_chance_check(self, turn: _Turn) -> Request | None:
        """Make up for the checks that were held back for a proof, if it needed fewer runs."""
        if any(each.wants_check(self._pending, last_chance=True) for each in turn.strategies):
            return self._aimed_check(turn, "check")
        return None

    def _uniform_check(self, turn: _Turn) -> Request | None:
        """Draw a check at random. If no new point can be drawn, a spare aimed check stands in."""
        if not any(strategy.wants_uniform(self._pending) for strategy in turn.strategies):
            return None
        if row := self._evidence.draw_new(self._pending, random.Random(turn.seed)):
            return Request(row, "uniform", "to check a point drawn at random")
        return self._aimed_check(turn, "spare")

    def _closing_example(self, turn: _Turn) -> Request | None:
        """Run an example of the theory that is claimed, whose rules may be new in form."""
        only_examples_pending = set(self._pending.values()) <= {"example"}
        if self._settings.checks == 0 or not only_examples_pending:
            return None
        for group in self._outputs.groups:
            assessment = group.strategy.assess()
            is_claimed = assessment.status in ("proved", "tested", "likely")
            if is_claimed and (row := group.strategy.example(self._pending, assessment.theory)):
                return _example_at(row)
        return None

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
        return Covering(seen, zone_of_label(domain, theory=0, label=0))

    def _aimed_check(self, turn: _Turn, role: Role) -> Request | None:
        """Aim one check at all the outputs that still owe some, or else at every output."""
        strategies = turn.strategies
        if len(strategies) > 1:
            owing = [strategy for strategy in strategies if strategy.checks_owed(self._pending)]
            strategies = owing or strategies
        roughly = all(strategy.in_flux for strategy in strategies)
        theories = [strategy.theory_to_check() for strategy in strategies]
        check = self._aimer.aim(theories, self._pending, turn.seed, roughly)
        return check.as_request(role) if check else None

    def _merge(self, questions: Iterable[Question | None]) -> Row | None:
        """Return one point for the questions of several outputs.

        Each question in turn fixes the part that matters most to it, then each its second part,
        and so on. The first question supplies whatever is left open.
        """
        domain = self._evidence.domain
        askable = (each for each in questions if each and each.row not in self._pending)
        merged = list(itertools.islice(askable, _MOST_MERGED_QUESTIONS))
        if not merged:
            return None
        leading_row = merged[0].row
        if len(merged) == 1:
            return leading_row

        region = Region(domain.space)
        fixed: Cube = ()
        parts = [question.important_parts() for question in merged if question.important_parts]
        round_robin = itertools.chain(*itertools.zip_longest(*parts))
        for part in filter(None, round_robin):
            narrower = region.within(part)
            if narrower and (not domain.require or domain.find(fixed + part)):
                region = narrower
                fixed += part
        row = domain.find(fixed, leading_row)
        if row is None or row in self._pending:
            return leading_row
        return row


def _example_at(row: Row) -> Request:
    return Request(row, "example", "to show a rule at its simplest point")


# The choice of an aimed check, by whichever hunter suits the size of the problem.


class Aimer:
    """The source of aimed checks: first the two extremes, and then what a hunter finds."""

    def __init__(self, evidence: Evidence, many_outputs: bool) -> None:
        self._evidence = evidence
        self._many_outputs = many_outputs
        self._extremes = _extremes(evidence.domain, evidence.baseline)

    def extreme(self, pending: Pending) -> FollowUp | None:
        """Return the plainest point or its opposite, if one of them is still new."""
        new = (check for check in self._extremes if self._evidence.is_new(check.row, pending))
        return next(new, None)

    def aim(
        self, theories: Sequence[Theory], pending: Pending, seed: int, roughly: bool = False
    ) -> FollowUp | None:
        """Return a check at an allowed point that is neither run nor pending, if there is one.

        While mistakes are easy to find, aiming `roughly` finds them as well, and much sooner.
        """
        evidence = self._evidence
        if extreme := self.extreme(pending):
            return extreme
        if evidence.domain.space.test_count and not evidence.complete:
            row = self._hunter.best_point(theories, pending, seed, roughly)
            if row is not None and evidence.is_new(row, pending):
                return FollowUp(row, _say_aim(theories, row))
        row = evidence.any_new(pending, random.Random(seed))
        return None if row is None else FollowUp(row, "to check a point not yet run")

    @cached_property
    def _hunter(self) -> Hunter | SmallHunter:
        if is_small(self._evidence.domain.space) and not self._many_outputs:
            return SmallHunter(self._evidence)
        from samcal.search.learn.hunter import Hunter  # late, as it loads Numba

        return Hunter(self._evidence)


def _extremes(domain: Domain, baseline: Row) -> list[FollowUp]:
    """Return checks with nothing changed and with everything, which programs often treat apart."""
    opposite = tuple(
        size - 1 if position < size - 1 else 0
        for position, size in zip(baseline, domain.space.sizes, strict=True)
    )
    checks = (
        FollowUp(baseline, "to try the plainest point"),
        FollowUp(opposite, "to try everything changed at once"),
    )
    return [check for check in checks if domain.allows(check.row)]


def _say_aim(theories: Sequence[Theory], row: Row) -> str:
    """Say what a check could find, going by where it lies among the rules."""
    theory = theories[0]
    if len(theories) > 1:
        return "to check several outputs where an exception could hide"
    if not isinstance(theory, RuleList):
        return "to check where an exception could hide"
    if not size_of(theory):
        return "to look for a second label"
    just_outside = False
    for cube, _ in theory.cases:
        unmet = sum(test.holds(row) != holds for test, holds in cube)
        if unmet == 0:
            return "to look for an exception inside a rule"
        if unmet == 1 and len(cube) > 1:
            just_outside = True
    return "to check just outside a rule" if just_outside else "to look for another cause"
