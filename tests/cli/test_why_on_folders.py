"""`samcal why` on a working tree and on folders, through the real command."""

import json
import os

import pytest
from folder_support import commit, git, needs_git, needs_make, read, write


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


@needs_git
@pytest.mark.parametrize(
    ("line", "status"), [("make -C {here} test", 3), ("cat bin/data", 3), ("bin/tool", 1)]
)
def test_in_place_is_suggested_where_a_copy_cannot_work(line, status, repository, cli):
    write(".", {"bin/data": ""})
    done = cli("why", "--good-rev", "HEAD", "--shell", line.format(here=os.getcwd()), status=status)
    assert "such as bin/" in done.stdout + done.stderr
    assert "add --in-place" in done.stdout + done.stderr


def test_two_plug_ins_that_clash_are_found_in_place(cli):
    plug_ins = {f"mod{number}/init.lua": f"-- {number}" for number in range(8)}
    write("mods", plug_ins)
    line = "! test -d mods/mod2 -a -d mods/mod5"
    done = cli("why", "--bad-dir", "mods", "--in-place", "--json", "--shell", line)
    assert set(json.loads(done.stdout)["changes"]) == {"mod2", "mod5"}
    assert read("mods") == plug_ins
