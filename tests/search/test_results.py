import json
import pickle
import re
import shutil
from pathlib import Path

import pytest
from support import ROOT, random_box, records, write_records

import samcal
from samcal.report.text import as_text


def first_word(result):
    return re.match(r"\w+", result.summary)[0].lower()


def both(point):
    return point["x1"] and point["x2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "options", "claim"),
    [
        (2, {}, "proved"),
        (12, {"depth": 2}, "proved"),
        (12, {}, "tested"),
        (12, {"depth": 1}, "refuted"),
        (12, {"budget": 3}, "stopped"),
        (4, {"depth": 2, "noise": 0.05}, "likely"),
    ],
)
def test_the_claim_is_the_first_word_of_the_summary(features, options, claim):
    result = samcal.learn(both, features, journal="j", **options)
    as_text(result)  # This fills the caches, which must not hinder a pickle.
    for same in (result, samcal.load("j"), pickle.loads(pickle.dumps(result))):
        assert (same.status, same.claim, first_word(same)) == (claim, claim, claim)
        assert same.to_dict()["claim"] == same.to_dict()["status"] == claim


@pytest.mark.slow
@pytest.mark.parametrize("features", [1, 3, 5, 7, {"a": range(9)}, {"a": [1, 2, 3], "b": [1, 2]}])
def test_the_claim_agrees_with_the_summary_where_nearly_every_point_is_run(features):
    for seed in range(4):
        result = samcal.learn(random_box(features, 3, seed), features, seed=seed)
        assert result.claim == first_word(result)


@pytest.mark.slow
def test_many_outputs_claim_the_weakest_and_read_the_same_from_a_journal():
    many = samcal.learn_many(lambda p: {"a": both(p), "b": p["x3"]}, 12, journal="j")
    assert (many.status, many.claim, many.to_dict()["claim"]) == ("tested", "tested", "tested")
    assert as_text(samcal.load("j")) == as_text(many)


def test_runs_of_an_earlier_program_leave_a_proof_unconfirmed():
    for build in "12":
        Path("q").write_text(f"#!/bin/sh\ntest $# -lt 2 # {build}\n")
        Path("q").chmod(0o755)
        result = samcal.learn(samcal.Command("./q {flags}"), ["-a", "-b"], journal="j")
    for same in (result, samcal.load("j")):
        assert (same.status, same.claim) == ("unconfirmed", "unconfirmed")
        assert first_word(same) == "unconfirmed"
        assert "<title>samcal report: unconfirmed" in samcal.export(same, "html")


@pytest.mark.parametrize("name", ["version-1.jsonl", "version-1-many.jsonl"])
def test_a_journal_of_version_1_has_a_claim(name):
    loaded = samcal.load(shutil.copy(ROOT / "tests" / "data" / name, "j"))
    assert loaded.claim == "proved"
    assert json.loads(json.dumps(loaded.to_dict()))["claim"] == "proved"


@pytest.mark.parametrize("stored", [{"claim": "tested"}, {"summary": "Proved: to depth 3."}])
def test_a_stored_proof_for_a_depth_that_samcal_chose_reads_as_a_test(stored):
    samcal.learn(both, 12, journal="j")
    lines = records("j")
    del lines[-1]["result"]["claim"]
    summary = "Tested: to depth 3. Going only by the 10 checks drawn at random, it is wrong on..."
    lines[-1]["result"] |= {"status": "proved", "summary": summary, **stored}
    write_records("j", lines)
    loaded = samcal.load("j")
    assert (loaded.status, loaded.summary) == ("tested", "Tested: to depth 3.")


def test_what_the_functions_return_has_a_public_type():
    result = samcal.learn(both, 2)
    difference = samcal.diff(result, samcal.Tree.from_dict({"label": False}))
    assert isinstance(result.runs[0], samcal.Run)
    assert isinstance(samcal.rules(result)[0], samcal.Rule)
    assert isinstance(samcal.verify(result), samcal.Verification)
    assert isinstance(difference, samcal.Difference)
    assert isinstance(difference.changes[0], samcal.DifferingRegion)
