"""The results of a linear mixed model."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError, suggestion
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.limits import check_limit
from mvmodels.base.options import check_anova_type, check_flag, check_fraction
from mvmodels.base.results import Results, TableResult, output
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.design import for_new_data, update_design
from mvmodels.distributions.tails import normal_critical
from mvmodels.drawing.fits import grouped
from mvmodels.effects.methods import WithMeans
from mvmodels.linear.results import MLMResults
from mvmodels.mixed.by_group import ByGroup, Order, find_grouping
from mvmodels.mixed.engine.fit import MixedFit, fit_problem
from mvmodels.mixed.estimates import MixedEstimates
from mvmodels.mixed.hypotheses.anova import anova_by_term
from mvmodels.mixed.hypotheses.nested import Fit, Pooled, compare_nested
from mvmodels.mixed.hypotheses.profiles import variance_intervals
from mvmodels.mixed.prediction import MixedPredictionResults
from mvmodels.mixed.residuals import WithResiduals
from mvmodels.mixed.summaries import mixed_summary
from mvmodels.mixed.unit_plots import find_levels, plot_units
from mvmodels.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MixedLMResults(WithResiduals, WithMeans, WithLikelihood, Nestable):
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

    def _position(self, group: str | None) -> int:
        """The position of a grouping factor; by default that with the most levels."""
        if group is None:
            return 0
        if (found := find_grouping(self._fit.groupings, group)) is None:
            hint = suggestion(group, self.n_groups)
            raise OptionError(f"The model has no grouping factor {group!r}. {hint}")
        return found[0]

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
    def singular(self) -> bool:
        """Whether a variance is zero, or a random effect is a combination of the others."""
        return bool(self._fit.singular_groups)

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of levels of each grouping factor."""
        return {grouping.name: grouping.n_levels for grouping in self._fit.groupings}

    @property
    def scale(self) -> float:
        """The residual variance; with weights, that of a row of weight one."""
        return self._fit.scale

    def _criteria(self) -> Likelihood:
        return Likelihood.of(self._fit.llf, self._fit.n_parameters, self.nobs)

    def _by_effects(self, transform: Callable[[FloatArray], FloatArray]) -> ByGroup:
        def build(position: int, _: Order) -> pd.DataFrame:
            root, names = self._fit.roots[position], self._fit.groupings[position].effects
            return pd.DataFrame(transform(root), names, names)

        return ByGroup(self._fit.groupings, build)

    def _by_levels(self, values: Sequence[FloatArray]) -> ByGroup:
        def build(position: int, order: Order) -> pd.DataFrame:
            grouping = self._fit.groupings[position]
            return pd.DataFrame(values[position].copy(), grouping.levels(order), grouping.effects)

        return ByGroup(self._fit.groupings, build)

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The covariance of the random effects of each grouping factor, in the data's units."""
        return self._by_effects(lambda root: root @ root.T)

    @property
    def corr_re(self) -> dict[str, pd.DataFrame]:
        """`cov_re` as correlations; NaN for an effect whose variance is zero."""

        def correlations(root: FloatArray) -> FloatArray:
            sd = np.hypot.reduce(root, axis=1, keepdims=True, initial=0.0)
            unit = root / np.where(sd > 0, sd, np.nan)
            matrix = np.clip(unit @ unit.T, -1, 1)
            np.fill_diagonal(matrix, 1.0)
            return matrix

        return self._by_effects(correlations)

    @output
    def variance_components(self) -> pd.DataFrame:
        """``variance`` and ``sd`` with the index (group, effect); the residual comes last."""
        labels = [(each.name, effect) for each in self._fit.groupings for effect in each.effects]
        index = pd.MultiIndex.from_tuples([*labels, ("Residual", "")], names=["group", "effect"])
        variances = np.hstack([*(np.sum(root**2, axis=1) for root in self._fit.roots), self.scale])
        return pd.DataFrame({"variance": variances, "sd": np.sqrt(variances)}, index)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The BLUPs of each grouping factor, levels by effects."""
        return self._by_levels(self._fit.modes)

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """Conditional standard deviations of `random_effects`, in the same shape."""
        variances = [np.einsum("lii->li", each) for each in self._fit.conditional_covariances]
        return self._by_levels([np.sqrt(np.maximum(each, 0)) for each in variances])

    @property
    def random_effects_cov(self) -> dict[str, pd.DataFrame]:
        """Conditional covariances of each level's effects, with the index (level, effect).

        As in lme4, they take the fixed effects and the variances as known.
        """

        def build(position: int, order: Order) -> pd.DataFrame:
            grouping = self._fit.groupings[position]
            effects = pd.Index(grouping.effects, name="effect")
            index = pd.MultiIndex.from_product([grouping.levels(order), effects])
            rows = self._fit.conditional_covariances[position].reshape(len(index), -1)
            return pd.DataFrame(rows.copy(), index, grouping.effects)

        return ByGroup(self._fit.groupings, build)

    @output
    def icc(self) -> pd.Series:
        """Each grouping factor's share of the variance that the fixed effects leave.

        With random slopes that variance differs between rows, and its mean is used (Johnson, 2014).
        """
        variances = self._fit.mean_variances
        return pd.Series(
            variances / (variances.sum() + self._fit.mean_residual_variance),
            list(self.n_groups),
            name="icc",
        )

    @output
    def _shares(self) -> FloatArray:
        fixed = np.var(self._fit.fixed_part(self._design), ddof=1)
        if not self._design.formula.predictors:
            fixed = np.float64(0)
        parts = np.array([fixed, self._fit.mean_variances.sum(), self._fit.mean_residual_variance])
        return parts / parts.sum()

    @property
    def rsquared_marginal(self) -> float:
        """The share of the variance that is due to the fixed effects (Nakagawa and Schielzeth)."""
        return float(self._shares[0])

    @property
    def rsquared_conditional(self) -> float:
        """The share of the variance that is due to the fixed and the random effects."""
        return float(self._shares[:2].sum())

    def summary(self) -> Summary:
        """The figures of fit, the random effects and the fixed effects."""
        return mixed_summary(self, self._fit)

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
            One less the level of the intervals.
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
        return compare_nested(fits, refit)

    def _make_estimates(self) -> MixedEstimates:
        return MixedEstimates(self._fit)

    def _candidate(self) -> Candidate:
        fit = fit_problem(self._fit.problem, reml=False) if self.reml else self._fit
        note = "REML fits were fitted again by maximum likelihood." if self.reml else ""
        found = Likelihood.of(fit.llf, fit.n_parameters, self.nobs)
        return Candidate.of_design(self._design, found, note)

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
            One less the confidence level.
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
