"""TOML model files are read as people type them, and their values reach a black box."""

import json
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, exact

import samcal
from samcal.formats.model_file import read_model
from samcal.space.features import Ordered
from samcal.space.reals import Real

MODEL = """# Café
command = ["prog", "{flags}"]
require = ["mode != 'café' or -a"]
flags = "-a"
depth = 3
[features]
mode = { values = ["café", "on"], arg = "--mode {}" }
size = { min = 0, max = 9, stdin = true }
"""
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read(text, name="model"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_model(name)


def contents(data):
    problem = read(data, "m.toml")
    return (
        problem.features,
        problem.passing,
        problem.require,
        problem.box,
        problem.settings,
        problem.known,
    )


@pytest.mark.parametrize(
    "data",
    [
        *(MODEL.encode(encoding) for encoding in ENCODINGS),
        b"# na\xefve\n" + MODEL.encode(),
        "# модель для сборки\n".encode("cp1251") + MODEL.encode("cp1252"),
        MODEL.replace("\n", "  \r\n\r\n"),
        MODEL.replace(" = ", "\u00a0= "),
        MODEL.replace("depth = 3", 'Depth = "3"')
        .replace("[features]", "[ Features ]")
        .replace("min", "MIN"),
        *(MODEL.replace("true", word) for word in ["TRUE", "yes", "On", "1", '"yes"']),
    ],
)
def test_untidy_models_read_like_tidy_ones(data):
    assert contents(data) == contents(MODEL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("depth", "dept", "line 5: unknown key 'dept' at the top (did you mean 'depth'?)"),
        (
            "values",
            "valeus",
            "line 7: unknown key 'valeus' in the feature 'mode' (did you mean 'values'?)",
        ),
        ("depth = 3", "depth = 'deep'", "must be a whole number"),
        ("[features]", "[features]\njobs = 2", "move it above [features]"),
        ("--mode {}", "--mode", "needs {}"),
        ("max = 9, ", "", "needs either values, or min, max"),
        ("or -a", "or -b", "no feature '-b'"),
        ('"-a"', "“-a”", "use straight quotes"),
    ],
)
def test_mistakes_in_a_model_are_named(old, new, message):
    with pytest.raises(samcal.FileError, match=re.escape(message)):
        contents(MODEL.replace(old, new))


@pytest.mark.slow
def test_values_reach_a_command_in_every_way(cli):
    Path("m.toml").write_text(
        (ROOT / "tests/data/version-1.toml").read_text().replace("PYTHON", sys.executable)
    )
    Path("echo.py").write_text(
        "import json, os, sys\n"
        "given = {'argv': ' '.join(sys.argv[1:]), 'env': os.environ['E']}\n"
        "print(json.dumps(given | json.load(sys.stdin)))"
    )
    outputs = json.loads(cli("learn", "m.toml", "--journal", "j", "--json").stdout)["outputs"]
    trees = {name: samcal.Tree.from_dict(result["tree"]) for name, result in outputs.items()}
    point = {"-f": True, "pick": "two", "n": 2, "named": "x y", "e": True, "member": 1.5}
    assert {name: tree.predict(point) for name, tree in trees.items()} == {
        "argv": "=x y -f -2 -b -n 2",
        "env": "1",
        "member": "1.5",
    }
    assert exact(samcal.load("j").outputs["env"], lambda p: str(int(p["e"])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('command: "x"\nflags = ["a", "b"]', "not valid TOML"),
        ("[features]\nx = { min = 0.5, max = 0.1 }", "line 2: in the feature 'x': a Real needs"),
        ("[features]\nx = { min = 0, max = 1, step = 0.1 }", "real numbers take a tolerance"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(samcal.FileError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("written", "meant", "note"),
    [
        ("[3.9, 3.10, 3.11]", Ordered(["3.9", "3.10", "3.11"]), "taken for versions"),
        ("[3.1, 3.10]", Ordered(["3.1", "3.10"]), "taken for versions"),
        ("[3.10, 3.11]", [3.1, 3.11], "is passed as 3.1"),
        ("[0.10, 0.5, 0.25]", [0.1, 0.5, 0.25], "is passed as 0.1"),
        ("[0.5, 1.0, 2]", [0.5, 1.0, 2], ""),
        ('{ values = ["b", "a"], ordered = true }', Ordered(["b", "a"]), ""),
        ('{ ordered = ["b", "a"] }', Ordered(["b", "a"]), ""),
        ("{ min = 1, max = '5' }", range(1, 6), ""),
        ("{ min = 0, max = 1.0 }", Real(0, 1), ""),
        ("{ min = 1, max = 99, log = true, tolerance = 0.1 }", Real(1, 99, True, 0.1), ""),
    ],
)
def test_kinds_of_feature_in_toml(written, meant, note):
    problem = read(f"flaky = true\n[features]\nx = {written}")
    assert (repr(problem.features["x"]), problem.settings) == (repr(meant), {"flaky": True})
    assert note in problem.notes[0] if note else not problem.notes


@pytest.mark.parametrize(
    "text",
    [
        "[System]\nName: web\n\n[Parameter]\nos (enum) : linux, mac\nssl (boolean) : true, false\n",
        "-- a comment\n[Parameter]\n-- another\nos (enum): linux, mac\n",
        '<?xml version="1.0"?>\n<System name="web">\n<Parameters/>\n</System>',
    ],
)
def test_a_model_for_acts_is_named_as_that(text):
    with pytest.raises(samcal.FileError, match="a model for ACTS"):
        read(text)
