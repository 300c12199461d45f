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
    yield Base((), 1.0 if listed or not cubes else 0.3, 0.85, sweep=1.0, room=outside)
    if listed and cubes:  # another cause like the rest: a few changes together
        yield Base((), 1 / each, 0.65, off=0.1, room=outside)
    for cube in cubes:
        yield Base(cube, each, 0.65, sweep=each, room=inside)
        yield Base(cube, 1.5 * each, 0.5, negate=True, room=outside)
        for at, (test, holds) in enumerate(cube):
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
