"""Learning many outputs of one black box from the same runs."""

import itertools

import pytest
from support import Counting, controls, exact, flipping, random_box

import samcal

BOXES = {f"out{seed}": random_box(10, 3, seed, labels=2 + seed % 2) for seed in range(6)}


def everything(point):
    return {name: box(point) for name, box in BOXES.items()}


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3, None])
def test_outputs_share_their_runs(depth):
    box = Counting(everything)
    many = samcal.learn_many(box, 10, depth=depth, journal="j")
    assert many.status == ("proved" if depth else "tested")
    assert many.queries == len(box.calls) == len(set(box.calls)) + controls(many.outputs["out0"])
    one_by_one = sum(samcal.learn(box, 10, depth=depth).queries for box in BOXES.values())
    assert many.queries < one_by_one / 2
    assert all(exact(many.outputs[name], box) for name, box in BOXES.items())
    assert many == samcal.load("j")
    again = samcal.learn_many(box, 10, depth=depth, journal="j")
    assert (again.status, again.queries) == (many.status, many.queries + 4)
    assert samcal.diff(again, many).same
    assert samcal.verify("j", depth=3)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [None, False])
def test_outputs_may_appear_late(missing):
    def box(p):
        if p["x1"] and not p["x2"] and p["x3"] and not p["x4"] and p["x5"]:
            return {"rare": True}
        return {}

    many = samcal.learn_many(box, 8, missing=missing)
    assert exact(many.outputs["rare"], lambda p: box(p).get("rare", missing))


@pytest.mark.slow
def test_outputs_that_agree_share_their_work_until_they_part():
    def box(p):
        return {
            **{f"copy{n}": p["x1"] for n in range(500)},
            "nearly": p["x1"] and not (p["x2"] and not p["x3"] and p["x4"]),
        }

    learner = samcal.ManyLearner(9)
    while (point := learner.ask()) is not None:
        learner.tell(point, box(point))
    outputs = learner.result().outputs
    assert len(learner._study.search.outputs.groups) == 2
    assert outputs["copy0"] is outputs["copy499"]
    assert exact(outputs["nearly"], lambda p: box(p)["nearly"])


def test_each_output_has_its_own_status():
    many = samcal.learn_many(
        lambda p: {"flat": p["x1"], "deep": p["x1"] ^ p["x2"] ^ p["x3"]}, 6, depth=2
    )
    assert [r.status for r in (many, *many.outputs.values())] == ["refuted", "proved", "refuted"]


@pytest.mark.slow
def test_known_runs_constraints_and_noise():
    noisy = {name: flipping(BOXES[name], 0.05, name) for name in ("out0", "out2")}
    point = dict.fromkeys((f"x{n + 1}" for n in range(10)), True)
    known = [(point, {name: BOXES[name](point) for name in noisy})]
    many = samcal.learn_many(
        lambda p: {n: box(p) for n, box in noisy.items()},
        10,
        noise=0.05,
        require=["x1 or x2"],
        known=known,
    )
    assert many.status == "likely"
    assert all(
        exact(many.outputs[name], BOXES[name], lambda p: p["x1"] or p["x2"]) for name in noisy
    )


def test_the_wrong_function_is_pointed_out():
    with pytest.raises(samcal.BlackBoxError, match="use learn_many"):
        samcal.learn(everything, 10)
    with pytest.raises(samcal.BlackBoxError, match="expected a dict"):
        samcal.learn_many(BOXES["out0"], 10)


def test_a_budget_of_nothing():
    many = samcal.learn_many(pytest.fail, 3, budget=0)
    assert (many.status, many.reason, many.outputs) == ("stopped", "budget", {})


@pytest.mark.slow
def test_lines_that_never_come_again_are_noticed():
    clock = itertools.count()
    with pytest.raises(samcal.FlakyError, match="for the output 'took"):
        samcal.learn_many(lambda p: {f"took {next(clock)} ms": True}, 20)


def test_outputs_without_end_stop_at_the_limit(monkeypatch):
    monkeypatch.setattr("samcal.search.learn.session.MAX_DIFFERENT_OUTPUTS", 30)
    assert samcal.learn_many(lambda p: {str(p): True}, 20).reason == "size limit"
