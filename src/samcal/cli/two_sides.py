"""From `--good`, `--bad` and their kin to features, two points, and how they reach a program."""

from __future__ import annotations

import contextlib
import gc
import json
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from samcal.boxes.command.box import VersionCommand
from samcal.boxes.command.template import Route, text_of
from samcal.boxes.description import PassingDescription
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.run.journal.state import Journal
from samcal.sides.arguments import (
    MergedLists,
    Unit,
    compare,
    units_of,
    words_of,
)
from samcal.sides.changes import Package, normal_package_name, unique_name
from samcal.sides.mixing import SideChange, Sides
from samcal.sides.points import BAD_VALUE, GOOD_VALUE, Between, between
from samcal.sides.registry import KINDS, OPTIONS
from samcal.sides.versions import declared_between
from samcal.space.features import Feature, Space
from samcal.space.values import Point, Value, as_value

_LONGEST_RECORDED_VALUE = 200  # characters; the journal has a stand-in for a longer one
_MOST_VERSIONS = 10_000  # each is named in the journal


@dataclass(frozen=True)
class GivenSides:
    """What a command line says about the two sides."""

    good: Sequence[str] = ()  # the text of each --good
    bad: Sequence[str] = ()
    options: Sequence[str] = ()  # the words that open the kinds in the registry
    version_command: str | None = None

    def __bool__(self) -> bool:
        return bool(self.good or self.bad or self.options)


def sides_among(options: Mapping[str, Any]) -> GivenSides:
    """Pick the options of the two sides out of those that click has parsed."""
    words = []
    for name, option in OPTIONS.items():
        parsed = options.get(option.parameter) or ()
        if parsed is True:
            words.append(name)
        elif len(parsed) > 1 and not option.is_repeatable:
            raise UsageError(f"{name} can be given only once{option.instead_of_repeating}")
        else:
            words += [word for value in parsed for word in (name, value)]
    good, bad = (options.get(end) or () for end in ("good", "bad"))
    sides = GivenSides(good, bad, words, options.get("versions"))
    if sides.version_command is not None and not sides:
        raise UsageError("--versions needs a good and a bad side")
    return sides


@contextlib.contextmanager
def _kept_to_the_end() -> Iterator[None]:
    """Hide what is built now from the garbage collector, which would keep going through it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@_kept_to_the_end()
def add_sides(
    problem: Problem, given: GivenSides, resumed: Journal | None = None
) -> tuple[Between, Sides]:
    """Add a feature to a problem for each change. Its own features keep their values.

    The journal that is `resumed` may have begun by hand, and so have features for shared arguments.
    """
    lister = None if given.version_command is None else VersionCommand(given.version_command)
    if (given.options or lister) and not problem.box.is_a_program:
        option = given.options[0] if given.options else "--versions"
        raise UsageError(f"{option} needs a command as the black box")
    argv = problem.box.argv
    sides = Sides(given.options, argv)
    sides.versions.list_versions = lister
    points = _Points(problem)
    good_words, bad_words = words_of(given.good), words_of(given.bad)
    if argv:
        sides.masker.take_arguments([*argv, *good_words, *bad_words])
    good_units, bad_units = units_of(*sides.masker.marked((good_words, bad_words)))
    merged = compare(*points.take_assignments(good_units, bad_units))
    points.add_arguments(sides, _as_in_journal(merged, resumed), resumed.space if resumed else ())
    points.take_declared_versions(sides)
    for key in KINDS:
        for name in sides.changes.get(key, ()):
            points.add_change(sides, key, name)
    problem.passing.side_options = list(given.options)
    problem.notes += sides.notes

    if points.good == points.bad:
        message = " ".join(["the good and the bad side do not differ.", *problem.notes])
        raise UsageError(message.removesuffix("."))
    span = between(points.good, points.bad, problem.features or None, problem.require)
    if span.objects and problem.box.is_a_program:
        raise UsageError(f"{span.objects.swapped[0]!r} needs a value in both --good and --bad")
    problem.features = span.domain.space.to_dict()
    problem.require = list(span.domain.require)
    return span, sides


def _as_in_journal(merged: MergedLists, journal: Journal | None) -> MergedLists:
    """Return a journal's merging of the same two argument lists, on which its runs rest."""
    if journal is None or journal.ends is None or not isinstance(journal.box, PassingDescription):
        return merged
    passing = journal.box.passing
    changes = passing.argument_changes(journal.space.decode(journal.ends.bad))
    recorded = MergedLists(passing.shared_arguments, list(changes.values()))
    return recorded if recorded.ends() == merged.ends() else merged


class _Points:
    """Builds the good and the bad point, and gives the problem a route for each new feature."""

    def __init__(self, problem: Problem) -> None:
        self.good: Point = {}
        self.bad: Point = {}
        self._problem = problem
        self._assigned: set[str] = set()
        self._routes = problem.passing.routes
        self._command = " ".join(problem.box.argv)
        features = Space(problem.features).features if problem.features else ()
        self._declared: Mapping[str, Feature] = {feature.name: feature for feature in features}

    def take_assignments(self, good: list[Unit], bad: list[Unit]) -> tuple[list[Unit], list[Unit]]:
        """Take out the words that give a feature its value, and return the other arguments."""
        good = [unit for unit in self._parted(good) if not self._assign(self.good, unit)]
        bad = [unit for unit in self._parted(bad) if not self._assign(self.bad, unit)]
        self._assigned = {*self.good, *self.bad}
        for name, feature in self._declared.items():
            self.good.setdefault(name, feature.values[0])
            self.bad.setdefault(name, False if feature.boolean else self.good[name])
        return good, bad

    def take_declared_versions(self, sides: Sides) -> None:
        """Let an ordered feature list the versions of the change or package that it names.

        That is meant if neither side sets the feature, and it cannot reach the command.
        """
        for name, feature in self._declared.items():
            reaches_the_box = not self._command or f"{{{name}}}" in self._command
            is_used = reaches_the_box or name in self._assigned or name in self._routes
            if feature.ordered and not is_used and (package := _package_named(name, sides)):
                sides.versions.declared[package.name] = _versions_of(feature, package)
                del self.good[name], self.bad[name], self._problem.features[name]

    def add_arguments(self, sides: Sides, merged: MergedLists, recorded: Container[str]) -> None:
        """Add a Boolean for each change, which says whether the argument that names it is there."""
        shared, changes = merged
        self._problem.passing.shared_arguments = shared
        changes_by_name = {}
        for change in changes:
            name = unique_name(change.name, self.good)
            changes_by_name[name] = change
            bad_has_it = change.bad is not None
            self.good[name], self.bad[name] = not bad_has_it, bad_has_it
            placed = {bad_has_it: change.bad, not bad_has_it: change.good}
            self._routes[name] = Route(placed={on: at for on, at in placed.items() if at})
        # A shared argument needs a feature only to be seen by a constraint, a function or a person.
        constraints = " ".join(self._problem.require)
        for _, words in shared:
            name = " ".join(words)
            is_seen = name in constraints or name in recorded or not self._command
            if name and name not in self.good and is_seen:
                self.good[name] = self.bad[name] = True
                self._routes[name] = Route(placed={})
        sides.add_arguments(shared, changes_by_name)

    def add_change(self, sides: Sides, key: str, name: str) -> None:
        """Add the feature of a change between environments, files or the like."""
        feature = unique_name(name, self.good)
        self.good[feature], self.bad[feature] = _recorded_values(sides, key, name)
        change = SideChange(key, name, applied_at=self.bad[feature])
        self._routes[feature] = Route(side_change=change)
        sides.bind(feature, change)

    def _parted(self, units: Iterable[Unit]) -> Iterator[Unit]:
        """Part a declared feature from the words after it that cannot be its value."""
        for unit in units:
            feature = self._declared.get(unit[0])
            ends_in_a_value = isinstance(_typed(unit[-1]), bool | int)
            if feature and feature.boolean and not ends_in_a_value:
                yield from ((word,) for word in unit)
            elif feature:  # which has one value
                yield from (unit[:2], *((word,) for word in unit[2:]))
            else:
                yield unit

    def _assign(self, point: Point, unit: Unit) -> bool:
        """Set a feature in a point if an argument gives its value. Return whether it does."""
        whole = " ".join(unit)
        if whole in self._declared and self._declared[whole].boolean:
            point[whole] = True
            return True
        is_one_word = len(unit) == 1
        if is_one_word and "=" not in whole:
            return False
        name, text = whole.split("=", 1) if is_one_word else unit[:2]
        if name in self._declared and self._declared[name].ordered and text.startswith("="):
            return False  # a requirement such as numpy==2.0, whose versions the feature lists
        if name in self._declared:
            point[name] = _declared_value(self._declared[name], text)
            if name.startswith("-") and f"{{{name}}}" not in self._command:
                words = (f"{name}={{}}",) if is_one_word else (name, "{}")
                self._routes.setdefault(name, Route(arguments=words))
        elif is_one_word and not self._problem.box.is_a_program:
            point[name] = _typed(text)
        elif is_one_word and re.search(rf"(?<!\$){{{re.escape(name)}}}", self._command):
            point[name] = text
        else:
            return False
        return True


def _recorded_values(sides: Sides, key: str, name: str) -> tuple[Value, Value]:
    """Return the good and the bad value of a change's feature: the real ones, or stand-ins."""
    change = sides.changes[key][name]
    texts = [text for text in (change.good, change.bad) if text is not None]
    may_be_recorded = KINDS[key].journal_has_values and not any(
        len(text) > _LONGEST_RECORDED_VALUE or sides.masker.masked_value(name, text) != text
        for text in texts
    )
    if may_be_recorded:
        read = str if change.is_version else _typed
        good = None if change.good is None else read(change.good)
        bad = None if change.bad is None else read(change.bad)
        if good != bad:
            return good, bad
    return None if change.good is None else GOOD_VALUE, None if change.bad is None else BAD_VALUE


def _declared_value(feature: Feature, text: str) -> Value:
    listed = feature.values if isinstance(feature.values, tuple) else ()
    return next((value for value in listed if text_of(value) == text), _typed(text))


def _typed(text: str) -> Value:
    """Return a number, truth or quoted text as JSON spells it, and anything else as it stands."""
    with contextlib.suppress(ValueError, RecursionError):
        value = as_value(json.loads(text))
        if isinstance(value, str) or (value is not None and json.dumps(value) == text):
            return value
    return text


def _versions_of(feature: Feature, package: Package) -> list[str]:
    """Return the values of a feature, if they can be the versions of a package."""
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
    return versions


def _package_named(name: str, sides: Sides) -> Package | None:
    """Return the package that has this name, or whose change has."""
    wanted = normal_package_name(name)
    level = [change for side in sides.by_key.values() for change in side.changes]
    while level:  # The coarse ones come first, since opening a change may be costly.
        for change in level:
            package = change.inside.package
            if package and wanted in map(normal_package_name, (change.name, package.name)):
                return package
        level = [part for each in level if not each.inside.ordered for part in each.inside.parts]
    for key, changes in sides.changes.items():
        if name in changes:
            raise UsageError(
                f"{name!r} names a change ({key}) in which no other value can be written; "
                "leave the feature out"
            )
    return None
