"""A design together with its optimum: the numbers of a mixed model in the data's own units."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    listing,
    warn,
)
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import log_determinant
from mvmodels.base.progress import track
from mvmodels.base.triangle import invert_upper
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping, elimination_order, find_groupings, standardiser
from mvmodels.linear.engine.solved_design import Fitted, fit_design
from mvmodels.mixed.engine.identifiability import find_unidentified
from mvmodels.reml.deviance import CrossProducts, Profile, cross_products
from mvmodels.reml.kenward_roger import KenwardRoger, kenward_roger
from mvmodels.reml.optimiser import CovarianceBlock, Optimum, minimise
from mvmodels.reml.satterthwaite import DF_TITLES, Satterthwaite, satterthwaite

# The relative rounding error of the residual variance, above which the fit is refused.
_MOST_SCALE_ERROR = 1e-3
_TESTS: dict[str, Callable[[Profile, Sequence[CovarianceBlock]], Satterthwaite | KenwardRoger]] = {
    "satterthwaite": satterthwaite,
    "kenward-roger": kenward_roger,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A mixed model after standardisation, so that accuracy does not depend on units or origins.

    Each row is multiplied by the square root of its weight. X and each correlated set of random
    effects are then orthogonalised, and y is replaced by its least-squares residual divided by
    `unit`. All these columns have a mean square of one.

    Attributes
    ----------
    linear : Fitted
        The least-squares fit of the fixed effects alone.
    order : sequence of int
        The positions in `groupings` of the factors of `products`.
    to_effects : sequence of arrays
        For each grouping, the map from the standard effects to the data's own.
    unidentified : sequence of str
        Warnings about variances that are not identified.
    """

    linear: Fitted
    groupings: Sequence[Grouping]
    order: Sequence[int]
    to_effects: Sequence[FloatArray]
    unit: float
    products: CrossProducts
    blocks: Sequence[CovarianceBlock]
    unidentified: Sequence[str]


def require_one_response(design: Design) -> None:
    """Refuse several responses."""
    if len(design.response_names) > 1:
        raise FormulaError(
            f"This model takes one response; got {listing(design.response_names)}. Fit each in "
            "turn, or stack repeated measures into one column with DataFrame.melt."
        )


def label_response(design: Design, values: FloatArray) -> pd.Series:
    """One value for each row, under the response's name."""
    return design.label_rows(values[:, None], design.response_names).iloc[:, 0]


def standardise(design: Design) -> Problem:
    """Check a design and form its cross-products."""
    groupings, linear = find_groupings(design), fit_design(design)
    solution, root_n = linear.solution, np.sqrt(design.nobs)
    linear.require_residual_df()
    if solution.exactly_fitted.any():
        raise DataError(
            f"The fixed effects fit '{linear.responses[0]}' exactly, so no variance is left to "
            "estimate."
        )
    unit = float(abs(solution.r_e[0, 0]) / root_n)
    u = np.empty((design.nobs, solution.rank + 1))
    for rows, block in design.blocks():
        x = block[:, solution.kept]
        u[rows, :-1] = x @ (root_n * solution.r_inverse)
        u[rows, -1:] = (design.response_matrix(rows) - x @ solution.coefficients) / unit

    covariates = [grouping.covariates(design) for grouping in groupings]
    if design.weights is not None:
        root_weights = np.sqrt(design.weights)[:, None]
        u, covariates = root_weights * u, [root_weights * z for z in covariates]
    maps = [invert_upper(standardiser(g, z)) for g, z in zip(groupings, covariates, strict=True)]
    covariates = [z @ to_effects for z, to_effects in zip(covariates, maps, strict=True)]
    order = elimination_order(groupings)
    products = cross_products(
        u, [groupings[k].codes for k in order], [covariates[k] for k in order]
    )
    blocks = [
        CovarianceBlock(
            slice(effects.start + block.start, effects.start + block.stop), groupings[k].n_levels
        )
        for k, effects in zip(order, products.effects, strict=True)
        for block in groupings[k].blocks
    ]
    unidentified = find_unidentified(design, [groupings[k] for k in order], products, blocks)
    return Problem(linear, groupings, order, maps, unit, products, blocks, unidentified)


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The estimates. Lists run over `groupings`; fixed effects leave out the aliased columns."""

    problem: Problem
    optimum: Optimum
    ddf: str = "satterthwaite"

    @property
    def linear(self) -> Fitted:
        """The least-squares fit of the fixed effects alone."""
        return self.problem.linear

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        return self.profile.reml

    @property
    def design(self) -> Design:
        """The rows and the formula."""
        return self.linear.design

    @property
    def groupings(self) -> Sequence[Grouping]:
        """The grouping factors."""
        return self.problem.groupings

    @property
    def profile(self) -> Profile:
        """The fit to the standardised data. See `Problem`."""
        return self.optimum.profile

    def by_maximum_likelihood(self) -> "MixedFit":
        """The same model by ML."""
        return fit_problem(self.problem, False) if self.reml else self

    @cached_property
    def to_coefficients(self) -> FloatArray:
        """The map from the standardised coefficients to the data's own."""
        problem = self.problem
        return problem.unit * np.sqrt(self.design.nobs) * problem.linear.solution.r_inverse

    @cached_property
    def standard_beta(self) -> FloatArray:
        """The standardised coefficients of y itself, and not of its least-squares residual."""
        problem = self.problem
        removed = problem.linear.solution.effects[:, 0] / problem.unit / np.sqrt(self.design.nobs)
        return self.profile.beta + removed

    @cached_property
    def beta(self) -> FloatArray:
        """The fixed effects."""
        start = self.linear.solution.coefficients[:, 0]
        return start + self.to_coefficients @ self.profile.beta

    @property
    def standard_covariance(self) -> FloatArray:
        """The covariance of the standardised coefficients, Kenward-Roger's if asked for."""
        return self.tests.covariance if self.ddf == "kenward-roger" else self.profile.cov_beta

    @cached_property
    def beta_root(self) -> FloatArray:
        """A matrix whose product with its transpose is Cov(β)."""
        return self.to_coefficients @ np.linalg.cholesky(self.standard_covariance)

    @property
    def df_title(self) -> str:
        """The name of the method for degrees of freedom."""
        return DF_TITLES[self.ddf]

    @cached_property
    def tests(self) -> Satterthwaite | KenwardRoger:
        """Degrees of freedom and F tests for combinations of the standardised coefficients."""
        try:
            return _TESTS[self.ddf](self.profile, self.problem.blocks)
        except np.linalg.LinAlgError:
            raise DataError(
                "Degrees of freedom cannot be computed: the residual variance is nearly zero."
            ) from None

    @property
    def scale(self) -> float:
        """The residual variance."""
        return self.problem.unit**2 * self.profile.scale

    @cached_property
    def row_variances(self) -> FloatArray:
        """The variance of each row's error, which is `scale` divided by its weight."""
        weights = self.design.weights
        return np.full(self.design.nobs, self.scale) if weights is None else self.scale / weights

    @property
    def mean_residual_variance(self) -> float:
        """The mean of `row_variances`."""
        return self.scale if self.design.weights is None else float(self.row_variances.mean())

    @property
    def llf(self) -> float:
        """The log-likelihood, or the restricted one with lme4's constant."""
        profile, solution = self.profile, self.linear.solution
        deviance = profile.deviance + 2 * profile.df * np.log(self.problem.unit)
        if profile.reml:
            deviance += log_determinant(solution.r_x) - solution.rank * np.log(self.design.nobs)
        return float((solution.triangle.log_weight - deviance) / 2)

    @property
    def n_variances(self) -> int:
        """Variances and covariances of the random effects."""
        return sum(block.n_parameters for block in self.problem.blocks)

    @property
    def n_parameters(self) -> int:
        """Fixed effects, `n_variances` and the residual variance."""
        return len(self.beta) + self.n_variances + 1

    @property
    def likelihood(self) -> Likelihood:
        """`llf` with its information criteria."""
        return Likelihood.of(self.llf, self.n_parameters, self.design.nobs)

    def _in_order(self, values: Sequence[FloatArray]) -> list[FloatArray]:
        return [values[position] for position in np.argsort(self.problem.order)]

    @cached_property
    def _standard_roots(self) -> list[FloatArray]:
        root = self.profile.root
        return self._in_order([root[effects, effects] for effects in self.problem.products.effects])

    @cached_property
    def roots(self) -> list[FloatArray]:
        """Matrices whose products with their transposes are the covariances of the effects."""
        pairs = zip(self.problem.to_effects, self._standard_roots, strict=True)
        return [np.sqrt(self.scale) * to_effects @ root for to_effects, root in pairs]

    @property
    def singular_groups(self) -> list[str]:
        """The factors whose covariance lacks full rank."""
        pairs = zip(self.groupings, self._standard_roots, strict=True)
        return [grouping.name for grouping, root in pairs if not root.any(axis=0).all()]

    @cached_property
    def modes(self) -> list[FloatArray]:
        """The BLUPs, levels by effects."""
        pairs = zip(self.problem.to_effects, self._in_order(self.profile.modes()), strict=True)
        return [self.problem.unit * modes @ to_effects.T for to_effects, modes in pairs]

    @cached_property
    def conditional_covariances(self) -> list[FloatArray]:
        """The covariance of each level's effects given the data, levels by effects by effects."""
        standard = self._in_order(self.profile.conditional_covariances())
        pairs = zip(self.problem.to_effects, standard, strict=True)
        return [self.problem.unit**2 * each @ blocks @ each.T for each, blocks in pairs]

    @cached_property
    def mean_variances(self) -> FloatArray:
        """The variance that each factor adds to a row, averaged over the rows."""
        pairs = zip(self.groupings, self.roots, strict=True)
        sums = [np.sum((grouping.covariates(self.design) @ root) ** 2) for grouping, root in pairs]
        return np.array(sums) / self.design.nobs

    def fixed_part(self, design: Design) -> FloatArray:
        """Xβ on the rows of `design`; NaN where the data do not determine it."""
        linear = self.linear
        beta = np.nan_to_num(linear.solution.expand(self.beta))
        means = np.empty(design.nobs)
        for rows, x in design.blocks():
            means[rows] = (linear.blank_inestimable(x) if design.is_new else x) @ beta
        return means if design.offset is None else means + design.offset

    def random_part(self, design: Design, position: int) -> FloatArray:
        """One factor's share of Zb on the rows of `design`; zero for an unseen level."""
        grouping = self.groupings[position]
        modes = np.pad(self.modes[position], ((0, 1), (0, 0)))
        return np.sum(grouping.covariates(design) * modes[grouping.locate(design)], axis=1)

    def predict(self, design: Design, random: bool) -> pd.Series:
        """Xβ, or Xβ + Zb."""
        means = self.fixed_part(design)
        for position in range(len(self.groupings) if random else 0):
            means += self.random_part(design, position)
        return label_response(design, means)


def fit_problem(
    problem: Problem, reml: bool, progress: bool = True, ddf: str = "satterthwaite"
) -> MixedFit:
    """Maximise the likelihood, and warn of unidentified variances or failed convergence."""
    steps = track(itertools.count(), "Fitting the mixed model", progress=progress)
    optimum = minimise(problem.products, problem.blocks, reml, lambda: next(steps))
    if optimum.profile.rounding > _MOST_SCALE_ERROR * optimum.profile.df:
        raise DataError(
            f"The fixed and random effects fit '{problem.linear.responses[0]}' exactly, or so "
            "nearly that the residual variance is lost in rounding. Does the response vary within "
            "the groups?"
        )
    for message in problem.unidentified:
        warn(message)
    if optimum.failure:
        warn(f"The fit did not converge: {optimum.failure}.", ConvergenceWarning)
    return MixedFit(problem, optimum, ddf)
