"""Trees and rule lists that repair themselves, and their fitting, against brute force."""

import itertools
import random

import pytest
from support import booleans, fewest_leaves, random_box

from samcal.search.learn.contest import Contest
from samcal.search.learn.evidence import Evidence, Facts
from samcal.search.learn.rule_fitting import (
    Conflict,
    Rule,
    as_rule_list,
    put_in_order,
    rules_from_tree,
)
from samcal.search.learn.rule_grower import RuleGrower
from samcal.search.learn.tree_grower import TreeGrower, fit_tree
from samcal.space.constraints.domain import Domain
from samcal.space.regions import Region
from samcal.space.theories import label_at, leaf_count

MIXED = {**booleans(3), "mode": ["a", "b", "c"], "size": range(5)}


def problem(seed, features=MIXED, require=()):
    """Return empty facts, and the label of every allowed row in a random order."""
    domain = Domain(features, require)
    box = random_box(features, 3, seed, labels=3)
    rows = list(filter(domain.allows, itertools.product(*map(range, domain.space.sizes))))
    random.Random(seed).shuffle(rows)
    return Facts(Evidence(domain, seed)), {row: box(domain.space.decode(row)) for row in rows}


def some_facts(seed, count, features=MIXED):
    facts, truth = problem(seed, features)
    for row in list(truth)[:count]:
        facts.learn(row, truth[row])
    return facts


def fits(theory, facts):
    return all(label_at(theory, row) == label for row, label in facts.answers)


@pytest.mark.parametrize("require", [(), ["x1 or x2", "not (x3 and size > 2)"]])
@pytest.mark.parametrize("form", ["tree", "list"])
@pytest.mark.parametrize("seed", range(8))
def test_a_grower_fits_whenever_it_asks_for_nothing_and_its_guess_always(seed, form, require):
    facts, truth = problem(seed, require=require)
    first = next(iter(truth))
    facts.learn(first, truth[first])
    label = truth[first]
    grower = TreeGrower(facts, label) if form == "tree" else RuleGrower(facts, [], label)
    for row in truth:
        step = None if row in facts.label_of else row
        while step:
            facts.learn(step, truth[step])  # A forbidden point is not among the keys.
            grower.notice(step, truth[step])
            step = grower.step
            assert step not in facts.label_of
            assert fits(grower.provisional_theory() if step else grower.theory, facts)
    assert facts.label_of == truth


@pytest.mark.parametrize("seed", range(8))
def test_a_contest_is_exact_even_if_no_point_comes_when_it_is_asked_for(seed):
    facts, truth = problem(seed)
    contest = Contest(facts)
    for row, label in truth.items():
        facts.learn(row, label)
        contest.notice(row, label)
        assert not contest.fits or fits(contest.theory, facts)
    assert contest.fits
    for (first, second), feature in facts.edges:
        assert truth[first] != truth[second]
        assert [at for at, position in enumerate(first) if position != second[at]] == [feature]


@pytest.mark.parametrize("seed", range(8))
def test_a_tree_of_few_tests_has_the_fewest_leaves(seed):
    features = booleans(4)
    facts = some_facts(seed, 11, features)
    tree = fit_tree(facts, set(facts.space.tests()))
    answers = [(facts.space.decode(row), label) for row, label in facts.answers]
    assert fits(tree, facts)
    assert leaf_count(tree) == fewest_leaves(features, 4, answers)


@pytest.mark.parametrize("seed", range(12))
def test_the_rules_of_a_tree_fit_and_none_is_spare(seed):
    facts = some_facts(seed, 40)
    otherwise = facts.usual
    rules = rules_from_tree(facts, fit_tree(facts, set(facts.space.tests())), otherwise)
    assert fits(as_rule_list(rules, otherwise), facts)
    for fewer in itertools.combinations(rules, len(rules) - 1) if rules else ():
        assert not fits(as_rule_list(fewer, otherwise), facts)


def test_rules_are_put_in_order_just_if_some_order_decides_no_fact_wrongly():
    outcomes = set()
    for seed in range(60):
        rng, facts = random.Random(seed), some_facts(seed, 6)
        rules = [
            Rule(Region(facts.space, {feature: (row[feature],)}), label, row)
            for row, label in rng.sample(facts.answers, 4)
            for feature in [rng.randrange(4)]
        ]

        def is_right(order, facts=facts):
            theory = as_rule_list(order, otherwise=-1)
            return all(label_at(theory, row) in (label, -1) for row, label in facts.answers)

        outcome = put_in_order(facts, rules)
        is_ordered = not isinstance(outcome, Conflict)
        assert is_ordered == any(map(is_right, itertools.permutations(rules)))
        assert not is_ordered or (is_right(outcome) and len(outcome) == len(rules))
        outcomes.add(is_ordered)
    assert outcomes == {False, True}
