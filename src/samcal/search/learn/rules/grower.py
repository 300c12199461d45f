"""A list of rules grown from answers, so that the runs add up over the causes."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.search.learn.bisection import Bisection
from samcal.search.learn.facts import Facts
from samcal.search.learn.rules.fitting import (
    GrowingRule,
    arranged,
    as_list,
    completed,
    explained,
    tidied,
)
from samcal.search.learn.rules.probes import Probe, Prober
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, label_at, size_of, tests_of

MOST_RULES = 400
_MOST_GUESSES = 40
_RESTARTED = 3_000  # facts; past that, a few more seldom shorten a probe


class RuleGrower:
    """A fact that no rule explains is shrunk to a new rule; one against a rule gives it a cure.

    Each step leaves fewer facts wrong or more facts explained, so mending ends.
    """

    def __init__(self, facts: Facts, rules: Sequence[GrowingRule], otherwise: int) -> None:
        """The rules must fit the facts."""
        self._facts, self._rules, self._otherwise = facts, list(rules), otherwise
        self.theory = as_list(rules, otherwise)
        self.step: Row | None = None  # the point that is needed to go on
        self._mending: Probe[None] | None = None
        self._prober: Prober | None = None
        self._begun = False

    @property
    def overgrown(self) -> bool:
        return len(self._rules) > MOST_RULES

    @property
    def size(self) -> int:
        return size_of(self.theory)

    @property
    def bisection(self) -> Bisection | None:
        return self._prober.bisection if self._prober else None

    def notice(self, row: Row, label: int) -> None:
        """Take a fact that has just been added."""
        facts = self._facts
        # A probe that still waits for its turn starts again, from what other outputs have found.
        waiting = facts.shared and self.step and not self._begun and len(facts.rows) < _RESTARTED
        if row == self.step:
            self._begun = True
        elif waiting or (self.step is None and label_at(self.theory, row) != label):
            self._mending, self._begun = self._mend(), False
        else:
            return
        assert self._mending is not None
        self.step = next(self._mending, None)

    def provisional(self) -> RuleList | None:
        """Rules that fit every fact even while a probe is open, unless many would be guesses."""
        if self.step is None and not self.overgrown:
            return self.theory
        rules = completed(self._facts, self._rules, self._otherwise, _MOST_GUESSES)
        return None if rules is None else as_list(rules, self._otherwise)

    def loneliest(self, count: int) -> list[Row]:
        """The witnesses of the rules with fewest facts, which is what wrong labels would make."""
        rules = sorted(self._rules, key=lambda rule: self._facts.inside(rule.region).bit_count())
        return [rule.witness for rule in rules[:count]]

    def _mend(self) -> Probe[None]:
        facts, usual = self._facts, self._facts.labelled
        while not self.overgrown:
            rules = self._rules
            passed = ((r, facts.inside(r.region) & usual[self._otherwise]) for r in rules)
            conflict = next((pair for pair in passed if pair[1]), None)
            unexplained = facts.everyone & ~usual[self._otherwise] & ~explained(facts, rules)
            if not conflict and unexplained:
                odd = facts.plainest(unexplained)
                self._prober = Prober(facts, facts.label[odd], rules, self._otherwise)
                self._set([*rules, (yield from self._prober.cause(odd))])
                continue
            if not conflict:
                rules, conflict = arranged(facts, rules)
            if not conflict:
                self._set(tidied(facts, rules, self._otherwise))
                return
            rule, against = conflict[0], facts.rows[facts.nearest(conflict[1], conflict[0].witness)]
            others = [other for other in rules if other is not rule]
            self._prober = Prober(facts, rule.label, others, self._otherwise)
            cured = yield from self._prober.cure(rule, against)
            self._set([cured if other is rule else other for other in rules])

    def _set(self, rules: list[GrowingRule]) -> None:
        self._rules, self.theory = rules, as_list(rules, self._otherwise)
        self._facts.tests.update(tests_of(self.theory))
