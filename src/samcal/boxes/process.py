"""One run of a program: bounded in time and memory, and leaving no process behind."""

from __future__ import annotations

import contextlib
import functools
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Literal, NamedTuple

KEPT_BYTES = 16 * 2**20
DISCARDED_BYTES = 256 * 2**20
_ENDS = 4096  # of a stream that is not needed whole, so many bytes are kept at each end
_CHUNK = 2**16
_POLL_SECONDS = 0.02
_REAPER = """
import os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try: os.killpg(group, 9)
    except OSError: pass
"""


class Ending(NamedTuple):
    status: int  # negative for a signal
    stdout: bytes
    stderr: bytes
    cut_short: Literal["timeout", "too much output", "stopped"] | None


def run_process(
    argv: Sequence[str],
    env: Mapping[str, str],
    stdin: bytes,
    *,
    keep: tuple[bool, bool],
    timeout: float | None,
    stop: threading.Event,
) -> Ending:
    """`keep` says whether standard output and standard error are needed, or just their ends."""
    reaper = _reaper(os.getpid())
    with (
        tempfile.TemporaryFile() if stdin else open(os.devnull, "rb") as feed,
        contextlib.ExitStack() as stack,
    ):
        if stdin:
            feed.write(stdin)
            feed.seek(0)
        with _interrupts_held():  # until there is a way to kill what has been started
            # In a session of its own, Ctrl-C cannot reach the program and pass for its label.
            process = subprocess.Popen(
                argv,
                stdin=feed,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, **env} if env else None,
                start_new_session=True,
            )
            _toggle(reaper, process.pid)
            stack.enter_context(process)
            stack.callback(_toggle, reaper, process.pid)
            stack.callback(_kill_group, process)
        return _watch(process, keep, timeout, stop)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """By a handler, because a signal mask would be inherited by the program."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(signal.SIGINT, None)


def _watch(
    process: subprocess.Popen[bytes],
    keep: tuple[bool, bool],
    timeout: float | None,
    stop: threading.Event,
) -> Ending:
    assert process.stdout is not None
    assert process.stderr is not None
    streams = _Stream(process.stdout, keep[0]), _Stream(process.stderr, keep[1])
    started = time.monotonic()
    with selectors.DefaultSelector() as selector:
        for stream in streams:
            selector.register(stream.pipe, selectors.EVENT_READ, stream)
        while True:
            # A background child may hold the pipes open, so the run ends with the program itself.
            ended = process.poll() is not None
            if ended:
                _kill_group(process)
            ready = selector.select(0 if ended else _POLL_SECONDS) if selector.get_map() else []
            for key, _ in ready:
                if not key.data.read():
                    selector.unregister(key.fileobj)
            if any(stream.room < 0 for stream in streams):
                return Ending(0, b"", b"", "too much output")
            if ended and not ready:
                return Ending(
                    process.returncode, bytes(streams[0].kept), bytes(streams[1].kept), None
                )
            if stop.is_set():
                return Ending(0, b"", b"", "stopped")
            if not ended and timeout is not None and time.monotonic() - started > timeout:
                return Ending(0, b"", b"", "timeout")
            if not selector.get_map():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)


class _Stream:
    def __init__(self, pipe: IO[bytes], keep: bool) -> None:
        self.pipe, self.kept, self._keep = pipe, bytearray(), keep
        self.room = KEPT_BYTES if keep else DISCARDED_BYTES

    def read(self) -> bool:
        chunk = os.read(self.pipe.fileno(), _CHUNK)
        self.room -= len(chunk)
        self.kept += chunk
        if not self._keep:
            del self.kept[_ENDS:-_ENDS]
        return bool(chunk)


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


@functools.cache
def _reaper(_process: int) -> int:
    """The pipe to a process that kills the groups still running when this one dies, however."""
    read, write = os.pipe()
    actions = [
        (os.POSIX_SPAWN_DUP2, read, 0),
        (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
        (os.POSIX_SPAWN_DUP2, 1, 2),
    ]
    argv = [sys.executable, "-I", "-S", "-c", _REAPER]
    os.posix_spawn(sys.executable, argv, os.environ, file_actions=actions, setpgroup=0)
    os.close(read)
    return write


def _toggle(reaper: int, group: int) -> None:
    with contextlib.suppress(OSError):
        os.write(reaper, b"%d\n" % group)
