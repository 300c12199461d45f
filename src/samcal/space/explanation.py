"""This module turns a theory into what people read: the causes of each unusual label.

- A *theory* is a tree or a rule list, and a *region* limits each feature to some of its values.
- The *baseline* is the allowed row that others are compared with. A *change* is a feature in
  which a row differs from it.
- The *usual* label is the one that needs no explaining, such as exit status 0.
- A *cause* is a region in which the theory gives some other label. Where labels hide each other,
  causes are *in order*: the first that holds decides, and some may give the usual label.
- A row *shows* a cause if it is allowed and the cause holds there. It shows the cause *alone* if
  no other cause of that label holds there too, so that what the run printed belongs to this one.
- A row is *minimal* for a cause if undoing any one change would show the cause less clearly.
"""

from __future__ import annotations

import functools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

from samcal.space.constraints.domain import Domain
from samcal.space.cover import RegionSolver, cover, narrowest
from samcal.space.features import Row, count_of, with_position
from samcal.space.ordering import (
    MOST_ORDERED_RULES,
    LabelledRegion,
    ordered_rules,
    sorted_within_order,
    with_exceptions,
    without_needless,
)
from samcal.space.regions import Region
from samcal.space.row_sets import RowSet, by_label
from samcal.space.theories import RuleList, Theory, label_at, labels_of

# Under constraints, shares are estimated from this many rows, to about one percentage point.
_SAMPLE_SIZE = 2_000
# Up to this many causes read better than a list that describes the usual label instead.
_FEW_CAUSES = 32
# Up to this many causes read better than a shorter list whose rules have exceptions.
_VERY_FEW_CAUSES = 8


class Explanation:
    """An explanation lists a theory's `causes`, and the label `otherwise` for the rest.

    `otherwise` is the usual label, unless a rule list is short only when it describes that label.
    With `keep_rules`, the causes of a rule list are its own rules, in their own order.
    """

    def __init__(
        self, theory: Theory, domain: Domain, baseline: Row, usual: int, keep_rules: bool = False
    ) -> None:
        self.theory = theory
        self.domain = domain
        self.baseline = baseline
        self.usual = usual
        if keep_rules and isinstance(theory, RuleList):
            self.causes = self._causes_from_rules(theory)
            self.otherwise = theory.otherwise
        else:
            causes, self.otherwise = self._shortest_description()
            self.causes = self._largest_first(causes)

    @property
    def in_order(self) -> bool:
        """Check whether the order of the causes matters, because one overrides another."""
        return any(cause.unless for cause in self.causes)

    def as_rule_list(self) -> RuleList:
        """Return the causes as a list that agrees with the theory on every allowed row."""
        cases = tuple((cause.region.cube(), cause.label) for cause in self.causes)
        return RuleList(cases, self.otherwise)

    def share(self, cause: LabelledRegion) -> float:
        """Return the share of the allowed rows that lie in a cause, and in none of its exceptions.

        If allowed rows cannot be drawn, it is the share of all rows, which is good only for
        ranking.
        """
        if (cause.unless or self.domain.require) and self.sample:
            return self.sample.share(cause.among(self.sample))
        sizes, limits = self.domain.space.sizes, cause.region.limits
        return math.prod(count_of(kept) / sizes[feature] for feature, kept in limits.items())

    def size(self, cause: LabelledRegion) -> float:
        """Return the share of a cause with its exceptions left in, by which causes are ranked."""
        return self.share(cause._replace(unless=()))

    @property
    def measurable(self) -> bool:
        """Check whether `share` really is a share of the allowed rows."""
        return not self.domain.require or self.sample is not None

    def remainder(self, shown: Sequence[Row]) -> list[LabelledRegion]:
        """Return where the label is `otherwise`.

        That is regions of its own if they are few and each holds a row of `shown`, and else `rest`.
        """
        if all(cause.label != self.otherwise for cause in self.causes):
            own = self._cover_labels([self.otherwise], max(_FEW_CAUSES, 2 * len(self.causes)))
            if own is not None and all(any(map(region.holds, shown)) for region in own):
                return self._largest_first(own)
        return [self.rest()]

    def rest(self) -> LabelledRegion:
        """Return the whole space, labelled `otherwise`, with every cause as an exception."""
        return LabelledRegion(Region(self.domain.space), self.otherwise, tuple(self.causes))

    def examples(self, rows: RowSet, labels: Sequence[int]) -> list[tuple[int | None, bool]]:
        """Choose for each cause the row that shows it best, among `rows` with these real labels.

        A row that shows the cause alone is preferred, and then the one with the fewest changes.
        Each choice is a row's index (None if no row shows the cause), and whether it is minimal.
        """
        # Subsets of `rows` are bit sets here.
        rows_by_label = by_label(labels)
        # By label, the rows that lie in a cause, and those that lie in two or more.
        in_a_cause: defaultdict[int, int] = defaultdict(int)
        in_several: defaultdict[int, int] = defaultdict(int)
        for cause in self.causes:
            inside = rows.inside(cause.region)
            in_several[cause.label] |= in_a_cause[cause.label] & inside
            in_a_cause[cause.label] |= inside

        def example(cause: LabelledRegion) -> tuple[int | None, bool]:
            showing = cause.among(rows) & rows_by_label[cause.label]
            if not showing:
                return None, False
            showing_alone = showing & ~in_several[cause.label]
            best = rows.nearest(showing_alone or showing, self.baseline)
            return best, self._is_minimal(cause, rows.rows[best])

        return list(map(example, self.causes))

    def minimal_point(self, cause: LabelledRegion) -> Row | None:
        """Return a minimal row that shows a cause, alone if possible, or None if none does."""
        row = self._find_showing(cause)
        while row and (simpler_row := self._with_one_change_less(cause, row)):
            row = simpler_row
        return row

    def is_alone(self, cause: LabelledRegion, row: Row) -> bool:
        """Check that no other cause could account for the label of a row in this cause."""
        return not any(rival.region.holds(row) for rival in self._rivals(cause))

    def _find_showing(self, cause: LabelledRegion) -> Row | None:
        """Return any row that shows a cause, alone if possible, or None if there is none."""
        nearest = cause.region.nearest(self.baseline)
        if self._shows(cause, nearest):
            return nearest
        solver = self._solver
        for avoided in ((*self._rivals(cause), *cause.unless), cause.unless):
            outside = [-solver.inside(other.region) for other in avoided]
            row = solver.find([solver.inside(cause.region), *outside])
            if row is not None:
                return row
        return None

    def _is_minimal(self, cause: LabelledRegion, row: Row) -> bool:
        """Check that no change can be undone, and that no row shows the cause more clearly."""
        if row == cause.region.nearest(self.baseline) and self._shows(cause, row):
            return True
        if self._with_one_change_less(cause, row) is not None:
            return False
        return self._shows(cause, row) or row == self.minimal_point(cause)

    def _with_one_change_less(self, cause: LabelledRegion, row: Row) -> Row | None:
        """Return `row` with a change undone, if it then shows the cause as clearly."""
        alone = self._shows(cause, row)
        for feature, (position, original) in enumerate(zip(row, self.baseline, strict=True)):
            if position != original and original in cause.region.positions(feature):
                simpler_row = with_position(row, feature, original)
                if self._shows(cause, simpler_row, alone):
                    return simpler_row
        return None

    def _shows(self, cause: LabelledRegion, row: Row, alone: bool = True) -> bool:
        """Check whether a row shows a cause, and by default whether it shows it alone."""
        is_shown = cause.holds(row) and self.domain.allows(row)
        return is_shown and (not alone or self.is_alone(cause, row))

    def _rivals(self, cause: LabelledRegion) -> list[LabelledRegion]:
        """Return the other causes of the same label."""
        return [other for other in self.causes if other.label == cause.label and other is not cause]

    def _shortest_description(self) -> tuple[list[LabelledRegion], int]:
        """Return causes, and the label for the rest. They are in order only if that is shorter."""
        theory = self.theory
        most_causes = math.inf
        if isinstance(theory, RuleList):
            # Past one and a half causes for each rule, the rules themselves read better.
            few = _VERY_FEW_CAUSES if theory.otherwise == self.usual else _FEW_CAUSES
            most_causes = max(few, 3 * len(theory.cases) // 2)
        unusual_labels = [label for label in labels_of(theory) if label != self.usual]
        independent = self._cover_labels(unusual_labels, most_causes)
        if independent is not None:
            # Each label takes at least one condition, in any order.
            could_be_shorter = 1 < len(unusual_labels) < _condition_count(independent)
            ordered = self._causes_in_order() if could_be_shorter else None
            if ordered and _condition_count(ordered) < _condition_count(independent):
                return ordered, self.usual
            return independent, self.usual

        assert isinstance(theory, RuleList)
        as_learned = self._causes_from_rules(theory)
        may_hide = len(unusual_labels) > 1 or any(cause.unless for cause in as_learned)
        ordered = self._causes_in_order() if may_hide else None
        return (as_learned, theory.otherwise) if ordered is None else (ordered, self.usual)

    def _causes_in_order(self) -> list[LabelledRegion] | None:
        """Return causes in order that each name their own culprits, or None if they are many."""
        rule_count = len(self.theory.cases) if isinstance(self.theory, RuleList) else 0
        # Each label takes a rule, and ordering will hardly halve a list.
        if max(len(labels_of(self.theory)), rule_count / 2) > MOST_ORDERED_RULES:
            return None
        rules = ordered_rules(self.theory, self.domain, self.baseline, self.usual)
        return None if rules is None else with_exceptions(rules, self._solver)

    def _cover_labels(self, labels: list[int], most: float) -> list[LabelledRegion] | None:
        """Return regions where the theory gives these labels, or None if over `most`."""
        labelled: list[LabelledRegion] = []
        for label in labels:
            room = most - len(labelled)
            regions = cover([(self.theory, label)], self.domain, self.baseline, room)
            if regions is None:
                return None
            labelled += [LabelledRegion(region, label) for region in regions]
        return labelled

    def _causes_from_rules(self, theory: RuleList) -> list[LabelledRegion]:
        """Make each rule a cause, with the earlier rules that override it as its exceptions."""
        rules = []
        for cube, label in theory.cases:
            if region := Region(self.domain.space).within(cube):
                rules.append(LabelledRegion(narrowest(region, self.domain), label))
        needed = without_needless(rules, theory.otherwise, self._solver)
        return with_exceptions(needed, self._solver)

    def _largest_first(self, causes: list[LabelledRegion]) -> list[LabelledRegion]:
        """Sort causes for reading, as far as their order allows: by label, and large ones first."""
        if len(causes) < 2:  # Under constraints, a share takes thousands of draws.
            return causes
        largest_share: defaultdict[int, float] = defaultdict(float)
        # A label's level is above that of the labels that hide it, so that its rules stay together.
        level: defaultdict[int, int] = defaultdict(int)
        for cause in causes:
            largest_share[cause.label] = max(largest_share[cause.label], self.size(cause))
            for exception in cause.unless:
                level[cause.label] = max(level[cause.label], level[exception.label] + 1)

        def rank(cause: LabelledRegion) -> tuple[object, ...]:
            label_rank = level[cause.label], -largest_share[cause.label], cause.label
            limits = sorted((feature, kept[0]) for feature, kept in cause.region.limits.items())
            return label_rank, -self.size(cause), len(limits), limits

        return list(sorted_within_order(causes, rank))

    @functools.cached_property
    def _solver(self) -> RegionSolver:
        return RegionSolver(self.domain, self.baseline)

    @functools.cached_property
    def sample(self) -> RowSet | None:
        """Return allowed rows to estimate shares by, or None if they cannot be drawn."""
        return uniform_sample(self.domain)


def _condition_count(causes: Iterable[LabelledRegion]) -> int:
    return sum(len(cause.region.limits) for cause in causes)


def usual_label(theory: Theory, baseline: Row, success: int | None) -> int:
    """Return the label of success (exit 0 or a 2xx status) if any, else the baseline's."""
    return success if success is not None else label_at(theory, baseline)


@functools.lru_cache(maxsize=2)  # Every output of one black box asks for the same sample.
def uniform_sample(domain: Domain) -> RowSet | None:
    """Return a fixed uniform sample of the allowed rows, or None if over half the draws fail."""
    rng = random.Random(0)
    rows: list[Row] = []
    for _ in range(2 * _SAMPLE_SIZE):
        if (row := domain.draw(rng)) is not None:
            rows.append(row)
        if len(rows) == _SAMPLE_SIZE:
            return RowSet(domain.space, rows)
    return None
