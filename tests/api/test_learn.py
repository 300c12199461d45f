"""What `learn` and `learn_many` make of the black box that they are given."""

import numpy as np
import pandas as pd
import pytest

import samcal

ROWS = np.array([[0.5, 2.0], [1.5, 3.0], [2.5, 1.0]])


class Model:
    n_features_in_ = 2

    def predict(self, rows):
        pytest.fail("it was run")


@pytest.mark.parametrize("black_box", [Model(), Model().predict], ids=["model", "predict"])
@pytest.mark.parametrize("data", [ROWS, pd.DataFrame(ROWS, columns=["a", "b"])], ids=type)
def test_learn_many_refuses_a_fitted_model_and_points_to_learn(black_box, data):
    with pytest.raises(samcal.UsageError, match=r"use learn\(model, X\)"):
        samcal.learn_many(black_box, data)


def test_learn_many_refuses_a_fitted_model_without_its_data():
    with pytest.raises(samcal.UsageError, match="one label a row"):
        samcal.learn_many(Model(), 2)
