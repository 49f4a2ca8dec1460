"""Accept any frame, and keep a private snapshot of it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, listing, suggestion
from mvmodels.formula.columnar import columnar, exact_if_long
from mvmodels.formula.rows import match_rows

# Up to this many cells a real copy is cheap, and is safe even from writes that bypass pandas.
_CELLS_ALWAYS_COPIED = 1_000_000
_MANY_COLUMNS = 200

_FEW_CELLS = 1000


def library_of(data: object) -> str:
    """The package that defines the type of `data`, found without importing anything."""
    return type(data).__module__.partition(".")[0]


def is_dask(data: object) -> bool:
    """Whether `data` is a Dask DataFrame."""
    return library_of(data) == "dask" and hasattr(data, "columns")


def as_frame(data: Any) -> pd.DataFrame:
    """`data` as a pandas frame: it may also be a Polars frame, an Arrow table or a dict."""
    if isinstance(data, pd.DataFrame):
        return data
    if columns := columnar(data):
        values = {position: columns.values(position) for position in range(len(columns.names))}
        return pd.DataFrame(values, index=columns.index).set_axis(columns.names, axis=1)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    advice = {
        "dask": " That is a Dask object, which this analysis cannot use. Call .compute() on it.",
        "polars": " Call .collect() on a lazy frame.",
    }.get(library_of(data), "")
    if isinstance(data, str):
        advice = " Read a file with mv.read_table, or a bundled data set with mv.datasets.load."
    raise DataError(
        f"The data must be a pandas or Polars DataFrame or a dict of columns; "
        f"got {type(data).__name__}.{advice}"
    )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    # Scalars are repeated, so that {"dose": 2, "sex": "F"} describes one new row.
    lengths = {name: len(value) for name, value in data.items() if pd.api.types.is_list_like(value)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"'{name}' has {length}" for name, length in lengths.items())
        raise DataError(f"The columns differ in length: {found}.")
    columns = {name: exact_if_long(value) for name, value in data.items()}
    try:
        return pd.DataFrame(columns, index=None if lengths or not data else [0])
    except (TypeError, ValueError) as error:
        raise DataError(f"The dict cannot be made into a table of columns: {error}") from None


def _copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def _block_of_floats(frame: pd.DataFrame, is_copied: bool) -> tuple[np.ndarray | None, list[int]]:
    """The float columns as one matrix, if that is worth having, and each column's place in it."""
    is_float = (frame.dtypes == np.float64).to_numpy()
    # A deep copy puts all floats in one block, so viewing them as a matrix takes no memory.
    if not ((is_copied and is_float.all()) or is_float.sum() > max(len(frame), _MANY_COLUMNS)):
        return None, []
    floats = frame if is_float.all() else frame.iloc[:, is_float]
    return floats.to_numpy(dtype=float), np.where(is_float, is_float.cumsum() - 1, -1).tolist()


class Source:
    """A snapshot of a frame, whose columns are found by their names as text.

    The columns of a Polars frame or an Arrow table are converted when first asked for, and `frame`
    then holds only the index.
    """

    def __init__(self, data: Any) -> None:
        self.matrices: dict[str, Any] = {}
        if isinstance(data, Mapping):
            # As in an R list, an entry may be a matrix with a row for each row.
            wide = {key: x for key, x in data.items() if getattr(x, "ndim", 1) == 2}
            self.matrices = {str(key): matrix.copy() for key, matrix in wide.items()}
            data = {key: column for key, column in data.items() if key not in wide}
            data = data or pd.DataFrame(index=range(max(map(len, wide.values()), default=0)))
        self._columnar = columnar(data)
        self._converted: dict[str, pd.Series] = {}
        frame = pd.DataFrame(index=self._columnar.index) if self._columnar else as_frame(data)
        if odd := [name for name, matrix in self.matrices.items() if len(matrix) != len(frame)]:
            raise DataError(f"The matrix '{odd[0]}' must have the data's {len(frame):,} rows.")
        n_cells = len(frame) * len(frame.columns)
        is_copied = n_cells <= _CELLS_ALWAYS_COPIED or not _copies_on_write()
        self.frame = frame.copy(deep=is_copied)
        # Drop the frame's attrs, which pandas would copy with every column that is taken.
        self.frame.attrs = {}
        self._block, self._place_in_block = (
            _block_of_floats(self.frame, is_copied) if n_cells > _FEW_CELLS else (None, [])
        )
        labels = self._columnar.names if self._columnar else frame.columns.to_numpy(dtype=object)
        self._labels = list(labels)
        names = [str(name) for name in self._labels]
        self._positions = {name: position for position, name in enumerate(names)}
        self._repeated = {name for name, count in Counter(names).items() if count > 1}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __getitem__(self, name: str) -> pd.Series:
        if name in self._repeated:
            raise DataError(f"The data have several columns called '{name}'. Rename all but one.")
        if name not in self:
            raise DataError(f"The data have no column '{name}'. {suggestion(name, self)}")
        position = self._positions[name]
        if self._columnar:
            if name not in self._converted:
                values = self._columnar.values(position)
                self._converted[name] = pd.Series(values, self.frame.index, name=name, copy=True)
            return self._converted[name]
        # Selecting a column by label is twice as quick as by position, but is safe only for text.
        is_text = self._labels[position] == name and not self._repeated
        return self.frame[name] if is_text else self.frame.iloc[:, position]

    def floats(self, name: str) -> np.ndarray | None:
        """A column as a matrix, if it is in a block of floats, which is quickest to cut."""
        if self._block is None or name in self._repeated or name not in self:
            return None
        place = self._place_in_block[self._positions[name]]
        return None if place < 0 else self._block[:, place, None]

    def are_numbers(self, names: Sequence[str]) -> bool:
        """Whether these are all columns of plain numbers in a pandas frame."""
        at = list(map(self._positions.get, names))
        if self._columnar or self._repeated or None in at:
            return False
        types = set(self.frame.dtypes.to_numpy()[at])
        return all(isinstance(each, np.dtype) and each.kind in "fiu" for each in types)

    def numbers(self, names: Sequence[str]) -> np.ndarray:
        """Many numeric columns as one matrix, without a copy if adjacent in the float block."""
        in_block = [x for x, at in zip(self, self._place_in_block, strict=False) if at >= 0]
        if self._block is not None and names and names[0] in in_block:
            run = slice(start := in_block.index(names[0]), start + len(names))
            if in_block[run] == list(names):
                return self._block[:, run]
        if self.are_numbers(names):
            return self.frame.iloc[:, [self._positions[x] for x in names]].to_numpy(dtype=float)
        return np.column_stack([self[x].to_numpy(dtype=float, na_value=np.nan) for x in names])

    def row_names(self, mask: np.ndarray) -> str:
        """``row 3`` or ``rows 3 and 7``, by the frame's own index."""
        rows = self.frame.index[mask].tolist()
        return f"{'rows' if len(rows) > 1 else 'row'} {listing(rows, most=5)}"

    def matched(self, option: str, given: Any) -> str | pd.Series | None:
        """An option that is a column's name or a value for each row, matched to the rows."""
        if given is None or isinstance(given, str):
            return given
        is_few = isinstance(given, list | tuple) and 0 < len(given) != len(self)
        if is_few and all(isinstance(name, str) and name in self for name in given):
            if len(given) == 1:
                return given[0]
            raise DataError(
                f"{option} takes one column, and got {listing(given)}. For their combinations, "
                f"pass data.groupby({list(given)}).ngroup()."
            )
        values = match_rows(option, given, self.frame.index)
        if not isinstance(values, pd.Series):
            raise DataError(f"{option} must be a column's name or one value for each row.")
        return values

    def values_of(self, matched: str | pd.Series) -> pd.Series:
        """The value in each row of an option that has been `matched`."""
        return self[matched] if isinstance(matched, str) else matched


def frame_of(data: Any) -> pd.DataFrame:
    """A frame as it is, or an array with its columns named x1, x2 and so on."""
    if isinstance(data, pd.Series):
        return data.to_frame("x1" if data.name is None else data.name)
    if not isinstance(data, np.ndarray | list | tuple):
        return as_frame(data)
    try:
        frame = pd.DataFrame(data).infer_objects()
    except (TypeError, ValueError):
        raise DataError("The data must be a frame, or a matrix with a row for each case.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
    return frame
