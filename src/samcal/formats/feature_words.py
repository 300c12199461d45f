"""The words of `--features`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, Space

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_SPAN = re.compile(rf"({_NUMBER})\.\.({_NUMBER})((?::[^,]*)?)")


def add_features(model: Problem, word: str) -> None:
    name, equals, values = word.partition("=")
    if equals:
        try:
            model.add(name, _values(name, values, model.notes))
        except UsageError as error:
            raise UsageError(f"in --features {word}: {error}") from None
        return
    names = Space(int(word[:12])).names if word.isdecimal() else filter(None, word.split(","))
    for boolean in names:
        model.add(boolean, BOOLEAN)


def _values(name: str, text: str, notes: list[str]) -> Sequence[object]:
    if bounds := re.fullmatch(r"(-?\d{1,18})\.\.(-?\d{1,18})", text):
        return range(int(bounds[1]), int(bounds[2]) + 1)
    if span := _SPAN.fullmatch(text):
        return _real(name, span, notes)
    parts = text.removesuffix(":ordered").split(",")
    if len(parts) == 1:
        notes.append(
            f"{name} has the one value {parts[0]!r}; a range is written 1..5 or 0.1..0.5, and "
            "versions 1.9,1.10,2.0:ordered."
        )
    elif spans := [part for part in parts if _SPAN.fullmatch(part)]:
        notes.append(f"{name} has the value {spans[0]!r}, as text: a list cannot hold a range.")
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", part) for part in parts)
    values = list(map(int, parts)) if whole else parts
    return Ordered(values) if text.endswith(":ordered") else values


def _real(name: str, span: re.Match[str], notes: list[str]) -> Real:
    low, high, options = float(span[1]), float(span[2]), span[3].split(":")[1:]
    versions = "; versions are listed, as 3.9,3.10,3.11:ordered"
    if low >= high:
        raise UsageError(f"as numbers, {low} is not below {high}{versions}")
    rest = [option for option in options if option != "log"]
    tolerance = re.fullmatch(f"tolerance=({_NUMBER})", ":".join(rest))
    if rest and not tolerance:
        raise UsageError("only :log and :tolerance=NUMBER may follow a range")
    real = Real(low, high, "log" in options, float(tolerance[1]) if tolerance else None)
    if not options:
        like_versions = all(re.fullmatch(r"[1-9]\d*\.[1-9]\d+", end) for end in span.group(1, 2))
        notes.append(
            f"{name} is any number from {low} to {high}, {real.say_tolerance()}"
            + versions * like_versions
            + "; add :log for each power of ten to count alike" * (0 < 100 * low <= high)
            + "."
        )
    return real
