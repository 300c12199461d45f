"""This module writes a cause as one self-contained page, from the same lines as its text."""

from __future__ import annotations

import itertools
import shlex
from collections.abc import Container, Iterable, Iterator, Sequence

from samcal.boxes.description import PassingDescription
from samcal.report import markup
from samcal.report.cause_text import CauseText, LineStyle, TextLine
from samcal.report.markup import code, element, escaped, folded, paragraph, scrolling
from samcal.report.words import Words
from samcal.search.interface import Answer
from samcal.search.messages import telling_line
from samcal.search.why.errors import digest_of
from samcal.search.why.results import Cause, CauseWorkings, cause_workings
from samcal.search.why.sentences import say_label
from samcal.space.wording import counted, shorten

_MOST_CHANGES_NAMED = 4  # in a row of the runs
_LONGEST_CELL = 160  # characters
_MOST_PATCH_LINES = 2_000  # A browser is slow with more, and nobody reads them.
_CHANGED_SIDES = (
    "The sides have changed or gone since these runs, or an earlier samcal split them otherwise. "
    "So their text is not shown."
)
_FILE_HEADERS = ("diff --git ", "--- a/", "+++ b/", "--- /dev/null", "+++ /dev/null")
_PATCH_CLASSES = {"+": "added", "-": "removed", "@": "quiet"}  # by a line's first character


def cause_page(cause: Cause) -> str:
    """Return the page of a cause: the error, each cause with its patch, what to undo, the runs."""
    workings = cause_workings(cause)
    words = Words.of(cause)
    facts = ["samcal why", counted(workings.change_count, "change"), counted(cause.queries, "run")]
    title = workings.origin.box.title
    parts = [markup.header(facts, title, cause.status, words.shown(cause.summary))]
    parts += _what_was_compared(workings)
    parts += [paragraph(words.shown(note), "note") for note in cause.notes]
    if words.have_sides_changed:
        parts.append(paragraph(_CHANGED_SIDES, "note"))
    text = CauseText(cause, words)
    if len(workings.findings) > 1 and not workings.trouble:
        parts += [markup.heading("The causes"), *_sections(text.overview())]
    elif cause.error:
        parts.append(markup.heading("The error"))
        parts.append(element("p", code(words.shown(cause.error), "printed")))
    parts += _sections(text.body())
    parts += [markup.heading("Runs"), _runs(workings, words)]
    return markup.document(f"samcal why: {cause.status}", "\n".join(parts))


def _what_was_compared(workings: CauseWorkings) -> Iterator[str]:
    """Yield the sides and the folder, since a command such as `make test` names no program."""
    box = workings.origin.box
    if not isinstance(box, PassingDescription) or not box.folder:
        return
    content = f"In {code(box.folder)}"
    if box.passing.side_options:
        content += f", with {code(shlex.join(box.passing.side_options))}"
    yield element("p", content, "quiet")


def _sections(lines: Iterable[TextLine]) -> Iterator[str]:
    for line in lines:
        match line.kind:
            case LineStyle.HEADING:
                yield markup.heading(line.text)
            case LineStyle.SENTENCE:
                yield paragraph(line.text)
            case LineStyle.CHANGE:
                yield _change(line)
            case LineStyle.PART:
                yield element("div", code(line.text), "part")
            case LineStyle.PATCH:
                yield _patch(line.text)
            case LineStyle.COMMAND:
                yield element("div", folded("The command", code(line.text, "command")), "item")
            case LineStyle.PRINTED:
                yield element("div", code(line.text, "printed"), "output")


def _change(line: TextLine) -> str:
    """Return a change, tagged as added, removed or changed if it is part of a cause."""
    content = code(line.text, "condition")
    if line.edit:
        word = line.edit.value
        content = f"{element('span', word, f'edit {word}')} {content}"
    return element("div", content, "item")


def _patch(patch: str) -> str:
    lines = patch.split("\n")
    coloured = (
        element("span", escaped(line) + "\n", _class_in_a_patch(line))
        for line in itertools.islice(lines, _MOST_PATCH_LINES)
    )
    content = scrolling(element("pre", "".join(coloured), "patch"))
    if len(lines) > _MOST_PATCH_LINES:
        more = counted(len(lines) - _MOST_PATCH_LINES, "more line")
        content += markup.quiet(f"Export the format patch for {more}.")
    return content


def _class_in_a_patch(line: str) -> str:
    return "quiet" if line.startswith(_FILE_HEADERS) else _PATCH_CLASSES.get(line[:1], "")


def _runs(workings: CauseWorkings, words: Words) -> str:
    harmless = _harmless_digests(workings)
    errors = [finding.error for finding in workings.findings if finding.error]
    rows = []
    for number, answer in enumerate(workings.answers, 1):
        cells = [
            str(number),
            answer.role,
            words.shown(say_label(workings.origin, answer.label)),
            _say_changes(answer, workings),
            words.shown(_telling_line(answer, errors, harmless)),
        ]
        rows.append([escaped(shorten(cell, _LONGEST_CELL)) for cell in cells])
    return scrolling(markup.table("runs", ("run", "why", "label", "changes", "printed"), rows))


def _telling_line(answer: Answer, errors: Sequence[str], harmless: Container[str]) -> str:
    """Return the line of a run that is a cause's error, or else its best that is not harmless."""
    lines = {digest_of(line.strip()): line.strip() for line in answer.lines}
    for digest in map(digest_of, errors):
        if digest in lines:
            return lines[digest]
    notable = (line for line in answer.lines if digest_of(line) not in harmless)
    return telling_line("\n".join(notable))


def _harmless_digests(workings: CauseWorkings) -> set[str]:
    """Return the digests of what the good side printed, unless that may be what went wrong."""
    good_run = next((run for run in workings.answers if run.row == workings.origin.good), None)
    if good_run is None or workings.trouble:
        return set()
    return {*good_run.output.digests, *map(digest_of, good_run.lines)}


def _say_changes(answer: Answer, workings: CauseWorkings) -> str:
    """Name the changes that a run had if they are few, and else count them."""
    assert workings.origin.ends
    features = zip(workings.domain.space.names, workings.origin.ends.good, answer.row, strict=True)
    changed = [name for name, good, position in features if position != good]
    if answer.revision:
        less = f", less {counted(len(answer.left_out), 'part')}" if answer.left_out else ""
        return f"commit {answer.revision[:12]}{less}"
    if not changed:
        return "none (the good side)"
    if answer.row == workings.origin.ends.bad and not answer.left_out:
        return "all (the bad side)"
    changes = ", ".join(changed)
    if len(changed) > _MOST_CHANGES_NAMED:
        changes = counted(len(changed), "change")
    if answer.left_out:
        changes += f", less {counted(len(answer.left_out), 'part')}"
    return changes
