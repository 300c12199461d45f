"""These tests check how the public tree predicts, and how it is stored."""

import json
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from support import evaluate, points, random_tree

import samcal
from samcal.space.features import Space
from samcal.space.theories import RuleList, as_tree, label_at
from samcal.space.tree import theory_of, tree_of
from samcal.space.values import Numbering

FEATURES = {
    "a": [False, True],
    "b": [False, True],
    "m": ["x", "y", "z"],
    "i": range(-2, 5),
    "j": range(1, 6),
    "k": range(0, 9, 2),
    "v": [1, 2.5, 4],
}
EVERY = points(FEATURES)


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


@pytest.mark.parametrize("seed", range(5))
def test_stored_rules_predict_dicts_and_frames_alike(seed):
    rng = random.Random(seed)
    tests = [("a", "==", True), ("m", "!=", "x"), ("i", ">", 1), ("j", "<=", 3)]
    tests += [("v", "in", [1, 4]), ("k", "not in", [0, 2])]
    rules = [(rng.sample(tests, 2), rng.choice([1, True, "one"])) for _ in range(4)]
    data = {
        "rules": [
            {"when": [{"feature": f, "op": op, "value": v} for f, op, v in when], "label": label}
            for when, label in rules
        ],
        "otherwise": None,
    }

    def first_label(point):
        for when, label in rules:
            if all(eval(f"{point[name]!r} {op} {value!r}") for name, op, value in when):
                return label
        return None

    tree, expected = samcal.Tree.from_dict(data), repr(list(map(first_label, EVERY)))
    assert (tree.to_dict(), tree.depth) == (data, 8)
    assert repr([tree.predict(point) for point in EVERY]) == expected
    assert repr(tree.predict(pd.DataFrame(EVERY)).tolist()) == expected


def test_trees_with_the_labels_true_and_one_differ():
    assert samcal.Tree.from_dict({"label": True}) != samcal.Tree.from_dict({"label": 1})


@pytest.mark.parametrize("seed", range(20))
def test_a_theory_keeps_its_meaning_where_the_values_are_in_another_order(seed):
    rng = random.Random(seed)
    spaces = [
        Space(
            {"v": samcal.Ordered(rng.sample("abcde", 5)), "m": rng.sample("xyz", 3), "n": numbers}
        )
        for numbers in (range(6), range(-2, 4))
    ]
    cubes = [rng.sample(spaces[0].tests(), 2) for _ in range(4)]
    cases = [
        (tuple((test, rng.random() < 0.5) for test in cube), rng.randrange(3)) for cube in cubes
    ]
    theory = RuleList(tuple(cases), 0)
    tree = tree_of(as_tree(theory, spaces[0]) if seed % 2 else theory, spaces[0], "ABC")
    moved = theory_of(tree, spaces[1], Numbering("ABC"))
    for point in points({"v": "abcde", "m": "xyz", "n": range(4)}):
        number = label_at(theory, spaces[0].encode(point))
        assert label_at(moved, spaces[1].encode(point)) == number
        assert tree.predict(point) == "ABC"[number]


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
