"""The words of --features give ranges, lists and real numbers."""

import pytest

import samcal
from samcal.formats.problem import Problem, add_features
from samcal.space.features import Ordered
from samcal.space.reals import Real


@pytest.mark.parametrize(
    ("written", "meant", "note"),
    [
        ("1..5", range(1, 6), ""),
        ("0.001..1.0", Real(0.001, 1), "add :log"),
        ("1e-6..1:log:tolerance=0.01", Real(1e-6, 1, True, 0.01), ""),
        ("3.10..3.12", Real(3.1, 3.12), "versions are listed"),
        ("1.9,1.10:ordered", Ordered(["1.9", "1.10"]), ""),
        ("1.9,1.10", ["1.9", "1.10"], ""),
        (",-O1", ["", "-O1"], ""),
        ("1..5,9", ["1..5", "9"], "cannot hold a range"),
    ],
)
def test_kinds_of_feature_on_the_command_line(written, meant, note):
    problem = Problem()
    add_features(problem, f"x={written}")
    assert repr(problem.features["x"]) == repr(meant)
    assert note in problem.notes[0] if note else not problem.notes


@pytest.mark.parametrize("written", ["3.9..3.12", "0..1:lg", "0..1:log"])
def test_a_range_that_cannot_be_is_refused(written):
    with pytest.raises(samcal.UsageError, match="in --features x="):
        add_features(Problem(), f"x={written}")
