"""Ask a fitted model what it knows of its columns, by scikit-learn's conventions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from samcal.space.trees.tables import cells_of

# These hold a tuple for each part of a model, with its name first and the part second.
_LISTS_OF_NAMED_PARTS = ("steps", "transformers_", "transformer_list")
# These hold one part. Histogram gradient boosting has no public way to its own encoder.
_SINGLE_PARTS = ("best_estimator_", "estimator_", "regressor_", "_preprocessor")


def fitted_names(model: Any) -> list[str] | None:
    """Return the names of the columns that a model was fitted on, if it was given any."""
    names = getattr(model, "feature_names_in_", None)
    return None if names is None else [str(name) for name in names]


def fitted_width(model: Any) -> int | None:
    """Return the number of columns that a model takes, if it says."""
    names = fitted_names(model)
    return len(names) if names else getattr(model, "n_features_in_", None)


class _EncodedColumn(NamedTuple):
    """One input of an encoder inside a model."""

    name: str | None  # None if the encoder was given an array
    categories: frozenset[Any]


class Encodings:
    """The columns that a model takes as categories, although they may hold numbers."""

    def __init__(self, model: Any) -> None:
        declared = getattr(model, "is_categorical_", None)  # a Boolean for each column
        self._declared_positions = set() if declared is None else set(np.flatnonzero(declared))
        self._categories_by_name: dict[str, set[Any]] = defaultdict(set)
        self._unnamed_categories: set[frozenset[Any]] = set()
        for name, categories in _encoded_columns(model):
            if name:
                self._categories_by_name[name] |= categories
            else:
                self._unnamed_categories.add(categories)

    def are_codes(self, position: int, name: str, numbers: frozenset[Any]) -> bool:
        """Return whether the model takes the numbers of this column as categories."""
        if position in self._declared_positions:
            return True
        if name in self._categories_by_name and numbers <= self._categories_by_name[name]:
            return True
        # An encoder that was given no names can be matched to its column only by the values.
        return numbers in self._unnamed_categories


def _encoded_columns(model: Any) -> Iterator[_EncodedColumn]:
    """Yield each input of each encoder, however deep it lies in a model."""
    names = fitted_names(model)
    for position, values in enumerate(getattr(model, "categories_", ())):
        cells = cells_of(values)
        categories = frozenset(cells.values[~cells.missing].tolist())
        yield _EncodedColumn(names[position] if names else None, categories)
    for part in _parts_of(model):
        yield from _encoded_columns(part)
    # A calibrated classifier has a copy for each fold, and a fold may lack a rare category.
    folds = getattr(model, "calibrated_classifiers_", ())
    for copies in zip(*(_encoded_columns(fold.estimator) for fold in folds), strict=False):
        categories = frozenset().union(*(copy.categories for copy in copies))
        yield _EncodedColumn(copies[0].name, categories)


def _parts_of(model: Any) -> Iterator[Any]:
    """Yield the fitted models and transformers that a model is directly made of."""
    for attribute in _LISTS_OF_NAMED_PARTS:
        for _, part, *_ in getattr(model, attribute, ()):
            yield part
    for attribute in _SINGLE_PARTS:
        if (part := getattr(model, attribute, None)) is not None:
            yield part
    members = getattr(model, "estimators_", None)  # of an ensemble
    if isinstance(members, list):
        yield from members
