"""Fisher's information for a model of a covariance matrix Σ, and the delta method.

In a factor model the derivative of Σ in each parameter is ab' + ba' for two vectors a and b, so no
array of p² rows is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.options import check_fraction
from mvmodels.covariance.validity import standardised
from mvmodels.distributions.tails import normal_critical

FLAT = 1e-10
_FEWEST_ROWS = 100


@dataclass(frozen=True)
class Directions:
    """The vectors a and b of dΣ = ab' + ba', with a column for each parameter."""

    a: FloatArray
    b: FloatArray

    def of_cells(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """The derivatives of some cells of Σ, a row each."""
        return self.a[rows] * self.b[columns] + self.b[rows] * self.a[columns]

    def row_scores(self, rows: FloatArray) -> FloatArray:
        """Half of w' dΣ w, for each of the `rows` w."""
        return (rows @ self.a) * (rows @ self.b)

    def score(self, weight: FloatArray) -> FloatArray:
        """Half of tr(`weight` dΣ)."""
        return np.sum(self.a * (weight @ self.b), axis=0)

    def information(self, precision: FloatArray, other: "Directions | None" = None) -> FloatArray:
        """One row's information, ½ tr(Σ⁻¹ dΣ Σ⁻¹ dΣ), between these and the `other` parameters."""
        other = other or self
        a, b = self.a.T @ precision, self.b.T @ precision
        return (a @ other.a) * (b @ other.b) + (a @ other.b) * (b @ other.a)

    def own_information(self, precision: FloatArray) -> FloatArray:
        """The diagonal of `information`."""
        a, b = precision @ self.a, precision @ self.b
        return (a * self.a).sum(axis=0) * (b * self.b).sum(axis=0) + (a * self.b).sum(axis=0) ** 2


def factor_directions(pattern: FloatArray, phi: FloatArray, oblique: bool) -> Directions:
    """The derivatives of LΦL' + Ψ in the loadings, the uniquenesses and any factor correlations."""
    (p, m), identity = pattern.shape, np.eye(len(pattern))
    j, k = np.triu_indices(m * oblique, 1)
    a = np.hstack([np.tile(identity, m), identity, pattern[:, j]])
    return Directions(
        a, np.hstack([np.repeat(pattern @ phi, p, axis=1), identity / 2, pattern[:, k]])
    )


def unidentified_parameters(information: FloatArray) -> BoolArray:
    """Which parameters are in the null space of the information. Units do not matter."""
    values, vectors = np.linalg.eigh(standardised(information))
    return np.linalg.norm(vectors[:, values < FLAT], axis=1) > 1e-4


def jacobian(
    function: Callable[[FloatArray], FloatArray], point: FloatArray, sizes: FloatArray
) -> FloatArray:
    """Central differences, in steps that suit parameters of about these `sizes`."""
    steps = np.diag(1e-5 * sizes)
    columns = [function(point + step) - function(point - step) for step in steps]
    return np.reshape(columns, (len(point), len(function(point)))).T / (2e-5 * sizes)


def standard_errors(gradients: FloatArray, covariance: FloatArray) -> FloatArray:
    """Delta-method standard errors of functions with these `gradients`, a row each."""
    return np.sqrt(np.maximum(np.sum((gradients @ covariance) * gradients, axis=1), 0))


def wald_limits(estimate: pd.Series, errors: FloatArray, alpha: float) -> pd.DataFrame:
    """Wald intervals: the estimate plus or minus a normal quantile times the standard error."""
    margin = normal_critical(check_fraction("alpha", alpha)) * errors
    return pd.DataFrame({"lower": estimate - margin, "upper": estimate + margin})


def standard_error_notes(nobs: int | None) -> list[str]:
    """A note at sample sizes where Wald intervals missed too often in simulation."""
    if nobs is None or nobs >= _FEWEST_ROWS:
        return []
    return [
        f"With fewer than {_FEWEST_ROWS} rows, the standard errors tend to be too small, and "
        "their intervals too short."
    ]
