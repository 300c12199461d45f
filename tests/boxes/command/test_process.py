"""One run of a real program: its family, its folder and variables, its time and its memory."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import alive, wait_until

import samcal
from samcal.boxes.command.process import run_process

MB = 2**20
SLEEPER = "sh -c 'echo $$ > pid.new; mv pid.new pid; exec sleep 99'"
STARTED = "until [ -f pid ]; do sleep 0.01; done"
either_way = pytest.mark.parametrize("measure", [False, True])


def run(argv, env=None, timeout=None, **options):
    argv = ["sh", "-c", argv] if isinstance(argv, str) else argv
    return run_process(argv, env or {}, b"", keep=(True, True), timeout=timeout, **options)


def python(code, **options):
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, **options)


def sleeper_is_gone():
    wait_until(lambda: not alive(int(Path("pid").read_text())), 20)


@either_way
def test_the_folder_and_the_variables_are_as_given(measure, monkeypatch):
    Path("sub").mkdir()
    monkeypatch.setenv("GONE", "1")
    assert run("pwd -P", folder="sub", measure=measure).stdout.strip() == bytes(Path.cwd() / "sub")
    env = {**dict.fromkeys(os.environ), "NEW": "a b", "NEVER_SET": None}
    assert run(["/usr/bin/env"], env, measure=measure).stdout == b"NEW=a b\n"


@pytest.mark.parametrize(
    "script", ["exit 3", "kill -SEGV $$", "yes | head -1", "trap '' TERM; kill 0; exit 4", "kill 0"]
)
def test_measuring_changes_no_outcome(script):
    assert run(script, measure=True)[:4] == run(script)[:4]


@either_way
def test_a_missing_program_is_no_status(measure):
    with pytest.raises(FileNotFoundError):
        run(["no-such-program"], measure=measure)


@either_way
def test_the_seconds_lie_between_the_programs_and_the_callers(measure):
    started = time.monotonic()
    assert 0.11 <= run("sleep 0.11", measure=measure).seconds <= time.monotonic() - started


def test_peak_memory_is_the_programs_and_not_samcals():
    ballast = b"x" * (200 * MB)
    assert run("true", measure=True).usage.peak_bytes < 20 * MB < len(ballast)
    child = f"{sys.executable} -S -c 'b\"x\" * {60 * MB}'; true"
    assert 60 * MB < run(child, measure=True).usage.peak_bytes < 90 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="needs the proportional set size")
def test_the_memory_of_children_side_by_side_adds_up():
    child = f"{sys.executable} -S -c 'import time; x = b\"x\" * {60 * MB}; time.sleep(1.5)'"
    assert 120 * MB < run(f"{child} | {child}", measure=True).usage.peak_bytes < 160 * MB


@pytest.mark.parametrize("escape", ["timeout 99", "setsid"])
@pytest.mark.parametrize("ending", [STARTED, "wait"])
def test_a_child_in_a_group_of_its_own_ends_with_its_run(escape, ending):
    run(f"{escape} {SLEEPER} & {ending}", timeout=1)
    sleeper_is_gone()


def test_a_daemon_is_left_for_the_runs_that_share_it():
    run(f"setsid {SLEEPER} >/dev/null 2>&1 & {STARTED}")
    daemon = psutil.Process(int(Path("pid").read_text()))
    assert not psutil.wait_procs([daemon], timeout=0.2)[0]
    daemon.kill()


@pytest.mark.slow
@pytest.mark.parametrize("escape", ["timeout 99", "setsid"])
def test_a_child_in_a_group_of_its_own_ends_with_samcal(escape):
    argv = ["sh", "-c", f"sleep 0.2; {escape} {SLEEPER} & wait", "{flags}"]
    with python(f"import samcal; samcal.Command({argv})({{'-a': True}})") as parent:
        wait_until(Path("pid").exists)
        parent.kill()
    sleeper_is_gone()


@pytest.mark.parametrize("jobs", [1, 3])
def test_statuses_are_read_while_sigchld_is_ignored(jobs):
    box = samcal.Command(["sh", "-c", "exit $#", "sh", "{flags}"])
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        tree = samcal.learn(box, ["-a", "-b"], jobs=jobs).tree
        assert subprocess.call(["false"]) == 0  # it is ignored again
    finally:
        signal.signal(signal.SIGCHLD, before)
    assert tree.predict({"-a": True, "-b": True}) == 2


@pytest.mark.parametrize(("measure", "whole"), [(False, False), (True, False), (True, True)])
def test_a_suspension_is_not_the_programs_time(measure, whole):
    code = f"""
from samcal.boxes.command.process import run_process
argv = ["sh", "-c", "touch begun; sleep 0.2; sleep 0.1; exit 7"]
ending = run_process(
    argv, {{}}, b"", keep=(False, False), timeout=1.2, measure={measure}
)
print(ending.status, ending.cut_short, ending.seconds < 1.2)
"""
    with python(code) as parent:
        wait_until(Path("begun").exists)
        first = psutil.Process(parent.pid)
        suspended = [first, *(first.children(recursive=True) if whole else [])]
        for how in (signal.SIGSTOP, signal.SIGCONT):
            for process in filter(psutil.Process.is_running, suspended):
                process.send_signal(how)
            time.sleep(1.3 if how == signal.SIGSTOP else 0)
        assert parent.communicate(timeout=60)[0].split() == [b"7", b"None", b"True"]
