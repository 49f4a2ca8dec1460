"""Means and covariances that resist outliers."""

from dataclasses import replace

import numpy as np

from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.linalg import to_correlation
from mvmodels.covariance.moments import Moments
from mvmodels.covariance.robust import robust_scatter


def robust_moments(classical: Moments, rng: np.random.Generator, progress: bool) -> Moments:
    """The moments by the reweighted minimum covariance determinant."""
    if not classical.has_rows:
        raise OptionError("A robust fit needs the rows of data, which a matrix does not hold.")
    if classical.estimator is not None:
        raise OptionError(
            "A robust fit has its own covariances, of complete rows. Leave out correlation= and "
            "missing=."
        )
    design = classical.design.in_memory("A robust fit")
    classical.refuse_constants("so every subset has a determinant of zero")
    n, p = design.nobs, len(classical.sd)
    if n < 2 * p + 1:
        raise DataError(
            f"A robust fit of {counted(p, 'variable')} needs at least {2 * p + 1} rows; got {n}."
        )
    found = robust_scatter(design, rng, progress, "robust=False")
    root = np.linalg.cholesky(to_correlation(found.covariance)).T
    return replace(classical, root=root, sd=np.sqrt(np.diag(found.covariance)), mean=found.centre)
