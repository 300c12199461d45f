"""Processes for native solvers, which can be killed at once and never outlive their parent.

`multiprocessing` would import the user's script again in each, and cannot stop a call in flight.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, TypeVar

from samcal.errors import SamcalError

_T = TypeVar("_T")
_START = "import sys; sys.path[:] = sys.argv[2:]; from {} import serve; serve(int(sys.argv[1]))"


class Workers:
    def __init__(self, most: int) -> None:
        self._most = most
        self._running: dict[Any, subprocess.Popen[bytes]] = {}  # by connection
        weakref.finalize(self, _kill, self._running)

    def map(
        self,
        function: Callable[..., _T],
        calls: Sequence[tuple[Any, ...]],
        seconds: float | None = None,
    ) -> list[_T]:
        """`function(*call)` for each call. Raises TimeoutError after `seconds`."""
        try:
            while len(self._running) < min(self._most, len(calls)):
                self._start()
            return self._run(function, calls, seconds)
        except (EOFError, ConnectionError) as error:
            self.close()
            raise SamcalError("a solver's process died; it may have run out of memory") from error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        _kill(self._running)

    def _start(self) -> None:
        ours, theirs = Pipe()
        with theirs:
            self._running[ours] = subprocess.Popen(
                [sys.executable, "-c", _START.format(__name__), str(theirs.fileno()), *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def _run(
        self, function: Callable[..., _T], calls: Sequence[tuple[Any, ...]], seconds: float | None
    ) -> list[_T]:
        started, idle = time.monotonic(), list(self._running)
        waiting, results = list(enumerate(calls))[::-1], {}
        busy: dict[Any, int] = {}
        while waiting or busy:
            while waiting and idle:
                index, call = waiting.pop()
                idle[-1].send((function, call))
                busy[idle.pop()] = index
            if seconds is not None and time.monotonic() - started > seconds:
                raise TimeoutError
            ready: Any
            for ready in wait(list(busy), timeout=0.1):
                failed, value = ready.recv()
                if failed:
                    raise SamcalError(f"a solver failed: {value}")
                results[busy.pop(ready)] = value
                idle.append(ready)
        return [results[index] for index in range(len(calls))]


def _kill(running: dict[Any, subprocess.Popen[bytes]]) -> None:
    while running:
        connection, process = running.popitem()
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        connection.close()


def serve(descriptor: int) -> None:
    """A worker. Its first process only waits for the parent's end, to kill the second."""
    if os.fork():
        os.close(descriptor)
        sys.stdin.read()
        os.killpg(0, signal.SIGKILL)
    connection = Connection(descriptor)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            function, call = connection.recv()
            try:
                reply = False, function(*call)
            except Exception as error:
                reply = True, repr(error)
            connection.send(reply)
