"""The results of a linear mixed model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.errors import OptionError
from mvmodels.base.limits import check_limit
from mvmodels.base.options import check_anova_type, check_flag, check_fraction
from mvmodels.base.results import TableResult
from mvmodels.design import update_design
from mvmodels.distributions.tails import normal_critical
from mvmodels.drawing import grouped
from mvmodels.linear.estimates import LinearEstimates
from mvmodels.mixed.engine.fit import fit_problem, standardise
from mvmodels.mixed.estimates import MixedEstimates
from mvmodels.mixed.hypotheses.anova import anova_by_term
from mvmodels.mixed.hypotheses.nested import Fit, Pooled, compare_nested
from mvmodels.mixed.summaries import mixed_summary
from mvmodels.mixed.unit_plots import find_levels, plot_units
from mvmodels.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MixedLMResults(MixedEstimates):
    """A fitted linear mixed model.

    Attributes
    ----------
    params, bse, df, tvalues, pvalues : Series
        The fixed effects, with t tests on Satterthwaite's degrees of freedom.
    cov_re, corr_re : dict of DataFrame
        Covariances and correlations of the random effects, by grouping factor.
    variance_components : DataFrame
    scale : float
        The residual variance.
    random_effects, random_effects_sd, random_effects_cov : dict of DataFrame
        The BLUPs and their conditional uncertainty.
    icc : Series
    rsquared_marginal, rsquared_conditional, llf, aic, bic : float
    reml, converged, singular : bool
    fittedvalues, resid : Series
    """

    def summary(self) -> Summary:
        """The figures of fit, the random effects and the fixed effects."""
        return mixed_summary(self, self._fit)

    def anova(self, typ: int = 3, **unknown: object) -> TableResult:
        """F tests of the fixed terms on Satterthwaite's denominator df, as in lmerTest.

        Parameters
        ----------
        typ : {1, 2, 3}
            Type 1 tests each term after those before it; type 2 after all that do not contain it;
            type 3 after all others, in sum-to-zero coding whatever contrasts the fit used.

        Returns
        -------
        TableResult
            Its ``table`` has ``sum_sq``, ``mean_sq``, ``df_num``, ``df_den``, ``F`` and ``pvalue``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> sleep = mv.datasets.load("sleepstudy")
        >>> fit = mv.lmer("Reaction ~ Days + (Days | Subject)", sleep).fit()
        >>> print(fit.anova().table.loc["Days", "F"].round(2))
        45.85
        """
        return anova_by_term(self._fit, check_anova_type(typ, unknown))

    _admits_linear = True

    @classmethod
    def _compare_nested(
        cls, results: Sequence[Any], refit: bool | None = None, **unknown: Any
    ) -> TableResult:
        if unknown:
            raise OptionError(
                f"anova of mixed models has no option {next(iter(unknown))!r}. It always gives "
                "the likelihood-ratio test."
            )
        refit = None if refit is None else check_flag("refit", refit)
        fits: list[Fit] = []
        for result in results:
            if not isinstance(result, MixedLMResults | LinearEstimates):
                raise OptionError(
                    f"anova compares a mixed model with fits from lmer or mlm; got "
                    f"{type(result).__name__}."
                )
            fits.append(
                result._fit if isinstance(result, MixedLMResults) else Pooled(result._fitted)
            )
        return compare_nested(fits, refit)

    def update(self, formula: str) -> Self:
        """Fit another formula to the same data, by the same method.

        Parameters
        ----------
        formula : str
            A ``.`` stands for the same side of this model: ``". ~ . + x"``.

        Returns
        -------
        MixedLMResults
        """
        problem = standardise(update_design(self._design, formula))
        return type(self)(fit_problem(problem, self.reml))

    def predict(self, data: Any = None, random: bool = True) -> pd.Series:
        """Fitted means for new rows.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        random : bool
            Whether to add the BLUPs. A group that the fit never saw has none, and so gets the
            population value. If False, `data` need not have the grouping columns.

        Returns
        -------
        Series
            NaN for a row with a missing value.
        """
        random = check_flag("random", random)
        return self._fit.predict(self._design.for_new_data(data, groups=random), random)

    def cov_within(self, unit: Any = None, *, group: str | None = None) -> pd.DataFrame:
        """The covariance ZGZ' + σ²I that the model implies for the rows of one unit.

        Parameters
        ----------
        unit : label, optional
            A level of `group`; the first by default.
        group : str, optional
            The grouping factor; by default that with the most levels.

        Returns
        -------
        DataFrame
            Rows by rows, with the data's index. Every factor's random effects contribute.
        """
        fit = self._fit
        chosen = fit.groupings[self._position(group)]
        level = 0 if unit is None else find_levels(chosen, [unit])[0]
        rows = np.flatnonzero(chosen.codes == level)
        size = 24 * len(rows) ** 2
        check_limit("pairwise_bytes", size, f"The unit's {len(rows):,} rows need {size:,} bytes")
        design = self._design.take(rows)
        covariance = self.scale * np.eye(len(rows))
        for grouping, root in zip(fit.groupings, fit.roots, strict=True):
            loadings, codes = grouping.covariates(design) @ root, grouping.codes[rows]
            covariance += loadings @ loadings.T * (codes[:, None] == codes)
        return pd.DataFrame(covariance, design.index, design.index)

    def plot(self) -> "Figure":
        """Residuals against fitted values, and Q-Q plots of residuals and of every random effect.

        Returns
        -------
        Figure
        """
        return grouped.diagnostics(self.fittedvalues, self.resid, self.random_effects)

    def plot_qq_random(self, group: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Normal Q-Q plots of a grouping factor's BLUPs, a panel for each effect.

        Parameters
        ----------
        group : str, optional
            By default the factor with the most levels.
        ax : Axes, optional
            If the factor has one effect.

        Returns
        -------
        Figure
        """
        name = self._fit.groupings[self._position(group)].name
        return grouped.normal_qq(self.random_effects[name], f"Random effects of {name}", ax)

    def plot_caterpillar(
        self, group: str | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """A grouping factor's BLUPs in order, with intervals from their conditional variances.

        Parameters
        ----------
        group : str, optional
            By default the factor with the most levels.
        alpha : float
        ax : Axes, optional
            If the factor has one effect.

        Returns
        -------
        Figure
        """
        name = self._fit.groupings[self._position(group)].name
        half = normal_critical(check_fraction("alpha", alpha)) * self.random_effects_sd[name]
        return grouped.caterpillar(self.random_effects[name], half, 1 - alpha, ax)

    def plot_units(
        self, x: str | None = None, *, group: str | None = None, units: Any = None
    ) -> "Figure":
        """Each unit's data in a panel, with its own fitted line and the population's.

        Parameters
        ----------
        x : str, optional
            The column along the horizontal axis; by default that of the first random slope, or
            else of the first numeric predictor.
        group : str, optional
            By default the factor with the most levels.
        units : list, optional
            The levels to show; by default the first 30.

        Returns
        -------
        Figure
        """
        lines = {
            "Fit of the unit": self._means(),
            "Population": self._fit.fixed_part(self._design),
        }
        return plot_units(self._design, self._fit.groupings[self._position(group)], lines, x, units)
