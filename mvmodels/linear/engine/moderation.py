"""Smyth's (2004) empirical Bayes estimate of the variances of many responses.

The true variances are taken to follow a scaled inverse χ² distribution. Its degrees of freedom and
scale are found from the mean and the variance of the logarithms of the sample variances.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError

_FEWEST_RESPONSES = 3
_RESPONSES_PER_KNOT, _MOST_KNOTS = 10, 4


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior's degrees of freedom, and its variance for each response."""

    df: float
    variance: FloatArray
    has_trend: bool

    @property
    def title(self) -> str:
        """The covariance in words."""
        trend = ", with a trend on the mean" if self.has_trend else ""
        df = f"{self.df:.3g}" if self.df < 100 else f"{self.df:,.0f}"
        return f"moderated, on {df} prior df{trend}"

    def posterior(self, sum_sq: FloatArray, df: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each response's moderated variance, and its degrees of freedom."""
        variance = self.variance + (sum_sq - df * self.variance) / (df + self.df)
        # The prior cannot know more than all the responses together.
        return variance, np.minimum(df + self.df, df.sum())


def _inverse_trigamma(value: float) -> float:
    """Newton's method on the reciprocal, which is nearly linear, as in Smyth's appendix."""
    x = 0.5 + 1 / value
    for _ in range(100):
        trigamma = special.polygamma(1, x)
        step = trigamma * (1 - trigamma / value) / special.polygamma(2, x)
        x += step
        if abs(step) < 1e-12 * x:
            break
    return float(x)


def _trend_basis(means: FloatArray, usable: BoolArray) -> FloatArray:
    """A natural cubic spline with knots at quantiles of the means, and level beyond their range."""
    from scipy.interpolate import CubicSpline

    count = min(2 + int(usable.sum()) // _RESPONSES_PER_KNOT, _MOST_KNOTS)
    knots = np.unique(np.quantile(means[usable], np.linspace(0, 1, count)))
    if knots[-1] - knots[0] <= 0:
        return np.ones((len(means), 1))
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(means.clip(*knots[[0, -1]]))


def estimate_prior(
    sum_sq: FloatArray, df: FloatArray, usable: BoolArray, means: FloatArray | None
) -> Prior:
    """The prior of the `usable` responses, whose variance has a trend on any `means`."""
    if usable.sum() < _FEWEST_RESPONSES:
        raise DataError(
            f"cov_type='moderated' learns from the variances of many responses, and needs at least "
            f"{_FEWEST_RESPONSES} that have one; got {usable.sum()}. Fit without cov_type."
        )
    halves, which = np.unique(df[usable] / 2, return_inverse=True)
    logs = np.log(sum_sq[usable] / 2) - special.digamma(halves)[which]
    # The means of centred responses differ by rounding error alone, which carries no trend.
    if means is not None and np.ptp(means[usable]) < 1e-10 * np.exp(np.median(logs) / 2):
        means = None
    if means is None:
        centre, rank = np.full(len(df), logs.mean()), 1
    else:
        basis = _trend_basis(means, usable)
        centre, rank = basis @ np.linalg.lstsq(basis[usable], logs, rcond=None)[0], basis.shape[1]
    spread = np.sum((logs - centre[usable]) ** 2) / (len(logs) - rank)
    excess = spread - special.polygamma(1, halves)[which].mean()
    if excess > 0:
        half = _inverse_trigamma(excess)
        return Prior(2 * half, np.exp(centre + special.digamma(half)) / half, means is not None)
    # The variances differ no more than chance would make them, so they are pooled.
    pooled = np.full(len(df), np.mean(sum_sq[usable] / df[usable]))
    return Prior(np.inf, pooled if means is None else np.exp(centre), means is not None)
