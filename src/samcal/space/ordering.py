"""This module describes a theory by rules in order, of which the first that holds decides.

A program that checks its input stops at the first error, so one error *hides* another. Rules that
must each be true alone then spell out every way in which the earlier checks can pass. Rules in
order need only name their own options.

- A *change* is a feature in which a row differs from the baseline.
- A row is *open* if it is allowed, and no rule so far holds for it.
- A *seed* is an open row in which no change can be undone without losing its label. Its changes are
  the *culprits* of a rule.
- A *stray* is an open row that has the culprits but another label. If that is the usual label, its
  further changes are a *cure*, and the rule gets a condition against one of them. Otherwise the
  stray belongs to a rule that hides this one, and that rule is placed first.
"""

from __future__ import annotations

import functools
import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple, cast

from samcal.space.constraints.domain import Domain
from samcal.space.cover import RegionSolver, narrowest
from samcal.space.features import Row, Test, with_position
from samcal.space.regions import Positions, Region
from samcal.space.row_sets import RowSet
from samcal.space.theories import RuleList, Theory, label_at, labels_of, tests_of

# Nobody reads more rules in order than this, and the time to find them grows with their square.
MOST_ORDERED_RULES = 80
# A circle undoes attempts to place a rule, so a tangled theory could take exponentially many.
_ATTEMPTS_PER_RULE = 10


class LabelledRegion(NamedTuple):
    """The theory gives `label` in `region`, except in the regions of `unless`."""

    region: Region
    label: int
    unless: tuple[LabelledRegion, ...] = ()

    def holds(self, row: Row) -> bool:
        """Check whether a row lies in the region, and in none of its exceptions."""
        return self.region.holds(row) and not any(other.region.holds(row) for other in self.unless)

    def among(self, rows: RowSet) -> int:
        """Return the bit set of those `rows` for which it holds."""
        return rows.inside(self.region) & ~rows.inside_any(other.region for other in self.unless)

    def literal(self, solver: RegionSolver) -> int:
        """Return the solver's literal for "it holds"."""
        inside = solver.inside(self.region)
        return solver.all_of([inside, *(-solver.inside(other.region) for other in self.unless)])


def ordered_rules(
    theory: Theory, domain: Domain, baseline: Row, usual: int, most: int = MOST_ORDERED_RULES
) -> list[LabelledRegion] | None:
    """Return rules in order that leave `usual` for the rest, or None if that takes over `most`."""
    for may_name_usual in (True, False):
        try:
            rules = _ListBuilder(theory, domain, baseline, usual, most, may_name_usual).build()
        except _TooManyRules:
            return None
        # A rule without conditions would leave nothing for `usual`.
        if all(rule.region.limits for rule in rules):
            return rules
    return None


def without_needless(
    rules: Sequence[LabelledRegion], otherwise: int, solver: RegionSolver
) -> list[LabelledRegion]:
    """Drop each rule whose allowed rows would get the same label from the others."""
    kept = list(rules)
    for index in reversed(range(len(kept))):
        rule = kept[index]
        not_earlier = [-solver.inside(earlier.region) for earlier in kept[:index]]
        later = [other for other in kept[index + 1 :] if other.region.meets(rule.region)]
        fallback = RuleList(tuple((other.region.cube(), other.label) for other in later), otherwise)
        differs = -solver.gives(fallback, rule.label)
        if solver.find([solver.inside(rule.region), *not_earlier, differs]) is None:
            del kept[index]
    return kept


def with_exceptions(rules: Sequence[LabelledRegion], solver: RegionSolver) -> list[LabelledRegion]:
    """Give each rule, as `unless`, the earlier rules of other labels that override it somewhere."""
    inside = [solver.inside(rule.region) for rule in rules]

    def overrides(earlier: int, later: int) -> bool:
        first, second = rules[earlier], rules[later]
        if first.label == second.label or not first.region.meets(second.region):
            return False
        if len(rules) > MOST_ORDERED_RULES:  # A spare exception is harmless, and this is quick.
            return True
        is_first = [inside[earlier], *(-literal for literal in inside[:earlier])]
        return solver.find([*is_first, inside[later]]) is not None

    return [
        rule._replace(unless=tuple(rules[one] for one in range(index) if overrides(one, index)))
        for index, rule in enumerate(rules)
    ]


def sorted_within_order(
    rules: Sequence[LabelledRegion], rank: Callable[[LabelledRegion], Any]
) -> Iterator[LabelledRegion]:
    """Sort rules by `rank`, as far as each can stay after its exceptions."""
    # An exception is a copy of a rule, and shares its region, which cannot be hashed.
    index_of = {id(rule.region): index for index, rule in enumerate(rules)}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for index, rule in enumerate(rules):
        sorter.add(index, *(index_of[id(exception.region)] for exception in rule.unless))
    sorter.prepare()
    ready: list[tuple[Any, int]] = []
    while sorter.is_active():
        for index in sorter.get_ready():
            heapq.heappush(ready, (rank(rules[index]), index))
        _, index = heapq.heappop(ready)
        sorter.done(index)
        yield rules[index]


class _TooManyRules(Exception):
    """The list being built has passed its limit."""


class _Circle(Exception):
    """The rule of `seed` seems to be hidden by rules that it hides in turn."""

    def __init__(self, seed: Row) -> None:
        self.seed = seed


class _ListBuilder:
    """This appends rules until every open row has the usual label.

    A rule is appended only if all open rows in it have its label, so the list is always right.
    """

    def __init__(
        self,
        theory: Theory,
        domain: Domain,
        baseline: Row,
        usual: int,
        most_rules: int,
        may_name_usual: bool,
    ) -> None:
        self._label = functools.partial(label_at, theory)
        self._domain = domain
        self._baseline = baseline
        self._usual = usual
        self._most_rules = most_rules
        self._attempts_left = _ATTEMPTS_PER_RULE * most_rules
        self._may_name_usual = may_name_usual
        self._solver = RegionSolver(domain, baseline)
        labels = sorted({usual, *labels_of(theory)})
        self._gives = {label: self._solver.gives(theory, label) for label in labels}
        # For each ordered feature, the positions next to which a label can change.
        self._edges: defaultdict[int, set[int]] = defaultdict(set)
        for test in tests_of(theory):
            if test.ordered:
                self._edges[test.feature] |= {test.position, test.position + 1}
        self._rules: list[LabelledRegion] = []
        self._outside_rules: list[int] = []  # a literal of the solver for each rule
        self._waiting: list[Row] = []  # the seeds whose rules wait for those that hide them

    def build(self) -> list[LabelledRegion]:
        while (row := self._find_stray(Region(self._domain.space), self._usual)) is not None:
            self._place(self._seed_below(row))
        return without_needless(self._rules, self._usual, self._solver)

    def _place(self, seed: Row) -> None:
        """Append the rule of a seed, after the rules that hide it."""
        if seed in self._waiting:
            raise _Circle(seed)
        self._attempts_left -= 1
        if self._attempts_left < 0 or len(self._waiting) >= self._most_rules:
            raise _TooManyRules
        self._waiting.append(seed)
        try:
            region, cures = self._region_without_strays(seed)
            # A seed without culprits is cured wherever the label is usual, which needs no rules.
            may_name_cures = self._may_name_usual and seed != self._baseline
            while may_name_cures and self._place_a_cure(cures):
                region, cures = self._region_without_strays(seed)
        finally:
            self._waiting.pop()
        if self._is_open(seed):  # The rule of a stray may have taken it in.
            self._append(region, seed, self._label(seed))

    def _region_without_strays(self, seed: Row) -> tuple[Region, list[Row]]:
        """Return a region for a seed, and its cures, each as the baseline with those changes."""
        label = self._label(seed)
        region = self._region_of_culprits(seed)
        cures = []
        while self._is_open(seed):
            # Cures come first, since a row that one of them has cured shows no hiding.
            stray = self._find_labelled(region, self._usual) or self._find_stray(region, label)
            if stray is None:
                break
            stray = self._moved_towards(stray, seed, lambda row: self._label(row) != label)
            narrowed = _excluding(region, stray, seed)
            if self._label(stray) == self._usual:
                cures.append(self._further_changes(stray, seed))
            elif self._place_hiding_rule(stray, seed, region, narrowed):
                continue
            region = narrowed
        return region, cures

    def _place_hiding_rule(self, stray: Row, seed: Row, region: Region, narrowed: Region) -> bool:
        """Place the rule of a stray first, or return False if the seed's is better narrowed.

        Narrowing is *free* if it loses no row of the seed's label, as it then costs no further
        rule. The stray may in that case be a cure, behind which the next error appears.
        """
        is_free = self._find_labelled(region, self._label(seed), but=narrowed) is None
        if is_free and self._find_labelled(region, self._usual, but=narrowed) is not None:
            return False
        try:
            self._place(self._seed_below(stray))
        except _Circle as circle:
            # Break the circle where that is free, or else where it began.
            if not is_free and circle.seed != seed:
                raise
            return False
        return True

    def _place_a_cure(self, cures: Sequence[Row]) -> bool:
        """Make a rule of a cure that has several changes and always works. Tell if there was one.

        Without such a rule, every rule that it cures would be repeated once for each change.
        """
        for cure in cures:
            region = self._region_of_culprits(cure)
            is_candidate = len(region.limits) > 1 and self._is_open(cure)
            if is_candidate and self._find_stray(region, self._usual) is None:
                self._append(region, cure, self._usual)
                return True
        return False

    def _append(self, region: Region, seed: Row, label: int) -> None:
        if len(self._rules) >= self._most_rules:
            raise _TooManyRules
        region = narrowest(self._widened(region, seed, label), self._domain)
        self._rules.append(LabelledRegion(region, label))
        self._outside_rules.append(-self._solver.inside(region))

    def _widened(self, region: Region, seed: Row, label: int) -> Region:
        """Drop the conditions that later steps made needless, but keep every real culprit."""
        changes = _differing(seed, self._baseline)
        for feature in sorted(region.limits, key=lambda feature: (feature in changes, feature)):
            freed = region.with_positions(feature, range(self._domain.space.sizes[feature]))
            is_change = feature in changes
            is_culprit = is_change and self._is_culprit(feature, seed, region, freed)
            if not is_culprit and self._find_stray(freed, label) is None:
                region = freed
            elif is_change:
                wider = region.with_positions(feature, self._culprit_positions(seed, feature))
                if wider == region or self._find_stray(wider, label) is None:
                    region = wider
        return region

    def _is_culprit(self, feature: int, seed: Row, region: Region, freed: Region) -> bool:
        """Check that a change is part of the error, and not just a way to reach it.

        `freed` is the seed's `region` without its condition on this feature.
        """
        undone = with_position(seed, feature, self._baseline[feature])
        if not self._domain.allows(undone) or self._label(undone) == self._label(seed):
            return False
        if self._label(undone) == self._usual:
            return True
        # The change gets past another error. It is not to blame if every run needs it for that.
        errors_at_baseline = (rule for rule in self._rules if rule.region.holds(self._baseline))
        if any(rule.region.holds(undone) for rule in errors_at_baseline):
            return False
        # Nor is it if other changes get past that error as well.
        beyond_region = [self._solver.inside(freed), -self._solver.inside(region)]
        return self._solver.find([*beyond_region, *self._outside_rules]) is None

    def _region_of_culprits(self, seed: Row) -> Region:
        limits = {
            feature: self._culprit_positions(seed, feature)
            for feature in _differing(seed, self._baseline)
        }
        return Region(self._domain.space, limits)

    def _culprit_positions(self, seed: Row, feature: int) -> Positions:
        """Return the seed's value of a changed feature, and the values that seem to act alike."""
        position, original = seed[feature], self._baseline[feature]
        size = self._domain.space.sizes[feature]
        if self._domain.space.features[feature].ordered:
            return range(position, size) if position > original else range(position + 1)
        label = self._label(seed)
        return tuple(
            other
            for other in range(size)
            if other != original and self._label(with_position(seed, feature, other)) == label
        )

    def _seed_below(self, row: Row) -> Row:
        label = self._label(row)
        return self._moved_towards(row, self._baseline, lambda other: self._label(other) == label)

    def _moved_towards(self, row: Row, goal: Row, is_wanted: Callable[[Row], bool]) -> Row:
        """Move a row towards `goal`, a feature at a time, while it stays open and wanted."""
        while True:
            before = row
            for feature in _differing(row, goal):
                steps = self._steps_towards(row, feature, goal[feature])
                row = next((step for step in steps if is_wanted(step) and self._is_open(step)), row)
            if row == before:
                return row

    def _steps_towards(self, row: Row, feature: int, goal: int) -> Iterator[Row]:
        """Return a row with each position worth trying on the way to `goal`, the goal first."""
        low, high = sorted((row[feature], goal))
        between = (edge for edge in self._edges[feature] if low < edge < high)
        positions = sorted([goal, *between], key=lambda position: abs(position - goal))
        return (with_position(row, feature, position) for position in positions)

    def _further_changes(self, stray: Row, seed: Row) -> Row:
        """Return the baseline with those values of a stray that the seed does not have."""
        values = zip(stray, seed, self._baseline, strict=True)
        return tuple(original if own == seeds else own for own, seeds, original in values)

    def _find_stray(self, region: Region, label: int) -> Row | None:
        """Return an open row of a region that does not have this label, or None."""
        inside = self._solver.limits(region)
        return self._solver.find([*inside, -self._gives[label], *self._outside_rules])

    def _find_labelled(self, region: Region, label: int, but: Region | None = None) -> Row | None:
        """Return an open row of a region that has this label and is not in `but`, or None."""
        literals = [self._solver.inside(region), self._gives[label], *self._outside_rules]
        if but is not None:
            literals.append(-self._solver.inside(but))
        return self._solver.find(literals)

    def _is_open(self, row: Row) -> bool:
        is_decided = any(rule.region.holds(row) for rule in self._rules)
        return not is_decided and self._domain.allows(row)


def _excluding(region: Region, stray: Row, seed: Row) -> Region:
    """Narrow one feature of a region, so that it holds the seed but not the stray."""
    feature = _differing(stray, seed)[0]
    ordered = region.space.features[feature].ordered
    is_above = ordered and stray[feature] > seed[feature]
    test = Test(feature, stray[feature] - 1 if is_above else stray[feature], ordered)
    return cast(Region, region.where(test, holds=is_above))


def _differing(row: Row, other: Row) -> list[int]:
    """Return the features in which two rows differ."""
    return [feature for feature, position in enumerate(row) if position != other[feature]]
