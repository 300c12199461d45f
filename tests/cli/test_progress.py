"""Progress, on a terminal and in a pipe."""

import itertools
import os
import pty
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from samcal.cli import progress


class Busy(progress.Narrator):
    def state(self):
        return "busy"


def test_in_a_pipe_an_hour_of_runs_gives_few_lines_but_no_long_silence(monkeypatch, capsys):
    study = SimpleNamespace(queries=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: study.queries))
    with progress.showing_progress(Busy(study)):
        for second in range(1, 3601):
            study.queries = second
            study.on_run()
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == ["1 run, busy, 0:01", "11 runs, busy, 0:11", "41 runs, busy, 0:41"]
    assert len(lines) < 20
    seconds = [int(line.split()[0].replace(",", "")) for line in lines]
    assert max(later - earlier for earlier, later in itertools.pairwise(seconds)) == 300


@pytest.mark.slow
def test_in_a_pipe_the_rules_are_named_when_their_number_has_doubled(cli):
    Path("box.py").write_text("def f(p):\n    return sum(p.values()) > 2\n")
    done = cli("learn", "--function", "box:f", "--features", "6")
    counts = [int(line.split()[2]) for line in done.stderr.splitlines() if "so far (new" in line]
    assert len(counts) > 1
    assert all(later >= 2 * earlier for earlier, later in itertools.pairwise(counts))
    assert len(done.stderr) < 2000


@pytest.mark.slow
def test_progress_is_live_on_a_terminal():
    ours, theirs = pty.openpty()
    learn = ["learn", "--features", "6", "--depth", "1", "--", "sh", "-c", "sleep 0.1", "{flags}"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-m", "samcal", *learn], stderr=theirs, env=environment
    ) as run:
        os.close(theirs)  # so that reading fails, and does not wait, once samcal has ended
        shown = b""
        # On a busy machine, the first lines are drawn before the search has anything to say.
        while b"bits of uncertainty left" not in shown or b"\x1b[2K" not in shown:
            more = os.read(ours, 4096)
            assert more, shown
            shown += more
        run.terminate()
    os.close(ours)
