"""The power of the four multivariate tests, under normal errors.

If E⁻¹H has one nonzero eigenvalue, the power is that of a noncentral F. With more, the published F
approximations are off by several percentage points in small samples, and Roy's root has none. The
power is then found by quasi-Monte Carlo integration over a fixed set of Sobol points, which gives
the same answer every time. The same method serves the univariate tests of repeated measures, and
tests whose error term contains an effect that the model omits.
"""

from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.distributions.tails import f_critical, f_pvalue

UNIVARIATE_TESTS = {
    "uncorrected": "the uncorrected F test",
    "gg": "the Greenhouse-Geisser test",
    "hf": "the Huynh-Feldt test",
}
_LOG2_POINTS = 13
# Past this noncentrality scipy's series is slow and the power is 1.
_LARGEST_NONCENTRALITY = 1e7


@lru_cache(maxsize=4)
def _normal_points(dimension: int) -> FloatArray:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dimension, seed=0).random_base2(_LOG2_POINTS) + 2.0**-32)


def _chi2_of(normal: FloatArray, df: int) -> FloatArray:
    """The χ² quantiles that correspond to these normal quantiles, by interpolation."""
    grid = np.linspace(-6.5, 6.5, 131)
    return np.interp(normal, grid, np.cbrt(special.chdtri(df, special.ndtr(-grid)))) ** 3


def _drawn_factors(
    effects: FloatArray, omitted: FloatArray, df: int
) -> tuple[FloatArray, FloatArray]:
    """Square roots of H and E at each Sobol point, for errors with unit covariance.

    A root of H is a matrix A with H = AA'. Each root has a row for each variable, like `effects`
    and `omitted`, which are the means of the noncentral parts.
    """
    size, means = len(effects), np.hstack([effects, omitted])
    below, df_central = np.tril_indices(size, -1), df - omitted.shape[1]
    points = _normal_points(means.size + size + len(below[0]))
    pivots, rest, noise = np.hsplit(points, [size, size + len(below[0])])
    drawn = noise.reshape(-1, *means.shape) + means
    # The Bartlett decomposition of the central Wishart part of E.
    factor = np.zeros((len(points), size, size))
    factor[:, below[0], below[1]] = rest
    for j in range(min(size, df_central)):
        factor[:, j, j] = np.sqrt(_chi2_of(pivots[:, j], df_central - j))
    hypothesis, noncentral = np.split(drawn, [effects.shape[1]], axis=2)
    return hypothesis, np.concatenate([factor[:, :, :df_central], noncentral], axis=2)


def _f_power(
    effects: FloatArray, omitted: FloatArray, df_num: int, df_den: int, alpha: float
) -> float:
    """The power under a doubly noncentral F, which is a Poisson mixture of noncentral Fs."""
    # scipy.special's own noncentral F has only five digits in older versions.
    from scipy.stats import ncf, poisson

    noncentrality, mean = float(np.sum(effects**2)), float(np.sum(omitted**2)) / 2
    # The counts span all of the Poisson distribution; a wide one is sampled at even steps.
    half_width = 8 * np.sqrt(mean) + 20
    counts = np.arange(
        max(int(mean - half_width), 0), mean + half_width, max(int(half_width / 100), 1)
    )
    weights, df = poisson.pmf(counts, mean), df_den + 2 * counts
    critical = f_critical(alpha, df_num, df_den) * df / df_den
    # scipy 1.12 reports a harmless division by zero here.
    with np.errstate(divide="ignore"):
        powers = ncf.sf(critical, df_num, df, np.clip(noncentrality, 1e-9, _LARGEST_NONCENTRALITY))
    return float(weights @ powers / weights.sum())


def power_of(test: str, effects: FloatArray, omitted: FloatArray, df: int, alpha: float) -> float:
    """The chance that a multivariate test rejects, when the errors have unit covariance.

    `effects` has a row for each response and a column for each df of the hypothesis. `omitted` has
    a column for each effect that the model leaves in its `df` of error. Roy's root is judged by its
    exact distribution, and the others by their F approximations.
    """
    (p, df_hypothesis), df_drawn = effects.shape, df
    size, width = sorted(effects.shape)
    if not omitted.size:
        # The eigenvalues have the same distribution with p and the hypothesis df exchanged.
        effects = np.linalg.svd(effects, compute_uv=False)[:, None] * np.eye(size, width)
        omitted, df_drawn = np.zeros((size, 0)), df - p + size
    if len(effects) == 1:
        return _f_power(effects, omitted, width, df_drawn, alpha)
    hypothesis, error = _drawn_factors(effects, omitted, df_drawn)
    if omitted.size:
        error = np.asarray(np.linalg.qr(error.swapaxes(1, 2), mode="r")).swapaxes(1, 2)
    whitened = np.linalg.solve(error, hypothesis)
    roots = np.maximum(np.linalg.eigvalsh(whitened @ whitened.swapaxes(1, 2))[:, ::-1], 0)[:, :size]
    if test == "roy" and size > 1:
        return float(np.mean(roots[:, 0] > largest_root_critical(alpha, p, df_hypothesis, df)))
    statistic = STATISTICS[test]
    roots = roots[np.argsort(statistic.extremeness(roots))]
    accepted = bisect_left(
        roots, True, key=lambda x: statistic.approximate(x, p, df_hypothesis, df).pvalue < alpha
    )
    return 1 - accepted / len(roots)


def univariate_power(
    test: str, effects: FloatArray, omitted: FloatArray, root: FloatArray, df: int, alpha: float
) -> float:
    """The power of one of `UNIVARIATE_TESTS`, with epsilon estimated in each sample.

    `root` times its transpose is the covariance of the orthonormal contrasts between occasions.
    """
    d, df_hypothesis = effects.shape
    root = root / np.sqrt(np.sum(root**2) / d)
    if d == 1 or (test == "uncorrected" and np.allclose(root @ root.T, np.eye(d))):
        return _f_power(effects, omitted, d * df_hypothesis, d * df, alpha)
    hypothesis, factor = (root @ each for each in _drawn_factors(effects, omitted, df))
    error_sum_sq = np.sum(factor**2, axis=(1, 2))
    f = np.sum(hypothesis**2, axis=(1, 2)) / df_hypothesis / (error_sum_sq / df)
    gg = error_sum_sq**2 / (d * np.sum((factor @ factor.swapaxes(1, 2)) ** 2, axis=(1, 2)))
    hf = ((df + 1) * d * gg - 2) / np.maximum(d * (df - d * gg), 1e-9)
    epsilon = {"uncorrected": 1.0, "gg": gg, "hf": np.minimum(hf, 1)}[test]
    return float(np.mean(f_pvalue(f, epsilon * d * df_hypothesis, epsilon * d * df) < alpha))
