"""Standard errors of rotated maximum-likelihood estimates (Jennrich, 1974).

The information matrix is inverted subject to the constraints that the rotated loadings satisfy. The
delta method then allows for the standardisation of the variables.
"""

from dataclasses import replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.factor.exploratory.solution import SCHMID_LEIMAN, Solution, stacked, unstacked
from mvmodels.factor.information import (
    factor_directions,
    jacobian,
    standard_errors,
    unidentified_parameters,
)
from mvmodels.factor.rotation.simple_structure import (
    RotationSettings,
    factor_correlations,
    promax,
    stationarity,
)


def why_no_formula(fit: Solution) -> str:
    """Why the formula does not hold for this fit; empty if it does."""
    if fit.method != "ml":
        return f"method={fit.method!r}"
    if fit.moments.smoothing or fit.moments.estimator:
        return "any but unsmoothed Pearson correlations of complete rows"
    return "the Schmid-Leiman solution" if fit.rotation_settings.method == SCHMID_LEIMAN else ""


def rotated_errors(fit: Solution) -> FloatArray:
    """The standard errors of the estimates, in the order of `stacked`."""
    if reason := why_no_formula(fit):
        raise DataError(f"There is no formula for standard errors with {reason}. Use bootstrap().")
    n = fit.moments.need_nobs("A standard error")
    fit.moments.warn_of_kind("The standard errors")
    if names := fit.heywood:
        warn(
            f"The uniqueness of {listing(names)} is at its bound, so the standard errors are only "
            "a rough guide. Compare them with bootstrap()."
        )
    psi, settings, (p, m) = fit.found.uniqueness, fit.rotation_settings, fit.pattern.shape
    if settings.method != "promax" or m == 1:
        return np.sqrt(np.maximum(np.diag(_covariance(fit.pattern, psi, fit.phi, settings)), 0) / n)
    # Promax has no stationarity equations: use the delta method on the varimax loadings.
    varimax = fit.found.loadings @ fit.rotation.before
    covariance = _covariance(varimax, psi, np.eye(m), replace(settings, oblique=False)) / n
    arrangement = np.linalg.solve(promax(varimax, np.eye(m), settings), fit.rotation.before.T)
    arrangement = (arrangement @ fit.rotation.matrix).round()

    def promax_estimates(vector: FloatArray) -> FloatArray:
        loadings, uniqueness, _ = unstacked(vector, p, m)
        matrix = promax(loadings, np.eye(m), settings) @ arrangement
        return stacked(loadings @ matrix, uniqueness, factor_correlations(matrix), True)

    point = stacked(varimax, psi, np.eye(m), False)
    return standard_errors(jacobian(promax_estimates, point, np.ones(len(point))), covariance)


def _covariance(
    pattern: FloatArray, psi: FloatArray, phi: FloatArray, settings: RotationSettings
) -> FloatArray:
    """The asymptotic covariance matrix of the estimates, times n."""
    (p, m), point = pattern.shape, stacked(pattern, psi, phi, settings.oblique)
    directions = factor_directions(pattern, phi, settings.oblique)
    information = directions.information(np.linalg.inv(pattern @ phi @ pattern.T + np.diag(psi)))

    def equations(vector: FloatArray) -> FloatArray:
        loadings, uniqueness, pairs = unstacked(vector, p, m)
        if settings.method is None or m == 1:
            return (loadings.T / uniqueness @ loadings)[np.triu_indices(m, 1)]
        return stationarity(loadings, pairs + np.eye(m), settings)

    # Each estimate is divided by its variable's standard deviation, or by the square of that.
    shares = np.vstack([*map(np.diag, pattern.T / 2), np.diag(psi)])
    standardising = np.eye(len(point))
    standardising[: len(shares)] -= shares @ (2 * directions.a * directions.b)
    sizes = stacked(np.ones((p, m)), psi, np.ones((m, m)), settings.oblique)
    constraints = jacobian(equations, point, sizes) @ standardising
    free = np.linalg.qr(constraints.T, mode="complete")[0][:, len(constraints) :]
    reduced = free.T @ information @ free
    if unidentified_parameters(reduced).any():
        raise DataError(
            "The factors are not identified, so they have no standard errors. Fit fewer factors, "
            "or give a target more entries."
        )
    basis = standardising @ free
    return basis @ np.linalg.solve(reduced, basis.T)
