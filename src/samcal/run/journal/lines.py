"""The lines of a journal as JSON: how each is written and read. docs/formats.md lists them."""

from __future__ import annotations

import dataclasses
import itertools
import json
import operator
from collections.abc import Iterable
from typing import Any, TypeAlias, get_args

from samcal.boxes.base import checked_answer
from samcal.boxes.description import description_from_json
from samcal.errors import FileError, UsageError
from samcal.run.journal.feature_json import values_from_json, values_to_json
from samcal.run.journal.migration import Migration
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.interface import Freshness, KeptOutput
from samcal.search.labels import Ending, read_ending
from samcal.search.origin import Ends
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.code import Code, Commits
from samcal.search.why.parts import PartPath, Parts
from samcal.space.features.space import MAX_FEATURES, Row, Space
from samcal.space.values import as_label

VERSION = 4
MAGIC = "samcal_journal"  # the member of the first line that holds the version

Line: TypeAlias = dict[str, Any]

_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
_DIGITS = b"0123456789"
_ROLES = frozenset(get_args(Role))
_OPTIONS_OF_WHY = ("error", "label_decides", "find_all")  # written only where they are set


def header_line(journal: Journal) -> Line:
    line = {MAGIC: VERSION, **features_line(journal.space)}
    if journal.many:
        line.update(many=True, missing=journal.missing)
    return line


def features_line(space: Space) -> Line:
    return {"features": {name: values_to_json(values) for name, values in space.to_dict().items()}}


def start_line(journal: Journal) -> Line:
    """Spell the black box and the options, which hold for the runs that follow."""
    start: Line = {
        "version": VERSION,  # of this line, since a journal of an older one may have been resumed
        "box": journal.box.to_json(),
        "require": list(journal.require),
        "options": _options(journal.settings),
    }
    if journal.ends:
        start["question"] = journal.question
        start["good"] = journal.space.decode(journal.ends.good)
        start["bad"] = journal.space.decode(journal.ends.bad)
    if journal.code:
        commits = journal.code.commits
        start["code"] = {**journal.code._asdict(), "commits": commits and commits._asdict()}
    return {"start": start}


def _options(settings: Settings) -> Line:
    options = dataclasses.asdict(settings)
    for name in _OPTIONS_OF_WHY:
        if not options[name]:
            del options[name]
    return options


def run_line(journal: Journal, record: RunRecord) -> Line:
    line = {
        **_point_member(journal.space, record.row),
        _label_member(journal): record.label,
        "role": record.role,
    }
    if record.timeout:
        line["timeout"] = record.timeout
    if record.error_text:
        line["said"] = record.error_text
    if record.measured is not None:
        line["measured"] = record.measured
    if record.seconds is not None:
        line["seconds"] = record.seconds
    if record.again:
        line["again"] = True
    if record.imitates_ending:
        line["printed"] = True
    if record.left_out:
        line["left_out"] = sorted(record.left_out)
    if record.revision:
        line["revision"] = record.revision
    if record.freshness is not Freshness.FRESH:
        line["workspace"] = record.freshness.value
    if record.stopped_after:
        line["stopped_after"] = record.stopped_after
    if record.output.lines:
        line["lines"] = record.output.lines
    if record.output.digests:
        line["digests"] = " ".join(record.output.digests)
    return line


def _point_member(space: Space, row: Row) -> Line:
    """Spell a run's point. Among very many changes, it is one digit for each value's position."""
    if len(space) > MAX_FEATURES and max(space.sizes) <= len(_DIGITS):
        return {"row": bytes(row).translate(_DIGITS.ljust(256)).decode()}
    return {"point": space.decode(row)}


def _read_row(space: Space, line: Line) -> Row:
    if "point" in line:
        return space.encode(line["point"])
    row = tuple(map(int, line["row"]))
    if len(row) != len(space) or any(map(operator.ge, row, space.sizes)):
        raise UsageError("its row does not fit the features")
    return row


def parts_line(path: PartPath, parts: Parts) -> Line:
    line: Line = {"parts": parts.names, "of": path, "ordered": parts.ordered}
    if parts.note:
        line["note"] = parts.note
    if parts.framed:
        line["framed"] = True
    if parts.are_hunks:
        line["hunks"] = True
    if parts.values:
        line["values"] = parts.values
    return line


def promise_line(space: Space, row: Row, role: Role) -> Line:
    return {"asked": space.decode(row), "role": role}


def undo_line(index: int, forget_promises: bool = False) -> Line:
    return {"undo": index, "alone": True} if forget_promises else {"undo": index}


def result_line(result: dict[str, Any]) -> Line:
    return {"result": result}


def same_spelling(first: Space, second: Space) -> bool:
    """Tell whether two spaces number their values alike. Unlike `==`, it tells True from 1."""
    return json.dumps(features_line(first)) == json.dumps(features_line(second))


def read_lines(file_name: str, texts: Iterable[str | bytes]) -> Journal | None:
    """Build a journal from the lines of its file. Return None if there are none."""
    texts = iter(texts)
    opening = list(itertools.islice(texts, 2))
    migration = Migration(opening[-1] if opening else "")
    journal = None
    for number, text in enumerate(itertools.chain(opening, texts), 1):
        if not text.strip():
            continue
        try:
            if journal is None:
                journal = _read_header(migration.migrated(_header_in(file_name, text), None))
            else:
                _apply(journal, migration.migrated(json.loads(text), journal))
        except _DAMAGE as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{file_name}, line {number} is damaged: {problem}") from error
    return journal


def _header_in(file_name: str, text: str | bytes) -> Line:
    try:
        line: Line = json.loads(text)
        version = line[MAGIC]
    except (ValueError, LookupError, TypeError):
        raise FileError(f"{file_name} is not a samcal journal") from None
    if version not in range(1, VERSION + 1):
        raise FileError(
            f"{file_name} has journal format version {version!r}, and this samcal reads up to "
            f"{VERSION}; upgrade samcal"
        )
    return line


def _read_header(line: Line) -> Journal:
    return Journal(
        _read_space(line), many=bool(line.get("many")), missing=as_label(line.get("missing"))
    )


def _apply(journal: Journal, line: Line) -> None:
    """Change a journal as one line after the first says. Its members tell the line's kind."""
    journal.result = None
    if "point" in line or "row" in line:
        journal.add(_read_run(journal, line))
    elif "start" in line:
        _apply_start(journal, line["start"])
    elif "features" in line:
        journal.move_to(_read_space(line))
    elif "parts" in line:
        parts = Parts(
            _read_texts(line["parts"]),
            ordered=bool(line["ordered"]),
            note=str(line.get("note", "")),
            framed=bool(line.get("framed")),
            are_hunks=bool(line.get("hunks")),
            values=tuple((good, bad) for good, bad in line.get("values", ())),
        )
        journal.open(_read_texts(line["of"]), parts)
    elif "asked" in line:
        journal.promised[journal.space.encode(line["asked"])] = _read_role(line)
    elif "undo" in line:
        journal.withdraw(line["undo"], forget_promises=bool(line.get("alone")))
    else:
        journal.result = dict(line["result"])


def _apply_start(journal: Journal, start: Line) -> None:
    journal.code = _read_code(start["code"]) if "code" in start else None
    journal.require = tuple(start["require"])
    journal.settings = Settings(**start["options"])
    journal.box = description_from_json(start["box"])
    journal.question = "why" if start.get("question") == "why" else "learn"
    if "good" in start or journal.question == "why":
        journal.ends = Ends(journal.space.encode(start["good"]), journal.space.encode(start["bad"]))


def _read_run(journal: Journal, line: Line) -> RunRecord:
    label = checked_answer(line[_label_member(journal)], journal.many)
    timeout = _read_number(line, "timeout")
    ending = None if line.get("printed") else read_ending(label)
    return RunRecord(
        _read_row(journal.space, line),
        label,
        _read_role(line),
        error_text=str(line.get("said", "")),
        ending=Ending.TIMEOUT if timeout else ending,
        timeout=timeout,
        seconds=_read_number(line, "seconds"),
        measured=_read_number(line, "measured"),
        again=bool(line.get("again")),
        left_out=frozenset(map(_read_texts, line.get("left_out", ()))),
        output=KeptOutput(
            _read_texts(line.get("lines", ())), tuple(line.get("digests", "").split())
        ),
        stopped_after=_read_number(line, "stopped_after"),
        freshness=Freshness(line.get("workspace", Freshness.FRESH)),
        revision=line.get("revision"),
    )


def _read_code(stored: Line) -> Code:
    commits = None
    if history := stored["commits"]:
        parents = {commit: _read_texts(ids) for commit, ids in history["parents"].items()}
        commits = Commits(
            history["good"], history["bad"], parents, _read_texts(history["merge_bases"])
        )
    files = (_read_texts(stored[name]) for name in ("uncommitted", "untracked", "scripts"))
    uncommitted, untracked, scripts = files
    return Code(commits, uncommitted, untracked, scripts, bool(stored["has_ignored_files"]))


def _read_texts(texts: Iterable[object]) -> tuple[str, ...]:
    return tuple(map(str, texts))


def _label_member(journal: Journal) -> str:
    return "outputs" if journal.many else "label"


def _read_number(line: Line, member: str) -> float | None:
    number = line.get(member)
    return None if number is None else float(number)


def _read_role(line: Line) -> Role:
    role: Role = line["role"]
    if role not in _ROLES:
        raise UsageError(f"{role!r} is no role")
    return role


def _read_space(line: Line) -> Space:
    return Space({name: values_from_json(stored) for name, stored in line["features"].items()})
