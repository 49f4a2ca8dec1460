"""Centring, scaling and polynomials, which keep the constants of the training rows."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.limits import check_limit
from mvmodels.formula.functions.memory import Memory
from mvmodels.formula.functions.vectors import as_numbers, flag, kind_of, shape_of, whole


def measurements(x: Any) -> FloatArray:
    """Numbers, also from a Categorical whose levels are numbers."""
    if isinstance(x, pd.Series) and kind_of(x) == "factor" and x.cat.categories.dtype.kind in "iuf":
        return np.asarray(x, dtype=float)
    return as_numbers(x)


def scale(memory: Memory, x: Any, center: Any = True, scale: Any = True, ddof: Any = 1) -> Any:
    """R's ``scale``. Either of `center` and `scale` may also be FALSE, or the number to use."""
    x = measurements(x)
    if center is not True and scale is not True:
        return (x - as_numbers(center)) / (1.0 if scale is False else as_numbers(scale))
    moments = memory.moments(np.where(np.isfinite(x), x, np.nan))
    shift = moments.mean if center is True else as_numbers(center)
    if scale is True:
        scale = np.sqrt(
            moments.about(shift) / np.maximum(moments.count - whole("ddof", ddof, 0), 1)
        )
        if np.any((scale <= 1e-14 * np.abs(moments.mean)) & (moments.count > 0)):
            raise DataError("a constant cannot be scaled.")
    return (x - shift) / (1.0 if scale is False else as_numbers(scale))


def center(memory: Memory, x: Any) -> Any:
    """Subtract the mean."""
    return scale(memory, x, scale=False)


def standardize(
    memory: Memory, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0
) -> Any:
    """Patsy's ``standardize``, whose divisor is n."""
    return scale(memory, x, center, rescale, ddof)


def poly(
    memory: Memory, x: Any, *others: Any, degree: Any = 1, raw: Any = False, simple: Any = False
) -> Any:
    """R's ``poly``: polynomials that are orthonormal on the training values, or plain powers.

    Of several variables it gives their products, up to that total degree.
    """
    if len(others) == 1 and not shape_of(others[0]):
        degree, others = others[0], ()
    if not all(map(shape_of, (x, *others))):
        raise DataError("poly() takes columns. With several, give the degree by name: degree=2.")
    degree, is_raw = whole("the degree", degree, 1, 100), flag("raw", raw)
    columns = np.column_stack([measurements(each) for each in (x, *others)]).T
    width = math.comb(len(columns) + degree, degree) - 1
    check_limit("design_columns", width, f"it has {width:,} columns")
    bases = [_powers(memory, column, degree, is_raw) for column in columns]
    if len(bases) == 1:
        return bases[0].T
    chosen = itertools.combinations_with_replacement(range(len(bases) + 1), degree)
    orders = [tuple(picks.count(j) for j in range(len(bases))) for picks in chosen]
    products = {
        ".".join(map(str, order)): np.prod(
            [b[k - 1] for b, k in zip(bases, order, strict=True) if k], axis=0
        )
        for order in sorted(orders, key=lambda order: order[::-1])[1:]
    }
    return pd.DataFrame(products)


def _powers(memory: Memory, x: FloatArray, degree: int, is_raw: bool) -> FloatArray:
    if is_raw:
        return x ** np.arange(1, degree + 1)[:, None]
    mean, n_rows, steps = memory.remember(lambda: _learn_recurrence(x[np.isfinite(x)], degree))
    basis = np.empty((degree + 1, len(x)))
    basis[0] = 1 / np.sqrt(n_rows)
    for j in range(degree):
        basis[j + 1] = (x - mean) * basis[j] - steps[j, : j + 1] @ basis[: j + 1]
        basis[j + 1] /= steps[j, j + 1]
    return basis[1:]


def _learn_recurrence(x: FloatArray, degree: int) -> tuple[float, int, FloatArray]:
    """Arnoldi's process: multiply the last polynomial by x, and orthogonalise it twice."""
    if degree >= (n_distinct := len(pd.unique(x))):
        raise DataError(f"the degree must be below the number of distinct values, {n_distinct}.")
    mean = float(x.mean())
    basis = np.empty((degree + 1, len(x)))
    basis[0] = 1 / np.sqrt(len(x))
    steps = np.zeros((degree, degree + 1))
    for j in range(degree):
        column = (x - mean) * basis[j]
        for _ in range(2):
            overlap = basis[: j + 1] @ column
            steps[j, : j + 1] += overlap
            column -= overlap @ basis[: j + 1]
        steps[j, j + 1] = np.linalg.norm(column)
        basis[j + 1] = column / steps[j, j + 1]
    return mean, len(x), steps
