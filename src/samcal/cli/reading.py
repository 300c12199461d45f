"""The commands that run no black box: they read a journal or a table, or repeat the paper."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import samcal
from samcal.cli.group import FAILED, say
from samcal.cli.options import feature_options, json_option, output_option
from samcal.errors import UsageError, failing_to
from samcal.report import BY_ENDING, FORMATS
from samcal.space.wording import counted, printable, say_name

if TYPE_CHECKING:
    from samcal.search.why.results import Cause

_PATCHES = ("patch", "undo")

_file_option = click.option(
    "-o", "file", metavar="FILE", help="Write here, not to standard output."
)
_format_option = click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: by the ending of -o, or json]"
)


@click.command()
@click.argument("journal")
@_format_option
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


def _protect_journal(file: str | None) -> None:
    """Refuse to write over a journal."""
    from samcal.run.journal.file import is_journal

    if file and is_journal(file):
        raise UsageError(f"{file} is a journal, and writing there would lose its runs")


def _export(
    journal: str, form: str, file: str | None, output: str | None, with_secrets: bool = False
) -> None:
    from samcal.api.load import learned, loaded
    from samcal.search.why.results import Cause

    _protect_journal(file)
    result = loaded(journal) if output is None else learned(journal, output)
    if form in _PATCHES and isinstance(result, Cause):
        data, applies = _patch_bytes(result, form, with_secrets)
    else:
        data, applies = samcal.export(result, form).encode("utf-8", "backslashreplace"), False
    if result.status in ("stopped", "refuted"):
        say(f"Note: the result is {result.status}, so it is only a guess.")
    if file:
        with failing_to("write", file):
            Path(file).write_bytes(data)
        return
    if form == "undo" and applies and not sys.stdout.isatty():
        _keep_undoing(data)
    sys.stdout.buffer.write(data)
    sys.stdout.flush()


def _keep_undoing(patch: bytes) -> None:
    """Save a patch that is probably being applied, since it may delete an edit's only copy."""
    from samcal.workspaces.entries import as_file_error
    from samcal.workspaces.originals import keep_patch

    with as_file_error("a copy of the patch cannot be kept"):
        copy = keep_patch(patch)
    say(f"To get back what this patch undoes, apply this copy with -R: {printable(copy)}")


def _patch_bytes(cause: Cause, form: str, with_secrets: bool) -> tuple[bytes, bool]:
    """Return a patch in the encoding of the user's files, and if it applies. Say what it lacks."""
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
    return patch.text.encode("utf-8", "surrogateescape"), not patch.is_masked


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
@_format_option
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
    _protect_journal(file)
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


@click.command()
@click.argument("a")
@click.argument("b")
@click.pass_context
def diff(ctx: click.Context, /, a: str, b: str) -> None:
    """Show the rules that differ between two journals or JSON trees.

    Exit status, as for diff: 0 the same function; 1 different; 2 trouble.
    """
    difference = samcal.diff(a, b)
    click.echo(str(difference))
    ctx.exit(0 if difference.same else 1)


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
    _protect_journal(options["dimacs"])
    verification = samcal.verify(journal, **options)
    if as_json:
        click.echo(json.dumps(verification.to_dict()))
    else:
        for name, of_output in verification.outputs.items():
            if not of_output:
                click.echo(f"{say_name(name)}: {printable(of_output.summary)}")
        click.echo(printable(verification.summary))
    ctx.exit(0 if verification else FAILED)


@click.command()
@click.argument("journal", required=False)
@feature_options
@click.option("--known", metavar="CSV", help="Without a journal: the answers.")
@click.option("--depth", type=int, metavar="N", help="[default: the journal's]")
@click.option("--labels", type=int, metavar="N", help="[default: 2, or as many as were seen]")
@output_option
def count(
    journal: str | None, depth: int | None, labels: int | None, output: str | None, **options: Any
) -> None:
    """Print the exact number of full trees that fit the answers."""
    from decimal import Decimal

    from samcal.api.load import learned
    from samcal.api.reports import depth_bound_of, one_output
    from samcal.cli.problem import describe

    problem = describe(None, options)
    features = problem.features
    answers: Any = problem.known
    if journal and not features and not answers:
        result = one_output(learned(journal, output))
        features = result.features
        answers = result.runs
        if depth is None:
            depth = depth_bound_of(result)
    elif journal or not features or depth is None:
        raise UsageError("give a journal, or else features and --depth")
    # Python refuses to print an int of thousands of digits, but not a Decimal.
    click.echo(Decimal(samcal.count_trees(features, depth, answers, labels=labels)))


@click.command()
@click.option("--full", is_flag=True, help="Also run ApproxMC on the two largest settings.")
@click.option(
    "-o",
    "folder",
    default="reproduction",
    show_default=True,
    metavar="FOLDER",
    help="For the plots.",
)
@click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Counting processes.  [default: all cores]"
)
@click.option(
    "--seed", type=click.IntRange(0, 2**30), default=0, metavar="N", help="Picks the targets."
)
def reproduce(full: bool, folder: str, jobs: int | None, seed: int) -> None:
    """Run the experiments of the paper, beside its figures."""
    from samcal.api.reproduce import QUICK, run_setting, worked_example
    from samcal.report import reproduction
    from samcal.textfiles import write_text

    with failing_to("make", folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
    click.echo("The worked example: trees left (n=3, d=2)")
    click.echo(reproduction.example_table(list(worked_example(seed))))
    jobs = jobs or os.cpu_count() or 1
    experiments = []
    settings = sorted(reproduction.PUBLISHED, key=lambda setting: setting not in QUICK)
    with contextlib.suppress(KeyboardInterrupt):  # the largest take longest, and so come last
        for features, depth in settings:
            say(f"Running n={features}, d={depth}")
            is_quick = (features, depth) in QUICK
            on_run = None if is_quick else partial(_say_run, features, time.monotonic())
            experiment = run_setting(
                features, depth, approxmc=full or is_quick, jobs=jobs, seed=seed, on_run=on_run
            )
            experiments.append(experiment)
    if not experiments:
        raise KeyboardInterrupt
    experiments.sort(key=lambda experiment: (experiment.features, experiment.depth))
    click.echo("\nThe CNF and the trees before any answer")
    click.echo(reproduction.sizes_table(experiments))
    click.echo("\nRuns (share of 2^n saved), one random target each")
    click.echo(reproduction.runs_table(experiments))
    for name, svg in reproduction.plots(experiments).items():
        write_text(Path(folder, f"{name}.svg"), svg)
    click.echo(f"\nThe plots are in {folder}.")
    if len(experiments) < len(settings):
        left = [f"n={features}, d={depth}" for features, depth in settings[len(experiments) :]]
        say(f"Not finished: {'; '.join(left)}.")
        raise KeyboardInterrupt


def _say_run(features: int, started: float, count: int) -> None:
    say(f"  run {count} of at most {2**features}, after {time.monotonic() - started:,.0f} s")
