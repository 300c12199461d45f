import contextlib
import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    ROOT,
    Counting,
    exact,
    flipping,
    points,
    random_box,
    records,
    wait_until,
    write_records,
)

import samcal

BOX = random_box(9, 3, 1)


def searched(result):
    """Controls come on top at every resume."""
    return [run for run in result.runs if run.role != "control"]


def controls(result):
    return len(result.runs) - len(searched(result))


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3, None])
@pytest.mark.parametrize("stop", [1, 9, 30, 50])
def test_a_resumed_run_is_the_uninterrupted_run(depth, stop):
    box = Counting(BOX)
    samcal.learn(box, 9, depth=depth, journal="j", budget=stop)
    resumed, whole = (
        samcal.learn(box, 9, depth=depth, journal="j"),
        samcal.learn(BOX, 9, depth=depth),
    )
    assert dataclasses.replace(resumed, queries=whole.queries) == whole
    assert searched(resumed) == searched(whole)
    assert len(box.calls) == resumed.queries <= whole.queries + 2
    assert samcal.load("j") == resumed
    again = samcal.learn(box, 9, depth=depth, journal="j")
    assert dataclasses.replace(resumed, queries=resumed.queries + 4) == again == samcal.load("j")


@pytest.mark.slow
@pytest.mark.parametrize("depth", [4, None])
def test_resuming_with_another_depth_repeats_no_run(depth):
    assert samcal.learn(BOX, 9, depth=1, journal="j").status == "refuted"
    box, before = Counting(BOX), samcal.load("j").runs
    result = samcal.learn(box, 9, depth=depth, journal="j")
    assert exact(result, BOX)
    assert len(box.calls) == len(result.runs) - len(before)
    done = [run.point for run in before]
    assert all(run.role == "control" for run in result.runs[len(before) :] if run.point in done)


def test_each_answer_is_on_disk_before_the_next_run():
    def box(point):
        assert sum("point" in record for record in records("j")) == len(counting.calls) - 1
        return BOX(point)

    counting = Counting(box)
    assert samcal.learn(counting, 9, depth=3, journal="j").status == "proved"


@pytest.mark.slow
def test_a_journal_cut_at_any_byte_loses_only_the_cut_line():
    def box(point):
        return "é" * point["x1"]

    whole = samcal.learn(box, 2, depth=1, journal="whole")
    data = Path("whole").read_bytes()
    for size in range(len(data)):
        Path("j").write_bytes(data[:size])
        counting = Counting(box)
        result = samcal.learn(counting, 2, depth=1, journal="j")
        assert (result.tree, searched(result)) == (whole.tree, searched(whole))
        kept = sum(b'"role"' in line and line.endswith(b'"}') for line in data[:size].splitlines())
        assert len(counting.calls) == result.queries - kept
        assert sum("point" in record for record in records("j")) == result.queries


@pytest.mark.slow
def test_kill_9_loses_no_answer(cli):
    script = 'echo "$*" >> log; test $(wc -l < log) = 6 && exec sleep 99; test "$1" = -a'
    arguments = [
        "learn",
        "--flags",
        "-a -b -c -d",
        "--journal",
        "j",
        "--",
        "sh",
        "-c",
        script,
        "sh",
        "{flags}",
    ]
    with subprocess.Popen([sys.executable, "-m", "samcal", *arguments]) as run:
        wait_until(lambda: Path("log").exists() and Path("log").read_text().count("\n") == 6)
        run.kill()
    cli(*arguments)
    result = samcal.load("j")
    assert len(Path("log").read_text().splitlines()) == 16 + controls(result) + 1


def test_a_journal_in_use_is_refused_until_it_is_released():
    with samcal.Learner(3, journal="j"), pytest.raises(samcal.FileError, match="in use"):
        samcal.Learner(3, journal="j")
    first = samcal.Learner(3, journal="j")
    first.close()
    samcal.learn(lambda p: 0, 3, journal="j")
    with pytest.raises(samcal.FileError, match="changed by another run"):
        first.tell(first.ask(), 0)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (["a"], "also has 'b'"),
        (["a", "b", "c"], "has no 'c'"),
        ({"a": [0, 1], "b": [False, True]}, "'a' takes"),
    ],
)
def test_a_journal_of_other_features_is_refused(features, message):
    first = samcal.learn(lambda p: p["a"], ["a", "b"], journal="j")
    with pytest.raises(samcal.FileError, match=message):
        samcal.learn(pytest.fail, features, journal="j")
    assert searched(samcal.learn(lambda p: p["a"], ["b", "a"], journal="j")) == searched(first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("my notes", "not a samcal journal"),
        ("my notes\n", "not a samcal journal"),
        ('{"samcal_journal": 99}\n', "upgrade samcal"),
        (
            '{"samcal_journal": 1, "features": {"x1": [false, true]}}\noops\n{"undo": 0}\n',
            "line 2 is damaged",
        ),
    ],
)
def test_other_files_are_refused_and_left_alone(content, message):
    Path("j").write_text(content)
    with pytest.raises(samcal.FileError, match=message):
        samcal.learn(pytest.fail, 1, journal="j")
    assert Path("j").read_text() == content


def test_known_runs_are_kept_once():
    known = [({"x1": True, "x2": True}, 1)]
    for _ in range(2):
        samcal.learn(lambda p: int(p["x1"]), 2, known=known, journal="j")
    assert [record.get("role") for record in records("j")].count("known") == 1


def test_an_interrupt_while_many_known_runs_are_written_loses_and_repeats_none(monkeypatch):
    every = points({f"x{n + 1}": [False, True] for n in range(10)})
    known = [(point, point["x1"]) for point in every[:700]]
    box, write, pieces = Counting(lambda point: point["x1"]), os.write, []

    def interrupted(descriptor, data):
        if b'"known"' in data:
            pieces.append(data)
        if len(pieces) == 2 and data is pieces[-1]:
            write(descriptor, data[:1_000])
            raise KeyboardInterrupt
        return write(descriptor, data)

    monkeypatch.setattr(os, "write", interrupted)
    with contextlib.suppress(KeyboardInterrupt):
        samcal.learn(box, 10, known=known, journal="j")
    assert len(box.calls) == 1
    stored = [tuple(record["point"].values()) for record in records("j") if "point" in record]
    assert stored == [*(tuple(point.values()) for point, _ in known), *box.calls]


def test_new_constraints_set_runs_aside_without_losing_them():
    def box(point):
        return point["x1"] and point["x2"]

    first = samcal.learn(box, 2, journal="j")
    narrow = samcal.learn(box, 2, require=["x1"], journal="j")
    assert (narrow.tree.depth, len(searched(narrow))) == (1, 2)
    again = samcal.learn(box, 2, journal="j")
    assert (again.tree.depth, searched(again)) == (2, searched(first))


def test_a_flaky_journal_goes_on_with_noise():
    box = flipping(BOX, 0.1, 0)
    with pytest.raises(samcal.FlakyError):
        samcal.learn(box, 9, journal="j")
    assert samcal.load("j").status == "stopped"
    assert exact(samcal.learn(box, 9, noise=0.1, depth=3, journal="j"), BOX)


def test_a_journal_without_a_result_is_replayed():
    result = samcal.learn(BOX, 9, journal="j")
    write_records("j", records("j")[:-1])
    assert samcal.load("j") == result


def test_version_1_opens_whole():
    shutil.copy(ROOT / "tests/data/version-1.jsonl", "j")
    result = samcal.load("j")
    assert result.features == {"-a": [False, True], "mode": ["x", "y", "z"], "n": range(1, 4)}
    assert result.require == ("not (-a and n == 3)",)
    assert {run.role for run in result.runs} == {"known", "question", "check"}
    assert samcal.verify("j")
    again = samcal.learn(result.tree, result.features, require=result.require, journal="j")
    assert searched(again) == searched(result)
    assert samcal.diff(again, result).same


def test_version_2_of_files_that_are_now_split_otherwise_opens_and_is_kept(cli):
    stored = (ROOT / "tests/data/version-2-why-lines.jsonl").read_bytes()
    Path("j").write_bytes(stored)
    cause = samcal.load("j")
    assert (cause.status, list(cause.changes), len(cause.runs)) == ("found", ["b 2;"], 8)
    Path("g.conf").write_text("x {\n a 1;\n}\n")
    Path("b.conf").write_text("x {\n a 1;\n y {\n b 2;\n }\n}\nz 1;\n")
    sides = ["--good-file", "g.conf", "--bad-file", "b.conf"]
    done = cli("why", *sides, "--journal", "j", "--shell", '! grep -q "b 2" {file}', status=1)
    assert "an earlier samcal split them into other changes" in done.stderr
    assert Path("j").read_bytes() == stored


def test_version_3_opens_whole():
    shutil.copy(ROOT / "tests/data/version-3.jsonl", "j")
    result = samcal.load("j")
    assert len(result.runs) == sum("point" in line for line in records("j"))
    assert "incompatible" in result.tree.predict({**result.runs[0].point, "-n": True, "-g": True})
    assert samcal.verify("j")


def test_version_3_of_why_opens_whole():
    shutil.copy(ROOT / "tests/data/version-3-why.jsonl", "j")
    cause = samcal.load("j")
    assert (cause.status, cause.error) == ("found", "error: no signal")
    assert cause.details == {"modules": ["radar"]}
    assert list(cause.undo) == ["modules"]
    assert len(cause.runs) == sum("point" in line for line in records("j"))


def test_version_3_keeps_a_cause_that_only_needs_another():
    shutil.copy(ROOT / "tests/data/version-3-why-all.jsonl", "j")
    cause = samcal.load("j")
    assert cause.causes == [{"a": True}, {"c": True}]
    assert cause.errors == ["error: one", "error: c needs a"]


def test_version_4_opens_whole_without_its_repository():
    shutil.copy(ROOT / "tests/data/version-4-why-commits.jsonl", "j")
    cause = samcal.load("j")
    assert (cause.status, cause.commit) == ("found", "7edf681daef14b45ab2f8e66fbc8c2186f09a910")
    assert (cause.details, list(cause.undo)) == ({"a": ["line 25"]}, ["a"])
    assert len(cause.runs) == sum("point" in line for line in records("j"))
    assert "The first bad commit is 7edf681dae" in str(cause)


def test_version_1_with_many_outputs_opens_whole():
    shutil.copy(ROOT / "tests/data/version-1-many.jsonl", "j")
    for many in (
        samcal.load("j"),
        samcal.learn_many(pytest.fail, ["-a", "-b"], missing=False, journal="j"),
    ):
        assert many.outputs["-b"].tree.predict({"-b": True}) is True
        assert many.queries == 4


def test_a_run_among_very_many_changes_takes_a_digit_for_each():
    names = [f"t{number}" for number in range(10_001)]
    ends = dict.fromkeys(names, False), dict.fromkeys(names, True)
    samcal.why(lambda point: point["t7000"], *ends, journal="j")
    assert max(map(len, Path("j").read_text().splitlines()[2:-1])) < 10_200
    assert samcal.load("j").changes == {"t7000": True}


def test_version_3_goes_on_with_its_own_order_of_arguments(cli):
    shutil.copy(ROOT / "tests/data/version-3-why-arguments.jsonl", "j")
    sides = ["--good", "-O1 -DA=1 x", "--bad", "-O2 -DA=2 -g x"]
    shell = 'case "$(echo {flags})" in *A=2*) exit 1;; esac'
    done = cli("why", *sides, "--journal", "j", "--shell", shell)
    assert "runs. Found" in done.stdout
    assert "has changed" not in done.stdout + done.stderr


def test_no_patch_is_made_of_parts_that_are_now_other_ones(cli):
    stored = (ROOT / "tests/data/version-3-why.jsonl").read_text()
    Path("j").write_text(stored.replace('"maps"', '"line 1"').replace('"whole_sides"', '"x"'))
    Path("good.json").write_text('{"name": "a", "modules": ["core"]}')
    Path("bad.json").write_text('{"name": "b", "modules": ["core", "maps", "radar"]}')
    assert "radar" in cli("export", "j", "--format", "rules").stdout
    assert "an earlier samcal" in cli("export", "j", "--format", "patch", status=1).stderr


def test_a_json_tree_of_version_3_opens_whole():
    stored = json.loads((ROOT / "tests/data/version-3-tree.json").read_text())
    tree = samcal.Tree.from_dict(stored)
    assert tree.to_dict() == stored
    point = {"age is missing": False, "age": 30, "plan": "basic"}
    changes = [{}, {"age": 3}, {"plan": "pro"}, {"age is missing": True}]
    assert [tree.predict(point | change) for change in changes] == [0, "minor", True, "unknown"]
