"""When a service may next be asked."""

from __future__ import annotations

import contextlib
import datetime
import email.utils
import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from samcal.boxes.caller import caller, rate_file

_LONGEST_SLEEP = 0.05


class Pace:
    """Threads share one of these. Its copies in other processes take turns by a named lock."""

    def __init__(self, gap: float, shared: str | None = None) -> None:
        self._gap, self._copy = gap, shared is not None
        self._name = shared or f"samcal-rate-{os.urandom(8).hex()}"
        self._lock, self._next = threading.Lock(), 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Pace, (self._gap, self._name)

    def hold_back(self, seconds: float) -> None:
        """A busy service is busy for every thread."""
        with self._lock:
            self._next = max(self._next, time.monotonic() + seconds)

    def wait_for_turn(self, stopped: Callable[[], bool]) -> None:
        """Raises InterruptedError if `stopped` comes first."""
        while True:
            if stopped():
                raise InterruptedError
            with self._lock:
                until, now = self._next, time.monotonic()
                if until <= now:
                    self._next = now + (0.0 if self._copy else self._gap)
                    break
            _sleep(until, stopped)
        if self._copy and self._gap:
            with caller.get().lock(self._name):  # held for the gap, so no two clocks need agree
                _sleep(time.monotonic() + self._gap, stopped)

    def close(self) -> None:
        self._next = 0.0
        if not self._copy:
            with contextlib.suppress(OSError):
                os.remove(rate_file(self._name))


def _sleep(until: float, stopped: Callable[[], bool]) -> None:
    while (left := until - time.monotonic()) > 0:
        if stopped():
            raise InterruptedError
        time.sleep(min(left, _LONGEST_SLEEP))


def retry_after(headers: Mapping[str, str]) -> float:
    """Seconds, or a date, which is read on the service's own clock if it gives that."""
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", asked):
        return float(asked)
    then = _moment(asked)
    return then - (_moment(headers.get("Date", "")) or time.time()) if then else 0.0


def _moment(date: str) -> float | None:
    """Every date of HTTP is in UTC, also in the form that names no zone (RFC 9110, 5.6.7)."""
    try:
        moment = email.utils.parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    except (ValueError, OverflowError):
        return None
