"""What a study is asked to do. There is one kind of task for each search."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic

from samcal.boxes.base import (
    Box,
    check_objects_are_at_hand,
    check_values_can_be_arguments,
)
from samcal.boxes.description import BoxDescription, CommandDescription
from samcal.errors import UsageError
from samcal.run.cluster import as_executor
from samcal.run.journal.state import Journal, Question
from samcal.run.resuming import stored_result
from samcal.search.interface import ResultT, Search
from samcal.search.origin import Ends, Origin
from samcal.search.results import ManyResult, Result
from samcal.search.settings import Settings
from samcal.search.why.course import Contents
from samcal.search.why.parts import PartPath
from samcal.search.why.results import Cause
from samcal.search.why.search import WhySearch
from samcal.sides.points import Objects
from samcal.space.constraints.domain import Domain
from samcal.space.features import check_count
from samcal.space.stand_ins import real_point
from samcal.space.values import Label, Point, as_label
from samcal.textfiles import PathLike

if TYPE_CHECKING:
    from samcal.boxes.fitted_check import Sample
    from samcal.run.known_runs import GivenRuns


@dataclass(frozen=True, kw_only=True)
class Task(ABC, Generic[ResultT]):
    """A problem, its black box and its options. A subclass adds the search that solves it."""

    question: ClassVar[Question]

    domain: Domain
    settings: Settings
    box: Box | None = None  # None if the caller makes the runs, and tells their labels
    by_hand: BoxDescription = field(default_factory=BoxDescription)  # stands in for a missing box
    ends: Ends | None = None
    objects: Objects | None = None  # what the box gets besides, or in place of, features' values
    journal_path: PathLike | None = None
    executor: Executor | None = None
    notes: Sequence[str] = ()  # on the set-up
    many: bool = False  # whether a run gives a dict of outputs
    missing: Label = None  # the label of one that a run does not give; by default, the box's
    known: Any = ()  # pairs of point and label, or a table, for a search that takes any

    @abstractmethod
    def new_search(self, journal: Journal) -> Search[ResultT]:
        """Return a search that has observed nothing yet."""

    def prepare(self) -> Journal:
        """Raise whatever is wrong with the task itself, and return its journal, with no runs."""
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise UsageError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}"
            )
        description, missing = self.by_hand, as_label(self.missing)
        if self.box is not None:
            missing = self.box.missing if missing is None else missing
            check_objects_are_at_hand(self.domain.space)
            self.box.prepare(self.domain.space, local=self.executor is None)
            description = self.box.describe().for_space(self.domain.space)
            description = dataclasses.replace(description, objects=self.objects)
        return Journal(
            self.domain.space,
            self.question,
            many=self.many,
            missing=missing,
            require=self.domain.require,
            settings=self.settings,
            box=description,
            ends=self.ends,
        )

    def given_runs(self, journal: Journal) -> GivenRuns | None:
        """Read the runs that the user already has, if this kind of task takes any."""
        return None

    def finished_result(self, journal: Journal, origin: Origin) -> ResultT | None:
        """Return the result that a finished journal ends in, if no search should go on from it."""
        return None


@dataclass(frozen=True, kw_only=True)
class LearnTask(Task[Result | ManyResult]):
    """Find the tree of each output."""

    question: ClassVar[Question] = "learn"

    sample: Sample | None = None  # the rows of a fitted model's data
    first_points: Sequence[Point] = ()  # to run before the search chooses any

    def prepare(self) -> Journal:
        check_count(len(self.domain.space))
        if self.box is not None and self.box.many not in (None, self.many):
            gives = "many outputs: use learn_many" if self.box.many else "one label: use learn"
            raise UsageError(f"this black box gives {gives}")
        journal = super().prepare()
        if isinstance(journal.box, CommandDescription) and journal.box.objects is None:
            check_values_can_be_arguments(self.domain.space)
        return journal

    def given_runs(self, journal: Journal) -> GivenRuns:
        from samcal.run.known_runs import GivenRuns  # late, for a quick start of `why`

        known = self.known
        measure = journal.box.label_meaning.measure
        if measure and isinstance(known, list | tuple):
            unit = measure.quantity.base_unit
            known = [_with_amount_as_text(run, unit) for run in known]
        return GivenRuns(
            known, self.domain, journal.many, self.box.label_type if self.box else None
        )

    def new_search(self, journal: Journal) -> Search[Result | ManyResult]:
        # These are imported late since they load Numba, of which `why` has no need.
        if self.sample is not None:
            from samcal.boxes.fitted_check import RowCheckedSearch

            return RowCheckedSearch(self.domain, journal.origin(), self.sample, self._counters())
        from samcal.search.learn.session import LearnSearch

        space = self.domain.space
        # A feature that has been added since takes its first value.
        first = [space.encode(space.decode((0,) * len(space)) | each) for each in self.first_points]
        return LearnSearch(self.domain, journal.origin(), journal.many, self._counters(), first)

    def finished_result(self, journal: Journal, origin: Origin) -> Result | ManyResult | None:
        """Return the stored result, since the search of a later version may want other runs."""
        return stored_result(journal, self.domain, origin)

    def _counters(self) -> Executor | None:
        """Return what runs native model counters. On threads they cannot be interrupted."""
        if self.executor is None or isinstance(self.executor, ThreadPoolExecutor):
            return None
        return as_executor(self.executor)


@dataclass(frozen=True, kw_only=True)
class WhyTask(Task[Cause]):
    """Find the changes between two ends that cause the bad label."""

    question: ClassVar[Question] = "why"

    ends: Ends
    _words_of_parts: dict[PartPath, dict[str, frozenset[str]]] = field(default_factory=dict)
    _records: dict[PartPath, dict[str, tuple[str, ...]]] = field(default_factory=dict)

    def prepare(self) -> Journal:
        for side, row in zip(Ends._fields, self.ends, strict=True):
            if broken := self.domain.broken_by(row):
                raise UsageError(f"the {side} point breaks the constraint {broken!r}")
        if self.box is not None and self.box.many:
            raise UsageError("why needs one label for each run, and this black box gives many")
        journal = super().prepare()
        if self.box is not None and self.box.label_decides:
            journal.settings = dataclasses.replace(self.settings, label_decides=True)
        code = self.box.code() if self.box and not self.domain.require else None
        if code and self.box and len(self.box.parts(()).names) == len(self.domain.space):
            journal.code = code  # since no other feature is in play
        return journal

    def new_search(self, journal: Journal) -> Search[Cause]:
        objects = journal.box.objects
        restore = objects.restore if isinstance(objects, Objects) else real_point
        earlier = journal.records[: journal.runs_before_opening]
        answers_before_opening = sum(not record.again for record in earlier)
        contents = Contents(
            journal.opened, answers_before_opening, self._words_of, self._records_of, journal.code
        )
        return WhySearch(self.domain, journal.origin(), contents, restore)

    def _words_of(self, path: PartPath) -> frozenset[str]:
        """Return the identifiers in a change or a part. Only the black box has them."""
        if self.box is None:
            return frozenset()
        if len(path) == 1:
            return self.box.words(path[0])
        if path[:-1] not in self._words_of_parts:
            parts = self.box.parts(path[:-1])
            self._words_of_parts[path[:-1]] = dict(zip(parts.names, parts.words, strict=False))
        return self._words_of_parts[path[:-1]].get(path[-1], frozenset())

    def _records_of(self, path: PartPath) -> tuple[str, ...]:
        """Return the records around a change or a part. The changes are the parts of no path."""
        if self.box is None:
            return ()
        if path[:-1] not in self._records:
            parts = self.box.parts(path[:-1])
            self._records[path[:-1]] = dict(zip(parts.names, parts.records, strict=False))
        return self._records[path[:-1]].get(path[-1], ())


def _with_amount_as_text(run: Any, unit: str) -> Any:
    """Spell a known run's measurement, given in seconds or bytes, since a fraction is no label."""
    if not isinstance(run, tuple | list) or len(run) != 2 or type(run[1]) not in (int, float):
        return run
    point, amount = run
    return point, f"{amount}{unit}"
