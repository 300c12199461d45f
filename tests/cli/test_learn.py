"""`samcal learn` on real programs and functions."""

import json
import subprocess
from pathlib import Path

import pytest
from support import points

import samcal

SORT = ["--", "sort", "{flags}", "/dev/null"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("-n -g -R -V -d -f -r -u -s -b", ["--depth", "5"]),
        ("-n -g -h -M -R -V -d -i -f -r -u -s", []),
    ],
)
def test_sort_equals_its_whole_table(cli, flags, options):
    result = json.loads(cli("learn", "--flags", flags, *options, "--json", *SORT).stdout)
    tree = samcal.Tree.from_dict(result["tree"])
    assert result["queries"] < 2 ** len(flags.split()) / 5
    every_point = points(dict.fromkeys(flags.split(), (False, True)))
    # One shell starts the thousands of runs far more cheaply than this large process would.
    lines = [" ".join(flag for flag, on in point.items() if on) for point in every_point]
    script = "".join(f"sort {line} /dev/null 2>/dev/null; echo $?\n" for line in lines)
    statuses = subprocess.check_output("sh", input=script, text=True).split()
    assert list(map(tree.predict, every_point)) == list(map(int, statuses))


@pytest.mark.slow
def test_likely_slips_are_pointed_out_early(cli):
    options = ["--features", "5 mode=1-5", "--budget", "9"]
    done = cli("learn", *options, "--", "sh", "absent.sh", "{mode}", "{mdoe}", "{flags}", status=3)
    assert "a range is written 1..5" in done.stderr
    assert "{mdoe} is passed as it stands (did you mean 'mode'?)" in done.stderr
    assert "have failed alike. The plainest one said: sh" in done.stderr


def test_known_labels_of_a_command_are_statuses(cli):
    Path("k.csv").write_text("-n,label\n1,exit 0\n0,ok\n")
    done = cli("learn", "--flags", "-n", "--known", "k.csv", *SORT, status=1)
    assert "line 3: the label 'ok' is not a number" in done.stderr


@pytest.mark.slow
def test_a_function_that_prints_leaves_the_json_clean(cli):
    Path("mine.py").write_text(
        "import os\ndef f(p):\n    print('a'); os.system('echo b')\n"
        "    return p['n'] > 4 and p['m'] == 'y'"
    )
    done = cli("learn", "--function", "mine:f", "--features", "fast m=x,y n=1..9", "--json")
    assert (
        samcal.Tree.from_dict(json.loads(done.stdout)["tree"]).predict({"n": 5, "m": "y"}) is True
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--flags", "-n"], 2, "give one black box"),
        (["--flags", "-n", "sort", "-u"], 2, "put -- before"),
        (SORT, 2, "there are no features"),
        (["--flags", "-n", "--", "sort"], 2, "needs the argument {flags}"),
        (["--features", "n=1..3", *SORT], 2, "does not reach the command"),
        (["--flags", "-n", "--label", "stdot", *SORT], 2, "did you mean 'stdout'"),
        (["--flags", "-n", "--depth", "-1", *SORT], 2, "depth must be"),
        (["--flags", "-n", "--rate", "1", *SORT], 2, "does not apply"),
        (["--flags", "-n", "--known", "absent.csv", *SORT], 1, "cannot read absent.csv"),
        (["--flags", "-n", "--journal", ".", *SORT], 1, "Is a directory"),
        (["absent.toml"], 1, "cannot read absent.toml"),
        (["--features", "2", "--function", "os:getcwdd"], 1, "did you mean 'getcwd'"),
        (
            ["--features", "2", "--function", "os:getcwd"],
            1,
            'failed at {"x1": false, "x2": false}: TypeError',
        ),
    ],
)
def test_errors_name_their_cause(cli, arguments, status, message):
    done = cli("learn", *arguments, status=status)
    assert message in done.stderr
    assert not done.stdout


@pytest.mark.slow
def test_lines_are_outputs_and_alike_ones_are_shown_together(cli):
    script = 'for flag; do echo "got $flag"; echo "saw $flag"; done'
    done = cli(
        "learn",
        "--flags",
        "-a -b",
        "--label",
        "lines",
        "--journal",
        "j",
        "--",
        "sh",
        "-c",
        script,
        "sh",
        "{flags}",
    )
    assert "`got -a`, `saw -a`\n  True when -a" in done.stdout
    assert "4 outputs, 2 different trees, 6 runs: 4 proved." in done.stdout
    cli("verify", "j")
    cli("export", "j", "--format", "csv", "-o", "k.csv")
    again = cli(
        "learn",
        "--flags",
        "-a -b",
        "--label",
        "lines",
        "--known",
        "k.csv",
        "--",
        "false",
        "{flags}",
    )
    assert "4 outputs, 2 different trees, 0 runs: 4 proved." in again.stdout
