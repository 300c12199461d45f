"""A flaky claim agrees with its own runs when unrelated failures come now and then."""

import random

import pytest

import samcal

NAMES = [f"x{n}" for n in range(20)]
ENDS = dict.fromkeys(NAMES, False), dict.fromkeys(NAMES, True)


def with_background(seed, rate, background):
    rng = random.Random(seed)
    culprit = rng.choice(NAMES)

    def box(point):
        return "fail" if rng.random() < (rate if point[culprit] else background) else "fine"

    return culprit, samcal.why(box, *ENDS, flaky=True, budget=500)


@pytest.mark.slow
def test_a_background_rate_blames_no_innocent_change():
    outcomes = [with_background(seed, 0.5, 0.05) for seed in range(30)]
    assert [list(cause.changes) for _, cause in outcomes] == [[name] for name, _ in outcomes]
    assert all(cause.status == "likely" for _, cause in outcomes)


@pytest.mark.slow
def test_no_cause_is_named_when_the_good_side_fails_as_often():
    causes = [with_background(seed, 0.3, 0.3)[1] for seed in range(5)]
    assert {(cause.status, cause.reason) for cause in causes} == {("stopped", "flaky")}


def test_a_good_side_that_fails_in_its_first_run_is_not_taken_for_the_bad():
    calls = []

    def box(point):
        calls.append(point)
        fails = len(calls) == 1 or (point["x7"] and len(calls) % 3 != 2)
        return "fail" if fails else "fine"

    cause = samcal.why(box, *ENDS, flaky=True)
    assert (cause.label, list(cause.changes)) == ("fail", ["x7"])


def test_a_background_error_at_the_bad_side_is_not_kept_to(why):
    calls = []

    def program(made):
        calls.append(made)
        if len(calls) == 2:
            return "error: the network is down"
        return "fatal: a deadlock" if "x7" in made and len(calls) % 3 else None

    cause = why(program, NAMES, flaky=True)
    assert (cause.error, list(cause.changes)) == ("fatal: a deadlock", ["x7"])
    assert list(cause.undo) == ["x7"]


def test_every_flaky_cause_is_found_on_request():
    rng = random.Random(1)

    def box(point):
        return (point["x3"] or point["x15"]) and rng.random() < 0.7

    cause = samcal.why(box, *ENDS, flaky=True, find_all=True)
    assert (cause.status, sorted(map(list, cause.causes))) == ("likely", [["x15"], ["x3"]])


@pytest.mark.slow
def test_a_test_that_is_simply_flaky_is_seldom_given_a_cause():
    causes = [with_background(seed, 0.15, 0.15)[1] for seed in range(20)]
    assert sum(cause.status == "likely" for cause in causes) <= 1


@pytest.mark.slow
def test_failures_with_another_error_spoil_neither_the_cause_nor_the_mend(why):
    for seed in range(60):
        rng = random.Random(seed)

        def program(made, rng=rng):
            if rng.random() < 0.08:
                return "error: the network is down"
            return "fatal: a deadlock" if "x2" in made and rng.random() < 0.4 else None

        cause = why(program, NAMES[:8], flaky=True, budget=250)
        assert (cause.status, cause.changes, cause.undo) == ("likely", {"x2": True}, {"x2": True})


@pytest.mark.slow
def test_two_flaky_causes_each_keep_their_error(why):
    errors = {"x2": "fatal: a deadlock", "x6": "error: the disk is full"}
    for seed in range(12):
        rng = random.Random(seed)

        def program(made, rng=rng):
            failing = (name for name in errors if name in made and rng.random() < 0.5)
            return errors.get(next(failing, None))

        cause = why(program, NAMES[:8], flaky=True, find_all=True)
        assert dict(zip(map(min, cause.causes), cause.errors, strict=True)) == errors


@pytest.mark.parametrize("is_declared", [True, False])
def test_a_flaky_culprit_that_needs_two_other_changes_is_named(is_declared):
    rng = random.Random(0)

    def box(point):
        if point["x5"] and not (point["x2"] and point["x9"]):
            return "cannot test"
        return point["x5"] and rng.random() < 0.6

    require = ["x2 or not x5", "x9 or not x5"] if is_declared else []
    cause = samcal.why(box, *ENDS, flaky=True, require=require, budget=400)
    assert (cause.status, list(cause.changes)) == ("likely", ["x2", "x5", "x9"])
