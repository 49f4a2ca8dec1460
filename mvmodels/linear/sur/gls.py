"""Generalised least squares for a system of equations on the same rows.

The rows enter only through the triangular factor of all the columns, so the whitened system has
as many rows as there are columns times equations, whatever n is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.triangle import invert_upper, upper_factor


@dataclass(frozen=True, eq=False)
class SystemFit:
    """All equations' coefficients end to end; their covariance is `root` `root`'."""

    coefficients: FloatArray
    root: FloatArray
    residuals: FloatArray
    n_iter: int = 0
    converged: bool = True


def weighted_fit(xs: Sequence[FloatArray], y: FloatArray, factor: FloatArray) -> SystemFit:
    """GLS for the error covariance `factor`'`factor`. `xs` and `y` are columns of the triangle."""
    whitener = invert_upper(factor)
    stacked = np.block(
        [
            [*(weight * x for weight, x in zip(mix, xs, strict=True)), (y @ mix)[:, None]]
            for mix in whitener.T
        ]
    )
    r = upper_factor(stacked)
    coefficients = solve_upper(r[:-1, :-1], r[:-1, -1])
    pieces = np.split(coefficients, np.cumsum([x.shape[1] for x in xs])[:-1])
    fitted = np.column_stack([x @ piece for x, piece in zip(xs, pieces, strict=True)])
    return SystemFit(coefficients, invert_upper(r[:-1, :-1]), y - fitted)


def feasible_fit(
    xs: Sequence[FloatArray], y: FloatArray, start: SystemFit, nobs: int, max_iter: int, tol: float
) -> SystemFit:
    """Alternate the covariance and GLS until no coefficient moves by `tol` standard errors."""
    previous, n_iter, converged = start, 0, False
    while n_iter < max_iter and not converged:
        fit = weighted_fit(xs, y, upper_factor(previous.residuals) / np.sqrt(nobs))
        change = np.abs(fit.coefficients - previous.coefficients)
        converged = bool(
            np.all(change <= tol * column_norms(fit.root.T) + 1e-13 * np.abs(fit.coefficients))
        )
        previous, n_iter = fit, n_iter + 1
    return SystemFit(previous.coefficients, previous.root, previous.residuals, n_iter, converged)
