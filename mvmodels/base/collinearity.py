"""When a covariance matrix is singular, and when it is so nearly singular as to need a warning.

An inverted covariance gives every direction unit variance. If shares sum to 100 but for rounding,
that rounding then counts as much as any variable. The data cannot tell this from a real but small
difference, such as that between a start and an end time, so such columns are analysed with a
warning.
"""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing, warn
from mvmodels.base.extremes import typical_deviation
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent

# The least standard deviation of a combination, of unit length, of standardised variables. It is
# the tolerance of R's lda, and near to those of summary.manova and car's Anova.
COLLINEAR = 1e-4


def collinear_columns(
    r: FloatArray, size: FloatArray, *rows: FloatArray, tolerance: float = COLLINEAR
) -> BoolArray:
    """Which columns are constant, or follow from those to their left to within `tolerance`.

    `r` is a factor of the centred cross-products, and `size` holds the lengths of the columns
    before centring. One extreme row can make up nearly all of two columns' sums of squares without
    being a relation between them. So if `rows` are given, as residuals or raw values or both, such
    columns are judged by the spread of their ordinary rows.
    """

    def judged_by(spread: FloatArray) -> BoolArray:
        return ~drop_dependent(r, r.shape[1], ColumnScales(spread, size), tolerance * spread)[1]

    spread = column_norms(r)
    found = judged_by(spread)
    if not rows or not found.any():
        return found
    ordinary = spread
    for values in rows:
        typical = 1.5 * typical_deviation(values) * np.sqrt(len(values))
        has_outlier = (typical > 0) & (typical < spread / 10)
        ordinary = np.where(has_outlier, np.minimum(typical, ordinary), ordinary)
    return judged_by(ordinary)


def singular_columns(r: FloatArray, size: FloatArray, *rows: FloatArray) -> BoolArray:
    """The `collinear_columns` of which only floating-point error is left."""
    return collinear_columns(r, size, *rows, tolerance=0)


def name_relation(r: FloatArray, collinear: BoolArray, names: Sequence[str]) -> str:
    """The other columns that the `collinear` ones follow from, for a message."""
    spread = column_norms(r)
    unit = r / np.where(spread > 0, spread, 1)
    weights = np.abs(np.linalg.lstsq(unit[:, ~collinear], unit[:, collinear], rcond=None)[0])
    involved = np.array(names)[~collinear][weights.max(axis=1, initial=0) > 10 * COLLINEAR]
    return listing(involved.tolist()) if involved.size else "the other variables"


def describe_collinear(
    r: FloatArray, collinear: BoolArray, names: Sequence[str], subject: str
) -> str:
    """The text of the warning about the `collinear` columns."""
    return (
        f"Among the {subject}, {listing(np.array(names)[collinear].tolist())} can be computed "
        f"from {name_relation(r, collinear, names)} to four digits. What is left counts as a "
        "variable like any other: if it is only rounding, as when rounded shares sum to a "
        "constant, leave that column out."
    )


def warn_if_collinear(
    r: FloatArray, size: FloatArray, names: Sequence[str], subject: str, *rows: FloatArray
) -> None:
    """For a method that keeps its accuracy on such columns, but takes their rounding for data."""
    if (collinear := collinear_columns(r, size, *rows)).any():
        warn(describe_collinear(r, collinear, names, subject))
