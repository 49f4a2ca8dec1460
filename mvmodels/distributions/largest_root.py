"""The exact null distribution of Roy's largest root.

With θ = λ / (1 + λ), the s roots have the joint density ∏ θᵢᵐ (1 - θᵢ)ⁿ ∏ (θᵢ - θⱼ). By de Bruijn's
identity, P(all roots ≤ x) is a Pfaffian of double integrals over any basis of the functions
θᵐ (1 - θ)ⁿ × polynomial. Powers of θ as that basis lose every digit by about ten roots. Here the
basis is derivatives of weighted Jacobi polynomials, and the upper tail is integrated directly.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NEGLIGIBLE_MASS = 1e-30


class _LargestRoot:
    """Integrals are taken over the angle t, with θ = sin²t, in which they are smooth."""

    def __init__(self, n_responses: int, df_hypothesis: int, df_error: int) -> None:
        self.s = s = min(n_responses, df_hypothesis)
        self.m = m = (abs(n_responses - df_hypothesis) - 1) / 2
        self.n = n = (df_error - n_responses - 1) / 2
        low = special.betaincinv(m + 1, n + 4 * s, _NEGLIGIBLE_MASS)
        high = special.betainccinv(m + 4 * s, n + 1, _NEGLIGIBLE_MASS)
        self.low, self.high = np.arcsin(np.sqrt([low, high]))
        self.whole = self._integrals(self.low)

    def pvalue(self, root: float) -> float:
        angle = np.arctan(np.sqrt(root))
        if angle <= self.low:
            return 1.0
        # P(θ ≤ x)² = det(I - whole⁻¹ tail). Logarithms keep a tiny p-value accurate.
        z = np.linalg.eigvals(np.linalg.solve(self.whole, self._integrals(angle)))
        with np.errstate(divide="ignore"):
            log_cdf = np.sum(np.log1p(np.maximum(np.abs(z) ** 2 - 2 * z.real, -1))) / 4
        return float(np.clip(-np.expm1(log_cdf), 0, 1))

    def _integrals(self, start: float) -> FloatArray:
        """The skew matrix of ∫ (Φᵢ φⱼ - Φⱼ φᵢ) from `start` upwards."""
        edges = np.linspace(start, min(start + self.high - self.low, np.pi / 2), 41 + 2 * self.s)
        half = (edges[1] - edges[0]) / 2
        angles = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        antiderivatives, functions = self._basis(angles)
        functions *= np.tile(half * _WEIGHTS, len(edges) - 1)
        products = antiderivatives @ functions.T
        skew = products - products.T
        if self.s % 2 == 0:
            return skew
        border = functions.sum(axis=1)[:, None]
        return np.block([[skew, border], [-border.T, np.zeros((1, 1))]])

    def _basis(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The antiderivatives Φ of the basis, and the basis φ, as functions of the angle."""
        s, m, n = self.s, self.m, self.n
        sin, cos = np.sin(angles), np.cos(angles)
        theta = sin**2
        log_cos = np.where(theta < 0.5, np.log1p(-np.minimum(theta, 0.5)) / 2, np.log(cos))
        log_weight = (2 * m + 1) * np.log(sin) + (2 * n + 1) * log_cos
        antiderivatives, functions = np.empty((2, s, len(angles)))
        antiderivatives[0] = special.betainc(m + 1, n + 1, theta)
        functions[0] = 2 * np.exp(log_weight - special.betaln(m + 1, n + 1))

        # Polynomials orthonormal under Beta(a, b), by their three-term recurrence.
        a, b = 2 * m + 2, 2 * n + 2
        value = np.exp(log_weight - special.betaln(a, b) / 2)
        slope, previous, previous_slope = np.zeros((3, len(angles)))
        coupling = 0.0
        for j in range(s - 1):
            antiderivatives[j + 1] = value * sin * cos
            functions[j + 1] = 2 * (
                value * ((m + 1) * cos**2 - (n + 1) * theta) + slope * theta * cos**2
            )
            offset = theta - _recurrence_centre(j, a, b)
            following = _recurrence_coupling(j + 1, a, b)
            value, previous, slope, previous_slope = (
                (offset * value - coupling * previous) / following,
                value,
                (offset * slope + value - coupling * previous_slope) / following,
                slope,
            )
            coupling = following
        return antiderivatives, functions


def _recurrence_centre(j: int, a: float, b: float) -> float:
    if j == 0:
        return a / (a + b)
    c = 2 * j + a + b
    return (j + a) * (j + a + b - 1) / (c * (c - 1)) + j * (j + b - 1) / ((c - 1) * (c - 2))


def _recurrence_coupling(j: int, a: float, b: float) -> float:
    c = 2 * j + a + b
    return np.sqrt(j * (j + a - 1) * (j + b - 1) * (j + a + b - 2) / ((c - 1) * (c - 3))) / (c - 2)


_distribution = lru_cache(maxsize=64)(_LargestRoot)


def largest_root_pvalue(root: float, n_responses: int, df_hypothesis: int, df_error: int) -> float:
    """P(the largest eigenvalue of E⁻¹H ≥ `root`)."""
    return _distribution(n_responses, df_hypothesis, df_error).pvalue(root)


@lru_cache(maxsize=64)
def largest_root_critical(
    alpha: float, n_responses: int, df_hypothesis: int, df_error: int
) -> float:
    """The value that the largest root exceeds with probability `alpha`."""
    from scipy.optimize import brentq

    pvalue = _distribution(n_responses, df_hypothesis, df_error).pvalue
    return float(np.exp(brentq(lambda x: pvalue(np.exp(x)) - alpha, -50, 60, xtol=1e-13)))
