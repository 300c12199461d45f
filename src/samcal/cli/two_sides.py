"""From `--good`, `--bad` and their kin to features, two points, and how they reach a program."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from samcal.boxes.command.template import FLAGS, SIDES, text_of
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.sides.arguments import Unit, compare, units_of, words_of
from samcal.sides.mixing import Sides, Values
from samcal.sides.objects import BAD, GOOD
from samcal.sides.secrets import looks_secret
from samcal.space.features.space import Feature, Space
from samcal.space.values import Point, Value, as_value

if TYPE_CHECKING:
    from samcal.sides.points import Between

_FILES = ("good_env", "bad_env", "good_file", "bad_file")
_LONGEST_VALUE = 200


class TwoSides(NamedTuple):
    between: Between
    values: Sides


def take_sides(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of the two sides, and return those that were given."""
    taken = {key: options.pop(key, None) for key in ("good", "bad", *_FILES)}
    return {key: value for key, value in taken.items() if value not in (None, ())}


def add_sides(model: Problem, given: Mapping[str, Any]) -> TwoSides:
    """The model's own features keep their values, and the changes join them."""
    from samcal.sides.points import between

    ends: tuple[Point, Point] = {}, {}
    units = units_of(*(words_of(given.get(side, ())) for side in ("good", "bad")))
    _add_arguments(model, ends, *_assign(model, ends, units))
    values = read_sides(given, model.notes)
    if paths := [w for key in _FILES if key in given for w in (_option(key), given[key])]:
        if model.options.keys() & {"function", "url"}:
            raise UsageError("two environments or two files need a command as the black box")
        model.passing[SIDES] = {"options": paths}
    for side, changes in (("env", values.variables), ("file", values.keys)):
        for name, own in changes.items():
            if side == "file" or own.good != own.bad:
                _add_value(model, ends, side, name, own)
    if ends[0] == ends[1]:
        same = " ".join(["the good and the bad side do not differ.", *model.notes])
        raise UsageError(same.removesuffix("."))
    found = between(*ends, model.features or None, model.require)
    if found.objects:
        raise UsageError(f"{found.objects.swapped[0]!r} needs a value in both --good and --bad")
    model.features, model.require = found.domain.space.to_dict(), list(found.domain.require)
    return TwoSides(found, values)


def read_sides(given: Mapping[str, Any], notes: list[str]) -> Sides:
    for one, other in (_FILES[:2], _FILES[2:], _FILES[1::-1], _FILES[:1:-1]):
        if one in given and other not in given:
            raise UsageError(f"{_option(one)} needs {_option(other)} as well")
    sides = Sides()
    if "good_env" in given:
        from samcal.sides.environments import read_environment

        good, bad = (read_environment(given[key]) for key in _FILES[:2])
        sides.variables = {n: Values(good.get(n), bad.get(n)) for n in sorted({*good, *bad})}
    if "good_file" in given:
        from samcal.sides.files import read_pair

        pair = read_pair(given["good_file"], given["bad_file"])
        sides.files, sides.file_name = pair, _name_of_mixture(given, pair.suffix)
        sides.keys = {change.name: Values(change.good, change.bad) for change in pair.changes}
        notes += pair.notes
    return sides


def _name_of_mixture(given: Mapping[str, Any], suffix: str) -> str:
    """The good file's name, since some programs go by it; with the ending that tells its format."""
    name: str = os.path.basename(given["good_file"])
    return name if name.lower().endswith(suffix.lower()) else name + suffix


def _option(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _unique(name: str, taken: Mapping[str, object]) -> str:
    names = (name if count == 1 else f"{name} ({count})" for count in range(1, len(taken) + 2))
    return next(own for own in names if own not in taken)


def _assign(
    model: Problem, ends: tuple[Point, Point], units: tuple[list[Unit], list[Unit]]
) -> tuple[list[Unit], list[Unit]]:
    """Take out the words that give a feature its value. Returns the arguments that are left."""
    declared = {f.name: f for f in Space(model.features).features} if model.features else {}
    is_program = not model.options.keys() & {"function", "url"}
    command = " ".join([*model.options.get("command", ()), model.options.get("shell", "")])
    left: tuple[list[Unit], list[Unit]] = [], []
    for end, own, rest in zip(ends, units, left, strict=True):
        for unit in own:
            name, equals, text = (
                unit[0].partition("=") if len(unit) == 1 else (unit[0], " ", unit[1])
            )
            if (whole := " ".join(unit)) in declared and declared[whole].boolean:
                end[whole] = True
            elif equals and name in declared:
                end[name] = _declared_value(declared[name], text)
                if name.startswith("-") and f"{{{name}}}" not in command:
                    arg = [name, "{}"] if len(unit) > 1 else [f"{name}={{}}"]
                    model.passing.setdefault(name, {"arg": arg})
            elif equals == "=" and (
                not is_program or re.search(rf"(?<!\$){{{re.escape(name)}}}", command)
            ):
                end[name] = text if is_program else _typed(text)
            else:
                rest.append(unit)
    for name, feature in declared.items():
        ends[0].setdefault(name, feature.values[0])
        ends[1].setdefault(name, False if feature.boolean else ends[0][name])
    return left


def _declared_value(feature: Feature, text: str) -> Value:
    listed = feature.values if isinstance(feature.values, tuple) else ()
    return next((value for value in listed if text_of(value) == text), _typed(text))


def _typed(text: str) -> Value:
    """A number, truth or quoted text as JSON spells it; anything else as it stands."""
    with contextlib.suppress(ValueError, RecursionError):
        value = as_value(json.loads(text))
        if isinstance(value, str) or (value is not None and json.dumps(value) == text):
            return value
    return text


def _add_arguments(model: Problem, ends: tuple[Point, Point], *units: list[Unit]) -> None:
    """A change is a Boolean: whether the argument that names it is there."""
    fixed, changes = compare(*units)
    if fixed:
        model.passing[FLAGS] = {"fixed": [[place, list(unit)] for place, unit in fixed]}
    for good, bad in changes:
        there, absent = (bad, good) if bad else (good, None)
        assert there
        moved = absent is not None and absent[1] == there[1]
        name = _unique((" ".join(there[1]) or "''") + " (moved)" * moved, ends[0])
        ends[0][name], ends[1][name] = not bad, bool(bad)
        own = ((True, there), (False, absent))
        model.passing[name] = {"placed": [[on, at[0], list(at[1])] for on, at in own if at]}
    required = " ".join(model.require)
    for name in (" ".join(unit) for _, unit in fixed):
        if (
            name
            and name not in ends[0]
            and (name in required or not model.options.keys() & {"command", "shell"})
        ):
            ends[0][name] = ends[1][name] = True
            model.passing[name] = {"placed": []}


def _add_value(
    model: Problem, ends: tuple[Point, Point], side: str, name: str, own: Values
) -> None:
    """The journal gets a stand-in for a variable's value, and for a file's if it may be secret."""
    shown: list[Value] = [
        None if v is None else word for v, word in zip(own, (GOOD, BAD), strict=True)
    ]
    texts = [text for text in own if text is not None]
    if side == "file" and not any(looks_secret(name, t) or t[_LONGEST_VALUE:] for t in texts):
        typed = [None if text is None else _typed(text) for text in own]
        shown = typed if typed[0] != typed[1] else shown
    unique = _unique(name, ends[0])
    ends[0][unique], ends[1][unique] = shown
    model.passing[unique] = {"side": side, "name": name, "bad": shown[1]}
