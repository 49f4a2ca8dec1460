"""Check a matrix of distances that the user supplies."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.formula.frames import as_frame

# Relative to the largest entry. Single precision, or computing 1 - r, leaves errors this large.
_TOLERANCE = 1e-7


def read_matrix(matrix: Any, labels: Any = None) -> tuple[FloatArray, pd.Index]:
    """The condensed distances and the row labels of a square matrix or a condensed vector."""
    from scipy.spatial.distance import squareform

    if isinstance(matrix, np.ndarray | list | tuple | pd.Series):
        values, index = _numbers(matrix), None
        if values.ndim == 1 and len(values):
            values = _as_square(values)
    else:
        frame = as_frame(matrix)
        _require_square(frame.shape)
        frame = _columns_like_rows(frame)
        values, index = _numbers(frame), frame.index
    _require_square(values.shape)
    if labels is not None:
        if not pd.api.types.is_list_like(labels) or len(labels) != len(values):
            raise DataError(f"labels must hold one label for each of the {len(values)} rows.")
        index = pd.Index(labels)
    index = pd.RangeIndex(len(values)) if index is None else index.copy()
    _check_entries(values, index)
    return np.maximum(squareform(values / 2 + values.T / 2, checks=False), 0), index


def looks_like_distances(data: Any) -> bool:
    """Whether a frame is square, with the same labels both ways, and has a zero diagonal."""
    if not isinstance(data, pd.DataFrame) or not len(data) == data.shape[1] > 2:
        return False
    if not data.index.equals(data.columns) or any(t.kind not in "iuf" for t in data.dtypes):
        return False
    values = _numbers(data)
    return not np.diag(values).any() and np.array_equal(values, values.T)


def is_distance_matrix(matrix: Any) -> bool:
    """Whether an array or frame of three rows or more passes as distances, whatever its labels."""
    shape: Any = matrix.shape if isinstance(matrix, np.ndarray | pd.DataFrame) else ()
    if len(shape) != 2 or not shape[0] == shape[1] > 2:
        return False
    try:
        return bool(read_matrix(matrix)[0].any())
    except DataError:
        return False


def _numbers(matrix: Any) -> FloatArray:
    try:
        if isinstance(matrix, pd.DataFrame):
            return matrix.astype(float).to_numpy()
        return np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"A matrix of distances holds only numbers, in rows of one length: {error}. "
            "Labels belong in the index."
        ) from None


def _as_square(vector: FloatArray) -> FloatArray:
    from scipy.spatial.distance import squareform

    try:
        return squareform(vector, checks=False)
    except ValueError:
        raise DataError(
            f"A vector of distances among n rows has n(n-1)/2 entries; got {len(vector):,}."
        ) from None


def _require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        raise DataError(
            f"A matrix of distances must be square, with two rows or more; got shape {shape}. "
            "If the columns are variables, give a formula first, such as '~ .'."
        )


def _columns_like_rows(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.columns, pd.RangeIndex) or frame.index.equals(frame.columns):
        return frame
    if frame.index.equals(pd.RangeIndex(len(frame))) and set(frame.columns) != set(frame.index):
        return frame.set_axis(frame.columns)
    # Reading a file turns numbers in the header into text.
    rows, columns = (pd.Index([str(label) for label in labels]) for labels in frame.axes)
    if rows.equals(columns):
        return frame
    if unmatched := sorted(set(rows) ^ set(columns)):
        raise DataError(
            "The rows and columns of a matrix of distances must have the same labels, but only "
            f"one side has {listing(unmatched, most=4)}."
        )
    if not rows.is_unique:
        raise DataError("With repeated labels, the rows and columns must be in the same order.")
    return frame.iloc[:, columns.get_indexer(rows)]


def _check_entries(values: FloatArray, index: pd.Index) -> None:
    def refuse(faulty: BoolArray, rule: str, advice: str = "") -> None:
        if faulty.any():
            i, j = np.argwhere(faulty)[0]
            mirror = f" and the way back is {values[j, i]:.10g}" if "symmetric" in rule else ""
            first, second = (listing(index[[position]].tolist()) for position in (i, j))
            raise DataError(
                f"A matrix of distances must {rule}, but the entry from {first} to {second} is "
                f"{values[i, j]:.10g}{mirror}. {advice}".strip()
            )

    refuse(~np.isfinite(values), "be complete and finite", "Fill in both triangles.")
    tolerance = _TOLERANCE * np.abs(values).max()
    refuse(
        np.diag(np.abs(np.diag(values)) > tolerance),
        "have a zero diagonal",
        "Turn similarities into distances first, for example by sqrt(2 * (1 - s)). If the "
        "columns are variables, give a formula first, such as '~ .'.",
    )
    refuse(values < -tolerance, "have no negative entry")
    refuse(np.abs(values - values.T) > tolerance, "be symmetric", "(d + d.T) / 2 averages the two.")
