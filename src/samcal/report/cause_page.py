"""A cause as one self-contained HTML page, and its runs as CSV. Users' text stays text."""

from __future__ import annotations

import csv
import html
import io

from samcal.report.cause_text import cause_text
from samcal.report.markup import document, table, text
from samcal.report.table import cell_of, measured_column
from samcal.search.why.results import Cause, cause_workings
from samcal.search.why.summaries import say_label
from samcal.space.values import Value
from samcal.space.wording import counted, say_name, shorten

_MOST_NAMED = 8


def cause_page(cause: Cause) -> str:
    answer = f'<pre style="white-space: pre-wrap">{html.escape(cause_text(cause))}</pre>'
    runs = table("runs", ("run", "why", "label", "changes"), _rows(cause))
    return document(f"samcal why: {cause.status}", f"{answer}\n<h2>Runs</h2>{runs}")


def _rows(cause: Cause) -> list[list[str]]:
    workings, rows = cause_workings(cause), []
    for number, answer in enumerate(workings.answers, 1):
        own = zip(workings.domain.space.names, workings.origin.good or (), answer.row, strict=True)
        changed = [name for name, good, now in own if good != now]
        few = ", ".join(map(say_name, changed[:_MOST_NAMED])) or "none"
        changes = counted(len(changed), "change") if changed[_MOST_NAMED:] else few
        cells = number, answer.role, say_label(workings.origin, answer.label), shorten(changes, 400)
        rows.append(list(map(text, map(str, cells))))
    return rows


def cause_csv(cause: Cause) -> str:
    """In the form that `known` reads."""
    out, space = io.StringIO(), cause_workings(cause).domain.space
    title, amounts = measured_column(cause_workings(cause).origin)
    rows: list[list[Value]] = [
        [*space.decode(own.row).values(), own.label, *amounts.get(own.row, [""] * len(title))]
        for own in cause_workings(cause).answers
    ]
    rows.insert(0, [*space.names, "label", *title])
    for row in rows:
        csv.writer(out).writerow(map(cell_of, row))
    return out.getvalue()
