"""A centre and a covariance matrix, with the distance of each row under them."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import COLLINEAR, warn_if_collinear
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import column_norms
from mvmodels.covariance.mcd import ExactFit, reweighted_mcd
from mvmodels.design.design import Design
from mvmodels.distributions.tails import normal_critical


@dataclass(frozen=True, eq=False)
class Scatter:
    """A centre and covariance matrix, and each row's Mahalanobis distance (not squared)."""

    centre: FloatArray
    covariance: FloatArray
    distances: FloatArray


def mad(x: FloatArray) -> FloatArray:
    """The median absolute deviation of each column, scaled to estimate a normal's σ."""
    return np.median(np.abs(x - np.median(x, axis=0)), axis=0) / normal_critical(0.5)


def robust_scatter(
    design: Design, rng: np.random.Generator, progress: bool, classical: str = "method='classical'"
) -> Scatter:
    """The reweighted MCD, in the data's units. `classical` is the option that an error advises."""
    x, names = design.predictor_matrix(), design.predictor_names
    centre, unit = np.median(x, axis=0), mad(x)
    unit = np.where(unit > 0, unit, x.std(axis=0))
    try:
        found = reweighted_mcd((x - centre) / unit, rng, progress)
    except ExactFit as fit:
        involved = np.array(names)[np.abs(fit.normal) > 10 * COLLINEAR].tolist()
        shape = "one value of" if len(involved) == 1 else "an exact linear relation among"
        raise DataError(
            f"At least {fit.rows:,} of the {len(x):,} rows share {shape} {listing(involved)}, so "
            "the MCD covariance is singular. Leave out a variable that takes few values, or use "
            f"{classical}."
        ) from None
    root = np.linalg.cholesky(found.covariance).T
    warn_if_collinear(root, column_norms(root), names, "rows that the MCD keeps")
    covariance = found.covariance * np.outer(unit, unit)
    return Scatter(centre + unit * found.centre, covariance, np.sqrt(found.squared_distances))
