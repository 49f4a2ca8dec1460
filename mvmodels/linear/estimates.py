"""What a linear fit estimates: coefficients, residual covariances and measures of fit."""

import numpy as np
import pandas as pd

from mvmodels.base.linalg import column_norms
from mvmodels.base.options import check_fraction, choose_or_none
from mvmodels.base.results import Results, output
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.tails import t_critical, t_pvalue
from mvmodels.linear.engine.solved_design import Fitted


class LinearEstimates(Results):
    """The attributes of `MLMResults`."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._design = fitted.design
        self._solution = fitted.solution

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula.text

    @property
    def nobs(self) -> int:
        """Rows used, not counting those with weight zero."""
        return self._solution.triangle.nobs

    @property
    def rank(self) -> int:
        """Coefficients estimated for each response."""
        return self._solution.rank

    @property
    def df_resid(self) -> int:
        """Residual degrees of freedom."""
        return self._solution.df_resid

    @property
    def df_model(self) -> int:
        """Degrees of freedom of the terms beyond the intercept."""
        return self.rank - self._design.formula.has_intercept

    @property
    def aliased(self) -> list[str]:
        """The columns that depend on those to their left. Their coefficients are NaN."""
        return self._fitted.columns[~self._solution.kept].tolist()

    @output
    def params(self) -> pd.DataFrame:
        """Coefficients by responses."""
        return self._fitted.by_coefficients(self._solution.coefficients)

    @output
    def bse(self) -> pd.DataFrame:
        """Standard errors of `params`."""
        self._fitted.require_residual_df()
        sigma = column_norms(self._solution.r_e) / np.sqrt(self.df_resid)
        return self._fitted.by_coefficients(
            np.outer(column_norms(self._solution.r_inverse.T), sigma)
        )

    @output
    def tvalues(self) -> pd.DataFrame:
        """`params` over `bse`."""
        self._fitted.warn_of_exact_fit()
        return self.params / self.bse

    @output
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values of `tvalues`."""
        return t_pvalue(self.tvalues, self.df_resid)

    def conf_int(self, alpha: float = 0.05, adjust: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
        adjust : {None, "bonferroni", "roy"}
            ``"bonferroni"`` makes the intervals hold together for all rank × p coefficients.
            ``"roy"`` makes them hold together with those of every combination a'Bb, by the exact
            distribution of the largest root; with one response these are Scheffé's.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, with the index (response, coefficient).
        """
        alpha = check_fraction("alpha", alpha)
        adjust = choose_or_none("adjust", adjust, ["bonferroni", "roy"])
        bse, p = self.bse, self._solution.n_responses
        if adjust == "roy" and self.rank:
            self._fitted.require_full_covariance("Roy's intervals")
            root = largest_root_critical(alpha, p, self.rank, self.df_resid)
            multiplier = np.sqrt(self.df_resid * root)
        else:
            multiplier = t_critical(alpha / max(self.rank * p if adjust else 1, 1), self.df_resid)
        centre, half = self.params.to_numpy().T.ravel(), multiplier * bse.to_numpy().T.ravel()
        limits = {"lower": centre - half, "upper": centre + half}
        return pd.DataFrame(limits, index=self._fitted.by_response_and_coefficient)

    def cov_params(self) -> pd.DataFrame:
        """The covariance S ⊗ (X'X)⁻¹ of all coefficients, indexed by (response, coefficient)."""
        root = self._solution.spread(self._solution.r_inverse)
        index = self._fitted.by_response_and_coefficient
        return pd.DataFrame(np.kron(self._fitted.covariance, root @ root.T), index, index)

    @output
    def sscp_resid(self) -> pd.DataFrame:
        """E, the residual sums of squares and products."""
        return self._fitted.by_responses(self._solution.sscp)

    @property
    def sscp_within(self) -> pd.DataFrame:
        """`sscp_resid` under its name in a one-way layout."""
        return self.sscp_resid

    @output
    def sscp_between(self) -> pd.DataFrame:
        """The SSCP that the terms explain: in a one-way layout, that between the groups."""
        return self._fitted.by_responses(self._fitted.explained.T @ self._fitted.explained)

    @property
    def sscp_total(self) -> pd.DataFrame:
        """The SSCP about the mean; about zero, as in R, if the model has no intercept."""
        return self.sscp_between + self.sscp_resid

    @output
    def cov_resid(self) -> pd.DataFrame:
        """S = E / `df_resid`, the unbiased residual covariance."""
        return self._fitted.by_responses(self._fitted.covariance)

    @property
    def cov_resid_mle(self) -> pd.DataFrame:
        """E / `nobs`, the maximum-likelihood residual covariance."""
        return self.sscp_resid / self.nobs

    @output
    def rsquared(self) -> pd.Series:
        """R² of each response; about zero, as in R, if the model has no intercept."""
        explained = column_norms(self._fitted.explained)
        total = np.hypot(explained, column_norms(self._solution.r_e))
        return pd.Series((explained / total) ** 2, index=self._fitted.responses, name="rsquared")

    @property
    def rsquared_adj(self) -> pd.Series:
        """Adjusted R² of each response."""
        self._fitted.require_residual_df()
        unexplained = (1 - self.rsquared) * (self.df_model + self.df_resid) / self.df_resid
        return (1 - unexplained).rename("rsquared_adj")

    @property
    def llf(self) -> float:
        """The maximised normal log-likelihood."""
        return self._fitted.likelihood.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, with K = rank × p + p(p + 1)/2 parameters."""
        return self._fitted.likelihood.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same K."""
        return self._fitted.likelihood.bic

    @property
    def aicc(self) -> float:
        """AIC for small samples, -2 `llf` + 2Kn / (n - rank - p - 1); inf for too few rows."""
        return self._fitted.likelihood.aicc

    @output
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted means, rows by responses."""
        return self._fitted.predict(self._design)

    @output
    def resid(self) -> pd.DataFrame:
        """Responses less `fittedvalues`, not weighted."""
        coefficients = np.nan_to_num(self._solution.spread(self._solution.coefficients))
        names = self._design.response_names
        return self._design.map_rows(lambda x, y: y - x @ coefficients, names, with_response=True)
