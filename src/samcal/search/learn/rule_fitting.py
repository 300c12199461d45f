"""What can be done to a list of rules with no new run: order it, shorten it, or guess the rest.

A rule gives its label to a *region*: the points whose features are each within some *limits*. The
first rule that holds a point *decides* it, and a point in no rule gets the label `otherwise`. A
list *fits* if it decides every fact rightly.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from samcal.search.learn.evidence import Facts, FactSet
from samcal.space.features import Cube, Row, Space
from samcal.space.regions import Positions, Region
from samcal.space.theories import Node, RuleList, Theory, leaves

_MOST_MESSAGES_READ = 8  # for each rule, since there may be thousands of known runs


class Rule(NamedTuple):
    """A rule of a list, or a leaf of a tree."""

    region: Region
    label: int
    witness: Row = ()  # while a list grows: a fact in the region that has the label


class Conflict(NamedTuple):
    """A rule that is too wide, with the facts that it would decide wrongly."""

    rule: Rule
    wrong: FactSet


def as_rule_list(rules: Iterable[Rule], otherwise: int) -> RuleList:
    """Return the rules as a theory."""
    return RuleList(tuple((rule.region.cube(), rule.label) for rule in rules), otherwise)


def rules_of(theory: Theory, space: Space) -> list[Rule]:
    """Return the rules of a list or the leaves of a tree, but for those that hold no point."""
    regions = ((Region(space).within(cube), label) for cube, label in cubes_of(theory))
    return [Rule(region, label) for region, label in regions if region]


def cubes_of(theory: Theory) -> Iterable[tuple[Cube, int]]:
    """Return the conditions and the label of each rule of a list, or of each leaf of a tree."""
    return theory.cases if isinstance(theory, RuleList) else leaves(theory)


def unexplained_facts(facts: Facts, rules: Iterable[Rule], otherwise: int) -> FactSet:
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
    failures = [rule for rule in rules_of(theory, facts.space) if rule.label != theory.otherwise]
    return 2 * sum(_is_named(facts, rule) for rule in failures) >= len(failures)


def _is_named(facts: Facts, rule: Rule) -> bool:
    """Return whether a message names part of a rule, and is no echo of the whole command."""
    rows = facts.of(facts.inside(rule.region) & facts.with_label[rule.label])
    for row in itertools.islice(rows, _MOST_MESSAGES_READ):
        named = facts.evidence.named_at(row)
        is_about_rule = not named.isdisjoint(rule.region.limits)
        if is_about_rule and not named.issuperset(facts.changes(facts.baseline, row).limits):
            return True
    return False


def put_in_order(facts: Facts, rules: Sequence[Rule]) -> list[Rule] | Conflict:
    """Order the rules so that none decides a fact wrongly, or else return the least conflict."""
    ordered = []
    unplaced = [(rule, facts.inside(rule.region) & ~facts.with_label[rule.label]) for rule in rules]
    undecided = facts.everyone
    while unplaced:
        safe = (index for index, (_, wrong) in enumerate(unplaced) if not wrong & undecided)
        index = next(safe, None)
        if index is None:
            conflicts = (Conflict(rule, wrong & undecided) for rule, wrong in unplaced)
            return min(conflicts, key=lambda conflict: conflict.wrong.bit_count())
        rule, _ = unplaced.pop(index)
        ordered.append(rule)
        undecided &= ~facts.inside(rule.region)
    return ordered


def simplify(facts: Facts, rules: Sequence[Rule], otherwise: int) -> list[Rule]:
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


def rules_from_tree(facts: Facts, tree: Node, otherwise: int) -> list[Rule]:
    """Rewrite a tree that fits as rules. The leaves with the most facts are widened first."""
    unusual = [leaf for leaf in rules_of(tree, facts.space) if leaf.label != otherwise]
    unusual.sort(key=lambda leaf: -facts.inside(leaf.region).bit_count())
    rules = [
        leaf._replace(witness=facts.plainest(inside))
        for leaf in unusual
        if (inside := facts.inside(leaf.region))
    ]
    return simplify(facts, rules, otherwise)


def complete_by_guessing(
    facts: Facts, rules: Sequence[Rule], otherwise: int, most_guesses: int
) -> list[Rule] | None:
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
            rule = Rule(facts.changes(anchor, row), label, witness=row)
            guessed.append(_shut_out(facts, rule, facts.everyone & ~facts.with_label[label]))
        elif isinstance(outcome, Conflict):
            guessed[guessed.index(outcome.rule)] = _shut_out(facts, outcome.rule, outcome.wrong)
        else:
            return guessed
    return None


def _shut_out(facts: Facts, rule: Rule, wrong: FactSet) -> Rule:
    """Narrow a rule by values of its witness, until it holds none of the wrong facts."""
    right = facts.with_label[rule.label]

    def merit(candidate: Region) -> tuple[int, int]:
        """Rank a region by the right facts that it keeps, then by the wrong ones that it loses."""
        inside = facts.inside(candidate)
        return (inside & right).bit_count(), -(inside & wrong).bit_count()

    region = rule.region
    while wrong_inside := facts.inside(region) & wrong:
        newest_wrong = facts.rows[wrong_inside.bit_length() - 1]
        changes = facts.changes(newest_wrong, rule.witness).limits.items()
        cubes = (Region(facts.space, {feature: kept}).cube() for feature, kept in changes)
        region = max(filter(None, map(region.within, cubes)), key=merit)
    return rule._replace(region=region)


def _merge_with_similar(facts: Facts, rule: Rule, rules: Sequence[Rule], wrong: FactSet) -> Region:
    """Widen a rule's region over the rules of its label that differ in one feature only."""
    region = rule.region
    for other in rules:
        ours, theirs = region.limits, other.region.limits
        if other.label == rule.label and ours.keys() == theirs.keys():
            differing = [feature for feature in ours if ours[feature] != theirs[feature]]
            if len(differing) == 1:
                (feature,) = differing
                both = spanning(facts.space, feature, ours[feature], theirs[feature])
                wider = region.with_positions(feature, both)
                region = region if facts.inside(wider) & wrong else wider
    return region


def spanning(space: Space, feature: int, first: Positions, second: Positions) -> Positions:
    """Return the positions of both, and in a range those between them."""
    if space.features[feature].ordered:
        return range(min(first[0], second[0]), max(first[-1], second[-1]) + 1)
    return tuple(sorted({*first, *second}))


def _drop_conditions(facts: Facts, region: Region, right: FactSet, wrong: FactSet) -> Region:
    """Drop conditions while no wrong fact gets in, each time the one that gains most right ones."""
    while True:
        wider = [
            each for each in _with_one_condition_less(region) if not facts.inside(each) & wrong
        ]
        if not wider:
            return region
        region = max(wider, key=lambda each: (facts.inside(each) & right).bit_count())


def _with_one_condition_less(region: Region) -> Iterator[Region]:
    for feature, kept in region.limits.items():
        size = region.space.sizes[feature]
        if region.space.features[feature].ordered and kept[0] > 0 and kept[-1] < size - 1:
            # A lower and an upper limit are two conditions.
            yield region.with_positions(feature, range(kept[-1] + 1))
            yield region.with_positions(feature, range(kept[0], size))
        else:
            yield region.with_positions(feature, range(size))


def _drop_spare_rules(facts: Facts, rules: list[Rule], otherwise: int) -> list[Rule]:
    """Drop each rule whose facts the others decide rightly, trying the longest rules first."""
    insides = [facts.inside(rule.region) for rule in rules]  # emptied for a rule that is dropped

    def decided_rightly(undecided: FactSet) -> bool:
        for inside, rule in zip(insides, rules, strict=True):
            if inside & undecided & ~facts.with_label[rule.label]:
                return False
            undecided &= ~inside
        return not undecided & ~facts.with_label[otherwise]

    for index in sorted(range(len(rules)), key=lambda index: -len(rules[index].region.limits)):
        affected = insides[index]
        insides[index] = 0
        if not decided_rightly(affected):
            insides[index] = affected
    return [rule for rule, inside in zip(rules, insides, strict=True) if inside]
