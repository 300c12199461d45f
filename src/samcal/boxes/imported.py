"""A Python function named as `module:name`."""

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
from samcal.boxes.description import FunctionDescription
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.space.features.space import Space
from samcal.space.values import Point

_IMPORTING = threading.RLock()  # a worker's other threads must not find a module half made


@dataclass
class Imported(Box):
    """Holds the name and not the function, so that a remote worker can import it for itself."""

    name: str
    folder: str
    many: bool | None = False

    def run(self, point: Point) -> Reply:
        return reply_of(_load(self.name, self.folder)(point))

    def describe(self) -> FunctionDescription:
        try:
            source = inspect.getsource(_load(self.name, self.folder))
        except (OSError, TypeError):
            return FunctionDescription(name=self.name)
        digest = hashlib.sha256(source.encode()).hexdigest()[:8]
        return FunctionDescription(name=self.name, source_digest=digest)

    def prepare(self, space: Space, local: bool) -> None:
        _load(self.name, self.folder)


@functools.cache
def _load(spec: str, folder: str) -> Any:
    module, _, name = spec.rpartition(":")
    if not module or not name:
        raise UsageError(f"a function is named as module:name, not {spec!r}")
    path = Path(folder, module)
    if module.endswith(".py") and not path.is_file():
        if os.path.isdir(folder):
            raise BlackBoxError(f"cannot import {module}: there is no file {path}")
        module = path.stem  # on a worker elsewhere, which may have been sent the file
    try:
        with _IMPORTING:
            found: Any = _from_file(path) if module.endswith(".py") else _from_name(module, folder)
    except (Exception, SystemExit) as error:
        raise BlackBoxError(f"cannot import {module}: {type(error).__name__}: {error}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise BlackBoxError(f"{module} has no {part!r}{suggest(part, dir(found))}")
        found = getattr(found, part)
    if not callable(found):
        raise BlackBoxError(f"{spec} is not a function")
    return found


def _from_name(module: str, folder: str) -> ModuleType:
    """One in the folder comes first, even if samcal has imported another of that name."""
    first, dot, rest = module.partition(".")
    for path in (Path(folder, first, "__init__.py"), Path(folder, f"{first}.py")):
        if path.is_file():
            top = _from_file(path)
            return importlib.import_module(f"{top.__name__}.{rest}") if dot else top
    _look_in(Path(folder))
    return importlib.import_module(module)


def _from_file(path: Path) -> ModuleType:
    """Under its own name if that is free, as its neighbours know it; else under one made up."""
    home = path.parent if path.name == "__init__.py" else path.with_suffix("")
    name, known = home.name, sys.modules.get(home.name)
    if known and Path(getattr(known, "__file__", None) or "").resolve() == path.resolve():
        return known
    if known or name in sys.stdlib_module_names or "." in name:
        name = f"{name.replace('.', '_')}_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]}"
    if name in sys.modules:
        return sys.modules[name]
    _look_in(home.parent)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _look_in(folder: Path) -> None:
    """First, as Python would, unless that hid standard modules from samcal and its libraries."""
    if str(folder) not in sys.path:
        hides = any(file.stem in sys.stdlib_module_names for file in folder.glob("*.py"))
        sys.path.insert(len(sys.path) if hides else 0, str(folder))
