"""A fitted model with a scikit-learn-style `predict`, as a black box."""

from __future__ import annotations

from typing import Any

import numpy as np

from samcal.boxes.base import Box, Reply
from samcal.errors import UsageError, import_extra
from samcal.model.features import BOOLEAN, Features, Space
from samcal.model.values import Point, plain


class Estimator(Box):
    def __init__(self, model: Any) -> None:
        self._model = model
        names = getattr(model, "feature_names_in_", None)
        self._names = None if names is None else [str(name) for name in names]
        self._count: int | None = getattr(model, "n_features_in_", None)
        if self._names is not None:
            self._count = len(self._names)

    def features(self, given: Features | None) -> Features:
        """The model's own names: Booleans by default, or each with the values of one `range`."""
        if self._count is None and (given is None or isinstance(given, range)):
            raise UsageError("the model does not say what its features are; is it fitted?")
        if (
            given is None
            or isinstance(given, range)
            or (type(given) is int and given == self._count)
        ):
            names = self._names or [f"x{number + 1}" for number in range(self._count or 0)]
            return dict.fromkeys(names, given if isinstance(given, range) else BOOLEAN)
        return given

    def run(self, point: Point) -> Reply:
        if self._names is None:
            numeric = all(isinstance(value, int | float) for value in point.values())
            table = np.array([list(point.values())], float if numeric else object)
        else:
            table = import_extra("pandas", "frames").DataFrame([point], columns=self._names)
        label = plain(self._model.predict(table)[0])
        return Reply(int(label) if isinstance(label, float) and label.is_integer() else label)

    def describe(self) -> dict[str, Any]:
        return {"model": type(self._model).__name__}

    def prepare(self, space: Space, local: bool) -> None:
        if self._count not in (None, len(space)):
            raise UsageError(f"the model takes {self._count} features, not {len(space)}")
        for name in self._names or ():
            import_extra("pandas", "frames")
            if name not in space:
                raise UsageError(f"the model needs the feature {name!r}")
