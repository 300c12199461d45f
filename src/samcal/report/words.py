"""The changes between two sides, in the words of the user's own arguments, variables and keys."""

from __future__ import annotations

import re
import shlex
from typing import Any

from samcal.boxes.command.template import Template, text_of
from samcal.boxes.description import ByHandDescription, CommandDescription
from samcal.search.origin import DescribedBox
from samcal.sides.mixing import Sides
from samcal.sides.objects import BAD, GOOD
from samcal.sides.secrets import MASK, masked
from samcal.space.values import Point, Value
from samcal.space.wording import printable, say_name, say_value, shorten

_WIDEST = 300


class Words:
    """`sides` has the values that no journal holds. Without it, they go unsaid."""

    def __init__(self, box: DescribedBox, sides: Sides | None = None) -> None:
        self._box, self._sides = box, sides
        self._passing: Any = (
            box.passing if isinstance(box, CommandDescription | ByHandDescription) else {}
        )

    def setting(self, name: str, value: Value) -> str:
        """What to do, so that a feature has this value."""
        how = self._passing.get(name, {})
        if "placed" in how:
            given = {on == value: shlex.join(words) for on, _, words in how["placed"]}
            return printable(_of_arguments(given.get(True), given.get(False), bool(value)))
        if "side" not in how:
            return f"{say_name(name)} = {say_value(value)}"
        own = printable(how["name"])
        if value is None:
            return f"unset {own}" if how["side"] == "env" else f"remove {own}"
        text = self._spelt(how, value)
        if text is None:
            return f"{own} = its {value}"
        if how["side"] == "env":
            return f"{own}={printable(text if text == MASK else shlex.quote(text))}"
        whole_line = re.match(rf"[#\s]*(\w+\s+)?{re.escape(how['name'])}(?!\w)", text)
        return printable(shorten(text if whole_line else f"{own} = {text}", _WIDEST))

    def change(self, name: str, old: Value, new: Value) -> str:
        how, setting = self._passing.get(name, {}), self.setting(name, new)
        if "placed" in how or ("side" in how and new is None):
            return setting
        if "side" not in how:
            return f"{setting}  (was {say_value(old)})"
        if old is None:
            return f"{setting}  (was unset)" if how["side"] == "env" else f"add {setting}"
        was = self._spelt(how, old)
        return (
            setting
            if was is None
            else f"{setting}  (was {printable(shorten(was, _WIDEST)) or 'empty'})"
        )

    def real_value(self, name: str, value: Value) -> Any:
        """In place of a stand-in, unless it looks like a secret."""
        how = self._passing.get(name, {})
        if self._sides is None or "side" not in how or not _stands_in(value):
            return value
        return self._spelt(how, value)

    def command(self, point: Point) -> str | None:
        if not isinstance(self._box, CommandDescription):
            return None
        template, sides = Template(self._box.argv, self._passing), self._sides
        return template.line(
            point, sides.spelt_out(template.applied(point, "env")) if sides else None
        )

    def shown(self, text: str) -> str:
        return printable(self._sides.shown(text) if self._sides else text)

    def _spelt(self, how: dict[str, Any], value: Value) -> str | None:
        if self._sides is None:
            return None if _stands_in(value) else text_of(value)
        values = (self._sides.variables if how["side"] == "env" else self._sides.keys)[how["name"]]
        return masked(how["name"], values[value == how["bad"]] or "")


def _stands_in(value: Value) -> bool:
    return value in (GOOD, BAD)


def _of_arguments(wanted: str | None, other: str | None, to_bad: bool) -> str:
    if wanted is None or other is None:
        return f"remove {other}" if wanted is None else f"add {wanted}"
    if wanted == other:
        return f"move {wanted} to where the {'bad' if to_bad else 'good'} list has it"
    return f"{wanted} in place of {other}"
