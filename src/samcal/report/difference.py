"""Where two trees differ."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from samcal.errors import UsageError
from samcal.report.conditions import say_with_exceptions
from samcal.search.results import Result, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, Row
from samcal.space.rule_lists.cover import cover
from samcal.space.rule_lists.explanation import Explanation
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.rule_lists.region_solver import RegionSolver, differences
from samcal.space.rule_lists.theories import Theory
from samcal.space.stand_ins import real_point
from samcal.space.trees.branches import Branch, branches
from samcal.space.trees.translation import Numbering, theory_of
from samcal.space.trees.tree import Tree, root_of
from samcal.space.values import Label, Point, show_point
from samcal.space.wording import say_name, say_value

_OTHER = "(any other value)"
_MOST_REGIONS = 64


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
    changes: tuple[DifferingRegion, ...]
    notes: tuple[str, ...] = field(default=())

    @property
    def same(self) -> bool:
        return not self.changes

    def __str__(self) -> str:
        verdict = "The trees are the same function." if self.same else "The trees differ."
        return "\n".join([*map(str, self.changes), *self.notes, verdict])


def difference(a: Result | Tree, b: Result | Tree, output: str | None = None) -> Difference:
    domain, notes = _common_ground(a, b)
    number, changes = Numbering(), []
    ours, theirs = (theory_of(_tree(side), domain.space, number) for side in (a, b))
    for before, after in sorted(differences(ours, theirs, domain)):
        labels = number.labels[before], number.labels[after]
        for clause, row in _where([(ours, before), (theirs, after)], domain):
            changes.append(
                DifferingRegion(
                    say_with_exceptions(clause), *labels, domain.space.decode(row), output
                )
            )
    for which, side in (("first", a), ("second", b)):
        if isinstance(side, Result) and side.status in ("stopped", "refuted"):
            notes.append(f"The {which} result is {side.status}, so its tree is only a guess.")
    return Difference(tuple(changes), tuple(notes))


def _tree(side: Result | Tree) -> Tree:
    return side.tree if isinstance(side, Result) else side


def _where(
    wanted: list[tuple[Theory, int]], domain: Domain
) -> Iterator[tuple[LabelledRegion, Row]]:
    """Plain regions if they are few. But one cause more or less among many differs only where no
    other holds, which is short only as "and not" those others."""
    near = domain.baseline(None)
    regions = cover(wanted, domain, near, _MOST_REGIONS)
    for region in regions or ():
        row = domain.find(region.cube())
        assert row is not None
        yield LabelledRegion(region, 0), row
    if regions is not None:
        return
    solver, sides = RegionSolver(domain, near), [_clauses(*own, domain) for own in wanted]
    inside = [[solver.all_of(_literals(solver, own)) for own in side] for side in sides]
    left = [solver.any_of(side) for side in inside]
    while (row := solver.find(left)) is not None:
        a, b = (next(own for own in side if own.holds(row)) for side in sides)
        shared = a.region.within(b.region.cube())
        assert shared is not None
        unless = {own.region.cube(): own for own in a.unless + b.unless if own.region.meets(shared)}
        both = LabelledRegion(shared, 0, tuple(unless.values()))
        yield both, row
        left.append(-solver.all_of(_literals(solver, both)))


def _literals(solver: RegionSolver, clause: LabelledRegion) -> list[int]:
    return [solver.inside(clause.region), *(-solver.inside(own.region) for own in clause.unless)]


def _clauses(theory: Theory, label: int, domain: Domain) -> list[LabelledRegion]:
    """Where a theory gives a label: by its own rules, or else as what the others leave."""
    near = domain.baseline(None)
    if (own := cover([(theory, label)], domain, near, _MOST_REGIONS)) is not None:
        return [LabelledRegion(region, label) for region in own]
    explanation = Explanation(theory, domain, near, label)
    if explanation.otherwise == label:
        return [explanation.rest()]
    return [cause for cause in explanation.causes if cause.label == label]


def _common_ground(a: Result | Tree, b: Result | Tree) -> tuple[Domain, list[str]]:
    """The points that both sides speak of. A bare tree is taken to share the other's features."""
    features: dict[str, Any] = {}
    notes, results = [], [side for side in (a, b) if isinstance(side, Result)]
    for result in results:
        for name, values in result_workings(result).domain.space.to_dict().items():
            if name in features and not _same_values(features[name], values):
                values = _shared_values(name, features[name], values)
                notes.append(f"Only the values of {say_name(name)} that both have are compared.")
            features[name] = values
    tests = [branch for side in (a, b) for branch in branches(root_of(_tree(side)))]
    for name in dict.fromkeys(test.feature for test in tests if test.feature not in features):
        features[name] = _implied_values([test for test in tests if test.feature == name])
        if isinstance(features[name], list | Ordered) and _OTHER in features[name]:
            notes.append(
                f"A bare tree does not list the values of {say_name(name)}; others are assumed."
            )
    require = dict.fromkeys(text for result in results for text in result.require)
    if len({result.require for result in results}) > 1:
        notes.append("Only the points that both allow are compared.")
    features = features or {"x1": BOOLEAN}
    return Domain(features, require, strict=False), notes


def _same_values(ours: Any, theirs: Any) -> bool:
    lists = isinstance(ours, list) and isinstance(theirs, list)
    return bool(set(ours) == set(theirs) if lists else ours == theirs)


def _shared_values(name: str, ours: Any, theirs: Any) -> Any:
    shared: Any = None
    if isinstance(ours, list) and isinstance(theirs, list):
        shared = [value for value in ours if value in theirs]
    elif isinstance(ours, list | Ordered) and isinstance(theirs, list | Ordered):
        order, others = (ours, theirs) if isinstance(ours, Ordered) else (theirs, ours)
        shared = [value for value in order if value in others]
        shared = shared and Ordered(shared)
    elif isinstance(ours, Real) and isinstance(theirs, Real) and ours.log == theirs.log:
        low, high = max(ours.low, theirs.low), min(ours.high, theirs.high)
        coarser = max(ours.tolerance, theirs.tolerance)
        shared = Real(low, high, ours.log, coarser) if low < high else None
    elif isinstance(ours, range) and isinstance(theirs, range) and ours.step == theirs.step:
        shared = range(max(ours[0], theirs[0]), min(ours[-1], theirs[-1]) + 1, ours.step)
        shared = shared if shared and shared[0] in ours and shared[0] in theirs else None
    if not shared:
        raise UsageError(f"the two results give {name!r} values that cannot be compared")
    return shared


def _implied_values(tests: list[Branch]) -> Any:
    operands = sorted((test.value for test in tests), key=lambda own: -_count(own))
    listed = (own if isinstance(own, tuple) else (own,) for own in operands)
    values = list(dict.fromkeys(value for own in listed for value in own))
    if all(test.op == "<=" for test in tests):
        cuts = [value for value in values if isinstance(value, int | float)]
        if all(isinstance(cut, int) for cut in cuts):
            return range(int(min(cuts)), int(max(cuts)) + 2)
        return _reals_around(cuts)
    if any(test.op == "in" for test in tests):
        return Ordered([*values, _OTHER])
    return list(BOOLEAN) if all(isinstance(v, bool) for v in values) else [*values, _OTHER]


def _count(operand: object) -> int:
    return len(operand) if isinstance(operand, tuple) else 1


def _reals_around(cuts: list[float]) -> Real:
    """As fine a grid as there can be, with room on both sides of every threshold."""
    if min(cuts) > 0:
        decades = math.floor(math.log10(min(cuts))) - 1, math.ceil(math.log10(max(cuts))) + 1
        tolerance = 1e-6 if decades[1] - decades[0] < 100 else 1e-4
        return Real(
            float(f"1e{decades[0]}"), float(f"1e{decades[1]}"), log=True, tolerance=tolerance
        )
    end = 10.0 ** (math.floor(math.log10(max(1e-100, *map(abs, cuts)))) + 1)
    return Real(-end, end, tolerance=end / 5e7)
