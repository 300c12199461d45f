"""These tests check that bad features and options are refused before any run."""

import pytest

import samcal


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
        ({"a": [0, 1, 0]}, {}, "twice"),
        ({"a": [[0], [1], [0]]}, {}, "twice"),
        ({"a": [float("nan"), float("nan")]}, {}, "twice"),
        ({"a": range(10**30)}, {}, "2\\^64"),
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
