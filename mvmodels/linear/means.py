"""A least-squares fit, as the marginal means see it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, warn
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.triangle import upper_factor
from mvmodels.base.values import Labels
from mvmodels.design import Design
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.distributions.tails import f_pvalue
from mvmodels.effects.cells import number_combinations
from mvmodels.effects.estimates import Estimates, JointTest
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.tester import undefined_note
from mvmodels.linear.robust.sandwich import Sandwich


class PooledEstimates(Estimates):
    """The covariance S ⊗ (X'X)⁻¹, on the residual degrees of freedom."""

    def __init__(self, fitted: Fitted) -> None:
        fitted.require_residual_df()
        self._fitted, self._solution = fitted, fitted.solution
        self.design, self.responses = fitted.design, fitted.responses
        self.coefficients = np.nan_to_num(self._solution.spread(self._solution.coefficients))
        self.null_space = self._solution.null_space
        self._sigma = column_norms(self._solution.r_e) / np.sqrt(self._solution.df_resid)

    def _normals(self, rows: FloatArray) -> FloatArray:
        return rows[:, self._solution.kept] @ self._solution.r_inverse

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return self._sigma[response] * self._normals(rows)

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """See `Estimates`."""
        return np.outer(column_norms(self._normals(rows).T), self._sigma[responses])

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return np.full(len(rows), float(self._solution.df_resid))

    def spread(self, responses: Sequence[int]) -> FloatArray:
        """The root of the residual covariance."""
        if len(responses) > 1:
            self._fitted.require_testable("Multivariate comparisons")
        return upper_factor(self._solution.r_e[:, responses]) / np.sqrt(self._solution.df_resid)

    def joint_test(self, rows: FloatArray, responses: Sequence[int], test: str) -> JointTest:
        """One of the four statistics, which for one response all give the F test."""
        df = self._solution.df_resid
        basis = np.linalg.qr(self._normals(rows).T)[0]
        roots = hypothesis_roots(
            basis.T @ self._solution.effects[:, responses], self.spread(responses) * np.sqrt(df)
        )
        found = STATISTICS[test].approximate(roots, len(responses), len(rows), df)
        return JointTest(found.statistic, found.f, found.df_num, found.df_den, found.pvalue)

    def pair_tests(self, rows: FloatArray, responses: Sequence[int]) -> list[JointTest]:
        """Hotelling's T² of each row."""
        p, df = len(responses), self._solution.df_resid
        scaled = (rows @ self.coefficients[:, responses]).T / column_norms(self._normals(rows).T)
        t_squared = column_norms(solve_upper(self.spread(responses), scaled, transposed=True)) ** 2
        f = t_squared * (df - p + 1) / (df * p)
        tests = zip(t_squared, f, f_pvalue(f, p, df - p + 1), strict=True)
        return [
            JointTest(statistic, ratio, p, df - p + 1, pvalue) for statistic, ratio, pvalue in tests
        ]

    def statistic_label(self, test: str | None) -> str:
        """See `Estimates`."""
        return "T-squared" if test is None else STATISTICS[test].label

    def with_own_variances(self) -> Estimates:
        """See `Estimates`."""
        return CellEstimates(self._fitted)


class RobustEstimates(PooledEstimates):
    """A sandwich covariance. Effect sizes are still in units of the pooled residual spread."""

    def __init__(self, fitted: Fitted, sandwich: Sandwich) -> None:
        super().__init__(fitted)
        self._sandwich = sandwich
        self.has_one_df = sandwich.clusters is None
        self.method = f"Covariance: {sandwich.title}"
        self._roots: dict[int, FloatArray] = {}

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        if response not in self._roots:
            self._roots[response] = self._sandwich.root(response)
        return self._normals(rows) @ self._roots[response].T

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """See `Estimates`."""
        return Estimates.std_err(self, rows, responses)

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return self._sandwich.t_df(self._normals(rows).T)

    def joint_test(self, rows: FloatArray, responses: Sequence[int], test: str) -> JointTest:
        """Wald's test, whatever the `test`."""
        if len(responses) > 1:
            self._fitted.require_testable("Multivariate comparisons")
        basis, sandwich = np.linalg.qr(self._normals(rows).T)[0], self._sandwich
        effects = basis.T @ self._solution.effects[:, responses]
        found = sandwich.wald_test(basis, effects, sandwich.residuals[:, responses])
        if np.isnan(found.pvalue):
            warn(undefined_note(sandwich))
        return JointTest(found.statistic, found.f, found.df_num, found.df_den, found.pvalue)

    def pair_tests(self, rows: FloatArray, responses: Sequence[int]) -> list[JointTest]:
        """See `Estimates`."""
        return Estimates.pair_tests(self, rows, responses)

    def statistic_label(self, test: str | None) -> str:
        """See `Estimates`."""
        return "Wald"

    def with_own_variances(self) -> Estimates:
        """Each cell has its own variance already, but a cluster is no cell."""
        if self._sandwich.clusters is not None:
            raise OptionError("Games and Howell's test ignores clusters. Use adjust='tukey'.")
        return super().with_own_variances()


class CellEstimates(PooledEstimates):
    """Means of cells that each have their own variance, on Welch and Satterthwaite's df."""

    has_one_df = False
    method = "Standard errors from each cell's own variance, with Welch's df"

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        design, rank = fitted.design, fitted.solution.rank
        is_factorial = len(design.factors(design.formula.predictors)) == len(
            design.formula.predictors
        )
        is_plain = is_factorial and design.recipe.request.weights is None
        cells = (
            design.summarise(partial(_cell_squares, self.coefficients), _add_cells)
            if is_plain
            else {}
        )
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
        kept = self._solution.kept
        return np.linalg.solve(self._x[:, kept].T, rows[:, kept].T).T * self._errors[:, response]

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """See `Estimates`."""
        return Estimates.std_err(self, rows, responses)

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        parts = self.root(rows, response) ** 2
        with np.errstate(invalid="ignore"):
            return parts.sum(axis=1) ** 2 / (parts**2 @ (1 / (self._counts - 1)))


def _cell_squares(coefficients: FloatArray, design: Design) -> dict[tuple[float, ...], FloatArray]:
    """Under each cell's row of the design matrix, its count and its squared residuals."""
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
