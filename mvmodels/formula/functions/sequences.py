"""Short vectors, such as breaks, knots and levels."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.formula.functions.vectors import as_array, as_numbers, kind_of, level_list, whole

_LONGEST = 10_000_000


def _check_length(count: float) -> int:
    if not 0 < count <= _LONGEST:
        raise DataError(f"a sequence must have from 1 to {_LONGEST:,} values.")
    return int(count)


def combine(*values: Any) -> Any:
    """R's ``c``."""
    if len(values) == 1 and kind_of(values[0]) != "other" and np.ndim(values[0]) == 1:
        return values[0]
    return as_array([item for value in values for item in level_list(value)])


def _one_number(value: Any) -> float:
    if (numbers := as_numbers(value)).size != 1 or not np.isfinite(numbers).all():
        raise DataError(
            "a sequence runs between two single numbers. For an interaction inside "
            "a call, write interaction(a, b)."
        )
    return float(numbers.item())


def seq(from_: Any = 1, to: Any = None, by: Any = None, length_out: Any = None) -> np.ndarray:
    """R's ``seq``, and with its first two arguments ``from:to``."""
    start = _one_number(from_)
    if length_out is not None:
        count = _check_length(whole("length.out", length_out))
        if to is not None:
            return np.linspace(start, _one_number(to), count)
        return start + np.arange(count) * _one_number(1 if by is None else by)
    start, stop = (1.0, start) if to is None else (start, _one_number(to))
    step = (1.0 if stop >= start else -1.0) if by is None else _one_number(by)
    count = _check_length(np.floor(np.divide(stop - start, step) + 1e-10) + 1)
    values = start + np.arange(count) * step
    if start.is_integer() and step.is_integer() and np.abs(values).max() < 2**53:
        return values.astype(int)
    return np.minimum(values, stop) if step > 0 else np.maximum(values, stop)


def rep(x: Any, times: Any = 1, *, each: Any = 1) -> Any:
    """R's ``rep``."""
    values, counts = np.atleast_1d(as_array(level_list(x))), as_numbers(times)
    _check_length(len(values) * whole("each", each) * counts.max())
    values = np.repeat(values, each)
    return (
        np.repeat(values, counts.astype(int))
        if counts.size > 1
        else np.tile(values, int(counts.item()))
    )


def rev(x: Any) -> Any:
    """R's ``rev``."""
    return as_array(level_list(x)[::-1])


def diff(x: Any) -> Any:
    """R's ``diff``, as in ``diff(range(x))``."""
    return pd.Series(as_array(x)).diff().iloc[1:].to_numpy()


def unique(x: Any) -> Any:
    """R's ``unique``."""
    return as_array(list(pd.Series(level_list(x), dtype=object).drop_duplicates()))
