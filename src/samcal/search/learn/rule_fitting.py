"""What can be done to a list of rules with no new run: order it, shorten it, or guess the rest.

A *fact* is a point with its settled label. A rule gives its label to a *region*: the points whose
features are each within some *limits*. The first rule that holds a point *decides* it, and a point
in no rule gets the label `otherwise`. A list *fits* if it decides every fact rightly.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from samcal.search.learn.evidence import Facts, FactSet
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Row
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import Node, leaves

_MOST_MESSAGES_READ = 8  # for each rule, since there may be thousands of known runs


class GrowingRule(NamedTuple):
    """A rule that may still be changed, with a fact that backs it."""

    region: Region
    label: int
    witness: Row  # a fact in the region that has the label


class Conflict(NamedTuple):
    """A rule that is too wide, with the facts that it would decide wrongly."""

    rule: GrowingRule
    wrong: FactSet


def as_rule_list(rules: Iterable[GrowingRule], otherwise: int) -> RuleList:
    """Return the rules as a theory."""
    return RuleList(tuple((rule.region.cube(), rule.label) for rule in rules), otherwise)


def as_far_as(facts: Facts, feature: int, start: int, end: int) -> Positions:
    """Return what a change from `start` to `end` stands for: `end`, and in a range all beyond."""
    if not facts.space.features[feature].ordered:
        return (end,)
    if end > start:
        return range(end, facts.space.sizes[feature])
    return range(end + 1)


def region_of_changes(facts: Facts, start: Row, row: Row) -> Region:
    """Return the points that differ from `start` at least as `row` does."""
    limits = {
        feature: as_far_as(facts, feature, old, new)
        for feature, (old, new) in enumerate(zip(start, row, strict=True))
        if old != new
    }
    return Region(facts.space, limits)


def unexplained_facts(facts: Facts, rules: Iterable[GrowingRule], otherwise: int) -> FactSet:
    """Return the facts that need a rule, but lie in none with their label."""
    explained = facts.with_label[otherwise]
    for rule in rules:
        explained |= facts.inside(rule.region) & facts.with_label[rule.label]
    return facts.everyone & ~explained


def is_named_by_messages(facts: Facts, theory: Theory) -> bool:
    """Return whether a theory lists failures, and at least half of them name their own cause.

    That is the mark of a program that checks its options, whose rules are short and many.
    """
    if not isinstance(theory, RuleList) or not theory.cases or theory.otherwise != facts.usual:
        return False
    failures = [(cube, label) for cube, label in theory.cases if label != theory.otherwise]
    named_count = 0
    for cube, label in failures:
        if region := Region(facts.space).within(cube):
            rows = facts.of(facts.inside(region) & facts.with_label[label])
            sample = itertools.islice(rows, _MOST_MESSAGES_READ)
            named_count += any(_singles_out(facts, row, region) for row in sample)
    return 2 * named_count >= len(failures)


def _singles_out(facts: Facts, row: Row, region: Region) -> bool:
    """Return whether a fact's message names part of a rule, and is no echo of the whole command."""
    message = facts.message_at(row)
    if message is None or message.named.isdisjoint(region.limits):
        return False
    changes = region_of_changes(facts, facts.baseline, row).limits
    return not message.named.issuperset(changes)


def put_in_order(facts: Facts, rules: Sequence[GrowingRule]) -> list[GrowingRule] | Conflict:
    """Order the rules so that none decides a fact wrongly, or else return the least conflict."""
    ordered = []
    unplaced = [(rule, facts.inside(rule.region)) for rule in rules]
    undecided = facts.everyone
    while unplaced:
        conflicts = []
        for index, (rule, inside) in enumerate(unplaced):
            wrong = inside & undecided & ~facts.with_label[rule.label]
            if not wrong:
                ordered.append(rule)
                undecided &= ~inside
                del unplaced[index]
                break
            conflicts.append((rule, wrong))
        else:
            return Conflict(*min(conflicts, key=lambda conflict: conflict[1].bit_count()))
    return ordered


def simplify(facts: Facts, rules: Sequence[GrowingRule], otherwise: int) -> list[GrowingRule]:
    """Drop each condition and each rule that no fact calls for, from a list that fits."""
    widened = []
    undecided = facts.everyone
    for rule in rules:
        if not facts.inside(rule.region) & undecided:
            continue
        right = undecided & facts.with_label[rule.label]
        wrong = undecided & ~right
        region = rule.region
        if rule.label != otherwise:  # a wider exit would keep checks away from all that it holds
            region = _merge_with_similar(facts, rule, rules, wrong)
            region = _drop_conditions(facts, region, right, wrong)
        widened.append(rule._replace(region=region))
        undecided &= ~facts.inside(region)
    return _drop_spare_rules(facts, widened, otherwise)


def rules_from_tree(facts: Facts, tree: Node, otherwise: int) -> list[GrowingRule]:
    """Rewrite a tree that fits as rules. The leaves with the most facts are widened first."""
    filled_leaves = []
    for path, label in leaves(tree):
        if label == otherwise:
            continue
        region = Region(facts.space).within(path)
        if region and (inside := facts.inside(region)):
            rule = GrowingRule(region, label, witness=facts.plainest(inside))
            filled_leaves.append((inside.bit_count(), rule))
    filled_leaves.sort(key=lambda leaf: -leaf[0])
    return simplify(facts, [rule for _, rule in filled_leaves], otherwise)


def complete_by_guessing(
    facts: Facts, rules: Sequence[GrowingRule], otherwise: int, most_guesses: int
) -> list[GrowingRule] | None:
    """Make a list fit, by guesses that claim little. Return None if that takes too many."""
    anchor = facts.plainest(facts.with_label[otherwise])
    guessed = list(rules)
    for _ in range(most_guesses):
        outcome = put_in_order(facts, guessed)
        if not isinstance(outcome, Conflict):
            guessed = outcome
        if unexplained := unexplained_facts(facts, guessed, otherwise):
            row = facts.plainest(unexplained)
            label = facts.label_of[row]
            rule = GrowingRule(region_of_changes(facts, anchor, row), label, witness=row)
            guessed.append(_shut_out(facts, rule, facts.everyone & ~facts.with_label[label]))
        elif isinstance(outcome, Conflict):
            guessed[guessed.index(outcome.rule)] = _shut_out(facts, outcome.rule, outcome.wrong)
        else:
            return guessed
    return None


def _shut_out(facts: Facts, rule: GrowingRule, wrong: FactSet) -> GrowingRule:
    """Narrow a rule by values of its witness, until it holds none of the wrong facts."""
    right = facts.with_label[rule.label]

    def merit(candidate: Region) -> tuple[int, int]:
        """Rank a region by the right facts that it keeps, then by the wrong ones that it loses."""
        inside = facts.inside(candidate)
        return (inside & right).bit_count(), -(inside & wrong).bit_count()

    region = rule.region
    while wrong_inside := facts.inside(region) & wrong:
        newest_wrong = facts.rows[wrong_inside.bit_length() - 1]
        candidates = []
        for feature, kept in region_of_changes(facts, newest_wrong, rule.witness).limits.items():
            narrower = region.within(Region(facts.space, {feature: kept}).cube())
            assert narrower is not None  # it still holds the witness
            candidates.append(narrower)
        region = max(candidates, key=merit)
    return rule._replace(region=region)


def _merge_with_similar(
    facts: Facts, rule: GrowingRule, rules: Sequence[GrowingRule], wrong: FactSet
) -> Region:
    """Widen a rule's region over the rules of its label that differ in one feature only."""
    region = rule.region
    for other in rules:
        other_limits = other.region.limits
        if other.label != rule.label or other_limits.keys() != region.limits.keys():
            continue
        differing = [
            feature for feature, kept in region.limits.items() if kept != other_limits[feature]
        ]
        if len(differing) != 1:
            continue
        feature = differing[0]
        ours, theirs = region.limits[feature], other_limits[feature]
        joined: Positions
        if facts.space.features[feature].ordered:
            joined = range(min(ours[0], theirs[0]), max(ours[-1], theirs[-1]) + 1)
        else:
            joined = tuple(sorted({*ours, *theirs}))
        wider = region.with_positions(feature, joined)
        if not facts.inside(wider) & wrong:
            region = wider
    return region


def _drop_conditions(facts: Facts, region: Region, right: FactSet, wrong: FactSet) -> Region:
    """Drop conditions while no wrong fact gets in, each time the one that gains most right ones."""
    while True:
        best = None
        most_right = -1
        for wider in _with_one_condition_less(region):
            inside = facts.inside(wider)
            if not inside & wrong and (right_count := (inside & right).bit_count()) > most_right:
                best = wider
                most_right = right_count
        if best is None:
            return region
        region = best


def _with_one_condition_less(region: Region) -> Iterator[Region]:
    for feature, kept in region.limits.items():
        size = region.space.sizes[feature]
        if region.space.features[feature].ordered and kept[0] > 0 and kept[-1] < size - 1:
            # A lower and an upper limit are two conditions.
            yield region.with_positions(feature, range(kept[-1] + 1))
            yield region.with_positions(feature, range(kept[0], size))
        else:
            yield region.with_positions(feature, range(size))


def _drop_spare_rules(facts: Facts, rules: list[GrowingRule], otherwise: int) -> list[GrowingRule]:
    """Drop each rule whose facts the others decide rightly, trying the longest rules first."""
    labels = [rule.label for rule in rules]
    insides = [facts.inside(rule.region) for rule in rules]  # emptied for a rule that is dropped

    def decided_rightly(undecided: FactSet) -> bool:
        for inside, label in zip(insides, labels, strict=True):
            if inside & undecided & ~facts.with_label[label]:
                return False
            undecided &= ~inside
        return not undecided & ~facts.with_label[otherwise]

    for index in sorted(range(len(rules)), key=lambda index: -len(rules[index].region.limits)):
        affected = insides[index]
        insides[index] = 0
        if not decided_rightly(affected):
            insides[index] = affected
    return [rule for rule, inside in zip(rules, insides, strict=True) if inside]
