"""The model file: samcal's own TOML, a PICT model or a DIMACS feature model."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path
from typing import Any

from samcal.boxes.command.template import SHELL
from samcal.errors import FileError, UsageError
from samcal.formats.dimacs import is_dimacs, read_dimacs
from samcal.formats.feature_tables import add_feature, words
from samcal.formats.flags import add_flag_file, add_flags
from samcal.formats.pict import is_pict, read_pict
from samcal.formats.problem import Problem
from samcal.formats.toml import KeyProblem, checked, parse_toml, read_typed
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.textfiles import LineProblem, PathLike, line_at

_WORDS, _TEXT, _WHOLE, _NUMBER = (str, list), (str,), (int,), (float,)
_SETTINGS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("depth", "checks", "budget", "jobs", "seed", "max_rounds"), _WHOLE),
    **dict.fromkeys(("noise", "confidence", "epsilon", "delta"), _NUMBER),
    "engine": _TEXT,
    "flaky": (bool,),
}
_TOP: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("command", "flags", "require"), _WORDS),
    **dict.fromkeys(("function", "label", "known", "shell", "keep_output"), _TEXT),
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


def read_model(path: PathLike) -> Problem:
    text, notes = read_typed(path)
    try:
        model = _read(path, text)
        Domain(model.features, model.require)
        Settings.among(model.options)
    except LineProblem as problem:
        raise problem.of(path) from None
    except UsageError as error:
        key = re.escape(error.key) if isinstance(error, KeyProblem) else "(?!)"
        match = re.search(rf"^[^#\n]*?(?<![\w-]){key}[\"']?\s*[=\]]", text, re.MULTILINE)
        line = f", line {line_at(text, match.start())}" if match else ""
        raise FileError(f"{path}{line}: {error}") from None
    model.notes[:0] = notes
    return model


def _read(path: PathLike, text: str) -> Problem:
    """The formats are told apart by content, TOML first."""
    try:
        document = parse_toml(path, text)
    except FileError:
        if not is_dimacs(text) and not is_pict(text):
            raise
        return dataclasses.replace(
            (read_dimacs if is_dimacs(text) else read_pict)(text), foreign=True
        )
    model = Problem(folder=Path(path).absolute().parent)
    _fill(model, checked(document, _TOP, "at the top"))
    return model


def _fill(model: Problem, top: dict[str, Any]) -> None:
    flags = top.pop("flags", [])
    if isinstance(flags, str) and re.fullmatch(r"@[^@]+", flags) and " -" not in flags:
        add_flag_file(model, model.folder / flags[1:])
    else:
        add_flags(model, [flag.strip() for flag in words(flags, "flags")])
    for name, given in top.pop("features", {}).items():
        _add_feature(model, name.strip(), given)
    require = top.pop("require", [])
    model.require = [require] if isinstance(require, str) else require
    if "command" in top:
        command = words(top["command"], "command")
        top["command"] = [word.replace("{here}", str(model.folder)) for word in command]
    if "{here}" in top.get("shell", ""):
        model.passing[SHELL] = {"here": str(model.folder)}
    for key in top.keys() & {"known", "keep_output"}:
        top[key] = model.folder / top[key].strip()
    model.options = {**checked(top.pop("http", {}), _HTTP, "in [http]"), **top}
    for key in model.options.keys() & {"engine", "send"}:
        model.options[key] = model.options[key].strip().lower()


def _add_feature(model: Problem, name: str, given: Any) -> None:
    misplaced = f"; if {name!r} is meant as an option, move it above [features]" * (name in _TOP)
    if not isinstance(given, dict | list) or (name == "require" and isinstance(given, list)):
        raise KeyProblem(
            name, f"the feature {name!r} must be a table or a list of values{misplaced}"
        )
    add_feature(model, name, given)
