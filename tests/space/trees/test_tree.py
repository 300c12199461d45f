"""These tests check how the public tree predicts, and how it is stored."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support import evaluate, points, random_tree

import samcal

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
