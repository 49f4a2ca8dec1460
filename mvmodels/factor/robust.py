"""Means and covariances by the reweighted minimum covariance determinant.

scikit-learn's search misses the best subset even of Hawkins, Bradu and Kass's 75 rows.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.triangle import upper_factor
from mvmodels.factor.moments import Moments, moments_from_factor
from mvmodels.inference.distributions import chi2_critical

_KEPT_SHARE = 0.975
_STARTS, _FINALISTS, _SAMPLE_ROWS = 1000, 20, 1000
_FLAT = 1e-14


def _consistency(share: float, p: int) -> float:
    """How much the central `share` of a normal sample understates its covariances."""
    return float(share / special.chdtr(p + 2, chi2_critical(1 - share, p)))


def _concentrate(
    values: FloatArray, members: FloatArray, size: int, n_steps: int
) -> tuple[float, IntArray]:
    """Replace `members` by the `size` rows nearest to them, repeatedly; and their log volume."""
    volume, rows = np.inf, np.arange(0)
    for step in range(n_steps + 1):
        mean = members.mean(axis=0)
        variances, axes = np.linalg.eigh((members - mean).T @ (members - mean))
        variances = np.maximum(variances, _FLAT)
        if step:
            before, volume = volume, float(np.log(variances).sum())
            if volume >= before or step == n_steps:
                break
        squared = ((values - mean) @ axes) ** 2 @ (1 / variances)
        rows = np.sort(np.argpartition(squared, size - 1)[:size])
        members = values[rows]
    return volume, rows


def _tightest_subset(values: FloatArray, size: int, rng: np.random.Generator) -> BoolArray:
    """Rousseeuw and Van Driessen's search for the `size` rows of least determinant."""
    n, p = values.shape
    sample = values[rng.permutation(n)[: max(_SAMPLE_ROWS, 10 * p)]]
    part = size * len(sample) // n
    starts = (sample[rng.choice(len(sample), p + 1, replace=False)] for _ in range(_STARTS))
    # Equal volumes mark the same subset, which need be followed only once.
    promising = sorted(dict(_concentrate(sample, start, part, 3) for start in starts).items())
    finals = dict(
        _concentrate(values, sample[rows], size, 200) for _, rows in promising[:_FINALISTS]
    )
    return np.isin(np.arange(n), finals[min(finals)])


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
