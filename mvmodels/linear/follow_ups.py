"""What an analyst asks of a linear fit next. Each method hands over to its own module."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import DataError
from mvmodels.base.options import (
    check_anova_type,
    check_count,
    check_fraction,
    choose,
    generator,
    positions_of,
)
from mvmodels.base.results import TableResult
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.distributions.multivariate import choose_statistic
from mvmodels.drawing.estimates import plot_intervals
from mvmodels.linear.bootstrap.coefficients import SAMPLERS, bootstrap_coefficients
from mvmodels.linear.diagnostics.influence import Influence
from mvmodels.linear.estimates import LinearEstimates
from mvmodels.linear.hypotheses import canonical, marginal
from mvmodels.linear.hypotheses.general import LinearHypothesisResults, linear_hypothesis
from mvmodels.linear.hypotheses.tester import Tester
from mvmodels.linear.prediction import PredictionResults
from mvmodels.linear.repeated.wide import RepeatedMeasuresResults, repeated_measures
from mvmodels.resampling.replicates import BootstrapResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LinearFollowUps(LinearEstimates):
    """The follow-up methods of `MLMResults`."""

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
        design = self._design.for_new_data(data).in_memory("get_prediction")
        return PredictionResults(self._fitted, design, weights)

    def get_influence(self) -> Influence:
        """Leverage, studentized residuals, Cook's distance, dfbetas and the covariance ratio.

        Returns
        -------
        Influence
        """
        return Influence(self._fitted)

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

    def bootstrap(
        self, n_boot: int = 5000, method: str = "cases", rng: Seed = None, *, progress: bool = True
    ) -> BootstrapResults:
        """Bootstrap the coefficient matrix.

        Parameters
        ----------
        n_boot : int
        method : {"cases", "residuals", "wild"}
            Resample whole rows; resample rows of residuals; or give each row's own residuals a
            random sign. The last two keep the design, and divide residuals by √(1 - h). A resample
            of cases that loses a level is redrawn.
        rng : int or Generator, optional
        progress : bool

        Returns
        -------
        BootstrapResults
        """
        n_boot = check_count("n_boot", n_boot, low=2)
        method = choose("method", method, SAMPLERS, {"case": "cases", "residual": "residuals"})
        return bootstrap_coefficients(self._fitted, n_boot, method, generator(rng), progress)

    def linear_hypothesis(
        self,
        L: Any,
        M: Any = None,
        C: Any = None,
        *,
        method: str = "approx",
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
    ) -> LinearHypothesisResults:
        """Test L B M = C.

        Parameters
        ----------
        L : str, list of str or array_like
            Combinations of the coefficients: a row each, or text such as ``"x1 = x2, x3 = 0"``.
        M : str, list of str or array_like, optional
            Combinations of the responses: a column each, or text such as ``"y1 - y2"``. The
            responses themselves by default.
        C : array_like, optional
            Zero by default.
        method, n_perm, rng, progress
            As in `anova`.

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
        tester = Tester(self._fitted, method, n_perm, rng, progress)
        return linear_hypothesis(self._fitted, L, M, C, tester)

    def effect_sizes(self, typ: int = 2, **unknown: object) -> canonical.EffectSizes:
        """Partial η² of each term, from each of the four statistics and for each response.

        Parameters
        ----------
        typ : {2, 1, 3}

        Returns
        -------
        EffectSizes
        """
        return canonical.effect_sizes(self._fitted, check_anova_type(typ, unknown))

    def marginal_means(
        self, term: str, *, at: Mapping[str, float] | None = None, alpha: float = 0.05
    ) -> marginal.MarginalMeans:
        """Estimated marginal means, as R's emmeans gives them.

        Parameters
        ----------
        term : str
            A factor, or several as ``"a:b"``. The other factors are averaged with equal weights.
        at : dict, optional
            Values for the covariates' columns. By default each is at its mean, and one with only
            two values is averaged over both.
        alpha : float

        Returns
        -------
        MarginalMeans
        """
        return marginal.marginal_means(self._fitted, term, at, check_fraction("alpha", alpha))

    def pairwise(
        self,
        term: str,
        adjust: str | None = "holm",
        *,
        at: Mapping[str, float] | None = None,
        alpha: float = 0.05,
    ) -> marginal.PairwiseResults:
        """Compare each pair of marginal means by Hotelling's T², with the model's pooled error.

        Parameters
        ----------
        term, at, alpha
            As in `marginal_means`.
        adjust : str or None
            A method of `adjust_pvalues`, for the pairs' p-values.

        Returns
        -------
        PairwiseResults
        """
        adjust, alpha = choose_adjustment(adjust), check_fraction("alpha", alpha)
        return marginal.pairwise(self._fitted, term, adjust, at, alpha)

    def candisc(
        self, term: str, typ: int = 2, **unknown: object
    ) -> canonical.CanonicalDiscriminants:
        """Canonical discriminant analysis of a term.

        Parameters
        ----------
        term : str
        typ : {2, 1, 3}

        Returns
        -------
        CanonicalDiscriminants
        """
        found = self._design.formula.find_term(term)
        return canonical.CanonicalDiscriminants(self._fitted, found, check_anova_type(typ, unknown))

    def repeated(
        self, within: Any, *, test: str = "pillai", typ: int = 2, **unknown: object
    ) -> RepeatedMeasuresResults:
        """Treat the responses as repeated measures, as R's ``car::Anova(idata=)`` does.

        Parameters
        ----------
        within : str, dict or DataFrame
            The name of one within factor; or crossed factors with their levels (or how many), the
            first varying slowest along the responses: ``{"phase": ["pre", "post"], "hour": 5}``;
            or a frame with each response's levels in a row.
        test, typ
            As in `anova`.

        Returns
        -------
        RepeatedMeasuresResults
        """
        typ = check_anova_type(typ, unknown)
        return repeated_measures(self._fitted, within, choose_statistic(test), typ)

    def plot_he(
        self,
        responses: Sequence[str] | None = None,
        *,
        terms: Sequence[str] | None = None,
        typ: int = 2,
        scaling: str = "significance",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Hypothesis-error plot: each term's H as an ellipse, over the 68% ellipse of the error.

        Parameters
        ----------
        responses : sequence of str, optional
            A panel is drawn for each pair. The first four by default, or two with `ax`.
        terms : sequence of str, optional
            All by default.
        typ : {2, 1, 3}
        scaling : {"significance", "effect"}
            With the first, H protrudes from E in some direction if and only if Roy's exact test
            rejects at `alpha`. With the second, H and E have the same divisor.
        alpha : float
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        is_effect = choose("scaling", scaling, ["significance", "effect"]) == "effect"
        level = None if is_effect else check_fraction("alpha", alpha)
        return canonical.plot_he(
            self._fitted, responses, terms, check_anova_type(typ, {}), level, ax
        )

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
        names, limits = self._design.response_names, self.conf_int(alpha, adjust)
        shown = self._solution.kept.copy()
        if not shown.any():
            raise DataError("The model has no coefficients to draw.")
        shown[0] &= not (self._design.coding.starts_with_intercept and self.rank > 1)
        chosen = [names[at] for at in positions_of("responses", responses, names)]
        frames = {name: limits.xs(name, level="response")[shown] for name in chosen}
        return plot_intervals(frames, f"Estimate, {100 * (1 - alpha):g}% interval", ax)
