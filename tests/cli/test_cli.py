import json
import os
import pty
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import points, records

import samcal

SORT = ["--", "sort", "{flags}", "/dev/null"]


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
    for point in points(dict.fromkeys(flags.split(), (False, True))):
        command = ["sort", *(flag for flag, on in point.items() if on), "/dev/null"]
        assert tree.predict(point) == subprocess.call(command, stderr=subprocess.DEVNULL)


@pytest.mark.parametrize(
    ("options", "ending"), [(["--budget=3"], "Stopped"), (["--depth", "1"], "Refuted")]
)
def test_the_way_on_is_printed_and_works(cli, options, ending):
    first = cli("learn", "--flags", "-n -g -r -u", *options, *SORT, status=3)
    assert ending in first.stdout
    (journal,) = Path("state/samcal").iterdir()
    second = cli(*shlex.split(first.stderr.rpartition(": samcal ")[2]))
    assert (
        "exit 2 when -n and -g\n    $ sort -n -g /dev/null" in second.stdout
        or "├─ yes: exit 2" in second.stdout
    )
    assert "No effect found: -r, -u." in second.stdout
    assert list(Path("state/samcal").iterdir()) == [journal]


def test_a_changed_command_is_pointed_out_every_time(cli):
    arguments = ["learn", "--flags", "-n", "--journal", "j"]
    cli(*arguments, *SORT)
    for _ in range(2):
        assert "has changed since 2 of the runs" in cli(*arguments, *SORT, "/dev/null").stderr
    assert "has changed" in samcal.load("j").notes[0]
    assert "has changed" not in cli(*arguments, *SORT).stderr
    assert "labelled by 'status'" in cli(*arguments, "--label", "stdout", *SORT, status=1).stderr


def test_a_changed_function_is_pointed_out(cli):
    for body, changed in (("1", False), ("100 - 99", True)):
        Path("mine.py").write_text(f"def f(point):\n    return {body}\n")
        done = cli("learn", "--function", "mine:f", "--features", "1", "--journal", "j")
        assert ("its source was" in done.stderr) == changed


def test_likely_slips_are_pointed_out_early(cli):
    options = ["--features", "5 mode=1-5", "--budget", "9"]
    done = cli("learn", *options, "--", "sh", "absent.sh", "{mode}", "{mdoe}", "{flags}", status=3)
    assert "a range is written 1..5" in done.stderr
    assert "{mdoe} is passed as it stands (did you mean 'mode'?)" in done.stderr
    assert "have failed alike. The last one said: sh" in done.stderr


def test_known_labels_of_a_command_are_statuses(cli):
    Path("k.csv").write_text("-n,label\n1,exit 0\n0,ok\n")
    done = cli("learn", "--flags", "-n", "--known", "k.csv", *SORT, status=1)
    assert "line 3: the label 'ok' is not a number" in done.stderr


def test_a_function_that_prints_leaves_the_json_clean(cli):
    Path("mine.py").write_text(
        "import os\ndef f(p):\n    print('a'); os.system('echo b')\n"
        "    return p['n'] > 4 and p['m'] == 'y'"
    )
    done = cli("learn", "--function", "mine:f", "--features", "fast m=x,y n=1..9", "--json")
    assert (
        samcal.Tree.from_dict(json.loads(done.stdout)["tree"]).predict({"n": 5, "m": "y"}) is True
    )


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


def test_progress_is_live_on_a_terminal():
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "samcal",
            "learn",
            "--features",
            "6",
            "--depth",
            "1",
            "--",
            "sh",
            "-c",
            "sleep 0.1",
            "{flags}",
        ],
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
    ) as run:
        shown = b""
        while b"\x1b[2K" not in shown:
            shown += os.read(ours, 4096)
        run.terminate()
    assert b"bits of uncertainty left" in shown
    os.close(ours)
    os.close(theirs)


def test_a_person_answers_undoes_and_resumes(cli):
    arguments = ["learn", "--interactive", "--features", "rain", "--journal", "j", "--json"]
    assert "nothing to undo" in cli(*arguments, input="u\noops\n", status=130).stderr
    result = json.loads(cli(*arguments, input="u\nno\n\nYes\n").stdout)
    assert (result["queries"], result["tree"]["then"], result["tree"]["else"]) == (
        2,
        {"label": True},
        {"label": False},
    )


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


def test_init_writes_a_model_that_runs_and_overwrites_nothing(cli):
    cli("init")
    assert "exit 2 when batch <= 1" in cli("learn", "model.toml").stdout
    assert "File exists" in cli("init", status=1).stderr


def test_diff_exits_as_diff_does(cli):
    samcal.learn(lambda p: p["x1"] and p["x2"], 3, journal="a")
    samcal.learn(lambda p: p["x1"], 3, journal="b")
    cli("export", "a", "-o", "a.json")
    cli("diff", "a", "a.json")
    assert "False becomes True when x1 and not x2" in cli("diff", "a.json", "b", status=1).stdout
    cli("diff", "a", "absent", status=2)
    assert "would lose its runs" in cli("export", "a", "-o", "b", status=2).stderr
    assert "result" in records("b")[-1]


def test_count_prints_any_number_of_digits(cli):
    assert cli("count", "--features", "3", "--depth", "2").stdout == "432\n"
    assert len(cli("count", "--features", "10", "--depth", "13").stdout) > 10_000


def test_reproduce(monkeypatch):
    from click.testing import CliRunner

    from samcal.cli import main

    monkeypatch.setattr("samcal.api.reproduce.QUICK", {(3, 2), (4, 2)})
    shown = CliRunner().invoke(main, ["reproduce"], catch_exceptions=False).stdout
    assert shown.count("2,000,000,000,000,000") == 2
    assert shown.count("skipped") == 7
    assert len(list(Path("reproduction").glob("*.svg"))) == 3


def test_an_interrupted_reproduction_shows_what_it_finished(monkeypatch):
    from click.testing import CliRunner

    from samcal.api import reproduce
    from samcal.cli import main

    def run_setting(features, depth, real=reproduce.run_setting, **options):
        if depth > 2:
            raise KeyboardInterrupt
        return real(features, depth, **options)

    monkeypatch.setattr(reproduce, "run_setting", run_setting)
    done = CliRunner().invoke(main, ["reproduce", "--full"])
    assert done.exit_code == 130
    assert "Not finished: n=3, d=3; " in done.stderr
    assert done.stderr.partition("Not finished")[2].count("n=") == 8
    assert len(list(Path("reproduction").glob("*.svg"))) == 3
