"""The exact null distribution of Wilks' lambda.

Λ is a product of independent beta variables, so -log Λ has a known moment generating function. It
is inverted along a contour through the saddle point, which keeps the relative accuracy of even
very small p-values.
"""

import numpy as np
from scipy import special

# Trapezoid steps for each unit of the integrand's scale; the error falls exponentially in this.
_STEPS_PER_SCALE = 8
_CHUNK = 256
_MOST_CHUNKS = 400


def wilks_pvalue(minus_log: float, n_responses: int, df_hypothesis: int, df_error: int) -> float:
    """P(-log Λ ≥ `minus_log`)."""
    from scipy.optimize import brentq

    if minus_log < 1e-12:
        return 1.0
    # The distribution is the same with p and q exchanged, so take the fewer factors.
    s, t = sorted((n_responses, df_hypothesis))
    a = (df_error - n_responses + s - np.arange(s)) / 2
    b = t / 2
    first_pole = a[-1]

    def slope(z: float) -> float:
        return float(np.sum(special.psi(a + b - z) - special.psi(a - z)) - minus_log - 1 / z)

    # Below the mean the contour passes left of the pole at zero, and gives the other tail.
    is_upper = minus_log >= np.sum(special.psi(a + b) - special.psi(a))
    if is_upper:
        saddle = brentq(slope, 1e-9 * first_pole, first_pole * (1 - 1e-15))
    else:
        saddle = brentq(slope, -2 * (s * b + 1) / minus_log, -0.5 / minus_log)
    curvature = np.sum(special.polygamma(1, a - saddle) - special.polygamma(1, a + b - saddle))
    scale = 1 / np.sqrt(abs(curvature) + saddle**-2)
    bend = 1 / (4 * (first_pole - saddle))
    step = min(scale, first_pole - saddle) / _STEPS_PER_SCALE

    total = 0.0
    for chunk in range(_MOST_CHUNKS):
        u = step * (chunk * _CHUNK + np.arange(_CHUNK) + 0.5)
        z = saddle + 1j * u + bend * u**2
        log_mgf = np.sum(_log_rising(a + 0j, b) - _log_rising(a - z[:, None], b), axis=1)
        terms = np.exp(log_mgf - z * minus_log) * (1j + 2 * bend * u) / z
        total += step * terms.imag.sum() / np.pi
        if step * abs(terms[-1]) <= 1e-17 * abs(total):
            break
    return float(np.clip(total if is_upper else 1 + total, 0, 1))


def _log_rising(x: np.ndarray, b: float) -> np.ndarray:
    """The log of Γ(x + b) / Γ(x)."""
    return special.loggamma(x + b) - special.loggamma(x)
