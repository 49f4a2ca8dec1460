"""When a covariance matrix is singular, and when it is so nearly singular as to need a warning.

Inverting a covariance matrix gives every direction unit variance. If rounded shares sum to nearly
100, their rounding error then counts as much as any variable. The data cannot tell this from a real
but small difference, such as that between a start and an end time, so such columns are analysed
with a warning.
"""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing, warn
from mvmodels.base.extremes import typical_deviation
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent

# Standardised variables are collinear if a unit-length combination of them has a smaller standard
# deviation than this. It is the tolerance of R's lda, and near those of summary.manova and car's
# Anova.
COLLINEAR = 1e-4


def collinear_columns(
    r: FloatArray, size: FloatArray, *rows: FloatArray, tolerance: float = COLLINEAR
) -> BoolArray:
    """Which columns are constant, or follow from those to their left to within `tolerance`.

    `r` is a triangular factor of the centred cross-products, and `size` holds the norms of the
    columns before centring. One outlier can make up nearly all of two columns' sums of squares, so
    that they look collinear when they are not. If `rows` are given (residuals, raw values or both),
    the tolerance for such columns is relative to a robust scale instead.
    """

    def dependent_at(centred_norm: FloatArray) -> BoolArray:
        return ~drop_dependent(
            r, r.shape[1], ColumnScales(centred_norm, size), tolerance * centred_norm
        )[1]

    centred_norm = column_norms(r)
    found = dependent_at(centred_norm)
    if not rows or not found.any():
        return found
    robust_norm = centred_norm
    for values in rows:
        typical = 1.5 * typical_deviation(values) * np.sqrt(len(values))
        has_outlier = (typical > 0) & (typical < centred_norm / 10)
        robust_norm = np.where(has_outlier, np.minimum(typical, robust_norm), robust_norm)
    return dependent_at(robust_norm)


def singular_columns(r: FloatArray, size: FloatArray, *rows: FloatArray) -> BoolArray:
    """Which columns are exactly collinear, up to floating-point error."""
    return collinear_columns(r, size, *rows, tolerance=0)


def name_relation(r: FloatArray, collinear: BoolArray, names: Sequence[str]) -> str:
    """The other columns that the `collinear` ones follow from, for a message."""
    centred_norm = column_norms(r)
    unit = r / np.where(centred_norm > 0, centred_norm, 1)
    weights = np.abs(np.linalg.lstsq(unit[:, ~collinear], unit[:, collinear], rcond=None)[0])
    involved = np.array(names)[~collinear][weights.max(axis=1, initial=0) > 10 * COLLINEAR]
    return listing(involved.tolist()) if involved.size else "the other variables"


def describe_collinear(
    r: FloatArray, collinear: BoolArray, names: Sequence[str], subject: str
) -> str:
    """The text of the warning about the `collinear` columns."""
    return (
        f"Among the {subject}, {listing(np.array(names)[collinear].tolist())} can be computed "
        f"from {name_relation(r, collinear, names)} to four digits. The tiny remainder gets "
        "as much weight as any variable. If it is only rounding error, as when rounded shares sum "
        "to a constant, leave that column out."
    )


def warn_if_collinear(
    r: FloatArray, size: FloatArray, names: Sequence[str], subject: str, *rows: FloatArray
) -> None:
    """Warn of collinear columns, whose rounding error the method would treat as data."""
    if (collinear := collinear_columns(r, size, *rows)).any():
        warn(describe_collinear(r, collinear, names, subject))
