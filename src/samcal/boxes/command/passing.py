"""How users say that a feature reaches a program, turned into the terms of `Template`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from samcal.errors import UsageError, suggest
from samcal.sides.shell_words import split_words

_KEYS = ("arg", "args", "off", "env", "unset", "stdin")


def passing_of(name: str, spec: Mapping[str, Any]) -> dict[str, Any]:
    """`spec` has the keys of a feature in a model file; `args` maps values to arguments."""
    if not isinstance(spec, Mapping):
        raise UsageError(f"{name!r} needs a dict with any of {', '.join(_KEYS)}, not {spec!r}")
    for key in spec.keys() - set(_KEYS):
        raise UsageError(f"unknown key {key!r} for the feature {name!r}{suggest(str(key), _KEYS)}")
    how: dict[str, Any] = {key: spec[key] for key in ("env", "stdin", "unset") if spec.get(key)}
    if "env" in how:
        how["env"], equals, text = str(how["env"]).partition("=")
        how.update({"set": text, "unset": True} if equals else {})
        if not re.fullmatch(r"[A-Za-z_]\w*", how["env"], re.ASCII):
            raise UsageError(f"{spec['env']!r} cannot name an environment variable")
    elif "unset" in how:
        raise UsageError(f"{name!r} has unset, but no env")
    if "args" in spec:
        if spec.keys() & {"arg", "off"} or not isinstance(spec["args"], Mapping):
            raise UsageError(f"{name!r} needs one entry in args for each value, and no arg or off")
        how["choices"] = [[value, _words(own, name)] for value, own in spec["args"].items()]
    elif spec.keys() & {"arg", "off"}:
        how["arg"] = _words(spec.get("arg", [name]), name)
        how.update({"off": _words(spec["off"], name)} if "off" in spec else {})
    return how


def _words(given: Any, name: str) -> list[str]:
    if isinstance(given, str):
        return split_words(given)
    if not isinstance(given, list | tuple) or not all(isinstance(word, str) for word in given):
        raise UsageError(f"{name!r} needs text or a list of texts, not {given!r}")
    return list(given)
