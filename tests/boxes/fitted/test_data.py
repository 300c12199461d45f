"""A model's data gives its features, and the types with which it is run."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import samcal
from samcal.boxes.fitted import Data
from samcal.space.features import Ordered, Space, WithGap
from samcal.space.reals import Real

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # such as "X has feature names"


def fit(data, labels, *steps, depth=None):
    tree = DecisionTreeClassifier(max_depth=depth, random_state=0)
    return make_pipeline(*steps, tree).fit(data, labels)


def test_every_kind_of_column_is_read_and_keeps_its_type():
    frame = pd.DataFrame(
        {
            "f": np.array([0.1, 0.7, 2.5], np.float32),
            "i": np.array([3, 200, 9], np.uint8),
            "bit": [0, 1, 1],
            "b": [True, False, True],
            "c": pd.Categorical([30, 10, None]),
            "o": pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True),
            "t": ["y", None, "x"],
            "same": [1.5] * 3,
            "whole": [1.0, 5.0, np.nan],
            "n": pd.array([1, pd.NA, 90], "Int64"),
            "day": pd.to_datetime(["2020-01-01", "2020-01-02", None]),
            "wide": [0, 7, 10**12],
            "bin": pd.cut([1, 2, 3], [0, 2, 4]),
        }
    )
    data = Data(object(), frame)
    assert data.estimator.features() == {
        "f": Real(0.1, 2.5),
        "i": range(3, 201),
        "bit": [0, 1],
        "b": [False, True],
        "c": [10, 30, None],
        "o": Ordered(["low", "mid", "high"]),
        "t": ["x", "y", None],
        "same": [1.5],
        "whole": WithGap(range(1, 6)),
        "n": WithGap(range(1, 91)),
        "day": ["2020-01-01 00:00:00", "2020-01-02 00:00:00", None],
        "wide": range(0, 10**12 + 1, 1000),
        "bin": Ordered(["(0, 2]", "(2, 4]"]),
    }
    points = map(Space(data.estimator.features()).decode, data.encode(frame).tolist())
    rebuilt = pd.concat(map(data.estimator.table_of, points), ignore_index=True)
    pd.testing.assert_frame_equal(rebuilt, frame.assign(wide=[0, 0, 10**12]), check_exact=False)
    assert [note.split(": ")[1] for note in data.estimator.notes()] == ["same.", "whole."]


def test_names_come_from_the_model_or_the_frame():
    frame = pd.DataFrame({"a": [0, 1, 2, 3], "b": [1, 1, 0, 0]})
    for fitted, given in ((frame, frame.to_numpy()), (frame.to_numpy(), frame)):
        result = samcal.learn(fit(fitted, [0, 0, 0, 1]), given)
        assert list(result.features) == ["a", "b"]
        assert list(result.tree.predict(given)) == [0, 0, 0, 1]


def test_bad_data_is_refused():
    frame = pd.DataFrame({"a": [0.5, 1, 2], "b": [1, 0, 0]})
    model = fit(frame, [0, 1, 1])
    for box, data, words in [
        (model, frame[["a"]], "no column 'b'"),
        (model, np.zeros((2, 3)), "takes 2 features"),
        (model, frame[:0], "rows and columns"),
        (model, [[1, 2], [3]], "one length"),
        (model, frame[["a", "a", "b"]], "two columns"),
        (model, frame.assign(a="text"), "cannot predict its data"),
        (LinearRegression().fit(frame, [0.1, 0.2, 0.7]), frame, "not a classifier"),
        (pytest.fail, np.zeros((2, 2)), "only of a fitted model"),
    ]:
        with pytest.raises(samcal.SamcalError, match=words):
            samcal.learn(box, data)
