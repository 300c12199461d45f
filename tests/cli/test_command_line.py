"""Advice repeats the user's command line, with just the change that it recommends."""

import re
import shlex
from pathlib import Path

import pytest

import samcal

SORT = ["--", "sort", "{flags}", "/dev/null"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ending"), [(["--budget=3"], "Stopped"), (["--depth", "1"], "Refuted")]
)
def test_the_way_on_is_printed_and_works(cli, options, ending):
    first = cli("learn", "--flags", "-n -g -r -u", *options, *SORT, status=3)
    assert ending in first.stdout
    (journal,) = Path("state/samcal").iterdir()
    second = cli(*shlex.split(first.stderr.rpartition(": samcal ")[2]))
    assert (
        "exit 2 when -n and -g\n    $ sort -n -g /dev/null" in second.stdout
        or "├─ yes: exit 2" in second.stdout
    )
    assert "No effect found: -r, -u." in second.stdout
    assert list(Path("state/samcal").iterdir()) == [journal]


def advised(done):
    """Return the arguments of the last samcal command that was advised."""
    return shlex.split(re.findall(r"samcal ((?:why|learn) .*)", done.stdout + done.stderr)[-1])


@pytest.mark.slow
@pytest.mark.parametrize("bad", ["--journal=on --budget=9 -q", "--jobs --budget -q"])
def test_arguments_that_look_like_samcals_options_stay_in_the_advice_of_why(cli, bad):
    program = ["--", "sh", "-c", 'case " $* " in *" -q "*) exit 1; esac', "sh", "{flags}"]
    advice = advised(cli("why", "--bad", bad, "--budget", "2", *program, status=3))
    assert advice[advice.index("--bad") + 1] == bad
    assert advice[-len(program) :] == program
    cli(*advice)
    (journal,) = Path("state/samcal").iterdir()
    assert samcal.load(journal).changes == {"-q": True}


def test_flags_that_look_like_samcals_options_stay_in_the_advice_of_learn(cli):
    flags = "--depth=1 --journal=off"
    program = ["--", "sh", "-c", "[ $# != 3 ]", "sh", "--depth", "{flags}"]
    advice = advised(cli("learn", "--flags", flags, "--depth=1", *program, status=3))
    assert advice[advice.index("--flags") + 1] == flags
    assert advice[-len(program) :] == program
    assert "--depth=1" not in advice
    assert "exit 1 when" in cli(*advice).stdout
