"""This module has the pieces of a page. A page has no script, and all text in it is escaped.

Arguments with `content` or `cells` in their names are HTML already. All others are plain text.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Mapping
from importlib import resources

from samcal.secrets.masking import masked_page
from samcal.space.wording import printable, shorten

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_LONGEST_PROGRAM = 200  # characters; the examples have the whole command
_HYPHENATED_WORD = re.compile(r"(?<!\S)[^\s-]*-\S*")


def document(title: str, content: str) -> str:
    """Return a whole page, with its style sheet inside."""
    style = resources.files("samcal.report").joinpath("page.css").read_text("utf-8")
    return masked_page(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escaped(title)}</title><style>{style}</style></head>\n"
        f"<body>\n{content}\n</body></html>\n"
    )


def header(facts: Iterable[str], program: str | None, claim: str, summary: str) -> str:
    """Return the top of a page, which says what was studied and what was established."""
    subject = code(shorten(program, _LONGEST_PROGRAM)) if program else "A black box"
    title = element("h1", f"{subject} {badge(claim)}")
    return element("header", quiet(" · ".join(facts)) + title + paragraph(summary, "claim"))


def escaped(words: str) -> str:
    """Return text that is safe anywhere in a page, also in an attribute."""
    return html.escape(printable(words))


def text(words: str) -> str:
    """Return text for the body of a page, in which no line breaks at the hyphen of a flag."""
    return _HYPHENATED_WORD.sub(r'<span class="word">\g<0></span>', escaped(words))


def element(tag: str, content: str, css_class: str = "") -> str:
    if css_class:
        return f'<{tag} class="{css_class}">{content}</{tag}>'
    return f"<{tag}>{content}</{tag}>"


def code(words: str, css_class: str = "") -> str:
    return element("code", text(words), css_class)


def badge(claim: str) -> str:
    """Return the word of a claim, in a colour that shows its strength."""
    return element("span", escaped(claim), f"status {escaped(claim)}")


def heading(words: str) -> str:
    return element("h2", text(words))


def paragraph(words: str, css_class: str = "") -> str:
    return element("p", text(words), css_class)


def quiet(words: str) -> str:
    return paragraph(words, "quiet")


def scrolling(content: str) -> str:
    return element("div", content, "scroll")


def folded(title_content: str, content: str, is_open: bool = False) -> str:
    """Return content that is hidden until its title is clicked."""
    opening = "<details open>" if is_open else "<details>"
    return f"{opening}<summary>{title_content}</summary>{content}</details>"


def table(css_class: str, titles: Iterable[str], rows_of_cells: Iterable[Iterable[str]]) -> str:
    rows = ["".join(f"<th>{escaped(title)}</th>" for title in titles)]
    rows += ["".join(f"<td>{cell}</td>" for cell in cells) for cells in rows_of_cells]
    return element("table", "\n".join(f"<tr>{row}</tr>" for row in rows), css_class)


def fact_table(content_by_title: Mapping[str, str]) -> str:
    """Return a table with a title and its content on each row."""
    rows = (
        f"<tr><th>{escaped(title)}</th><td>{content}</td></tr>"
        for title, content in content_by_title.items()
    )
    return element("table", "".join(rows), "facts")
