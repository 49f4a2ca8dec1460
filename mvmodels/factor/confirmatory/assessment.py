"""How well a fitted measurement model fits, and what would improve it."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing
from mvmodels.covariance.moments import Moments
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.factor.confirmatory.estimation import Maximum, Objective, Point, inverted, is_proper
from mvmodels.factor.confirmatory.starts import free_names
from mvmodels.factor.confirmatory.structure import Structure
from mvmodels.factor.confirmatory.syntax import COVARIANCE, LOADING, Parameter
from mvmodels.factor.information import flat_parameters


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model at its maximum. The rows were centred, and `cov` is their unrestricted estimate."""

    moments: Moments
    objective: Objective
    found: Maximum
    cov: FloatArray
    uses_gaps: bool

    @property
    def structure(self) -> Structure:
        """The model."""
        return self.objective.structure

    @property
    def point(self) -> Point:
        """The estimates."""
        return self.found.point

    @property
    def nobs(self) -> int:
        """The rows."""
        return self.objective.sample.nobs

    @property
    def free(self) -> FloatArray:
        """The free parameters, without the means."""
        return self.point.theta[: -len(self.cov)]

    @property
    def shift(self) -> FloatArray:
        """The fitted means less the unrestricted ones."""
        return self.point.theta[-len(self.cov) :]

    @property
    def fitted_cov(self) -> FloatArray:
        """Σ."""
        return self.point.implied.cov[: len(self.cov), : len(self.cov)]

    @property
    def df(self) -> int:
        """The variances and covariances, less the free parameters."""
        return len(self.cov) * (len(self.cov) + 1) // 2 - len(self.free)

    @cached_property
    def _saturated(self) -> float:
        inverse = inverted(self.cov)
        assert inverse is not None
        return self.objective.sample.expect(np.zeros(len(self.cov)), *inverse).llf

    @property
    def statistic(self) -> float:
        """The χ² against the unrestricted model."""
        return max(2 * (self._saturated - self.point.llf), 0.0)

    @cached_property
    def baseline(self) -> tuple[float, int]:
        """The χ² and degrees of freedom of uncorrelated variables."""
        p, counts, variances = len(self.cov), np.array(self.nobs), np.diag(self.cov)
        if self.uses_gaps:
            values = self.moments.design.predictor_matrix()
            counts, variances = np.sum(~np.isnan(values), axis=0), np.nanvar(values, axis=0)
        llf = -np.sum(counts * (np.log(2 * np.pi * variances) + 1)) / 2
        return float(2 * (self._saturated - llf)), p * (p - 1) // 2

    @property
    def cfi(self) -> float:
        """Bentler's comparative fit index."""
        excess = max(self.statistic - self.df, 0) if self.df else 0
        return 1 - excess / max(excess, self.baseline[0] - self.baseline[1]) if excess else 1.0

    @property
    def tli(self) -> float:
        """Tucker and Lewis's index."""
        if not self.df:
            return 1.0
        statistic, df = self.baseline
        return (statistic - df * self.statistic / self.df) / (statistic - df)

    @property
    def rmsea(self) -> float:
        """Steiger and Lind's root mean square error of approximation."""
        return float(np.sqrt(max(self.statistic / self.df - 1, 0) / self.nobs)) if self.df else 0.0

    @property
    def srmr(self) -> float:
        """Bentler's standardised root mean square residual."""
        sd = np.sqrt(np.diag(self.cov))
        residuals = ((self.cov - self.fitted_cov) / np.outer(sd, sd))[np.tril_indices(len(sd))]
        if self.uses_gaps:
            residuals = np.append(residuals, self.shift / sd)
        return float(np.sqrt(np.mean(residuals**2)))

    @cached_property
    def _information(self) -> FloatArray:
        """As in lavaan: expected for complete rows, and observed with gaps."""
        objective = self.objective
        kind = objective.observed_information if self.uses_gaps else objective.expected_information
        return kind(self.point)

    @cached_property
    def _undetermined(self) -> np.ndarray:
        return flat_parameters(self._information)

    @cached_property
    def covariance(self) -> FloatArray:
        """That of the free parameters; NaN if the data leave some undetermined."""
        count = len(self.free)
        if self._undetermined.any():
            return np.full((count, count), np.nan)
        scale = np.outer(*[np.diag(self._information) ** -0.5] * 2)
        return (np.linalg.inv(self._information * scale) * scale)[:count, :count] / self.nobs

    def troubles(self) -> list[str]:
        """What makes the solution improper."""
        structure, residual, p = self.structure, self.point.implied.residual, len(self.cov)
        names, found = list(structure.position), []
        if negative := [names[j] for j in np.flatnonzero(np.diag(residual) < 0)]:
            found.append(
                f"The variance that is estimated for {listing(negative)} is negative: a Heywood "
                "case. The model may be wrong, or the rows too few."
            )
        elif not is_proper(residual):
            whose = "residuals" if is_proper(residual[p:, p:]) else "factors"
            found.append(
                f"The covariance matrix of the {whose} is not positive definite, as when a "
                "correlation exceeds 1. Two of them may be one."
            )
        if self._undetermined.any():
            which = listing(free_names(structure, self._undetermined[:-p]))
            found.append(f"These data do not determine {which}, so there are no standard errors.")
        return found


def _candidates(structure: Structure) -> list[Parameter]:
    """What is fixed, or absent and so fixed at zero."""
    variables, factors = structure.variables, structure.factors
    indicators = {each.right for each in structure.parameters if each.operator == LOADING}
    absent = [Parameter(f, LOADING, x, 0.0) for f in factors for x in variables if x in indicators]
    for names in (variables, factors):
        absent += [Parameter(a, COVARIANCE, b, 0.0) for a, b in itertools.combinations(names, 2)]
    merged = {each.key: each for each in [*absent, *structure.parameters]}
    return [each for each in merged.values() if each.value is not None]


def modification_indices(fit: Fitted) -> pd.DataFrame:
    """Sörbom's score test of each fixed parameter, and the change expected if it were freed."""
    structure, point, sharing = fit.structure, fit.point, fit.structure.sharing
    others = replace(structure, parameters=_candidates(structure))
    new, count = others.directions(point.implied), len(others.parameters)
    own, cross = np.zeros(count), np.zeros((len(sharing), count))
    free = np.zeros((len(sharing), len(sharing)))
    for seen, n_rows in fit.objective.sample.patterns():
        precision = np.linalg.inv(fit.fitted_cov[np.ix_(seen, seen)])
        old, some = point.directions.of_variables(seen), new.of_variables(seen)
        own += n_rows * some.own_information(precision)
        cross += n_rows * old.information(precision, some)
        free += n_rows * old.information(precision)
    information = sharing.T @ free @ sharing
    scale = np.diag(information) ** -0.5
    cross = scale[:, None] * (sharing.T @ cross)
    inverse = np.linalg.pinv(information * np.outer(scale, scale), 1e-12, hermitian=True)
    left = own - np.sum(cross * (inverse @ cross), axis=0)
    # A parameter that would leave the model unidentified has no information of its own.
    usable = left > 1e-8 * own
    score = fit.nobs * new.score(point.weight)[usable]
    change = score / left[usable]
    rows, columns, is_path = (each[usable] for each in others.cells)
    sd, own_sd = (np.abs(np.diag(x)) ** 0.5 for x in (point.implied.cov, point.implied.residual))
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads = np.where(rows == columns, sd[rows] ** 2, own_sd[rows] * own_sd[columns])
        standardised = change / np.where(is_path, sd[rows] / sd[columns], spreads)
    names = pd.Index([each.name for each in others.parameters], name="parameter")[usable]
    figures = {"mi": score * change, "epc": change, "std_epc": standardised}
    frame = pd.DataFrame(figures, names).replace([np.inf, -np.inf], np.nan)
    frame["pvalue"] = chi2_pvalue(frame["mi"].to_numpy(), 1)
    return frame.sort_values("mi", ascending=False, kind="stable")
