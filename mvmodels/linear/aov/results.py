"""The result of an analysis of variance with strata."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import DataError
from mvmodels.base.options import check_anova_type, check_count, generator
from mvmodels.base.results import TableOfTests, TableResult, output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.distributions.multivariate import choose_statistic
from mvmodels.drawing.fits.diagnostics import plot_strata
from mvmodels.linear.aov import diagnostics, tables
from mvmodels.linear.aov.estimates import StratumEstimates
from mvmodels.linear.aov.fit import Strata, fit_strata
from mvmodels.linear.aov.projection import cell_means
from mvmodels.linear.aov.subjects import Prepared, why_not_wide, widen
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import TYPE_TITLES
from mvmodels.linear.hypotheses.tester import choose_tests
from mvmodels.linear.repeated.analysis import SIZES
from mvmodels.linear.repeated.estimates import OccasionEstimates
from mvmodels.linear.repeated.occasions import Within
from mvmodels.linear.repeated.results import RepeatedMeasuresResults
from mvmodels.means.methods import WithMeans
from mvmodels.report.summary import Summary, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AOVResults(WithMeans):
    """An analysis of variance with an ``Error()`` term.

    Where ``Error()`` names within factors, and each subject has all their cells, the means have the
    standard errors of the multivariate model, as in afex. Otherwise they have those of the strata.
    """

    _glance = ("nobs",)

    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._layout = prepared, prepared.layout

    @cached_property
    def _strata(self) -> Strata:
        return fit_strata(self._layout)

    @cached_property
    def _wide(self) -> tuple[Fitted, Within, Sequence[str]]:
        return widen(self._prepared)

    @property
    def _is_repeated(self) -> bool:
        return bool(self._layout.declared) and why_not_wide(self._layout) is None

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._layout.design.formula.text

    @property
    def nobs(self) -> int:
        """Rows analysed, after any were dropped or averaged."""
        return self._layout.design.nobs

    @property
    def n_subjects(self) -> int:
        """Subjects or blocks analysed."""
        return len(self._layout.subjects)

    @property
    def dropped(self) -> list[Hashable]:
        """The subjects that were left out for a missing occasion."""
        return list(self._prepared.dropped)

    @output
    def fittedvalues(self) -> pd.DataFrame:
        """The least-squares fit of the terms outside ``Error()``, in a column for each response."""
        return Fitted.of(self._layout.design).predict(self._layout.design)

    @output
    def resid(self) -> pd.DataFrame:
        """Responses minus `fittedvalues`, as in afex. They include the errors of all the strata."""
        return self._layout.design.observed() - self.fittedvalues

    def summary(self, *, test: str = "pillai") -> Summary:
        """The rows and subjects used, and the table of `anova`.

        Parameters
        ----------
        test : str
            The statistic for several responses, as in `anova`.

        Returns
        -------
        Summary
        """
        figures = {
            "Formula": self.formula,
            "Rows": self._prepared.rows,
            "Units": f"{self._layout.subject.name}, {self.n_subjects:,}",
        }
        found = self.anova(test).summary()
        shown = [facts(figures), replace(found.tables[0], heading=())]
        return Summary("Analysis of variance with error strata", shown, found.notes)

    def anova(self, test: str = "pillai") -> TableOfTests:
        """Test each term after those before it, against the error of its stratum, as R does.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy"}
            The statistic for several responses.

        Returns
        -------
        TableOfTests
            Its ``table`` has the index (stratum, term), and ``df``, ``sum_sq``, ``mean_sq``, ``F``
            and ``pvalue``; with several responses ``df``, ``statistic``, ``F``, ``df_num``,
            ``df_den`` and ``pvalue``.
        """
        return tables.anova_by_stratum(self._strata, choose_statistic(test), self._test_notes())

    def _test_notes(self) -> list[str]:
        notes, groups = list(self._prepared.notes), self._layout.design.groups
        if self._is_repeated and any(len(groups[v].levels) > 2 for v in self._layout.declared):
            notes.append("The tests within subjects assume sphericity; repeated() corrects them.")
        return notes

    def univariate_anova(self) -> TableOfTests:
        """The table by stratum of each response, with the index (response, stratum, term)."""
        return tables.anova_by_response(self._strata, self._test_notes())

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return self.anova().table

    def repeated(
        self, typ: int = 2, *, test: str = "pillai", observed: Any = None
    ) -> RepeatedMeasuresResults:
        """The multivariate tests, and the univariate ones with their corrections, as in car.

        Every between term is crossed with every within effect, even if the formula omits that.

        Parameters
        ----------
        typ : {2, 3, 1}
            Type 2 is car's default, and type 3 that of afex, SPSS and JASP.
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "all"}
            The multivariate statistic.
        observed : str or list of str, optional
            The variables that were measured and not manipulated, for generalised η².

        Returns
        -------
        RepeatedMeasuresResults
        """
        fitted, within, notes = self._wide
        test, typ = choose_tests(test), check_anova_type(typ)
        return RepeatedMeasuresResults(fitted, within, test, typ, observed, notes)

    def effect_sizes(self, typ: int | None = None) -> TableResult:
        """Partial and generalised η² of each term, for each response.

        Parameters
        ----------
        typ : {None, 1, 2, 3}
            By default the sizes are those of the sequential tests of `anova`. With a type they are
            those of `repeated`; afex reports type 3.

        Returns
        -------
        TableResult
            Its ``table`` has ``eta_sq_partial`` and ``eta_sq_generalized``, indexed by the term, or
            by (response, term) if there are several responses.
        """
        is_single = len(self._layout.design.response_names) == 1
        if typ is None:
            frame, kind = tables.sequential_effect_sizes(self._strata), "Sequential"
            frame = frame.droplevel(0) if is_single else frame
        else:
            frame, kind = self.repeated(typ).univariate[SIZES], TYPE_TITLES[check_anova_type(typ)]
            frame = frame[frame.index.get_level_values(-1) != "Intercept"]
            frame = frame.rename_axis(["term"] if is_single else ["response", "term"])
        return tables.effect_size_table(frame, kind, self.formula)

    def check(self, rng: Seed = None, *, n_sim: int = 2000, progress: bool = True) -> TableResult:
        """Check each stratum for equal variances, normality, outliers and sphericity.

        Parameters
        ----------
        rng : int or Generator, optional
            The seed of the simulation that gives the p-values.
        n_sim : int
            The number of simulated data sets.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        TableResult
            For each stratum and assumption, its ``table`` has the ``measure`` used, its
            ``statistic`` and ``pvalue``, and the ``verdict``, ``"ok"`` or ``"doubtful"``.
        """
        n_sim, sphericity = check_count("n_sim", n_sim), None
        if self._is_repeated and self._wide[0].solution.df_resid:
            sphericity = self.repeated().sphericity
        return diagnostics.check_strata(
            self._layout, self._strata, sphericity, n_sim, generator(rng), progress
        )

    def plot_diagnostics(self) -> "Figure":
        """For each stratum, its units' residuals against their fitted values, and a Q-Q plot."""
        layout, design, fitted = self._layout, self._layout.design, self.fittedvalues.to_numpy()
        strata, shown = diagnostics.error_strata(layout, self._strata), {}
        residuals = diagnostics.unit_residuals(layout, strata, design.response_matrix())
        for stratum, values in zip(strata, residuals, strict=True):
            rows, means = stratum.units.examples, cell_means(fitted, stratum.units.codes)
            is_subject = stratum.name == layout.subject.name
            names = list(map(str, layout.labels(rows) if is_subject else design.index[rows]))
            for k, response in enumerate(design.response_names):
                points = np.column_stack([means[:, k], values[:, k]])
                shown[f"{response}, stratum {stratum.name}"] = pd.DataFrame(points, names)
        return plot_strata(shown)

    def _make_estimates(self) -> Estimates:
        if self._is_repeated:
            return OccasionEstimates(*self._wide)
        return StratumEstimates(self._strata, self._prepared.notes)

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The profile plot: the means of all the factors' cells, in a panel for each response.

        Parameters
        ----------
        responses : sequence of str, optional
            The responses to draw; all by default.
        ax : Axes, optional
            The axes to draw on, for one response.

        Returns
        -------
        Figure
        """
        if self._is_repeated:
            return self.repeated().plot(responses, ax=ax)
        design = self._layout.design
        factors = design.factors(design.formula.predictors)
        if not factors:
            raise DataError("The model has no factor, so there are no means to plot.")
        along, *others = (v.label for v in sorted(factors, key=lambda v: -len(factors[v].levels)))
        return self.marginal_means(along, others).plot(responses, ax=ax)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"
