"""A gap in a model's data is a value of its column, wherever the result goes."""

import re

import numpy as np
import pandas as pd
import pytest
import z3

import samcal
from samcal.space.constraints.domain import Domain
from samcal.space.features import WithGap

pytestmark = pytest.mark.slow


class Lender:
    def predict(self, rows):
        approved = (rows.income > 40) | (rows.income.isna() & (rows.age > 50))
        return np.where(rows.town.isna(), "ask", np.where(approved, "yes", "no"))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "income": np.where(rng.random(200) < 0.2, np.nan, rng.uniform(0, 99, 200).round(1)),
            "age": rng.integers(18, 80, 200),
            "town": pd.Categorical(rng.choice(["a", "b", None], 200)),
            "kids": rng.integers(0, 3, 200),
        }
    )


@pytest.fixture(scope="module")
def result(data, tmp_path_factory):
    journal = tmp_path_factory.mktemp("gaps") / "j"
    result = samcal.learn(Lender(), data, journal=journal)
    assert samcal.load(journal).features == result.features
    return result


def test_every_way_to_predict_takes_a_row_with_gaps(data, result):
    namespace = {}
    exec(samcal.export(result, "python"), namespace)
    stored = samcal.Tree.from_dict(result.tree.to_dict())
    expected = list(Lender().predict(data))
    assert list(stored.predict(data)) == expected
    for predict in (stored.predict, namespace["predict"]):
        assert [predict(row) for _, row in data.iterrows()] == expected
        assert [predict(row) for row in data.convert_dtypes().to_dict("records")] == expected
        assert [predict(run.point) for run in result.runs] == [run.label for run in result.runs]
    assert samcal.diff(result, stored).same


@pytest.mark.parametrize(("age", "label"), [(30, "no"), (70, "yes")])
def test_in_smtlib_a_missing_number_has_no_effect(result, age, label):
    town = r'"\u{22}a\u{22}"'
    question = f'(assert (distinct (predict income true {age} {town} 0) "{label}"))'
    solver = z3.Solver()
    solver.from_string(f"(declare-const income Real){samcal.export(result, 'smtlib')}{question}")
    assert solver.check() == z3.unsat


def test_each_rule_is_true_as_a_constraint_and_has_its_share_of_the_rows(data, result):
    text = str(result)
    for rule in samcal.rules(result):
        domain = Domain(result.features, [rule.condition])
        holds = np.array(
            [domain.allows(domain.space.encode(row)) for row in data.to_dict("records")]
        )
        assert set(Lender().predict(data[holds])) <= {rule.label}
        if shown := re.search(rf"{re.escape(str(rule))}\n +([\d.]+)% of the rows", text):
            assert float(shown[1]) == pytest.approx(100 * holds.mean(), abs=0.51)
    assert text.count("% of the rows of the data") >= 3
    assert "`income is missing`" in text
    assert "In no rule: kids." in text


def test_the_page_gives_each_class_a_colour_of_its_own(result):
    page = samcal.export(result, "html")
    colours = set(re.findall(r'class="label ([\w-]+)">&quot;(\w+)', page))
    assert len(colours) == len(dict(colours)) == 3
    assert "failure" not in dict(colours)


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ("n > 1", [2, 3]),
        ("n != 2", [1, 3, None]),
        ("n == None", [None]),
        ("not `n is missing`", [1, 2, 3]),
        ("two <= n", [2, 3]),
    ],
)
def test_a_gap_meets_no_comparison(constraint, allowed):
    values = WithGap(range(1, 4))
    domain = Domain({"n": values, "two": range(2, 3)}, [constraint])
    assert [n for n in values if domain.allows(domain.space.encode({"n": n, "two": 2}))] == allowed


def test_a_function_may_tell_none_from_nan():
    result = samcal.learn(lambda p: p["x"] is None, {"x": [1, None, np.nan]})
    assert [result.tree.predict({"x": x}) for x in (1, None, np.nan)] == [False, True, False]


def test_trees_are_compared_only_where_a_number_is_either_missing_or_not():
    def split(feature, op, value, then, otherwise):
        return {"feature": feature, "op": op, "value": value, "then": then, "else": otherwise}

    low, high, gap = ({"label": label} for label in ("low", "high", "gap"))
    trees = [
        samcal.Tree.from_dict(
            split("n", "<=", 1, low, split("n is missing", "==", True, gap, high))
        ),
        samcal.Tree.from_dict(
            split("n is missing", "==", True, gap, split("n", "<=", 1, low, high))
        ),
    ]
    assert samcal.diff(*trees).same
    without_gaps = samcal.learn(lambda p: "low" if p["n"] <= 1 else "high", {"n": range(4)})
    assert samcal.diff(trees[0], without_gaps).same
