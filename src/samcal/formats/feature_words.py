"""Read the words of `--features`, such as `8`, `a,b`, `mode=x,y`, `n=1..5` and `t=0.1..0.5`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, Space

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_WHOLE_RANGE = re.compile(r"(?P<low>-?\d{1,18})\.\.(?P<high>-?\d{1,18})")
_REAL_RANGE = re.compile(rf"(?P<low>{_NUMBER})\.\.(?P<high>{_NUMBER})(?P<options>(?::[^,]*)?)")
# Only numbers that reach a command as they were spelt, which 007 would not.
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")
_LIKE_A_VERSION = re.compile(r"[1-9]\d*\.[1-9]\d+")
_ORDERED = ":ordered"
_HOW_TO_LIST_VERSIONS = "; versions are listed, as 3.9,3.10,3.11:ordered"
# Over two powers of ten, an even grid gives the lowest of them a tenth of its points or fewer.
_RATIO_THAT_SUGGESTS_LOG = 100
# A longer count is refused all the same, and Python will not read one of thousands of digits.
_MOST_DIGITS_OF_A_COUNT = 12


def add_features(problem: Problem, word: str) -> None:
    """Add the feature, or the Boolean features, that one word of `--features` describes."""
    name, equals, values = word.partition("=")
    if not equals:
        for boolean_name in _boolean_names(word):
            problem.add(boolean_name, BOOLEAN)
        return
    try:
        problem.add(name, _read_values(name, values, problem.notes))
    except UsageError as error:
        raise UsageError(f"in --features {word}: {error}") from None


def _boolean_names(word: str) -> Iterable[str]:
    """Return the names that a word lists, or x1, x2 and so on if it is a count."""
    if word.isdecimal():
        return Space(int(word[:_MOST_DIGITS_OF_A_COUNT])).names
    return filter(None, word.split(","))


def _read_values(name: str, text: str, notes: list[str]) -> Sequence[object]:
    """Return the range or the list that follows `name=`, and note what may have been mistyped."""
    if bounds := _WHOLE_RANGE.fullmatch(text):
        return range(int(bounds["low"]), int(bounds["high"]) + 1)
    if bounds := _REAL_RANGE.fullmatch(text):
        return _read_real(name, bounds, notes)
    items = text.removesuffix(_ORDERED).split(",")
    if len(items) == 1:
        notes.append(
            f"{name} has the one value {items[0]!r}; a range is written 1..5 or 0.1..0.5, and "
            "versions 1.9,1.10,2.0:ordered."
        )
    elif ranges := [item for item in items if _REAL_RANGE.fullmatch(item)]:
        notes.append(f"{name} has the value {ranges[0]!r}, as text: a list cannot hold a range.")
    all_whole = all(_WHOLE_NUMBER.fullmatch(item) for item in items)
    values = list(map(int, items)) if all_whole else items
    return Ordered(values) if text.endswith(_ORDERED) else values


def _read_real(name: str, bounds: re.Match[str], notes: list[str]) -> Real:
    """Return a range of real numbers. If it has no options, note how it was understood."""
    low = float(bounds["low"])
    high = float(bounds["high"])
    if low >= high:
        raise UsageError(f"as numbers, {low} is not below {high}{_HOW_TO_LIST_VERSIONS}")
    options = bounds["options"].split(":")[1:]
    real = Real(low, high, "log" in options, _tolerance_among(options))
    if not options:
        note = f"{name} is any number from {low} to {high}, {real.say_tolerance()}"
        if all(_LIKE_A_VERSION.fullmatch(end) for end in bounds.group("low", "high")):
            note += _HOW_TO_LIST_VERSIONS
        if 0 < _RATIO_THAT_SUGGESTS_LOG * low <= high:
            note += "; add :log for each power of ten to count alike"
        notes.append(f"{note}.")
    return real


def _tolerance_among(options: Sequence[str]) -> float | None:
    """Return the tolerance that a range's options give, if any, and refuse an unknown option."""
    others = [option for option in options if option != "log"]
    if not others:
        return None
    tolerance = re.fullmatch(f"tolerance=({_NUMBER})", ":".join(others))
    if tolerance is None:
        raise UsageError("only :log and :tolerance=NUMBER may follow a range")
    return float(tolerance[1])
