"""The power of the four multivariate tests, under normal errors.

With one root it is that of a noncentral F. With more, the published F approximations miss by
several points in small samples, and Roy's root has none. So the noncentral distribution is
integrated over a fixed set of Sobol points, which gives the same answer every time.
"""

from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.distributions.tails import f_critical

_LOG2_POINTS = 13
# Past this noncentrality scipy's series is slow and the power is 1.
_OVERWHELMING = 1e7


@lru_cache(maxsize=4)
def _normal_points(dimension: int) -> FloatArray:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dimension, seed=0).random_base2(_LOG2_POINTS) + 2.0**-32)


def _chi2_of(normal: FloatArray, df: int) -> FloatArray:
    """χ² quantiles at these normal deviates, interpolated on a scale that is nearly linear."""
    grid = np.linspace(-6.5, 6.5, 131)
    return np.interp(normal, grid, np.cbrt(special.chdtri(df, special.ndtr(-grid)))) ** 3


def _drawn_roots(noncentrality: FloatArray, size: int, width: int, df: int) -> FloatArray:
    """The roots of E⁻¹H at each point, for `size` variables and a hypothesis on `width` df."""
    below, diagonal = np.tril_indices(size, -1), np.arange(size)
    points = _normal_points(size * width + size + len(below[0]))
    pivots, rest, effects = np.hsplit(points, [size, size + len(below[0])])
    effects = effects.reshape(-1, size, width).copy()
    effects[:, diagonal, diagonal] += np.sqrt(noncentrality)
    # Bartlett's factor of E.
    factor = np.zeros((len(points), size, size))
    factor[:, below[0], below[1]] = rest
    for j in range(size):
        factor[:, j, j] = np.sqrt(_chi2_of(pivots[:, j], df - j))
    whitened = np.linalg.solve(factor, effects)
    return np.maximum(np.linalg.eigvalsh(whitened @ whitened.swapaxes(1, 2))[:, ::-1], 0)


def power_of(
    test: str, noncentrality: FloatArray, p: int, df_hypothesis: int, df_error: int, alpha: float
) -> float:
    """The chance of rejection, for the min(p, df) eigenvalues of Σ⁻¹H in the population.

    Roy's root is judged by its exact distribution, and the others by their F approximations.
    """
    size, width = sorted((p, df_hypothesis))
    # The roots have the same law with responses and hypothesis df exchanged.
    df = df_error - p + size
    if size == 1:
        # scipy.special's own noncentral F has only five digits in older versions.
        from scipy.stats import ncf

        shift = np.clip(noncentrality[0], 1e-9, _OVERWHELMING)
        return float(ncf.sf(f_critical(alpha, width, df), width, df, shift))
    roots, statistic = _drawn_roots(noncentrality, size, width, df), STATISTICS[test]
    if test == "roy":
        return float(
            np.mean(roots[:, 0] > largest_root_critical(alpha, p, df_hypothesis, df_error))
        )
    roots = roots[np.argsort(statistic.extremeness(roots))]
    accepted = bisect_left(
        roots,
        True,
        key=lambda x: statistic.approximate(x, p, df_hypothesis, df_error).pvalue < alpha,
    )
    return 1 - accepted / len(roots)
