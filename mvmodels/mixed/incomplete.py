"""The results of the multivariate linear model with incomplete responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_anova_type, choose, type_given_first
from mvmodels.base.results import Results, TableOfTests
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.wald import wald_table, wald_tests_of_nested
from mvmodels.design.build import without_zero_weights
from mvmodels.design.comparable import require_same_data
from mvmodels.design.design import Design
from mvmodels.formula.terms import Term
from mvmodels.linear.hypotheses.anova import ORDER_NOTE
from mvmodels.linear.hypotheses.term_spaces import order_matters, term_rows
from mvmodels.linear.repeated.analysis import effect_name, spaces_between, type_three_notes
from mvmodels.linear.repeated.occasions import Within, read_within
from mvmodels.linear.repeated.results import plot_profiles
from mvmodels.linear.results import MLMResults
from mvmodels.means.methods import WithMeans
from mvmodels.mixed.estimates import MixedEstimates
from mvmodels.mixed.fit import MixedFit, fit_problem
from mvmodels.mixed.nested import ratio_table
from mvmodels.mixed.problem.arrangement import ResponsesOfRows
from mvmodels.mixed.problem.structured import structured_problem
from mvmodels.mixed.results import (
    MixedResults,
    covariance_table,
)
from mvmodels.report.summary import Summary, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NEEDS_COMPLETE_ROWS = "It is defined for complete rows only. Fit without missing='em' to have it."


def _check_statistic(test: object) -> list[str]:
    if test is None:
        return []
    choose("test", test, ["pillai", "wilks", "hotelling-lawley", "roy", "all"])
    return [f"test={test!r} is defined for complete rows only, so these are Kenward-Roger tests."]


class IncompleteMLMResults(MixedResults):
    """A multivariate linear model fitted by REML to every observed response.

    Tests are Kenward and Roger's. With complete data, the coefficients, their t tests and the
    tests of one df are the classical ones.

    Attributes
    ----------
    params, bse, df, tvalues, pvalues : DataFrame
        Coefficients by responses.
    cov_resid : DataFrame
    llf, aic, bic : float
        From the restricted likelihood. `compare` fits again by maximum likelihood.
    """

    _unsupported: ClassVar = {
        name: _NEEDS_COMPLETE_ROWS for name in dir(MLMResults) if not name.startswith("_")
    }

    def _fit_options(self) -> dict[str, Any]:
        return {}

    @property
    def rank(self) -> int:
        """Coefficients estimated for each response."""
        return self._fit.linear.solution.rank

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._fit.linear, typ)

    def anova(self, test: str | int | None = None, typ: int = 1) -> TableOfTests:  # type: ignore[override]
        """Test each term over all the responses, by Kenward and Roger's F.

        Parameters
        ----------
        test : str, optional
            Ignored, with a note, because the four classical statistics need complete rows.
        typ : {1, 2, 3}
            The hypotheses are those of `MLMResults.anova`.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, Wald's ``statistic``, ``F``, ``df_num``, ``df_den`` and
            ``pvalue``.
        """
        test, typ = type_given_first(test, typ, None)
        notes = _check_statistic(test)
        if typ == 1 and order_matters(self._fit.linear):
            notes.append(ORDER_NOTE)
        return self._tests(typ, [*notes, *self._missing_notes()])

    def univariate_anova(self, typ: int = 1, adjust: str | None = None) -> TableOfTests:
        """Test each term for each response. The other responses inform its missing values.

        Parameters
        ----------
        typ : {1, 2, 3}
            As in `anova`.
        adjust : str, optional
            A method of `adjust_pvalues`. It adds ``pvalue_adj``, adjusted over the responses.

        Returns
        -------
        TableResult
            Its ``table`` has the index (response, term).
        """
        return super().univariate_anova(typ, adjust)

    def repeated(
        self, within: Any, measures: Any = None, *, typ: int = 2
    ) -> "IncompleteRepeatedResults":
        """Treat the responses as repeated measures, of which a subject may lack some.

        Parameters
        ----------
        within, measures, typ
            As in `MLMResults.repeated`.

        Returns
        -------
        IncompleteRepeatedResults
        """
        occasions = read_within(within, measures, self._fit.linear.responses)
        return IncompleteRepeatedResults(
            self._fit, occasions, check_anova_type(typ), self._missing_notes()
        )

    @classmethod
    def _compares_with(cls, other: Results) -> bool:
        return isinstance(other, cls)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], test: Any = None) -> TableOfTests:
        require_same_data([result._design for result in results])
        # The Wald tests also check that the models are nested.
        wald = wald_tests_of_nested([result._estimates for result in results])
        if not (isinstance(test, str) and test.lower() in ("lr", "lrt")):
            found = wald.summary()
            return TableOfTests(*found.tables, notes=_check_statistic(test), full=wald.table)
        fits = [result._fit.by_maximum_likelihood() for result in results]
        note = "In a small sample this test rejects too often. The default test does not."
        return ratio_table("Likelihood-ratio test, after fitting by ML", fits, [note])

    def summary(self, *, typ: int = 2) -> Summary:
        """Fit figures, tests by term, coefficients and the covariance of the errors.

        Parameters
        ----------
        typ : {2, 1, 3}
            The type of the table of tests.

        Returns
        -------
        Summary
        """
        tests = self.anova(typ=typ if self._design.formula.predictors else 3)
        tables = [
            facts(self._fit_facts() | self._likelihood_facts()),
            *self._tables_by_response(tests),
            covariance_table(self.cov_resid, "Residual standard deviations and correlations"),
        ]
        notes = [*self._fit_notes(), *tests.summary().notes]
        return Summary("Multivariate linear model with incomplete responses", tables, notes)


def fit_incomplete(design: Design, cov_type: str) -> IncompleteMLMResults:
    """Fit a linear model to every observed response, as the mixed model whose subjects are rows."""
    if cov_type != "nonrobust":
        raise OptionError(
            "missing='em' has no robust covariance. For clusters, add (1 | g) and use "
            "mv.lmer; or put the data in long form and use mv.mmrm with cov_type='cluster'."
        )
    design = without_zero_weights(design)
    problem = structured_problem(design, ResponsesOfRows(design))
    return IncompleteMLMResults(fit_problem(problem, True, ddf="kenward-roger"))


class IncompleteRepeatedResults(TableOfTests, WithMeans):  # type: ignore[misc]
    """Kenward-Roger tests of between, within and interaction effects, and the means behind them.

    Attributes
    ----------
    table : DataFrame
        Wald's ``statistic``, ``F``, ``df_num``, ``df_den`` and ``pvalue`` for each effect.
    """

    _unsupported: ClassVar = dict.fromkeys(
        ["univariate", "sphericity"],
        "These tests do not assume sphericity. To assume it, fit cs(visit | id) with mv.mmrm.",
    )

    def __init__(self, fit: MixedFit, within: Within, typ: int, notes: Sequence[str]) -> None:
        self._fit, self._within = fit, within
        spaces, count = spaces_between(fit.linear, within, typ), len(within.measures)
        coordinates = fit.linear.solution.coordinates
        hypotheses = {
            effect_name(term, factors): np.kron(np.kron(np.eye(count), m).T, x.T @ coordinates)
            for factors, m in within.contrasts().items()
            for term, x in spaces.items()
        }
        title = f"Type {'I' * typ} repeated-measures F tests"
        notes = [*type_three_notes(fit.linear, typ), *notes]
        found = wald_table(self._make_estimates(), hypotheses, title, notes=notes)
        full = found.table.assign(
            df=[x.shape[1] for _ in within.contrasts() for x in spaces.values()]
        )
        super().__init__(*found.summary().tables, notes=found.summary().notes, full=full)

    def _make_estimates(self) -> Estimates:
        return MixedEstimates(self._fit, self._within)

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The profile plot: each group's means over the occasions, in a panel for each measure.

        Parameters
        ----------
        responses : sequence of str, optional
            The measures to draw; all by default.
        ax : Axes, optional
            The axes to draw on, for one measure.

        Returns
        -------
        Figure
        """
        return plot_profiles(self, self._fit.design, self._within, responses, ax)
