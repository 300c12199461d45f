"""A label that samcal gives is not the same as a text that only looks like it."""

import pytest
from support import records

import samcal
from samcal.search.labels import LabelKind, LabelMeaning
from samcal.search.measures import parse_measure


@pytest.mark.parametrize(
    ("meaning", "labels"),
    [
        (LabelMeaning(LabelKind.EXIT_STATUS), [0, 127, "timeout", "signal SIGSEGV"]),
        (LabelMeaning(LabelKind.HTTP_STATUS), [200, 503]),
        (LabelMeaning(LabelKind.MEASURED, parse_measure("time>2s")), [False, True]),
        (LabelMeaning(LabelKind.RAISED), ["ok", "KeyError"]),
    ],
)
def test_samcal_reads_its_own_spelling_of_a_label(meaning, labels):
    assert [meaning.read(meaning.say(label)) for label in labels] == labels


def test_a_program_that_prints_timeout_has_not_timed_out():
    def learn(limit):
        line = "[ {mode} = slow ] && echo timeout || echo fine"
        box = samcal.Command(line, shell=True, label="stdout", timeout=limit)
        return samcal.learn(box, {"mode": ["quick", "slow"]}, journal="j")

    first = learn(20)
    assert first.tree.predict({"mode": "slow"}) == "timeout"
    assert not any("timeout" in line for line in records("j") if "point" in line)
    # Only a run that really timed out is owed again under a longer limit.
    later_runs = learn(40).runs[len(first.runs) :]
    assert {run.role for run in later_runs} <= {"control"}


def test_why_takes_a_printed_ending_for_the_failure():
    line = 'case "$*" in *-b*) echo cannot test;; *) echo fine; esac'
    box = samcal.Command(["sh", "-c", line, "sh", "{flags}"], label="stdout")
    cause = samcal.why(box, {"-a": False, "-b": False}, {"-a": True, "-b": True})
    assert (cause.status, cause.changes) == ("found", {"-b": True})


@pytest.mark.slow
def test_printing_timeout_and_timing_out_are_two_labels():
    line = "[ {mode} = prints ] && echo timeout || sleep 99"
    box = samcal.Command(line, shell=True, label="stdout", timeout=0.5)
    result = samcal.learn(box, {"mode": ["prints", "hangs"]}, journal="j")
    for tree in (result.tree, samcal.load("j").tree):
        assert tree.predict({"mode": "hangs"}) == "timeout"
        assert tree.predict({"mode": "prints"}) != "timeout"


def test_ok_is_the_label_otherwise_although_the_baseline_gives_an_error():
    def export(point):
        if not point["out"]:
            return "missing --out"
        if point["csv"] and point["json"]:
            return "two formats"
        return "no header" if point["json"] and point["header"] else "OK"

    result = samcal.learn(export, ["out", "csv", "json", "header"])
    assert list(map(str, samcal.rules(result)))[:3] == [
        '1. "missing --out" when not out',
        '2. "two formats" when csv and json',
        '3. "no header" when json and header',
    ]
    assert 'otherwise "OK"' in str(result)
