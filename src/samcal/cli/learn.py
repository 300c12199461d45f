"""This module declares `samcal learn`. `run_learn.py` has its work, so that `--help` is quick."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.command_line import TakesCommand, command_line_of
from samcal.cli.options import box_options, problem_options, run_options


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="[MODEL.toml] [-- COMMAND...]")
@problem_options
@box_options
@run_options
@click.option("--all", "every_rule", is_flag=True, help="Show every rule, not just the largest.")
@click.pass_context
def learn(ctx: click.Context, /, **options: Any) -> None:
    """Learn the tree of a program, function, service or person.

    \b
    samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    samcal learn model.toml --journal run.jsonl --json
    samcal learn old.jsonl --journal new.jsonl
    samcal learn --function mymodule:check --features "fast size=1..100"

    In a command, {flags} becomes the flags that are on, {NAME} the value of a feature, and {tmp}
    a scratch folder. No shell is involved, unless the line is given with --shell.

    Exit status: 0 proved, tested or likely; 1 the black box or a file failed; 2 wrong usage;
    3 refuted or out of budget; 130 interrupted.
    """
    from samcal.cli.run_learn import run_learn

    ctx.exit(run_learn(command_line_of(ctx), options))
