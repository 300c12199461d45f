"""`samcal ask` and `samcal tell`."""

import json
import shlex

import pytest

import samcal


@pytest.mark.slow
def test_ask_and_tell_on_a_journal(cli):
    first = cli("ask", "j", "--features", "a b", "--require", "a or b").stdout
    assert cli("ask", "j").stdout == first
    cli("tell", "j", "wrong")
    cli("tell", "j", "--undo")
    assert cli("ask", "j").stdout == first
    while asked := cli("ask", "j", "--jobs", "2").stdout.splitlines():
        for line in reversed(asked):
            cli("tell", "j", -json.loads(line)["a"], "--point", line)
    assert [str(rule) for rule in samcal.rules("j")] == ["-1 when a", "0 when not a"]
    assert "0 points are waiting" in cli("tell", "j", "1", status=2).stderr


@pytest.mark.slow
def test_undo_after_a_further_ask_leaves_one_point_waiting(cli):
    first = cli("ask", "j", "--bad", "a b c").stdout
    cli("tell", "j", "typo")
    assert cli("ask", "j").stdout != first
    cli("tell", "j", "--undo")
    assert cli("ask", "j").stdout == first
    assert "Recorded run 1" in cli("tell", "j", "fine").stderr


@pytest.mark.slow
def test_ask_and_tell(cli):
    done = cli("ask", "j", "--bad", "a b", "--jobs", "2")
    while done.stdout:
        for line in done.stdout.splitlines():
            cli("tell", "j", json.loads(line)["a"], "--point", line)
        done = cli("ask", "j")
    assert "1 of the 2 changes:\n    add a\n" in done.stderr


@pytest.mark.slow
def test_a_label_that_is_told_as_samcal_spells_it_is_the_programs_own(cli):
    sides = ["--good", "-a", "--bad", "-a -b -c"]
    cli("ask", "j", *sides)
    cli("tell", "j", "exit 0")
    cli("ask", "j")
    cli("tell", "j", "exit 7")
    program = shlex.split("""-- sh -c 'case "$*" in *-c*) exit 7; esac' sh {flags}""")
    cause = json.loads(cli("why", *sides, "--journal", "j", "--json", *program).stdout)
    assert (cause["status"], cause["label"], cause["changes"]) == ("found", 7, {"-c": True})
    assert {run.label for run in samcal.load("j").runs} == {0, 7}
