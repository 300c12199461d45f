"""A Python function named as `module:name`."""

from __future__ import annotations

import functools
import hashlib
import importlib
import inspect
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from samcal.boxes.base import Box, Reply
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.model.features import Space
from samcal.model.values import Point


@dataclass
class Imported(Box):
    """Holds the name and not the function, so that a remote worker can import it for itself."""

    name: str
    folder: str
    many: bool | None = False

    def run(self, point: Point) -> Reply:
        return Reply(_load(self.name, self.folder)(point))

    def describe(self) -> dict[str, Any]:
        try:
            source = inspect.getsource(_load(self.name, self.folder))
        except (OSError, TypeError):
            return {"function": self.name}
        return {"function": self.name, "source": hashlib.sha256(source.encode()).hexdigest()[:8]}

    def prepare(self, space: Space, local: bool) -> None:
        _load(self.name, self.folder)


@functools.cache
def _load(spec: str, folder: str) -> Any:
    module, _, name = spec.rpartition(":")
    if not module or not name:
        raise UsageError(f"a function is named as module:name, not {spec!r}")
    if module.endswith(".py"):
        path = Path(folder, module)
        folder, module = str(path.parent), path.stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        found: Any = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise BlackBoxError(f"cannot import {module}: {type(error).__name__}: {error}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise BlackBoxError(f"{module} has no {part!r}{suggest(part, dir(found))}")
        found = getattr(found, part)
    if not callable(found):
        raise BlackBoxError(f"{spec} is not a function")
    return found
