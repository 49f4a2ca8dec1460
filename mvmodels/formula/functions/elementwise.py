"""Functions that work on each row by itself."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, listing, warn
from mvmodels.formula.columns import number_in
from mvmodels.formula.functions.factors import level_numbers
from mvmodels.formula.functions.memory import Memory
from mvmodels.formula.functions.vectors import (
    as_factor,
    as_numbers,
    as_text,
    as_truth,
    flag,
    is_missing,
    kind_of,
    logical_result,
    number_result,
    shape_of,
    side_by_side,
    whole,
)


def identity(x: Any) -> Any:
    """``I``, inside which the operators mean arithmetic."""
    return x


def mathematical(function: Callable[[Any], Any] | str) -> Callable[[Any], Any]:
    """A function of one number, from numpy or, by its name, from scipy.special."""

    def compute(x: Any) -> Any:
        if function is np.abs and kind_of(x) == "time":
            return abs(x)
        if isinstance(function, str):
            import scipy.special

            return number_result(getattr(scipy.special, function)(as_numbers(x)))
        found = number_result(function(as_numbers(x)))
        return pd.DataFrame(found, columns=x.columns) if isinstance(x, pd.DataFrame) else found

    return compute


def log(x: Any, base: Any = None) -> Any:
    """R's ``log``."""
    if base is None:
        return mathematical(np.log)(x)
    values, bases = side_by_side(as_numbers(x), as_numbers(base))
    exact = {2.0: np.log2, 10.0: np.log10}.get(float(bases)) if np.ndim(bases) == 0 else None
    return number_result(exact(values) if exact else np.log(values) / np.log(bases))


def atan2(y: Any, x: Any) -> Any:
    """R's ``atan2``."""
    return number_result(np.arctan2(*side_by_side(as_numbers(y), as_numbers(x))))


def round_to(x: Any, digits: Any = 0) -> Any:
    """R's ``round``: the nearer of the two candidates as floats, and the even one on a tie."""
    values, power = as_numbers(x), 10.0 ** whole("digits", digits, -300, 300)
    size = np.abs(values)
    floor = np.floor(size * power)
    down, up = floor / power, np.ceil(size * power) / power
    goes_down = (size - down < up - size) | ((size - down == up - size) & (floor % 2 == 0))
    rounded = np.copysign(np.where(goes_down, down, up), values)
    return number_result(np.where(size * power < 1e15, rounded, values))


def parallel(pick: Any, pick_present: Any) -> Callable[..., Any]:
    """R's ``pmin`` or ``pmax``."""

    def compute(first: Any, *others: Any, na_rm: Any = False) -> Any:
        columns = side_by_side(*map(as_numbers, (first, *others)))
        return number_result(reduce(pick_present if flag("na.rm", na_rm) else pick, columns))

    return compute


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """R's ``ifelse``, which is missing where `test` is."""
    kinds = {kind_of(x) for x in (yes, no) if shape_of(x) or not is_missing(x).all()}
    if kinds & {"factor", "time"}:
        raise DataError(
            "R's ifelse would turn a factor or a date into its codes. Say which you mean, with "
            "as.character() or as.numeric()."
        )
    convert: Any = as_numbers if "text" not in kinds else lambda x: np.asarray(as_text(x), object)
    truth, first, second = side_by_side(as_truth(test), convert(yes), convert(no))
    chosen = np.where(np.isnan(truth), np.nan, np.where(truth == 1, first, second))
    if "text" in kinds:
        return pd.Series(chosen, dtype=object) if chosen.ndim else chosen.item()
    return (
        logical_result(chosen == 1, np.isnan(chosen))
        if kinds == {"logical"}
        else number_result(chosen)
    )


def is_na(x: Any) -> Any:
    """R's ``is.na``."""
    return logical_result(is_missing(x))


def xor(x: Any, y: Any) -> Any:
    """R's ``xor``."""
    first, second = side_by_side(as_truth(x), as_truth(y))
    return logical_result(first != second, np.isnan(first + second))


def as_logical(x: Any) -> Any:
    """R's ``as.logical`` of numbers."""
    truth = as_truth(x)
    return logical_result(truth == 1, np.isnan(truth))


def as_numeric(memory: Memory, x: Any) -> Any:
    """R's ``as.numeric``: a factor's codes from 1, the number that text spells, a date's day."""
    kind = kind_of(x)
    if kind == "factor":
        return number_result(level_numbers(memory, as_factor(x)))
    if kind == "time":
        return _days(memory, x)
    if kind != "text":
        values = as_numbers(x)
        return number_result(values[:, 0] if values.shape[1:] == (1,) else values)
    labels = as_factor(x)
    found = [number_in(level) for level in labels.levels]
    if odd := [text for text, number in zip(labels.levels, found, strict=True) if number is None]:
        if len(odd) == len(found) > 1:
            raise DataError(
                f"{listing(odd, most=3)} are not numbers. For codes, write as.numeric(factor(x))."
            )
        warn(f"as.numeric() finds no number in {listing(odd, most=3)}, so those rows are missing.")
    values = np.array([*found, None], dtype=float)[labels.codes]
    return number_result(values if shape_of(x) else values[0])


def _days(memory: Memory, x: Any) -> Any:
    times = pd.Series(x)
    times = pd.to_datetime(times) if times.dtype == object else times
    if times.dtype.kind == "M":
        times = times.dt.tz_localize(None) - pd.Timestamp(0)
    days = (times / pd.Timedelta(days=1)).to_numpy(dtype=float)
    if memory.stage != "new" and np.any(days % 1 > 0):
        raise DataError(
            "as.numeric() counts whole days, but these have times of day. Choose the unit, as in "
            "(t - t.min()).dt.total_seconds()."
        )
    return number_result(days if shape_of(x) else days[0])


def as_integer(memory: Memory, x: Any) -> Any:
    """R's ``as.integer``."""
    return number_result(np.trunc(as_numbers(as_numeric(memory, x))) + 0.0)


def paste(first: Any, *others: Any, sep: str = " ") -> Any:
    """R's ``paste``, which spells a missing value NA."""
    texts = [np.asarray(as_text(x), dtype=object) for x in (first, *others)]
    texts = side_by_side(*(np.where(pd.isna(each), "NA", each) for each in texts))
    joined = reduce(lambda left, right: left + str(sep) + right, texts)
    return pd.Series(joined, dtype=object) if np.ndim(joined) else str(joined)


def paste0(first: Any, *others: Any) -> Any:
    """R's ``paste0``."""
    return paste(first, *others, sep="")


def bind_columns(first: Any, *others: Any) -> np.ndarray:
    """``cbind`` inside another call."""
    columns = [as_numbers(x) for x in (first, *others)]
    n_rows = max((len(x) for x in columns if x.ndim), default=1)
    if any(x.ndim and len(x) != n_rows for x in columns):
        raise DataError("the columns of cbind() differ in length.")
    return np.column_stack([x if x.ndim else np.full(n_rows, x) for x in columns])


def across_columns(plain: Any, of_present: Any) -> Callable[..., Any]:
    """R's ``rowSums`` or ``rowMeans``."""

    def compute(x: Any, na_rm: Any = False) -> Any:
        if (values := as_numbers(x)).ndim != 2:
            raise DataError("it needs a matrix, such as cbind(a, b).")
        return number_result(of_present(values) if flag("na.rm", na_rm) else plain(values, axis=1))

    return compute
