"""`samcal reproduce`."""

from __future__ import annotations

import contextlib
import os
import time
from functools import partial
from pathlib import Path

import click

from samcal.cli.group import say
from samcal.errors import FileError


@click.command()
@click.option(
    "--full", is_flag=True, help="Also run ApproxMC on the largest settings: maybe hours."
)
@click.option(
    "-o",
    "folder",
    default="reproduction",
    show_default=True,
    metavar="FOLDER",
    help="For the plots.",
)
@click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Counting processes.  [default: all cores]"
)
@click.option(
    "--seed", type=click.IntRange(0, 2**30), default=0, metavar="N", help="Picks the targets."
)
def reproduce(full: bool, folder: str, jobs: int | None, seed: int) -> None:
    """Run the experiments of the paper, beside its figures."""
    from samcal.api.reproduce import QUICK, run_setting, worked_example
    from samcal.report import reproduction
    from samcal.textfiles import write_text

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make {folder}: {error.strerror}") from error
    click.echo("The worked example: trees left (n=3, d=2)")
    click.echo(reproduction.example_table(list(worked_example(seed))))
    trials, jobs = [], jobs or os.cpu_count() or 1
    settings = sorted(reproduction.PUBLISHED, key=lambda setting: setting not in QUICK)
    with contextlib.suppress(KeyboardInterrupt):  # the largest may take hours, and so come last
        for setting in settings:
            say("Running n={}, d={}".format(*setting))
            approxmc = full or setting in QUICK
            on_run = None if setting in QUICK else partial(_say_run, setting[0], time.monotonic())
            trial = run_setting(*setting, approxmc=approxmc, jobs=jobs, seed=seed, on_run=on_run)
            trials.append(trial)
    if not trials:
        raise KeyboardInterrupt
    trials.sort(key=lambda trial: (trial.features, trial.depth))
    click.echo(f"\nThe CNF and the trees before any answer\n{reproduction.sizes_table(trials)}")
    click.echo(
        f"\nRuns (share of 2^n saved), one random target each\n{reproduction.runs_table(trials)}"
    )
    for name, svg in reproduction.plots(trials).items():
        write_text(Path(folder, f"{name}.svg"), svg)
    click.echo(f"\nThe plots are in {folder}.")
    if len(trials) < len(settings):
        left = "; ".join("n={}, d={}".format(*setting) for setting in settings[len(trials) :])
        say(f"Not finished: {left}.")
        raise KeyboardInterrupt


def _say_run(features: int, started: float, count: int) -> None:
    say(f"  run {count} of at most {2**features}, after {time.monotonic() - started:,.0f} s")
