"""`samcal learn`."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.group import ARGUMENTS
from samcal.cli.options import box_options, problem_options, run_options


class WithCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        separated = "--" in args
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            hint = "" if separated else " If it is part of the command to run, put -- before that."
            raise click.UsageError(error.format_message() + hint, ctx) from None


@click.command(cls=WithCommand)
@click.argument("words", nargs=-1, metavar="[MODEL.toml] [-- COMMAND...]")
@problem_options
@box_options
@run_options
@click.option("--all", "every_rule", is_flag=True, help="Show every rule, not just the largest.")
@click.pass_context
def learn(ctx: click.Context, /, words: tuple[str, ...], **options: Any) -> None:
    """Learn the tree of a program, function, service or person.

    \b
    samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    samcal learn model.toml --journal run.jsonl --json
    samcal learn --function mymodule:check --features "fast size=1..100"

    In a command, {flags} becomes the flags that are on, {NAME} the value of a feature, and {tmp}
    a scratch folder. No shell is involved, unless the line is given with --shell.

    Exit status: 0 proved, tested or likely; 1 the black box or a file failed; 2 wrong usage;
    3 refuted or out of budget; 130 interrupted.
    """
    from samcal.cli.run_learn import run_learn

    ctx.exit(run_learn(*model_and_command(ctx, words, options)))


def model_and_command(
    ctx: click.Context, words: tuple[str, ...], options: dict[str, Any]
) -> tuple[str | None, dict[str, Any], list[str]]:
    """The model file, the options with the command among them, and the whole command line."""
    arguments: list[str] = ctx.meta[ARGUMENTS]
    command = arguments[arguments.index("--") + 1 :] if "--" in arguments else []
    files = words[: len(words) - len(command)]
    if len(files) > 1:
        raise click.UsageError("give one model file at most, and put the command after --")
    return files[0] if files else None, {**options, "command": command}, arguments
