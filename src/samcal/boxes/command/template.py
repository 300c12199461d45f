"""Turn a point into a program's arguments, variables and input, or into a line to paste.

A `Route` says how one feature reaches the program, and a `Passing` holds the routes of all, as
users state them and as journals keep them. A `Template` is the command with its `Passing`.
"""

from __future__ import annotations

import dataclasses
import itertools
import json
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from samcal.boxes.command.shell import PLACEHOLDER, placeholders_in, script_to_paste, shell_call
from samcal.errors import UsageError, suggest
from samcal.search.why.parts import PartPath
from samcal.secrets.masking import line_to_paste
from samcal.sides.arguments import ArgumentChange, Placed, Unit, split_words, words_at
from samcal.sides.mixing import SideChange, Sides, part_options
from samcal.sides.registry import KINDS
from samcal.space.features import Space
from samcal.space.values import Point, Value
from samcal.workspaces import Layout

FLAGS = "{flags}"
TMP = "{tmp}"
_JOINED_FLAGS = "flags:"  # followed by the separator, as in {flags:,}
_SCRATCH_IN_A_LINE = "\0"  # marks where "$tmp" goes, as no argument can hold it
_NEW_SCRATCH = "$(mktemp -d)"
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

    def argument_change(self, bad_value: Value) -> ArgumentChange:
        """Return the change between two argument lists that takes its feature to a value."""
        placed = self.placed or {}
        return ArgumentChange(placed.get(not bad_value), placed.get(bool(bad_value)))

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

    def side_changes(self) -> dict[str, SideChange]:
        """Return the changes of the sides that `side_options` open, by feature."""
        return {name: route.side_change for name, route in self.routes.items() if route.side_change}

    def argument_changes(self, bad: Point) -> dict[str, ArgumentChange]:
        """Return the changes between two argument lists, by feature, given the bad point."""
        routes = self.routes.items()
        return {name: route.argument_change(bad[name]) for name, route in routes if route.placed}

    def placed_arguments(self, point: Point) -> list[str]:
        """Return the mixture of two argument lists that a point makes, with no part left out."""
        chosen = (change.bad for change in self.argument_changes(point).values())
        return words_at([*self.shared_arguments, *chosen])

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
    arguments = when_off = by_value = None
    if "args" in keys:
        if "arg" in keys or "off" in keys or not isinstance(keys["args"], Mapping):
            raise UsageError(f"{name!r} needs one entry in args for each value, and no arg or off")
        by_value = {value: given_words(given, name) for value, given in keys["args"].items()}
    elif "arg" in keys or "off" in keys:
        arguments = given_words(keys.get("arg", [name]), name)
        when_off = given_words(keys["off"], name) if "off" in keys else None
    route = Route(
        arguments=arguments,
        arguments_when_off=when_off,
        arguments_by_value=by_value,
        variable=_variable_of(name, keys),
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
    return Variable(variable_name, bool(equals or keys.get("unset")), text if equals else None)


def given_words(given: Any, name: str) -> Unit:
    """Return the arguments that a user gave, as a list or as text to split like a shell line."""
    if isinstance(given, str):
        return tuple(split_words(given))
    if not isinstance(given, list | tuple) or not all(isinstance(word, str) for word in given):
        raise UsageError(f"{name!r} needs text or a list of texts, not {given!r}")
    return tuple(given)


_NO_ROUTE = Route()


class Invocation(NamedTuple):
    argv: list[str]
    env: dict[str, str | None]  # None unsets a variable
    stdin: str


class _Values(NamedTuple):
    """What a point gives to a command."""

    texts: dict[str, str]  # by placeholder
    words: dict[str, list[str]]  # what each becomes as a whole argument: many, one or none
    env: dict[str, str | None]
    stdin: str


@dataclass(frozen=True)
class Template:
    """A command with placeholders, and the routes by which features reach it.

    A feature reaches the command by its route, or by a placeholder with its name. A Boolean that
    has neither is a flag, named by its own text. For a shell, the line is the last of `argv`.
    """

    argv: Sequence[str]
    passing: Passing = field(default_factory=Passing)

    @property
    def shell(self) -> bool:
        return self.passing.shell_constants is not None

    @cached_property
    def placeholders(self) -> set[str]:
        """Return the names that stand in braces, whether or not anything fills them."""
        if self.shell:
            return placeholders_in(self.argv[-1])
        return {name for argument in self.argv for name in PLACEHOLDER.findall(argument)}

    @property
    def takes_flags(self) -> bool:
        as_words = "flags" in self.placeholders if self.shell else FLAGS in self.argv
        return as_words or any(name.startswith(_JOINED_FLAGS) for name in self.placeholders)

    @cached_property
    def _changes(self) -> set[str]:
        return {name for name, route in self.passing.routes.items() if route.is_a_change}

    @cached_property
    def needs_scratch(self) -> bool:
        routes = [
            route.to_json() for route in self.passing.routes.values() if not route.side_change
        ]
        return TMP in json.dumps(
            [list(self.argv), routes, self.passing.shared_arguments, self.passing.shell_constants]
        )

    def passing_for(self, space: Space) -> Passing:
        """Return the passing with a route for each feature that is a flag by default."""
        flags = {name: Route.flag(name) for name in space.names if self._is_unrouted(name)}
        return dataclasses.replace(self.passing, routes={**self.passing.routes, **flags})

    def check(self, space: Space) -> None:
        """Raise `UsageError` unless every feature of a space can reach the command."""
        for feature in space.features:
            if not feature.ordered and any("\0" in str(v) for v in (feature.name, *feature.values)):
                raise UsageError(f"{feature.name!r} holds a NUL, which no command can be given")
            is_one_truth = feature.size == 1 and isinstance(feature.values[0], bool)
            if self._is_unrouted(feature.name) and not (feature.boolean or is_one_truth):
                raise UsageError(
                    f"the feature {feature.name!r} does not reach the command: put "
                    f"{{{feature.name}}} in an argument, or give it arg, env or stdin in a TOML "
                    f"model file{suggest(feature.name, self.placeholders)}"
                )
        routes = self.passing_for(space).routes
        flags = [name for name, route in routes.items() if route.is_among_flags]
        flags += [" ".join(words) for _, words in self.passing.shared_arguments]
        if flags and not self.takes_flags:
            message = f"the command needs the argument {FLAGS}, on its own, to receive {flags[0]!r}"
            if len(self.argv) == 1 and " " in self.argv[0]:
                message += "; do not put quotes round the whole command"
            if "flags" in self.placeholders:
                message += "; to join the flags inside an argument, write '{flags:,}', in quotes"
            elif expanded := [word for word in self.argv if re.search(r"(?<!\{)flags:", word)]:
                message += (
                    f"; if {expanded[0]!r} was written with {{flags:,}}, your shell has expanded "
                    "the braces, so put that argument in single quotes"
                )
            raise UsageError(message)
        if self.shell:  # Filling the line finds any placeholder that stands where none can.
            self.fill({feature.name: feature.values[0] for feature in space.features}, "")

    def doubts(self, features: Collection[str]) -> list[str]:
        """Point out what is nearly a placeholder. Other braces are common in scripts."""
        known = [name for name in features if not self._route_of(name).is_a_change]
        sides = {change.key for change in self.passing.side_changes().values()}
        known += ["flags", "tmp"]
        known += [name for key in KINDS if key in sides for name in KINDS[key].placeholders]
        written = re.findall(r"(?<!\$)\{([\w-]+)\}", " ".join(self.argv))
        hints = {word: suggest(word, known) for word in written if word not in known}
        return [f"{{{word}}} is passed as it stands{hint}." for word, hint in hints.items() if hint]

    def fill(self, point: Point, scratch: str, layout: Layout | None = None) -> Invocation:
        """Return the run of a point. `layout` says where its mixture of the sides lies."""
        values = self._values(point, scratch, layout or Layout())
        return Invocation(self._filled(values), values.env, values.stdin)

    def line(
        self,
        point: Point,
        sides: Sides | None = None,
        left_out: Collection[PartPath] = (),
        with_values: bool = False,
    ) -> str:
        """Return the run of a point as a line for a POSIX shell. Parts need their `sides`.

        `samcal try` lays out its mixture, unless the line may be `with_values` of the sides and a
        few words will do.
        """
        flags = prefix = None
        parts = []
        if sides:
            mixtures = sides.mixtures(point, left_out)
            flags, parts = sides.flags(mixtures), part_options(sides, point, left_out)
            prefix = sides.shell_prefix(mixtures) if with_values else None
        values = self._values(point, _SCRATCH_IN_A_LINE, Layout(flags=flags))
        trial = self._trial(point, parts) if prefix is None else []
        variables = {name: text for name, text in values.env.items() if text is not None}
        if self.shell:
            # `samcal try` makes a scratch folder of its own, unless a value refers to the line's.
            if trial and not any(_SCRATCH_IN_A_LINE in flag for flag in values.words["flags"]):
                del values.words["tmp"]
            names = {_SCRATCH_IN_A_LINE: "tmp"}
            script, passed = script_to_paste(self.argv[-1], values.words.get, names)
            variables.update(passed)
            argv = [*trial, "--shell", script] if trial else ["sh", "-c", script]
        else:
            argv = [*trial, "--", *self._filled(values)] if trial else self._filled(values)

        with_scratch = [text for text in (*variables.values(), *argv) if _SCRATCH_IN_A_LINE in text]
        assigned = {name: _quoted_with_scratch(text) for name, text in variables.items()}
        if variables.get("tmp") == _SCRATCH_IN_A_LINE and len(with_scratch) == 1:
            assigned["tmp"] = _NEW_SCRATCH
            with_scratch = []
        words = [f"{name}={text}" for name, text in assigned.items()]
        unset = [word for name, text in values.env.items() if text is None for word in ("-u", name)]
        if unset:
            words += ["env", *unset]
        words += map(_quoted_with_scratch, [*(prefix or ()), *argv])
        line = line_to_paste(" ".join(words))
        if values.stdin:
            line = f"printf %s {_quoted(values.stdin)} | {line}"
        return f"tmp={_NEW_SCRATCH}; {line}" if with_scratch else line

    def _values(self, point: Point, scratch: str, layout: Layout) -> _Values:
        placed = self.passing.placed_arguments(point) if layout.flags is None else layout.flags
        flags = [word.replace(TMP, scratch) for word in placed]
        texts = {}
        env = {}
        members = {}
        # A change has no placeholder, so ${LANG} in a script stays the shell's if LANG is one.
        for name in itertools.filterfalse(self._changes.__contains__, point):
            route, value = self._route_of(name), point[name]
            if isinstance(value, bool) and self._is_unrouted(name):
                route = Route.flag(name)
            texts[name] = text_of(value)
            flags += _arguments(route, value, scratch)
            if route.variable:
                env[route.variable.name] = route.variable.value_for(value)
            if route.on_stdin:
                members[name] = value
        texts.update({"tmp": scratch, **layout.placeholders})
        for name in self.placeholders:
            if name.startswith(_JOINED_FLAGS):
                texts[name] = name.removeprefix(_JOINED_FLAGS).join(flags)
        constants = self.passing.shell_constants or {}
        words = {name: [text] for name, text in {**constants, **texts}.items()} | {"flags": flags}
        for name, text in texts.items():
            if not text and self._route_of(name).vanishes_if_empty:
                words[name] = []
        return _Values(texts, words, env, json.dumps(members) if members else "")

    def _trial(self, point: Point, parts: Sequence[str]) -> list[str]:
        """Return the `samcal try` that lays out a point. It holds no value of the user's files."""
        if not self.passing.side_options:
            return []
        changes = [
            f"{KINDS[change.key].change_option.name}={change.name}"
            for feature, change in self.passing.side_changes().items()
            if point[feature] == change.applied_at
        ]
        return ["samcal", "try", *self.passing.side_options, *changes, *parts]

    def _route_of(self, feature: str) -> Route:
        return self.passing.routes.get(feature, _NO_ROUTE)

    def _is_unrouted(self, feature: str) -> bool:
        """Return whether a feature has neither a route nor a placeholder."""
        has_placeholder = feature in self.placeholders and feature not in ("flags", "tmp")
        return feature not in self.passing.routes and not has_placeholder

    def _filled(self, values: _Values) -> list[str]:
        """Replace the placeholders in one pass, so that a value that looks like one stays text."""
        if self.shell:
            return shell_call(self.argv[-1], values.words.get)
        argv = []
        for argument in self.argv:
            whole = PLACEHOLDER.fullmatch(argument)
            if whole and whole[1] in values.words:
                argv += values.words[whole[1]]
            else:
                argv.append(PLACEHOLDER.sub(lambda at: values.texts.get(at[1], at[0]), argument))
        return argv


def _arguments(route: Route, value: Value, scratch: str) -> list[str]:
    """Return what a feature adds to the flags at one of its values."""
    if route.arguments_by_value is not None:
        return [word.replace(TMP, scratch) for word in route.arguments_by_value.get(value, ())]
    words = route.arguments or ()
    is_off = value is None or value is False
    if is_off and route.arguments_when_off is not None:
        words = route.arguments_when_off
    elif value is None or (is_off and not any("{}" in word for word in words)):
        return []
    texts = {"{}": text_of(value), TMP: scratch}
    return [re.sub(r"\{\}|\{tmp\}", lambda match: texts[match[0]], word) for word in words]


def _quoted_with_scratch(argument: str) -> str:
    pieces = [piece and _quoted(piece) for piece in argument.split(_SCRATCH_IN_A_LINE)]
    return '"$tmp"'.join(pieces) or "''"


def _quoted(text: str) -> str:
    """Quote a word for a shell, with escapes for whatever a terminal would not show."""
    if text.isprintable():
        return shlex.quote(text)
    data = text.encode("utf-8", "surrogateescape")
    escaped = re.sub(rb"[^ -~]|[\\']", lambda byte: b"\\%03o" % ord(byte[0]), data)
    return f"$'{escaped.decode()}'"
