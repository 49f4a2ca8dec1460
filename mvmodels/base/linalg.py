"""Numerical rank that does not depend on units, and solutions of triangular systems."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.triangle import invert_upper, upper_factor

# A column is dependent if its residual on the earlier ones is below this share of its centred norm.
# In NIST's Filip problem, which has full rank, the last column's share is 5e-8.
RANK_TOLERANCE = 1e-10
# The largest residual that rounding error can leave, relative to the numbers that were combined.
ROUNDING = 1e-14
# For larger matrices `np.hypot` is too slow, and is used only where the squares leave the range of
# floats.
_FEW_CELLS = 10_000


@dataclass(frozen=True)
class ColumnScales:
    """The Euclidean norms of each column: after centring (`centred_norm`), and before (`size`)."""

    centred_norm: FloatArray
    size: FloatArray

    def __getitem__(self, columns: object) -> "ColumnScales":
        return ColumnScales(self.centred_norm[columns], self.size[columns])  # type: ignore[call-overload]


def column_norms(matrix: FloatArray) -> FloatArray:
    """Euclidean lengths of the columns, without overflow or underflow."""
    if matrix.ndim == 2 and matrix.size > _FEW_CELLS:
        with np.errstate(over="ignore", under="ignore"):
            norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix, dtype=float))
        unsafe = ~((norms > 1e-140) & (norms < 1e140))
        norms[unsafe] = np.hypot.reduce(matrix[:, unsafe], axis=0, initial=0.0)
        return norms
    return np.hypot.reduce(matrix, axis=0, initial=0.0)


def column_scales(r: FloatArray, constant_first: bool) -> ColumnScales:
    """The norms of the columns of Z, from its triangular factor `r`."""
    size = column_norms(r)
    return ColumnScales(column_norms(r[1:]) if constant_first else size, size)


def solve_upper(r: FloatArray, rhs: FloatArray, transposed: bool = False) -> FloatArray:
    """Solve R x = rhs, or R'x = rhs, for a nonsingular upper triangle."""
    if not rhs.size:
        return np.zeros(rhs.shape)
    # LAPACK's own routine wakes BLAS's threads for any size, and they then spin on the other cores.
    columns = rhs.reshape(len(rhs), -1)
    return blas.dtrsm(1.0, r, columns, trans_a=int(transposed)).reshape(rhs.shape)


def kronecker(first: FloatArray, second: FloatArray) -> FloatArray:
    """The Kronecker product. For small matrices this is several times faster than ``np.kron``."""
    shape = len(first) * len(second), first.shape[1] * second.shape[1]
    return (first[:, None, :, None] * second[:, None, :]).reshape(shape)


def drop_dependent(
    matrix: FloatArray,
    n_candidates: int,
    scales: ColumnScales,
    error_norms: FloatArray | None = None,
) -> tuple[FloatArray, BoolArray]:
    """Triangularise `matrix`, leaving out the columns that depend on those to their left.

    Only the first `n_candidates` columns can be left out. Returns the factor of the columns that
    remain, and the mask of the candidates that were kept. `error_norms` gives each column an error
    to tolerate in addition to floating-point error.
    """
    r = upper_factor(matrix)
    kept = np.arange(n_candidates)
    while (column := _first_dependent(r, kept, scales, error_norms)) is not None:
        # Drop in one step all later columns whose residuals are already negligible.
        remainder = column_norms(r[column:, column : kept.size])
        negligible = remainder <= RANK_TOLERANCE * scales.centred_norm[kept[column:]]
        negligible[0] = True
        dropped = column + np.flatnonzero(negligible)
        kept = np.delete(kept, dropped)
        r = np.delete(r, dropped, axis=1)
        r[column : r.shape[1], column:] = upper_factor(r[column:, column:])
        r = r[: r.shape[1]]
    mask = np.zeros(n_candidates, dtype=bool)
    mask[kept] = True
    return r, mask


def _first_dependent(
    r: FloatArray, kept: IntArray, scales: ColumnScales, error_norms: FloatArray | None
) -> int | None:
    r, scales = r[: kept.size, : kept.size], scales[kept]
    dependent = np.abs(r.diagonal()) <= RANK_TOLERANCE * scales.centred_norm
    n_independent = int(np.argmax(dependent)) if dependent.any() else len(r)
    # Column j of R⁻¹ holds the weights that give column j's residual, scaled to unit norm. If the
    # rounding errors of the weighted columns can add up to 1, that residual is only noise.
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = invert_upper(r[:n_independent, :n_independent])
        noise = ROUNDING * scales.size[:n_independent] @ np.abs(inverse)
        if error_norms is not None:
            noise += column_norms(error_norms[kept[:n_independent], None] * inverse)
    dependent[:n_independent] = ~(noise < 1)
    return int(np.argmax(dependent)) if dependent.any() else None


def dependent_columns(centred: FloatArray, size: FloatArray | None = None) -> BoolArray:
    """Which columns are constant, or linear combinations of those to their left.

    `centred` holds centred data or their triangular factor. `size` holds the norms of the columns
    before centring, which are needed to recognise a column that is constant but for rounding.
    """
    centred_norm = column_norms(centred)
    scales = ColumnScales(centred_norm, centred_norm if size is None else size)
    return ~drop_dependent(centred, centred.shape[1], scales)[1]


def log_determinant(r: FloatArray) -> float:
    """log|R'R| of a nonsingular triangle."""
    return 2 * float(np.sum(np.log(np.abs(np.diag(r)))))


def to_correlation(covariance: FloatArray) -> FloatArray:
    """Scale a covariance matrix to a unit diagonal."""
    sd = np.sqrt(np.diag(covariance))
    correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def column_signs(columns: FloatArray) -> FloatArray:
    """The signs that make each column's sum positive or, if it is zero, its first large entry."""
    sizes = np.abs(columns)
    sums = columns.sum(axis=0)
    leading = np.argmax(sizes > sizes.max(axis=0) / 2, axis=0)
    leads = columns[leading, np.arange(columns.shape[1])]
    return np.where(np.where(np.abs(sums) > 1e-9 * sizes.sum(axis=0), sums, leads) < 0, -1.0, 1.0)
