"""`samcal demo`."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.group import say
from samcal.cli.options import json_option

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
    from samcal.boxes.base import Function
    from samcal.cli.progress import showing_progress
    from samcal.cli.run_learn import show
    from samcal.run.run_study import drive, open_study
    from samcal.search.settings import Settings
    from samcal.space.constraints.domain import Domain

    box = Function(_toy_build)
    study = open_study(Domain(_DEMO_FLAGS.split()), Settings(depth=3), box)
    with showing_progress(study, box):
        result = drive(study, box)
    ctx.exit(show(result, as_json))
