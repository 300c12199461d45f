"""Runs that the user makes, and whose labels the user types.

With `--interactive`, an `Interview` asks for one after another. Each `samcal ask` or `samcal tell`
opens the journal, takes one step, and closes it.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click

from samcal.boxes.base import RunTerms, reply_of
from samcal.boxes.description import BoxDescription, ByHandDescription
from samcal.boxes.labels import typed_label
from samcal.cli.group import say
from samcal.cli.job import exit_status
from samcal.cli.problem import describe, domain_of
from samcal.cli.two_sides import add_sides, sides_among
from samcal.errors import UsageError
from samcal.report.text import as_text
from samcal.report.words import Words
from samcal.run.journal.file import JournalFile, Recorder, read_journal
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, Task, WhyTask
from samcal.search.interface import Request
from samcal.search.messages import excerpt
from samcal.search.settings import Settings
from samcal.search.why.results import Cause
from samcal.sides.interface import last_step_made
from samcal.sides.mixing import Sides
from samcal.space.constraints.domain import Domain
from samcal.space.values import Label, show_point
from samcal.space.wording import printable
from samcal.textfiles import read_unicode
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
                if self._study.undo():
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
        last_labels = {each.row: each.label for each in journal.records if not each.left_out}
        typed = [_as_typed(last_labels[end]) for end in journal.ends or () if end in last_labels]
        if journal.question != "why" or len(set(typed)) < 2:
            return
        good, bad = typed
        legend = (
            f"From here on, type {good} if it works and {bad} if it fails as the bad side does. "
            "If it fails in another way, or cannot be tried, type any other word, such as skip."
        )
        if legend != self._legend:
            say(f"\n{legend}")
        self._legend = legend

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
            parts = self._sides.parts(parent)
            names = [name for name in parts.names if (*parent, name) in request.left_out]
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


def _task_for(journal_path: str, model_path: str | None, options: Mapping[str, Any]) -> Task[Any]:
    """Return the task that a command line states. What it leaves out is as the journal has it."""
    given_sides = sides_among(options)
    problem = describe(model_path, options)
    has_lines = os.path.exists(journal_path) and os.path.getsize(journal_path) > 0
    old = read_journal(journal_path) if has_lines else None
    if old:
        problem.require = problem.require or list(old.require)
        problem.settings = dataclasses.asdict(old.settings) | problem.settings
    elif not problem.features and not given_sides:
        raise UsageError(
            f"there is no journal {journal_path}; to start one, give features, a model file, or "
            "--bad"
        )
    settings = Settings(**problem.settings)

    by_hand, ends = BoxDescription(), None
    if given_sides:
        (domain, ends, _), sides = add_sides(problem, given_sides)
        if old is None:
            by_hand = ByHandDescription.of(problem.passing, sides)
    elif old and not problem.features:
        domain = Domain(old.space.to_dict(), problem.require, strict=old.ends is None)
        ends = old.ends
    else:
        domain = domain_of(problem)

    many = bool(options.get("many") or (old and old.many))
    learns = many or options.get("learn") or not ends or (old and old.question == "learn")
    new_task: Callable[..., Task[Any]] = LearnTask if learns else WhyTask
    return new_task(
        domain=domain,
        settings=settings,
        by_hand=by_hand,
        ends=ends,
        journal_path=journal_path,
        many=many,
        missing=old.missing if old else None,
        known=problem.known,
    )


def run_ask(journal_path: str, model_path: str | None, options: Mapping[str, Any]) -> int:
    """Print the points to run next, or else the result. Return the exit status."""
    task = _task_for(journal_path, model_path, options)
    with contextlib.closing(Study(task)) as study:
        wanted = max(study.journal.settings.jobs, len(study.journal.promised))
        requests = list(itertools.islice(iter(study.next_request, None), wanted))
        for request in requests:
            study.recorder.promise(request)
            click.echo(json.dumps(study.domain.space.decode(request.row)))
        if requests:
            return 0
        result = study.conclude()
    say(str(result) if isinstance(result, Cause) else as_text(result).rstrip("\n"))
    if isinstance(result, Cause) and result.status != "stopped":
        line = shlex.join(["samcal", "ask", journal_path])
        if result.undo is None and not task.settings.find_all:
            say(f"To go on from these runs to every cause in the bad side: {line} --all")
        else:
            say(f"To go on from these runs to the rules for every mixture: {line} --learn")
    return exit_status(result)


def run_tell(journal_path: str, label_text: str, point_text: str | None, output: str) -> None:
    read_journal(journal_path)  # so that a mistyped name is an error, and not a new journal
    with contextlib.closing(Study(_task_for(journal_path, None, {}))) as study:
        promised = list(study.journal.promised)
        if point_text is not None:
            point = _parse_json(point_text, "--point")
        elif len(promised) == 1:
            point = study.domain.space.decode(promised[0])
        else:
            raise UsageError(
                f"{len(promised)} points are waiting: run `samcal ask`, or give --point"
            )
        many = study.journal.many
        label = _parse_json(label_text, "the label") if many else typed_label(label_text)
        if output.startswith("@"):
            output = read_unicode(output[1:])
        reply = reply_of(label)._replace(error_text=excerpt(output), output=output)
        study.tell(point, reply)
        say(f"Recorded run {study.queries}.")


def run_undo(journal_path: str) -> None:
    """Withdraw the last answer. No search is opened, as the answers may contradict each other."""
    read_journal(journal_path)  # so that a mistyped name is an error, and not a new journal
    file = JournalFile(journal_path)
    journal = file.load()
    assert journal is not None
    with contextlib.closing(Recorder(journal, file)) as recorder:
        # With one point at a time, a point that was asked since then rests on this answer.
        record = recorder.undo(forget_promises=journal.settings.jobs == 1)
    if record is None:
        raise UsageError("there is no answer to undo")
    say(f"Withdrew the answer for {show_point(journal.space.decode(record.row))}.")


def _parse_json(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise UsageError(f"{what} is not JSON: {error}") from None
