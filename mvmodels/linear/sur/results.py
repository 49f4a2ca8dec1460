"""A fitted system of seemingly unrelated regressions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import listing
from mvmodels.base.linalg import column_norms, log_determinant, to_correlation
from mvmodels.base.options import check_fraction
from mvmodels.base.results import HypothesisTest, Results, output
from mvmodels.base.triangle import upper_factor
from mvmodels.comparison.criteria import Candidate, Likelihood
from mvmodels.design import for_new_data
from mvmodels.distributions.tails import chi2_pvalue, t_critical, t_pvalue
from mvmodels.drawing.estimates import plot_slopes
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.sur.gls import SystemFit
from mvmodels.report import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SURResults(Results):
    """A fitted system. Coefficients have the index (equation, coefficient).

    Attributes
    ----------
    nobs : int
    n_iter : int
    converged : bool
    """

    def __init__(
        self, equations: Mapping[str, Fitted], ols: SystemFit, fit: SystemFit, method: str
    ) -> None:
        self._equations, self._ols, self._fit, self._method = dict(equations), ols, fit, method
        self._names = pd.Index(list(equations))
        self._design = next(iter(equations.values())).design
        keys = [(name, column) for name, each in equations.items() for column in each.columns]
        self._index = pd.MultiIndex.from_tuples(keys, names=["equation", "coefficient"])
        self._kept = np.concatenate([each.solution.kept for each in equations.values()])
        self.nobs = self._design.nobs
        self.n_iter = fit.n_iter
        self.converged = fit.converged or method == "two-step"

    def _spread(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self._index[self._kept]).reindex(self._index)

    def _of(self, values: pd.Series, name: str) -> pd.Series:
        return values.xs(name, level="equation")

    @output
    def params(self) -> pd.Series:
        """The coefficients; NaN for an aliased column."""
        return self._spread(self._fit.coefficients)

    @output
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        return self._spread(column_norms(self._fit.root.T))

    @output
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self.params / self.bse

    @output
    def df_resid(self) -> pd.Series:
        """The residual degrees of freedom of each equation."""
        return pd.Series([each.solution.df_resid for each in self._equations.values()], self._names)

    @property
    def _df(self) -> np.ndarray:
        return self.df_resid[self._index.get_level_values("equation")].to_numpy()

    @output
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t on the equation's residual df as in R's systemfit."""
        return t_pvalue(self.tvalues, self._df)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals at level 1 - `alpha`: ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        """
        half = self.bse * t_critical(check_fraction("alpha", alpha), self._df)
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def cov_params(self) -> pd.DataFrame:
        """The covariance of all coefficients."""
        kept = self._index[self._kept]
        matrix = pd.DataFrame(self._fit.root @ self._fit.root.T, kept, kept)
        return matrix.reindex(index=self._index, columns=self._index)

    def _covariance(self, fit: SystemFit) -> pd.DataFrame:
        return pd.DataFrame(fit.residuals.T @ fit.residuals / self.nobs, self._names, self._names)

    @output
    def cov_resid(self) -> pd.DataFrame:
        """The covariance of the system's residuals, with divisor n."""
        return self._covariance(self._fit)

    @output
    def cov_resid_ols(self) -> pd.DataFrame:
        """The same from separate regressions. The two-step estimator is weighted by it."""
        return self._covariance(self._ols)

    @output
    def rsquared(self) -> pd.Series:
        """R² of each equation, about the mean."""
        totals = [each.design.response_matrix().var() for each in self._equations.values()]
        return 1 - pd.Series(np.diag(self.cov_resid) / totals, self._names)

    @property
    def llf(self) -> float:
        """The normal log-likelihood, which the iterated estimator maximises."""
        m = len(self._names)
        log_det = log_determinant(upper_factor(self._fit.residuals)) - m * np.log(self.nobs)
        return float(-self.nobs / 2 * (m * np.log(2 * np.pi) + log_det + m))

    def _likelihood(self) -> Candidate:
        designs = [each.design for each in self._equations.values()]
        names = [design.response_names[0] for design in designs]
        observed = np.hstack([design.observed() for design in designs])
        n_params = int(self._kept.sum()) + len(names) * (len(names) + 1) // 2
        note = "A two-step SUR stops short of its maximum; method='iterated' reaches it."
        return Candidate(
            "; ".join(design.formula.text for design in designs),
            Likelihood.of(self.llf, n_params, self.nobs),
            pd.DataFrame(observed, self._design.index, names),
            note if self._method == "two-step" else "",
        )

    def plot(self, *, alpha: float = 0.05) -> "Figure":
        """The coefficients with their intervals, in a panel for each equation.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Figure
        """
        limits = self.conf_int(alpha)
        frames = {name: limits.xs(name, level="equation") for name in self._names}
        label = f"Estimate, {100 * (1 - alpha):g}% interval"
        return plot_slopes(frames, self._design.recipe.intercept_name, label, None)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means, rows by equations, for the fit's rows or those of `data`.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default those of the fit.
        """
        columns = []
        for name, each in self._equations.items():
            coefficients = self._of(self.params, name).fillna(0).to_numpy()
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
        }
        tables = [facts(about)]
        columns = {
            "estimate": self.params,
            "std_err": self.bse,
            "t": self.tvalues,
            "pvalue": self.pvalues,
        }
        for name, each in self._equations.items():
            frame = pd.DataFrame({key: self._of(x, name) for key, x in columns.items()})
            fit = f"R-squared {self.rsquared[name]:.4f}, {self.df_resid[name]} residual df"
            title = f"{name}: {each.design.formula.text}"
            tables.append(
                Table(frame.rename_axis(None), title, [fit], formats={"t": 3}, stars="pvalue")
            )
        correlations = pd.DataFrame(
            to_correlation(self.cov_resid.to_numpy()), self._names, self._names
        )
        tables.append(Table(correlations, "Residual correlations", headers=None, formats=3))
        notes = [] if self.converged else ["The iterations did not converge."]
        if not self._kept.all():
            notes.append(
                f"Not estimated, because of collinearity: {listing(self._index[~self._kept])}."
            )
        return Summary(
            "Seemingly unrelated regressions", [*tables, *self.test().summary().tables], notes
        )
