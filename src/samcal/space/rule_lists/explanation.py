"""This module turns a theory into what people read: the causes of each unusual label.

- A *theory* is a tree or a rule list, and a *region* limits each feature to some of its values.
- The *baseline* is the allowed row that others are compared with. A *change* is a feature in
  which a row differs from it.
- The *usual* label is the one that needs no explaining, such as exit status 0.
- A *cause* is a region in which the theory gives some other label.
- One cause is *plainer* than another of the same label if it needs only some of its changes.
- A row *shows* a cause if it is allowed and the cause holds there. It shows the cause *alone* if
  no plainer cause holds there too, so that what the run printed belongs to this cause.
- A row is *minimal* for a cause if undoing any one change would show the cause less clearly.
"""

from __future__ import annotations

import functools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Row
from samcal.space.rule_lists.cover import cover, narrowest
from samcal.space.rule_lists.region_solver import RegionSolver
from samcal.space.rule_lists.theories import RuleList, Theory, label_at, labels_of

# Under constraints, shares are estimated from this many rows, to about one percentage point.
_SAMPLE_SIZE = 2_000
# Up to this many causes read better than a list that describes the usual label instead.
_FEW_CAUSES = 32
# Up to this many causes read better than a shorter list whose rules have exceptions.
_VERY_FEW_CAUSES = 8


class LabelledRegion(NamedTuple):
    """The theory gives `label` in `region`, except in the regions of `unless`."""

    region: Region
    label: int
    unless: tuple[LabelledRegion, ...] = ()

    def holds(self, row: Row) -> bool:
        """Check whether a row lies in the region, and in none of its exceptions."""
        return self.region.holds(row) and not any(other.region.holds(row) for other in self.unless)


class Example(NamedTuple):
    """`row_index` is that of the row that shows a cause best, or None if no row shows it."""

    row_index: int | None
    is_minimal: bool


class Explanation:
    """An explanation lists a theory's `causes`, and the label `otherwise` for the rest.

    `otherwise` is the usual label, unless a rule list is short only when it describes that label.
    """

    def __init__(self, theory: Theory, domain: Domain, baseline: Row, usual: int) -> None:
        self.theory = theory
        self.domain = domain
        self.baseline = baseline
        self.usual = usual
        self.otherwise = usual
        most_causes = None
        if isinstance(theory, RuleList):
            # Past one and a half causes for each rule, the rules themselves read better.
            few = _VERY_FEW_CAUSES if theory.otherwise == usual else _FEW_CAUSES
            most_causes = max(few, 3 * len(theory.cases) // 2)
        unusual_labels = [label for label in labels_of(theory) if label != usual]
        causes = self._cover_labels(unusual_labels, most_causes)
        if causes is None:
            assert isinstance(theory, RuleList)
            causes = self._causes_from_rules(theory)
            self.otherwise = theory.otherwise
        self.causes = self._largest_first(causes)

    def share(self, region: Region) -> float:
        """Return the share of the allowed rows that lie in a region.

        If allowed rows cannot be drawn, it is the share of all rows, which is good only for
        ranking.
        """
        if self.domain.require and self._sample:
            return self.share_of([region]) or 0.0
        sizes = self.domain.space.sizes
        return math.prod(len(kept) / sizes[feature] for feature, kept in region.limits.items())

    def share_of(self, regions: Iterable[Region], but: Iterable[Region] = ()) -> float | None:
        """Estimate the share of the allowed rows in any of `regions` and in none of `but`.

        Return None if allowed rows cannot be drawn.
        """
        sample = self._sample
        if sample is None:
            return None
        inside = sample.inside_any(regions) & ~sample.inside_any(but)
        return inside.bit_count() / _SAMPLE_SIZE

    @property
    def measurable(self) -> bool:
        """Check whether `share` really is a share of the allowed rows."""
        return not self.domain.require or self._sample is not None

    def remainder(self, shown: Sequence[Row]) -> list[LabelledRegion]:
        """Return where the label is `otherwise`.

        That is regions of its own if they are few and each holds a row of `shown`, and else `rest`.
        """
        most_regions = max(_FEW_CAUSES, 2 * len(self.causes))
        regions = self._cover_labels([self.otherwise], most_regions)
        if regions is not None and all(any(map(region.holds, shown)) for region in regions):
            return self._largest_first(regions)
        return [self.rest()]

    def rest(self) -> LabelledRegion:
        """Return the whole space, labelled `otherwise`, with every cause as an exception."""
        exceptions = tuple(LabelledRegion(cause.region, cause.label) for cause in self.causes)
        return LabelledRegion(Region(self.domain.space), self.otherwise, exceptions)

    def examples(self, rows: RowSet, labels: Sequence[int]) -> list[Example]:
        """Choose for each cause the row that shows it best, among `rows` with these real labels.

        A row that shows the cause alone is preferred, and then the one with the fewest changes.
        """
        # Subsets of `rows` are bit sets here.
        rows_by_label: defaultdict[int, int] = defaultdict(int)
        for index, label in enumerate(labels):
            rows_by_label[label] |= 1 << index
        examples = []
        for cause in self.causes:
            showing = rows.inside(cause.region) & rows_by_label[cause.label]
            showing &= ~rows.inside_any(exception.region for exception in cause.unless)
            if not showing:
                examples.append(Example(None, is_minimal=False))
                continue
            explained = rows.inside_any(plainer.region for plainer in self._plainer_causes(cause))
            showing_alone = showing & ~explained
            best = rows.nearest(showing_alone or showing, self.baseline)
            examples.append(Example(best, self._is_minimal(cause, rows.rows[best])))
        return examples

    def minimal_point(self, cause: LabelledRegion) -> Row | None:
        """Return a minimal row that shows a cause, alone if possible, or None if none does."""
        row = self._find_showing(cause)
        if row is None:
            return None
        while simpler_row := self._with_one_change_less(cause, row):
            row = simpler_row
        return row

    def _find_showing(self, cause: LabelledRegion) -> Row | None:
        """Return any row that shows a cause, alone if possible, or None if there is none."""
        nearest = cause.region.nearest(self.baseline)
        if self._shows(cause, nearest):
            return nearest
        solver = self._solver
        plainer_and_exceptions = (*self._plainer_causes(cause), *cause.unless)
        for avoided in (plainer_and_exceptions, cause.unless):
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
                simpler_row = (*row[:feature], original, *row[feature + 1 :])
                if self._shows(cause, simpler_row, alone):
                    return simpler_row
        return None

    def _shows(self, cause: LabelledRegion, row: Row, alone: bool = True) -> bool:
        """Check whether a row shows a cause, and by default whether it shows it alone."""
        if not cause.holds(row) or not self.domain.allows(row):
            return False
        if not alone:
            return True
        return not any(plainer.region.holds(row) for plainer in self._plainer_causes(cause))

    def _plainer_causes(self, cause: LabelledRegion) -> list[LabelledRegion]:
        """Return the causes of the same label that need only some of this one's changes."""
        changes = self._needed_changes[id(cause)]
        return [
            other
            for other, other_changes in zip(self.causes, self._needed_changes.values(), strict=True)
            if other_changes < changes and other.label == cause.label
        ]

    @functools.cached_property
    def _needed_changes(self) -> dict[int, set[int]]:
        """Return the changes that each cause needs, by its `id`, as it cannot be hashed."""
        return {
            id(cause): {
                feature
                for feature, kept in cause.region.limits.items()
                if self.baseline[feature] not in kept
            }
            for cause in self.causes
        }

    def _cover_labels(self, labels: list[int], most: int | None) -> list[LabelledRegion] | None:
        """Return regions where the theory gives these labels, or None if over `most`."""
        labelled: list[LabelledRegion] = []
        for label in labels:
            room = None if most is None else most - len(labelled)
            regions = cover([(self.theory, label)], self.domain, self.baseline, room)
            if regions is None:
                return None
            labelled += [LabelledRegion(region, label) for region in regions]
        return labelled

    def _causes_from_rules(self, theory: RuleList) -> list[LabelledRegion]:
        """Make each rule a cause, with the earlier rules that override it as its exceptions.

        Labels that mask each other have a short description only in this form.
        """
        causes: list[LabelledRegion] = []
        solver = self._solver
        for cube, label in theory.cases:
            region = Region(self.domain.space).within(cube)
            if region is None:
                continue
            exceptions = tuple(
                LabelledRegion(earlier.region, earlier.label)
                for earlier in causes
                if earlier.label != label and earlier.region.meets(region)
            )
            inside = solver.inside(region)
            outside = [-solver.inside(exception.region) for exception in exceptions]
            if solver.find([inside, *outside]) is not None:
                causes.append(LabelledRegion(narrowest(region, self.domain), label, exceptions))
        return causes

    def _largest_first(self, causes: list[LabelledRegion]) -> list[LabelledRegion]:
        """Sort causes for reading: grouped by label, with large ones before small ones."""
        if len(causes) < 2:  # Under constraints, a share takes thousands of draws.
            return causes
        with_shares = [(cause, self.share(cause.region)) for cause in causes]
        largest_share: defaultdict[int, float] = defaultdict(float)
        for cause, share in with_shares:
            largest_share[cause.label] = max(largest_share[cause.label], share)
        masked_labels = {cause.label for cause in causes if cause.unless}

        def rank(pair: tuple[LabelledRegion, float]) -> tuple[object, ...]:
            cause, share = pair
            limits = sorted((feature, kept[0]) for feature, kept in cause.region.limits.items())
            return (
                cause.label in masked_labels,  # A label with exceptions comes after the others.
                -largest_share[cause.label],
                cause.label,
                -share,
                len(cause.unless),
                len(limits),
                limits,
            )

        return [cause for cause, _ in sorted(with_shares, key=rank)]

    @functools.cached_property
    def _solver(self) -> RegionSolver:
        return RegionSolver(self.domain, self.baseline)

    @functools.cached_property
    def _sample(self) -> RowSet | None:
        return uniform_sample(self.domain)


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
