"""The `Estimates` of a fit with a response for each occasion, for marginal means."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.linalg import column_norms, dependent_columns
from mvmodels.base.triangle import upper_factor
from mvmodels.coefficients.estimates import (
    Estimates,
    JointTest,
    Setting,
    occasions_of,
    roots_by_setting,
)
from mvmodels.distributions.multivariate import STATISTICS, hotelling_f, hypothesis_roots
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.repeated.occasions import Within

_TOLERANCE = 1e-8


class OccasionEstimates(Estimates):
    """Each comparison has the error of its own contrast of the occasions, so none is pooled."""

    method = "Errors from the multivariate model, which does not assume sphericity"
    df_depends_on_response = has_four_statistics = True
    effect_size_unit = "the residual {} on the occasions compared"

    def __init__(self, fitted: Fitted, within: Within, notes: Sequence[str]) -> None:
        fitted.require_residual_df()
        self._fitted, self._solution = fitted, (solution := fitted.solution)
        self.design, self.responses = fitted.design, pd.Index(within.measures)
        self.occasions, self.occasion_columns, self.notes = within.occasions, within.columns, notes
        self._within = within
        self._shape = len(within.measures), len(within.occasions)
        self.coefficients = solution.padded.T.reshape(len(within.measures), -1).T
        self.null_space = np.kron(np.eye(len(within.occasions)), solution.null_space)
        self._errors = solution.r_e.reshape(-1, *self._shape) / np.sqrt(solution.df_resid)

    def _q_weights(self, rows: FloatArray) -> FloatArray:
        """Rows by occasions by the coordinates of the fit's Q."""
        parts = rows.reshape(len(rows), self._shape[1], -1)
        return parts[:, :, self._solution.kept] @ self._solution.r_inverse

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The root of the covariance of combinations over the columns and the occasions."""
        errors, q_weights = self._errors[:, response], self._q_weights(rows)
        root = errors @ q_weights
        # A contrast without error variance, such as the mean of ranks, leaves only rounding.
        noise = 1e-12 * np.linalg.norm(column_norms(errors) @ np.abs(q_weights), axis=1)
        root = root.reshape(len(rows), -1)
        return root * (column_norms(root.T) > noise)[:, None]

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The residual df. A row without error variance has none, and so no test."""
        return np.where(self.root(rows, response).any(axis=1), self._solution.df_resid, np.nan)

    def effect_size_roots(
        self, settings: Sequence[Setting], rows: FloatArray, responses: Sequence[int]
    ) -> tuple[FloatArray, IntArray]:
        """The measures' covariance on one occasion, averaged over each cell's occasions."""
        occasions = self._within.occasions

        def root_of(setting: Setting) -> FloatArray:
            errors = self._errors[:, responses][:, :, occasions_of(occasions, setting)]
            root = upper_factor(errors.transpose(0, 2, 1).reshape(-1, len(responses)))
            is_singular = len(responses) > 1 and dependent_columns(root).any()
            return root / np.sqrt(
                np.nan if is_singular else errors.shape[2] * self.design.mean_weight
            )

        return roots_by_setting(settings, list(occasions), root_of)

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """The multivariate test of L B M = 0, where the rows span all products of L and M."""
        solution, q_weights = self._solution, self._q_weights(rows)
        lengths = np.linalg.norm(q_weights, axis=(1, 2))[:, None]
        q_weights /= lengths[:, None]
        # The effects, Q's coordinates by measures by occasions, that would give just the target.
        null = np.zeros((solution.rank, *self._shape))
        flat = np.linalg.lstsq(q_weights.reshape(len(rows), -1), target / lengths, rcond=None)[0]
        null[:, responses] = flat.reshape(self._shape[1], solution.rank, -1).transpose(1, 2, 0)
        effects = solution.effects - null.reshape(solution.rank, -1)
        between = _span(q_weights.reshape(-1, solution.rank))
        across = _span(q_weights.transpose(0, 2, 1).reshape(-1, self._shape[1]))
        transform = np.kron(np.eye(self._shape[0])[:, responses], across.T)
        is_product = len(between) * len(across) == len(rows)
        if not is_product or (r_e := self._fitted.error_factor(transform)) is None:
            return JointTest.undefined(len(rows) * len(responses))
        roots = hypothesis_roots(between @ effects @ transform, r_e)
        found = STATISTICS[test].approximate(roots, len(r_e), len(between), solution.df_resid)
        return JointTest.of_f(found)

    def emmeans_test(self, rows: FloatArray, response: int, target: FloatArray) -> JointTest:
        """Wald's F on the residual df."""
        wald = self.wald_statistic(self.stacked(rows, [response]), target[:, 0])
        return JointTest.of(wald, wald / len(rows), len(rows), self._solution.df_resid)

    def pair_tests(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> list[JointTest]:
        """Hotelling's T² of each row."""
        df, tests = self._solution.df_resid, []
        for row, values in zip(rows, target, strict=True):
            t_squared = self.wald_statistic(self.stacked(row[None], responses), values)
            tests.append(JointTest.of_f(hotelling_f(t_squared, len(responses), df)))
        return tests


def _span(rows: FloatArray) -> FloatArray:
    """Orthonormal rows with the same span."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[sizes > _TOLERANCE * sizes[0]]
