"""The runs as CSV, in the form that `known` reads."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping

from samcal.formats.cells import guard
from samcal.search.origin import Origin
from samcal.search.results import Result, result_workings
from samcal.space.features.space import Row
from samcal.space.stand_ins import StandIn
from samcal.space.values import Value


def as_csv(columns: Mapping[str, Result]) -> str:
    """A column for each feature, then one for each of these results."""
    text = io.StringIO()
    if not columns:
        return ""
    writer, first = csv.writer(text), next(iter(columns.values()))
    title, amounts = measured_column(result_workings(first).origin)
    writer.writerow(map(guard, [*first.features, *columns, *title]))
    labelled = zip(*(result_workings(r).runs.labels for r in columns.values()), strict=True)
    space = result_workings(first).domain.space
    for row, labels in zip(result_workings(first).runs.rows, labelled, strict=False):
        cells = map(cell_of, [*space.decode(row).values(), *labels])
        writer.writerow([*cells, *amounts.get(row, [""] * len(title))])
    return text.getvalue()


def measured_column(origin: Origin) -> tuple[list[str], dict[Row, list[str]]]:
    """The title and each point's cell, as lists that are empty unless the label is measured."""
    measure = origin.box.label_meaning.measure
    if measure is None:
        return [], {}
    unit = measure.quantity.base_unit
    cells = {row: [f"{value:.15g}{unit}"] for row, value in origin.measured.items()}
    return [f"measured {measure.quantity.name}"], cells


def cell_of(value: Value) -> str:
    """Return a value or a label as a cell, which no spreadsheet takes for a formula."""
    if isinstance(value, StandIn):
        return guard(value.name)
    return guard(value) if isinstance(value, str) else str(value)
