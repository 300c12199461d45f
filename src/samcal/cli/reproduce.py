"""This module has `samcal reproduce`."""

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
@click.option("--full", is_flag=True, help="Also run ApproxMC on the two largest settings.")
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
    jobs = jobs or os.cpu_count() or 1
    experiments = []
    settings = sorted(reproduction.PUBLISHED, key=lambda setting: setting not in QUICK)
    with contextlib.suppress(KeyboardInterrupt):  # the largest take longest, and so come last
        for features, depth in settings:
            say(f"Running n={features}, d={depth}")
            is_quick = (features, depth) in QUICK
            on_run = None if is_quick else partial(_say_run, features, time.monotonic())
            experiment = run_setting(
                features, depth, approxmc=full or is_quick, jobs=jobs, seed=seed, on_run=on_run
            )
            experiments.append(experiment)
    if not experiments:
        raise KeyboardInterrupt
    experiments.sort(key=lambda experiment: (experiment.features, experiment.depth))
    click.echo("\nThe CNF and the trees before any answer")
    click.echo(reproduction.sizes_table(experiments))
    click.echo("\nRuns (share of 2^n saved), one random target each")
    click.echo(reproduction.runs_table(experiments))
    for name, svg in reproduction.plots(experiments).items():
        write_text(Path(folder, f"{name}.svg"), svg)
    click.echo(f"\nThe plots are in {folder}.")
    if len(experiments) < len(settings):
        left = [f"n={features}, d={depth}" for features, depth in settings[len(experiments) :]]
        say(f"Not finished: {'; '.join(left)}.")
        raise KeyboardInterrupt


def _say_run(features: int, started: float, count: int) -> None:
    say(f"  run {count} of at most {2**features}, after {time.monotonic() - started:,.0f} s")
