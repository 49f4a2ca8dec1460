"""What exploratory and confirmatory fits share when they are tested and compared."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mvmodels.base.errors import DataError
from mvmodels.covariance.moments import Moments

# Beyond this, scipy's series for the noncentral χ² is slow, and the normal limit is as good.
_LARGEST_SERIES = 1e6


def rmsea_interval(statistic: float, df: float, count: int) -> tuple[float, float]:
    """The 90% interval, from the noncentral χ². `count` is n in lavaan, and n - 1 in psych."""

    def limit(below: float) -> float:
        if special.chdtr(df, statistic) <= below:
            return 0.0
        if statistic < _LARGEST_SERIES:
            shift = special.chndtrinc(statistic, df, below)
        else:
            shift = max(statistic - df - special.ndtri(below) * np.sqrt(4 * statistic - 2 * df), 0)
        return float(np.sqrt(shift / (df * count)))

    return limit(0.95), limit(0.05)


def observed_frame(moments: Moments, counts_means: bool = False) -> pd.DataFrame:
    """The data that a likelihood refers to, with sorted columns, for comparing fits.

    The index records whether the means count as parameters, so that fits that differ in this are
    never ranked together.
    """
    names = moments.names
    if moments.has_rows:
        design = moments.design.in_memory("This comparison")
        frame = pd.DataFrame(design.predictor_matrix(), design.index, names)
    else:
        cov = moments.corr.round(12) * np.outer(moments.sd, moments.sd)
        frame = pd.DataFrame(cov, names, names).sort_index()
    return pd.concat({f"{moments.nobs} rows, means {counts_means}": frame.sort_index(axis=1)})


def require_same_moments(each: Sequence[Moments]) -> None:
    """Refuse fits to different variables, rows or kinds of correlation."""

    def summary(moments: Moments) -> np.ndarray:
        order = np.argsort(moments.names)
        return np.vstack([moments.corr[np.ix_(order, order)], np.log(moments.sd[order])])

    first = each[0]
    for number, other in enumerate(each[1:], start=2):
        if sorted(first.names) != sorted(other.names):
            raise DataError(f"Models 1 and {number} have different variables, so they do not nest.")
        if first.nobs != other.nobs or not np.allclose(summary(first), summary(other), 0, 1e-8):
            raise DataError(
                f"Models 1 and {number} were fitted to different rows, units or kinds of "
                "correlation, so they cannot be compared."
            )
