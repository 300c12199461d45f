"""Numbers that a model takes as categories are not tried as a range, wherever its encoder lies."""

import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, StackingClassifier, VotingClassifier
from sklearn.model_selection import GridSearchCV, KFold, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

from samcal.boxes.fitted import Data

# Each half has a code that the other lacks.
FRAME = pd.DataFrame({"size": range(40), "shop": [15, *[30, 80] * 19, 95]})
LABELS = FRAME["shop"] == 30


def one_hot():
    encoder = OneHotEncoder(handle_unknown="ignore")
    columns = make_column_transformer((encoder, [1]), remainder="passthrough")
    return make_pipeline(columns, DecisionTreeClassifier())


def boosting(position):
    return HistGradientBoostingClassifier(categorical_features=[position], max_iter=1)


MODELS = {
    "calibrated": lambda: CalibratedClassifierCV(one_hot(), cv=KFold(2)),
    "voting": lambda: VotingClassifier([("plain", DecisionTreeClassifier()), ("hot", one_hot())]),
    "stacking": lambda: StackingClassifier([("hot", one_hot())], cv=2),
    "one against the rest": lambda: OneVsRestClassifier(one_hot()),
    "threshold": lambda: TunedThresholdClassifierCV(one_hot(), cv=2, thresholds=2),
    "boosting": lambda: boosting(1),
    "search": lambda: GridSearchCV(boosting(1), {"max_depth": [2]}, cv=2),
    "boosting on reordered columns": lambda: make_pipeline(
        make_column_transformer(("passthrough", [1, 0])), boosting(0)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("as_table", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("kind", MODELS)
def test_codes_are_categories(kind, as_table):
    table = as_table(FRAME)
    features = Data(MODELS[kind]().fit(table, LABELS), table).estimator.features()
    assert list(features.values()) == [range(40), [15, 30, 80, 95]]


def test_a_declared_column_is_known_in_a_part_of_the_data():
    table = FRAME.to_numpy()
    assert Data(boosting(1).fit(table, LABELS), table[1:5]).estimator.features()["x2"] == [30, 80]
