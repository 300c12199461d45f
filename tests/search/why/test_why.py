"""`samcal.why` against planted causes and brute force."""

import itertools
import json
import random
import shutil
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import samcal
from samcal.boxes.base import Reply
from samcal.run.study import Study
from samcal.run.tasks import WhyTask
from samcal.search.settings import Settings
from samcal.sides.points import between


def ends(count):
    names = [f"x{n + 1}" for n in range(count)]
    return dict.fromkeys(names, False), dict.fromkeys(names, True)


def planted(count, size, seed, rate=1, untestable=0, **options):
    """Whether the cause was exact, and the cause."""
    rng, (good, bad) = random.Random(seed), ends(count)
    needed = set(rng.sample(sorted(good), size))

    def box(point):
        on = {name for name in point if point[name]}
        skipped = random.Random(f"{seed} {sorted(on)}").random() < untestable
        if skipped and on not in (set(), needed, set(bad)):
            return "skip"
        return needed <= on and rng.random() < rate

    cause = samcal.why(box, good, bad, flaky=rate < 1, **options)
    return set(cause.changes) == needed, cause


def mean_runs(outcomes):
    return statistics.mean(sum(run.role != "control" for run in c.runs) for _, c in outcomes)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "most"), [(1, 8), (2, 16), (4, 28), (12, 62)])
def test_a_planted_cause_is_exact_in_few_runs(size, most):
    plain = [planted(60, size, seed) for seed in range(40)]
    skipping = [planted(60, size, seed, untestable=0.2) for seed in range(20)]
    assert all(exact and cause.status == "found" for exact, cause in plain + skipping)
    assert mean_runs(plain) <= most
    assert mean_runs(skipping) <= 1.6 * mean_runs(plain)
    for _, cause in plain:
        roles = [run.role for run in cause.runs]
        assert roles == ["control"] * 2 + ["question"] * (cause.queries - 4) + ["control"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("size", "rate", "most"), [(1, 0.5, 28), (2, 0.5, 80), (1, 0.2, 95)])
def test_a_flaky_cause_is_likely(size, rate, most):
    outcomes = [planted(60, size, seed, rate) for seed in range(20)]
    assert sum(exact for exact, _ in outcomes) >= 19
    assert mean_runs(outcomes) <= most
    assert all(c.status == "likely" and c.confidence >= 0.99 for _, c in outcomes)
    assert statistics.median(c.rate for _, c in outcomes) == pytest.approx(rate, abs=0.15)


@pytest.mark.slow
def test_flaky_with_skips_and_jobs():
    outcomes = [planted(30, 2, seed, 0.6, untestable=0.2, jobs=1 + seed % 3) for seed in range(6)]
    assert all(exact for exact, _ in outcomes)


@pytest.mark.slow
@given(st.lists(st.sampled_from("ggbbs"), min_size=30, max_size=30), st.booleans(), st.booleans())
def test_any_function_gives_a_cause_that_real_runs_show_minimal(table, constrained, parallel):
    labels = dict(zip(itertools.product([False, True], repeat=5), ["g", *table, "b"], strict=True))

    def allowed(point):
        return not constrained or ((point["x4"] or not point["x1"]) and point["x2"] == point["x5"])

    require = ["x4 or not x1", "x2 == x5"] * constrained
    cause = samcal.why(
        lambda p: labels[tuple(p.values())], *ends(5), require=require, jobs=1 + 2 * parallel
    )
    ran = [run.point for run in cause.runs]
    assert all(map(allowed, ran))
    assert labels[tuple(cause.point.values())] == "b"
    for less in filter(allowed, ({**cause.point, name: False} for name in cause.changes)):
        assert less in ran
        assert labels[tuple(less.values())] != "b"


@pytest.mark.parametrize("flaky", [False, True])
def test_dependent_changes_move_together(flaky):
    require = [f"x{n + 20} or not x{n}" for n in range(1, 21)]
    cause = samcal.why(lambda p: p["x7"], *ends(40), require=require, flaky=flaky)
    assert list(cause.changes) == ["x7", "x27"]
    assert all(r.point[f"x{n + 20}"] >= r.point[f"x{n}"] for r in cause.runs for n in range(1, 21))
    assert "do not allow x27 to be left out" in cause.notes[0]
    assert cause.queries < 60


def test_an_undeclared_dependency_is_searched_around_and_admitted():
    cause = samcal.why(lambda p: "skip" if p["x5"] and not p["x50"] else p["x5"], *ends(60))
    assert (cause.status, list(cause.changes)) == ("found", ["x5", "x50"])
    assert "x50 may be innocent" in cause.notes[0]
    assert cause.queries < 50


def test_nothing_is_found_when_no_mixture_can_be_tested():
    cause = samcal.why(lambda p: {0: "good", 20: "bad"}.get(sum(p.values())), *ends(20))
    assert (cause.status, cause.reason) == ("stopped", "cannot test")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"jobs": 3}, {"flaky": True}])
def test_ordered_changes_are_narrowed(options):
    versions = [f"1.{n}" for n in range(40)]
    features = {"lib": samcal.Ordered(versions), "memory": range(10**6), "other": range(99)}
    cause = samcal.why(
        lambda p: versions.index(p["lib"]) >= 10 and p["memory"] < 4096,
        {"lib": "1.2", "memory": 999_999, "other": 0},
        {"lib": "1.39", "memory": 16, "other": 50},
        features=features,
        **options,
    )
    assert cause.changes == {"lib": "1.10", "memory": 4095}
    if "flaky" not in options:
        assert {"lib": "1.9", "memory": 4095, "other": 0} in [run.point for run in cause.runs]
        assert cause.queries < 60


def test_narrowing_goes_round_values_that_cannot_be_tested():
    def box(point):
        return "skip" if 400 <= point["n"] < 700 else point["n"] >= 650

    cause = samcal.why(box, {"n": 0}, {"n": 999}, features={"n": range(1000)})
    assert cause.changes == {"n": 700}
    assert "after n = 399, and at 700 at the latest" in cause.notes[0]


def test_the_ends_of_a_real_are_run_as_given():
    features = {"rate": samcal.Real(0, 1, tolerance=0.01)}
    ends = {"rate": 0.0012345}, {"rate": 0.98765}
    cause = samcal.why(lambda p: p["rate"] > 0.305, *ends, features=features)
    assert tuple(run.point for run in cause.runs[:2]) == ends
    assert cause.changes == {"rate": 0.31}


def test_controls_stop_a_search_that_means_nothing():
    same = samcal.why(lambda p: 1, *ends(9))
    assert (same.status, same.reason, same.queries, same.changes) == (
        "stopped",
        "same label",
        2,
        {},
    )
    stale = []

    def poisoned(point):
        stale.extend([1] * point["x4"])
        return bool(stale)

    cause = samcal.why(poisoned, *ends(9))
    assert (cause.status, cause.reason) == ("stopped", "flaky")
    assert "the good side gave False and later True" in cause.summary


def test_a_pass_with_the_whole_cause_is_pointed_out():
    def box(point):  # x1 cures it, unless x9 is there too
        return point["x2"] and (point["x9"] or not point["x1"])

    cause = samcal.why(box, *ends(9))
    assert list(cause.changes) == ["x2"]
    assert "cures the failure" in cause.notes[0]


def test_other_values_are_passed_on_unchanged():
    data, seen = object(), []

    def box(point):
        seen.append(point)
        return point["layers"] == [8, 8] and "extra" in point and point["on"]

    good = {"data": data, "layers": [8], "on": True, "n": 1}
    cause = samcal.why(box, good, {**good, "layers": [8, 8], "extra": None, "n": True}, journal="j")
    assert cause.changes == {"layers": [8, 8], "extra": None}
    assert all(point["data"] is data for point in seen)
    assert [run.point for run in cause.runs] == seen
    assert json.loads(json.dumps(cause.to_dict()))["changes"] == cause.changes


@pytest.mark.parametrize(
    ("good", "bad", "options", "message"),
    [
        ({"a": 1}, {"a": 1}, {}, "are the same"),
        ([], {"a": 1}, {}, "good must be a dict"),
        ({"a": 1}, {"a": 9}, {"features": {"a": range(5)}}, "in the bad point"),
        ({"ab": 1}, {"ab": 2}, {"features": {"ac": range(5)}}, "did you mean 'ab'"),
        ({"a": False}, {"a": True}, {"require": ["not a"]}, "bad point breaks"),
        (*ends(200_001), {}, "the limit is 200,000"),
    ],
)
def test_bad_input_is_refused_before_any_run(good, bad, options, message):
    with pytest.raises(samcal.UsageError, match=message):
        samcal.why(pytest.fail, good, bad, **options)


def pair(point):
    return (point["x2"] and point["x5"]) or (point["x6"] and not point["x1"])


def test_a_budget_stops_and_a_journal_resumes_with_no_run_lost():
    whole = samcal.why(pair, *ends(8))
    for budget in range(whole.queries):
        part = samcal.why(pair, *ends(8), budget=budget, journal="j")
        assert (part.status, part.reason, part.queries) == ("stopped", "budget", budget)
    assert samcal.why(pair, *ends(8), journal="j").runs == whole.runs
    assert samcal.load("j").to_dict() == whole.to_dict()


def test_a_flag_on_both_sides_reaches_a_command():
    good = {"-n": True, "-r": False, "-u": False, "-g": False}
    cause = samcal.why(
        samcal.Command("sort {flags} /dev/null"), good, {**good, "-u": True, "-g": True}
    )
    assert (cause.changes, cause.label) == ({"-g": True}, 2)


def test_runs_on_other_processes():
    with ProcessPoolExecutor(2) as pool:
        assert list(samcal.why(pair, *ends(8), jobs=2, executor=pool).changes) == ["x2", "x5"]


def test_four_jobs_take_few_rounds():
    def rounds(jobs, seed):
        domain, between_ends, _ = between(*ends(60), None, ())
        study = Study(WhyTask(domain=domain, settings=Settings(jobs=jobs), ends=between_ends))
        needed, count = random.Random(seed).sample(domain.space.names, 2), 0
        while points := list(iter(study.ask, None)):
            count += 1
            for point in points:
                study.tell(point, Reply(all(point[name] for name in needed)))
        return count

    assert sum(rounds(4, s) for s in range(20)) <= 0.6 * sum(rounds(1, s) for s in range(20))


@pytest.mark.parametrize("features", [None, {"a": [False, True], "n": range(10)}])
def test_a_learner_goes_on_from_the_journal(features):
    def box(point):
        assert point["fixed"] == "yes"
        return point["n"] >= 4 and not point["a"]

    good = {"a": True, "n": 0, "fixed": "yes"}
    cause = samcal.why(box, good, {**good, "a": False, "n": 9}, journal="j")
    with samcal.Learner(features, journal="j", depth=2) as learner:
        while (point := learner.ask()) is not None:
            learner.tell(point, box(point))
    result = samcal.load("j")
    assert result.runs[: cause.queries] == list(cause.runs)
    assert result.features["n"] == (range(10) if features else [0, 9])
    assert result._domain.space.decode(result._origin.good) == good
    assert all(
        result.tree.predict({**good, "a": False, "n": n}) == (n >= 4) for n in result.features["n"]
    )


def test_a_stored_journal_opens_and_says_what_it_cannot_give():
    shutil.copy(ROOT / "tests" / "data" / "version-2-why.jsonl", "j")
    cause = samcal.load("j")
    assert (cause.status, cause.changes) == ("found", {"-n": True, "-g": True})
    assert "$ sort -k 1 -r -n -g /dev/null" in samcal.export("j", "rules")
    assert "incompatible" in samcal.export(cause, "html")
    assert json.loads(samcal.export("j", "json"))["queries"] == len(cause.runs)
    assert len(samcal.export("j", "csv").splitlines()) == 1 + cause.queries
    for use in (samcal.verify, samcal.rules, lambda j: samcal.export(j, "python")):
        with pytest.raises(samcal.UsageError, match="no tree"):
            use("j")


@pytest.mark.slow
def test_why_needs_no_numba():
    code = """
import sys, samcal, samcal.cli.why
samcal.why(lambda p: p["a"], {"a": False}, {"a": True}, journal="j", flaky=True)
samcal.export("j", "html")
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
