"""Invert a within-class covariance: in full, in the span of the data, or with shrinkage."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import COLLINEAR
from mvmodels.base.linalg import column_norms, log_determinant
from mvmodels.base.triangle import from_cross_products, invert_upper, upper_factor


@dataclass(frozen=True)
class Sphering:
    """A covariance S = F'F with `factor` F, and the matrix `whiten` W, for which W'SW = I.

    With `shrinkage` s, W whitens (1 - s) S + s diag(S).
    """

    factor: FloatArray
    whiten: FloatArray
    log_determinant: float = np.nan
    shrinkage: float = 0.0

    def covariance_times(self, matrix: FloatArray) -> FloatArray:
        """The covariance in use, times `matrix`."""
        whole = self.factor.T @ (self.factor @ matrix)
        diagonal = column_norms(self.factor)[:, None] ** 2 * matrix
        return (1 - self.shrinkage) * whole + self.shrinkage * diagonal


def scatter_factor(deviations: FloatArray) -> FloatArray:
    """F with F'F the cross-products: triangular, unless there are fewer rows than columns."""
    if len(deviations) < deviations.shape[1]:
        return deviations
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        gram = deviations.T @ deviations
    r = from_cross_products(gram, np.sqrt(np.diag(gram)))
    return upper_factor(deviations) if r is None else r


def whole(triangle: FloatArray) -> Sphering:
    """The ordinary inverse of a covariance of full rank."""
    return Sphering(triangle, invert_upper(triangle), log_determinant(triangle))


def in_span(factor: FloatArray, rank: int | None = None) -> Sphering:
    """The inverse on the leading principal axes of the standardised variables, as in R's lda."""
    sd = column_norms(factor)
    _, lengths, axes = np.linalg.svd(factor / sd, full_matrices=False)
    rank = int(np.count_nonzero(lengths > COLLINEAR)) if rank is None else rank
    return Sphering(factor, axes[:rank].T / lengths[:rank] / sd[:, None])


def shrunken(factor: FloatArray, means: FloatArray, shrinkage: float) -> Sphering:
    """The inverse with every correlation multiplied by 1 - `shrinkage`.

    It is computed only in the span of the rows and the class `means`, which avoids a p x p matrix.
    """
    sd = column_norms(factor)
    _, lengths, axes = np.linalg.svd(factor / sd, full_matrices=False)
    basis = np.linalg.qr(np.vstack([axes, means / sd]).T)[0]
    variances = (1 - shrinkage) * np.pad(lengths**2, (0, basis.shape[1] - len(axes))) + shrinkage
    return Sphering(factor, basis / np.sqrt(variances) / sd[:, None], shrinkage=shrinkage)


def ledoit_wolf(deviations: FloatArray, factor: FloatArray) -> float:
    """Ledoit and Wolf's (2004) estimate of the shrinkage that minimises the squared error."""
    n, p = deviations.shape
    unit, scaled = factor / column_norms(factor), deviations / column_norms(deviations)
    squares = np.sum((unit @ unit.T) ** 2)
    noise = np.sum(np.einsum("ij,ij->i", scaled, scaled) ** 2) - squares / n
    return float(np.clip(noise / (squares - p), 0, 1)) if squares - p > 1e-12 else 0.0
