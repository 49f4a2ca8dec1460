"""Which combinations of the coefficients the data determine."""

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.linalg import ROUNDING, ColumnScales, solve_upper
from mvmodels.base.triangle import upper_factor

_TOLERANCE = 1e-8


def null_space(r: FloatArray, kept: BoolArray, scales: ColumnScales) -> FloatArray:
    """For each aliased column of the factor `r`, the combination of all columns that is zero."""
    aliased, rank = np.flatnonzero(~kept), int(kept.sum())
    null = np.zeros((len(kept), len(aliased)))
    if len(aliased):
        rotated = upper_factor(r[:, np.argsort(~kept, kind="stable")])[:rank]
        weights = solve_upper(rotated[:, :rank], rotated[:, rank:])
        lengths = np.where(scales.centred_norm > 0, scales.centred_norm, scales.size)[kept, None]
        noise = _TOLERANCE * scales.centred_norm[aliased] + 10 * ROUNDING * scales.size[aliased]
        null[kept] = np.where(np.abs(weights) * lengths > noise, -weights, 0)
        null[aliased, np.arange(len(aliased))] = 1
    return null


def undetermined_part(rows: FloatArray, null: FloatArray) -> FloatArray:
    """How far each row reaches along each null direction, with rounding errors put to zero."""
    reach = rows @ null
    return np.where(np.abs(reach) <= _TOLERANCE * (np.abs(rows) @ np.abs(null)), 0.0, reach)


def is_estimable(rows: FloatArray, null: FloatArray) -> BoolArray:
    """Which of these combinations the data determine."""
    return np.asarray(~undetermined_part(rows, null).any(axis=1))


def combine(weights: FloatArray, rows: FloatArray) -> FloatArray:
    """`weights` times `rows`. What cancels is exactly zero, and a NaN of weight zero is ignored."""
    known = np.nan_to_num(rows)
    combined = weights @ known
    combined[np.abs(combined) < 1e-13 * (np.abs(weights) @ np.abs(known))] = 0
    combined[(weights != 0) @ np.isnan(rows).any(axis=1)] = np.nan
    return combined


def estimable_weights(weights: FloatArray, rows: FloatArray, null: FloatArray) -> FloatArray:
    """Combinations of `weights` that span all whose product with `rows` the data determine."""
    lacking = np.isnan(rows).any(axis=1)
    reach = np.hstack(
        [undetermined_part(combine(weights, np.nan_to_num(rows)), null), weights[:, lacking]]
    )
    reach = reach[:, reach.any(axis=0)]
    if not reach.size:
        return weights
    vectors, sizes, _ = np.linalg.svd(reach / np.linalg.norm(reach, axis=0))
    spanning = vectors[:, int(np.sum(sizes > _TOLERANCE * sizes[0])) :].T @ weights
    return np.where(np.abs(spanning) < 1e-12, 0.0, spanning)


def independent_rows(rows: FloatArray) -> IntArray:
    """The positions of some `rows` that span them all, whatever the units of their columns."""
    from scipy.linalg import qr

    sizes = np.abs(rows).max(axis=0, initial=0)
    if not sizes.any():
        return np.arange(0)
    triangle, order = qr((rows[:, sizes > 0] / sizes[sizes > 0]).T, mode="r", pivoting=True)
    return np.sort(order[: int(np.sum(np.abs(np.diag(triangle)) > _TOLERANCE))])
