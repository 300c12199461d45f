"""`samcal why` between two revisions, with the real git: first the commit, then its hunk."""

import json
import os
import shutil
from pathlib import Path

import pytest
from folder_support import commit, git, needs_git, read, write

import samcal

pytestmark = [needs_git, pytest.mark.slow]

# A file with "broken" does not build, and one with "bug" fails its test.
CHECK = """
if grep -rq broken src; then echo "error: it does not build"; exit 1; fi
if grep -rq bug src; then echo "FAILED test_sum.py::test_sum"; exit 1; fi
"""


def text(name, **edits):
    """Return a file of 60 lines, in which some are replaced, as by `at_10="bug"`."""
    return "".join(edits.get(f"at_{number}", f"{name} {number}") + "\n" for number in range(60))


def head(folder="."):
    return git(folder, "rev-parse", "HEAD").strip()


def innocent(count, name="other"):
    for _ in range(count):
        path = Path(f"src/{name}")
        commit(".", {path: (path.read_text() if path.exists() else "") + "more\n"})


def guilty_commit():
    commit(".", {"src/a": text("a", at_10="fine", at_30="bug", at_50="fine"), "src/c": "c\n"})
    return head()


@pytest.fixture(autouse=True)
def _in_a_repository(monkeypatch):
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    commit("repository", {"src/a": text("a"), "src/b": text("b")})
    monkeypatch.chdir("repository")
    git(".", "tag", "good")
    git(".", "branch", "--move", "main")


@pytest.fixture
def why(cli):
    def search(*options, check=CHECK, status=0):
        before = read(".")
        line = ["why", "--good-rev", "good", "--journal", "../j", "--json", *options]
        done = cli(*line, "--shell", check, status=status)
        assert read(".") == before
        cause = json.loads(done.stdout)
        loaded = samcal.load("../j").to_dict()
        for member in ("status", "commit", "changes", "details", "marked", "undo", "causes"):
            assert loaded[member] == cause[member]
        return cause | {"said": done.stderr}

    return search


@pytest.mark.parametrize(
    "options", [[], ["--jobs", 3], ["--in-place"], ["--bad-rev", "main"]], ids=str
)
def test_the_commit_and_its_hunk_are_found_past_merges_and_broken_builds(why, cli, options):
    innocent(3)
    git(".", "checkout", "-b", "topic")
    commit(".", {"src/b": text("b", at_5="broken")})
    commit(".", {"src/b": text("b", at_5="mended")})
    innocent(1, "topic")
    guilty = guilty_commit()
    git(".", "checkout", "main")
    innocent(4)
    git(".", "merge", "topic")
    commit(".", {"src/a": "a new first line\n" + Path("src/a").read_text()})

    cause = why(*options)
    assert (cause["commit"], cause["details"]) == (guilty, {"src/a": ["line 31"]})
    assert cause["places"] == [{"file": "src/a", "line": 31, "function": None}]
    assert f"first bad commit is {guilty[:10]}" in cause["said"]
    patch, undo = (cli("export", "../j", "--format", form).stdout for form in ("patch", "undo"))
    assert guilty[:10] in cli("report", "../j").stdout
    git(".", "apply", input=undo.encode())
    assert read(".")["src/a"] == "a new first line\n" + text("a", at_10="fine", at_50="fine")
    git(".", "checkout", "--force", f"{guilty}~")
    git(".", "apply", input=patch.encode())
    assert read(".")["src/a"] == text("a", at_30="bug")


def test_a_search_that_stops_has_its_commit_and_resumes(why):
    innocent(3)
    guilty = guilty_commit()
    innocent(4)
    assert why("--budget", 3, status=3)["commit"] is None
    stopped = why("--budget", 6, status=3)
    assert (stopped["commit"], stopped["undo"]) == (guilty, None)
    assert why()["details"] == {"src/a": ["line 31"]}


def test_uncommitted_edits_are_the_last_step(why):
    innocent(3)
    write(".", {"src/b": text("b", at_2="fine", at_40="bug")})
    cause = why()
    assert (cause["commit"], cause["details"], cause["undo"]) == (
        None,
        {"src/b": ["line 41"]},
        {"src/b": "edited"},
    )


def test_a_merge_that_is_bad_by_itself_is_searched_against_a_parent(why):
    git(".", "checkout", "-b", "topic")
    commit(".", {"src/a": text("a", at_3="left", at_40="fine")})
    git(".", "checkout", "main")
    commit(".", {"src/b": text("b", at_3="right")})
    git(".", "merge", "topic")
    merge = head()
    innocent(2)
    cause = why(check="! { grep -q left src/a && grep -q right src/b; }")
    assert (cause["commit"], cause["details"]) == (merge, {"src/a": ["line 4"]})


def test_a_good_revision_on_another_branch(why):
    innocent(2)
    git(".", "checkout", "-b", "release")
    innocent(2, "release")
    git(".", "tag", "--force", "good")
    git(".", "checkout", "main")
    guilty = guilty_commit()
    innocent(2)
    assert why()["commit"] == guilty


def test_no_commit_is_blamed_if_the_good_branch_has_mended_an_old_bug(why):
    guilty_commit()
    git(".", "checkout", "-b", "release")
    commit(".", {"src/a": text("a", at_10="fine", at_50="fine")})
    git(".", "tag", "--force", "good")
    git(".", "checkout", "main")
    innocent(3)
    cause = why()
    assert (cause["commit"], cause["details"]) == (None, {"src/a": ["line 31"]})


def test_the_start_of_a_shallow_clone_is_not_called_the_first_bad_commit(why):
    guilty_commit()
    innocent(5)
    git("..", "clone", "--depth=3", f"file://{os.getcwd()}", "shallow")
    os.chdir("../shallow")
    git(".", "fetch", "--depth=1", "origin", "tag", "good")
    cause = why()
    assert (cause["commit"], cause["details"]) == (None, {"src/a": ["line 31"]})


def test_the_hunks_across_commits_that_do_not_build_are_searched(why):
    innocent(2)
    commit(".", {"src/b": text("b", at_5="broken")})
    guilty_commit()
    commit(".", {"src/b": text("b", at_5="mended")})
    innocent(2)
    cause = why()
    assert (cause["commit"], cause["details"]) == (None, {"src/a": ["line 31"]})
    assert "one of 3" in cause["said"]


def test_a_commit_that_only_moves_a_submodule(why):
    commit("../library", {"l": text("l")})
    git(".", "submodule", "add", "../library", "src/lib")
    innocent(2)
    commit("src/lib", {"l": text("l", at_5="fine", at_45="bug")})
    commit(".", {})
    guilty = head()
    innocent(2)
    cause = why()
    assert (cause["commit"], cause["details"]) == (guilty, {"src/lib/l": ["line 46"]})


def test_all_causes_in_two_commits(why, cli):
    innocent(2)
    guilty = guilty_commit()
    innocent(2)
    commit(".", {"src/b": text("b", at_7="bug", at_44="fine")})
    innocent(1)
    first = why()
    assert (first["commit"], first["undo"]) == (guilty, None)
    every = why("--all")
    assert (every["commit"], every["causes"]) == (
        guilty,
        [{"src/a": "edited"}, {"src/b": "edited"}],
    )
    git(".", "apply", input=cli("export", "../j", "--format", "undo").stdout.encode())
    assert read(".")["src/b"] == text("b", at_44="fine")
    assert "bug" not in read(".")["src/a"]


def test_there_is_no_mend_where_the_lines_were_changed_again(why, cli):
    guilty = guilty_commit()
    commit(".", {"src/a": text("a", at_30="the bug, reworded")})
    cause = why()
    assert (cause["commit"], cause["undo"]) == (guilty, None)
    cli("export", "../j", "--format", "undo", status=2)


def test_the_marked_line_is_undone_where_the_rest_of_its_hunk_was_changed_again(why, cli):
    commit(".", {"src/a": text("a", at_27="fine", at_28="fine too", at_29="fine 3", at_30="bug")})
    commit(".", {"src/a": text("a", at_27="later", at_28="fine too", at_29="fine 3", at_30="bug")})
    commit(".", {"src/a": Path("src/a").read_text().replace("fine too", "later too")})
    assert why()["undo"] == {"src/a": "edited"}
    git(".", "apply", input=cli("export", "../j", "--format", "undo").stdout.encode())
    assert read(".")["src/a"] == text("a", at_27="later", at_28="later too", at_29="fine 3")


@pytest.mark.parametrize("guilty_line", ["bug\n", ""])
def test_a_line_is_undone_between_neighbours_that_were_changed_again(why, cli, guilty_line):
    commit(".", {"src/a": text("a").replace("a 30\n", guilty_line)})
    commit(".", {"src/a": Path("src/a").read_text().replace("a 29\n", "later\n")})
    why(check="grep -qx 'a 30' src/a")
    git(".", "apply", input=cli("export", "../j", "--format", "undo").stdout.encode())
    assert read(".")["src/a"] == text("a", at_29="later")


def test_a_commit_that_fails_a_check_with_other_values_is_no_cause_without_a_mend(why, cli):
    first = guilty_commit()
    commit(".", {"src/a": text("a", at_30="the bug, reworded")})
    check = """
    grep -q bug src/a || exit 0
    echo "AssertionError: Expected values to be equal:"; echo "+ actual - expected"
    echo "+ $(grep bug src/a)"; exit 1
    """
    cause = why(check=check, status=3)
    assert (cause["status"], cause["commit"]) == ("stopped", first)
    said = str(samcal.load("../j"))
    assert "+ bug\n" in said
    assert "+ the bug, reworded\n" in said


def test_the_error_is_shown_and_the_progress_of_the_build_is_not(why):
    guilty_commit()
    check = """
    printf '%s\\n' configuring generating compiling linking
    if grep -q bug src/a; then echo "too deep"; echo "FAIL: accepted"; exit 1; fi
    """
    why(check=check)
    assert "The failure is exit 1:\n    too deep\n    FAIL: accepted\n\n" in str(
        samcal.load("../j")
    )


def test_a_commit_with_a_like_error_of_another_origin_is_passed_over(why):
    commit(".", {"src/b": text("b", at_5="odd")})
    innocent(6)
    commit(".", {"src/b": text("b")})
    guilty = guilty_commit()
    check = """
    if grep -q odd src/b; then echo "FAILED test_sum.py"; echo "no module b"; exit 1; fi
    if grep -q bug src/a; then echo "FAILED test_sum.py"; echo "no module a"; exit 1; fi
    """
    assert why(check=check)["commit"] == guilty


def test_a_secret_that_only_commits_between_the_ends_have_is_masked(why, cli):
    for password, mode in [("tangerine", "a"), ("clementine", "bug"), ("mandarin", "bug")]:
        commit(".", {"src/app.yml": f"DB_PASSWORD: {password}\nmode: {mode}\n"})
    assert why(check=f"grep -hs PASSWORD src/app.yml | sed 's/.*:/cannot use/'; {CHECK}")["undo"]
    written = [Path("../j").read_text()]
    written += (cli("export", "../j", "--format", name).stdout for name in ("rules", "html"))
    assert "mode: bug" in written[1]
    assert not any("tangerine" in text or "clementine" in text for text in written)


def test_a_measured_label(why):
    innocent(3)
    guilty = guilty_commit()
    commit(".", {"src/b": text("b", at_5="broken")})
    commit(".", {"src/b": text("b")})
    write(".", {"test_new.py": ""})
    check = "! grep -rq broken src || exit 2; echo $((10 + 90 * $(grep -c bug src/a)))"
    cause = why("--label", "number", check=check)
    assert (cause["commit"], cause["details"]) == (guilty, {"src/a": ["line 31"]})


def test_a_flaky_failure(why, tmp_path):
    innocent(3)
    guilty = guilty_commit()
    innocent(3)
    every_other = (
        f"echo >> {tmp_path}/count; test $(($(cksum < {tmp_path}/count | cut -c1-4) % 2)) = 0"
    )
    cause = why("--flaky", check=f"! grep -q bug src/a || {{ {every_other}; }}")
    assert (cause["status"], cause["commit"]) == ("likely", guilty)
    assert (cause["details"], cause["undo"]) == ({"src/a": ["line 31"]}, {"src/a": "edited"})


RUN_TESTS = 'for t in tests/*; do sh $t || { echo "FAIL: $t"; exit 1; }; done'


@pytest.mark.parametrize("options", [[], ["--bad-rev", "main"]], ids=str)
def test_a_new_test_is_in_every_run_and_in_no_mend(why, options):
    commit(".", {"tests/old.sh": "true"})
    git(".", "tag", "--force", "good")
    innocent(2)
    guilty = guilty_commit()
    commit(".", {"tests/of_a_feature.sh": "test -e src/c"} if not options else {})
    write(".", {"tests/new.sh": "! grep -q bug src/a"})
    cause = why(*options, check=RUN_TESTS)
    assert (cause["commit"], cause["undo"]) == (guilty, {"src/a": "edited"})


@pytest.mark.parametrize("is_committed", [False, True])
def test_a_test_that_fails_on_the_good_code_too_shows_no_regression(why, is_committed):
    commit(".", {"tests/old.sh": "true"})
    git(".", "tag", "--force", "good")
    innocent(2)
    write(".", {"tests/new.sh": "grep -q wish src/a"})
    if is_committed:
        innocent(3)
    cause = why(check=RUN_TESTS, status=3)
    assert (cause["reason"], cause["undo"]) == ("no regression", None)


def test_an_untracked_file_can_still_be_the_cause(why):
    write(".", {"src/new": "bug\n", "src/a": text("a", at_3="fine")})
    assert why()["changes"] == {"src/new": "added"}


def test_hunks_that_build_only_together_end_as_a_group_with_their_commit(why):
    innocent(2)
    commit(".", {f"src/part{number}": f"new {number}\n" for number in range(30)})
    guilty = head()
    check = 'case $(ls src | grep -c part) in 0) ;; 30) exit 1;; *) echo "error: no"; exit 1;; esac'
    cause = why(check=check)
    assert (cause["commit"], len(cause["changes"])) == (guilty, 30)
    assert cause["queries"] < 50


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compile_error_is_not_taken_for_a_silent_failure(why, cli):
    source = '#include "m.h"\nint f(int x){return x;}\nint main(){\n  int y = 1;\n  return 0;\n}\n'
    commit(".", {"m.h": "int f(int);\n", "m.c": source})
    git(".", "tag", "--force", "good")
    edited = source.replace("int f(int", "long f(long").replace("return 0", "return 1")
    write(".", {"m.h": "long f(long);\n", "m.c": edited})
    cause = why(check="cc m.c && ./a.out")
    assert cause["places"] == [{"file": "m.c", "line": 5, "function": "main"}]
