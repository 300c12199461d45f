"""Work out what an old journal means for the study that is now asked for. Nothing is changed."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from samcal.boxes.description import FunctionDescription, PassingDescription
from samcal.errors import FileError, UsageError
from samcal.run.box_changes import check_runs_can_be_mixed, stale_note
from samcal.run.journal import lines
from samcal.run.journal.lines import Line
from samcal.run.journal.state import Journal
from samcal.search.interface import History
from samcal.search.origin import Note
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Space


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
    if old is None:
        return _new_start(asked)
    values_differ = _difference(old.space, asked.space) is not None
    old = _over_space(old, asked.space, file_name)
    if (old.many, old.missing) != (asked.many, asked.missing):
        if not old.records:
            return _new_start(asked)
        kind = f"many outputs, {old.missing} where absent" if old.many else "one output"
        raise FileError(f"{file_name} is a journal of {kind}; use another file")

    journal = _merged(old, asked)
    check_runs_can_be_mixed(journal, file_name)
    opening_lines = []
    if values_differ:
        opening_lines.append(lines.features_line(journal.space))
    if lines.start_line(journal) != lines.start_line(old):
        opening_lines.append(lines.start_line(journal))

    stale = stale_note(journal, file_name)
    notes = [stale] if stale else []
    if forbidden := sum(not domain.allows(record.row) for record in old.records):
        notes.append(Note(f"{forbidden:,} earlier runs break the constraints, and are not used."))
    history = _history(old, journal, has_stale_runs=stale is not None)
    return Resumption(journal, opening_lines, history=history, notes=notes)


def _new_start(asked: Journal) -> Resumption:
    opening_lines = [lines.header_line(asked), lines.start_line(asked)]
    return Resumption(asked, opening_lines, replaces_file=True)


def _over_space(old: Journal, space: Space, file_name: str) -> Journal:
    """Return the old journal with its points as rows of `space`.

    `why` knows only two values of most features, so its runs may go on among more.
    """
    difference = _difference(old.space, space)
    problem = f"{file_name} is a journal of other features: {difference}; use another file"
    if _may_have_split_files_otherwise(old):
        problem += (
            ". If the two files are as they were, an earlier samcal split them into other changes; "
            "`samcal export` and `samcal report` still read its runs and its result"
        )
    refusal = FileError(problem)
    if difference is not None and old.ends is None:
        raise refusal
    moved = dataclasses.replace(old, space=space)
    if not lines.same_spelling(old.space, space):
        moved.space = old.space
        try:
            moved.move_to(space)
        except UsageError:
            raise refusal from None
    return moved


def _may_have_split_files_otherwise(old: Journal) -> bool:
    return isinstance(old.box, PassingDescription) and "--good-file" in old.box.passing.side_options


def _difference(stored: Space, wanted: Space) -> str | None:
    """Say how two spaces differ. The order of features and of categories is no difference."""
    stored_values = stored.to_dict()
    wanted_values = wanted.to_dict()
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
