"""What the screen says of a change or a part, and of how to undo it."""

from pathlib import Path

import pytest

from samcal.report.words import say_part
from samcal.sides import environments, files


def file_side(suffix, good, bad):
    for name, text in (("good", good), ("bad", bad)):
        Path(name + suffix).write_text(text)
    return files.KIND.open({"--good-file": f"good{suffix}", "--bad-file": f"bad{suffix}"})


def said_of_last_part(side):
    edit = side.changes[0].inside.parts[-1]
    return [say_part((), edit, to_bad) for to_bad in (True, False)]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("suffix", "good", "bad", "statement", "undoing"),
    [
        (".yaml", "mode: a\n", "mode: safe mode\n", "mode = safe mode  (was a)", "mode = a"),
        (".yaml", "l:\n- a\n- b\n", "l:\n- a\n- c\n", "change l", "revert l"),
        (".ini", "[s]\na=1\nb=2\n", "[s]\na=1\n", "remove s.b", "restore s.b = 2"),
        (".txt", "a==1\n", "a==2\n", "a==2  (was a==1)", "a==1"),
        (".conf", "x 1;\n", "x  2;\n", "x  2;  (was x 1;)", "x 1;  (in place of x 2;)"),
        (".conf", "x 1;\nb {\n y;\n}\n", "x 1;\n", "remove b { ... }", "restore b { ... }"),
        (".conf", "a 1\nb 2\nc 3\n", "b 2\nc 3\na 1\n", "move a 1", "move a 1 back"),
    ],
)
def test_a_change_of_a_file(suffix, good, bad, statement, undoing):
    (change,) = file_side(suffix, good, bad).changes
    assert files.KIND.wording.statement(change) == statement
    assert files.KIND.wording.instruction(change, to_bad=False) == undoing


@pytest.mark.parametrize(
    ("suffix", "good", "bad", "said"),
    [
        (".yaml", "l: [a, b]\n", "l: [a]\n", ["remove b", "restore b"]),
        (".yaml", "l: [a]\n", "l: [a, b]\n", ["add b", "remove b"]),
        (".yaml", "l: [a, b, c]\n", "l: [b, c, a]\n", ["move a", "move a back"]),
        (".ini", "[s]\nl=a,x=1\n", "[s]\nl=a,x=2\n", ["change x=2", "revert x=2 to: x=1"]),
        (".conf", "x 1;\n", "x 1;\nb {\n y 2;\n}\n", ["add line 3: y 2;", "remove line 3: y 2;"]),
    ],
)
def test_a_part_of_a_file(suffix, good, bad, said):
    assert said_of_last_part(file_side(suffix, good, bad)) == said


def test_an_entry_of_a_variable():
    side = environments.EnvironmentSide({"PATH": "/a:/b"}, {"PATH": "/a"})
    assert said_of_last_part(side) == ["remove /b", "restore /b"]


@pytest.mark.slow
def test_the_mend_is_an_instruction(cli):
    file_side(".yaml", "l: [a, radar]\n", "l: [a, b]\n")
    files = ["--good-file", "good.yaml", "--bad-file", "bad.yaml"]
    shown = cli("why", *files, "--", "grep", "-q", "radar", "{file}").stdout
    assert "\n        remove radar\n" in shown
    assert "\n    in l:\n        restore radar\n" in shown
