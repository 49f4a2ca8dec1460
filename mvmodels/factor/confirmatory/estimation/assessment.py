"""A fitted model's standard errors, test and indices of fit, for each estimator."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.linalg import to_correlation
from mvmodels.covariance.moments import inverted
from mvmodels.factor.confirmatory.estimation.least_squares import WeightedLeastSquares
from mvmodels.factor.confirmatory.estimation.maximum_likelihood import (
    MaximumLikelihood,
    saturated_trace,
)
from mvmodels.factor.confirmatory.estimation.objective import Maximum, Objective, Point
from mvmodels.factor.confirmatory.estimation.samples import GroupSample, with_covariates
from mvmodels.factor.confirmatory.estimation.starts import is_proper
from mvmodels.factor.confirmatory.specification.blocks import BlockInverse, BlockMatrix
from mvmodels.factor.confirmatory.specification.defaults import ModelOptions, with_defaults
from mvmodels.factor.confirmatory.specification.structure import Implied, Structure
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    INTERCEPT,
    REGRESSION,
    Parameter,
    Syntax,
)
from mvmodels.factor.likelihood import rmsea_interval


def count_moments(objective: Objective) -> int:
    """The number of sample statistics that the model is fitted to."""
    if isinstance(objective, WeightedLeastSquares):
        return sum(map(len, objective.observed))
    layout, samples = objective.structure.layout, objective.samples
    means = len(layout.roles.variables) if layout.is_intercept.any() else 0
    return sum(int(np.triu(x.together).sum() + means - layout.of_covariate.sum()) for x in samples)


@dataclass(frozen=True)
class RobustMoments:
    """The covariance B of the score, and tr(UΓ) and tr((UΓ)²), which scale the χ²."""

    meat: BlockMatrix
    trace: float
    trace_of_square: float = np.nan


@dataclass(frozen=True, eq=False)
class FittedStructure:
    """A model at its maximum. `groups` names the samples if there are several."""

    objective: Objective
    found: Maximum
    estimator: str
    uses_incomplete: bool
    groups: list[object] | None = None
    known_trace: float | None = None

    @property
    def structure(self) -> Structure:
        """The model."""
        return self.objective.structure

    @property
    def samples(self) -> list[GroupSample]:
        """The groups' statistics."""
        return self.objective.samples

    @property
    def point(self) -> Point:
        """The estimates."""
        return self.found.point

    @cached_property
    def implied(self) -> list[Implied]:
        """Each group's matrices."""
        return self.structure.implied(self.point.free)

    @cached_property
    def df(self) -> int:
        """The number of sample statistics minus the number of free parameters."""
        return count_moments(self.objective) - len(self.point.free)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, given the covariates; NaN for least squares."""
        total, x = self.point.value, slice(len(self.structure.roles.modelled), None)
        if self.estimator == "wlsmv":
            return np.nan
        for sample in self.samples:
            if (cov := sample.cov[x, x]).size and (inverse := inverted(cov)):
                total += sample.nobs * (inverse[1] + len(cov) * np.log(2 * np.pi * np.e)) / 2
        return float(total)

    @cached_property
    def information(self) -> BlockMatrix:
        """As in lavaan: observed with missing values or for MLR, and otherwise expected."""
        if self.uses_incomplete or self.estimator == "mlr":
            return self.objective.observed_information(self.point)
        return self.objective.information(self.point)

    @cached_property
    def _undetermined(self) -> BoolArray:
        return self.information.unidentified()

    @cached_property
    def bread(self) -> BlockInverse:
        """The inverse of the information; NaN if the data leave some parameters undetermined."""
        if self._undetermined.any():
            basis = self.structure.basis
            unknown = np.full((len(basis.is_shared), 1), np.nan)
            return BlockInverse(basis, [np.empty((0, 0))] * len(self.samples), unknown)
        return self.information.regularised_inverse(0)

    @cached_property
    def _saturated_trace(self) -> float | None:
        layout = self.structure.layout
        if self.estimator != "mlr" or self.known_trace is not None:
            return self.known_trace
        shape = len(layout.roles.covariates), bool(layout.is_intercept.any())
        return sum(saturated_trace(sample, *shape) for sample in self.samples)

    @cached_property
    def sandwich(self) -> RobustMoments:
        """The parts of the sandwich covariance and of the scaled χ², for a robust estimator."""
        objective, point, bread = self.objective, self.point, self.bread
        if isinstance(objective, WeightedLeastSquares):
            meat, second, trace, square = objective.sandwich(point)
            square += bread.trace_of_square(meat) - 2 * bread.trace_with(second)
            return RobustMoments(meat, trace - bread.trace_with(meat), square)
        assert isinstance(objective, MaximumLikelihood)
        if self._saturated_trace is None:
            meat, trace = objective.satorra_bentler(point)
        else:
            meat, trace = objective.score_products(point), self._saturated_trace
        return RobustMoments(meat, trace - bread.trace_with(meat))

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance matrix of the free parameters."""
        if self.estimator == "ml":
            return self.bread @ np.eye(len(self.point.free))
        return self.bread @ (self.bread @ self.sandwich.meat.dense).T

    @cached_property
    def unscaled(self) -> float:
        """The χ² against the unrestricted model, before any robust scaling."""
        statistic = self.objective.statistic(self.point)
        return 0.0 if not self.df and statistic < 1e-10 * self.objective.nobs else statistic

    @cached_property
    def scaling(self) -> tuple[float, float]:
        """The scaling factor that divides the χ², and the shift that is then added."""
        if self.estimator == "ml" or self.df <= 0:
            return 1.0, 0.0
        return scaling_of(self.df, self.sandwich.trace, self.sandwich.trace_of_square)

    @property
    def statistic(self) -> float:
        """The χ² of the estimator's own test."""
        return self.unscaled / self.scaling[0] + self.scaling[1]

    @cached_property
    def baseline(self) -> "FittedStructure":
        """The model of uncorrelated variables. Least squares keeps their slopes on covariates."""
        roles, layout = self.structure.roles, self.structure.layout
        names, ordered = roles.modelled, roles.n_thresholds
        slope = None if ordered else 0.0
        rows: list[tuple[str, str, str, float | None]]
        rows = [(y, REGRESSION, x, slope) for y in names for x in roles.covariates]
        rows += [(x, INTERCEPT, x, 0) if x in ordered else (x, COVARIANCE, x, None) for x in names]
        if roles.covariates:
            rows += [(a, COVARIANCE, b, 0.0) for a, b in itertools.combinations(names, 2)]
        written = [Parameter(*row, g) for g in range(len(self.samples)) for row in rows]
        structure = with_defaults(
            Syntax(written, {}, [], ""), ordered, ModelOptions(), bool(layout.is_intercept.any())
        )
        objective = replace(self.objective, structure=with_covariates(structure, self.samples))
        own, starts = structure.layout, []
        for sample in self.samples:
            mean, variances = sample.mean, np.diag(sample.cov)
            if sample.rows is not None and sample.has_missing:
                mean, variances = np.nanmean(sample.rows, axis=0), np.nanvar(sample.rows, axis=0)
            starts.append(own.is_variance * variances[own.rows] + own.is_intercept * mean[own.rows])
        found = objective.maximise(structure.nearest(np.concatenate(starts)), 50 if ordered else 0)
        assert found is not None
        return replace(self, objective=objective, found=found, known_trace=self._saturated_trace)

    def _indices(self, version: str) -> list[float]:
        """The χ², CFI, TLI, and the RMSEA with its limits."""
        base, df, n_groups = self.baseline, self.df, len(self.samples)
        statistic, base_statistic = (
            x.unscaled if version == "standard" else x.statistic for x in (self, base)
        )
        factor, base_factor = (x.scaling[0] if version == "robust" else 1 for x in (self, base))
        if np.isnan(statistic):
            return [np.nan] * 6
        if df <= 0:
            return [statistic, 1.0, 1.0, 0.0, 0.0, 0.0]
        excess, base_excess = factor * (statistic - df), base_factor * (base_statistic - base.df)
        cfi = 1 - excess / np.maximum(excess, base_excess) if excess > 0 else 1.0
        tli = 1 - excess / df * base.df / base_excess if base.df else 1.0
        count = self.objective.nobs - (n_groups if self.estimator == "wlsmv" else 0)
        # For the scaled interval lavaan multiplies the degrees of freedom, and keeps the χ².
        df_factor = self.scaling[0] if version == "scaled" and self.estimator != "wlsmv" else 1
        limits = rmsea_interval(statistic * df_factor, df * df_factor, count)
        rmsea = np.array([np.sqrt(max(statistic / df - 1, 0) / count), *limits])
        return [statistic, cfi, tli, *(np.sqrt(factor * n_groups) * rmsea)]

    @cached_property
    def indices(self) -> pd.DataFrame:
        """A column for each version: standard, scaled, and Brosseau-Liard and Savalei's robust."""
        versions = ["standard"] if self.estimator == "ml" else ["standard", "scaled"]
        if self.estimator in ("mlm", "mlr") and not any(x.has_missing for x in self.samples):
            versions.append("robust")
        names = ["chisq", "cfi", "tli", "rmsea", "rmsea_lower", "rmsea_upper"]
        return pd.DataFrame({version: self._indices(version) for version in versions}, names)

    def fitted_moments(self, group: int) -> tuple[FloatArray, FloatArray]:
        """The variables' implied means and covariances, with ordered items scaled."""
        layout, implied = self.structure.layout, self.implied[group]
        scale = np.ones(p := len(layout.roles.variables))
        scale[layout.rows[layout.is_scale]] = implied.values[layout.is_scale]
        mean = implied.mean[:p] if layout.is_intercept.any() else self.samples[group].mean
        return mean * scale, implied.cov[:p, :p] * np.outer(scale, scale)

    def means(self, group: int) -> FloatArray:
        """The means of the variables and factors, on the scale of the fitted thresholds.

        Least squares fits the thresholds and intercepts of the unrestricted regressions on the
        covariates, which hold where those are zero. So the way from there to the covariates' means
        must follow the unrestricted slopes, and not the model's.
        """
        layout, implied, sample = self.structure.layout, self.implied[group], self.samples[group]
        y, x = slice(k := len(layout.roles.modelled)), slice(k, len(sample.cov))
        means, scale = implied.mean.copy(), np.ones(k)
        if sample.ordinal and layout.roles.covariates:
            scale[layout.rows[layout.is_scale]] = implied.values[layout.is_scale]
            slopes = np.linalg.solve(sample.cov[x, x], sample.cov[x, y]) / scale
            means[y] += sample.mean[x] @ (slopes - implied.total[y, x].T)
        return means

    def residual_correlations(self, group: int) -> FloatArray:
        """Observed minus implied correlations; NaN for a pair with no unrestricted estimate."""
        sample = self.samples[group]
        residuals = to_correlation(sample.cov) - to_correlation(self.fitted_moments(group)[1])
        return np.where(sample.together & sample.has_maximum, residuals, np.nan)

    @cached_property
    def srmr(self) -> float:
        """Bentler's standardised root mean square residual, averaged over the groups."""
        found = []
        for group, sample in enumerate(self.samples):
            (mean, cov), observed = self.fitted_moments(group), sample.cov
            if sample.ordinal:
                observed = sample.ordinal.cov
                y, x = slice(len(observed)), slice(len(observed), len(cov))
                cov = cov[y, y] - cov[y, x] @ np.linalg.solve(cov[x, x], cov[x, y])
            sd = np.sqrt(np.diag(observed))
            cells = np.tril(sample.together[: len(sd), : len(sd)])
            residuals = ((observed - cov) / np.outer(sd, sd))[cells]
            if self.structure.layout.is_intercept.any() and not sample.ordinal:
                residuals = np.append(residuals, (sample.mean - mean) / sd)
            found.append(np.sqrt(np.mean(residuals**2)) if sample.has_maximum else np.nan)
        return float(np.average(found, weights=[sample.nobs for sample in self.samples]))

    def stacked(self, each: Iterable[Any]) -> Any:
        """One frame or series from those of the groups."""
        groups, parts = self.groups, list(each)
        return parts[0] if groups is None else pd.concat(parts, keys=groups, names=["group"])

    def in_group(self, group: int, text: str) -> str:
        """A message about one group."""
        return text if self.groups is None else f"In group '{self.groups[group]}': {text}"

    def problems(self) -> list[str]:
        """A message for each way in which the solution is improper."""
        roles, found = self.structure.roles, []
        names, p = list(roles.position), len(roles.variables)
        for group, residual in enumerate(each.residual for each in self.implied):
            if negative := [names[j] for j in np.flatnonzero(np.diag(residual) < 0)]:
                text = (
                    f"The variance that is estimated for {listing(negative)} is negative: a "
                    "Heywood case. The model may be wrong, or the rows too few."
                )
            elif not is_proper(residual):
                whose = (
                    "factors" if roles.factors and not is_proper(residual[p:, p:]) else "residuals"
                )
                text = (
                    f"The covariance matrix of the {whose} is not positive definite, as when a "
                    "correlation exceeds 1. Two of them may not be distinct."
                )
            else:
                continue
            found.append(self.in_group(group, text))
        if self._undetermined.any():
            which = listing(self.structure.names_of(self._undetermined))
            found.append(f"These data do not determine {which}, so there are no standard errors.")
        elif self.estimator == "mlr" and self.df > 0 and self.sandwich.trace <= 0:
            found.append("The scaling factor is not positive, so there is no test of fit.")
        return found


def scaling_of(df: int, trace: float, trace_of_square: float = np.nan) -> tuple[float, float]:
    """The divisor and shift that match a statistic's mean, and variance if known, to χ²'s."""
    if np.isnan(trace_of_square):
        return trace / df if trace > 0 else np.nan, 0.0
    divisor = float(np.sqrt(trace_of_square / df))
    return divisor, df - trace / divisor
