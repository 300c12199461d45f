"""`samcal why` on real programs, with arguments, environments and files."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from samcal.boxes.command.template import Template
from samcal.cli.two_sides import GivenSides, add_sides
from samcal.formats.problem import Problem
from samcal.sides.secrets import looks_secret


def sides(good, bad):
    model = Problem(options={"command": ["x", "{flags}"]})
    domain, ends, _ = add_sides(model, GivenSides([good], [bad])).between
    template = Template(["{flags}"], model.passing)
    return list(domain.space.names), [template.fill(domain.space.decode(e), "").argv for e in ends]


def pasted(output, start=r"\$ "):
    line = re.search(rf"^ +{start}(.*)", output, re.MULTILINE)[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path}
    return subprocess.run(line, shell=True, capture_output=True, text=True, env=env)


@pytest.mark.parametrize(
    ("good", "bad", "names"),
    [
        ("-O1 --std=c99 -g", "-g --std=c11 -O2", ["--std=c11", "-O2"]),
        ("-k 1 -r", "-r -k 2 -t :", ["-k 2", "-t :"]),
        ("-v", "-v a.py b.py", ["a.py", "b.py"]),
        (
            "",
            "-fwrapv main.c -O2 x.o -Xlinker -s",
            ["-fwrapv", "main.c", "-O2", "x.o", "-Xlinker -s"],
        ),
        ("-fno-plt -DN=1 -DM=1", "-fplt -DN=2", ["-DM=1", "-fplt", "-DN=2"]),
        ("a b c", "c a b", ["c (moved)"]),
        ("-v", "-v -v -v", ["-v", "-v (2)"]),
    ],
)
def test_arguments_become_changes(good, bad, names):
    assert sides(good, bad) == (names, [good.split(), bad.split()])


WORDS = st.lists(st.sampled_from(["-a", "-k", "1", "2", "-O1", "-O2", "t.c", "-x=1"]), max_size=7)


@given(WORDS, WORDS)
def test_both_ends_are_run_just_as_they_were_given(good, bad):
    if good != bad:
        assert sides(" ".join(good), " ".join(bad))[1] == [good, bad]


def test_a_file_of_arguments_and_the_way_on(cli):
    Path("bad.txt").write_text("-r\r\n\r\n-k 2\r\n-n\r\n# a remark\r\n-u\r\n-g\r\n", "utf-16")
    done = cli("why", "--good", "-r", "--bad", "@bad.txt", "--", "sort", "{flags}", "/dev/null")
    assert "2 of the 4 changes:\n    add -n\n    add -g\n" in done.stdout
    assert "incompatible" in done.stdout
    assert "steps left" in done.stderr
    assert pasted(done.stdout).returncode == 2
    learned = pasted(done.stdout, "(?=samcal learn)")
    assert "resuming after" in learned.stderr
    assert "changed" not in learned.stderr
    assert "-n and -g" in learned.stdout


def test_ends_that_agree_show_the_output_and_are_run_again_once_mended(cli):
    line = ["why", "--bad", "-n -g", "--journal", "j", "--", "sort", "{flags}", "input"]
    assert "No such file" in cli(*line, status=3).stdout
    Path("input").touch()
    assert "Found" in cli(*line).stdout


def test_a_rebuilt_program_gets_controls_before_the_old_cause_is_claimed(cli):
    line = ["why", "--bad", "-a -b -c", "--journal", "j", "--", "./q", "{flags}"]
    Path("q").write_text("#!/bin/sh\ntest $# -lt 2\n")
    Path("q").chmod(0o755)
    assert "Found" in cli(*line).stdout
    Path("q").write_text("#!/bin/sh\ntrue\n")
    assert "a control differs" in cli(*line, status=3).stdout


def test_a_password_that_both_files_share_is_kept_out(cli):
    for side in "gb":
        Path(f"{side}.toml").write_text(f'mode = "{side}"\npassword = "two words"\n')
    line = ["why", "--good-file", "g.toml", "--bad-file", "b.toml", "--journal", "j", "--"]
    done = cli(*line, "sh", "-c", 'cat "$1" >&2; grep -q \\"g "$1"', "sh", "{file}")
    assert 'password = "********"' in done.stdout
    assert "words" not in done.stdout + done.stderr + Path("j").read_text()


def test_undo_after_a_further_ask_leaves_one_point_waiting(cli):
    first = cli("ask", "j", "--bad", "a b c").stdout
    cli("tell", "j", "typo")
    assert cli("ask", "j").stdout != first
    cli("tell", "j", "--undo")
    assert cli("ask", "j").stdout == first
    assert "Recorded run 1" in cli("tell", "j", "fine").stderr


def test_environments_are_mixed_and_their_values_kept_out(cli, monkeypatch):
    monkeypatch.setenv("GONE", "inherited")
    Path("good").write_text("GONE=here\nDB_PASSWORD=opensesame\nMODE=gentle\nSAME=quietly\nX=1\n")
    Path("bad").write_text("DB_PASSWORD=swordfish\nMODE=brutal\nSAME=quietly\nX=2\n")
    script = (
        'echo "$DB_PASSWORD $MODE $SAME" >&2; [ "${GONE+set}${MODE%al}${#DB_PASSWORD}" != brut9 ]'
    )
    line = ["why", "--good-env", "good", "--bad-env", "bad", "--journal", "j"]
    command = ["--", "sh", "-c", script]
    shown = cli(*line, *command).stdout
    assert "unset GONE\n    MODE=brutal  (was gentle)" in shown
    assert "******** brutal quietly" in shown
    assert pasted(shown).returncode == 1
    data = cli(*line, "--json", *command).stdout
    assert json.loads(data)["changes"] == {
        "DB_PASSWORD": "********",
        "GONE": None,
        "MODE": "brutal",
    }
    kept = Path("j").read_text() + cli("report", "j").stdout
    assert not re.search("opensesame|swordfish", shown + data)
    assert not re.search("opensesame|swordfish|gentle|brutal|quietly", kept)
    Path("bad").write_text("DB_PASSWORD=another\nMODE=brutal\nSAME=quietly\nX=2\n")
    assert "other values" in cli(*line, *command, status=1).stderr


def test_three_kinds_mix_and_the_files_stay_as_they_are(cli):
    texts = {
        "g.toml": "[db]\nsize = 5 # small\nname = 'a'\n",
        "b.toml": "[db]\nsize = 50\nname = 'b'\n",
        "g.env": "A=1\n",
        "b.env": "A=2\nB=3\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    script = 'f=$1; shift; case "$f $A $*" in *.toml\\ 2\\ *-y*) ! grep -q 50 "$f";; esac'
    line = "why --good-file g.toml --bad-file b.toml --good-env g.env --bad-env b.env --journal j"
    line = [*line.split(), "--bad", "-x -y", "--jobs", "2"]
    command = ["--", "sh", "-c", script, "sh", "{file}", "{flags}"]
    assert pasted(cli(*line, *command).stdout).returncode == 1
    changes = json.loads(cli(*line, "--json", *command).stdout)["changes"]
    assert changes == {"-y": True, "A": "2", "db.size": 50}
    assert all(Path(name).read_text() == text for name, text in texts.items())
    assert "needs {file}" in cli(*line, "--", "true", "{flags}", status=2).stderr


def test_other_files_are_mixed_by_line(cli):
    Path("a.txt").write_text("numpy==1.26\nscipy==1.11\nrequests\n")
    Path("b.txt").write_text("numpy==2.0\nscipy==1.12\nflask\n")
    script = "! grep -q numpy==2 $0 || ! grep -q flask $0"
    line = ["why", "--good-file", "a.txt", "--bad-file", "b.txt", "--journal", "j"]
    wanted = "\n    numpy==2.0  (was numpy==1.26)\n    add flask\n"
    assert wanted in cli(*line, "--", "sh", "-c", script, "{file}").stdout
    assert wanted in cli("export", "j", "--format", "rules").stdout


def test_a_declared_feature_is_narrowed(cli):
    line = ["why", "--features", "n=1..999", "--good", "n=1", "--bad", "n=900", "--json", "--"]
    assert json.loads(cli(*line, "test", "{n}", "-lt", "77").stdout)["changes"] == {"n": 77}


def test_a_person_is_told_only_what_to_change(cli):
    done = cli("why", "--interactive", "--bad", "a b", input="ok\nbroken\nok\nbroken\nbroken\nok\n")
    assert "Change:\n  remove b\nlabel> \nChange:\n  remove a\n  add b\n" in done.stderr
    assert "1 of the 2 changes:\n    add b\n" in done.stdout


def test_ask_and_tell(cli):
    done = cli("ask", "j", "--bad", "a b", "--jobs", "2")
    while done.stdout:
        for line in done.stdout.splitlines():
            cli("tell", "j", json.loads(line)["a"], "--point", line)
        done = cli("ask", "j")
    assert "1 of the 2 changes:\n    add a\n" in done.stderr


@pytest.mark.parametrize(
    ("name", "value", "secret"),
    [
        ("GITHUB_TOKEN", "abc", True),
        ("DATABASE_URL", "postgres://me:pw@db/x", True),
        ("ANYTHING", "AKIAIOSFODNN7EXAMPLE", True),
        ("max_tokens", "100", False),
        ("BYPASS_CACHE", "yes", False),
        ("PWD", "/home/me", False),
    ],
)
def test_what_looks_like_a_secret(name, value, secret):
    assert looks_secret(name, value) == secret
