"""The changes between two sides, in the words of the user's own arguments, variables and keys."""

from __future__ import annotations

import copy
import itertools
import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from samcal.boxes.command.template import Passing, Route, text_of
from samcal.boxes.description import CommandDescription, PassingDescription, reopen_sides
from samcal.errors import SamcalError
from samcal.run.journal.file import read_journal
from samcal.search.origin import DescribedBox
from samcal.search.why.parts import WORKING_TREE, PartPath, Step
from samcal.search.why.results import Cause, CauseWorkings, cause_workings
from samcal.secrets.masking import BINARY_DATA
from samcal.sides.arguments import ArgumentWording
from samcal.sides.changes import Change, Edit
from samcal.sides.interface import Wording
from samcal.sides.mixing import SideChange, Sides
from samcal.sides.points import BAD_VALUE, GOOD_VALUE
from samcal.sides.registry import KINDS
from samcal.space.stand_ins import is_absent
from samcal.space.values import Point, Value
from samcal.space.wording import printable, say_name, say_value, shorten

_WIDEST_VALUE = 300  # characters
_WIDEST_LINE = 400  # a longer line to paste would push the answer off the screen
_SHORT_ID = 10  # digits of a commit's
_WIDEST_TITLE = 70
_LONGEST_QUOTED_LINE = 100
_LINE_NUMBERS = re.compile(r"(old )?lines? \d+(-\d+)?( \(\d+\))?")  # as a hunk is named
_TAB_WIDTH = 4  # in what a program printed, such as a stack trace


class Words:
    """Says changes, parts, patches and command lines, all safe to print.

    A journal has only stand-ins for most values of the sides. They are said only if `sides` is
    given. A patch, or a line that leaves parts out, cannot do without the sides, so for those they
    are opened again, if the words are for a cause and have its `workings`.
    """

    def __init__(
        self,
        box: DescribedBox,
        sides: Sides | None = None,
        workings: CauseWorkings | None = None,
        journal_path: str | None = None,
    ) -> None:
        self._box = box
        self._sides = sides
        self._workings = workings
        self._journal_path = journal_path
        self._step: PartPath = ()  # the name of the step in which the changes lie, if they do
        self._passing = box.passing if isinstance(box, PassingDescription) else Passing()

    @classmethod
    def of(cls, cause: Cause, sides: Sides | None = None, journal_path: str | None = None) -> Words:
        """Return the words for a cause. With `journal_path`, a long line may refer to that."""
        workings = cause_workings(cause)
        return cls(workings.origin.box, sides, workings, journal_path)

    def within(self, step: Step | None) -> Words:
        """Return the words for the files of a step, which are no features."""
        if step is None:
            return self
        self.have_sides_changed  # noqa: B018  # so that both share the sides
        words = copy.copy(self)
        words._step = (step.name,)
        return words

    def commit(self, commit: str) -> str:
        """Say a commit by its short id, and by its title if the repository is at hand."""
        if commit == WORKING_TREE:
            return "the uncommitted edits"
        title = self._any_sides.title_of(commit) if self._any_sides else ""
        return printable(f"{commit[:_SHORT_ID]} {shorten(title, _WIDEST_TITLE)}".strip())

    def text_at(self, path: PartPath) -> Change | None:
        """Return a part with its text and its lines, if the sides can still be read."""
        return self._any_sides.part_edit((*self._step, *path)) if self._any_sides else None

    def setting(self, name: str, value: Value) -> str:
        """Tell a person what to do so that a feature has a value, such as its good one."""
        route = self._route_of(name)
        if route.side_change:
            return self._instruction(name, value, value, value == route.side_change.applied_at)
        if route.placed is not None:
            return self._instruction(name, False, True, to_bad=bool(value))
        if is_absent(value):
            return f"leave out {say_name(name)}"
        return f"{say_name(name)} = {say_value(value)}"

    def change(self, name: str, good: Value, bad: Value) -> str:
        """Say what a change does, given its feature's good value and the one in a cause."""
        if not self._route_of(name).is_a_change:
            return f"{self.setting(name, bad)}  (was {say_value(good)})"
        return printable(self._wording(name).statement(self._change(name, good, bad)))

    def undoing(self, name: str, good: Value, bad: Value) -> str:
        """Tell a person how to undo a change in the bad side."""
        if not self._route_of(name).is_a_change:
            return self.setting(name, good)
        return self._instruction(name, good, bad, to_bad=False)

    def edit(self, name: str, good: Value, bad: Value) -> Edit:
        """Return whether a change adds, removes or changes something."""
        if self._route_of(name).is_a_change:
            return self._change(name, good, bad).edit
        return Edit.CHANGED

    def is_a_move(self, name: str) -> bool:
        """Return whether a change only puts an argument in another place."""
        return self._route_of(name).argument_change(True).is_a_move

    def part(self, path: PartPath, is_step: bool = False, to_bad: bool = True) -> str:
        """Tell a person to make a part, or to undo it, on a line under its change."""
        part = None if is_step and to_bad else self.text_at(path)
        if part:
            return printable(say_part(path[1:-1], part, to_bad))
        # Its name says it all, or the sides can no longer be read.
        name = path[-1] if self.is_a_move(path[0]) else name_part(path[1:], is_step and to_bad)
        return printable(name if to_bad else f"undo {name}")

    def real_value(self, name: str, value: Value) -> Any:
        """Return the value that a stand-in stands for, or a mask if that looks like a secret."""
        route = self._route_of(name)
        if self._sides is None or route.side_change is None or value not in (GOOD_VALUE, BAD_VALUE):
            return value
        change = self._sides.shown_change(route.side_change)
        return change.bad if value == BAD_VALUE else change.good

    def command(
        self,
        point: Point,
        left_out: Collection[PartPath] = (),
        revision: str | None = None,
        is_answer: bool = False,
    ) -> str | None:
        """Return a shell line that repeats a run, if there is one.

        `is_answer` says that the run is the journal's cause, so a long line can refer to that.
        """
        line = None if revision else self._whole_line(point, left_out)
        is_enough = not revision and (line is None or len(line) <= _WIDEST_LINE)
        if is_enough or self._journal_path is None:
            return line
        words = ["samcal", "try", "--journal", self._journal_path]
        if is_answer:
            return shlex.join(words)
        number = _number_of_run(self._journal_path, point, left_out, revision)
        return line if number is None else shlex.join([*words, "--run", str(number)])

    def patch(
        self, point: Point, left_out: Collection[PartPath] = (), revision: str | None = None
    ) -> str | None:
        """Return a mixture as a diff against the good side, or None if there can be none.

        Secrets are masked. It is for a screen or a page; `export` writes the exact bytes.
        """
        sides = self._any_sides
        patch = sides.patch(sides.mixtures(point, left_out, revision)) if sides else None
        if sides is None or patch is None:
            return None
        text, _ = sides.masker.masked_patch(BINARY_DATA.sub("(binary data)\n", patch))
        lines = text.replace("\r\n", "\n").removesuffix("\n").split("\n")
        return "\n".join(printable(line.expandtabs()) for line in lines)

    @property
    def have_sides_changed(self) -> bool:
        """Return whether the files, folders or environments are no longer those of the runs."""
        return bool(self._passing.side_options) and self._any_sides is None

    def shown(self, text: str) -> str:
        """Return a recorded text, with the values that are no secrets back in place of marks."""
        return printable(
            (self._sides.masker.shown(text) if self._sides else text).expandtabs(_TAB_WIDTH)
        )

    @cached_property
    def _any_sides(self) -> Sides | None:
        """Return the sides that were given, or else the journal's if they have not changed."""
        box, workings = self._box, self._workings
        if self._sides or not workings or not isinstance(box, PassingDescription):
            return self._sides
        assert workings.origin.ends
        try:
            return reopen_sides(box, workings.domain.space, workings.origin.ends, workings.parts)
        except SamcalError:
            return None

    def _whole_line(self, point: Point, left_out: Collection[PartPath]) -> str | None:
        sides = self._any_sides if left_out else self._sides
        if not isinstance(self._box, CommandDescription) or (left_out and not sides):
            return None
        # Without `sides`, the line may go into a report, which must hold no value of theirs.
        return self._box.template.line(point, sides, left_out, with_values=bool(self._sides))

    def _route_of(self, feature: str) -> Route:
        if self._step:
            return Route(side_change=SideChange("folder", feature, None))
        return self._passing.routes.get(feature, Route())

    def _wording(self, feature: str) -> Wording:
        side_change = self._route_of(feature).side_change
        return KINDS[side_change.key].wording if side_change else ArgumentWording()

    def _instruction(self, name: str, good: Value, bad: Value, to_bad: bool) -> str:
        return printable(self._wording(name).instruction(self._change(name, good, bad), to_bad))

    def _change(self, name: str, good: Value, bad: Value) -> Change:
        """Return a change as it may be shown, from the sides or else from its feature's values."""
        route = self._route_of(name)
        if not route.side_change:
            return route.argument_change(bad).shown(name)
        if self._sides and not self._step:
            change = self._sides.shown_change(route.side_change)
        else:
            texts = [None if value is None else text_of(value) for value in (good, bad)]
            change = Change(route.side_change.name, texts[0], texts[1])
            change.has_values = {good, bad}.isdisjoint({GOOD_VALUE, BAD_VALUE})
        return replace(
            change,
            good=change.good and shorten(change.good, _WIDEST_VALUE),
            bad=change.bad and shorten(change.bad, _WIDEST_VALUE),
        )


def say_part(outer_names: Sequence[str], part: Change, to_bad: bool) -> str:
    """Tell a person to make a part, or else to undo it, given the parts that it lies in."""
    instruction = name_part([*outer_names, Wording().instruction(part, to_bad)])
    wanted, other = (part.bad, part.good) if to_bad else (part.good, part.bad)
    text = ((other if wanted is None else wanted) or "").strip()
    is_said = text.strip("\"'") in ("", part.subject or part.name)
    if is_said or "\n" in text or len(text) > _LONGEST_QUOTED_LINE:
        return instruction
    if part.edit is Edit.CHANGED and not part.is_a_move:
        return f"{instruction} to: {text}"
    # A number does not say what a line holds.
    return f"{instruction}: {text}" if _LINE_NUMBERS.fullmatch(part.name) else instruction


def name_part(names: Sequence[str], is_step: bool = False) -> str:
    """Say a part by the names on its path below its change. A step is an ordered part."""
    *outer_names, name = names
    if is_step:
        step = f"first bad {'version' if '.' in name else 'value'}: {name}"
        return ", ".join([": ".join(outer_names), step]) if outer_names else step
    # The lines of a hunk add nothing to those of the part inside it.
    return ": ".join([*itertools.filterfalse(_LINE_NUMBERS.fullmatch, outer_names), name])


def _number_of_run(
    journal_path: str, point: Point, left_out: Collection[PartPath], revision: str | None
) -> int | None:
    """Return the number, from 1, of the first run of a mixture in a journal."""
    try:
        journal = read_journal(journal_path)
        key = journal.space.encode(point), frozenset(left_out), revision
    except SamcalError:
        return None
    numbers = (number for number, record in enumerate(journal.records, 1) if record.key == key)
    return next(numbers, None)
