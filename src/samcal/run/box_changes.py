"""Compare the black box that is now in use with those that made a journal's runs."""

from __future__ import annotations

import json
from collections.abc import Collection

from samcal.boxes.description import (
    SIDE_DIGESTS,
    BoxDescription,
    CommandDescription,
    PassingDescription,
)
from samcal.errors import FileError
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.origin import Note, NoteKind
from samcal.space.wording import shorten

# The members of a description that are not simply compared. A time limit may change freely, and the
# others have rules of their own below.
_COMPARED_APART = {"timeout", "label", "programs", *SIDE_DIGESTS}
_NOT_IN_EVERY_JOURNAL = {"source", "folder", "secrets_digest"}
_WIDEST_MEMBER = 400  # characters


def check_runs_can_be_mixed(journal: Journal, file_name: str) -> None:
    """Refuse a journal whose labels or points mean something else than they would now."""
    now = journal.box
    for earlier in _distinct_boxes(_runs_relied_on(journal)):
        if earlier.label_rule and now.label_rule and _label_basis(earlier) != _label_basis(now):
            raise FileError(
                f"{file_name} has runs labelled by {earlier.label_rule!r}, not "
                f"{now.label_rule!r}; use another file"
            )
        if _sides_differ(earlier, now):
            raise FileError(
                f"{file_name} has runs of other values than the good and the bad side now have; "
                "use another file"
            )


def stale_note(journal: Journal, file_name: str) -> Note | None:
    """Warn if the result rests on runs that were made with another black box."""
    boxes = _distinct_boxes(journal.records)
    rebuilt_by_runs = {word for box in boxes for word in _programs_that_runs_rebuild(box)}
    changes = {id(box): _say_change(box, journal.box, rebuilt_by_runs) for box in boxes}
    if not any(changes.values()):
        return None
    stale_runs = [record for record in _runs_relied_on(journal) if changes[id(record.box)]]
    if not stale_runs:
        return None
    return Note(
        f"The black box has changed since {len(stale_runs):,} of the runs in {file_name}: "
        f"{changes[id(stale_runs[-1].box)]}. They are still used, so unless it behaves just as it "
        "did, this result is wrong: start a new journal.",
        NoteKind.STALE,
    )


def _runs_relied_on(journal: Journal) -> list[RunRecord]:
    """Return the runs of a black box, but for controls, which only confirm an earlier run."""
    seen_rows = set()
    runs = []
    for record in journal.records:
        if record.box and (record.role != "control" or record.row not in seen_rows):
            runs.append(record)
        seen_rows.add(record.row)
    return runs


def _distinct_boxes(records: Collection[RunRecord]) -> list[BoxDescription]:
    """Return the descriptions of some runs. Runs after the same start line share one object."""
    return list({id(record.box): record.box for record in records if record.box}.values())


def _label_basis(box: BoxDescription) -> object:
    """Return the rule for labels, but without a threshold, as measurements serve any."""
    measure = box.label_meaning.measure
    return (measure.quantity.name, measure.pattern) if measure else box.label_rule


def _sides_differ(earlier: BoxDescription, now: BoxDescription) -> bool:
    if not isinstance(earlier, PassingDescription) or not isinstance(now, PassingDescription):
        return False
    return earlier.side_digests.contradicts(now.side_digests)


def _programs_that_runs_rebuild(box: BoxDescription) -> list[str]:
    programs = box.programs if isinstance(box, CommandDescription) else None
    return [word for word, digest in (programs or {}).items() if digest is None]


def _say_change(
    earlier: BoxDescription, now: BoxDescription, rebuilt_by_runs: Collection[str]
) -> str | None:
    """Say the first way in which a black box has changed, or return None if it has not."""
    if earlier.title is None or now.title is None:
        return None  # a person made the runs, or makes them now, so there is nothing to compare
    earlier_members = earlier.to_json() or {}
    members = now.to_json() or {}
    for name in {**earlier_members, **members}:
        unrecorded = name in _NOT_IN_EVERY_JOURNAL and not (
            name in earlier_members and name in members
        )
        if name in _COMPARED_APART or unrecorded:
            continue
        old_value = earlier_members.get(name)
        new_value = members.get(name)
        if old_value != new_value:
            return f"its {name} was {_spelt(old_value)}, and is now {_spelt(new_value)}"
    if rebuilt := _rebuilt_programs(earlier, now, rebuilt_by_runs):
        return f"{' and '.join(rebuilt)} has been rebuilt, edited or replaced"
    return None


def _rebuilt_programs(
    earlier: BoxDescription, now: BoxDescription, excused: Collection[str]
) -> list[str]:
    if not isinstance(earlier, CommandDescription) or not isinstance(now, CommandDescription):
        return []
    earlier_digests = earlier.programs or {}
    return [
        word
        for word, digest in (now.programs or {}).items()
        if word not in excused and earlier_digests.get(word, digest) != digest
    ]


def _spelt(member: object) -> str:
    return shorten(json.dumps(member, ensure_ascii=False), _WIDEST_MEMBER)
