"""Least squares for several responses, from the triangular factor of [X | Y]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import (
    RANK_TOLERANCE,
    ROUNDING,
    ColumnScales,
    column_norms,
    column_scales,
    drop_dependent,
    log_determinant,
    solve_upper,
)
from mvmodels.base.triangle import Triangle, invert_upper, upper_factor
from mvmodels.coefficients import estimability


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """With X = QR on the `kept` columns: `r_x` is R, `effects` is Q'Y and E = `r_e`'`r_e`.

    With more responses than residual df, `r_e` need be neither square nor triangular.
    """

    triangle: Triangle
    scales: ColumnScales
    kept: BoolArray
    r_x: FloatArray
    effects: FloatArray
    r_e: FloatArray

    @property
    def rank(self) -> int:
        """Columns that are not aliased."""
        return len(self.r_x)

    @property
    def n_responses(self) -> int:
        """Columns of Y."""
        return self.effects.shape[1]

    @property
    def df_resid(self) -> int:
        """Rows minus the rank."""
        return self.triangle.nobs - self.rank

    @property
    def own_df(self) -> Any:
        """The residual degrees of freedom of each response."""
        return np.full(self.n_responses, self.df_resid)

    @property
    def y_scales(self) -> ColumnScales:
        """The norms of the responses, before and after centring."""
        return self.scales[len(self.kept) :]

    @cached_property
    def error_norms(self) -> FloatArray:
        """The norm of each response's residuals."""
        return column_norms(self.r_e)

    @cached_property
    def coefficients(self) -> FloatArray:
        """B for the kept columns."""
        return solve_upper(self.r_x, self.effects)

    @property
    def padded(self) -> FloatArray:
        """B for all the columns, with zeros for the aliased ones."""
        coefficients = np.zeros((len(self.kept), self.n_responses))
        coefficients[self.kept] = self.coefficients
        return coefficients

    @cached_property
    def r_inverse(self) -> FloatArray:
        """R⁻¹, whose product with its transpose is (X'X)⁻¹."""
        return invert_upper(self.r_x)

    @cached_property
    def sscp(self) -> FloatArray:
        """E, the residual sums of squares and products."""
        return self.r_e.T @ self.r_e

    @cached_property
    def error_sum_sq(self) -> FloatArray:
        """The diagonal of E."""
        return self.error_norms**2

    @cached_property
    def coordinates(self) -> FloatArray:
        """Q'X for every column, also the aliased ones."""
        order = np.argsort(~self.kept, kind="stable")
        rotated = upper_factor(self.triangle.r[:, order])[: self.rank]
        signs = np.sign(np.diag(rotated) * np.diag(self.r_x))
        return (signs[:, None] * rotated)[:, np.argsort(order)]

    @cached_property
    def null_space(self) -> FloatArray:
        """A basis of the null space of X, with a vector for each aliased column."""
        return estimability.null_space(self.triangle.r, self.kept, self.scales[: len(self.kept)])

    def is_estimable(self, rows: FloatArray) -> BoolArray:
        """Which of these linear combinations of the coefficients are estimable."""
        if self.kept.all():
            return np.ones(len(rows), dtype=bool)
        return estimability.is_estimable(rows, self.null_space)

    @cached_property
    def redundant(self) -> BoolArray:
        """The responses whose residuals are a linear combination of the earlier ones'."""
        columns = np.concatenate([self.kept, np.ones(self.n_responses, dtype=bool)])
        below = np.zeros((len(self.r_e), self.rank))
        r = np.block([[self.r_x, self.effects], [below, self.r_e]])
        return ~drop_dependent(r, r.shape[1], self.scales[columns])[1][self.rank :]

    @cached_property
    def exactly_fitted(self) -> BoolArray:
        """The responses whose residuals are only rounding error."""
        y = self.y_scales
        return self.error_norms <= RANK_TOLERANCE * y.centred_norm + ROUNDING * y.size

    def expand(self, kept_rows: FloatArray) -> FloatArray:
        """Expand rows for the kept columns to all columns, with NaN for the aliased ones."""
        rows = np.full((len(self.kept), *kept_rows.shape[1:]), np.nan)
        rows[self.kept] = kept_rows
        return rows


def solve(triangle: Triangle, n_columns: int, constant_first: bool) -> LeastSquares:
    """Fit the last columns of the factor on the first `n_columns`."""
    scales = column_scales(triangle.r, constant_first)
    if len(triangle.r) < triangle.r.shape[1]:
        x, y = np.hsplit(triangle.r, [n_columns])
        kept = drop_dependent(x, n_columns, scales)[1]
        r = np.linalg.qr(x[:, kept], mode="complete")[0].T @ np.hstack([x[:, kept], y])
        r[:, : kept.sum()] = np.triu(r[:, : kept.sum()])
    else:
        r, kept = drop_dependent(triangle.r, n_columns, scales)
    rank = int(kept.sum())
    return LeastSquares(triangle, scales, kept, r[:rank, :rank], r[:rank, rank:], r[rank:, rank:])


def likelihood(r_e: FloatArray, rank: int, triangle: Triangle) -> Likelihood:
    """The likelihood of a model with `rank` columns and the residual factor `r_e`."""
    n, p = triangle.nobs, len(r_e)
    log_det = log_determinant(r_e) - p * np.log(n)
    llf = float(-n / 2 * (p * np.log(2 * np.pi) + log_det + p) + p / 2 * triangle.log_weight)
    count = rank * p + p * (p + 1) // 2
    # Bedrick and Tsai's correction, which is unbiased for any number of responses.
    return Likelihood.of(llf, count, n, denominator=n - rank - p - 1)
