"""A fitted model with a scikit-learn-style `predict` as a black box.

Without its data, a model is an `Estimator`. With it, `Data` reads the features from the columns,
and gives a `DataEstimator`, which runs the model with the types that it was fitted on.

A *table* is a pandas frame or a two-dimensional array, and pandas is not imported for an array. A
column of numbers becomes a range, and one of *categories* becomes a list. A *gap* is a missing
cell, and is the value None in either. The end of the file asks a model what it knows of its
columns, by scikit-learn's conventions.
"""

from __future__ import annotations

import reprlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from samcal.boxes.base import Box, Reply, whole_as_int
from samcal.boxes.description import ModelDescription
from samcal.errors import UsageError, import_extra
from samcal.space.features import BOOLEAN, MAX_CATEGORIES, Features, Ordered, Space, WithGap
from samcal.space.reals import MAX_RANGE, Real
from samcal.space.tables import Cells, cells_of
from samcal.space.values import Label, Point, Value, as_label, as_value, plain
from samcal.space.wording import say_names

LARGEST_EXACT_WHOLE = 2**53  # in a float
# Floats that are all whole, and span no more than this, are codes, counts or one-hot columns.
_WIDEST_WHOLE_SPAN = 32
# With more values than this, most of them in one row alone, a column holds names or free text.
_MOST_RARE_CATEGORIES = 50
# Of such a column only the commonest values are tried, since each costs runs.
_CATEGORIES_KEPT = 20
# A real column's tolerance is a small part of its span. Outliers must not make it coarse, so it
# is also a small part of the span of the middle half of the values.
_STEPS_IN_SPAN = 1e4
_STEPS_IN_MIDDLE_HALF = 1e3
# It still has to stay within what a `Real` can hold, and what a float can tell apart.
_MOST_STEPS_IN_SPAN = 9e7
_MOST_STEPS_FROM_ZERO = 1e13
# These hold a tuple for each part of a model, with its name first and the part second.
_LISTS_OF_NAMED_PARTS = ("steps", "transformers_", "transformer_list")
# These hold one part. Histogram gradient boosting has no public way to its own encoder.
_SINGLE_PARTS = ("best_estimator_", "estimator_", "regressor_", "_preprocessor")


def predictions(model: Any, table: Any) -> list[Label]:
    """Return the model's label for each row of a table."""
    predicted = np.asarray(model.predict(table))
    if predicted.size != len(table):
        raise UsageError(f"predict must give one label a row, not the shape {predicted.shape}")
    return [as_label(whole_as_int(plain(prediction))) for prediction in predicted.ravel()]


class _ModelBox(Box):
    """A box that runs a model on a table of one row."""

    _model: Any

    def run(self, point: Point) -> Reply:
        return Reply(predictions(self._model, self.table_of(point))[0])

    def describe(self) -> ModelDescription:
        return ModelDescription(class_name=type(self._model).__name__)

    def table_of(self, point: Point) -> Any:
        raise NotImplementedError


class Estimator(_ModelBox):
    """A model without its data. The user gives the features, or they are taken to be Booleans."""

    def __init__(self, model: Any, given: Features | range | Real | None) -> None:
        self._model = model
        self._names = _fitted_names(model)
        self._width = _fitted_width(model)
        self.features = self._features_from(given)
        self._with_gaps: list[str] = []
        # Unless the user has listed the values, Booleans are passed as 0 and 1. A model that was
        # fitted on those may add its columns, and in a frame True + True is True.
        self._values_are_assumed = not isinstance(given, Mapping)

    def prepare(self, space: Space, local: bool) -> None:
        """Check, before any run, that the features are the model's columns."""
        self._with_gaps = [feature.name for feature in space.features if feature.has_gap]
        if self._width not in (None, len(space)):
            raise UsageError(f"the model takes {self._width} features, not {len(space)}")
        if self._names:
            import_extra("pandas", "frames")
        for name in self._names or ():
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

    def table_of(self, point: Point) -> Any:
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
        is_width = type(given) is int and given == self._width
        if not (given is None or is_width or isinstance(given, range | Real)):
            return given
        if self._width is None:
            raise UsageError(
                "the model does not say what its features are; is it fitted? Give its data: "
                "learn(model, X)"
            )
        values = given if isinstance(given, range | Real) else BOOLEAN
        return dict.fromkeys(self._names or _numbered(self._width), values)


def is_data(given: object) -> bool:
    """Return whether this is an array, a frame or a list of rows, and so no list of features."""
    if isinstance(given, list | tuple):
        return bool(given) and isinstance(given[0], list | tuple | np.ndarray)
    return len(getattr(given, "shape", ())) > 1


class DataEstimator(_ModelBox):
    """A model with its columns, so that each run has the types that it was fitted on.

    It has none of the rows, and so is small enough to send with each run.
    """

    def __init__(self, model: Any, columns: list[Column], frame_keys: Sequence[Any] | None) -> None:
        """Keep the columns, with a frame's keys for them, text or not; None for an array."""
        self._model = model
        self.columns = columns
        self._frame_keys = frame_keys

    def features(self) -> dict[str, Any]:
        """Return the values of the feature that each column becomes."""
        return {column.name: column.feature_values for column in self.columns}

    def table_of(self, point: Point) -> Any:
        """Return a point as a table of one row, with the types that the model was fitted on."""
        if self._frame_keys is None:
            row = [column.cell(point) for column in self.columns]
            return np.array([row], self.columns[0].dtype)
        pandas = import_extra("pandas", "frames")
        cells = [pandas.Series([column.cell(point)], dtype=column.dtype) for column in self.columns]
        return pandas.DataFrame(dict(zip(self._frame_keys, cells, strict=True)))

    def notes(self) -> list[str]:
        """Say where the features cover less than the columns could hold."""
        constant = [column for column in self.columns if len(column.values) == 1]
        trimmed = [column for column in self.columns if column.is_trimmed]
        whole_floats = [
            column
            for column in self.columns
            if column.dtype.kind == "f" and isinstance(column.values, range)
        ]
        columns_by_remark = {
            "Held at the one value that the data has": constant,
            "Too varied to try in full, so only the commonest values were": trimmed,
            "Taken as whole numbers, as the data has no fractions there": whole_floats,
        }
        return [
            f"{remark}: {say_names([column.name for column in columns])}."
            for remark, columns in columns_by_remark.items()
            if columns
        ]


class Data:
    """A model's data. `table` has the columns that it was fitted on, in that order and form."""

    def __init__(self, model: Any, given: Any) -> None:
        self.table, names = _as_fitted(model, _as_table(given))
        self._was_frame = hasattr(given, "iloc")
        are_codes = _test_for_codes(model)
        named = enumerate(zip(names, _columns_of(self.table), strict=True))
        columns = [
            _read_column(name, column, partial(are_codes, position, name))
            for position, (name, column) in named
        ]
        self.estimator = DataEstimator(
            model, columns, list(self.table) if _is_frame(self.table) else None
        )

    def __len__(self) -> int:
        return len(self.table)

    def rows(self, numbers: Any) -> Any:
        """Return a table of the rows at these positions."""
        return self.table.iloc[numbers] if _is_frame(self.table) else self.table[numbers]

    def cells(self, number: int) -> Point:
        """Return the cells of the row at this position."""
        columns = zip(self.estimator.columns, _columns_of(self.rows([number])), strict=True)
        return {column.name: cells_of(cell).with_none()[0] for column, cell in columns}

    def say_row(self, number: int) -> str:
        """Return the expression that gives a user the row at this position."""
        return f"X.iloc[{number}]" if self._was_frame else f"X[{number}]"

    def encode(self, table: Any) -> Any:
        """Return some rows of the data as an array of positions, with a column for each feature."""
        columns = zip(self.estimator.columns, _columns_of(table), strict=True)
        return np.column_stack([column.positions(cells) for column, cells in columns])


def _numbered(width: int) -> list[str]:
    return [f"x{number}" for number in range(1, width + 1)]


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns")


def _columns_of(table: Any) -> list[Any]:
    return [column for _, column in table.items()] if _is_frame(table) else list(table.T)


def _as_table(given: Any) -> Any:
    """Return the user's data as a pandas frame or an array, or say why it cannot be one."""
    if hasattr(given, "toarray"):
        raise UsageError("the data is a sparse matrix; give X.toarray()")
    if _is_frame(given):
        table = _as_pandas_frame(given)
    elif isinstance(given, list | tuple):
        table = _array_of_rows(given)
    else:
        table = np.asarray(given)
    if len(table.shape) != 2 or 0 in table.shape:
        raise UsageError(f"the data must have rows and columns, not the shape {table.shape}")
    return table


def _as_pandas_frame(frame: Any) -> Any:
    """Return a frame of any library, such as Polars, as one of pandas."""
    for name, times in Counter(frame.columns).most_common(1):
        if times > 1:
            raise UsageError(f"the data has two columns for {reprlib.repr(name)}")
    if hasattr(frame, "iloc"):
        return frame
    columns = {name: np.asarray(frame[name]) for name in frame.columns}
    return import_extra("pandas", "frames").DataFrame(columns)


def _array_of_rows(rows: Sequence[Any]) -> Any:
    """Return a list of rows as an array in which each cell keeps its type."""
    lengths = {len(row) if hasattr(row, "__len__") else None for row in rows}
    if len(lengths) > 1:
        raise UsageError("the rows of the data are not all of one length")
    array = np.array(rows)
    # With any text in it, NumPy has made text of the numbers too.
    return np.array(rows, object) if array.dtype.kind in "US" else array


def _as_fitted(model: Any, table: Any) -> tuple[Any, list[str]]:
    """Return the table as the model takes it, and the name of each column."""
    model_names = _fitted_names(model)
    table_has_names = _is_frame(table) and all(isinstance(name, str) for name in table.columns)
    if table_has_names and model_names:
        if absent := [name for name in model_names if name not in table.columns]:
            raise UsageError(f"the data has no column {absent[0]!r}, which the model needs")
        return table[model_names], model_names
    model_width = _fitted_width(model)
    width = table.shape[1]
    if model_width not in (None, width):
        raise UsageError(
            f"the model takes {model_width} features, and the data has {width} columns"
        )
    if model_names:
        frame = import_extra("pandas", "frames").DataFrame(np.asarray(table), columns=model_names)
        return frame.infer_objects(), model_names
    if not table_has_names:
        return table, _numbered(width)
    # A model that knows the number of its columns, and no names, was fitted on an array.
    return table if model_width is None else np.asarray(table), list(table.columns)


@dataclass(frozen=True)
class Column:
    """What is known of one column, without its rows."""

    name: str
    dtype: Any
    values: list[Value] | Ordered | range | Real
    originals: Mapping[Value, Any] = field(default_factory=dict)  # as the data holds each value
    is_trimmed: bool = False  # the data has categories that `values` leaves out

    @property
    def feature_values(self) -> Any:
        """Return the values of the column's feature. Among categories, a gap is one of them."""
        if isinstance(self.values, range | Real) and None in self.originals:
            return WithGap(self.values)
        return self.values

    def cell(self, point: Point) -> Any:
        """Return what the model is given in this column at a point."""
        return self.originals.get(point[self.name], point[self.name])

    def positions(self, column: Any) -> Any:
        """Return an array with the position that comes nearest to each cell."""
        cells = cells_of(column)
        if isinstance(self.values, range | Real):
            return nearest_positions(self.values, cells)
        position_of = {value: position for position, value in enumerate(self.values)}
        return np.array([position_of.get(cell, 0) for cell in cells.with_none()])


def nearest_positions(values: range | Real, cells: Cells) -> Any:
    """Return the position nearest to each number, and for a gap the one after the last.

    A `Real` must not be logarithmic.
    """
    step = values.step if isinstance(values, range) else values.tolerance
    fits_a_float = max(-values[0], values[-1]) < LARGEST_EXACT_WHOLE
    numbers = cells.values[~cells.missing].astype(float if fits_a_float else object)
    # Only the ends of a `Real` may lie off its even steps, so these are counted from the second.
    steps = ((numbers - values[1]) / step).astype(float)
    positions = np.full(len(cells.values), len(values))
    positions[~cells.missing] = np.clip(np.rint(steps) + 1, 0, len(values) - 1)
    return positions


def _read_column(name: str, column: Any, are_codes: Callable[[frozenset[Any]], bool]) -> Column:
    """Describe a pandas series or an array.

    `are_codes` tells by a column's numbers whether the model treats them as categories.
    """
    cells = cells_of(column)
    numbers = () if hasattr(column.dtype, "categories") else _distinct_numbers(cells)
    # One more than a list of categories can hold is enough to show that they are none.
    first_numbers = frozenset(numbers[: MAX_CATEGORIES + 1])
    if len(first_numbers) < 2 or first_numbers == {0, 1} or are_codes(first_numbers):
        return _column_of_categories(name, column, cells)
    originals: dict[Value, Any] = {}
    if cells.missing.any():
        originals[None] = _original_cells(column)[cells.missing][0]
    return Column(name, column.dtype, _range_over(numbers), originals)


def _distinct_numbers(cells: Cells) -> Any:
    """Return the different finite numbers, ascending, or none if there is anything but numbers."""
    present = cells.values[~cells.missing]
    if present.dtype == object:
        types = set(map(type, present))
        if types <= {int, float}:
            present = present.astype(float if float in types else np.int64)
    if present.dtype.kind not in "iuf":
        return ()
    return np.unique(present[np.isfinite(present)])


def _range_over(numbers: Any) -> range | Real:
    """Return the whole or real numbers from the least of these ascending ones to the greatest."""
    low, high = numbers[0], numbers[-1]
    if numbers.dtype.kind != "f" or (high - low <= _WIDEST_WHOLE_SPAN and not (numbers % 1).any()):
        step = (int(high) - int(low)) // MAX_RANGE + 1
        return range(int(low), int(high) + 1, step)
    low, high = float(str(low)), float(str(high))  # a float32 as it was written
    span = high - low
    middle_half = float(np.ptp(np.quantile(numbers.astype(float), [0.25, 0.75])))
    wanted = min(span / _STEPS_IN_SPAN, middle_half / _STEPS_IN_MIDDLE_HALF)
    finest = max(span / _MOST_STEPS_IN_SPAN, max(-low, high) / _MOST_STEPS_FROM_ZERO)
    return Real(low, high, tolerance=max(wanted, finest))


def _column_of_categories(name: str, column: Any, cells: Cells) -> Column:
    """Describe a column by the values that occur in it."""
    cell_values = cells.with_none()
    counts = Counter(cell_values)
    most_categories = min(MAX_CATEGORIES, max(_MOST_RARE_CATEGORIES, len(cell_values) / 2))
    is_trimmed = len(counts) > most_categories
    kept = [value for value, _ in counts.most_common(_CATEGORIES_KEPT if is_trimmed else None)]
    try:
        values = sorted(map(as_value, kept), key=_sort_key)
    except UsageError as error:
        raise UsageError(f"the column {name!r}: {error}") from None
    all_originals = dict(zip(cell_values, _original_cells(column), strict=True))
    originals = {value: all_originals[value] for value in values}
    if getattr(column.dtype, "ordered", False) and None not in values:
        values.sort(key=lambda value: column.dtype.categories.get_loc(originals[value]))
        return Column(name, column.dtype, Ordered(values), originals, is_trimmed)
    return Column(name, column.dtype, values, originals, is_trimmed)


def _sort_key(value: Value) -> tuple[bool, bool, Value]:
    """Put numbers first, then text, then None: an order that does not depend on the rows'."""
    return value is None, isinstance(value, str), value


def _original_cells(column: Any) -> Any:
    """Return the cells as the objects that the model knows, such as timestamps and pd.NA."""
    return np.asarray(column.astype(object))


def _fitted_names(model: Any) -> list[str] | None:
    """Return the names of the columns that a model was fitted on, if it was given any."""
    names = getattr(model, "feature_names_in_", None)
    return None if names is None else [str(name) for name in names]


def _fitted_width(model: Any) -> int | None:
    """Return the number of columns that a model takes, if it says."""
    names = _fitted_names(model)
    return len(names) if names else getattr(model, "n_features_in_", None)


def _test_for_codes(model: Any) -> Callable[[int, str, frozenset[Any]], bool]:
    """Return what tells by a column's position, name and numbers whether they are categories."""
    declared = getattr(model, "is_categorical_", None)  # a Boolean for each column
    categories_by_name = defaultdict(set)
    for name, categories in _encoded_columns(model):
        categories_by_name[name].add(categories)

    def are_codes(position: int, name: str, numbers: frozenset[Any]) -> bool:
        is_declared = declared is not None and declared[position]
        is_encoded = numbers <= frozenset().union(*categories_by_name[name])
        # An encoder that was given no names can be matched to its column only by the values.
        return is_declared or is_encoded or numbers in categories_by_name[None]

    return are_codes


def _encoded_columns(model: Any) -> Iterator[tuple[str | None, frozenset[Any]]]:
    """Yield the name, if any, and the categories of each input of each encoder inside a model."""
    names = _fitted_names(model)
    for position, values in enumerate(getattr(model, "categories_", ())):
        cells = cells_of(values)
        yield names[position] if names else None, frozenset(cells.values[~cells.missing].tolist())
    for part in _parts_of(model):
        yield from _encoded_columns(part)
    # A calibrated classifier has a copy for each fold, and a fold may lack a rare category.
    folds = getattr(model, "calibrated_classifiers_", ())
    for copies in zip(*(_encoded_columns(fold.estimator) for fold in folds), strict=False):
        name, _ = copies[0]
        yield name, frozenset().union(*(categories for _, categories in copies))


def _parts_of(model: Any) -> Iterator[Any]:
    """Yield the fitted models and transformers that a model is directly made of."""
    for attribute in _LISTS_OF_NAMED_PARTS:
        yield from (part for _, part, *_ in getattr(model, attribute, ()))
    for attribute in _SINGLE_PARTS:
        if (part := getattr(model, attribute, None)) is not None:
            yield part
    members = getattr(model, "estimators_", None)  # of an ensemble
    if isinstance(members, list):
        yield from members
