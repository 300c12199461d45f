"""`diff` finds just where two results differ."""

from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_PROBLEMS, points, random_box, union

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


def test_diff_speaks_in_rules_and_shows_a_run():
    old = samcal.learn(union("x1 x2", "x3 x4"), 5)
    new = samcal.learn(union("x1 x2", "x1 x5"), 5)
    added, at, labels, removed, *_, verdict = str(samcal.diff(old, new)).splitlines()
    assert (added, removed) == ("added: True when x1 and x5", "removed: True when x3 and x4")
    assert at == '    at {"x1": true, "x2": false, "x3": false, "x4": false, "x5": true}'
    assert (labels, verdict) == ("    before: False (run); now: True (run)", "The trees differ.")
    of_trees = str(samcal.diff(old.tree, new))
    assert "before: False (predicted); now: True (run)" in of_trees
    assert "only in predictions" in of_trees


def test_diff_shows_two_rules_that_have_changed_places():
    def box(*order):
        return lambda p: next((rule for rule in order if union(rule)(p)), "ok")

    results = (samcal.learn(box(*order), 4) for order in permutations(["x1 x2", "x3 x4"]))
    expected = 'changed: "x1 x2" becomes "x3 x4" when x1 and x2 and x3 and x4'
    assert str(samcal.diff(*results)).splitlines()[0] == expected
