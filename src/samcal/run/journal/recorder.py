"""Change a journal in memory and on disk together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from samcal.boxes.description import BoxDescription
from samcal.run.journal import lines
from samcal.run.journal.file import JournalFile
from samcal.run.journal.lines import Line
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.interface import Request
from samcal.search.why.parts import PartPath, Parts


class Recorder:
    """Each method makes one kind of change to the journal, and writes the line that says so."""

    def __init__(
        self, journal: Journal, file: JournalFile | None = None, opening_lines: Sequence[Line] = ()
    ) -> None:
        """Hold the `opening_lines` back until the first `save`, or the first change."""
        self.journal = journal
        self.file = file
        # Lines wait here until they are on disk, so that an interrupt loses none.
        self._unsaved: list[Line | RunRecord] = list(opening_lines)

    def add_runs(self, records: Sequence[RunRecord]) -> None:
        for record in records:
            self.journal.add(record)
        self.save(*records)

    def describe_box(self, box: BoxDescription) -> None:
        self.journal.box = box
        self.save(lines.start_line(self.journal))

    def open(self, path: PartPath, parts: Parts) -> None:
        self.journal.open(path, parts)
        self.save(lines.parts_line(path, parts))

    def promise(self, request: Request) -> None:
        """Record that a point was handed out, for an answer on another day."""
        if request.row not in self.journal.promised:
            self.journal.promised[request.row] = request.role
            self.save(lines.promise_line(self.journal.space, request.row, request.role))

    def withdraw(self, is_unwanted: Callable[[RunRecord], bool]) -> None:
        """Take back every run that `is_unwanted`."""
        records = self.journal.records
        # The last goes first, so that the indexes of the others stay as they are.
        indexes = [index for index in reversed(range(len(records))) if is_unwanted(records[index])]
        for index in indexes:
            self.journal.withdraw(index)
        self.save(*map(lines.undo_line, indexes))

    def undo(self, forget_promises: bool = False) -> RunRecord | None:
        """Take back the last run that was paid for, and return it. Return None if there is none."""
        for index in reversed(range(len(self.journal.records))):
            if self.journal.records[index].role != "known":
                record = self.journal.withdraw(index, forget_promises)
                self.save(lines.undo_line(index, forget_promises))
                return record
        return None

    def keep_result(self, result: dict[str, Any]) -> None:
        if self.journal.result != result:
            self.save(lines.result_line(result))
            self.journal.result = result

    def save(self, *new_lines: Line | RunRecord) -> None:
        """Write these lines, and any that wait. A stored result stands only as the last line."""
        if self.file and (new_lines or self._unsaved):
            self.journal.result = None
            self._unsaved += new_lines
            self.file.append(self._unsaved, self._spell)

    def close(self) -> None:
        if self.file:
            self.file.release()

    def _spell(self, line: Line | RunRecord) -> Line:
        return lines.run_line(self.journal, line) if isinstance(line, RunRecord) else line
