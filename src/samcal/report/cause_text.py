"""Put a cause into words, for the terminal or a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from samcal.report.words import Words
from samcal.search.interface import Answer
from samcal.search.why.commits import Bisection
from samcal.search.why.parts import WORKING_TREE, PartPath, Step
from samcal.search.why.results import (
    Cause,
    Exhibit,
    Finding,
    NamedPiece,
    Shows,
    Undoing,
    cause_workings,
)
from samcal.search.why.sentences import say_label
from samcal.search.why.trials import Outcome
from samcal.sides.changes import Change, Edit
from samcal.sides.mixing import Sides
from samcal.space.values import Point
from samcal.space.wording import counted

# A result that is not yet a cause can be long, and is then not worth reading in full.
_MOST_UNCONFIRMED_PIECES = 20
_LONGEST_UNCONFIRMED_COMMAND = 2_000  # characters
_MOST_UNCONFIRMED_PATCH_LINES = 30
_MOST_PARTS = 12  # that are listed under one change
_MOST_PATCH_LINES = 40
_MOST_COMMITS = 5  # that are listed, if the first bad one is among them
_MARK = "    <--"  # after a guilty line
_INDENT = "    "
_NOT_ENOUGH = "Undoing just that is not enough. Other parts need it, or hold another cause"

_TITLES = {
    Shows.GOOD_SIDE: "The good side gave",
    Shows.GOOD_WITH_TESTS: "The good code with the changed test gave",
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


def say_bisection(bisection: Bisection, words: Words) -> list[str]:
    """Say where in the history the failure comes in, once that is known: a heading, and commits."""
    if bisection.step is None or len(bisection.suspects) == 0:
        return []
    if bisection.first_bad == WORKING_TREE:
        return ["The last commit passes, so the failure comes from the uncommitted edits."]
    likely = " likely" if bisection.confidence < 1 else ""
    if bisection.first_bad:
        return [f"The{likely} first bad commit is {words.commit(bisection.first_bad)}"]
    if len(bisection.suspects) == 1:
        oldest = words.commit(bisection.step.top)
        return [f"The history here begins with a commit that already fails: {oldest}"]
    lines = [words.commit(commit) for commit in bisection.suspects[-_MOST_COMMITS:]]
    count = len(bisection.suspects)
    heading = (
        f"The first bad commit is{likely} one of {count:,}. All but the last could not be tested, "
        "or fail in another way:"
    )
    return [heading, *["..."][: count - len(lines)], *lines]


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
        self._good, self._bad = self._workings.good_point, self._workings.bad_point

    def body(self) -> Iterator[TextLine]:
        workings = self._workings
        for bisection in workings.bisections:
            if lines := say_bisection(bisection, self._words):
                yield TextLine(LineStyle.HEADING, lines[0])
                yield from (TextLine(LineStyle.CHANGE, line) for line in lines[1:])
                yield _GAP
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
                yield from self._changes_of(finding, culprits)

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
            if self._workings.is_code and any(piece.path[1:] for piece in finding.pieces):
                among = "the only changed file"
        if finding.step != self._workings.step or len(self._workings.bisections) > 1:
            among = counted(len(changes), "file")
            if finding.step:
                among += f" of {self._words.commit(finding.step.top)}"
        if any(len(piece.path) > 1 and not piece.is_step for piece in finding.pieces):
            among = f"in {among}"
        if not self._is_a_cause(finding):
            cause = "cause" if number == 1 else "further cause"
            return f"No {cause} yet. The least that has failed is {among}"
        likely = "likely " if self._workings.origin.settings.flaky else ""
        if len(self._workings.findings) > 1:
            return f"{f'{likely}cause'.capitalize()} {number} is {among}"
        return f"The {likely}cause is {among}"

    def _changes_of(self, finding: Finding, pieces: Sequence[NamedPiece]) -> Iterator[TextLine]:
        """Yield the place of each hunk, and a line for each other change."""
        words = self._words.within(finding.step)
        hunks = [piece for piece in pieces if self._is_a_hunk(piece.path, finding.step)]
        for hunk in hunks[:_MOST_PARTS]:
            marked = [path for path in finding.marked if path[:2] == hunk.path[:2]]
            yield TextLine(LineStyle.CHANGE, _place(words, marked or [hunk.path]))
        if len(hunks) > _MOST_PARTS:
            yield TextLine(
                LineStyle.CHANGE, f"and {counted(len(hunks) - _MOST_PARTS, 'more hunk')}"
            )
        others = [piece for piece in pieces if piece not in hunks]
        yield from self._changes(others, finding.point, finding.step)

    def _changes(
        self, pieces: Sequence[NamedPiece], point: Point, step: Step | None
    ) -> Iterator[TextLine]:
        """Yield a line for each change as a point has it, with its parts below."""
        words, good = self._words.within(step), self._good
        if step:
            files = self._workings.parts[(step.name,)]
            good = {name: was for name, (was, _) in zip(files.names, files.values, strict=True)}
        for name, parts in _by_change(pieces).items():
            values = name, good[name], point[name]
            yield TextLine(LineStyle.CHANGE, words.change(*values), words.edit(*values))
            yield from self._parts(words, parts)

    def _is_a_hunk(self, path: PartPath, step: Step | None) -> bool:
        parts = self._workings.parts.get((step.name, path[0]) if step else path[:1])
        return len(path) > 1 and parts is not None and parts.are_hunks

    def _is_a_cause(self, finding: Finding) -> bool:
        if self._cause.status != "stopped":
            return True
        return finding.is_confirmed and self._cause.reason != "cannot test"

    def _finding(self, finding: Finding, number: int) -> Iterator[TextLine]:
        is_a_cause = self._is_a_cause(finding)
        if not is_a_cause and len(finding.pieces) > _MOST_UNCONFIRMED_PIECES:
            yield from (TextLine(LineStyle.HEADING, f"{self.heading(finding, number)}."), _GAP)
            return
        point = self._decode(finding.key.row)
        culprits = [piece for piece in finding.pieces if piece.is_culprit]
        needed = [piece for piece in finding.pieces if not piece.is_culprit]
        yield TextLine(LineStyle.HEADING, f"{self.heading(finding, number)}:")
        yield from self._changes_of(finding, culprits)
        if needed:
            with_those = "which is undone with:" if finding.marked else "which cannot run without:"
            yield TextLine(LineStyle.SENTENCE, with_those)
            yield from self._changes_of(finding, needed)
        yield _GAP
        patch = self._words.patch(point, finding.key.left_out, finding.key.revision)
        if patch and (is_a_cause or patch.count("\n") < _MOST_UNCONFIRMED_PATCH_LINES):
            marked = map(self._words.within(finding.step).text_at, finding.marked)
            yield TextLine(LineStyle.PATCH, _with_marks(patch, [part for part in marked if part]))
            if finding.marked:
                yield TextLine(
                    LineStyle.SENTENCE,
                    f"Undoing just the marked lines ({_MARK.strip()}) passed too.",
                )
            yield _GAP
        if self._workings.is_code and is_a_cause:
            opening = f"The failure is {self._label(finding.answer)}"
            if finding.has_other_values:
                opening += ", here with other values than the bad side's"
            yield from self._run(opening, finding.answer, None, finding.shown_lines)
            return

        title = f"With just {'that' if len(finding.pieces) == 1 else 'those'}, it gives"
        and_error = ""
        if finding.error:
            and_error = " and the bad side's error" if number == 1 else " and its own error"
        if finding.has_other_values:
            and_error += ", though with other values"
        row, left_out, revision = finding.failing_key
        command = self._words.command(self._decode(row), left_out, revision, is_answer=number == 1)
        if command and not is_a_cause and len(command) > _LONGEST_UNCONFIRMED_COMMAND:
            command = None
        opening = f"{title} {self._label(finding.answer)}{and_error}"
        yield from self._run(opening, finding.answer, command, finding.shown_lines)

    def _exhibit(self, exhibit: Exhibit) -> Iterator[TextLine]:
        answer = exhibit.answer
        command = self._words.command(self._decode(answer.row), answer.left_out, answer.revision)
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
        is_a_point = not (answer.left_out or answer.revision or self._workings.step)
        amount = origin.measured.get(answer.row) if is_a_point else answer.measured
        if measure and amount is not None:
            lines.append(TextLine(LineStyle.PRINTED, f"measured {measure.say(amount)}"))
        lines += (TextLine(LineStyle.PRINTED, self._words.shown(text)) for text in printed)
        yield TextLine(LineStyle.SENTENCE, f"{opening}{':' if lines else '.'}")
        yield from lines
        yield _GAP

    def _undoing(self, undoing: Undoing) -> Iterator[TextLine]:
        label = self._label(undoing.answer)
        only_moves = all(self._words.is_a_move(piece.path[0]) for piece in undoing.pieces)
        if (
            undoing.outcome is Outcome.PASS
            and self._workings.is_code
            and self._is_a_cause(self._workings.findings[-1])
            and (self._workings.step or not undoing.other_pieces)
        ):
            others = counted(undoing.other_pieces, "other edit")
            by_lines = self._workings.step and any(path[3:] for path in undoing.answer.left_out)
            what = "the marked lines" if by_lines and self._workings.findings[-1].marked else "that"
            beside = f" and {others}" if undoing.other_pieces else ""
            yield TextLine(
                LineStyle.SENTENCE,
                f"To mend the bad side, undo {what}{beside}. It then gave {label}.",
            )
        elif (
            undoing.outcome is Outcome.UNTESTABLE
            and undoing.answer.revision
            and undoing.answer.seconds is None
            and undoing.answer.error_text
        ):
            why_not = self._words.shown(undoing.answer.error_text)
            yield TextLine(LineStyle.HEADING, f"No mend of the bad side is known: {why_not}.")
        elif undoing.outcome is Outcome.PASS:
            if undoing.error_if_narrower is not None:
                yield from self._with_error(_NOT_ENOUGH, undoing.error_if_narrower)
                yield _GAP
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
            heading = f"With that undone, the bad side gives {label} in another way"
            yield from self._with_error(heading, undoing.error)
            yield TextLine(
                LineStyle.SENTENCE,
                "So no mend is known. There is another cause, or something needs this one.",
            )
        yield _GAP

    def _with_error(self, heading: str, error: str | None) -> Iterator[TextLine]:
        yield TextLine(LineStyle.HEADING, heading + (":" if error else "."))
        if error:
            yield TextLine(LineStyle.PRINTED, self._words.shown(error))

    def _undoing_of_change(self, name: str, parts: Sequence[NamedPiece]) -> Iterator[TextLine]:
        if not parts:
            yield TextLine(
                LineStyle.CHANGE, self._words.undoing(name, self._good[name], self._bad[name])
            )
            return
        yield TextLine(LineStyle.CHANGE, f"in {self._words.shown(name)}:")
        yield from self._parts(self._words, parts, to_bad=False)

    def _parts(
        self, words: Words, parts: Sequence[NamedPiece], to_bad: bool = True
    ) -> Iterator[TextLine]:
        for part in parts[:_MOST_PARTS]:
            yield TextLine(LineStyle.PART, words.part(part.path, part.is_step, to_bad))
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
            lines = self._changes([NamedPiece(cost.path)], self._bad, self._workings.step)
            change = ": ".join(line.text.strip() for line in lines)
            yield TextLine(LineStyle.CHANGE, f"{amount:>{width}}  {change}")
        yield _GAP

    def _label(self, answer: Answer) -> str:
        return self._words.shown(say_label(self._workings.origin, answer.label))


def _place(words: Words, paths: Sequence[PartPath]) -> str:
    """Say the file, the line and the function of a hunk, or of some of its parts."""
    parts = map(words.text_at, paths)
    all_lines = [part.lines for part in parts if part and part.lines]
    file = words.shown(paths[0][0])
    if not all_lines:
        return f"{file}: {words.shown(paths[0][1])}"
    first, last = all_lines[0].bad.start, all_lines[-1].bad.stop - 1
    span = f"{first}-{last}" if last > first else f"{first}"
    function = all_lines[0].function
    return f"{file}:{span}, in {words.shown(function)}" if function else f"{file}:{span}"


def _with_marks(patch: str, parts: Sequence[Change]) -> str:
    """Point at the lines that some parts add, or else at those that they remove."""
    guilty = {
        sign + "".join(line.split())
        for part in parts
        for sign, text in [("+", part.bad) if part.bad else ("-", part.good)]
        for line in (text or "").splitlines()
        if any(map(str.isalnum, line))
    }
    lines = patch.split("\n")
    return "\n".join(line + _MARK * ("".join(line.split()) in guilty) for line in lines)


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
    first_mark = next((number for number, line in enumerate(lines) if line.endswith(_MARK)), 0)
    start = max(0, first_mark - _MOST_PATCH_LINES // 2) if first_mark >= _MOST_PATCH_LINES else 0
    shown = lines[start : start + _MOST_PATCH_LINES]
    more = counted(len(lines) - len(shown), "more line")
    return [*["[...]"][:start], *shown, f"[{more}; `samcal export --format patch` has them all]"]
