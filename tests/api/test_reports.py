"""Every format of `export` computes the same function, and keeps odd text as text."""

import csv
import html
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
import z3
from support import points

import samcal

ODD = [
    "a\"b'c",
    "</script><script>document.title='ran'</script>",
    "two\nlines",
    "=1+1",
    "日本語 ü",
    "a|b\\",
    "\x1b[2J",
]


FEATURES = {
    ODD[0]: [False, True],
    ODD[1]: ODD[2:],
    ODD[3]: range(-2, 2),
    "and": [False, True],
    ODD[5]: [False, True],
}


def odd_box(point):
    if point[ODD[0]] and point["and"] and point[ODD[5]]:
        return point[ODD[1]]
    return ODD[point[ODD[3]] < 0]


@pytest.fixture(scope="module")
def odd():
    return samcal.learn(odd_box, FEATURES, checks=1000)


@pytest.mark.slow
def test_after_every_point_was_run_the_cnf_has_the_depth_of_the_tree():
    result = samcal.learn(lambda p: p["a"] > 3, {"a": range(16)})
    assert len(samcal.export(result, "dimacs").splitlines()) < 1000


@pytest.mark.slow
def test_json_and_python_compute_the_function(odd):
    scope = {}
    exec(samcal.export(odd, "python"), scope)
    tree = samcal.Tree.from_dict(json.loads(samcal.export(odd, "json")))
    assert all(scope["predict"](p) == tree.predict(p) == odd_box(p) for p in points(FEATURES))


@pytest.mark.slow
def test_python_for_many_outputs_and_for_a_long_chain():
    many = samcal.learn_many(lambda p: {"it's": p["n"], "same": p["n"]}, {"n": range(150)})
    scope = {}
    exec(samcal.export(many, "python"), scope)
    assert all(scope["predict"]({"n": n}) == {"it's": n, "same": n} for n in range(150))


@pytest.mark.slow
def test_smtlib_computes_the_function(odd):
    def constant(value):
        if isinstance(value, str):
            return '"' + "".join(f"\\u{{{ord(c):x}}}" for c in value) + '"'
        return json.dumps(value) if value >= 0 else f"(- {-value})"

    facts = [
        f"(= (predict {' '.join(map(constant, p.values()))}) {constant(odd_box(p))})"
        for p in points(FEATURES)
    ]
    solver = z3.Solver()
    solver.from_string(f"{samcal.export(odd, 'smtlib')}(assert (not (and {' '.join(facts)})))")
    assert solver.check() == z3.unsat


def test_csv_holds_no_formula_and_reads_back(odd):
    text = samcal.export(odd, "csv")
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    Path("k.csv").write_text(text, newline="")
    assert samcal.diff(samcal.learn(pytest.fail, FEATURES, known="k.csv"), odd).same


def test_diagrams_and_text_keep_odd_text_as_text(odd):
    node, edge = (
        r'  n\d+ \[label="([^"\\]|\\["\\])*"(, style="rounded,filled")?\];',
        r'  n\d+ -> n\d+ \[label="(yes|no)"\];',
    )
    assert all(
        re.fullmatch(f"{node}|{edge}", line)
        for line in samcal.export(odd, "dot").splitlines()[2:-1]
    )
    mermaid = samcal.export(odd, "mermaid")
    assert all(
        re.fullmatch(r'  n\d+\(?\["[\w ,=#;]*"\]\)?|  n\d+ -->\|\w+\| n\d+', line)
        for line in mermaid.splitlines()[1:]
    )
    assert ODD[1] in html.unescape(mermaid.replace("#", "&#"))
    assert all(
        line.isprintable()
        for form in ("rules", "tree")
        for line in samcal.export(odd, form).split("\n")
    )


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_page_is_whole_and_needs_no_network(odd):
    many = samcal.learn_many(
        lambda p: {name: p["x1"] and len(name) > 5 for name in ODD}, 3, noise=0.1
    )
    for result in (odd, many):
        page = Page(samcal.export(result, "html"))
        assert "script" not in page.tags
        assert not {"src", "href"} & page.attributes
        assert all(
            part in page.text
            for part in (ODD[1], "What was assumed", "Rules", "Uncertainty", "Runs")
        )
        assert "polyline" in page.tags


def test_every_format_of_a_run_with_no_answers():
    result = samcal.learn(pytest.fail, 2, depth=1, budget=0)
    assert all(
        samcal.export(result, form)
        for form in (
            "json",
            "python",
            "dot",
            "mermaid",
            "smtlib",
            "csv",
            "dimacs",
            "rules",
            "tree",
            "html",
        )
    )
