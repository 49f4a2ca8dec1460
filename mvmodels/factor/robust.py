"""Means and covariances by the reweighted minimum covariance determinant.

scikit-learn finds the subset. The reweighting is done here, because its consistency factors
changed between releases.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.triangle import upper_factor
from mvmodels.factor.moments import Moments, moments_from_factor
from mvmodels.inference.distributions import chi2_critical

_KEPT_SHARE = 0.975
# scikit-learn tries 30 starts on a small sample, which often miss the best subset.
_SMALL_SAMPLE, _SMALL_SAMPLE_SEARCHES = 500, 10


def _consistency(share: float, p: int) -> float:
    """How much the central `share` of a normal sample understates its covariances."""
    return float(share / special.chdtr(p + 2, chi2_critical(1 - share, p)))


def _tightest_subset(values: FloatArray, size: int, rng: np.random.Generator) -> BoolArray:
    from sklearn.covariance import fast_mcd

    def search() -> BoolArray:
        fraction = min((size + 0.5) / len(values), 1.0)
        return fast_mcd(values, fraction, random_state=int(rng.integers(2**31)))[2]

    def log_volume(subset: BoolArray) -> float:
        return np.linalg.slogdet(np.atleast_2d(np.cov(values[subset].T)))[1]

    n_searches = _SMALL_SAMPLE_SEARCHES if len(values) <= _SMALL_SAMPLE else 1
    with warnings.catch_warnings():
        # It warns of singular subsets, which the caller refuses.
        warnings.simplefilter("ignore")
        return min((search() for _ in range(n_searches)), key=log_volume)


def robust_moments(classical: Moments, rng: np.random.Generator) -> Moments:
    """The moments of the rows within the 97.5% ellipsoid of the tightest half."""
    if not classical.has_rows:
        raise OptionError("A robust fit needs the rows of data, which a matrix does not hold.")
    design = classical.design.in_memory("A robust fit")
    classical.refuse_constants("so every subset has a determinant of zero")
    classical.need_inverse("A robust fit")
    values = design.predictor_matrix()
    n, p = values.shape
    if n < p + 2:
        raise DataError(f"A robust fit of {counted(p, 'variable')} needs at least {p + 2} rows.")

    def moments_on(rows: BoolArray, inflation: float) -> Moments:
        mean = values[rows].mean(axis=0)
        found = moments_from_factor(design, values[rows] - mean, mean, int(rows.sum()))
        if not found.sd.all() or found.inverse is None:
            raise DataError(
                f"{rows.sum():,} of the {n:,} rows lie exactly in a plane, so the MCD is singular. "
                "Leave out variables with few distinct values, or use robust=False."
            )
        return replace(found, root=upper_factor(found.root), sd=found.sd * np.sqrt(inflation))

    deviations = values - np.median(values, axis=0)
    typical = np.median(np.abs(deviations), axis=0)
    size = (n + p + 1) // 2
    subset = _tightest_subset(deviations / np.where(typical > 0, typical, classical.sd), size, rng)
    raw = moments_on(subset, _consistency(size / n, p))
    squared = np.sum(np.linalg.solve(raw.root.T, ((values - raw.mean) / raw.sd).T) ** 2, axis=0)
    return moments_on(squared <= chi2_critical(1 - _KEPT_SHARE, p), _consistency(_KEPT_SHARE, p))
