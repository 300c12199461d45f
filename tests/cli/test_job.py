"""What `learn` and `why` share on the command line."""

import json
import re
import subprocess
import sys

import pytest

PROGRAM = ["--", "sh", "-c", 'case "$*" in *-a*-c*) exit 3; esac', "sh", "{flags}"]


@pytest.mark.slow
@pytest.mark.parametrize("question", [["why", "--bad"], ["learn", "--flags"]], ids=str)
def test_verbose_says_why_each_run_is_made_and_what_it_gave(cli, question):
    arguments = [*question, "-a -b -c", "--json"]
    quiet = cli(*arguments, *PROGRAM)
    verbose = cli(*arguments, "--verbose", *PROGRAM)
    queries = json.loads(verbose.stdout)["queries"]
    assert queries == json.loads(quiet.stdout)["queries"]
    assert "Running" not in quiet.stderr

    reasons = re.findall(r"^Running .*, (.*\w.*)\.$", verbose.stderr, re.MULTILINE)
    outcomes = re.findall(r"^Run (\d+) gave (exit \d)", verbose.stderr, re.MULTILINE)
    assert len(reasons) == queries
    assert len(set(reasons)) > 1
    assert [int(number) for number, _ in outcomes] == [*range(1, queries + 1)]
    assert {label for _, label in outcomes} == {"exit 0", "exit 3"}


@pytest.mark.slow
@pytest.mark.parametrize("require", [[], ["--require", "-a or not -c"]], ids=["free", "tied"])
def test_why_loads_a_solver_only_for_constraints_and_exits_quietly(require):
    line = ["-X", "importtime", "-m", "samcal", "why", "--bad", "-a -b -c", *require, *PROGRAM]
    done = subprocess.run([sys.executable, *line], capture_output=True, text=True, check=True)
    assert "Traceback" not in done.stderr
    assert require or "pysat" not in done.stderr
