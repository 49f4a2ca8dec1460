"""A mixed fit, as the marginal means see it."""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.distributions.tails import f_pvalue
from mvmodels.effects.estimates import Estimates, JointTest
from mvmodels.mixed.engine.fit import MixedFit


class MixedEstimates(Estimates):
    """The fixed effects, with the fit's own degrees of freedom for each combination."""

    has_one_df = False

    def __init__(self, fit: MixedFit) -> None:
        self._fit, solution = fit, fit.linear.solution
        self.design, self.responses = fit.design, fit.linear.responses
        self.coefficients = np.nan_to_num(solution.spread(fit.beta))[:, None]
        self.null_space, self._kept = solution.null_space, solution.kept
        self.method = fit.df_title

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return rows[:, self._kept] @ self._fit.beta_root

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return self._fit.tests.df(self._fit.standard_rows(rows))

    def joint_test(self, rows: FloatArray, responses: Sequence[int], test: str) -> JointTest:
        """Wald's F."""
        found = self._fit.tests.f_test(self._fit.standard_rows(rows), self._fit.standard_beta)
        q, df = len(rows), found.df_den
        return JointTest(found.wald * q, found.f, q, df, f_pvalue(found.f, q, df))

    def spread(self, responses: Sequence[int]) -> FloatArray:
        """The standard deviation of a row about its fixed part, random effects included."""
        return np.sqrt([[self._fit.mean_residual_variance + self._fit.mean_variances.sum()]])
