"""This module writes a cause as one self-contained page, from the same lines as its text."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from samcal.report import markup
from samcal.report.cause_text import CauseText, Line, LineKind
from samcal.report.markup import code, element, escaped, folded, paragraph, scrolling
from samcal.report.words import Words
from samcal.search.interface import Answer
from samcal.search.messages import telling_line
from samcal.search.why.results import Cause, CauseWorkings, cause_workings
from samcal.search.why.summaries import say_label
from samcal.space.wording import counted, shorten

_MOST_CHANGES_NAMED = 4  # in a row of the runs
_LONGEST_CELL = 160  # characters
_MOST_PATCH_LINES = 2_000  # A browser is slow with more, and nobody reads them.
_PATCH_CLASSES = {"+": "added", "-": "removed", "@": "quiet"}  # by a line's first character


def cause_page(cause: Cause) -> str:
    """Return the page of a cause: the error, each cause with its patch, what to undo, the runs."""
    workings = cause_workings(cause)
    words = Words.of(cause)
    facts = ["samcal why", counted(workings.change_count, "change"), counted(cause.queries, "run")]
    title = workings.origin.box.title
    parts = [markup.header(facts, title, cause.status, words.shown(cause.summary))]
    parts += [paragraph(words.shown(note), "note") for note in cause.notes]
    if cause.error:
        parts.append(markup.heading("The error"))
        parts.append(element("p", code(words.shown(cause.error), "printed")))
    parts += _sections(CauseText(cause, words).body())
    parts += [markup.heading("Runs"), _runs(workings, words)]
    return markup.document(f"samcal why: {cause.status}", "\n".join(parts))


def _sections(lines: Iterable[Line]) -> Iterator[str]:
    for line in lines:
        match line.kind:
            case LineKind.HEADING:
                yield markup.heading(line.text)
            case LineKind.SENTENCE:
                yield paragraph(line.text)
            case LineKind.CHANGE:
                yield _change(line)
            case LineKind.PART:
                yield element("div", code(line.text), "part")
            case LineKind.PATCH:
                yield _patch(line.text)
            case LineKind.COMMAND:
                yield element("div", folded("The command", code(line.text, "command")), "item")
            case LineKind.PRINTED:
                yield element("div", code(line.text, "printed"), "output")


def _change(line: Line) -> str:
    """Return a change, tagged as added, removed or changed if it is part of a cause."""
    content = code(line.text, "condition")
    if line.edit:
        word = line.edit.value
        content = f"{element('span', word, f'edit {word}')} {content}"
    return element("div", content, "item")


def _patch(patch: str) -> str:
    lines = patch.split("\n")
    coloured = (
        element("span", escaped(line) + "\n", _PATCH_CLASSES.get(line[:1], ""))
        for line in itertools.islice(lines, _MOST_PATCH_LINES)
    )
    content = scrolling(element("pre", "".join(coloured), "patch"))
    if len(lines) > _MOST_PATCH_LINES:
        more = counted(len(lines) - _MOST_PATCH_LINES, "more line")
        content += markup.quiet(f"Export the format patch for {more}.")
    return content


def _runs(workings: CauseWorkings, words: Words) -> str:
    rows = []
    for number, answer in enumerate(workings.answers, 1):
        cells = [
            str(number),
            answer.role,
            words.shown(say_label(workings.origin, answer.label)),
            _say_changes(answer, workings),
            words.shown(telling_line(answer.error_text)),
        ]
        rows.append([escaped(shorten(cell, _LONGEST_CELL)) for cell in cells])
    return scrolling(markup.table("runs", ("run", "why", "label", "changes", "printed"), rows))


def _say_changes(answer: Answer, workings: CauseWorkings) -> str:
    """Name the changes that a run had if they are few, and else count them."""
    assert workings.origin.good is not None
    features = zip(workings.domain.space.names, workings.origin.good, answer.row, strict=True)
    changed = [name for name, good, position in features if position != good]
    if not changed:
        return "none (the good side)"
    if len(changed) == workings.change_count and not answer.left_out:
        return "all (the bad side)"
    changes = ", ".join(changed)
    if len(changed) > _MOST_CHANGES_NAMED:
        changes = counted(len(changed), "change")
    if answer.left_out:
        changes += f", less {counted(len(answer.left_out), 'part')}"
    return changes
