"""The triangular factor R of a tall matrix Z, built from blocks of its rows.

R'R = Z'Z, so every least-squares calculation can use R in place of Z, at a cost that does not
depend on the number of rows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray
from mvmodels.base.threads import one_blas_thread

# Forming Z'Z loses about log10(condition number²) digits. This bound leaves eleven or more.
_LARGEST_SQUARED_CONDITION = 1e4
_PANEL_COLUMNS = 16
# numpy and scipy each have a BLAS with its own threads. Calling one while the other's threads are
# still busy-waiting can take ten times as long, so scipy gets only matrices too small for threads.
_SMALL_TRIANGLE = 64
# BLAS starts its threads for a block of more numbers than this.
_SMALL_BLOCK = 8000
# BLAS parallelises the products of wider blocks well by itself.
WIDEST_IN_THREADS = 500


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
    if matrix.size and max(matrix.shape) <= _SMALL_TRIANGLE:
        factored = lapack.dgeqrf(matrix)[0]
        for row in range(min(n_rows, n_columns)):
            r[row, row:] = factored[row, row:]
    elif matrix.size:
        r[: min(n_rows, n_columns)] = np.linalg.qr(matrix, mode="r")
    return r


def cholesky_upper(matrix: FloatArray) -> FloatArray | None:
    """R with R'R = `matrix`, or None if that is not positive definite."""
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        return None


def solve_square(matrix: FloatArray, rhs: FloatArray) -> FloatArray:
    """``np.linalg.solve``, without the overhead that dominates it for a small matrix."""
    if len(matrix) > _SMALL_TRIANGLE:
        return np.linalg.solve(matrix, rhs)
    *_, solution, zero_pivot = lapack.dgesv(matrix, rhs)
    if zero_pivot:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def invert_upper(r: FloatArray) -> FloatArray:
    """The inverse of a nonsingular upper triangular matrix, by recursive 2 x 2 blocks."""
    if len(r) <= _SMALL_TRIANGLE:
        return lapack.dtrtri(r)[0] if r.size else r.copy()
    half, inverse = len(r) // 2, np.zeros(r.shape)
    inverse[:half, :half] = top = invert_upper(r[:half, :half])
    inverse[half:, half:] = bottom = invert_upper(r[half:, half:])
    inverse[:half, half:] = -top @ r[:half, half:] @ bottom
    return inverse


def by_reflections(blocks: Iterable[FloatArray], n_columns: int) -> FloatArray:
    """R by Householder QR, updated with one transposed block of rows at a time."""
    r = np.zeros((n_columns, n_columns), order="F")
    panel = min(_PANEL_COLUMNS, n_columns)
    for block in blocks:
        with one_blas_thread(block.size > _SMALL_BLOCK and n_columns <= WIDEST_IN_THREADS):
            r = lapack.dtpqrt(0, panel, r, block.T, overwrite_a=True, overwrite_b=True)[0]
    # LAPACK does not touch the zeros below the diagonal.
    return np.ascontiguousarray(r)


def from_cross_products(gram: FloatArray, norms: FloatArray) -> FloatArray | None:
    """R by Cholesky from Z'Z, or None if Z is too ill-conditioned for that to be accurate.

    `norms` are the norms of the columns of Z when Z'Z was formed, before any centring of `gram`.
    """
    if not ((norms > 1e-140) & (norms < 1e140)).all():
        return None
    if not len(gram):
        return gram
    r = cholesky_upper(gram / (norms[:, None] * norms))
    # With unit columns, the rows of R⁻¹ have the variance inflation factors as sums of squares.
    if r is None or not ((invert_upper(r) ** 2).sum(axis=1) < _LARGEST_SQUARED_CONDITION).all():
        return None
    return r * norms
