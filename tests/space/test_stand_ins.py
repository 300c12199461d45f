"""Any object can be a feature's value, wherever a user gives or gets one."""

import decimal
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, points

import samcal

LISTS = {
    "zero and False": [None, 0, False],
    "three ones": [1, 1.0, True, "1"],
    "a tuple": [None, (0, 1), 0],
    "not finite": [1.5, np.inf, -np.inf],
    "gaps": [None, np.nan, pd.NA],
    "containers": [[0], [False], {"a": 0}, {0}],
    "dtypes": ["float32", np.float32, np.dtype("float32"), float, "float"],
    "callables": [np.mean, lambda x: x, lambda x: -x],
    "arrays": [np.zeros(1), np.zeros(3), 0, pd.DataFrame({"a": [0]})],
    "namesakes": [object(), object(), None],
    "equal across types": [1, decimal.Decimal(1), Path("a"), "a"],
    "durations": [np.timedelta64(1, "ns"), np.timedelta64(2, "ns")],
}
each_list = pytest.mark.parametrize("values", LISTS.values(), ids=LISTS)


def index_in(values, value):
    """Return the place of that very object, which fails for a copy or a stand-in."""
    (index,) = [index for index, listed in enumerate(values) if listed is value]
    return index


def learn_indices(values, **options):
    def box(point):
        return index_in(values, point["v"]) if point["on"] else -1

    return samcal.learn(box, {"v": values, "on": [False, True]}, **options)


@pytest.mark.slow
@each_list
def test_the_box_and_the_result_have_the_users_own_objects(values):
    result = learn_indices(values)
    assert [result.tree.predict({"v": value, "on": True}) for value in values] == [
        *range(len(values))
    ]
    assert [index_in(values, value) for value in result.features["v"]] == [*range(len(values))]
    for run in result.runs:
        assert run.label in (-1, index_in(values, run.point["v"]))
    for rule in samcal.rules(result):
        assert rule.label in (-1, index_in(values, rule.example["v"]))


@each_list
def test_a_frame_of_objects_is_predicted(values):
    column = np.empty(len(values), object)
    for index, value in enumerate(values):
        column[index] = value
    frame = pd.DataFrame({"v": pd.Series(column, dtype=object), "on": True})
    assert learn_indices(values).tree.predict(frame).tolist() == [*range(len(values))]


@pytest.mark.slow
@each_list
def test_each_rule_is_a_constraint_that_allows_just_its_value(values):
    for rule in samcal.rules(learn_indices(values)):
        result = learn_indices(values, require=[rule.condition])
        assert {run.label for run in result.runs} == {rule.label}


@pytest.mark.slow
@each_list
def test_runs_come_back_as_known_from_pairs_a_table_and_a_journal(values):
    first = learn_indices(values, journal="j")
    Path("runs.csv").write_text(samcal.export(first, "csv"))
    for known in (first.runs, samcal.load("j").runs, "runs.csv"):
        result = learn_indices(values, known=known, budget=0)
        assert result.queries == 0
        assert samcal.diff(result, first).same


@pytest.mark.slow
@each_list
def test_every_export_works_or_says_why_not(values):
    result = learn_indices(values)
    for name in ("json", "rules", "tree", "csv", "dot", "mermaid", "smtlib", "html"):
        assert " at 0x" not in samcal.export(result, name)
    json.dumps(result.to_dict(), allow_nan=False)
    assert samcal.Tree.from_dict(json.loads(samcal.export(result, "json"))) == result.tree
    assert samcal.verify(result)


@pytest.mark.parametrize("name", ["zero and False", "three ones", "a tuple", "not finite"])
def test_literals_are_predicted_by_a_stored_tree_and_by_exported_python(name):
    values = LISTS[name]
    result = learn_indices(values, journal="j")
    scope = {}
    exec(samcal.export(result, "python"), scope)
    stored = [samcal.load("j").tree, pickle.loads(pickle.dumps(result.tree))]
    for predict in (scope["predict"], *(tree.predict for tree in stored)):
        copies = pickle.loads(pickle.dumps(values))
        assert [predict({"v": copy, "on": True}) for copy in copies] == [*range(len(values))]


def test_what_a_name_cannot_do_is_refused():
    result = learn_indices([None, object(), object(), np.mean], journal="j")
    with pytest.raises(samcal.UsageError, match="cannot be written as Python"):
        samcal.export(result, "python")
    with pytest.raises(samcal.UsageError, match="cannot tell which"):
        samcal.load("j").tree.predict({"v": object(), "on": True})
    with pytest.raises(samcal.UsageError, match="keeps only the name"):
        samcal.learn(pytest.fail, samcal.load("j").features)
    with pytest.raises(samcal.UsageError, match="a program takes text"):
        samcal.learn(samcal.Command(["echo", "{v}"]), {"v": [None, (0, 1)]})
    with pytest.raises(samcal.UsageError, match=r"\(0, 2\) is not a value of 'v'"):
        samcal.Learner({"v": [None, (0, 1)]}).tell({"v": (0, 2)}, 0)


@pytest.mark.slow
@pytest.mark.parametrize("values", ["[[0], [1]]", "[0, false]", "[1.0, inf]"])
def test_a_model_file_holds_no_objects(cli, values):
    Path("model.toml").write_text(f'command = "echo {{v}}"\n[features]\nv = {values}')
    assert "model.toml, line 3" in cli("learn", "model.toml", status=1).stderr


@pytest.mark.slow
def test_objects_may_be_ordered():
    versions = samcal.Ordered([(1, 9), (1, 10), (2, 0), (2, 1)])
    assert versions[1] == (1, 10)
    result = samcal.learn(lambda point: (1, 10) <= point["v"] <= (2, 0), {"v": versions})
    assert [result.tree.predict({"v": v}) for v in versions] == [False, True, True, False]
    condition = samcal.rules(result)[0].condition
    assert condition == "(1, 10) <= v <= (2, 0)"
    inside = samcal.learn(lambda point: True, {"v": versions}, require=[condition])
    assert {run.point["v"] for run in inside.runs} == {(1, 10), (2, 0)}

    features = {"v": versions}
    cause = samcal.why(lambda p: p["v"] >= (2, 0), {"v": (1, 9)}, {"v": (2, 1)}, features=features)
    assert cause.changes == {"v": (2, 0)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ("limit > 5", lambda p: p["limit"] > 5),
        ("limit != inf and n in (0, 1)", lambda p: p["limit"] < np.inf and p["n"] < 2),
        ("axis in [(0, 1), None]", lambda p: p["axis"] in [(0, 1), None]),
        ("axis == false", lambda p: p["axis"] is False),
        ("n < limit", lambda p: p["n"] < p["limit"]),
        ("limit != inf or not (axis == 0)", lambda p: p["limit"] < 99 or repr(p["axis"]) != "0"),
    ],
)
def test_constraints_speak_of_the_objects(constraint, allowed):
    features = {"limit": [1, 10, np.inf], "axis": [None, 0, False, (0, 1)], "n": range(3)}
    result = samcal.learn(repr, features, require=[constraint])
    assert {run.label for run in result.runs} == set(map(repr, points(features, allowed)))


def test_ask_and_many_outputs_give_objects_too():
    values = LISTS["arrays"]
    learner = samcal.Learner({"v": values})
    while (point := learner.ask()) is not None:
        assert learner.pending[0]["v"] is point["v"]
        learner.tell(point, index_in(values, point["v"]))
    many = samcal.learn_many(lambda point: {"at": index_in(values, point["v"])}, {"v": values})
    assert samcal.diff(many.outputs["at"], learner.result()).same


def test_errors_counterexamples_and_differences_hold_objects():
    features = {"a": [{0}, {1}], "b": [{0}, {1}]}
    with pytest.raises(samcal.BlackBoxError) as caught:
        samcal.learn(lambda point: 1 / 0, features)
    assert caught.value.point in points(features)
    refuted = samcal.learn(lambda point: point["a"] == point["b"], features, depth=1, journal="j")
    assert refuted.counterexample in points(features)
    assert samcal.load("j").counterexample == refuted.counterexample
    json.dumps(refuted.to_dict())
    change = samcal.diff(refuted, samcal.learn(lambda point: None, features)).changes[0]
    assert change.example in points(features)


@pytest.mark.parametrize(
    ("good", "bad"), [(np.zeros(1), np.zeros(3)), ([0], [False]), (np.ones(2), np.ones(2) + 1e-12)]
)
def test_why_tells_apart_what_only_seems_equal(good, bad):
    shared = {"gap": np.array([np.nan])}
    cause = samcal.why(lambda p: p["v"] is bad, {"v": good, **shared}, {"v": bad, **shared})
    assert cause.changes["v"] is bad


def test_why_names_objects_and_its_journal_notices_others():
    def box(point):
        return point.get("key") is abs

    cause = samcal.why(box, {"axis": 0}, {"axis": (0, 1), "key": abs}, journal="j")
    assert "key = abs  (was absent)" in samcal.export(cause, "rules")
    assert cause.to_dict()["changes"] == {"key": "<abs>"}
    text = samcal.export(samcal.why(lambda point: len(point), {}, {"how": "all"}), "rules")
    assert 'how = "all"  (was absent)' in text
    assert "leave out key" in samcal.export(cause, "rules")
    with pytest.raises(samcal.FileError, match="other features"):
        samcal.why(box, {"axis": 0}, {"axis": (0, 1), "key": len}, journal="j")


def test_an_older_journal_of_why_with_objects_goes_on():
    def box(point):
        return point["layers"] == [8, 8] and "extra" in point

    Path("j").write_text((ROOT / "tests/data/version-2-why-objects.jsonl").read_text())
    changes = {"layers": [8, 8], "extra": None}
    assert samcal.load("j").changes == changes
    stored_runs = samcal.load("j").queries
    cause = samcal.why(box, {"layers": [8]}, changes, journal="j")
    assert cause.changes == changes
    assert {run.role for run in cause.runs[stored_runs:]} == {"control"}
    result = samcal.learn(box, journal="j")
    assert result.tree.predict(changes) is True
    assert result.tree.predict({**changes, "layers": [8]}) is False


RESUME = """
import functools, sys, samcal
class Session: ...
values = [{"pear", "fig", "apple"}, Session(), Session(), lambda: 0, functools.partial(Session)]
runs = []
def box(point):
    runs.append(point)
    return point["v"] is values[2]
result = samcal.learn(box, {"v": values}, journal="j", budget=int(sys.argv[1]))
print(result.queries - len(runs), result.tree.predict({"v": values[2]}))
"""


@pytest.mark.slow
def test_a_journal_resumes_in_a_new_process():
    Path("resume.py").write_text(RESUME)

    def run(budget):
        environment = {**os.environ, "PYTHONHASHSEED": budget}
        return subprocess.check_output([sys.executable, "resume.py", budget], env=environment)

    run("2")
    assert run("99").split() == [b"2", b"True"]
