"""The coefficients of a least-squares fit, with a classical or a robust covariance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import orth

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError, muted, warn
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.triangle import upper_factor
from mvmodels.base.values import Labels
from mvmodels.coefficients.estimates import Estimates, JointTest, Setting
from mvmodels.design.design import Design
from mvmodels.design.groupings import number_combinations
from mvmodels.distributions.multivariate import (
    STATISTICS,
    approximation_notes,
    hotelling_f,
    hypothesis_roots,
)
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.sandwich.covariance import Sandwich


def estimates_of(fitted: Fitted) -> Estimates:
    """The estimates with the covariance that the fit was given."""
    if fitted.sandwich:
        return RobustEstimates(fitted, fitted.sandwich)
    return SeparateEstimates(fitted) if fitted.is_separate else ClassicalEstimates(fitted)


class ClassicalEstimates(Estimates):
    """The covariance S ⊗ (X'X)⁻¹, on the residual degrees of freedom."""

    is_wishart = has_four_statistics = True

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._solution = fitted, (solution := fitted.solution)
        self.design, self.responses, self.kept = fitted.design, fitted.responses, solution.kept
        self.coefficients, self.null_space = solution.padded, solution.null_space
        if fitted.without_units:
            self.is_vector, self.effect_size_unit = True, "the residual {} within units"
            self.undetermined_note = (
                "The blank rows depend on the units' own intercepts, or on an empty cell. Only "
                "differences within units are estimated."
            )

    @property
    def reported(self) -> BoolArray:
        """The columns that tables show: all, but for an intercept that the units have absorbed."""
        reported = super().reported
        if self._fitted.without_units:
            reported[self.design.coding.slices.get(INTERCEPT, slice(0))] = False
        return reported

    @cached_property
    def _residual_df(self) -> int:
        self._fitted.require_residual_df()
        return self._solution.df_resid

    def _are_blank(self, responses: Sequence[int]) -> bool:
        """Whether the joint tests of these responses are left blank."""
        return len(responses) > 1 and bool(self._fitted.blank_notes)

    def are_testable(self, responses: Sequence[int]) -> BoolArray:
        """Among many responses, those that the model fits exactly are left blank."""
        testable: BoolArray = self._fitted.is_testable[responses]
        return testable if testable.all() else testable | (not self._are_blank(responses))

    def joint_notes(self, n_responses: int) -> list[str]:
        """Why the joint tests are blank, or that they are not moderated."""
        with muted():
            return self._fitted.joint_notes("Multivariate comparisons") if n_responses > 1 else []

    def _on_q(self, rows: FloatArray) -> FloatArray:
        """The rows as combinations of the effects Q'Y."""
        return rows[:, self._solution.kept] @ self._solution.r_inverse

    def _tested_effects(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """An orthonormal basis of the hypothesis, and the effects on it minus their null values."""
        basis, triangle = np.linalg.qr(self._on_q(rows).T)
        effects = basis.T @ self._solution.effects[:, responses]
        return basis, effects - solve_upper(triangle, target, transposed=True)

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The rows on the effects' orthonormal basis, times the response's standard deviation."""
        return self._fitted.sigma[response] * self._on_q(rows)

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """The root of S ⊗ (X'X)⁻¹ for combinations across the responses."""
        parts = [self._on_q(part) for part in np.split(weights, len(self.responses), axis=1)]
        root = np.einsum("ej,jrk->rek", self._fitted.error_root, parts)
        return self._blank_constant(weights, root.reshape(len(weights), -1))

    def _blank_constant(self, weights: FloatArray, root: FloatArray) -> FloatArray:
        """Put NaN in the rows of `root` whose combinations involve a constant response."""
        root[weights[:, np.repeat(self._fitted.is_constant, len(self.kept))].any(axis=1)] = np.nan
        return root

    def covariance(self) -> FloatArray:
        """The matrix S ⊗ (X'X)⁻¹ of the columns that are not aliased."""
        root = self._solution.r_inverse
        return np.kron(self._fitted.error_covariance, root @ root.T)

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The standard errors, rows by responses, without forming any covariance."""
        return column_norms(self._on_q(rows).T)[:, None] * self._fitted.sigma[responses]

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The residual degrees of freedom, for every row."""
        return np.full(len(rows), float(self._residual_df))

    def effect_size_root(self, responses: Sequence[int]) -> FloatArray:
        """The root of the residual covariance, for a row of average weight."""
        own = self._fitted.own_rows
        weight = own.mean_weights[responses] if own else self.design.mean_weight
        return self._error_root(responses) / np.sqrt(weight)

    def _error_root(self, responses: Sequence[int]) -> FloatArray:
        if len(responses) == 1 or self._are_blank(responses):
            return np.nan_to_num(self._fitted.residual_sd[None, responses])
        self._fitted.require_full_covariance("Multivariate comparisons")
        return upper_factor(self._solution.r_e[:, responses]) / np.sqrt(self._residual_df)

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """The F test; across responses, that of Hotelling and Lawley's trace."""
        statistic, count = self.wald_statistic(weights, target), len(weights)
        if np.isnan(statistic) and self._fitted.blank_notes:
            self._fitted.require_full_covariance("A test across these responses")
        if len(self.responses) > 1:
            return JointTest.of(statistic, *self._f_across_responses(weights, statistic))
        found = self.joint_test(weights, [0], "pillai", np.zeros((count, 1)) + np.c_[target])
        return replace(found, statistic=statistic)

    def _f_across_responses(self, weights: FloatArray, wald: float) -> tuple[float, float, float]:
        """F and its df. A hypothesis that is not of the form L B M = C gets Wald's own F."""
        parts = (weights / column_norms(weights.T)[:, None]).reshape(
            len(weights), -1, len(self.kept)
        )
        q, p = (np.linalg.matrix_rank(np.concatenate(x)) for x in (parts, parts.swapaxes(1, 2)))
        df, count = self._residual_df, len(weights)
        if p * q > count:
            return wald / count, count, df
        found = STATISTICS["hotelling-lawley"].approximate(np.array([wald / df]), p, q, df)
        return found.f, found.df_num, found.df_den

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """One of the four statistics, which for one response all give the F test."""
        if self._are_blank(responses) or self._fitted.is_constant[responses].any():
            return JointTest.undefined(len(rows) * len(responses))
        df, effects = self._residual_df, self._tested_effects(rows, responses, target)[1]
        roots = hypothesis_roots(effects, self._error_root(responses) * np.sqrt(df))
        return JointTest.of_f(STATISTICS[test].approximate(roots, len(responses), len(rows), df))

    def pair_tests(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> list[JointTest]:
        """Hotelling's T² of each row."""
        if self._are_blank(responses):
            return [JointTest.undefined(np.nan)] * len(rows)
        estimate = rows @ self.coefficients[:, responses] - target
        scaled = estimate.T / column_norms(self._on_q(rows).T)
        whitened = solve_upper(self._error_root(responses), scaled, transposed=True)
        return [
            JointTest.of_f(hotelling_f(t_squared, len(responses), self._residual_df))
            for t_squared in column_norms(whitened) ** 2
        ]

    def statistic_notes(self, test: str, n_responses: int, df_hypothesis: int) -> list[str]:
        """Notes on the accuracy of the statistic's F approximation at these sizes."""
        if n_responses > 1 and self._fitted.blank_notes:
            return []
        return approximation_notes([test], [(n_responses, df_hypothesis, self._residual_df)])

    def with_own_variances(self) -> Estimates:
        """The estimates with each cell's own variance, for Games and Howell's test."""
        if self._fitted.without_units:
            return super().with_own_variances()
        self._fitted.require_plain_variances("Games and Howell's test")
        return CellEstimates(self._fitted)


class SeparateEstimates(ClassicalEstimates):
    """Each response has its own variance and df, because it is moderated or has its own rows."""

    is_wishart = False

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        self._own, self.method = fitted.own_rows, "".join(fitted.heading)
        self.has_one_df, self.df_depends_on_response = False, self._own is not None
        if self._own:
            self.undetermined_note = "What a response's own rows do not determine is blank."

    def estimate(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The estimates; NaN where a response's own rows do not determine them."""
        values = super().estimate(rows, responses)
        return self._own.blank_undetermined(rows, values, responses) if self._own else values

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The root of the covariance of one response's estimates, on its own rows."""
        if self._own is None:
            return super().root(rows, response)
        return self._fitted.sigma[response] * self._own.own_root(self._on_q(rows), response)

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The standard errors, rows by responses."""
        if self._own is None:
            return super().std_err(rows, responses)
        return self._own.unit_errors(self._on_q(rows), responses) * self._fitted.sigma[responses]

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The response's own residual df, plus any of the prior."""
        return self.df_matrix(rows, [response])[:, 0]

    def df_matrix(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """`df`, rows by responses."""
        df = self._fitted.df_error[responses]
        return np.tile(np.where(df > 0, df, np.nan), (len(rows), 1))

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """The F test of combinations that all concern one response."""
        parts = weights.reshape(len(weights), len(self.responses), -1)
        first, *others = np.flatnonzero(parts.any(axis=(0, 2))).tolist()
        if others:
            self._fitted.require_plain_variances("A test across responses")
        targets = np.zeros((len(weights), 1)) + np.c_[target]
        found = self.joint_test(parts[:, first], [first], "pillai", targets)
        return replace(found, statistic=found.F * len(weights))

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """For one response, the F test with its own variance and df."""
        if len(responses) > 1:
            return super().joint_test(rows, responses, test, target)
        gaps, root = self.estimate(rows, responses) - target, self.root(rows, responses[0])
        if np.isnan(gaps).any() or not self._fitted.is_testable[responses[0]]:
            return JointTest.undefined(len(rows))
        df = self._fitted.df_error[responses[0]]
        wald = column_norms(solve_upper(upper_factor(root.T), gaps, transposed=True)) ** 2
        return JointTest.of_f(STATISTICS[test].approximate(wald / df, 1, len(rows), df))


class RobustEstimates(ClassicalEstimates):
    """A sandwich covariance. Effect sizes are still in units of the residual standard deviation."""

    std_err, covariance = Estimates.std_err, Estimates.covariance
    pair_tests, statistic_notes = Estimates.pair_tests, Estimates.statistic_notes
    is_wishart = has_four_statistics = False

    def __init__(self, fitted: Fitted, sandwich: Sandwich) -> None:
        super().__init__(fitted)
        self._sandwich = sandwich
        self.has_one_df = sandwich.clusters is None
        self.method = f"Covariance: {sandwich.title}"
        self._roots: dict[int, FloatArray] = {}

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The rows times the root of one response's sandwich covariance."""
        if response not in self._roots:
            blank = np.nan if self._fitted.is_constant[response] else 1
            self._roots[response] = self._sandwich.root(response) * blank
        return self._on_q(rows) @ self._roots[response].T

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """The scores of each row or cluster, for combinations across the responses."""
        sandwich = self._sandwich
        parts = [self._on_q(part) for part in np.split(weights, len(self.responses), axis=1)]
        scores = sandwich.scores(np.eye(self._solution.rank), sandwich.residuals)
        return self._blank_constant(weights, np.hstack(parts) @ scores.T)

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """Satterthwaite's degrees of freedom with clusters, and otherwise the residual ones."""
        return self._sandwich.t_df(self._on_q(rows).T)

    def level_notes(self, df: Any) -> list[str]:
        """A note if some clustered tests have too few degrees of freedom."""
        return self._sandwich.level_notes(df)

    def complete_data_reference(self, weights: FloatArray) -> tuple[float, float]:
        """Hotelling's approximation, for the same rows applied to one or several responses."""
        rows = self._on_q(np.vstack(np.split(weights, len(self.responses), axis=1)))
        rows = rows[rows.any(axis=1)]
        basis = orth(rows.T / column_norms(rows.T), 1e-9)
        n_responses = max(len(weights) // basis.shape[1], 1)
        df = self._sandwich.df_den(basis, n_responses)
        return len(weights) * self._sandwich.f_ratio(len(weights), df, n_responses), df

    def _f_across_responses(self, weights: FloatArray, wald: float) -> tuple[float, float, float]:
        multiplier, df = self.complete_data_reference(weights)
        return multiplier * wald / len(weights), len(weights), df

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """Wald's test, whatever the `test`."""
        if self._are_blank(responses) or self._fitted.is_constant[responses].any():
            return JointTest.undefined(len(rows) * len(responses))
        if len(responses) > 1:
            self._fitted.require_full_covariance("Multivariate comparisons")
        basis, effects = self._tested_effects(rows, responses, target)
        found = self._sandwich.wald_test(basis, effects, self._sandwich.residuals[:, responses])
        if np.isnan(found.pvalue):
            warn(self._sandwich.undefined_note)
        return JointTest.of_f(found)

    def with_own_variances(self) -> Estimates:
        """The cells' own variances. They do not allow for clusters, so those are refused."""
        if self._sandwich.clusters is not None:
            raise OptionError("Games and Howell's test ignores clusters. Use adjust='tukey'.")
        return super().with_own_variances()


class CellEstimates(ClassicalEstimates):
    """Means of cells that each have their own variance, on Welch and Satterthwaite's df."""

    std_err = Estimates.std_err
    has_one_df = False
    df_depends_on_response = True
    method = "Standard errors from each cell's own variance, with Welch's df"
    effect_size_unit = "the {} of the cells compared"

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        design, rank = fitted.design, fitted.solution.rank
        predictors, cells = design.formula.predictors, {}
        is_factorial = len(design.factors(predictors)) == len(predictors)
        if is_factorial and design.recipe.request.weights is None:
            cells = design.summarise(partial(_cell_squares, self.coefficients), _add_cells)
        if len(cells) != rank:
            raise DataError(
                "Games and Howell's test needs a mean for each cell: factors with all their "
                "interactions, and no covariate or weights. Otherwise fit with cov_type='HC3', "
                "and use adjust='tukey'."
            )
        self._x = np.array(list(cells)).reshape(rank, -1)
        totals = np.array(list(cells.values()))
        self._counts = totals[:, 0]
        if self._counts.min() < 2:
            raise DataError("Games and Howell's test needs two rows or more in every cell.")
        self._errors = np.sqrt(totals[:, 1:] / (self._counts * (self._counts - 1))[:, None])

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """Each row is a combination of the cells' means, which are independent."""
        return self._on_cells(rows) * self._errors[:, response]

    def _on_cells(self, rows: FloatArray) -> FloatArray:
        kept = self._solution.kept
        return np.linalg.solve(self._x[:, kept].T, rows[:, kept].T).T

    def effect_size_roots(
        self, settings: Sequence[Setting], rows: FloatArray, responses: Sequence[int]
    ) -> tuple[FloatArray, IntArray] | None:
        """For one response: the mean variance of the cells over which each mean is taken."""
        if len(responses) > 1:
            return None
        shares, sd = np.abs(self._on_cells(rows)), self._errors[:, responses[0]] * self._counts**0.5
        return column_norms((np.sqrt(shares) * sd).T)[:, None, None], np.arange(len(rows))

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """Welch and Satterthwaite's degrees of freedom, over the cells that each row involves."""
        parts = self.root(rows, response) ** 2
        with np.errstate(invalid="ignore"):
            return parts.sum(axis=1) ** 2 / (parts**2 @ (1 / (self._counts - 1)))


def _cell_squares(coefficients: FloatArray, design: Design) -> dict[tuple[float, ...], FloatArray]:
    """Each cell's count and residual sums of squares, keyed by its row of the design matrix."""
    factors = [value for value in design.values.values() if isinstance(value, Labels)]
    cell, examples = number_combinations([each.codes for each in factors], design.nobs)
    x = design.coding.matrix(
        {v: value.take(examples) for v, value in design.values.items()}, len(examples)
    )
    squares = (design.response_matrix() - (x @ coefficients)[cell]) ** 2
    totals = np.column_stack(
        [np.bincount(cell), *(np.bincount(cell, column) for column in squares.T)]
    )
    return _add_cells([{tuple(row): total} for row, total in zip(x, totals, strict=True)])


def _add_cells(
    parts: Sequence[dict[tuple[float, ...], FloatArray]],
) -> dict[tuple[float, ...], FloatArray]:
    cells: dict[tuple[float, ...], FloatArray] = {}
    for part in parts:
        for row, total in part.items():
            cells[row] = cells.get(row, 0) + total
    return cells
