"""`samcal try` repeats a run from a journal, which keeps the line to paste short."""

import random
import shlex
import subprocess
from pathlib import Path

import pytest

from samcal.report.words import Words
from samcal.run.journal.file import read_journal

# It fails if t7 comes before t3.
ORDER_MATTERS = 'for t in "$@"; do case $t in */t7) exit 1;; */t3) exit 0;; esac; done'


@pytest.mark.slow
def test_a_long_line_refers_to_the_journal(cli):
    tests = [f"tests/unit/t{number}" for number in range(60)]
    shuffled = random.Random(1).sample(tests, len(tests))
    shuffled.sort(key=lambda test: test.endswith("/t3"))
    Path("good").write_text("\n".join(tests))
    Path("bad").write_text("\n".join(shuffled))
    line = ["why", "--good", "@good", "--bad", "@bad", "--journal", "j"]
    cli(*line, "--", "sh", "-c", ORDER_MATTERS, "sh", "{flags}")
    cli("try", "--journal", "j", status=1)

    journal = read_journal("j")
    words = Words(journal.box, journal_path="j")
    for end, status in zip(journal.ends, (0, 1), strict=True):
        _, *arguments = shlex.split(words.command(journal.space.decode(end)))
        assert arguments[:4] == ["try", "--journal", "j", "--run"]
        cli(*arguments, status=status)


@pytest.mark.slow
@pytest.mark.usefixtures("samcal_on_path")
def test_the_line_to_paste_has_the_shell_line_as_it_was_given(cli):
    Path("mods").mkdir()
    Path("mods/a b").touch()
    script = 'cd {dir}; ls > {tmp}/list; ! grep "a b" {tmp}/list'
    shown = cli("why", "--bad-dir", "mods", "--shell", script).stdout
    line = f"samcal try --bad-dir mods '--path=a b' --shell '{script}'"
    assert f"$ {line}\n" in shown
    pasted = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert (pasted.returncode, pasted.stdout) == (1, "a b\n")


@pytest.mark.slow
def test_mistakes_are_named(cli):
    cli("why", "--bad", "a", "--journal", "j", "--", "test", "-z", "{flags:,}")
    assert "has the runs 1 to" in cli("try", "--journal", "j", "--run", 99, status=2).stderr
    assert "only --run" in cli("try", "--journal", "j", "--", "true", status=2).stderr
    assert "give a command" in cli("try", status=2).stderr


def test_advice_does_not_repeat_a_long_command_line(cli):
    many = " ".join(f"tests/unit/test_{number}.py" for number in range(300))
    line = ["why", "--bad", many, "--budget", 2, "--journal", "j", "--shell", "test -z '{flags}'"]
    done = cli(*line, status=3)
    assert "--budget 102 ... and the rest of your command line" in done.stderr
    assert max(map(len, (done.stdout + done.stderr).splitlines())) < 500
