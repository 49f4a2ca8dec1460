"""The results of a linear mixed model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.limits import check_limit
from mvmodels.base.options import check_anova_type, check_flag, check_fraction
from mvmodels.base.results import Results, TableResult, output
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.design.build import for_new_data, update_design
from mvmodels.drawing.fits import grouped
from mvmodels.effects.methods import WithMeans
from mvmodels.formula.terms import Term
from mvmodels.linear.results import MLMResults
from mvmodels.mixed.engine.fit import MixedFit
from mvmodels.mixed.estimates import MixedEstimates
from mvmodels.mixed.hypotheses.anova import anova_by_term, term_rows
from mvmodels.mixed.hypotheses.nested import Fit, Pooled, compare_nested, has_random_part
from mvmodels.mixed.hypotheses.profiles import variance_intervals
from mvmodels.mixed.prediction import MixedPredictionResults
from mvmodels.mixed.random_effects import WithRandomEffects
from mvmodels.mixed.residuals import WithResiduals
from mvmodels.mixed.summaries import mixed_summary
from mvmodels.mixed.unit_plots import find_levels, plot_units
from mvmodels.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MixedLMResults(WithResiduals, WithRandomEffects, WithMeans, WithLikelihood, Nestable):
    """A fitted linear mixed model.

    Attributes
    ----------
    params, bse, df, tvalues, pvalues : Series
        The fixed effects, with t tests on the degrees of freedom that `ddf` names.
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

    _glance = (
        "nobs",
        "rsquared_marginal",
        "rsquared_conditional",
        "llf",
        "aic",
        "bic",
        "converged",
    )

    def __init__(self, fit: MixedFit) -> None:
        self._design, self._fit = fit.design, fit

    def _means(self) -> FloatArray:
        return self._fit.predict(self._design, random=True).to_numpy()

    @output
    def df(self) -> pd.Series:
        """The degrees of freedom for each of `params`."""
        return self._like_params(self._dfs, "df")

    @property
    def reml(self) -> bool:
        """Whether the fit is by restricted maximum likelihood."""
        return self._fit.reml

    @property
    def ddf(self) -> str:
        """The method behind `df`: ``"satterthwaite"`` or ``"kenward-roger"``."""
        return self._fit.ddf

    @property
    def converged(self) -> bool:
        """Whether an optimum was reached. A singular fit has converged too."""
        return self._fit.optimum.failure is None

    @property
    def scale(self) -> float:
        """The residual variance; with weights, that of a row of weight one."""
        return self._fit.scale

    def _criteria(self) -> Likelihood:
        return self._fit.likelihood

    def summary(self) -> Summary:
        """The figures of fit, the random effects and the fixed effects."""
        fixed = self._coefficient_table(f"Fixed effects (t tests on {self._fit.df_title})")
        notes = [*self._singular_notes(), *self._aliased_notes()]
        return mixed_summary(self, self._fit, self.resid, fixed, notes)

    def anova(self, typ: int = 3) -> TableResult:
        """F tests of the fixed terms on the fit's denominator df, as in lmerTest.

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
        return anova_by_term(self._fit, check_anova_type(typ))

    def conf_int_re(self, alpha: float = 0.05, *, progress: bool = True) -> pd.DataFrame:
        """Profile-likelihood intervals for the standard deviations and the correlations.

        As in lme4's ``confint``, the likelihood is the full one, also after a fit by REML.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        progress : bool
            Whether a long search shows a progress bar.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` with the index (group, effect). An effect's row is for its
            standard deviation, and a correlation is named as ``corr(Intercept, Days)``.
        """
        return variance_intervals(self._fit, check_fraction("alpha", alpha), progress)

    @classmethod
    def _compares_with(cls, other: Results) -> bool:
        return isinstance(other, MixedLMResults | MLMResults)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], refit: bool | None = None) -> TableResult:
        refit = None if refit is None else check_flag("refit", refit)
        if any(isinstance(each, MLMResults) and each.cov_type != "nonrobust" for each in results):
            raise OptionError("A likelihood-ratio test cannot follow cov_type. Fit without it.")
        fits: list[Fit] = [
            each._fit if isinstance(each, MixedLMResults) else Pooled(each._fitted)
            for each in results
        ]
        return compare_nested(fits, refit, has_random_part)

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fit.linear, typ)

    def _make_estimates(self) -> MixedEstimates:
        return MixedEstimates(self._fit)

    def _candidate(self) -> Candidate:
        fit = self._fit.by_maximum_likelihood()
        note = "REML fits were fitted again by maximum likelihood." if self.reml else ""
        return Candidate.of_design(self._design, fit.likelihood, note)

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
        return type(self.model)(update_design(self._design, formula)).fit(self.reml, ddf=self.ddf)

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
        return self._fit.predict(for_new_data(self._design, data, groups=random), random)

    def get_prediction(
        self, data: Any = None, random: bool | None = None, *, weights: Any = None
    ) -> MixedPredictionResults:
        """Predicted means with their intervals, and intervals for new observations.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        random : bool, optional
            Whether the mean is that of each row's own groups, or else of the population. By default
            it is the first if `data` has any of the grouping columns.
        weights : str, float or array_like, optional
            The weights of the new observations; by default the column that the fit used.

        Returns
        -------
        MixedPredictionResults
        """
        random = None if random is None else check_flag("random", random)
        return MixedPredictionResults(self._fit, data, random, weights)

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
        covariance = np.diag(fit.row_variances[rows])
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
        return grouped.diagnostics(self.fittedvalues, self._weighted_resid, self.random_effects)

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
