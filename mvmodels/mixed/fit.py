"""The optimum of a mixed model in the data's own units, always as rows by responses."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    OptionError,
    counted,
    listing,
    warn,
)
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import log_determinant
from mvmodels.base.options import check_flag, choose
from mvmodels.base.progress import track
from mvmodels.design.design import Design
from mvmodels.mixed.kernels.interface import Optimum
from mvmodels.mixed.kernels.kenward_roger import KenwardRoger
from mvmodels.mixed.kernels.satterthwaite import DF_TITLES, Satterthwaite
from mvmodels.mixed.kernels.structures import Parametric
from mvmodels.mixed.problem.arrangement import SubjectGrid
from mvmodels.mixed.problem.problem import Problem

Part = TypeVar("Part")


class MixedFit:
    """The estimates. Lists run over `groupings`, and effects through one response after another."""

    def __init__(self, problem: Problem, optimum: Optimum, ddf: str) -> None:
        self.problem, self.optimum, self.ddf, self.reml = problem, optimum, ddf, optimum.reml
        self.linear, self.design = problem.linear, problem.linear.design
        self.groupings, self.arrangement = problem.groupings, problem.arrangement

    def by_maximum_likelihood(self, progress: bool = True) -> "MixedFit":
        """The same model by ML."""
        return fit_problem(self.problem, False, progress) if self.reml else self

    @cached_property
    def coefficients(self) -> FloatArray:
        """The design's columns by responses, with zeros for the aliased."""
        beta = self.problem.start + self.problem.to_coefficients @ self.optimum.beta
        found = np.zeros((len(self.linear.columns), len(self.linear.responses)))
        found[self.linear.solution.kept] = beta.reshape(found.shape[1], -1).T
        return found

    @cached_property
    def tests(self) -> Satterthwaite | KenwardRoger:
        """Degrees of freedom and F tests for combinations of the standardised coefficients."""
        try:
            return self.optimum.tests(self.ddf)
        except np.linalg.LinAlgError:
            raise DataError(
                "Degrees of freedom cannot be computed: the variance of the errors is nearly zero, "
                "or their covariance is singular."
            ) from None

    @cached_property
    def standard_root(self) -> FloatArray:
        """A root of the standardised coefficients' covariance, Kenward-Roger's if asked for."""
        if self.ddf == "kenward-roger" and isinstance(tests := self.tests, KenwardRoger):
            return tests.root @ np.linalg.cholesky(tests.adjusted)
        return self.optimum.beta_root

    @property
    def likelihood(self) -> Likelihood:
        """The log-likelihood, or the restricted one with the constant of nlme, lme4 and SAS."""
        problem, optimum = self.problem, self.optimum
        deviance = optimum.deviance + problem.log_jacobian
        deviance -= self.reml * log_determinant(problem.to_coefficients)
        of_effects = sum(block.n_parameters for block in problem.kernel.blocks)
        count = len(optimum.beta) + problem.n_error_parameters + of_effects
        return Likelihood.of(float(-deviance / 2), count, self.design.nobs)

    # The errors.

    def error_covariances(self, grid: SubjectGrid) -> FloatArray:
        """Each subject's covariance of the errors, for weights of one."""
        structure, scales = self.optimum.errors, self.problem.scales
        if grid.times is None:
            return (structure.matrices * np.outer(scales, scales))[grid.group]
        assert isinstance(structure, Parametric)
        lags = self.arrangement.lags(grid)
        return scales[0] ** 2 * replace(structure, lags=lags, group=grid.group).matrices

    @cached_property
    def error_variances(self) -> FloatArray:
        """The variance of each error, rows by responses."""
        grid, design = self.problem.grid, self.design
        found = np.empty((design.nobs, len(design.response_names)))
        examples = grid.take(np.unique(grid.group, return_index=True)[1])
        grid.scatter(np.einsum("gii->gi", self.error_covariances(examples))[grid.group], found)
        return found if design.weights is None else found / design.weights[:, None]

    def residuals(self) -> FloatArray:
        """The responses minus Xβ + Zb, rows by responses; NaN where they are missing."""
        return self.design.observed() - self.means(self.design, True)

    def normalised_residuals(self) -> FloatArray:
        """Each residual, standardised given the same subject's earlier ones."""
        grid, weights, residuals = self.problem.grid, self.design.weights, self.residuals()
        cells = grid.gather(residuals if weights is None else residuals * np.sqrt(weights)[:, None])
        seen = ~np.isnan(cells)
        pairs = seen[:, :, None] & seen[:, None, :]
        covariances = np.where(pairs, self.error_covariances(grid), np.eye(seen.shape[1]))
        whitened = np.linalg.solve(np.linalg.cholesky(covariances), np.nan_to_num(cells)[..., None])
        grid.scatter(np.where(seen, whitened[..., 0], np.nan), residuals)
        return residuals

    # The random effects.

    def by_grouping(self, values: Sequence[Part]) -> list[Part]:
        """What the kernel has for each of its factors, in the order of `groupings`."""
        # A kernel may put a dummy factor of subjects before the others.
        own = values[len(values) - len(self.groupings) :]
        return [own[position] for position in np.argsort(self.problem.order).tolist()]

    @cached_property
    def _standard_roots(self) -> list[FloatArray]:
        spans = self.by_grouping(self.optimum.shape.effects) if self.groupings else []
        return [self.optimum.root[each, each] for each in spans]

    @cached_property
    def roots(self) -> list[FloatArray]:
        """Matrices whose products with their transposes are the covariances of the effects."""
        return [a @ b for a, b in zip(self.problem.to_effects, self._standard_roots, strict=True)]

    @property
    def singular_groups(self) -> list[str]:
        """The factors whose covariance lacks full rank."""
        pairs = zip(self.groupings, self._standard_roots, strict=True)
        return [grouping.name for grouping, root in pairs if not root.any(axis=0).all()]

    @cached_property
    def modes(self) -> list[FloatArray]:
        """The BLUPs, levels by effects."""
        if not self.groupings:
            return []
        found = self.by_grouping(self.optimum.shape.by_level(self.optimum.solved_effects()[:, -1]))
        return [modes @ each.T for each, modes in zip(self.problem.to_effects, found, strict=True)]

    @cached_property
    def conditional_covariances(self) -> list[FloatArray]:
        """The covariance of each level's effects given the data, levels by effects by effects."""
        found = self.by_grouping(self.optimum.conditional_covariances) if self.groupings else []
        return [a @ blocks @ a.T for a, blocks in zip(self.problem.to_effects, found, strict=True)]

    def effect_covariances(self, design: Design) -> FloatArray:
        """What each factor adds to the covariance of a row's responses, averaged over the rows."""
        p, found = len(self.linear.responses), []
        for grouping, root in zip(self.groupings, self.roots, strict=True):
            parts = root.reshape(p, -1, len(root)).swapaxes(0, 1).reshape(-1, p * len(root))
            loadings = (grouping.covariates(design) @ parts).reshape(-1, p, len(root))
            found.append(np.einsum("nrk,nsk->rs", loadings, loadings) / len(loadings))
        return np.reshape(found, (len(found), p, p))

    def covariance_of(self, rows: np.ndarray) -> FloatArray:
        """The covariance of these rows' values, with the responses of each row together."""
        design, grid, p = self.design, self.problem.grid, len(self.linear.responses)
        subjects, occasions = np.nonzero(np.isin(grid.rows, rows))
        order = np.argsort(grid.rows[subjects, occasions], kind="stable")
        subjects, occasions = subjects[order, None], occasions[order, None]
        distinct, which = np.unique(subjects.ravel(), return_inverse=True)
        errors = self.error_covariances(grid.take(distinct))[which[:, None], occasions, occasions.T]
        sd = np.ones(len(rows)) if design.weights is None else design.weights[rows] ** -0.5
        found = errors * (subjects == subjects.T) * np.outer(sd.repeat(p), sd.repeat(p))
        own = design.take(rows)
        for grouping, root in zip(self.groupings, self.roots, strict=True):
            parts, codes = root.reshape(p, -1, len(root)), grouping.codes[rows].repeat(p)
            loadings = np.einsum("ne,rek->nrk", grouping.covariates(own), parts)
            loadings = loadings.reshape(len(codes), -1)
            found += loadings @ loadings.T * (codes[:, None] == codes)
        return found

    # The means.

    def fixed_part(self, design: Design) -> FloatArray:
        """Xβ and the offset, rows by responses; NaN where the data do not determine it."""
        means = np.empty((design.nobs, len(self.linear.responses)))
        for rows, x in design.blocks():
            x = self.linear.blank_inestimable(x) if design.is_new else x
            means[rows] = x @ self.coefficients
        return means if design.offset is None else means + design.offset[:, None]

    def random_part(self, design: Design, position: int) -> FloatArray:
        """One factor's share of Zb, rows by responses; zero for a level that the fit never saw."""
        grouping = self.groupings[position]
        own = np.pad(self.modes[position], ((0, 1), (0, 0)))[grouping.locate(design)]
        shape = design.nobs, len(self.linear.responses), len(grouping.effects)
        return np.einsum("ne,nre->nr", grouping.covariates(design), own.reshape(shape))

    def means(self, design: Design, random: bool) -> FloatArray:
        """Xβ, or Xβ + Zb."""
        positions = range(len(self.groupings) if random else 0)
        return sum((self.random_part(design, k) for k in positions), self.fixed_part(design))

    # Warnings.

    def search_warnings(self) -> list[str]:
        """Warnings about a boundary solution, failed convergence or a redundant random effect."""
        found = []
        if self.optimum.is_on_boundary:
            found.append(
                "The covariance of the errors is on the boundary: it is singular, with a variance "
                "of zero or a perfect correlation. Its tests are unreliable. Use a simpler "
                "structure."
            )
        elif self.optimum.failure:
            found.append(f"The fit did not converge: {self.optimum.failure}.")
        if self.optimum.is_confounded:
            found.append(
                f"The random effects of {listing(each.name for each in self.groupings)} cannot be "
                "told from the covariance of the errors, or from each other. How the variance is "
                "split between them is arbitrary, and AIC counts too many parameters. Leave one "
                "out."
            )
        return found

    def data_warnings(self) -> list[str]:
        """Warnings about variances that the data do not determine, or that they understate."""
        advice = "Those rows make the standard errors wrong. Leave them out with subset=."
        return [*self.problem.unidentified, *(f"{x} {advice}" for x in self.problem.exact)]


def read_method(reml: object, ddf: object) -> tuple[bool, str]:
    """The checked options `reml` and `ddf`."""
    is_reml = check_flag("reml", reml)
    method = choose("ddf", ddf, DF_TITLES, {"kr": "kenward-roger"})
    if method == "kenward-roger" and not is_reml:
        raise OptionError("Kenward and Roger's method is for REML fits. Leave out reml=False.")
    return is_reml, method


def _why_unbounded(problem: Problem) -> str:
    """Why the likelihood grows without limit as the covariance of the errors becomes singular."""
    arrangement, design = problem.arrangement, problem.linear.design
    if arrangement.is_independent:
        return (
            f"The fixed and random effects fit '{design.response_names[0]}' exactly, or so "
            "nearly that the residual variance is lost in rounding. Does the response vary within "
            "the groups?"
        )
    if problem.exact:
        return f"{problem.exact[0]} Those rows have no variance. Leave them out with subset=."
    noun = arrangement.subject
    complete = int(np.sum(~np.isnan(problem.grid.gather(design.observed())).any(axis=1)))
    advice = "Leave out a response" if noun == "row" else "Use a simpler structure, such as ar1h"
    within = " or is constant within groups" if problem.groupings else ""
    return (
        f"The covariance cannot be estimated: the likelihood grows without limit as it becomes "
        f"singular. There are too few {noun}s for this structure "
        f"({counted(complete, noun)} with every {arrangement.occasion}), or one "
        f"{arrangement.occasion} can be computed from the others{within}. {advice}."
    )


def fit_problem(
    problem: Problem, reml: bool, progress: bool = True, ddf: str = "satterthwaite"
) -> MixedFit:
    """Maximise the likelihood, and give the fit's warnings."""
    steps = track(itertools.count(), "Fitting the mixed model", progress=progress)
    optimum = problem.kernel.maximise(reml, lambda: next(steps))
    if optimum.is_unbounded:
        raise DataError(_why_unbounded(problem))
    fit = MixedFit(problem, optimum, ddf)
    for message in fit.data_warnings():
        warn(message)
    for message in fit.search_warnings():
        warn(message, ConvergenceWarning)
    return fit
