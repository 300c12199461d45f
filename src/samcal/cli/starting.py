"""The commands that need no input: demo, init and reproduce."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from samcal.cli.frame import say
from samcal.cli.options import json_option
from samcal.errors import FileError

_DEMO_FLAGS = "-O2 -g -static -shared -fPIC -flto -pthread -fopenmp -Wall -pipe -m64 -fsanitize"


def _toy_build(on: dict[str, Any]) -> str:
    if on["-static"] and (on["-shared"] or on["-fsanitize"]):
        return "link error"
    return "crash" if on["-O2"] and on["-flto"] and not on["-static"] else "ok"


@click.command()
@json_option
@click.pass_context
def demo(ctx: click.Context, /, as_json: bool) -> None:
    """Learn a built-in black box: a toy build with 12 flags."""
    say(f"Which of the 4,096 combinations of these flags break a toy build?\n  {_DEMO_FLAGS}\n")
    from samcal.api.driving import drive, open_study
    from samcal.boxes.base import Function
    from samcal.cli.progress import showing_progress
    from samcal.cli.running import show
    from samcal.learning.settings import Settings
    from samcal.model.domain import Domain

    box = Function(_toy_build)
    study = open_study(Domain(_DEMO_FLAGS.split()), Settings(depth=3), box)
    with showing_progress(study, box):
        result = drive(study, box)
    ctx.exit(show(result, as_json))


@click.command()
@click.argument("file", default="model.toml")
def init(file: str) -> None:
    """Write a commented model file to start from."""
    from importlib import resources

    text = resources.files("samcal.files").joinpath("starter.toml").read_text("utf-8")
    try:
        with open(file, "x", encoding="utf-8") as out:
            out.write(text)
    except OSError as error:
        raise FileError(f"cannot write {file}: {error.strerror}") from error
    click.echo(f"Wrote {file}. Edit it, then run: samcal learn {file}")


@click.command()
@click.option("--full", is_flag=True, help="Also run ApproxMC on the largest settings, for hours.")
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
    from samcal.files.text import write_text
    from samcal.report import paper

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make {folder}: {error.strerror}") from error
    click.echo("The worked example: trees left (n=3, d=2)")
    click.echo(paper.example_table(list(worked_example(seed))))
    trials, jobs = [], jobs or os.cpu_count() or 1
    for setting in paper.PUBLISHED:
        say("Running n={}, d={}".format(*setting))
        trials.append(
            run_setting(*setting, approxmc=full or setting in QUICK, jobs=jobs, seed=seed)
        )
    click.echo(f"\nThe CNF and the trees before any answer\n{paper.sizes_table(trials)}")
    click.echo(f"\nRuns (share of 2^n saved), one random target each\n{paper.runs_table(trials)}")
    for name, svg in paper.plots(trials).items():
        write_text(Path(folder, f"{name}.svg"), svg)
    click.echo(f"\nThe plots are in {folder}.")
