"""The data that a model was fitted on: it gives the features, and the types of a run."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from samcal.boxes.fitted.columns import Column, read_column
from samcal.errors import UsageError, import_extra
from samcal.space.trees.tables import cells_of
from samcal.space.values import Point
from samcal.space.wording import say_name

_NAMED = 5  # columns in a note


def is_table(given: object) -> bool:
    """An array, a frame or a list of rows, as opposed to any other way to give features."""
    if isinstance(given, list | tuple):
        return bool(given) and isinstance(given[0], list | tuple | np.ndarray)
    return len(getattr(given, "shape", ())) > 1


def fitted_names(model: Any) -> list[str] | None:
    names = getattr(model, "feature_names_in_", None)
    return None if names is None else [str(name) for name in names]


class ColumnLayout:
    """The columns that a model takes, without the rows: small enough to send with each run."""

    def __init__(self, columns: list[Column], labels: Sequence[Any] | None) -> None:
        """`labels` are a frame's own for its columns, and None for an array."""
        self.columns, self._labels = columns, labels

    def features(self) -> dict[str, Any]:
        pairs = [pair for column in self.columns for pair in column.features().items()]
        _check_unique([name for name, _ in pairs])
        return dict(pairs)

    def table_of(self, point: Point) -> Any:
        if self._labels is None:
            return np.array([[own.cell(point) for own in self.columns]], self.columns[0].dtype)
        pandas = import_extra("pandas", "frames")
        cells = (pandas.Series([own.cell(point)], dtype=own.dtype) for own in self.columns)
        return pandas.DataFrame(dict(zip(self._labels, cells, strict=True)))

    def notes(self) -> list[str]:
        """Where the features cover less than the columns could hold."""
        groups = {
            "Held at the one value that the data has": lambda own: len(own.values) == 1,
            "Too varied to try in full, so only the commonest values were": lambda own: own.trimmed,
            "Taken as whole numbers, as the data has no fractions there": lambda own: (
                own.dtype.kind == "f" and len(own.values) > 1 and isinstance(own.values, range)
            ),
        }
        named = {words: list(filter(test, self.columns)) for words, test in groups.items()}
        return [f"{words}: {_say(columns)}." for words, columns in named.items() if columns]


class Data:
    """`table` has the columns that the model was fitted on, in that order and that form."""

    def __init__(self, model: Any, given: Any) -> None:
        self.table, names = _as_fitted(model, _as_table(given))
        encoded = list(_encoded(model))
        columns = [
            read_column(name, column, _is_code(name, encoded))
            for name, column in zip(names, _columns(self.table), strict=True)
        ]
        self.layout = ColumnLayout(columns, list(self.table) if _is_frame(self.table) else None)

    def __len__(self) -> int:
        return len(self.table)

    def rows(self, numbers: Any) -> Any:
        return self.table.iloc[numbers] if _is_frame(self.table) else self.table[numbers]

    def nearest(self, number: int) -> Point:
        """The point that stands for a row."""
        pairs = zip(self.layout.columns, _columns(self.rows([number])), strict=True)
        return {name: value for own, cell in pairs for name, value in own.nearest(cell).items()}


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns")


def _columns(table: Any) -> list[Any]:
    return [column for _, column in table.items()] if _is_frame(table) else list(table.T)


def _as_table(given: Any) -> Any:
    if hasattr(given, "toarray"):
        raise UsageError("the data is a sparse matrix; give X.toarray()")
    if _is_frame(given):
        _check_unique(list(given.columns))
        if not hasattr(given, "iloc"):
            columns = {name: np.asarray(given[name]) for name in given.columns}
            given = import_extra("pandas", "frames").DataFrame(columns)
    elif isinstance(given, list | tuple):
        if len({len(row) if hasattr(row, "__len__") else None for row in given}) > 1:
            raise UsageError("the rows of the data are not all of one length")
        given = np.array(given, object if np.array(given).dtype.kind in "US" else None)
    else:
        given = np.asarray(given)
    if len(given.shape) != 2 or 0 in given.shape:
        raise UsageError(f"the data must have rows and columns, not the shape {given.shape}")
    return given


def _as_fitted(model: Any, table: Any) -> tuple[Any, list[str]]:
    """The table as the model takes it, and the name of each column."""
    fitted, count = fitted_names(model), getattr(model, "n_features_in_", None)
    named = _is_frame(table) and all(isinstance(name, str) for name in table.columns)
    if named and fitted:
        if absent := [name for name in fitted if name not in table.columns]:
            raise UsageError(f"the data has no column {absent[0]!r}, which the model needs")
        return table[fitted], fitted
    width = table.shape[1]
    if (count := len(fitted) if fitted else count) not in (None, width):
        raise UsageError(f"the model takes {count} features, and the data has {width} columns")
    if fitted:
        frame = import_extra("pandas", "frames").DataFrame(np.asarray(table), columns=fitted)
        return frame.infer_objects(), fitted
    if named:  # a model that knows the number of its columns and no names was fitted on an array
        return table if count is None else np.asarray(table), list(table.columns)
    return table, [f"x{number}" for number in range(1, width + 1)]


def _encoded(model: Any) -> Iterator[tuple[str | None, frozenset[Any]]]:
    """The numbers that each encoder in a pipeline takes as categories, by column where it knows."""
    names = fitted_names(model)
    for at, values in enumerate(getattr(model, "categories_", ())):
        cells = cells_of(values)
        yield names[at] if names else None, frozenset(cells.values[~cells.missing].tolist())
    for parts in ("steps", "transformers_", "transformer_list"):
        for part in getattr(model, parts, ()):
            yield from _encoded(part[1])
    if hasattr(model, "best_estimator_"):
        yield from _encoded(model.best_estimator_)


def _is_code(
    name: str, encoded: list[tuple[str | None, frozenset[Any]]]
) -> Callable[[frozenset[Any]], bool]:
    """An encoder that was given no names is matched to its column by the values."""
    return lambda seen: any(
        seen <= its if owner == name else not owner and seen == its for owner, its in encoded
    )


def _check_unique(names: list[Any]) -> None:
    for name, times in Counter(names).most_common(1):
        if times > 1:
            raise UsageError(f"the data has two columns for {reprlib.repr(name)}")


def _say(columns: list[Column]) -> str:
    more = f" and {len(columns) - _NAMED:,} more" if len(columns) > _NAMED else ""
    return ", ".join(say_name(column.name) for column in columns[:_NAMED]) + more
