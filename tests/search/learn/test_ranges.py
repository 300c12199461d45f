"""Ranges of up to 2^64 values, and the proof at depth 1 that any range allows."""

import pytest
from hypothesis import given
from support import answered_problems, full_trees

import samcal
from samcal.engines.single_test import SingleTestEngine
from samcal.space.constraints.domain import Domain
from samcal.space.theories import predict


@given(problem=answered_problems(3))
def test_the_engine_of_a_single_test_agrees_with_brute_force(problem):
    features, require, where, answers = problem
    domain, every_function = Domain(features, require), full_trees(features, 1, 3, where)
    rows = list(map(domain.space.encode, where))
    engine = SingleTestEngine(domain)
    for count in range(1, len(answers) + 1):
        asked = [(where.index(point), label) for point, label in answers[:count]]
        fitting = [each for each in every_function if all(each[at] == y for at, y in asked)]
        engine.load([(rows[at], label) for at, label in asked])
        assert engine.fits() == bool(fitting)
        if not fitting:
            break
        assert tuple(predict(engine.tree(), row) for row in rows) in fitting
        assert engine.proved() == (len(fitting) == 1)
        if row := engine.question(0):
            assert len({each[rows.index(row)] for each in fitting}) > 1


@pytest.mark.slow
@pytest.mark.parametrize("size", [4_098, 2**64])
def test_one_threshold_is_proved_by_halving(size):
    features = {"w": range(size), "x": range(size), "on": [False, True]}
    result = samcal.learn(lambda p: p["x"] >= 65, features, depth=1, checks=0)
    assert (result.status, samcal.rules(result)[0].condition) == ("proved", "x >= 65")
    assert result.queries <= size.bit_length() + 5


@pytest.mark.slow
@pytest.mark.parametrize("values", [range(2**32), range(2**64 + 1), range(-(2**63), 2**63)])
def test_thresholds_in_a_huge_range_are_exact(values):
    low, high = values[-1] // 3, values[-1] - 5

    def box(p):
        return (p["a"] >= low and p["on"]) or p["b"] >= high

    features = {"a": values, "b": values, "on": [False, True]}
    samcal.learn(box, features, require=["a != 7"], journal="j")
    conditions = [rule.condition for rule in samcal.rules("j")[:2]]
    assert conditions == [f"a >= {low} and on", f"b >= {high}"]
    assert samcal.check("j", box).same
    assert str(low) in samcal.export("j", "html")
    assert samcal.learn(box, features, budget=150).reason == "budget"
