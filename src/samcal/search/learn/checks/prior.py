"""Where exceptions to a tree or a rule list tend to hide: the bases of the suspects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.engines.heuristic.suspects import ANY_RULES, NO_RULE, ONE_RULE
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Feature, Space, Test
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import leaves

_MOST_PAIRED = 400  # values, times the leaves or rules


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
    by_test: float = 0.5


def bases_of(theory: Theory, space: Space) -> Iterator[Base]:
    """Inside a leaf or a rule, just outside one, at a threshold, or anywhere.

    The weights were chosen on real programs, circuits, gene networks and fitted models together.
    """
    if isinstance(theory, RuleList):
        cubes, inside, outside = [cube for cube, _ in theory.cases if cube], ONE_RULE, NO_RULE
    else:
        cubes = [_essential(path) for path, _ in leaves(theory) if path]
        inside = outside = ANY_RULES
    listed, each = outside == NO_RULE, max(len(cubes), 1) ** -0.5  # more parts, more ways to err
    yield Base((), 1.0 if listed or not cubes else 0.3, 0.85, sweep=1.0, room=outside)
    yield Base((), 0.4, 0.97, off=0.1, own=0.0)  # nearly everything is given
    if cubes:  # among the features that matter, anything may happen
        yield Base((), 1.0, 0.85, off=0.5, own=0.95)
    if isinstance(theory, RuleList) and cubes:
        yield Base((), 1 / each, 0.65, off=0.1, room=outside)  # one more cause like the rest
        yield Base((), 0.3, 0.85)
        yield from _precedences(theory, space)
    parts = [((), outside)] * listed + [(cube, inside) for cube in cubes]
    yield from _on_categories(parts, each, space)
    for cube in cubes:
        yield Base(cube, each, 0.65, sweep=each, room=inside)
        yield Base(cube, 2 * each, 0.6, negate=True, room=outside)
        if listed and len(cubes) > 1:  # where rules overlap, both may be too wide
            yield Base(cube, each / 2, 0.7)
        yield from _at_edges(cube, each / len(cube), listed, space)


def _on_categories(parts: list[tuple[Cube, int]], each: float, space: Space) -> Iterator[Base]:
    """Single values of categories, a few together: each pair is listed while those are few."""
    categories = [i for i, f in enumerate(space.features) if not f.ordered and f.size > 2]
    few = len(parts) * sum(space.sizes[index] for index in categories) <= _MOST_PAIRED
    for cube, room in parts if categories else ():
        base = Base(cube, 3 * each, 0.65, off=0.2, room=room, own=0.0, by_test=1.0)
        yield base
        if cube:
            yield base._replace(negate=True, room=NO_RULE if room == ONE_RULE else room)
        region = Region(space).within(cube)
        for index in categories if few else ():
            weight = 2 * each / (len(space) * space.sizes[index])
            for at in region.positions(index) if region else ():
                yield Base((*cube, (Test(index, at), True)), 0.0, 0.0, sweep=weight, room=room)


def _at_edges(cube: Cube, weight: float, listed: bool, space: Space) -> Iterator[Base]:
    """On both sides of each condition. In a tree, the other side is a leaf of its own."""
    for at, (test, holds) in enumerate(cube):
        others, step = (*cube[:at], *cube[at + 1 :]), -1 if holds else 1
        if listed:
            yield Base((*others, (test, not holds)), 0.0, 0.0, sweep=weight / 2, room=NO_RULE)
        cuts = range(space.sizes[test.feature] - 1 if test.ordered else 0)
        if test.position + step in cuts:
            within = test._replace(position=test.position + step), not holds
            yield Base((*cube, within), weight, 0.2, room=ONE_RULE if listed else ANY_RULES)
        if listed and test.position - step in cuts:
            beyond = (test, not holds), (test._replace(position=test.position - step), holds)
            yield Base((*others, *beyond), weight, 0.2, room=NO_RULE)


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
