"""A list of rules that is grown from facts, so that the runs add up over the causes."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.search.learn.bisection import Bisection
from samcal.search.learn.facts import Facts
from samcal.search.learn.rules.fitting import (
    Conflict,
    GrowingRule,
    as_rule_list,
    complete_by_guessing,
    put_in_order,
    simplify,
    unexplained_facts,
)
from samcal.search.learn.rules.probes import Probe, Prober
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, label_at, size_of, tests_of

_MOST_RULES = 400  # a longer list explains nothing to a reader
_MOST_GUESSES = 40  # in a provisional list; each one takes a pass over all the rules
_MOST_FACTS_FOR_RESTART = 3_000  # past so many, a few more seldom shorten a probe


class RuleGrower:
    """A list of rules that mends itself whenever a *fact*, a labelled point, contradicts it.

    The first rule that holds a point gives its label, and other points get the label `otherwise`.
    Mending uses two *probes*, which are short experiments:

    - A fact that no rule explains is shrunk to its *cause*, which becomes a new rule.
    - A fact against a rule is traced to a *cure*, a value that switches the cause off, and the
      rule gains a condition. What switches every cause off, as `--help` does, becomes an *exit*
      instead: a rule for `otherwise` at the head of the list.

    Each probe leaves fewer facts wrong or more facts explained, so mending ends. Until it does,
    `step` is the point that must be run next.
    """

    def __init__(self, facts: Facts, rules: Sequence[GrowingRule], otherwise: int) -> None:
        """Start from rules that fit the facts."""
        self._facts = facts
        self._rules = list(rules)
        self._otherwise = otherwise
        self.theory = as_rule_list(rules, otherwise)
        self.step: Row | None = None
        self.step_reason = ""  # what the step is for, in words for the user
        self._mending: Probe[None] | None = None
        self._mending_has_had_a_run = False
        self._prober: Prober | None = None

    @property
    def overgrown(self) -> bool:
        """Return whether there are too many rules to go on."""
        return len(self._rules) > _MOST_RULES

    @property
    def size(self) -> int:
        """Return the number of tests in all the rules."""
        return size_of(self.theory)

    @property
    def bisection(self) -> Bisection | None:
        """Return the bisection that `step` belongs to, if it belongs to one."""
        return self._prober.bisection if self._prober else None

    def notice(self, row: Row, label: int) -> None:
        """Take a fact that has just been added, and mend until another run is needed."""
        if row == self.step:
            self._mending_has_had_a_run = True
        elif self._should_start_mending(row, label):
            self._mending = self._mend()
            self._mending_has_had_a_run = False
        else:
            return
        assert self._mending is not None
        self.step = next(self._mending, None)

    def provisional_theory(self) -> RuleList | None:
        """Return rules that fit every fact even during a probe, unless many would be guesses."""
        if self.step is None and not self.overgrown:
            return self.theory
        rules = complete_by_guessing(self._facts, self._rules, self._otherwise, _MOST_GUESSES)
        return None if rules is None else as_rule_list(rules, self._otherwise)

    def least_supported(self, count: int) -> list[Row]:
        """Return a fact from each of the rules with the fewest, as wrong labels make such rules."""
        rules = sorted(self._rules, key=lambda rule: self._facts.inside(rule.region).bit_count())
        return [rule.witness for rule in rules[:count]]

    def _should_start_mending(self, row: Row, label: int) -> bool:
        if self.step is None:
            return label_at(self.theory, row) != label
        # A probe that still waits for its turn starts again, from what other outputs have found.
        waiting = self._facts.many_outputs and not self._mending_has_had_a_run
        return waiting and len(self._facts.rows) < _MOST_FACTS_FOR_RESTART

    def _mend(self) -> Probe[None]:
        """Probe until the rules fit the facts, and then simplify them."""
        facts = self._facts
        while not self.overgrown:
            self._drop_false_exits()
            if conflict := self._conflict_with_default():
                yield from self._cure(conflict)
            elif unexplained := unexplained_facts(facts, self._rules, self._otherwise):
                yield from self._add_rule_for(facts.plainest(unexplained))
            else:
                outcome = put_in_order(facts, self._rules)
                if not isinstance(outcome, Conflict):
                    self._set_rules(simplify(facts, outcome, self._otherwise))
                    return
                yield from self._cure(outcome)

    def _drop_false_exits(self) -> None:
        failing = ~self._facts.with_label[self._otherwise]
        kept = [
            rule
            for rule in self._rules
            if rule.label != self._otherwise or not self._facts.inside(rule.region) & failing
        ]
        if len(kept) < len(self._rules):
            self._set_rules(kept)

    def _conflict_with_default(self) -> Conflict | None:
        """Return a rule that holds facts with the default label, which no order can mend."""
        default_facts = self._facts.with_label[self._otherwise]
        for rule in self._rules:
            if rule.label == self._otherwise:
                default_facts &= ~self._facts.inside(rule.region)
            elif wrong := self._facts.inside(rule.region) & default_facts:
                return Conflict(rule, wrong)
        return None

    def _add_rule_for(self, row: Row) -> Probe[None]:
        self.step_reason = "to shrink a new result to its cause"
        self._prober = Prober(self._facts, self._facts.label_of[row], self._rules, self._otherwise)
        new_rule = yield from self._prober.find_cause(row)
        self._set_rules([*self._rules, new_rule])

    def _cure(self, conflict: Conflict) -> Probe[None]:
        self.step_reason = "to find what switches a rule off"
        facts, rule = self._facts, conflict.rule
        exception = facts.rows[facts.nearest(conflict.wrong, rule.witness)]
        other_rules = [other for other in self._rules if other is not rule]
        self._prober = Prober(facts, rule.label, other_rules, self._otherwise)
        cured = yield from self._prober.find_cure(rule, exception)
        if cured.label == self._otherwise:
            self._set_rules([cured, *self._rules])
        else:
            self._set_rules([cured if other is rule else other for other in self._rules])

    def _set_rules(self, rules: list[GrowingRule]) -> None:
        self._rules = rules
        self.theory = as_rule_list(rules, self._otherwise)
        self._facts.working_tests.update(tests_of(self.theory))
