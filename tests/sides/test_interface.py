"""The default wording says a change, how to undo it, and its finest part."""

import pytest

from samcal.report.words import name_part
from samcal.sides.changes import Change
from samcal.sides.interface import Wording


@pytest.mark.parametrize(
    ("good", "bad", "making", "undoing"),
    [
        (None, "x", "add", "remove"),
        ("x", None, "remove", "restore"),
        ("x", "y", "change", "revert"),
    ],
)
def test_a_change_and_its_undoing(good, bad, making, undoing):
    change = Change("a.py", good, bad)
    assert Wording().statement(change) == f"{making} a.py"
    assert Wording().instruction(change, to_bad=False) == f"{undoing} a.py"


@pytest.mark.parametrize(
    ("names", "is_step", "text"),
    [
        (["old lines 7-9", "old line 8"], False, "old line 8"),
        (["select", "add E501"], False, "select: add E501"),
        (["numpy", "1.26"], True, "numpy, first bad version: 1.26"),
        (["37"], True, "first bad value: 37"),
    ],
)
def test_a_part(names, is_step, text):
    assert name_part(names, is_step) == text
