"""Scratch copies: what is written between runs, and what a run may do to one."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from folder_support import Link, laid_out, mixture, needs_make, read, side_of, write

from samcal.errors import BlackBoxError

FOLDERS = "--good-dir old --bad-dir new"


def run_in(side, line, *applied):
    """Return what a shell line prints in a mixture."""
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with side.lay_out(mixture(*applied)) as layout:
        folder = layout.placeholders["dir"]
        options = {"shell": True, "cwd": folder, "env": variables, "text": True}
        return subprocess.check_output(line, stderr=subprocess.STDOUT, **options)


@needs_make
def test_make_rebuilds_just_what_changed_and_forgets_a_removed_file():
    makefile = (
        "all: $(patsubst %.c,%.o,$(wildcard *.c))\n\t@cat $(sort $^) > $@\n"
        "%.o: %.c\n\t@cp $< $@; echo built $<\n"
    )
    write("old", {"Makefile": makefile, "a.c": "a", "b.c": "b"})
    write("new", {"Makefile": makefile, "a.c": "a", "b.c": "B", "c.c": "c"})
    line = "MAKEFLAGS= make -s; cat all"
    with side_of(FOLDERS) as side:
        assert run_in(side, line) == "built a.c\nbuilt b.c\nab"
        assert run_in(side, line, "b.c") == "built b.c\naB"
        assert run_in(side, line) == "built b.c\nab"
        assert run_in(side, line, "c.c") == "built c.c\nabc"
        assert run_in(side, line) == "ab"


@needs_make
def test_a_generated_file_that_both_ends_have_is_generated_again():
    shared = {"Makefile": "out: in\n\t@cp in out\n", "out": "stale"}
    write("old", shared | {"in": "1"})
    write("new", shared | {"in": "2"})
    with side_of(FOLDERS) as side:
        printed = [run_in(side, "MAKEFLAGS= make -s; cat out", *on) for on in ([], ["in"], ["in"])]
    assert printed == ["1", "2", "2"]


@pytest.mark.parametrize("cache_elsewhere", [False, True])
def test_python_sees_edits_of_equal_size_within_a_second(cache_elsewhere, tmp_path, monkeypatch):
    if cache_elsewhere:
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path / "cache"))
    write("old", {"m.py": "print(1)"})
    write("new", {"m.py": "print(2)"})
    line = f"{sys.executable} -S -c 'import m'"
    with side_of(FOLDERS) as side:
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
        'cd ..; rm -r "$OLDPWD"',
        "rm -r sub same; ln -s {user}/old/sub sub; ln -s {user}/old/sub same",
        "ln -sf {user}/old/sub/a sub/a; ln -f {user}/old/sub/a same/file || true",
    ],
)
def test_what_a_run_does_to_sources_reaches_neither_the_next_nor_the_user(damage, tmp_path):
    good = {"same/file": "0\n", "sub/a": "1\n"}
    bad = {"same/file": "0\n", "sub/a": "2\n", "added": "3\n"}
    write("old", good)
    write("new", bad)
    with side_of(FOLDERS) as side:
        for applied, expected in (([], good), (["sub/a", "added"], bad)):
            run_in(side, damage.format(user=tmp_path))
            assert laid_out(side, *applied) == expected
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
        with side.lay_out(mixture()) as one, side.lay_out(mixture("a")) as other:
            folders = [layout.placeholders["dir"] for layout in (one, other)]
            assert list(map(read, folders)) == [{"a": "1"}, {"a": "2"}]
        with side.lay_out(mixture()) as again:
            assert again.placeholders["dir"] in folders
    assert not any(map(os.path.exists, folders))


def test_a_worker_reads_the_ends_itself_and_keeps_its_copy():
    write(".", {"old/a": "1", "new/a": "2" * 10_000})
    with side_of(FOLDERS) as side:
        sent = pickle.dumps(side)
    assert len(sent) < 1000
    run_in(pickle.loads(sent), "touch product")
    assert laid_out(pickle.loads(sent), "a") == {"a": "2" * 10_000, "product": ""}


def test_a_worker_without_the_folders_says_so():
    write(".", {"old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side:
        sent = pickle.dumps(side)
    shutil.rmtree("old")
    with pytest.raises(BlackBoxError, match="a worker needs both sides at the same paths"):
        laid_out(pickle.loads(sent))


def test_the_copies_of_a_killed_samcal_are_removed_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    write(".", {"samcal-copies-left/a": "", "old/a": "1", "new/a": "2"})
    with side_of(FOLDERS) as side, side_of(FOLDERS):
        assert not Path("samcal-copies-left").exists()
        assert laid_out(side, "a") == {"a": "2"}
