"""The triangular factor R of a tall matrix Z, built from blocks of its rows.

R'R = Z'Z, so R stands in for Z in every least-squares question, at no cost in the number of rows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray

# Cross-products lose about log10(condition²) digits. This bound leaves eleven or more.
_LARGEST_SQUARED_CONDITION = 1e4
_PANEL_COLUMNS = 16


@dataclass(frozen=True)
class Triangle:
    """The square factor `r`, the count of rows with a positive weight, and Σ log(weight)."""

    r: FloatArray
    nobs: int
    log_weight: float = 0.0

    @staticmethod
    def merged(parts: Sequence["Triangle"]) -> "Triangle":
        """The factor of all the parts' rows together."""
        r = upper_factor(np.vstack([part.r for part in parts]))
        return Triangle(r, sum(part.nobs for part in parts), sum(part.log_weight for part in parts))


def upper_factor(matrix: FloatArray) -> FloatArray:
    """The square R of a QR decomposition, padded with zeros if `matrix` has too few rows."""
    n_rows, n_columns = matrix.shape
    r = np.zeros((n_columns, n_columns))
    if matrix.size:
        packed = lapack.dgeqrf(matrix, lwork=64 * n_columns)[0]
        r[: min(n_rows, n_columns)] = np.triu(packed[:n_columns])
    return r


def by_reflections(blocks: Iterable[FloatArray], n_columns: int) -> FloatArray:
    """Fold each transposed block into R by Householder reflections, which are always accurate."""
    r = np.zeros((n_columns, n_columns), order="F")
    panel = min(_PANEL_COLUMNS, n_columns)
    for block in blocks:
        r = lapack.dtpqrt(0, panel, r, block.T, overwrite_a=True, overwrite_b=True)[0]
    return np.triu(r)


def from_cross_products(gram: FloatArray, norms: FloatArray) -> FloatArray | None:
    """R from Z'Z, or None if Z is so ill-conditioned that a needed digit would be lost.

    `norms` are the lengths of the columns as they were multiplied, before any centring of `gram`.
    """
    if not np.all((norms > 1e-140) & (norms < 1e140)):
        return None
    if not len(gram):
        return gram
    r, failed = lapack.dpotrf(gram / np.outer(norms, norms), clean=True)
    # With unit columns, the sums of squares of the rows of R⁻¹ are the variance inflations.
    if failed or not np.all(np.sum(lapack.dtrtri(r)[0] ** 2, axis=1) < _LARGEST_SQUARED_CONDITION):
        return None
    return r * norms
