"""Failures with many separate causes: the runs they take, and how they are shown."""

import itertools
import json
import pickle
import random
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
import z3
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_PROBLEMS, booleans, exact, flipping, holds, pairs, points, splits, union

import samcal
from samcal.space.constraints.domain import Domain


def conditions(result, label=True):
    """Return the conditions of the rules that give this label."""
    return {rule.condition for rule in samcal.rules(result) if rule.label == label}


def as_conditions(causes):
    """Write causes such as "x1 !x2" as the report does: "x1 and not x2"."""
    return {" and ".join(cause.split()).replace("!", "not ") for cause in causes}


def random_points(count, chance, seed=0):
    """Return 300 points of `count` flags, each of which is on with this chance."""
    rng = random.Random(seed)
    return [{name: rng.random() < chance for name in booleans(count)} for _ in range(300)]


@pytest.fixture(scope="module")
def twenty_causes(tmp_path_factory):
    """Return the result and the journal for 20 separate causes, which no small tree holds."""
    journal = tmp_path_factory.mktemp("twenty") / "j"
    return samcal.learn(union(*pairs(20)), 60, journal=journal), journal


@pytest.mark.slow
@pytest.mark.parametrize(("count", "most"), [(4, 190), (12, 380)])
def test_runs_add_up_over_separate_pairs(count, most):
    result = samcal.learn(union(*pairs(count)), 40)
    assert conditions(result) == as_conditions(pairs(count))
    assert result.queries <= most
    assert "feature" in result.tree.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 4])
def test_cures_are_found_among_other_causes(jobs):
    causes = ["x1 x2 !x3", "x3 x4", "x5 x6 x7 !x8", "x8 x9", "x10 x11 !x12", "x12 x13 x14"]
    result = samcal.learn(union(*causes), 30, jobs=jobs)
    assert conditions(result) == as_conditions(causes)
    assert result.queries < 500


@pytest.mark.slow
def test_a_baseline_that_fails_does_not_multiply_the_causes():
    causes = ["!x30", *pairs(9)]
    result = samcal.learn(union(*causes), 30)
    assert conditions(result) == as_conditions(causes)
    assert result.queries < 450


@pytest.mark.slow
def test_causes_over_categories_and_ranges_under_a_constraint():
    features = {
        "c": list("abcde"),
        "n": range(1000),
        "v": samcal.Ordered(["9", "10", "11", "12"]),
        **booleans(16),
    }

    def box(p):
        rest = union(*pairs(4))(p)
        return (
            rest or (p["c"] in "bd" and p["x9"]) or (300 < p["n"] <= 640 and p["v"] in ("11", "12"))
        )

    result = samcal.learn(box, features, require=["not (x1 and x3)"])
    assert conditions(result) == {
        *as_conditions(pairs(4)),
        'c in ["b", "d"] and x9',
        '301 <= n <= 640 and v >= "11"',
    }


@pytest.mark.slow
def test_labels_that_mask_each_other_stay_few_and_true():
    first, second = union(*pairs(10)[:5]), union(*pairs(10)[5:])

    def box(p):
        return "a" if first(p) else "b" if second(p) else "ok"

    result = samcal.learn(box, 24)
    rules = samcal.rules(result)
    assert [rule.label for rule in rules] == ["a"] * 5 + ["b"] * 5 + ["ok"]
    assert str(rules[5]) == '6. "b" when x11 and x12'
    domains = [(Domain(24, [rule.condition]), rule.label) for rule in rules]
    for p in random_points(24, 0.35):
        labels = {label for domain, label in domains if domain.allows(domain.space.encode(p))}
        assert labels == {box(p)}
        assert result.tree.predict(p) == box(p)
    assert result.queries < 450


@pytest.mark.slow
def test_many_causes_with_noise_and_with_many_outputs():
    noisy = samcal.learn(flipping(union(*pairs(6)), 0.05, 0), 24, noise=0.05)
    assert conditions(noisy, 1) == as_conditions(pairs(6))
    boxes = {"a": union(*pairs(12)[:7]), "b": union(*pairs(12)[5:])}
    many = samcal.learn_many(lambda p: {name: box(p) for name, box in boxes.items()}, 30)
    assert conditions(many.outputs["a"]) == as_conditions(pairs(12)[:7])
    assert conditions(many.outputs["b"]) == as_conditions(pairs(12)[5:])
    assert many.queries < 700


@pytest.mark.slow
def test_a_multiplexer_is_learned_as_the_small_tree_that_it_is():
    result = samcal.learn(lambda p: p[f"x{4 + p['x1'] + 2 * p['x2'] + 4 * p['x3']}"], 20)
    assert result.tree.depth == 4
    assert result.queries < 300


@pytest.mark.slow
def test_resuming_goes_on_as_if_nothing_had_happened():
    box = union(*pairs(6))
    whole = samcal.learn(box, 24)
    for budget in (17, 45, 90):
        stopped = samcal.learn(box, 24, budget=budget, journal="j")
        assert all(stopped.tree.predict(point) == label for point, label, _ in stopped.runs)
    resumed = samcal.learn(box, 24, journal="j")
    assert [r for r in resumed.runs if r.role != "control"] == [
        r for r in whole.runs if r.role != "control"
    ]


@pytest.mark.slow
def test_a_result_too_large_to_nest_is_stored_as_rules(twenty_causes):
    result, journal = twenty_causes
    data = result.tree.to_dict()
    sample = random_points(60, 0.2)
    assert (data["otherwise"], len(data["rules"])) == (False, 20)
    assert {"feature": "x1", "op": "==", "value": True} in [
        t for r in data["rules"] for t in r["when"]
    ]
    scope = {}
    exec(samcal.export(result, "python"), scope)
    trees = [samcal.Tree.from_dict(json.loads(json.dumps(data))), samcal.load(journal).tree]
    trees.append(pickle.loads(pickle.dumps(result)).tree)
    expected = list(map(union(*pairs(20)), sample))
    for predict in (scope["predict"], *(tree.predict for tree in trees)):
        assert list(map(predict, sample)) == expected
    assert result.tree.predict(np.array([list(p.values()) for p in sample])).tolist() == expected
    assert trees == [result.tree] * 3
    assert samcal.verify(result).coverage == result.coverage == 3
    assert samcal.verify(result, depth=3).status == "unknown"


@pytest.mark.slow
def test_its_exports_grow_with_the_rules(twenty_causes):
    result, _ = twenty_causes
    for form in ("dot", "mermaid", "tree", "rules", "smtlib", "python"):
        assert len(samcal.export(result, form).splitlines()) < 100
    names = " ".join(booleans(60))
    truth = " ".join(f"(and {pair})" for pair in pairs(20))
    solver = z3.Solver()
    solver.from_string(
        "".join(f"(declare-const {name} Bool)" for name in names.split())
        + f"{samcal.export(result, 'smtlib')}(assert (distinct (predict {names}) (or {truth})))"
    )
    assert solver.check() == z3.unsat
    page = samcal.export(result, "html")
    assert page.index("x1 and x2") < page.index("<details")
    assert page.count("label failure") == 20


@pytest.mark.slow
def test_one_cause_less_among_many_is_one_change(twenty_causes):
    result, _ = twenty_causes
    data = result.tree.to_dict()
    dropped = " and ".join(test["feature"] for test in data["rules"].pop(7)["when"])
    (change,) = samcal.diff(result, samcal.Tree.from_dict(data)).changes
    assert (change.before, change.after) == (True, False)
    assert change.condition.startswith(f"{dropped} and not (")
    assert union(*pairs(20))(change.example)
    reordered = result.tree.to_dict()
    reordered["rules"].reverse()
    assert samcal.diff(result, samcal.Tree.from_dict(reordered)).same


@pytest.mark.slow
@given(st.sampled_from(SMALL_PROBLEMS), st.integers(0, 999))
def test_rule_lists_agree_with_brute_force(problem, seed):
    features, require, allowed = problem
    rng = random.Random(seed)
    tests = list(splits(features))
    rules = [
        (
            [(rng.choice(tests), rng.random() < 0.6) for _ in range(rng.randint(1, 3))],
            rng.randrange(3),
        )
        for _ in range(rng.randint(0, 5))
    ]

    def box(p):
        for when, label in rules:
            if all(holds(test, p) == outcome for test, outcome in when):
                return label
        return 0

    def stored(name, op, value, outcome):
        return {
            "feature": name,
            "op": op if outcome else {"==": "!=", "<=": ">"}[op],
            "value": value,
        }

    listed = [
        {"when": [stored(*test, outcome) for test, outcome in when], "label": label}
        for when, label in rules
    ]
    tree = samcal.Tree.from_dict({"rules": listed, "otherwise": 0})
    result = samcal.learn(box, features, require=require)
    assert all(tree.predict(p) == box(p) for p in points(features))
    assert exact(result, box, allowed)
    assert samcal.diff(result, tree).same


@pytest.mark.parametrize(
    "data",
    [
        {"rules": 3, "otherwise": 0},
        {"rules": [{"when": [], "then": 1}], "otherwise": 0},
        {
            "rules": [{"when": [{"feature": "a", "op": "~", "value": 1}], "label": 1}],
            "otherwise": 0,
        },
    ],
)
def test_malformed_rules_are_refused(data):
    with pytest.raises(samcal.UsageError):
        samcal.Tree.from_dict(data)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [4, None])
def test_each_rule_has_a_minimal_example_that_was_run(depth):
    result = samcal.learn(union("x3 x9", "x20 !x4"), 30, depth=depth)
    rules = [rule for rule in samcal.rules(result) if rule.label]
    assert [[name for name, on in r.example.items() if on] for r in rules] == [
        ["x3", "x9"],
        ["x20"],
    ]
    assert all(rule.example in [run.point for run in result.runs] for rule in rules)
    assert "example was run" not in samcal.export(result, "rules")


def test_an_example_that_is_not_minimal_is_called_so():
    result = samcal.learn(union("x3 x9"), 30, depth=2, checks=0)
    assert "(no minimal example was run, as checks is 0)" in samcal.export(result, "rules")


def test_rules_name_what_fails():
    result = samcal.learn(
        lambda p: p["site"] == "south" and p["rush"],
        {"site": ["north", "south", "west"], "rush": [False, True], "gift": [False, True]},
        require=["not (site == 'north' and rush)"],
    )
    assert conditions(result) == {'site == "south" and rush'}


@pytest.mark.slow
def test_the_largest_cause_comes_first_and_the_usual_label_last():
    lines = samcal.export(samcal.learn(union("x1 x2 x3", "x8", "x5 x6"), 12), "rules").splitlines()
    assert [line for line in lines if line[:1] != " "][:4] == [
        "True when x8",
        "True when x5 and x6",
        "True when x1 and x2 and x3",
        "otherwise False",
    ]


@pytest.mark.slow
def test_a_command_shows_its_rules_with_their_errors(cli):
    Path("tool").write_text(
        'case " $* " in *" -a"*" -b "*)\n'
        'echo "warning: hm\nerror: -a and -b clash" >&2; exit 2;; esac\n'
        'case " $* " in *" -q "*) ;; *) echo "error: -q is needed" >&2; exit 3;; esac\n'
    )
    done = cli("learn", "--flags", "-a -b -c -d -e -f -g -h -q", "--", "sh", "tool", "{flags}")
    lines = done.stdout.splitlines()
    heading = lines.index("1. exit 2 when -a and -b")
    assert lines[heading + 1 : heading + 3] == ["    $ sh tool -a -b", "    error: -a and -b clash"]
    assert "otherwise exit 0" in lines
    assert re.search(r"rules? so far \(new: .*exit 2 when -a and -b", done.stderr)


@pytest.mark.slow
def test_a_long_tail_is_summed_up_unless_all_is_asked_for(cli):
    Path("box.py").write_text("def f(p):\n    return sum(p.values()) > 3\n")
    arguments = ["learn", "--function", "box:f", "--features", "8", "--journal", "j"]
    short, whole = cli(*arguments).stdout, cli(*arguments, "--all").stdout
    assert (short.count("True when"), whole.count("True when")) == (12, 70)
    assert "and 58 more rules" in short


@pytest.mark.slow
def test_an_irregular_black_box_ends_with_its_large_causes():
    def box(p):
        tail = p["x20"] and p["x21"] and zlib.crc32(bytes(p.values())[:19]) % 8 == 0
        return union("x1 x2", "x3 x4 x5")(p) or tail

    result = samcal.learn(box, 22)
    assert (result.status, result.reason) == ("stopped", "irregular")
    assert result.queries < 1500
    assert {"x1 and x2", "x3 and x4 and x5"} <= conditions(result)
    assert re.search(r"About \d(\.\d)?% of the points are left unexplained", result.summary)
    assert re.search(r"held in \d+ of 200 random runs", samcal.export(result, "rules"))


@pytest.mark.slow
def test_mermaid_stays_within_what_it_can_draw():
    known = [(p, f"direction LR {sum(p.values()) % 2}") for p in points(9)]
    text = samcal.export(samcal.learn(pytest.fail, 9, known=known), "mermaid")
    assert 400 < text.count("-->") < 500
    assert "not drawn" in text
    assert "direction LR" not in text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_failures_that_come_only_sometimes(seed):
    rng = random.Random(seed)
    box = union(*pairs(3))
    result = samcal.learn(lambda p: box(p) and rng.random() < 0.5, 30, flaky=True, seed=seed)
    assert (result.status, conditions(result)) == ("tested", as_conditions(pairs(3)))
    assert "Where it can fail, it did in" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "depth"), [(3, None), (8, None), (8, 2)])
def test_flaky_in_small_spaces_and_with_a_depth(count, depth):
    rng = random.Random(1)
    result = samcal.learn(lambda p: p["x2"] and rng.random() < 0.3, count, flaky=True, depth=depth)
    assert (result.status, conditions(result)) == ("tested", {"x2"})


@pytest.mark.slow
@pytest.mark.parametrize("depth", [None, 2])
def test_noise_that_is_really_a_flaky_failure_is_pointed_out(depth):
    rng = random.Random(0)
    result = samcal.learn(lambda p: p["x7"] and rng.random() < 0.3, 10, noise=0.3, depth=depth)
    assert "where x7, but 0 of" in " ".join([result.summary, *result.notes])
    assert depth or (result.status, result.confidence) == ("stopped", None)


@pytest.mark.slow
def test_ordered_lists_are_bisected_and_exported_without_comparing_text():
    versions = [f"3.{minor}" for minor in range(80)]
    features = {"lib": samcal.Ordered(versions), "py": samcal.Ordered(versions)}

    def box(p):
        return versions.index(p["lib"]) >= 10 and versions.index(p["py"]) < 47

    result = samcal.learn(box, features)
    scope = {}
    exec(samcal.export(result, "python"), scope)
    tree = samcal.Tree.from_dict(json.loads(samcal.export(result, "json")))
    assert conditions(result) == {'lib >= "3.10" and py <= "3.46"'}
    assert result.queries <= 130
    for lib, py in itertools.product(versions, repeat=2):
        p = {"lib": lib, "py": py}
        assert tree.predict(p) == scope["predict"](p) == box(p)
    assert samcal.diff(tree, result).same
    assert samcal.diff(tree, tree).same


def test_one_threshold_takes_few_runs():
    result = samcal.learn(lambda p: p["n"] > 37, {"n": range(1, 101)})
    assert conditions(result) == {"n >= 38"}
    assert result.queries <= 35


def test_real_thresholds_read_as_their_shortest_decimals():
    features = {"lr": samcal.Real(1e-6, 1.0, log=True), "x": samcal.Real(0, 1)}
    result = samcal.learn(lambda p: p["lr"] > 0.025 and p["x"] < 0.3, features)
    assert conditions(result) == {"lr > 0.025 and x < 0.3"}
    assert "x to within 0.0001" in result.notes[-1]
    tree = samcal.Tree.from_dict(result.tree.to_dict())
    assert [tree.predict({"lr": 0.5, "x": x}) for x in (0.29999, 0.3)] == [True, False]
    assert samcal.diff(tree, result).same
    solver = z3.Solver()
    wrong = "(or (predict 0.5 0.3) (predict 0.025 0.1) (not (predict 0.026 0.2999)))"
    solver.from_string(f"{samcal.export(result, 'smtlib')}(assert {wrong})")
    assert solver.check() == z3.unsat
