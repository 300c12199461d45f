"""What can be done to a list of rules with no new run: order it, shorten it, or guess it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from samcal.search.learn.facts import Facts
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList
from samcal.space.trees.nodes import Node, leaves


class GrowingRule(NamedTuple):
    region: Region
    label: int
    witness: Row  # a fact in the region that has the label


def as_list(rules: Iterable[GrowingRule], otherwise: int) -> RuleList:
    return RuleList(tuple((rule.region.cube(), rule.label) for rule in rules), otherwise)


def reach(facts: Facts, feature: int, start: int, at: int) -> Positions:
    """What a value stands for, seen from another: itself, and in a range all beyond it."""
    if not facts.space.features[feature].ordered:
        return (at,)
    return range(at, facts.space.sizes[feature]) if at > start else range(at + 1)


def changes(facts: Facts, start: Row, row: Row) -> Region:
    """The points that differ from `start` at least as `row` does."""
    pairs = enumerate(zip(start, row, strict=True))
    return Region(facts.space, {f: reach(facts, f, a, b) for f, (a, b) in pairs if a != b})


def explained(facts: Facts, rules: Iterable[GrowingRule]) -> int:
    """The facts that lie in a rule with their label."""
    bits = 0
    for rule in rules:
        bits |= facts.inside(rule.region) & facts.labelled[rule.label]
    return bits


def arranged(
    facts: Facts, rules: Sequence[GrowingRule]
) -> tuple[list[GrowingRule], tuple[GrowingRule, int] | None]:
    """An order in which no rule decides a fact wrongly; or else a rule, and those that it would."""
    left, ahead, done = facts.everyone, [(r, facts.inside(r.region)) for r in rules], []
    while ahead:
        wrong = (bits & left & ~facts.labelled[rule.label] for rule, bits in ahead)
        at = next((at for at, bits in enumerate(wrong) if not bits), None)
        if at is None:
            conflicts = ((rule, bits & left & ~facts.labelled[rule.label]) for rule, bits in ahead)
            return list(rules), min(conflicts, key=lambda pair: pair[1].bit_count())
        rule, bits = ahead.pop(at)
        done.append(rule)
        left &= ~bits
    return done, None


def tidied(facts: Facts, rules: Sequence[GrowingRule], otherwise: int) -> list[GrowingRule]:
    """For rules that fit the facts: without any condition or rule that no fact calls for."""
    kept: list[GrowingRule] = []
    left = facts.everyone
    for rule in rules:
        own = facts.labelled[rule.label]
        if facts.inside(rule.region) & left:
            region = _merged(facts, rule, rules, left & ~own)
            kept.append(rule._replace(region=_shortest(facts, region, left & own, left & ~own)))
            left &= ~facts.inside(kept[-1].region)
    held = [(facts.inside(rule.region), rule.label) for rule in kept]
    for at in sorted(range(len(kept)), key=lambda at: -len(kept[at].region.limits)):
        without = [*held[:at], (0, otherwise), *held[at + 1 :]]
        held = without if _decides(facts, without, otherwise, held[at][0]) else held
    return [rule for rule, (bits, _) in zip(kept, held, strict=True) if bits]


def from_tree(facts: Facts, tree: Node, otherwise: int) -> list[GrowingRule]:
    """The leaves of a tree that fits, as rules. Those with most facts are widened first."""
    regions = ((Region(facts.space).within(path), label) for path, label in leaves(tree))
    parts = [(r, label, facts.inside(r)) for r, label in regions if r and label != otherwise]
    parts.sort(key=lambda part: -part[2].bit_count())
    rules = [
        GrowingRule(region, label, facts.plainest(bits)) for region, label, bits in parts if bits
    ]
    return tidied(facts, rules, otherwise)


def completed(
    facts: Facts, rules: Sequence[GrowingRule], otherwise: int, most: int
) -> list[GrowingRule] | None:
    """A list that fits, by guesses that claim little; None if that takes more than `most`."""
    anchor, found = facts.plainest(facts.labelled[otherwise]), list(rules)
    for _ in range(most):
        found, conflict = arranged(facts, found)
        unexplained = facts.everyone & ~facts.labelled[otherwise] & ~explained(facts, found)
        if unexplained:
            row = facts.plainest(unexplained)
            label = facts.label[row]
            rule = GrowingRule(changes(facts, anchor, row), label, row)
            found.append(_excluding(facts, rule, facts.everyone & ~facts.labelled[label]))
        elif conflict:
            found[found.index(conflict[0])] = _excluding(facts, *conflict)
        else:
            return found
    return None


def _excluding(facts: Facts, rule: GrowingRule, wrong: int) -> GrowingRule:
    """With the values of its witness that shut out the wrong facts and keep most of the others."""
    region, own = rule.region, facts.labelled[rule.label]
    while inside := facts.inside(region) & wrong:
        other, options = facts.rows[inside.bit_length() - 1], []
        for feature, kept in changes(facts, other, rule.witness).limits.items():
            both = region.within(Region(facts.space, {feature: kept}).cube())
            assert both is not None
            bits = facts.inside(both)
            options.append((((bits & own).bit_count(), -(bits & wrong).bit_count()), both))
        region = max(options, key=lambda option: option[0])[1]
    return rule._replace(region=region)


def _merged(facts: Facts, rule: GrowingRule, rules: Sequence[GrowingRule], wrong: int) -> Region:
    """Together with the rules of its label that differ from it in one feature only."""
    region = rule.region
    for other in rules:
        if other.label != rule.label or other.region.limits.keys() != region.limits.keys():
            continue
        differing = [f for f, kept in region.limits.items() if kept != other.region.limits[f]]
        if len(differing) == 1:
            a, b = region.limits[differing[0]], other.region.limits[differing[0]]
            both: Positions = range(min(a[0], b[0]), max(a[-1], b[-1]) + 1)
            both = both if facts.space.features[differing[0]].ordered else tuple(sorted({*a, *b}))
            wider = region.with_positions(differing[0], both)
            region = region if facts.inside(wider) & wrong else wider
    return region


def _shortest(facts: Facts, region: Region, own: int, wrong: int) -> Region:
    while True:
        options = ((facts.inside(wider), wider) for wider in _loosened(region))
        fitting = [((bits & own).bit_count(), wider) for bits, wider in options if not bits & wrong]
        if not fitting:
            return region
        region = max(fitting, key=lambda option: option[0])[1]


def _loosened(region: Region) -> Iterator[Region]:
    for feature, kept in region.limits.items():
        size = region.space.sizes[feature]
        if region.space.features[feature].ordered and kept[0] and kept[-1] < size - 1:
            yield region.with_positions(feature, range(kept[-1] + 1))
            yield region.with_positions(feature, range(kept[0], size))
        else:
            yield region.with_positions(feature, range(size))


def _decides(facts: Facts, held: Sequence[tuple[int, int]], otherwise: int, left: int) -> bool:
    """Whether rules, given as their facts and their label, get the facts `left` right."""
    for bits, label in held:
        if bits & left & ~facts.labelled[label]:
            return False
        left &= ~bits
    return not left & ~facts.labelled[otherwise]
