"""The result of a linear fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.calls import later_options
from mvmodels.base.errors import OptionError
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.linalg import column_norms
from mvmodels.base.options import (
    check_anova_type,
    check_count,
    check_fraction,
    choose,
    choose_or_none,
    generator,
    type_given_first,
)
from mvmodels.base.results import TableOfTests, TableResult, output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.linear_hypothesis import read_restrictions
from mvmodels.coefficients.ranking import ResponseTests
from mvmodels.comparison.criteria import Candidate
from mvmodels.design.build import for_new_data
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.multivariate import choose_statistic
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear import summaries
from mvmodels.linear.bootstrap.coefficients import SAMPLERS, bootstrap_coefficients
from mvmodels.linear.diagnostics.check import ModelCheck
from mvmodels.linear.diagnostics.fragility import Fragility
from mvmodels.linear.diagnostics.influence import Influence
from mvmodels.linear.diagnostics.wide_influence import WideInfluence
from mvmodels.linear.estimates import estimates_of
from mvmodels.linear.hypotheses import canonical
from mvmodels.linear.hypotheses.adaptive import choose_tester
from mvmodels.linear.hypotheses.anova import AnovaResults, anova_by_term, sscp_table
from mvmodels.linear.hypotheses.by_response import MAX_T, anova_by_response, rank_by_term, step_down
from mvmodels.linear.hypotheses.each_response import own_rsquared
from mvmodels.linear.hypotheses.general import LinearHypothesisResults, exact_linear_hypothesis
from mvmodels.linear.hypotheses.mv_test import mv_test
from mvmodels.linear.hypotheses.nested import bartlett_test, compare_nested
from mvmodels.linear.hypotheses.term_spaces import beyond_intercept, term_rows
from mvmodels.linear.hypotheses.tester import choose_tests
from mvmodels.linear.prediction import PredictionResults
from mvmodels.linear.regression import LinearResults
from mvmodels.linear.repeated.occasions import read_within
from mvmodels.linear.repeated.results import RepeatedMeasuresResults
from mvmodels.linear.statsmodels_names import WithStatsmodelsNames
from mvmodels.linear.wide_summary import has_wide_summary, wide_summary
from mvmodels.report.summary import Summary
from mvmodels.resampling.replicates import BootstrapResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.multivariate.multivariate_ols import MultivariateTestResults
    from statsmodels.regression.linear_model import RegressionResults


class MLMResults(LinearResults, WithStatsmodelsNames, WithLikelihood):
    """A fitted multivariate linear model. It cannot be changed, and it pickles."""

    _glance = (
        "nobs",
        "df_model",
        "df_resid",
        "rsquared",
        "rsquared_adj",
        "llf",
        "aic",
        "aicc",
        "bic",
    )

    @property
    def nobs(self) -> Any:
        """Rows used, not counting those with weight zero; a Series if each response has its own."""
        own = self._fitted.own_rows
        return self._by_response(own.counts, "nobs") if own else self._solution.triangle.nobs

    @property
    def rank(self) -> int:
        """Coefficients estimated for each response."""
        return self._solution.rank

    @property
    def df_resid(self) -> Any:
        """Residual degrees of freedom; a Series if each response has its own rows."""
        own = self._fitted.own_rows
        return self._by_response(own.own_df, "df_resid") if own else self._solution.df_resid

    @property
    def df_prior(self) -> float | None:
        """The degrees of freedom that moderation adds to each variance; None without it."""
        return self._fitted.prior.df if self._fitted.prior else None

    @property
    def var_prior(self) -> float | pd.Series | None:
        """The variance that moderation shrinks towards: a Series with `trend`; None without it."""
        if (prior := self._fitted.prior) is None:
            return None
        variance = self._by_response(prior.variance, "var_prior")
        return variance if prior.has_trend else float(variance.iloc[0])

    @output
    def _values(self) -> FloatArray:
        values, own = self._solution.expand(self._solution.coefficients), self._fitted.own_rows
        return own.blank_undetermined(np.eye(len(values)), values) if own else values

    @property
    def df_model(self) -> int:
        """Degrees of freedom of the terms beyond the intercept."""
        return self._fitted.df_model

    @property
    def cov_type(self) -> str:
        """The covariance that standard errors and tests follow, as given to ``fit``."""
        return self._fitted.cov_type

    def _ratios(self) -> FloatArray:
        self._fitted.warn_of_exact_fit()
        return super()._ratios()

    @output
    def standardized_params(self) -> pd.DataFrame:
        """`params` times the column's standard deviation, over the response's: SPSS's Beta.

        The intercept has none. The standard deviations follow any weights, and are taken about zero
        if the model has no intercept.
        """
        r = self._solution.triangle.r[:, : len(self._solution.kept)]
        intercept = self._design.coding.slices.get(INTERCEPT, slice(0))
        ones = np.linalg.qr(r[:, intercept])[0]
        x_sd = column_norms(r - ones @ (ones.T @ r))
        x_sd[intercept] = np.nan
        return self.params * np.outer(x_sd, 1 / self._fitted.total_norms)

    def conf_int(self, alpha: float = 0.05, adjust: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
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
        p = self._solution.n_responses
        if adjust == "roy" and self.rank:
            self._fitted.require_classical("adjust='roy'", "Use adjust='bonferroni'.")
            self._fitted.require_full_covariance("Roy's intervals")
            root = largest_root_critical(alpha, p, self.rank, self.df_resid)
            return self._limits(np.sqrt(self.df_resid * root))
        return super().conf_int(alpha / max(self.rank * p if adjust else 1, 1))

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
        """The SSCP about the mean. As in R, it is uncentred if the model has no intercept."""
        return self.sscp_between + self.sscp_resid

    def sscp_table(self) -> TableResult:
        """`sscp_between`, `sscp_within` and `sscp_total` in one table, with their df."""
        return TableResult(sscp_table(self._fitted))

    @property
    def cov_resid_mle(self) -> pd.DataFrame:
        """E / `nobs`, the maximum-likelihood residual covariance."""
        return self.sscp_resid / self._solution.triangle.nobs

    @output
    def rsquared(self) -> pd.Series:
        """R² of each response. As in R, it is uncentred if the model has no intercept."""
        fitted = self._fitted
        values = own_rsquared(fitted)[0] if fitted.own_rows else fitted.rsquared
        return self._by_response(values, "rsquared")

    @output
    def rsquared_adj(self) -> pd.Series:
        """Adjusted R² of each response."""
        fitted = self._fitted
        values = own_rsquared(fitted)[1] if fitted.own_rows else fitted.rsquared_adj
        return self._by_response(values, "rsquared_adj")

    def _criteria(self) -> Likelihood:
        return self._fitted.likelihood

    @property
    def aicc(self) -> float:
        """AIC for small samples, -2 `llf` + 2Kn / (n - rank - p - 1); inf for too few rows."""
        return self._fitted.likelihood.aicc

    def summary(self, *, test: str = "pillai", typ: int = 2) -> Summary:
        """Fit figures, multivariate tests, coefficients and residual correlations.

        A fit with too many responses for joint tests, with moderated variances or with
        ``missing="by-response"`` gives the responses that each term affects instead.

        Parameters
        ----------
        test, typ
            The statistic and the type of the table of tests, as in `anova`.

        Returns
        -------
        Summary
        """
        test, typ = choose_tests(test), check_anova_type(typ)
        if has_wide_summary(self._fitted):
            return wide_summary(self, self._fitted, typ)
        return self._summarise(test, typ)

    def _summarise(self, test: str, typ: int) -> Summary:
        return summaries.regression_summary(self, self._fitted, test, typ)

    def anova(
        self,
        test: str | int = "pillai",
        typ: int = 1,
        method: str = "approx",
        *,
        n_perm: int = 9999,
        n_boot: int = 9999,
        rng: Seed = None,
        progress: bool = True,
    ) -> AnovaResults:
        """Test each term.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "all", "adaptive"}
            The statistic. ``"all"`` gives the four, with the index (term, test). With a robust
            `cov_type`, or the wild bootstrap, Wald's statistic takes their place. A number here is
            taken as `typ`, which comes first after the other models. These tests are blank if
            there are more responses than residual df. ``"adaptive"`` is a permutation test of any
            number of responses, which combines three statistics.
        typ : {1, 2, 3}
            Type 1 tests each term after those before it; type 2 after all that do not contain it;
            type 3 after all others, in sum-to-zero coding whatever contrasts the fit used.
        method : {"approx", "exact", "permutation", "wild"}
            R's F approximation; the exact null distribution (Wilks and Roy); Freedman and Lane's
            permutation test; or the wild bootstrap of the robust Wald statistic (HC2 unless the
            fit has a `cov_type`), which does not assume equal covariances.
        n_perm : int
            Permutations for each term.
        n_boot : int
            Draws of the wild bootstrap for each term.
        rng : int or Generator, optional
            The seed of the permutations or draws.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        AnovaResults
            Its ``table`` has ``df``, ``statistic``, ``F``, ``df_num``, ``df_den`` and ``pvalue``,
            or classically with one response ``df``, ``sum_sq``, ``mean_sq``, ``F`` and
            ``pvalue``. The adaptive test has ``pvalue_sum``, ``pvalue_ridge`` and ``pvalue_max``;
            their minimum as ``statistic``; its name as ``evidence``; and ``pvalue``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> iris = mv.datasets.load("iris")
        >>> fit = mv.manova(". ~ Species", iris).fit()
        >>> print(fit.anova(test="wilks").table.loc["Species", "F"].round(2))
        199.15
        """
        test, typ = type_given_first(test, typ)
        test, tester = choose_tester(self._fitted, test, method, n_perm, rng, progress, n_boot)
        return anova_by_term(self._fitted, test, typ, tester)

    def by_response(self, term: str, adjust: str | None = "bh", *, typ: int = 2) -> ResponseTests:
        """Test a term or a coefficient in each response, and rank the responses.

        Parameters
        ----------
        term : str
            A term of the formula, or else the name of one coefficient.
        adjust : str or None
            A method of `adjust_pvalues`, applied over the responses. The default controls the
            false discovery rate.
        typ : {2, 1, 3}
            The type of a term's test, as in `anova`. If the term has one df, the estimate is its
            coefficient beside the terms that the test adjusts for.

        Returns
        -------
        ResponseTests

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.mlm(". ~ subtype + sex", mv.datasets.load("leukaemia")).fit("moderated")
        >>> fit.by_response("subtype").table.shape
        (632, 5)
        """
        return rank_by_term(self._fitted, term, adjust, check_anova_type(typ))

    def univariate_anova(
        self,
        typ: int = 1,
        adjust: str | None = None,
        *,
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
    ) -> TableResult:
        """The analysis of variance of each response.

        Parameters
        ----------
        typ : {1, 2, 3}
            As in `anova`.
        adjust : str, optional
            A method of `adjust_pvalues`, or ``"max-t"``: Westfall and Young's, which gains from
            correlated responses. It adds ``pvalue_adj``: each term's p-values, adjusted over the
            responses.
        n_perm : int
            For max-T, the permutations; or, with a robust `cov_type`, the wild draws.
        rng : int or Generator, optional
            Their seed.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        TableResult
            Its ``table`` has the index (response, term).
        """
        adjust = choose_adjustment(adjust, more=[MAX_T], aliases={"maxt": MAX_T})
        return anova_by_response(self._fitted, check_anova_type(typ), adjust, n_perm, rng, progress)

    def stepdown(
        self, term: str, responses: Sequence[str] | None = None, *, typ: int = 2
    ) -> TableOfTests:
        """Roy and Bargmann's tests of a term: on each response, given the responses before it.

        Parameters
        ----------
        term : str
            The term to test.
        responses : sequence of str, optional
            The responses in order of priority; by default all, as in the formula.
        typ : {2, 1, 3}
            As in `anova`.

        Returns
        -------
        TableResult
            Its ``table`` has ``F``, ``df_num``, ``df_den`` and ``pvalue`` for each response, and
            ``wilks``, whose product is Wilks' lambda.
        """
        found = self._design.formula.find_term(term)
        return step_down(self._fitted, found, check_anova_type(typ), responses)

    def check(
        self, rng: Seed = None, *, n_sim: int = 4000, typ: int = 2, progress: bool = True
    ) -> ModelCheck:
        """Check the assumptions, and simulate each test's type I error rate in this design.

        Parameters
        ----------
        rng : int or Generator, optional
            The seed of the simulation.
        n_sim : int
            The number of simulated data sets.
        typ : {2, 1, 3}
            The type of the tests that are simulated.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        ModelCheck

        Examples
        --------
        >>> import mvmodels as mv
        >>> check = mv.manova(". ~ Species", mv.datasets.load("iris")).fit().check(rng=1)
        >>> print(check.table.loc["Equal covariances across cells", "verdict"])
        doubtful
        """
        n_sim, typ = check_count("n_sim", n_sim), check_anova_type(typ)
        return ModelCheck(self._fitted, typ, n_sim, generator(rng), progress)

    def fragility(
        self, term: str, alpha: float = 0.05, *, test: str = "pillai", progress: bool = True
    ) -> Fragility:
        """Find a few rows whose deletion overturns a term's type II test, in either direction.

        Parameters
        ----------
        term : str
            The term whose test is at stake.
        alpha : float
            The level of the test.
        test : {"pillai", "wilks", "hotelling-lawley", "roy"}
            Its statistic.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        Fragility
        """
        found, alpha = self._design.formula.find_term(term), check_fraction("alpha", alpha)
        return Fragility(self._fitted, found, alpha, choose_statistic(test), progress)

    @classmethod
    def _compare_nested(
        cls,
        results: Sequence[Any],
        test: str = "pillai",
        method: str = "approx",
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
        n_boot: int = 9999,
    ) -> TableOfTests:
        fits = [result._fitted for result in results]
        if isinstance(test, str) and test.lower() in ("lr", "lrt"):
            choose("method with test='lr'", method, ["approx"])
            return bartlett_test(fits)
        largest = max(fits, key=lambda fit: fit.solution.rank)
        test, tester = choose_tester(largest, test, method, n_perm, rng, progress, n_boot)
        return compare_nested(fits, test, tester)

    def _candidate(self) -> Candidate:
        return Candidate.of_design(self._design, self._fitted.likelihood)

    def _fit_options(self) -> dict[str, Any]:
        prior = self._fitted.prior
        return {"cov_type": self.cov_type, "trend": bool(prior and prior.has_trend)}

    def univariate(self, response: str) -> "RegressionResults":
        """What ``smf.ols`` or ``smf.wls`` gives for one response, without any aliased columns.

        Parameters
        ----------
        response : str
            The response's name.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResultsWrapper
            With the same rows and `cov_type`. Its fitted values and predictions include any offset.
        """
        from mvmodels.interop.regression import regression_of

        position = self._estimates.position(response)
        self._fitted.require_plain_variances("univariate()")
        if self.cov_type == "cluster":
            raise OptionError(
                "statsmodels has no CR2 covariance, so univariate() cannot follow this fit. "
                f"update('{response} ~ .') gives our own fit of that response, with CR2."
            )
        self._fitted.require_residual_df()
        design = self._fitted.weighted_rows("univariate")
        return regression_of(design, self._solution.kept, position, self.cov_type)

    def mv_test(
        self, hypotheses: Sequence[Any] | None = None, skip_intercept_test: bool = False
    ) -> "MultivariateTestResults":
        """The tests of statsmodels' ``MANOVA``, with its hypotheses and F approximations.

        Parameters
        ----------
        hypotheses : list of tuple, optional
            Each is ``(name, L)``, ``(name, L, M)`` or ``(name, L, M, C)``, as in
            `linear_hypothesis`, except that a matrix L has its columns in Patsy's order. By
            default, that each term's coefficients are zero.
        skip_intercept_test : bool
            Leave the intercept out of the default hypotheses.

        Returns
        -------
        statsmodels.multivariate.multivariate_ols.MultivariateTestResults
        """
        return mv_test(self._fitted, self._estimates, hypotheses, skip_intercept_test)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self._solution.triangle.nobs:,} rows>"

    @later_options(use_t=".summary_frame({})", alpha=".summary_frame({})")
    def get_prediction(self, data: Any = None, *, weights: Any = None) -> PredictionResults:
        """Predictions with their covariances, intervals and ellipsoids.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        weights : str, float or array_like, optional
            The weights of the new observations; by default the column that the fit used.

        Returns
        -------
        PredictionResults
        """
        design = for_new_data(self._design, data).in_memory("get_prediction")
        return PredictionResults(self._fitted, design, weights)

    def get_influence(self) -> Influence:
        """Leverage, studentized residuals, Cook's distance, dfbetas and the covariance ratio.

        Returns
        -------
        Influence
            If the responses are too many for joint tests, the measures ignore their correlations.
        """
        return (WideInfluence if self._fitted.blank_notes else Influence)(self._fitted)

    def outlier_test(self, adjust: str | None = "bonferroni") -> TableResult:
        """Test each row against the fit without it, by F on (p, `df_resid` - p).

        Parameters
        ----------
        adjust : str or None
            A method of `adjust_pvalues`.

        Returns
        -------
        TableResult
            Its ``table`` has ``F``, ``pvalue`` and ``pvalue_adj`` for every row; the most extreme
            are printed.
        """
        return self.get_influence()._outlier_test(choose_adjustment(adjust))

    def plot_diagnostics(self) -> "Figure":
        """Residuals against fitted values, a χ² Q-Q plot of the residuals, and the leverages."""
        return self.get_influence()._plot_diagnostics()

    def plot(self) -> "Figure":
        """The same as `plot_diagnostics`."""
        return self.plot_diagnostics()

    def bootstrap(
        self,
        n_boot: int = 5000,
        method: str | Seed = "cases",
        rng: Seed = None,
        *,
        progress: bool = True,
    ) -> BootstrapResults:
        """Bootstrap the coefficient matrix.

        Parameters
        ----------
        n_boot : int
            The number of draws.
        method : {"cases", "residuals", "wild"}
            Resample whole rows; resample rows of residuals; or give each row's own residuals a
            random sign. The last two keep the design, and divide residuals by √(1 - h). A resample
            of cases that loses a level is redrawn. A seed here is taken as `rng`, which comes
            second after the other models.
        rng : int or Generator, optional
            The seed of the random numbers.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        BootstrapResults
        """
        n_boot = check_count("n_boot", n_boot, low=2)
        if rng is None and isinstance(method, int | np.random.Generator):
            rng, method = method, "cases"
        kind = choose("method", method, SAMPLERS, {"case": "cases", "residual": "residuals"})
        self._fitted.require_plain_variances("bootstrap()")
        if self.cov_type == "cluster":
            self._fitted.require_classical("bootstrap", "Use conf_int, or anova(method='wild').")
        if kind == "residuals":
            self._fitted.require_classical("method='residuals'", "Use 'cases' or 'wild'.")
        return bootstrap_coefficients(self._fitted, n_boot, kind, generator(rng), progress)

    def linear_hypothesis(
        self,
        L: Any,
        M: Any = None,
        C: Any = None,
        *,
        test: str = "all",
        method: str = "approx",
        n_perm: int = 9999,
        n_boot: int = 9999,
        rng: Seed = None,
        progress: bool = True,
        alpha: float = 0.05,
    ) -> LinearHypothesisResults:
        """Test L B M = C.

        Parameters
        ----------
        L : str, list of str or array_like
            Combinations of the coefficients: a row each, or text such as ``"x1 = x2, x3 = 0"``.
            The name of a term stands for all its coefficients.
        M : str, list of str or array_like, optional
            Combinations of the responses: a column each, or text such as ``"y1 - y2"``. The
            responses themselves by default.
        C : array_like, optional
            Zero by default.
        test, method, n_perm, n_boot, rng, progress
            As in `anova`.
        alpha : float
            One minus the level of the estimates' intervals.

        Returns
        -------
        LinearHypothesisResults

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.mlm(". ~ Species", mv.datasets.load("iris")).fit()
        >>> test = fit.linear_hypothesis("Species[T.versicolor] = Species[T.virginica]")
        >>> print(test.table.loc["wilks", "F"].round(2))
        105.31
        """
        test, tester = choose_tester(self._fitted, test, method, n_perm, rng, progress, n_boot)
        found = read_restrictions(self._estimates, L, M, C)
        return exact_linear_hypothesis(self._fitted, found, tester, self._estimates, alpha, test)

    def effect_sizes(self, typ: int = 2) -> canonical.EffectSizes:
        """Partial η² of each term, from each of the four statistics and for each response.

        Parameters
        ----------
        typ : {2, 1, 3}
            The type of the tests by term, as in `anova`.

        Returns
        -------
        EffectSizes
        """
        return canonical.effect_sizes(self._fitted, check_anova_type(typ))

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fitted, typ)

    def _predictor_rows(self) -> FloatArray:
        return beyond_intercept(self._fitted).T @ self._solution.coordinates

    def _make_estimates(self) -> Estimates:
        return estimates_of(self._fitted)

    def candisc(self, term: str | None = None, typ: int = 2) -> canonical.CanonicalDiscriminants:
        """Canonical discriminant analysis of a term.

        Parameters
        ----------
        term : str, optional
            A term of the formula. It may be left out if there is only one.
        typ : {2, 1, 3}
            The type of the tests by term, as in `anova`.

        Returns
        -------
        CanonicalDiscriminants
        """
        found = self._design.formula.find_term(term)
        return canonical.CanonicalDiscriminants(self._fitted, found, check_anova_type(typ))

    def repeated(
        self,
        within: Any,
        measures: Any = None,
        *,
        test: str = "pillai",
        typ: int = 2,
        observed: Any = None,
    ) -> RepeatedMeasuresResults:
        """Treat the responses as repeated measures, as R's ``car::Anova(idata=)`` does.

        Parameters
        ----------
        within : str, dict or DataFrame
            The name of one within factor; or crossed factors with their levels (or how many), the
            first varying slowest along the responses: ``{"phase": ["pre", "post"], "hour": 5}``;
            or a frame with each response's levels in a row.
        measures : list of str or int, optional
            The names of several measures that are taken on each occasion, or how many there are.
            The measure varies slowest along the responses.
        test, typ
            As in `anova`.
        observed : str or list of str, optional
            The variables that were measured and not manipulated, for generalised η².

        Returns
        -------
        RepeatedMeasuresResults
        """
        test, typ = choose_tests(test), check_anova_type(typ)
        advice = "Fit without cov_type, or test contrasts with linear_hypothesis(L, M)."
        self._fitted.require_classical("repeated()", advice)
        layout = read_within(within, measures, self._fitted.responses)
        notes = summaries.incomplete_row_notes(self._design)
        return RepeatedMeasuresResults(self._fitted, layout, test, typ, observed, notes)

    def plot_coefficients(
        self,
        responses: Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        adjust: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The coefficients, without the intercept, and their intervals.

        Parameters
        ----------
        responses : sequence of str, optional
            A panel each; all by default.
        alpha, adjust
            As in `conf_int`.
        ax : Axes, optional
            For one response.

        Returns
        -------
        Figure
        """
        return self._plot_limits(self.conf_int(alpha, adjust), responses, alpha, ax)


class MANOVAResults(MLMResults):
    """`MLMResults` whose summary leads with the multivariate tests and the group means."""

    def _summarise(self, test: str, typ: int) -> Summary:
        return summaries.manova_summary(self, self._fitted, test, typ)
