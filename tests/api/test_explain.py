"""`explain` finds rules in a table of past runs, and says how to test them."""

import gzip
import itertools
import random
import shlex
from pathlib import Path

import pytest

import samcal

SYSTEMS = ["Linux", "Windows 11", "macOS"]


def fails(system, workers, cache):
    return (system == "Windows 11" and cache) or workers >= 8


@pytest.fixture
def rows():
    settings = itertools.product(SYSTEMS, [1, 2, 4, 8], [False, True], range(5))
    return [
        {
            "OS": system,
            "workers": workers,
            "cache": cache,
            "seconds": 10.5 + 3 * repeat,
            "result": "failed" if fails(system, workers, cache) else "passed",
        }
        for system, workers, cache, repeat in settings
    ]


def test_the_causes_are_found_and_nothing_is_claimed(rows):
    result = samcal.explain(rows)
    assert (result.claim, result.queries) == ("unconfirmed", 0)
    causes = {rule.condition for rule in samcal.rules(result) if rule.label == "failed"}
    assert causes == {"workers == 8", 'OS == "Windows 11" and cache'}


def test_a_table_is_read_as_a_spreadsheet_saves_it(rows):
    lines = [";".join(rows[0])]
    lines += [";".join(map(str, row.values())).replace(".", ",") for row in rows]
    Path("runs.csv").write_text("\r\n".join([*lines, ";;;;", ""]), "utf-8-sig", newline="")
    assert samcal.explain("runs.csv").tree == samcal.explain(rows).tree


def test_a_column_that_the_learn_line_leaves_out_is_named(rows):
    *notes, line = samcal.explain(rows).notes
    assert shlex.split(line)[-3:] == ["{OS}", "{workers}", "{cache}"]
    assert "Left out of the command below, as probably no setting: seconds." in notes


def causes(result, label="failed"):
    return {rule.condition for rule in samcal.rules(result) if rule.label == label}


def as_csv(rows):
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    return "".join(",".join(map(str, cells)) + "\n" for cells in lines)


def as_markdown(text):
    header, *lines = (f"| {line.replace(',', ' | ')} |\n" for line in text.splitlines())
    return "".join([header, "|---" * header.count(" |") + "|\n", *lines, "\nThat is all.\n"])


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", "\t").encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: as_markdown(text).encode(),
        lambda text: ("Größe der Läufe\n" + text).encode("cp1252"),
    ],
    ids=["utf-16", "tabs", "gzip", "markdown", "cp1252"],
)
def test_other_ways_to_save_a_table(rows, encode):
    Path("runs.csv").write_bytes(encode(as_csv(rows)))
    assert samcal.explain("runs.csv").tree == samcal.explain(rows).tree


@pytest.mark.parametrize(("no", "yes"), [("no", "yes"), ("FALSE", "TRUE"), ("0", "1")])
def test_the_spellings_of_a_boolean(rows, no, yes):
    Path("runs.csv").write_text(
        as_csv([{**row, "cache": yes if row["cache"] else no} for row in rows])
    )
    assert 'OS == "Windows 11" and cache' in causes(samcal.explain("runs.csv"))


def test_ids_and_other_accounts_of_the_result_are_set_aside(rows):
    for number, row in enumerate(rows):
        row.update({"build": f"b-{number}", "exit code": int(row["result"] == "failed")})
    result = samcal.explain(rows)
    assert causes(result) == {"workers == 8", 'OS == "Windows 11" and cache'}
    assert {"build", "exit code"}.isdisjoint(result.features)
    assert sum(note.startswith("Set aside") for note in result.notes) == 2


def test_an_empty_cell_is_not_taken_for_a_high_number(rows):
    for row in rows:
        row["result"] = "failed" if row["workers"] == 2 else "passed"
        row["workers"] = None if row["workers"] == 2 else row["workers"]
    assert causes(samcal.explain(rows)) == {"`workers is missing`"}


def test_contradictory_rows_are_counted(rows):
    failure = next(row for row in rows if row["workers"] == 8)
    rows.append({**failure, "result": "passed"})
    assert '30 of 31 runs gave "failed"' in str(samcal.explain(rows))


@pytest.mark.parametrize(
    ("content", "options", "problem"),
    [
        (b"", {}, "empty"),
        (b"a,result\n", {}, "no runs"),
        (b"a,a,result\n1,2,ok\n", {}, "two columns are named 'a'"),
        (b"a,result\n1,ok\n2,bad,3\n", {}, "line 3"),
        (b"a,b\n1,2\n", {}, "--label-column"),
        (b"a,result\n1,ok\n2,bad\n", {"label": "reslt"}, "did you mean 'result'"),
        (b"a,result\n1,ok\n2,bad\n", {"ignore": ["b"]}, "no column 'b' to ignore"),
        (b"PK\x03\x04", {}, "save the table as CSV"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(content, options, problem):
    Path("runs.csv").write_bytes(content)
    with pytest.raises(samcal.SamcalError, match=problem):
        samcal.explain("runs.csv", **options)


def test_the_page_has_nothing_that_only_a_search_could_say(rows):
    page = samcal.export(samcal.explain(rows), "html")
    assert page.index("Rules") < page.index("samcal learn")
    for part in ("What was assumed", "Uncertainty", ">why<", ">known<"):
        assert part not in page


def test_messages_that_were_noted_for_most_failures_are_no_cause():
    rng = random.Random(0)
    rows = []
    for _ in range(150):
        row = {name: rng.random() < 0.5 for name in "abc"}
        fails = row["a"] and row["b"]
        remark = "the disk was full" if fails and rng.random() < 0.8 else ""
        rows.append({**row, "remark": remark, "result": "fail" if fails else "pass"})
    result = samcal.explain(rows)
    assert samcal.rules(result)[0].condition == "a and b"
    assert "remark" not in result.features


def test_a_column_of_ids_with_a_gap_is_still_set_aside():
    rows = [{"build": n or None, "a": n % 2, "result": ["ok", "no"][n % 2]} for n in range(40)]
    assert list(samcal.explain(rows).features) == ["a"]


def test_an_index_without_a_title_leaves_the_header_in_its_place(rows):
    indexed = [{"": number % 60, **row} for number, row in enumerate(rows)]
    Path("runs.csv").write_text(as_csv(indexed))
    assert samcal.explain("runs.csv").features == samcal.explain(rows).features
    Path("runs.csv").write_text(as_csv(indexed).replace("result", "state"))
    with pytest.raises(samcal.UsageError, match="are OS, workers, cache, seconds, state"):
        samcal.explain("runs.csv")


@pytest.mark.parametrize(
    ("cells", "condition"),
    [
        (["002", "022", "027", "077"], 'x >= "027"'),
        (["1.0rc2", "1.0rc10", "1.0", "1.0.post1"], 'x >= "1.0"'),
        (["1", "10", "30", "inf"], "x >= 30"),
    ],
)
def test_values_keep_their_order_and_their_spelling(cells, condition):
    rows = [{"x": cell, "result": "failed" if cell in cells[2:] else "ok"} for cell in cells]
    Path("runs.csv").write_text(as_csv(rows[::-1] * 10))
    assert causes(samcal.explain("runs.csv")) == {condition}


@pytest.mark.parametrize("stray", ["#DIV/0!", "#WERT!", "inf"])
@pytest.mark.parametrize("kinds", [4, 60])
def test_one_cell_that_is_no_number_leaves_a_column_numbers(stray, kinds):
    sizes = [100 * (number % kinds) // kinds for number in range(60)]
    rows = [{"size": size, "result": "failed" if size >= 50 else "ok"} for size in sizes]
    rows.append({"size": stray, "result": "failed"})
    Path("runs.csv").write_text(as_csv(rows))
    (condition,) = causes(samcal.explain("runs.csv")) - {"`size is missing`"}
    assert condition in ("size >= 49", "size >= 50")


@pytest.mark.parametrize("gap", ["", "NaN"])
def test_a_measurement_that_only_the_failures_lack_is_no_cause(rows, gap):
    for number, row in enumerate(rows):
        row["fps"] = gap if row["result"] == "failed" else 30 + number * 37 % 101 / 4
    result = samcal.explain(rows)
    assert causes(result) == {"workers == 8", 'OS == "Windows 11" and cache'}
    assert "fps" not in result.features


def test_a_cause_that_seldom_works_is_told_but_is_no_rule():
    rng = random.Random(0)
    rows = [{name: rng.random() < 0.5 for name in "abc"} for _ in range(300)]
    for row in rows:
        row["result"] = "failed" if row["a"] and rng.random() < 0.3 else "ok"
    result = samcal.explain(rows)
    assert causes(result) == set()
    assert any(
        note.startswith('No rule, but "failed" is commoner when a:') for note in result.notes
    )


def test_a_gap_that_is_one_cause_among_others_is_kept(rows):
    for number, row in enumerate(rows):
        row["limit"] = None if number % 5 == 0 else number * 37 % 101
        row["result"] = "failed" if row["limit"] is None or row["workers"] == 8 else "passed"
        del row["seconds"]
    assert causes(samcal.explain(rows)) == {"workers == 8", "`limit is missing`"}


@pytest.mark.parametrize(
    ("cells", "failing"), [(["16.2", "18.10", "20.1"], "18.10"), (["1.25", "1.50", "1.9"], 1.5)]
)
def test_a_final_zero_is_kept_unless_the_order_says_that_it_is_a_number(tmp_path, cells, failing):
    rows = [f"{cell},{'failed' if cell == cells[1] else 'passed'}" for cell in cells * 15]
    table = tmp_path / "runs.csv"
    table.write_text("\n".join(["node,status", *rows]))
    assert failing in samcal.explain(table).features["node"]
