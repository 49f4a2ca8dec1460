"""The multivariate MM estimator (Kudraszow and Maronna, 2011), from arrays.

The S estimate minimises a robust scale of the residuals' Mahalanobis distances, over coefficients
and over shapes, which are covariances with determinant 1. The MM estimate keeps that scale, and
descends from there with a wider cutoff. Both iterate weighted least squares. The search for the S
estimate is that of Salibián-Barrera and Yohai (2006): many starts take two steps, and the best go
on.
"""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.base.triangle import invert_upper, upper_factor
from mvmodels.linear.robust.bisquare import BREAKDOWN, bisquare_weights, cutoffs, m_scale
from mvmodels.linear.robust.subsets import nonsingular_subsets, search_sample

N_STARTS = 500
_SAMPLE_ROWS, _BATCH_CELLS, _MOST_STEPS = 300, 1_000_000, 2000
# Variances of the standardised responses below this are rounding error.
_NO_VARIANCE = 1e-15
# Keeps a step defined if all the rows of a cell have weight zero, or an extreme row swamps the
# others. It does not move the solution.
_RIDGE = 1e-13


class ExactFitError(ArithmeticError):
    """So many `rows` satisfy one linear equation that the robust covariance is singular."""

    def __init__(self, rows: BoolArray) -> None:
        self.rows = rows


@dataclass(frozen=True, eq=False)
class MMFit:
    """The final `weights`, whose weighted least-squares fit is the MM estimate.

    `relative` holds each row's squared distance over the squared cutoff. `scale` is the S scale:
    the 2p-th root of the determinant of the S estimate's covariance.
    """

    weights: FloatArray
    relative: FloatArray
    scale: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Several fits at once, along the first axis, with their squared distances and cutoffs."""

    coefficients: FloatArray
    whitening: FloatArray
    squared: FloatArray
    cutoff: FloatArray

    def __getitem__(self, chosen: IntArray) -> "_Candidates":
        return _Candidates(*(each[chosen] for each in vars(self).values()))

    @property
    def weights(self) -> FloatArray:
        return bisquare_weights(self.squared / self.cutoff[:, None])

    def best(self, count: int) -> "_Candidates":
        """The candidates with the smallest scales. Of scales that tie, only the first is kept."""
        return self[np.unique(np.log(self.cutoff).round(8), return_index=True)[1][:count]]


class _Problem:
    """Standardised predictors and responses, with a row for each variable."""

    def __init__(self, z: FloatArray, rank: int, total: float) -> None:
        self.x, self.y = np.ascontiguousarray(z[:, :rank].T), np.ascontiguousarray(z[:, rank:].T)
        self.total = total

    def evaluate(self, coefficients: FloatArray, whitening: FloatArray) -> _Candidates:
        """These fits, with their distances and scales on this problem's rows."""
        squared = np.sum((whitening @ (self.y - coefficients @ self.x)) ** 2, axis=1)
        start = 2 * np.median(squared, axis=1) + _NO_VARIANCE
        return _Candidates(
            coefficients, whitening, squared, m_scale(squared, self.total, start, 1e-3)
        )

    def refit(self, weights: FloatArray, coefficients: FloatArray) -> tuple[FloatArray, ...]:
        """Weighted least squares, as a correction to `coefficients`; its shape and residuals."""
        weighted = weights[:, None] * self.x
        gram = weighted @ self.x.T
        gram += _RIDGE * (1 + gram) * np.eye(len(self.x))
        products = weighted @ (self.y - coefficients @ self.x).swapaxes(1, 2)
        coefficients = coefficients + np.linalg.solve(gram, products).swapaxes(1, 2)
        residuals = self.y - coefficients @ self.x
        variances, axes = np.linalg.eigh((weights[:, None] * residuals) @ residuals.swapaxes(1, 2))
        variances = np.maximum(variances, _NO_VARIANCE * (variances[:, -1:] + _NO_VARIANCE))
        variances /= np.exp(np.log(variances).mean(axis=1, keepdims=True))
        return coefficients, axes.swapaxes(1, 2) / np.sqrt(variances)[:, :, None], residuals

    def descend(
        self, found: _Candidates, steps: int, tolerance: float, rescale: bool = True
    ) -> tuple[_Candidates, bool]:
        """Reweight, until no weight changes by `tolerance`. Says whether that point was reached."""
        weights = found.weights
        for _ in range(steps):
            coefficients, whitening, residuals = self.refit(weights, found.coefficients)
            squared, cutoff = np.sum((whitening @ residuals) ** 2, axis=1), found.cutoff
            if rescale:
                cutoff = np.maximum(m_scale(squared, self.total, cutoff, 1e-2), _NO_VARIANCE**2)
            found = _Candidates(coefficients, whitening, squared, cutoff)
            previous, weights = weights, found.weights
            if np.abs(weights - previous).max() < tolerance:
                return found, True
        return found, False

    def exact_rows(self, found: _Candidates) -> BoolArray:
        """The rows that have no residual in the direction in which the first fit varies least."""
        direction = found.whitening[0, 0] / np.linalg.norm(found.whitening[0, 0])
        return np.abs(direction @ (self.y - found.coefficients[0] @ self.x)) < 1e-7


def loss_total(nobs: int, rank: int, n_responses: int) -> float:
    """The sum of the rows' losses that defines the S scale.

    It is half the residual df, as in R's ``lmrob``. With several responses one coefficient is not
    counted, so that a model of the mean alone gives the usual S estimate of location and scatter.
    """
    return BREAKDOWN * (nobs - rank + (n_responses > 1))


def _standardise(z: FloatArray, rank: int) -> tuple[FloatArray, float]:
    """[X | Y] with columns that are orthogonal but for extreme rows, and the unit of its scale."""
    deviations = np.abs(z - np.median(z, axis=0))
    spread = [np.median(each[each > 0]) if each.any() else 1.0 for each in deviations.T]
    damping = 1 / np.maximum((deviations / spread).max(axis=1), 3)
    r = upper_factor(z * (damping / np.linalg.norm(damping))[:, None])
    return z @ invert_upper(r), float(np.exp(np.log(np.abs(r.diagonal()[rank:])).mean()))


def _canonical_order(z: FloatArray, rank: int) -> IntArray:
    """An order of the rows that no shuffle, and no linear change of X or of Y, can alter.

    Random subsets are drawn in this order, so the estimate shares that invariance. The rows are
    sorted by a mixture of least-squares quantities that have it, chosen to make ties rare.
    """
    q = np.linalg.qr(z)[0]
    leverage, distance = np.sum(q[:, :rank] ** 2, axis=1), np.sum(q[:, rank:] ** 2, axis=1)
    return np.argsort(distance + leverage / np.pi + q @ (q.T @ distance) / np.e, kind="stable")


def _search(
    z: FloatArray, rank: int, share: float, n_starts: int, rng: np.random.Generator, progress: bool
) -> _Candidates:
    """The most promising S estimates on these rows, whose mean loss is to be `share`."""
    problem, (n, width) = _Problem(z, rank, share * len(z)), z.shape
    size, parts = max(_BATCH_CELLS // (n * width), 1), []
    for start in track(range(0, n_starts, size), "Searching", progress=progress):
        count = min(size, n_starts - start)
        weights = np.zeros((count, n))
        np.put_along_axis(weights, nonsingular_subsets(z, count, rng), 1.0, axis=1)
        # Least squares is a start too. With many columns, few subsets are free of outliers.
        weights[0] = weights[0] if start else 1
        fits = problem.refit(weights, np.zeros((count, width - rank, rank)))[:2]
        parts.append(vars(problem.descend(problem.evaluate(*fits), 2, 0)[0].best(30)).values())
    found = _Candidates(*map(np.concatenate, zip(*parts, strict=True))).best(30)
    return problem.descend(found, 15, 1e-4)[0].best(5)


def mm_estimate(
    x: FloatArray, y: FloatArray, n_starts: int, rng: np.random.Generator, progress: bool = False
) -> MMFit:
    """Fit `y` on `x`. Together they must have full column rank."""
    (n, rank), p = x.shape, y.shape[1]
    z, unit = _standardise(np.hstack([x, y]), rank)
    order = _canonical_order(z, rank)
    z, restore, total = z[order], np.argsort(order), loss_total(n, rank, p)
    sample = search_sample(z, max(_SAMPLE_ROWS, 10 * (rank + p)), rng)
    found = _search(z[sample], rank, total / n, n_starts, rng, progress)
    problem = _Problem(z, rank, total)
    if len(sample) < n:
        found = problem.descend(problem.evaluate(found.coefficients, found.whitening), 2, 0)[0]
    else:
        found = problem.descend(found, 200, 1e-5)[0]
    found, s_converged = problem.descend(found.best(1), _MOST_STEPS, 1e-8)
    if n - (exact := problem.exact_rows(found)).sum() <= total:
        raise ExactFitError(exact[restore])
    narrow, wide = cutoffs(p)
    scale = float(unit * np.sqrt(found.cutoff[0]) / narrow)
    start = _Candidates(
        found.coefficients, found.whitening, found.squared, found.cutoff * (wide / narrow) ** 2
    )
    found, converged = problem.descend(start, _MOST_STEPS, 1e-10, rescale=False)
    relative = found.squared[0, restore] / found.cutoff[0]
    return MMFit(bisquare_weights(relative), relative, scale, s_converged and converged)
