"""What must work without ApproxMC and without what only POSIX has, and the journal's lock."""

import fcntl
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement
from support import alive, wait_until

import samcal

# Libraries that choose their ways by the platform's name are imported first: it is still Linux.
WITHOUT_POSIX = """
import asyncio, os, signal, subprocess, sys, psutil, numba
for name in ("fcntl", "resource", "termios", "pwd", "grp", "pyapproxmc"):
    sys.modules[name] = None
for name in '''sysconf pwrite pread fork killpg getsid setsid posix_spawn wait4 getuid
        O_NONBLOCK O_DIRECTORY O_CLOEXEC sched_getaffinity'''.split():
    delattr(os, name)
for name in "SIGHUP SIGCHLD SIGPIPE SIGALRM SIGTSTP SIGQUIT setitimer pthread_sigmask".split():
    delattr(signal, name)

import http.server, threading
import pytest, samcal
from samcal.cli import main

def command(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    return ended.value.code

def f(point):
    return point["x1"] and point["x3"]

assert samcal.learn(f, 5, depth=2, journal="j", budget=4).status == "stopped"
assert samcal.learn(f, 5, depth=2, journal="j", jobs=2).status == "proved"
assert samcal.verify("j")
with samcal.Learner(5, journal="j"), pytest.raises(samcal.FileError, match="in use"):
    samcal.Learner(5, journal="j")

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404 if "x2=true" in self.path else 400)

server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
threading.Thread(target=server.serve_forever, daemon=True).start()
url = f"http://127.0.0.1:{server.server_port}"
assert not command("learn", "--url", url, "--send", "query", "--features", "3", "--journal", "k")
assert samcal.load("k").tree.predict({"x2": True}) == 404
assert not command("learn", "--function", "builtins:len", "--features", "3")

with pytest.raises(samcal.UsageError, match="needs pyapproxmc"):
    samcal.learn(pytest.fail, 3, depth=2, engine="approxmc")
assert command("reproduce") == 2
with pytest.raises(samcal.BlackBoxError, match="POSIX systems only"):
    samcal.learn(samcal.Command(["true", "{flags}"]), ["-a"])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="takes away what Linux has")
def test_functions_and_services_need_nothing_of_posix(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX], check=True, timeout=200)


@pytest.mark.parametrize(
    ("system", "machine", "python", "installed"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.13", True),
        ("darwin", "arm64", "3.12", True),
        ("linux", "x86_64", "3.14", False),
        ("darwin", "x86_64", "3.12", False),
        ("win32", "AMD64", "3.12", False),
    ],
)
def test_approxmc_is_required_only_where_it_has_wheels(system, machine, python, installed):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (approxmc,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "pyapproxmc")
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert approxmc.marker.evaluate(where) == installed


def test_the_lock_is_the_flock_that_earlier_versions_take():
    with open("j", "w") as earlier:
        with samcal.Learner(3, journal="j"), pytest.raises(BlockingIOError):
            fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(samcal.FileError, match="in use"):
            samcal.Learner(3, journal="j")
    assert os.listdir() == ["j"]


def test_a_new_journals_folders_are_synced(monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    samcal.Learner(3, journal="a/b/j").close()
    assert synced >= {os.stat(path).st_ino for path in (".", "a", "a/b", "a/b/j")}


def test_a_busy_solver_ends_with_its_parent():
    busy = "open('begun', 'w'); sum(range(10**12))"
    code = f"from samcal.engines.sat.native import Workers; Workers(1).map(exec, [({busy!r},)])"
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        wait_until(Path("begun").exists)
        children = psutil.Process(parent.pid).children()
        parent.kill()
    assert children
    wait_until(lambda: not any(alive(child.pid) for child in children), 20)
