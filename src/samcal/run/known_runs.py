"""The `known` option: runs that the user already has."""

from __future__ import annotations

import os
import reprlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from samcal.boxes.base import checked_answer
from samcal.errors import UsageError
from samcal.formats.cells import Written, shape
from samcal.formats.known import Given, on_grid, read_known
from samcal.run.journal.state import RunRecord
from samcal.search.results import SINGLE
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row


class GivenRuns:
    """A CSV file does not say whether `1` is a number, a truth or text.

    Unless the black box's kind settles it, such labels are read as what they look like, and read
    again as real answers show their types.
    """

    def __init__(self, known: Any, domain: Domain, many: bool, kind: type | None = None) -> None:
        self.notes: list[str] = []
        self._many, self._kind = many, kind
        self._seen: defaultdict[str, set[tuple[type, type]]] = defaultdict(set)
        self._written = isinstance(known, str | os.PathLike)
        if self._written:
            runs, self.notes, _ = read_known(known, domain, many, kind)
        elif isinstance(known, Iterable):
            given = [_checked(number, run, domain, many) for number, run in enumerate(known, 1)]
            runs, self.notes, _ = on_grid(given, domain)
        else:
            raise UsageError(f"known must be pairs of point and label, or a path, not {known!r}")
        self._runs = runs

    def learn_types(self, answers: Iterable[Any]) -> set[Row]:
        """Take note of real answers. Returns the points whose labels are now read differently."""
        if not self._written or self._kind:
            return set()
        named = (answer if self._many else {SINGLE: answer} for answer in answers)
        shapes = {(name, shape(label)) for answer in named for name, label in answer.items()}
        new = [(name, own) for name, own in shapes if own not in self._seen[name]]
        if not new:
            return set()
        cells = {id(answer): answer for _, answer, _ in self._runs}  # like cells are one object
        before = {key: _spelt(self._read(answer)) for key, answer in cells.items()}
        for name, own in new:
            self._seen[name].add(own)
        changed = {key for key, was in before.items() if _spelt(self._read(cells[key])) != was}
        return {row for row, answer, _ in self._runs if id(answer) in changed}

    def beyond(self, recorded: Iterable[RunRecord]) -> list[RunRecord]:
        """Those that a journal does not hold yet."""
        have, new = Counter(map(_key, recorded)) if self._runs else Counter(), []
        if not have:
            return self._entries()
        for entry in self._entries():
            have[key := _key(entry)] -= 1
            if have[key] < 0:
                new.append(entry)
        return new

    def _entries(self) -> list[RunRecord]:
        return [RunRecord(row, self._read(answer), "known") for row, answer, _ in self._runs]

    def _read(self, answer: Any, name: str = SINGLE) -> Any:
        if isinstance(answer, Written):
            return answer.read(self._kind) if self._kind else answer.read_like(self._seen[name])
        if self._written:
            return {
                name: self._read(cell, name) for name, cell in answer.items() if cell.cell.strip()
            }
        return answer


def _key(entry: RunRecord) -> tuple[Row, str]:
    return entry.row, _spelt(entry.label)


def _spelt(answer: Any) -> str:
    """`True` and `1` are equal, but different labels."""
    return repr(sorted(answer.items()) if isinstance(answer, dict) else answer)


def _checked(number: int, run: Any, domain: Domain, many: bool) -> Given:
    try:
        if not isinstance(run, tuple | list) or len(run) != 2 + hasattr(run, "role"):
            raise UsageError(f"expected a pair of point and label, not {reprlib.repr(run)}")
        row, rounded = domain.space.encode(run[0]), domain.space.rounded(run[0]) or ()
        if not rounded and not domain.allows(row):  # else the rounding may be what breaks it
            domain.encode_allowed(run[0])
        return Given(row, checked_answer(run[1], many), rounded)
    except UsageError as error:
        raise UsageError(f"known run {number}: {error}") from None
