"""`samcal reproduce`."""

from pathlib import Path

import pytest


@pytest.mark.slow
def test_reproduce(monkeypatch):
    from click.testing import CliRunner

    from samcal.cli import main

    monkeypatch.setattr("samcal.api.reproduce.QUICK", {(3, 2), (4, 2)})
    shown = CliRunner().invoke(main, ["reproduce"], catch_exceptions=False).stdout
    assert shown.count("2,000,000,000,000,000") == 2
    assert shown.count("skipped") == 7
    assert len(list(Path("reproduction").glob("*.svg"))) == 3


@pytest.mark.slow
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
