"""A fitted system of seemingly unrelated regressions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.linalg import log_determinant, to_correlation
from mvmodels.base.results import HypothesisTest, output
from mvmodels.base.triangle import upper_factor
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.comparison.criteria import Candidate
from mvmodels.design.build import for_new_data
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.sur.estimates import SystemEstimates
from mvmodels.linear.sur.gls import SystemFit
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_DF = 50


class SURResults(WithCoefficients[pd.Series], WithLikelihood):
    """A fitted system. Coefficients have the index (equation, coefficient).

    Attributes
    ----------
    nobs : int
    n_iter : int
    converged : bool
    llf, aic, bic : float
        From the normal likelihood, which the iterated estimator maximises.
    """

    _glance = ("nobs", "rsquared", "llf", "aic", "bic", "converged")
    _series_names: ClassVar = dict.fromkeys(["params", "bse", "tvalues", "pvalues"])

    def __init__(
        self, equations: Mapping[str, Fitted], ols: SystemFit, fit: SystemFit, method: str
    ) -> None:
        self._equations, self._ols, self._fit, self._method = dict(equations), ols, fit, method
        self._names = pd.Index(list(equations))
        self._design = next(iter(equations.values())).design
        self.nobs = self._design.nobs
        self.n_iter = fit.n_iter
        self.converged = fit.converged or method == "two-step"

    def _make_estimates(self) -> Estimates:
        return SystemEstimates(self._equations, self._fit)

    @output
    def df_resid(self) -> pd.Series:
        """The residual degrees of freedom of each equation."""
        return pd.Series([each.solution.df_resid for each in self._equations.values()], self._names)

    def _covariance(self, fit: SystemFit) -> pd.DataFrame:
        return pd.DataFrame(fit.residuals.T @ fit.residuals / self.nobs, self._names, self._names)

    @output
    def cov_resid(self) -> pd.DataFrame:
        """The covariance of the system's residuals, with divisor n."""
        return self._covariance(self._fit)

    @output
    def cov_resid_ols(self) -> pd.DataFrame:
        """The residual covariance of separate regressions, which weights the two-step estimator."""
        return self._covariance(self._ols)

    @output
    def rsquared(self) -> pd.Series:
        """R² of each equation, about the mean."""
        totals = [each.design.response_matrix().var() for each in self._equations.values()]
        return 1 - pd.Series(np.diag(self.cov_resid) / totals, self._names)

    def _criteria(self) -> Likelihood:
        m = len(self._names)
        log_det = log_determinant(upper_factor(self._fit.residuals)) - m * np.log(self.nobs)
        llf = float(-self.nobs / 2 * (m * np.log(2 * np.pi) + log_det + m))
        return Likelihood.of(llf, len(self._fit.coefficients) + m * (m + 1) // 2, self.nobs)

    def _candidate(self) -> Candidate:
        designs = [each.design for each in self._equations.values()]
        names = [design.response_names[0] for design in designs]
        observed = np.hstack([design.observed() for design in designs])
        note = "A two-step SUR does not maximise the likelihood; method='iterated' does."
        return Candidate(
            self.formula,
            self._criteria(),
            pd.DataFrame(observed, self._design.index, names),
            note if self._method == "two-step" else "",
        )

    def plot(self, *, alpha: float = 0.05) -> "Figure":
        """The coefficients with their intervals, in a panel for each equation.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Figure
        """
        return self.plot_coefficients(alpha=alpha)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means, rows by equations, for the fit's rows or those of `data`.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default those of the fit.
        """
        columns = []
        for name, each in self._equations.items():
            coefficients = self.params.xs(name, level="equation").fillna(0).to_numpy()
            design = for_new_data(each.design, data)
            mean = each.blank_inestimable(design.matrix()) @ coefficients
            columns.append(design.label_rows(mean[:, None], [name]))
        return pd.DataFrame(np.hstack(columns), columns[0].index, self._names)

    @output
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted means, rows by equations."""
        return self.predict()

    @output
    def resid(self) -> pd.DataFrame:
        """Residuals, rows by equations."""
        observed = np.hstack([each.design.response_matrix() for each in self._equations.values()])
        return observed - self.fittedvalues

    def test(self) -> HypothesisTest:
        """Breusch and Pagan's test that the equations' errors are uncorrelated."""
        correlations = to_correlation(self.cov_resid_ols.to_numpy())
        above = correlations[np.triu_indices(len(correlations), k=1)]
        statistic = self.nobs * float(np.sum(above**2))
        return HypothesisTest(
            "Breusch-Pagan test",
            "the errors of different equations are uncorrelated",
            name="Chi-squared",
            statistic=statistic,
            df=len(above),
            pvalue=chi2_pvalue(statistic, len(above)),
        )

    def summary(self) -> Summary:
        """Each equation's coefficients, the residual correlations and their test."""
        steps = f", {self.n_iter} iterations" if self._method == "iterated" else ""
        about = {
            "Estimator": f"feasible GLS, {self._method}{steps}",
            "Rows": self._design.describe_rows(),
            "Log-likelihood": f"{self.llf:.3f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
        }
        tables = [facts(about)]
        for name, each in self._equations.items():
            fit = f"R-squared {self.rsquared[name]:.4f}, {self.df_resid[name]} residual df"
            title = f"{name}: {each.design.formula.text}"
            tables.append(self._coefficient_table(title, name, [fit]))
        correlations = pd.DataFrame(
            to_correlation(self.cov_resid.to_numpy()), self._names, self._names
        )
        tables.append(
            Table(
                correlations, "Residual correlations", headers=None, formats=3, kinds="correlation"
            )
        )
        notes = [] if self.converged else ["The iterations did not converge."]
        notes += self._aliased_notes()
        if self.df_resid.min() < _FEWEST_DF:
            notes.append(
                f"With fewer than {_FEWEST_DF} residual df, the standard errors tend to be too "
                "small, since they take the covariance of the errors as known."
            )
        return Summary(
            "Seemingly unrelated regressions", [*tables, *self.test().summary().tables], notes
        )
