"""The decision of how far a theory is to be covered, and of whether that is check enough."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial

from samcal.search.interface import Request
from samcal.search.learn.covering import (
    TOP_STRENGTH,
    Combinations,
    Covering,
    Setting,
    Zone,
    affordable_strength,
    has_wide_range,
    representatives,
)
from samcal.search.learn.evidence import Evidence, Facts, FactSet
from samcal.search.learn.rule_fitting import Rule, as_rule_list, is_named_by_messages, rules_of
from samcal.search.learn.strategy import requests
from samcal.space.features import Row, Space, distance, with_position
from samcal.space.theories import RuleList, Theory, label_at, tests_of

# A strength is planned only if its largest combination of features has at most so many values.
# It takes a few times as many runs. Beside a quota of checks, those must fit in about the quota.
_MOST_VALUES_AT_ONCE = 32
_MOST_VALUES_AT_ONCE_IF_NAMED = 128
# In larger spaces, choosing a point for its triples takes longer than most runs do.
_MOST_FEATURES_FOR_TRIPLES = 128
_MOST_CONSTRAINED_FEATURES = 100  # with more, thousands of pairs are forbidden, and slow to list


def _cover(row: Row, reason: str) -> Request:
    return Request(row, "cover", reason)


class CoverStage:
    """The covering of one output's theories, one after the other.

    A list of failures, which gives the usual label outside its rules, gets a whole `CoveragePlan`.
    If the black box's messages name the rules, and triples are within reach, then coverage
    *suffices*, and no quota of aimed checks is needed. Other black boxes may have long rules, or
    be deep trees, and keep their quota. Of a tree, only the pairs in its usual leaves are covered.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        # The combinations that were seen with a label outlast each theory.
        self._seen = cache(
            lambda label, strength: Combinations(facts.space, facts.rows_by_label[label], strength)
        )
        self.start(None)

    def start(self, theory: Theory | None) -> None:
        """Turn to a new theory, which fits the facts. None says that there is nothing to cover."""
        facts = self._facts
        self._theory = theory
        self._plan: CoveragePlan | None = None  # made late, as most theories never last
        self._strength = 0  # that is aimed for outside the rules; 0 if there is no plan
        self.suffices = self.covers_rules = False
        if theory is None or (isinstance(theory, RuleList) and theory.otherwise != facts.usual):
            return
        is_named = is_named_by_messages(facts, theory)
        most_values = _MOST_VALUES_AT_ONCE_IF_NAMED if is_named else _MOST_VALUES_AT_ONCE
        strength = min(affordable_strength(facts.space, most_values), self._top_strength(theory))
        if strength >= 2:
            self._usual, self._strength = facts.usual, strength
            self.covers_rules = isinstance(theory, RuleList)
            self.suffices = is_named and strength == TOP_STRENGTH

    def check(self, pending: Sequence[Row], seed: int, is_early: bool) -> Request | None:
        """Return the next point to cover, or None if the pending ones leave nothing to do.

        While it `is_early`, aimed checks find mistakes sooner, and only a list's pairs go first.
        Cures come before triples, since each cure opens new points outside the rules.
        """
        theory = self._theory
        if theory is None or (is_early and not self.covers_rules):
            return None
        if not self._strength:
            return simple_use(self._facts, theory, pending)
        seen = self._seen(self._usual, self._strength)
        plan = self._plan = self._plan or CoveragePlan(self._facts, theory, self._usual, seen)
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


# The runs that a rule list needs before it is claimed: outside its rules, and inside each.

# Halving finds what spoils a run in fewer. Past so many, the message varies for some other reason.
_MOST_SPOILED_RUNS = 8
_MOST_RULES_PAIRED = 3  # others of a rule's label; the pairs, at a run each, grow as a square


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
        self._rules = rules_of(theory, facts.space) if isinstance(theory, RuleList) else []
        self._rules_done = 0  # so many at the start of the list need no more runs inside
        self._theory = theory
        self._everywhere = Zone(facts.domain)
        outside = self._everywhere.labelled(theory, usual)
        self._outside = Covering(seen_outside, outside)
        # A run that takes an early exit has tried none of its other values, so the points with
        # the usual label are covered twice: first without the exits, and then all of them.
        self._exits = [rule.region for rule in self._rules if rule.label == usual]
        self._rows_past_exits: list[Row] = []
        seen = Combinations(facts.space, self._rows_past_exits, seen_outside.top_strength)
        self._past_exits = Covering(seen, outside.outside(self._exits))

    def check_outside(self, strength: int, pending: Sequence[Row], seed: int) -> Request | None:
        """Return a point outside the rules that has values not yet seen together there."""
        facts, row = self._facts, None
        pending = [each for each in pending if label_at(self._theory, each) == self._usual]
        if self._exits:
            past_exits = facts.with_label[self._usual] & ~facts.inside_any(self._exits)
            self._rows_past_exits[:] = facts.of(past_exits)
            in_no_exit = [
                each for each in pending if not any(one.holds(each) for one in self._exits)
            ]
            row = self._past_exits.next_point(strength, in_no_exit, seed)
        row = row or self._outside.next_point(strength, pending, seed)
        return _cover(row, "to try values that no run has had together") if row else None

    def check_inside(self, pending: Sequence[Row], seed: int) -> Request | None:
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

    def _checks_in_rule(self, index: int, seed: int) -> Iterator[Request]:
        """Yield the points that one rule may need, most telling first."""
        facts, rule = self._facts, self._rules[index]
        earlier, later = self._rules[:index], self._rules[index + 1 :]
        overriding = [other for other in earlier if other.label != rule.label]
        alike = [other for other in (*earlier, *later) if other.label == rule.label]
        rivals = [other for other in later if other.label != rule.label]
        zone_deciding, facts_deciding = self._part_of(rule, but=overriding)
        others = [*earlier, *later]
        zone_alone = zone_deciding.labelled(as_rule_list(others, self._usual), rule.label, False)
        facts_alone = facts_deciding & ~self._facts_given(others, rule.label)

        # The plainest point shows the rule's own message, and is the example that is reported.
        plainest = rule.region.nearest(facts.baseline)
        if zone_alone.admits(Setting(*pair) for pair in enumerate(plainest)):
            yield _cover(plainest, "to show a rule at its simplest point")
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
            yield _cover(zone_alone.closest(plainest, [spoiler]), reason)
        if suspects and unspoiled.admits(()):
            yield _cover(unspoiled.closest(plainest, suspects[::2]), reason)
        reason = "to look for an exception inside a rule"
        yield from self._with_new_values(unspoiled, rows, seed, reason)
        if alike:
            reason = "to look for an exception where rules overlap"
            rows = list(facts.of(facts_deciding))
            yield from self._with_new_values(zone_deciding, rows, seed, reason)
        if len(alike) <= _MOST_RULES_PAIRED:
            yield from self._cancellations(rule, alike, overriding, plainest)

    def _cancellations(
        self, rule: Rule, alike: list[Rule], overriding: list[Rule], plainest: Row
    ) -> Iterator[Request]:
        """Yield a point for each other rule of the label, where the two might undo each other."""
        for partner in alike:
            third_rules = [other for other in alike if other is not partner]
            zone, inside = self._part_of(rule, but=overriding + third_rules)
            both = zone.inside(partner.region)
            if not inside & self._facts.inside(partner.region) and both.admits(()):
                yield _cover(both.closest(plainest, ()), "to see whether two rules cancel out")

    def _facts_given(self, rules: Sequence[Rule], label: int) -> FactSet:
        """Return the facts at which the first of these rules to hold has this label."""
        given = 0
        for rule in reversed(rules):
            inside = self._facts.inside(rule.region)
            given = given | inside if rule.label == label else given & ~inside
        return given

    def _with_new_values(
        self, zone: Zone, rows: Sequence[Row], seed: int, reason: str
    ) -> Iterator[Request]:
        """Yield a point of the zone with many values that none of the rows has, if there is one."""
        seen = Combinations(self._facts.space, rows, top_strength=1)
        if row := Covering(seen, zone).next_point(1, (), seed):
            yield _cover(row, reason)

    def _part_of(self, rule: Rule, but: Sequence[Rule]) -> tuple[Zone, FactSet]:
        """Return the zone in a rule and in none of some others, and the facts that lie there."""
        facts = self._facts
        avoided = [other.region for other in but if other.region.meets(rule.region)]
        zone = self._everywhere.inside(rule.region).outside(avoided)
        return zone, facts.inside(rule.region) & ~facts.inside_any(avoided)

    def _with_unbeaten(self, zone: Zone, rivals: Sequence[Rule], won: FactSet) -> Zone | None:
        """Narrow a zone to where many rivals hold that none of the facts in `won` has beaten."""
        contested = zone
        for rival in rivals:
            if not won & self._facts.inside(rival.region):
                narrower = contested.inside(rival.region)
                if narrower.admits(()):
                    contested = narrower
        return None if contested is zone else contested

    def _sorted_by_message(
        self, alone: FactSet, deciding: FactSet, alike: Sequence[Rule]
    ) -> tuple[FactSet, list[Row]]:
        """Return the facts that show a rule at work, and the spoiled ones."""
        facts = self._facts
        message = facts.evidence.message_at(facts.plainest(alone)) if alone else None
        if message is None:
            return alone, []
        with_message = facts.having_said(message, deciding)
        spoiled = alone & ~with_message
        if spoiled.bit_count() > _MOST_SPOILED_RUNS:
            return alone, []
        for other in alike:  # where a rule with the same message holds, the message tells nothing
            inside = facts.inside(other.region)
            if facts.having_said(message, inside & ~deciding):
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
            named = self._facts.evidence.named_at(row)
            suspects_by_run.append([each for each in untried if each.feature in named] or untried)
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


def simple_use(facts: Facts, theory: Theory, pending: Sequence[Row]) -> Request | None:
    """Return a simple point that is still to be run."""
    uses = (use for use in _simple_uses(facts, theory, pending) if use.row not in facts.label_of)
    return next(
        (use for use in uses if use.row not in pending and facts.domain.allows(use.row)), None
    )


def _simple_uses(facts: Facts, theory: Theory, pending: Sequence[Row]) -> Iterator[Request]:
    """Yield simple points, if the black box gives error messages, and so checks its options."""
    space, baseline, success = facts.space, facts.baseline, facts.success
    is_too_large = has_wide_range(space) or sum(space.sizes) - len(space) > _MOST_CHANGES
    if is_too_large or success is None or not facts.with_label[success]:
        return
    failing = facts.of(facts.everyone & ~facts.with_label[success])
    failures = list(filter(facts.evidence.message_at, failing))
    if not failures:
        return

    fewest = distance(facts.plainest(facts.with_label[success]), baseline)
    for failure in failures:
        if distance(failure, baseline) <= fewest + _MOST_CHANGES_OF_A_SIMPLE_FAILURE:
            named = sorted(facts.evidence.named_at(failure))
            unset = [feature for feature in named if failure[feature] == baseline[feature]]
            if len(unset) <= _MOST_CURES_NAMED:
                rows = _one_change_from(failure, unset, space)
                yield from requests(rows, "to try an option that an error asks for", "cover")

    def should_pass(row: Row) -> bool:
        return label_at(theory, row) == success and facts.domain.allows(row)

    # The first start gets every change, and the others those that the theory reads.
    passed = facts.rows_by_label[success]
    starts = [row for row in passed if distance(row, baseline) == fewest][:_MOST_STARTS]
    features_read = sorted({test.feature for test in tests_of(theory)})
    for start in starts:
        features = range(len(space)) if start == starts[0] else features_read
        rows = (
            row for row in _one_change_from(start, features, space) if row not in facts.label_of
        )
        reason = "to try a value by itself, where no other overrides it"
        yield from requests((row for row in rows if should_pass(row)), reason, "cover")
    rows = _groups(starts[0], space, [*passed, *pending], should_pass)
    reason = "to try a few values by themselves, where no other overrides them"
    yield from requests(rows, reason, "cover")


def first_uses(evidence: Evidence) -> Iterator[Row]:
    """Yield the simple points that may work where the baseline fails, as if it lacks a mode.

    These are the baseline with all that its error names, and with each single change, named first.
    """
    space, baseline = evidence.domain.space, evidence.baseline
    named = sorted(evidence.named_at(baseline))
    yield _changed(baseline, (Setting(feature, space.sizes[feature] - 1) for feature in named))
    yield from _one_change_from(baseline, (*named, *range(len(space))), space)


def _groups(
    start: Row, space: Space, passed: Iterable[Row], should_pass: Callable[[Row], bool]
) -> Iterator[Row]:
    """Yield, for each pair of changes that has not met, a group with many more such pairs."""
    changes = [
        Setting(feature, position)
        for feature, size in enumerate(space.sizes)
        for position in range(size)
        if position != start[feature]
    ]
    # Each change must meet all the others, and meets size - 1 of them in a group.
    size = 2
    while _GROUPS_PER_CHANGE * size * (size - 1) < len(changes) - 1:
        size += 1
    met: dict[Setting, set[Setting]] = {change: set() for change in changes}
    for row in passed:
        if 1 < distance(row, start) <= size:
            together = {each for each in changes if row[each.feature] == each.position}
            for change in together:
                met[change] |= together
    changes.sort(key=lambda change: len(met[change]))

    def new_pairs(group: list[Setting], change: Setting) -> int:
        if any(member.feature == change.feature for member in group):
            return 0
        return sum(member not in met[change] for member in group)

    for first, second in itertools.combinations(changes, 2):
        group = [first, second]
        if not new_pairs([first], second) or not should_pass(_changed(start, group)):
            continue
        while len(group) < size:  # Add what makes most new pairs, while the group should pass.
            gain = partial(new_pairs, group)
            useful = sorted(filter(gain, changes), key=gain, reverse=True)
            harmless = (each for each in useful if should_pass(_changed(start, [*group, each])))
            if (addition := next(harmless, None)) is None:
                break
            group.append(addition)
        yield _changed(start, group)


def _changed(row: Row, changes: Iterable[Setting]) -> Row:
    positions = dict(changes)
    return tuple(positions.get(feature, position) for feature, position in enumerate(row))


def _one_change_from(row: Row, features: Iterable[int], space: Space) -> Iterator[Row]:
    """Yield the points that differ from a row in just one of these features."""
    for feature in features:
        for position in representatives(space.features[feature]):
            if position != row[feature]:
                yield with_position(row, feature, position)
