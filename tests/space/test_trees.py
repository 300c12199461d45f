import json
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import evaluate, points, random_tree

import samcal
from samcal.space.constraints.domain import Domain

FEATURES = {
    "a": [False, True],
    "b": [False, True],
    "m": ["x", "y", "z"],
    "i": range(-2, 5),
    "j": range(1, 6),
    "k": range(0, 9, 2),
    "v": [1, 2.5, 4],
}
NUMBERS = st.sampled_from(["i", "j", "k", "v"])
ATOMS = st.one_of(
    st.sampled_from(
        [
            "a",
            "b",
            "a == b",
            "m == 'y'",
            'm != "x"',
            "m in ['x', 'z']",
            "i not in (0, 3,)",
            "1 < j <= 4",
            "k == 4",
            "v != 2.5",
        ]
    ),
    st.builds(
        "{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), NUMBERS
    ),
    st.builds(
        "{} {} {}".format,
        st.sampled_from([-3, 0, 2.5, 4, 99]),
        st.sampled_from(["<", "<=", ">", ">="]),
        NUMBERS,
    ),
)
CONSTRAINTS = st.recursive(
    ATOMS,
    lambda part: (
        st.builds("not {}".format, part)
        | st.builds("({} {} {})".format, part, st.sampled_from(["and", "or"]), part)
    ),
    max_leaves=4,
)
EVERY = points(FEATURES)


@given(CONSTRAINTS)
def test_constraints_mean_what_python_means_also_in_the_solver(text):
    code = compile(text, "constraint", "eval")
    allowed = [bool(eval(code, {}, point)) for point in EVERY]
    if not any(allowed):
        with pytest.raises(samcal.UsageError, match="no point can meet"):
            Domain(FEATURES, [text])
        return
    domain = Domain(FEATURES, [text])
    solver = domain._solver
    for point, expected in random.Random(0).sample(list(zip(EVERY, allowed, strict=True)), 150):
        row = domain.space.encode(point)
        fixed = [solver.equals(*pair) for pair in enumerate(row)]
        assert domain.allows(row) == expected
        assert (solver.solve(fixed, row) == row) == expected


def test_odd_names_in_constraints():
    domain = Domain(
        ["-O2", "--std=c99", "my name", "a`b"], ["not (-O2 and --std=c99)", "`my name` or `a``b`"]
    )
    assert [domain.allows(row) for row in [(1, 1, 1, 1), (1, 0, 0, 0), (1, 0, 0, 1)]] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("require", "message"),
    [
        (["statik"], "did you mean 'static'"),
        (["mode == fast"], "a value needs quotes"),
        (["mode == 'fsat'"], "not a value of 'mode'"),
        (["mode"], "not Boolean"),
        (["mode < 3"], "cannot be compared"),
        (["static and"], "expected a feature or a value"),
        (["static = 1"], "cannot read"),
        (["__import__('os').system('touch ran')"], "no feature '__import__'"),
        (["(" * 5000 + "static" + ")" * 5000], "nested"),
        (["static", "mode == 'fast'", "not static"], "meet 'static' together with 'not static'$"),
        ([lambda point: True], "is a string"),
    ],
)
def test_bad_constraints_are_explained_before_any_run(require, message):
    with pytest.raises(samcal.UsageError, match=message):
        samcal.learn(
            pytest.fail, {"static": [False, True], "mode": ["fast", "slow"]}, require=require
        )


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        (0, {}, "1 to 10,000"),
        (10**12, {}, "1 to 10,000"),
        ("abc", {}, "must be a number"),
        (None, {}, "must be a number"),
        (["a", "a"], {}, "twice"),
        ({"a": []}, {}, "no values"),
        ({"a": range(0)}, {}, "no values"),
        ({"a": [0, False]}, {}, "twice"),
        ({"a": [float("nan")]}, {}, "finite"),
        ({"a": range(10**30)}, {}, "10\\^9"),
        (3, {"depth": -1}, "depth"),
        (3, {"depth": True}, "depth"),
        (3, {"noise": 0.5}, "noise"),
        (3, {"confidence": 1}, "confidence"),
        (3, {"jobs": 0}, "jobs"),
        (3, {"engine": "exakt"}, "did you mean 'exact'"),
        (3, {"executor": 4}, "executor"),
        (1, {"known": [({"x2": True}, 1)]}, "known run 1: there is no feature 'x2'"),
        (1, {"known": [({"x1": True}, 0.5)]}, "label must be"),
        (1, {"known": [({"x1": True}, 1)], "require": ["not x1"]}, "breaks the constraint"),
    ],
)
def test_bad_arguments_are_explained_before_any_run(features, options, message):
    with pytest.raises(samcal.UsageError, match=message):
        samcal.learn(pytest.fail, features, **options)


def test_draws_are_uniform_over_the_allowed_points():
    domain, rng = Domain(3, ["x1 or x2"]), random.Random(1)
    rows = [domain.draw(rng) for _ in range(6000)]
    assert len(set(rows)) == 6
    assert all(880 < rows.count(row) < 1120 for row in set(rows))


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_predicts_dicts_frames_and_arrays_alike(seed):
    data = random_tree(FEATURES, 4, seed, labels=3)
    tree, expected = (
        samcal.Tree.from_dict(json.loads(json.dumps(data))),
        [evaluate(data, p) for p in EVERY],
    )
    frame = pd.DataFrame(EVERY)
    assert tree.to_dict() == data
    assert pickle.loads(pickle.dumps(tree)) == tree
    assert [tree.predict(point) for point in EVERY] == expected
    assert tree.predict(frame[frame.columns[::-1]]).tolist() == expected
    assert tree.predict(frame.to_numpy(), columns=list(FEATURES)).tolist() == expected
    assert tree.predict(frame.iloc[7]) == expected[7]


def test_a_learned_tree_knows_the_order_of_its_columns():
    tree = samcal.learn(lambda p: "yes" if p["b"] else None, ["a", "b"]).tree
    assert tree.predict(np.array([[1, 0], [0, 1]])).tolist() == [None, "yes"]
    assert tree._repr_svg_().startswith("<svg")
    with pytest.raises(samcal.UsageError, match="3 columns"):
        tree.predict(np.zeros((1, 3)))
    with pytest.raises(samcal.UsageError, match="no column 'b'"):
        tree.predict(pd.DataFrame({"a": [1], "c": [1]}))


@pytest.mark.parametrize(
    "data",
    [
        [],
        {},
        {"label": 0.5},
        {"feature": "a", "op": "<", "value": 1, "then": {"label": 0}, "else": {"label": 1}},
    ],
)
def test_what_is_no_tree_is_refused(data):
    with pytest.raises(samcal.UsageError):
        samcal.Tree.from_dict(data)
