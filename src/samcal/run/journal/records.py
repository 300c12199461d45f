"""What a journal's lines mean. docs/formats.md describes them; `journal` keeps them on disk."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from samcal.boxes.base import checked_answer
from samcal.errors import FileError, UsageError
from samcal.run.journal.feature_json import values_from_json, values_to_json
from samcal.run.journal.packed import Packed
from samcal.search.results import Ends, Origin, Role
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Space
from samcal.space.values import Label, as_label

VERSION = 2
MAGIC = "samcal_journal"
_TAKEN = ("measured", "seconds")


class RunRecord(NamedTuple):
    row: Row
    answer: Any  # a label, or with many outputs a dict of them
    role: Role
    timeout: float | None = None  # the limit that this run ran into
    box: dict[str, Any] | None = None  # the black box that made it
    replaced: bool = False  # by a run with a longer limit
    said: str = ""  # an excerpt of its error output
    measured: float | None = None  # what a measured label compares
    seconds: float | None = None  # of a run that ended within a time limit
    again: bool = False  # repeated only because it was near a threshold or that limit

    def stands(self, box: Mapping[str, Any] | None) -> bool:
        """A run that timed out no longer counts once the command is given longer."""
        if self.replaced or self.timeout is None or box is None or "command" not in box:
            return not self.replaced
        return bool((box.get("timeout") or math.inf) <= self.timeout)


@dataclass
class Contents:
    space: Space
    many: bool = False
    missing: Label = None
    require: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    box: dict[str, Any] | None = None
    entries: list[RunRecord] = field(default_factory=list)  # read their answers through `standing`
    asked: dict[Row, Role] = field(default_factory=dict)  # handed out by `samcal ask`
    result: dict[str, Any] | None = None  # unless something was recorded after it
    ends: Ends | None = None
    question: Literal["learn", "why"] = "learn"  # the last that was asked of these runs
    moved: bool = False  # to features with other values than the journal has so far
    _timed_out: set[Row] = field(default_factory=set)

    def domain(self) -> Domain:
        return Domain(self.space.to_dict(), self.require, strict=self.ends is None)

    def origin(self) -> Origin:
        values: dict[Row, list[float]] = {}
        for entry in self.entries:
            if entry.measured is not None:
                values.setdefault(entry.row, []).append(entry.measured)
        medians = {row: statistics.median(own) for row, own in values.items()}
        return Origin(self.settings, self.box, self.missing, self.ends and self.ends.good, medians)

    def inherit(self, old: Contents) -> None:
        self.entries, self.asked, self.result = old.entries, old.asked, old.result
        self._timed_out, self.ends = old._timed_out, self.ends or old.ends

    def move_to(self, space: Space) -> None:
        """Hold the same points as rows of another space."""
        old = self.space

        def moved(row: Row) -> Row:
            return space.encode(old.decode(row))

        if _spelt(space) != _spelt(old):
            self.entries = [entry._replace(row=moved(entry.row)) for entry in self.entries]
            self.asked = {moved(row): role for row, role in self.asked.items()}
            self._timed_out = set(map(moved, self._timed_out))
            self.ends = self.ends and Ends(*map(moved, self.ends))
        self.space = space

    def add(self, entry: RunRecord) -> None:
        for at, old in enumerate(self.entries if entry.row in self._timed_out else ()):
            if old.row == entry.row and not old.stands(self.box):
                self.entries[at] = old._replace(replaced=True)
        if entry.timeout:
            self._timed_out.add(entry.row)
        if self.many:
            previous = self.entries[-1].answer if self.entries else None
            entry = entry._replace(answer=Packed(entry.answer, previous))
        self.entries.append(entry._replace(box=None if entry.role == "known" else self.box))
        self.asked.pop(entry.row, None)

    def standing(self, domain: Domain) -> Iterator[RunRecord]:
        """The entries that count as answers."""
        for entry in self.entries:
            if entry.stands(self.box) and domain.allows(entry.row):
                yield entry._replace(answer=entry.answer.unpack()) if self.many else entry

    def undo(self) -> tuple[Row, dict[str, Any]] | None:
        """Withdraw the last run that was paid for. Returns its point and the record to append."""
        paid = [at for at, entry in enumerate(self.entries) if entry.role != "known"]
        if not paid:
            return None
        row, record = self.entries[paid[-1]].row, {"undo": paid[-1]}
        self.take(record)
        return row, record

    def withdraw(self, unwanted: Callable[[RunRecord], bool]) -> list[dict[str, Any]]:
        """Returns the records to append."""
        found = [at for at, entry in enumerate(self.entries) if unwanted(entry)]
        records = [{"undo": at} for at in reversed(found)]
        for record in records:
            self.take(record)
        return records

    def take(self, record: dict[str, Any]) -> None:
        self.result = None
        if "point" in record:
            self.add(self._entry(record))
        elif "start" in record:
            start = record["start"]
            self.require, self.settings = tuple(start["require"]), Settings(**start["options"])
            self.box = start["box"] and dict(start["box"])
            self.question = "why" if start.get("question") == "why" else "learn"
            if "good" in start:
                self.ends = Ends(*(self.space.encode(start[end]) for end in Ends._fields))
            elif self.question == "why":
                raise KeyError("good")
        elif "features" in record:
            self.move_to(_space(record))
        elif "asked" in record:
            self.asked[self.space.encode(record["asked"])] = _role(record)
        elif "undo" in record:
            undone = self.entries.pop(record["undo"])
            if undone.role != "known":
                self.asked = {
                    undone.row: undone.role,
                    **({} if record.get("alone") else self.asked),
                }
        else:
            self.result = dict(record["result"])

    def _entry(self, record: dict[str, Any]) -> RunRecord:
        answer = checked_answer(record["outputs" if self.many else "label"], self.many)
        timeout = record.get("timeout") and float(record["timeout"])
        row, said = self.space.encode(record["point"]), str(record.get("said", ""))
        taken: dict[str, Any] = {key: float(record[key]) for key in _TAKEN if key in record}
        again = bool(record.get("again"))
        return RunRecord(row, answer, _role(record), timeout, said=said, again=again, **taken)


def _role(record: dict[str, Any]) -> Role:
    role: Role = record["role"]
    if role not in get_args(Role):
        raise UsageError(f"{role!r} is no role")
    return role


def header(contents: Contents) -> dict[str, Any]:
    many = {"many": True, "missing": contents.missing} if contents.many else {}
    return {MAGIC: VERSION, **features_record(contents.space), **many}


def features_record(space: Space) -> dict[str, Any]:
    return {"features": {name: values_to_json(own) for name, own in space.to_dict().items()}}


def _space(record: dict[str, Any]) -> Space:
    return Space({name: values_from_json(stored) for name, stored in record["features"].items()})


def _spelt(space: Space) -> str:
    return json.dumps(features_record(space))


def start_record(contents: Contents) -> dict[str, Any]:
    options = dataclasses.asdict(contents.settings)
    start: dict[str, Any] = {
        "box": contents.box,
        "require": [*contents.require],
        "options": options,
    }
    if contents.ends:
        good, bad = map(contents.space.decode, contents.ends)
        start.update(question=contents.question, good=good, bad=bad)
    return {"start": start}


def run_record(contents: Contents, entry: RunRecord) -> dict[str, Any]:
    return {
        "point": contents.space.decode(entry.row),
        "outputs" if contents.many else "label": entry.answer,
        "role": entry.role,
        **({"timeout": entry.timeout} if entry.timeout else {}),
        **({"said": entry.said} if entry.said else {}),
        **{key: value for key in _TAKEN if (value := getattr(entry, key)) is not None},
        **({"again": True} if entry.again else {}),
    }


def parse(name: str, lines: Iterable[str | bytes], wanted: Space | None = None) -> Contents | None:
    """None if there are no lines. With `wanted`, rows are over those features, in their order."""
    contents = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            if contents is None:
                contents = _begin(name, line)
            else:
                contents.take(json.loads(line))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            why = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{name}, line {number} is damaged: {why}") from error
    if contents is not None and wanted is not None:
        _fit(name, contents, wanted)
    return contents


def _fit(name: str, contents: Contents, wanted: Space) -> None:
    """`why` knows only two values of most features, so its runs may go on among more."""
    change = _difference(contents.space, wanted)
    if change is None or contents.ends:
        with contextlib.suppress(UsageError):
            contents.move_to(wanted)
            contents.moved = change is not None
            return
    raise FileError(f"{name} is a journal of other features: {change}; use another file")


def _begin(name: str, line: str | bytes) -> Contents:
    try:
        record = json.loads(line)
        version = record[MAGIC]
    except (ValueError, LookupError, TypeError):
        raise FileError(f"{name} is not a samcal journal") from None
    if version not in range(1, VERSION + 1):
        raise FileError(
            f"{name} has journal format version {version!r}, and this samcal reads up to "
            f"{VERSION}; upgrade samcal"
        )
    return Contents(_space(record), bool(record.get("many")), as_label(record.get("missing")))


def _difference(stored: Space, wanted: Space) -> str | None:
    old, new = stored.to_dict(), wanted.to_dict()
    for name in {**old, **new}:
        if name not in old or name not in new:
            return f"it has no {name!r}" if name in new else f"it also has {name!r}"
        was, now = (
            set(map(repr, v)) if isinstance(v, list) else repr(v) for v in (old[name], new[name])
        )
        if was != now:
            return f"there {name!r} takes {old[name]!r}, not {new[name]!r}"
    return None
