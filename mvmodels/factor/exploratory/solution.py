"""From correlations to extracted and rotated factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import ConvergenceWarning, DataError, OptionError, counted, warn
from mvmodels.base.linalg import column_signs
from mvmodels.covariance.moments import Inverse, Moments
from mvmodels.covariance.validity import SINGULAR
from mvmodels.factor.exploratory.extraction import (
    ITERATIVE,
    Correlations,
    Extraction,
    ExtractionSettings,
    most_factors,
    principal_components,
)
from mvmodels.factor.rotation.simple_structure import (
    Rotation,
    RotationSettings,
    factor_correlations,
    rotate,
)

SCHMID_LEIMAN = "schmid-leiman"


def check_identified(n_variables: int, n_factors: int) -> None:
    """Refuse a model with more parameters than there are correlations."""
    if n_variables < 3:
        raise DataError(f"A common factor needs at least 3 variables; got {n_variables}.")
    if n_factors > (most := most_factors(n_variables)):
        raise DataError(
            f"{n_variables} variables allow at most {counted(most, 'factor')}; {n_factors} would "
            "leave negative degrees of freedom."
        )


def analysed_matrix(moments: Moments, settings: ExtractionSettings) -> FloatArray:
    """The correlations, or the covariances if they are asked for."""
    return moments.corr if settings.scale else moments.scaled_cov * np.outer(moments.sd, moments.sd)


def extract(
    moments: Moments, method: str, n_factors: int, settings: ExtractionSettings
) -> Extraction:
    """The unrotated factors, in the standard order and signs."""
    moments.refuse_constants("so no correlation is defined")
    if method != "pc":
        check_identified(len(moments.sd), n_factors)
    if method == "ml" and moments.inverse is None:
        try:
            moments.need_inverse("Maximum likelihood")
        except DataError as error:
            raise DataError(f"{error} The methods 'minres' and 'pa' need no inverse.") from None
    if method == "pc" or moments.inverse is None:
        rank = np.count_nonzero(np.linalg.eigvalsh(moments.corr) > SINGULAR)
        if n_factors > rank:
            raise DataError(
                f"The correlations have rank {rank}, so they allow at most "
                f"{counted(int(rank), 'factor')}; got {n_factors}."
            )
    if method == "pc":
        found = principal_components(analysed_matrix(moments, settings), n_factors)
    else:
        given = Correlations.of(moments.corr, moments.inverse, bool(moments.smoothing))
        found = ITERATIVE[method](given, n_factors, settings)
    if not found.converged:
        advice = "Raise max_iter" if found.n_iter == settings.max_iter else "Try fewer factors"
        warn(
            f"The fit of {counted(n_factors, 'factor')} did not converge in "
            f"{counted(found.n_iter, 'iteration')}. {advice}.",
            ConvergenceWarning,
        )
    return replace(
        found, loadings=found.loadings @ rotate(found.loadings, RotationSettings(), []).matrix
    )


def rotate_factors(
    loadings: FloatArray, method: str, settings: RotationSettings, starts: list[FloatArray]
) -> Rotation:
    """Rotate. Schmid-Leiman also fits a second-order factor, which adds a column."""
    n_factors = loadings.shape[1]
    fewest = {"bifactor": 3, SCHMID_LEIMAN: 2}.get(settings.method or "", 1)
    if n_factors < fewest:
        which = "counting the general one" if fewest == 3 else "beside the general one"
        raise OptionError(
            f"rotation={settings.method!r} needs at least {fewest} factors, {which}; "
            f"got {n_factors}."
        )
    if is_hierarchical := settings.method == SCHMID_LEIMAN:
        settings = replace(settings, method="oblimin", oblique=True)
    first = rotate(loadings, settings, starts)
    if not first.converged:
        warn(
            f"The {settings.method} rotation did not converge. Try n_starts=10, or fewer factors.",
            ConvergenceWarning,
        )
    if not is_hierarchical:
        return first
    general = _second_order(factor_correlations(first.matrix), method)
    matrix = first.matrix @ np.column_stack([general, np.diag(np.sqrt(1 - general**2))])
    return replace(first, matrix=matrix * column_signs(loadings @ matrix))


def _second_order(phi: FloatArray, method: str) -> FloatArray:
    """The loadings of the factors on one general factor."""
    if len(phi) == 2:
        warn("Two factors do not identify a general one, so their loadings on it are set equal.")
        return np.sqrt(abs(phi[0, 1])) * np.array([1, np.sign(phi[0, 1])])
    if method == "pc":
        return principal_components(phi, 1).loadings[:, 0]
    found = ITERATIVE[method](Correlations.of(phi, Inverse.of(phi)), 1, ExtractionSettings())
    if found.heywood.any():
        warn("The general factor takes all the variance of one of the factors: a Heywood case.")
    return np.clip(found.loadings[:, 0], -1, 1)


@dataclass(frozen=True, eq=False)
class Solution:
    """All that a factor analysis found, and how."""

    moments: Moments
    method: str
    settings: ExtractionSettings
    found: Extraction
    rotation_settings: RotationSettings
    rotation: Rotation

    @property
    def n_factors(self) -> int:
        """The factors that were extracted."""
        return self.found.loadings.shape[1]

    @property
    def has_general(self) -> bool:
        """Whether the first column is a general factor."""
        return self.rotation_settings.method in ("bifactor", SCHMID_LEIMAN)

    @cached_property
    def factors(self) -> list[str]:
        """The names of the columns of `pattern`."""
        names = [f"Factor{j + 1}" for j in range(self.pattern.shape[1] - self.has_general)]
        return ["General", *names] if self.has_general else names

    @cached_property
    def pattern(self) -> FloatArray:
        """The rotated loadings."""
        return self.found.loadings @ self.rotation.matrix

    @cached_property
    def phi(self) -> FloatArray:
        """The correlations of the factors."""
        if self.rotation_settings.oblique:
            return factor_correlations(self.rotation.matrix)
        return np.eye(len(self.factors))

    @cached_property
    def units(self) -> FloatArray:
        """The standard deviations of the variables as they were analysed."""
        return np.ones(len(self.pattern)) if self.settings.scale else self.moments.sd

    @cached_property
    def fitted(self) -> FloatArray:
        """LL' + Ψ."""
        return self.found.loadings @ self.found.loadings.T + np.diag(self.found.uniqueness)

    @cached_property
    def eigenvalues(self) -> FloatArray:
        """The eigenvalues of the matrix that was analysed, from the largest down."""
        return np.linalg.eigvalsh(analysed_matrix(self.moments, self.settings))[::-1]

    @property
    def heywood(self) -> list[str]:
        """The variables whose uniqueness is at its lower bound."""
        return [self.moments.names[j] for j in np.flatnonzero(self.found.heywood)]

    def estimates(self) -> pd.Series:
        """The estimates, by ``kind``, ``row`` and ``column``."""
        names, factors, oblique = self.moments.names, self.factors, self.rotation_settings.oblique
        keys = [("loading", name, factor) for factor in factors for name in names]
        keys += [("uniqueness", name, "") for name in names]
        pairs = zip(*np.triu_indices(len(factors) * oblique, 1), strict=True)
        keys += [("factor_corr", factors[j], factors[k]) for j, k in pairs]
        index = pd.MultiIndex.from_tuples(keys, names=["kind", "row", "column"])
        return pd.Series(stacked(self.pattern, self.found.uniqueness, self.phi, oblique), index)


def stacked(pattern: FloatArray, psi: FloatArray, phi: FloatArray, oblique: bool) -> FloatArray:
    """The loadings factor by factor, the uniquenesses, and any correlations of the factors."""
    return np.concatenate([pattern.T.ravel(), psi, phi[np.triu_indices(len(phi) * oblique, 1)]])


def unstacked(vector: FloatArray, p: int, m: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The loadings, uniquenesses and factor correlations, the last with a zero diagonal."""
    pattern, psi, pairs = np.split(vector, [p * m, p * m + p])
    upper = np.zeros((m, m))
    upper[np.triu_indices(m * bool(pairs.size), 1)] = pairs
    return pattern.reshape(m, p).T, psi, upper + upper.T
