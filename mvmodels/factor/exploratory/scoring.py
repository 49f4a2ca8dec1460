"""Coefficients that estimate the factors from the standardised variables."""

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.options import choose

TITLES = {"regression": "Regression", "bartlett": "Bartlett", "pc": "Principal-component"}
_EMPTY_FACTOR = 1e-7


def choose_scoring(method: object) -> str:
    """The key in `TITLES` for a user's `method`."""
    aliases = {"thompson": "regression", "thomson": "regression", "wls": "bartlett"}
    return choose("method", method, TITLES, aliases)


def regression_coefficients(loadings: FloatArray, corr: FloatArray) -> FloatArray:
    """Σ⁻¹L. Components can leave Σ singular, and then its pseudo-inverse serves."""
    return np.linalg.lstsq(corr, loadings, rcond=1e-13)[0]


def least_squares_coefficients(loadings: FloatArray, variances: FloatArray) -> FloatArray:
    """Ψ⁻¹L(L'Ψ⁻¹L)⁻¹, for Ψ with these `variances`."""
    if np.linalg.svd(loadings, compute_uv=False)[-1] < _EMPTY_FACTOR:
        raise DataError(
            "One of the factors has no loadings, so least squares cannot estimate it. Fit fewer "
            "factors, or use method='regression'."
        )
    root = np.sqrt(variances)[:, None]
    return np.linalg.pinv(loadings / root).T / root
