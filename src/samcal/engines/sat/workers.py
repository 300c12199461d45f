"""Processes for native solvers, which can be killed at once and never outlive their parent.

`multiprocessing` would import the user's script again in each, and cannot stop a call in flight.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from samcal.errors import SamcalError
from samcal.space.stand_ins import StandIn, value_from_json, value_to_json

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.1  # a wait without end could not be interrupted on every platform
_SOLVER_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# A solver holds the GIL, so it takes a second process to notice the parent's end.
# This guard's input closes when the parent ends, however that happens.
_GUARD_SCRIPT = "import os, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), 9)"


class _RequestPickler(pickle.Pickler):
    """Sends only the names of the user's objects, which a solver neither needs nor could import."""

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, StandIn):
            return value_from_json, (value_to_json(thing),)
        return NotImplemented


class Workers:
    """A pool of up to `most` processes, which are started when they are first needed."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._running: list[_Worker] = []
        weakref.finalize(self, _kill, self._running)

    def map(
        self,
        function: Callable[..., _Result],
        calls: Sequence[tuple[Any, ...]],
        seconds: float | None = None,
    ) -> list[_Result]:
        """Return `function(*call)` for each call, or raise TimeoutError after `seconds`."""
        threads = ThreadPoolExecutor(self._most)
        try:
            while len(self._running) < min(self._most, len(calls)):
                self._running.append(_Worker())
            return self._run(threads, function, calls, seconds)
        except BaseException:
            self.close()
            raise
        finally:
            threads.shutdown(cancel_futures=True)

    def close(self) -> None:
        """Kill the processes. The next `map` starts new ones."""
        _kill(self._running)

    def _run(
        self,
        threads: ThreadPoolExecutor,
        function: Callable[..., _Result],
        calls: Sequence[tuple[Any, ...]],
        seconds: float | None,
    ) -> list[_Result]:
        """Hand each call to an idle worker, from a thread that waits for its reply."""
        started = time.monotonic()
        idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._running:
            idle.put(worker)

        def ask(call: tuple[Any, ...]) -> _Result:
            worker = idle.get()
            try:
                return worker.call(function, call)
            finally:
                idle.put(worker)

        futures = [threads.submit(ask, call) for call in calls]
        unfinished = set(futures)
        while unfinished:
            if seconds is not None and time.monotonic() - started > seconds:
                raise TimeoutError
            finished, unfinished = wait(unfinished, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()  # raises at once if the call failed
        return [future.result() for future in futures]


class _Worker:
    """One solver process, and the guard that kills it if this process ends first."""

    def __init__(self) -> None:
        self._solver = _start_python("-c", _SOLVER_SCRIPT, *sys.path)
        self._guard = _start_python("-I", "-S", "-c", _GUARD_SCRIPT, str(self._solver.pid))

    def call(self, function: Callable[..., _Result], arguments: tuple[Any, ...]) -> _Result:
        """Send a call to the process, and wait for its result."""
        requests, replies = self._solver.stdin, self._solver.stdout
        assert requests is not None
        assert replies is not None
        value: _Result
        try:
            _RequestPickler(requests).dump((function, arguments))
            requests.flush()
            failed, value = pickle.load(replies)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            raise SamcalError("a solver's process died; it may have run out of memory") from error
        if failed:
            raise SamcalError(f"a solver failed: {value}")
        return value

    def kill(self) -> None:
        """Kill both processes, and wait for their end."""
        for process in (self._guard, self._solver):
            with contextlib.suppress(OSError), process:  # a request may be left half written
                process.kill()


def _start_python(*arguments: str) -> subprocess.Popen[bytes]:
    """Start Python in a session of its own, which the terminal's Ctrl-C does not reach."""
    pipe = subprocess.PIPE
    argv = [sys.executable, *arguments]
    return subprocess.Popen(argv, stdin=pipe, stdout=pipe, start_new_session=True)


def _kill(running: list[_Worker]) -> None:
    while running:
        running.pop().kill()


def serve() -> None:
    """Answer calls from standard input until it closes. This is the body of a solver process."""
    # Replies go to standard output, so whatever a solver prints there must be discarded.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            function, call = pickle.load(sys.stdin.buffer)
            try:
                reply = False, function(*call)
            except Exception as error:
                reply = True, repr(error)
            pickle.dump(reply, replies)
            replies.flush()
