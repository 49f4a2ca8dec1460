"""Tables of tests by term."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.names import index_of_names
from mvmodels.base.results import TableOfTests, output
from mvmodels.coefficients.ranking import ResponseTests
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.adaptive import HEADERS, AdaptiveTester
from mvmodels.linear.hypotheses.each_response import rank_responses, sums_of_squares
from mvmodels.linear.hypotheses.term_spaces import left_out, order_matters, term_spaces
from mvmodels.linear.hypotheses.tester import (
    TEST_COLUMNS,
    Hypothesis,
    Tester,
    classical_rows,
    without_rounding_noise,
)
from mvmodels.report.summary import Table

TYPE_TITLES = {1: "Type I (sequential)", 2: "Type II", 3: "Type III"}
ORDER_NOTE = (
    "The order of the terms matters here: each is tested after those above it only. "
    "typ=2 does not depend on the order."
)


class AnovaResults(TableOfTests):
    """A table of tests, with the matrices behind it.

    Attributes
    ----------
    table : DataFrame
    H : dict of DataFrame
        The hypothesis SSCP matrix of each row of the table.
    E : DataFrame
        The error SSCP matrix.
    eigenvalues : dict of Series
        The min(df, responses) eigenvalues λ of E⁻¹H for each row, largest first.
    theta : dict of Series
        Each eigenvalue as λ / (1 + λ): the squared canonical correlations, and Roy's statistic as
        some books and programs give it.
    """

    def __init__(
        self,
        table: Table,
        fitted: Fitted,
        hypotheses: Mapping[str, Hypothesis],
        notes: Sequence[str],
        full: pd.DataFrame | None = None,
        level: str = "term",
    ) -> None:
        super().__init__(table, notes=notes, full=full)
        self._fitted, self._hypotheses, self._level = fitted, hypotheses, level

    def by_response(self, adjust: str | None = "bh") -> ResponseTests:
        """The same hypotheses in each response, ranked by their p-values.

        Parameters
        ----------
        adjust : str or None
            A method of `adjust_pvalues`, applied over the responses for each row of the table.

        Returns
        -------
        ResponseTests
        """
        tested = {k: x for k, x in self._hypotheses.items() if k != INTERCEPT.name}
        heading = [x for x in self._tables[0].heading if x.startswith("Model")]
        return rank_responses(
            self._fitted, tested or self._hypotheses, adjust, heading, self._level
        )

    @output
    def H(self) -> dict[str, pd.DataFrame]:
        """The hypothesis SSCP matrix of each row of the table."""
        self._fitted.require_shared_rows("H")
        return {name: self._fitted.by_responses(x.sscp) for name, x in self._hypotheses.items()}

    @output
    def E(self) -> pd.DataFrame:
        """The error SSCP matrix."""
        return self._fitted.by_responses(self._fitted.solution.sscp)

    @output
    def eigenvalues(self) -> dict[str, pd.Series]:
        """The eigenvalues of E⁻¹H for each row of the table, largest first."""
        if len(self._fitted.responses) > 1 and (reason := self._fitted.singularity()):
            raise DataError(f"The eigenvalues cannot be computed: {reason}")
        return {name: pd.Series(each.roots, name=name) for name, each in self._hypotheses.items()}

    @output
    def theta(self) -> dict[str, pd.Series]:
        """The eigenvalues as λ / (1 + λ)."""
        return {name: roots / (1 + roots) for name, roots in self.eigenvalues.items()}


def term_hypotheses(fitted: Fitted, typ: int, intercept: bool = True) -> dict[str, Hypothesis]:
    """The hypothesis of each term, by its name."""
    found, slices = {}, fitted.design.coding.slices
    for term, basis in term_spaces(fitted, typ).items():
        if intercept or term != INTERCEPT:
            each = Hypothesis.on(fitted, basis, range(slices[term].start, slices[term].stop))
            if fitted.own_rows and typ != 3:
                each = replace(each, beyond=left_out(fitted, term, typ))
            found[term.name] = each
    return found


def rows_of_tests(
    hypotheses: Mapping[str, Hypothesis], test: str, tester: Tester, df_resid: int | None = None
) -> pd.DataFrame:
    """A row for each hypothesis; or, for all four statistics, for each (hypothesis, test).

    With `df_resid`, the last row is that of the residuals.
    """
    tests = tester.tests(test)
    rows = [list(row) for each in hypotheses.values() for row in tester.rows(each, tests)]
    keys = [(name, each) for name in hypotheses for each in tests]
    if df_resid is not None:
        rows.append([df_resid, *[np.nan] * 5])
        keys.append(("Residuals", ""))
    columns = index_of_names(TEST_COLUMNS)
    if len(tests) == 1:
        return pd.DataFrame(rows, index_of_names([name for name, _ in keys]), columns)
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=["term", "test"]), columns)


def unused_statistic(test: str, tester: Tester) -> list[str]:
    """A note for a `test` that was asked for and has no robust form."""
    note = f"The statistic {test!r} has no robust form, so these are Wald's tests."
    return [note] if tester.sandwich and test != "pillai" else []


def term_notes(fitted: Fitted, typ: int, hypotheses: Mapping[str, Hypothesis]) -> list[str]:
    """The notes that every table of tests by term needs."""
    empty = [name for name, hypothesis in hypotheses.items() if hypothesis.df == 0]
    notes = []
    if empty:
        notes.append(f"No test of {listing(empty)}: other terms leave it nothing to add.")
    if typ == 1 and order_matters(fitted):
        notes.append(ORDER_NOTE)
    return notes


def adaptive_table(frame: pd.DataFrame, title: str, heading: Sequence[str]) -> Table:
    """How adaptive tests are printed."""
    shown = frame.drop(columns="statistic")
    return Table(
        shown, f"{title}: adaptive permutation test", heading, headers=HEADERS, stars="pvalue"
    )


def _adaptive_by_term(fitted: Fitted, typ: int, tester: AdaptiveTester) -> AnovaResults:
    """The adaptive test of each term."""
    hypotheses = term_hypotheses(fitted, typ, typ == 3 or not fitted.design.formula.predictors)
    frame, notes = tester.table(hypotheses)
    heading = [f"Model: {fitted.design.formula.text}"]
    notes += term_notes(fitted, typ, hypotheses)
    table = adaptive_table(frame, f"{TYPE_TITLES[typ]} MANOVA", heading)
    return AnovaResults(table, fitted, hypotheses, notes, frame)


def anova_by_term(
    fitted: Fitted, test: str, typ: int, tester: Tester | AdaptiveTester
) -> AnovaResults:
    """The multivariate, robust or adaptive table; or else, for one response, the classical one."""
    if isinstance(tester, AdaptiveTester):
        return _adaptive_by_term(fitted, typ, tester)
    fitted.require_residual_df()
    heading = [f"Model: {fitted.design.formula.text}", *tester.heading]
    is_single = fitted.solution.n_responses == 1
    fitted.require_shared_rows("anova()")
    if is_single:
        fitted.warn_of_exact_fit()
    joint_notes = [] if is_single else fitted.joint_notes("Multivariate tests")
    tests_intercept = (typ == 3 or not is_single) and not fitted.without_units
    hypotheses = term_hypotheses(fitted, typ, tests_intercept)
    title = f"{TYPE_TITLES[typ]} {'analysis of variance' if is_single else 'MANOVA'}"
    if is_classical := is_single and not tester.sandwich:
        frame = pd.DataFrame(classical_columns(fitted, hypotheses), [*hypotheses, "Residuals"])
        if tester.method == "permutation":
            pvalues = [tester.rows(each, ["pillai"])[0][-1] for each in hypotheses.values()]
            frame["pvalue"] = [*pvalues, np.nan]
        table = Table(frame, title, heading, stars="pvalue")
        notes = tester.notes([], []) if tester.method == "permutation" else []
    else:
        frame = rows_of_tests(hypotheses, test, tester, fitted.solution.df_resid)
        table = tester.table(frame, title, heading, test)
        notes = tester.notes(tester.tests(test), hypotheses.values())
        notes += unused_statistic(test, tester)
    if is_classical and is_one_way(fitted) and INTERCEPT.name not in hypotheses:
        total = frame[["df", "sum_sq"]].sum().to_frame("Total").T
        table = replace(table, data=pd.concat([frame, total]))
    notes += joint_notes + term_notes(fitted, typ, hypotheses)
    return AnovaResults(table, fitted, hypotheses, notes, frame)


def is_one_way(fitted: Fitted) -> bool:
    """Whether the model is a mean for each level of one factor."""
    formula = fitted.design.formula
    is_one_term = formula.has_intercept and len(formula.terms) == 2 and not formula.offsets
    return (
        is_one_term
        and not fitted.without_units
        and len(fitted.design.factors(formula.predictors)) == len(formula.predictors) == 1
    )


def sscp_table(fitted: Fitted) -> Table:
    """B, W and T, one under another, with their degrees of freedom."""
    solution, has_mean = fitted.solution, fitted.design.formula.has_intercept
    between = fitted.explained.T @ fitted.explained
    names = ("Between", "Within") if is_one_way(fitted) else ("Model", "Residual")
    parts = {
        f"{names[0]} ({solution.rank - has_mean} df)": between,
        f"{names[1]} ({solution.df_resid} df)": solution.sscp,
        f"Total ({solution.triangle.nobs - has_mean} df)": between + solution.sscp,
    }
    frame = pd.concat({name: fitted.by_responses(matrix) for name, matrix in parts.items()})
    return Table(frame, "Sums of squares and products", headers=None)


def statistic_headers(test: str) -> dict[str, str]:
    """How a table of one statistic heads its columns."""
    return {"statistic": STATISTICS[test].label, "F": "approx F"}


def classical_columns(
    fitted: Fitted, hypotheses: Mapping[str, Hypothesis]
) -> dict[str, FloatArray]:
    """The columns of the classical table, for one response after another."""
    error, df_error = fitted.solution.error_sum_sq, fitted.solution.own_df
    if fitted.prior:
        error, df_error = fitted.sigma**2 * fitted.df_error, fitted.df_error
    error = np.where(fitted.is_constant | (df_error == 0), np.nan, error)
    found = [sums_of_squares(fitted, each) for each in hypotheses.values()]
    sum_sq, df = np.reshape(found, (-1, 2, len(error))).swapaxes(0, 1)
    columns = classical_rows(without_rounding_noise(sum_sq, error), df.astype(int), error, df_error)
    last: tuple[FloatArray | float, ...] = (df_error, error, error / df_error, np.nan, np.nan)
    return {
        name: np.vstack([columns[name], np.broadcast_to(end, len(error))]).ravel("F")
        for name, end in zip(columns, last, strict=True)
    }
