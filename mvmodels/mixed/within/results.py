"""The results of the within estimator."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, counted, listing, warn
from mvmodels.base.results import HypothesisTest, output
from mvmodels.comparison.criteria import Candidate, Likelihood
from mvmodels.design import Design, for_new_data
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.engine.least_squares import LeastSquares
from mvmodels.linear.engine.solved_design import Fitted, understated
from mvmodels.linear.robust.sandwich import Sandwich
from mvmodels.mixed.coefficients import Coefficients
from mvmodels.mixed.engine.fit import label_response
from mvmodels.mixed.engine.groupings import Grouping
from mvmodels.mixed.unit_plots import plot_units
from mvmodels.report import Summary, facts
from mvmodels.report.numbers import format_number, format_pvalue

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class WithinFit:
    """The least-squares `solution` for the deviations from `means`, units by [slopes | y].

    `pooled` is the fit without the units, and `slopes` marks its columns other than the intercept.
    """

    pooled: Fitted
    units: Grouping
    slopes: BoolArray
    means: FloatArray
    solution: LeastSquares

    @property
    def names(self) -> pd.Index:
        """Names of the slopes."""
        return self.pooled.columns[self.slopes]

    @property
    def df_resid(self) -> int:
        """Rows less slopes and units."""
        return self.solution.df_resid - self.units.n_levels

    @property
    def rss(self) -> float:
        """The residual sum of squares."""
        return float(self.solution.sscp[0, 0])

    @cached_property
    def beta(self) -> FloatArray:
        """The slopes, with zero for the aliased."""
        return np.nan_to_num(self.solution.spread(self.solution.coefficients[:, 0]))

    @cached_property
    def intercepts(self) -> FloatArray:
        """Each unit's intercept."""
        return self.means[:, -1] - self.means[:, :-1] @ self.beta

    def predict(self, design: Design) -> FloatArray:
        """Means on the rows of `design`; NaN, with a warning, where the data do not give them."""
        units = self.units.locate(design)
        means = np.pad(self.means, ((0, 1), (0, 0)), constant_values=np.nan)
        values = np.empty(design.nobs)
        for rows, block in design.blocks():
            x, centre = block[:, self.slopes], means[units[rows]]
            deviations = x - centre[:, :-1]
            values[rows] = centre[:, -1] + deviations @ self.beta
            if design.is_new:
                deviations[np.abs(deviations) <= 1e-13 * np.abs(x)] = 0
                values[rows][~self.solution.is_estimable(deviations)] = np.nan
        if unknown := int(np.isnan(values).sum()):
            warn(
                f"The data do not determine the mean of {counted(unknown, 'row')}: the fit never "
                f"saw that level of '{self.units.name}', or the row needs a slope that could not "
                "be estimated. The result there is NaN. mv.lmer can predict for new units."
            )
        return values


class FixedEffectsResults(Coefficients):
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

    def __init__(self, fit: WithinFit, sandwich: Sandwich | None = None) -> None:
        super().__init__(fit.pooled.design, fit.names)
        self._fit, self._sandwich = fit, sandwich
        solution = fit.solution
        spread = sandwich.root(0).T if sandwich else np.sqrt(self.scale) * np.eye(solution.rank)
        self._root = solution.r_inverse @ spread
        self._t_df = solution.spread(sandwich.t_df(solution.r_inverse.T)) if sandwich else None

    @property
    def cov_type(self) -> str:
        """The covariance that standard errors and t tests follow, as given to ``fit``."""
        return self._sandwich.cov_type if self._sandwich else "nonrobust"

    def _estimates(self) -> tuple[FloatArray, FloatArray]:
        solution = self._fit.solution
        return solution.spread(solution.coefficients[:, 0]), solution.spread(self._root)

    def _df(self) -> Any:
        return self.df_resid if self._t_df is None else self._t_df

    def _means(self) -> FloatArray:
        return self._fit.predict(self._design)

    @property
    def n_units(self) -> int:
        """Units in the rows used."""
        return self._fit.units.n_levels

    @property
    def df_resid(self) -> int:
        """Rows, less the slopes estimated, less the units."""
        return self._fit.df_resid

    @property
    def scale(self) -> float:
        """The residual variance, with the divisor `df_resid`."""
        return self._fit.rss / self.df_resid

    @output
    def unit_effects(self) -> pd.Series:
        """Each unit's intercept. It takes in the effects of predictors that are `aliased`."""
        return pd.Series(self._fit.intercepts, self._fit.units.levels(), name="unit_effects")

    @property
    def rsquared(self) -> float:
        """R² of the regression with a dummy for each unit."""
        return 1 - self._fit.rss / float(self.nobs * np.var(self._design.response_matrix()))

    @property
    def rsquared_within(self) -> float:
        """The share of the variation within units that the slopes explain."""
        explained = float(np.sum(self._fit.solution.effects**2))
        return explained / (explained + self._fit.rss)

    @property
    def llf(self) -> float:
        """The maximised normal log-likelihood."""
        return float(-self.nobs / 2 * (1 + np.log(2 * np.pi * self._fit.rss / self.nobs)))

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting slopes, units and the residual variance."""
        return -2 * self.llf + 2 * (self.nobs - self.df_resid + 1)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same count."""
        return -2 * self.llf + float(np.log(self.nobs)) * (self.nobs - self.df_resid + 1)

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
        f = max(self._fit.pooled.solution.sscp[0, 0] - self._fit.rss, 0) / df[0] / self.scale
        common = "the same intercept" if self._design.formula.has_intercept else "intercept zero"
        return HypothesisTest(
            "F test of the units' intercepts",
            f"all levels of {name} have {common}",
            name="F",
            statistic=f,
            df=df,
            pvalue=f_pvalue(f, *df),
            notes=[
                f"This test assumes equal variances: it cannot follow cov_type={self.cov_type!r}."
            ]
            * bool(self._sandwich),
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
        return label_response(design, self._fit.predict(design))

    def _likelihood(self) -> Candidate:
        found = Likelihood.of(self.llf, self.nobs - self.df_resid + 1, self.nobs)
        candidate = Candidate.of_design(self._design, found)
        return replace(candidate, name=f"{candidate.name} + units")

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
        lines = {"Fit of the unit": self._means()}
        return plot_units(self._design, self._fit.units, lines, x, units)

    def summary(self) -> Summary:
        """The figures of fit and the slopes."""
        figures = {
            "Formula": self.formula,
            "Rows": self._design.describe_rows(),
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
        notes = [
            "Not estimated, because they are constant within units or collinear: "
            f"{listing(self.aliased)}."
        ] * bool(self.aliased)
        if self._sandwich:
            notes += filter(
                None, [understated(self._sandwich, self._fit.solution, self._fit.names)]
            )
        return Summary(
            "Fixed-effects model (within estimator)",
            [facts(figures), *self._coefficient_table("Coefficients", self.cov_type == "cluster")],
            notes,
        )
