"""The processes that a run has started, and their end, also when samcal itself is killed.

A run has a session of its own. Its family is that session, whatever descends from it, and
whatever holds its output open. A daemon has left all three on purpose, and other runs may share it.
This file is also run as a script, so it imports nothing of samcal's.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import signal
import sys
from collections.abc import Collection

import psutil

_START = "import runpy, sys; sys.path[:] = sys.argv[2:]; runpy.run_path(sys.argv[1], {}, 'reaper')"


def members(session: int) -> set[psutil.Process]:
    found: set[psutil.Process] = set()
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if os.getsid(pid) == session and (process := psutil.Process(pid)) not in found:
                found.update([process, *process.children(recursive=True)])
    return found


def kill_family(session: int) -> None:
    killed: set[psutil.Process] = set()
    while left := members(session) - killed:  # one may have forked since it was listed
        for process in left:
            with contextlib.suppress(psutil.Error):
                process.kill()
        killed |= left
        with contextlib.suppress(OSError):  # at one stroke, so that no forking outruns the loop
            os.killpg(session, signal.SIGKILL)


def kill_writers(pipes: Collection[int]) -> None:
    """Those that left the session and still write to one of these pipes. Only Linux can tell."""
    names = {f"pipe:[{os.fstat(pipe).st_ino}]" for pipe in pipes}
    for link in glob.glob("/proc/[0-9]*/fd/[12]"):
        with contextlib.suppress(OSError):
            if os.readlink(link) in names:
                os.kill(int(link.split("/")[2]), signal.SIGKILL)


def memory_held(processes: Collection[psutil.Process]) -> int:
    """The bytes that they hold together, where the system divides shared pages among them."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += getattr(process.memory_full_info(), "pss", 0)
    return total


class Reaper:
    """A process that kills the families still running when this one dies, however."""

    def __init__(self) -> None:
        read, self._pipe = os.pipe()
        actions = [
            (os.POSIX_SPAWN_DUP2, read, 0),
            (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ]
        paths = filter(os.path.isabs, sys.path)
        argv = [sys.executable, "-I", "-S", "-c", _START, __file__, *paths]
        os.posix_spawn(sys.executable, argv, os.environ, file_actions=actions, setpgroup=0)
        os.close(read)

    def toggle(self, session: int) -> None:
        with contextlib.suppress(OSError):
            os.write(self._pipe, b"%d\n" % session)


@functools.cache
def reaper_of(_process: int) -> Reaper:
    return Reaper()


def _reap() -> None:
    sessions: set[int] = set()
    for line in sys.stdin:
        sessions ^= {int(line)}
    for session in sessions:
        kill_family(session)


if __name__ == "reaper":
    _reap()
