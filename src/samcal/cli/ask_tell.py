"""This module declares `samcal ask` and `samcal tell`, for experiments that are made by hand.

`run_steps.py` has their work, so that `--help` is quick.
"""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.options import cause_options, problem_options
from samcal.errors import UsageError


@click.command()
@click.argument("journal")
@click.argument("model", required=False)
@problem_options
@cause_options
@click.option("--many", is_flag=True, help="Each answer is a JSON object of outputs.")
@click.option("--learn", is_flag=True, help="With two sides: learn the rules for every mixture.")
@click.pass_context
def ask(
    ctx: click.Context, /, journal: str, model: str | None, many: bool, learn: bool, **options: Any
) -> None:
    """Print the next point to run, as JSON.

    The first time, give the features or a model file; or, for the search of `why`, a good and a bad
    side. The journal remembers them and the options.

    Asking again gives the same point, or with --jobs N, N points. When learning is over, standard
    output is empty and the result goes to standard error.
    """
    from samcal.cli.run_steps import run_ask, task_for

    ctx.exit(run_ask(task_for(journal, model, options, many=many, learn=learn)))


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("journal")
@click.argument("label", required=False)
@click.option("--point", metavar="JSON", help="The point, unless just one has been asked.")
@click.option(
    "--output", metavar="TEXT", help="What the run printed, or @FILE, so that its error counts."
)
@click.option("--undo", is_flag=True, help="Withdraw the last answer instead.")
def tell(
    journal: str, label: str | None, point: str | None, output: str | None, undo: bool
) -> None:
    """Record the label of a point that `samcal ask` gave.

    LABEL is yes, no, a whole number, none or any other text; with many outputs, a JSON object.
    """
    from samcal.cli.run_steps import run_tell, run_undo

    if undo and label is None:
        run_undo(journal)
    elif not undo and label is not None and not label.startswith("--"):
        run_tell(journal, label, point, output or "")
    else:
        raise UsageError("give either a label or --undo")
