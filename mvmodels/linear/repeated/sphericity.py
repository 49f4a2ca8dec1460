"""Mauchly's test, and the epsilons that correct for a lack of sphericity."""

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import log_determinant
from mvmodels.distributions.tails import chi2_pvalue


def mauchly(r_e: FloatArray, df: int, n_occasions: int) -> tuple[float, float]:
    """W and its p-value, from the factor of the error matrix of orthonormal contrasts."""
    d = len(r_e)
    log_w = log_determinant(r_e) - d * np.log(np.sum(r_e**2) / d)
    rho = 1 - (2 * d**2 + d + 2) / (6 * d * df)
    # In the last factor the textbooks have 3d, and R has 3 times the number of occasions. That
    # changes only a second-order term of the approximation, so we follow R.
    second = (d + 2.0) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * n_occasions + 2)
    second /= 288 * (df * d * rho) ** 2
    lower, upper = chi2_pvalue(-df * rho * log_w, d * (d + 1) / 2 - 1 + np.array([0, 4]))
    return float(np.exp(log_w)), float(min(lower + second * (upper - lower), 1))


def epsilons(residual: FloatArray, df: int) -> tuple[float, float]:
    """The Greenhouse-Geisser epsilon, and the Huynh-Feldt epsilon with Lecoutre's correction."""
    unit = residual / np.abs(residual).max()
    error, d = unit.T @ unit, residual.shape[1]
    gg = float(np.trace(error) ** 2 / (d * np.sum(error**2)))
    denominator = d * (df - d * gg)
    return gg, ((df + 1) * d * gg - 2) / denominator if denominator > 1e-9 else np.nan
