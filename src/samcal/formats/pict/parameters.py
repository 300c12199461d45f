"""A line of a PICT model that lists a parameter's values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from samcal.space.constraints.tokens import write_name, write_value
from samcal.space.features.space import MAX_CATEGORIES
from samcal.space.values import Value
from samcal.textfiles import LineProblem

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Parameter:
    """`texts` has each value's first name, and `negative` the positions of those with a ~."""

    name: str
    texts: list[str]
    negative: list[int]

    @property
    def is_result(self) -> bool:
        return self.name.startswith("$")

    @cached_property
    def numeric(self) -> bool:
        return all(re.fullmatch(NUMBER, text) and math.isfinite(float(text)) for text in self.texts)

    @cached_property
    def keys(self) -> list[float | str]:
        """What constraints compare."""
        return [number_of(text) if self.numeric else text.upper() for text in self.texts]

    @cached_property
    def values(self) -> list[Value]:
        """Numbers, unless one would reach a command in another spelling, as 3.10 or 007 would."""
        distinct = len(set(self.keys)) == len(self.keys)
        if self.numeric and distinct and list(map(repr, self.keys)) == self.texts:
            return list(self.keys)
        return list(self.texts)

    def among(self, positions: Collection[int]) -> str:
        """A constraint of samcal's: it has one of these values."""
        others = [at for at in range(len(self.texts)) if at not in positions]
        inside = len(positions) <= len(others)
        listed = [write_value(self.values[at]) for at in (positions if inside else others)]
        if len(listed) == 1:
            return f"{write_name(self.name)} {'==' if inside else '!='} {listed[0]}"
        return f"{write_name(self.name)} {'in' if inside else 'not in'} [{', '.join(listed)}]"


def number_of(text: str) -> float:
    return int(text) if re.fullmatch(r"[-+]?\d{1,100}", text) else float(text)


def read_parameter(
    number: int, line: str, earlier: Mapping[str, Parameter], seen: set[str]
) -> Parameter:
    # PICT also takes a comma after the name, and its older models have one.
    name, _, listed = (part.strip() for part in line.partition(":" if ":" in line else ","))
    if not name or not listed:
        raise LineProblem(number, "expected a parameter of a PICT model, as NAME: VALUE, VALUE")
    if ordered := re.fullmatch(r"(.+?)\s*@\s*\d+", name):
        name = ordered[1]
        seen.add("orders")
    negative: dict[str, bool] = {}
    for written in map(str.strip, listed.split(",")):
        other = earlier.get(written[1:-1].lower()) if re.fullmatch("<.+>", written) else None
        if other:
            values = [(text, at in other.negative) for at, text in enumerate(other.texts)]
        else:
            values = [_value(written, seen)]
        for text, is_negative in values:
            if text in negative:
                seen.add("repeats")
            negative.setdefault(text, is_negative)
        if len(negative) > MAX_CATEGORIES:
            raise LineProblem(number, f"{name!r} has more than {MAX_CATEGORIES:,} values")
    return Parameter(name, list(negative), [at for at, n in enumerate(negative.values()) if n])


def _value(written: str, seen: set[str]) -> tuple[str, bool]:
    unweighted = re.sub(r"\(\s*0*[1-9]\d*\s*\)$", "", written)
    first, aliased, _ = unweighted.partition("|")
    marks = {"weights": unweighted != written, "aliases": aliased, "negatives": first[:1] == "~"}
    seen.update(kind for kind, found in marks.items() if found)
    return first.removeprefix("~").strip(), first.startswith("~")
