import csv
import html
import io
import re
from pathlib import Path

import pytest

import samcal

CHECK = """
echo 'warning: slow disk' >&2
grep -q 'depth = 9' "$1/app.ini" && { echo 'error: <depth> is too great' >&2; exit 1; }
test -e "$1/key" || { echo 'error:\tno key' >&2; exit 1; }
"""


@pytest.fixture
def journal(cli):
    files = {
        "old/app.ini": "depth = 1\nname = a\n",
        "new/app.ini": "depth = 9\nname = b\n",
        "old/key": "k\n",
        "new/notes": "n\n",
        "check": CHECK,
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    sides = ["--good-dir", "old", "--bad-dir", "new"]
    done = cli("why", "--all", "--journal", "j", *sides, "--", "sh", "check", "{dir}")
    assert done.returncode == 0
    return "j"


def test_the_page_has_the_error_each_cause_the_patch_what_to_undo_and_the_runs(journal):
    page = samcal.export(journal, "html")
    text = html.unescape(re.sub("<[^>]*>", "", page[page.index("<body>") :]))
    parts = ["sh check", "found", "--bad-dir new", "The causes"]
    parts += ["error: <depth> is too great", "Cause 1"]
    parts += ["+depth = 9", "Cause 2", "error:  no key", "To mend the bad side", "Runs"]
    assert re.search(".*".join(map(re.escape, parts)), text, re.DOTALL)
    assert re.findall(r'class="edit (\w+)"', page) == 2 * ["changed", "removed"]
    assert '<span class="added">+depth = 9\n' in page
    assert "+name = b" not in text
    assert "<depth>" not in page
    assert "slow disk" not in text.partition("Runs")[2]
    assert page.count("<tr>") == 1 + len(samcal.load(journal).runs)


def test_the_csv_has_no_run_with_only_a_part_of_a_change(journal):
    _, *rows = csv.reader(io.StringIO(samcal.export(journal, "csv")))
    assert 2 < len(rows) < len(samcal.load(journal).runs)
    assert len({tuple(row[:-1]) for row in rows}) == len(set(map(tuple, rows)))


def test_the_patch_has_every_cause(journal):
    patch = samcal.export(journal, "patch")
    assert "+depth = 9" in patch
    assert "--- a/key" in patch


def test_the_page_says_why_it_has_no_patch(journal):
    assert "changed or gone" not in samcal.export(journal, "html")
    Path("new/app.ini").write_text("mended")
    assert "changed or gone" in samcal.export(journal, "html")
