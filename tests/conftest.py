"""Settings and fixtures for every test."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

LOCALE = "C.UTF-8"
# Long enough for a command that has to compile every kernel on a busy machine.
COMMAND_SECONDS = 200

# No test multiplies large matrices, and these pools would spin in every process that is started.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell starts a background job deaf to Ctrl-C. The processes that tests interrupt would inherit
# that, and never end.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("brief", settings.get_profile("seeded"), max_examples=15)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """Give each test an empty current folder and state folder, and the same locale."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("LC_ALL", LOCALE)


@pytest.fixture(scope="session")
def samcal_command():
    """Yield the arguments that start the real command quickly; see warm_command.py."""
    if sys.platform != "linux":  # elsewhere, system libraries may not survive a fork
        yield [sys.executable, "-m", "samcal"]
        return
    script = str(Path(__file__).with_name("warm_command.py"))
    # Not under pytest's own folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        socket_path = str(Path(folder, "socket"))
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(socket_path)
            listener.listen()
            server = subprocess.Popen(
                [sys.executable, script, "serve", str(listener.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                cwd=folder,
                env={**os.environ, "LC_ALL": LOCALE},
            )
        with server:
            yield [sys.executable, "-I", "-S", script, "call", socket_path]


@pytest.fixture
def samcal_on_path(samcal_command, tmp_path_factory, monkeypatch):
    """Make `samcal` in a shell line the quick command, and `python` the one that runs the tests."""
    folder = tmp_path_factory.mktemp("bin")
    program = folder / "samcal"
    program.write_text(f'#!/bin/sh\nexec {shlex.join(samcal_command)} "$@"\n')
    program.chmod(0o755)
    for first in (Path(sys.executable).parent, folder):
        monkeypatch.setenv("PATH", str(first), prepend=os.pathsep)


@pytest.fixture
def cli(samcal_command):
    """Return a function that runs the real command, and checks its exit status."""

    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [*samcal_command, *map(str, arguments)],
            capture_output=True,
            text=True,
            timeout=COMMAND_SECONDS,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
