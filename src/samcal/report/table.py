"""The runs as CSV, in the form that `known` reads."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping

from samcal.files.cells import guard
from samcal.learning.results import Result
from samcal.model.values import Value


def as_csv(columns: Mapping[str, Result]) -> str:
    """A column for each feature, then one for each of these results."""
    text = io.StringIO()
    if not columns:
        return ""
    writer, first = csv.writer(text), next(iter(columns.values()))
    writer.writerow(map(guard, [*first.features, *columns]))
    for run, *labels in zip(first.runs, *(r.runs._labels for r in columns.values()), strict=True):
        writer.writerow(map(_cell, [*run.point.values(), *labels]))
    return text.getvalue()


def _cell(value: Value) -> str:
    return guard(value) if isinstance(value, str) else str(value)
