"""This module has `samcal count`."""

from __future__ import annotations

from typing import Any

import click

import samcal
from samcal.cli.options import feature_options, output_option
from samcal.errors import UsageError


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
    answers = problem.options.get("known", ())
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
