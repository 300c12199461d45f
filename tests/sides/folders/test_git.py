"""Revisions and working trees, read with the real git."""

import os
from pathlib import Path

import pytest
from folder_support import (
    Link,
    Script,
    commit,
    git,
    laid_out,
    lay_out,
    mixture,
    names,
    needs_git,
    needs_overlay,
    read,
    run_in,
    side_of,
    write,
)

from samcal.errors import UsageError

pytestmark = needs_git
HEAD = "--good-rev HEAD"


@pytest.fixture(autouse=True)
def _in_a_repository(monkeypatch):
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    os.mkdir("repository")
    monkeypatch.chdir("repository")


def stamps_of_git_folder():
    return {path: path.lstat().st_mtime_ns for path in [Path(".git"), *Path(".git").rglob("*")]}


def test_staged_unstaged_and_untracked_files_are_changes_and_git_is_untouched():
    odd = '"odd\nname\udcff'
    committed = {".gitignore": "*.o\n", "staged": "1", "edited": "1", "touched": "1", odd: "1"}
    committed |= {"deleted": "d", "mode": "m", "link": Link("a"), "becomes": "f", "was/a": "w"}
    commit(".", committed)
    write(".", {"staged": "2"})
    git(".", "add", "staged")
    for path in ("deleted", "link", "becomes", "was/a"):
        os.remove(path)
    os.rmdir("was")
    write(".", {"edited": "2", "touched": "1", odd: "2", "mode": Script("m"), "link": Link("b")})
    write(".", {"untracked/a": "u", "becomes/a": "a", "was": Link("becomes")})
    working = read(".")
    write(".", {"ignored.o": "o"})
    stamps = stamps_of_git_folder()

    with side_of(HEAD) as side:
        expected = [odd, "becomes", "deleted", "edited", "link", "mode", "staged", "untracked/a"]
        assert names(side) == [*expected, "was"]
        assert laid_out(side) == committed | {"ignored.o": "o"}
        assert laid_out(side, *names(side)) == working | {"ignored.o": "o"}
    assert stamps_of_git_folder() == stamps


def test_two_revisions_ignore_the_working_tree():
    commit(".", {"a": "1", "same": "s"})
    commit(".", {"a": "2", "b": "b"})
    write(".", {"a": "3", "same": "edited"})
    with side_of("--good-rev HEAD~ --bad-rev HEAD") as side:
        assert names(side) == ["a", "b"]
        assert laid_out(side, "a") == {"a": "2", "same": "s"}
    with side_of("--good-rev HEAD~ --bad-rev HEAD --in-place") as side:
        assert laid_out(side, "a") == {"a": "2", "same": "s"}
    assert read(".") == {"a": "3", "b": "b", "same": "edited"}


def test_the_program_runs_in_the_matching_sub_folder_even_a_new_one(monkeypatch):
    commit(".", {"top": "1"})
    write(".", {"top": "2", "new/sub/a": "a"})
    monkeypatch.chdir("new/sub")
    with side_of(HEAD) as side, lay_out(side, mixture()) as layout:
        assert names(side) == ["new/sub/a", "top"]
        assert Path(layout.folder, "../../top").read_text() == "1"


@pytest.mark.parametrize("autocrlf", ["true", "input"])
def test_line_ends_that_git_converts_are_no_change(autocrlf):
    commit(".", {"same": "a\nb\n", "edited": "a\nb\n"})
    git(".", "config", "core.autocrlf", autocrlf)
    write(".", {"same": "a\r\nb\r\n", "edited": "a\r\nc\r\n"})
    with side_of(HEAD) as side:
        assert names(side) == ["edited"]
        assert laid_out(side) == {"same": "a\r\nb\r\n", "edited": "a\r\nb\r\n"}
        git(".", "apply", "--reverse", input=side.patch(mixture("edited")))
    assert git(".", "diff", "--name-only") == ""


def test_filters_are_applied():
    git(".", "init")
    git(".", "config", "filter.case.clean", "tr a-z A-Z")
    git(".", "config", "filter.case.smudge", "tr A-Z a-z")
    commit(".", {".gitattributes": "*.txt filter=case\n", "a.txt": "one", "b.txt": "two"})
    write(".", {"b.txt": "three"})
    with side_of(HEAD) as side:
        assert names(side) == ["b.txt"]
        assert laid_out(side)["b.txt"] == "two"


def test_the_files_of_a_submodule_are_changes():
    commit("../library", {"a": "1", "b": "1"})
    commit(".", {})
    git(".", "submodule", "add", "../library", "lib")
    commit(".", {})
    commit("lib", {"a": "2"})
    write("lib", {"b": "2"})
    with side_of(HEAD) as side:
        assert names(side) == ["lib/a", "lib/b"]
        files = laid_out(side, "lib/b")
        assert (files["lib/a"], files["lib/b"]) == ("1", "2")
    commit(".", {})
    with side_of("--good-rev HEAD~ --bad-rev HEAD") as side:
        assert names(side) == ["lib/a"]


def test_what_a_sparse_checkout_omits_is_not_removed():
    commit(".", {"here/a": "1", "elsewhere/a": "1"})
    git(".", "sparse-checkout", "set", "here")
    write(".", {"here/a": "2"})
    with side_of(HEAD) as side:
        assert names(side) == ["here/a"]


def test_a_new_script_that_the_command_runs_is_in_every_mixture():
    commit(".", {"a": "1"})
    write(".", {"a": "2", "repro.py": "r"})
    with side_of(HEAD, command=["./repro.py", "a", "/bin/sh", "{dir}"]) as side:
        assert names(side) == ["a"]
        assert laid_out(side) == {"a": "1", "repro.py": "r"}


@pytest.mark.parametrize("where", ["", "--in-place"])
def test_two_commits_both_get_the_untracked_files(where):
    commit(".", {"a": "1"})
    commit(".", {"a": "2"})
    write(".", {"new/test_it.py": "r"})
    with side_of(f"--good-rev HEAD~ --bad-rev HEAD {where}") as side:
        assert names(side) == ["a"]
        assert laid_out(side) == {"a": "1", "new/test_it.py": "r"}


def test_what_is_kept_is_as_on_the_bad_side():
    commit(".", {"a": "1", "checks/old": "1", "checks/gone": "1"})
    os.remove("checks/gone")
    commit(".", {"a": "2", "checks/old": "2", "checks/new": "2"})
    write(".", {"checks/old": "3"})
    with side_of("--good-rev HEAD~ --bad-rev HEAD --keep checks/") as side:
        assert names(side) == ["a"]
        assert laid_out(side) == {"a": "1", "checks/old": "2", "checks/new": "2"}


def test_a_working_file_keeps_its_own_line_ends():
    commit(".", {"edited": "a\nb\n"})
    git(".", "config", "core.autocrlf", "true")
    write(".", {"edited": "a\nc\n"})
    with side_of(HEAD) as side:
        assert laid_out(side) == {"edited": "a\nb\n"}


def test_a_revision_is_written_by_its_own_attributes():
    commit(".", {".gitattributes": "*.bat eol=crlf\n", "gone.bat": "a\r\n"})
    os.remove("gone.bat")
    commit(".", {".gitattributes": "\n"})
    with side_of("--good-rev HEAD~") as side:
        assert laid_out(side)["gone.bat"] == "a\r\n"


@pytest.mark.parametrize("hashes", ["sha1", "sha256"])
def test_the_undoing_patch_applies_to_filtered_and_binary_files(hashes):
    git(".", "init", f"--object-format={hashes}")
    git(".", "config", "filter.case.clean", "tr a-z A-Z")
    git(".", "config", "filter.case.smudge", "tr A-Z a-z")
    git(".", "config", "apply.whitespace", "fix")
    good = {".gitattributes": "*.txt filter=case\n", "a.txt": "one\n", "b": b"\0a", "c": "x \ny\n"}
    commit(".", good)
    write(".", {"a.txt": "two", "b": b"\0b", "c": "z"})
    with side_of(HEAD) as side:
        assert laid_out(side) == good
        git(
            ".", *side.patch_command(True).split()[1:], input=side.patch(mixture(), of_bad_end=True)
        )
    assert read(".") == good


def test_a_git_folder_that_only_variables_name(monkeypatch):
    commit(".", {"a": "1"})
    os.rename(".git", "../elsewhere")
    monkeypatch.setenv("GIT_DIR", os.path.abspath("../elsewhere"))
    monkeypatch.setenv("GIT_WORK_TREE", os.getcwd())
    write(".", {"a": "2"})
    with side_of(HEAD) as side:
        assert laid_out(side) == {"a": "1"}


@pytest.mark.parametrize("command", [pytest.param("sh", marks=needs_overlay), "{dir}"])
def test_the_programs_git_has_a_repository_of_its_own(command, monkeypatch):
    commit(".", {"a": "1", ".gitignore": "built\n"})
    commit(".", {"a": "2"})
    git(".", "worktree", "add", "--detach", "../linked")
    stamps = stamps_of_git_folder()
    os.chdir("../linked")
    write(".", {"a": "3", "built": "b"})
    line = (
        "git log --oneline | wc -l; git -c user.name=a -c user.email=a@b stash -q; git clean -qfdx"
    )
    with side_of("--good-rev HEAD~", command=[command]) as side:
        assert run_in(side, f"{line}; cat a; ls", "a").split() == ["2", "2a"]
        assert run_in(side, f"{line}; cat a; ls").split() == ["1", "1a"]
    assert read(".") == {"a": "3", "built": "b", ".gitignore": "built\n"}
    os.chdir("../repository")
    # Git touches an object that it finds it has already.
    assert {path for path, _ in stamps_of_git_folder().items() - stamps.items()} <= {
        path for path in stamps if "objects" in path.parts
    }


def test_a_sparse_checkout_in_place():
    commit(".", {"here/a": "1", "elsewhere/a": "1"})
    commit(".", {"here/a": "2", "elsewhere/a": "2"})
    git(".", "sparse-checkout", "set", "here")
    with side_of("--good-rev HEAD~ --bad-rev HEAD --in-place") as side:
        assert laid_out(side) == {"here/a": "1"}


def test_a_missing_repository_or_revision_is_named():
    with pytest.raises(UsageError, match="not a git repository"), side_of(HEAD):
        pass
    commit(".", {"a": "1"})
    with pytest.raises(UsageError, match="knows no commit 'v9'"), side_of("--good-rev v9"):
        pass
