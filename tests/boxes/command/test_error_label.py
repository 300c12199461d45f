"""`--label error`: each distinct message is a label."""

import json
from pathlib import Path

import pytest

import samcal

TOOL = """
has() { case " $FLAGS " in *" $1 "*) return 0;; esac; return 1; }
fail() { echo "tool[$$]: error: $1" >&2; echo "Try 'tool --help'." >&2; exit 2; }
FLAGS="$*"
has --zip && has --tar && fail "--zip cannot be used with --tar"
has --level && ! has --zip && fail "--level needs --zip"
has --quiet && has --loud && fail "--quiet conflicts with --loud"
exit 0
"""


@pytest.mark.parametrize(
    ("script", "label"),
    [
        ("echo 'warning: old' >&2", "ok"),
        ("echo 'warning: old' >&2; exit 3", "exit 3"),
        ("echo 'some results'; exit 1", "exit 1"),
        ("echo 'results'; echo 'cannot read line 17'; exit 1", "cannot read line #"),
        ("echo 'warning: old\nfatal: bad at 0x7f12ab' >&2; exit 1", "fatal: bad at #"),
        (
            "echo 'Error at f:5:\n  a excludes b\n\nstopped' >&2; exit 1",
            "Error at f:#: a excludes b",
        ),
        ("echo 'error:\n  no a\n  no b' >&2; exit 1", "error: no a"),
        (f"echo 'error:\n  {'long ' * 12}one\n  end' >&2; exit 1", f"error: {'long ' * 12}one end"),
        ("echo ok >&2; exit 1", "exit 1: ok"),
        ("echo timeout >&2; exit 1", "exit 1: timeout"),
        ("kill -9 $$", "signal SIGKILL"),
    ],
)
def test_the_label_is_the_message_without_what_varies(script, label):
    assert samcal.Command(["sh", "-c", script, "{flags}"], label="error")({"a": True}) == label


@pytest.mark.slow
def test_each_conflict_gets_one_rule_and_the_first_that_holds_decides(cli):
    Path("tool").write_text(TOOL)
    flags = "--zip --tar --level --quiet --loud -a -b -c"
    arguments = ["learn", "--label", "error", "--journal", "j", "--flags", flags]
    command = ["--", "sh", "tool", "{flags}"]
    text = cli(*arguments, *command).stdout
    rules = [line for line in text.splitlines() if " when " in line]
    assert len(rules) == 3
    assert '--quiet conflicts with --loud" when --quiet and --loud' in rules[2]
    assert text.rstrip().endswith("outside these rules was run, and passed.")
    assert json.loads(cli(*arguments, "--json", *command).stdout)["coverage"] >= 3
