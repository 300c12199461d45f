"""Result quality on seeded targets: exactness, and how many runs it takes."""

import random
import statistics

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.tree import DecisionTreeClassifier
from support import (
    SMALL_PROBLEMS,
    Counting,
    booleans,
    controls,
    exact,
    points,
    random_box,
    random_tree,
)

import samcal


def same(result, tree):
    """Return whether a result is the same function as a tree that is given as a dict."""
    return samcal.diff(result, samcal.Tree.from_dict(tree)).same


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "depth", "most"),
    [
        (4, 2, 6.9),
        (5, 2, 7.7),
        (4, 3, 11.5),
        (5, 3, 14.8),
        (5, 4, 24),
        (10, 3, 24),
        (10, 4, 48),
        (20, 4, 68),
    ],
)
def test_random_full_trees_take_few_runs(features, depth, most):
    runs = []
    for seed in range(200 if features < 10 else 20):
        result = samcal.learn(random_box(features, depth, seed), features, depth=depth, checks=0)
        assert result.status == "proved"
        assert same(result, random_tree(features, depth, seed))
        runs.append(result.queries)
    assert statistics.mean(runs) <= most


@pytest.mark.slow
def test_checks_expose_a_bound_that_is_too_small():
    results = [
        (samcal.learn(random_box(10, 4, seed), 10, depth=3), random_tree(10, 4, seed))
        for seed in range(100)
    ]
    wrong = [result.status for result, tree in results if not same(result, tree)]
    assert len(wrong) > 70
    assert wrong.count("proved") <= 1


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3, None])
@pytest.mark.parametrize(("features", "require", "allowed"), SMALL_PROBLEMS)
def test_every_kind_of_feature_and_constraint(features, require, allowed, depth):
    for seed in range(4):
        box = Counting(random_box(features, 3, seed, labels=3))
        result = samcal.learn(box, features, require=require, depth=depth)
        assert result.status == "proved"
        assert exact(result, box.box, allowed)
        assert all(allowed(run.point) for run in result.runs)
        assert len(box.calls) == len(set(box.calls)) + controls(result)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3, None])
def test_tight_constraints_among_many_features(depth):
    require = [f"x{n} or not x{n + 1}" for n in range(1, 30)]
    result = samcal.learn(
        lambda p: p["x9"] and not p["x20"] and p["x33"], 36, require=require, depth=depth
    )
    assert [str(rule) for rule in samcal.rules(result) if rule.label] == [
        "True when x9 and not x20 and x33"
    ]
    assert all(
        run.point[f"x{n}"] >= run.point[f"x{n + 1}"] for run in result.runs for n in range(1, 30)
    )
    if depth is None:
        assert 0 < result.error_rate < 1  # uniform points are drawn, however few are allowed


@pytest.mark.slow
def test_wide_inputs():
    result = samcal.learn(random_box(1000, 4, 1), 1000)
    assert same(result, random_tree(1000, 4, 1))
    assert (result.status, result.depth) == ("tested", None)
    assert result.queries < 400
    assert result.error_rate == pytest.approx(1 - 0.005 ** (1 / 30))


@pytest.mark.slow
def test_many_features_matter():
    assert same(
        samcal.learn(random_box(200, 5, 3, labels=4), 200), random_tree(200, 5, 3, labels=4)
    )


@pytest.mark.slow
@pytest.mark.parametrize("join", [all, any])
def test_a_chain_of_16_tests(join):
    result = samcal.learn(lambda p: join(p[f"x{n}"] for n in range(5, 21)), 40)
    assert result.tree.depth == 16
    assert len(samcal.rules(result)) == 17


@pytest.mark.slow
def test_one_known_point_finds_a_conjunction_of_12_among_60():
    wanted = {f"x{5 * n}": n % 2 == 0 for n in range(1, 13)}
    failing = {name: wanted.get(name, len(name) % 2 == 0) for name in booleans(60)}
    result = samcal.learn(lambda p: wanted.items() <= p.items(), 60, known=[(failing, True)])
    (rule,) = [rule for rule in samcal.rules(result) if rule.label]
    assert rule.condition == " and ".join(
        name if on else f"not {name}" for name, on in wanted.items()
    )


@pytest.mark.slow
def test_thresholds_in_huge_ranges_under_a_constraint():
    features = {"low": range(10**9), "high": range(10**9), "mode": ["a", "b", "c"]}
    result = samcal.learn(
        lambda p: p["mode"] != "b" and 123_456 < p["low"] <= 700_000_001,
        features,
        require=["low <= high"],
    )
    assert [r.condition for r in samcal.rules(result) if r.label] == [
        '123457 <= low <= 700000001 and mode != "b"'
    ]
    assert result.queries < 400


@pytest.mark.slow
def test_a_fitted_model_keeps_its_feature_names():
    data, labels = load_digits(return_X_y=True, as_frame=True)
    model = DecisionTreeClassifier(max_depth=3, random_state=0).fit(data, labels)
    result = samcal.learn(model, range(17))
    fresh = pd.DataFrame(np.random.default_rng(0).integers(0, 17, (5000, 64)), columns=data.columns)
    assert result.tree.to_dict()["feature"].startswith("pixel_")
    assert (result.tree.predict(fresh) == model.predict(fresh)).all()
    assert (result.tree.predict(data) == model.predict(data)).all()
    with pytest.raises(samcal.UsageError, match="takes 64 features"):
        samcal.learn(model, ["a"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_closing_proof_is_verified(seed):
    result = samcal.learn(random_box(12, 3, seed), 12)
    assert result.depth >= result.tree.depth
    assert samcal.verify(result)


@pytest.mark.slow
def test_no_underflow_with_all_answers_at_depth_12():
    known = [(point, sum(point.values()) % 2) for point in points(12)]
    result = samcal.learn(pytest.fail, 12, depth=12, known=known)
    assert result.status == "proved"
    assert all(result.tree.predict(point) == label for point, label in known)
    assert samcal.verify(result)
    assert samcal.Learner(12, depth=12, known=known[1:]).result().status == "stopped"
    assert samcal.Learner(12, depth=12, known=known[1:]).ask() == known[0][0]
    assert samcal.Learner(12, depth=11, known=known).result().status == "refuted"


@pytest.mark.slow
def test_very_many_known_runs_do_not_cost_the_closing_proof():
    rng = random.Random(0)
    names = list(booleans(40))

    def box(p):
        return p["x1"] and p["x9"] and p["x17"] and not p["x30"]

    sample = [{name: rng.random() < 0.5 for name in names} for _ in range(26_000)]
    result = samcal.learn(box, names, known=[(point, box(point)) for point in sample])
    assert (result.status, result.depth) == ("tested", 4)
