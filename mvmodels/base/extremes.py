"""Values so extreme that they make up nearly all of a column's sum of squares."""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing, warn

_ROWS_SAMPLED = 1000
# If one value is this many MADs away, centring leaves the other rows at most six digits.
_TOO_FAR = 1e10


def typical_deviation(x: FloatArray) -> FloatArray:
    """The median absolute deviation of each column; zero only if the column is constant.

    If most values are tied, it is the lower median of the deviations that are not zero.
    """
    deviations = np.abs(x - np.median(x, axis=0))
    typical = np.median(deviations, axis=0)
    for j in np.flatnonzero((typical == 0) & deviations.any(axis=0)):
        typical[j] = np.quantile(deviations[deviations[:, j] > 0, j], 0.5, method="lower")
    return typical


def warn_of_extreme_values(x: FloatArray, names: Sequence[str]) -> None:
    """Warn if centring on the mean would round away the differences among the ordinary rows."""
    sample, ranges = x[:: max(len(x) // _ROWS_SAMPLED, 1)], x.max(axis=0) - x.min(axis=0)
    # A typical deviation is at least half the smallest step between values, which is quick to find.
    ordered = np.sort(sample, axis=0)
    steps = ordered[1:] - ordered[:-1]
    if not ((steps > 0) & (steps / 2 < ranges / _TOO_FAR)).any():
        return
    typical = typical_deviation(sample)
    extreme = (typical > 0) & (ranges / _TOO_FAR > typical)
    if extreme.any():
        values = x[:, extreme].ravel()
        warn(
            f"There are extreme values in {listing(np.array(names)[extreme].tolist())}, such as "
            f"{values[np.abs(values).argmax()]:.10g}. Beside them the differences among the other "
            "rows can be lost to rounding, so the result may be wrong. If they are codes for "
            "missing values, replace them with NaN."
        )
