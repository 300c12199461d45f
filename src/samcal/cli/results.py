"""The commands that read a result: verify, export, report, diff and count."""

from __future__ import annotations

import json
import os
import sys
from typing import Any

import click

import samcal
from samcal.cli.frame import FAILED, WRONG_USAGE, complain, say
from samcal.cli.options import feature_options, json_option, output_option
from samcal.errors import SamcalError, UsageError
from samcal.report.formats import BY_ENDING, FORMATS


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
    from samcal.model.wording import printable, say_name

    _protect(options["dimacs"])
    found = samcal.verify(journal, **options)
    if as_json:
        click.echo(json.dumps(found.to_dict()))
    else:
        for name, own in found.outputs.items():
            if not own:
                click.echo(f"{say_name(name)}: {printable(own.summary)}")
        click.echo(printable(found.summary))
    ctx.exit(0 if found else FAILED)


@click.command()
@click.argument("journal")
@click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: by the ending of -o, or json]"
)
@click.option("-o", "file", metavar="FILE", help="Write here, not to standard output.")
@output_option
def export(journal: str, form: str | None, file: str | None, output: str | None) -> None:
    """Write the tree as data, code, rules or a diagram, or the runs as CSV."""
    _write(journal, form or BY_ENDING.get(os.path.splitext(file or "")[1], "json"), file, output)


@click.command()
@click.argument("journal")
@click.option("-o", "file", metavar="FILE", help="Write here, not to standard output.")
@output_option
def report(journal: str, file: str | None, output: str | None) -> None:
    """Write one HTML page that needs no network."""
    _write(journal, "html", file, output)


@click.command()
@click.argument("a")
@click.argument("b")
@click.pass_context
def diff(ctx: click.Context, /, a: str, b: str) -> None:
    """Show where two journals or JSON trees differ.

    Exit status, as for diff: 0 the same function; 1 different; 2 trouble.
    """
    try:
        found = samcal.diff(a, b)
    except SamcalError as error:
        complain(error)
        ctx.exit(WRONG_USAGE)
    click.echo(str(found))
    ctx.exit(0 if found.same else 1)


@click.command()
@click.argument("journal", required=False)
@feature_options
@click.option("--known", metavar="CSV", help="Without a journal: the answers.")
@click.option("--depth", type=int, metavar="N", help="[default: the journal's]")
@click.option("--labels", type=int, metavar="N", help="[default: 2, or as many as were seen]")
@output_option
def count(
    journal: str | None, depth: int | None, labels: int | None, output: str | None, **problem: Any
) -> None:
    """Print the exact number of full trees that fit the answers."""
    from decimal import Decimal

    from samcal.api.reports import bound_of, one_output
    from samcal.api.stored import learned
    from samcal.cli.problem import describe

    model = describe(None, problem)
    features, answers = model.features, model.options.get("known", ())
    if bool(journal) == bool(features) or (journal and answers) or (features and depth is None):
        raise UsageError("give a journal, or else features and --depth")
    if journal:
        result = one_output(learned(journal, output))
        features, answers = result.features, result.runs
        depth = bound_of(result) if depth is None else depth
    # Python refuses to print an int of thousands of digits, but not a Decimal.
    click.echo(Decimal(samcal.count_trees(features, depth or 0, answers, labels=labels)))


def _protect(file: str | None) -> None:
    from samcal.files.journal import is_journal

    if file and os.path.isfile(file) and is_journal(file):
        raise UsageError(f"{file} is a journal, and writing there would lose its runs")


def _write(journal: str, form: str, file: str | None, output: str | None) -> None:
    from samcal.api.stored import learned
    from samcal.files.text import write_text

    _protect(file)
    found = learned(journal, output)
    text = samcal.export(found, form)
    if found.status in ("stopped", "refuted"):
        say(f"Note: the result is {found.status}, so its tree is only a guess.")
    if file:
        write_text(file, text)
    else:
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
        sys.stdout.flush()
