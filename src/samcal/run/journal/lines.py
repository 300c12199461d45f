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
from samcal.run.journal.migration import Migration
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.interface import Freshness, KeptOutput
from samcal.search.labels import Ending, read_ending
from samcal.search.origin import Ends
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why.parts import Code, Commits, PartPath, Parts
from samcal.space.features import MAX_FEATURES, Ordered, Row, Space, WithGap
from samcal.space.reals import Real
from samcal.space.stand_ins import value_from_json, value_to_json
from samcal.space.values import as_label

VERSION = 4
MAGIC = "samcal_journal"  # the member of the first line that holds the version

Line: TypeAlias = dict[str, Any]

_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
_DIGITS = b"0123456789"
_ROLES = frozenset(get_args(Role))
_OPTIONS_OF_WHY = ("error", "label_decides", "find_all")  # written only where they are set


def header_line(journal: Journal) -> Line:
    of_many = {"many": True, "missing": journal.missing} if journal.many else {}
    return {MAGIC: VERSION, **features_line(journal.space), **of_many}


def features_line(space: Space) -> Line:
    return {"features": {name: values_to_json(values) for name, values in space.to_dict().items()}}


def start_line(journal: Journal) -> Line:
    """Spell the black box and the options, which hold for the runs that follow."""
    options = dataclasses.asdict(journal.settings).items()
    start: Line = {
        "version": VERSION,  # of this line, since a journal of an older one may have been resumed
        "box": journal.box.to_json(),
        "require": list(journal.require),
        "options": {name: value for name, value in options if value or name not in _OPTIONS_OF_WHY},
    }
    if journal.ends:
        good, bad = map(journal.space.decode, journal.ends)
        start.update(question=journal.question, good=good, bad=bad)
    if journal.code:
        commits = journal.code.commits
        start["code"] = {**journal.code._asdict(), "commits": commits and commits._asdict()}
    return {"start": start}


def run_line(journal: Journal, record: RunRecord) -> Line:
    space = journal.space
    if len(space) > MAX_FEATURES and max(space.sizes) <= len(_DIGITS):
        # Among very many changes, a point is one digit for the position of each value.
        line: Line = {"row": bytes(record.row).translate(_DIGITS.ljust(256)).decode()}
    else:
        line = {"point": space.decode(record.row)}
    line |= {_label_member(journal): record.label, "role": record.role}
    return line | _those_set(
        timeout=record.timeout,
        said=record.error_text,
        measured=record.measured,
        seconds=record.seconds,
        again=record.again,
        printed=record.imitates_ending,
        left_out=sorted(record.left_out),
        revision=record.revision,
        workspace=record.freshness is not Freshness.FRESH and record.freshness.value,
        stopped_after=record.stopped_after,
        lines=record.output.lines,
        digests=" ".join(record.output.digests),
    )


def parts_line(path: PartPath, parts: Parts) -> Line:
    line = {"parts": parts.names, "of": path, "ordered": parts.ordered}
    return line | _those_set(
        note=parts.note, framed=parts.framed, hunks=parts.are_hunks, values=parts.values
    )


def _those_set(**members: object) -> Line:
    """Leave out the members that are None, False or empty. A measured zero stays."""
    return {
        name: value
        for name, value in members.items()
        if value is not False and value not in (None, "", (), [])
    }


def read_lines(file_name: str, texts: Iterable[bytes]) -> Journal | None:
    """Build a journal from the lines of its file. Return None if there are none."""
    texts = iter(texts)
    opening = list(itertools.islice(texts, 2))
    migration = Migration(opening[-1] if opening else b"")
    journal = None
    for number, text in enumerate(itertools.chain(opening, texts), 1):
        if not text.strip():
            continue
        try:
            if journal is None:
                line = migration.migrated(_header_in(file_name, text), None)
                missing = as_label(line.get("missing"))
                journal = Journal(_read_space(line), many=bool(line.get("many")), missing=missing)
            else:
                _apply(journal, migration.migrated(json.loads(text), journal))
        except _DAMAGE as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{file_name}, line {number} is damaged: {problem}") from error
    return journal


def _header_in(file_name: str, text: bytes) -> Line:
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


def _read_row(space: Space, line: Line) -> Row:
    if "point" in line:
        return space.encode(line["point"])
    row = tuple(map(int, line["row"]))
    if len(row) != len(space) or any(map(operator.ge, row, space.sizes)):
        raise UsageError("its row does not fit the features")
    return row


def _read_code(stored: Line) -> Code:
    commits = None
    if history := stored["commits"]:
        parents = {commit: _read_texts(ids) for commit, ids in history["parents"].items()}
        commits = Commits(
            history["good"], history["bad"], parents, _read_texts(history["merge_bases"])
        )
    uncommitted, untracked, scripts = (
        _read_texts(stored[name]) for name in ("uncommitted", "untracked", "scripts")
    )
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


def values_to_json(values: Any) -> Any:
    """Spell the values of one feature. A category is a plain list, and any other an object."""
    if isinstance(values, WithGap):
        return {"with_gap": values_to_json(values.present)}
    if isinstance(values, range):
        return {"range": [values.start, values.stop, values.step]}
    if isinstance(values, Real):
        return {"real": [values.low, values.high], "log": values.log, "tolerance": values.tolerance}
    if isinstance(values, Ordered):
        return {"ordered": list(map(value_to_json, values))}
    return list(map(value_to_json, values))


def values_from_json(stored: Any) -> Any:
    """Undo `values_to_json`."""
    if isinstance(stored, list):
        return list(map(value_from_json, stored))
    if not isinstance(stored, dict):
        return stored
    if "with_gap" in stored:
        return WithGap(values_from_json(stored["with_gap"]))
    if "real" in stored:
        low, high = stored["real"]
        return Real(low, high, stored["log"], stored["tolerance"])
    if "ordered" in stored:
        return Ordered(values_from_json(stored["ordered"]))
    return range(*stored["range"])
