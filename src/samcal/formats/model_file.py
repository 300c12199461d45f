"""Read a model file: samcal's own TOML, a PICT model or a DIMACS feature model.

TOML is read as people type it, and the keys and types of its tables are checked.
"""

from __future__ import annotations

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from samcal.boxes.command.template import Route, given_words, route_of
from samcal.errors import FileError, UsageError, suggest
from samcal.formats.dimacs import is_dimacs, read_dimacs
from samcal.formats.pict import is_pict, read_pict
from samcal.formats.problem import KeyProblem, Problem, add_flag_file, add_flags
from samcal.formats.table import TRUTHS, fold
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features import BOOLEAN, Ordered
from samcal.space.reals import Real
from samcal.space.versions import Spelt, natural_key
from samcal.textfiles import (
    WESTERN,
    LineProblem,
    PathLike,
    decode,
    line_at,
    not_unicode,
    read_bytes,
    tidied,
    western_note,
)

# The keys that each table may have, with the types that their values may have.
_KeyTypes: TypeAlias = dict[str, tuple[type, ...]]
_TOP_KEYS: _KeyTypes = {
    **dict.fromkeys(("command", "flags", "require"), (str, list)),
    **dict.fromkeys(("function", "label", "known", "shell", "keep_output"), (str,)),
    **dict.fromkeys(("features", "http"), (dict,)),
    "timeout": (float,),
    **dict.fromkeys(("depth", "checks", "budget", "jobs", "seed", "max_rounds"), (int,)),
    **dict.fromkeys(("noise", "confidence", "epsilon", "delta"), (float,)),
    "engine": (str,),
    "flaky": (bool,),
}
_HTTP_KEYS: _KeyTypes = {
    **dict.fromkeys(("url", "send", "method"), (str,)),
    "headers": (dict,),
    "rate": (float,),
    "retries": (int,),
}
_FEATURE_KEYS: _KeyTypes = {
    **dict.fromkeys(("values", "args"), (list,)),
    **dict.fromkeys(("min", "max", "step"), (int, float)),
    **dict.fromkeys(("stdin", "log", "unset"), (bool,)),
    "ordered": (bool, list),
    "tolerance": (float,),
    **dict.fromkeys(("arg", "off"), (str, list)),
    "env": (str,),
}
_KEYS_OF_A_ROUTE = ("arg", "off", "env", "unset", "stdin")
_KEYS_OF_A_RANGE = {"min", "max", "step", "log", "tolerance"}

_HERE = "{here}"  # stands for the model file's folder
# NIST's ACTS saves a model as text in sections, or as XML.
_ACTS = re.compile(
    r"^[^\S\n]*(\[(System|Parameter)\]\s*\n\s*(Name\s*:|--|\w+\s*\(\w+\)\s*:)"
    r"|(<\?.*\?>)?<System\b)",
    re.MULTILINE,
)

_LOSES_A_ZERO = re.compile(r"\d+\.[1-9]\d*0")  # as 3.10 does when it is read as a number
_VERSION = re.compile(r"\d+(\.\d+)*")

_STRING = r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\''
_COMMENT = r"#[^\n]*"
_TABLE_HEADER = r"^[ \t]*\[[^\n,]*\][ \t]*$"
# Strings, comments and headers are matched only so that nothing inside them is taken for a slip.
_SLIP = re.compile(
    rf"{_STRING}|{_COMMENT}|{_TABLE_HEADER}"
    r"|(?P<odd_space>[\u00a0\u200b\u3000])"
    r"|(?<![\w.-])(?P<truth>true|false|yes|no|on|off)(?=[ \t\u00a0]*(?:[,\]}#]|$))",
    re.IGNORECASE | re.DOTALL | re.MULTILINE,
)
# Western text has an accent here and there. A run of them, or a control code, is another script.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\x00\ufffd]")
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")  # bytes, as "surrogateescape" keeps them
_CURLY_QUOTED_VALUE = re.compile(r"=\s*\[?[\u201c\u2018]")
_NAMES_OF_TYPES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
    bool: "true or false",
}


def read_model(path: PathLike) -> Problem:
    """Return the problem that a model file states. An error names the file, and mostly the line."""
    text, encoding_notes = _read_typed(path)
    try:
        problem = _read_any_format(path, text)
        # These are built only to be checked, while an error can still name the file.
        Domain(problem.features, problem.require)
        Settings(**problem.settings)
    except LineProblem as error:
        raise error.of(path) from None
    except UsageError as error:
        raise FileError(f"{path}{_place_of(error, text)}: {error}") from None
    problem.notes = encoding_notes + problem.notes
    return problem


def _place_of(error: UsageError, text: str) -> str:
    """Name the first line that sets an error's key or opens its table, as tomllib does not."""
    if not isinstance(error, KeyProblem):
        return ""
    pattern = rf"^[^#\n]*?(?<![\w-]){re.escape(error.key)}[\"']?\s*[=\]]"
    match = re.search(pattern, text, re.MULTILINE)
    return f", line {line_at(text, match.start())}" if match else ""


@contextlib.contextmanager
def _at_key(key: str, opening: str = "") -> Iterator[None]:
    """Lay any mistake in the block to a key, so that its line is named."""
    try:
        yield
    except UsageError as error:
        raise KeyProblem(key, f"{opening}{error}") from None


def _read_any_format(path: PathLike, text: str) -> Problem:
    """Tell the format by the content, trying TOML first, and read it."""
    try:
        # Each float is a `Spelt`, which keeps its text.
        document = tomllib.loads(_SLIP.sub(_mended, text), parse_float=Spelt)
    except (ValueError, RecursionError) as error:
        if _ACTS.search(text):
            raise UsageError(
                "this is a model for ACTS, which samcal does not read. Write it as a PICT model, "
                "with a line such as `os: linux, mac` for each parameter, or as TOML"
            ) from None
        if is_dimacs(text):
            return read_dimacs(text)
        if is_pict(text):
            return read_pict(text)
        hint = "; use straight quotes" if _CURLY_QUOTED_VALUE.search(text) else ""
        raise FileError(f"{path} is not valid TOML: {error}{hint}") from None
    return _from_toml(document, Path(path).absolute().parent)


def _from_toml(document: dict[str, Any], folder: Path) -> Problem:
    """Return the problem of a TOML model file. Its paths start from `folder`."""
    table = _checked(document, _TOP_KEYS, "at the top")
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
        add_flags(problem, [flag.strip() for flag in _words(flags, "flags")])


def _set_options(problem: Problem, table: dict[str, Any]) -> None:
    """Take the remaining keys as options, in the form in which the command line gives them."""
    folder = str(problem.folder)
    if "command" in table:
        command = _words(table["command"], "command")
        table["command"] = [word.replace(_HERE, folder) for word in command]
    if _HERE in table.get("shell", ""):
        # Written into a script, the folder's name could be taken for code.
        problem.passing.shell_constants = {"here": folder}
    for key in table.keys() & {"known", "keep_output"}:
        table[key] = problem.folder / table[key].strip()
    http_options = _checked(table.pop("http", {}), _HTTP_KEYS, "in [http]")
    options = {**http_options, **table}
    for key in options.keys() & {"engine", "send"}:
        options[key] = options[key].strip().lower()
    problem.override(options)


def _add_feature(problem: Problem, name: str, given: Any) -> None:
    """Add the feature that a table, or a bare list of values, describes."""
    if not isinstance(given, dict) and (not isinstance(given, list) or name == "require"):
        message = f"the feature {name!r} must be a table or a list of values"
        if name in _TOP_KEYS:  # TOML puts an option into [features] if it is written below that.
            message += f"; if {name!r} is meant as an option, move it above [features]"
        raise KeyProblem(name, message)
    where = f"in the feature {name!r}"
    table = _checked(given, _FEATURE_KEYS, where) if isinstance(given, dict) else {"values": given}
    with _at_key(name, f"{where}: "):
        values = _read_values(name, table, problem.notes)
    problem.add(name, values)
    with _at_key(name):
        if route := _read_route(name, table, values):
            problem.passing.routes[name] = route


def _words(given: Any, key: str) -> tuple[str, ...]:
    with _at_key(key):
        return given_words(given, key)


def _read_route(name: str, table: dict[str, Any], values: Sequence[Any]) -> Route | None:
    """Return how the feature's values reach a command, if its table says so."""
    passing = {key: table[key] for key in _KEYS_OF_A_ROUTE if key in table}
    if "args" in table:
        if "arg" in table or len(table["args"]) != len(values):
            raise UsageError(f"{name!r} needs one entry in args for each value, and no arg")
        passing["args"] = dict(zip(values, table["args"], strict=True))
    route = route_of(name, passing)
    lacks_the_value = (
        route and route.arguments is not None and "{}" not in " ".join(route.arguments)
    )
    if lacks_the_value and not all(isinstance(value, bool) for value in values):
        raise UsageError(f"the arg of {name!r} needs {{}} where the value goes")
    return route


def _read_values(name: str, table: dict[str, Any], notes: list[str]) -> Sequence[Any]:
    """Return a feature's values. With none given, it is on or off."""
    ordered = table.get("ordered", False)
    if isinstance(ordered, list):  # `ordered = [...]` is short for values that are ordered
        if "values" in table:
            raise UsageError("with values, ordered is true or false")
        return _read_values(name, {**table, "values": ordered, "ordered": True}, notes)
    if table.keys() & _KEYS_OF_A_RANGE:
        return _read_range(table)
    return _read_list(name, table["values"], ordered, notes) if "values" in table else BOOLEAN


def _read_range(table: dict[str, Any]) -> range | Real:
    """Return whole numbers, unless an end or an option belongs to real ones."""
    step = table.get("step", 1)
    if "values" in table or not table.keys() >= {"min", "max"} or step <= 0:
        raise UsageError("it needs either values, or min, max and a positive step")
    low, high = table["min"], table["max"]
    all_whole = all(isinstance(number, int) for number in (low, high, step))
    if all_whole and not table.get("log") and "tolerance" not in table:
        return range(low, high + 1, step)
    if "step" in table:
        raise UsageError("step is for whole numbers; real numbers take a tolerance")
    return Real(low, high, table.get("log", False), table.get("tolerance"))


def _read_list(name: str, given: list[Any], ordered: bool, notes: list[str]) -> Sequence[Any]:
    """Return listed values, with a note if one may be a version that TOML has read as a number."""
    texts = [value.text if isinstance(value, Spelt) else str(value) for value in given]
    values = [float(value) if isinstance(value, Spelt) else value for value in given]
    decimals = [value for value in given if isinstance(value, Spelt)]
    shortened = next((value for value in decimals if _LOSES_A_ZERO.fullmatch(value.text)), None)
    if shortened is not None and _are_versions(values, texts):
        notes.append(
            f"The values of {name} are taken for versions, in the order listed, and passed as "
            f"text, since the number {shortened.text} is {shortened}. "
            f'Write "{shortened.text}" to say so.'
        )
        return Ordered(texts)
    if shortened is not None:
        notes.append(
            f"In {name}, {shortened.text} is a number, and is passed as {shortened}. "
            f'For a version, write "{shortened.text}".'
        )
    return Ordered(values) if ordered else values


def _are_versions(values: list[Any], texts: list[str]) -> bool:
    """Check whether a list makes sense only as versions, as 3.9, 3.10, 3.11 does."""
    if not all(map(_VERSION.fullmatch, texts)):
        return False
    if any(isinstance(value, str) for value in values):
        return True
    ascending_numbers = sorted(set(values))
    if values in (ascending_numbers, ascending_numbers[::-1]):
        return False
    versions = [natural_key(text) for text in texts]
    return versions in (sorted(versions), sorted(versions, reverse=True))


def _read_typed(path: PathLike) -> tuple[str, list[str]]:
    """Return the text of a model file, and a note if it is not Unicode.

    The format says that a comment may be in any encoding, and that any other byte which is not
    UTF-8 is Western. Stored files rely on that, and a library that judges the whole file refuses
    some of them, such as a short list of currency signs.
    """
    data = read_bytes(path)
    if (text := decode(data)) is not None:
        return text, []
    text = tidied(_NOT_UTF8.sub(_as_western, data.decode("utf-8", "surrogateescape")))
    without_comments = re.sub(rf"({_STRING})|{_COMMENT}", r"\1", text, flags=re.DOTALL)
    if _NOT_WESTERN.search(without_comments):
        raise not_unicode(path, data)
    return text, [] if without_comments.isascii() else [western_note(path)]


def _as_western(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode(WESTERN, "replace")


def _mended(slip: re.Match[str]) -> str:
    """Return what TOML wants in place of a slip: an odd space, or a truth such as `Yes`."""
    if slip["truth"]:
        return "true" if TRUTHS[slip["truth"].lower()] else "false"
    return " " if slip["odd_space"] else slip[0]


def _checked(table: Mapping[str, Any], types_by_key: _KeyTypes, where: str) -> dict[str, Any]:
    """Return the table with its keys in lower case, each known and with a value of a right type.

    `where` names the table in an error, as "in [http]" does.
    """
    values: dict[str, Any] = {}
    for written_key, value in table.items():
        key = fold(written_key).replace("-", "_")
        if key not in types_by_key:
            hint = suggest(key, types_by_key) or f"; the keys are {', '.join(types_by_key)}"
            raise KeyProblem(written_key, f"unknown key {written_key!r} {where}{hint}")
        if key in values:
            raise KeyProblem(written_key, f"{key!r} is given twice {where}")
        types = types_by_key[key]
        values[key] = _converted(value, types)
        if type(values[key]) not in types:
            wanted = " or ".join(_NAMES_OF_TYPES[allowed] for allowed in types)
            raise KeyProblem(written_key, f"{key!r} {where} must be {wanted}, not {value!r}")
    return values


def _converted(value: Any, types: tuple[type, ...]) -> Any:
    """Return the value as one of these types if it spells one, as "3" does, or else as it is."""
    if isinstance(value, Spelt):
        value = float(value)
    if type(value) in types:
        return value
    word = fold(str(value))
    if bool in types:
        return TRUTHS.get(word, value)
    if int in types and re.fullmatch(r"-?\d{1,18}", word):
        return int(word)
    if float in types and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", word):
        return float(word)
    return value
