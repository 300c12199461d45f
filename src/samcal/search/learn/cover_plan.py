"""The decision of how far a theory is to be covered, and of whether that is check enough."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from samcal.search.learn.covering import (
    TOP_STRENGTH,
    Combinations,
    Covering,
    Setting,
    Zone,
    affordable_strength,
    has_wide_range,
    representatives,
    whole_zone,
    zone_of_label,
)
from samcal.search.learn.evidence import Evidence, Facts, FactSet
from samcal.search.learn.rule_fitting import is_named_by_messages
from samcal.search.learn.strategy import FollowUp
from samcal.space.features.regions import Region
from samcal.space.features.space import Row, Space, distance, with_position
from samcal.space.rule_lists.theories import RuleList, Theory, label_at, tests_of

# A strength is planned only if its largest combination of features has at most so many values.
# It takes a few times as many runs. Beside a quota of checks, those must fit in about the quota.
_MOST_VALUES_AT_ONCE = 32
_MOST_VALUES_AT_ONCE_IF_NAMED = 128
# In larger spaces, choosing a point for its triples takes longer than most runs do.
_MOST_FEATURES_FOR_TRIPLES = 128
_MOST_CONSTRAINED_FEATURES = 100  # with more, thousands of pairs are forbidden, and slow to list


class CoverStage:
    """The covering of one output's theories, one after the other.

    A list of failures, which gives the usual label outside its rules, gets a whole `CoveragePlan`.
    If the black box's messages name the rules, and triples are within reach, then coverage
    *suffices*, and no quota of aimed checks is needed. Other black boxes may have long rules, or
    be deep trees, and keep their quota. Of a tree, only the pairs in its usual leaves are covered.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._seen_by_label: dict[int, Combinations] = {}  # these outlast each theory
        self._theory: Theory | None = None
        self._cached_plan: CoveragePlan | None = None
        self._usual = 0
        self._strength = 0  # that is aimed for outside the rules; 0 if there is no plan
        self.suffices = False

    @property
    def covers_rules(self) -> bool:
        """Return whether the present theory is a list that is to be covered."""
        return self._strength > 0 and isinstance(self._theory, RuleList)

    def start(self, theory: Theory | None) -> None:
        """Turn to a new theory, which fits the facts. None says that there is nothing to cover."""
        facts = self._facts
        self._theory = theory
        self._cached_plan = None
        self._strength = 0
        self.suffices = False
        if theory is None or (isinstance(theory, RuleList) and theory.otherwise != facts.usual):
            return
        is_named = is_named_by_messages(facts, theory)
        most_values = _MOST_VALUES_AT_ONCE_IF_NAMED if is_named else _MOST_VALUES_AT_ONCE
        strength = min(affordable_strength(facts.space, most_values), self._top_strength(theory))
        if strength >= 2:
            self._usual = facts.usual
            self._strength = strength
            self.suffices = is_named and strength == TOP_STRENGTH

    def check(self, pending: Sequence[Row], seed: int, is_early: bool) -> FollowUp | None:
        """Return the next point to cover, or None if the pending ones leave nothing to do.

        While it `is_early`, aimed checks find mistakes sooner, and only a list's pairs go first.
        Cures come before triples, since each cure opens new points outside the rules.
        """
        theory = self._theory
        if theory is None or (is_early and not self.covers_rules):
            return None
        if not self._strength:
            return simple_use(self._facts, theory, pending)
        plan = self._plan(theory)
        check = plan.check_outside(2, pending, seed)
        if check or is_early:
            return check
        return (
            plan.check_inside(pending, seed)
            or simple_use(self._facts, theory, pending)
            or plan.check_outside(self._strength, pending, seed)
        )

    def _top_strength(self, theory: Theory) -> int:
        """Return the highest strength that means something here, and is quick to plan for."""
        space = self._facts.space
        too_constrained = self._facts.domain.require and len(space) > _MOST_CONSTRAINED_FEATURES
        if too_constrained or has_wide_range(space):
            return 0
        # The long hunt for a second label has a covering of triples of its own.
        has_rules = isinstance(theory, RuleList) and theory.cases
        return TOP_STRENGTH if has_rules and len(space) <= _MOST_FEATURES_FOR_TRIPLES else 2

    def _plan(self, theory: Theory) -> CoveragePlan:
        """Return the plan for the present theory. It is made late, as most theories never last."""
        if self._cached_plan is None:
            facts, label = self._facts, self._usual
            seen = self._seen_by_label.get(label)
            if seen is None or seen.top_strength != self._strength:
                seen = Combinations(facts.space, facts.rows_by_label[label], self._strength)
                self._seen_by_label[label] = seen
            self._cached_plan = CoveragePlan(facts, theory, label, seen)
        return self._cached_plan


# The runs that a rule list needs before it is claimed: outside its rules, and inside each.

# Halving finds what spoils a run in fewer. Past so many, the message varies for some other reason.
_MOST_SPOILED_RUNS = 8
_MOST_RULES_PAIRED = 3  # others of a rule's label; the pairs, at a run each, grow as a square


class _Rule(NamedTuple):
    region: Region
    label: int


class CoveragePlan:
    """A finite list of checks for one theory, which must fit the facts. A tree has only the first.

    - *Outside* the rules, every combination must be run, up to some strength. That finds causes.
    - *Inside* each rule, every value of the other features must be run. That finds cures. The run
      counts if the rule holds *alone*: no other rule would give the label if this one did not.
      Values that never go with the rule alone are run in it all the same.
    - Each rule must be seen to *beat* every later rule of another label. That settles their order.

    Messages refine what counts. A run with the rule's own message counts even if it is not alone.
    A run with another message is *spoiled*: some unknown cause may be hiding a cure. Its values
    are then tried again by halves.
    """

    def __init__(
        self, facts: Facts, theory: Theory, usual: int, seen_outside: Combinations
    ) -> None:
        """`seen_outside` has the facts with the `usual` label."""
        self._facts = facts
        self._usual = usual
        cases = theory.cases if isinstance(theory, RuleList) else ()
        regions = ((Region(facts.space).within(cube), label) for cube, label in cases)
        self._rules = [_Rule(region, label) for region, label in regions if region]
        self._rules_done = 0  # so many at the start of the list need no more runs inside
        self._theory = theory
        outside = zone_of_label(facts.domain, theory, usual)
        self._everywhere = whole_zone(outside.solver)
        self._outside = Covering(seen_outside, outside)
        # A run that takes an early exit has tried none of its other values, so the points with
        # the usual label are covered twice: first without the exits, and then all of them.
        self._exits = [rule.region for rule in self._rules if rule.label == usual]
        self._rows_past_exits: list[Row] = []
        seen = Combinations(facts.space, self._rows_past_exits, seen_outside.top_strength)
        self._past_exits = Covering(seen, outside.outside(self._exits))

    def check_outside(self, strength: int, pending: Sequence[Row], seed: int) -> FollowUp | None:
        """Return a point outside the rules that has values not yet seen together there."""
        facts, row = self._facts, None
        pending = [each for each in pending if label_at(self._theory, each) == self._usual]
        if self._exits:
            past_exits = facts.with_label[self._usual] & ~facts.inside_any(self._exits)
            self._rows_past_exits[:] = facts.of(past_exits)
            in_no_exit = [each for each in pending if not self._takes_exit(each)]
            row = self._past_exits.next_point(strength, in_no_exit, seed)
        row = row or self._outside.next_point(strength, pending, seed)
        return FollowUp(row, "to try values that no run has had together") if row else None

    def _takes_exit(self, row: Row) -> bool:
        return any(region.holds(row) for region in self._exits)

    def check_inside(self, pending: Sequence[Row], seed: int) -> FollowUp | None:
        """Return a point that some rule still needs. Each rule has one pending at a time."""
        for index in range(self._rules_done, len(self._rules)):
            if any(map(self._rules[index].region.holds, pending)):
                continue
            for check in self._checks_in_rule(index, seed):
                if check.row not in self._facts.label_of:
                    return check
            if index == self._rules_done:
                self._rules_done += 1
        return None

    def _checks_in_rule(self, index: int, seed: int) -> Iterator[FollowUp]:
        """Yield the points that one rule may need, most telling first."""
        facts, rule = self._facts, self._rules[index]
        earlier, later = self._rules[:index], self._rules[index + 1 :]
        overriding = [other for other in earlier if other.label != rule.label]
        alike = [other for other in (*earlier, *later) if other.label == rule.label]
        rivals = [other for other in later if other.label != rule.label]
        zone_deciding, facts_deciding = self._part_of(rule, but=overriding)
        others = [*earlier, *later]
        without_rule = RuleList(
            tuple((each.region.cube(), each.label) for each in others), self._usual
        )
        zone_alone = zone_deciding.not_given(without_rule, rule.label)
        facts_alone = facts_deciding & ~self._facts_given(others, rule.label)

        # The plainest point shows the rule's own message, and is the example that is reported.
        plainest = rule.region.nearest(facts.baseline)
        if zone_alone.admits(Setting(*pair) for pair in enumerate(plainest)):
            yield FollowUp(plainest, "to show a rule at its simplest point")
        for zone, won in ((zone_alone, facts_alone), (zone_deciding, facts_deciding)):
            if contested := self._with_unbeaten(zone, rivals, won):
                reason = "to see which of two errors comes first"
                yield from self._with_new_values(contested, [], seed, reason)

        showing, spoiled = self._sorted_by_message(facts_alone, facts_deciding, alike)
        rows = list(facts.of(showing))
        spoilers, suspects = self._spoilers(rows, spoiled)
        unspoiled = zone_alone.without(spoilers)
        # A setting may seem to spoil a run because it is the cure, and so lets a later error show.
        reason = "to see whether another error hid what switches a rule off"
        for spoiler in spoilers:
            yield FollowUp(zone_alone.closest(plainest, [spoiler]), reason)
        if suspects and unspoiled.admits(()):
            yield FollowUp(unspoiled.closest(plainest, suspects[::2]), reason)
        reason = "to look for an exception inside a rule"
        yield from self._with_new_values(unspoiled, rows, seed, reason)
        if alike:
            reason = "to look for an exception where rules overlap"
            rows = list(facts.of(facts_deciding))
            yield from self._with_new_values(zone_deciding, rows, seed, reason)
        if len(alike) <= _MOST_RULES_PAIRED:
            yield from self._cancellations(rule, alike, overriding, plainest)

    def _cancellations(
        self, rule: _Rule, alike: list[_Rule], overriding: list[_Rule], plainest: Row
    ) -> Iterator[FollowUp]:
        """Yield a point for each other rule of the label, where the two might undo each other."""
        for partner in alike:
            third_rules = [other for other in alike if other is not partner]
            zone, inside = self._part_of(rule, but=overriding + third_rules)
            both = zone.inside(partner.region)
            if not inside & self._facts.inside(partner.region) and both.admits(()):
                yield FollowUp(both.closest(plainest, ()), "to see whether two rules cancel out")

    def _facts_given(self, rules: Sequence[_Rule], label: int) -> FactSet:
        """Return the facts at which the first of these rules to hold has this label."""
        given = 0
        for rule in reversed(rules):
            inside = self._facts.inside(rule.region)
            given = given | inside if rule.label == label else given & ~inside
        return given

    def _with_new_values(
        self, zone: Zone, rows: Sequence[Row], seed: int, reason: str
    ) -> Iterator[FollowUp]:
        """Yield a point of the zone with many values that none of the rows has, if there is one."""
        seen = Combinations(self._facts.space, rows, top_strength=1)
        if row := Covering(seen, zone).next_point(1, (), seed):
            yield FollowUp(row, reason)

    def _part_of(self, rule: _Rule, but: Sequence[_Rule]) -> tuple[Zone, FactSet]:
        """Return the zone in a rule and in none of some others, and the facts that lie there."""
        facts = self._facts
        avoided = [other.region for other in but if other.region.meets(rule.region)]
        zone = self._everywhere.inside(rule.region).outside(avoided)
        return zone, facts.inside(rule.region) & ~facts.inside_any(avoided)

    def _with_unbeaten(self, zone: Zone, rivals: Sequence[_Rule], won: FactSet) -> Zone | None:
        """Narrow a zone to where many rivals hold that none of the facts in `won` has beaten."""
        contested = zone
        for rival in rivals:
            if not won & self._facts.inside(rival.region):
                narrower = contested.inside(rival.region)
                if narrower.admits(()):
                    contested = narrower
        return None if contested is zone else contested

    def _sorted_by_message(
        self, alone: FactSet, deciding: FactSet, alike: Sequence[_Rule]
    ) -> tuple[FactSet, list[Row]]:
        """Return the facts that show a rule at work, and the spoiled ones."""
        facts = self._facts
        message = facts.message_at(facts.plainest(alone)) if alone else None
        if message is None:
            return alone, []
        with_message = facts.repeating(message, deciding)
        spoiled = alone & ~with_message
        if spoiled.bit_count() > _MOST_SPOILED_RUNS:
            return alone, []
        for other in alike:  # where a rule with the same message holds, the message tells nothing
            inside = facts.inside(other.region)
            if facts.repeating(message, inside & ~deciding):
                with_message &= alone | ~inside
        return with_message, list(facts.of(spoiled))

    def _spoilers(
        self, showing: list[Row], spoiled: list[Row]
    ) -> tuple[list[Setting], list[Setting]]:
        """Return the settings known to spoil runs, and the fewest among which there is one more.

        Only a setting that no showing run has can be to blame, and a named one goes first.
        """
        if not spoiled:
            return [], []
        harmless = {Setting(*pair) for row in showing for pair in enumerate(row)}
        suspects_by_run = []
        for row in spoiled:
            untried = [Setting(*pair) for pair in enumerate(row) if pair not in harmless]
            message = self._facts.message_at(row)
            named = [setting for setting in untried if message and setting.feature in message.named]
            suspects_by_run.append(named or untried)
        spoilers = {suspects[0] for suspects in suspects_by_run if len(suspects) == 1}
        unexplained = (each for each in suspects_by_run if each and spoilers.isdisjoint(each))
        return sorted(spoilers), min(unexplained, key=len, default=[])


# The runs with very few options set, which are how a person would first use the black box.
#
# A covering run sets about half of the options, and that hides two kinds of mistake:
#
# - A value, or a pair such as `-Wall -Werror`, may fail unless any one of several others overrides
#   it. It then passes in nearly every covering run, and fails by itself.
# - Two options may need each other and clash with several more. They then fail in nearly every
#   covering run, and pass by themselves.
#
# A *start* is a success with the fewest options set, and a *change* is a value that it lacks. Each
# change is run by itself. There are too many pairs for that, so they are run in small *groups*.

_MOST_CHANGES = 128  # more would cost more than all the other checks
# Groups are made just large enough for all pairs to take about so many runs for each change.
_GROUPS_PER_CHANGE = 1.25
_MOST_STARTS = 3  # A program that needs one of several modes has as many plainest successes.
_MOST_CHANGES_OF_A_SIMPLE_FAILURE = 2  # beyond those of a plainest success
_MOST_CURES_NAMED = 3  # A message that names more is likely to list a whole group of options.


def simple_use(facts: Facts, theory: Theory, pending: Sequence[Row]) -> FollowUp | None:
    """Return a simple point that is still to be run.

    Only a black box that gives error messages, and so checks its options, is worth these runs.
    """
    space, success = facts.space, facts.success
    if has_wide_range(space) or sum(space.sizes) - len(space) > _MOST_CHANGES:
        return None
    if success is None or not facts.with_label[success]:
        return None
    failures = list(filter(facts.message_at, facts.of(facts.everyone & ~facts.with_label[success])))
    if not failures:
        return None

    def is_new(row: Row) -> bool:
        return row not in facts.label_of and row not in pending and facts.domain.allows(row)

    fewest = distance(facts.plainest(facts.with_label[success]), facts.baseline)
    most = fewest + _MOST_CHANGES_OF_A_SIMPLE_FAILURE
    for failure in failures:
        if distance(failure, facts.baseline) <= most:
            for row in filter(is_new, _with_a_named_option(failure, facts)):
                return FollowUp(row, "to try an option that an error asks for")
    starts = [
        row for row in facts.rows_by_label[success] if distance(row, facts.baseline) == fewest
    ]

    def should_pass(row: Row) -> bool:
        return label_at(theory, row) == success and facts.domain.allows(row)

    for row in filter(is_new, _single_changes(starts[:_MOST_STARTS], theory, space)):
        if should_pass(row):
            return FollowUp(row, "to try a value by itself, where no other overrides it")
    groups = _Groups(starts[0], space, [*facts.rows_by_label[success], *pending], should_pass)
    for row in filter(is_new, groups.with_new_pairs()):
        return FollowUp(row, "to try a few values by themselves, where no other overrides them")
    return None


def first_uses(evidence: Evidence) -> Iterator[Row]:
    """Yield the simple points that may work where the baseline fails, as if it lacks a mode.

    These are the baseline with all that its error names, and with each single change, named first.
    """
    space, baseline = evidence.domain.space, evidence.baseline
    message = evidence.message_at(baseline)
    named = sorted(message.named) if message else []
    yield tuple(
        size - 1 if feature in named else baseline[feature]
        for feature, size in enumerate(space.sizes)
    )
    for feature in (*named, *range(len(space))):
        for position in representatives(space.features[feature]):
            yield with_position(baseline, feature, position)


class _Groups:
    """The small groups of changes to one start that have passed, and those still to be run."""

    def __init__(
        self, start: Row, space: Space, passed: Iterable[Row], should_pass: Callable[[Row], bool]
    ) -> None:
        self._start = start
        self._should_pass = should_pass
        self._changes = [
            Setting(feature, position)
            for feature, size in enumerate(space.sizes)
            for position in range(size)
            if position != start[feature]
        ]
        # Each change must meet all the others, and meets size - 1 of them in a group.
        self._size = 2
        while _GROUPS_PER_CHANGE * self._size * (self._size - 1) < len(self._changes) - 1:
            self._size += 1
        self._met: dict[Setting, set[Setting]] = {change: set() for change in self._changes}
        for row in passed:
            if 1 < distance(row, start) <= self._size:
                group = {each for each in self._changes if row[each.feature] == each.position}
                for change in group:
                    self._met[change] |= group

    def with_new_pairs(self) -> Iterator[Row]:
        """Yield, for each pair of changes that has not met, a group with many more such pairs."""
        least_met_first = sorted(self._changes, key=lambda change: len(self._met[change]))
        for first, second in itertools.combinations(least_met_first, 2):
            is_new = first.feature != second.feature and second not in self._met[first]
            if is_new and self._should_pass(self._row([first, second])):
                yield self._row(self._filled([first, second], least_met_first))

    def _filled(self, group: list[Setting], candidates: Sequence[Setting]) -> list[Setting]:
        """Add the changes that make most new pairs, while the group should still pass."""

        def new_pairs(change: Setting) -> int:
            if any(member.feature == change.feature for member in group):
                return 0
            return sum(member not in self._met[change] for member in group)

        while len(group) < self._size:
            useful = sorted(filter(new_pairs, candidates), key=new_pairs, reverse=True)
            harmless = (each for each in useful if self._should_pass(self._row([*group, each])))
            if (change := next(harmless, None)) is None:
                break
            group.append(change)
        return group

    def _row(self, changes: Iterable[Setting]) -> Row:
        row = list(self._start)
        for feature, position in changes:
            row[feature] = position
        return tuple(row)


def _with_a_named_option(failure: Row, facts: Facts) -> Iterator[Row]:
    """Yield a failure with each option that its message names and that it has not set."""
    message = facts.message_at(failure)
    named = sorted(message.named) if message else []
    unset = [feature for feature in named if failure[feature] == facts.baseline[feature]]
    if len(unset) <= _MOST_CURES_NAMED:
        yield from _one_change_from(failure, unset, facts.space)


def _single_changes(starts: Sequence[Row], theory: Theory, space: Space) -> Iterator[Row]:
    """Yield every change of the first start, and of the others those that the theory reads."""
    yield from _one_change_from(starts[0], range(len(space)), space)
    features_read = sorted({test.feature for test in tests_of(theory)})
    for start in starts[1:]:
        yield from _one_change_from(start, features_read, space)


def _one_change_from(row: Row, features: Iterable[int], space: Space) -> Iterator[Row]:
    """Yield the points that differ from a row in just one of these features."""
    for feature in features:
        for position in range(space.sizes[feature]):
            if position != row[feature]:
                yield with_position(row, feature, position)
