"""The result of a linear fit."""

from collections.abc import Sequence
from typing import Any, Self

import pandas as pd

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_anova_type
from mvmodels.base.results import TableResult
from mvmodels.design import update_design
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.distributions.multivariate import choose_statistic
from mvmodels.linear import summaries
from mvmodels.linear.engine.solved_design import fit_design
from mvmodels.linear.follow_ups import LinearFollowUps
from mvmodels.linear.hypotheses.anova import AnovaResults, anova_by_response, anova_by_term
from mvmodels.linear.hypotheses.nested import compare_nested
from mvmodels.linear.hypotheses.tester import Tester
from mvmodels.report import Summary


class MLMResults(LinearFollowUps):
    """A fitted multivariate linear model. It cannot be changed, and it pickles."""

    def summary(self, *, test: str = "pillai", typ: int = 2, **unknown: object) -> Summary:
        """Fit figures, multivariate tests, coefficients and residual correlations.

        Parameters
        ----------
        test, typ
            The statistic and the type of the table of tests, as in `anova`.

        Returns
        -------
        Summary
        """
        return self._summarise(choose_statistic(test), check_anova_type(typ, unknown))

    def _summarise(self, test: str, typ: int) -> Summary:
        return summaries.regression_summary(self, self._fitted, test, typ)

    def anova(
        self,
        test: str = "pillai",
        typ: int = 1,
        method: str = "approx",
        *,
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
        **unknown: object,
    ) -> AnovaResults:
        """Test each term.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy"}
        typ : {1, 2, 3}
            Type 1 tests each term after those before it; type 2 after all that do not contain it;
            type 3 after all others, in sum-to-zero coding whatever contrasts the fit used.
        method : {"approx", "exact", "permutation"}
            R's F approximation; the exact null distribution (Wilks and Roy); or Freedman and
            Lane's permutation test.
        n_perm : int
            Permutations for each term.
        rng : int or Generator, optional
        progress : bool

        Returns
        -------
        AnovaResults
            Its ``table`` has ``df``, ``statistic``, ``F``, ``df_num``, ``df_den`` and ``pvalue``,
            or with one response ``df``, ``sum_sq``, ``mean_sq``, ``F`` and ``pvalue``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> iris = mv.datasets.load("iris")
        >>> fit = mv.manova(". ~ Species", iris).fit()
        >>> print(fit.anova(test="wilks").table.loc["Species", "F"].round(2))
        199.15
        """
        test, typ = choose_statistic(test), check_anova_type(typ, unknown)
        tester = Tester(self._fitted, method, n_perm, rng, progress)
        return anova_by_term(self._fitted, test, typ, tester)

    def univariate_anova(
        self, typ: int = 1, adjust: str | None = None, **unknown: object
    ) -> TableResult:
        """The classical analysis of variance of each response.

        Parameters
        ----------
        typ : {1, 2, 3}
        adjust : str, optional
            A method of `adjust_pvalues`. It adds ``pvalue_adj``: each term's p-values, adjusted
            over the responses.

        Returns
        -------
        TableResult
            Its ``table`` has the index (response, term).
        """
        typ = check_anova_type(typ, unknown)
        return anova_by_response(self._fitted, typ, choose_adjustment(adjust))

    @classmethod
    def _compare_nested(
        cls,
        results: Sequence[Any],
        test: str = "pillai",
        method: str = "approx",
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
        **unknown: Any,
    ) -> AnovaResults:
        if unknown:
            raise OptionError(f"anova of nested models has no option {next(iter(unknown))!r}.")
        fits = [result._fitted for result in results]
        largest = max(fits, key=lambda fit: fit.solution.rank)
        tester = Tester(largest, method, n_perm, rng, progress)
        return compare_nested(fits, choose_statistic(test), tester)

    def update(self, formula: str) -> Self:
        """Fit another formula to the same data, with the same weights.

        Parameters
        ----------
        formula : str
            A ``.`` stands for the same side of this model: ``". ~ . - a:b"``. As in R, the rows
            with missing values are found anew.

        Returns
        -------
        MLMResults
        """
        return type(self)(fit_design(update_design(self._design, formula)))

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means for new rows.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        DataFrame
            Rows by responses. A row with a missing predictor is NaN. So, with a warning, is a row
            whose mean the data do not determine, such as one in an empty cell.
        """
        if data is None:
            return self.fittedvalues
        return self._fitted.predict(self._design.for_new_data(data))

    def univariate(self, response: str) -> Any:
        """The statsmodels regression of one response, on the same rows and unaliased columns.

        Parameters
        ----------
        response : str

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResultsWrapper
            From OLS, or from WLS if the model has weights.
        """
        from statsmodels.regression.linear_model import OLS, WLS

        position = self._fitted.response_position(response)
        self._fitted.require_residual_df()
        design, kept = self._fitted.weighted_rows("univariate"), self._solution.kept
        x = pd.DataFrame(design.matrix()[:, kept], design.index, self._fitted.columns[kept])
        y = pd.Series(design.response_matrix()[:, position], design.index, name=str(response))
        options = {"hasconst": design.formula.has_intercept}
        model = (
            OLS(y, x, **options) if design.weights is None else WLS(y, x, design.weights, **options)
        )
        # statsmodels' own rank depends on the units of the columns.
        model.df_model, model.df_resid = self.df_model, self.df_resid
        return model.fit(method="qr")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"


class MANOVAResults(MLMResults):
    """`MLMResults` whose summary leads with the multivariate tests and the group means."""

    def _summarise(self, test: str, typ: int) -> Summary:
        return summaries.manova_summary(self, self._fitted, test, typ)
