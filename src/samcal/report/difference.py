"""This module says where two trees differ, as short conditions with a point for each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from samcal.report.common_ground import common_ground, tree_of_side
from samcal.report.conditions import say_with_exceptions
from samcal.search.results import Result, is_guess, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.rule_lists.cover import cover
from samcal.space.rule_lists.explanation import Explanation
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.rule_lists.region_solver import RegionSolver, differences
from samcal.space.rule_lists.theories import Theory
from samcal.space.stand_ins import real_point
from samcal.space.trees.translation import Numbering, theory_of
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, Point, show_point
from samcal.space.wording import say_name, say_value

_MOST_PLAIN_REGIONS = 64  # Past this, conditions with exceptions read better.


@dataclass(frozen=True)
class DifferingRegion:
    """Where `condition` holds, as at `example`, one tree gives `before` and the other `after`."""

    condition: str
    before: Label
    after: Label
    _point: Point  # with stand-ins
    output: str | None = None

    @property
    def example(self) -> dict[str, Any]:
        return real_point(self._point)

    def __str__(self) -> str:
        output = "" if self.output is None else f"{say_name(self.output)}: "
        when = "always" if self.condition == "True" else f"when {self.condition}"
        labels = f"{say_value(self.before)} becomes {say_value(self.after)}"
        return f"{output}{labels} {when}\n    at {show_point(self._point)}"


@dataclass(frozen=True)
class Difference:
    """A difference lists all `changes` between two trees. `notes` say what was compared."""

    changes: tuple[DifferingRegion, ...]
    notes: tuple[str, ...] = ()

    @property
    def same(self) -> bool:
        return not self.changes

    def __str__(self) -> str:
        verdict = "The trees are the same function." if self.same else "The trees differ."
        return "\n".join([*map(str, self.changes), *self.notes, verdict])


def difference(
    first: Result | Tree, second: Result | Tree, output: str | None = None
) -> Difference:
    """Compare two trees, which may be those of one `output` among many."""
    domain, notes = common_ground(first, second)
    numbering = Numbering()
    old = theory_of(tree_of_side(first), domain.space, numbering)
    new = theory_of(tree_of_side(second), domain.space, numbering)
    changes = []
    for before, after in sorted(differences(old, new, domain)):
        for region, row in _regions_of_both([(old, before), (new, after)], domain):
            change = DifferingRegion(
                condition=say_with_exceptions(region),
                before=numbering.labels[before],
                after=numbering.labels[after],
                _point=domain.space.decode(row),
                output=output,
            )
            changes.append(change)
    for which, side in (("first", first), ("second", second)):
        if isinstance(side, Result) and is_guess(side):
            notes.append(f"The {which} result is {side.claim}, so its tree is only a guess.")
    return Difference(tuple(changes), tuple(notes))


def difference_of_outputs(
    first: Mapping[str, Result | Tree], second: Mapping[str, Result | Tree]
) -> Difference:
    """Compare output by output. One that a side never gave has its `missing` label there."""
    results = [side for side in (*first.values(), *second.values()) if isinstance(side, Result)]
    absent = Tree(result_workings(results[0]).origin.missing if results else None)
    changes: list[DifferingRegion] = []
    notes: list[str] = []
    for name in {**first, **second}:
        of_output = difference(first.get(name, absent), second.get(name, absent), name)
        changes += of_output.changes
        notes += of_output.notes
    return Difference(tuple(changes), tuple(dict.fromkeys(notes)))


def _regions_of_both(
    wanted: list[tuple[Theory, int]], domain: Domain
) -> Iterator[tuple[LabelledRegion, Row]]:
    """Yield regions that cover where each theory gives the label paired with it, and a row of each.

    They are plain if they are few. But one cause more or less among many makes a difference only
    where no other cause holds, and that is short only with those others as exceptions.
    """
    regions = cover(wanted, domain, domain.baseline(None), _MOST_PLAIN_REGIONS)
    if regions is None:
        yield from _regions_with_exceptions(wanted, domain)
        return
    for region in regions:
        row = domain.find(region.cube())
        assert row is not None
        yield LabelledRegion(region, 0), row


def _regions_with_exceptions(
    wanted: list[tuple[Theory, int]], domain: Domain
) -> Iterator[tuple[LabelledRegion, Row]]:
    """Intersect a region of each theory, again and again, until no wanted row is left."""
    solver = RegionSolver(domain, domain.baseline(None))

    def holds(labelled: LabelledRegion) -> int:
        inside = solver.inside(labelled.region)
        return solver.all_of([inside, *(-solver.inside(other.region) for other in labelled.unless)])

    sides = [_regions_of_label(theory, label, domain) for theory, label in wanted]
    uncovered = [solver.any_of(list(map(holds, side))) for side in sides]
    while (row := solver.find(uncovered)) is not None:
        old, new = (next(region for region in side if region.holds(row)) for side in sides)
        shared = old.region.within(new.region.cube())
        assert shared is not None
        exceptions = {
            other.region.cube(): other
            for other in old.unless + new.unless
            if other.region.meets(shared)
        }
        both = LabelledRegion(shared, 0, tuple(exceptions.values()))
        yield both, row
        uncovered.append(-holds(both))


def _regions_of_label(theory: Theory, label: int, domain: Domain) -> list[LabelledRegion]:
    """Return where a theory gives a label: by regions of its own, or as what the others leave."""
    baseline = domain.baseline(None)
    regions = cover([(theory, label)], domain, baseline, _MOST_PLAIN_REGIONS)
    if regions is not None:
        return [LabelledRegion(region, label) for region in regions]
    explanation = Explanation(theory, domain, baseline, label)
    causes = [cause for cause in explanation.causes if cause.label == label]
    if explanation.otherwise == label:
        return [*causes, explanation.rest()]
    return causes
