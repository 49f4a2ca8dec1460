"""The sums of squares and the overall F of each response, under statsmodels' names."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.linalg import column_norms
from mvmodels.base.results import output
from mvmodels.coefficients.estimates import JointTest, WithEstimates
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.each_response import all_terms, response_tests


class WithStatsmodelsNames(WithEstimates):
    """What statsmodels' regression gives as one number is here a Series by response."""

    _fitted: Fitted

    def _by_response(self, values: Any, name: str | None = None) -> pd.Series:
        return pd.Series(values, self._fitted.responses.view(), name=name, copy=True)

    @property
    def ssr(self) -> pd.Series:
        """The residual sum of squares of each response."""
        return self._by_response(self._fitted.solution.error_sum_sq)

    @property
    def ess(self) -> pd.Series:
        """The sum of squares that the terms explain."""
        return self._by_response(column_norms(self._fitted.explained) ** 2)

    @property
    def mse_resid(self) -> pd.Series:
        """The residual mean square, which is also called `scale`."""
        self._fitted.require_residual_df()
        return self.ssr / self._by_response(self._fitted.solution.own_df).replace(0, np.nan)

    scale = mse_resid

    @property
    def mse_model(self) -> pd.Series:
        """The mean square of the terms."""
        return self.ess / (self._fitted.df_model or np.nan)

    @output
    def _overall_tests(self) -> list[JointTest]:
        if self._fitted.own_rows and self._fitted.df_model:
            tests = response_tests(self._fitted, all_terms(self._fitted))
            columns = (tests[name] for name in ("statistic", "df_num", "df_den"))
            return [JointTest.of(f, f, *df) for f, *df in zip(*columns, strict=True)]
        estimates, coding = self._estimates, self._fitted.design.coding
        is_tested = estimates.kept.copy()
        is_tested[coding.slices.get(INTERCEPT, slice(0))] = False
        rows, target = np.eye(len(is_tested))[is_tested], np.zeros((is_tested.sum(), 1))
        testable = estimates.are_testable(range(len(estimates.responses))) & bool(len(rows))
        return [
            estimates.joint_test(rows, [j], "pillai", target) if each else JointTest.undefined(0)
            for j, each in enumerate(testable)
        ]

    @property
    def fvalue(self) -> pd.Series:
        """Each response's F for all the coefficients but the intercept, under the `cov_type`."""
        return self._by_response([test.F for test in self._overall_tests])

    @property
    def f_pvalue(self) -> pd.Series:
        """The p-value of `fvalue`."""
        return self._by_response([test.pvalue for test in self._overall_tests])
