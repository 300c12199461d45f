"""Known runs are read from tables as people and spreadsheets save them."""

import gzip
from pathlib import Path

import pandas as pd
import pytest
from support import Counting, points

import samcal
from samcal.formats.known import read_known
from samcal.space.constraints.domain import Domain

FEATURES = {"-a": [False, True], "mode": ["café", "Slow"], "size": range(5000)}
CSV = "-a,mode,size,label\ntrue,café,1200,2\nfalse,Slow,7,0\n"
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def known(data):
    Path("k.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    domain = Domain(FEATURES)
    return [
        (list(domain.space.decode(run.row).values()), run.label.read(int))
        for run in read_known("k.csv", domain, kind=int).given
    ]


@pytest.mark.parametrize(
    "data",
    [
        *(CSV.encode(encoding) for encoding in [*ENCODINGS, "utf-8"]),
        *(CSV.replace("\n", ending) for ending in ["\r\n", "\r", "\n\n", ",,\n,,,\n"]),
        *(CSV.replace(",", mark) for mark in [";", "\t", " , ", "\u00a0,"]),
        "sep=;\n" + CSV.replace(",", ";"),
        "Runs of mode, size and more\n\n" + CSV,
        CSV.upper(),
        gzip.compress(CSV.encode(), mtime=0),
        CSV.replace("label", "Result"),
        CSV.replace("true", "✓").replace("false", ""),
        CSV.replace("true", "enabled").replace("false", "nein"),
        CSV + "true,Slow,9,\ntrue,Slow,8\n",
        "# Runs\n\n| `-a` | mode | size | label |\n|:-|---|--:|-|\n"
        "| true | café | 1200 | **2** |\n"
        "| false | Slow | 7 | 0 |\n\nMore to come.\n",
        " -a | mode | size | label\n---+---+---+---\n"
        " t | café | 1200 | 2\n f | Slow | 7 | 0\n(2 rows)",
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
        (CSV.replace("label", "exit"), "line 1: .* one column named label"),
        (CSV.replace("label", "label,size"), "more than one column"),
        (CSV.replace("false", "maybe"), "line 3: 'maybe' for '-a'"),
        (CSV.replace("false", ""), "line 3: '' for '-a'"),
        (CSV.replace("1200", "1.000"), "line 2: '1.000' for 'size' could be 1 or 1000"),
        (CSV.replace("1200", "1,200"), "line 2: this row has 5 cells"),
        (CSV.replace("Slow", "Slaw"), "did you mean 'Slow'"),
        ("режим,размер,итог".encode("cp1251"), "line 1: .* save the file as UTF-8"),
        (CSV.encode("cp850"), "line 2: .* read as Windows-1252; if it is not, save it as UTF-8"),
        (b"PK\x03\x04", "save the table as CSV"),
        ('{"mode": "Slow", "label": 0}\n' * 2, "is JSON; save the table as CSV"),
        ('[\n  {\n    "mode": "Slow"\n  }\n]', "is JSON; save the table as CSV"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_its_line(data, message):
    with pytest.raises(samcal.FileError, match=message):
        known(data)


def test_flags_that_differ_only_in_case_are_told_apart():
    Path("k.csv").write_text("-R,-r,label\n1,0,x\n")
    assert read_known("k.csv", Domain(["-r", "-R"])).given[0].row == (0, 1)


@pytest.mark.parametrize(
    ("cell", "label"), [("1", True), ("yes", True), ("1", "1"), ("TRUE", "TRUE"), ("1", 1)]
)
def test_written_labels_take_the_type_that_the_box_gives(cell, label):
    Path("k.csv").write_text(f"x1,x2,label\n1,0,{cell}\n")
    box = Counting(lambda point: label)
    for _ in range(2):
        result = samcal.learn(box, 2, known="k.csv", journal="j")
        assert repr(result.tree.to_dict()) == repr({"label": label})
    # The points not known, a closing control, and two controls of the finished journal.
    assert len(box.calls) == result.queries == 3 + 1 + 2


@pytest.mark.slow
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


def test_a_frame_and_a_list_of_dicts_are_tables_too():
    rows = [{"x1": True, "x2": 0, "result": "bad"}, {"x1": False, "x2": 1, "result": "fine"}]
    for table in (rows, pd.DataFrame(rows)):
        result = samcal.learn(lambda p: "bad" if p["x1"] else "fine", 2, known=table)
        assert [run.label for run in result.runs if run.role == "known"] == ["bad", "fine"]
