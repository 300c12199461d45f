"""One run of a program: bounded in time and memory, and leaving no process behind.

The program gets a session of its own, and everything that it starts is its *family* (see
`family`). A *measured* program is started through the script `meter`.
"""

from __future__ import annotations

import contextlib
import marshal
import math
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any, Literal, NamedTuple, TypeAlias

from samcal.boxes.base import caller
from samcal.boxes.command import meter
from samcal.boxes.command.family import (
    kill_family,
    kill_writers,
    members,
    memory_held,
    reaper_of,
    tell_reaper,
)
from samcal.search.measures import Usage

# A program that prints more is taken to be in a loop, and is killed.
KEPT_BYTES = 16 * 2**20  # on a stream that is kept whole
DISCARDED_BYTES = 256 * 2**20  # on one of which only the ends are kept
# Compilers put the error first and test runners put it last, so both ends of a stream are kept.
BYTES_AT_EACH_END = 256 * 2**10
_CANNOT_START = 127  # the exit status, as a shell has it
_CHUNK_BYTES = 2**16  # what a pipe holds on Linux
_FIRST_SAMPLE_SECONDS = 0.05  # of a family's memory; a quicker run is spared the cost
_SAMPLING_SHARE = 0.05  # of the time, at most, goes to adding up the memory of a family
_BYTES_PER_MAXRSS = 1 if sys.platform == "darwin" else 1024
_SIGCHLD_LOCK = threading.Lock()
_runs_under_way = 0  # counted only while SIGCHLD is meant to be ignored

CutShort: TypeAlias = Literal["timeout", "too much output", "stopped"]


class Streams(NamedTuple):
    """Which of a program's two outputs are needed whole. Of the other, the ends are kept."""

    stdout: bool
    stderr: bool


class FinishedProcess(NamedTuple):
    """How a program ended. If it was cut short, its status and its output are empty."""

    status: int = 0  # negative for a signal
    stdout: bytes = b""
    stderr: bytes = b""
    cut_short: CutShort | None = None  # why samcal killed it
    seconds: float = 0.0  # by the wall clock, without any suspension
    usage: Usage | None = None  # if it was measured to its end


def run_process(
    argv: Sequence[str],
    env: Mapping[str, str | None],
    stdin: bytes = b"",
    *,
    keep: Streams,
    timeout: float | None = None,
    stopped: Callable[[], bool] = lambda: False,
    folder: str | os.PathLike[str] | None = None,
    enter: Callable[[], None] | None = None,
    measure: bool = False,
    copy_to: str | os.PathLike[str] | None = None,
) -> FinishedProcess:
    """Run a program until it ends, its time is up or it is `stopped`, and kill what it leaves.

    `env` changes the inherited variables, and None there unsets one. `measure` gives `usage`, and
    `seconds` that are right however busy or suspended samcal is, at the cost of starting one more
    small process. The folder `copy_to` gets both streams whole, as `stdout` and `stderr`.
    The new process calls `enter` first, if it is to see mounts of its own.
    """
    if not hasattr(os, "killpg"):
        raise OSError("samcal runs programs on POSIX systems only; here, use a Python function")
    variables = {name: text for name, text in {**os.environ, **env}.items() if text is not None}
    reaper = reaper_of(os.getpid())
    if callers_folder := caller.get().folder:
        folder = os.path.join(callers_folder, folder or "")

    with _statuses_kept(), contextlib.ExitStack() as stack:
        input_file = stack.enter_context(_file_holding(stdin)) if stdin else subprocess.DEVNULL
        channel = None
        if measure:
            channel = stack.enter_context(_file_holding(_request_to_meter(argv, variables)))
            argv = [sys.executable, "-I", "-S", meter.__file__, str(channel.fileno())]
        copies = [
            stack.enter_context(open(os.path.join(copy_to, name), "wb")) if copy_to else None
            for name in Streams._fields
        ]

        with _interrupts_held():  # until there is a way to kill what has been started
            clock = meter.AwakeClock()
            # In a session of its own, Ctrl-C cannot reach the program and pass for its label.
            process = subprocess.Popen(
                argv,
                stdin=input_file,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=variables if env and not measure else None,
                cwd=None if enter else folder,
                preexec_fn=enter and entering(enter, folder),
                pass_fds=[channel.fileno()] if channel else [],
                start_new_session=True,
            )
            tell_reaper(reaper, process.pid)
            stack.enter_context(process)
            stack.callback(tell_reaper, reaper, process.pid)
            streams = list(map(_Stream, (process.stdout, process.stderr), keep, copies))
            running = _RunningProcess(process, streams, sample_memory=measure)
            stack.callback(running.close)

        finished = running.follow(clock, timeout, stopped)
        return _as_metered(finished, channel, running.sampled_peak) if channel else finished


def entering(
    enter: Callable[[], None], folder: str | os.PathLike[str] | None
) -> Callable[[], None]:
    """Return what a new process must do to be in a folder as a mount namespace has it."""
    path = os.path.abspath(folder or os.curdir)

    def in_the_new_process() -> None:
        enter()
        try:
            os.chdir(path)
        except OSError:
            os.write(2, b"the current folder is not in this mixture\n")
            os._exit(_CANNOT_START)

    return in_the_new_process


class _Stream:
    """One output of a program, with what has been kept of it. The file `copy` gets all of it."""

    def __init__(self, pipe: Any, keep_whole: bool, copy: IO[bytes] | None) -> None:
        self.pipe: int = pipe.fileno()
        self.kept = bytearray()
        self.is_open = True
        self.bytes_left = KEPT_BYTES if keep_whole else DISCARDED_BYTES
        self._keep_whole = keep_whole
        self._copy = copy

    def read_chunk(self) -> bool:
        """Read what the pipe holds, and return whether more may come. It must be ready."""
        chunk = os.read(self.pipe, _CHUNK_BYTES)
        self.is_open = bool(chunk)
        self.bytes_left -= len(chunk)
        self.kept += chunk
        if self._copy:
            self._copy.write(chunk)
        if not self._keep_whole:
            del self.kept[BYTES_AT_EACH_END:-BYTES_AT_EACH_END]
        return self.is_open


class _RunningProcess:
    """A program that has been started, and is followed to its end.

    A background child may hold the pipes open, so the run ends with the program itself. A thread
    waits for that and writes to a third pipe, so that one `select` can wait for everything.
    """

    def __init__(
        self, process: subprocess.Popen[bytes], streams: list[_Stream], sample_memory: bool
    ) -> None:
        self._process = process
        self._streams = streams
        self.sampled_peak = 0  # the most bytes that the family was seen to hold together
        self._next_sample_at = _FIRST_SAMPLE_SECONDS if sample_memory else math.inf
        self._exit_pipe, write_end = os.pipe()
        self._waiter = threading.Thread(target=self._report_exit, args=(write_end,), daemon=True)
        self._waiter.start()

    def follow(
        self, clock: meter.AwakeClock, timeout: float | None, stopped: Callable[[], bool]
    ) -> FinishedProcess:
        """Read the output until the program has ended, or must be cut short."""
        has_exited = False
        with selectors.DefaultSelector() as selector:
            selector.register(self._exit_pipe, selectors.EVENT_READ)
            for stream in self._streams:
                selector.register(stream.pipe, selectors.EVENT_READ, stream)
            while True:
                # After the exit, only what the pipes already hold is read.
                ready = selector.select(0 if has_exited else meter.TICK_SECONDS)
                if not has_exited:
                    seconds = clock.read()
                for key, _ in ready:
                    if key.fd == self._exit_pipe:
                        has_exited = True
                        kill_family(self._process.pid)
                    if key.fd == self._exit_pipe or not key.data.read_chunk():
                        selector.unregister(key.fd)

                if any(stream.bytes_left < 0 for stream in self._streams):
                    return FinishedProcess(cut_short="too much output", seconds=seconds)
                if has_exited and not ready:
                    stdout, stderr = (bytes(stream.kept) for stream in self._streams)
                    return FinishedProcess(self._process.returncode, stdout, stderr, None, seconds)
                if stopped():
                    return FinishedProcess(cut_short="stopped", seconds=seconds)
                if not has_exited and timeout is not None and seconds > timeout:
                    return FinishedProcess(cut_short="timeout", seconds=seconds)
                if not has_exited and seconds > self._next_sample_at:
                    self._sample_memory(seconds)

    def close(self) -> None:
        """Kill whatever is left of the family."""
        kill_family(self._process.pid)
        if open_pipes := [stream.pipe for stream in self._streams if stream.is_open]:
            kill_writers(open_pipes)
        self._waiter.join()
        os.close(self._exit_pipe)

    def _report_exit(self, write_end: int) -> None:
        self._process.wait()
        os.write(write_end, b".")  # closing would not do: a forked process may hold a copy
        os.close(write_end)

    def _sample_memory(self, seconds: float) -> None:
        """Add up the family's memory, since the system keeps only the largest process's peak."""
        started = time.monotonic()
        meter_pid = self._process.pid
        family = [process for process in members(meter_pid) if process.pid != meter_pid]
        if len(family) > 1:
            self.sampled_peak = max(self.sampled_peak, memory_held(family))
        self._next_sample_at = seconds + (time.monotonic() - started) / _SAMPLING_SHARE


def _file_holding(data: bytes) -> IO[bytes]:
    """Return a nameless file with these bytes, ready to be read. The caller closes it."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.write(data)
    file.seek(0)
    return file


def _request_to_meter(argv: Sequence[str], variables: dict[str, str]) -> bytes:
    """Encode what the meter is to run, and refuse what `Popen` would.

    The variables go this way because Python would add to those that came as its own.
    """
    words = [os.fsencode(word) for word in argv]
    env = {os.fsencode(name): os.fsencode(text) for name, text in variables.items()}
    if any(b"\0" in word for word in (*words, *env, *env.values())):
        raise ValueError("embedded null byte")
    if any(b"=" in name for name in env):
        raise ValueError("illegal environment variable name")
    return marshal.dumps((words, env))


def _as_metered(
    meter_end: FinishedProcess, channel: IO[bytes], sampled_peak: int
) -> FinishedProcess:
    """Turn the end of the meter into that of the program, by what it left in the channel."""
    import resource  # only POSIX systems have it

    if meter_end.cut_short or meter_end.status < 0:  # a program that kills its group kills both
        return meter_end
    if meter_end.status:
        raise OSError("it could not be measured")
    channel.seek(0)
    outcome = marshal.loads(channel.read())
    if isinstance(outcome, int):
        raise OSError(outcome, os.strerror(outcome))
    status, seconds, counters = outcome
    system = resource.struct_rusage(counters)
    peak_bytes = max(system.ru_maxrss * _BYTES_PER_MAXRSS, sampled_peak)
    usage = Usage(seconds, peak_bytes, system)
    return meter_end._replace(status=status, seconds=seconds, usage=usage)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off a Ctrl-C until the end of the block.

    This takes a handler, because a signal mask would be inherited by a program started meanwhile.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # Ctrl-C raises nothing here
        return
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if interrupts:
            handler(signal.SIGINT, None)


@contextlib.contextmanager
def _statuses_kept() -> Iterator[None]:
    """Have the system keep the exit statuses of this process's children.

    Whoever started samcal may have had SIGCHLD ignored. The system then discards statuses, and each
    would read as 0. So the signal has its default action for as long as any thread is inside.
    """
    _count_runs(+1)
    try:
        yield
    finally:
        _count_runs(-1)


def _count_runs(change: int) -> None:
    global _runs_under_way
    # Python does not see the change that is made below, so this stays the original setting.
    if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
        import ctypes  # since `signal.signal` works on the main thread only

        with _SIGCHLD_LOCK:
            _runs_under_way = max(0, _runs_under_way + change)
            action = signal.SIG_DFL if _runs_under_way else signal.SIG_IGN
            ctypes.CDLL(None).signal(int(signal.SIGCHLD), ctypes.c_void_p(int(action)))
