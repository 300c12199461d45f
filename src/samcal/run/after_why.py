"""Let `learn` go on from the journal of `why`, with the problem that the journal states."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from samcal.boxes.base import Box, WithObjects
from samcal.errors import UsageError
from samcal.run.journal.file import has_two_sides, read_journal
from samcal.run.journal.state import Journal
from samcal.sides.points import LostObjects, Objects
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Space
from samcal.textfiles import PathLike


def problem_to_learn(
    features: Any, require: Iterable[str], journal_path: PathLike | None, box: Box | None = None
) -> tuple[Domain, Box | None]:
    """Return the domain and the black box for `learn`, with what a journal of `why` adds to them.

    That is the features if none are given, the values that are fixed, and the constraints.
    """
    if journal_path is None or not has_two_sides(journal_path):
        return Domain(features, require), box
    journal = read_journal(journal_path)
    objects = _usable_objects(journal, box, journal_path)
    merged = journal.space.to_dict()
    if features is not None:
        given = Space(features).to_dict()
        _check_changes_are_features(journal, given, journal_path)
        for name, values in given.items():
            is_fixed_object = objects is not None and name in objects.good and name not in merged
            if not is_fixed_object:
                merged[name] = values
    if box and objects:
        for name in objects.swapped:
            merged[name] = objects.attached(name, merged[name])
        box = WithObjects(box, objects)
    return Domain(merged, require or journal.require, strict=False), box


def _usable_objects(journal: Journal, box: Box | None, journal_path: PathLike) -> Objects | None:
    """Return the objects that `why` was given. Raise if later runs could not be given them."""
    objects = journal.box.objects
    if isinstance(objects, LostObjects):
        name = objects.names[0]
    elif objects and box is None:
        name = [*objects.good, *objects.swapped][0]
    else:
        return objects
    raise UsageError(
        f"learning cannot go on from {journal_path}, where {name!r} is not always a number, text "
        "or truth: bind it in the black box, and leave it out of the points"
    )


def _check_changes_are_features(
    journal: Journal, given: dict[str, Any], journal_path: PathLike
) -> None:
    """Refuse to hold a value fixed which the journal's runs have varied."""
    assert journal.ends
    for name, good, bad in zip(journal.space.names, *journal.ends, strict=True):
        if good != bad and name not in given:
            raise UsageError(f"the runs in {journal_path} change {name!r}, so it must be a feature")
