"""This module lets any Python object be a feature's value.

Searches, journals and reports handle only *plain* values: scalars that JSON can hold, and that `==`
tells apart. A *stand-in* takes the place of any other value, such as a tuple, a function or NaN.
It is a string, so all that code takes it as it is, and it carries the user's object along.

Points inside samcal hold stand-ins. Wherever a point goes to the user's code, `real_point` puts
the objects back. An object that comes from the user's code is recognised by `StandIn.matches`.
"""

from __future__ import annotations

import ast
import contextlib
import dataclasses
import hashlib
import inspect
import itertools
import linecache
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum
from types import CodeType
from typing import Any, Self, cast

from samcal.errors import UsageError
from samcal.space.values import LABEL_TYPES, Value, as_value, is_value, plain

# Objects of one feature that would share a name are *namesakes*, and are numbered as listed.
_NAMESAKE_NUMBER = re.compile(r" #\d+$")


class NoObject(Enum):
    """These are the reasons for which a stand-in may carry no object."""

    ABSENT = "absent"  # It stands for a key that is left out of the point.
    LOST = "lost"  # It was read from a file, which keeps only the name.


class StandIn(str):
    """This string is `<name>`, and stands for the object `target`.

    `alias` is another string that means this value, such as "good value" in a journal.
    """

    name: str
    target: Any
    alias: str | None

    def __new__(cls, name: str, target: object, alias: str | None = None) -> Self:
        stand_in = super().__new__(cls, f"<{name}>")
        stand_in.name = name
        stand_in.target = target
        stand_in.alias = alias
        return stand_in

    def __reduce__(self) -> tuple[Any, ...]:
        return StandIn, (self.name, self.target, self.alias)

    def __repr__(self) -> str:
        return self.name

    def matches(self, value: object) -> bool:
        """Check whether a value is this one: the very object, one of its name, or its spelling."""
        if value is self.target or (isinstance(value, str) and value in (self, self.alias)):
            return True
        return not isinstance(value, StandIn) and name_of(value) == self.name

    def check_is_no_namesake(self, value: object) -> None:
        """Raise `UsageError` if a value is this object or its namesake, and nothing tells which."""
        if self.target is NoObject.LOST and _NAMESAKE_NUMBER.search(self.name):
            name = name_of(value)
            if name == _NAMESAKE_NUMBER.sub("", self.name):
                raise UsageError(
                    f"several values were named {name}, and a stored tree cannot tell which this "
                    "is; give each a name or a __repr__ of its own"
                )


def with_stand_ins(things: Sequence[object]) -> tuple[Value, ...]:
    """Return the values of a feature, with a stand-in for each that is not plain among the rest.

    An object that is listed twice gets two equal stand-ins, for the caller to refuse.
    """
    # Distinct scalars are the usual case, and there may be many features.
    if set(map(type, things)) <= LABEL_TYPES and len(set(things)) == len(things):
        return tuple(cast(Sequence[Value], things))
    objects = [thing for thing in things if not _is_scalar(thing)]
    spellings = {repr(as_value(thing)): as_value(thing) for thing in things if _is_scalar(thing)}
    equal_values = Counter(spellings.values())  # such as 0, 0.0 and False
    clashing = [value for value in spellings.values() if equal_values[value] > 1]
    object_texts = {text for thing in [*objects, *clashing] for text in _texts_like(thing)}

    def needs_stand_in(thing: object) -> bool:
        if not _is_scalar(thing):
            return True
        value = as_value(thing)
        if equal_values[value] > 1 or value in object_texts:
            return True
        return any(are_equal(other, value) for other in objects)

    needed = [needs_stand_in(thing) for thing in things]
    stand_ins = iter(stand_ins_for(list(itertools.compress(things, needed))))
    return tuple(
        next(stand_ins) if need else as_value(thing)
        for thing, need in zip(things, needed, strict=True)
    )


def _is_scalar(thing: object) -> bool:
    return is_value(thing) and not isinstance(thing, StandIn)


def _texts_like(thing: object) -> list[str | None]:
    """Return the plain values that an object could be taken for, in a journal or in a table."""
    if isinstance(thing, StandIn):  # Its neighbours were looked at when it was made.
        return []
    name = name_of(thing)
    if name in ("nan", "NaT", "<NA>"):
        return [None]  # To a table, all of these are gaps.
    texts: list[str | None] = [name, f"<{name}>"]
    with contextlib.suppress(Exception):
        texts.append(str(thing))
    return texts


def stand_ins_for(things: Sequence[object]) -> list[StandIn]:
    """Return a stand-in for each object, and number those that differ but would share a name."""
    names = [_name_or_absence(thing) for thing in things]
    namesakes: dict[str, list[object]] = {name: [] for name in names}
    for name, thing in zip(names, things, strict=True):
        if not any(are_alike(thing, other) for other in namesakes[name]):
            namesakes[name].append(thing)

    def stand_in(name: str, thing: object) -> StandIn:
        numbers = (n for n, other in enumerate(namesakes[name], 1) if are_alike(thing, other))
        if len(namesakes[name]) > 1:
            return StandIn(f"{name} #{next(numbers)}", thing)
        return StandIn(name, thing)

    pairs = zip(names, things, strict=True)
    return [thing if isinstance(thing, StandIn) else stand_in(name, thing) for name, thing in pairs]


def _name_or_absence(thing: object) -> str:
    if isinstance(thing, StandIn):
        return thing.name
    return NoObject.ABSENT.value if thing is NoObject.ABSENT else name_of(thing)


def are_equal(first: Any, second: Any) -> bool:
    """Check `==`, which counts as false where it raises or gives no single truth, as for arrays."""
    try:
        return plain(first == second) is True
    except Exception:
        return False


def are_alike(first: Any, second: Any) -> bool:
    """Check whether two objects are the same value. Unlike `==`, it tells 0 from False."""
    if first is second:
        return True
    if is_value(first) and is_value(second):
        same_kind = isinstance(plain(first), bool) == isinstance(plain(second), bool)
        return same_kind and plain(first) == plain(second)
    first = plain(first)
    second = plain(second)
    if type(first) is not type(second):
        return False
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(are_alike(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(are_alike, first, second))
    # `==` is of no use with NaN, nor with arrays.
    if isinstance(first, float):
        return name_of(first) == name_of(second)
    if is_array_or_table(first):
        return name_of(first) == name_of(second) and array_content(first) == array_content(second)
    return are_equal(first, second)


def find_stand_in(stand_ins: Sequence[StandIn], value: object) -> StandIn | None:
    """Return the one among a feature's stand-ins that a value is, or None."""
    for stand_in in stand_ins:  # This spares the naming of a large object.
        if value is stand_in.target:
            return stand_in
    return next((stand_in for stand_in in stand_ins if stand_in.matches(value)), None)


def real_value(value: Value) -> Any:
    """Return the object that a value stands for, or the value itself if no object is at hand."""
    if isinstance(value, StandIn) and not isinstance(value.target, NoObject):
        return value.target
    return value


def is_absent(value: object) -> bool:
    """Check whether a value means that its key is left out of the user's point."""
    return isinstance(value, StandIn) and value.target is NoObject.ABSENT


def real_point(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a point as the user's code gets it, with objects in place of stand-ins."""
    if StandIn not in map(type, point.values()):  # This is the usual case, and points may be wide.
        return dict(point)
    return {name: real_value(value) for name, value in point.items() if not is_absent(value)}


def value_to_json(value: Value) -> Any:
    """Return a feature's value as a journal or a tree defines it."""
    if not isinstance(value, StandIn):
        return value
    if value.alias is None:
        return {"object": value.name}
    return {"object": value.name, "alias": value.alias}  # Earlier lines of a journal may use it.


def value_from_json(stored: object) -> Value:
    """Undo `value_to_json`. An object comes back if its name is a literal, such as `(0, 1)`."""
    if not isinstance(stored, Mapping) or stored.keys() - {"alias"} != {"object"}:
        return as_value(stored)
    name = stored["object"]
    if not isinstance(name, str) or not name.isprintable():
        raise UsageError(f"the name of an object must be a line of text, not {name!r}")
    try:
        target = NoObject.ABSENT if name == NoObject.ABSENT.value else rebuild(name)
    except ValueError:
        target = NoObject.LOST
    return StandIn(name, target, stored.get("alias"))


# Any Python object gets a short name, by which people and journals know it.
#
# A name is one printable line, as near as can be to how the object is written in Python. It is the
# same in every process, so it holds no address and does not depend on the order of a set.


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
