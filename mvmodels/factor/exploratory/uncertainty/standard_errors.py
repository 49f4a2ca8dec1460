"""Standard errors of rotated maximum-likelihood estimates (Jennrich, 1974).

The information is that of a covariance matrix, held to the equations that the rotation solves.
The delta method then allows for the standardising of the variables.
"""

from dataclasses import replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.factor.exploratory.solution import SCHMID_LEIMAN, Solution
from mvmodels.factor.exploratory.uncertainty.estimates import stacked, unstacked
from mvmodels.factor.information import Directions, flat_parameters, jacobian, standard_errors
from mvmodels.factor.rotation.simple_structure import (
    RotationSettings,
    factor_correlations,
    promax,
    stationarity,
)


def obstacle(fit: Solution) -> str:
    """Why the formula does not hold for this fit; empty if it does."""
    if fit.method != "ml":
        return f"method={fit.method!r}"
    if fit.moments.caveats():
        return "any but unsmoothed Pearson correlations of complete rows"
    return "the Schmid-Leiman solution" if fit.recipe.method == SCHMID_LEIMAN else ""


def rotated_errors(fit: Solution) -> FloatArray:
    """In the order of `stacked`."""
    if reason := obstacle(fit):
        raise DataError(f"There is no formula for standard errors with {reason}. Use bootstrap().")
    n = fit.moments.need_nobs("A standard error")
    if fit.found.heywood.any():
        names = [fit.moments.names[j] for j in np.flatnonzero(fit.found.heywood)]
        warn(
            f"The uniqueness of {listing(names)} is at its bound, so the standard errors are only "
            "a rough guide. Compare them with bootstrap()."
        )
    psi, recipe, (p, m) = fit.found.uniqueness, fit.recipe, fit.pattern.shape
    if recipe.method != "promax" or m == 1:
        return np.sqrt(np.maximum(np.diag(_covariance(fit.pattern, psi, fit.phi, recipe)), 0) / n)
    # Promax solves no equations of its own: it is a function of the varimax loadings.
    varimax = fit.found.loadings @ fit.turn.before
    covariance = _covariance(varimax, psi, np.eye(m), replace(recipe, oblique=False)) / n
    arrangement = np.linalg.solve(promax(varimax, np.eye(m), recipe.power), fit.turn.before.T)
    arrangement = (arrangement @ fit.turn.matrix).round()

    def onward(vector: FloatArray) -> FloatArray:
        loadings, own, _ = unstacked(vector, p, m)
        matrix = promax(loadings, np.eye(m), recipe.power) @ arrangement
        return stacked(loadings @ matrix, own, factor_correlations(matrix), True)

    point = stacked(varimax, psi, np.eye(m), False)
    return standard_errors(jacobian(onward, point, np.ones(len(point))), covariance)


def _directions(pattern: FloatArray, phi: FloatArray, oblique: bool) -> Directions:
    (p, m), identity = pattern.shape, np.eye(len(pattern))
    j, k = np.triu_indices(m * oblique, 1)
    a = np.hstack([np.tile(identity, m), identity, pattern[:, j]])
    return Directions(
        a, np.hstack([np.repeat(pattern @ phi, p, axis=1), identity / 2, pattern[:, k]])
    )


def _covariance(
    pattern: FloatArray, psi: FloatArray, phi: FloatArray, recipe: RotationSettings
) -> FloatArray:
    """For one row."""
    (p, m), point = pattern.shape, stacked(pattern, psi, phi, recipe.oblique)
    directions = _directions(pattern, phi, recipe.oblique)
    information = directions.information(np.linalg.inv(pattern @ phi @ pattern.T + np.diag(psi)))

    def equations(vector: FloatArray) -> FloatArray:
        loadings, own, pairs = unstacked(vector, p, m)
        if recipe.method is None or m == 1:
            return (loadings.T / own @ loadings)[np.triu_indices(m, 1)]
        return stationarity(loadings, pairs + np.eye(m), recipe)

    # Each estimate is divided by its variable's standard deviation, or by the square of that.
    shares = np.vstack([*map(np.diag, pattern.T / 2), np.diag(psi)])
    standardising = np.eye(len(point))
    standardising[: len(shares)] -= shares @ (2 * directions.a * directions.b)
    sizes = stacked(np.ones((p, m)), psi, np.ones((m, m)), recipe.oblique)
    held = jacobian(equations, point, sizes) @ standardising
    free = np.linalg.qr(held.T, mode="complete")[0][:, len(held) :]
    reduced = free.T @ information @ free
    if flat_parameters(reduced).any():
        raise DataError(
            "The factors are not identified, so they have no standard errors. Fit fewer factors, "
            "or give a target more entries."
        )
    slopes = standardising @ free
    return slopes @ np.linalg.solve(reduced, slopes.T)
