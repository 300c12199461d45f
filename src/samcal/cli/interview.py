"""Ask a person at the terminal for the label of each run."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import click

from samcal.boxes.base import RunTerms, reply_of
from samcal.boxes.labels import typed_label
from samcal.cli.group import say
from samcal.report.words import Words
from samcal.run.study import Study
from samcal.search.interface import Request
from samcal.search.why.parts import PartPath
from samcal.sides.interface import last_step_made
from samcal.sides.mixing import Sides
from samcal.space.features.space import Row
from samcal.space.values import Label
from samcal.space.wording import printable
from samcal.workspaces import Layout

_KEYS = "u undoes your last answer; q stops."
_OPENINGS = {
    "learn": f"Type a label for each point: y, n, a number or a word. {_KEYS}",
    "why": (
        "Try each mixture, and type one word for what happened, such as ok or broken. Your own two "
        f"sides come first, and show which word means what. {_KEYS}"
    ),
}
_MOST_LISTED = 20  # lines of a list, where samcal has laid the mixture out itself


class Interview:
    """Puts each run to a person, in terms of what to change since the last one."""

    def __init__(self, study: Study[Any], words: Words, sides: Sides) -> None:
        self._study = study
        study.parts_of = sides.parts
        self._words = words
        self._sides = sides
        self._last: Request | None = None
        self._legend: str | None = None  # as it was last said

    def run(self) -> None:
        """Ask until the search ends. `q`, or the end of the input, stops as Ctrl-C does."""
        say(_OPENINGS[self._study.journal.question])
        while request := self._study.next_request():
            self._say_legend()
            point = self._study.domain.space.decode(request.row)
            with self._sides.lay_out(self._sides.mixtures(point, request.left_out)) as layout:
                say("\n" + "\n".join(self._question(request, layout)))
                self._last = request
                self._take_answer(request)

    def _take_answer(self, request: Request) -> None:
        while True:
            click.echo("label> ", err=True, nl=False)
            line = sys.stdin.readline()
            word = line.strip().lower()
            if not line or word in ("q", "quit"):
                raise KeyboardInterrupt
            if word in ("u", "undo"):
                if self._study.undo() is not None:
                    say("Undone.")
                    return
                say("There is nothing to undo.")
            elif word:
                point = self._study.domain.space.decode(request.row)
                self._study.tell(point, reply_of(typed_label(line)), RunTerms(request.left_out))
                return

    def _say_legend(self) -> None:
        """Say what the answers to `why` mean, as soon as the two ends have shown that."""
        journal = self._study.journal
        if journal.question != "why" or journal.ends is None:
            return
        good, bad = map(self._typed_for, journal.ends)
        if good is None or bad is None or good == bad:
            return
        legend = (
            f"From here on, type {good} if it works and {bad} if it fails as the bad side does. "
            "If it fails in another way, or cannot be tried, type any other word, such as skip."
        )
        if legend != self._legend:
            say(f"\n{legend}")
        self._legend = legend

    def _typed_for(self, row: Row) -> str | None:
        """Return what the person last typed for a whole point, if it was asked."""
        for record in reversed(self._study.journal.records):
            if record.row == row and not record.left_out:
                return _as_typed(record.label)
        return None

    def _question(self, request: Request, layout: Layout) -> list[str]:
        ends = self._study.journal.ends
        if self._last and (request.row, request.left_out) == (self._last.row, self._last.left_out):
            lines = ["The same again."]
        elif ends and request.row in ends and not request.left_out:
            lines = [f"The {'good' if request.row == ends.good else 'bad'} one, as you gave it."]
        else:
            lines = [*self._changes_to_make(request), *self._parts_to_leave_out(request)]
        if layout.placeholders and len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = ["  and more"]
        return lines + [
            f"It is ready in {printable(path)}" for path in layout.placeholders.values()
        ]

    def _changes_to_make(self, request: Request) -> list[str]:
        """Say what differs from the last question, or at first from the good point."""
        space = self._study.domain.space
        ends = self._study.journal.ends
        if self._last:
            title, before = "Change:", space.decode(self._last.row)
        elif ends:
            title, before = "From the good one, change:", space.decode(ends.good)
        else:
            title, before = "Begin with:", {}
        settings = [
            f"  {self._words.setting(name, value)}"
            for name, value in space.decode(request.row).items()
            if name not in before or before[name] != value
        ]
        return [title, *settings] if settings else []

    def _parts_to_leave_out(self, request: Request) -> Iterator[str]:
        """Say all that is left out of the applied changes, and which of those are whole again."""
        applied = self._sides.applied(self._study.domain.space.decode(request.row))
        partly_made = {path[0] for path in request.left_out}
        partly_made_before = {path[0] for path in self._last.left_out} if self._last else set()
        for feature in applied:
            if feature in partly_made_before - partly_made:
                yield f"Of {printable(feature)}, leave out nothing."
        for parent in sorted({path[:-1] for path in request.left_out if path[0] in applied}):
            yield from self._say_left_out(parent, request.left_out)

    def _say_left_out(self, parent: PartPath, left_out: frozenset[PartPath]) -> Iterator[str]:
        parts = self._sides.parts(parent)
        names = [name for name in parts.names if (*parent, name) in left_out]
        owner = printable(": ".join(parent))
        if not parts.ordered:
            yield f"Of {owner}, leave out:"
            yield from (f"  {printable(name)}" for name in names)
        elif step := last_step_made(parts.names, names):
            yield f"Of {owner}, go only as far as: {printable(step)}"
        else:
            yield f"Of {owner}, leave out everything."


def _as_typed(label: Label) -> str:
    if isinstance(label, bool):
        return "y" if label else "n"
    return printable("none" if label is None else str(label))
