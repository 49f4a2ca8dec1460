"""When a covariance matrix is too near to singular to be inverted.

Least squares projects, and so bears columns that differ only in their tenth digit. An inverted
covariance blows each direction up to unit variance, so that the rounding of shares that sum to 100
would count as much as any variable.
"""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing, warn
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent

# The least standard deviation of a combination, of unit length, of standardised variables. It is
# the tolerance of R's lda, and near to those of summary.manova and car's Anova.
COLLINEAR = 1e-4


def collinear_columns(
    r: FloatArray, size: FloatArray, centred: FloatArray | None = None
) -> BoolArray:
    """Which columns are constant, or follow from those to their left to within `COLLINEAR`.

    `r` is the triangular factor of the `centred` rows, and `size` holds the lengths of the columns
    before centring.
    """

    def judged_by(spread: FloatArray) -> BoolArray:
        return ~drop_dependent(r, r.shape[1], ColumnScales(spread, size), COLLINEAR * spread)[1]

    spread = column_norms(r)
    found = judged_by(spread)
    if centred is None or not found.any():
        return found
    # One wild row can make up nearly all of two columns' spread, and is no relation between them.
    typical = 1.5 * np.median(np.abs(centred - np.median(centred, axis=0)), axis=0)
    typical *= np.sqrt(len(centred))
    wild = (typical > 0) & (typical < spread / 10)
    return judged_by(np.where(wild, typical, spread)) if wild.any() else found


def name_relation(r: FloatArray, collinear: BoolArray, names: Sequence[str]) -> str:
    """The other columns that the `collinear` ones follow from, for a message."""
    spread = column_norms(r)
    unit = r / np.where(spread > 0, spread, 1)
    weights = np.abs(np.linalg.lstsq(unit[:, ~collinear], unit[:, collinear], rcond=None)[0])
    involved = np.array(names)[~collinear][weights.max(axis=1, initial=0) > 10 * COLLINEAR]
    return listing(involved.tolist()) if involved.size else "the other variables"


def warn_if_collinear(r: FloatArray, size: FloatArray, names: Sequence[str], subject: str) -> None:
    """For a method that keeps its accuracy on such columns, but takes their rounding for data."""
    if (collinear := collinear_columns(r, size)).any():
        warn(
            f"Among the {subject}, {listing(np.array(names)[collinear].tolist())} can be computed "
            f"from {name_relation(r, collinear, names)} to four digits. What is left counts as a "
            "variable like any other: if it is only rounding, leave that column out."
        )
