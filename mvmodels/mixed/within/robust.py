"""The sandwich covariance of the within estimator, as if each unit had its dummy."""

import numpy as np

from mvmodels.base.limits import check_limit
from mvmodels.linear.robust.request import CovarianceRequest
from mvmodels.linear.robust.sandwich import Sandwich, by_clusters, by_rows
from mvmodels.mixed.within.results import WithinFit


def within_sandwich(fit: WithinFit, request: CovarianceRequest) -> Sandwich:
    """The covariance that `request` asks for."""
    design, units, solution = fit.pooled.design, fit.units.codes, fit.solution
    x = (design.matrix()[:, fit.slopes] - fit.means[units, :-1])[:, solution.kept]
    residuals = design.response_matrix() - fit.means[units, -1:] - x @ solution.coefficients
    q, sizes = x @ solution.r_inverse, np.bincount(units)
    if (codes := request.clusters(design)) is None:
        return by_rows(request.cov_type, q, residuals, fit.df_resid, absorbed=1 / sizes[units])
    # The dummy of a unit that lies within one cluster changes nothing (Pustejovsky and Tipton).
    split = np.unique(units[codes != codes[fit.units.examples][units]])
    check_limit(
        "design_columns",
        len(split),
        f"{len(split):,} units have rows in several clusters, and each needs a column",
        "Cluster by the units, or by groups of whole units.",
    )
    dummies = (units[:, None] == split) / np.sqrt(sizes[split])
    return by_clusters(q, residuals, fit.df_resid, codes, request.name, absorbed=dummies)
