"""A journal notices that its black box is no longer the same."""

from pathlib import Path

import pytest

import samcal

SORT = ["--", "sort", "{flags}", "/dev/null"]


@pytest.mark.slow
def test_a_changed_command_is_pointed_out_every_time(cli):
    arguments = ["learn", "--flags", "-n", "--journal", "j"]
    cli(*arguments, *SORT)
    for _ in range(2):
        assert "has changed since 2 of the runs" in cli(*arguments, *SORT, "/dev/null").stderr
    assert "has changed" in samcal.load("j").notes[0]
    assert "has changed" not in cli(*arguments, *SORT).stderr
    assert "labelled by 'status'" in cli(*arguments, "--label", "stdout", *SORT, status=1).stderr


@pytest.mark.slow
def test_a_changed_function_is_pointed_out(cli):
    for body, changed in (("1", False), ("100 - 99", True)):
        Path("mine.py").write_text(f"def f(point):\n    return {body}\n")
        done = cli("learn", "--function", "mine:f", "--features", "1", "--journal", "j")
        assert ("its source was" in done.stderr) == changed
