"""PICT and DIMACS models, and ordered lists and real numbers in TOML and in --features."""

import json
import re
from pathlib import Path

import pytest
from support import points

import samcal
from samcal.formats.feature_words import add_features
from samcal.formats.model_file import read_model
from samcal.formats.problem import Problem
from samcal.space.constraints.domain import Domain
from samcal.space.features.reals import Real
from samcal.space.features.space import Ordered

PARAMETERS = """# Disks
File system: FAT, FAT32 (3), NTFS | ntfs5
Size,  10, 500, 4000
Other: <file system>, e"x\\t
Limit @ 2: 10, 600.5
{ Size, Limit } @ 2
"""
DIMACS = "c 1 Root\nc 2 4 GB\nc 3 or\np cnf 4 3\n1 0\n-2\n-3 0 2 3 4 0\n"


def read(text, name="model"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_model(name)


def allowed(model):
    domain = Domain(model.features, model.require)
    return [
        tuple(p.values()) for p in points(model.features) if domain.allows(domain.space.encode(p))
    ]


@pytest.mark.parametrize(
    ("constraint", "meant"),
    [
        ('IF [file SYSTEM] = "fat" THEN [Size] <= 4096e-1;', "f != 'FAT' or s == 10"),
        (
            'if [File system] like "FAT*"\nthen [Size] < 500\n  # c\nelse [Size] in {500, 7};',
            "s == (500 if f == 'NTFS' else 10)",
        ),
        ('[Other] NOT LIKE "?AT" AND [Other] NOT IN {"e\\"x\\\\t"};', "o in ('FAT32', 'NTFS')"),
        ("NOT [Size] = 10 AND [Limit] = 10 OR [Size] = 10;", "(s != 10 and n == 10) or s == 10"),
        ("NOT ([Size] = 10 OR [Limit] <> 10);", "s != 10 and n == 10"),
        ("IF [File system] = [Other] THEN [Size] > [Limit];", "f != o or s > n"),
        ('[Other] > "f"; [File system] <> "ntfs5";', "o[0] != 'e'"),
    ],
)
def test_pict_constraints_mean_what_the_specification_says(constraint, meant):
    model = read(PARAMETERS + constraint)
    assert model.features == {
        "File system": ["FAT", "FAT32", "NTFS"],
        "Size": [10, 500, 4000],
        "Other": ["FAT", "FAT32", "NTFS", 'e"x\\t'],
        "Limit": [10, 600.5],
    }
    every = [tuple(point.values()) for point in points(model.features)]
    assert allowed(model) == [p for p in every if eval(meant, dict(zip("fson", p, strict=True)))]
    assert re.search("weights.*sub-models.*aliases", model.notes[0])


def test_pict_negative_values_come_one_at_a_time_and_results_are_no_inputs():
    model = read(
        "A: ~-1, 0\nB: ~x, y, ~z\nV: 3.10\n$R: ok, no\n"
        'IF IsNegative(A) THEN [$R] = "no";\nIF IsPositive() THEN [V] > 3.2;'
    )
    assert allowed(model) == [(-1, "y", "3.10"), (0, "x", "3.10"), (0, "z", "3.10")]
    assert "$R" in model.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_dimacs(encoding):
    model = read(DIMACS.replace("\n", "\r\n").encode(encoding), "model.toml")
    assert list(model.features) == ["Root", "4 GB", "or", "x4"]
    assert allowed(model) == [
        p for p in allowed(Problem(model.features)) if p[0] and not (p[1] and p[2]) and any(p[1:])
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARAMETERS + "[Sise] = 10;", "line 7: there is no parameter 'Sise' (did you mean 'Size'"),
        (PARAMETERS + "[Size] = 10\n\n[Size] = 9;", "line 7: expected a semicolon"),
        (PARAMETERS + 'IF [Size] = 10\n[Other] = "a";', "line 8: expected THEN"),
        (PARAMETERS + '[Size] = "10";', "line 7: expected a number"),
        (PARAMETERS + "[Other] = FAT;", "line 7: expected text in straight quotes"),
        (PARAMETERS + "(" * 999 + "[Size] = 10;", "line 7: this is nested"),
        (PARAMETERS + "[Size] = 1;", "no point can meet"),
        ("A: 1, 2\nB 3\n", "line 2: expected a parameter"),
        ("A: 1, 2\na: 3\n", "line 2: the parameter 'a' is listed twice"),
        (DIMACS.replace("-3", "-5"), "line 7: the header has no variable 5"),
        (DIMACS.replace("-3", "x"), "line 7: expected a whole number"),
        (DIMACS.replace("4 3", "4 9"), "line 4: the header says 9 clauses, but there are 3"),
        ("p cnf 99999999 0", "line 1: there must be 1 to 10,000"),
        ('command: "x"\nflags = ["a", "b"]', "not valid TOML"),
        ("[features]\nx = { min = 0.5, max = 0.1 }", "line 2: in the feature 'x': a Real needs"),
        ("[features]\nx = { min = 0, max = 1, step = 0.1 }", "real numbers take a tolerance"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(samcal.FileError, match=re.escape(message)):
        read(text)


def test_values_of_other_formats_reach_a_command_and_a_function(cli):
    Path("models").mkdir()
    read(PARAMETERS + "[Size] > 10;", "models/disks.txt")
    read(DIMACS, "models/parts.cnf")
    Path("mine.py").write_text("def box(point):\n    return point['Size'] + point['Limit'] > 999")
    script = 'for a; do [ "$a" = "4 GB" ] && exit 1; done; exit 0'
    rest = "{Size} {Other} {Limit}"
    for arguments, feature in [
        (["models/disks.txt", "--", "sh", "-c", "[ {File system} = NTFS ]", rest], "File system"),
        (["models/disks.txt", "--function", "mine:box"], "Limit"),
        (["models/parts.cnf", "--", "sh", "-c", script, "sh", "{flags}"], "4 GB"),
    ]:
        tree = json.loads(cli("learn", "--json", *arguments).stdout)["tree"]
        assert f'"{feature}"' in json.dumps(tree)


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
    model = read(f"flaky = true\n[features]\nx = {written}")
    assert (repr(model.features["x"]), model.options) == (repr(meant), {"flaky": True})
    assert note in model.notes[0] if note else not model.notes


@pytest.mark.parametrize(
    ("written", "meant", "note"),
    [
        ("1..5", range(1, 6), ""),
        ("0.001..1.0", Real(0.001, 1), "add :log"),
        ("1e-6..1:log:tolerance=0.01", Real(1e-6, 1, True, 0.01), ""),
        ("3.10..3.12", Real(3.1, 3.12), "versions are listed"),
        ("1.9,1.10:ordered", Ordered(["1.9", "1.10"]), ""),
        ("1.9,1.10", ["1.9", "1.10"], ""),
        (",-O1", ["", "-O1"], ""),
        ("1..5,9", ["1..5", "9"], "cannot hold a range"),
    ],
)
def test_kinds_of_feature_on_the_command_line(written, meant, note):
    model = Problem()
    add_features(model, f"x={written}")
    assert repr(model.features["x"]) == repr(meant)
    assert note in model.notes[0] if note else not model.notes


@pytest.mark.parametrize("written", ["3.9..3.12", "0..1:lg", "0..1:log"])
def test_a_range_that_cannot_be_is_refused(written):
    with pytest.raises(samcal.UsageError, match="in --features x="):
        add_features(Problem(), f"x={written}")
