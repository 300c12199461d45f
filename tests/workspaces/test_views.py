"""Overlays and copies: what is written between runs, and what a run may do to one."""

import contextlib
import os
import pickle
import shutil
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from folder_support import (
    Link,
    laid_out,
    lay_out,
    mixture,
    needs_make,
    needs_overlay,
    read,
    run_in,
    side_of,
    write,
)

from samcal.errors import BlackBoxError
from samcal.search.interface import Freshness

FOLDERS = "--good-dir old --bad-dir new"


@pytest.fixture(params=[pytest.param("sh", marks=needs_overlay, id="overlay"), "{dir}"])
def folders(request):
    """Return what opens the two folders for a command that gets an overlay, or a copy."""
    return lambda: side_of(FOLDERS, command=[request.param])


@needs_make
def test_make_rebuilds_just_what_changed_and_forgets_a_removed_file(folders):
    makefile = (
        "all: $(patsubst %.c,%.o,$(wildcard *.c))\n\t@cat $(sort $^) > $@\n"
        "%.o: %.c\n\t@cp $< $@; echo built $<\n"
    )
    write("old", {"Makefile": makefile, "a.c": "a", "b.c": "b"})
    write("new", {"Makefile": makefile, "a.c": "a", "b.c": "B", "c.c": "c"})
    line = "MAKEFLAGS= make -s; cat all"
    with folders() as side:
        assert run_in(side, line) == "built a.c\nbuilt b.c\nab"
        assert run_in(side, line, "b.c") == "built b.c\naB"
        assert run_in(side, line) == "built b.c\nab"
        assert run_in(side, line, "c.c") == "built c.c\nabc"
        assert run_in(side, line) == "built a.c\nbuilt b.c\nab"


@needs_make
def test_a_generated_file_that_both_ends_have_is_generated_again(folders):
    shared = {"Makefile": "out: in\n\t@cp in out\n", "out": "stale"}
    write("old", shared | {"in": "1"})
    write("new", shared | {"in": "2"})
    with folders() as side:
        printed = [run_in(side, "MAKEFLAGS= make -s; cat out", *on) for on in ([], ["in"], ["in"])]
    assert printed == ["1", "2", "2"]


@pytest.mark.parametrize("cache_elsewhere", [False, True])
def test_python_sees_edits_of_equal_size_within_a_second(
    cache_elsewhere, folders, tmp_path, monkeypatch
):
    if cache_elsewhere:
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path / "cache"))
    write("old", {"m.py": "print(1)"})
    write("new", {"m.py": "print(2)"})
    line = f"{sys.executable} -S -c 'import m'"
    with folders() as side:
        printed = [run_in(side, line, *applied) for applied in [[], ["m.py"]] * 2]
    assert printed == ["1\n", "2\n"] * 2


@pytest.mark.parametrize(
    "damage",
    [
        "echo 9 > same/file; echo 9 > sub/a",
        "cp -p sub/a t; echo 9 > sub/a; touch -r t sub/a; rm t",
        "rm -r same sub",
        "chmod +x same/file; chmod 0 sub",
        "rm sub/a; mkdir -p sub/a/b; echo 9 > added",
        "rm -r ./*; mkdir same sub",
        "rm -r sub same; ln -s {user}/old/sub sub; ln -s {user}/old/sub same",
        "ln -sf {user}/old/sub/a sub/a; ln -f {user}/old/sub/a same/file 2>&- || true",
    ],
)
def test_what_a_run_does_to_sources_reaches_neither_the_next_nor_the_user(
    damage, folders, tmp_path
):
    good = {"same/file": "0\n", "sub/a": "1\n"}
    bad = {"same/file": "0\n", "sub/a": "2\n", "added": "3\n"}
    write("old", good)
    write("new", bad)
    with folders() as side:
        for applied, expected in (([], good), (["sub/a", "added"], bad)):
            run_in(side, damage.format(user=tmp_path))
            listing = run_in(side, "grep -r . . | sort", *applied).split()
            assert listing == sorted(f"./{path}:{text.strip()}" for path, text in expected.items())
    assert (read("old"), read("new")) == (good, bad)


def test_a_link_that_becomes_a_folder_is_not_written_through(tmp_path):
    write("precious", {"a": "mine"})
    write("old", {"conf": Link(str(tmp_path / "precious"))})
    write("new", {"conf/a": "theirs"})
    with side_of(FOLDERS) as side:
        laid_out(side)
        assert laid_out(side, "conf") == {"conf/a": "theirs"}
        laid_out(side)
    assert read("precious") == {"a": "mine"}


def test_a_relative_link_out_of_the_folder_still_works():
    write(".", {"data": "outside", "old/data": Link("../data"), "new/data": Link("../data")})
    with side_of(FOLDERS) as side:
        assert run_in(side, "cat data") == "outside"


def test_the_user_may_go_on_editing_a_changed_file():
    write(".", {"old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side:
        write("new", {"a": "3"})
        assert laid_out(side, "a") == {"a": "2"}


def test_runs_side_by_side_have_a_copy_each_and_all_are_removed():
    write(".", {"old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side:
        with lay_out(side, mixture()) as one, lay_out(side, mixture("a")) as other:
            folders = [layout.placeholders["dir"] for layout in (one, other)]
            assert list(map(read, folders)) == [{"a": "1"}, {"a": "2"}]
        with lay_out(side, mixture()) as again:
            assert again.placeholders["dir"] in folders
    assert not any(map(os.path.exists, folders))


def test_a_worker_reads_the_ends_itself_and_keeps_its_copy():
    write(".", {"old/a": "1", "new/a": "2" * 10_000})
    with side_of(FOLDERS) as side:
        sent = pickle.dumps(side.sides)
    assert len(sent) < 8000
    run_in(pickle.loads(sent), "touch product")
    assert laid_out(pickle.loads(sent), "a") == {"a": "2" * 10_000, "product": ""}


def test_a_worker_without_the_folders_says_so():
    write(".", {"old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side:
        sent = pickle.dumps(side.sides)
    shutil.rmtree("old")
    with pytest.raises(BlackBoxError, match="a worker needs both sides at the same paths"):
        laid_out(pickle.loads(sent))


def test_the_copies_of_a_killed_samcal_are_removed_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    write(".", {"samcal-copies-left/a": "", "old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side, side_of(FOLDERS):
        assert not Path("samcal-copies-left").exists()
        assert laid_out(side, "a") == {"a": "2"}


def test_a_fresh_view_has_nothing_that_a_run_built(folders):
    write(".", {"old/a": "1", "new/a": "2"})
    with folders() as side:
        run_in(side, "touch product")
        assert run_in(side, "ls") == "a\nproduct\n"
        assert run_in(side, "ls", freshness=Freshness.FRESH) == "a\n"


def test_an_edit_of_another_file_stops_the_search(folders):
    write(".", {"old/a": "1", "new/a": "2", "old/same": "s", "new/same": "s"})
    with folders() as side:
        write("new", {"same": "edited"})
        with pytest.raises(OSError, match="same was edited during the search"):
            run_in(side, "true")


@needs_overlay
def test_an_overlay_takes_any_path_and_ends_the_daemons_in_it():
    write(".", {"old/a": "1", "new,a:b/a": "2"})
    with side_of("--good-dir old --bad-dir new,a:b", command=["sh"]) as side:
        assert run_in(side, "cat a") == "1"
        daemon = psutil.Process(int(run_in(side, "setsid sleep 99 >&- 2>&- & echo $!")))
    with contextlib.suppress(psutil.NoSuchProcess):
        while daemon.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
    assert "new,a:b" not in Path("/proc/self/mountinfo").read_text()


@needs_overlay
@pytest.mark.parametrize("holds_the_temporary_folder", [False, True])
def test_a_file_is_seen_at_its_own_path(holds_the_temporary_folder, tmp_path, monkeypatch):
    if holds_the_temporary_folder:  # so that only the file itself can be mounted
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    write(".", {"good.ini": "[s]\na = 1\n", "app.ini": "[s]\na = 2\n"})
    with side_of("--good-file good.ini --bad-file app.ini", command=["sh"]) as side:
        assert run_in(side, "cat app.ini; echo > app.ini") == "[s]\na = 1\n"
    assert Path("app.ini").read_text() == "[s]\na = 2\n"
