"""Thresholds, slopes and latent covariances, with their sampling covariance (Muthén, 1984).

Each variable is first regressed on the covariates: an ordered one by a probit model, and a
continuous one by least squares. The correlation of each pair of residuals is then estimated with
those margins held fixed. Each row's influence on the estimates follows from the scores of the two
stages, and the cross-products of the influences estimate the sampling covariance.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError
from mvmodels.covariance.polychoric import FAR, bivariate_cdf, bivariate_density, maximise_each

_SMALLEST_CHANCE = 1e-16


@dataclass(frozen=True)
class Margin:
    """One variable's regression.

    Attributes
    ----------
    estimates : array
        Thresholds and slopes; or the intercept, slopes and residual variance.
    points : array
        For each row, the two limits of its standardised residual, or the residual itself.
    slopes : array
        The derivatives of `points` in the estimates.
    influence : array
        Rows by estimates.
    codes : array
        The category of each row, if it is ordered.
    seen : bool array
    """

    estimates: FloatArray
    points: FloatArray
    slopes: FloatArray
    influence: FloatArray
    codes: IntArray | None
    seen: BoolArray


@dataclass(frozen=True)
class OrdinalMoments:
    """Each variable's `margins` (its estimates), the residual covariances, and the influences.

    The columns of `influence` follow the margins, and then the pairs above the diagonal of `cov`.
    """

    margins: list[FloatArray]
    cov: FloatArray
    influence: FloatArray


def _normal_density(z: FloatArray) -> FloatArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _chance(limits: FloatArray) -> FloatArray:
    """The normal probability between two limits, from the nearer tail."""
    low, high = special.ndtr(np.where(limits.sum(axis=0) > 0, -limits[::-1], limits))
    return np.maximum(high - low, 1e-300)


def interval_slopes(limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The score and information for the mean of a normal variable that lies between two limits."""
    ratios = _normal_density(limits) / _chance(limits) * np.reshape([1, -1], (2, 1, 1))
    score = ratios.sum(axis=0)
    return score, score**2 - np.sum(ratios * limits, axis=0)


def _influence(scores: FloatArray) -> FloatArray:
    return np.linalg.solve(scores.T @ scores, scores.T).T


def _probit(y: FloatArray, x: FloatArray, name: str) -> Margin:
    """Newton's method on a likelihood that is concave. Without covariates the start is exact."""
    seen = ~np.isnan(y)
    levels, counts = np.unique(y[seen], return_counts=True)
    codes = np.searchsorted(levels, np.where(seen, y, levels[0]))
    indicators = np.eye(len(levels) + 1)[:, 1:-1]
    slopes = np.array([np.hstack([indicators[codes + side], -x]) for side in (0, 1)])
    ends = FAR * np.array([-1.0 * (codes == 0), codes == len(levels) - 1])
    slopes[ends != 0] = 0
    estimates = np.append(special.ndtri(counts.cumsum()[:-1] / seen.sum()), np.zeros(x.shape[1]))
    for _ in range(25):
        points = slopes @ estimates + ends
        ratios = _normal_density(points) / _chance(points) * [[-1], [1]] * seen
        scores = np.einsum("sn,snk->nk", ratios, slopes)
        bends = ((ratios * points)[:, :, None] * slopes).reshape(-1, len(estimates))
        information = scores.T @ scores + bends.T @ slopes.reshape(bends.shape)
        step = np.linalg.solve(information, scores.sum(axis=0))
        if np.abs(slopes @ step).max() < 1e-9:
            return Margin(estimates, points, slopes, _influence(scores), codes, seen)
        while np.any(np.diff((estimates + step)[: len(levels) - 1]) <= 0):
            step /= 2
        estimates = estimates + step
    raise DataError(
        f"The covariates separate the answers to '{name}', so it has no probit regression. Merge "
        "its rare categories, or leave out a covariate."
    )


def _linear(y: FloatArray, x: FloatArray) -> Margin:
    seen, x = ~np.isnan(y), np.column_stack([np.ones(len(y)), x])
    coefficients = np.linalg.lstsq(x[seen], y[seen], None)[0]
    residuals = np.nan_to_num(y - x @ coefficients)
    variance = residuals @ residuals / seen.sum()
    z = residuals / np.sqrt(variance)
    slopes = -np.column_stack([x / np.sqrt(variance), z / (2 * variance)])
    scores = -z[:, None] * slopes
    scores[:, -1] -= seen / (2 * variance)
    estimates = np.append(coefficients, variance)
    return Margin(estimates, z[None], slopes[None], _influence(scores), None, seen)


def _pair_scores(h: FloatArray, k: FloatArray, rho: float) -> tuple[FloatArray, ...]:
    """The derivatives of each row's log-likelihood in `rho`, and in the points `h` and `k`."""
    root, signs = np.sqrt(1 - rho**2), np.array([[-1], [1]])
    if len(h) == len(k) == 1:
        u, v = (h - rho * k) / root**2, (k - rho * h) / root**2
        return (rho / root**2 + u * v)[0], -u, -v
    if len(h) == 1:
        in_rho, in_k, in_h = _pair_scores(k, h, rho)
        return in_rho, in_h, in_k
    if len(k) == 1:
        limits = (h - rho * k) / root
        in_h = signs * _normal_density(limits) / (root * _chance(limits))
        return np.sum(in_h * (rho * h - k), axis=0) / root**2, in_h, -rho * in_h.sum(axis=0) - k

    def rectangle(corners: FloatArray) -> FloatArray:
        return corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0]

    def edges(own: FloatArray, other: FloatArray) -> FloatArray:
        return signs * _normal_density(own) * _chance((other[:, None] - rho * own) / root)

    corners = h[:, None], k[None], np.asarray(rho)
    chance = np.maximum(rectangle(bivariate_cdf(*corners)), _SMALLEST_CHANCE)
    in_rho = rectangle(bivariate_density(*corners)[0])
    return in_rho / chance, edges(h, k) / chance, edges(k, h) / chance


def _pair(
    first: Margin, second: Margin, rho: float, has_covariates: bool
) -> tuple[float, FloatArray]:
    """A pair's covariance, and each row's influence on it. `rho` ignores the covariates."""
    seen = first.seen & second.seen
    rows = cell = np.arange(len(seen))
    counts = seen.astype(float)
    if first.codes is not None and second.codes is not None and not has_covariates:
        # One row stands for all in its cell of the table.
        cell = (first.codes * (len(second.estimates) + 1) + second.codes + 1) * seen
        counts = np.bincount(cell, counts)
        rows = np.zeros(len(counts), dtype=int)
        rows[cell] = np.arange(len(cell))
    h, k = first.points[:, rows], second.points[:, rows]

    def slopes(at: FloatArray, _: IntArray) -> tuple[FloatArray, FloatArray]:
        here, beside = (counts @ _pair_scores(h, k, at[0] + step)[0] for step in (0, 1e-6))
        return np.array([here]), np.array([(beside - here) / 1e-6])

    if has_covariates or (len(h) == len(k) == 1 and not seen.all()):
        rho = float(maximise_each(slopes, np.array([rho]))[0])
    score, *in_points = _pair_scores(h, k, rho)
    weighted, influence = counts * score, score[cell] * seen
    # A continuous variable's variance is also in its density's constant, and in the covariance.
    scale, from_variances = 1.0, 0.0
    for margin, derivative in zip((first, second), in_points, strict=True):
        cross = np.einsum("sn,snk->k", derivative * weighted, margin.slopes[:, rows])
        if margin.codes is None:
            variance = margin.estimates[-1]
            cross[-1] -= weighted.sum() / (2 * variance)
            scale *= np.sqrt(variance)
            from_variances += margin.influence[:, -1] / (2 * variance)
        influence -= margin.influence @ cross
    return scale * rho, scale * (influence / (weighted @ score) + rho * from_variances)


def ordinal_moments(
    y: FloatArray, is_ordered: BoolArray, x: FloatArray, corr: FloatArray, names: list[str]
) -> OrdinalMoments:
    """`corr` holds the polychoric, polyserial or Pearson correlations of `y`. A gap is NaN."""
    margins = [
        _probit(column, x, name) if ordered else _linear(column, x)
        for column, ordered, name in zip(y.T, is_ordered, names, strict=True)
    ]
    cov = np.diag([x.estimates[-1] if x.codes is None else 1.0 for x in margins])
    influences = [column for each in margins for column in each.influence.T]
    for i, j in itertools.combinations(range(len(margins)), 2):
        cov[i, j], influence = _pair(margins[i], margins[j], corr[i, j], x.size > 0)
        cov[j, i] = cov[i, j]
        influences.append(influence)
    return OrdinalMoments([each.estimates for each in margins], cov, np.array(influences).T)
