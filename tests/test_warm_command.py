"""The quick command of the tests behaves as a fresh `python -m samcal` does."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import alive, wait_until

WHY = ["why", "--bad", "a b", "--function", "box:label"]


@pytest.mark.slow
def test_output_status_folder_and_environment_are_those_of_a_fresh_process(samcal_command):
    Path("box.py").write_text("import os\ndef label(point): return os.environ['WORD']")
    fresh, quick = (
        subprocess.run(
            [*command, *WHY, "--json"], env={**os.environ, "WORD": "ünusual"}, capture_output=True
        )
        for command in ([sys.executable, "-m", "samcal"], samcal_command)
    )
    assert b"nusual" in fresh.stdout
    assert (quick.returncode, quick.stdout) == (fresh.returncode, fresh.stdout)


def test_a_variable_that_python_reads_at_its_start_is_heeded(cli):
    done = cli("--version", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert "samcal.cli" in done.stderr


def test_death_by_a_signal_is_passed_on(cli):
    Path("box.py").write_text("import os\ndef label(point): os.kill(os.getpid(), 9)")
    cli(*WHY, status=-signal.SIGKILL)


def test_a_command_ends_with_its_client(samcal_command):
    Path("box.py").write_text(
        "import os, time\ndef label(point): print(os.getpid(), flush=True); time.sleep(99)"
    )
    with subprocess.Popen([*samcal_command, *WHY], stderr=subprocess.PIPE, text=True) as client:
        pid = int(next(line for line in client.stderr if line.strip().isdigit()))
        client.kill()
        wait_until(lambda: not alive(pid), 20)


@pytest.mark.usefixtures("samcal_on_path")
def test_a_shell_line_finds_the_command():
    assert subprocess.getoutput("samcal --version").startswith("samcal, version")
