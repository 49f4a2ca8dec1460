"""The sign of an axis, which its mathematics leaves open."""

import numpy as np

from mvmodels.base.arrays import FloatArray


def column_signs(columns: FloatArray) -> FloatArray:
    """The signs that give each column a positive sum or, if that is zero, a positive lead."""
    sizes = np.abs(columns)
    sums = columns.sum(axis=0)
    leading = np.argmax(sizes > sizes.max(axis=0) / 2, axis=0)
    leads = columns[leading, np.arange(columns.shape[1])]
    return np.where(np.where(np.abs(sums) > 1e-9 * sizes.sum(axis=0), sums, leads) < 0, -1.0, 1.0)
