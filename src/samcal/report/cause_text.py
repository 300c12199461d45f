"""Put a cause into words, for the terminal or a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from samcal.report.words import Words
from samcal.search.interface import Answer
from samcal.search.why.results import (
    Cause,
    Exhibit,
    Finding,
    NamedPiece,
    Shows,
    Undoing,
    cause_workings,
)
from samcal.search.why.summaries import say_label
from samcal.search.why.trials import Outcome
from samcal.sides.changes import Edit
from samcal.sides.mixing import Sides
from samcal.space.values import Point
from samcal.space.wording import counted

# A result that is not yet a cause can be long, and is then not worth reading in full.
_MOST_UNCONFIRMED_CHANGES = 20
_LONGEST_UNCONFIRMED_COMMAND = 2_000  # characters
_MOST_UNCONFIRMED_PATCH_LINES = 30
_MOST_PARTS = 12  # that are listed under one change
_MOST_PATCH_LINES = 80
_INDENT = "    "

_TITLES = {
    Shows.GOOD_SIDE: "The good side gave",
    Shows.BAD_SIDE: "The bad side gave",
    Shows.FIRST_LABEL: "One run gave",
    Shows.SECOND_LABEL: "The same run later gave",
}


class LineStyle(Enum):
    """These are the kinds of line, which the terminal and the page each lay out in their way."""

    HEADING = auto()
    SENTENCE = auto()
    CHANGE = auto()
    PART = auto()  # of the change above it
    PATCH = auto()  # a whole diff
    COMMAND = auto()
    PRINTED = auto()  # by a run, or its measurement
    GAP = auto()


class TextLine(NamedTuple):
    """A line is safe to print. `edit` says what a change in a cause does to the good side."""

    kind: LineStyle
    text: str
    edit: Edit | None = None


_GAP = TextLine(LineStyle.GAP, "")
_PREFIXES = {
    LineStyle.CHANGE: _INDENT,
    LineStyle.PART: 2 * _INDENT,
    LineStyle.COMMAND: f"{_INDENT}$ ",
    LineStyle.PRINTED: _INDENT,
}


def cause_text(cause: Cause, sides: Sides | None = None, journal_path: str | None = None) -> str:
    """Say what `why` found. `sides` has the values that no journal holds, if they are at hand."""
    text = CauseText(cause, Words.of(cause, sides, journal_path))
    return "\n".join([*map(_for_terminal, text.body()), *text.closing(), ""])


def _for_terminal(line: TextLine) -> str:
    if line.kind is LineStyle.PATCH:
        return "\n".join(_shortened_patch(line.text))
    return _PREFIXES.get(line.kind, "") + line.text


class CauseText:
    """This yields the lines of each section of a cause's text."""

    def __init__(self, cause: Cause, words: Words) -> None:
        self._cause = cause
        self._words = words
        self._workings = cause_workings(cause)
        self._decode = self._workings.domain.space.decode
        assert self._workings.origin.ends
        self._good, self._bad = map(self._decode, self._workings.origin.ends)

    def body(self) -> Iterator[TextLine]:
        workings = self._workings
        if workings.trouble == "spread":
            yield from self._costs()
        elif not workings.trouble:
            for number, finding in enumerate(workings.findings, 1):
                yield from self._finding(finding, number)
        for exhibit in workings.exhibits:
            yield from self._exhibit(exhibit)
        if workings.undoing:
            yield from self._undoing(workings.undoing)

    def overview(self) -> Iterator[TextLine]:
        """Yield the culprits and the error of each cause, for a page on which they lie apart."""
        for number, finding in enumerate(self._workings.findings, 1):
            if self._is_a_cause(finding):
                culprits = [piece for piece in finding.pieces if piece.is_culprit]
                error = f" gives: {self._words.shown(finding.error)}" if finding.error else ""
                yield TextLine(LineStyle.SENTENCE, f"Cause {number}{error}")
                yield from self.changes(culprits, self._decode(finding.key.row))

    def closing(self) -> list[str]:
        cause = self._cause
        lines = [*cause.notes, f"{counted(cause.queries, 'run')}. {cause.summary}"]
        return [self._words.shown(line) for line in lines]

    def heading(self, finding: Finding, number: int) -> str:
        """Return the words that introduce a finding, which is the `number`th."""
        change_count = self._workings.change_count
        changes = {piece.path[0] for piece in finding.pieces}
        among = f"{len(changes):,} of the {change_count:,} changes"
        if change_count == 1:
            among = "the only change"
        if any(len(piece.path) > 1 and not piece.is_step for piece in finding.pieces):
            among = f"in {among}"
        if not self._is_a_cause(finding):
            cause = "cause" if number == 1 else "further cause"
            return f"No {cause} yet. The least that has failed is {among}"
        likely = "likely " if self._workings.origin.settings.flaky else ""
        if len(self._workings.findings) > 1:
            return f"{f'{likely}cause'.capitalize()} {number} is {among}"
        return f"The {likely}cause is {among}"

    def changes(self, pieces: Sequence[NamedPiece], point: Point) -> Iterator[TextLine]:
        """Yield a line for each change as a point has it, with its parts below."""
        for name, parts in _by_change(pieces).items():
            values = name, self._good[name], point[name]
            yield TextLine(LineStyle.CHANGE, self._words.change(*values), self._words.edit(*values))
            yield from self._parts(parts)

    def _is_a_cause(self, finding: Finding) -> bool:
        if self._cause.status != "stopped":
            return True
        return finding.is_confirmed and self._cause.reason != "cannot test"

    def _finding(self, finding: Finding, number: int) -> Iterator[TextLine]:
        is_a_cause = self._is_a_cause(finding)
        if not is_a_cause and len(_by_change(finding.pieces)) > _MOST_UNCONFIRMED_CHANGES:
            yield from (TextLine(LineStyle.HEADING, f"{self.heading(finding, number)}."), _GAP)
            return
        point = self._decode(finding.key.row)
        culprits = [piece for piece in finding.pieces if piece.is_culprit]
        needed = [piece for piece in finding.pieces if not piece.is_culprit]
        yield TextLine(LineStyle.HEADING, f"{self.heading(finding, number)}:")
        yield from self.changes(culprits, point)
        if needed:
            yield TextLine(LineStyle.SENTENCE, "which cannot run without:")
            yield from self.changes(needed, point)
        yield _GAP
        patch = self._words.patch(point, finding.key.left_out)
        if patch and (is_a_cause or patch.count("\n") < _MOST_UNCONFIRMED_PATCH_LINES):
            yield TextLine(LineStyle.PATCH, patch)
            yield _GAP

        title = f"With just {'that' if len(finding.pieces) == 1 else 'those'}, it gives"
        and_error = ""
        if finding.error:
            and_error = " and the bad side's error" if number == 1 else " and its own error"
        if finding.has_other_values:
            and_error += ", though with other values"
        command = self._words.command(point, finding.key.left_out, is_answer=number == 1)
        if command and not is_a_cause and len(command) > _LONGEST_UNCONFIRMED_COMMAND:
            command = None
        opening = f"{title} {self._label(finding.answer)}{and_error}"
        yield from self._run(opening, finding.answer, command, finding.shown_lines)

    def _exhibit(self, exhibit: Exhibit) -> Iterator[TextLine]:
        answer = exhibit.answer
        command = self._words.command(self._decode(answer.row), answer.left_out)
        if command and len(command) > _LONGEST_UNCONFIRMED_COMMAND:
            command = None
        opening = f"{_TITLES[exhibit.shows]} {self._label(answer)}"
        yield from self._run(opening, answer, command, answer.error_text.splitlines())

    def _run(
        self, opening: str, answer: Answer, command: str | None, printed: Sequence[str]
    ) -> Iterator[TextLine]:
        lines = [TextLine(LineStyle.COMMAND, command)] if command else []
        origin = self._workings.origin
        measure = origin.box.label_meaning.measure
        amount = answer.measured if answer.left_out else origin.measured.get(answer.row)
        if measure and amount is not None:
            lines.append(TextLine(LineStyle.PRINTED, f"measured {measure.say(amount)}"))
        lines += (TextLine(LineStyle.PRINTED, self._words.shown(text)) for text in printed)
        yield TextLine(LineStyle.SENTENCE, f"{opening}{':' if lines else '.'}")
        yield from lines
        yield _GAP

    def _undoing(self, undoing: Undoing) -> Iterator[TextLine]:
        label = self._label(undoing.answer)
        only_moves = all(self._words.is_a_move(piece.path[0]) for piece in undoing.pieces)
        if undoing.outcome is Outcome.PASS:
            if undoing.error_if_narrower is not None:
                yield from self._not_enough(undoing.error_if_narrower)
            if self._workings.origin.settings.flaky:
                label += f" in {undoing.passes:,} of {counted(undoing.runs, 'run')}"
            heading = f"To mend the bad side, do this. It then gave {label}:"
            if self._workings.ends_share_a_label:
                heading = f"To be rid of that error, do this. It then still gave {label}:"
            yield TextLine(LineStyle.HEADING, heading)
            for name, parts in _by_change(undoing.pieces).items():
                yield from self._undoing_of_change(name, parts)
            if undoing.other_pieces:
                others = counted(undoing.other_pieces, "other edit")
                yield TextLine(LineStyle.SENTENCE, f"Besides the cause, that undoes {others}.")
            elif undoing.less_may_do:
                yield TextLine(
                    LineStyle.SENTENCE,
                    "It takes several of these to fail, so undoing fewer may do.",
                )
        elif undoing.outcome is Outcome.UNTESTABLE:
            yield TextLine(
                LineStyle.HEADING, f"The bad side with that undone could not be tested ({label})."
            )
        elif undoing.outcome is Outcome.FAIL and only_moves:
            yield TextLine(
                LineStyle.HEADING,
                "With that undone, the bad side still fails: other moves may give that order.",
            )
        elif undoing.outcome is Outcome.FAIL:
            yield TextLine(
                LineStyle.HEADING,
                "There is another cause: with that undone, the bad side still fails the same way.",
            )
        else:
            yield TextLine(
                LineStyle.HEADING,
                f"With that undone, the bad side gives {label} in another way"
                f"{':' if undoing.error else '.'}",
            )
            if undoing.error:
                yield TextLine(LineStyle.PRINTED, self._words.shown(undoing.error))
            yield TextLine(
                LineStyle.SENTENCE, "There is another cause, or something needs this one."
            )
        yield _GAP

    def _not_enough(self, error: str) -> Iterator[TextLine]:
        ending = ":" if error else "."
        yield TextLine(
            LineStyle.HEADING,
            "Undoing just that is not enough. Other parts need it, or hold another cause" + ending,
        )
        if error:
            yield TextLine(LineStyle.PRINTED, self._words.shown(error))
        yield _GAP

    def _undoing_of_change(self, name: str, parts: Sequence[NamedPiece]) -> Iterator[TextLine]:
        if not parts:
            yield TextLine(
                LineStyle.CHANGE, self._words.undoing(name, self._good[name], self._bad[name])
            )
            return
        yield TextLine(LineStyle.CHANGE, f"in {self._words.shown(name)}:")
        yield from self._parts(parts, undone=True)

    def _parts(self, parts: Sequence[NamedPiece], undone: bool = False) -> Iterator[TextLine]:
        for part in parts[:_MOST_PARTS]:
            if undone:
                yield TextLine(LineStyle.PART, self._words.part_undoing(part.path))
            else:
                yield TextLine(LineStyle.PART, self._words.part(part.path, part.is_step))
        if len(parts) > _MOST_PARTS:
            yield TextLine(LineStyle.PART, f"and {counted(len(parts) - _MOST_PARTS, 'more part')}")

    def _costs(self) -> Iterator[TextLine]:
        costs = self._workings.costs
        measure = self._workings.origin.box.label_meaning.measure
        assert measure
        if not costs:
            yield from (
                TextLine(LineStyle.HEADING, "The cost is spread out, and no change stands out."),
                _GAP,
            )
            return
        yield TextLine(
            LineStyle.HEADING,
            "The cost is spread out. The dearest changes, and what each adds to all before it:",
        )
        amounts = [
            ("-" if cost.adds < 0 else "+") + measure.say_roughly(abs(cost.adds)) for cost in costs
        ]
        width = max(map(len, amounts))
        for cost, amount in zip(costs, amounts, strict=True):
            lines = self.changes([NamedPiece(cost.path)], self._bad)
            change = ": ".join(line.text.strip() for line in lines)
            yield TextLine(LineStyle.CHANGE, f"{amount:>{width}}  {change}")
        yield _GAP

    def _label(self, answer: Answer) -> str:
        return self._words.shown(say_label(self._workings.origin, answer.label))


def _by_change(pieces: Sequence[NamedPiece]) -> dict[str, list[NamedPiece]]:
    """Group pieces by the name of their change. A whole change has an empty list."""
    parts_by_change: dict[str, list[NamedPiece]] = {}
    for piece in pieces:
        parts = parts_by_change.setdefault(piece.path[0], [])
        if len(piece.path) > 1:
            parts.append(piece)
    return parts_by_change


def _shortened_patch(patch: str) -> list[str]:
    lines = patch.split("\n")
    if len(lines) <= _MOST_PATCH_LINES:
        return lines
    more = counted(len(lines) - _MOST_PATCH_LINES, "more line")
    return [*lines[:_MOST_PATCH_LINES], f"[{more}; `samcal export --format patch` has them all]"]
