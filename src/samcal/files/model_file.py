"""The model file: a black box, its features, constraints and options, in TOML."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from samcal.boxes.command import split_words
from samcal.errors import FileError, UsageError
from samcal.files.text import PathLike
from samcal.files.toml import KeyProblem, checked, read_toml
from samcal.learning.settings import Settings
from samcal.model.domain import Domain
from samcal.model.features import BOOLEAN

_WORDS, _TEXT, _WHOLE, _NUMBER = (str, list), (str,), (int,), (float,)
_SETTINGS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("depth", "checks", "budget", "jobs", "seed", "max_rounds"), _WHOLE),
    **dict.fromkeys(("noise", "confidence", "epsilon", "delta"), _NUMBER),
    "engine": _TEXT,
}
_TOP: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("command", "flags", "require"), _WORDS),
    **dict.fromkeys(("function", "label", "known"), _TEXT),
    **dict.fromkeys(("features", "http"), (dict,)),
    "timeout": _NUMBER,
    **_SETTINGS,
}
_HTTP: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("url", "send", "method"), _TEXT),
    "headers": (dict,),
    "rate": _NUMBER,
    "retries": _WHOLE,
}
_FEATURE: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("values", "args"), (list,)),
    **dict.fromkeys(("min", "max", "step"), _WHOLE),
    "arg": _WORDS,
    "env": _TEXT,
    "stdin": (bool,),
}


@dataclass
class Model:
    """`options` has the keys of the command line, which may override them."""

    features: dict[str, Any] = field(default_factory=dict)
    passing: dict[str, dict[str, Any]] = field(default_factory=dict)
    require: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, values: Any) -> None:
        if name in self.features:
            raise KeyProblem(name, f"the feature {name!r} is listed twice")
        self.features[name] = values


def read_model(path: PathLike) -> Model:
    document, text, notes = read_toml(path)
    model = Model(folder=Path(path).absolute().parent, notes=notes)
    try:
        _fill(model, checked(document, _TOP, "at the top"))
        Domain(model.features, model.require)
        Settings(**{key: value for key, value in model.options.items() if key in _SETTINGS})
    except UsageError as error:
        key = re.escape(error.key) if isinstance(error, KeyProblem) else "(?!)"
        match = re.search(rf"^[^#\n]*?(?<![\w-]){key}[\"']?\s*[=\]]", text, re.MULTILINE)
        line = f", line {text.count(chr(10), 0, match.start()) + 1}" if match else ""
        raise FileError(f"{path}{line}: {error}") from None
    return model


def _fill(model: Model, top: dict[str, Any]) -> None:
    for flag in _words(top.pop("flags", []), "flags"):
        model.add(flag.strip(), BOOLEAN)
    for name, given in top.pop("features", {}).items():
        _add_feature(model, name.strip(), given)
    require = top.pop("require", [])
    model.require = [require] if isinstance(require, str) else require
    if "command" in top:
        words = _words(top["command"], "command")
        top["command"] = [word.replace("{here}", str(model.folder)) for word in words]
    if "known" in top:
        top["known"] = model.folder / top["known"].strip()
    model.options = {**checked(top.pop("http", {}), _HTTP, "in [http]"), **top}
    for key in model.options.keys() & {"engine", "send"}:
        model.options[key] = model.options[key].strip().lower()


def _add_feature(model: Model, name: str, given: Any) -> None:
    misplaced = f"; if {name!r} is meant as an option, move it above [features]" * (name in _TOP)
    if not isinstance(given, dict | list) or (name == "require" and isinstance(given, list)):
        raise KeyProblem(
            name, f"the feature {name!r} must be a table or a list of values{misplaced}"
        )
    spec = (
        checked(given, _FEATURE, f"in the feature {name!r}")
        if isinstance(given, dict)
        else {"values": given}
    )
    values = _values(name, spec)
    model.add(name, values)
    how: dict[str, Any] = {key: spec[key] for key in ("env", "stdin") if spec.get(key)}
    if not re.fullmatch(r"[A-Za-z_]\w*", how.get("env", "_"), re.ASCII):
        raise KeyProblem(name, f"{how['env']!r} cannot name an environment variable")
    if "args" in spec:
        if "arg" in spec or len(spec["args"]) != len(values):
            raise KeyProblem(name, f"{name!r} needs one entry in args for each value, and no arg")
        how["choices"] = [[v, _words(a, name)] for v, a in zip(values, spec["args"], strict=True)]
    elif "arg" in spec:
        how["arg"] = _words(spec["arg"], name)
        if "{}" not in " ".join(how["arg"]) and not all(isinstance(v, bool) for v in values):
            raise KeyProblem(name, f"the arg of {name!r} needs {{}} where the value goes")
    if how:
        model.passing[name] = how


def _values(name: str, spec: dict[str, Any]) -> Any:
    bounds = spec.keys() & {"min", "max", "step"}
    if not bounds:
        return spec.get("values", BOOLEAN)
    if "values" in spec or not bounds >= {"min", "max"} or spec.get("step", 1) < 1:
        raise KeyProblem(name, f"{name!r} needs either values, or min, max and a positive step")
    return range(spec["min"], spec["max"] + 1, spec.get("step", 1))


def _words(given: Any, key: str) -> list[str]:
    if isinstance(given, str):
        return split_words(given)
    if not isinstance(given, list) or not all(isinstance(word, str) for word in given):
        raise KeyProblem(key, f"{key!r} needs text or a list of texts, not {given!r}")
    return given
