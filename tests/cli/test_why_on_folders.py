"""`samcal why` on a working tree and on folders, through the real command."""

import contextlib
import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import psutil
import pytest
from folder_support import (
    WITHOUT_OVERLAY,
    Link,
    commit,
    git,
    needs_git,
    needs_make,
    needs_overlay,
    read,
    write,
)


@pytest.fixture
def repository(monkeypatch):
    """Edit 40 lines in four files, of which one makes `make test` fail."""
    os.mkdir("repository")
    monkeypatch.chdir("repository")
    files = {f"{name}.txt": "".join(f"{name} {n}\n" for n in range(100)) for name in "abcd"}
    commit(".", files | {"Makefile": "test:\n\t@! grep -q 'c 5!' *.txt\n", ".gitignore": "bin\n"})
    write(".", {name: text.replace("5\n", "5!\n") for name, text in files.items()})


@needs_git
@needs_make
@pytest.mark.parametrize("options", [[], ["--in-place"], ["--jobs", 3]], ids=str)
def test_the_guilty_hunk_is_printed_and_exported(options, repository, cli):
    before = read(".")
    done = cli("why", "--good-rev", "HEAD", "--journal", "j", *options, "--", "make", "test")
    assert [line for line in done.stdout.splitlines() if line.startswith("+c")] == ["+c 5!"]
    assert read(".").items() >= before.items()

    write(".", {"saved.txt": done.stdout})
    patch = cli("export", "j", "--format", "patch").stdout
    git(".", "apply", "--reverse", input=patch.encode())
    assert read(".")["c.txt"] == before["c.txt"].replace("c 5!", "c 5")


@pytest.fixture(params=[pytest.param("overlay", marks=needs_overlay), "copy"])
def why(request, samcal_command, monkeypatch):
    """Return a function that searches in a new repository, and checks that it is left as it was."""
    os.mkdir("repository")
    monkeypatch.chdir("repository")
    command = samcal_command
    if request.param == "copy":
        command = [*WITHOUT_OVERLAY, sys.executable, "-m", "samcal"]

    def search(*arguments, status=0):
        before = read(".")
        words = [*command, "why", "--json", "--good-rev", "HEAD", *arguments]
        done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        assert read(".") == before
        assert request.param in done.stderr
        return list(json.loads(done.stdout)["changes"]) if done.stdout else done.stderr

    search.kind = request.param
    return search


@needs_git
@pytest.mark.slow
def test_whatever_spells_the_path_of_the_tree_finds_the_mixture(why, monkeypatch):
    here = os.getcwd()
    commit(".", {"src/a": "1", "src/b": "1", "src/c": "1", "d": "1", ".gitignore": "installed\n"})
    write(".", {"installed/pointer": f"{here}/src/a", "installed/link": Link(f"{here}/src")})
    write(".", {"src/a": "2", "src/b": "2", "src/c": "2", "d": "2"})
    monkeypatch.setenv("SOURCES", f"{here}/src")
    line = 'sort -o installed/link/b src/b; test "$(cat $(cat installed/pointer) $SOURCES/c)" != 22'
    assert why("--shell", line) == ["src/a", "src/c"]


@needs_git
@pytest.mark.slow
def test_an_editable_install_outside_the_tree_is_right_or_refused(why):
    commit(".", {"src/m.py": "X = 1\n", "README": "1"})
    write(".", {"src/m.py": "X = 2\n", "README": "2"})
    venv.create("../venv")
    (packages,) = Path("../venv/lib").glob("*/site-packages")
    (packages / "m.pth").write_text(os.path.abspath("src"))
    command = ["--", os.path.abspath("../venv/bin/python"), "-c", "import m; assert m.X == 1"]
    if why.kind == "overlay":
        assert why(*command) == ["src/m.py"]
    else:
        assert "m.pth names" in why(*command, status=2)


def test_two_plug_ins_that_clash_are_found_in_place(cli):
    plug_ins = {f"mod{number}/init.lua": f"-- {number}" for number in range(8)}
    write("mods", plug_ins)
    line = "! test -d mods/mod2 -a -d mods/mod5"
    done = cli("why", "--bad-dir", "mods", "--in-place", "--json", "--shell", line)
    assert set(json.loads(done.stdout)["changes"]) == {"mod2", "mod5"}
    assert read("mods") == plug_ins


@needs_git
@needs_make
@pytest.mark.slow
@pytest.mark.parametrize("is_built", [False, True])
def test_a_rule_that_lacks_a_header_does_not_mislead(why, is_built):
    makefile = "test: app\n\t@! grep -q 3 app\napp: main\n\t@cat main header > app\n"
    commit(
        ".", {"Makefile": makefile, "main": "m", "header": "0", "README": "x", ".gitignore": "app"}
    )
    write(
        ".",
        {"header": "3", "README": "y"} if is_built else {"header": "3", "README": "y", "main": "n"},
    )
    if is_built:
        subprocess.run(["make", "app"], check=True)
    assert why("--", "make", "test") == ["header"]


@needs_git
@needs_make
@pytest.mark.slow
def test_a_link_that_is_pointed_elsewhere_is_the_change(why):
    makefile = "test: app\n\t@! grep -q new app\napp: header\n\t@cat header > app\n"
    commit(".", {"Makefile": makefile, "old": "old", "new": "new", "header": Link("old"), "z": "1"})
    os.remove("header")
    write(".", {"header": Link("new"), "z": "2"})
    assert why("--", "make", "test") == ["header"]


@pytest.mark.slow
def test_a_finished_journal_notices_an_edit_of_what_its_script_reads(cli):
    write(".", {"check": '. ./limit; test "$#" -lt $LIMIT', "limit": "LIMIT=2"})
    line = ["why", "--bad", "a b", "--journal", "j", "--json", "--", "sh", "check", "{flags}"]
    runs = json.loads(cli(*line).stdout)["queries"]
    assert 0 < json.loads(cli(*line).stdout)["queries"] - runs <= 4
    write(".", {"limit": "LIMIT=9"})
    assert json.loads(cli(*line, status=3).stdout)["reason"] == "flaky"


@needs_git
@pytest.mark.slow
@pytest.mark.parametrize("last_run", [1, 5])
@pytest.mark.parametrize(
    "prefix", [pytest.param([], marks=needs_overlay), WITHOUT_OVERLAY], ids=["overlay", "copy"]
)
def test_a_killed_search_leaves_the_tree_alone_and_goes_on(prefix, last_run, repository, tmp_path):
    before = read(".")
    count = tmp_path / "count"
    check = f"""
    echo >> {count}; echo junk > a.txt; mkdir -p bin
    test $(wc -l < {count}) = {last_run} && kill -9 $(cat {tmp_path}/pid)
    ! grep -q 'c 5!' c.txt
    """
    line = [*prefix, "sh", "-c", f'echo $$ > {tmp_path}/pid; exec "$@"', "sh", sys.executable]
    line += ["-m", "samcal", "why", "--good-rev", "HEAD", "--journal", "../j", "--json"]
    options = {"capture_output": True, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    assert subprocess.run([*line, "--shell", check], **options).returncode == -9
    assert read(".") == before

    cause = json.loads(subprocess.run([*line, "--shell", check], **options).stdout)
    assert cause["details"] == {"c.txt": ["line 6"]}
    assert len(count.read_text()) == cause["queries"] + 1
    assert read(".") == before
    assert not list(tmp_path.glob("samcal-copies-*"))
    for process in psutil.process_iter():
        with contextlib.suppress(OSError):
            assert os.getcwd() not in Path(f"/proc/{process.pid}/mountinfo").read_text()


@needs_git
@pytest.mark.parametrize("good", [["--good-dir", "good"], []], ids=["folders", "plug-ins"])
@pytest.mark.parametrize("content", [b"\0bug", b"bug\npassword = swordfish\n"], ids=["zip", "text"])
@pytest.mark.usefixtures("samcal_on_path")
def test_the_printed_undo_works_on_binary_files_and_on_secrets(good, content, cli):
    git(".", "init")  # in which git would take a patch's paths from the top
    write(".", {"good/a": "a\n", "bad/a": "a\n"})
    Path("bad/b").write_bytes(content)
    done = cli("why", *good, "--bad-dir", "bad", "--shell", "! grep -rq bug {dir}")
    line = done.stdout.partition("in your files:\n")[2].splitlines()[0]
    subprocess.run(line, shell=True, check=True)
    assert os.listdir("bad") == ["a"]
