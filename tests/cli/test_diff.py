"""`samcal diff`."""

import pytest
from support import records

import samcal


@pytest.mark.slow
def test_diff_exits_as_diff_does(cli):
    samcal.learn(lambda p: p["x1"] and p["x2"], 3, journal="a")
    samcal.learn(lambda p: p["x1"], 3, journal="b")
    cli("export", "a", "-o", "a.json")
    cli("diff", "a", "a.json")
    out = cli("diff", "a.json", "b", status=1).stdout
    assert "changed: True when x1 and x2\n     to: True when x1\n" in out
    cli("diff", "a", "absent", status=2)
    assert "would lose its runs" in cli("export", "a", "-o", "b", status=2).stderr
    assert "result" in records("b")[-1]
