"""A cause in words, for the terminal or a file."""

from __future__ import annotations

from collections.abc import Iterator

from samcal.report.words import Words
from samcal.search.why.claims import say_label
from samcal.search.why.results import Cause, Exhibit, Shows, cause_workings
from samcal.sides.mixing import Sides
from samcal.space.wording import counted

# A result that is not yet a cause can be long, and is then not worth reading in full.
_MOST_UNCONFIRMED_CHANGES = 20
_LONGEST_UNCONFIRMED_COMMAND = 2_000  # characters

_TITLES = {
    Shows.GOOD_SIDE: "The good point gave",
    Shows.BAD_SIDE: "The bad point gave",
    Shows.FIRST_LABEL: "One run gave",
    Shows.SECOND_LABEL: "The same run later gave",
}


def cause_text(cause: Cause, sides: Sides | None = None) -> str:
    """Say what `why` found. `sides` has the values that no journal holds, if they are at hand."""
    words = Words(cause_workings(cause).origin.box, sides)
    closing = [*cause.notes, f"{counted(cause.queries, 'run')}. {cause.summary}"]
    return "\n".join([*_body(cause, words), *map(words.shown, closing), ""])


def _body(cause: Cause, words: Words) -> Iterator[str]:
    workings = cause_workings(cause)
    if cause.changes and not workings.trouble:
        if cause.status == "stopped" and len(cause.changes) > _MOST_UNCONFIRMED_CHANGES:
            yield from (f"{_heading(cause)}.", "")
            return
        yield f"{_heading(cause)}:"
        yield from (f"    {change}" for change in _changes(cause, words))
        yield ""
    for exhibit in workings.exhibits:
        yield from _exhibit_lines(exhibit, cause, words)
        yield ""


def _heading(cause: Cause) -> str:
    change_count = cause_workings(cause).change_count
    among = f"{len(cause.changes):,} of the {change_count:,} changes"
    if change_count == 1:
        among = "the only change"
    if cause.status == "stopped":
        return f"No cause yet. The least that has failed is {among}"
    if cause.status == "likely":
        return f"The likely cause is {among}"
    return f"The cause is {among}"


def _changes(cause: Cause, words: Words) -> Iterator[str]:
    workings = cause_workings(cause)
    assert workings.origin.good
    good = workings.domain.space.decode(workings.origin.good)
    for name, value in workings.domain.space.decode(workings.row).items():
        if name in cause.changes:
            yield words.change(name, good[name], value)


def _exhibit_lines(exhibit: Exhibit, cause: Cause, words: Words) -> Iterator[str]:
    workings = cause_workings(cause)
    origin = workings.origin
    answer = exhibit.answer
    command = words.command(workings.domain.space.decode(answer.row))
    if command and cause.status == "stopped" and len(command) > _LONGEST_UNCONFIRMED_COMMAND:
        command = None
    if exhibit.shows is Shows.CAUSE:
        title = f"With just {'that' if len(cause.changes) == 1 else 'those'}, it gives"
    else:
        title = _TITLES[exhibit.shows]
    label = words.shown(say_label(origin, answer.label))
    yield f"{title} {label}{':' if command or answer.error_text else '.'}"
    if command:
        yield f"    $ {command}"
    measure = origin.box.label_meaning.measure
    if measure and answer.row in origin.measured:
        yield f"    measured {measure.say(origin.measured[answer.row])}"
    yield from (f"    {words.shown(line)}" for line in answer.error_text.splitlines())
