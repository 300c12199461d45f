"""--in-place and `samcal restore`, through the real command and with real signals."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from folder_support import read, write
from support import wait_until

FILES = ["--good-file", "work/old.json", "--bad-file", "work/app.json"]
ORIGINALS = {"old.json": '{"a": 1, "b": 1}', "app.json": '{"a": 2, "b": 2}'}


@pytest.fixture(autouse=True)
def _two_files():
    write("work", ORIGINALS)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_the_file_comes_back_after_a_signal(name, cli):
    line = "grep -q 2 work/app.json && exit 1; touch waiting; sleep 100"
    command = [sys.executable, "-m", "samcal", "why", *FILES, "--in-place", "--shell", line]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as samcal:
        wait_until(Path("waiting").exists)
        assert read("work") != ORIGINALS
        samcal.send_signal(getattr(signal, name))
    expected = "Restored" if name == "SIGKILL" else "Nothing to restore"
    assert expected in cli("restore").stdout
    assert read("work") == ORIGINALS


def test_the_cause_is_found_in_a_file_with_a_fixed_path(cli):
    done = cli("why", *FILES, "--in-place", "--", "grep", "-q", '"b": 1', "work/app.json")
    assert "b = 2" in done.stdout
    assert "The originals are saved in" in done.stderr
    assert read("work") == ORIGINALS


@pytest.mark.parametrize("option", [["--jobs", 2], ["--scheduler", "tcp://127.0.0.1:1"]])
def test_runs_side_by_side_are_refused(option, cli):
    done = cli("why", *FILES, "--in-place", *option, "--", "true", status=2)
    assert "only one place" in done.stderr


@pytest.mark.parametrize("copying", ["cp", "ln -sf"])
def test_a_command_that_copies_the_mixture_over_a_side_is_stopped(copying, cli):
    line = f"{copying} {{file}} work/app.json; grep -q 1 work/app.json"
    assert "leave {file}" in cli("why", *FILES, "--shell", line, status=1).stderr
    assert read("work") == ORIGINALS
