"""The axes of a reduced-rank regression, from the triangular factor alone.

Let A hold the effects of the predictors on the responses, in an orthonormal basis of what they add
to the given terms. The axes are the singular vectors of A W. W is the identity for least squares,
and the inverse root of the error matrix for maximum likelihood (Izenman, 1975). The fit of rank r
keeps the part of A that lies along the first r left singular vectors.
"""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_signs, solve_upper
from mvmodels.linear.engine.least_squares import LeastSquares


@dataclass(frozen=True, eq=False)
class Axes:
    """All the axes, the strongest first, as the columns of each array.

    `directions` are combinations of the predictors, in the coordinates of the fit's Q. `effects`
    are the responses' effects along them. `combinations` are the weights on the responses whose
    fitted values are the axes times their `singular_values`.
    """

    solution: LeastSquares
    basis: FloatArray
    directions: FloatArray
    singular_values: FloatArray
    effects: FloatArray
    combinations: FloatArray

    def __len__(self) -> int:
        return len(self.singular_values)

    def coefficients(self, rank: int) -> FloatArray:
        """The coefficients of the columns that are not aliased, when `rank` axes are kept."""
        effects = self.solution.effects
        given = effects - self.basis @ (self.basis.T @ effects)
        kept = self.directions[:, :rank] @ self.effects[:, :rank].T
        return solve_upper(self.solution.r_x, given + kept)

    def beyond(self, errors: FloatArray, rank: int) -> FloatArray:
        """The part of these rows of errors that the first `rank` axes would not reproduce."""
        along = errors @ self.combinations[:, :rank] / self.singular_values[:rank]
        return errors - along @ self.effects[:, :rank].T


def find_axes(solution: LeastSquares, basis: FloatArray, metric: FloatArray) -> Axes:
    """The axes within `basis`. `metric` is W, or a vector of its diagonal."""
    effects = basis.T @ solution.effects
    left, values, right = np.linalg.svd(weighted(effects, metric), full_matrices=False)
    count = int(np.sum(values > 1e-12 * values.max(initial=0)))
    left, values, right = left[:, :count], values[:count], right[:count].T
    along = effects.T @ left
    # The signs come from standardised effects, so that they do not depend on the units.
    spread = solution.y_scales.centred_norm
    signs = column_signs(along / np.where(spread > 0, spread, 1)[:, None])
    combinations = weighted(right.T, metric.T).T * signs
    return Axes(solution, basis, basis @ left * signs, values, along * signs, combinations)


def weighted(rows: FloatArray, metric: FloatArray) -> FloatArray:
    """Rows of responses times W."""
    return rows * metric if metric.ndim == 1 else rows @ metric


def adjusted_sum_sq(axes: Axes, rank: int, units: FloatArray) -> float:
    """What `rank` axes explain, less what they are expected to explain by chance.

    Each df of the predictors absorbs one residual mean square, except that the df outside the axes
    absorb only its part along the axes. At full rank this is Ezekiel's adjustment.
    """
    solution, df = axes.solution, axes.basis.shape[1]
    absorbed = df * np.sum((solution.r_e / units) ** 2)
    absorbed -= (df - rank) * np.sum((axes.beyond(solution.r_e, rank) / units) ** 2)
    explained = np.sum((axes.effects[:, :rank].T / units) ** 2)
    df_total, df_resid = solution.triangle.nobs - 1, solution.df_resid
    return float((explained - absorbed / df_resid) * df_total / (df_resid + df))
