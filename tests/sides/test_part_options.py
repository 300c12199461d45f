"""`samcal why` goes down into entries, orders and versions, and its line to paste repeats that."""

import json
import random
import re
import subprocess
from pathlib import Path

import pytest

import samcal

pytestmark = pytest.mark.usefixtures("samcal_on_path")


def status_of_pasted_line(output):
    line = re.search(r"^ +\$ (.*)", output, re.MULTILINE)[1]
    return subprocess.run(line, shell=True, capture_output=True).returncode


@pytest.mark.slow
def test_the_entry_of_a_variable(cli):
    Path("g").write_text("LIBS=/a:/b\nMODE=1\n")
    Path("b").write_text("LIBS=/x:/a:/old:/y:/b\nMODE=2\n")
    line = ["why", "--good-env", "g", "--bad-env", "b", "--journal", "j"]
    done = cli(*line, "--shell", "case $LIBS in */old*) exit 1;; esac")
    assert samcal.load("j").details == {"LIBS": ["add /old"]}
    assert "LIBS=/a:/old:/b" in done.stdout
    assert status_of_pasted_line(done.stdout) == 1


def test_the_entries_of_an_argument(cli):
    line = ["why", "--good", "--features=A", "--bad", "-v --features=A,B,C,D", "--json"]
    done = cli(*line, "--shell", "case '{flags}' in *B*D*) exit 1;; esac")
    assert json.loads(done.stdout)["details"] == {"--features=A,B,C,D": ["add B", "add D"]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_orders_of_many_tests_give_the_pair_and_a_short_line(cli, seed):
    tests = [f"tests/test_unit.py::test_{number:03}" for number in range(529)]
    shuffled = random.Random(seed).sample(tests, len(tests))
    victim, polluter = tests[200], tests[300]
    if shuffled.index(victim) < shuffled.index(polluter):
        shuffled.reverse()
    Path("g").write_text("\n".join(tests))
    Path("b").write_text("\n".join(shuffled))
    script = "for t; do case $t in *_300) exit 1;; *_200) exit 0;; esac; done"
    done = cli("why", "--good", "@g", "--bad", "@b", "--", "sh", "-c", script, "sh", "{flags}")
    assert f"{polluter} before {victim}" in done.stdout.replace(" (moved)", "")
    assert max(map(len, done.stdout.splitlines())) < 400
    assert status_of_pasted_line(done.stdout) == 1


@pytest.mark.slow
def test_the_first_bad_version_is_kept_by_the_journal(cli):
    Path("g.txt").write_text("left==1.0\npad==2.1\n")
    Path("b.txt").write_text("left==1.2\npad==2.30\n")
    Path("listed").write_text("\n".join(f"2.{minor}" for minor in range(40)))
    line = ["why", "--good-file", "g.txt", "--bad-file", "b.txt", "--journal", "j"]
    line += ["--shell", "test $(sed -n 's/pad==2.//p' {file}) -lt 12"]
    assert "add --versions" in cli(*line).stdout
    done = cli(*line, "--versions", "cat listed # {name}")
    assert "first bad version: 2.12" in done.stdout
    assert "add --versions" not in done.stdout
    assert status_of_pasted_line(done.stdout) == 1
    Path("listed").unlink()
    assert samcal.load("j").details == {"pad": ["2.12"]}
    assert "-pad==2.1\n+pad==2.12\n" in samcal.export("j", "patch")
    cli("try", "--journal", "j", status=1)


def test_a_person_is_told_what_the_answers_mean_and_which_parts_to_leave_out(cli):
    done = cli(
        "why",
        "--interactive",
        "--good",
        "--x=a",
        "--bad",
        "--x=a,b,c",
        input="n\ny\ny\nq\n",
        status=130,
    )
    assert "type n if it works and y if it fails" in done.stderr
    assert re.search(r"Of --x=a,b,c, leave out:\n  add [bc]\n", done.stderr)
