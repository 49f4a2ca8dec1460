"""The results of a mixed model for repeated measures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import warn
from mvmodels.base.results import TableResult
from mvmodels.design.comparable import require_same_data
from mvmodels.design.design import Design
from mvmodels.effects.estimates import Estimates
from mvmodels.effects.wald import wald_tests_of_nested
from mvmodels.linear.structured.arrangement import SubjectGrid
from mvmodels.linear.structured.estimates import ClusteredEstimates
from mvmodels.linear.structured.fit import StructuredFit
from mvmodels.linear.structured.results import MISSING_AT_RANDOM, covariance_table
from mvmodels.mixed.mmrm.visits import VisitsOfSubjects
from mvmodels.mixed.multivariate import StructuredMixedResults
from mvmodels.mixed.residuals import WithResiduals
from mvmodels.mixed.unit_plots import find_levels, plot_units
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VISITS_SHOWN = 10


class MMRMResults(StructuredMixedResults, WithResiduals):
    """A fitted mixed model for repeated measures.

    Attributes
    ----------
    params, bse, df, tvalues, pvalues : Series
    cov_resid : DataFrame
        Visits by visits; a dict of these, if each group has its own.
    cov_re, corr_re, random_effects, random_effects_sd, random_effects_cov : dict of DataFrame
        As in `MixedLMResults`; empty without random effects.
    llf, aic, bic : float
    reml, converged, singular : bool
    cov_type : str
    fittedvalues, resid, resid_normalized : Series
    """

    def __init__(self, fit: StructuredFit, cov_type: str) -> None:
        super().__init__(fit)
        assert isinstance(fit.problem.arrangement, VisitsOfSubjects)
        self._visits, self.cov_type = fit.problem.arrangement, cov_type
        for message in self._understated():
            warn(message)

    def _make_estimates(self) -> Estimates:
        is_robust = self.cov_type == "cluster"
        return ClusteredEstimates(self._fit) if is_robust else super()._make_estimates()

    def _understated(self) -> list[str]:
        estimates = self._estimates
        return estimates.understated() if isinstance(estimates, ClusteredEstimates) else []

    def _fit_again(self, design: Design) -> Self:
        return type(self.model)(design).fit(self.reml, ddf=self.ddf, cov_type=self.cov_type)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], refit: bool | None = None) -> TableResult:
        if not all(isinstance(each, cls) and each.cov_type == "cluster" for each in results):
            return super()._compare_nested(results, refit)
        require_same_data([result._design for result in results])
        return wald_tests_of_nested([result._estimates for result in results])

    def _means(self) -> FloatArray:
        return self._fit.means(self._design, True)[:, 0]

    @property
    def _weighted_resid(self) -> pd.Series:
        return self.resid_normalized

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of subjects, and of the levels of each grouping factor."""
        return {self._visits.name: self._visits.n_subjects, **super().n_groups}

    def _residual_variances(self) -> dict[str, float]:
        grid, visits = self._fit.problem.grid, self._visits
        groups = [""] if visits.groups is None else visits.groups
        examples = grid.take(np.unique(grid.group, return_index=True)[1])
        variances = np.einsum("gii->gi", self._fit.error_covariances(examples))
        occasions = visits.occasions if visits.form.is_heterogeneous else [""]
        return {
            ", ".join(filter(None, [str(group), str(occasion)])): float(variance)
            for group, own in zip(groups, variances, strict=True)
            for occasion, variance in zip(occasions, own, strict=False)
        }

    def cov_within(self, unit: Any = None) -> pd.DataFrame:
        """The covariance that the model implies for the rows of one subject.

        Parameters
        ----------
        unit : label, optional
            The subject; the first by default. With a covariance for each group, ``"group:id"``.

        Returns
        -------
        DataFrame
            Rows by rows, with the data's index. Random effects and weights are included.
        """
        fit, design = self._fit, self._design
        level = 0 if unit is None else find_levels(self._visits.subjects, [unit])[0]
        grid = fit.problem.grid.take(slice(level, level + 1))
        rows = grid.rows[0][seen := grid.rows[0] >= 0]
        sd = np.ones(len(rows)) if design.weights is None else design.weights[rows] ** -0.5
        covariance = fit.error_covariances(grid)[0][np.ix_(seen, seen)] * np.outer(sd, sd)
        for grouping, root in zip(fit.groupings, fit.roots, strict=True):
            loadings, codes = grouping.covariates(design)[rows] @ root, grouping.codes[rows]
            covariance += loadings @ loadings.T * (codes[:, None] == codes)
        return pd.DataFrame(covariance, design.index[rows], design.index[rows])

    def plot_units(self, x: str | None = None, *, units: Any = None) -> "Figure":
        """Each subject's data in a panel, with its fitted means.

        Parameters
        ----------
        x : str, optional
            The column along the horizontal axis; by default that of the visits.
        units : list, optional
            The subjects to show; by default the first 30.

        Returns
        -------
        Figure
        """
        if x is None and self._visits.occasions.name in self._design.source:
            x = str(self._visits.occasions.name)
        return plot_units(
            self._design, self._visits.subjects, {"Fitted mean": self._means()}, x, units
        )

    def _covariance_tables(self) -> list[Table]:
        visits, tables = self._visits, []
        groups = [None] if visits.groups is None else visits.groups
        if self._fit.problem.grid.times is None:
            labels, grid = visits.occasions, visits.every_occasion()
        else:
            # Subjects' own times can be very many, so show a few typical distances instead.
            times = np.array([0, 1, 2, 4]) * float(f"{visits.typical_step:.2g}")
            labels, rows = (
                pd.Index([f"{x:g}" for x in times]),
                np.zeros((len(groups), 4), dtype=int),
            )
            grid = SubjectGrid(rows, rows[0], np.arange(len(groups)), times + rows)
        count = min(len(labels), _MOST_VISITS_SHOWN)
        for group, matrix in zip(groups, self._fit.error_covariances(grid), strict=True):
            where = "" if group is None else f" in {group}"
            some = f", for the first {count} of {len(labels)} visits" if count < len(labels) else ""
            if grid.times is not None:
                some = f" at some times, with {visits.occasions.name} counted from 0"
            frame = pd.DataFrame(matrix, labels, labels).iloc[:count, :count]
            tables.append(
                covariance_table(
                    frame, f"Errors{where}: standard deviations and correlations{some}"
                )
            )
        return tables

    def summary(self) -> Summary:
        """The figures of fit, the covariance and the fixed effects."""
        visits, figures = self._visits, self._fit_facts()
        figures["Subjects"] = "; ".join(
            f"{name}, {count:,}" for name, count in self.n_groups.items()
        )
        each = "" if visits.groups is None else f", for each {visits.groups.name}"
        figures["Covariance"] = f"{visits.form.title}{each}"
        if visits.order:
            shown = [*map(str, visits.order[: 2 * _MOST_VISITS_SHOWN])]
            more = ", ..." if len(shown) < len(visits.order) else ""
            figures["Order of visits"] = ", ".join(shown) + more
        tables = [
            facts(figures | self._likelihood_facts()),
            *self._covariance_tables(),
            *self._effect_tables(),
        ]
        if len(self.params):
            tables.append(self._coefficient_table("Fixed effects"))
        notes = [*self._fit_notes(), *visits.notes, *self._understated()]
        notes += [*self._level_notes(), MISSING_AT_RANDOM]
        return Summary(
            f"Mixed model for repeated measures, fit by {self._method_title()}", tables, notes
        )
