"""One suite over all three engines, and what is particular to the paper's two."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    Counting,
    booleans,
    controls,
    exact,
    full_trees,
    points,
    random_box,
    records,
    wait_until,
)

import samcal
from samcal.engines.sat.cnf import TreeFormula
from samcal.engines.sat.native import ModelCounter
from samcal.space.features import Space


@pytest.fixture(params=["exact", "approxmc", "ganak"])
def engine(request):
    return request.param


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "depth", "labels"), [(3, 2, 2), (4, 2, 2), (3, 2, 3), (3, 0, 2)]
)
def test_a_tree_is_learned_proved_and_verified(engine, features, depth, labels):
    box = Counting(random_box(features, depth, 5, labels))
    result = samcal.learn(box, features, depth=depth, engine=engine, checks=0, journal="j")
    assert (result.status, result.depth) == ("proved", depth)
    assert result.queries == len(box.calls) == len(set(box.calls))
    assert exact(result, box.box)
    assert samcal.verify("j")


@pytest.mark.slow
def test_checks_refute_a_bound_that_is_too_small(engine):
    def box(p):
        return p["x1"] ^ p["x2"] ^ p["x3"]

    result = samcal.learn(box, 4, depth=2, engine=engine)
    assert (result.status, result.depth) == ("refuted", None)
    assert result.tree.predict(result.counterexample) != box(result.counterexample)
    assert "larger depth" in result.summary


@pytest.mark.slow
def test_a_budget_stops_and_a_journal_resumes(engine):
    box = Counting(random_box(4, 2, 3))
    first = samcal.learn(box, 4, depth=2, engine=engine, budget=3, journal="j")
    assert (first.status, first.reason, first.queries, first.depth) == (
        "stopped",
        "budget",
        3,
        None,
    )
    second = samcal.learn(box, 4, depth=2, engine=engine, journal="j")
    assert second.status == "proved"
    assert second.queries == len(box.calls) == len(set(box.calls)) + controls(second)
    assert exact(samcal.learn(box, 4, depth=2, engine=engine, journal="j"), box.box)


@pytest.mark.slow
def test_ask_and_tell_make_the_same_run_as_learn(engine):
    box, learner = random_box(3, 2, 1), samcal.Learner(3, depth=2, engine=engine, seed=4)
    while (point := learner.ask()) is not None:
        learner.tell(point, box(point))
    assert learner.result().runs == samcal.learn(box, 3, depth=2, engine=engine, seed=4).runs


@pytest.mark.slow
def test_jobs_do_not_change_the_papers_queries():
    one, two = (
        samcal.learn(random_box(4, 2, 2), 4, depth=2, engine="approxmc", checks=0, jobs=jobs)
        for jobs in (1, 2)
    )
    assert one.runs == two.runs


@pytest.mark.slow
def test_the_round_limit():
    result = samcal.learn(random_box(4, 2, 2), 4, depth=2, engine="approxmc", max_rounds=2)
    assert (result.status, result.queries) == ("stopped", 2)
    assert "no unique tree" in result.summary


def test_an_estimate_of_one_is_no_proof(monkeypatch):
    monkeypatch.setattr(
        "samcal.engines.sat.counting_engine.PaperEngine._count",
        lambda _, formulas, __: [1] * len(formulas),
    )
    box = random_box(3, 2, 5)
    result = samcal.learn(box, 3, depth=2, engine="approxmc", checks=0)
    assert exact(result, box)
    assert samcal.verify(result)


@pytest.mark.parametrize(
    ("features", "options"),
    [
        (20, {"depth": 2}),
        (4, {"depth": 9}),
        (3, {}),
        ({"n": range(9)}, {"depth": 1}),
        (3, {"depth": 2, "noise": 0.1}),
        (3, {"depth": 2, "require": ["x1"]}),
    ],
)
def test_what_the_papers_engines_cannot_do_is_refused(features, options):
    with pytest.raises(samcal.UsageError, match="the exact engine can"):
        samcal.learn(pytest.fail, features, engine="approxmc", **options)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyganak", None)
    with pytest.raises(samcal.UsageError, match=r"pip install '.\[ganak\]'"):
        samcal.learn(pytest.fail, 3, depth=2, engine="ganak")


@pytest.mark.slow
def test_ctrl_c_stops_a_native_count_and_keeps_the_answers():
    samcal.learn(random_box(5, 4, 0), 5, depth=4, budget=8, journal="j")
    options = [
        "--features",
        "5",
        "--depth",
        "4",
        "--engine",
        "approxmc",
        "--function",
        "builtins:len",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "samcal", "learn", *options, "--journal", "j"],
        stderr=subprocess.PIPE,
    ) as run:
        run.stderr.readline()
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
        wait_until(lambda: not children.exists() or children.read_text())
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(1.5)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    assert records("j")[-1]["result"]["queries"] == 8


@pytest.mark.slow
@pytest.mark.parametrize(("features", "depth", "labels"), [(1, 1, 2), (3, 2, 2), (5, 1, 3)])
def test_the_binary_code_has_one_model_for_each_fitting_tree(features, depth, labels):
    space, where = Space(features), points(features)
    box = random_box(features, depth, 1, labels)
    for asked in ([], [0], [0, len(where) - 1]):
        answers = [(space.encode(where[at]), box(where[at])) for at in asked]
        formula = TreeFormula(space.tests(), depth, labels, answers)
        code, bits = formula.binary_code()
        trees = full_trees(booleans(features), depth, labels, where).items()
        fitting = sum(n for each, n in trees if all(each[at] == box(where[at]) for at in asked))
        assert ModelCounter("ganak")(formula.clauses + code, bits) == fitting
        assert (
            fitting / 1.8 <= ModelCounter("approxmc")(formula.clauses + code, bits) <= fitting * 1.8
        )
