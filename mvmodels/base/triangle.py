"""The triangular factor R of a tall matrix Z, built from blocks of its rows.

R'R = Z'Z, so R stands in for Z in every least-squares question, at no cost in the number of rows.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray

Blocks = Callable[[], Iterable[FloatArray]]
"""A source of the rows of Z that can be read twice. Each block comes transposed."""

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


def by_reflections(blocks: Blocks, n_columns: int) -> FloatArray:
    """Fold each block into R by Householder reflections, which are always accurate."""
    r = np.zeros((n_columns, n_columns), order="F")
    panel = min(_PANEL_COLUMNS, n_columns)
    for block in blocks():
        r = lapack.dtpqrt(0, panel, r, block.T, overwrite_a=True, overwrite_b=True)[0]
    return np.triu(r)


def from_cross_products(gram: FloatArray) -> FloatArray | None:
    """R from Z'Z, or None if Z is so ill-conditioned that a needed digit would be lost."""
    norms = np.sqrt(np.diag(gram))
    if not np.all((norms > 1e-140) & (norms < 1e140)):
        return None
    r, failed = lapack.dpotrf(gram / np.outer(norms, norms), clean=True)
    if failed:
        return None
    inverse = lapack.dtrtri(r)[0]
    # With unit columns, each row's sum of squares is that column's variance inflation.
    if np.max(np.sum(inverse**2, axis=1)) > _LARGEST_SQUARED_CONDITION:
        return None
    return r * norms


def by_cross_products(blocks: Blocks, n_columns: int) -> FloatArray | None:
    """As `by_reflections` and several times faster, or None where that would cost accuracy."""
    gram = np.zeros((n_columns, n_columns))
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks():
            gram += block @ block.T
    return from_cross_products(gram)
