"""The columns of past runs become the features that `learn` would be given."""

import pytest

import samcal


@pytest.mark.slow
def test_a_column_of_truths_with_the_title_of_an_option_becomes_a_flag():
    rows = [{"--fast": on, "result": label} for on, label in [("yes", "bad"), ("no", "ok")] * 20]
    assert any("--flag" in note for note in samcal.explain(rows).notes)
