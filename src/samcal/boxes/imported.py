"""Run a Python function that is named as `module:name` as a black box."""

from __future__ import annotations

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from samcal.boxes.base import Box, Reply, reply_of
from samcal.boxes.call import Call
from samcal.boxes.description import FunctionDescription
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.space.features.space import Space
from samcal.space.values import Point

_IMPORT_LOCK = threading.RLock()  # A worker's other threads must not find a module half made.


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
        digest = hashlib.sha256(source.encode()).hexdigest()[:8]
        return FunctionDescription(name=self.name, source_digest=digest)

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
    target: Any = _import(module_name, folder)
    for attribute in dotted_name.split("."):
        if not hasattr(target, attribute):
            hint = suggest(attribute, dir(target))
            raise BlackBoxError(f"{module_name} has no {attribute!r}{hint}")
        target = getattr(target, attribute)
    if not callable(target):
        raise BlackBoxError(f"{reference} is not a function")
    return target


def _import(module_name: str, folder: str) -> ModuleType:
    """Import a file or a module, and report whatever its code raises as the black box's error."""
    try:
        with _IMPORT_LOCK:
            if module_name.endswith(".py"):
                return _import_file(Path(folder, module_name))
            return _import_by_name(module_name, folder)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise BlackBoxError(f"cannot import {module_name}: {cause}") from error


def _import_by_name(module_name: str, folder: str) -> ModuleType:
    """Import a module. One in the folder comes first, even if another of its name is loaded."""
    top_name, dot, inner_name = module_name.partition(".")
    for path in (Path(folder, top_name, "__init__.py"), Path(folder, f"{top_name}.py")):
        if path.is_file():
            top_module = _import_file(path)
            if not dot:
                return top_module
            return importlib.import_module(f"{top_module.__name__}.{inner_name}")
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
        path_digest = hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]
        name = f"{name.replace('.', '_')}_{path_digest}"
    if name in sys.modules:
        return sys.modules[name]
    _add_to_search_path(location.parent)
    return _execute_as_module(path, name)


def _execute_as_module(path: Path, name: str) -> ModuleType:
    """Run a file as a new module of this name, which is forgotten again if the file fails."""
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None  # The path ends in .py, so there is a loader for it.
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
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
    if str(folder) in sys.path:
        return
    if any(file.stem in sys.stdlib_module_names for file in folder.glob("*.py")):
        sys.path.append(str(folder))
    else:
        sys.path.insert(0, str(folder))
