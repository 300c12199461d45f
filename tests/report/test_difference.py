"""`diff` finds just where two results differ."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_PROBLEMS, points, random_box

import samcal
from samcal.space.constraints.domain import Domain


def where_it_holds(condition, features, where):
    domain = Domain(features, [condition])
    return {at for at, point in enumerate(where) if domain.allows(domain.space.encode(point))}


@pytest.mark.slow
@given(st.sampled_from(SMALL_PROBLEMS), st.integers(0, 20), st.integers(0, 20))
def test_diff_agrees_with_brute_force(problem, first, second):
    features, require, allowed = problem
    a, b, where = (
        random_box(features, 2, first),
        random_box(features, 2, second),
        points(features, allowed),
    )
    difference = samcal.diff(*(samcal.learn(box, features, require=require) for box in (a, b)))
    differing = {at for at, point in enumerate(where) if a(point) != b(point)}
    assert difference.same == (not differing)
    assert (
        set().union(*(where_it_holds(c.condition, features, where) for c in difference.changes))
        == differing
    )
    assert all((a(c.example), b(c.example)) == (c.before, c.after) for c in difference.changes)


def test_diff_across_features_and_outputs():
    old = samcal.learn_many(lambda p: {"a": p["x1"], "b": p["x1"]}, 1)
    new = samcal.learn_many(lambda p: {"a": p["x1"] and not p["x2"], "b": p["x1"], "c": 1}, 2)
    changes = [(c.output, c.condition, c.before, c.after) for c in samcal.diff(old, new).changes]
    assert changes == [("a", "x1 and x2", True, False), ("c", "True", None, 1)]


def test_diff_keeps_a_constraint_that_names_a_value_of_one_side():
    a = samcal.learn(lambda p: False, {"m": ["a", "b", "c"]}, require=["m not in ['a', 'c']"])
    assert samcal.diff(a, samcal.learn(lambda p: p["m"] == "a", {"m": ["a", "b"]})).same
