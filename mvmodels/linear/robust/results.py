"""The result of a robust linear fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import counted, muted
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.options import check_anova_type, type_given_first
from mvmodels.base.results import TableOfTests, output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.linear_hypothesis import read_restrictions
from mvmodels.design.build import for_new_data
from mvmodels.distributions.tails import chi2_critical
from mvmodels.drawing.fits.diagnostics import plot_outlier_map
from mvmodels.formula.terms import Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import AnovaResults, anova_by_term
from mvmodels.linear.hypotheses.general import LinearHypothesisResults, exact_linear_hypothesis
from mvmodels.linear.hypotheses.nested import compare_nested
from mvmodels.linear.hypotheses.term_spaces import term_rows
from mvmodels.linear.hypotheses.tester import choose_tests
from mvmodels.linear.prediction import PredictionResults
from mvmodels.linear.regression import LinearResults
from mvmodels.linear.robust.disagreements import disagreements
from mvmodels.linear.robust.inference import MMEstimates, MMTester, equivalent_fit
from mvmodels.linear.robust.mm import MMFit
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOW_WEIGHT, _MOST_ROWS_PRINTED = 0.1, 20


class RLMResults(LinearResults):
    """A linear model fitted by the MM estimator.

    Attributes
    ----------
    nobs : int
        Rows used, including those that lost their weight.
    df_resid : int
        The df of the tests: the effective number of rows under the `weights`, minus the rank.
    scale : float
        The S estimate's scale: with one response, the residual standard error of R's ``lmrob``.
    converged : bool
    """

    _glance = ("nobs", "df_resid", "scale")
    _unsupported = {  # noqa: RUF012
        **dict.fromkeys(["llf", "aic", "bic"], "It has no likelihood. Compare fits with mv.anova."),
        **dict.fromkeys(["get_influence", "outlier_test"], "Use weights or plot_outliers()."),
    }

    def __init__(
        self, ordinary: Fitted, found: MMFit, notes: Sequence[str], options: Mapping[str, Any]
    ) -> None:
        super().__init__(equivalent_fit(ordinary, found))
        self._ordinary = ordinary
        self._weights, self._notes, self._options = found.weights, tuple(notes), options
        self.nobs, self.df_resid = ordinary.design.nobs, self._solution.df_resid
        self.scale, self.converged = found.scale, found.converged

    def _make_estimates(self) -> Estimates:
        return MMEstimates(self._fitted)

    def _term_rows(self, typ: int) -> dict[Term, FloatArray]:
        return term_rows(self._ordinary, typ)

    @output
    def weights(self) -> pd.Series:
        """Each row's weight, from 0 for an outlier to 1 for a row that is fitted exactly."""
        return pd.Series(self._weights, self._design.index, name="weight")

    @output
    def distances(self) -> pd.DataFrame:
        """Each row's robust Mahalanobis distances: ``residual``, and ``leverage``.

        The first is under `cov_resid`. The second is that of the row's predictors from their
        weighted mean, under their weighted covariance, so that outliers cannot hide each other.
        """
        solution, weights = self._solution, self._weights
        errors = solve_upper(solution.r_e, self.resid.to_numpy().T, transposed=True)
        q = self._design.matrix()[:, solution.kept] @ solution.r_inverse
        q *= np.sqrt(solution.rank / np.average(np.sum(q**2, axis=1), weights=weights))
        if self._design.formula.has_intercept:
            q -= np.average(q, axis=0, weights=weights)
        found = {
            "residual": column_norms(errors) * self.df_resid**0.5,
            "leverage": column_norms(q.T),
        }
        return pd.DataFrame(found, self._design.index)

    def anova(self, test: str | int = "pillai", typ: int = 1) -> AnovaResults:
        """Test each term over all the responses, by Wald's test in the form of a MANOVA.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "all"}
            The statistic of the weighted hypothesis and error matrices.
        typ : {1, 2, 3}
            Type 1 tests each term after those before it; type 2 after all that do not contain it;
            type 3 after all others. The weights are always those of the whole model.

        Returns
        -------
        AnovaResults
        """
        test, typ = type_given_first(test, typ)
        return anova_by_term(self._fitted, choose_tests(test), typ, MMTester(self._fitted))

    def linear_hypothesis(
        self, L: Any, M: Any = None, C: Any = None, *, alpha: float = 0.05
    ) -> LinearHypothesisResults:
        """Test L B M = C.

        Parameters
        ----------
        L : str, list of str or array_like
            Combinations of the coefficients: a row each, or text such as ``"x1 = x2, x3 = 0"``.
            The name of a term stands for all its coefficients.
        M : str, list of str or array_like, optional
            Combinations of the responses: a column each, or text such as ``"y1 - y2"``.
        C : array_like, optional
            Zero by default.
        alpha : float
            One minus the level of the estimates' intervals.

        Returns
        -------
        LinearHypothesisResults
        """
        found = read_restrictions(self._estimates, L, M, C)
        return exact_linear_hypothesis(
            self._fitted, found, MMTester(self._fitted), self._estimates, alpha
        )

    @classmethod
    def _compare_nested(cls, results: Sequence[Any], test: str = "pillai") -> TableOfTests:
        fits = [result._fitted for result in results]
        largest = max(fits, key=lambda fit: fit.solution.rank)
        found = compare_nested(fits, choose_tests(test), MMTester(largest))
        # Each fit has its own weights, so their residual df and variances cannot be compared.
        frame, printed = found.table.drop(columns=["df_resid", "gen_var"]), found.summary()
        notes = [*printed.notes, "All the tests use the weights of the largest model."]
        return TableOfTests(replace(printed.tables[0], data=frame), notes=notes)

    def _fit_options(self) -> dict[str, Any]:
        return dict(self._options)

    def get_prediction(self, data: Any = None) -> PredictionResults:
        """Predictions, with intervals for the mean and for a new row that is not an outlier.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        """
        design = for_new_data(self._design, data).in_memory("get_prediction")
        return PredictionResults(self._fitted, design, None)

    def plot_outliers(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each row's robust residual distance against its robust leverage; see `distances`.

        The lines are the 97.5% points under normality. Rows above the horizontal one are outliers,
        and those that are also right of the vertical one are bad leverage points.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        counts = self._solution.n_responses, max(self._fitted.df_model, 1)
        residual, leverage = (float(np.sqrt(chi2_critical(0.025, df))) for df in counts)
        return plot_outlier_map(self.distances, self._weights < _LOW_WEIGHT, leverage, residual, ax)

    def plot(self) -> "Figure":
        """The same as `plot_outliers`."""
        return self.plot_outliers()

    def _to_draw(self, responses: Sequence[str] | None) -> Fitted:
        """The equivalent fit, whose design has the robust weights for the groups' means."""
        return replace(self._fitted, design=replace(self._design, weights=self._weights))

    def summary(self, *, test: str = "pillai", typ: int = 2) -> Summary:
        """Tests, coefficients, the rows that lost their weight, and where least squares differs.

        Parameters
        ----------
        test, typ
            The statistic and the type of the table of tests, as in `anova`.
        """
        test, typ = choose_tests(test), check_anova_type(typ)
        typ = 3 if typ == 2 and not self._design.formula.predictors else typ
        lost = self.distances.assign(weight=self._weights)[self._weights < _LOW_WEIGHT]
        about = {
            "Formula": self.formula,
            "Rows": self._design.describe_rows(),
            "Estimator": "MM with the bisquare; 50% breakdown, 95% efficiency",
            "Effective residual df": self.df_resid,
            f"Weight below {_LOW_WEIGHT}": counted(len(lost), "row"),
        }
        with muted():
            tests = self.anova(test, typ)
            differences = disagreements(self._fitted, self._ordinary, test, typ)
        printed = tests.summary()
        tables = [facts(about), replace(printed.tables[0], heading=())]
        tables += [
            self._coefficient_table(f"Coefficients of {y}", y) for y in self._fitted.responses
        ]
        if len(lost):
            shown = lost.nlargest(_MOST_ROWS_PRINTED, "residual")
            title = "Rows that lost their weight"
            title += f": the farthest {len(shown)}" if len(shown) < len(lost) else ""
            headers = {"residual": "residual distance", "leverage": "leverage distance"}
            tables.append(Table(shown, title, headers=headers, formats=2))
        notes = [*differences, *self._notes, *printed.notes, *self._level_notes()]
        return Summary(
            "Robust linear model", tables, [*dict.fromkeys(notes), *self._aliased_notes()]
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"
