"""`samcal export` and `samcal report`."""

from __future__ import annotations

import os
import sys

import click

import samcal
from samcal.cli.group import say
from samcal.cli.options import output_option
from samcal.errors import UsageError
from samcal.report.formats import BY_ENDING, FORMATS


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


def protect_journal(file: str | None) -> None:
    from samcal.run.journal.file import is_journal

    if file and os.path.isfile(file) and is_journal(file):
        raise UsageError(f"{file} is a journal, and writing there would lose its runs")


def _write(journal: str, form: str, file: str | None, output: str | None) -> None:
    from samcal.api.load import learned, loaded
    from samcal.textfiles import write_text

    protect_journal(file)
    found = loaded(journal) if output is None else learned(journal, output)
    text = samcal.export(found, form)
    if found.status in ("stopped", "refuted"):
        say(f"Note: the result is {found.status}, so it is only a guess.")
    if file:
        write_text(file, text)
    else:
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
        sys.stdout.flush()
