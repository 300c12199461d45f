"""This module defines the errors that samcal raises on purpose, and helps to word them."""

from __future__ import annotations

import contextlib
import difflib
import importlib
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

# On a scale from 0 to 1. A lower value corrects worse typing, but suggests more unrelated words.
_LEAST_SIMILARITY = 0.5


class SamcalError(Exception):
    """Catch this to catch any error that samcal raises on purpose.

    `result` is what had been learned when the error was raised, or None.
    """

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
    """Return " (did you mean ...?)" with the choice nearest to a misspelt word.

    The text is empty if no choice is near, so it can always be added to a message.
    """
    by_folded_case = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(
        word.casefold(), by_folded_case, n=1, cutoff=_LEAST_SIMILARITY
    )
    return f" (did you mean {by_folded_case[matches[0]]!r}?)" if matches else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of samcal's extras provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"this needs {module}, from samcal's {extra!r} extra: "
            f"run `pip install '.[{extra}]'` in a clone of samcal"
        ) from error


@contextlib.contextmanager
def failing_to(verb: str, path: object) -> Iterator[None]:
    """Turn an error of the system into a `FileError`, as in "cannot write PATH: REASON"."""
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot {verb} {path}: {error.strerror}") from error
