"""The optimum of a model with structured errors, in the data's own units."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import ConvergenceWarning, DataError, counted, listing, warn
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import log_determinant
from mvmodels.base.progress import track
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.structured.arrangement import SubjectGrid
from mvmodels.linear.structured.problem import StructuredProblem
from mvmodels.reml.kenward_roger import KenwardRoger
from mvmodels.reml.satterthwaite import Satterthwaite
from mvmodels.reml.structured import StructuredProfile
from mvmodels.reml.structured_fit import StructuredOptimum, maximise, prepare_tests
from mvmodels.reml.structures import Parametric


@dataclass(frozen=True, eq=False)
class StructuredFit:
    """The estimates. Lists run over `groupings`, and effects through one response after another."""

    problem: StructuredProblem
    optimum: StructuredOptimum
    has_redundant_effects: bool
    ddf: str

    @property
    def linear(self) -> Fitted:
        """The design's columns, and what is aliased."""
        return self.problem.linear

    @property
    def design(self) -> Design:
        """The rows and the formula."""
        return self.linear.design

    @property
    def groupings(self) -> Sequence[Grouping]:
        """The grouping factors of the random effects."""
        return self.problem.groupings

    @property
    def profile(self) -> StructuredProfile:
        """The fit to the standardised data. See `StructuredProblem`."""
        return self.optimum.profile

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        return self.profile.reml

    def by_maximum_likelihood(self) -> "StructuredFit":
        """The same model by ML."""
        return fit_structured(self.problem, False) if self.reml else self

    @cached_property
    def coefficients(self) -> FloatArray:
        """The design's columns by responses, with zeros for the aliased."""
        beta = self.problem.start + self.problem.to_coefficients @ self.profile.beta
        found = np.zeros((len(self.linear.columns), len(self.linear.responses)))
        found[self.linear.solution.kept] = beta.reshape(found.shape[1], -1).T
        return found

    @cached_property
    def tests(self) -> Satterthwaite | KenwardRoger:
        """The covariance, degrees of freedom and F tests of the standardised coefficients."""
        try:
            return prepare_tests(self.profile, self.ddf)
        except np.linalg.LinAlgError:
            raise DataError(
                "Degrees of freedom cannot be computed: the covariance is singular."
            ) from None

    @cached_property
    def standard_root(self) -> FloatArray:
        """A root of the standardised coefficients' covariance, Kenward-Roger's if asked for."""
        if self.ddf == "kenward-roger" and isinstance(tests := self.tests, KenwardRoger):
            return tests.root @ np.linalg.cholesky(tests.adjusted)
        return self.profile.beta_root

    @property
    def llf(self) -> float:
        """The log-likelihood, or the restricted one with the constant of nlme, lme4 and SAS."""
        deviance = self.profile.deviance + self.problem.log_jacobian
        return float(self.reml * log_determinant(self.problem.to_coefficients) - deviance) / 2

    @property
    def n_parameters(self) -> int:
        """Coefficients, variances and covariances."""
        of_effects = sum(block.n_parameters for block in self.problem.data.blocks)
        return len(self.profile.beta) + self.problem.n_error_parameters + of_effects

    @property
    def likelihood(self) -> Likelihood:
        """`llf` with its information criteria."""
        return Likelihood.of(self.llf, self.n_parameters, self.design.nobs)

    def error_covariances(self, grid: SubjectGrid) -> FloatArray:
        """Each subject's covariance of the errors, for weights of one."""
        structure, scales = self.profile.structure, self.problem.scales
        if grid.times is None:
            return (structure.matrices * np.outer(scales, scales))[grid.group]
        assert isinstance(structure, Parametric)
        lags = self.problem.arrangement.lags(grid)
        return scales[0] ** 2 * replace(structure, lags=lags, group=grid.group).matrices

    @cached_property
    def error_variances(self) -> FloatArray:
        """The variance of each error, rows by responses."""
        grid, design = self.problem.grid, self.design
        found = np.empty((design.nobs, len(design.response_names)))
        groups = np.unique(grid.group, return_index=True)[1]
        grid.scatter(
            np.einsum("gii->gi", self.error_covariances(grid.take(groups)))[grid.group], found
        )
        return found if design.weights is None else found / design.weights[:, None]

    @property
    def mean_residual_variance(self) -> FloatArray:
        """The mean of `error_variances` for each response."""
        return self.error_variances.mean(axis=0)

    # The random effects.

    def _by_grouping(self, values: Sequence[FloatArray]) -> list[FloatArray]:
        """What the engine has for each factor of Z, in the order of `groupings`."""
        own = values[len(values) - len(self.groupings) :]
        return [own[position] for position in np.argsort(self.problem.order)]

    @cached_property
    def _standard_roots(self) -> list[FloatArray]:
        random = self.problem.data.random
        return self._by_grouping(
            [self.profile.root[e, e] for e in random.shape.effects] if random else []
        )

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
        random = self.problem.data.random
        found = self._by_grouping(
            random.shape.by_level(self.profile.solved[1][:, -1]) if random else []
        )
        return [modes @ each.T for each, modes in zip(self.problem.to_effects, found, strict=True)]

    @cached_property
    def conditional_covariances(self) -> list[FloatArray]:
        """The covariance of each level's effects given the data, levels by effects by effects."""
        if not (random := self.problem.data.random):
            return []
        rows = random.shape.by_level(self.profile.factor.invert(len(self.profile.solved[1]))[1])
        found = self._by_grouping([each[:, :, : each.shape[1]] for each in rows])
        return [a @ blocks @ a.T for a, blocks in zip(self.problem.to_effects, found, strict=True)]

    @cached_property
    def mean_covariances(self) -> FloatArray:
        """What each factor adds to the covariance of a row's responses, averaged over the rows."""
        p, found = len(self.linear.responses), []
        for grouping, root in zip(self.groupings, self.roots, strict=True):
            z, parts = grouping.covariates(self.design), root.reshape(p, -1, len(root))
            found.append(np.einsum("rek,ef,sfk->rs", parts, z.T @ z / len(z), parts))
        return np.reshape(found, (len(found), p, p))

    @property
    def mean_variances(self) -> FloatArray:
        """The diagonals of `mean_covariances`, factors by responses."""
        return np.einsum("fii->fi", self.mean_covariances)

    def fixed_part(self, design: Design) -> FloatArray:
        """Xβ, rows by responses; NaN where the data do not determine it."""
        means = np.empty((design.nobs, len(self.linear.responses)))
        for rows, x in design.blocks():
            means[rows] = (
                self.linear.blank_inestimable(x) if design.is_new else x
            ) @ self.coefficients
        return means if design.offset is None else means + design.offset[:, None]

    def means(self, design: Design, random: bool) -> FloatArray:
        """Xβ, or Xβ + Zb. A level that the fit never saw adds nothing."""
        means = self.fixed_part(design)
        for grouping, modes in zip(self.groupings, self.modes, strict=True) if random else ():
            own = np.pad(modes, ((0, 1), (0, 0)))[grouping.locate(design)]
            z = grouping.covariates(design)
            means += np.einsum("ne,nre->nr", z, own.reshape(len(z), means.shape[1], z.shape[1]))
        return means

    def warnings(self) -> list[str]:
        """Warnings about a boundary solution, failed convergence or unidentified variances."""
        found = []
        if self.optimum.is_on_boundary:
            found.append(
                "The covariance of the errors is on the boundary: it is singular, with a variance "
                "of zero or a perfect correlation. Its tests are unreliable. Use a simpler "
                "structure."
            )
        elif self.optimum.failure:
            found.append(f"The fit did not converge: {self.optimum.failure}.")
        if self.has_redundant_effects:
            found.append(
                f"The random effects of {listing(each.name for each in self.groupings)} cannot be "
                "told from the covariance of the errors, or from each other. How the variance is "
                "split between them is arbitrary, and AIC counts too many parameters. Leave one "
                "out."
            )
        return found


def fit_structured(
    problem: StructuredProblem, reml: bool, progress: bool = True, ddf: str = "satterthwaite"
) -> StructuredFit:
    """Maximise the likelihood, and give the fit's `warnings`."""
    steps, arrangement = (
        track(itertools.count(), "Fitting the covariance", progress=progress),
        problem.arrangement,
    )
    optimum, is_redundant = maximise(
        problem.data, arrangement.form, problem.lags, problem.group, reml, lambda: next(steps)
    )
    if optimum.is_unbounded:
        data, noun = problem.data, arrangement.subject
        complete = round(float(data.counts @ data.observed.all(axis=1)))
        advice = (
            "Leave out a response" if noun == "row" else "Use a simpler structure, such as ar1h"
        )
        within = " or is constant within groups" if problem.groupings else ""
        raise DataError(
            f"The covariance cannot be estimated: the likelihood grows without limit as it becomes "
            f"singular. There are too few {noun}s for this structure "
            f"({counted(complete, noun)} with every {arrangement.occasion}), or one "
            f"{arrangement.occasion} can be computed from the others{within}. {advice}."
        )
    fit = StructuredFit(problem, optimum, is_redundant, ddf)
    for message in fit.warnings():
        warn(message, ConvergenceWarning)
    return fit
