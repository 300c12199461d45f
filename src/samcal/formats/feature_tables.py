"""A feature as a TOML model file describes it: its values, and how they reach a command."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from samcal.boxes.command.passing import route_of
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


def add_feature(model: Problem, name: str, given: dict[str, Any] | list[Any]) -> None:
    where = f"in the feature {name!r}"
    spec = checked(given, _KEYS, where) if isinstance(given, dict) else {"values": given}
    try:
        values = _values(name, spec, model.notes)
    except UsageError as error:
        raise KeyProblem(name, f"{where}: {error}") from None
    model.add(name, values)
    own = {key: spec[key] for key in ("arg", "off", "env", "unset", "stdin") if key in spec}
    if "args" in spec:
        if "arg" in spec or len(spec["args"]) != len(values):
            raise KeyProblem(name, f"{name!r} needs one entry in args for each value, and no arg")
        own["args"] = dict(zip(values, spec["args"], strict=True))
    try:
        route = route_of(name, own)
    except UsageError as error:
        raise KeyProblem(name, str(error)) from None
    if (
        route
        and route.arguments is not None
        and "{}" not in " ".join(route.arguments)
        and not all(isinstance(v, bool) for v in values)
    ):
        raise KeyProblem(name, f"the arg of {name!r} needs {{}} where the value goes")
    if route:
        model.passing.routes[name] = route


def words(given: Any, key: str) -> list[str]:
    if isinstance(given, str):
        return split_words(given)
    if not isinstance(given, list) or not all(isinstance(word, str) for word in given):
        raise KeyProblem(key, f"{key!r} needs text or a list of texts, not {given!r}")
    return given


def _values(name: str, spec: dict[str, Any], notes: list[str]) -> Any:
    ordered = spec.get("ordered", False)
    if isinstance(ordered, list):
        if "values" in spec:
            raise UsageError("with values, ordered is true or false")
        spec, ordered = {**spec, "values": ordered}, True
    if spec.keys() & {"min", "max", "step", "log", "tolerance"}:
        return _numbers(spec)
    if "values" not in spec:
        return BOOLEAN
    return _listed(name, spec["values"], ordered, notes)


def _numbers(spec: dict[str, Any]) -> range | Real:
    if "values" in spec or not spec.keys() >= {"min", "max"} or spec.get("step", 1) <= 0:
        raise UsageError("it needs either values, or min, max and a positive step")
    low, high, step = spec["min"], spec["max"], spec.get("step", 1)
    if not spec.get("log") and "tolerance" not in spec and type(low + high + step) is int:
        return range(low, high + 1, step)
    if "step" in spec:
        raise UsageError("step is for whole numbers; real numbers take a tolerance")
    return Real(low, high, spec.get("log", False), spec.get("tolerance"))


def _listed(name: str, given: list[Any], ordered: bool, notes: list[str]) -> Sequence[Any]:
    """TOML reads 3.10 as 3.1. It is taken for a version only where it cannot be that number."""
    texts = [value.text if isinstance(value, Spelt) else str(value) for value in given]
    values = [float(value) if isinstance(value, Spelt) else value for value in given]
    cut = [v for v in given if isinstance(v, Spelt) and re.fullmatch(r"\d+\.[1-9]\d*0", v.text)]
    if cut and _are_versions(values, texts):
        notes.append(
            f"The values of {name} are taken for versions, in the order listed, and passed as "
            f'text, since the number {cut[0].text} is {cut[0]}. Write "{cut[0].text}" to say so.'
        )
        return Ordered(texts)
    if cut:
        notes.append(
            f"In {name}, {cut[0].text} is a number, and is passed as {cut[0]}. "
            f'For a version, write "{cut[0].text}".'
        )
    return Ordered(values) if ordered else values


def _are_versions(values: list[Any], texts: list[str]) -> bool:
    if not all(re.fullmatch(r"\d+(\.\d+)*", text) for text in texts):
        return False
    if any(isinstance(value, str) for value in values):
        return True
    keys = [natural_key(text) for text in texts]
    rising, falling = sorted(set(values)), sorted(set(values), reverse=True)
    return values not in (rising, falling) and keys in (sorted(keys), sorted(keys, reverse=True))
