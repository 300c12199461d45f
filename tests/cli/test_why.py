"""`samcal why` on real programs, with arguments, environments and files."""

import json
import re
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("samcal_on_path")  # for the lines that are pasted


def pasted(output, start=r"\$ "):
    line = re.search(rf"^ +{start}(.*)", output, re.MULTILINE)[1]
    return subprocess.run(line, shell=True, capture_output=True, text=True)


@pytest.mark.slow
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


@pytest.mark.slow
def test_ends_that_agree_show_the_output_and_are_run_again_once_mended(cli):
    line = ["why", "--bad", "-n -g", "--journal", "j", "--", "sort", "{flags}", "input"]
    assert "No such file" in cli(*line, status=3).stdout
    Path("input").touch()
    assert "Found" in cli(*line).stdout


@pytest.mark.slow
def test_a_rebuilt_program_gets_controls_before_the_old_cause_is_claimed(cli):
    line = ["why", "--bad", "-a -b -c", "--journal", "j", "--", "./q", "{flags}"]
    Path("q").write_text("#!/bin/sh\ntest $# -lt 2\n")
    Path("q").chmod(0o755)
    assert "Found" in cli(*line).stdout
    Path("q").write_text("#!/bin/sh\ntrue\n")
    assert "a control differs" in cli(*line, status=3).stdout


@pytest.mark.slow
def test_a_password_that_both_files_share_is_kept_out(cli):
    for side in "gb":
        Path(f"{side}.toml").write_text(f'mode = "{side}"\npassword = "two words"\n')
    line = ["why", "--good-file", "g.toml", "--bad-file", "b.toml", "--journal", "j", "--"]
    done = cli(*line, "sh", "-c", 'cat "$1" >&2; grep -q \\"g "$1"', "sh", "{file}")
    assert 'password = "********"' in done.stdout
    assert "words" not in done.stdout + done.stderr + Path("j").read_text()


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
