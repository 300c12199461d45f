"""A fitted model with a scikit-learn-style `predict`, as a black box."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from samcal.boxes.base import Box, Reply
from samcal.boxes.description import ModelDescription
from samcal.boxes.fitted.data import ColumnLayout, fitted_names
from samcal.errors import UsageError, import_extra
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Features, Space
from samcal.space.values import Label, Point, as_label, plain


def predictions(model: Any, table: Any) -> list[Label]:
    given = np.asarray(model.predict(table))
    if given.size != len(table):
        raise UsageError(f"predict must give one label a row, not the shape {given.shape}")
    labels = map(plain, given.ravel())
    return [as_label(int(y) if isinstance(y, float) and y.is_integer() else y) for y in labels]


class Estimator(Box):
    """Without its data: the user gives the features, or they are taken to be Booleans."""

    def __init__(self, model: Any, given: Features | range | Real | None) -> None:
        self._model, self._names = model, fitted_names(model)
        self._count: int | None = getattr(model, "n_features_in_", None)
        if self._names is not None:
            self._count = len(self._names)
        self.features = self._features(given)
        # A model fitted on 0 and 1 may add its columns, and True + True is True in a frame.
        self._as_numbers = not isinstance(given, Mapping)

    def run(self, point: Point) -> Reply:
        if self._names is None:
            numeric = all(isinstance(value, int | float) for value in point.values())
            table = np.array([list(point.values())], float if numeric else object)
        else:
            if self._as_numbers:
                point = {name: int(v) if isinstance(v, bool) else v for name, v in point.items()}
            table = import_extra("pandas", "frames").DataFrame([point], columns=self._names)
        return Reply(predictions(self._model, table)[0])

    def describe(self) -> ModelDescription:
        return ModelDescription(class_name=type(self._model).__name__)

    def prepare(self, space: Space, local: bool) -> None:
        if self._count not in (None, len(space)):
            raise UsageError(f"the model takes {self._count} features, not {len(space)}")
        for name in self._names or ():
            import_extra("pandas", "frames")
            if name not in space:
                raise UsageError(f"the model needs the feature {name!r}")

    def caveat(self, space: Space) -> str | None:
        """What was assumed of the columns, which only the model's data could confirm."""
        if not any(feature.boolean for feature in space.features):
            return None
        if self._as_numbers:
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

    def _features(self, given: Features | range | Real | None) -> Features:
        """The model's own names: Booleans by default, or each with the same numbers."""
        if given is None or isinstance(given, range | Real):
            if self._count is None:
                raise UsageError(
                    "the model does not say what its features are; is it fitted? Give its data: "
                    "learn(model, X)"
                )
        elif type(given) is not int or given != self._count:
            return given
        names = self._names or [f"x{number + 1}" for number in range(self._count or 0)]
        return dict.fromkeys(names, given if isinstance(given, range | Real) else BOOLEAN)


class DataEstimator(Box):
    """With its data, so that each run has the types that the model was fitted on."""

    def __init__(self, model: Any, layout: ColumnLayout) -> None:
        self._model, self._layout = model, layout

    def run(self, point: Point) -> Reply:
        return Reply(predictions(self._model, self._layout.table_of(point))[0])

    def describe(self) -> ModelDescription:
        return ModelDescription(class_name=type(self._model).__name__)
