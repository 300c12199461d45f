"""The samcal that asked for a run, as the thread that makes the run sees it."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple


def rate_file(name: str) -> str:
    return os.path.join(tempfile.gettempdir(), f"{name}.lock")


def _lock_on_this_machine(name: str) -> contextlib.AbstractContextManager[Any]:
    from filelock import FileLock

    return FileLock(rate_file(name), poll_interval=0.005)


class Caller(NamedTuple):
    """By default it is on this machine. A cluster's worker says otherwise for each of its runs."""

    folder: str | None = None  # its current folder, if that is not this process's
    gone: Callable[[], bool] = lambda: False  # whether it no longer waits for the answer
    lock: Callable[[str], contextlib.AbstractContextManager[Any]] = _lock_on_this_machine
    lacking: str | None = None  # its current folder, if this machine has none such


_HERE = Caller()
caller: ContextVar[Caller] = ContextVar("caller", default=_HERE)
