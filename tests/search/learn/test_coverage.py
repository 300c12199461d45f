"""Coverage against brute force, and its check by `verify`."""

import dataclasses
import itertools
import json
import random
from pathlib import Path

import pytest
from support import booleans, points, records, union, write_records

import samcal
from samcal.search.learn.covering import Combinations, Covering, Zone, covered_strength
from samcal.space import features as space
from samcal.space.constraints.domain import Domain
from samcal.space.theories import RuleList, label_at

FEATURES = {"mode": ["a", "b", "c"], "level": range(4), **booleans(4)}
REQUIRE = ["not (x1 and x2)", "mode != 'c' or level <= 2"]


def brute_force_strength(rows, possible_rows):
    def combinations(some_rows, size):
        return {each for row in some_rows for each in itertools.combinations(enumerate(row), size)}

    sizes = range(1, len(possible_rows[0]) + 1)
    return sum(combinations(possible_rows, size) <= combinations(rows, size) for size in sizes)


def random_problem(seed):
    """Return a domain, a rule list, and the allowed rows that it calls usual."""
    rng = random.Random(seed)
    domain = Domain(FEATURES, REQUIRE[: seed % 3])
    tests = list(domain.space.tests())
    cubes = [tuple((test, rng.random() < 0.5) for test in rng.sample(tests, 3)) for _ in range(3)]
    theory = RuleList(tuple((cube, rng.randrange(3)) for cube in cubes), 0)
    every_row = itertools.product(*map(range, domain.space.sizes))
    usual = [row for row in every_row if domain.allows(row) and label_at(theory, row) == 0]
    return domain, theory, usual


@pytest.mark.parametrize("seed", range(12))
def test_the_measured_strength_is_the_true_one(seed):
    domain, theory, usual = random_problem(seed)
    for share in (0.02, 0.1, 0.4, 0.9, 1):
        rows = random.Random(seed).sample(usual, max(1, round(share * len(usual))))
        assert covered_strength(domain, theory, 0, rows) == brute_force_strength(rows, usual)


@pytest.mark.parametrize("at_once", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_covering_ends_with_every_triple_and_stays_in_the_zone(seed, at_once):
    domain, theory, usual = random_problem(seed)
    rows, pending = [], []
    covering = Covering(Combinations(domain.space, rows, 3), Zone(domain).labelled(theory, 0))
    while (row := covering.next_point(3, pending, len(rows))) or pending:
        pending += [row] if row else []
        if not row or len(pending) == at_once:
            rows.append(pending.pop(0))
    assert len(set(rows)) == len(rows) < 50
    assert set(rows) <= set(usual)
    assert brute_force_strength(rows, usual) >= covering.strength(3) == 3


def test_the_point_does_not_depend_on_what_the_solver_was_asked_before():
    domain = Domain(20)
    theory = RuleList(((((space.Test(0, 1), True), (space.Test(5, 1), False)), 1),), 0)
    rows = [(0,) * 20]
    used = Covering(Combinations(domain.space, rows, 3), Zone(domain).labelled(theory, 0))
    for seed in range(8):
        fresh = Covering(Combinations(domain.space, rows, 3), Zone(domain).labelled(theory, 0))
        row = used.next_point(3, (), seed)
        assert row == fresh.next_point(3, (), seed)
        rows.append(row)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    journal = tmp_path_factory.mktemp("covered") / "j"
    return samcal.learn(union("x1 x2", "x3 !x4"), 9, journal=journal), journal


def test_a_result_gives_its_true_coverage_and_ends_with_it(learned):
    result, journal = learned
    passing = [tuple(run.point.values()) for run in result.runs if not run.label]
    possible = [tuple(point.values()) for point in points(9) if not result.tree.predict(point)]
    assert result.coverage == brute_force_strength(passing, possible) >= 3
    sentence = f"up to {result.coverage} values outside these rules was run, and gave False."
    for each in (result, samcal.load(journal)):
        assert each.to_dict()["coverage"] == result.coverage
        assert str(each).rstrip().endswith(sentence)


@pytest.mark.slow
def test_verify_rejects_a_coverage_that_the_runs_do_not_have(learned):
    result, _ = learned
    untested = dataclasses.replace(result, status="tested", depth=None)
    assert samcal.verify(untested).coverage == result.coverage
    verdict = samcal.verify(dataclasses.replace(untested, coverage=result.coverage + 1))
    assert verdict.status == "rejected"
    assert result.tree.predict(verdict.point) is False


def test_a_journal_without_coverage_still_opens(learned):
    lines = records(learned[1])
    del lines[-1]["result"]["coverage"]
    write_records(Path("old"), lines)
    assert json.dumps(samcal.load("old").to_dict()["coverage"]) == "null"


def test_no_coverage_is_claimed_for_a_guess():
    assert samcal.learn(union("x1 x2"), 9, budget=12).coverage is None


@pytest.mark.slow
def test_a_wide_range_has_no_coverage():
    result = samcal.learn(lambda p: p["n"] > 500 and p["x1"], {"n": range(10**4), **booleans(3)})
    assert result.coverage is None
    assert "only sampled: no run had n at" in str(result)
