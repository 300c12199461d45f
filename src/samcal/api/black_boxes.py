"""Turn what a user gives as `black_box` into a `Box`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from samcal.boxes.base import Box, Function
from samcal.boxes.functions import Call
from samcal.errors import UsageError
from samcal.space.tree import Tree


class FittedModel(Protocol):
    """A model in the style of scikit-learn, or a `Tree`."""

    def predict(self, table: Any, /) -> Any: ...


# A function from a point to a label, a `Command`, an `Http`, or a fitted model.
BlackBox: TypeAlias = Callable[[Any], Any] | FittedModel


def is_fitted_model(black_box: object) -> bool:
    """Tell whether a black box takes rows of a table, and not points."""
    takes_points = callable(black_box) or isinstance(black_box, Tree)
    return not takes_points and hasattr(black_box, "predict")


def as_box(black_box: object, features: object = None) -> Box:
    """Wrap a black box that takes points. A `Call` is told of the values that `features` lists."""
    if isinstance(black_box, Call) and isinstance(features, Mapping):
        listed = {name: each for name, each in features.items() if isinstance(each, list | tuple)}
        return black_box.with_originals(listed)
    if isinstance(black_box, Box):
        return black_box
    if isinstance(black_box, Tree):
        return Function(black_box.predict)
    if callable(black_box):
        return Function(black_box)
    raise UsageError(f"a black box is a function or a fitted model, not {black_box!r}")
