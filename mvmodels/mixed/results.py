"""What every mixed fit has: `lmer`, `mmrm`, and models of incomplete or clustered responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import later_options
from mvmodels.base.errors import OptionError, listing
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.linalg import to_correlation
from mvmodels.base.options import check_anova_type, check_flag
from mvmodels.base.results import Results, TableOfTests, output
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.coefficients.wald import wald_table, wald_tests_by_response, wald_tests_of_nested
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Updatable
from mvmodels.design.build import for_new_data
from mvmodels.design.comparable import require_same_data
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.drawing.fits import grouped
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.results import MLMResults
from mvmodels.linear.unit_plots import WithResidualPlots
from mvmodels.means.methods import WithMeans
from mvmodels.mixed.estimates import ClusteredEstimates, MixedEstimates
from mvmodels.mixed.fit import MixedFit
from mvmodels.mixed.nested import Pooled, compare_nested
from mvmodels.mixed.prediction import Forecasts, Predictor, StructuredPredictionResults
from mvmodels.mixed.terms import term_notes, term_rows
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HEADER_WIDTH = 45
_MOST_TIMES_DRAWN = 200
MISSING_AT_RANDOM = (
    "Missing values are assumed to be missing at random: whether a value is missing may depend on "
    "the predictors and on the observed responses, but not on the missing value itself."
)


class MixedResults(
    WithCoefficients[pd.Series | pd.DataFrame],
    WithMeans,
    WithLikelihood,
    WithResidualPlots,
    Updatable,
):
    """A fit by maximum likelihood or REML of y = Xβ + Zb + e.

    What follows from the coefficients is inherited, as in every regression. Everything else that
    the mixed fits share is here, or for random effects in `GroupedResults`.
    """

    _glance: ClassVar[tuple[str, ...]] = ("nobs", "llf", "aic", "bic", "converged")
    _forecasts: ClassVar[type[Forecasts]] = StructuredPredictionResults

    def __init__(self, fit: MixedFit, cov_type: str = "nonrobust") -> None:
        self._fit, self._design, self._cov_type = fit, fit.design, cov_type

    def _make_estimates(self) -> MixedEstimates:
        return (ClusteredEstimates if self._cov_type == "cluster" else MixedEstimates)(self._fit)

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fit.linear, typ)

    def _fit_options(self) -> dict[str, Any]:
        return {"reml": self.reml, "ddf": self.ddf}

    def _criteria(self) -> Likelihood:
        return self._fit.likelihood

    def _candidate(self) -> Candidate:
        note = "REML fits were fitted again by maximum likelihood." if self.reml else ""
        return Candidate.of_design(self._design, self._fit.by_maximum_likelihood().likelihood, note)

    @property
    def nobs(self) -> int:
        """Rows used: those that have any response."""
        return self._design.nobs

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
        """Whether an optimum was reached at which the covariance of the errors is not singular.

        A fit whose random effects are `singular` has converged too.
        """
        return not (self._fit.optimum.failure or self._fit.optimum.is_on_boundary)

    @output
    def df(self) -> pd.Series | pd.DataFrame:
        """The degrees of freedom for each of `params`."""
        return self._like_params(self._dfs, "df")

    def _error_matrices(self, occasions: pd.Index) -> dict[Any, pd.DataFrame]:
        """The covariance of the errors of each group; under None, if there are no groups."""
        arrangement = self._fit.arrangement
        matrices = self._fit.error_covariances(arrangement.every_occasion(occasions))
        keys = [None] if arrangement.groups is None else arrangement.groups
        frames = (pd.DataFrame(each, occasions, occasions) for each in matrices)
        return dict(zip(keys, frames, strict=True))

    @output
    def cov_resid(self) -> pd.DataFrame:
        """The covariance of the errors; a dict by group, if each group has its own."""
        found = self._error_matrices(self._fit.arrangement.occasions)
        return found.get(None, found)

    @output
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Fitted means, with each group's random effects; also where a response is missing."""
        return self._design.label_responses(self._fit.means(self._design, True))

    @output
    def resid(self) -> pd.Series | pd.DataFrame:
        """The responses minus `fittedvalues`; NaN where they are missing."""
        return self._design.label_responses(self._fit.residuals())

    @output
    def resid_normalized(self) -> pd.Series | pd.DataFrame:
        """The residuals, decorrelated by their fitted covariance as in nlme.

        Each is standardised given the subject's earlier ones, so if the model is right they are
        nearly independent and standard normal.
        """
        return self._design.label_responses(self._fit.normalised_residuals())

    def anova(self, typ: int = 3) -> TableOfTests:
        """F tests of the fixed terms; with several responses, over all of them at once.

        Parameters
        ----------
        typ : {3, 1, 2}
            The hypotheses are those of SAS and lmerTest, as in `MixedLMResults.anova`.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, Wald's ``statistic``, ``F``, ``df_num``, ``df_den`` and
            ``pvalue``.
        """
        typ = check_anova_type(typ)
        return self._tests(typ, term_notes(self._design, typ))

    def univariate_anova(self, typ: int = 3, adjust: str | None = None) -> TableOfTests:
        """Test each term for each response. The other responses inform its missing values.

        Parameters
        ----------
        typ : {3, 1, 2}
            As in `anova`.
        adjust : str, optional
            A method of `adjust_pvalues`. It adds ``pvalue_adj``, adjusted over the responses.

        Returns
        -------
        TableResult
            Its ``table`` has the index (response, term).
        """
        typ, adjust, estimates = check_anova_type(typ), choose_adjustment(adjust), self._estimates
        rows = {t: x for t, x in self._term_rows(typ).items() if t != INTERCEPT or typ == 3}
        weights = [
            {term.name: estimates.stacked(x, [j]) for term, x in rows.items()}
            for j in range(len(estimates.responses))
        ]
        return wald_tests_by_response(estimates, weights, typ, adjust, self._missing_notes())

    @classmethod
    def _compares_with(cls, other: Results) -> bool:
        return isinstance(other, MixedResults | MLMResults)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], refit: bool | None = None) -> TableOfTests:
        if all(isinstance(each, MixedResults) and each._cov_type == "cluster" for each in results):
            require_same_data([each._design for each in results])
            return wald_tests_of_nested([each._estimates for each in results])
        refit = None if refit is None else check_flag("refit", refit)
        if any(getattr(each, "cov_type", "nonrobust") != "nonrobust" for each in results):
            raise OptionError("A likelihood-ratio test cannot follow cov_type. Fit without it.")
        fits = [Pooled(x._fitted) if isinstance(x, MLMResults) else x._fit for x in results]
        return compare_nested(fits, refit)

    def predict(
        self, data: Any = None, random: bool = True, *, conditional: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Fitted means for new rows, or a subject's missing values given the observed ones.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        random : bool
            Whether to add the BLUPs of any random effects. A group that the fit never saw has
            none. If False, `data` need not have the grouping columns.
        conditional : bool
            Keep the responses that `data` has, and give each missing one its mean given the same
            subject's others. The default rows then include those whose response is missing. BLUPs
            come from the fitted rows; with ``random=False``, only the rows given count.

        Returns
        -------
        Series or DataFrame
            NaN for a row with a missing predictor.
        """
        fit, random = self._fit, check_flag("random", random)
        if check_flag("conditional", conditional):
            found = Predictor(fit, data, random, True, None).fill(None)
            return found.design.label_responses(found.mean)
        random = random and bool(fit.groupings)
        design = for_new_data(self._design, data, groups=random).in_memory("predict")
        return design.label_responses(fit.means(design, random))

    @later_options(alpha=".summary_frame({})")
    def get_prediction(
        self,
        data: Any = None,
        random: bool | None = None,
        *,
        conditional: bool = False,
        weights: Any = None,
    ) -> Forecasts:
        """Predicted means with their intervals, and intervals for new observations.

        Parameters
        ----------
        data, conditional
            As in `predict`.
        random : bool, optional
            Whether the mean is that of each row's own groups, or else of the population. By default
            it is the first for each grouping factor whose column `data` has.
        weights : str, float or array_like, optional
            The weights of the new observations; by default the column that the fit used.

        Returns
        -------
        MixedPredictionResults or StructuredPredictionResults
        """
        random = None if random is None else check_flag("random", random)
        found = Predictor(self._fit, data, random, check_flag("conditional", conditional), weights)
        return self._forecasts(found, cast(MixedEstimates, self._estimates))

    def _effects_to_plot(self) -> Mapping[str, pd.DataFrame]:
        return {}

    def _residuals_to_plot(self) -> list[tuple[pd.DataFrame, str]]:
        standardised = pd.DataFrame(self.resid) / np.sqrt(self._fit.error_variances)
        normalised = pd.DataFrame(self.resid_normalized)
        return [(standardised, "Standardised residual"), (normalised, "Normalised residual")]

    def plot_diagnostics(self) -> "Figure":
        """Residuals against fitted values, and Q-Q plots of residuals and of random effects."""
        fitted, effects = pd.DataFrame(self.fittedvalues), self._effects_to_plot()
        return grouped.diagnostics(fitted, self._residuals_to_plot(), effects)

    def plot(self) -> "Figure":
        """The same as `plot_diagnostics`."""
        return self.plot_diagnostics()

    def plot_covariance(self) -> "Figure":
        """The fitted covariance of the errors: its standard deviations, and its correlations."""
        arrangement, is_curve = self._fit.arrangement, self._fit.problem.grid.times is not None
        shown = arrangement.occasions
        if is_curve and len(shown) > _MOST_TIMES_DRAWN:
            shown = pd.Index(np.linspace(shown[0], shown[-1], _MOST_TIMES_DRAWN), name=shown.name)
        return grouped.covariance(self._error_matrices(shown), arrangement.occasion, is_curve)

    def _tests(self, typ: int, notes: list[str]) -> TableOfTests:
        """Wald's F of each term, over all the responses."""
        estimates, rows = self._estimates, self._term_rows(typ)
        every = range(len(estimates.responses))
        hypotheses = {term.name: estimates.stacked(x, every) for term, x in rows.items()}
        over = "" if estimates.is_vector else ", over all responses"
        return wald_table(estimates, hypotheses, f"Type {'I' * typ} F tests{over}", notes=notes)

    def _missing_notes(self) -> list[str]:
        return [MISSING_AT_RANDOM] if np.isnan(self._design.observed()).any() else []

    def _fit_notes(self) -> list[str]:
        fit = self._fit
        singular = (
            f"The fit is singular: for {listing(fit.singular_groups)}, a variance is zero or the "
            "random effects are perfectly correlated. The estimates are valid, and a simpler "
            "random part may fit as well."
        )
        found = [*fit.search_warnings(), *fit.data_warnings()]
        return found + [singular] * bool(fit.singular_groups) + self._aliased_notes()

    def _fit_facts(self) -> dict[str, object]:
        """The lines of a summary on the data and the likelihood."""
        figures = {"Formula": self.formula, **self._design.row_facts()}
        if len(self._design.response_names) > 1:
            missing = np.isnan(self._design.observed())
            figures["Values"] = (
                f"{np.sum(~missing):,} observed, {missing.sum():,} missing; "
                f"{np.sum(~missing.any(axis=1)):,} complete rows"
            )
        return figures

    def _likelihood_facts(self) -> dict[str, object]:
        kind = "REML log-likelihood" if self.reml else "Log-likelihood"
        return {
            kind: f"{self.llf:.3f} ({self._criteria().n_params} parameters)",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
            "Tests": self._estimates.method.removeprefix("Covariance: "),
        }

    def _tables_by_response(self, tests: TableOfTests) -> list[Table]:
        """The joint tests, and each response's coefficients."""
        joint = replace(tests.summary().tables[0], heading=())
        each = [
            self._coefficient_table(f"Coefficients of {x}", x) for x in self._design.response_names
        ]
        return [table for table in (joint, *each) if len(table.data)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"


def covariance_table(covariance: pd.DataFrame, title: str) -> Table:
    """Standard deviations, with the lower triangle of the correlations beside them."""
    sd = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(
            np.tri(len(sd), k=-1, dtype=bool), to_correlation(covariance.to_numpy()), np.nan
        )
    names = [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in covariance.index]
    keys, tops = [f"corr_{k}" for k in range(1, len(sd))], names
    if sum(map(len, names)) > _MOST_HEADER_WIDTH:
        tops = [str(number) for number in range(1, len(names) + 1)]
        names = [f"{number}. {name}" for number, name in zip(tops, names, strict=True)]
    frame = pd.DataFrame(np.column_stack([sd, lower[:, :-1]]), names, ["sd", *keys])
    headers = {"sd": "Std. Dev.", **dict(zip(keys, tops, strict=False))}
    formats, kinds = dict.fromkeys(keys, 3), dict.fromkeys(keys, "correlation")
    return Table(frame, title, headers=headers, formats=formats, kinds=kinds)
