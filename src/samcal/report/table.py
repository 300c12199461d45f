"""This module writes the runs of a result or a cause as CSV, in the form that `known` reads."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from samcal.formats.table import guard
from samcal.search.origin import Origin
from samcal.search.results import Result, result_workings
from samcal.search.why.results import Cause, cause_workings
from samcal.space.features.space import Row, Space
from samcal.space.stand_ins import StandIn
from samcal.space.values import Label, Value


def as_csv(result_by_title: Mapping[str, Result]) -> str:
    """Return a column for each feature, and then one for each of these results."""
    all_workings = list(map(result_workings, result_by_title.values()))
    if not all_workings:
        return ""
    first = all_workings[0]
    labels = zip(*(workings.runs.labels for workings in all_workings), strict=True)
    runs = zip(first.runs.rows, labels, strict=True)
    return _csv(first.domain.space, first.origin, list(result_by_title), runs)


def cause_csv(cause: Cause) -> str:
    """Return the runs of `why`. One of a commit or of parts is no point, and is left out."""
    workings = cause_workings(cause)
    points = (answer for answer in workings.answers if not (answer.left_out or answer.revision))
    runs = [(answer.row, [answer.label]) for answer in points]
    return _csv(workings.domain.space, workings.origin, ["label"], runs)


def _csv(
    space: Space,
    origin: Origin,
    label_titles: Sequence[str],
    runs: Iterable[tuple[Row, Sequence[Label]]],
) -> str:
    """Write each run's point and labels. A measured label gets a last column, with the amount."""
    measure = origin.box.label_meaning.measure
    titles = [*space.names, *label_titles]
    if measure:
        titles.append(f"measured {measure.quantity.name}")
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, titles))
    for row, labels in runs:
        cells = list(map(_cell, [*space.decode(row).values(), *labels]))
        if measure:
            amount = origin.measured.get(row)
            cells.append("" if amount is None else f"{amount:.15g}{measure.quantity.base_unit}")
        writer.writerow(cells)
    return text.getvalue()


def _cell(value: Value) -> str:
    """Return a value or a label as a cell, which no spreadsheet takes for a formula."""
    if isinstance(value, StandIn):
        return guard(value.name)
    return guard(value) if isinstance(value, str) else str(value)
