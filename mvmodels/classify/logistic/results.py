"""The results of a logistic regression."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import ConvergenceWarning, listing, warn
from mvmodels.base.extremes import warn_of_extreme_values
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.options import check_anova_type
from mvmodels.base.results import TableOfTests, TableResult, output
from mvmodels.classify.classes import classes_of
from mvmodels.classify.classifier import ClassifierResults, Rule
from mvmodels.classify.logistic.deviance import compare_nested, term_tests
from mvmodels.classify.logistic.estimates import LogitEstimates, logit_sandwich
from mvmodels.classify.logistic.fit import (
    binomial_constants,
    explain_separation,
    fit_logit,
    fold_rule,
)
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.coefficients.wald import wald_tests_by_term, wald_tests_of_nested
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Updatable
from mvmodels.design.comparable import require_same_data
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT
from mvmodels.means.methods import WithMeans
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.sandwich.options import require_same_covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LogitResults(
    ClassifierResults,
    WithCoefficients[pd.Series | pd.DataFrame],
    WithMeans,
    WithLikelihood,
    Updatable,
):
    """A fitted logistic regression.

    Coefficients are log odds against the first class. With two classes `params`, `bse`, `tvalues`
    and `pvalues` are Series; with more they are frames, with a column for each later class.

    Attributes
    ----------
    llf, deviance, aic, bic : float
    df_resid : int
        The number of rows times (classes - 1), minus the number of coefficients.
    converged : bool
    cov_type : str
    separation : {None, "complete", "quasi-complete"}
    """

    _glance = ("nobs", "df_resid", "llf", "aic", "bic", "deviance", "null_deviance", "converged")
    _series_names: ClassVar = {
        "params": "estimate",
        "bse": "std_err",
        "tvalues": "z",
        "pvalues": "pvalue",
    }
    _coefficient_noun = "Log odds ratio"

    def __init__(self, design: Design, cov_type: str = "nonrobust") -> None:
        self._design, self.cov_type = design, cov_type
        warn_of_extreme_values(design.predictor_matrix(), design.predictor_names)
        self._fitted = fit = fit_logit(design)
        is_robust = cov_type != "nonrobust"
        self._sandwich = logit_sandwich(fit, cov_type) if is_robust else None
        self._constant, self._saturated = binomial_constants(design)
        self.deviance = abs(2 * (self._saturated - fit.optimum.llf))
        self.df_resid = design.nobs * (len(classes_of(design).levels) - 1) - fit.n_parameters
        self.converged = bool(fit.optimum.converged)
        kinds = ("quasi-complete", "complete")
        self.separation = kinds[fit.separation.complete] if fit.separation else None
        failure = f"The fit did not converge in {fit.optimum.n_iter} steps."
        self._convergence_note = explain_separation(fit) if fit.separation else failure
        if not self.converged:
            warn(self._convergence_note, ConvergenceWarning)
        for message in self._make_estimates().understated() if is_robust else ():
            warn(message)

    def _predictions(self, design: Design) -> FloatArray:
        return self._fitted.proba(design)

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        return fold_rule(design)

    def _make_estimates(self) -> LogitEstimates:
        return LogitEstimates(self._fitted, self._sandwich)

    def _criteria(self) -> Likelihood:
        llf = self._fitted.optimum.llf + self._constant
        return Likelihood.of(llf, self._fitted.n_parameters, self.nobs)

    def _candidate(self) -> Candidate:
        return Candidate.of_design(self._design, self._criteria())

    def _by_class(self, values: FloatArray) -> Any:
        frame = self._design.label_rows(values, self.classes)
        return frame if len(self.classes) > 2 else frame.iloc[:, 1].rename(self.model.endog_names)

    @output
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted probability of the second class; or, with more than two, of each class."""
        return self._by_class(self._own_predictions())

    @output
    def resid(self) -> pd.Series | pd.DataFrame:
        """The indicator of each row's class, or its proportion, minus `fittedvalues`."""
        return self._by_class(classes_of(self._design).cases() - self._own_predictions())

    @output
    def null_deviance(self) -> float:
        """The deviance with an intercept alone or, as in R, with nothing if there is none."""
        design = self._design
        if design.offset is not None:
            kept = [INTERCEPT] if design.formula.has_intercept else []
            return 2 * (self._saturated - fit_logit(design.with_terms(kept)).optimum.llf)
        counts = classes_of(design).cases(design.weights).sum(axis=0)
        shares = counts / counts.sum() if self._design.formula.has_intercept else 1 / len(counts)
        return float(2 * (self._saturated - np.sum(counts * np.log(shares))))

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the coefficients and of their Wald intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower`` and ``upper``. The intercept's row holds odds, not a ratio.
        """
        return self._exponentiated(alpha)

    def anova(self, typ: int = 1) -> TableResult:
        """Likelihood-ratio tests of the terms; or, with a robust `cov_type`, Wald tests.

        Parameters
        ----------
        typ : {1, 2, 3}
            Type 1 tests each term after those before it, as R's ``anova`` does. Type 2 tests it
            after all that do not contain it, and type 3 after all others in sum-to-zero coding, as
            ``car::Anova`` does.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, ``statistic`` and ``pvalue`` for each term; with clusters,
            also ``F``, ``df_num`` and ``df_den``.
        """
        if self._sandwich:
            return wald_tests_by_term(self._estimates, check_anova_type(typ))
        return term_tests(self._fitted, check_anova_type(typ))

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableOfTests:
        require_same_data([result._design for result in results])
        require_same_covariance([result._sandwich for result in results])
        if results[0]._sandwich:
            return wald_tests_of_nested([result._estimates for result in results])
        return compare_nested([result._fitted for result in results])

    def _panel_title(self, response: Any) -> str:
        first, *later = self.classes
        return f"{response if len(later) > 1 else later[0]} against {first}"

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """The log odds ratios with their intervals, in a panel for each class after the first.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        ax : Axes, optional
            For two classes.

        Returns
        -------
        Figure
        """
        return self.plot_coefficients(alpha=alpha, ax=ax)

    def summary(self) -> Summary:
        """Deviances, coefficients and odds ratios."""
        first, *later = self.classes
        df_null = (self.nobs - self._design.formula.has_intercept) * len(later)
        figures = self._facts() | {
            "Log odds of": f"{listing(later)} against {listing([first])}",
            "Null deviance": f"{self.null_deviance:.2f} on {df_null:,} df",
            "Residual deviance": f"{self.deviance:.2f} on {self.df_resid:,} df",
            "AIC": f"{self.aic:.2f}",
        }
        if self._sandwich:
            figures["Covariance"] = self._sandwich.title
        tables = [facts(figures | self._training_error()), self._coefficient_table("Coefficients")]
        ratios = self.odds_ratios().dropna()
        ratios = ratios[ratios.index.get_level_values(-1) != self._design.recipe.intercept_name]
        if len(ratios):
            title = "Odds ratios with 95% Wald intervals"
            tables.append(Table(ratios, title, headers={"odds_ratio": "odds ratio"}))
        notes = [] if self.converged else [self._convergence_note]
        notes += [
            *self._aliased_notes(),
            *self._make_estimates().understated(),
            *self._level_notes(),
        ]
        title = "Logistic regression" if len(later) == 1 else "Multinomial logistic regression"
        return Summary(title, tables, notes)
