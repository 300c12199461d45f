"""Work out what a journal means for the study that is now asked for. Nothing is changed.

Its runs are refused if their points or labels would now mean something else. They are *stale* if
the black box has changed since: then they are still used, but no claim is confirmed.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from samcal.boxes.description import (
    SIDE_DIGESTS,
    BoxDescription,
    CommandDescription,
    FunctionDescription,
    PassingDescription,
)
from samcal.errors import FileError, UsageError
from samcal.run.journal import lines
from samcal.run.journal.lines import Line
from samcal.run.journal.state import Journal, RunRecord
from samcal.run.measuring import Repeater
from samcal.search.interface import History
from samcal.search.origin import Note, NoteKind, Origin
from samcal.search.results import ManyResult, Result, Runs, combine
from samcal.search.settings import check_whole
from samcal.space.constraints.domain import Domain
from samcal.space.features import Space
from samcal.space.named import from_json
from samcal.space.tree import Tree
from samcal.space.values import Label
from samcal.space.wording import shorten

# The members of a description that are not simply compared. A time limit may change freely, and the
# others have rules of their own below.
_COMPARED_APART = {"timeout", "label", "programs", *SIDE_DIGESTS}
_OPTIONAL = {"source", "folder", "secrets_digest"}  # compared only where both have them
_WIDEST_MEMBER = 400  # characters
_STORED_AS_THEY_ARE = (
    *("status", "depth", "queries", "summary", "checks", "error_rate", "confidence", "coverage"),
    *("counterexample", "reason"),
)


@dataclass(frozen=True)
class Resumption:
    """How a study begins."""

    journal: Journal  # what is now asked, with the old journal's runs
    opening_lines: Sequence[Line] = ()  # to append before the first run
    replaces_file: bool = False  # whether the old file has nothing worth keeping
    history: History = History.OPEN
    notes: Sequence[Note] = ()


def resume(old: Journal | None, asked: Journal, domain: Domain, file_name: str) -> Resumption:
    """Join what is `asked`, which has no runs, to the `old` journal in its file, if there is one.

    Raises FileError if the old runs cannot serve what is asked.
    """
    difference = None
    if old is not None:
        difference = _difference(old.space, asked.space)
        old = _over_space(old, asked.space, difference, file_name)
    has_other_outputs = old is not None and (old.many, old.missing) != (asked.many, asked.missing)
    if old is None or (has_other_outputs and not old.records):
        opening_lines = [lines.header_line(asked), lines.start_line(asked)]
        return Resumption(asked, opening_lines, replaces_file=True)
    if has_other_outputs:
        kind = f"many outputs, {old.missing} where absent" if old.many else "one output"
        raise FileError(f"{file_name} is a journal of {kind}; use another file")

    journal = _merged(old, asked)
    _check_runs_can_be_mixed(journal, file_name)
    opening_lines = [lines.features_line(journal.space)] if difference else []
    if lines.start_line(journal) != lines.start_line(old):
        opening_lines.append(lines.start_line(journal))

    stale = stale_note(journal, file_name)
    notes = [stale] if stale else []
    if forbidden := sum(not domain.allows(record.row) for record in old.records):
        notes.append(Note(f"{forbidden:,} earlier runs break the constraints, and are not used."))
    history = _history(old, journal, has_stale_runs=stale is not None)
    return Resumption(journal, opening_lines, history=history, notes=notes)


def _over_space(old: Journal, space: Space, difference: str | None, file_name: str) -> Journal:
    """Return the old journal with its points as rows of `space`.

    `why` knows only two values of most features, so its runs may go on among more.
    """
    if old.ends or not difference:
        # Unlike `==`, their spelling tells True from 1.
        if json.dumps(lines.features_line(old.space)) == json.dumps(lines.features_line(space)):
            return dataclasses.replace(old, space=space)
        with contextlib.suppress(UsageError):
            moved = dataclasses.replace(old)
            moved.move_to(space)
            return moved
    problem = f"{file_name} is a journal of other features: {difference}; use another file"
    if isinstance(old.box, PassingDescription) and "--good-file" in old.box.passing.side_options:
        problem += (
            ". If the two files are as they were, an earlier samcal split them into other changes; "
            "`samcal export` and `samcal report` still read its runs and its result"
        )
    raise FileError(problem)


def _difference(stored: Space, wanted: Space) -> str | None:
    """Say how two spaces differ. The order of features and of categories is no difference."""
    stored_values, wanted_values = stored.to_dict(), wanted.to_dict()
    for name in {**stored_values, **wanted_values}:
        if name not in stored_values:
            return f"it has no {name!r}"
        if name not in wanted_values:
            return f"it also has {name!r}"
        if _comparable(stored_values[name]) != _comparable(wanted_values[name]):
            return f"there {name!r} takes {stored_values[name]!r}, not {wanted_values[name]!r}"
    return None


def _comparable(values: Any) -> object:
    return set(map(repr, values)) if isinstance(values, list) else repr(values)


def _merged(old: Journal, asked: Journal) -> Journal:
    """Return the old runs under the new options. What is not given now stays as it was."""
    settings = asked.settings
    if old.ends and old.settings.flaky and asked.question == "learn" and not settings.noise:
        settings = dataclasses.replace(settings, flaky=True)  # `why` had found that it is
    return dataclasses.replace(
        old,
        question=asked.question,
        require=asked.require,
        settings=settings,
        box=asked.box if asked.box.to_json() else old.box,
        ends=asked.ends or old.ends,
        # Runs that were chosen among all the changes go on so, without commits.
        code=(asked.code or old.code) if old.code or not old.records else None,
    )


def _history(old: Journal, journal: Journal, has_stale_runs: bool) -> History:
    # A function goes by its name, and the same one is often passed under another, as a lambda.
    if has_stale_runs and not isinstance(journal.box, FunctionDescription):
        return History.BOX_CHANGED
    if not old.result or old.result.get("status") == "stopped" or old.question != journal.question:
        return History.OPEN
    if _options_that_matter(old) != _options_that_matter(journal):
        return History.OTHER_OPTIONS
    if old.box.label_rule != journal.box.label_rule:
        return History.OTHER_THRESHOLD
    return History.FINISHED


def _options_that_matter(journal: Journal) -> object:
    """Return all that bears on the result, but for the black box itself."""
    settings = dataclasses.replace(journal.settings, budget=None, jobs=1)
    return settings, journal.require, journal.box.time_limit


# Whether the black box is still the one that made the runs.


def _check_runs_can_be_mixed(journal: Journal, file_name: str) -> None:
    """Refuse a journal whose labels or points mean something else than they would now."""
    now = journal.box
    for earlier in _distinct_boxes(_runs_relied_on(journal)):
        if earlier.label_rule and now.label_rule and _label_basis(earlier) != _label_basis(now):
            raise FileError(
                f"{file_name} has runs labelled by {earlier.label_rule!r}, not "
                f"{now.label_rule!r}; use another file"
            )
        if (
            isinstance(earlier, PassingDescription)
            and isinstance(now, PassingDescription)
            and earlier.side_digests.contradicts(now.side_digests)
        ):
            raise FileError(
                f"{file_name} has runs of other values than the good and the bad side now have; "
                "use another file"
            )


def stale_note(journal: Journal, file_name: str) -> Note | None:
    """Warn if the result rests on runs that were made with another black box."""
    boxes = _distinct_boxes(journal.records)
    rebuilt_by_runs = {
        word for box in boxes for word, digest in _programs_of(box).items() if digest is None
    }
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


def _say_change(
    earlier: BoxDescription, now: BoxDescription, rebuilt_by_runs: Collection[str]
) -> str | None:
    """Say the first way in which a black box has changed, or return None if it has not."""
    if earlier.title is None or now.title is None:
        return None  # a person made the runs, or makes them now, so there is nothing to compare
    old, new = earlier.to_json() or {}, now.to_json() or {}
    passed_over = _COMPARED_APART | (_OPTIONAL - (old.keys() & new.keys()))
    for name in old | new:
        if name not in passed_over and old.get(name) != new.get(name):
            texts = (json.dumps(members.get(name), ensure_ascii=False) for members in (old, new))
            was, is_now = (shorten(text, _WIDEST_MEMBER) for text in texts)
            return f"its {name} was {was}, and is now {is_now}"
    rebuilt = [
        word
        for word, digest in _programs_of(now).items()
        if word not in rebuilt_by_runs and _programs_of(earlier).get(word, digest) != digest
    ]
    return f"{' and '.join(rebuilt)} has been rebuilt, edited or replaced" if rebuilt else None


def _programs_of(box: BoxDescription) -> Mapping[str, str | None]:
    return (box.programs or {}) if isinstance(box, CommandDescription) else {}


def stored_result(journal: Journal, domain: Domain, origin: Origin) -> Result | ManyResult:
    """Join the stored result, which holds no runs, to the runs of its journal."""
    stored = journal.result
    assert stored is not None
    answers = list(Repeater(journal).replay(journal.usable_records(domain)))
    rows = [answer.row for answer in answers]
    roles = [answer.role for answer in answers]
    error_texts = [answer.error_text for answer in answers]

    def result(members: dict[str, Any], labels: list[Label]) -> Result:
        """Undo `Result.to_dict`."""
        for name, least in (("depth", 0), ("coverage", 1)):
            if members[name] is not None:
                check_whole(name, members[name], least)
        rule_list = from_json(members["rule_list"]) if members.get("rule_list") else None
        return Result(
            **{name: members[name] for name in _STORED_AS_THEY_ARE},
            tree=Tree(from_json(members["tree"]), domain.space.names, rule_list),
            notes=tuple(members["notes"]),
            runs=Runs(domain.space, rows, labels, roles, error_texts),
            _domain=domain,
            _origin=origin,
        )

    if not journal.many:
        return result(stored, [answer.label for answer in answers])
    outputs = {
        name: result(members, [answer.label.get(name, journal.missing) for answer in answers])
        for name, members in stored["outputs"].items()
    }
    reason = stored["reason"] if stored["status"] == "stopped" else None
    return combine(outputs, stored["queries"], reason)
