"""Seemingly unrelated regressions."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.errors import ConvergenceWarning, DataError, FormulaError, listing, warn
from mvmodels.base.linalg import column_norms, dependent_columns, log_determinant, to_correlation
from mvmodels.base.options import check_count, check_fraction, check_positive, choose
from mvmodels.base.results import HypothesisTest, Model, Results, output
from mvmodels.base.triangle import upper_factor
from mvmodels.formula import INTERCEPT, Coding, Design, Numbers, build_design, design_from_arrays
from mvmodels.formula.build import on_common_rows
from mvmodels.formula.folding import fold_design
from mvmodels.inference.distributions import chi2_pvalue, t_critical, t_pvalue
from mvmodels.linear.fitted import Fitted, fit_design
from mvmodels.linear.gls import SystemFit, feasible_fit, weighted_fit
from mvmodels.report import Summary, Table, facts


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
        """Confidence intervals at level 1 - `alpha`: ``lower`` and ``upper``."""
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

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means, rows by equations, for the fit's rows or those of `data`."""
        columns = []
        for name, each in self._equations.items():
            coefficients = self._of(self.params, name).fillna(0).to_numpy()
            design = each.design.for_new_data(data)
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


class SUR(Model):
    """Seemingly unrelated regressions, from arrays.

    Parameters
    ----------
    equations : dict
        A pair ``(endog, exog)`` under each equation's name, all on the same rows.
    missing : {"drop", "raise"}

    See Also
    --------
    sur : The same from formulas.
    """

    def __init__(self, equations: Mapping[str, Any], *, missing: str = "drop") -> None:
        if not isinstance(equations, Mapping) or len(equations) < 2:
            raise FormulaError("A system needs two equations or more, under different names.")
        designs = [
            each if isinstance(each, Design) else design_from_arrays(*each, missing=missing)
            for each in equations.values()
        ]
        if several := [d.formula.text for d in designs if len(d.response_names) > 1]:
            raise FormulaError(f"Each equation has one response, unlike '{several[0]}'.")
        self._designs = dict(zip(map(str, equations), on_common_rows(designs), strict=True))

    @classmethod
    def from_formula(
        cls, formulas: Mapping[str, str] | Sequence[str], data: Any, *, missing: str = "drop"
    ) -> Self:
        """Regressions with their own predictors and correlated errors.

        Parameters
        ----------
        formulas : dict or list of str
            A formula for each equation. In a list, each is named after its response.
        data : DataFrame or dict
            Rows that are incomplete for any equation are dropped from all.
        missing : {"drop", "raise"}

        Returns
        -------
        SUR
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.sur(["mpg ~ wt", "qsec ~ hp"], mv.datasets.load("mtcars")).fit()
        >>> print(fit.params["mpg", "wt"].round(2))
        -5.7
        """
        if not isinstance(formulas, Mapping | list | tuple):
            raise FormulaError("sur takes a list or a dict of formulas, one for each equation.")
        texts = formulas.values() if isinstance(formulas, Mapping) else formulas
        designs = [build_design(text, data, missing=missing).in_memory("sur") for text in texts]
        names = (
            list(formulas)
            if isinstance(formulas, Mapping)
            else [d.response_names[0] for d in designs]
        )
        if len(set(names)) < len(names):
            raise FormulaError("Two equations have one response. Name them in a dict.")
        return cls(dict(zip(names, designs, strict=True)))

    def fit(
        self, *, method: str = "two-step", max_iter: int = 1000, tol: float = 1e-9
    ) -> SURResults:
        """Estimate by feasible GLS, with a residual covariance of divisor n.

        Parameters
        ----------
        method : {"two-step", "iterated"}
            Zellner's estimator; or its repetition, which ends at the maximum of the likelihood.
        max_iter : int
        tol : float
            Iteration stops when no coefficient moves by this many standard errors.

        Returns
        -------
        SURResults
        """
        method = choose("method", method, ["two-step", "iterated"], {"twostep": "two-step"})
        max_iter = check_count("max_iter", max_iter) if method == "iterated" else 1
        equations = {name: fit_design(design) for name, design in self._designs.items()}
        xs = [each.design.matrix()[:, each.solution.kept] for each in equations.values()]
        y = np.hstack([design.response_matrix() for design in self._designs.values()])
        r = fold_design(Coding([INTERCEPT], {}), {}, [*map(Numbers, [*xs, y])], None, len(y)).r
        *xs, y_part = np.split(r[:, 1:], np.cumsum([x.shape[1] for x in xs]), axis=1)
        ols = weighted_fit(xs, y_part, np.diag(column_norms(y_part)))
        _require_distinct_errors(ols, y_part, list(equations))
        fit = feasible_fit(xs, y_part, ols, len(y), max_iter, check_positive("tol", tol))
        _require_distinct_errors(fit, y_part, list(equations))
        if method == "iterated" and not fit.converged:
            warn(f"The system did not converge in {max_iter} iterations.", ConvergenceWarning)
        return SURResults(equations, ols, fit, method)


def _require_distinct_errors(fit: SystemFit, y: np.ndarray, names: list[str]) -> None:
    if (dependent := dependent_columns(fit.residuals, 100 * column_norms(y))).any():
        raise DataError(
            f"The residuals of {listing(np.array(names)[dependent].tolist())} are zero or "
            "follow from the others, as when shares sum to one or rows are few. Leave it out."
        )


sur = SUR.from_formula
