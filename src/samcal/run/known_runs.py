"""This module takes in the `known` option: runs that the user already has."""

from __future__ import annotations

import reprlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from samcal.boxes.base import checked_answer
from samcal.errors import UsageError
from samcal.formats.known import Given, Written, on_grid, read_known, shape
from samcal.formats.table import is_table
from samcal.run.journal.state import RunRecord
from samcal.search.results import SINGLE
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row
from samcal.space.values import Label


class GivenRuns:
    """These are the known runs, from a table or from pairs of point and label.

    A table does not say whether `1` is a number, a truth or text. Unless `label_type` settles
    it, such labels are read as what they look like, and read again as real answers show their
    types. An *answer* is a label, or with `many` outputs a dict of them.
    """

    def __init__(
        self, known: Any, domain: Domain, many: bool, label_type: type | None = None
    ) -> None:
        self._many = many
        self._label_type = label_type
        self._shapes_by_output: defaultdict[str, set[tuple[type, type]]] = defaultdict(set)
        self._is_from_table = is_table(known)
        if self._is_from_table:
            usable = read_known(known, domain, many, label_type)
        elif isinstance(known, Iterable):
            given = [_checked(number, run, domain, many) for number, run in enumerate(known, 1)]
            usable = on_grid(given, domain)
        else:
            raise UsageError(f"known must be pairs of point and label, or a table, not {known!r}")
        self.runs = usable.given
        self.notes = usable.notes

    def learn_types(self, answers: Iterable[Any]) -> set[Row]:
        """Take note of real answers, and return the points whose labels now read differently."""
        if not self._is_from_table or self._label_type:
            return set()
        new_shapes = {
            (output, shape(label))
            for answer in answers
            for output, label in (answer if self._many else {SINGLE: answer}).items()
            if shape(label) not in self._shapes_by_output[output]
        }
        if not new_shapes:
            return set()
        # Like cells are one object, so a long table has few to read.
        cells = {id(run.label): run.label for run in self.runs}
        before = {key: _spelling(self._read(cell)) for key, cell in cells.items()}
        for output, label_shape in new_shapes:
            self._shapes_by_output[output].add(label_shape)
        changed = {key for key, cell in cells.items() if _spelling(self._read(cell)) != before[key]}
        return {run.row for run in self.runs if id(run.label) in changed}

    def beyond(self, recorded: Iterable[RunRecord]) -> list[RunRecord]:
        """Return the known runs that a journal does not hold yet. Repeats count one by one."""
        records = [RunRecord(run.row, self._read(run.label), "known") for run in self.runs]
        unmatched = Counter(map(_identity, recorded))
        if not unmatched:
            return records
        new_records = []
        for record in records:
            identity = _identity(record)
            unmatched[identity] -= 1
            if unmatched[identity] < 0:
                new_records.append(record)
        return new_records

    def _read(self, answer: Any) -> Any:
        """Return a given answer as the black box would give it."""
        if not self._is_from_table:
            return answer
        if isinstance(answer, Written):
            return self._read_cell(answer, SINGLE)
        return {
            output: self._read_cell(written, output)
            for output, written in answer.items()
            if written.cell.strip()
        }

    def _read_cell(self, written: Written, output: str) -> Label:
        if self._label_type:
            return written.read(self._label_type)
        return written.read_like(self._shapes_by_output[output])


def _identity(record: RunRecord) -> tuple[Row, str]:
    return record.row, _spelling(record.label)


def _spelling(answer: Any) -> str:
    """Return what answers are compared by, since `True` and `1` are equal but different labels."""
    return repr(sorted(answer.items()) if isinstance(answer, dict) else answer)


def _checked(number: int, run: Any, domain: Domain, many: bool) -> Given:
    """Check a pair of point and label, or a `Run` of an earlier result."""
    try:
        length = 3 if hasattr(run, "role") else 2
        if not isinstance(run, tuple | list) or len(run) != length:
            raise UsageError(f"expected a pair of point and label, not {reprlib.repr(run)}")
        point, answer = run[:2]
        row = domain.space.encode(point)
        rounded = domain.space.rounded(point)
        # A rounded point that breaks a constraint may have kept it before, so it is no error.
        if not rounded and not domain.allows(row):
            domain.encode_allowed(point)  # This raises, and names the constraint.
        return Given(row, checked_answer(answer, many), rounded or ())
    except UsageError as error:
        raise UsageError(f"known run {number}: {error}") from None
