"""Where exceptions to a tree or a rule list tend to hide.

A *literal* is a test with an outcome, and a *cube* is the points that meet some literals. A
*suspect* is a cube in which the theory might be wrong. Suspects are made from *bases*: a base is
a cube taken from the theory, with a recipe for adding literals to it. This module lists the bases.

The numbers are relative weights and chances. They were chosen together, on real programs,
circuits, gene networks and fitted models, so none of them has a reason apart from the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.engines.heuristic import ANY_RULES, NO_RULE, ONE_RULE
from samcal.search.learn.rule_fitting import Rule, rules_of
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Feature, Space, Test, count_of
from samcal.space.rule_lists.theories import RuleList, Theory

_VARIED = -1.0  # in place of a chance: let each suspect draw its own
# Each value of a category gets a base in each leaf or rule, while that makes at most so many.
_MOST_VALUE_BASES = 400
# A range with more thresholds is thinned out, since each costs time in every check.
_MOST_THRESHOLDS = 24
_THRESHOLDS_NEAR_AN_END = 6
_THRESHOLDS_SPREAD_EVENLY = 8


class Base(NamedTuple):
    """A cube, and how to make suspects from it. The fields are in the order of `Bases`."""

    cube: Cube
    weight: float = 0.0  # of all the suspects that are drawn from it at random
    more_chance: float = 0.0  # of adding one more literal, each time
    baseline_chance: float = _VARIED  # that an added literal is as in the baseline
    negate: bool = False  # whether one literal of the cube is turned round, to get just outside it
    sweep_weight: float = 0.0  # of all suspects with exactly one more literal, which are listed
    # A rule that holds hides other mistakes, so a run clears the suspect only if at most so many
    # rules hold at its point.
    room: int = ANY_RULES
    known_feature_chance: float = _VARIED  # that an added literal is on a feature of the theory
    by_value_chance: float = 0.5  # that features are drawn in proportion to their values


def bases_of(theory: Theory, space: Space) -> Iterator[Base]:
    """Yield the bases: anywhere, inside a leaf or a rule, just outside one, and at thresholds."""
    is_list = isinstance(theory, RuleList)
    rules = [rule for rule in rules_of(theory, space) if rule.region.limits]
    cubes = [rule.region.cube() for rule in rules]
    room_inside, room_outside = (ONE_RULE, NO_RULE) if is_list else (ANY_RULES, ANY_RULES)
    # More leaves or rules are more ways to err, so their total weight grows, but only slowly.
    share = max(len(cubes), 1) ** -0.5

    # Anywhere. A tree's leaves cover every point already, so for a tree this counts less.
    weight = 1.0 if is_list or not cubes else 0.3
    yield Base((), weight=weight, more_chance=0.85, sweep_weight=1.0, room=room_outside)
    # Where nearly every option is given.
    yield Base((), weight=0.4, more_chance=0.97, baseline_chance=0.1, known_feature_chance=0.0)
    if cubes:
        # Among the features that matter, anything may happen.
        yield Base((), weight=1.0, more_chance=0.85, baseline_chance=0.5, known_feature_chance=0.95)
    if is_list and cubes:
        # One more cause like the others.
        yield Base((), weight=1 / share, more_chance=0.65, baseline_chance=0.1, room=room_outside)
        # Anywhere, however many rules hold.
        yield Base((), weight=0.3, more_chance=0.85)
        yield from _precedence_bases(rules, cubes)

    parts = [(cube, room_inside) for cube in cubes]
    if is_list:
        parts.insert(0, ((), room_outside))
    yield from _category_bases(parts, share, space)

    for cube in cubes:
        yield Base(cube, weight=share, more_chance=0.65, sweep_weight=share, room=room_inside)
        yield Base(cube, weight=2 * share, more_chance=0.6, negate=True, room=room_outside)
        if is_list and len(cubes) > 1:
            # Where rules overlap, both may be too wide.
            yield Base(cube, weight=share / 2, more_chance=0.7)
        yield from _edge_bases(cube, share / len(cube), is_list, space)


def positions_of(feature: Feature) -> Sequence[int]:
    """Return the positions at which suspects may test a feature.

    A wide range keeps only some: ever closer ones towards each end, an even spread, and zero.
    """
    positions = feature.test_positions
    if not feature.ordered or count_of(positions) <= _MOST_THRESHOLDS:
        return positions
    last = positions[-1]
    exponents = (step / _THRESHOLDS_NEAR_AN_END for step in range(_THRESHOLDS_NEAR_AN_END))
    near_start = {0, *(round(last**exponent) for exponent in exponents)}
    near_end = {last - position for position in near_start}
    spread = {last * step // _THRESHOLDS_SPREAD_EVENLY for step in range(_THRESHOLDS_SPREAD_EVENLY)}
    if isinstance(feature.values, range):
        zero = -feature.values.start // feature.values.step
        spread |= {zero - 1, zero}
    return [position for position in near_start | near_end | spread if 0 <= position <= last]


def _category_bases(parts: list[tuple[Cube, int]], share: float, space: Space) -> Iterator[Base]:
    """Yield bases for exceptions that need single values of categories.

    `parts` has each leaf or rule as its cube, with the room of a suspect inside it.
    """
    categories = [
        index
        for index, feature in enumerate(space.features)
        if not feature.ordered and feature.size > 2
    ]
    if not categories:
        return
    value_count = sum(space.sizes[index] for index in categories)
    can_list_values = len(parts) * value_count <= _MOST_VALUE_BASES
    for cube, room in parts:
        inside = Base(
            cube,
            weight=3 * share,
            more_chance=0.65,
            baseline_chance=0.2,
            room=room,
            known_feature_chance=0.0,
            by_value_chance=1.0,
        )
        yield inside
        if cube:
            yield inside._replace(negate=True, room=NO_RULE if room == ONE_RULE else room)
        region = Region(space).within(cube)
        if not (can_list_values and region):
            continue
        # Sweeping a base for each value lists every pair of that value with another.
        for index in categories:
            weight = 2 * share / (len(space) * space.sizes[index])
            for position in region.positions(index):
                yield Base((*cube, (Test(index, position), True)), sweep_weight=weight, room=room)


def _edge_bases(cube: Cube, weight: float, is_list: bool, space: Space) -> Iterator[Base]:
    """Yield bases on both sides of each condition of a rule or a leaf.

    In a tree the far side is a leaf of its own, so only the near side is yielded.
    """
    room_inside = ONE_RULE if is_list else ANY_RULES
    for index, (test, holds) in enumerate(cube):
        others = (*cube[:index], *cube[index + 1 :])
        broken = (*others, (test, not holds))
        if is_list:
            yield Base(broken, sweep_weight=weight / 2, room=NO_RULE)
        if not test.ordered:
            continue
        thresholds = range(space.sizes[test.feature] - 1)
        inwards = -1 if holds else 1
        inner = test._replace(position=test.position + inwards)
        if inner.position in thresholds:
            last_value_inside = (*cube, (inner, not holds))
            yield Base(last_value_inside, weight=weight, more_chance=0.2, room=room_inside)
        outer = test._replace(position=test.position - inwards)
        if is_list and outer.position in thresholds:
            first_value_outside = (*broken, (outer, holds))
            yield Base(first_value_outside, weight=weight, more_chance=0.2, room=NO_RULE)


def _precedence_bases(rules: list[Rule], cubes: list[Cube]) -> Iterator[Base]:
    """Yield, for each rule, a cube where it should beat later rules of other labels all at once."""
    for index, rule in enumerate(rules):
        # An earlier rule, or one with the same label, would hide whether this one wins.
        masking, rivals = cubes[:index], []
        for later, cube in zip(rules[index + 1 :], cubes[index + 1 :], strict=True):
            if later.label == rule.label:
                masking.append(cube)
            else:
                rivals.append(cube)
        contested = rule.region
        for rival in rivals:
            overlap = contested.within(rival)
            if overlap and _part_outside(overlap, masking):
                contested = overlap
        if contested != rule.region and (unmasked := _part_outside(contested, masking)):
            yield Base(unmasked.cube(), weight=0.2)


def _part_outside(region: Region, cubes: Sequence[Cube]) -> Region | None:
    """Return a part of the region that meets none of the cubes, if a greedy search finds one."""
    for cube in cubes:
        if region.within(cube):
            outside = next(
                filter(None, (region.where(test, not holds) for test, holds in cube)), None
            )
            if outside is None:
                return None
            region = outside
    return region
