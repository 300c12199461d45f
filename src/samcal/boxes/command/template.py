"""How a point reaches a program: as arguments, environment variables or JSON on standard input."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from samcal.boxes.command.shell import PLACEHOLDER, placeholders_in, shell_call
from samcal.errors import UsageError, suggest
from samcal.space.features.space import Feature, Space
from samcal.space.values import Point, Value

FLAGS, TMP, FILE = "{flags}", "{tmp}", "{file}"
SIDES, SHELL = "{sides}", "{shell}"
_JOINED = "flags:"
_AS_ARGUMENTS = {"arg", "choices", "placed", "fixed"}


class Invocation(NamedTuple):
    argv: list[str]
    env: dict[str, str | None]  # None unsets
    stdin: str


@dataclass
class Template:
    """`passing` has, by feature, any of these keys.

    arg: arguments in which `{}` is the value; without `{}`, given when a Boolean is on.
    off: with arg, the arguments when the value is False or None.
    choices: pairs of a value and its arguments.
    env: the name of a variable. With unset, there is none when the value is False, None or empty.
        With set, it has that text in place of the value.
    optional: True if an empty value that would be an argument of its own is left out.
    stdin: True for a member of the JSON object on standard input.
    placed: triples of a value, a place among the flags, and the arguments that stand there.
    side: "env" or "file" for the change `name` between two of those, made at the value `bad`.

    Three entries are no features: FLAGS has `fixed`, the places and arguments that are always
    given, SIDES the `options` of the command line that name the environments and files, and
    SHELL is there if the last of `argv` is a line for the shell, with any fixed placeholders.
    """

    argv: Sequence[str]
    passing: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def shell(self) -> bool:
        return SHELL in self.passing

    @property
    def named(self) -> set[str]:
        if self.shell:
            return placeholders_in(self.argv[-1])
        return {name for argument in self.argv for name in PLACEHOLDER.findall(argument)}

    @property
    def takes_flags(self) -> bool:
        named = self.named
        whole = "flags" in named if self.shell else FLAGS in self.argv
        return whole or any(name.startswith(_JOINED) for name in named)

    def bind(self, space: Space) -> None:
        """A Boolean that reaches the command in no other way is a flag, named by its own text."""
        named = self.named
        for feature in space.features:
            if not feature.ordered and any("\0" in str(v) for v in (feature.name, *feature.values)):
                raise UsageError(f"{feature.name!r} holds a NUL, which no command can be given")
            if feature.name not in self.passing and feature.name not in named - {"flags", "tmp"}:
                self.passing[feature.name] = _as_flag(feature, named)
        flags = [name for name, how in self.passing.items() if how.keys() & _AS_ARGUMENTS]
        if any(how.get("side") == "file" for how in self.passing.values()) and "file" not in named:
            raise UsageError(f"the command needs {FILE} where the mixture of the two files goes")
        if flags and not self.takes_flags:
            raise UsageError(
                f"the command needs the argument {FLAGS}, on its own, to receive {flags[0]!r}"
                + (
                    "; do not put quotes round the whole command"
                    if len(self.argv) == 1 and " " in self.argv[0]
                    else ""
                )
                + "; to join the flags inside an argument, write {flags:,}" * ("flags" in named)
            )

    def doubts(self, features: Collection[str]) -> list[str]:
        """Braces are common in scripts, so only what is nearly a placeholder is pointed out."""
        own = [name for name in features if self._has_placeholder(name)]
        names = [*own, "flags", "tmp", *["file"] * (SIDES in self.passing)]
        written = re.findall(r"(?<!\$)\{([\w-]+)\}", " ".join(self.argv))
        hints = {word: suggest(word, names) for word in written if word not in names}
        return [f"{{{word}}} is passed as it stands{hint}." for word, hint in hints.items() if hint]

    @property
    def needs_scratch(self) -> bool:
        return TMP in json.dumps([list(self.argv), self.passing])

    def fill(self, point: Point, scratch: str, file: str | None = None) -> Invocation:
        """Placeholders are replaced in one pass, so a value that looks like one stays text."""
        texts = {name: text_of(own) for name, own in point.items() if self._has_placeholder(name)}
        texts.update({"tmp": scratch, **({"file": file} if file else {})})
        flags, env, members = self._placed(point, scratch), {}, {}
        for name, value in point.items():
            how = self.passing.get(name, {})
            flags += _arguments(how, value, scratch)
            if "env" in how:
                env[how["env"]] = _variable(how, value)
            if how.get("stdin"):
                members[name] = value
        texts.update(
            {n: n[len(_JOINED) :].join(flags) for n in self.named if n.startswith(_JOINED)}
        )
        return Invocation(self._filled(texts, flags), env, json.dumps(members) if members else "")

    def _filled(self, texts: dict[str, str], flags: list[str]) -> list[str]:
        """As whole words, the flags may be many, and an optional value none."""
        words = {name: [text] for name, text in texts.items()} | {"flags": flags}
        words.update(
            {n: [] for n, how in self.passing.items() if how.get("optional") and not texts[n]}
        )
        if self.shell:
            later = {"file": [FILE]} if SIDES in self.passing else {}  # `samcal try` fills it in
            later.update({name: [text] for name, text in self.passing[SHELL].items()})
            return shell_call(self.argv[-1], (later | words).get)
        argv = []
        for argument in self.argv:
            whole = PLACEHOLDER.fullmatch(argument)
            filled = PLACEHOLDER.sub(lambda match: texts.get(match[1], match[0]), argument)
            argv += words.get(whole[1], [filled]) if whole else [filled]
        return argv

    def applied(self, point: Point, side: str) -> list[str]:
        """The changes between the environments, or the files, that a point makes."""
        own = ((name, how) for name, how in self.passing.items() if how.get("side") == side)
        return [how["name"] for name, how in own if point[name] == how["bad"]]

    def line(self, point: Point, before: Sequence[str] | None = None) -> str:
        """The run as a line for a POSIX shell. `before` are words that set up its environment."""
        call = self.fill(point, "\0")  # which no argument can hold
        pieces = ([part and _quote(part) for part in word.split("\0")] for word in call.argv)
        words = ['"$tmp"'.join(parts) or "''" for parts in pieces]
        words[:0] = map(_quote, self._trial(point) if before is None else before)
        unset = [word for name, text in call.env.items() if text is None for word in ("-u", name)]
        given = [f"{name}={_quote(text)}" for name, text in call.env.items() if text is not None]
        line = " ".join([*given, *["env"] * bool(unset), *unset, *words])
        line = f"printf %s {_quote(call.stdin)} | {line}" if call.stdin else line
        return f"tmp=$(mktemp -d); {line}" if self.needs_scratch else line

    def _trial(self, point: Point) -> list[str]:
        """`samcal try` reads the values from the user's own files, so the line holds none."""
        if SIDES not in self.passing:
            return []
        changes = [
            f"--{option}={name}"
            for side, option in (("env", "variable"), ("file", "key"))
            for name in self.applied(point, side)
        ]
        return ["samcal", "try", *self.passing[SIDES]["options"], *changes, "--"]

    def _has_placeholder(self, name: str) -> bool:
        """Not a variable of two environments: `${LANG}` in a script is the shell's."""
        return not self.passing.get(name, {}).keys() & {"side", "placed"}

    def _placed(self, point: Point, scratch: str) -> list[str]:
        placed = [(place, words) for place, words in self.passing.get(FLAGS, {}).get("fixed", ())]
        for name, value in point.items():
            own = self.passing.get(name, {}).get("placed", ())
            placed += [(place, words) for when, place, words in own if when == value]
        return [word.replace(TMP, scratch) for _, words in sorted(placed) for word in words]


def text_of(value: Value) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _quote(text: str) -> str:
    if text.isprintable():
        return shlex.quote(text)
    data = text.encode("utf-8", "surrogateescape")
    return "$'{}'".format(
        "".join(chr(b) if 32 <= b < 127 and b not in b"\\'" else f"\\{b:03o}" for b in data)
    )


def _as_flag(feature: Feature, named: set[str]) -> dict[str, Any]:
    if not (feature.boolean or (feature.size == 1 and isinstance(feature.values[0], bool))):
        raise UsageError(
            f"the feature {feature.name!r} does not reach the command: put {{{feature.name}}} in "
            f"an argument, or give it arg, env or stdin in a TOML model file"
            + suggest(feature.name, named)
        )
    return {"choices": [[True, [feature.name]]]}


def _variable(how: Mapping[str, Any], value: Value) -> str | None:
    if how.get("unset") and (value is None or value is False or value == ""):
        return None
    return str(how.get("set", int(value) if isinstance(value, bool) else text_of(value)))


def _arguments(how: Mapping[str, Any], value: Value, scratch: str) -> list[str]:
    if "choices" in how:
        chosen = [word for own, words in how["choices"] if own == value for word in words]
        return [word.replace(TMP, scratch) for word in chosen]
    words = how.get("arg", [])
    if "off" in how and (value is None or value is False):
        words = how["off"]
    elif value is None or (value is False and not any("{}" in word for word in words)):
        return []
    fills = {"{}": text_of(value), TMP: scratch}
    return [re.sub(r"\{\}|\{tmp\}", lambda match: fills[match[0]], word) for word in words]
