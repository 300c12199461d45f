"""Read the data that a model was fitted on: it gives the features, and the types of a run.

A *table* is a pandas frame or a two-dimensional array. Both are supported without importing pandas
for an array.
"""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from samcal.boxes.fitted.columns import Column, read_column
from samcal.boxes.fitted.introspection import Encodings, fitted_names, fitted_width
from samcal.errors import UsageError, import_extra
from samcal.space.values import Point
from samcal.space.wording import say_name

_MOST_NAMED = 5  # columns in a note


def is_table(given: object) -> bool:
    """Return whether this is an array, a frame or a list of rows, and so no list of features."""
    if isinstance(given, list | tuple):
        return bool(given) and isinstance(given[0], list | tuple | np.ndarray)
    return len(getattr(given, "shape", ())) > 1


class ColumnLayout:
    """The columns that a model takes, without the rows: small enough to send with each run."""

    def __init__(self, columns: list[Column], frame_keys: Sequence[Any] | None) -> None:
        """Keep the columns, with a frame's keys for them, text or not; None for an array."""
        self.columns = columns
        self._frame_keys = frame_keys

    def features(self) -> dict[str, Any]:
        """Return the values of each feature that stands for a column."""
        features = [feature for column in self.columns for feature in column.features().items()]
        _check_unique([name for name, _ in features])
        return dict(features)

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
            f"{remark}: {_some_names_of(columns)}."
            for remark, columns in columns_by_remark.items()
            if columns
        ]


class Data:
    """A model's data. `table` has the columns that it was fitted on, in that order and form."""

    def __init__(self, model: Any, given: Any) -> None:
        self.table, names = _as_fitted(model, _as_table(given))
        encodings = Encodings(model)
        columns = []
        for position, (name, column) in enumerate(zip(names, _columns_of(self.table), strict=True)):
            columns.append(read_column(name, column, partial(encodings.are_codes, position, name)))
        self.layout = ColumnLayout(columns, list(self.table) if _is_frame(self.table) else None)

    def __len__(self) -> int:
        return len(self.table)

    def rows(self, numbers: Any) -> Any:
        """Return a table of the rows at these positions."""
        return self.table.iloc[numbers] if _is_frame(self.table) else self.table[numbers]

    def nearest(self, number: int) -> Point:
        """Return the point that stands for the row at this position."""
        point: Point = {}
        cells = _columns_of(self.rows([number]))
        for column, cell in zip(self.layout.columns, cells, strict=True):
            point.update(column.nearest(cell))
        return point

    def encode(self, table: Any) -> Any:
        """Return some rows of the data as an array of positions, with a column for each feature."""
        columns = zip(self.layout.columns, _columns_of(table), strict=True)
        by_feature = [array for column, cells in columns for array in column.positions(cells)]
        return np.column_stack(by_feature).astype(np.int64)


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns")


def _columns_of(table: Any) -> list[Any]:
    if _is_frame(table):
        return [column for _, column in table.items()]
    return list(table.T)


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
    _check_unique(list(frame.columns))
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
    if array.dtype.kind in "US":  # With any text in it, NumPy has made text of the numbers too.
        return np.array(rows, object)
    return array


def _as_fitted(model: Any, table: Any) -> tuple[Any, list[str]]:
    """Return the table as the model takes it, and the name of each column."""
    model_names = fitted_names(model)
    table_has_names = _is_frame(table) and all(isinstance(name, str) for name in table.columns)
    if table_has_names and model_names:
        if absent := [name for name in model_names if name not in table.columns]:
            raise UsageError(f"the data has no column {absent[0]!r}, which the model needs")
        return table[model_names], model_names
    model_width = fitted_width(model)
    width = table.shape[1]
    if model_width not in (None, width):
        raise UsageError(
            f"the model takes {model_width} features, and the data has {width} columns"
        )
    if model_names:
        frame = import_extra("pandas", "frames").DataFrame(np.asarray(table), columns=model_names)
        return frame.infer_objects(), model_names
    if not table_has_names:
        return table, [f"x{number}" for number in range(1, width + 1)]
    if model_width is None:
        return table, list(table.columns)
    # A model that knows the number of its columns, and no names, was fitted on an array.
    return np.asarray(table), list(table.columns)


def _check_unique(names: list[Any]) -> None:
    """Refuse a name that stands for two columns."""
    for name, times in Counter(names).most_common(1):
        if times > 1:
            raise UsageError(f"the data has two columns for {reprlib.repr(name)}")


def _some_names_of(columns: list[Column]) -> str:
    """List the names of the first few columns."""
    names = ", ".join(say_name(column.name) for column in columns[:_MOST_NAMED])
    if len(columns) > _MOST_NAMED:
        return f"{names} and {len(columns) - _MOST_NAMED:,} more"
    return names
