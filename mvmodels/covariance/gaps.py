"""Means and covariances of rows with gaps: pair by pair, or by the normal likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray

_EM_TOLERANCE = 1e-10
_MOST_EM_STEPS = 10_000
# What a redundant variable is given of its own, so that the others can still be regressed on it.
_RIDGE = 1e-7
_BATCH_CELLS = 2**20


@dataclass(frozen=True)
class Pairwise:
    """Each pair's figures from the rows that have both. One that is undefined is NaN."""

    corr: FloatArray
    cov: FloatArray
    counts: FloatArray


def pairwise(z: FloatArray) -> Pairwise:
    """For roughly standardised columns, whose sums then lose no digits."""
    seen = (~np.isnan(z)).astype(float)
    z = np.nan_to_num(z)
    counts, sums, squares = seen.T @ seen, z.T @ seen, (z * z).T @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        products, spread = z.T @ z - sums * sums.T / counts, squares - sums**2 / counts
        spread[~(spread > 1e-12 * squares)] = np.nan
        corr = np.clip(products / np.sqrt(spread * spread.T), -1, 1)
        return Pairwise(corr, products / (counts - 1), counts)


def patterns(values: FloatArray) -> Iterator[tuple[BoolArray, IntArray]]:
    """Each set of observed columns that occurs, with the rows that have it."""
    seen = ~np.isnan(values)
    keys = np.packbits(seen, axis=1)
    order = np.lexsort(keys.T)
    changes = np.flatnonzero((keys[order[1:]] != keys[order[:-1]]).any(axis=1)) + 1
    for rows in np.split(order, changes) if len(order) else ():
        yield seen[rows[0]], rows


@dataclass(frozen=True)
class Expected:
    """The log-likelihood at some mean and covariance, and the moments expected under them.

    `shift` and `scatter` are the average of x - mean and of its outer product.
    """

    llf: float
    shift: FloatArray
    scatter: FloatArray


class NormalSample:
    """Complete rows by their `count`, `mean` and `cov` (with divisor n), and rows with gaps."""

    def __init__(self, count: int, mean: FloatArray, cov: FloatArray, gappy: FloatArray) -> None:
        self._count, self._mean, self._cov, self._gappy = count, mean, cov, gappy
        self.nobs = count + len(gappy)
        # Rows with equally many gaps are solved in one call.
        gaps = np.isnan(gappy)
        sizes = gaps.sum(axis=1)
        self._batches = []
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            for some in np.array_split(
                rows, min(1 + len(rows) * size**2 // _BATCH_CELLS, len(rows))
            ):
                self._batches.append((some[:, None], np.nonzero(gaps[some])[1].reshape(-1, size)))

    @classmethod
    def of_rows(cls, values: FloatArray) -> "NormalSample":
        """From rows in which a gap is NaN."""
        is_gappy = np.isnan(values).any(axis=1)
        whole, count = values[~is_gappy], int(np.sum(~is_gappy))
        mean = whole.sum(axis=0) / max(count, 1)
        return cls(count, mean, (whole - mean).T @ (whole - mean) / max(count, 1), values[is_gappy])

    def patterns(self) -> Iterator[tuple[BoolArray, int]]:
        """Each set of observed columns, and how many rows have it."""
        yield np.ones(len(self._mean), dtype=bool), self._count
        yield from ((seen, len(rows)) for seen, rows in patterns(self._gappy))

    def expect(self, mean: FloatArray, precision: FloatArray, log_det: float) -> Expected:
        """The E step, given the inverse of the covariance matrix and its log-determinant."""
        p, n = len(mean), self.nobs
        filled = np.nan_to_num(self._gappy - mean)
        pull = filled @ precision
        doubt, deviance = np.zeros(p * p), n * (log_det + p * np.log(2 * np.pi))
        for rows, gaps in self._batches:
            cells = gaps[:, :, None] * p + gaps[:, None, :]
            blocks = precision.ravel()[cells]
            conditional = np.linalg.inv(blocks)
            filled[rows, gaps] = -np.einsum("rij,rj->ri", conditional, pull[rows, gaps])
            doubt += np.bincount(cells.ravel(), conditional.ravel(), p * p)
            deviance += np.linalg.slogdet(blocks)[1].sum() - gaps.size * np.log(2 * np.pi)
        offset = self._mean - mean
        products = self._count * (self._cov + np.outer(offset, offset)) + filled.T @ filled
        return Expected(
            -float(deviance + np.vdot(precision, products)) / 2,
            (self._count * offset + filled.sum(axis=0)) / n,
            (products + doubt.reshape(p, p)) / n,
        )


@dataclass(frozen=True)
class NormalFit:
    """Maximum-likelihood estimates; `cov` has the divisor n."""

    mean: FloatArray
    cov: FloatArray
    converged: bool


def expectation_maximisation(z: FloatArray) -> NormalFit:
    """Dempster, Laird and Rubin's algorithm, for roughly standardised columns."""
    sample = NormalSample.of_rows(z)
    mean: FloatArray = np.zeros(z.shape[1])
    cov: FloatArray = np.eye(z.shape[1])
    for _ in range(_MOST_EM_STEPS):
        values, vectors = np.linalg.eigh(cov)
        precision = (vectors / np.maximum(values, _RIDGE)) @ vectors.T
        found = sample.expect(mean, precision, 0.0)
        before, mean = cov, mean + found.shift
        cov = found.scatter - np.outer(found.shift, found.shift)
        change = max(np.abs(cov - before).max(), np.abs(found.shift).max())
        if values[0] > _RIDGE and change < _EM_TOLERANCE:
            return NormalFit(mean, cov, True)
        if values[0] <= _RIDGE and change < _RIDGE:
            values, vectors = np.linalg.eigh(cov)
            return NormalFit(mean, (vectors * values * (values > _RIDGE)) @ vectors.T, True)
    return NormalFit(mean, cov, False)
