"""A cause in words, for the terminal or a file."""

from __future__ import annotations

import re
import shlex
from typing import Any

from samcal.boxes.command.template import Template, text_of
from samcal.search.measures import measure_of
from samcal.search.why.claims import say_label
from samcal.search.why.results import Cause
from samcal.search.why.search import MixtureRun
from samcal.sides.mixing import Sides
from samcal.sides.objects import BAD, GOOD
from samcal.sides.secrets import MASK, masked
from samcal.space.values import Point, Value
from samcal.space.wording import counted, printable, say_name, say_value, shorten

_MOST_UNCONFIRMED = 20
_WIDEST = 300
_LONGEST_UNCONFIRMED = 2_000  # characters of a command


class Words:
    """`sides` has the values that no journal holds. Without it, they go unsaid."""

    def __init__(self, box: Any, sides: Sides | None = None) -> None:
        self._box, self._sides = box or {}, sides
        self._passing = self._box.get("passing", {})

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
        if "command" not in self._box:
            return None
        template, sides = Template(self._box["command"], self._passing), self._sides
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


def _changes(cause: Cause, words: Words) -> list[str]:
    mixtures = cause._search.mixtures
    row = mixtures.row(cause._search.trials.top)
    changed = zip(mixtures.domain.space.features, mixtures.good, row, strict=True)
    return [
        words.change(feature.name, feature.values[old], feature.values[new])
        for feature, old, new in changed
        if old != new
    ]


def _heading(cause: Cause) -> str:
    among = f"{len(cause.changes):,} of the {cause._search.mixtures.count:,} changes"
    among = "the only change" if cause._search.mixtures.count == 1 else among
    if cause.status == "stopped":
        return f"No cause yet. The least that has failed is {among}"
    return f"The {'likely ' * (cause.status == 'likely')}cause is {among}"


def _shown_runs(cause: Cause) -> list[tuple[str, MixtureRun]]:
    """The runs that a reader needs to see, each with a title."""
    search = cause._search
    if search.clash:
        first, second = search.clash
        return [("One run gave", first), ("The same run later gave", second)]
    if search.bad is None or search.trouble:
        tries = search.runs_at(search.mixtures.everything)
        ends = [
            ("The good point gave", search.good),
            ("The bad point gave", tries[-1] if tries else None),
        ]
        return [(title, answer) for title, answer in ends if answer]
    failed = [own for own in search.runs_at(search.trials.top) if search.verdict(own) == "fail"]
    return [(f"With just {'that' if len(cause.changes) == 1 else 'those'}, it gives", failed[-1])]


def cause_text(cause: Cause, sides: Sides | None = None) -> str:
    words, lines = Words(cause._origin.box, sides), []
    if cause.changes and not cause._search.trouble:
        changes = _changes(cause, words)
        if cause.status == "stopped" and len(changes) > _MOST_UNCONFIRMED:
            return _closing([f"{_heading(cause)}.", ""], cause, words)
        lines += [f"{_heading(cause)}:", *(f"    {change}" for change in changes), ""]
    for title, answer in _shown_runs(cause):
        command = words.command(cause._domain.space.decode(answer.row))
        if command and cause.status == "stopped":
            command = None if command[_LONGEST_UNCONFIRMED:] else command
        label = words.shown(say_label(cause._origin, answer.label))
        lines.append(f"{title} {label}{':' if command or answer.said else '.'}")
        lines += [f"    $ {command}"] if command else []
        measure, amounts = measure_of(cause._origin.box), cause._origin.measured or {}
        if measure and answer.row in amounts:
            lines.append(f"    measured {measure.say(amounts[answer.row])}")
        lines += [*(f"    {words.shown(line)}" for line in answer.said.splitlines()), ""]
    return _closing(lines, cause, words)


def _closing(lines: list[str], cause: Cause, words: Words) -> str:
    last = f"{counted(cause.queries, 'run')}. {cause.summary}"
    return "\n".join([*lines, *map(words.shown, [*cause.notes, last]), ""])
