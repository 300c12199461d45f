"""Model files and known runs, as people and spreadsheets save them."""

import json
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, Counting, exact, points

import samcal
from samcal.formats.known import read_known
from samcal.formats.model_file import read_model
from samcal.space.constraints.domain import Domain

FEATURES = {"-a": [False, True], "mode": ["café", "Slow"], "size": range(5000)}
CSV = "-a,mode,size,label\ntrue,café,1200,2\nfalse,Slow,7,0\n"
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


def known(data):
    Path("k.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return [
        (list(point.values()), label.read(int))
        for point, label in read_known("k.csv", Domain(FEATURES)).runs
    ]


def model(data):
    Path("m.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    read = read_model("m.toml")
    return read.features, read.passing, read.require, read.options


@pytest.mark.parametrize(
    "data",
    [
        *(CSV.encode(encoding) for encoding in [*ENCODINGS, "utf-8", "mac_roman", "cp850"]),
        *(CSV.replace("\n", ending) for ending in ["\r\n", "\r", "\n\n", ",,\n,,,\n"]),
        *(CSV.replace(",", mark) for mark in [";", "\t", " , ", "\u00a0,"]),
        "sep=;\n" + CSV.replace(",", ";"),
        "Runs of mode, size and more\n\n" + CSV,
        CSV.upper(),
        CSV.replace("true", "Yes")
        .replace("false", "off")
        .replace("1200", '"1,200"')
        .replace("7,0", "7.0,0.0"),
        "Label,note,size,mode,'-a\n2,hello,1.2E+03,café,1\n0,,7,Slow,0",
    ],
)
def test_untidy_tables_read_like_tidy_ones(data):
    assert known(data) == [([True, "café", 1200], 2), ([False, "Slow", 7], 0)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        (CSV.replace("size", "sise"), "line 1: .* no column for the feature 'size' .is it 'sise'"),
        (CSV.replace("label", "result"), "line 1: .* one column named label"),
        (CSV.replace("label", "label,size"), "more than one column"),
        (CSV.replace("false", "maybe"), "line 3: 'maybe' for '-a'"),
        (CSV.replace("false", ""), "line 3: '' for '-a'"),
        (CSV.replace("1200", "1.000"), "line 2: '1.000' for 'size' could be 1 or 1000"),
        (CSV.replace("1200", "1,200"), "line 2: this row has 5 cells"),
        (CSV.replace("Slow", "Slaw"), "did you mean 'Slow'"),
        (
            CSV.replace(",2\n", ",ошибка\n").replace("café", "Slow").encode("cp1251"),
            "line 2: .* save the file as UTF-8",
        ),
    ],
)
def test_what_is_wrong_or_ambiguous_names_its_line(data, message):
    with pytest.raises(samcal.FileError, match=message):
        known(data)


def test_flags_that_differ_only_in_case_are_told_apart():
    Path("k.csv").write_text("-R,-r,label\n1,0,x\n")
    assert read_known("k.csv", Domain(["-r", "-R"])).runs[0][0] == {"-r": False, "-R": True}


@pytest.mark.parametrize(
    ("cell", "label"), [("1", True), ("yes", True), ("1", "1"), ("TRUE", "TRUE"), ("1", 1)]
)
def test_written_labels_take_the_type_that_the_box_gives(cell, label):
    Path("k.csv").write_text(f"x1,x2,label\n1,0,{cell}\n")
    box = Counting(lambda point: label)
    for _ in range(2):
        result = samcal.learn(box, 2, known="k.csv", journal="j")
        assert repr(result.tree.to_dict()) == repr({"label": label})
    assert len(box.calls) == result.queries == 3 + 1  # the points not known, and a control


@pytest.mark.parametrize(
    "data",
    [
        *(MODEL.encode(encoding) for encoding in ENCODINGS),
        b"# na\xefve\n" + MODEL.encode(),
        MODEL.replace("\n", "  \r\n\r\n"),
        MODEL.replace(" = ", "\u00a0= "),
        MODEL.replace("depth = 3", 'Depth = "3"')
        .replace("[features]", "[ Features ]")
        .replace("min", "MIN"),
        *(MODEL.replace("true", word) for word in ["TRUE", "yes", "On", "1", '"yes"']),
    ],
)
def test_untidy_models_read_like_tidy_ones(data):
    assert model(data) == model(MODEL)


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
        model(MODEL.replace(old, new))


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


@pytest.mark.parametrize("depth", [2, None])
@pytest.mark.parametrize("kind", [int, str, bool])
def test_written_labels_of_a_box_with_mixed_types(kind, depth):
    def box(point):
        return None if not point["x1"] else kind(int(point["x2"]))

    Path("k.csv").write_text("x1,x2,x3,label\n1,0,0,0\n1,1,0,1\n")
    for _ in range(2):
        result = samcal.learn(box, 3, known="k.csv", depth=depth, journal="j")
        assert all(repr(result.tree.predict(point)) == repr(box(point)) for point in points(3))
    assert samcal.verify("j")


def test_a_text_label_does_not_make_numbers_text():
    Path("k.csv").write_text("x1,x2,label\n1,0,0\n")
    result = samcal.learn(lambda p: int(p["x2"]) if p["x1"] else "error", 2, known="k.csv")
    assert result.tree.predict({"x1": True, "x2": False}) == 0
