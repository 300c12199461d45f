"""A fitted model is learned as a black box, and its tree predicts the same tables."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import samcal
from samcal.space.reals import Real

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # such as "X has feature names"


class RecordingModel:
    """A model that keeps the tables it was given."""

    def __init__(self, rule):
        self.rule, self.tables = rule, []

    def predict(self, table):
        self.tables.append(table)
        return self.rule(table)


def fit(data, labels, *steps, depth=None):
    tree = DecisionTreeClassifier(max_depth=depth, random_state=0)
    return make_pipeline(*steps, tree).fit(data, labels)


def agrees(result, model, data):
    return (result.tree.predict(data) == model.predict(data)).mean()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_iris_from_the_model_and_its_data(dtype):
    data, labels = load_iris(return_X_y=True)
    data = data.astype(dtype)
    model = fit(data, labels, depth=2)
    result = samcal.learn(model, data)
    uniform = np.random.default_rng(0).uniform(data.min(0), data.max(0), (20_000, 4))
    assert agrees(result, model, data) == 1
    assert agrees(result, model, uniform) >= 0.999
    assert "150 of 150 rows" in result.notes[0]
    assert result.features["x1"] == Real(4.3, 7.9)


@pytest.mark.slow
def test_a_pipeline_with_text_codes_and_gaps(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": np.where(rng.random(200) < 0.2, np.nan, rng.uniform(1, 80, 200).round(1)),
            "town": rng.choice(["a", "b", "c"], 200),
            "code": rng.choice([10, 20, 50], 200),
        }
    )
    labels = np.where(frame.age.isna(), "gap", np.where(frame.age > 60, "old", frame.town))
    columns = make_column_transformer(
        (SimpleImputer(add_indicator=True), ["age"]), (OneHotEncoder(), ["town", "code"])
    )
    model = fit(frame, labels, columns)
    shuffled = frame.assign(target=labels).iloc[:, ::-1]
    result = samcal.learn(model, shuffled, journal=tmp_path / "j", jobs=2)
    assert result.features["code"] == [10, 20, 50]
    assert list(result.tree.predict(shuffled)) == list(labels)
    assert list(result.tree.predict(frame.to_numpy())) == list(labels)
    assert "200 of 200 rows" in samcal.load(tmp_path / "j").notes[0]


def test_rows_mend_what_random_points_miss_and_every_prediction_is_accounted_for():
    data = np.random.default_rng(0).integers(0, 1000, (40, 2))
    data[:, 0].sort()
    needles = data[[3, 7], 0]
    model = RecordingModel(lambda x: (x[:, 0] > 600) | np.isin(x[:, 0], needles))
    result = samcal.learn(model, data)
    assert [len(table) for table in model.tables] == [40] + [1] * result.queries
    assert {table.dtype for table in model.tables} == {data.dtype}
    assert agrees(result, model, data) == 1


def test_agreement_is_measured_on_the_rows_as_they_stand():
    data = np.array([[0.0], [0.2], [0.500001], [0.500002], [0.8], [1.0]])
    model = RecordingModel(lambda x: x[:, 0] > 0.5000015)
    result = samcal.learn(model, data)
    assert agrees(result, model, data) == 5 / 6
    assert "5 of 6 rows of the data (83.3%)" in result.notes[0]
    assert result.notes[1] == "For X[2] the model gives False, and the tree True: x1=0.500001"
    assert all(run.label == (run.point["x1"] > 0.5000015) for run in result.runs)


def test_budget_and_constraints_hold():
    model = RecordingModel(lambda x: x[:, 0] > x[:, 1])
    rows = [[n, 40 - n] for n in range(41)]
    result = samcal.learn(model.predict, rows, budget=10, require=["x1 < 30"])
    assert (result.queries, result.reason) == (10, "budget")
    assert max(table[:, 0].max() for table in model.tables) < 30
    assert "of 30 rows" in result.notes[0]


@pytest.mark.parametrize("features", [None, 2, ["a", "b"], "data"])
def test_a_model_fitted_on_integers_is_given_integers(features):
    frame = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    add = FunctionTransformer(lambda x: (x.a + x.b).to_frame("sum"))
    model = fit(frame, [0, 0, 0, 1], add, SimpleImputer())
    result = samcal.learn(model, frame if features == "data" else features)
    assert list(result.tree.predict(frame)) == [0, 0, 0, 1]
    assert ("BOOLEAN" in result.notes[0]) == (features != "data")
    assert ("BOOLEAN" in result.summary) == (features is None)


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_predict_takes_every_gap_for_none(dtype, gap):
    frame = pd.DataFrame({"x": pd.Series(["a", gap, "b"], dtype=dtype)})
    for value, expected in ((None, [0, 1, 0]), ("a", [1, 0, 0])):
        assert list(stump("==", value).predict(frame)) == expected


@pytest.mark.parametrize("dtype", [float, object, "Int64", "Float64"])
def test_a_gap_lies_under_no_threshold(dtype):
    frame = pd.DataFrame({"x": pd.Series([1, None, 9], dtype=dtype)})
    assert list(stump("<=", 5).predict(frame)) == [1, 0, 0]
    assert list(stump("==", None).predict(frame)) == [0, 1, 0]


def stump(op, value):
    sides = {"then": {"label": 1}, "else": {"label": 0}}
    return samcal.Tree.from_dict({"feature": "x", "op": op, "value": value, **sides})


@pytest.mark.slow
def test_the_guess_for_a_linear_model_is_short_and_true_to_its_data():
    rows, labels = load_breast_cancer(return_X_y=True)
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(rows, labels)
    result = samcal.learn(model, rows, budget=500)
    assert (result.tree.predict(rows) == model.predict(rows)).mean() > 0.97
    assert len(samcal.rules(result)) < 12
