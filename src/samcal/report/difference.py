"""Where two trees differ."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from samcal.errors import UsageError
from samcal.learning.results import Result
from samcal.model.branches import Branch, branches
from samcal.model.domain import Domain
from samcal.model.features import BOOLEAN
from samcal.model.nodes import Node, Split
from samcal.model.regions import Region
from samcal.model.tree import Numbering, Tree, node_of
from samcal.model.values import Label, Point, show_point
from samcal.model.wording import say_name, say_value
from samcal.report.conditions import say_region
from samcal.report.cover import cover

_OTHER = "(any other value)"
_SAME = 0


@dataclass(frozen=True)
class Change:
    """Where `condition` holds, as at `example`, one tree gives `before` and the other `after`."""

    condition: str
    before: Label
    after: Label
    example: Point
    output: str | None = None

    def __str__(self) -> str:
        output = "" if self.output is None else f"{say_name(self.output)}: "
        when = "always" if self.condition == "True" else f"when {self.condition}"
        labels = f"{say_value(self.before)} becomes {say_value(self.after)}"
        return f"{output}{labels} {when}\n    at {show_point(self.example)}"


@dataclass(frozen=True)
class Difference:
    changes: tuple[Change, ...]
    notes: tuple[str, ...] = field(default=())

    @property
    def same(self) -> bool:
        return not self.changes

    def __str__(self) -> str:
        verdict = "The trees are the same function." if self.same else "The trees differ."
        return "\n".join([*map(str, self.changes), *self.notes, verdict])


def difference(a: Result | Tree, b: Result | Tree, output: str | None = None) -> Difference:
    domain, notes = _common_ground(a, b)
    number, pairs = Numbering(), {(0, 0): _SAME}
    ours, theirs = (node_of(_tree(side), domain.space, number) for side in (a, b))
    joint = _product(ours, theirs, Region(domain.space), pairs)
    changes, named = [], list(pairs)
    for pair, regions in cover(joint, domain, but=_SAME).items():
        before, after = (number.labels[label] for label in named[pair])
        for region in regions:
            row = domain.find(region.cube())
            assert row is not None
            changes.append(
                Change(say_region(region), before, after, domain.space.decode(row), output)
            )
    for which, side in (("first", a), ("second", b)):
        if isinstance(side, Result) and side.status in ("stopped", "refuted"):
            notes.append(f"The {which} result is {side.status}, so its tree is only a guess.")
    return Difference(tuple(changes), tuple(notes))


def _tree(side: Result | Tree) -> Tree:
    return side.tree if isinstance(side, Result) else side


def _product(a: Node, b: Node, region: Region, pairs: dict[tuple[int, int], int]) -> Node:
    """One tree whose leaves number the pairs of labels."""
    node = a if isinstance(a, Split) else b
    if not isinstance(node, Split):
        assert isinstance(a, int)
        return _SAME if a == node else pairs.setdefault((a, node), len(pairs))
    sides = []
    for child, holds in ((node.then, True), (node.otherwise, False)):
        if part := region.where(node.test, holds):
            sides.append(_product(*((child, b) if node is a else (a, child)), part, pairs))
    return sides[0] if sides[0] == sides[-1] else Split(node.test, *sides)


def _common_ground(a: Result | Tree, b: Result | Tree) -> tuple[Domain, list[str]]:
    """The points that both sides speak of. A bare tree is taken to share the other's features."""
    features: dict[str, Any] = {}
    notes, results = [], [side for side in (a, b) if isinstance(side, Result)]
    for result in results:
        for name, values in result.features.items():
            if name in features and not _same_values(features[name], values):
                values = _shared_values(name, features[name], values)
                notes.append(f"Only the values of {say_name(name)} that both have are compared.")
            features[name] = values
    tests = [branch for side in (a, b) for branch in branches(_tree(side)._root)]
    for name in dict.fromkeys(test.feature for test in tests if test.feature not in features):
        features[name] = _implied_values([test for test in tests if test.feature == name])
        if isinstance(features[name], list) and _OTHER in features[name]:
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
    elif isinstance(ours, range) and isinstance(theirs, range) and ours.step == theirs.step:
        shared = range(max(ours[0], theirs[0]), min(ours[-1], theirs[-1]) + 1, ours.step)
        shared = shared if shared and shared[0] in ours and shared[0] in theirs else None
    if not shared:
        raise UsageError(f"the two results give {name!r} values that cannot be compared")
    return shared


def _implied_values(tests: list[Branch]) -> Any:
    values = list(dict.fromkeys(test.value for test in tests))
    if all(test.op == "<=" for test in tests):
        cuts = [int(value // 1) for value in values if isinstance(value, int | float)]
        return range(min(cuts), max(cuts) + 2)
    return list(BOOLEAN) if all(isinstance(v, bool) for v in values) else [*values, _OTHER]
