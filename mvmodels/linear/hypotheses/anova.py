"""Tables of tests by term."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.names import index_of_names
from mvmodels.base.results import TableOfTests, output
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import order_matters, term_spaces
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
        The same as λ / (1 + λ): the squared canonical correlations, and Roy's statistic as some
        books and programs give it.
    """

    def __init__(
        self,
        table: Table,
        fitted: Fitted,
        hypotheses: Mapping[str, Hypothesis],
        notes: Sequence[str],
        full: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(table, notes=notes, full=full)
        self._effects = {name: hypothesis.effects for name, hypothesis in hypotheses.items()}
        self._r_e = fitted.solution.r_e
        self._responses = fitted.responses

    @output
    def H(self) -> dict[str, pd.DataFrame]:
        """The hypothesis SSCP matrix of each row of the table."""
        names = self._responses
        return {name: pd.DataFrame(e.T @ e, names, names) for name, e in self._effects.items()}

    @output
    def E(self) -> pd.DataFrame:
        """The error SSCP matrix."""
        return pd.DataFrame(self._r_e.T @ self._r_e, self._responses, self._responses)

    @output
    def eigenvalues(self) -> dict[str, pd.Series]:
        """The eigenvalues of E⁻¹H for each row of the table, largest first."""
        return {
            name: pd.Series(hypothesis_roots(effects, self._r_e), name=name)
            for name, effects in self._effects.items()
        }

    @output
    def theta(self) -> dict[str, pd.Series]:
        """The eigenvalues as λ / (1 + λ)."""
        return {name: roots / (1 + roots) for name, roots in self.eigenvalues.items()}


def term_hypotheses(fitted: Fitted, typ: int, intercept: bool = True) -> dict[str, Hypothesis]:
    """The hypothesis of each term, by its name."""
    return {
        term.name: Hypothesis.on(fitted, basis)
        for term, basis in term_spaces(fitted, typ).items()
        if intercept or term != INTERCEPT
    }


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
    is_unused = tester.sandwich and test != "pillai"
    return (
        [f"The statistic {test!r} has no robust form, so these are Wald's tests."]
        if is_unused
        else []
    )


def term_notes(fitted: Fitted, typ: int, hypotheses: Mapping[str, Hypothesis]) -> list[str]:
    """The notes that every table of tests by term needs."""
    empty = [name for name, hypothesis in hypotheses.items() if hypothesis.df == 0]
    notes = []
    if empty:
        notes.append(f"No test of {listing(empty)}: other terms leave it nothing to add.")
    if typ == 1 and order_matters(fitted):
        notes.append(ORDER_NOTE)
    return notes


def anova_by_term(fitted: Fitted, test: str, typ: int, tester: Tester) -> AnovaResults:
    """The multivariate or robust table; or else, for one response, the classical one."""
    fitted.require_residual_df()
    heading = [f"Model: {fitted.design.formula.text}", *tester.heading]
    is_single = fitted.solution.n_responses == 1
    if is_single:
        fitted.warn_of_exact_fit()
    else:
        fitted.require_full_covariance("Multivariate tests")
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
        table = Table(
            frame,
            f"{title}: {tester.title(test)}",
            heading,
            headers=tester.headers(test),
            formats=tester.formats,
            stars="pvalue",
        )
        notes = tester.notes(tester.tests(test), hypotheses.values())
        notes += unused_statistic(test, tester)
    if is_classical and is_one_way(fitted) and INTERCEPT.name not in hypotheses:
        total = frame[["df", "sum_sq"]].sum().to_frame("Total").T
        table = replace(table, data=pd.concat([frame, total]))
    notes += term_notes(fitted, typ, hypotheses)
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
    solution = fitted.solution
    error, df_error = solution.error_sum_sq, solution.df_resid
    sum_sq = np.array([np.sum(each.effects**2, axis=0) for each in hypotheses.values()])
    sum_sq = without_rounding_noise(sum_sq.reshape(-1, len(error)), error)
    df = np.array([each.df for each in hypotheses.values()], dtype=int)[:, None]
    columns = classical_rows(sum_sq, np.broadcast_to(df, sum_sq.shape), error, df_error)
    last: tuple[FloatArray | float, ...] = (df_error, error, error / df_error, np.nan, np.nan)
    return {
        name: np.vstack([columns[name], np.broadcast_to(end, len(error))]).ravel("F")
        for name, end in zip(columns, last, strict=True)
    }
