"""PICT models mean what PICT's specification says."""

import json
import re
from pathlib import Path

import pytest
from support import points

import samcal
from samcal.formats.model_file import read_model
from samcal.space.constraints.domain import Domain

PARAMETERS = """# Disks
File system: FAT, FAT32 (3), NTFS | ntfs5
Size,  10, 500, 4000
Other: <file system>, e"x\\t
Limit @ 2: 10, 600.5
{ Size, Limit } @ 2
"""


def read(text, name="model"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_model(name)


def allowed(problem):
    domain = Domain(problem.features, problem.require)
    return [
        tuple(p.values()) for p in points(problem.features) if domain.allows(domain.space.encode(p))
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
    problem = read(PARAMETERS + constraint)
    assert problem.features == {
        "File system": ["FAT", "FAT32", "NTFS"],
        "Size": [10, 500, 4000],
        "Other": ["FAT", "FAT32", "NTFS", 'e"x\\t'],
        "Limit": [10, 600.5],
    }
    every = [tuple(point.values()) for point in points(problem.features)]
    assert allowed(problem) == [p for p in every if eval(meant, dict(zip("fson", p, strict=True)))]
    assert re.search("weights.*sub-models.*aliases", problem.notes[0])


def test_pict_negative_values_come_one_at_a_time_and_results_are_no_inputs():
    problem = read(
        "A: ~-1, 0\nB: ~x, y, ~z\nV: 3.10\n$R: ok, no\n"
        'IF IsNegative(A) THEN [$R] = "no";\nIF IsPositive() THEN [V] > 3.2;'
    )
    assert allowed(problem) == [(-1, "y", "3.10"), (0, "x", "3.10"), (0, "z", "3.10")]
    assert "$R" in problem.notes[0]


@pytest.mark.slow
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
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(samcal.FileError, match=re.escape(message)):
        read(text)


@pytest.mark.slow
def test_values_reach_a_command_and_a_function(cli):
    Path("models").mkdir()
    read(PARAMETERS + "[Size] > 10;", "models/disks.txt")
    Path("mine.py").write_text("def box(point):\n    return point['Size'] + point['Limit'] > 999")
    rest = "{Size} {Other} {Limit}"
    for arguments, feature in [
        (["models/disks.txt", "--", "sh", "-c", "[ {File system} = NTFS ]", rest], "File system"),
        (["models/disks.txt", "--function", "mine:box"], "Limit"),
    ]:
        tree = json.loads(cli("learn", "--json", *arguments).stdout)["tree"]
        assert f'"{feature}"' in json.dumps(tree)


@pytest.mark.parametrize(
    ("constraint", "meant"),
    [
        ("[Size] > 0xF; [Mask] = 32;", [(16, "0x20"), (40, "0x20")]),
        ("[Size] IN {0X28}; [Mask] < 0x10;", [(40, "0x9")]),
        ("[Size] > [Mask]; [Mask] <> 9;", [(40, "0x20")]),
        ('[Size] = 8; [Mask] NOT IN {"0x20"}; [Mask] LIKE "0x*";', [(8, "0x9")]),
    ],
)
def test_hexadecimal_numbers_are_compared_as_numbers_and_passed_as_written(constraint, meant):
    assert allowed(read(f"Size: 8, 16, 40\nMask: 0x9, 0x20\n{constraint}")) == meant


def test_a_short_western_model_with_little_but_signs_opens():
    problem = read("currency: £, €, ¥\n".encode("cp1252"))
    assert problem.features == {"currency": ["£", "€", "¥"]}
    assert "read as Windows-1252" in problem.notes[0]
