"""The results of the within estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.options import check_anova_type
from mvmodels.base.results import HypothesisTest, TableOfTests, TableResult, output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Updatable
from mvmodels.design.build import for_new_data
from mvmodels.design.comparable import require_same_data
from mvmodels.distributions.tails import f_pvalue
from mvmodels.formula.terms import Term
from mvmodels.linear.estimates import estimates_of
from mvmodels.linear.fixed_effects.within import WithinFit
from mvmodels.linear.hypotheses.anova import anova_by_term
from mvmodels.linear.hypotheses.nested import compare_nested
from mvmodels.linear.hypotheses.term_spaces import term_rows
from mvmodels.linear.hypotheses.tester import Tester
from mvmodels.linear.unit_plots import WithResidualPlots, plot_units
from mvmodels.means.methods import WithComparisons
from mvmodels.report.numbers import format_number, format_pvalue
from mvmodels.report.summary import Summary, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FixedEffectsResults(
    WithCoefficients[pd.Series], WithComparisons, WithLikelihood, WithResidualPlots, Updatable
):
    """A fitted regression with an intercept for each unit.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The slopes, with t tests on `df_resid` degrees of freedom, or with clusters on
        Satterthwaite's.
    unit_effects : Series
    df_resid, n_units : int
    scale, rsquared, rsquared_within, llf, aic, bic : float
    fittedvalues, resid : Series
    """

    _glance = ("nobs", "df_resid", "rsquared", "rsquared_within", "llf", "aic", "bic")
    _unsupported: ClassVar = {
        "marginal_means": "Each unit has its own intercept, so only differences are estimated. Use "
        "pairwise(), contrast(), simple_effects() or slopes(); or, for means, mv.lmer."
    }

    def __init__(self, fit: WithinFit) -> None:
        self._fit, self._fitted, self._design = fit, fit.fitted, fit.fitted.design
        self._sandwich, self._rss = fit.fitted.sandwich, float(fit.fitted.solution.sscp[0, 0])

    @property
    def cov_type(self) -> str:
        """The covariance that standard errors and tests follow, as given to ``fit``."""
        return self._fitted.cov_type

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fitted, typ)

    def _make_estimates(self) -> Estimates:
        return estimates_of(self._fitted)

    @property
    def nobs(self) -> int:
        """Rows used."""
        return self._design.nobs

    @output
    def fittedvalues(self) -> pd.Series:
        """Fitted means, with each group's own effects."""
        return self._design.label_responses(self._fit.predict(self._design))

    @output
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._design.observed()[:, 0] - self.fittedvalues

    @property
    def n_units(self) -> int:
        """Units in the rows used."""
        return self._fit.units.n_levels

    @property
    def df_resid(self) -> int:
        """The number of rows, minus the numbers of estimated slopes and of units."""
        return self._fitted.solution.df_resid

    @property
    def scale(self) -> float:
        """The residual variance, with the divisor `df_resid`."""
        return self._rss / self.df_resid

    @output
    def unit_effects(self) -> pd.Series:
        """Each unit's intercept. It absorbs the effects of predictors that are `aliased`."""
        return pd.Series(self._fit.intercepts, self._fit.units.levels(), name="unit_effects")

    @property
    def rsquared(self) -> float:
        """R² of the regression with a dummy for each unit."""
        y, weights = self._design.response_matrix()[:, 0], self._design.weights
        squares = (y - np.average(y, weights=weights)) ** 2
        return 1 - self._rss / float(squares.sum() if weights is None else squares @ weights)

    @property
    def rsquared_within(self) -> float:
        """The share of the variation within units that the slopes explain."""
        explained = float(np.sum(self._fitted.solution.effects**2))
        return explained / (explained + self._rss)

    def _criteria(self) -> Likelihood:
        return self._fitted.likelihood

    def anova(self, typ: int = 1) -> TableResult:
        """F tests of the terms after the units; or, with a robust `cov_type`, Wald tests.

        Parameters
        ----------
        typ : {1, 2, 3}
            Type 1 tests each term after those before it; type 2 after all that do not contain it;
            type 3 after all others, in sum-to-zero coding whatever contrasts the fit used.

        Returns
        -------
        AnovaResults
            As for a linear model of one response.
        """
        return anova_by_term(self._fitted, "pillai", check_anova_type(typ), Tester(self._fitted))

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableOfTests:
        require_same_data([result._design for result in results])
        units = [pd.factorize(result._fit.units.codes)[0] for result in results]
        if not all(np.array_equal(units[0], each) for each in units[1:]):
            raise DataError("The models have different units. Give all the same ones.")
        fits = [result._fitted for result in results]
        return compare_nested(fits, "pillai", Tester(max(fits, key=lambda x: x.solution.rank)))

    @property
    def _df_units(self) -> int:
        return self._fit.pooled.solution.df_resid - self.df_resid

    def test_units(self) -> HypothesisTest:
        """The F test of this model against the same formula without the units.

        Returns
        -------
        HypothesisTest
        """
        name, df = self._fit.units.name, (self._df_units, self.df_resid)
        if not df[0]:
            raise DataError(f"'{name}' adds nothing to the predictors, so it cannot be tested.")
        f = max(self._fit.pooled.solution.sscp[0, 0] - self._rss, 0) / df[0] / self.scale
        common = "the same intercept" if self._design.formula.has_intercept else "intercept zero"
        caution = f"This test assumes equal variances: it cannot follow cov_type={self.cov_type!r}."
        return HypothesisTest(
            "F test of the units' intercepts",
            f"all levels of {name} have {common}",
            name="F",
            statistic=f,
            df=df,
            pvalue=f_pvalue(f, *df),
            notes=[caution] if self._sandwich else [],
        )

    def predict(self, data: Any = None) -> pd.Series:
        """Fitted means for new rows of the units of the fit.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        Series
            NaN for a row with a missing value and, with a warning, for one of an unseen unit.
        """
        if data is not None and not self._design.recipe.group_encoders:
            raise DataError(
                "The units were given as an array, so those of new rows cannot be found. Fit with "
                "mv.fixed_effects and the name of the column of units."
            )
        design = for_new_data(self._design, data, groups=True)
        return design.label_responses(self._fit.predict(design))

    def _candidate(self) -> Candidate:
        candidate = Candidate.of_design(self._design, self._criteria())
        return replace(candidate, name=f"{candidate.name} + units")

    def _residuals_to_plot(self) -> list[tuple[pd.DataFrame, str]]:
        weights = self._design.weights
        resid = self.resid if weights is None else self.resid * np.sqrt(weights)
        return [(pd.DataFrame(resid), "Residual")] * 2

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The same as `plot_resid`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return self.plot_resid(ax=ax)

    def plot_units(self, x: str | None = None, *, units: Any = None) -> "Figure":
        """Each unit's data in a panel, with its fitted line.

        Parameters
        ----------
        x : str, optional
            The column along the horizontal axis; by default that of the first numeric predictor.
        units : list, optional
            The units to show; by default the first 30.

        Returns
        -------
        Figure
        """
        lines = {"Fit of the unit": self.fittedvalues.to_numpy()}
        return plot_units(self._design, self._fit.units, lines, x, units)

    def summary(self) -> Summary:
        """The figures of fit and the slopes."""
        figures = {
            "Formula": self.formula,
            **self._design.row_facts(),
            "Units": f"{self._fit.units.name}, {self.n_units:,}",
            "Residual SD": f"{format_number(np.sqrt(self.scale))} on {self.df_resid:,} df",
            "R-squared": f"{self.rsquared_within:.4f} within, {self.rsquared:.4f} with the units",
        }
        if self._sandwich:
            figures["Covariance"] = self._sandwich.title
        elif self._df_units:
            test = self.test_units()
            figures["Test of the units"] = (
                f"F = {format_number(test.statistic)} on {self._df_units:,} and "
                f"{self.df_resid:,} df, p-value {format_pvalue(test.pvalue)}"
            )
        notes = [*self._fitted.understated(), *self._level_notes()]
        if self.aliased:
            notes.append(
                "Not estimated, because they are constant within units or collinear: "
                f"{listing(self.aliased)}."
            )
        tables = [facts(figures)]
        if len(self.params):
            tables.append(self._coefficient_table("Coefficients"))
        return Summary("Fixed-effects model (within estimator)", tables, notes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"
