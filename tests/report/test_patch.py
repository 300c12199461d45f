"""A cause is exported as a patch that `git apply` takes, while the files are as they were."""

import shutil
import subprocess
from pathlib import Path

import pytest
from folder_support import commit, read, write

import samcal

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


def find_cause(cli, good, bad, *more, test="! grep -q boom {file}"):
    Path("conf").mkdir()
    Path("conf/app.txt").write_bytes(good)
    Path("bad.txt").write_bytes(bad)
    sides = ["--good-file", "conf/app.txt", "--bad-file", "bad.txt"]
    cli("why", *sides, *more, "--journal", "j", "--shell", test)


@pytest.mark.slow
@needs_git
def test_the_patch_has_just_the_cause_in_the_files_own_bytes(cli):
    find_cause(cli, b"a=1\r\ncaf\xe9\r\nb=1\r\n", b"a=2\r\ncaf\xe9\r\nb=boom\r\n")
    assert "--- a/bad.txt" in cli("export", "j", "--format", "undo", errors="replace").stdout
    cli("export", Path("j").absolute(), "-o", "../cause.patch", cwd="conf")
    subprocess.run(["git", "apply", "cause.patch"], check=True)
    assert Path("conf/app.txt").read_bytes() == b"a=1\r\ncaf\xe9\r\nb=boom\r\n"
    assert "have changed since" in cli("export", "j", "--format", "patch", status=1).stderr


@pytest.mark.slow
@needs_git
def test_an_untracked_file_that_the_undo_patch_deletes_can_be_had_back(cli):
    commit("repo", {"kept": "k\n"})
    write("repo", {"new.txt": "days of work\n"})
    cli(
        "why", "--good-rev", "HEAD", "--journal", "../j", "--shell", "! test -e new.txt", cwd="repo"
    )
    done = cli("export", "j", "--format", "undo")
    subprocess.run(["git", "apply"], input=done.stdout, text=True, cwd="repo", check=True)
    assert not Path("repo/new.txt").exists()
    copy = done.stderr.rpartition(": ")[2].strip()
    subprocess.run(["git", "apply", "-R", copy], cwd="repo", check=True)
    assert Path("repo/new.txt").read_text() == "days of work\n"


@pytest.mark.slow
@needs_git
def test_a_password_in_source_code_that_differs_is_masked(cli):
    settings = 'DB_PASSWORD = "k3ep0utOfIt"\nTOKEN = "port"\nPORT = %d\n'
    commit("repo", {"settings.py": settings % 1})
    write("repo", {"settings.py": settings % 0})
    check = "grep -q 'PORT = 1' settings.py || { echo error: no port $(head -1 *.py); exit 1; }"
    done = cli("why", "--good-rev", "HEAD", "--journal", "../j", "--shell", check, cwd="repo")
    shown = done.stdout + done.stderr + Path("j").read_text() + samcal.export("j", "patch")
    assert "k3ep0utOfIt" not in shown
    assert "error: no port" in done.stderr


@pytest.mark.slow
@needs_git
def test_a_hunk_that_is_the_cause_in_all_its_parts_gets_the_line_that_undoes_it(cli):
    commit("repo", {"f.py": "a = 1\nb = 1\n"})
    write("repo", {"f.py": "a = 2\nb = 2\n"})
    done = cli("why", "--good-rev", "HEAD", "--", "grep", "-q", "1", "f.py", cwd="repo")
    assert "--format undo" in done.stdout
    assert "--all" not in done.stdout


@pytest.mark.slow
def test_a_secret_in_the_cause_is_masked_unless_it_is_asked_for(cli):
    find_cause(cli, b"password=quiet\n", b"password=boombox\n")
    done = cli("export", "j", "--format", "patch")
    assert "+password=********" in done.stdout
    assert "--with-secrets" in done.stderr
    assert samcal.export("j", "patch") == done.stdout
    assert "this copy" not in cli("export", "j", "--format", "undo").stderr
    assert "+password=boombox" in cli("export", "j", "--format", "patch", "--with-secrets").stdout


@pytest.mark.slow
@needs_git
@pytest.mark.usefixtures("samcal_on_path")
def test_the_line_that_undoes_the_causes_keeps_the_edits_around_them(cli):
    text = "".join(f"line {number}\n" for number in range(20))
    commit("repo", {"old.txt": text, "sub/keep": "k\n"})
    Path("repo/old.txt").unlink()
    mended = text.replace("line 5", "fine")
    edited = mended.replace("line 3", "boom\nline 3").replace("line 7", "bang\nline 7")
    write("repo", {"new.txt": edited})
    check = "! grep -q -e boom -e bang ../*.txt"
    line = ["why", "--good-rev", "HEAD", "--all", "--journal", "../../j", "--shell", check]
    undo = cli(*line, cwd="repo/sub").stdout.partition("your files:\n")[2].splitlines()[0]
    patch = samcal.export("j", "patch")
    assert [line for line in patch.splitlines()[3:] if line[0] == "+"] == ["+boom", "+bang"]
    write("repo", {"written since": "w"})
    subprocess.run(undo, shell=True, cwd="repo/sub", check=True)
    assert read("repo") == {"new.txt": mended, "sub/keep": "k\n", "written since": "w"}


def test_what_no_patch_can_hold_is_named(cli):
    find_cause(
        cli,
        b"a\n",
        b"boom\n",
        "--bad",
        "-q",
        test="! grep {flags} boom {file} || grep {flags} boom {file} | grep -q .",
    )
    assert "no patch can hold: -q" in cli("export", "j", "--format", "patch").stderr


def test_arguments_and_trees_have_no_patch(cli):
    cli("why", "--bad", "a", "--journal", "j", "--", "test", "-z", "{flags:,}")
    assert "no patch" in cli("export", "j", "--format", "patch", status=2).stderr
    with pytest.raises(samcal.UsageError, match="only a cause"):
        samcal.export(samcal.learn(lambda point: point["a"], ["a"]), "patch")


def test_a_side_that_was_a_pipe_is_not_read_again(cli):
    Path("good").write_text("a\n")
    sides = ["--good-file", "good", "--bad-file", "/dev/stdin"]
    cli("why", *sides, "--journal", "j", "--shell", "! grep b {file}", input="b\n")
    assert "was a pipe" in cli("export", "j", "--format", "patch", input="", status=1).stderr
