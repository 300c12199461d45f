"""`samcal init`, with and without `--from`."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from samcal.cli.init import init
from samcal.formats.model_file import read_model

TOOL = r"""#!/bin/sh
echo "$* [$PAGER] [$(cat)]" >> calls
if [ "$2" = --help ]; then
    cat >&2 <<'END'
usage: tool pack [options]
  -z, --zip          compress "all" \ files $(touch ran) ''' ESCAPE]0;title
  -s, --store        do not compress
  -l, --level=N      how hard to try
  -o <a "file">      where to write
  -V, --version      print the version
  -h, --help         print this
END
    exit 129
fi
[ "$2 $3" != "--zip --store" ]
""".replace("ESCAPE", "\x1b")


@pytest.fixture
def tool():
    Path("tool").write_text(TOOL)
    Path("tool").chmod(0o755)


@pytest.mark.usefixtures("tool")
def test_a_draft_comes_from_one_run_and_can_be_learned(cli):
    done = cli("init", "--from", "./tool pack --help", input="typed")
    assert "2 flags, and 2 with values commented out" in done.stdout
    assert Path("calls").read_text() == "pack --help [cat] []\n"
    assert tomllib.loads(Path("model.toml").read_text()) == {
        "command": ["./tool", "pack", "{flags}"],
        "timeout": 60,
        "flags": ["--zip", "--store"],
        "features": {},
    }
    assert "exit 1 when --zip and --store" in cli("learn", "model.toml").stdout
    assert not Path("ran").exists()


@pytest.mark.usefixtures("tool")
def test_each_commented_option_works_once_it_is_uncommented(cli):
    cli("init", "--from", "./tool pack --help")
    text = re.sub(r'(?m)^( *)# (?="-)', r"\1", Path("model.toml").read_text())
    Path("model.toml").write_text(text)
    assert list(read_model("model.toml").features) == [
        *("--zip", "--store", "--version", "--help", "--level", "-o")
    ]
    assert tomllib.loads(text)["features"] == {
        "--level": {"arg": ["--level=N"]},
        "-o": {"arg": ["-o", '<a "file">']},
    }


@pytest.mark.usefixtures("tool")
def test_nothing_is_run_or_overwritten_if_the_file_exists(cli):
    Path("mine.toml").write_text("mine")
    assert (
        "File exists" in cli("init", "mine.toml", "--from", "./tool pack --help", status=1).stderr
    )
    assert Path("mine.toml").read_text() == "mine"
    assert not Path("calls").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "needs a command"),
        ("no-such-program --help", "cannot run no-such-program"),
        ("ls --help | head", "without a shell"),
        ("echo unknown option", "lists no options to try. It printed: unknown option"),
        ("yes", "far more than any help"),
        ("sleep 99", "had not ended"),
    ],
)
def test_a_command_that_gives_no_help_writes_nothing(command, message, monkeypatch):
    if command.startswith("sleep"):
        monkeypatch.setattr("samcal.cli.init._HELP_SECONDS", 0.1)
    assert message in str(CliRunner().invoke(init, ["--from", command]).exception)
    assert not Path("model.toml").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "drafted", "flag"),
    [
        ("git commit -h", ["git", "commit", "{flags}"], "--amend"),
        ("grep --help", ["grep", "{flags}"], "--invert-match"),
        ("cat help.txt", None, "--all"),
    ],
)
def test_real_programs_are_drafted(cli, command, drafted, flag):
    program = command.split()[0]
    if not shutil.which(program):
        pytest.skip(f"there is no {program}")
    Path("help.txt").write_text("  -a, --all  everything\n")
    cli("init", "--from", command)
    draft = tomllib.loads(Path("model.toml").read_text())
    assert draft.get("command") == drafted
    assert flag in draft["flags"] or "-v" in draft["flags"]  # BSD's grep has only a synopsis
    assert not {"--help", "--version", "--message", "--regexp"} & set(draft["flags"])


def test_saved_help_is_no_list_of_flags(cli):
    Path("help.txt").write_text("tool 1.0\nCopyright (C) 2020\nUsage: tool [-a]\n  -a  all of it\n")
    done = cli("learn", "--flags", "@help.txt", "--", "true", "{flags}", status=2)
    assert "samcal init --from" in done.stderr


@pytest.mark.slow
def test_init_writes_a_model_that_runs_and_overwrites_nothing(cli):
    cli("init")
    assert "exit 2 when batch <= 1" in cli("learn", "model.toml").stdout
    assert "File exists" in cli("init", status=1).stderr
