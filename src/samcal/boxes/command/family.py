"""The processes that a run has started, and their end, also when samcal itself is killed.

A run has a session of its own. Its *family* is that session, whatever descends from it, and
whatever holds its output open. A daemon has left all three on purpose, and other runs may share it.
This file is also run as a script, the *reaper*, so it imports nothing of samcal's.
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

# This runs the file named by its first argument as "reaper", with the others as the module path.
_REAPER_SCRIPT = (
    "import runpy, sys; sys.path[:] = sys.argv[2:]; runpy.run_path(sys.argv[1], {}, 'reaper')"
)


def members(session: int) -> set[psutil.Process]:
    """Return the processes of a session, and all that descend from them."""
    family: set[psutil.Process] = set()
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):  # any process may end at any moment
            if os.getsid(pid) != session:
                continue
            process = psutil.Process(pid)
            if process not in family:
                family.update([process, *process.children(recursive=True)])
    return family


def kill_family(session: int) -> None:
    """Kill the processes of a session, and all that descend from them."""
    killed: set[psutil.Process] = set()
    while survivors := members(session) - killed:  # one may have forked since it was listed
        for process in survivors:
            with contextlib.suppress(psutil.Error):
                process.kill()
        killed |= survivors
        with contextlib.suppress(OSError):  # at one stroke, so that no forking outruns the loop
            os.killpg(session, signal.SIGKILL)


def kill_writers(pipes: Collection[int]) -> None:
    """Kill the processes whose output is still one of these pipes. Only Linux can tell which."""
    pipe_names = {f"pipe:[{os.fstat(pipe).st_ino}]" for pipe in pipes}
    for link in glob.glob("/proc/[0-9]*/fd/[12]"):
        with contextlib.suppress(OSError):
            if os.readlink(link) in pipe_names:
                pid = int(link.split("/")[2])
                os.kill(pid, signal.SIGKILL)


def memory_held(processes: Collection[psutil.Process]) -> int:
    """Return the bytes that processes hold together; 0 if the system cannot divide shared pages."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += getattr(process.memory_full_info(), "pss", 0)
    return total


class Reaper:
    """A process that kills the families still running when this one dies, in whatever way.

    It reads from a pipe a line for each session that begins or ends. The system closes that pipe
    when this process ends.
    """

    def __init__(self) -> None:
        read_end, self._pipe = os.pipe()
        redirections = [
            (os.POSIX_SPAWN_DUP2, read_end, 0),
            (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ]
        module_path = filter(os.path.isabs, sys.path)
        argv = [sys.executable, "-I", "-S", "-c", _REAPER_SCRIPT, __file__, *module_path]
        # In a process group of its own, it survives a signal to samcal's whole group.
        os.posix_spawn(sys.executable, argv, os.environ, file_actions=redirections, setpgroup=0)
        os.close(read_end)

    def watch(self, session: int) -> None:
        """Have a session killed if this process dies."""
        self._send(f"+{session}\n")

    def forget(self, session: int) -> None:
        """Say that a session has ended, since its number may be used again."""
        self._send(f"-{session}\n")

    def _send(self, line: str) -> None:
        with contextlib.suppress(OSError):  # a reaper that was killed must not stop the runs
            os.write(self._pipe, line.encode())


@functools.cache
def reaper_of(_process_id: int) -> Reaper:
    """Return the reaper of this process. A forked child has another id, and so gets its own."""
    return Reaper()


def _reap() -> None:
    """Wait for the end of standard input, and kill the sessions that were not forgotten."""
    sessions: set[int] = set()
    for line in sys.stdin:
        session = int(line[1:])
        if line.startswith("+"):
            sessions.add(session)
        else:
            sessions.discard(session)
    for session in sessions:
        kill_family(session)


if __name__ == "reaper":
    _reap()
