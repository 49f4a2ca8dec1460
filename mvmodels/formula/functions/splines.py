"""Spline bases: R's ``bs`` and ``ns``, and Patsy's own.

Patsy's ``bs`` has no defaults and refuses a value beyond the data, so ours is built on scipy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, warn
from mvmodels.base.limits import check_limit
from mvmodels.formula.functions.bases import measurements
from mvmodels.formula.functions.memory import Memory
from mvmodels.formula.functions.summaries import quantiles_of
from mvmodels.formula.functions.vectors import as_numbers, flag, shape_of, whole


def _column(x: Any) -> FloatArray:
    values = measurements(x)
    if values.ndim == 0 or values.size != len(values):
        raise DataError("a spline takes one column.")
    return values.ravel()


def _boundary(memory: Memory, x: FloatArray, given: list[Any]) -> FloatArray:
    if any(end is None for end in given):
        ends = memory.extremes(pd.Series(x[np.isfinite(x)])).ends or (np.nan, np.nan)
        given = [own if end is None else end for end, own in zip(given, ends, strict=False)]
    boundary = np.sort(as_numbers(given))
    if boundary.shape != (2,) or not -np.inf < boundary[0] < boundary[1] < np.inf:
        raise DataError("a spline needs values that vary, or two different Boundary.knots.")
    return boundary


def _inner_knots(
    memory: Memory, x: FloatArray, boundary: FloatArray, knots: Any, df: Any, fewest: int
) -> FloatArray:
    """The given knots; or else as many as `df` asks for, at the quantiles of `x`."""
    if knots is not None:
        inner = np.sort(np.ravel(as_numbers(knots)))
        if not np.all((inner >= boundary[0]) & (inner <= boundary[1])):
            raise DataError(f"the knots must lie from {boundary[0]:g} to {boundary[1]:g}.")
        return inner
    width = fewest if df is None else whole("df", df, fewest)
    check_limit("design_columns", width, f"it has {width:,} columns")
    if width == fewest:
        return np.empty(0)
    shares = np.linspace(0, 1, width - fewest + 2)[1:-1]
    inside = (x >= boundary[0]) & (x <= boundary[1])
    return memory.remember(lambda: quantiles_of(np.sort(x[inside]), shares))


def _b_splines(inner: FloatArray, boundary: FloatArray, degree: int) -> Any:
    """All the B-splines as one function, extrapolated as a polynomial beyond the boundary."""
    from scipy.interpolate import BSpline

    strict = inner[(inner > boundary[0]) & (inner < boundary[1])]
    knots = np.concatenate([[boundary[0]] * (degree + 1), strict, [boundary[1]] * (degree + 1)])
    # A knot on the boundary, from tied values, only adds a spline that is zero.
    padding = int(np.sum(inner == boundary[0])), int(np.sum(inner == boundary[1]))
    return BSpline(knots, np.pad(np.eye(len(strict) + degree + 1), ((0, 0), padding)), degree)


def bs(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    *,
    boundary_knots: Any = None,
    include_intercept: Any = False,
) -> FloatArray:
    """R's ``bs``, which also takes Patsy's names for its arguments."""
    x, degree = _column(x), whole("the degree", degree, 0, 25)
    has_intercept = flag("intercept", intercept) or flag("include_intercept", include_intercept)
    ends = lower_bound if shape_of(lower_bound) else boundary_knots
    given = [lower_bound, upper_bound] if ends is None else list(as_numbers(ends).ravel())
    boundary = _boundary(memory, x, given)
    inner = _inner_knots(memory, x, boundary, knots, df, degree + has_intercept)
    if np.any(np.isfinite(x) & ((x < boundary[0]) | (x > boundary[1]))):
        warn(
            f"bs() is continued as a polynomial beyond {boundary[0]:g} to {boundary[1]:g}, where "
            "it can swing widely. ns() goes on as a straight line."
        )
    return _b_splines(inner, boundary, degree)(x)[:, not has_intercept :]


def ns(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    boundary_knots: Any = None,
) -> FloatArray:
    """R's ``ns``: natural cubic splines, which are linear beyond the boundary knots."""
    x, has_intercept = _column(x), flag("intercept", intercept)
    given = [None, None] if boundary_knots is None else list(as_numbers(boundary_knots).ravel())
    boundary = _boundary(memory, x, given)
    inner = _inner_knots(memory, x, boundary, knots, df, 1 + has_intercept)
    splines, nearest = _b_splines(inner, boundary, 3), np.clip(x, *boundary)
    basis = splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1)
    # Adding zero turns -0 into 0, which settles the signs of the reflections as in R.
    curvature = splines(boundary, 2)[:, not has_intercept :] + 0.0
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return basis[:, not has_intercept :] @ straight


def patsy_transform(kind: type) -> Callable[..., FloatArray]:
    """One of Patsy's stateful transforms, such as ``cr``, made to skip NaN."""

    def compute(memory: Memory, *columns: Any, **options: Any) -> FloatArray:
        for width in (*columns[1:], options.get("df")):
            if isinstance(width, int):
                check_limit("design_columns", width, f"it has {width:,} columns")
        if not columns or not shape_of(columns[0]):
            raise DataError("its first argument must be a column.")
        n_rows = len(columns[0])
        per_row = [shape_of(column)[:1] == (n_rows,) for column in columns]
        pairs = list(zip(columns, per_row, strict=True))
        finite = [np.isfinite(measurements(column)) for column, is_data in pairs if is_data]
        present = np.column_stack(finite).all(axis=1)
        arguments = [
            measurements(column)[present] if is_data else column for column, is_data in pairs
        ]
        transform = kind()

        def learn() -> dict[str, Any]:
            transform.memorize_chunk(*arguments, **options)
            transform.memorize_finish()
            return dict(vars(transform))

        memory.require_whole_column()
        try:
            vars(transform).update(memory.remember(learn))
            if not present.any():
                return np.full(n_rows, np.nan)
            values = np.asarray(transform.transform(*arguments, **options))
        except Exception as error:
            raise DataError(
                "it cannot be built with these arguments. A spline such as cr() needs knots= or a "
                "df= that is below the number of distinct values."
            ) from error
        result = np.full((n_rows, *values.shape[1:]), np.nan)
        result[present] = values
        return result

    return compute
