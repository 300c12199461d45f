"""`samcal why` on real programs, with arguments, environments and files."""

import json
import re
import subprocess
import sys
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
    assert "«bad DB_PASSWORD» brutal quietly" in shown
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


@pytest.mark.slow
def test_of_several_failing_tests_the_one_in_every_run_is_explained(cli):
    Path("shop.py").write_text(
        "import unittest\nCART = []\n"
        "class T(unittest.TestCase):\n"
        "    def test_old(self): self.fail('known')\n"
        "    def test_adds(self): CART.append(1)\n"
        "    def test_empty(self): self.assertFalse(CART)\n"
    )
    command = ["--", sys.executable, "-m", "unittest", "{flags}", "shop.T.test_empty"]
    line = ["why", "--bad", "shop.T.test_old shop.T.test_adds", "--journal", "j"]
    done = cli(*line, *command)
    assert "Keeping to this error: FAIL: test_empty" in done.stderr
    assert "1 of the 2 changes:\n    add shop.T.test_adds\n" in done.stdout
    assert "There is another cause" in done.stdout
    every = json.loads(cli(*line, "--all", "--json", *command).stdout)
    assert every["causes"] == [{"shop.T.test_adds": True}, {"shop.T.test_old": True}]
    assert [error.split()[1] for error in every["errors"]] == ["test_empty", "test_old"]


TWO_ERRORS = """case " $* " in
*" e "*) echo "error: the real one"; exit 1;;
*" a "*) echo "error: a needs the fifth" >&2; exit 1;;
esac"""


@pytest.mark.parametrize(("options", "blamed"), [([], "e"), (["--label", "status"], "a")])
def test_an_explicit_label_decides_alone(cli, options, blamed):
    command = ["--", "sh", "-c", TWO_ERRORS, "sh", "{flags}"]
    data = json.loads(cli("why", "--bad", "a b c d e", "--json", *options, *command).stdout)
    assert list(data["changes"]) == [blamed]
    assert data["error"] == (None if options else "error: the real one")


def test_the_output_that_a_person_tells_is_kept_to(cli):
    done = cli("ask", "j", "--bad", "a b c d")
    while done.stdout:
        point = json.loads(done.stdout)
        error = "error: mine" if point["d"] else "error: other" if point["a"] else ""
        Path("log").write_text(f"starting\n{error}\n")
        cli("tell", "j", int(bool(error)), "--output", "@log")
        done = cli("ask", "j")
    assert "1 of the 4 changes:\n    add d\n" in done.stderr


@pytest.mark.slow
def test_a_mixture_that_hangs_is_stopped(cli):
    script = 'case "$*" in a) exec sleep 600;; *b*) exit 1;; esac'
    line = ["why", "--bad", "a b", "--journal", "j", "--", "sh", "-c", script, "sh", "{flags}"]
    done = cli(*line)
    assert "1 of the 2 changes:\n    add b\n" in done.stdout
    assert "A mixture was stopped after" in done.stderr
    assert "counted as untestable" in done.stdout
    cli(*line)
    assert Path("j").read_text().count('"stopped_after"') == 1


def test_a_named_error_is_refused_before_a_person_is_asked(cli):
    done = cli("why", "--bad", "a b", "--interactive", "--error", "boom", status=2)
    assert "--error needs what a run printed" in done.stderr


@pytest.mark.slow
def test_a_good_side_that_fails_too_is_not_said_to_be_mended(cli):
    line = 'case "{flags}" in *b*) echo error: new;; *) echo error: old;; esac; exit 1'
    done = cli("why", "--bad", "a b", "--error", "new", "--shell", line)
    assert "the good side fails too" in done.stdout
    assert "To mend" not in done.stdout
    assert "samcal learn" not in done.stdout
