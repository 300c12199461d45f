"""The ways in which features reach a program, as users state them and as journals keep them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from samcal.errors import UsageError, suggest
from samcal.sides.arguments import Placed, Unit
from samcal.sides.shell_words import split_words
from samcal.space.values import Point, Value

_USER_KEYS = ("arg", "args", "off", "env", "unset", "stdin")
# In JSON, these three entries stand among the features.
_SHARED_ENTRY = "{flags}"
_SIDES_ENTRY = "{sides}"
_SHELL_ENTRY = "{shell}"


class Variable(NamedTuple):
    """The environment variable that a feature sets."""

    name: str
    unset_when_off: bool = False  # that is, where the value is False, None or empty
    text: str | None = None  # what it holds, if not the feature's value

    def value_for(self, value: Value) -> str | None:
        """Return what the variable holds at a value of its feature, or None if it is unset."""
        if self.unset_when_off and (value is None or value is False or value == ""):
            return None
        if self.text is not None:
            return self.text
        return str(int(value)) if isinstance(value, bool) else text_of(value)


class SideChange(NamedTuple):
    """The change between two sides that a feature stands for."""

    key: str  # of the kind of side
    name: str  # with any secret masked
    applied_at: Value  # the feature's value on the bad side


@dataclass(frozen=True, kw_only=True, slots=True)
class Route:
    """How one feature reaches a program, other than by its own placeholder."""

    # Arguments among the flags, with `{}` for the value. Without it, they are given when on.
    arguments: Unit | None = None
    arguments_when_off: Unit | None = None  # in their place, where the value is False or None
    arguments_by_value: Mapping[Value, Unit] | None = None  # in place of both
    # For a change between two argument lists: its place and words when it is True, and when False.
    placed: Mapping[bool, Placed] | None = None
    variable: Variable | None = None
    on_stdin: bool = False  # as a member of one JSON object
    vanishes_if_empty: bool = False  # where its placeholder is a whole argument
    side_change: SideChange | None = None

    @classmethod
    def flag(cls, name: str) -> Self:
        """Return the route of a Boolean that is given as its own name."""
        return cls(arguments_by_value={True: (name,)})

    @property
    def is_among_flags(self) -> bool:
        return (self.arguments, self.arguments_by_value, self.placed) != (None, None, None)

    @property
    def is_a_change(self) -> bool:
        """Return whether it stands for a change between two sides, and so has no placeholder."""
        return self.placed is not None or self.side_change is not None

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {}
        if self.variable:
            stored["env"] = self.variable.name
            if self.variable.unset_when_off:
                stored["unset"] = True
            if self.variable.text is not None:
                stored["set"] = self.variable.text
        if self.on_stdin:
            stored["stdin"] = True
        if self.arguments is not None:
            stored["arg"] = list(self.arguments)
        if self.arguments_when_off is not None:
            stored["off"] = list(self.arguments_when_off)
        if self.arguments_by_value is not None:
            stored["choices"] = [[value, list(w)] for value, w in self.arguments_by_value.items()]
        if self.placed is not None:
            stored["placed"] = [[on, place, list(w)] for on, (place, w) in self.placed.items()]
        if self.vanishes_if_empty:
            stored["optional"] = True
        if self.side_change:
            stored.update(zip(("side", "name", "bad"), self.side_change, strict=True))
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        by_value = placed = variable = side_change = None
        if "choices" in stored:
            by_value = {value: tuple(words) for value, words in stored["choices"]}
        if "placed" in stored:
            placed = {on: (place, tuple(words)) for on, place, words in stored["placed"]}
        if "env" in stored:
            variable = Variable(stored["env"], bool(stored.get("unset")), stored.get("set"))
        if "side" in stored:
            side_change = SideChange(stored["side"], stored["name"], stored["bad"])
        return cls(
            arguments=tuple(stored["arg"]) if "arg" in stored else None,
            arguments_when_off=tuple(stored["off"]) if "off" in stored else None,
            arguments_by_value=by_value,
            placed=placed,
            variable=variable,
            on_stdin=bool(stored.get("stdin")),
            vanishes_if_empty=bool(stored.get("optional")),
            side_change=side_change,
        )


@dataclass
class Passing:
    """All that a command line or a model file says about how points reach a program."""

    routes: dict[str, Route] = field(default_factory=dict)  # by feature
    shared_arguments: list[Placed] = field(default_factory=list)  # of two argument lists
    side_options: list[str] = field(default_factory=list)  # the words that open the other sides
    # None unless the command is a line for the shell. Then it has the text of any placeholder that
    # is the same in every run.
    shell_constants: dict[str, str] | None = None

    def placed_arguments(self, point: Point) -> list[str]:
        """Return the mixture of two argument lists that a point makes, with no part left out."""
        chosen = list(self.shared_arguments)
        for name, route in self.routes.items():
            if route.placed and (placed := route.placed.get(bool(point[name]))):
                chosen.append(placed)
        return [word for _, words in sorted(chosen) for word in words]

    def to_json(self) -> dict[str, Any]:
        stored = {name: route.to_json() for name, route in self.routes.items()}
        if self.shared_arguments:
            shared = [[place, list(words)] for place, words in self.shared_arguments]
            stored[_SHARED_ENTRY] = {"fixed": shared}
        if self.side_options:
            stored[_SIDES_ENTRY] = {"options": self.side_options}
        if self.shell_constants is not None:
            stored[_SHELL_ENTRY] = self.shell_constants
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        entries = dict(stored)
        shared = entries.pop(_SHARED_ENTRY, {}).get("fixed", ())
        side_options = entries.pop(_SIDES_ENTRY, {}).get("options", [])
        shell_constants = entries.pop(_SHELL_ENTRY, None)
        return cls(
            {name: Route.from_json(entry) for name, entry in entries.items()},
            [(place, tuple(words)) for place, words in shared],
            side_options,
            shell_constants,
        )


def text_of(value: Value) -> str:
    """Return a value as a program is given it."""
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)


def route_of(name: str, keys: Mapping[str, Any]) -> Route | None:
    """Read the keys that a user gave a feature. Return None if they say nothing.

    They are those of a model file, but `args` maps each value to its arguments.
    """
    if not isinstance(keys, Mapping):
        raise UsageError(f"{name!r} needs a dict with any of {', '.join(_USER_KEYS)}, not {keys!r}")
    for key in keys.keys() - set(_USER_KEYS):
        hint = suggest(str(key), _USER_KEYS)
        raise UsageError(f"unknown key {key!r} for the feature {name!r}{hint}")
    variable = _variable_of(name, keys)
    arguments = when_off = by_value = None
    if "args" in keys:
        if "arg" in keys or "off" in keys or not isinstance(keys["args"], Mapping):
            raise UsageError(f"{name!r} needs one entry in args for each value, and no arg or off")
        by_value = {value: _words(given, name) for value, given in keys["args"].items()}
    elif "arg" in keys or "off" in keys:
        arguments = _words(keys.get("arg", [name]), name)
        when_off = _words(keys["off"], name) if "off" in keys else None
    route = Route(
        arguments=arguments,
        arguments_when_off=when_off,
        arguments_by_value=by_value,
        variable=variable,
        on_stdin=bool(keys.get("stdin")),
    )
    return None if route == Route() else route


def _variable_of(name: str, keys: Mapping[str, Any]) -> Variable | None:
    if not keys.get("env"):
        if keys.get("unset"):
            raise UsageError(f"{name!r} has unset, but no env")
        return None
    variable_name, equals, text = str(keys["env"]).partition("=")
    if not re.fullmatch(r"[A-Za-z_]\w*", variable_name, re.ASCII):
        raise UsageError(f"{keys['env']!r} cannot name an environment variable")
    if equals:
        return Variable(variable_name, unset_when_off=True, text=text)
    return Variable(variable_name, unset_when_off=bool(keys.get("unset")))


def _words(given: Any, name: str) -> Unit:
    if isinstance(given, str):
        return tuple(split_words(given))
    if not isinstance(given, list | tuple) or not all(isinstance(word, str) for word in given):
        raise UsageError(f"{name!r} needs text or a list of texts, not {given!r}")
    return tuple(given)
