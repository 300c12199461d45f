"""What is shown when a search stops early, or when there are only past runs."""

import random
import zlib
from statistics import mean

import pytest
from support import union

import samcal

pytestmark = pytest.mark.slow

THREE_CAUSES = union("x1 x2", "x3 x4", "x5 x6")


def random_points(features, count, seed):
    rng = random.Random(seed)
    return [{name: rng.choice(values) for name, values in features.items()} for _ in range(count)]


def flags(count):
    return {f"x{number}": [False, True] for number in range(1, count + 1)}


def agreement(result, box, features):
    sample = random_points(features, 1000, "fresh")
    return mean(result.tree.predict(point) == box(point) for point in sample)


def causes(result, label):
    return [rule.condition for rule in samcal.rules(result) if rule.label == label]


def past_runs(flipped_share, seed):
    rng = random.Random(f"flips {seed}")
    return [
        {
            **point,
            "result": "fail" if THREE_CAUSES(point) != (rng.random() < flipped_share) else "ok",
        }
        for point in random_points(flags(30), 200, seed)
    ]


@pytest.mark.parametrize("flipped_share", [0, 0.05])
def test_past_runs_give_exactly_their_causes(flipped_share):
    for seed in range(3):
        result = samcal.explain(past_runs(flipped_share, seed))
        assert sorted(causes(result, "fail")) == ["x1 and x2", "x3 and x4", "x5 and x6"]


def test_past_runs_that_fail_by_chance_give_no_rule():
    for seed in range(3):
        rng = random.Random(f"chance {seed}")
        runs = [
            {**point, "result": "fail" if rng.random() < 0.2 else "ok"}
            for point in random_points(flags(30), 200, seed)
        ]
        assert causes(samcal.explain(runs), "fail") == []


def is_slow(point):
    """Tell whether a sum of costs, each a little smaller than the last, is above its median."""
    costs = [0.75**index for index in range(len(point))]
    return sum(cost for cost, on in zip(costs, point.values(), strict=True) if on) > sum(costs) / 2


def test_a_budget_on_a_sloping_border_gives_a_good_guess_and_no_claim():
    results = [samcal.learn(is_slow, flags(14), budget=100, seed=seed) for seed in range(3)]
    assert {(result.claim, result.queries) for result in results} == {("stopped", 100)}
    assert mean(agreement(result, is_slow, flags(14)) for result in results) > 0.84


def test_a_lone_long_cause_is_not_taken_for_a_sloping_border():
    box = union("x1 x2 x3 x4 x5 x6 x7")
    for seed in range(3):
        result = samcal.learn(box, 20, budget=80, seed=seed)
        assert causes(result, True) == ["x1 and x2 and x3 and x4 and x5 and x6 and x7"]


def test_a_guess_is_the_same_for_the_same_seed():
    first, second = (samcal.learn(is_slow, flags(14), budget=100, seed=7) for _ in range(2))
    assert first.tree == second.tree


def test_a_budget_keeps_the_large_causes_of_a_black_box_with_a_tail():
    features = {"db": list("abcde"), "auth": list("abcd"), "app": list("abcd"), **flags(9)}

    def fails(point):
        is_odd = zlib.crc32(repr(list(point.values())[:7]).encode()) % 16 == 0
        has_large_cause = (point["db"] in "bc" and point["x1"]) or (
            point["auth"] == "d" and point["app"] in "bc"
        )
        return has_large_cause or is_odd

    for seed in range(3):
        result = samcal.learn(fails, features, budget=200, seed=seed)
        assert 'db in ["b", "c"] and x1' in causes(result, True)[:3]
        assert agreement(result, fails, features) > 0.9


def test_separate_causes_of_any_length_are_learned_within_a_budget():
    box = union("x1 x2", "x3 x4", "x5 x6 x7 x8 x9 x10", "x11 x12 x13 x14 x15 x16")
    for seed in range(6):
        assert len(causes(samcal.learn(box, 16, budget=150, seed=seed), True)) == 4
