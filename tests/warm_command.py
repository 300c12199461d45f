"""Run the real `samcal` command without paying each time for imports and for loading kernels.

A *server* does that work once. A *client* is a small process that takes the command's place: it
hands its arguments, folder, environment and standard streams to the server, and exits with the
command's status. For each client the server forks a *supervisor*, which forks the command and
reports how it ended. So every command has a process of its own, and exits as Python always does.

The command is not the client's child. A test of signals, terminals or start-up must therefore
start `python -m samcal` itself.

    python warm_command.py serve SOCKET_DESCRIPTOR
    python warm_command.py call SOCKET_PATH ARGUMENT...
"""

import marshal
import os
import socket
import sys

STANDARD_STREAMS = [0, 1, 2]
# Variables that take effect only as Python or Numba starts. If a test changes one, the server is
# of no use, and the client becomes a fresh `python -m samcal`.
START_UP_VARIABLES = ("PYTHON", "NUMBA_", "LC_", "LANG")


def start_up_settings(environment):
    """Return the variables that a running Python would no longer heed."""
    return {name: text for name, text in environment.items() if name.startswith(START_UP_VARIABLES)}


def call(socket_path, arguments):
    """Have the server run a command, and exit with its status."""
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
        connection.connect(socket_path)
        socket.send_fds(connection, [b"."], STANDARD_STREAMS)
        connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
        status = marshal.load(replies)
    if status is None:
        os.execv(sys.executable, [sys.executable, "-m", "samcal", *arguments])
    if status < 0:
        os.kill(os.getpid(), -status)
    sys.exit(status)


def load_kernels():
    """Load the kernels that most searches call, if they are compiled. Return whether they are."""
    import samcal
    from samcal.engines.exact.downward import descend
    from samcal.engines.jit import is_cached

    if not is_cached(descend):
        return False
    samcal.learn(lambda point: point["x1"] and point["x2"], 12, depth=2, checks=0)
    return True


def import_samcal():
    """Import every module of samcal whose libraries are installed."""
    import contextlib
    import importlib
    import pkgutil

    import samcal

    for module in pkgutil.walk_packages(samcal.__path__, "samcal."):
        if module.name != "samcal.__main__":
            with contextlib.suppress(ImportError):
                importlib.import_module(module.name)


def supervise(connection, command_pid):
    """Report the command's status to the client, or kill the command if the client goes first."""
    import signal
    import threading

    owning_the_pid = threading.Lock()

    def kill_when_abandoned():
        connection.recv(1)
        with owning_the_pid:
            os.kill(command_pid, signal.SIGKILL)

    threading.Thread(target=kill_when_abandoned, daemon=True).start()
    os.waitid(os.P_PID, command_pid, os.WEXITED | os.WNOWAIT)
    owning_the_pid.acquire()  # for good, since another process may get the number after this
    _, status = os.waitpid(command_pid, 0)
    connection.sendall(marshal.dumps(os.waitstatus_to_exitcode(status)))


def reopened(stream):
    """Return a new object for a standard stream, since the old one remembers the server's file."""
    return open(
        stream.fileno(), stream.mode, encoding=stream.encoding, errors=stream.errors, closefd=False
    )


def become_command(arguments, folder, environment, streams):
    """Take on the client's surroundings, and do what `python -m samcal` does."""
    import runpy
    import tempfile

    for stream, number in zip(streams, STANDARD_STREAMS, strict=True):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin = sys.__stdin__ = reopened(sys.stdin)
    sys.stdout = sys.__stdout__ = reopened(sys.stdout)
    sys.stderr = sys.__stderr__ = reopened(sys.stderr)
    sys.stderr.reconfigure(line_buffering=True)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None  # it was worked out from the server's environment
    sys.path[0] = folder
    sys.argv[1:] = arguments
    runpy.run_module("samcal", run_name="__main__", alter_sys=True)
    sys.exit(0)


def serve(listener):
    """Fork a command for each client, until standard input is closed."""
    import gc
    import select
    import signal

    settings = start_up_settings(os.environ)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no supervisor has to be waited for
    import_samcal()
    kernels_loaded = False
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        _, streams, _, _ = socket.recv_fds(connection, 1, len(STANDARD_STREAMS))
        with connection.makefile("rb") as request:
            arguments, folder, environment = marshal.load(request)
        # Not sooner, since the tests of `why` have no use for them.
        if not kernels_loaded and arguments[:1] in (["learn"], ["demo"]):
            kernels_loaded = load_kernels()
        gc.freeze()  # or every command would copy the server's memory just to search it for garbage
        if start_up_settings(environment) != settings:
            connection.sendall(marshal.dumps(None))
        elif os.fork() == 0:
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            command_pid = os.fork()
            if command_pid == 0:
                connection.close()
                become_command(arguments, folder, environment, streams)
            try:
                supervise(connection, command_pid)
            finally:
                os._exit(0)
        connection.close()
        for stream in streams:
            os.close(stream)


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(socket.socket(fileno=int(sys.argv[2])))
    else:
        call(sys.argv[2], sys.argv[3:])
