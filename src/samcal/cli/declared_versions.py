"""Let a declared ordered feature list the versions of the change or package that it names."""

from __future__ import annotations

import re
from collections.abc import Iterable

from samcal.boxes.command.template import text_of
from samcal.errors import UsageError
from samcal.sides.changes import Package
from samcal.sides.mixing import Sides
from samcal.sides.versions import declared_between
from samcal.space.features.space import Feature

_MOST_VERSIONS = 10_000  # each is named in the journal


def take_declared_versions(sides: Sides, unused: Iterable[Feature]) -> list[str]:
    """Hand the sides the values of each feature that names a change, and return those features."""
    taken = []
    for feature in unused:
        package = _package_named(feature.name, sides) if feature.ordered else None
        if package is None:
            continue
        if feature.size > _MOST_VERSIONS:
            raise UsageError(
                f"{feature.name!r} has {feature.size:,} values, and for a change between two sides "
                f"the limit is {_MOST_VERSIONS:,}"
            )
        versions = [text_of(value) for value in feature.values]
        try:
            declared_between(versions, package)
        except ValueError:
            raise UsageError(
                f"the values of {feature.name!r} must include the good and the bad side's"
            ) from None
        sides.versions.declared[package.name] = versions
        taken.append(feature.name)
    return taken


def _package_named(name: str, sides: Sides) -> Package | None:
    """Return the package that has this name, or whose change has."""
    level = [change for side in sides.by_key.values() for change in side.changes]
    while level:  # The coarse ones come first, since opening a change may be costly.
        for change in level:
            package = change.inside.package
            if package and _comparable(name) in map(_comparable, (change.name, package.name)):
                return package
        level = [part for each in level if not each.inside.ordered for part in each.inside.parts]
    for key, changes in sides.changes.items():
        if name in changes:
            raise UsageError(
                f"{name!r} names a change ({key}) in which no other value can be written; "
                "leave the feature out"
            )
    return None


def _comparable(name: str) -> str:
    """Return a name without what Python's packaging ignores in it."""
    return re.sub(r"[-_.]+", "-", name).lower()
