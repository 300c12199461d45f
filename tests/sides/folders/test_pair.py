"""The changes between two folders, their parts, their mixtures and their patches."""

import random
import shutil
from pathlib import Path

import pytest
from folder_support import (
    Link,
    Script,
    git,
    laid_out,
    mixture,
    names,
    needs_git,
    read,
    side_of,
    write,
)

from samcal.errors import UsageError
from samcal.sides.changes import Mixture
from samcal.sides.folders import changes

FOLDERS = "--good-dir old --bad-dir new"
LINES = "".join(f"line {number}\n" for number in range(30))
EDITED = LINES.replace("line 2\n", "two\n").replace("line 25\n", "quarter\n")
ODD_NAME = 'a "b"\tc\nd\\é\udcff'

GOOD = {
    "same": "same\n",
    "edited.txt": LINES,
    "crlf.txt": LINES.replace("\n", "\r\n"),
    "line ends": "a\nb\n",
    "no newline": "a",
    "removed/deep/file": "gone\n",
    "emptied": "x\n",
    "removed empty": "",
    "old name.txt": LINES.replace("line", "row"),
    "moved/data.bin": b"\0moved",
    "image.bin": b"\0" + bytes(range(200)),
    "mode.sh": "true\n",
    "link": Link("same"),
    "file to link": "text\n",
    "file to folder": "file\n",
    "folder to file/inner": "inner\n",
    "link to folder": Link("moved"),
    "app.json": '{"a": 1, "b": 1}\n',
    ODD_NAME: "1\n",
}
BAD = {
    "same": "same\n",
    "edited.txt": Script(EDITED),
    "crlf.txt": EDITED.replace("\n", "\r\n"),
    "line ends": "a\r\nb\r\n",
    "no newline": "b",
    "added/deep/file": "new\n",
    "emptied": "",
    "added empty": "",
    "added.bin": b"\0new",
    "new name.txt": EDITED.replace("line", "row"),
    "data.bin": b"\0moved",
    "image.bin": b"\0" + bytes(range(100, 250)),
    "mode.sh": Script("true\n"),
    "link": Link("nowhere"),
    "file to link": Link("same"),
    "file to folder/a": "a\n",
    "file to folder/b": "b\n",
    "folder to file": "now a file\n",
    "link to folder/data.bin": "mine\n",
    "app.json": '{"b": 2,  "a": 2}\n',
    ODD_NAME: "2\n",
}


@pytest.fixture
def side():
    write("old", GOOD)
    write("new", BAD)
    with side_of(FOLDERS) as side:
        yield side


def test_each_differing_file_is_one_change(side):
    described = {change.name: change.bad for change in side.changes}
    assert "same" not in described
    assert described["edited.txt"] == "edited, mode 755 (was 644)"
    assert described["new name.txt"] == "renamed from old name.txt, edited"
    assert described["data.bin"] == "renamed from moved/data.bin"
    assert described["added/deep/file"] == "added"
    assert described["removed/deep/file"] is None
    assert described["file to folder"] == "now a folder"
    assert "file to folder/a" not in described


def test_the_ends_are_exact(side):
    assert laid_out(side, *names(side)) == BAD
    assert laid_out(side) == GOOD
    assert (read("old"), read("new")) == (GOOD, BAD)


def test_a_file_has_its_name_its_mode_and_its_hunks_or_keys_as_parts(side):
    assert tuple(side.by_name["edited.txt"].parts) == ("(new mode)", "line 3", "line 26")
    assert {"a", "b"} <= set(side.by_name["app.json"].parts)
    assert not tuple(side.by_name["image.bin"].parts)
    left_out = [("new name.txt", "(new name)"), ("new name.txt", "line 3")]
    files = laid_out(side, "new name.txt", left_out=left_out)
    assert files["old name.txt"] == GOOD["old name.txt"].replace("row 25", "quarter")
    assert "new name.txt" not in files


def test_words_are_those_of_the_lines_that_differ(side):
    assert side.by_name["edited.txt"].words == {
        "edited",
        "txt",
        "line",
        "2",
        "25",
        "two",
        "quarter",
    }


@needs_git
def test_git_applies_the_patch_of_any_mixture(side):
    rng = random.Random(1)
    for share in (1, 0.3, 0.5, 0.5, 0.7, 0.7):
        applied = [name for name in names(side) if rng.random() < share]
        parts = [(name, part) for name in applied for part in tuple(side.by_name[name].parts)]
        left_out = [path for path in parts if rng.random() > share]
        shutil.rmtree("patched", ignore_errors=True)
        shutil.copytree("old", "patched", symlinks=True)
        git("patched", "apply", input=side.patch(mixture(*applied, left_out=left_out)))
        assert read("patched") == laid_out(side, *applied, left_out=left_out)


def test_a_version_can_be_written_in_a_file_of_a_folder():
    write("old", {"requirements.txt": "a==1.0\nb==1.0\n"})
    write("new", {"requirements.txt": "a==1.0\nb==3.0\n"})
    with side_of(FOLDERS) as side:
        path = ("requirements.txt", "b")
        assert side.by_name[path[0]].parts[path[1]].inside.package[:3] == ("b", "1.0", "3.0")
        assert b"+b==2.0\n" in side.patch(Mixture(frozenset(names(side)), versions={path: "2.0"}))


def test_without_a_good_folder_each_plug_in_is_a_change():
    plug_ins = {"a.jar": "a", "maps/init.lua": "m", "maps/data/x": "x", "maps/data/y": "y"}
    write("mods", plug_ins)
    with side_of("--bad-dir mods") as side:
        assert names(side) == ["a.jar", "maps"]
        assert tuple(side.by_name["maps"].parts) == ("data", "init.lua")
        assert tuple(side.by_name["maps"].parts["data"].parts) == ("x", "y")
        assert laid_out(side, "a.jar", "maps") == plug_ins
        assert laid_out(side, "maps", left_out=[("maps", "data")]) == {"maps/init.lua": "m"}
        assert laid_out(side) == {}


def test_a_kept_file_stays_though_the_good_side_lacks_its_folder():
    write("old", {"a": "1"})
    write("new", {"a": "2", "tests/kept": "k", "tests/other": "o", "more/deep/kept": "k"})
    with side_of(f"{FOLDERS} --keep tests/kept") as side:
        assert laid_out(side) == {"a": "1", "tests/kept": "k"}
    with side_of(f"{FOLDERS} --keep more/deep/kept") as side:
        assert names(side) == ["a", "tests/kept", "tests/other"]


def test_a_kept_file_stays_when_its_plug_in_goes():
    write("mods", {"maps/a": "a", "maps/b": "b", "maps/kept": "k"})
    with side_of("--bad-dir mods --keep maps/kept") as side:
        assert laid_out(side) == {"maps/kept": "k"}
        without_a = laid_out(side, "maps", left_out=[("maps", "a")])
        assert without_a == {"maps/b": "b", "maps/kept": "k"}


def test_an_empty_folder_is_a_change_but_bytecode_and_journals_are_not():
    write("old", {"__pycache__/a.pyc": "1", ".git/HEAD": "1", "logs": None})
    write("new", {"__pycache__/a.pyc": "2", "cache": None, "j": '{"samcal_journal": 2}\n'})
    with side_of(FOLDERS) as side:
        assert names(side) == ["cache", "logs"]
        assert laid_out(side, "cache", "logs") == read("new")


def test_the_fingerprint_covers_the_files_that_both_ends_share(side):
    write("old", {"same": "other\n"})
    write("new", {"same": "other\n"})
    with side_of(FOLDERS) as other:
        assert other.fingerprint() != side.fingerprint()


def test_secrets_come_from_configuration_and_not_from_code():
    write("old", {".env": "API_TOKEN=shared-s3cret\n", "a.py": "", "a.ini": ""})
    write("new", read("old") | {"a.py": "token = next_token\n", "a.ini": "password = hunter22\n"})
    with side_of(FOLDERS) as side:
        assert side.sides.masker.masked("shared-s3cret hunter22").split() == ["********"] * 2


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_CHANGES"])
def test_too_many_files_are_refused(limit, monkeypatch):
    monkeypatch.setattr(changes, limit, 2)
    write("old", {})
    write("new", {"a": "1", "b": "2", "c": "3"})
    with pytest.raises(UsageError, match="limit of 2"), side_of(FOLDERS):
        pass


def test_too_many_bytes_are_refused_unread():
    write("new", {})
    with Path("new/sparse").open("wb") as file:
        file.truncate(11 * 10**9)
    with pytest.raises(UsageError, match="limit of 10 GB"), side_of("--bad-dir new"):
        pass


def test_a_file_in_a_plug_in_is_added():
    write("mods", {"maps/init": "i", "maps/notes": "n"})
    with side_of("--bad-dir mods") as side:
        assert side.by_name["maps"].parts["init"].verb(to_bad=True) == "add"
