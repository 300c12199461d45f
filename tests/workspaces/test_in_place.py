"""Mixtures in the user's own files, which must survive anything."""

import itertools
import os
import shutil
import sys
import tempfile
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
    read,
    run_in,
    side_of,
    write,
)

import samcal
from samcal.errors import FileError
from samcal.workspaces.in_place import restore_abandoned

IN_PLACE = "--good-dir old --bad-dir new --in-place"
GOOD = {"edited": "1", "link": Link("a"), "removed/a": "r", "swapped": "file"}
BAD = {"edited": Script("2"), "link": Link("b"), "added/a": "a", "swapped/a": "folder"}
KILLED = 9
MOST_STEPS = 300
# Python's audit events for the calls that change something on the disk.
WRITES = {"os.chmod", "os.link", "os.mkdir", "os.remove", "os.rename", "os.rmdir", "os.symlink"}


@pytest.fixture(autouse=True)
def _two_folders(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    write("old", GOOD)
    write("new", BAD)


def cut_short(action, step, cut):
    """Call `cut` before the action's write number `step`, in a child. Return whether it came."""
    child = os.fork()
    if child:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == KILLED
    steps = itertools.count()
    status = 0

    def count(event, arguments):
        nonlocal status
        is_write = event in WRITES or (event == "open" and arguments[2] & os.O_ACCMODE)
        if is_write and next(steps) == step:
            status = KILLED
            cut()

    try:
        os.fsync = lambda descriptor: None  # It is slow, and matters only to a power cut.
        sys.addaudithook(count)
        action()
    finally:
        os._exit(status)


def kill():
    os._exit(KILLED)


def interrupt():
    raise KeyboardInterrupt


def search():
    with side_of(IN_PLACE) as side:
        laid_out(side)
        laid_out(side, "swapped", "edited")


def crash():
    def lay_out_and_die():
        with side_of(IN_PLACE) as side:
            laid_out(side)
            kill()

    assert cut_short(lay_out_and_die, None, kill)
    assert read("new") == GOOD


def kept_texts():
    return {path.read_text() for path in Path("state/samcal/kept").rglob("*") if path.is_file()}


def test_mixtures_are_written_in_place_and_the_very_files_come_back():
    os.chmod("new/added", 0o750)
    os.link("new/edited", "other name")
    messages = []
    with side_of(IN_PLACE, messages.append) as side:
        (saved,) = Path("state/samcal/in-place").glob("*/originals")
        assert str(saved) in messages[0]
        laid_out(side)
        assert read(saved) == BAD
        assert read("new") == GOOD
        assert Path("other name").read_text() == "2"
        Path("product").touch()
    assert read("new") == BAD
    assert os.stat("new/added").st_mode & 0o777 == 0o750
    assert os.path.samefile("new/edited", "other name")
    assert os.stat("new/edited").st_mtime_ns > os.stat("product").st_mtime_ns
    assert not saved.exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("cut", [kill, interrupt])
def test_nothing_is_lost_at_any_step(cut):
    search()  # so that no child has to import anything
    for step in range(MOST_STEPS):
        for workspace in Path().glob("samcal-copies-*"):
            shutil.rmtree(workspace)
        was_cut = cut_short(search, step, cut)
        if cut is kill:
            assert not restore_abandoned(print).errors
        assert read("new") == BAD, step
        if not was_cut:
            break
    assert 50 < step < MOST_STEPS - 1
    assert not kept_texts()


@pytest.mark.slow
def test_a_restore_that_is_killed_can_be_repeated():
    for step in range(MOST_STEPS):
        crash()
        was_cut = cut_short(lambda: restore_abandoned(print), step, kill)
        assert not restore_abandoned(print).errors
        assert read("new") == BAD, step
        if not was_cut:
            break
    assert 10 < step < MOST_STEPS - 1
    assert not os.listdir("state/samcal/in-place")


def test_everything_is_on_the_disk_before_a_file_is_replaced(monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    with side_of(IN_PLACE) as side:
        laid_out(side)
        (record,) = Path("state/samcal/in-place").iterdir()
        needed = [record.parent, record, record / "log.jsonl", *record.glob("originals/**/*")]
        assert {path.stat().st_ino for path in needed if not path.is_symlink()} <= synced


def test_the_next_run_restores_before_it_reads():
    crash()
    with side_of("--good-dir old --bad-dir new") as side:
        assert laid_out(side, *names(side)) == BAD == read("new")


def test_a_mixture_that_a_power_cut_left_empty_is_no_edit():
    crash()
    write("new", {"edited": ""})
    restore_abandoned(print)
    assert read("new") == BAD


def test_an_edit_after_a_crash_stays_and_the_original_is_kept():
    crash()
    write("new", {"edited": "mine", "removed/b": "mine too"})
    messages = []
    restore_abandoned(messages.append)
    assert read("new") == BAD | {"edited": "mine", "removed/b": "mine too"}
    assert Path(messages[0].rpartition(" ")[2]).read_text() == "2"


def test_a_link_put_in_place_of_a_folder_is_not_written_through():
    crash()
    write(".", {"elsewhere": None, "new/added": Link("../elsewhere")})
    restore_abandoned(print)
    assert read("elsewhere") == {}
    assert kept_texts() == {"a"}


def test_every_edit_during_a_search_is_kept_and_the_originals_come_back():
    with side_of(IN_PLACE) as side:
        laid_out(side, *names(side))
        write("new", {"edited": "first", "swapped/b": "in the way"})
        assert laid_out(side) == GOOD
        write("new", {"edited": "second", "removed/a": "third"})
    assert read("new") == BAD | {"swapped/b": "in the way"}
    assert kept_texts() == {"first", "second", "third"}


def test_a_write_through_an_open_file_is_kept():
    with open("new/edited", "a") as log, side_of(IN_PLACE) as side:
        laid_out(side)
        log.write(" and more")
        log.flush()
    assert read("new") == BAD
    assert kept_texts() == {"2 and more"}


def test_a_plug_in_comes_and_goes_with_all_that_is_in_its_folder():
    write("mods", {"a/main.py": "a", "a/.git/HEAD": "h", "a/__pycache__/x.pyc": "", "b.jar": "b"})
    with side_of("--bad-dir mods --in-place") as side:
        write("mods", {"a/logs/today": "written by a run"})
        assert laid_out(side, "b.jar") == {"b.jar": "b"}
        assert laid_out(side, "a") == {"a/main.py": "a", "a/logs/today": "written by a run"}
        assert laid_out(side) == {}
    assert read("mods") == {"a/main.py": "a", "a/logs/today": "written by a run", "b.jar": "b"}
    assert Path("mods/a/.git/HEAD").read_text() == "h"


def test_a_file_behind_a_link_is_written_and_the_link_stays():
    write(".", {"good.json": '{"a": 1}', "real.json": '{"a": 2}', "app.json": Link("real.json")})
    options = "--good-file good.json --bad-file app.json --in-place"
    with side_of(options) as side, lay_out(side, mixture()):
        assert Path("app.json").read_text() == '{"a": 1}'
    assert os.readlink("app.json") == "real.json"
    assert Path("real.json").read_text() == '{"a": 2}'


@pytest.mark.parametrize(
    "second", [IN_PLACE, "--bad-dir .", "--good-file old/edited --bad-file new/edited --in-place"]
)
def test_a_second_samcal_is_refused(second):
    with side_of(IN_PLACE) as side:
        laid_out(side)
        with pytest.raises(FileError, match="another samcal is at work"), side_of(second):
            pass
        assert restore_abandoned(print).errors
        assert read("new") == GOOD


def test_the_originals_stay_if_the_place_is_gone():
    crash()
    shutil.rmtree("new")
    (error,) = restore_abandoned(print).errors
    (saved,) = Path("state/samcal/in-place").glob("*/originals")
    assert str(saved) in str(error)
    assert read(saved) == BAD


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs root on Linux")
def test_owners_attributes_and_links_come_back_from_another_file_system(monkeypatch):
    for path in ("new/edited", "new/added", "new/added/a"):
        os.chown(path, 1234, 5678)
        os.setxattr(path, "user.mark", b"mine")
    os.link("new/edited", "other name")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as elsewhere:
        monkeypatch.setenv("XDG_STATE_HOME", elsewhere)
        search()
    assert read("new") == BAD
    assert os.path.samefile("new/edited", "other name")
    for path in ("new/edited", "new/added", "new/added/a"):
        status = os.stat(path)
        assert (status.st_uid, status.st_gid, os.getxattr(path, "user.mark")) == (
            1234,
            5678,
            b"mine",
        )


@needs_git
def test_git_clean_does_not_get_at_a_newly_ignored_file(monkeypatch):
    commit("repository", {"a": "1", ".gitignore": ""})
    monkeypatch.chdir("repository")
    edits = {"a": "2", ".gitignore": ".env\n", ".env": "K=1", "untracked": "u"}
    write(".", edits)
    with side_of("--good-rev HEAD --in-place") as side:
        assert run_in(side, "git clean -fdq; cat a") == "1"
    assert read(".") == edits


@needs_git
def test_a_branch_that_was_checked_out_after_a_crash_stays(monkeypatch):
    commit("repository", {"a": "1"})
    monkeypatch.chdir("repository")
    git(".", "branch", "other")
    commit(".", {"a": "2"})
    write(".", {"a": "3"})

    def lay_out_and_die():
        with side_of("--good-rev other --in-place") as side:
            laid_out(side)
            kill()

    assert cut_short(lay_out_and_die, None, kill)
    git(".", "checkout", "--force", "other")
    messages = []
    restore_abandoned(messages.append)
    assert read(".") == {"a": "1"}
    assert Path(messages[0].split()[-1]).read_text() == "3"


def test_a_journal_in_a_folder_that_has_to_go_keeps_every_run(cli):
    line = ["--journal", "new/added/j", "--shell", "grep -q 1 new/edited"]
    done = cli("why", *IN_PLACE.split(), *line)
    assert "edited during the search" not in done.stderr
    assert list(samcal.load("new/added/j").changes) == ["edited"]
    os.remove("new/added/j")
    assert read("new") == BAD
