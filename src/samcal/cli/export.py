"""`samcal export` and `samcal report`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

import samcal
from samcal.cli.group import say
from samcal.cli.options import output_option
from samcal.errors import FileError, UsageError
from samcal.report.formats import BY_ENDING, FORMATS
from samcal.space.wording import counted, printable

if TYPE_CHECKING:
    from samcal.search.why.results import Cause

_PATCHES = ("patch", "undo")

_file_option = click.option(
    "-o", "file", metavar="FILE", help="Write here, not to standard output."
)


@click.command()
@click.argument("journal")
@click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: by the ending of -o, or json]"
)
@_file_option
@output_option
@click.option("--with-secrets", is_flag=True, help="Do not mask the secrets in a patch.")
def export(
    journal: str, form: str | None, file: str | None, output: str | None, with_secrets: bool
) -> None:
    """Write a tree as data, code, rules or a diagram, a cause as a patch, or the runs as CSV."""
    form = form or BY_ENDING.get(os.path.splitext(file or "")[1], "json")
    if with_secrets and form not in _PATCHES:
        raise UsageError("--with-secrets applies only to --format patch and undo")
    _export(journal, form, file, output, with_secrets)


@click.command()
@click.argument("journal")
@_file_option
@output_option
def report(journal: str, file: str | None, output: str | None) -> None:
    """Write one HTML page that needs no network."""
    _export(journal, "html", file, output)


def protect_journal(file: str | None) -> None:
    """Refuse to write over a journal."""
    from samcal.run.journal.file import is_journal

    if file and os.path.isfile(file) and is_journal(file):
        raise UsageError(f"{file} is a journal, and writing there would lose its runs")


def _export(
    journal: str, form: str, file: str | None, output: str | None, with_secrets: bool = False
) -> None:
    from samcal.api.load import learned, loaded
    from samcal.search.why.results import Cause

    protect_journal(file)
    result = loaded(journal) if output is None else learned(journal, output)
    if form in _PATCHES and isinstance(result, Cause):
        data = _patch_bytes(result, form, with_secrets)
    else:
        data = samcal.export(result, form).encode("utf-8", "backslashreplace")
    if result.status in ("stopped", "refuted"):
        say(f"Note: the result is {result.status}, so it is only a guess.")
    if not file:
        if form == "undo" and not sys.stdout.isatty():
            _keep_undoing(data)
        sys.stdout.buffer.write(data)
        sys.stdout.flush()
        return
    try:
        Path(file).write_bytes(data)
    except OSError as error:
        raise FileError(f"cannot write {file}: {error.strerror}") from error


def _keep_undoing(patch: bytes) -> None:
    """Save a patch that is probably being applied, since it may delete an edit's only copy."""
    from samcal.workspaces.entries import as_file_error
    from samcal.workspaces.originals import keep_patch

    with as_file_error("a copy of the patch cannot be kept"):
        copy = keep_patch(patch)
    say(f"To get back what this patch undoes, apply this copy with -R: {printable(copy)}")


def _patch_bytes(cause: Cause, form: str, with_secrets: bool) -> bytes:
    """Return a patch in the encoding of the user's files, and say what it lacks."""
    from samcal.report.patch import cause_patch, undoing_patch
    from samcal.search.why.results import cause_workings

    patch = (cause_patch if form == "patch" else undoing_patch)(cause, with_secrets)
    if patch.is_masked:
        say("Note: a secret is masked, so this patch cannot be applied. --with-secrets keeps it.")
    if patch.missing_changes:
        names = printable(", ".join(patch.missing_changes))
        say(f"Note: the cause also needs what no patch can hold: {names}")
    if form == "undo" and cause.undo is None:
        say("Note: with this undone, the bad side did not yet pass.")
    undoing = cause_workings(cause).undoing
    if form == "undo" and undoing and undoing.other_pieces:
        say(f"Note: besides the cause, this undoes {counted(undoing.other_pieces, 'other edit')}.")
    return patch.text.encode("utf-8", "surrogateescape")
