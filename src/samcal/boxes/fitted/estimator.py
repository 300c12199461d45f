"""Run a fitted model that has a scikit-learn-style `predict` as a black box."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from samcal.boxes.base import Box, Reply
from samcal.boxes.description import ModelDescription
from samcal.boxes.fitted.data import ColumnLayout
from samcal.boxes.fitted.introspection import fitted_names, fitted_width
from samcal.errors import UsageError, import_extra
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Features, Space
from samcal.space.values import Label, Point, as_label, plain


def predictions(model: Any, table: Any) -> list[Label]:
    """Return the model's label for each row of a table."""
    predicted = np.asarray(model.predict(table))
    if predicted.size != len(table):
        raise UsageError(f"predict must give one label a row, not the shape {predicted.shape}")
    return [_label_of(plain(prediction)) for prediction in predicted.ravel()]


def _label_of(prediction: Any) -> Label:
    """Return a prediction as a label. A class that was fitted as 1.0 is the label 1."""
    if isinstance(prediction, float) and prediction.is_integer():
        return int(prediction)
    return as_label(prediction)


class Estimator(Box):
    """A model without its data. The user gives the features, or they are taken to be Booleans."""

    def __init__(self, model: Any, given: Features | range | Real | None) -> None:
        self._model = model
        self._names = fitted_names(model)
        self._width = fitted_width(model)
        self.features = self._features_from(given)
        self._with_gaps: list[str] = []
        # Unless the user has listed the values, Booleans are passed as 0 and 1. A model that was
        # fitted on those may add its columns, and in a frame True + True is True.
        self._values_are_assumed = not isinstance(given, Mapping)

    def run(self, point: Point) -> Reply:
        return Reply(predictions(self._model, self._table_of(point))[0])

    def describe(self) -> ModelDescription:
        return ModelDescription(class_name=type(self._model).__name__)

    def prepare(self, space: Space, local: bool) -> None:
        """Check, before any run, that the features are the model's columns."""
        self._with_gaps = [feature.name for feature in space.features if feature.has_gap]
        if self._width not in (None, len(space)):
            raise UsageError(f"the model takes {self._width} features, not {len(space)}")
        if not self._names:
            return
        import_extra("pandas", "frames")
        for name in self._names:
            if name not in space:
                raise UsageError(f"the model needs the feature {name!r}")

    def caveat(self, space: Space) -> str | None:
        """Say what was assumed of the columns, which only the model's data could confirm."""
        if not any(feature.boolean for feature in space.features):
            return None
        if self._values_are_assumed:
            return (
                "EVERY COLUMN WAS TAKEN AS A BOOLEAN, and tried only at 0 and 1. If the model was "
                "fitted on anything else, this tree does not describe it: use learn(model, X)."
            )
        if self._names is None:
            return None
        return (
            "The model was given False and True as bool columns. If it was fitted on 0 and 1, it "
            "may compute otherwise with those: list the values as [0, 1], or use learn(model, X)."
        )

    def _table_of(self, point: Point) -> Any:
        """Return a point as a table of one row: a frame if the model has names, else an array."""
        point = point | {name: np.nan for name in self._with_gaps if point[name] is None}
        if self._names is None:
            all_numbers = all(isinstance(value, int | float) for value in point.values())
            return np.array([list(point.values())], float if all_numbers else object)
        if self._values_are_assumed:
            point = {
                name: int(value) if isinstance(value, bool) else value
                for name, value in point.items()
            }
        return import_extra("pandas", "frames").DataFrame([point], columns=self._names)

    def _features_from(self, given: Features | range | Real | None) -> Features:
        """Return the features that the user gave, under the model's names if they have none."""
        if given is None:
            return self._each_column_with(BOOLEAN)
        if isinstance(given, range | Real):
            return self._each_column_with(given)
        if type(given) is int and given == self._width:
            return self._each_column_with(BOOLEAN)
        return given

    def _each_column_with(self, values: Any) -> Features:
        """Return a feature with these values for each of the model's columns."""
        if self._width is None:
            raise UsageError(
                "the model does not say what its features are; is it fitted? Give its data: "
                "learn(model, X)"
            )
        names = self._names or [f"x{number}" for number in range(1, self._width + 1)]
        return dict.fromkeys(names, values)


class DataEstimator(Box):
    """A model with the layout of its data, so that each run has the types it was fitted on."""

    def __init__(self, model: Any, layout: ColumnLayout) -> None:
        self._model = model
        self._layout = layout

    def run(self, point: Point) -> Reply:
        return Reply(predictions(self._model, self._layout.table_of(point))[0])

    def describe(self) -> ModelDescription:
        return ModelDescription(class_name=type(self._model).__name__)
