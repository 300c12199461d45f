"""Python functions as black boxes, beyond the plain `Function` that takes a point.

`Call` passes the point as keywords, and takes what is raised for the label. `Imported` is a
function, or a `Call`, that the command line or a model file names as `module:name`.
"""

from __future__ import annotations

import copy
import functools
import hashlib
import importlib
import importlib.util
import inspect
import io
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, get_args

from samcal.boxes.base import Box, Reply, qualified_name, reply_of
from samcal.boxes.description import CallDescription, FunctionDescription
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.search.labels import RETURNED
from samcal.search.messages import WIDEST_LINE, excerpt, without_variation
from samcal.space.features import Space
from samcal.space.stand_ins import are_alike, name_of
from samcal.space.values import Point, Value, as_value, is_value, plain
from samcal.space.wording import printable, shorten

CallLabel = Literal["type", "message"]

_LONGEST_MESSAGE = 20_000  # characters; a message may quote a whole table
_IMPORT_LOCK = threading.RLock()  # A worker's other threads must not find a module half made.
_FILE_IN_MEMORY = io.StringIO | io.BytesIO
_BRACES = re.compile(r"\{([^{}]*)\}")


class Call(Box):
    """This black box runs `function(*args, **point)`, and gives "ok" or what that raised.

    label: "type" gives the exception's class, as "ValueError". "message" adds its text, with `#`
        in place of what varies, such as numbers and addresses.

    Every run gets the same `args`, except that a `StringIO` or `BytesIO` is copied for each.
    """

    many = False
    label_type = str

    def __init__(self, function: Callable[..., Any], *args: Any, label: CallLabel = "type") -> None:
        _check_function(function)
        if label not in get_args(CallLabel):
            hint = suggest(str(label), get_args(CallLabel))
            raise UsageError(f'the label of a Call is "type" or "message", not {label!r}{hint}')
        for argument in args:
            _check_lasts(argument)
        self._function = function
        self._args = args
        self._label = label
        self.label_decides = label == "message"
        self._originals: dict[tuple[str, Value], object] = {}  # by keyword and plain value
        # It is made now, since a run may change the arguments.
        self._description = _description(function, args, label)

    def __repr__(self) -> str:
        arguments = map(name_of, [self._function, *self._args])
        return f"Call({', '.join(arguments)}, label={self._label!r})"

    def with_originals(self, values_by_keyword: Mapping[str, Iterable[object]]) -> Call:
        """Return a copy that passes these very values, and not the built-in ones that they equal.

        A search knows `np.int64(2)` or an `IntEnum` as a plain number, which a function may take
        where it refuses the original.
        """
        call = copy.copy(self)
        call._originals = {}
        for keyword, values in values_by_keyword.items():
            scalars = list(filter(is_value, values))
            for value in scalars:
                if type(value) is type(plain(value)):
                    continue
                if any(are_alike(one, value) and type(one) is not type(value) for one in scalars):
                    raise UsageError(
                        f"{value!r} cannot be told from an equal value of {keyword!r} that has "
                        "another type: give values that differ"
                    )
                call._originals[keyword, as_value(value)] = value
        return call

    def run(self, point: Point) -> Reply:
        args = [copy.copy(arg) if isinstance(arg, _FILE_IN_MEMORY) else arg for arg in self._args]
        keywords: dict[str, object] = dict(point)
        for (keyword, value), original in self._originals.items():
            if keyword in point and are_alike(point[keyword], value):
                keywords[keyword] = original
        try:
            self._function(*args, **keywords)
        except SystemExit as ending:  # A program's `main` ends so, also when all went well.
            return Reply(RETURNED) if ending.code in (None, 0) else self._reply_to(ending)
        except Exception as error:
            return self._reply_to(error)
        return Reply(RETURNED)

    def describe(self) -> CallDescription:
        return self._description

    def prepare(self, space: Space, local: bool) -> None:
        """Refuse a feature that the function does not take, as every run would raise for it."""
        try:
            signature = inspect.signature(self._function, follow_wrapped=False)
        except (TypeError, ValueError):  # Many functions that are written in C have none.
            return
        for name in space.names:
            if name in space.absences:
                continue  # That only one side gives this keyword may be the very cause.
            try:
                signature.bind_partial(*self._args, **{name: None})
            except TypeError as error:
                hint = "" if name in signature.parameters else suggest(name, signature.parameters)
                raise UsageError(
                    f"{name_of(self._function)} cannot be called with {name!r}: {error}{hint}. "
                    "Call passes each feature as a keyword"
                ) from None

    def _reply_to(self, error: BaseException) -> Reply:
        label = type(error).__name__
        message = _message_of(error)
        text = f"{label}: {message}" if message else label
        if self._label == "message" and message:
            label += f": {shorten(printable(without_variation(message)), WIDEST_LINE)}"
        return Reply(label, error_text=excerpt(text), output=text)


def _message_of(error: BaseException) -> str:
    """Return an exception's text, which is the same in every process."""
    try:
        message = str(error).strip()[:_LONGEST_MESSAGE]
    except Exception:  # Its `__str__` is the user's code, too.
        return ""
    return _BRACES.sub(_sorted_if_a_set, message)


def _sorted_if_a_set(braces: re.Match[str]) -> str:
    """Sort the members of a set, as in "must be one of {'b', 'a'}", whose order is random."""
    if ":" in braces[1]:
        return braces[0]
    return "{" + ", ".join(sorted(braces[1].split(", "))) + "}"


def _check_function(function: object) -> None:
    """Refuse what is no function, and one whose body does not run when it is called."""
    if not callable(function):
        raise UsageError(
            f"Call takes the function itself, as in Call(f, x), and not {name_of(function)}"
        )
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        raise UsageError(
            f"{name_of(function)} is async, so a call runs none of it: give a function that "
            "awaits it, such as lambda **options: asyncio.run(f(**options))"
        )
    if inspect.isgeneratorfunction(function):
        raise UsageError(
            f"{name_of(function)} is a generator, so a call runs none of it: give a function that "
            "uses it up, such as lambda **options: list(f(**options))"
        )


def _check_lasts(argument: object) -> None:
    """Refuse an argument that would be empty after the first run."""
    is_read_from = isinstance(argument, io.IOBase) and (argument.closed or argument.readable())
    if (is_read_from and not isinstance(argument, _FILE_IN_MEMORY)) or inspect.isgenerator(
        argument
    ):
        raise UsageError(
            f"the first run would use up {name_of(argument)}: give a path or a list, or make it "
            "anew in a function of your own"
        )


def _description(function: Any, args: tuple[Any, ...], label: str) -> CallDescription:
    """Name the function, with a digest of its arguments, which may be secret."""
    arguments = list(args)
    while isinstance(function, functools.partial):
        arguments += [*function.args, *function.keywords.items()]
        function = function.func
    digest = _digest(ascii(list(map(name_of, arguments))).encode())
    return CallDescription(name=qualified_name(function), label=label, arguments_digest=digest)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


@dataclass
class Imported(Box):
    """A function that is held by its name, so that a remote worker can import it for itself."""

    name: str
    folder: str  # where the module is looked for first
    many: bool | None = False
    runs_users_code = True

    def run(self, point: Point) -> Reply:
        function = _load(self.name, self.folder)
        return function.run(point) if isinstance(function, Call) else reply_of(function(point))

    def describe(self) -> FunctionDescription:
        """Name the function, with a digest of its source by which an edit is noticed."""
        function = _load(self.name, self.folder)
        if isinstance(function, Call):
            return function.describe()
        try:
            source = inspect.getsource(function)
        except (OSError, TypeError):
            return FunctionDescription(name=self.name)
        return FunctionDescription(name=self.name, source_digest=_digest(source.encode()))

    def prepare(self, space: Space, local: bool) -> None:
        """Import the function now, so that a mistake in its name shows before the first run."""
        function = _load(self.name, self.folder)
        if isinstance(function, Call):
            function.prepare(space, local)


@functools.cache
def _load(reference: str, folder: str) -> Any:
    """Return the function that `module:name` or `file.py:name` refers to."""
    module_name, _, dotted_name = reference.rpartition(":")
    if not module_name or not dotted_name:
        raise UsageError(f"a function is named as module:name, not {reference!r}")
    path = Path(folder, module_name)
    if module_name.endswith(".py") and not path.is_file():
        if os.path.isdir(folder):
            raise BlackBoxError(f"cannot import {module_name}: there is no file {path}")
        # This is a worker on another machine, which may have been sent the file as a module.
        module_name = path.stem
    try:
        with _IMPORT_LOCK:
            is_file = module_name.endswith(".py")
            target: Any = _import_file(path) if is_file else _import_by_name(module_name, folder)
    except (Exception, SystemExit) as error:  # The module's own code may raise anything.
        cause = f"{type(error).__name__}: {error}"
        raise BlackBoxError(f"cannot import {module_name}: {cause}") from error
    for attribute in dotted_name.split("."):
        if not hasattr(target, attribute):
            hint = suggest(attribute, dir(target))
            raise BlackBoxError(f"{module_name} has no {attribute!r}{hint}")
        target = getattr(target, attribute)
    if not callable(target):
        raise BlackBoxError(f"{reference} is not a function")
    return target


def _import_by_name(module_name: str, folder: str) -> ModuleType:
    """Import a module. One in the folder comes first, even if another of its name is loaded."""
    top_name, dot, inner_name = module_name.partition(".")
    for path in (Path(folder, top_name, "__init__.py"), Path(folder, f"{top_name}.py")):
        if path.is_file():
            top = _import_file(path)
            return importlib.import_module(f"{top.__name__}.{inner_name}") if dot else top
    _add_to_search_path(Path(folder))
    return importlib.import_module(module_name)


def _import_file(path: Path) -> ModuleType:
    """Import a file under its own name, by which its neighbours know it, if that name is free."""
    location = path.parent if path.name == "__init__.py" else path.with_suffix("")
    name = location.name
    namesake = sys.modules.get(name)
    if namesake and Path(getattr(namesake, "__file__", None) or "").resolve() == path.resolve():
        return namesake
    if namesake or name in sys.stdlib_module_names or "." in name:
        name = f"{name.replace('.', '_')}_{_digest(bytes(path.resolve()))}"
    if name in sys.modules:
        return sys.modules[name]
    _add_to_search_path(location.parent)
    spec: Any = importlib.util.spec_from_file_location(name, path)  # There is one for any .py.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _add_to_search_path(folder: Path) -> None:
    """Let imports find the folder's modules.

    It goes first, as a script's folder does, unless that would hide a standard module from samcal
    and its libraries.
    """
    if str(folder) not in sys.path:
        would_hide = any(file.stem in sys.stdlib_module_names for file in folder.glob("*.py"))
        sys.path.insert(len(sys.path) if would_hide else 0, str(folder))
