"""The kinds of value inside a formula, and R's rules for turning one into another."""

import datetime
import numbers
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.values import Labels
from mvmodels.formula.columns import read_labels, spell_level

Kind = Literal["number", "logical", "text", "factor", "time", "other"]

DESCRIPTIONS = {
    "number": "numbers",
    "logical": "a condition",
    "text": "text",
    "factor": "a factor",
    "time": "dates or durations",
    "other": "this kind of object",
}
_SCALARS: Sequence[tuple[Any, Kind]] = (
    (bool | np.bool_, "logical"),
    (datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64, "time"),
    (numbers.Real, "number"),
    (str, "text"),
    (Labels, "factor"),
)
_DTYPES: dict[str, Kind] = {"b": "logical", "m": "time", "M": "time"}
_DTYPES |= dict.fromkeys("iuf", "number")
_CONTENTS: dict[str, Kind] = {"boolean": "logical"}
_CONTENTS |= dict.fromkeys(["integer", "floating", "mixed-integer-float", "empty"], "number")
_CONTENTS |= dict.fromkeys(["string", "mixed", "mixed-integer"], "text")
_CONTENTS |= dict.fromkeys(["date", "datetime", "timedelta"], "time")
_NOT_NUMBERS = {
    "factor": " as.numeric(f) gives its codes, and as.numeric(as.character(f)) its labels.",
    "time": " Count them in a unit first, as in (t - t.min()).dt.days.",
}


def kind_of(value: Any) -> Kind:
    """What a scalar, a vector or a matrix holds."""
    for types, kind in _SCALARS:
        if isinstance(value, types):
            return kind
    if isinstance(value, pd.DataFrame):
        return "number" if all(dtype.kind in "iufb" for dtype in value.dtypes) else "other"
    if not is_vector(value):
        return "other"
    if isinstance(value.dtype, pd.CategoricalDtype):
        return "factor"
    if value.dtype.kind in _DTYPES:
        return _DTYPES[value.dtype.kind]
    return _CONTENTS.get(pd.api.types.infer_dtype(value, skipna=True), "other")


def is_vector(value: Any) -> bool:
    """Whether `value` is an array of any of the libraries."""
    return isinstance(value, pd.Series | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray)


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape of a vector, a matrix or a factor; () for anything else."""
    if isinstance(value, Labels):
        return value.codes.shape
    return value.shape if is_vector(value) or isinstance(value, pd.DataFrame) else ()


def as_array(value: Any) -> Any:
    """A Python list as a vector; anything else as it is."""
    if isinstance(value, list | tuple | range | set):
        return pd.Series(list(value), dtype=object).infer_objects().to_numpy()
    return value


def as_numbers(value: Any) -> FloatArray:
    """Floats, with a condition as 0 and 1 and NaN for what is missing."""
    value = as_array(value)
    if (kind := kind_of(value)) not in ("number", "logical"):
        raise DataError(
            f"it needs numbers, and got {DESCRIPTIONS[kind]}.{_NOT_NUMBERS.get(kind, '')}"
        )
    if isinstance(value, np.ndarray) or not hasattr(value, "to_numpy"):
        return np.asarray(value, dtype=float)
    is_plain = isinstance(getattr(value, "dtype", None), np.dtype) and value.dtype != object
    return value.to_numpy(dtype=float) if is_plain else value.to_numpy(float, na_value=np.nan)


def as_truth(value: Any) -> FloatArray:
    """1 for true, 0 for false and NaN for unknown. Any number but zero is true."""
    return np.sign(np.abs(as_numbers(value)))


def as_factor(value: Any) -> Labels:
    """Any vector as labels."""
    if isinstance(value, Labels):
        return value
    value = as_array(value)
    if len(shape := shape_of(value)) == 2 and shape[1] == 1:
        value = np.asarray(value)[:, 0]
    elif len(shape) > 1:
        raise DataError("a matrix cannot be a factor.")
    return read_labels(pd.Series(value), "the argument")


def as_text(x: Any) -> Any:
    """R's ``as.character``: text, with NaN for what is missing."""
    if kind_of(x) != "factor" and not shape_of(x := as_array(x)):
        return np.nan if pd.isna(x) else spell_level(x)
    labels = as_factor(x)
    texts = np.array([*map(spell_level, labels.levels), np.nan], dtype=object)
    return pd.Series(texts[labels.codes], dtype=object)


def level_list(value: Any) -> list[Hashable]:
    """One level or several, as plain values."""
    if isinstance(value, Labels):
        value = value.to_categorical()
    items = list(value) if pd.api.types.is_list_like(value) else [value]
    return [item.item() if isinstance(item, np.number | np.bool_) else item for item in items]


def is_missing(value: Any) -> BoolArray:
    """Which entries are missing."""
    return value.missing() if isinstance(value, Labels) else np.asarray(pd.isna(value))


def number_result(values: Any) -> Any:
    """A float, a Series or a matrix, so that pandas' methods can follow."""
    if np.ndim(values) == 0:
        return float(values)
    return pd.Series(values, copy=False) if np.ndim(values) == 1 else values


def logical_result(truth: Any, unknown: Any = False) -> Any:
    """A condition that is missing where it is `unknown`."""
    truth, unknown = np.broadcast_arrays(np.asarray(truth, dtype=bool), unknown)
    if truth.ndim == 0:
        return np.nan if unknown else bool(truth)
    if truth.ndim > 1:
        return np.where(unknown, np.nan, truth) if unknown.any() else truth
    if unknown.any():
        return pd.Series(pd.arrays.BooleanArray(truth & ~unknown, unknown.copy()))
    return pd.Series(truth)


def side_by_side(*arrays: Any) -> list[Any]:
    """Align arrays row by row. Unlike R, refuse to recycle a short one, which is seldom meant."""
    longest = max((len(x) for x in arrays if np.ndim(x)), default=0)
    if any(np.ndim(x) > 1 for x in arrays):
        arrays = tuple(np.asarray(x)[:, None] if np.shape(x) == (longest,) else x for x in arrays)
    try:
        np.broadcast_shapes(*map(np.shape, arrays))
    except ValueError:
        sizes = " and ".join(f"{np.size(x):,}" for x in arrays if np.ndim(x))
        raise DataError(
            f"it pairs vectors of {sizes} values, and the shorter is not recycled. To test for "
            "one of several values, write x %in% c(...)."
        ) from None
    return list(arrays)


def flag(name: str, value: Any) -> bool:
    """TRUE or FALSE, or 1 or 0."""
    if kind_of(value) not in ("logical", "number") or shape_of(value) or value not in (0, 1):
        raise DataError(f"{name} must be TRUE or FALSE.")
    return bool(value)


def whole(name: str, value: Any, low: float = 1, high: float = np.inf) -> int:
    """One whole number from `low` to `high`."""
    is_number = kind_of(value) == "number" and not shape_of(value)
    if not (is_number and float(value).is_integer() and low <= value <= high):
        bounds = f" from {low:g} to {high:g}" if high < np.inf else f" of at least {low:g}"
        raise DataError(f"{name} must be a whole number{bounds}.")
    return int(value)
