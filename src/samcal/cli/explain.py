"""`samcal explain`."""

from __future__ import annotations

import json
import os

import click

import samcal
from samcal.cli.export import protect_journal
from samcal.errors import UsageError
from samcal.report.formats import BY_ENDING, FORMATS


@click.command()
@click.argument("table")
@click.option(
    "--label-column",
    metavar="NAME",
    help="The column with each run's result.  [default: result, label, outcome or status]",
)
@click.option(
    "--ignore", metavar="NAME", multiple=True, help="A column that is no setting. Repeatable."
)
@click.option("--all", "every_rule", is_flag=True, help="Show every rule, not just the largest.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option("-o", "file", metavar="FILE", help="Also write the report, or an export, here.")
@click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: by the ending of -o, or json]"
)
@click.option("--seed", type=int, default=0, metavar="N", help="[default: 0]")
def explain(
    table: str,
    label_column: str | None,
    ignore: tuple[str, ...],
    every_rule: bool,
    as_json: bool,
    file: str | None,
    form: str | None,
    seed: int,
) -> None:
    """Find what goes with failure in a table of past runs.

    \b
    samcal explain runs.csv --label-column result
    samcal explain runs.csv --ignore seconds -o report.html

    TABLE is a CSV file with a row for each run. Nothing is run, so the rules are associations.
    """
    from samcal.report.text import as_text
    from samcal.textfiles import write_text

    if form and as_json and not file:
        raise UsageError("--json and --format would both print; give -o FILE for the export")
    protect_journal(file)
    if file and os.path.exists(file) and os.path.exists(table) and os.path.samefile(file, table):
        raise UsageError(f"{file} is the table, and writing there would lose its runs")

    result = samcal.explain(table, label_column, ignore=ignore, seed=seed)
    if file:
        form = form or BY_ENDING.get(os.path.splitext(file)[1], "json")
        write_text(file, samcal.export(result, form))
    if form and not file:
        click.echo(samcal.export(result, form), nl=False)
    elif as_json:
        click.echo(json.dumps(result.to_dict()))
    else:
        click.echo(as_text(result, "rules" if every_rule else "shorter"), nl=False)
