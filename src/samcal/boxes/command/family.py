"""The processes that a run has started, and their end, also when samcal itself is killed.

A run has a session of its own. Its *family* is that session, whatever descends from it, and
whatever holds its output open. A daemon has left all three on purpose, and other runs may share it.

This file is also run as a script, the *reaper*, so it imports nothing of samcal's. The reaper reads
from a pipe which sessions begin and end. The system closes that pipe when samcal dies, in whatever
way, and the reaper then kills the families that are still running.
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
            if os.getsid(pid) == session and (process := psutil.Process(pid)) not in family:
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
                os.kill(int(link.split("/")[2]), signal.SIGKILL)


def memory_held(processes: Collection[psutil.Process]) -> int:
    """Return the bytes that processes hold together; 0 if the system cannot divide shared pages."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += getattr(process.memory_full_info(), "pss", 0)
    return total


@functools.cache
def reaper_of(_process_id: int) -> int:
    """Start this process's reaper, and return the pipe to it. A forked child gets its own."""
    read_end, write_end = os.pipe()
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
    return write_end


def tell_reaper(pipe: int, session: int) -> None:
    """Say that a session has begun, or the second time that it has ended."""
    with contextlib.suppress(OSError):  # a reaper that was killed must not stop the runs
        os.write(pipe, b"%d\n" % session)


if __name__ == "reaper":
    running: set[int] = set()
    for line in sys.stdin:
        running ^= {int(line)}
    for left_behind in running:
        kill_family(left_behind)
