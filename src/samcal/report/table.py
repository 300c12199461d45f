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
    """Return the runs as a table: a column for each feature, then one for each of these results."""
    if not columns:
        return ""
    first_result = next(iter(columns.values()))
    workings = result_workings(first_result)  # all results have the same points
    measured_title, measured_cells = measured_column(workings.origin)
    not_measured = [""] * len(measured_title)
    label_columns = [result_workings(result).runs.labels for result in columns.values()]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, [*first_result.features, *columns, *measured_title]))
    for row, labels in zip(workings.runs.rows, zip(*label_columns, strict=True), strict=False):
        point = workings.domain.space.decode(row)
        cells = map(cell_of, [*point.values(), *labels])
        writer.writerow([*cells, *measured_cells.get(row, not_measured)])
    return text.getvalue()


def measured_column(origin: Origin) -> tuple[list[str], dict[Row, list[str]]]:
    """Return the title and each point's cell, as lists: empty unless the label is measured."""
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
