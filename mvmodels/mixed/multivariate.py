"""The results of a mixed model of several responses, and what it shares with `mmrm`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_anova_type, check_flag
from mvmodels.base.results import Results, TableOfTests, TableResult
from mvmodels.design.design import Design
from mvmodels.drawing.fits import grouped
from mvmodels.formula.terms import Term
from mvmodels.linear.results import MLMResults
from mvmodels.linear.structured.incomplete import IncompleteMLMResults
from mvmodels.linear.structured.results import (
    MISSING_AT_RANDOM,
    StructuredResults,
    covariance_table,
)
from mvmodels.linear.summaries import incomplete_row_notes
from mvmodels.mixed.hypotheses.anova import term_notes, term_rows
from mvmodels.mixed.hypotheses.nested import Fit, Pooled, compare_nested, has_structured_part
from mvmodels.mixed.random_effects import WithRandomEffects, flat_names
from mvmodels.mixed.results import MixedLMResults
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StructuredMixedResults(StructuredResults, WithRandomEffects):
    """A fit with structured errors whose tests are those of a mixed model."""

    _glance = (
        "nobs",
        "rsquared_marginal",
        "rsquared_conditional",
        "llf",
        "aic",
        "bic",
        "converged",
    )
    _unsupported: ClassVar[Mapping[str, str]] = {
        "scale": "The errors have a covariance matrix, which is cov_resid.",
        "conf_int_re": "Profile intervals are for mv.lmer with one response.",
    }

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
        return self._tests(self._term_rows(typ), typ, term_notes(self._design, typ))

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fit.linear, typ)

    @classmethod
    def _compares_with(cls, other: Results) -> bool:
        return isinstance(other, cls | MLMResults | IncompleteMLMResults | MixedLMResults)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], refit: bool | None = None) -> TableResult:
        refit = None if refit is None else check_flag("refit", refit)
        if any(getattr(each, "cov_type", "nonrobust") != "nonrobust" for each in results):
            raise OptionError("A likelihood-ratio test cannot follow cov_type. Fit without it.")
        fits: list[Fit] = [
            Pooled(x._fitted) if isinstance(x, MLMResults) else x._fit for x in results
        ]
        return compare_nested(fits, refit, has_structured_part)

    def _effects_to_plot(self) -> Mapping[str, pd.DataFrame]:
        return {name: flat_names(frame) for name, frame in self.random_effects.items()}

    def _effect_tables(self) -> list[Table]:
        return [
            covariance_table(
                matrix, f"Between levels of {name}: standard deviations and correlations"
            )
            for name, matrix in self.cov_re.items()
        ]

    def _fit_notes(self) -> list[str]:
        return [*self._fit.warnings(), *self._singular_notes(), *self._aliased_notes()]

    def _method_title(self) -> str:
        return "REML" if self.reml else "maximum likelihood"


class MultivariateMixedResults(StructuredMixedResults):
    """A fitted mixed model of several responses, which are correlated at each level.

    Attributes
    ----------
    params, bse, df, tvalues, pvalues : DataFrame
        The fixed effects, coefficients by responses.
    cov_re, corr_re : dict of DataFrame
        For each grouping factor, indexed by (response, effect).
    cov_resid : DataFrame
        The covariance of the responses within groups.
    random_effects, random_effects_sd, random_effects_cov : dict of DataFrame
    icc : DataFrame
    llf, aic, bic : float
    reml, converged, singular : bool
    """

    _unsupported: ClassVar = {
        **StructuredMixedResults._unsupported,
        **dict.fromkeys(["plot_resid", "plot_qq"], "plot_diagnostics() has it for each response."),
        "univariate_anova": "linear_hypothesis(L, M) tests terms for one response.",
        **dict.fromkeys(["plot_units", "cov_within"], "Fit one response at a time to have it."),
    }

    def _fit_again(self, design: Design) -> Self:
        return type(self.model)(design).fit(self.reml, ddf=self.ddf)

    def _residual_variances(self) -> dict[str, float]:
        return dict(zip(self._design.response_names, np.diag(self.cov_resid), strict=True))

    def plot_covariance(self) -> "Figure":
        """The standard deviations and correlations of the errors, and of the random effects."""
        matrices = {"the errors": self.cov_resid}
        for name, matrix in self.cov_re.items():
            for effect in matrix.index.unique(1):
                own = matrix.xs(effect, level=1).xs(effect, axis=1, level=1)
                if np.diag(own).all():
                    matrices[f"({'1' if effect == 'Intercept' else effect} | {name})"] = own
        return grouped.covariance(matrices, "response", False, "Each level")

    def summary(self) -> Summary:
        """The correlations between and within groups, the joint tests and the fixed effects."""
        groups = "; ".join(f"{name}, {count:,}" for name, count in self.n_groups.items())
        tests = self.anova(2 if self.aliased else 3)
        tables = [
            facts(self._fit_facts() | {"Groups": groups} | self._likelihood_facts()),
            *self._effect_tables(),
            covariance_table(self.cov_resid, "Within groups: standard deviations and correlations"),
            *self._tables_by_response(tests),
        ]
        notes = [*self._fit_notes(), *tests.summary().notes]
        if np.isnan(self._design.observed()).any():
            notes.append(MISSING_AT_RANDOM)
        notes += incomplete_row_notes(self._design, "lmer")
        return Summary(f"Multivariate mixed model fit by {self._method_title()}", tables, notes)
