"""No secret of either side reaches the journal, the terminal, the JSON or an export."""

import subprocess
from pathlib import Path

import pytest

from samcal.sides.interface import Change, Secret
from samcal.sides.masking import Masker

KUBERNETES = "env:\n- name: MODE\n  value: slow\n- name: DB_PASSWORD\n  value: {}\n"
LINES = [
    ("txt", "--extra-index-url https://me:{}@pkgs.example/simple\n"),
    ("txt", "git+https://{}@git.example/x\n"),
    ("npmrc", "//r.example/:_authToken={}\n"),
    ("conf", "requirepass {}\n"),
    ("xml", "<server>\n<password>{}</password>\n</server>\n"),
    ("txt", "Server=db;Uid=a;Pwd={}\n"),
    ("yaml", KUBERNETES),
    ("tpl", KUBERNETES),
]
EMPTY = {"xml": "<server>\n</server>\n", "yaml": "env:\n- name: MODE\n  value: slow\n"}


def everything_shown(cli, ending, script):
    line = ["why", "--good-file", f"g.{ending}", "--bad-file", f"b.{ending}", "--journal", "j"]
    command = ["--", "sh", "-c", script, "{file}"]
    runs = [cli(*line, "--verbose", *command), cli(*line, "--json", *command)]
    runs += [cli("export", "j", "--format", form) for form in ("rules", "csv", "html", "patch")]
    assert "Found" in runs[0].stdout
    return Path("j").read_text() + "".join(run.stdout + run.stderr for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("is_added", [False, True])
@pytest.mark.parametrize(("ending", "text"), LINES)
def test_a_secret_that_is_the_cause(cli, ending, text, is_added):
    good = EMPTY.get(ending, "") if is_added else text.format("opensesame")
    Path(f"g.{ending}").write_text(good)
    Path(f"b.{ending}").write_text(text.format("swordfish"))
    shown = everything_shown(cli, ending, 'cat "$0" >&2; ! grep -q "sword.ish" "$0"')
    assert "opensesame" not in shown
    assert "swordfish" not in shown


def test_a_secret_that_only_the_bad_file_has_is_scrubbed_from_output(cli):
    Path("g.ini").write_text("[db]\nmode = a\n")
    Path("b.ini").write_text("[db]\nmode = a\npassword = correct horse\n")
    script = '! sed -n "s/^password = /error: refused /p" "$0" | grep . >&2'
    assert "horse" not in everything_shown(cli, "ini", script)


def test_a_name_that_holds_a_password_by_chance_is_kept():
    masker = Masker([Secret("postgres")])
    assert (
        masker.masked_name(Change("services.postgres.cpus", "1", "2")) == "services.postgres.cpus"
    )
    assert masker.masked_name(Change("login postgres", None, "login postgres")) == "login ********"


@pytest.mark.parametrize("secret_line", range(9))
def test_a_patch_stops_short_of_a_secret_and_still_applies(cli, secret_line):
    lines = [f"key{number} = 1\n" for number in range(9)]
    changed_line = 3 if secret_line == 4 else 4
    lines[secret_line] = "password = swordfish\n"
    Path("g.toml").write_text("".join(lines))
    lines[changed_line] = "mode = 'fast'\n" + lines[changed_line]
    Path("b.toml").write_text("".join(lines))
    sides = ["--good-file", "g.toml", "--bad-file", "b.toml", "--format", "text"]
    cli("why", *sides, "--journal", "j", "--shell", "! grep -q fast {file}")
    done = cli("export", "j", "--format", "patch")
    assert "swordfish" not in done.stdout
    assert not done.stderr
    subprocess.run(["git", "apply"], input=done.stdout, text=True, check=True)
    assert Path("g.toml").read_text() == Path("b.toml").read_text()
