"""Bootstrap a factor analysis, with each draw's factors matched to those of the fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.covariance.correlations import Choice, Estimator
from mvmodels.covariance.moments import Moments
from mvmodels.factor.exploratory.comparison import congruence, matched
from mvmodels.factor.exploratory.solution import (
    SCHMID_LEIMAN,
    Solution,
    extract,
    rotate_factors,
    stacked,
)
from mvmodels.factor.rotation.orthomax import nearest_orthogonal
from mvmodels.resampling import draws
from mvmodels.resampling.replicates import BootstrapResults


def _refit(fit: Solution, values: FloatArray) -> FloatArray:
    """The estimates on other rows, starting from the original fit."""
    base = fit.moments
    estimator = base.estimator or Estimator(Choice(), base.names, np.zeros(len(base.sd), bool))
    estimate = estimator(values)
    sd = estimate.sd if base.has_rows else estimate.sd * base.sd
    parts = base.design, base.root, sd, estimate.mean, len(values), base.has_rows
    moments = Moments(*parts, estimate.corr, estimator, estimate)
    moments = moments.smoothed() if fit.method == "ml" else moments
    settings = replace(fit.settings, near=fit.found.uniqueness, progress=False)
    found = extract(moments, fit.method, fit.n_factors, settings)
    if fit.rotation_settings.method is not None:
        # Align with the original fit, so that the rotation finds the same local minimum.
        own = fit.pattern[:, 1:] if fit.rotation_settings.method == SCHMID_LEIMAN else fit.pattern
        found = replace(found, loadings=found.loadings @ nearest_orthogonal(found.loadings.T @ own))
    rotation = rotate_factors(
        found.loadings, fit.method, replace(fit.rotation_settings, searches=False), []
    )
    if not (found.converged and rotation.converged):
        raise DataError("The fit did not converge.")
    draw = replace(fit, moments=moments, found=found, rotation=rotation)
    cosines = congruence(fit.pattern, draw.pattern)
    if fit.has_general:
        cosines[0, 1:] = cosines[1:, 0] = 0
    _, order, signs = matched(cosines)
    phi = draw.phi[np.ix_(order, order)] * np.outer(signs, signs)
    return stacked(
        draw.pattern[:, order] * signs, found.uniqueness, phi, fit.rotation_settings.oblique
    )


def _acceleration(fit: Solution) -> FloatArray:
    """The BCa acceleration, from a jackknife that leaves out a group of rows at a time."""
    if not fit.moments.has_rows:
        raise DataError("A BCa interval needs the rows of data. Use method='percentile'.")
    values = fit.moments.design.predictor_matrix()
    return draws.acceleration_of_refits(lambda kept: _refit(fit, values[kept]), len(values))


def bootstrap_factors(
    fit: Solution, n_boot: int, rng: np.random.Generator, progress: bool
) -> BootstrapResults:
    """Resample the rows; for a matrix, draw normal rows that have its covariances."""
    moments, n = fit.moments, fit.moments.need_nobs("The bootstrap")
    moments.warn_of_kind("The draws", " Pass the rows of data, with correlation= and missing=.")
    rows = moments.design.in_memory("The bootstrap").predictor_matrix()

    def draw() -> FloatArray:
        if moments.has_rows:
            return _refit(fit, rows[rng.integers(n, size=n)])
        return _refit(fit, rng.standard_normal((n, len(moments.root))) @ moments.root)

    found, failures = draws.draw_refits(draw, n_boot, progress)
    method = "cases" if moments.has_rows else "normal rows with the matrix's covariances"
    about = moments.describe() | {"Method": method}
    return BootstrapResults(fit.estimates(), found, partial(_acceleration, fit), about, failures, n)
