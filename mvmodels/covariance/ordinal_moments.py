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

_SMALLEST_PROBABILITY = 1e-16


@dataclass(frozen=True)
class Margin:
    """The regression of one variable on the covariates.

    Attributes
    ----------
    estimates : array
        Thresholds and slopes; or the intercept, slopes and residual variance.
    points : array
        For each row, the two limits of its standardised residual, or the residual itself.
    jacobian : array
        The derivatives of `points` in the estimates.
    influence : array
        Rows by estimates.
    codes : array
        The category of each row, if it is ordered.
    observed : bool array
    """

    estimates: FloatArray
    points: FloatArray
    jacobian: FloatArray
    influence: FloatArray
    codes: IntArray | None
    observed: BoolArray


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


def _probability(limits: FloatArray) -> FloatArray:
    """The normal probability between two limits, computed in the tail that keeps its precision."""
    low, high = special.ndtr(np.where(limits.sum(axis=0) > 0, -limits[::-1], limits))
    return np.maximum(high - low, 1e-300)


def interval_derivatives(limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The score and information for the mean of a normal variable that lies between two limits."""
    ratios = _normal_density(limits) / _probability(limits) * np.reshape([1, -1], (2, 1, 1))
    score = ratios.sum(axis=0)
    return score, score**2 - np.sum(ratios * limits, axis=0)


def _influence(scores: FloatArray) -> FloatArray:
    return np.linalg.solve(scores.T @ scores, scores.T).T


def _probit(y: FloatArray, x: FloatArray, name: str) -> Margin:
    """An ordered probit regression by Newton's method. Without covariates the start is exact."""
    observed = ~np.isnan(y)
    levels, counts = np.unique(y[observed], return_counts=True)
    codes = np.searchsorted(levels, np.where(observed, y, levels[0]))
    indicators = np.eye(len(levels) + 1)[:, 1:-1]
    jacobian = np.array([np.hstack([indicators[codes + side], -x]) for side in (0, 1)])
    outer_limits = FAR * np.array([-1.0 * (codes == 0), codes == len(levels) - 1])
    jacobian[outer_limits != 0] = 0
    estimates = np.append(
        special.ndtri(counts.cumsum()[:-1] / observed.sum()), np.zeros(x.shape[1])
    )
    for _ in range(25):
        points = jacobian @ estimates + outer_limits
        ratios = _normal_density(points) / _probability(points) * [[-1], [1]] * observed
        scores = np.einsum("sn,snk->nk", ratios, jacobian)
        curvatures = ((ratios * points)[:, :, None] * jacobian).reshape(-1, len(estimates))
        information = scores.T @ scores + curvatures.T @ jacobian.reshape(curvatures.shape)
        step = np.linalg.solve(information, scores.sum(axis=0))
        if np.abs(jacobian @ step).max() < 1e-9:
            return Margin(estimates, points, jacobian, _influence(scores), codes, observed)
        while np.any(np.diff((estimates + step)[: len(levels) - 1]) <= 0):
            step /= 2
        estimates = estimates + step
    raise DataError(
        f"The covariates separate the answers to '{name}', so it has no probit regression. Merge "
        "its rare categories, or leave out a covariate."
    )


def _linear(y: FloatArray, x: FloatArray) -> Margin:
    observed, x = ~np.isnan(y), np.column_stack([np.ones(len(y)), x])
    coefficients = np.linalg.lstsq(x[observed], y[observed], None)[0]
    residuals = np.nan_to_num(y - x @ coefficients)
    variance = residuals @ residuals / observed.sum()
    z = residuals / np.sqrt(variance)
    jacobian = -np.column_stack([x / np.sqrt(variance), z / (2 * variance)])
    scores = -z[:, None] * jacobian
    scores[:, -1] -= observed / (2 * variance)
    estimates = np.append(coefficients, variance)
    return Margin(estimates, z[None], jacobian[None], _influence(scores), None, observed)


def _pair_scores(h: FloatArray, k: FloatArray, rho: float) -> tuple[FloatArray, ...]:
    """The derivatives of each row's log-likelihood in `rho`, and in the points `h` and `k`."""
    root, signs = np.sqrt(1 - rho**2), np.array([[-1], [1]])
    if len(h) == len(k) == 1:
        u, v = (h - rho * k) / root**2, (k - rho * h) / root**2
        return (rho / root**2 + u * v)[0], -u, -v
    if len(h) == 1:
        d_rho, d_k, d_h = _pair_scores(k, h, rho)
        return d_rho, d_h, d_k
    if len(k) == 1:
        limits = (h - rho * k) / root
        d_h = signs * _normal_density(limits) / (root * _probability(limits))
        return np.sum(d_h * (rho * h - k), axis=0) / root**2, d_h, -rho * d_h.sum(axis=0) - k

    def rectangle(corners: FloatArray) -> FloatArray:
        return corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0]

    def edges(own: FloatArray, other: FloatArray) -> FloatArray:
        return signs * _normal_density(own) * _probability((other[:, None] - rho * own) / root)

    corners = h[:, None], k[None], np.asarray(rho)
    probability = np.maximum(rectangle(bivariate_cdf(*corners)), _SMALLEST_PROBABILITY)
    d_rho = rectangle(bivariate_density(*corners)[0])
    return d_rho / probability, edges(h, k) / probability, edges(k, h) / probability


def _pair(
    first: Margin, second: Margin, rho: float, has_covariates: bool
) -> tuple[float, FloatArray]:
    """A pair's covariance, and each row's influence on it. `rho` ignores the covariates."""
    observed = first.observed & second.observed
    cell: np.ndarray
    rows = cell = np.arange(len(observed))
    counts = observed.astype(float)
    if first.codes is not None and second.codes is not None and not has_covariates:
        # Rows in the same cell of the table have the same score, so one of each is evaluated.
        cell = (first.codes * (len(second.estimates) + 1) + second.codes + 1) * observed
        counts = np.bincount(cell, counts)
        rows = np.zeros(len(counts), dtype=int)
        rows[cell] = np.arange(len(cell))
    h, k = first.points[:, rows], second.points[:, rows]

    def derivatives(at: FloatArray, _: IntArray) -> tuple[FloatArray, FloatArray]:
        here, beside = (counts @ _pair_scores(h, k, at[0] + step)[0] for step in (0, 1e-6))
        return np.array([here]), np.array([(beside - here) / 1e-6])

    if has_covariates or (len(h) == len(k) == 1 and not observed.all()):
        rho = float(maximise_each(derivatives, np.array([rho]))[0])
    score, *d_points = _pair_scores(h, k, rho)
    weighted, influence = counts * score, score[cell] * observed
    # The variance of a continuous variable also enters the normalising constant of its density, and
    # the conversion of the correlation to a covariance.
    scale, from_variances = 1.0, 0.0
    for margin, derivative in zip((first, second), d_points, strict=True):
        cross = np.einsum("sn,snk->k", derivative * weighted, margin.jacobian[:, rows])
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
    """`corr` has the polychoric, polyserial or Pearson correlations of `y`, which may hold NaN."""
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
