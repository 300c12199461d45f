"""`explain` finds rules in a table of past runs, and says how to test them."""

import itertools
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


def test_the_page_has_nothing_that_only_a_search_could_say(rows):
    page = samcal.export(samcal.explain(rows), "html")
    assert page.index("Rules") < page.index("samcal learn")
    for part in ("What was assumed", "Uncertainty", ">why<", ">known<"):
        assert part not in page
