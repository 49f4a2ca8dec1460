"""Summaries of a column. As in R, one is missing if a value is, unless ``na.rm=TRUE``."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, warn
from mvmodels.formula.functions.memory import Extremes, Memory, NeedsWholeColumn, RunningMoments
from mvmodels.formula.functions.vectors import (
    as_array,
    as_numbers,
    flag,
    kind_of,
    number_result,
    shape_of,
    whole,
)

_QUANTILE_TYPES = (
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"),
    *("hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"),
)


def _result_is_missing(memory: Memory, name: str, n_missing: int, na_rm: Any) -> bool:
    if flag("na.rm", na_rm) or not n_missing:
        return False
    memory.hints.append(f"{name}() is missing if any value is; write {name}(..., na.rm=TRUE).")
    return True


def _flat(x: Any) -> FloatArray:
    return np.ravel(as_numbers(x))


def _present(memory: Memory, name: str, x: Any, na_rm: Any) -> FloatArray:
    """The values in order; or none, if the summary is to be missing."""
    memory.require_whole_column()
    values = _flat(x)
    missing = np.isnan(values)
    return (
        values[:0]
        if _result_is_missing(memory, name, int(missing.sum()), na_rm)
        else np.sort(values[~missing])
    )


def _moments(memory: Memory, name: str, x: Any, na_rm: Any) -> RunningMoments | None:
    moments = memory.moments(_flat(x))
    return None if _result_is_missing(memory, name, moments.n_missing, na_rm) else moments


def mean(memory: Memory, x: Any, trim: Any = 0, na_rm: Any = False) -> Any:
    """R's ``mean``."""
    if kind_of(trim) != "number" or shape_of(trim) or not 0 <= trim < 0.5:
        raise DataError("trim must be a number below 0.5. A mean takes one vector, as in c(a, b).")
    if kind_of(x) == "time":
        return memory.remember(lambda: pd.Series(x).mean(skipna=flag("na.rm", na_rm)))
    if trim:
        values = _present(memory, "mean", x, na_rm)
        cut = int(len(values) * trim)
        return float(values[cut : len(values) - cut].mean()) if len(values) else np.nan
    moments = _moments(memory, "mean", x, na_rm)
    return float(moments.mean) if moments and moments.count else np.nan


def _variance(moments: RunningMoments | None, ddof: int = 1) -> float:
    return (
        float(moments.sum_sq / (moments.count - ddof))
        if moments and moments.count > ddof
        else np.nan
    )


def var(memory: Memory, x: Any, *, na_rm: Any = False) -> float:
    """R's ``var`` of one vector."""
    if np.prod(shape_of(x)[1:]) > 1:
        raise DataError("var() takes one column.")
    return _variance(_moments(memory, "var", x, na_rm))


def sd(memory: Memory, x: Any, na_rm: Any = False) -> float:
    """R's ``sd``."""
    return float(np.sqrt(_variance(_moments(memory, "sd", x, na_rm))))


def total(memory: Memory, *values: Any, na_rm: Any = False) -> Any:
    """R's ``sum``; or Python's, of a list of columns."""
    if values and isinstance(values[0], list | tuple):
        return sum(values[0], *values[1:])
    if sum(bool(shape_of(value)) for value in values) > 1:
        memory.require_whole_column()
    parts = [
        memory.moments(_flat(x)) if shape_of(x) else RunningMoments.of(_flat(x)) for x in values
    ]
    if _result_is_missing(memory, "sum", sum(part.n_missing for part in parts), na_rm):
        return np.nan
    return float(sum(part.total for part in parts))


def _ends(memory: Memory, name: str, values: tuple[Any, ...], na_rm: Any) -> tuple[Any, ...]:
    def series(x: Any) -> pd.Series:
        x = as_array(x)
        return pd.Series(x if kind_of(x) in ("time", "text") else _flat(x))

    found = Extremes.merged([memory.extremes(series(x)) for x in values])
    if _result_is_missing(memory, name, found.n_missing, na_rm) or not found.ends:
        return np.nan, np.nan
    return found.ends


def minimum(memory: Memory, *values: Any, na_rm: Any = False) -> Any:
    """R's ``min``."""
    return _ends(memory, "min", values, na_rm)[0]


def maximum(memory: Memory, *values: Any, na_rm: Any = False) -> Any:
    """R's ``max``."""
    return _ends(memory, "max", values, na_rm)[1]


def value_range(memory: Memory, *values: Any, na_rm: Any = False) -> Any:
    """R's ``range``; or Python's, of plain whole numbers."""
    if values and all(type(value) is int for value in values):
        return range(*values)
    return as_array(_ends(memory, "range", values, na_rm))


def length(memory: Memory, x: Any) -> int:
    """R's ``length``."""
    return memory.pooled(lambda: int(np.prod(shape_of(as_array(x)))), lambda parts: sum(parts))


def quantiles_of(ordered: FloatArray, probs: FloatArray) -> FloatArray:
    """R's default quantiles (type 7), in R's order of operations, so that cut() agrees at ties."""
    if not len(ordered):
        return np.full(np.shape(probs), np.nan)
    index = 1 + (len(ordered) - 1) * probs
    low, high = ordered[np.floor(index).astype(int) - 1], ordered[np.ceil(index).astype(int) - 1]
    share = index - np.floor(index)
    return np.where(high == low, low, (1 - share) * low + share * high)


def quantile(
    memory: Memory,
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: Any = False,
    names: Any = True,
    type: Any = 7,
) -> Any:
    """R's ``quantile``."""
    shares, ordered = as_numbers(probs), _present(memory, "quantile", x, na_rm)
    if not np.all((shares >= -1e-14) & (shares <= 1 + 1e-14)):
        raise DataError("probs must lie between 0 and 1.")
    if not len(ordered):
        raise DataError(
            "quantile() has no values, or some missing; write quantile(..., na.rm=TRUE)."
        )
    method: Any = _QUANTILE_TYPES[whole("type", type, 1, 9) - 1]
    shares = np.clip(shares, 0, 1)
    found = (
        quantiles_of(ordered, shares) if type == 7 else np.quantile(ordered, shares, method=method)
    )
    return found if np.ndim(found) else float(found)


def median(memory: Memory, x: Any, na_rm: Any = False) -> Any:
    """R's ``median``."""
    if kind_of(x) == "time":
        return memory.remember(lambda: pd.Series(x).median(skipna=flag("na.rm", na_rm)))
    return float(quantiles_of(_present(memory, "median", x, na_rm), np.array(0.5)))


def iqr(memory: Memory, x: Any, na_rm: Any = False) -> float:
    """R's ``IQR``."""
    return float(np.diff(quantile(memory, x, (0.25, 0.75), na_rm))[0])


def rank(memory: Memory, x: Any, na_last: Any = True, ties_method: str = "average") -> Any:
    """R's ``rank``. New values are placed among the training values."""
    if ties_method not in ("average", "min", "max", "first"):
        raise DataError("ties.method must be 'average', 'min', 'max' or 'first'.")
    keeps_missing = isinstance(na_last, str) and na_last == "keep"
    if not keeps_missing and na_last is not True:
        raise DataError("na.last must be TRUE or 'keep'.")
    values = _flat(x)
    missing = np.isnan(values)
    ordered = memory.remember(lambda: np.sort(values[~missing]))
    below, through = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    by_tie = {"min": below + 1, "max": through}.get(ties_method, (below + 1 + through) / 2)
    ranks = np.where(missing, np.nan, np.where(below == through, below + 0.5, by_tie))
    if memory.stage == "new":
        warn("rank() depends on the other rows. The new rows are ranked among those of the fit.")
        return number_result(ranks)
    if ties_method == "first":
        ranks = pd.Series(values).rank(method="first").to_numpy(copy=True)
    if missing.any() and not keeps_missing:
        warn("As in R, rank() puts missing values last. To drop their rows, pass na.last='keep'.")
        ranks[missing] = len(ordered) + 1 + np.arange(missing.sum())
    return number_result(ranks)


def pooled_method(memory: Memory, name: str, x: Any) -> Any:
    """What the pandas or numpy summary of this `name` gives over all partitions."""
    if len(shape_of(x)) != 1:
        raise NeedsWholeColumn
    summary, is_series = name.lstrip("."), isinstance(x, pd.Series)
    if summary in ("var", "std"):
        # pandas' std and var methods divide by n - 1, and numpy's by n.
        ddof = int(is_series and name.startswith("."))
        variance = _variance(_moments(memory, "var", x, is_series), ddof)
        return variance if summary == "var" else float(np.sqrt(variance))
    ours: dict[str, Any] = {"mean": mean, "sum": total, "min": minimum, "max": maximum}
    return length(memory, x) if summary == "len" else ours[summary](memory, x, na_rm=is_series)
