"""The fixed effects of a mixed model."""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_norms
from mvmodels.effects.estimates import Estimates, JointTest
from mvmodels.mixed.engine.fit import MixedFit


class MixedEstimates(Estimates):
    """The fixed effects, with the fit's own degrees of freedom for each combination."""

    is_vector = True
    has_one_df = False

    def __init__(self, fit: MixedFit) -> None:
        self._fit, solution = fit, fit.linear.solution
        self.design, self.responses = fit.design, fit.linear.responses
        self.coefficients = np.nan_to_num(solution.expand(fit.beta))[:, None]
        self.null_space, self.kept = solution.null_space, solution.kept
        self.method = fit.df_title

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return rows[:, self.kept] @ self._fit.beta_root

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        standard = rows[:, self.kept] @ self._fit.to_coefficients
        return self._fit.tests.df(standard / np.abs(standard).max(axis=1, keepdims=True))

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """Wald's F, which Kenward and Roger's method rescales."""
        standard = weights[:, self.kept] @ self._fit.to_coefficients
        lengths = column_norms(standard.T)
        null = np.linalg.lstsq(standard / lengths[:, None], target / lengths, rcond=None)[0]
        found = self._fit.tests.f_test(standard / lengths.max(), self._fit.standard_beta - null)
        return JointTest.of(found.wald * len(weights), found.f, len(weights), found.df_den)

    def effect_size_root(self, responses: Sequence[int]) -> FloatArray:
        """The standard deviation of a row about its fixed part, random effects included."""
        return np.sqrt([[self._fit.mean_residual_variance + self._fit.mean_variances.sum()]])
