"""Rank decisions that do not depend on units, and small triangular solves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.triangle import invert_upper, upper_factor

# Below the 5e-8 that the last column of NIST's Filip problem really adds.
RANK_TOLERANCE = 1e-10
# What rounding alone can leave of a column, relative to the numbers that were combined.
ROUNDING = 1e-14
# Past this, hypot's care for each cell is worth avoiding.
_FEW_CELLS = 10_000


@dataclass(frozen=True)
class ColumnScales:
    """Two lengths of each column: about its mean (`spread`) and about zero (`size`)."""

    spread: FloatArray
    size: FloatArray

    def __getitem__(self, columns: object) -> "ColumnScales":
        return ColumnScales(self.spread[columns], self.size[columns])  # type: ignore[call-overload]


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
    """The scales of the columns behind a triangular factor."""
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
    """``np.kron`` of two matrices, which is several times quicker for small ones."""
    shape = len(first) * len(second), first.shape[1] * second.shape[1]
    return (first[:, None, :, None] * second[:, None, :]).reshape(shape)


def drop_dependent(
    matrix: FloatArray, n_candidates: int, scales: ColumnScales, blur: FloatArray | None = None
) -> tuple[FloatArray, BoolArray]:
    """Triangularise `matrix`, leaving out the columns that depend on those to their left.

    Only the first `n_candidates` columns can be left out. Returns the factor of the columns that
    remain, and the mask of the candidates that were kept. `blur` is the length of an error in each
    column that is to be allowed for, beyond that of floating point.
    """
    r = upper_factor(matrix)
    kept = np.arange(n_candidates)
    while (column := _first_dependent(r, kept, scales, blur)) is not None:
        # Nothing is left of these for any later column to explain, so they can go in one step.
        remainder = column_norms(r[column:, column : kept.size])
        spent = remainder <= RANK_TOLERANCE * scales.spread[kept[column:]]
        spent[0] = True
        dropped = column + np.flatnonzero(spent)
        kept = np.delete(kept, dropped)
        r = np.delete(r, dropped, axis=1)
        r[column : r.shape[1], column:] = upper_factor(r[column:, column:])
        r = r[: r.shape[1]]
    mask = np.zeros(n_candidates, dtype=bool)
    mask[kept] = True
    return r, mask


def _first_dependent(
    r: FloatArray, kept: IntArray, scales: ColumnScales, blur: FloatArray | None
) -> int | None:
    r, scales = r[: kept.size, : kept.size], scales[kept]
    dependent = np.abs(np.diag(r)) <= RANK_TOLERANCE * scales.spread
    sound = int(np.argmax(dependent)) if dependent.any() else len(r)
    # Column j of R⁻¹ holds the combination that leaves one unit of column j. If rounding in the
    # numbers so combined can reach that unit, what is left is noise.
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = invert_upper(r[:sound, :sound])
        noise = ROUNDING * scales.size[:sound] @ np.abs(inverse)
        if blur is not None:
            noise += column_norms(blur[kept[:sound], None] * inverse)
    dependent[:sound] = ~(noise < 1)
    return int(np.argmax(dependent)) if dependent.any() else None


def dependent_columns(centred: FloatArray, size: FloatArray | None = None) -> BoolArray:
    """Which columns are constant, or linear combinations of those to their left.

    `centred` holds centred data or their triangular factor. `size` holds the lengths of the columns
    before centring, by which a spread that is mere rounding is recognised.
    """
    spread = column_norms(centred)
    scales = ColumnScales(spread, spread if size is None else size)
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
    """The signs that give each column a positive sum or, if that is zero, a positive lead."""
    sizes = np.abs(columns)
    sums = columns.sum(axis=0)
    leading = np.argmax(sizes > sizes.max(axis=0) / 2, axis=0)
    leads = columns[leading, np.arange(columns.shape[1])]
    return np.where(np.where(np.abs(sums) > 1e-9 * sizes.sum(axis=0), sums, leads) < 0, -1.0, 1.0)
