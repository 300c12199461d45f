"""Where exceptions to a tree or a rule list tend to hide: the bases of the suspects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.engines.heuristic.suspects import ANY_RULES, NO_RULE, ONE_RULE
from samcal.model.features import Cube, Feature, Space, Test
from samcal.model.nodes import leaves
from samcal.model.regions import Region
from samcal.model.rule_lists import RuleList, Theory


class Base(NamedTuple):
    """The fields are those of `Bases`."""

    cube: Cube
    weight: float
    more: float
    off: float = -1.0
    negate: bool = False
    sweep: float = 0.0
    room: int = ANY_RULES
    own: float = -1.0


P = dict(any=0.3, both=0.5, near=0.5, full=1.0, out=1.0, sw=1.0, fm=0.65, neg=2.0, negm=0.6, cm=0.65, om=0.85, rel=1.0, relm=0.85, pair=2.0, on=0.4, ono=0.1, cat=3.0, catm=0.65)


def bases_of(theory: Theory, space: Space) -> Iterator[Base]:
    """Inside a leaf or a rule, just outside one, at a threshold, or anywhere."""
    listed = isinstance(theory, RuleList)
    inside, outside = (ONE_RULE, NO_RULE) if listed else (ANY_RULES, ANY_RULES)
    if isinstance(theory, RuleList):
        cubes = [cube for cube, _ in theory.cases if cube]
        yield from _precedences(theory, space)
    else:
        cubes = [_essential(path) for path, _ in leaves(theory) if path]
    each = max(len(cubes), 1) ** -0.5  # a larger theory has more ways to be wrong
    yield Base((), P["out"] if listed or not cubes else 0.3, P["om"], sweep=P["sw"], room=outside)
    if listed and cubes:  # another cause like the rest: a few changes together
        yield Base((), P["full"] / each, P["fm"], off=0.1, room=outside)
        yield Base((), P["any"], 0.85)
    if cubes:  # among the features that matter, anything may happen
        yield Base((), P["rel"], P["relm"], off=0.5, own=0.95)
    yield Base((), P["on"], 0.97, off=P["ono"], own=0.0)
    values = [Test(i, at) for i, f in enumerate(space.features) if not f.ordered and f.size > 2 for at in range(f.size)]
    parts = [((), outside), *((cube, inside) for cube in cubes)] if listed else [(c, inside) for c in cubes]
    for cube, room in parts if len(values) * len(parts) <= 400 and P["pair"] else ():
        region = Region(space).within(cube)
        for value in values:
            if region and region.where(value, True):
                weight = P["pair"] * each / (len(space) * space.sizes[value.feature])
                yield Base((*cube, (value, True)), 0.0, 0.0, sweep=weight, room=room)
    for cube, room in parts if values and P["cat"] else ():
        yield Base(cube, P["cat"] * each, P["catm"], off=0.2, own=0.0, room=room)
    for cube in cubes:
        yield Base(cube, each, P["cm"], sweep=each * P["sw"], room=inside)
        yield Base(cube, P["neg"] * each, P["negm"], negate=True, room=outside)
        if values:
            yield Base(cube, P["cat"] * each, P["catm"], off=0.2, own=0.0, negate=True, room=outside)
        if listed and len(cubes) > 1:  # where rules overlap, both may be too wide
            yield Base(cube, P["both"] * each, 0.7)
        for at, (test, holds) in enumerate(cube):
            if listed and P["near"]:
                turned = (*cube[:at], (test, not holds), *cube[at + 1 :])
                yield Base(turned, 0.0, 0.0, sweep=P["near"] * each / len(cube), room=outside)
            inner = test.position + (-1 if holds else 1)
            if test.ordered and 0 <= inner < space.sizes[test.feature] - 1:
                edge = test._replace(position=inner), not holds
                yield Base((*cube, edge), each / len(cube), 0.2, room=inside)
            outer = test.position - (-1 if holds else 1)
            if listed and test.ordered and 0 <= outer < space.sizes[test.feature] - 1:
                beyond = (test, not holds), (test._replace(position=outer), holds)
                yield Base(cube[:at] + beyond + cube[at + 1 :], each / len(cube), 0.2, room=outside)


def _precedences(theory: RuleList, space: Space) -> Iterator[Base]:
    """For each rule, a point where it should win over all later rules of other labels at once."""
    if len({label for _, label in theory.cases}) < 2:
        return
    for at, (cube, label) in enumerate(theory.cases):
        region = Region(space).within(cube)
        masking = [other for n, (other, own) in enumerate(theory.cases) if n < at or own == label]
        masking.remove(cube)
        for rival, own in theory.cases[at + 1 :] if region else ():
            assert region is not None
            both = region.within(rival) if own != label else None
            region = both if both and _avoiding(both, masking) else region
        alone = _avoiding(region, masking) if region else None
        if region and alone and region != Region(space).within(cube):
            yield Base(alone.cube(), 0.2, 0.0)


def _avoiding(region: Region, cubes: Sequence[Cube]) -> Region | None:
    for cube in cubes:
        if region.within(cube) is not None:
            outside = next(filter(None, (region.where(t, not holds) for t, holds in cube)), None)
            if outside is None:
                return None
            region = outside
    return region


def _essential(path: Cube) -> Cube:
    """A path without the tests that a later one makes redundant."""
    kept: dict[tuple[int, int, bool], tuple[Test, bool]] = {}
    for test, holds in path:
        if not test.ordered and holds:
            kept = {key: outcome for key, outcome in kept.items() if key[0] != test.feature}
        kept[test.feature, 0 if test.ordered else test.position, holds] = test, holds
    return tuple(kept.values())


def positions_of(feature: Feature) -> Sequence[int]:
    """The tests that suspects may use. In a wide range: the ends, zero, and a spread between."""
    positions, values = feature.test_positions, feature.values
    if not feature.ordered or len(positions) <= 24:
        return positions
    last = positions[-1]
    near_end = {0, *(round(last ** (step / 6)) for step in range(6))}
    spread = {last * step // 8 for step in range(8)}
    if isinstance(values, range):
        zero = -values.start // values.step
        spread |= {zero - 1, zero}
    return [at for at in near_end | {last - at for at in near_end} | spread if 0 <= at <= last]
