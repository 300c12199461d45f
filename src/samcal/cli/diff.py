"""This module has `samcal diff`."""

from __future__ import annotations

import click

import samcal
from samcal.cli.group import WRONG_USAGE, complain
from samcal.errors import SamcalError


@click.command()
@click.argument("a")
@click.argument("b")
@click.pass_context
def diff(ctx: click.Context, /, a: str, b: str) -> None:
    """Show the rules that differ between two journals or JSON trees.

    Exit status, as for diff: 0 the same function; 1 different; 2 trouble.
    """
    try:
        difference = samcal.diff(a, b)
    except SamcalError as error:
        complain(error)
        ctx.exit(WRONG_USAGE)
    click.echo(str(difference))
    ctx.exit(0 if difference.same else 1)
