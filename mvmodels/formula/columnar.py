"""Polars frames and Arrow tables, whose columns become pandas columns one at a time."""

from typing import Any

import numpy as np
import pandas as pd

_LARGEST_EXACT_INTEGER = 2**53


def exact_if_long(values: Any) -> Any:
    """A list of long integers with missing values, as objects. Floats would merge identifiers."""
    is_long = isinstance(values, list | tuple) and any(
        isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER for value in values
    )
    return np.array(values, dtype=object) if is_long and None in values else values


class PolarsColumns:
    """A snapshot of a Polars frame."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame.clone()
        self.names: list[str] = list(frame.columns)
        self.index: pd.Index = pd.RangeIndex(frame.height)

    def values(self, position: int) -> Any:
        """One column, as an array that pandas takes."""
        column = self._frame.to_series(position)
        kind = column.dtype.base_type().__name__
        if kind == "Enum":
            return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
        if column.dtype.is_nested():
            return np.fromiter(column.to_list(), dtype=object, count=len(column))
        if column.dtype.is_integer() and (column.null_count() or kind.endswith("128")):
            return _integers(column.to_list())
        return column.to_numpy()


class ArrowColumns:
    """An Arrow table, with the index of the pandas frame that it was made from."""

    def __init__(self, table: Any) -> None:
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        in_index = [name for name in stored if name in table.column_names]
        self.index: pd.Index = pd.RangeIndex(table.num_rows)
        if stored and len(index := table.select(in_index).to_pandas().index) == table.num_rows:
            self.index = index
        others = [at for at, name in enumerate(table.column_names) if name not in in_index]
        self._table = table.select(others)
        self.names: list[str] = self._table.column_names

    def values(self, position: int) -> Any:
        """One column, as an array that pandas takes."""
        column = self._table.column(position)
        if column.null_count and str(column.type) in ("int64", "uint64"):
            return _integers(column.to_pylist())
        try:
            return self._table.select([position]).to_pandas().iloc[:, 0].array
        except NotImplementedError:
            return np.fromiter(column.to_pylist(), dtype=object, count=len(column))


def _integers(values: list[int | None]) -> np.ndarray:
    floats = np.array(values, dtype=float)
    is_long = (np.abs(floats) >= _LARGEST_EXACT_INTEGER).any()
    return np.array(values, dtype=object) if is_long else floats


def columnar(data: Any) -> PolarsColumns | ArrowColumns | None:
    """The columns of `data` if it is of one of these libraries, found without importing them."""
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        return PolarsColumns(data)
    if library == "pyarrow" and hasattr(data, "column_names"):
        return ArrowColumns(data)
    return None
