"""A function named on the command line is the user's own, whatever its file is called."""

import subprocess
import sys
from pathlib import Path

import pytest

import samcal
from samcal.boxes.functions import Imported

SOURCE = """
import random, statistics, neighbour
def f(point):
    return neighbour.WORD, random.Random(0).randrange(1), statistics.mean([2])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "folder", "name"),
    [
        ("random.py", ".", "mine/random.py:f"),
        ("random.py", "mine", "random:f"),
        ("statistics.py", ".", "mine/statistics.py:f"),
        ("time.py", "mine", "time:f"),
        ("samcal.py", "mine", "samcal.py:f"),
        ("model.v2.py", ".", "mine/model.v2.py:f"),
        ("json/inner.py", "mine", "json.inner:f"),
        ("plain/inner.py", "mine", "plain.inner:f"),
    ],
)
def test_the_file_is_loaded_and_hides_no_standard_module(file, folder, name):
    path = Path("mine", file)
    path.parent.mkdir(parents=True)
    if "/" in file:
        path.with_name("__init__.py").touch()
    path.write_text(SOURCE)
    Path("mine/neighbour.py").write_text("WORD = 'mine'")
    box = Imported(name, str(Path(folder).absolute()))
    code = f"import json; from samcal.boxes.functions import Imported; print(*{box!r}({{}}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "mine 0 2\n"


def test_two_files_of_one_name_stay_apart(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "twin_box.py").write_text(f"f = lambda point: {folder!r}")
    assert [Imported(f"{folder}/twin_box.py:f", str(Path.cwd()))({}) for folder in "ab"] == [
        "a",
        "b",
    ]


def test_a_missing_file_is_not_replaced_by_a_module():
    with pytest.raises(samcal.BlackBoxError, match="there is no file"):
        Imported("mine/json.py:dumps", str(Path.cwd()))({})
