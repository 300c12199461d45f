"""`samcal restore`."""

from __future__ import annotations

import click

from samcal.cli.group import FAILED, complain


@click.command()
@click.pass_context
def restore(ctx: click.Context, /) -> None:
    """Put back the files that a killed --in-place run left changed.

    A file that you have edited since stays as it is, and samcal says where its original is kept.
    """
    from samcal.workspaces.restoring import restore_abandoned

    restored, errors = restore_abandoned(click.echo)
    for error in errors:
        complain(error)
    if errors:
        ctx.exit(FAILED)
    if not restored:
        click.echo("Nothing to restore.")
