"""The columns of past runs become the features that `learn` would be given."""

from pathlib import Path

import pytest

import samcal
from samcal.formats.past_runs import read_past_runs


@pytest.mark.slow
def test_a_column_of_truths_with_the_title_of_an_option_becomes_a_flag():
    rows = [{"--fast": on, "result": label} for on, label in [("yes", "bad"), ("no", "ok")] * 20]
    assert any("--flag" in note for note in samcal.explain(rows).notes)


def test_a_full_stop_after_a_word_makes_no_new_value_or_label():
    Path("runs.csv").write_text("os,result\n" + "linux,ok\nmac,bad\n" * 4 + "linux.,ok.\n")
    past = read_past_runs("runs.csv", None, ())
    assert (past.columns["os"].values, past.labels) == (["linux", "mac"], ["ok", "bad"])
    assert past.notes == [
        'In result, "ok." was taken for "ok".',
        'In os, "linux." was taken for "linux".',
    ]


@pytest.mark.parametrize("text", ["src/", "example.com", "cannot open a", "1"])
def test_a_full_stop_after_anything_else_may_be_the_cause(text):
    Path("runs.csv").write_text("at,result\n" + f"{text},{text}\n{text}.,{text}.\nxx,ok\n" * 4)
    past = read_past_runs("runs.csv", None, ())
    assert len(past.columns["at"].values) == len(past.labels) == 3
