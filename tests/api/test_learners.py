"""Mechanics: what the learner does, whatever the quality of its results."""

import pickle
import random
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from support import Counting, booleans, controls, exact, points, random_box

import samcal

DEPTHS = pytest.mark.parametrize("depth", [3, None])


@pytest.mark.slow
@DEPTHS
def test_the_same_seed_gives_the_same_run(depth):
    first, again, other_seed = (
        samcal.learn(random_box(9, 3, 1), 9, depth=depth, seed=seed).runs for seed in (1, 1, 2)
    )
    assert first == again
    assert first != other_seed


@pytest.mark.slow
@DEPTHS
def test_points_are_handed_out_together_and_answered_in_any_order(depth):
    box = Counting(random_box(9, 3, 2))
    learner = samcal.Learner(9, depth=depth)
    rng = random.Random(0)
    pending = []
    while True:
        while len(pending) < 6 and (point := learner.ask()) is not None:
            pending.append(point)
        if not pending:
            break
        assert learner.pending == pending
        point = pending.pop(rng.randrange(len(pending)))
        learner.tell(point, box(point))
    assert learner.result().status == ("proved" if depth else "tested")
    assert len(box.calls) == len(set(box.calls)) + controls(learner.result())
    assert exact(learner.result(), box.box)


@pytest.mark.slow
@DEPTHS
def test_looking_at_the_result_does_not_change_the_run(depth):
    box = random_box(7, 3, 4)
    learner = samcal.Learner(7, depth=depth)
    statuses = []
    while (point := learner.ask()) is not None:
        statuses.append(learner.result().status)
        learner.tell(point, box(point))
    assert statuses[:20] == ["stopped"] * 20
    assert learner.result() == samcal.learn(box, 7, depth=depth)


def test_checks_are_those_that_the_proof_does_not_rest_on():
    box = random_box(12, 3, 4)
    bare, checked = (samcal.learn(box, 12, depth=3, checks=checks) for checks in (0, 7))
    extra = [run.role for run in checked.runs[bare.queries :] if run.role != "example"]
    assert (bare.checks, checked.checks, extra) == (0, 7, ["check"] * 7 + ["control"] * 2)
    cut_short = samcal.learn(box, 12, depth=3, budget=bare.queries + 2)
    assert (cut_short.status, cut_short.depth, cut_short.checks) == ("stopped", None, 2)
    assert samcal.learn(box, 12, depth=3, checks=0, budget=bare.queries).status == "proved"


def test_labels_keep_their_types():
    labels = [True, 1, None, np.str_("one"), np.int64(0), np.False_, "1", ""]
    result = samcal.learn(lambda p: labels[p["n"]], {"n": range(8)})
    predicted = [result.tree.predict({"n": n}) for n in range(8)]
    assert list(map(repr, predicted)) == ["True", "1", "None", "'one'", "0", "False", "'1'", "''"]
    assert pickle.loads(pickle.dumps(result)) == result


@DEPTHS
def test_known_runs_are_free_and_never_run(depth):
    box = random_box(4, 3, 1)
    result = samcal.learn(pytest.fail, 4, depth=depth, known=[(p, box(p)) for p in points(4)])
    assert (result.status, result.queries) == ("proved", 0)
    assert exact(result, box)


def test_two_labels_for_one_point_show_both():
    learner = samcal.Learner(2)
    learner.tell({"x1": True, "x2": False}, "a")
    with pytest.raises(
        samcal.FlakyError, match=r"""."x1": true, "x2": false. it gave 'a' and then 'b'"""
    ):
        learner.tell({"x1": True, "x2": False}, "b")
    assert learner.result().queries == 1
    assert learner.ask() is not None


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("trouble", [lambda: 1 / 0, lambda: 0.5, lambda: exit(3)])
def test_a_failing_box_is_an_error_with_the_point_and_the_runs_so_far(jobs, trouble):
    box = Counting(lambda p: trouble() if sum(p.values()) == 3 else p["x1"])
    with pytest.raises(samcal.BlackBoxError, match=r"failed at \{") as caught:
        samcal.learn(box, 6, jobs=jobs)
    assert sum(caught.value.point.values()) == 3
    assert caught.value.result.queries == sum(sum(call) != 3 for call in box.calls)


@DEPTHS
def test_ctrl_c_gives_the_best_tree_so_far(depth):
    def box(point):
        if len(counting.calls) == 9:
            raise KeyboardInterrupt
        return point["x1"]

    counting = Counting(box)
    result = samcal.learn(counting, 12, depth=depth)
    assert (result.status, result.reason, result.queries) == ("stopped", "interrupted", 8)


def test_a_box_may_change_its_argument():
    assert samcal.learn(lambda point: point.pop("x2"), 3).tree.to_dict()["feature"] == "x2"


def test_jobs_are_in_flight_together_and_within_the_budget():
    together = threading.Barrier(4, timeout=60)
    result = samcal.learn(lambda p: together.wait() * 0 + p["x1"], 20, depth=3, jobs=4, budget=12)
    assert (result.queries, result.reason) == (12, "budget")


@pytest.mark.slow
def test_any_executor_runs_the_box():
    box = random_box(6, 3, 1)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert exact(samcal.learn(box, 6, depth=3, jobs=2, executor=executor), box)
        with pytest.raises(samcal.BlackBoxError, match="pickle"):
            samcal.learn(lambda point: 0, 6, executor=executor)


@pytest.mark.slow
def test_a_depth_too_large_for_memory_takes_the_other_route_and_says_so():
    result = samcal.learn(lambda p: p["x1"] and p["x150"], 200, depth=7)
    assert "GB of memory" in result.notes[0]
    assert "would fit" in result.notes[0]
    assert (result.depth or 0) < 7
    assert result.tree.depth == 2


def test_one_label_is_said_plainly():
    result = samcal.learn(lambda p: "ok", 30, checks=10)
    assert "Every run gave 'ok'" in result.notes[0]
    assert "known run" in result.notes[0]


@pytest.mark.parametrize("depth", [0, 2, None])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_space_of_one_point(depth, noise):
    result = samcal.learn(lambda p: 7, {"only": ["value"]}, depth=depth, noise=noise)
    assert result.status == ("likely" if noise else "proved")
    assert result.tree.to_dict() == {"label": 7}


@pytest.mark.slow
def test_a_box_that_is_no_small_tree_stops(monkeypatch):
    monkeypatch.setattr("samcal.search.learn.tree_grower.MAX_LEAVES", 20)
    result = samcal.learn(lambda p: p["n"], {"n": range(10**6)}, checks=10)
    assert (result.status, result.reason) == ("stopped", "size limit")


@pytest.mark.slow
def test_the_library_prints_nothing(capfd):
    samcal.verify(samcal.learn(random_box(3, 2, 1), 3, depth=2, engine="approxmc"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("budget", range(1, 30, 3))
def test_the_best_tree_so_far_fits_every_run(budget):
    features = {"n": range(500), "c": ["a", "b", "c"], **booleans(8)}
    result = samcal.learn(
        lambda p: (p["n"] > 77) + (p["c"] == "b" and p["x3"]), features, budget=budget
    )
    assert all(result.tree.predict(point) == label for point, label, _ in result.runs)


def test_a_known_label_that_is_nearly_a_real_one_is_pointed_out():
    result = samcal.learn(lambda p: "bad", 2, known=[({"x1": True, "x2": True}, "BAD")])
    assert "'BAD' is not the label 'bad'" in result.notes[0]
