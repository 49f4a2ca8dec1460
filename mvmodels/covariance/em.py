"""The normal likelihood of incomplete rows, and its maximum by the EM algorithm."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray

_TOLERANCE = 1e-10
_MOST_STEPS = 10_000
# The E step raises smaller eigenvalues to this, so that it can invert a singular covariance matrix.
_RIDGE = 1e-7
# An eigenvalue of the standardised estimate below this counts as zero.
_SINGULAR = 1e-5
_BATCH_CELLS = 2**20


@dataclass(frozen=True)
class Expected:
    """The log-likelihood at some mean and covariance, and the moments expected under them.

    `shift` is the average of E[x - mean], and `scatter` that of E[(x - mean)(x - mean)'].
    """

    llf: float
    shift: FloatArray
    scatter: FloatArray


class NormalSample:
    """Complete rows by their `count`, `mean` and `cov` (divisor n), and the incomplete rows."""

    def __init__(
        self, count: int, mean: FloatArray, cov: FloatArray, incomplete: FloatArray
    ) -> None:
        self._count, self._mean, self._cov, self._incomplete = count, mean, cov, incomplete
        self.nobs = count + len(incomplete)
        # Rows with the same number of missing values are solved in one call.
        missing = np.isnan(incomplete)
        sizes = missing.sum(axis=1)
        self._batches = []
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            for batch in np.array_split(
                rows, min(1 + len(rows) * size**2 // _BATCH_CELLS, len(rows))
            ):
                self._batches.append(
                    (batch[:, None], np.nonzero(missing[batch])[1].reshape(-1, size))
                )

    @classmethod
    def of_rows(cls, values: FloatArray) -> "NormalSample":
        """Summarise rows whose missing values are NaN."""
        is_incomplete = np.isnan(values).any(axis=1)
        complete, count = values[~is_incomplete], int(np.sum(~is_incomplete))
        mean = complete.sum(axis=0) / max(count, 1)
        return cls(
            count,
            mean,
            (complete - mean).T @ (complete - mean) / max(count, 1),
            values[is_incomplete],
        )

    def expect(self, mean: FloatArray, precision: FloatArray, log_det: float) -> Expected:
        """The E step, given the inverse of the covariance matrix and its log-determinant."""
        p, n = len(mean), self.nobs
        filled = np.nan_to_num(self._incomplete - mean)
        weighted = filled @ precision
        conditional_cov, deviance = np.zeros(p * p), n * (log_det + p * np.log(2 * np.pi))
        # The missing values of a row have as conditional covariance the inverse of their block of
        # the precision matrix.
        for rows, missing in self._batches:
            cells = missing[:, :, None] * p + missing[:, None, :]
            blocks = precision.ravel()[cells]
            conditional = np.linalg.inv(blocks)
            filled[rows, missing] = -np.einsum("rij,rj->ri", conditional, weighted[rows, missing])
            conditional_cov += np.bincount(cells.ravel(), conditional.ravel(), p * p)
            deviance += np.linalg.slogdet(blocks)[1].sum() - missing.size * np.log(2 * np.pi)
        offset = self._mean - mean
        products = self._count * (self._cov + np.outer(offset, offset)) + filled.T @ filled
        return Expected(
            -float(deviance + np.vdot(precision, products)) / 2,
            (self._count * offset + filled.sum(axis=0)) / n,
            (products + conditional_cov.reshape(p, p)) / n,
        )


@dataclass(frozen=True)
class NormalFit:
    """Maximum-likelihood estimates; `cov` has the divisor n.

    `collapsed` says that `cov` is singular only because too few rows have some variables together.
    The likelihood then has no maximum, and the estimates mean nothing.
    """

    mean: FloatArray
    cov: FloatArray
    converged: bool
    collapsed: bool


def expectation_maximisation(values: FloatArray) -> NormalFit:
    """The EM algorithm (Dempster, Laird and Rubin, 1977). No column may be constant."""
    centre, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    mean, cov, converged = _iterate(NormalSample.of_rows((values - centre) / sd), len(sd))
    eigenvalues, vectors = np.linalg.eigh(cov)
    dependent = np.linalg.norm(vectors[:, eigenvalues < _SINGULAR], axis=1) > 1e-3
    # Any k rows of k variables lie in a hyperplane, so they are no evidence of a dependence.
    n_rows = np.sum(~np.isnan(values[:, dependent]).any(axis=1))
    collapsed = bool(n_rows <= dependent.sum())
    return NormalFit(centre + sd * mean, cov * np.outer(sd, sd), converged, collapsed)


def _iterate(sample: NormalSample, n_variables: int) -> tuple[FloatArray, FloatArray, bool]:
    mean: FloatArray = np.zeros(n_variables)
    cov: FloatArray = np.eye(n_variables)
    for _ in range(_MOST_STEPS):
        values, vectors = np.linalg.eigh(cov)
        precision = (vectors / np.maximum(values, _RIDGE)) @ vectors.T
        found = sample.expect(mean, precision, 0.0)
        before, mean = cov, mean + found.shift
        cov = found.scatter - np.outer(found.shift, found.shift)
        change = max(np.abs(cov - before).max(), np.abs(found.shift).max())
        if values[0] > _RIDGE and change < _TOLERANCE:
            return mean, cov, True
        if values[0] <= _RIDGE and change < _RIDGE:
            values, vectors = np.linalg.eigh(cov)
            return mean, (vectors * values * (values > _RIDGE)) @ vectors.T, True
    return mean, cov, False
