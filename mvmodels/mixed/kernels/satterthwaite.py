"""Satterthwaite's degrees of freedom for tests of the fixed effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.mixed.kernels.deviance import Profile
from mvmodels.mixed.kernels.optimiser import Chart, CovarianceBlock

DF_TITLES = {"satterthwaite": "Satterthwaite's df", "kenward-roger": "Kenward and Roger's df"}
# An eigenvalue of the Hessian below this share of the largest marks unidentified variances.
_FLAT = 1e-8


@dataclass(frozen=True)
class FTest:
    """`wald` is Wald's statistic over its df, and `f` what is referred to the F distribution."""

    wald: float
    f: float
    df_den: float


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Cov(β) and its uncertainty, which has two independent sources.

    One is σ² at a given Λ, on `df_scale` degrees of freedom. The other is Λ: `changes` holds the
    derivatives of Cov(β) with respect to its parameters, which are transformed to be uncorrelated
    with unit standard errors.
    """

    covariance: FloatArray
    changes: FloatArray
    df_scale: float

    def df(self, contrasts: FloatArray) -> FloatArray:
        """2v² / Var(v) for the variance v of each row's combination of the coefficients."""
        variances = np.sum(contrasts @ self.covariance * contrasts, axis=1)
        relative = np.sum(contrasts @ self.changes * contrasts, axis=2) / variances
        return 2 / (np.sum(relative**2, axis=0) + 2 / self.df_scale)

    def f_test(self, contrasts: FloatArray, beta: FloatArray) -> FTest:
        """Wald's F that all the combinations are zero.

        The df match the mean of F to that of a sum of independent t² (Fai and Cornelius, 1996).
        """
        root = np.linalg.cholesky(self.covariance)
        independent = np.linalg.solve(root.T, principal_axes(contrasts @ root)).T
        f, df = float(np.mean((independent @ beta) ** 2)), self.df(independent)
        if np.ptp(df) <= 1e-6 * df.max():
            return FTest(f, f, float(df.mean()))
        if df.min() <= 2:
            return FTest(f, f, 2.0)
        return FTest(f, f, float(2 + len(df) / np.sum(1 / (df - 2))))


def principal_axes(rows: FloatArray) -> FloatArray:
    """Orthonormal columns that span the independent `rows`."""
    # With the longest rows first, the rotation stays accurate whatever the rows' units.
    return np.linalg.svd(rows[np.argsort(-np.abs(rows).max(axis=1))].T, full_matrices=False)[0]


def standard_error_steps(hessian: FloatArray) -> FloatArray:
    """Steps of one standard error along uncorrelated directions, from the deviance's Hessian."""
    curvatures, axes = np.linalg.eigh(hessian)
    curved = curvatures > _FLAT * max(curvatures[-1], 1.0)
    return (axes[:, curved] * np.sqrt(2 / curvatures[curved])).T


def satterthwaite(profile: Profile, blocks: Sequence[CovarianceBlock]) -> Satterthwaite:
    """Differentiate the analytic gradient and Cov(β) at the optimum, by central differences."""
    chart = Chart(profile, blocks)
    size = float(np.clip(np.cbrt(profile.rounding / profile.df), 1e-4, 1e-2))

    def measure(step: FloatArray) -> tuple[FloatArray, FloatArray]:
        moved = chart.at(step)
        return chart.gradient(moved), moved.cov_beta

    rows, slopes = [], []
    for step in size * np.eye(sum(block.n_parameters for block in blocks)):
        ahead, behind = measure(step), measure(-step)
        rows.append((ahead[0] - behind[0]) / (2 * size))
        slopes.append((ahead[1] - behind[1]) / (2 * size))
    steps = standard_error_steps((np.array(rows) + np.array(rows).T) / 2)
    changes = np.tensordot(steps, np.array(slopes), axes=1)
    return Satterthwaite(profile.cov_beta, changes, profile.df)
