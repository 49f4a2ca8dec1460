"""statsmodels' `t_test`, `f_test` and `wald_test`, for every fit with estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.linalg import column_norms
from mvmodels.coefficients.estimates import WithEstimates
from mvmodels.coefficients.linear_hypothesis import (
    independent_restrictions,
    read_flat_restrictions,
)

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class WithContrastTests(WithEstimates):
    """A fit that answers statsmodels' three tests in statsmodels' own class."""

    def _df_of(self, weights: FloatArray) -> float:
        """The degrees of freedom of one combination of all the responses' coefficients."""
        parts = np.split(weights[None], len(self._estimates.responses), axis=1)
        if len(used := [j for j, part in enumerate(parts) if part.any()]) == 1:
            return float(self._estimates.df(parts[used[0]], used[0])[0])
        return self._estimates.wald_test(weights[None]).df_den

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> "ContrastResults":
        """Test each of some linear combinations of the coefficients, on the fit's own df.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"x1 = x2, x3 = 1"``; a matrix with a column for each row of `params`; or
            such a matrix and its null values. With several responses, it applies to each in turn.
            To mix them, write ``response_coefficient``, or follow the columns of `cov_params`.
        use_t : bool, optional
            False gives z tests.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``tvalue``, ``pvalue``, ``df_denom`` and ``conf_int()``.
        """
        from statsmodels.stats.contrast import ContrastResults

        estimates = self._estimates
        weights, target, labels = read_flat_restrictions(estimates, r_matrix)
        if not weights.any(axis=1).all():
            raise OptionError("A row of r_matrix is all zeros, so it states no hypothesis.")
        effect = weights @ estimates.coefficients.ravel("F")
        sd = column_norms(estimates.joint_root(weights).T)
        every = range(len(estimates.responses))
        untestable = np.repeat(~estimates.are_testable(every), len(estimates.coefficients))
        sd[weights[:, untestable].any(axis=1)] = np.nan
        df, t = np.array([self._df_of(row) for row in weights]), (effect - target) / sd
        if use_t is False or np.isinf(df).all():
            found = ContrastResults(effect=effect, sd=sd, statistic=t, distribution="norm")
            found.df_denom = np.inf
        else:
            found = ContrastResults(t, sd=sd, effect=effect, df_denom=df if np.ptp(df) else df[0])
        found.c_names = labels
        return found

    def f_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear combinations of the coefficients together, by F on the fit's own df.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`. With several responses, the hypothesis is about them all.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> "ContrastResults":
        """Test linear combinations of the coefficients together, by F or by χ².

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `f_test`.
        use_f : bool, optional
            By default the test is χ² only if the fit's coefficients have z tests.
        scalar : bool
            False gives the statistic as a 1 × 1 array, as older versions of statsmodels do.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic``, ``pvalue``, ``df_num`` and ``df_denom``. As in statsmodels, a χ²
            has its degrees of freedom in ``df_denom``.
        """
        from statsmodels.stats.contrast import ContrastResults

        estimates = self._estimates
        weights, target, _ = read_flat_restrictions(estimates, r_matrix)
        used = independent_restrictions(estimates, weights, target)
        test, shape = estimates.wald_test(weights[used], target[used]), () if scalar else (1, 1)
        if not estimates.is_asymptotic if use_f is None else use_f:
            found = ContrastResults(F=np.full(shape, test.F)[()], df_num=test.df_num, df_denom=1)
            found.df_denom, found.dist_args = test.df_den, (test.df_num, test.df_den)
            found.pvalue = test.pvalue
            return found
        count, statistic = used.sum(), estimates.wald_statistic(weights[used], target[used])
        value = np.full(shape, statistic)[()]
        found = ContrastResults(
            statistic=value, df_denom=count, distribution="chi2", dist_args=(count,)
        )
        found.df_num = count
        return found
