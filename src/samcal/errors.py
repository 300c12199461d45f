"""Every error that samcal raises on purpose."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any


class SamcalError(Exception):
    """The base of samcal's errors. `result` is what had been learned by then, if anything."""

    result: Any = None


class UsageError(SamcalError, ValueError):
    """An argument is wrong, unsupported or past a limit."""


class FileError(SamcalError):
    """A journal, model file, tree or list of known runs cannot be used."""


class BlackBoxError(SamcalError):
    """The black box gave no label for `point`."""

    point: dict[str, Any] | None = None


class FlakyError(BlackBoxError):
    """The black box gave two different `labels` for `point`."""

    labels: tuple[Any, ...] = ()
    _lasting = False  # whether the answers changed for good, which chance does not explain


def suggest(word: str, choices: Iterable[str]) -> str:
    """A clause naming the choice nearest to a misspelt word, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    return f" (did you mean {folded[near[0]]!r}?)" if near else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of samcal's extras provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"this needs {module}, from samcal's {extra!r} extra: "
            f"run `pip install '.[{extra}]'` in a clone of samcal"
        ) from error
