"""The minimum covariance determinant estimate, by FAST-MCD (Rousseeuw and Van Driessen, 1999).

scikit-learn starts from random halves of the data, which nearly always hold outliers, and has no
correction for small samples. We start from subsets of p + 1 rows, as the paper does.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.collinearity import COLLINEAR
from mvmodels.base.threads import map_in_threads, one_blas_thread
from mvmodels.distributions.tails import chi2_critical

_STARTS = 1000
_FINALISTS = 20
_ROWS_SAMPLED = 1500
_BATCH_CELLS = 1_000_000
# Limits for `_Products`: its rounding error grows with the square of the largest value, and its
# memory with p².
_LARGEST_VALUE = 1e4
_MOST_PRODUCTS = 10_000_000
_REWEIGHTING_TAIL = 0.025
# A variance below this fraction of a subset's largest is rounding error, and is raised to it.
_NEGLIGIBLE_VARIANCE = 1e-13
# The small-sample corrections of Pison, Van Aelst and Willems (2002) are 1/(1 - s). For one and two
# variables log s is linear in log n; for more it is linear in log p along n = 2p² and n = 3p². The
# intercepts and slopes of these four lines were fitted to the factors that R's covMcd reports.
_RAW_LINES = (
    (0.2620242119, -0.6047566806),
    (0.6732926235, -0.6913658650),
    (0.3560267357, -1.2626333693),
    (0.0595993056, -1.2890799144),
)
_REWEIGHTED_LINES = (
    (1.1109814342, -1.5182890271),
    (3.1110171291, -1.9140105672),
    (0.0280292129, -1.6765988308),
    (-1.3167580951, -1.3596856289),
)


class ExactFit(Exception):
    """An exact fit: at least `rows` rows lie on one hyperplane, which has this `normal`."""

    def __init__(self, rows: int, normal: FloatArray) -> None:
        self.rows, self.normal = rows, normal


@dataclass(frozen=True, eq=False)
class RobustEstimate:
    """The reweighted mean and covariance, and each row's squared distance under them."""

    centre: FloatArray
    covariance: FloatArray
    squared_distances: FloatArray


def _fit_subsets(x: FloatArray, subsets: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row of `subsets`: all squared distances, and its principal variances and axes."""
    chosen = x.take(subsets, axis=0)
    means = np.ones((1, subsets.shape[1])) @ chosen / subsets.shape[1]
    chosen -= means
    variances, axes = np.linalg.eigh(chosen.swapaxes(1, 2) @ chosen / (subsets.shape[1] - 1))
    floor = _NEGLIGIBLE_VARIANCE * np.maximum(variances[:, -1:], _NEGLIGIBLE_VARIANCE)
    variances = np.maximum(variances, floor)
    whiten = (axes / np.sqrt(variances)[:, None, :]).swapaxes(1, 2)
    z = whiten @ (np.ascontiguousarray(x.T) - means.swapaxes(1, 2))
    return np.einsum("spn,spn->sn", z, z), variances, axes


def _concentrate(
    x: FloatArray, subsets: IntArray, h: int, steps: int
) -> tuple[IntArray, FloatArray]:
    """C-steps: replace each subset by the h rows nearest to it. Also gives log-determinants."""
    squares, variances, _ = _fit_subsets(x, subsets)
    subsets, moving = subsets.copy(), np.arange(len(subsets))
    for _ in range(steps):
        nearest = np.sort(np.argpartition(squares, h - 1, axis=1)[:, :h], axis=1)
        if subsets.shape[1] == h:
            has_changed = np.any(nearest != subsets[moving], axis=1)
            moving, nearest = moving[has_changed], nearest[has_changed]
        else:
            subsets = nearest
        if not moving.size:
            break
        subsets[moving] = nearest
        squares, variances[moving], _ = _fit_subsets(x, nearest)
    return subsets, np.log(variances).sum(axis=1)


class _Products:
    """C-steps for many starts at once, as matrix products with each row's 1, x and xx'.

    They are less accurate, and only rank the starts. The best are refitted from their own rows.
    """

    def __init__(self, x: FloatArray) -> None:
        self._x, self._upper = x, np.triu_indices(x.shape[1] + 1)
        padded = np.column_stack([np.ones(len(x)), x])
        self._products = padded[:, self._upper[0]] * padded[:, self._upper[1]]

    def concentrate(self, subsets: IntArray, h: int, steps: int) -> tuple[IntArray, FloatArray]:
        (i, j), (count, _), size = self._upper, subsets.shape, self._x.shape[1] + 1
        # With a constant among the variables, the inverse moments give 1 + the squared distance.
        moments, members = np.empty((count, size, size)), np.empty((count, len(self._x)))
        for step in range(steps + 1):
            members.fill(0)
            np.put_along_axis(members, subsets, 1, axis=1)
            moments[:, i, j] = moments[:, j, i] = members @ self._products / subsets.shape[1]
            moments += (
                _NEGLIGIBLE_VARIANCE
                * np.trace(moments, axis1=1, axis2=2)[:, None, None]
                * np.eye(size)
            )
            if step < steps:
                squares = (np.linalg.inv(moments)[:, i, j] * (1 + (i < j))) @ self._products.T
                subsets = np.argpartition(squares, h - 1, axis=1)[:, :h]
        return subsets, np.linalg.slogdet(moments)[1] + (size - 1) * np.log(h / (h - 1))


def _best_half(x: FloatArray, h: int, rng: np.random.Generator, progress: bool) -> IntArray:
    n, p = x.shape
    if p == 1:
        return _narrowest_window(x[:, 0], h)
    rows = np.sort(rng.permutation(n)[: max(_ROWS_SAMPLED, 10 * p)])
    sample, half = x[rows], h if len(rows) == n else (len(rows) + p + 1) // 2
    # With many variables a random subset is rarely free of outliers, so one start consists of the
    # rows nearest to the median.
    central = np.argsort(np.sum(sample**2, axis=1))[None, :half]
    found = [_concentrate(sample, central, half, 3)]
    batch = int(np.clip(_BATCH_CELLS // sample.size, 1, _STARTS))
    can_use_products = (
        np.abs(sample).max() < _LARGEST_VALUE and sample.size * p / 2 < _MOST_PRODUCTS
    )
    # Sums of products would also lose the small variance of nearly collinear columns to rounding.
    variances = _fit_subsets(sample, found[0][0])[1][0]
    can_use_products = can_use_products and variances[0] > COLLINEAR**2 * variances[-1]
    concentrate = (
        _Products(sample).concentrate if can_use_products else partial(_concentrate, sample)
    )
    starts = [
        rng.random((batch, len(sample))).argpartition(p, axis=1)[:, : p + 1].copy()
        for _ in range(0, _STARTS, batch)
    ]
    bar = "MCD starts" if progress else None
    found += map_in_threads(lambda each: concentrate(each, half, 3), starts, bar=bar)
    subsets, log_dets = (np.concatenate(parts) for parts in zip(*found, strict=True))
    finalists = np.unique(log_dets.round(9), return_index=True)[1][:_FINALISTS]
    subsets, log_dets = _concentrate(sample, np.sort(subsets[finalists]), half, 200)
    return _concentrate(x, rows[subsets[[log_dets.argmin()]]], h, 200)[0][0]


def _narrowest_window(values: FloatArray, h: int) -> IntArray:
    """In one dimension the best half is a run of the sorted values, so every one is tried."""
    order = np.argsort(values)
    # Every run contains the middle value. Cumulative sums that start there and go outwards lose no
    # precision to outliers.
    middle = len(values) // 2
    ordered = values[order] - values[order[middle]]
    powers = np.array([ordered, ordered**2])
    below = -np.cumsum(powers[:, :middle][:, ::-1], axis=1)[:, ::-1]
    running = np.hstack([below, np.zeros((2, 1)), np.cumsum(powers[:, middle:], axis=1)])
    sums, squares = running[:, h:] - running[:, :-h]
    first = int(np.argmin(squares - sums**2 / h))
    return np.sort(order[first : first + h])


def _correction_factor(n: int, p: int, kept: int, lines: tuple[tuple[float, float], ...]) -> float:
    """The consistency and small-sample factors for the `kept` most central of n normal rows."""
    if kept == n:
        return 1.0
    consistency = kept / n / special.chdtr(p + 2, chi2_critical(1 - kept / n, p))
    if p <= 2:
        log_s = lines[p - 1][0] + lines[p - 1][1] * np.log(n)
    else:
        two, three = (intercept + slope * np.log(p) for intercept, slope in lines[2:])
        log_s = two + (three - two) * np.log(n / (2 * p**2)) / np.log(1.5)
    # s exceeds 1 in samples far smaller than those that the lines were fitted to.
    return float(consistency / max(1 - np.exp(log_s), 0.05))


def _squared_distances(x: FloatArray, rows: IntArray) -> FloatArray:
    (squares,), (variances,), (axes,) = _fit_subsets(x, rows[None, :])
    if variances[0] <= _NEGLIGIBLE_VARIANCE * max(variances[-1], _NEGLIGIBLE_VARIANCE):
        raise ExactFit(len(rows), axes[:, 0])
    return squares


def reweighted_mcd(x: FloatArray, rng: np.random.Generator, progress: bool) -> RobustEstimate:
    """The estimate for data that have been centred on their medians and scaled."""
    n, p = x.shape
    with one_blas_thread():
        subset = _best_half(x, (n + p + 1) // 2, rng, progress)
    raw = _squared_distances(x, subset) / _correction_factor(n, p, len(subset), _RAW_LINES)
    kept = np.flatnonzero(raw < chi2_critical(_REWEIGHTING_TAIL, p))
    factor = _correction_factor(n, p, len(kept), _REWEIGHTED_LINES)
    covariance = np.atleast_2d(np.cov(x[kept].T)) * factor
    squares = _squared_distances(x, kept) / factor
    return RobustEstimate(x[kept].mean(axis=0), covariance, squares)
