"""Learning from a black box whose runs are each wrong now and then."""

import random
import statistics

import pytest
from support import exact, flipping, points, random_box

import samcal


@pytest.mark.slow
def test_noisy_trees_are_found_with_the_stated_confidence():
    exact_results = 0
    runs = []
    for seed in range(100):
        box = random_box(10, 3, seed)
        result = samcal.learn(flipping(box, 0.1, seed), 10, depth=3, noise=0.1, checks=0)
        assert (result.status, result.depth, result.confidence) == ("likely", None, 0.99)
        exact_results += exact(result, box)
        runs.append(result.queries)
    assert exact_results >= 97
    assert statistics.mean(runs) <= 70


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 4])
@pytest.mark.parametrize(
    "features", [4, 11, {"n": range(40), "c": ["a", "b", "c"], "x": [False, True]}]
)
def test_noise_without_a_depth(features, jobs):
    for seed in range(3):
        box = random_box(features, 3, seed)
        result = samcal.learn(flipping(box, 0.05, seed), features, noise=0.05, jobs=jobs)
        assert result.status == "likely"
        assert exact(result, box)


def test_a_claim_over_the_working_set_says_so():
    result = samcal.learn(
        flipping(lambda p: p["x1"] and p["x2"] and p["x3"], 0.05, 0), 80, noise=0.05
    )
    assert "over the 3 tests found to matter" in result.summary


def test_noise_with_constraints_and_three_labels():
    def box(p):
        return 2 if p["c"] == "b" else int(p["x"])

    rng, features = random.Random(0), {"c": ["a", "b", "c"], "x": [False, True], "y": [False, True]}
    result = samcal.learn(
        lambda p: 0 if rng.random() < 0.1 else box(p),
        features,
        depth=3,
        noise=0.1,
        require=["x or y"],
    )
    assert result.status == "likely"
    assert exact(result, box, lambda p: p["x"] or p["y"])


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3, None])
def test_undeclared_noise_is_noticed(depth):
    endings = []
    for seed in range(20):
        try:
            noisy_box = flipping(random_box(10, 3, seed), 0.1, seed)
            endings.append(samcal.learn(noisy_box, 10, depth=depth).status)
        except samcal.FlakyError as error:
            is_explained = set(error.labels) == {0, 1} and error.result.status == "stopped"
            endings.append(error.result.reason if is_explained else "unexplained")
    assert endings.count("flaky") + endings.count("refuted") >= 19
    assert "flaky" in endings


def test_a_bound_that_is_too_small_is_refuted_under_noise():
    box = flipping(lambda p: p["x1"] ^ p["x2"] ^ p["x3"], 0.1, 0)
    assert samcal.learn(box, 6, depth=2, noise=0.1).status == "refuted"


def test_far_more_noise_than_stated_is_noticed():
    with pytest.raises(samcal.FlakyError, match="flakier than"):
        samcal.learn(flipping(lambda p: 0, 0.5, 0), 10, noise=0.02)


@pytest.mark.slow
def test_no_underflow_with_thousands_of_noisy_answers():
    box = random_box(8, 3, 2)
    noisy = flipping(box, 0.2, 0)
    result = samcal.learn(
        pytest.fail, 8, depth=4, noise=0.2, checks=0, known=[(p, noisy(p)) for p in points(8) * 40]
    )
    assert result.status == "likely"
    assert exact(result, box)


@pytest.mark.parametrize("noise", [0.2, 0.4])
def test_wrong_trees_that_tie_are_refuted(noise):
    result = samcal.learn(lambda p: sum(p.values()) > 1, 3, depth=2, noise=noise, budget=2000)
    assert result.status == "refuted"
