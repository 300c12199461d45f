import itertools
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
    with progress.showing_progress(study, Busy()):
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
