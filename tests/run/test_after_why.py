"""`learn` goes on from the journal of `why`, in each way that one would try."""

import pytest

import samcal

GOOD = {"a": False, "b": True, "n": 0, "fixed": "yes", "list": [1]}
BAD = {**GOOD, "a": True, "b": False, "n": 9}


def box(point):
    assert (point["fixed"], point["list"]) == ("yes", [1])
    assert point["a"] or point["b"]
    return point["a"] and point["n"] > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "features",
    [
        lambda cause: None,
        lambda cause: cause.features,
        lambda cause: {"n": [0, 9], "b": [True, False], "a": [False, True]},
        lambda cause: {"a": [False, True], "b": [False, True], "n": range(10)},
    ],
)
def test_the_runs_the_fixed_values_and_the_constraints_are_kept(features):
    cause = samcal.why(box, GOOD, BAD, require=["a or b"], journal="j")
    result = samcal.learn(box, features(cause), journal="j")
    assert [run.label for run in result.runs[: cause.queries]] == [run.label for run in cause.runs]
    assert not any("changed" in note for note in result.notes)
    for n in result.features["n"]:
        assert result.tree.predict({"a": True, "b": True, "n": n, "fixed": "yes"}) == (n > 4)
    assert samcal.load("j").queries == result.queries


def test_what_cannot_go_on_is_refused():
    samcal.why(box, GOOD, BAD, require=["a or b"], journal="j")
    with pytest.raises(samcal.UsageError, match="change 'n'"):
        samcal.learn(pytest.fail, ["a", "b"], journal="j")
    with pytest.raises(samcal.FileError, match="other features"):
        samcal.learn(
            pytest.fail, {"a": [False, True], "b": [False, True], "n": [0, 5]}, journal="j"
        )
    fixed = {"data": object()}
    samcal.why(lambda p: p["a"], {"a": 0, **fixed}, {"a": 1, **fixed}, journal="k")
    with pytest.raises(samcal.UsageError, match="bind it"):
        samcal.learn(pytest.fail, journal="k")
