"""A list of rules that is grown from facts, so that the runs add up over the causes."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TypeAlias, TypeVar

from samcal.search.learn.bisection import Bisection, End
from samcal.search.learn.evidence import Facts, FactSet
from samcal.search.learn.rule_fitting import (
    Conflict,
    GrowingRule,
    as_far_as,
    as_rule_list,
    complete_by_guessing,
    put_in_order,
    region_of_changes,
    simplify,
    unexplained_facts,
)
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Row, count_of, with_position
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


# The probes: short experiments that find the cause of a label, or the cure of a cause.
#
# Each probe is a generator. It yields a point that it needs, and reads the label from the facts
# once it is resumed. So it depends on the facts alone, however they came to be run. Read `(yield
# from self._has_label(row))` as "run this point if need be, and see whether it has the label".

_Outcome = TypeVar("_Outcome")
Probe: TypeAlias = Generator[Row, None, _Outcome]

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

    def __init__(
        self, facts: Facts, label: int, other_rules: Sequence[GrowingRule], otherwise: int
    ) -> None:
        self._facts = facts
        self._domain = facts.domain
        self._label = label
        self._otherwise = otherwise
        self._explained_regions = [rule.region for rule in other_rules if rule.label == label]
        self._failure_rules = [rule for rule in other_rules if rule.label != otherwise]
        self._exit_regions = [rule.region for rule in other_rules if rule.label == otherwise]
        # A feature is listed once for each rule that reads it.
        self._features_in_rules = [
            feature for rule in other_rules for feature in rule.region.limits
        ]
        self.bisection: Bisection | None = None  # the one under way, if any

    def find_cause(self, row: Row) -> Probe[GrowingRule]:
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
            just_short, row = yield from self._bisect(witness, row, odds, self._shows_new_cause)
            needed.update(region_of_changes(facts, just_short, row).limits)
        # Among many outputs, a needless condition is left to the checks, which serve them all.
        if not facts.many_outputs:
            witness = yield from self._without_spare_changes(anchor, witness)
        rule = GrowingRule(region_of_changes(facts, anchor, witness), self._label, witness)
        for feature in list(rule.region.limits):
            every_value = range(facts.space.sizes[feature])
            rule = yield from self._widen_to_values(rule, feature, every_value, witness)
        return rule

    def find_cure(self, rule: GrowingRule, exception: Row) -> Probe[GrowingRule]:
        """Narrow a rule so that it leaves out the cure of `exception`, a point with another label.

        The cure is found by bisecting between the rule's witness and the exception. If it turns
        out to be an exit, that is returned instead.
        """
        facts = self._facts
        odds = self._odds_of_cures(rule, exception)
        uncured, cured = yield from self._bisect(rule.witness, exception, odds, self._lacks_label)
        feature = max(region_of_changes(facts, uncured, cured).limits, key=odds.__getitem__)
        cure = cured[feature]
        if exit_rule := (yield from self._exit_behind(rule, cured, feature)):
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

    def _exit_behind(self, rule: GrowingRule, cured: Row, cure: int) -> Probe[GrowingRule | None]:
        """Return the exit of one or two values that a cure belongs to, if it cures other rules."""
        facts, witness = self._facts, rule.witness
        reports_errors = facts.success is not None or facts.message_at(witness) is not None
        if facts.many_outputs or not reports_errors or facts.label_of[cured] != self._otherwise:
            return None
        changes = region_of_changes(facts, witness, cured).limits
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
            short, enough = yield from self._bisect(example, cured, odds, self._lacks_label)
            partner = region_of_changes(facts, short, enough).limits
            example = self._with_only({cure, *partner}, witness, cured)
        region = region_of_changes(facts, witness, example)
        is_just_a_cure = len(region.limits) == 1 and not self._failure_rules
        if is_just_a_cure or any(known.contains(region) for known in self._exit_regions):
            return None
        for other in (rule, *self._failure_rules[:_RULES_TO_CONFIRM_AN_EXIT]):
            row = region.nearest(other.witness)
            has_failure = facts.inside(region) & ~facts.with_label[self._otherwise]
            if has_failure or not self._domain.allows(row):
                return None
            if (yield from self._label_at(row)) != self._otherwise:
                return None
        return GrowingRule(region, self._otherwise, region.nearest(witness))

    def _follow_message(self, anchor: Row, row: Row) -> Probe[tuple[Row, set[int]]]:
        """Try just the changes that a point's message names.

        Return the point to go on shrinking, and the changes to take as needed.
        """
        changes = region_of_changes(self._facts, anchor, row).limits
        named = self._named_at(row) & changes.keys()
        if not named:
            return row, set()
        narrowed = self._with_only(named, anchor, row)
        if narrowed == row or (yield from self._shows_new_cause(narrowed)):
            return narrowed, named if len(named) <= _MOST_NAMES_TRUSTED else set()
        # A named change that is harmless alone often clashes with one that is spelt otherwise.
        return row, named if len(named) == 1 else set()

    def _named_at(self, row: Row) -> set[int]:
        message = self._facts.message_at(row)
        return set(message.named) if message else set()

    def _label_at(self, row: Row) -> Probe[int]:
        if row not in self._facts.label_of:
            yield row
        return self._facts.label_of[row]

    def _has_label(self, row: Row) -> Probe[bool]:
        return (yield from self._label_at(row)) == self._label

    def _lacks_label(self, row: Row) -> Probe[bool]:
        return not (yield from self._has_label(row))

    def _shows_new_cause(self, row: Row) -> Probe[bool]:
        if any(region.holds(row) for region in self._explained_regions):
            return False
        return (yield from self._has_label(row))

    def _bisect(
        self,
        false_at: Row,
        true_at: Row,
        odds: dict[int, float],
        predicate: Callable[[Row], Probe[bool]],
    ) -> Probe[tuple[Row, Row]]:
        """Return two neighbours: one at which the predicate is false, and one where it is true."""
        facts = self._facts
        bisection = Bisection(
            self._domain, End(false_at, 0), End(true_at, 1), odds, facts.working_tests, facts.seed()
        )
        self.bisection = bisection
        while bisection.step is not None:
            is_true = yield from predicate(bisection.step)
            bisection.narrow(int(is_true))
        self.bisection = None
        facts.learn_from(bisection)
        return bisection.usual.row, bisection.odd.row

    def _with_only(self, needed: set[int], anchor: Row, row: Row) -> Row:
        """Return the anchor with the needed changes of `row`, and any that constraints add."""
        bare = tuple(
            row[feature] if feature in needed else position
            for feature, position in enumerate(anchor)
        )
        if self._domain.allows(bare):
            return bare
        space = self._facts.space
        limits: dict[int, Positions] = {}
        for feature, ends in enumerate(zip(bare, row, strict=True)):
            between: Positions
            if space.features[feature].ordered:
                between = range(min(ends), max(ends) + 1)
            else:
                between = tuple(sorted(set(ends)))
            if count_of(between) < space.sizes[feature]:
                limits[feature] = between
        return self._domain.find(Region(space, limits).cube(), bare) or row

    def _without_spare_changes(self, anchor: Row, row: Row) -> Probe[Row]:
        """Undo or lessen each change that was needed only while others were still there."""
        facts, allows = self._facts, self._domain.allows
        untried = list(region_of_changes(facts, anchor, row).limits)
        while untried:
            feature = untried.pop()
            undone = with_position(row, feature, anchor[feature])
            if not allows(undone) or self._is_plainly_needed(feature, anchor, row):
                continue
            if (yield from self._shows_new_cause(undone)):
                row = undone
                untried = list(region_of_changes(facts, anchor, row).limits)
            elif facts.space.features[feature].ordered:
                towards_anchor = 1 if anchor[feature] > row[feature] else -1
                nearer = with_position(row, feature, row[feature] + towards_anchor)
                if allows(nearer) and (yield from self._shows_new_cause(nearer)):
                    odds = {feature: 1.0}
                    _, row = yield from self._bisect(undone, nearer, odds, self._shows_new_cause)
        return row

    def _is_plainly_needed(self, feature: int, anchor: Row, row: Row) -> bool:
        """Return whether the message names a flag, and some passing point has the other changes."""
        facts = self._facts
        if facts.space.features[feature].ordered or feature not in self._named_at(row):
            return False
        undone = with_position(row, feature, anchor[feature])
        return bool(self._passing_inside(region_of_changes(facts, anchor, undone)))

    def _widen_to_values(
        self, rule: GrowingRule, feature: int, candidates: Iterable[int], near: Row
    ) -> Probe[GrowingRule]:
        """Try other values of a small category near a point, and add those where the rule holds."""
        space = self._facts.space
        if space.features[feature].ordered or space.sizes[feature] > _SMALL_CATEGORY:
            return rule
        for position in candidates:
            held = rule.region.positions(feature)
            if position in held:
                continue
            addition = rule.region.with_positions(feature, (position,))
            row = self._domain.find(addition.cube(), near)
            if not row or self._passing_inside(addition):
                continue
            if (yield from self._shows_new_cause(row)):
                wider = rule.region.with_positions(feature, tuple(sorted({position, *held})))
                rule = rule._replace(region=wider)
        return rule

    def _passing_inside(self, region: Region) -> FactSet:
        facts = self._facts
        passing = facts.with_label[self._otherwise] & ~facts.inside_any(self._exit_regions)
        return facts.inside(region) & passing

    def _odds_of_cures(self, rule: GrowingRule, exception: Row) -> dict[int, float]:
        """Weigh each feature in which an exception differs from the witness as being the cure."""
        facts = self._facts
        rightly_held = facts.inside(rule.region) & facts.with_label[rule.label]
        shown_by_rule = rightly_held & ~facts.inside_any(self._explained_regions)
        odds = {}
        for feature, values in region_of_changes(facts, rule.witness, exception).limits.items():
            # A value with which the rule has been seen to hold is no cure on its own.
            seen_to_hold = shown_by_rule & facts.having(feature, values)
            odds[feature] = _ODDS_OF_UNLIKELY_CURE if seen_to_hold else 1.0
        return odds if facts.many_outputs else self._favouring_familiar(odds)

    def _odds_of_causes(self, anchor: Row, partial: Row, row: Row) -> dict[int, float]:
        """Weigh each change that `row` has beyond `partial` as being part of the cause.

        A change is likely if no passing point has it together with those of `partial`, either
        alone or paired with one more.
        """
        facts = self._facts
        passing = self._passing_inside(region_of_changes(facts, anchor, partial))
        passing_with = {
            feature: passing & facts.having(feature, as_far_as(facts, feature, old, new))
            for feature, (old, new) in enumerate(zip(partial, row, strict=True))
            if old != new
        }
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
        if not facts.many_outputs:
            familiar.update(test.feature for test in facts.working_tests)
        factor = 1 + reuse_rate * len(facts.space) / max(len(familiar), 1)
        for feature in familiar & odds.keys():
            odds[feature] *= factor
        return odds
