"""Decide when a service may next be asked."""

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

_LONGEST_SLEEP_SECONDS = 0.05  # so that a stop is noticed at once


class Pace:
    """Keeps requests a gap apart, and holds them all back while a service is busy.

    Threads share one of these, and so know when the next turn is. A *copy*, sent to another
    process, cannot know that. Copies take turns by holding a named lock for the gap instead, so no
    two clocks need agree.
    """

    def __init__(self, gap_seconds: float, lock_name: str | None = None) -> None:
        """Start pacing requests. Only a copy is given `lock_name`."""
        self._gap_seconds = gap_seconds
        self._is_copy = lock_name is not None
        self._lock_name = lock_name or f"samcal-rate-{os.urandom(8).hex()}"
        self._thread_lock = threading.Lock()
        self._next_turn = 0.0  # on the monotonic clock

    def __reduce__(self) -> tuple[Any, ...]:
        return Pace, (self._gap_seconds, self._lock_name)

    def hold_back(self, seconds: float) -> None:
        """Give no turn for this long, to any thread: a busy service is busy for them all."""
        with self._thread_lock:
            self._next_turn = max(self._next_turn, time.monotonic() + seconds)

    def wait_for_turn(self, stopped: Callable[[], bool]) -> None:
        """Return when a request may be sent, or raise `InterruptedError` if stopped first."""
        if stopped():
            raise InterruptedError
        while not self._take_turn():
            _sleep_until(self._next_turn, stopped)
            if stopped():
                raise InterruptedError
        if self._is_copy and self._gap_seconds:
            with caller.get().lock(self._lock_name):
                _sleep_until(time.monotonic() + self._gap_seconds, stopped)

    def close(self) -> None:
        """Forget any wait, and remove the file by which copies took turns."""
        self._next_turn = 0.0
        if not self._is_copy:
            with contextlib.suppress(OSError):
                os.remove(rate_file(self._lock_name))

    def _take_turn(self) -> bool:
        """Take the next turn if its time has come, and return whether it had."""
        with self._thread_lock:
            now = time.monotonic()
            if now < self._next_turn:
                return False
            self._next_turn = now if self._is_copy else now + self._gap_seconds
            return True


def _sleep_until(moment: float, stopped: Callable[[], bool]) -> None:
    """Sleep until a time on the monotonic clock, or raise `InterruptedError` if stopped first."""
    while (seconds_left := moment - time.monotonic()) > 0:
        if stopped():
            raise InterruptedError
        time.sleep(min(seconds_left, _LONGEST_SLEEP_SECONDS))


def retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds that a reply asks us to wait, or 0.

    A date is read on the service's own clock, if the reply gives that.
    """
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", asked):
        return float(asked)
    retry_time = _timestamp(asked)
    if not retry_time:
        return 0.0
    now = _timestamp(headers.get("Date", "")) or time.time()
    return retry_time - now


def _timestamp(date: str) -> float | None:
    """Read a date of HTTP, which is in UTC also where it names no zone (RFC 9110, 5.6.7)."""
    try:
        moment = email.utils.parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    except (ValueError, OverflowError):
        return None
