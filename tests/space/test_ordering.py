import itertools
import random

import pytest
from support import booleans

from samcal.space.constraints.domain import Domain
from samcal.space.explanation import Explanation
from samcal.space.ordering import ordered_rules
from samcal.space.regions import Region
from samcal.space.theories import RuleList, as_tree, label_at

MIXED = {"c": list("abcd"), "n": range(6), "m": range(3), **booleans(3)}
DOMAINS = [
    Domain(booleans(7), []),
    Domain(booleans(7), ["exactly one of (x1, x2, x3)", "not x4 or x5 or x6"]),
    Domain(MIXED, []),
    Domain(MIXED, ["m <= n", "c != 'b' or x1"]),
]


def allowed_rows(domain):
    rows = itertools.product(*map(range, domain.space.sizes))
    return list(filter(domain.allows, rows))


def random_list(domain, rng):
    tests = domain.space.tests()
    cases = tuple(
        (
            tuple((test, rng.random() < 0.75) for test in rng.sample(tests, rng.randint(1, 3))),
            rng.randrange(4),
        )
        for _ in range(rng.randint(1, 8))
    )
    return RuleList(cases, rng.choice([0, 0, 1]))


def first_label(rules, otherwise, row):
    return next((rule.label for rule in rules if rule.region.holds(row)), otherwise)


@pytest.mark.slow
@pytest.mark.parametrize("domain", DOMAINS)
def test_the_first_rule_that_holds_agrees_with_the_theory(domain):
    rows = allowed_rows(domain)
    in_order = 0
    for seed in range(18):
        rng = random.Random(seed)
        theory = random_list(domain, rng)
        if seed % 2:
            theory = as_tree(theory, domain.space)
        baseline = rng.choice(rows) if seed % 3 == 0 else domain.baseline(None)
        usual = label_at(theory, rng.choice([baseline, *rows]))
        labels = [label_at(theory, row) for row in rows]

        rules = ordered_rules(theory, domain, baseline, usual, 200)
        assert [first_label(rules, usual, row) for row in rows] == labels

        explanation = Explanation(theory, domain, baseline, usual)
        causes, otherwise = explanation.causes, explanation.otherwise
        in_order += explanation.in_order
        assert [first_label(causes, otherwise, row) for row in rows] == labels
        assert [label_at(explanation.as_rule_list(), row) for row in rows] == labels
        if explanation.in_order:
            assert otherwise == usual
        for index, cause in enumerate(causes):
            others = causes[:index] + causes[index + 1 :]
            assert [first_label(others, otherwise, row) for row in rows] != labels
            assert {label_at(theory, row) for row in rows if cause.holds(row)} == {cause.label}
            earlier = [other.region for other in causes[:index]]
            assert all(exception.region in earlier for exception in cause.unless)
            assert cause.holds(explanation.minimal_point(cause))
    assert in_order > 3


@pytest.mark.parametrize("seed", range(20))
def test_a_program_that_stops_at_its_first_error_gets_its_own_checks_back(seed):
    rng = random.Random(seed)
    domain = Domain(booleans(10), [])
    pairs = rng.sample(list(itertools.combinations(range(10), 2)), 9)
    regions = [Region(domain.space, {a: (1,), b: (1,)}) for a, b in pairs]
    checks = RuleList(tuple((region.cube(), n) for n, region in enumerate(regions, 1)), 0)
    explanation = Explanation(as_tree(checks, domain.space), domain, (0,) * 10, 0)
    assert explanation.otherwise == 0
    assert {cause.label: cause.region for cause in explanation.causes} == dict(
        enumerate(regions, 1)
    )


def test_errors_that_hide_each_other_in_a_circle_are_settled_by_a_condition():
    domain = Domain(booleans(3), [])

    def cube(**on):
        return Region(domain.space, {int(name[1]) - 1: (v,) for name, v in on.items()}).cube()

    theory = RuleList(((cube(x1=1, x3=0), 1), (cube(x2=1, x1=0), 2), (cube(x3=1), 3)), 0)
    rules = ordered_rules(theory, domain, (0, 0, 0), 0, 10)
    assert len(rules) == 3
    assert all(first_label(rules, 0, row) == label_at(theory, row) for row in allowed_rows(domain))
    assert ordered_rules(theory, domain, (0, 0, 0), 0, 2) is None


@pytest.mark.parametrize("seed", range(10))
def test_an_option_that_every_run_needs_is_no_culprit(seed):
    domain = Domain(booleans(7), [])
    source, target, a, b, c, *_ = random.Random(seed).sample(range(7), 7)
    limits = [{source: (0,)}, {target: (0,)}, {a: (1,), b: (1,)}, {b: (1,), c: (1,)}]
    regions = [Region(domain.space, limit) for limit in limits]
    checks = RuleList(tuple((region.cube(), n) for n, region in enumerate(regions, 1)), 0)
    explanation = Explanation(as_tree(checks, domain.space), domain, (0,) * 7, 0)
    assert [cause.region for cause in explanation.causes] == regions


def test_a_cure_that_only_shows_the_next_error_does_not_multiply_the_rules():
    domain = Domain(booleans(5), [])
    limits = [{0: (1,), 1: (0,), 2: (0,)}, {3: (1,), 4: (1,)}, {0: (1,), 3: (0,)}]
    regions = [Region(domain.space, limit) for limit in limits]
    checks = RuleList(tuple((region.cube(), n) for n, region in enumerate(regions, 1)), 0)
    rules = ordered_rules(as_tree(checks, domain.space), domain, (0,) * 5, 0)
    assert sorted(rule.label for rule in rules) == [1, 2, 3]
    assert all(first_label(rules, 0, row) == label_at(checks, row) for row in allowed_rows(domain))


def test_random_checks_with_cures_come_back_nearly_as_few_as_they_are():
    domain = Domain(booleans(20), [])
    for seed in range(10):
        rng = random.Random(seed)
        cases = []
        for label in range(1, 13):
            values = rng.choice([(1, 1), (1, 1), (1, 0), (1, 0, 0), (1, 1, 1)])
            limits = dict(zip(rng.sample(range(20), len(values)), zip(values), strict=True))
            cases.append((Region(domain.space, limits).cube(), label))
        rules = ordered_rules(RuleList(tuple(cases), 0), domain, (0,) * 20, 0)
        assert len(rules) <= len(cases) + 2
