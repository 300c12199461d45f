"""Pieces of a page. It has no script, and every piece of user text is escaped."""

from __future__ import annotations

import html
from collections.abc import Iterable
from importlib import resources

from samcal.space.wording import printable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def document(status: str, body: str, title: str = "samcal report") -> str:
    style = resources.files("samcal.report").joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}: {text(status)}</title><style>{style}</style></head>\n"
        f"<body><h1>{title} {badge(status)}</h1>\n{body}\n</body></html>\n"
    )


def text(words: object) -> str:
    return html.escape(printable(str(words)))


def code(words: str, kind: str = "") -> str:
    return f'<code class="{kind}">{text(words)}</code>' if kind else f"<code>{text(words)}</code>"


def badge(status: str) -> str:
    return f'<span class="status {text(status)}">{text(status)}</span>'


def quiet(words: str) -> str:
    return f'<p class="quiet">{text(words)}</p>'


def scrolling(content: str) -> str:
    return f'<div class="scroll">{content}</div>'


def folded(title: str, content: str, opened: bool = False) -> str:
    """Both are HTML already."""
    return f"<details{' open' * opened}><summary>{title}</summary>{content}</details>"


def table(kind: str, head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The cells are HTML already."""
    lines = ["".join(f"<th>{text(cell)}</th>" for cell in head)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return f'<table class="{kind}">' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
