"""This module gives any Python object a short name, by which people and journals know it.

A name is one printable line, as near as can be to how the object is written in Python. It is the
same in every process, so it holds no address and does not depend on the order of a set.
"""

from __future__ import annotations

import ast
import dataclasses
import hashlib
import inspect
import linecache
import re
from types import CodeType
from typing import Any

from samcal.space.values import plain

_LONGEST_NAME = 60  # characters; a rule with three such values still fits on two lines
_DIGEST_LENGTH = 6  # hexadecimal digits, enough to tell apart the values of one feature
_DEEPEST_NESTING = 40  # It keeps the walk within Python's stack.
_MOST_CELLS_SHOWN = 12
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+| id='\d+'")
_MODULE_PATH = re.compile(r"^<[\w.<>]*\.(?=\w+ object>$)")
_UNNAMED_PACKAGES = ("", "builtins", "__main__")


def name_of(thing: object) -> str:
    """Return the name of an object. A long one is cut, and ends in a digest of the whole."""
    text = _spelling(thing, ())
    if len(text) <= _LONGEST_NAME:
        return text
    return f"{text[: _LONGEST_NAME - _DIGEST_LENGTH - 1]}…{_digest(text.encode())}"


def rebuild(name: str) -> object:
    """Return the object that a name spells out in full, as "(0, 1)" does, or raise `ValueError`."""
    if name in ("inf", "-inf", "nan"):
        return float(name)
    try:
        thing = ast.literal_eval(name)
    except (SyntaxError, TypeError, MemoryError, RecursionError) as error:
        raise ValueError(f"{name} is no literal") from error
    if name_of(thing) != name:
        raise ValueError(f"{name} is more than a literal")
    return thing


def _spelling(thing: Any, holders: tuple[int, ...]) -> str:
    """Return an object as one line of any length. `holders` has the ids of what it lies in."""
    if id(thing) in holders or len(holders) > _DEEPEST_NESTING:
        return "..."

    def spell(member: object) -> str:
        return _spelling(member, (*holders, id(thing)))

    thing = plain(thing)
    kind = type(thing)
    if thing is None or kind in (bool, int, float, str, bytes):
        return repr(thing)
    if kind is list:
        return f"[{', '.join(map(spell, thing))}]"
    if kind is tuple:
        only_comma = "," if len(thing) == 1 else ""
        return f"({', '.join(map(spell, thing))}{only_comma})"
    if kind is dict:
        return "{" + ", ".join(f"{spell(key)}: {spell(thing[key])}" for key in thing) + "}"
    if kind in (set, frozenset) and thing:
        members = "{" + ", ".join(sorted(map(spell, thing))) + "}"
        return members if kind is set else f"frozenset({members})"
    if dataclasses.is_dataclass(kind):
        shown = [field.name for field in dataclasses.fields(kind) if field.repr]
        members = ", ".join(f"{name}={spell(getattr(thing, name, None))}" for name in shown)
        return f"{kind.__name__}({members})"
    if is_array_or_table(thing):
        return _array_spelling(thing)
    if callable(thing) and not inspect.ismethod(thing) and hasattr(thing, "__qualname__"):
        return _callable_spelling(thing)
    return _cleaned_repr(thing)


def _cleaned_repr(thing: object) -> str:
    """Return what an object says of itself, on one line and without addresses."""
    try:
        text = repr(thing)
    except Exception:  # A broken `__repr__` is no reason to refuse the object.
        text = object.__repr__(thing)
    return _MODULE_PATH.sub("<", _one_line(_ADDRESS.sub("", text)))


def _one_line(text: str) -> str:
    words = " ".join(text.split())
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in words)


def _package_of(thing: object) -> str:
    return str(getattr(thing, "__module__", None) or "").partition(".")[0]


def is_array_or_table(thing: object) -> bool:
    """Check for a NumPy array, a series or a frame, whose `repr` leaves out most of it."""
    has_cells = hasattr(type(thing), "ndim") and bool(getattr(thing, "ndim", 0))
    return has_cells and _package_of(type(thing)) in ("numpy", "pandas")


def _array_spelling(thing: Any) -> str:
    """Return a small array as NumPy shows it, and any other by its kind, shape and a digest."""
    import numpy as np

    if isinstance(thing, np.ndarray) and thing.size <= _MOST_CELLS_SHOWN:
        return _cleaned_repr(thing)
    shape = "x".join(map(str, thing.shape))
    return f"<{type(thing).__name__} {shape} {_digest(array_content(thing))}>"


def array_content(thing: Any) -> bytes:
    """Return all that an array or a table holds: its cells, their types, and its labels."""
    import numpy as np

    types = np.ravel(np.asarray(getattr(thing, "dtypes", None), dtype=object))
    content = [str(list(map(str, types))).encode()]
    for part in map(np.asarray, [thing, *getattr(thing, "axes", ())]):
        if part.dtype.hasobject:  # Its bytes are addresses.
            content.append(_cleaned_repr(part.tolist()).encode())
        else:
            content += [part.dtype.str.encode(), part.tobytes()]
    return b"".join(content)


def _callable_spelling(function: Any) -> str:
    """Return a function or a class as it is usually written, such as `numpy.mean`."""
    if getattr(function, "__name__", None) == "<lambda>" and hasattr(function, "__code__"):
        return _lambda_source(function.__code__) or "<lambda>"
    name = _one_line(str(function.__qualname__).rpartition("<locals>.")[2])
    package = _package_of(function).lstrip("_")
    return name if _package_of(function) in _UNNAMED_PACKAGES else f"{package}.{name}"


def _lambda_source(code: CodeType) -> str | None:
    """Return the text of a lambda, or None if its file is gone, as it is at a prompt."""
    try:
        module = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        return None
    # Several lambdas may share a line, so find the smallest that holds all this one's instructions.
    spans = [span for span in code.co_positions() if span[2] != span[3]]
    enclosing = [
        ast.unparse(node)
        for node in ast.walk(module)
        if isinstance(node, ast.Lambda)
        and node.lineno == code.co_firstlineno
        and all(_encloses(node.body, *span) for span in spans)
    ]
    return _one_line(min(enclosing, key=len)) if enclosing and spans else None


def _encloses(node: ast.expr, line: Any, end_line: Any, column: Any, end_column: Any) -> bool:
    starts_before = (node.lineno, node.col_offset) <= (line, column)
    return starts_before and (end_line, end_column) <= (node.end_lineno, node.end_col_offset)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
