"""This module has `samcal verify`."""

from __future__ import annotations

import json
from typing import Any

import click

import samcal
from samcal.cli.export import protect_journal
from samcal.cli.group import FAILED
from samcal.cli.options import json_option, output_option


@click.command()
@click.argument("journal")
@click.option("--depth", type=int, metavar="N", help="The bound.  [default: the one claimed]")
@click.option(
    "--timeout",
    type=float,
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="After this, the verdict is unknown.",
)
@click.option("--dimacs", metavar="FILE", help="Also write the formula, for any other solver.")
@output_option
@json_option
@click.pass_context
def verify(ctx: click.Context, /, journal: str, as_json: bool, **options: Any) -> None:
    """Check a proof again, by SAT alone.

    Exit status: 0 verified; 1 rejected or unknown.
    """
    from samcal.space.wording import printable, say_name

    protect_journal(options["dimacs"])
    verification = samcal.verify(journal, **options)
    if as_json:
        click.echo(json.dumps(verification.to_dict()))
    else:
        for name, of_output in verification.outputs.items():
            if not of_output:
                click.echo(f"{say_name(name)}: {printable(of_output.summary)}")
        click.echo(printable(verification.summary))
    ctx.exit(0 if verification else FAILED)
