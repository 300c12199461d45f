"""This module has `samcal check`."""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.command_line import TakesCommand, command_line_of
from samcal.cli.group import WRONG_USAGE, complain
from samcal.cli.options import box_options, json_option
from samcal.errors import SamcalError


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="JOURNAL [-- COMMAND...]")
@box_options
@click.option("--jobs", type=int, default=1, metavar="N", help="Runs in flight at once.")
@json_option
@click.pass_context
def check(ctx: click.Context, /, **options: Any) -> None:
    """See whether a black box still behaves as a journal says.

    \b
    samcal check rules.jsonl
    samcal check rules.jsonl -- ./new-build {flags}

    Some points of a journal of `learn` are run again, in the current folder. The black box is the
    journal's own, unless another is given. The journal is only read.

    Exit status, as for diff: 0 no run differs; 1 some do; 2 trouble.
    """
    from samcal.cli.run_check import run_check

    line = command_line_of(ctx)
    if not line.files:
        raise click.UsageError("give the journal to check")
    try:
        status = run_check(line, options)
    except SamcalError as error:
        complain(error)
        status = WRONG_USAGE
    ctx.exit(status)
