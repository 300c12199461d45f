"""The runs that a rule list needs before it is claimed: outside its rules, and inside each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.search.learn.coverage.combinations import Combinations, Setting
from samcal.search.learn.coverage.covering import Covering
from samcal.search.learn.coverage.zones import Zone, whole_zone, zone_of_label
from samcal.search.learn.facts import Facts, FactSet
from samcal.search.learn.strategy import FollowUp
from samcal.space.features.regions import Region
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, Theory, label_at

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
