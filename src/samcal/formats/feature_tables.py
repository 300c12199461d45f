"""Read a feature's table in a TOML model file: its values, and how they reach a command."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from samcal.boxes.command.passing import Route, route_of
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.formats.toml import KeyProblem, checked
from samcal.sides.shell_words import split_words
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered
from samcal.space.features.spelling import Spelt, natural_key

_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("values", "args"), (list,)),
    **dict.fromkeys(("min", "max", "step"), (int, float)),
    **dict.fromkeys(("stdin", "log", "unset"), (bool,)),
    "ordered": (bool, list),
    "tolerance": (float,),
    **dict.fromkeys(("arg", "off"), (str, list)),
    "env": (str,),
}
_KEYS_OF_A_ROUTE = ("arg", "off", "env", "unset", "stdin")
_KEYS_OF_A_RANGE = {"min", "max", "step", "log", "tolerance"}
_LOSES_A_ZERO = re.compile(r"\d+\.[1-9]\d*0")  # as 3.10 does when it is read as a number
_VERSION = re.compile(r"\d+(\.\d+)*")


def add_feature(problem: Problem, name: str, given: dict[str, Any] | list[Any]) -> None:
    """Add the feature that a table, or a bare list of values, describes."""
    where = f"in the feature {name!r}"
    table = checked(given, _KEYS, where) if isinstance(given, dict) else {"values": given}
    try:
        values = _read_values(name, table, problem.notes)
    except UsageError as error:
        raise KeyProblem(name, f"{where}: {error}") from None
    problem.add(name, values)
    try:
        route = _read_route(name, table, values)
    except UsageError as error:
        raise KeyProblem(name, str(error)) from None
    if route:
        problem.passing.routes[name] = route


def words(given: Any, key: str) -> list[str]:
    """Return the arguments that a key gives, as a list or as text to be split like a shell line."""
    if isinstance(given, str):
        return split_words(given)
    if not isinstance(given, list) or not all(isinstance(word, str) for word in given):
        raise KeyProblem(key, f"{key!r} needs text or a list of texts, not {given!r}")
    return given


def _read_route(name: str, table: dict[str, Any], values: Sequence[Any]) -> Route | None:
    """Return how the feature's values reach a command, if its table says so."""
    passing = {key: table[key] for key in _KEYS_OF_A_ROUTE if key in table}
    if "args" in table:
        if "arg" in table or len(table["args"]) != len(values):
            raise UsageError(f"{name!r} needs one entry in args for each value, and no arg")
        passing["args"] = dict(zip(values, table["args"], strict=True))
    route = route_of(name, passing)
    if route and route.arguments is not None:
        is_on_or_off = all(isinstance(value, bool) for value in values)
        if not is_on_or_off and "{}" not in " ".join(route.arguments):
            raise UsageError(f"the arg of {name!r} needs {{}} where the value goes")
    return route


def _read_values(name: str, table: dict[str, Any], notes: list[str]) -> Sequence[Any]:
    """Return a feature's values. With none given, it is on or off."""
    ordered = table.get("ordered", False)
    if isinstance(ordered, list):  # `ordered = [...]` is short for values that are ordered
        if "values" in table:
            raise UsageError("with values, ordered is true or false")
        table = {**table, "values": ordered}
        ordered = True
    if table.keys() & _KEYS_OF_A_RANGE:
        return _read_range(table)
    if "values" not in table:
        return BOOLEAN
    return _read_list(name, table["values"], ordered, notes)


def _read_range(table: dict[str, Any]) -> range | Real:
    """Return whole numbers, unless an end or an option belongs to real ones."""
    step = table.get("step", 1)
    if "values" in table or not table.keys() >= {"min", "max"} or step <= 0:
        raise UsageError("it needs either values, or min, max and a positive step")
    low = table["min"]
    high = table["max"]
    all_whole = all(isinstance(number, int) for number in (low, high, step))
    if all_whole and not table.get("log") and "tolerance" not in table:
        return range(low, high + 1, step)
    if "step" in table:
        raise UsageError("step is for whole numbers; real numbers take a tolerance")
    return Real(low, high, table.get("log", False), table.get("tolerance"))


def _read_list(name: str, given: list[Any], ordered: bool, notes: list[str]) -> Sequence[Any]:
    """Return listed values, with a note if one may be a version that TOML has read as a number."""
    texts = [value.text if isinstance(value, Spelt) else str(value) for value in given]
    values = [float(value) if isinstance(value, Spelt) else value for value in given]
    decimals = [value for value in given if isinstance(value, Spelt)]
    shortened = next((value for value in decimals if _LOSES_A_ZERO.fullmatch(value.text)), None)
    if shortened is not None and _are_versions(values, texts):
        notes.append(
            f"The values of {name} are taken for versions, in the order listed, and passed as "
            f"text, since the number {shortened.text} is {shortened}. "
            f'Write "{shortened.text}" to say so.'
        )
        return Ordered(texts)
    if shortened is not None:
        notes.append(
            f"In {name}, {shortened.text} is a number, and is passed as {shortened}. "
            f'For a version, write "{shortened.text}".'
        )
    return Ordered(values) if ordered else values


def _are_versions(values: list[Any], texts: list[str]) -> bool:
    """Check whether a list makes sense only as versions, as 3.9, 3.10, 3.11 does."""
    if not all(map(_VERSION.fullmatch, texts)):
        return False
    if any(isinstance(value, str) for value in values):
        return True
    ascending_numbers = sorted(set(values))
    if values in (ascending_numbers, ascending_numbers[::-1]):
        return False
    versions = [natural_key(text) for text in texts]
    return versions in (sorted(versions), sorted(versions, reverse=True))
