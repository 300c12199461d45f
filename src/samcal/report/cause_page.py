"""A cause as one self-contained HTML page, and its runs as CSV. Users' text stays text."""

from __future__ import annotations

import csv
import html
import io
from importlib import resources

from samcal.files.cells import guard
from samcal.learning.cause.claims import say_label
from samcal.learning.cause.results import Cause
from samcal.model.values import Value
from samcal.model.wording import counted, printable, say_name, shorten
from samcal.report.cause_text import cause_text

_MOST_NAMED = 8


def cause_page(cause: Cause) -> str:
    style = resources.files("samcal.report").joinpath("page.css").read_text("utf-8")
    head = "".join(f"<th>{title}</th>" for title in ("run", "why", "label", "changes"))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>samcal why: {cause.status}</title><style>{style}</style></head>\n"
        f'<body><h1>samcal why <span class="status {cause.status}">{cause.status}</span></h1>\n'
        f'<pre style="white-space: pre-wrap">{html.escape(cause_text(cause))}</pre>\n'
        f'<h2>Runs</h2><table class="runs"><tr>{head}</tr>\n{_rows(cause)}</table></body></html>\n'
    )


def _rows(cause: Cause) -> str:
    search, rows = cause._search, []
    for number, answer in enumerate(search.answers, 1):
        own = zip(cause._domain.space.names, search.mixtures.good, answer.row, strict=True)
        changed = [name for name, good, now in own if good != now]
        few = ", ".join(map(say_name, changed[:_MOST_NAMED])) or "none"
        changes = counted(len(changed), "change") if changed[_MOST_NAMED:] else few
        cells = number, answer.role, say_label(cause._origin, answer.label), shorten(changes, 400)
        rows.append("".join(f"<td>{html.escape(printable(str(cell)))}</td>" for cell in cells))
    return "".join(f"<tr>{row}</tr>\n" for row in rows)


def cause_csv(cause: Cause) -> str:
    """In the form that `known` reads."""
    text, space = io.StringIO(), cause._domain.space
    rows: list[list[Value]] = [
        [*space.decode(own.row).values(), own.label] for own in cause._search.answers
    ]
    rows.insert(0, [*space.names, "label"])
    for row in rows:
        csv.writer(text).writerow(guard(v) if isinstance(v, str) else str(v) for v in row)
    return text.getvalue()
