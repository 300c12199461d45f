"""`samcal why`, and `samcal try`, which repeats one of its runs."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.command_line import TakesCommand, command_line_of
from samcal.cli.options import (
    box_options,
    cause_options,
    change_options,
    run_options,
    search_options,
    side_kind_options,
    side_options,
)


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="[MODEL.toml] [-- COMMAND...]")
@side_options
@cause_options
@search_options
@box_options
@run_options
@click.pass_context
def why(ctx: click.Context, /, **options: Any) -> None:
    """This works and that does not: find the changes that are the cause.

    \b
    samcal why --good-rev HEAD -- make test
    samcal why --good "-O1" --bad "-O2 -flto -g" -- ./test.sh {flags}
    samcal why --bad @tests.txt -- pytest -q {flags} tests/test_z.py
    samcal why --good-env good.env --bad-env bad.env -- make check
    samcal why --good-file good.json --bad-file bad.json -- ./app --config {file}

    In a command, {flags} becomes a mixture of the arguments, {file} the path of a mixture of the
    files, and {tmp} a scratch folder. No shell is involved, but for --shell. A run that fails
    with another error than the bad side's, or with exit 125, is not the failure.

    Exit status: 0 found or likely; 1 the black box or a file failed; 2 wrong usage; 3 stopped with
    no cause; 130 interrupted.
    """
    from samcal.cli.run_why import run_why

    ctx.exit(run_why(command_line_of(ctx), options))


@click.command("try", cls=TakesCommand)
@click.argument("command", nargs=-1, metavar="[-- COMMAND...]")
@side_kind_options
@change_options
@click.option(
    "--part",
    metavar='"CHANGE > PART"',
    multiple=True,
    help="Of that change, make only the parts that are named so.",
)
@click.option("--shell", metavar="LINE", help="A shell line, in place of a command.")
@click.option("--journal", metavar="FILE", help="Instead, repeat the cause that `why` found here.")
@click.option("--run", type=int, metavar="N", help="With --journal: its Nth run, not the cause.")
@click.pass_context
def try_once(ctx: click.Context, /, command: tuple[str, ...], **options: Any) -> None:
    """Run a command once, on the good side with some changes from the bad.

    `why` and `learn` print such lines. The output and the exit status are the command's own.
    """
    from samcal.cli.trial import run_trial

    ctx.exit(run_trial(command, options))
