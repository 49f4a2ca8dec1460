"""A fit with a response for each occasion, as the marginal means see it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_norms, dependent_columns
from mvmodels.base.triangle import upper_factor
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.distributions.tails import f_pvalue
from mvmodels.effects.estimates import Estimates, JointTest
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.repeated.occasions import Within

_TOLERANCE = 1e-8


class OccasionEstimates(Estimates):
    """Each comparison has the error of its own contrast of the occasions, so none is pooled."""

    method = "Errors from the multivariate model, which does not assume sphericity"

    def __init__(self, fitted: Fitted, within: Within, notes: Sequence[str]) -> None:
        fitted.require_residual_df()
        self._fitted, self._solution = fitted, (solution := fitted.solution)
        self.design, self.responses = fitted.design, pd.Index(within.measures)
        self.occasions, self.notes = within.occasions, notes
        self._shape = len(within.measures), len(within.occasions)
        coefficients = np.nan_to_num(solution.spread(solution.coefficients))
        self.coefficients = coefficients.T.reshape(len(within.measures), -1).T
        self.null_space = np.kron(np.eye(len(within.occasions)), solution.null_space)
        self._errors = solution.r_e.reshape(-1, *self._shape) / np.sqrt(solution.df_resid)

    def _normals(self, rows: FloatArray) -> FloatArray:
        """Rows by occasions by the coordinates of the fit's Q."""
        parts = rows.reshape(len(rows), self._shape[1], -1)
        return parts[:, :, self._solution.kept] @ self._solution.r_inverse

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        errors, normals = self._errors[:, response], self._normals(rows)
        root = errors @ normals
        # A contrast without error variance, such as the mean of ranks, leaves only rounding.
        noise = 1e-12 * np.linalg.norm(column_norms(errors) @ np.abs(normals), axis=1)
        root = root.reshape(len(rows), -1)
        return root * (column_norms(root.T) > noise)[:, None]

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`. A row without error variance has none, and so no test."""
        return np.where(self.root(rows, response).any(axis=1), self._solution.df_resid, np.nan)

    def spread(self, responses: Sequence[int]) -> FloatArray | None:
        """The root of the measures' covariance on one occasion, averaged over the occasions."""
        stacked = self._errors[:, responses].transpose(0, 2, 1).reshape(-1, len(responses))
        root = upper_factor(stacked) / np.sqrt(self._shape[1])
        return None if dependent_columns(root).any() else root

    def joint_test(self, rows: FloatArray, responses: Sequence[int], test: str) -> JointTest:
        """The multivariate test of L B M = 0, where the rows span all products of L and M."""
        solution, normals = self._solution, self._normals(rows)
        normals /= np.linalg.norm(normals, axis=(1, 2), keepdims=True)
        between = _span(normals.reshape(-1, solution.rank))
        across = _span(normals.transpose(0, 2, 1).reshape(-1, self._shape[1]))
        transform = np.kron(np.eye(self._shape[0])[:, responses], across.T)
        is_product = len(between) * len(across) == len(rows)
        if not is_product or (r_e := self._fitted.error_factor(transform)) is None:
            return JointTest(np.nan, np.nan, len(rows) * len(responses), np.nan, np.nan)
        roots = hypothesis_roots(between @ solution.effects @ transform, r_e)
        found = STATISTICS[test].approximate(roots, len(r_e), len(between), solution.df_resid)
        return JointTest(found.statistic, found.f, found.df_num, found.df_den, found.pvalue)

    def wald_test(self, rows: FloatArray, response: int) -> JointTest:
        """Wald's F on the residual df."""
        root, df = self.root(rows, response), self._solution.df_resid
        if dependent_columns(root.T).any():
            return JointTest(np.nan, np.nan, len(rows), df, np.nan)
        wald = Estimates.joint_test(self, rows, [response], "").statistic
        f = wald / len(rows)
        return JointTest(wald, f, len(rows), df, f_pvalue(f, len(rows), df))

    def pair_tests(self, rows: FloatArray, responses: Sequence[int]) -> list[JointTest]:
        """Hotelling's T² of each row."""
        p, df = len(responses), self._solution.df_resid
        tests = []
        for row in rows:
            root = np.vstack([self.root(row[None], j) for j in responses])
            t_squared = f = np.nan
            if df >= p and not dependent_columns(root.T).any():
                t_squared = Estimates.joint_test(self, row[None], responses, "").statistic
                f = t_squared * (df - p + 1) / (df * p)
            tests.append(JointTest(t_squared, f, p, df - p + 1, f_pvalue(f, p, df - p + 1)))
        return tests

    def statistic_label(self, test: str | None) -> str:
        """See `Estimates`."""
        return "T-squared" if test is None else STATISTICS[test].label


def _span(rows: FloatArray) -> FloatArray:
    """Orthonormal rows with the same span."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[sizes > _TOLERANCE * sizes[0]]
