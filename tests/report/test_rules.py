""""""

import re
from pathlib import Path

import pytest
import z3
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_PROBLEMS, points, random_box

import samcal
from samcal.report.text import as_text
from samcal.space.constraints.domain import Domain

OPTIONS = ["tcp", "udp", "unix", "tls", "cert", "key", "gzip", "zstd"]


FEATURES = {name: [False, True] for name in OPTIONS}


def server(point):
    if point["tcp"] + point["udp"] + point["unix"] > 1:
        return "ok"  # It prints its usage, and ends well.
    if point["tls"] and not (point["cert"] or point["key"]):
        return "no key"
    if point["gzip"] and point["zstd"]:
        return "two codecs"
    if point["gzip"] and point["tls"]:
        return "unsafe"
    return "ok"


LIST = [
    '1. "ok" when tcp and udp',
    '2. "ok" when tcp and unix',
    '3. "ok" when udp and unix',
    '4. "no key" when tls and not cert and not key',
    '5. "two codecs" when gzip and zstd',
    '6. "unsafe" when tls and gzip',
]


@pytest.fixture(scope="module")
def hiding():
    known = [(point, server(point)) for point in points(FEATURES)]
    return samcal.learn(pytest.fail, FEATURES, known=known)


def test_errors_that_hide_each_other_are_a_numbered_list(hiding):
    lines = [line for line in str(hiding).splitlines() if not line.startswith(" ")]
    assert lines[:8] == ["The first rule that holds decides:", *LIST, 'otherwise "ok"']
    assert list(map(str, samcal.rules(hiding))) == [*LIST, '"ok" otherwise']


def test_each_example_has_the_culprits_of_its_rule_and_only_what_gets_it_there(hiding):
    for rule in samcal.rules(hiding)[:-1]:
        culprits = set(re.findall(r"(?:when|and) (?!not)(\w+)", str(rule)))
        others = {name for name, on in rule.example.items() if on} ^ culprits
        assert others in ([{"cert"}, {"key"}] if rule.label == "unsafe" else [set()])
        assert server(rule.example) == rule.label


def test_the_code_exports_are_the_same_list(hiding):
    source = samcal.export(hiding, "python")
    labels = ["ok", "ok", "ok", "no key", "two codecs", "unsafe", "ok"]
    assert re.findall(r"return '(.*)'", source) == labels
    scope = {}
    exec(source, scope)
    assert all(scope["predict"](point) == server(point) for point in points(FEATURES))

    smtlib = samcal.export(hiding, "smtlib")
    assert re.findall(r'"(.*)"', smtlib) == labels
    facts = " ".join(
        f'(= (predict {" ".join(str(on).lower() for on in point.values())}) "{server(point)}")'
        for point in points(FEATURES)
    )
    solver = z3.Solver()
    solver.from_string(f"{smtlib}(assert (not (and {facts})))")
    assert solver.check() == z3.unsat
    assert samcal.export(hiding, "dot").count("filled") == len(labels)


def test_labels_that_hide_nothing_are_not_numbered():
    result = samcal.learn(lambda p: p["size"] // 10, {"size": range(30)})
    assert list(map(str, samcal.rules(result))) == [
        "2 when size >= 20",
        "1 when 10 <= size <= 19",
        "0 when size <= 9",
    ]


def test_an_example_prints_the_error_of_its_own_rule():
    # The rule for -f and -r is needed only with -m. Adding -c would show the rule for -f and -c.
    Path("commit").write_text(
        'has() { case " $all " in *" $1 "*) ;; *) return 1;; esac; }; all="$*"\n'
        'fail() { echo "fatal: $1" >&2; exit 9; }\n'
        'has -f && has -c && fail "-f with -c"\n'
        'has -r && ! has -c && ! has -m && fail "-r alone"\n'
        'has -f && has -r && fail "-f with -r"\n'
        "exit 0\n"
    )
    text = str(samcal.learn(samcal.Command("sh commit {flags}"), ["-m", "-c", "-f", "-r"]))
    assert dict(re.findall(r"exit 9 when (.*)\n.*\n +fatal: (.*)", text)) == {
        "-c and -f": "-f with -c",
        "-f and -r": "-f with -r",
        "not -m and not -c and -r": "-r alone",
    }


def test_a_guess_shows_how_many_runs_bear_out_each_rule():
    known = [(point, point["tls"] and point["gzip"]) for point in points(FEATURES)[::3]]
    result = samcal.learn(pytest.fail, FEATURES, known=known, budget=0)
    failures = sum(label for _, label in known)
    rule = samcal.rules(result)[0]
    assert (rule.runs, rule.agreeing) == (failures, failures)
    assert f"True when tls and gzip\n    {failures} of {failures} runs gave True\n" in str(result)
    passes = len(known) - failures
    assert f"otherwise False\n    {passes} of {passes} runs gave False\n" in str(result)


def test_printing_many_outputs_shows_the_rules_of_each():
    many = samcal.learn_many(lambda p: {"both": p["x1"] and p["x2"], "first": p["x1"]}, 2)
    lines = [line for line in str(many).splitlines() if "when" in line or line.isalpha()]
    assert lines == ["both", "  True when x1 and x2", "first", "  True when x1"]


def where_it_holds(condition, features, where):
    domain = Domain(features, [condition])
    return {at for at, point in enumerate(where) if domain.allows(domain.space.encode(point))}


@pytest.mark.slow
@given(st.sampled_from(SMALL_PROBLEMS), st.integers(0, 999))
def test_rules_are_exact_irredundant_and_shown_by_a_run(problem, seed):
    features, require, allowed = problem
    box, where = random_box(features, 3, seed, labels=3), points(features, allowed)
    result = samcal.learn(box, features, require=require)
    rules = samcal.rules(result)
    is_numbered = str(rules[0]).startswith("1. ")
    for label in {box(point) for point in where}:
        wanted = {at for at, point in enumerate(where) if box(point) == label}
        with_label = [rule for rule in rules if rule.label == label]
        sets = [where_it_holds(rule.condition, features, where) for rule in with_label]
        assert set().union(*sets) == wanted
        for at, rule in enumerate(with_label):
            assert where.index(rule.example) in sets[at]
            assert set().union(*sets[:at], *sets[at + 1 :]) != wanted
            if is_numbered:  # Its condition also names the rules before it.
                continue
            parts = rule.condition.split(" and ")
            for drop in parts if len(parts) > 1 else ():
                shorter = " and ".join(part for part in parts if part != drop)
                assert not where_it_holds(shorter, features, where) <= wanted


def test_features_that_constraints_hold_or_tie_are_not_said_to_have_no_effect():
    names = ["create", "append", "update", "zip", "extract", "verbose"]
    require = ["exactly one of (create, append, update)", "not extract"]
    result = samcal.learn(lambda p: p["zip"] and not p["create"], names, require=require)
    assert [line for line in as_text(result).splitlines() if line.startswith(("N", "In"))] == [
        "No effect found: verbose.",
        "In no rule, but tied to one by a constraint: append, update.",
        "Never varied: extract.",
    ]
