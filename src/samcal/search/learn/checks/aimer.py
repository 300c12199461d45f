"""The choice of an aimed check, by whichever hunter suits the size of the problem."""

from __future__ import annotations

import random
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.small.hunter import SmallHunter
from samcal.search.learn.small.lattice import is_small
from samcal.search.learn.strategy import FollowUp
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, Theory, size_of

if TYPE_CHECKING:
    from samcal.search.learn.checks.hunter import Hunter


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
        from samcal.search.learn.checks.hunter import Hunter  # late, as it loads Numba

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
