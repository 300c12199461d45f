"""What a journal holds, in memory. `lines` spells it as JSON, and `file` keeps it on disk."""

from __future__ import annotations

import marshal
import math
import statistics
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from samcal.boxes.description import BoxDescription, CommandDescription
from samcal.search.interface import Answer, Freshness, KeptOutput, RunKey
from samcal.search.labels import Ending, read_ending
from samcal.search.origin import Ends, Note, Origin
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.parts import Code, PartPath, Parts
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row, Space
from samcal.space.values import Label

Question: TypeAlias = Literal["learn", "why"]


class RunRecord(NamedTuple):
    """One run, or one known run, with all that is kept of it."""

    row: Row
    label: Any  # with many outputs, a dict from output to label
    role: Role
    error_text: str = ""  # an excerpt of what it printed about its failure
    ending: Ending | None = None
    timeout: float | None = None  # the time limit, if the run ran into it
    seconds: float | None = None  # how long it took, if it ended by itself and that matters
    measured: float | None = None  # what a measured label compares
    again: bool = False  # whether it was repeated only for being near a threshold or time limit
    box: BoxDescription | None = None  # the black box that made it; None for a known run
    replaced: bool = False  # whether it timed out, and has been run again with a longer limit
    left_out: frozenset[PartPath] = frozenset()  # the parts of its changes that were not made
    output: KeptOutput = KeptOutput()
    stopped_after: float | None = None  # the search's own time limit, if the run ran into it
    freshness: Freshness = Freshness.FRESH
    revision: str | None = None  # the commit to which its changes were applied

    @property
    def is_a_point(self) -> bool:
        """Tell whether its row alone says what was run."""
        return not self.left_out and self.revision is None

    @property
    def key(self) -> RunKey:
        return RunKey(self.row, self.left_out, self.revision)

    def as_answer(self) -> Answer:
        return Answer(
            self.row,
            self.label,
            self.role,
            self.error_text,
            self.ending,
            self.left_out,
            self.output,
            self.measured,
            self.seconds,
            self.stopped_after,
            self.freshness,
            self.revision,
        )

    def counts_for(self, box: BoxDescription) -> bool:
        """Tell whether this run still counts. One that timed out does not under a longer limit."""
        if self.replaced:
            return False
        if self.stopped_after is not None:
            return (box.time_limit or 0) <= self.stopped_after
        if self.timeout is None or not isinstance(box, CommandDescription):
            return True
        return (box.timeout or math.inf) <= self.timeout

    @property
    def imitates_ending(self) -> bool:
        """Tell whether the program itself printed a label such as "timeout"."""
        return self.ending is None and self.role != "known" and read_ending(self.label) is not None


@dataclass
class Journal:
    """The problem and its runs. This is the truth of a study: a search can be rebuilt from it.

    Every study has one, also when no file was asked for.
    """

    space: Space
    question: Question = "learn"  # the last that was asked of these runs
    many: bool = False  # whether a run has many outputs
    missing: Label = None  # with many outputs, the label of one that a run does not give
    require: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    box: BoxDescription = field(default_factory=BoxDescription)
    ends: Ends | None = None
    code: Code | None = None  # if the ends are trees of files, and `why` has been asked
    records: list[RunRecord] = field(default_factory=list)  # read labels through `usable_records`
    promised: dict[Row, Role] = field(default_factory=dict)  # handed out by `samcal ask`
    opened: dict[PartPath, Parts] = field(default_factory=dict)  # the parts that `why` looked at
    runs_before_opening: int = 0  # how many runs there were when it last opened a change
    result: dict[str, Any] | None = None  # as JSON, unless something was recorded after it
    # These are kept up by `add`, so that it need not look through all the records.
    timed_out: set[RunKey] = field(default_factory=set)
    ending_labels: set[str] = field(default_factory=set)
    imitating_labels: set[str] = field(default_factory=set)

    def domain(self) -> Domain:
        return Domain(self.space.to_dict(), self.require, strict=self.ends is None)

    def origin(self, notes: Sequence[Note] = ()) -> Origin:
        measurements: dict[Row, list[float]] = {}
        for record in self.records:
            if record.measured is not None and record.is_a_point:
                measurements.setdefault(record.row, []).append(record.measured)
        medians = {row: statistics.median(values) for row, values in measurements.items()}
        return Origin(self.settings, self.box, self.missing, self.ends, medians, tuple(notes))

    def add(self, record: RunRecord) -> None:
        if record.key in self.timed_out:
            # Its timed-out runs are retired for good, should the limit be lowered again.
            for index, old in enumerate(self.records):
                if old.key == record.key and not old.counts_for(self.box):
                    self.records[index] = old._replace(replaced=True)
        if record.timeout or record.stopped_after:
            self.timed_out.add(record.key)
        if self.many:
            previous = self.records[-1].label if self.records else None
            record = record._replace(label=Packed(record.label, previous))
        elif record.ending:
            self.ending_labels.add(record.label)
        elif record.imitates_ending:
            self.imitating_labels.add(record.label)
        if record.role != "known":
            record = record._replace(box=self.box)
        self.records.append(record)
        self.promised.pop(record.row, None)

    def open(self, path: PartPath, parts: Parts) -> None:
        """Note what a change is made of. The words of its parts are the user's, and not kept."""
        self.opened[path] = parts._replace(words=())
        self.runs_before_opening = len(self.records)

    def withdraw(self, index: int, forget_promises: bool = False) -> RunRecord:
        """Take a run back. Unless it is a known run, its point is the next to be asked."""
        record = self.records.pop(index)
        if record.role != "known" and record.is_a_point:
            others = {} if forget_promises else self.promised
            self.promised = {record.row: record.role, **others}
        return record

    def usable_records(self, domain: Domain) -> Iterator[RunRecord]:
        """Yield the runs that count and that the constraints allow, as searches should see them."""
        for record in self.records:
            # No tree may rest on a part of a change, a stopped run, or a build that may be stale.
            is_doubtful = record.stopped_after or record.freshness is not Freshness.FRESH
            if self.question == "learn" and (is_doubtful or not record.is_a_point):
                continue
            if record.counts_for(self.box) and domain.allows(record.row):
                yield self.interpreted(record)

    def interpreted(self, record: RunRecord) -> RunRecord:
        """Return a record with its label as a search should see it."""
        if isinstance(record.label, Packed):
            return record._replace(label=record.label.unpack())
        if not isinstance(record.label, str):
            return record
        if record.label in self.ambiguous_labels and record.imitates_ending:
            return record._replace(label=f"{record.label} (as printed)")
        return record._replace(label=self.box.label_meaning.read(record.label))

    @property
    def ambiguous_labels(self) -> set[str]:
        """Return the labels that name an ending in some runs, and were printed by others."""
        return self.ending_labels & self.imitating_labels

    def move_to(self, space: Space) -> None:
        """Hold the same points as rows of another space. Raises UsageError if it lacks a value."""

        def moved(row: Row) -> Row:
            return space.encode(self.space.decode(row))

        self.records = [record._replace(row=moved(record.row)) for record in self.records]
        self.promised = {moved(row): role for row, role in self.promised.items()}
        self.timed_out = {key._replace(row=moved(key.row)) for key in self.timed_out}
        if self.ends:
            self.ends = Ends(moved(self.ends.good), moved(self.ends.bad))
        self.space = space


class Packed:
    """Holds thousands of outputs in a few bytes each."""

    def __init__(self, labels: dict[str, Label], previous: object) -> None:
        """Pack a run's labels, sharing the outputs' names with the `previous` run if they agree."""
        names = previous._names if isinstance(previous, Packed) else ()
        is_alike = names == tuple(labels)
        self._names: tuple[str, ...] = names if is_alike else tuple(map(sys.intern, labels))
        self._labels = zlib.compress(marshal.dumps(list(labels.values())), level=1)

    def unpack(self) -> dict[str, Label]:
        labels = marshal.loads(zlib.decompress(self._labels))
        return dict(zip(self._names, labels, strict=True))
