"""The MM estimate as an equivalent least-squares fit, from which all its tests follow.

At convergence the MM estimate is a weighted least-squares fit. Under elliptical errors its
covariance has the Kronecker form of that fit, times one number (Kudraszow and Maronna, 2011). With
that number put into the weights, and the rows counted by their weights, the tests, intervals and
plots of the linear model apply unchanged.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.distributions.multivariate import approximation_notes
from mvmodels.linear.engine.solved_design import Fitted, fit_design
from mvmodels.linear.estimates import ClassicalEstimates
from mvmodels.linear.hypotheses.tester import Tester
from mvmodels.linear.robust.bisquare import cutoffs, normal_mean
from mvmodels.linear.robust.mm import MMFit

METHOD = "MM estimates, with standard errors and df corrected for the weights"
# With fewer rows than this for each coefficient and response, the tests can miss their level.
_ROWS_PER_COLUMN = 4


def variance_factor(found: MMFit, rank: int, n_responses: int) -> float:
    """The number f for which the coefficients have the covariance f E / df ⊗ (X'WX)⁻¹.

    E is the weighted error matrix. The first factor is the sandwich formula, and the second is
    Huber's correction for few rows. The third was fitted to simulations under normal errors: on few
    rows the S estimate can settle on a chance pattern, which no formula in the residuals shows.
    """
    is_used = found.weights > 0
    w, t = found.weights[is_used], found.relative[is_used]
    slopes = w - 4 * t * (1 - t) / n_responses
    sandwich = (w**2 @ t) / (w @ t) * w.sum() * effective_rows(w) / slopes.sum() ** 2
    huber = 1 + rank / len(w) * slopes.var() / slopes.mean() ** 2
    width = rank + n_responses
    return float(sandwich * huber * (1 + rank * width / (len(is_used) - width) ** 2))


def effective_rows(weights: FloatArray) -> int:
    """Kish's number of equally weighted rows that carry as much information."""
    return round(weights.sum() ** 2 / (weights @ weights))


def consistency_factor(found: MMFit, n_responses: int) -> float:
    """What the weighted covariance of normal errors must be multiplied by to estimate their own.

    That depends on the cutoff in units of the errors' standard deviation. Outliers inflate the S
    scale, and with it the cutoff, so the cutoff is inferred from the rows that have weight.
    """
    p, cutoff = n_responses, cutoffs(n_responses)[1]
    observed = np.average(np.minimum(found.relative, 1), weights=found.weights)
    for _ in range(20):
        expected = normal_mean([0, 1, -2, 1], cutoff, p) / normal_mean([1, -2, 1], cutoff, p)
        factor = p / (expected * cutoff**2)
        cutoff = max(np.sqrt(p / (factor * observed)), cutoffs(p)[0])
    return factor


def equivalent_fit(ordinary: Fitted, found: MMFit) -> Fitted:
    """The fit that has the MM coefficients, their covariance, and a robust error covariance."""
    rank, p, weights = ordinary.solution.rank, ordinary.solution.n_responses, found.weights
    nobs = effective_rows(weights)
    error_factor = consistency_factor(found, p) * nobs / weights.sum()
    factor = variance_factor(found, rank, p)
    scaled = weights * error_factor / factor
    fitted = fit_design(replace(ordinary.design, weights=scaled))
    solution = fitted.solution
    if (lost := ordinary.solution.kept != solution.kept).any() or nobs - rank < p:
        what = listing(ordinary.columns[lost]) if lost.any() else "the error covariance"
        raise DataError(f"Too few rows keep their weight to estimate {what}. Use fewer terms.")
    r_e = solution.r_e * np.sqrt(factor)
    triangle = replace(solution.triangle, nobs=nobs)
    return Fitted(ordinary.design, replace(solution, triangle=triangle, r_e=r_e))


def small_sample_notes(fitted: Fitted) -> list[str]:
    """A note if there are too few rows for the tests to be trusted."""
    enough = _ROWS_PER_COLUMN * (fitted.solution.rank + fitted.solution.n_responses)
    if fitted.design.nobs >= enough:
        return []
    return [f"With fewer than {enough} rows for this model, robust p-values can be too small."]


class MMEstimates(ClassicalEstimates):
    """The estimates of the equivalent fit. Effect sizes are in robust standard deviations."""

    is_wishart = False
    method = METHOD

    def level_notes(self, df: Any) -> list[str]:
        """A note if there are too few rows for the tests to be trusted."""
        return small_sample_notes(self._fitted)

    def with_own_variances(self) -> Any:
        """Refuse Games and Howell's test, whose variances are not robust."""
        return super(ClassicalEstimates, self).with_own_variances()


class MMTester(Tester):
    """The F approximations of the four statistics, in tables that name the estimator."""

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        self._small_sample = small_sample_notes(fitted)

    @property
    def heading(self) -> list[str]:
        """The line that names the estimator."""
        return [METHOD]

    def notes(self, tests: Any, hypotheses: Any) -> list[str]:
        """Notes on the accuracy of the p-values."""
        sizes = [(len(each.r_e), each.df, each.df_error) for each in hypotheses]
        return [*approximation_notes(tests, sizes), *self._small_sample]
