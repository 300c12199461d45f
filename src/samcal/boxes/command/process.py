"""One run of a program: bounded in time and memory, and leaving no process behind."""

from __future__ import annotations

import contextlib
import marshal
import os
import selectors
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Literal, NamedTuple

from samcal.boxes.caller import caller
from samcal.boxes.command import meter
from samcal.boxes.command.family import kill_family, kill_writers, members, memory_held, reaper_of
from samcal.boxes.command.signals import interrupts_held, statuses_kept
from samcal.boxes.output import BYTES_AT_EACH_END

KEPT_BYTES = 16 * 2**20
DISCARDED_BYTES = 256 * 2**20
_CHUNK = 2**16
_SAMPLING_SHARE = 0.05  # of the time, at most, goes to adding up the memory of a family


class FinishedProcess(NamedTuple):
    status: int  # negative for a signal
    stdout: bytes
    stderr: bytes
    cut_short: Literal["timeout", "too much output", "stopped"] | None
    seconds: float = 0.0  # by the wall clock, without any suspension
    peak_bytes: int | None = None  # of the program and its children, if measured to its end


def run_process(
    argv: Sequence[str],
    env: Mapping[str, str | None],
    stdin: bytes,
    *,
    keep: tuple[bool, bool],
    timeout: float | None,
    stop: threading.Event,
    folder: str | os.PathLike[str] | None = None,
    measure: bool = False,
    copy_to: str | os.PathLike[str] | None = None,
) -> FinishedProcess:
    """`keep` says whether standard output and standard error are needed, or just their ends.

    A variable that is None in `env` is unset. `measure` gives `peak_bytes`, and `seconds` that
    are right however busy or suspended samcal is; it adds the start of a small process to the run.
    The folder `copy_to` gets both streams whole, as `stdout` and `stderr`.
    """
    if not hasattr(os, "killpg"):
        raise OSError("samcal runs programs on POSIX systems only; here, use a Python function")
    variables = {name: text for name, text in {**os.environ, **env}.items() if text is not None}
    reaper, asker = reaper_of(os.getpid()), caller.get()
    folder = os.path.join(asker.folder, folder or "") if asker.folder else folder
    with statuses_kept, contextlib.ExitStack() as stack:
        feed = stack.enter_context(_file_of(stdin)) if stdin else subprocess.DEVNULL
        channel = stack.enter_context(_file_of(_request(argv, variables))) if measure else None
        names = ("stdout", "stderr") if copy_to else ()
        copies = [stack.enter_context(open(os.path.join(copy_to or "", n), "wb")) for n in names]
        if channel:
            argv = [sys.executable, "-I", "-S", meter.__file__, str(channel.fileno())]
        with interrupts_held():  # until there is a way to kill what has been started
            clock = meter.AwakeClock()
            # In a session of its own, Ctrl-C cannot reach the program and pass for its label.
            process = subprocess.Popen(
                argv,
                stdin=feed,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=variables if env and not measure else None,
                cwd=folder,
                pass_fds=[channel.fileno()] if channel else [],
                start_new_session=True,
            )
            reaper.toggle(process.pid)
            stack.enter_context(process)
            stack.callback(reaper.toggle, process.pid)
            run = stack.enter_context(contextlib.closing(_Run(process, keep, clock, measure)))
        for stream, copy in zip(run.streams, copies, strict=False):
            stream.copy = copy
        ending = run.watch(timeout, lambda: stop.is_set() or asker.gone())
        return _measured(ending, channel, run.peak) if channel else ending


class _Run:
    def __init__(
        self,
        process: subprocess.Popen[bytes],
        keep: tuple[bool, bool],
        clock: meter.AwakeClock,
        measure: bool,
    ) -> None:
        assert process.stdout is not None
        assert process.stderr is not None
        self._process, self._clock = process, clock
        self.streams = _Stream(process.stdout, keep[0]), _Stream(process.stderr, keep[1])
        self.peak, self._next_sample = 0, 0.05 if measure else float("inf")
        # A background child may hold the pipes open, so the run ends with the program itself.
        self._exited, write = os.pipe()
        self._waiter = threading.Thread(target=self._wait, args=(write,), daemon=True)
        self._waiter.start()

    def watch(self, timeout: float | None, stopped: Callable[[], bool]) -> FinishedProcess:
        ended, seconds = False, 0.0
        with selectors.DefaultSelector() as selector:
            selector.register(self._exited, selectors.EVENT_READ)
            for stream in self.streams:
                selector.register(stream.pipe, selectors.EVENT_READ, stream)
            while True:
                ready = selector.select(0 if ended else meter.TICK_SECONDS)
                seconds = seconds if ended else self._clock.read()
                for key, _ in ready:
                    if key.data is None:
                        ended = True
                        kill_family(self._process.pid)
                    if key.data is None or not key.data.read():
                        selector.unregister(key.fileobj)
                if any(stream.room < 0 for stream in self.streams):
                    return FinishedProcess(0, b"", b"", "too much output", seconds)
                if ended and not ready:
                    out, err = (bytes(stream.kept) for stream in self.streams)
                    return FinishedProcess(self._process.returncode, out, err, None, seconds)
                if stopped():
                    return FinishedProcess(0, b"", b"", "stopped", seconds)
                if not ended and timeout is not None and seconds > timeout:
                    return FinishedProcess(0, b"", b"", "timeout", seconds)
                if not ended and seconds > self._next_sample:
                    self._sample(seconds)

    def close(self) -> None:
        kill_family(self._process.pid)
        if held := [stream.pipe.fileno() for stream in self.streams if stream.open]:
            kill_writers(held)
        self._waiter.join()
        os.close(self._exited)

    def _wait(self, write: int) -> None:
        self._process.wait()
        os.write(write, b".")  # closing would not do: a forked process may hold a copy
        os.close(write)

    def _sample(self, seconds: float) -> None:
        """The system keeps the peak of the largest process only, so their sum is sampled."""
        started = time.monotonic()
        family = [found for found in members(self._process.pid) if found.pid != self._process.pid]
        if len(family) > 1:
            self.peak = max(self.peak, memory_held(family))
        self._next_sample = seconds + (time.monotonic() - started) / _SAMPLING_SHARE


class _Stream:
    def __init__(self, pipe: IO[bytes], keep: bool) -> None:
        self.pipe, self.kept, self._keep, self.open = pipe, bytearray(), keep, True
        self.room = KEPT_BYTES if keep else DISCARDED_BYTES
        self.copy: IO[bytes] | None = None

    def read(self) -> bool:
        chunk = os.read(self.pipe.fileno(), _CHUNK)
        self.room -= len(chunk)
        self.kept += chunk
        if self.copy:
            self.copy.write(chunk)
        if not self._keep:
            del self.kept[BYTES_AT_EACH_END:-BYTES_AT_EACH_END]
        self.open = bool(chunk)
        return self.open


def _file_of(data: bytes) -> IO[bytes]:
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.write(data)
    file.seek(0)
    return file


def _request(argv: Sequence[str], variables: dict[str, str]) -> bytes:
    """For the meter, in a file: Python would add to variables that came as its own."""
    words = [os.fsencode(word) for word in argv]
    env = {os.fsencode(name): os.fsencode(text) for name, text in variables.items()}
    if any(b"\0" in word for word in (*words, *env, *env.values())):
        raise ValueError("embedded null byte")
    if any(b"=" in name for name in env):
        raise ValueError("illegal environment variable name")
    return marshal.dumps((words, env))


def _measured(ending: FinishedProcess, channel: IO[bytes], sampled: int) -> FinishedProcess:
    channel.seek(0)
    outcome = channel.readline().split()
    if ending.cut_short or ending.status < 0:  # a program that kills its group kills the meter
        return ending
    if ending.status:
        raise OSError("it could not be measured")
    if number := int(outcome[0]):
        raise OSError(number, os.strerror(number))
    return ending._replace(
        status=int(outcome[1]), seconds=float(outcome[2]), peak_bytes=max(int(outcome[3]), sampled)
    )
