"""This module has `samcal demo`, which shows `learn` on a black box of its own."""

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
    from samcal.cli.learn_narrator import LearnNarrator
    from samcal.cli.progress import showing_progress
    from samcal.cli.run_learn import show
    from samcal.run.loop import run_to_the_end
    from samcal.run.study import Study
    from samcal.run.tasks import LearnTask
    from samcal.search.settings import Settings
    from samcal.space.constraints.domain import Domain

    domain = Domain(_DEMO_FLAGS.split())
    study = Study(LearnTask(domain=domain, settings=Settings(depth=3), box=Function(_toy_build)))
    with showing_progress(study, LearnNarrator(study)):
        result = run_to_the_end(study)
    ctx.exit(show(result, as_json))
