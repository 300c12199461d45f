"""Read a model file: samcal's own TOML, a PICT model or a DIMACS feature model."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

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

# The keys that each table may have, with the types that their values may have.
_WORDS = (str, list)
_TEXT = (str,)
_WHOLE = (int,)
_NUMBER = (float,)
_SETTING_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("depth", "checks", "budget", "jobs", "seed", "max_rounds"), _WHOLE),
    **dict.fromkeys(("noise", "confidence", "epsilon", "delta"), _NUMBER),
    "engine": _TEXT,
    "flaky": (bool,),
}
_TOP_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("command", "flags", "require"), _WORDS),
    **dict.fromkeys(("function", "label", "known", "shell", "keep_output"), _TEXT),
    **dict.fromkeys(("features", "http"), (dict,)),
    "timeout": _NUMBER,
    **_SETTING_KEYS,
}
_HTTP_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("url", "send", "method"), _TEXT),
    "headers": (dict,),
    "rate": _NUMBER,
    "retries": _WHOLE,
}
_HERE = "{here}"  # stands for the model file's folder
# NIST's ACTS saves a model as text in sections, or as XML.
_ACTS = re.compile(
    r"^[^\S\n]*(\[(System|Parameter)\]\s*\n\s*(Name\s*:|--|\w+\s*\(\w+\)\s*:)"
    r"|(<\?.*\?>)?<System\b)",
    re.MULTILINE,
)


def read_model(path: PathLike) -> Problem:
    """Return the problem that a model file states. An error names the file, and mostly the line."""
    text, encoding_notes = read_typed(path)
    try:
        problem = _read_any_format(path, text)
        # These are built only to be checked, while an error can still name the file.
        Domain(problem.features, problem.require)
        Settings.among(problem.options)
    except LineProblem as error:
        raise error.of(path) from None
    except UsageError as error:
        line = _line_of_key(text, error.key) if isinstance(error, KeyProblem) else None
        place = path if line is None else f"{path}, line {line}"
        raise FileError(f"{place}: {error}") from None
    problem.notes = encoding_notes + problem.notes
    return problem


def _line_of_key(text: str, key: str) -> int | None:
    """Return the first line that sets this key or opens its table, which tomllib does not tell."""
    pattern = rf"^[^#\n]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=\]]"
    match = re.search(pattern, text, re.MULTILINE)
    return line_at(text, match.start()) if match else None


def _read_any_format(path: PathLike, text: str) -> Problem:
    """Tell the format by the content, trying TOML first, and read it."""
    try:
        document = parse_toml(path, text)
    except FileError:
        if _ACTS.search(text):
            raise UsageError(
                "this is a model for ACTS, which samcal does not read. Write it as a PICT model, "
                "with a line such as `os: linux, mac` for each parameter, or as TOML"
            ) from None
        if is_dimacs(text):
            problem = read_dimacs(text)
        elif is_pict(text):
            problem = read_pict(text)
        else:
            raise
        problem.foreign = True
        return problem
    return _from_toml(document, Path(path).absolute().parent)


def _from_toml(document: dict[str, Any], folder: Path) -> Problem:
    """Return the problem of a TOML model file. Its paths start from `folder`."""
    table = checked(document, _TOP_KEYS, "at the top")
    problem = Problem(folder=folder)
    _add_flags(problem, table.pop("flags", []))
    for name, description in table.pop("features", {}).items():
        _add_feature(problem, name.strip(), description)
    require = table.pop("require", [])
    problem.require = [require] if isinstance(require, str) else require
    _set_options(problem, table)
    return problem


def _add_flags(problem: Problem, flags: str | list[Any]) -> None:
    """Add the flags that are listed, or those of the file that `@path` names."""
    if isinstance(flags, str) and re.fullmatch(r"@[^@]+", flags) and " -" not in flags:
        add_flag_file(problem, problem.folder / flags.removeprefix("@"))
    else:
        add_flags(problem, [flag.strip() for flag in words(flags, "flags")])


def _add_feature(problem: Problem, name: str, description: Any) -> None:
    """Add an entry of [features], where TOML also puts an option that was written below it."""
    is_list_of_values = isinstance(description, list) and name != "require"
    if isinstance(description, dict) or is_list_of_values:
        add_feature(problem, name, description)
        return
    message = f"the feature {name!r} must be a table or a list of values"
    if name in _TOP_KEYS:
        message += f"; if {name!r} is meant as an option, move it above [features]"
    raise KeyProblem(name, message)


def _set_options(problem: Problem, table: dict[str, Any]) -> None:
    """Take the remaining keys as options, in the form in which the command line gives them."""
    folder = str(problem.folder)
    if "command" in table:
        command = words(table["command"], "command")
        table["command"] = [word.replace(_HERE, folder) for word in command]
    if _HERE in table.get("shell", ""):
        # Written into a script, the folder's name could be taken for code.
        problem.passing.shell_constants = {"here": folder}
    for key in table.keys() & {"known", "keep_output"}:
        table[key] = problem.folder / table[key].strip()
    http_options = checked(table.pop("http", {}), _HTTP_KEYS, "in [http]")
    problem.options = {**http_options, **table}
    for key in problem.options.keys() & {"engine", "send"}:
        problem.options[key] = problem.options[key].strip().lower()
