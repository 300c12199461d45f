"""`samcal learn`."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.group import ARGUMENTS
from samcal.cli.options import box_options, json_option, problem_options


class _Learn(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        separated = "--" in args
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            hint = "" if separated else " If it is part of the command to run, put -- before that."
            raise click.UsageError(error.format_message() + hint, ctx) from None


@click.command(cls=_Learn)
@click.argument("words", nargs=-1, metavar="[MODEL.toml] [-- COMMAND...]")
@problem_options
@box_options
@click.option("--journal", metavar="FILE", help="Keep every answer here, and resume from it.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@json_option
@click.pass_context
def learn(ctx: click.Context, /, words: tuple[str, ...], **options: Any) -> None:
    """Learn the tree of a program, function, service or person.

    \b
    samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    samcal learn model.toml --journal run.jsonl --json
    samcal learn --function mymodule:check --features "fast size=1..100"

    In a command, {flags} becomes the flags that are on, {NAME} the value of a feature, and {tmp}
    a scratch folder. No shell is involved.

    Exit status: 0 proved, tested or likely; 1 the black box or a file failed; 2 wrong usage;
    3 refuted or out of budget; 130 interrupted.
    """
    from samcal.cli.run_learn import run_learn

    arguments: list[str] = ctx.meta[ARGUMENTS]
    command = arguments[arguments.index("--") + 1 :] if "--" in arguments else []
    files = words[: len(words) - len(command)]
    if len(files) > 1:
        raise click.UsageError("give one model file at most, and put the command after --")
    ctx.exit(run_learn(files[0] if files else None, {**options, "command": command}, arguments))
