"""No secret of either side reaches the journal, the terminal, the JSON or an export."""

import json
import os
import re
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import samcal
from samcal.secrets import MASK, Text
from samcal.secrets.masking import Masker
from samcal.sides.mixing import Sides
from samcal.sides.patches import file_patch, unified_diff
from samcal.workspaces.entries import Entry, Kind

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
    assert "Found" in runs[0].stdout
    exports = [samcal.export("j", form) for form in ("json", "rules", "csv", "html", "patch")]
    return "".join([Path("j").read_text(), *exports, *(run.stdout + run.stderr for run in runs)])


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


@pytest.mark.slow
def test_a_secret_that_only_the_bad_file_has_is_scrubbed_from_output(cli):
    Path("g.ini").write_text("[db]\nmode = a\n")
    Path("b.ini").write_text("[db]\nmode = a\npassword = correct horse\n")
    script = '! sed -n "s/^password = /error: refused /p" "$0" | grep . >&2'
    assert "horse" not in everything_shown(cli, "ini", script)


def masker_of(text, name="app.ini"):
    return Masker([Text(name, text)])


def test_a_package_is_no_secret_whatever_its_name(cli):
    Path("g.txt").write_text("passlib==1.6\n")
    Path("b.txt").write_text("passlib==1.7\n")
    assert "passlib==1.7  (was passlib==1.6)" in everything_shown(cli, "txt", '! grep 1.7 "$0"')


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.parametrize("secret_line", range(9))
def test_a_patch_stops_short_of_a_secret_and_still_applies(secret_line):
    lines = [f"key{number} = 1\n" for number in range(9)]
    lines[secret_line] = "password = swordfish\n"
    good = "".join(lines)
    lines.insert(3 if secret_line == 4 else 4, "mode = fast\n")
    bad = "".join(lines)
    exact = unified_diff("app.ini", good.encode(), bad.encode()).decode()
    patch, is_masked = masker_of(good).masked_patch(exact)
    assert "swordfish" not in patch
    assert not is_masked
    Path("app.ini").write_text(good)
    subprocess.run(["git", "apply"], input=patch, text=True, check=True)
    assert Path("app.ini").read_text() == bad


REFUSES = 'echo "error: refused $* for $SERVICE_TOKEN" >&2; case "$*" in *fish*) exit 1;; esac'


def exported(*forms):
    return "".join(samcal.export("j", form) for form in ("json", "rules", "csv", "html", *forms))


@pytest.mark.slow
def test_secrets_in_arguments_and_the_environment_reach_only_the_program(cli, monkeypatch):
    monkeypatch.setenv("SERVICE_TOKEN", "made-up-42")
    line = ["why", "--good", "--password opensesame", "--bad", "-v --password swordfish"]
    line += ["--journal", "j", "--", "sh", "-c", REFUSES, "sh", "--api-key=k3y-of-mine", "{flags}"]
    first = cli(*line)
    assert "refused --api-key=«$SAMCAL_API_KEY» --password «$SAMCAL_PASSWORD_2»" in first.stdout
    assert "resuming" in cli(*line).stderr
    shown = first.stdout + first.stderr + Path("j").read_text() + exported()
    for secret in ("made-up-42", "opensesame", "swordfish", "k3y-of-mine"):
        assert secret not in shown

    (pasted,) = (text.strip()[2:] for text in first.stdout.split("\n") if text.startswith("    $ "))
    assert "$SAMCAL_API_KEY" in cli("try", "--journal", "j", status=2).stderr
    monkeypatch.setenv("SAMCAL_API_KEY", "k3y-of-mine")
    monkeypatch.setenv("SAMCAL_PASSWORD_2", "swordfish")
    again = subprocess.run(pasted, shell=True, capture_output=True, text=True)
    assert "refused --api-key=k3y-of-mine --password swordfish for" in again.stderr
    cli("try", "--journal", "j", status=1)
    assert "has changed" not in cli(*line).stderr
    line[2] = "--password another1"
    assert "has changed" in cli(*line).stderr


@pytest.mark.slow
def test_an_old_journal_with_a_secret_in_its_arguments_resumes_and_hides_it(cli):
    line = ["why", "--good", "--password opensesame", "--bad", "-v --password swordfish"]
    line += ["--journal", "j", "--", "sh", "-c", REFUSES, "sh", "{flags}"]
    cli(*line)
    text = re.sub(r', "secrets_digest": "\w+"|"version": \d+, ', "", Path("j").read_text())
    for variable, secret in (("PASSWORD", "opensesame"), ("PASSWORD_2", "swordfish")):
        text = text.replace(json.dumps(f"«$SAMCAL_{variable}»")[1:-1], secret)
    assert "swordfish" in text
    Path("j").write_text(text)
    resumed = cli(*line)
    assert "resuming" in resumed.stderr
    assert "has changed" not in resumed.stderr + resumed.stdout
    assert "swordfish" not in resumed.stdout + exported()


@pytest.mark.slow
def test_learn_keeps_secrets_out_and_its_files_to_their_owner(cli, monkeypatch):
    monkeypatch.setenv("SERVICE_TOKEN", "made-up-42")
    line = ["learn", "--flags", "-v --password=swordfish", "--label", "error", "--journal", "j"]
    done = cli(*line, "--keep-output", "kept", "--", "sh", "-c", REFUSES, "sh", "{flags}")
    assert "error: refused --password=«$SAMCAL_PASSWORD» for «$SERVICE_TOKEN»" in done.stdout
    shown = done.stdout + done.stderr + Path("j").read_text() + exported("python")
    assert "swordfish" not in shown
    assert "made-up-42" not in shown
    monkeypatch.setenv("SAMCAL_PASSWORD", "swordfish")
    assert "No change found" in cli("check", "j").stdout
    for path in ("j", "kept", *Path("kept").rglob("*")):
        assert not stat.S_IMODE(os.stat(path).st_mode) & 0o077


def test_a_report_also_hides_what_only_looks_like_a_secret():
    def box(point):
        return f"login with password=pw-{point['a']}-7" if point["b"] else "unexpected token: else"

    page = samcal.export(samcal.learn(box, {"a": [1, 2], "b": [False, True]}), "html")
    assert "pw-" not in page
    assert "password=«hidden 1»" in page
    assert "password=«hidden 2»" in page
    assert "unexpected token: else" in page


@pytest.mark.slow
def test_a_file_that_is_named_like_a_secret_is_still_said_to_be_edited(cli):
    for folder in "gb":
        Path(folder).mkdir()
        Path(folder, "passwords").write_text(f"edited by {folder}\n")
    command = ["sh", "-c", 'grep "by g" "$0/passwords"', "{dir}"]
    assert "***" not in cli("why", "--good-dir", "g", "--bad-dir", "b", "--", *command).stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_masked_patch_cannot_write_stars_into_a_file(cli):
    Path("g.ini").write_text("mode = a\npassword = swordfish\n")
    Path("b.ini").write_text("mode = a\n")
    everything_shown(cli, "ini", 'grep -q password "$0"')
    subprocess.run(["git", "apply"], input=samcal.export("j", "undo"), text=True)
    assert Path("b.ini").read_text() == "mode = a\n"
    exact = cli("export", "j", "--format", "undo", "--with-secrets").stdout
    subprocess.run(["git", "apply"], input=exact, text=True, check=True)
    assert Path("b.ini").read_text() == Path("g.ini").read_text()


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "utf-8-sig"])
@pytest.mark.parametrize("differs", [".env", "mode"])
def test_a_secret_in_a_folder_is_hidden_however_its_file_is_saved(cli, encoding, differs):
    for end in ("good", "bad"):
        Path(end).mkdir()
        Path(end, ".env").write_text("DB_PASSWORD=correct horse\r\n", encoding)
        with Path(end, differs).open("a", encoding=encoding) as file:
            file.write(f"MODE={end}\r\n")
    script = (
        "import pathlib, sys; folder = pathlib.Path(sys.argv[1]); "
        f"env, mode = ((folder / n).read_text({encoding!r}) for n in ('.env', {differs!r})); "
        "sys.exit('bad' in mode and 'error: refused ' + env.split('=')[1].split('\\n')[0])"
    )
    sides = ["--good-dir", "good", "--bad-dir", "bad", "--journal", "j"]
    done = cli("why", *sides, "--", sys.executable, "-c", script, "{dir}")
    assert "error: refused «secret" in done.stdout
    assert "horse" not in done.stdout + done.stderr + Path("j").read_text()
    if encoding != "utf-8-sig":  # The others are binary to git.
        assert ("literal" in samcal.export("j", "patch")) == (differs == "mode")
        assert "literal" in cli("export", "j", "--format", "patch", "--with-secrets").stdout


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_binary_patch_with_a_secret_is_masked_and_cannot_be_applied():
    old, new = (b"\0%d swordfish " % number for number in (1, 2))
    entries = [Entry(Kind.FILE, 0o644).with_content(content) for content in (old, new)]
    patch = file_patch("db", entries[0], "db", entries[1]).decode()
    assert Masker().masked_patch(patch) == (patch, False)
    masked, is_masked = masker_of("password = swordfish\n").masked_patch(patch)
    assert is_masked
    assert "literal" not in masked
    Path("db").write_bytes(old)
    assert subprocess.run(["git", "apply"], input=masked.encode(), capture_output=True).returncode
    assert Path("db").read_bytes() == old


def test_a_secret_is_scrubbed_from_a_utf16_file_that_is_printed():
    printed = os.fsdecode("password = swordfish\n".encode("utf-16"))
    scrubbed = masker_of("password = swordfish\n").scrubbed(printed)
    assert "swordfish" not in scrubbed.replace("\0", "")


def test_a_file_of_credentials_is_searched_despite_zero_bytes():
    Path("bad").mkdir()
    Path("bad/.env").write_text("MODE=a\0DB_PASSWORD=swordfish\0")
    assert Sides(["--bad-dir", "bad"]).masker.masked("refused swordfish") == f"refused {MASK}"
