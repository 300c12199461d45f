"""A theory as people read it: the causes of each unusual label, and "otherwise"."""

from __future__ import annotations

import functools
import math
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from samcal.space.constraints.domain import Domain
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Row
from samcal.space.rule_lists.cover import cover, narrowest
from samcal.space.rule_lists.region_solver import RegionSolver
from samcal.space.rule_lists.theories import RuleList, Theory, label_at, labels_of

_SAMPLES = 2_000  # under constraints, shares are estimated from so many uniform points
_FEW = 32  # so many rules are better than naming the usual label's
_VERY_FEW = 8  # and so many are better than rules with exceptions


class LabelledRegion(NamedTuple):
    """The theory gives `label` in `region`, but for where a clause in `unless` comes first."""

    region: Region
    label: int
    unless: tuple[LabelledRegion, ...] = ()

    def holds(self, row: Row) -> bool:
        return self.region.holds(row) and not any(other.region.holds(row) for other in self.unless)


class Explanation:
    def __init__(self, theory: Theory, domain: Domain, baseline: Row, usual: int) -> None:
        """If only the usual label's own rules are few, `otherwise` is another one."""
        self.theory, self.domain, self.baseline = theory, domain, baseline
        self.usual = self.otherwise = usual
        most = None
        if isinstance(theory, RuleList):
            upside_down = theory.otherwise != usual
            most = max(_FEW if upside_down else _VERY_FEW, 3 * len(theory.cases) // 2)
        clauses = self._covering([own for own in labels_of(theory) if own != usual], most)
        if clauses is None:
            assert isinstance(theory, RuleList)
            clauses, self.otherwise = self._as_listed(theory), theory.otherwise
        self.causes = self._largest_first(clauses)

    def share(self, region: Region) -> float:
        """Of the allowed points. If none can be drawn, of all points, which only ranks."""
        if self.domain.require and self._sample:
            return self.share_of([region]) or 0.0
        sizes = self.domain.space.sizes
        return math.prod(len(kept) / sizes[feature] for feature, kept in region.limits.items())

    def share_of(self, regions: Iterable[Region], but: Iterable[Region] = ()) -> float | None:
        """An estimate for a union of regions, or None if no uniform point can be drawn."""
        sample = self._sample
        if sample is None:
            return None
        return (sample.inside_any(regions) & ~sample.inside_any(but)).bit_count() / _SAMPLES

    @property
    def measurable(self) -> bool:
        return not self.domain.require or self._sample is not None

    def remainder(self, shown: Sequence[Row]) -> list[LabelledRegion]:
        """The clauses for `otherwise`: its own if they are few, and each has a row in `shown`."""
        own = self._covering([self.otherwise], max(_FEW, 2 * len(self.causes)))
        if own is not None and all(any(map(clause.holds, shown)) for clause in own):
            return self._largest_first(own)
        return [self.rest()]

    def rest(self) -> LabelledRegion:
        """Where no cause holds."""
        others = tuple(LabelledRegion(cause.region, cause.label) for cause in self.causes)
        return LabelledRegion(Region(self.domain.space), self.otherwise, others)

    def examples(self, rows: RowSet, labels: Sequence[int]) -> list[tuple[int | None, bool]]:
        """For each cause: the index of the row that shows it best, and whether that is minimal.

        Best is a row that no plainer cause explains, so that what it printed belongs to this one.
        """
        labelled: Counter[int] = Counter()
        for at, label in enumerate(labels):
            labelled[label] |= 1 << at
        found: list[tuple[int | None, bool]] = []
        for cause in self.causes:
            bits = rows.inside(cause.region) & labelled[cause.label]
            bits &= ~rows.inside_any(other.region for other in cause.unless)
            alone = bits & ~rows.inside_any(other.region for other in self._plainer_causes(cause))
            best = rows.nearest(alone or bits, self.baseline) if bits else None
            found.append((best, best is not None and self._is_minimal(cause, rows.rows[best])))
        return found

    def minimal_point(self, cause: LabelledRegion) -> Row | None:
        """An allowed point of this cause alone, from which no change can be left out."""
        row: Row | None = cause.region.nearest(self.baseline)
        assert row is not None
        if not self._shows(cause, row):
            solver = self._solver
            for avoided in ((*self._plainer_causes(cause), *cause.unless), cause.unless):
                outside = [-solver.inside(other.region) for other in avoided]
                if (row := solver.find([solver.inside(cause.region), *outside])) is not None:
                    break
        while row is not None and (plainer := self._plainer(cause, row)):
            row = plainer
        return row

    def _is_minimal(self, cause: LabelledRegion, row: Row) -> bool:
        if row == cause.region.nearest(self.baseline) and self._shows(cause, row):
            return True
        return self._plainer(cause, row) is None and (
            self._shows(cause, row) or row == self.minimal_point(cause)
        )

    def _plainer(self, cause: LabelledRegion, row: Row) -> Row | None:
        """With one change less, if the cause still shows as clearly."""
        alone = self._shows(cause, row)
        for feature, (at, usual) in enumerate(zip(row, self.baseline, strict=True)):
            if at != usual and usual in cause.region.positions(feature):
                fewer = (*row[:feature], usual, *row[feature + 1 :])
                if self._shows(cause, fewer, alone):
                    return fewer
        return None

    def _shows(self, cause: LabelledRegion, row: Row, alone: bool = True) -> bool:
        if not cause.holds(row) or not self.domain.allows(row):
            return False
        return not alone or not any(
            other.region.holds(row) for other in self._plainer_causes(cause)
        )

    def _plainer_causes(self, cause: LabelledRegion) -> list[LabelledRegion]:
        """Those of the same label that need only some of its changes from the baseline."""
        own = self._changes[id(cause)]
        pairs = zip(self.causes, self._changes.values(), strict=True)
        return [other for other, its in pairs if its < own and other.label == cause.label]

    @functools.cached_property
    def _changes(self) -> dict[int, set[int]]:
        return {
            id(cause): {
                f for f, kept in cause.region.limits.items() if self.baseline[f] not in kept
            }
            for cause in self.causes
        }

    def _covering(self, labels: list[int], most: int | None) -> list[LabelledRegion] | None:
        clauses: list[LabelledRegion] = []
        for label in labels:
            left = None if most is None else most - len(clauses)
            regions = cover([(self.theory, label)], self.domain, self.baseline, left)
            if regions is None:
                return None
            clauses += [LabelledRegion(region, label) for region in regions]
        return clauses

    def _as_listed(self, theory: RuleList) -> list[LabelledRegion]:
        """Labels that mask each other have few rules only in their order."""
        listed: list[LabelledRegion] = []
        solver = self._solver
        for cube, label in theory.cases:
            region = Region(self.domain.space).within(cube)
            if region is None:
                continue
            rivals = [c for c in listed if c.label != label and c.region.meets(region)]
            unless = tuple(LabelledRegion(c.region, c.label) for c in rivals)
            if solver.find([solver.inside(region), *(-solver.inside(c.region) for c in unless)]):
                listed.append(LabelledRegion(narrowest(region, self.domain), label, unless))
        return listed

    def _largest_first(self, clauses: list[LabelledRegion]) -> list[LabelledRegion]:
        if len(clauses) < 2:  # under constraints, a share takes thousands of draws
            return clauses
        shares = [self.share(clause.region) for clause in clauses]
        by_label: dict[int, float] = {}
        for clause, share in zip(clauses, shares, strict=True):
            by_label[clause.label] = max(by_label.get(clause.label, 0.0), share)

        def rank(pair: tuple[LabelledRegion, float]) -> tuple[object, ...]:
            (region, label, unless), share = pair
            place = sorted((feature, kept[0]) for feature, kept in region.limits.items())
            return label in masked, -by_label[label], label, -share, len(unless), len(place), place

        masked = {clause.label for clause in clauses if clause.unless}
        return [clause for clause, _ in sorted(zip(clauses, shares, strict=True), key=rank)]

    @functools.cached_property
    def _solver(self) -> RegionSolver:
        return RegionSolver(self.domain, self.baseline)

    @functools.cached_property
    def _sample(self) -> RowSet | None:
        return uniform_sample(self.domain)


def usual_label(theory: Theory, baseline: Row, success: int | None) -> int:
    """Exit 0 or a 2xx status if that occurs; else the baseline's label."""
    return success if success is not None else label_at(theory, baseline)


@functools.lru_cache(maxsize=2)  # every output of a black box asks for the same
def uniform_sample(domain: Domain) -> RowSet | None:
    rng, rows = random.Random(0), list[Row]()
    for _ in range(2 * _SAMPLES):
        if (row := domain.draw(rng)) is not None:
            rows.append(row)
        if len(rows) == _SAMPLES:
            return RowSet(domain.space, rows)
    return None
