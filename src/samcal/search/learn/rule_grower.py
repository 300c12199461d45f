"""A list of rules that is grown from facts, so that the runs add up over the causes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from samcal.search.learn.evidence import Facts, FactSet, Probe
from samcal.search.learn.grower import Grower
from samcal.search.learn.rule_fitting import (
    Conflict,
    Rule,
    as_rule_list,
    complete_by_guessing,
    put_in_order,
    simplify,
    spanning,
    unexplained_facts,
)
from samcal.space.features import Row, count_of, with_position
from samcal.space.regions import Positions, Region
from samcal.space.theories import RuleList, label_at, tests_of

_MOST_RULES = 400  # a longer list explains nothing to a reader
_MOST_GUESSES = 40  # in a provisional list; each one takes a pass over all the rules
_MOST_FACTS_FOR_RESTART = 3_000  # past so many, a few more seldom shorten a probe


class RuleGrower(Grower):
    """A list of rules that repairs itself whenever a fact contradicts it.

    The first rule that holds a point gives its label, and other points get the label `otherwise`.
    Repairing uses two probes:

    - A fact that no rule explains is shrunk to its *cause*, which becomes a new rule.
    - A fact against a rule is traced to a *cure*, a value that switches the cause off, and the
      rule gains a condition. What switches every cause off, as `--help` does, becomes an *exit*
      instead: a rule for `otherwise` at the head of the list.

    Each probe leaves fewer facts wrong or more facts explained, so repairing ends.
    """

    theory: RuleList

    def __init__(self, facts: Facts, rules: list[Rule], otherwise: int) -> None:
        """Start from rules that fit the facts."""
        super().__init__(facts)
        self._rules = rules
        self.theory = as_rule_list(rules, otherwise)
        self.overgrown = len(rules) > _MOST_RULES
        self._repairing_has_had_a_run = False

    def provisional_theory(self) -> RuleList | None:
        if self.step is None and not self.overgrown:
            return self.theory
        otherwise = self.theory.otherwise
        rules = complete_by_guessing(self.facts, self._rules, otherwise, _MOST_GUESSES)
        return None if rules is None else as_rule_list(rules, otherwise)

    def _starts_repairing(self, row: Row, label: int) -> bool:
        if self.step is None:
            self._repairing_has_had_a_run = False
            return label_at(self.theory, row) != label
        # A probe that still waits for its turn starts again, from what other outputs have found.
        self._repairing_has_had_a_run |= row == self.step
        waiting = self.facts.evidence.shared and not self._repairing_has_had_a_run
        return waiting and len(self.facts.rows) < _MOST_FACTS_FOR_RESTART

    def _repair(self) -> Probe[None]:
        """Probe until the rules fit the facts, and then simplify them."""
        facts, otherwise = self.facts, self.theory.otherwise
        while not self.overgrown:
            kept = [rule for rule in self._rules if not self._is_false_exit(rule)]
            if len(kept) < len(self._rules):
                self._set_rules(kept)
            if conflict := self._conflict_with_default():
                yield from self._cure(conflict)
            elif unexplained := unexplained_facts(facts, self._rules, otherwise):
                self.step_reason = "to shrink a new result to its cause"
                row = facts.plainest(unexplained)
                rule = yield from Prober(self, facts.label_of[row], self._rules).find_cause(row)
                self._set_rules([*self._rules, rule])
            else:
                outcome = put_in_order(facts, self._rules)
                if not isinstance(outcome, Conflict):
                    self._set_rules(simplify(facts, outcome, otherwise))
                    return
                yield from self._cure(outcome)

    def _is_false_exit(self, rule: Rule) -> bool:
        facts, is_exit = self.facts, rule.label == self.theory.otherwise
        return is_exit and bool(facts.inside(rule.region) & ~facts.with_label[rule.label])

    def _conflict_with_default(self) -> Conflict | None:
        """Return a rule that holds facts with the default label, which no order can repair."""
        default_facts = self.facts.with_label[self.theory.otherwise]
        for rule in self._rules:
            if rule.label == self.theory.otherwise:
                default_facts &= ~self.facts.inside(rule.region)
            elif wrong := self.facts.inside(rule.region) & default_facts:
                return Conflict(rule, wrong)
        return None

    def _cure(self, conflict: Conflict) -> Probe[None]:
        self.step_reason = "to find what switches a rule off"
        facts, rule = self.facts, conflict.rule
        exception = facts.rows[facts.nearest(conflict.wrong, rule.witness)]
        other_rules = [other for other in self._rules if other is not rule]
        cured = yield from Prober(self, rule.label, other_rules).find_cure(rule, exception)
        if cured.label == self.theory.otherwise:
            self._set_rules([cured, *self._rules])
        else:
            self._set_rules([cured if other is rule else other for other in self._rules])

    def _set_rules(self, rules: list[Rule]) -> None:
        self._rules = rules
        self.theory = as_rule_list(rules, self.theory.otherwise)
        self.overgrown = len(rules) > _MOST_RULES
        self.facts.working_tests.update(tests_of(self.theory))


# The probes that find the cause of a label, or the cure of a cause.
#
# Read `(yield from self._has_label(row))` as "run this point if need be, and see whether it has the
# label".

_SMALL_CATEGORY = 16  # up to this size, each value is worth a run to see if a rule holds there too
_RULES_TO_CONFIRM_AN_EXIT = 2  # besides the first; related rules often share a mere cure
_MOST_NAMES_TRUSTED = 3  # a message that names more changes is likely to list bystanders
_MOST_PARTNERS = 80  # that each change is paired with to weigh it, since pairs grow as a square
# The odds of a change that the facts speak against, where one that they favour has 1. They are
# not 0, because the change may matter together with others.
_ODDS_OF_UNLIKELY_CAUSE = 0.04
_ODDS_OF_UNLIKELY_CURE = 0.02


class Prober:
    """The probes for one rule, which gives `label`.

    Terms:

    - A point *passes* if it has the label `otherwise`, which points in no rule get.
    - The *anchor* is the passing point nearest to the baseline. A *change* is a feature in which
      a point differs from the anchor.
    - A *cause* is a smallest set of changes that gives the label, and a rule's *witness* is a
      point that shows it.
    - A *cure* is a value that takes the label away although the cause is there.
    - An *exit* is a rule for the label `otherwise` that goes before all others, as `--help` does.
      A point in it has not passed anything.
    - A point *shows a new cause* if it has the label, and none of the other rules explains that.
    """

    def __init__(self, grower: RuleGrower, label: int, other_rules: Sequence[Rule]) -> None:
        self._facts, self._domain = grower.facts, grower.facts.domain
        self._bisect = grower.bisect
        self._label = label
        self._otherwise = otherwise = grower.theory.otherwise
        self._explained_regions = [rule.region for rule in other_rules if rule.label == label]
        self._failure_rules = [rule for rule in other_rules if rule.label != otherwise]
        self._exit_regions = [rule.region for rule in other_rules if rule.label == otherwise]
        # A feature is listed once for each rule that reads it.
        self._features_in_rules = [
            feature for rule in other_rules for feature in rule.region.limits
        ]

    def find_cause(self, row: Row) -> Probe[Rule]:
        """Shrink a point that no rule explains towards the anchor, and return its rule.

        Each bisection finds one needed change, until the needed changes alone give the label.
        """
        facts = self._facts
        anchor = facts.plainest(facts.with_label[self._otherwise])
        row, needed = yield from self._follow_message(anchor, row)
        while True:
            witness = self._with_only(needed, anchor, row)
            if witness == row or (yield from self._shows_new_cause(witness)):
                break
            odds = self._odds_of_causes(anchor, witness, row)
            ends = yield from self._bisect(witness, row, odds, self._shows_new_cause)
            row = ends.odd
            needed.update(ends.differing_features())
        # Among many outputs, a needless condition is left to the checks, which serve them all.
        if not facts.evidence.shared:
            witness = yield from self._without_spare_changes(anchor, witness)
        rule = Rule(facts.changes(anchor, witness), self._label, witness)
        for feature in list(rule.region.limits):
            every_value = range(facts.space.sizes[feature])
            rule = yield from self._widen_to_values(rule, feature, every_value, witness)
        return rule

    def find_cure(self, rule: Rule, exception: Row) -> Probe[Rule]:
        """Narrow a rule so that it leaves out the cure of `exception`, a point with another label.

        The cure is found by bisecting between the rule's witness and the exception. If it turns
        out to be an exit, that is returned instead.
        """
        facts = self._facts
        odds = self._odds_of_cures(rule, exception)
        ends = yield from self._bisect(rule.witness, exception, odds, self._lacks_label)
        feature = max(ends.differing_features(), key=odds.__getitem__)
        uncured, cure = ends.usual, ends.odd[feature]
        if exit_rule := (yield from self._exit_behind(rule, ends.odd, feature)):
            return exit_rule

        positions, size = rule.region.positions(feature), facts.space.sizes[feature]
        without_cure = (position for position in positions if position != cure)
        kept: Positions
        if facts.space.features[feature].ordered:
            cut = cure - positions[0]
            kept = positions[:cut] if uncured[feature] < cure else positions[cut + 1 :]
        elif size > _SMALL_CATEGORY and len(positions) == size:
            kept = tuple(without_cure)
        else:  # keep the one value that is known to be right, and win the others back by runs
            kept = (rule.witness[feature],)
        narrowed = rule._replace(region=rule.region.with_positions(feature, kept))
        return (yield from self._widen_to_values(narrowed, feature, without_cure, uncured))

    def _exit_behind(self, rule: Rule, cured: Row, cure: int) -> Probe[Rule | None]:
        """Return the exit of one or two values that a cure belongs to, if it cures other rules."""
        facts, witness = self._facts, rule.witness
        reports_errors = facts.success is not None or facts.evidence.message_at(witness)
        if not reports_errors or facts.label_of[cured] != self._otherwise:
            return None
        changes = facts.changes(witness, cured).limits
        if cure not in changes:
            return None
        # No point in an exit fails, so most cures are ruled out here with no run.
        failing = facts.having(cure, changes[cure]) & ~facts.with_label[self._otherwise]
        partners = [each for each in changes if not failing & facts.having(each, changes[each])]
        if not partners:
            return None

        example = self._with_only({cure}, witness, cured)
        if (yield from self._has_label(example)):
            odds = {each: 1.0 if each in partners else _ODDS_OF_UNLIKELY_CURE for each in changes}
            ends = yield from self._bisect(example, cured, odds, self._lacks_label)
            example = self._with_only({cure, *ends.differing_features()}, witness, cured)
        region = facts.changes(witness, example)
        is_just_a_cure = len(region.limits) == 1 and not self._failure_rules
        if is_just_a_cure or any(known.contains(region) for known in self._exit_regions):
            return None
        for other in (rule, *self._failure_rules[:_RULES_TO_CONFIRM_AN_EXIT]):
            row = region.nearest(other.witness)
            has_failure = facts.inside(region) & ~facts.with_label[self._otherwise]
            if has_failure or not self._domain.allows(row):
                return None
            if (yield from facts.ask(row)) != self._otherwise:
                return None
        return Rule(region, self._otherwise, region.nearest(witness))

    def _follow_message(self, anchor: Row, row: Row) -> Probe[tuple[Row, set[int]]]:
        """Try just the changes that a point's message names.

        Return the point to go on shrinking, and the changes to take as needed.
        """
        changes = self._facts.changes(anchor, row).limits
        named = changes.keys() & self._facts.evidence.named_at(row)
        if not named:
            return row, set()
        narrowed = self._with_only(named, anchor, row)
        if narrowed == row or (yield from self._shows_new_cause(narrowed)):
            return narrowed, named if len(named) <= _MOST_NAMES_TRUSTED else set()
        # A named change that is harmless alone often clashes with one that is spelt otherwise.
        return row, named if len(named) == 1 else set()

    def _has_label(self, row: Row) -> Probe[bool]:
        return (yield from self._facts.ask(row)) == self._label

    def _lacks_label(self, row: Row) -> Probe[bool]:
        return not (yield from self._has_label(row))

    def _shows_new_cause(self, row: Row) -> Probe[bool]:
        is_explained = any(region.holds(row) for region in self._explained_regions)
        return not is_explained and (yield from self._has_label(row))

    def _with_only(self, needed: set[int], anchor: Row, row: Row) -> Row:
        """Return the anchor with the needed changes of `row`, and any that constraints add."""
        bare = tuple(
            row[feature] if feature in needed else position
            for feature, position in enumerate(anchor)
        )
        if self._domain.allows(bare):
            return bare
        space = self._facts.space
        spans = {at: spanning(space, at, (bare[at],), (row[at],)) for at in range(len(space))}
        limits = {at: span for at, span in spans.items() if count_of(span) < space.sizes[at]}
        return self._domain.find(Region(space, limits).cube(), bare) or row

    def _without_spare_changes(self, anchor: Row, row: Row) -> Probe[Row]:
        """Undo or lessen each change that was needed only while others were still there."""
        facts, allows = self._facts, self._domain.allows
        untried = list(facts.changes(anchor, row).limits)
        while untried:
            feature = untried.pop()
            undone = with_position(row, feature, anchor[feature])
            if not allows(undone) or self._is_plainly_needed(feature, anchor, row):
                continue
            if (yield from self._shows_new_cause(undone)):
                row = undone
                untried = list(facts.changes(anchor, row).limits)
            elif facts.space.features[feature].ordered:
                towards_anchor = 1 if anchor[feature] > row[feature] else -1
                nearer = with_position(row, feature, row[feature] + towards_anchor)
                if allows(nearer) and (yield from self._shows_new_cause(nearer)):
                    ends = yield from self._bisect(undone, nearer, {}, self._shows_new_cause)
                    row = ends.odd
        return row

    def _is_plainly_needed(self, feature: int, anchor: Row, row: Row) -> bool:
        """Return whether the message names a flag, and some passing point has the other changes."""
        facts = self._facts
        if facts.space.features[feature].ordered or feature not in facts.evidence.named_at(row):
            return False
        undone = with_position(row, feature, anchor[feature])
        return bool(self._passing_inside(facts.changes(anchor, undone)))

    def _widen_to_values(
        self, rule: Rule, feature: int, candidates: Iterable[int], near: Row
    ) -> Probe[Rule]:
        """Try other values of a small category near a point, and add those where the rule holds."""
        space = self._facts.space
        if space.features[feature].ordered or space.sizes[feature] > _SMALL_CATEGORY:
            return rule
        for position in candidates:
            held = rule.region.positions(feature)
            addition = rule.region.with_positions(feature, (position,))
            row = None if position in held else self._domain.find(addition.cube(), near)
            if row is None or self._passing_inside(addition):
                continue
            if (yield from self._shows_new_cause(row)):
                wider = spanning(space, feature, held, (position,))
                rule = rule._replace(region=rule.region.with_positions(feature, wider))
        return rule

    def _passing_inside(self, region: Region) -> FactSet:
        facts = self._facts
        passing = facts.with_label[self._otherwise] & ~facts.inside_any(self._exit_regions)
        return facts.inside(region) & passing

    def _odds_of_cures(self, rule: Rule, exception: Row) -> dict[int, float]:
        """Weigh each feature in which an exception differs from the witness as being the cure."""
        facts = self._facts
        rightly_held = facts.inside(rule.region) & facts.with_label[rule.label]
        shown_by_rule = rightly_held & ~facts.inside_any(self._explained_regions)
        odds = {}
        for feature, values in facts.changes(rule.witness, exception).limits.items():
            # A value with which the rule has been seen to hold is no cure on its own.
            seen_to_hold = shown_by_rule & facts.having(feature, values)
            odds[feature] = _ODDS_OF_UNLIKELY_CURE if seen_to_hold else 1.0
        return self._favouring_familiar(odds)

    def _odds_of_causes(self, anchor: Row, partial: Row, row: Row) -> dict[int, float]:
        """Weigh each change that `row` has beyond `partial` as being part of the cause.

        A change is likely if no passing point has it together with those of `partial`, either
        alone or paired with one more.
        """
        facts = self._facts
        passing = self._passing_inside(facts.changes(anchor, partial))
        changes = facts.changes(partial, row).limits
        passing_with = {each: passing & facts.having(each, changes[each]) for each in changes}
        partners = list(passing_with.values())[:_MOST_PARTNERS]

        odds = {}
        for feature, passed in passing_with.items():
            alone = 0 if passed else 1
            paired = sum(not passed & partner for partner in partners) / len(partners)
            odds[feature] = _ODDS_OF_UNLIKELY_CAUSE + alone + paired
        return self._favouring_familiar(odds)

    def _favouring_familiar(self, odds: dict[int, float]) -> dict[int, float]:
        """Raise the odds of the features that are known to matter.

        The more often the rules so far share features, the likelier the next one does.
        """
        facts = self._facts
        familiar = set(self._features_in_rules)
        mentions = len(self._features_in_rules)
        reuse_rate = (mentions - len(familiar) + 0.5) / (mentions + 1)
        familiar.update(test.feature for test in facts.working_tests)
        factor = 1 + reuse_rate * len(facts.space) / max(len(familiar), 1)
        for feature in familiar & odds.keys():
            odds[feature] *= factor
        return odds
