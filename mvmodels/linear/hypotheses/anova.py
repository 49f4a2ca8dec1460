"""Tables of tests by term."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.results import TableOfTests, TableResult, output
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.formula import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import term_spaces
from mvmodels.linear.hypotheses.tester import (
    TEST_COLUMNS,
    Hypothesis,
    Tester,
    classical_rows,
    without_rounding_noise,
)
from mvmodels.report import Table

TYPE_TITLES = {1: "Type I (sequential)", 2: "Type II", 3: "Type III"}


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


def anova_by_term(fitted: Fitted, test: str, typ: int, tester: Tester) -> AnovaResults:
    """The multivariate table, or the classical one if there is one response."""
    fitted.require_residual_df()
    heading = [f"Model: {fitted.design.formula.text}"]
    if fitted.solution.n_responses == 1:
        fitted.warn_of_exact_fit()
        hypotheses = term_hypotheses(fitted, typ, intercept=typ == 3)
        frame = pd.DataFrame(_classical_columns(fitted, hypotheses), [*hypotheses, "Residuals"])
        if tester.method == "permutation":
            pvalues = [tester.rows(each, [test])[0][-1] for each in hypotheses.values()]
            frame["pvalue"] = [*pvalues, np.nan]
        table = Table(frame, f"{TYPE_TITLES[typ]} analysis of variance", heading, stars="pvalue")
        notes = tester.notes([], []) if tester.method == "permutation" else []
    else:
        fitted.require_full_covariance("Multivariate tests")
        hypotheses = term_hypotheses(fitted, typ)
        rows = [tester.rows(hypothesis, [test])[0] for hypothesis in hypotheses.values()]
        rows.append([fitted.solution.df_resid, *[np.nan] * 5])
        frame = pd.DataFrame(rows, [*hypotheses, "Residuals"], TEST_COLUMNS)
        title = f"{TYPE_TITLES[typ]} MANOVA: {STATISTICS[test].title}"
        table = Table(frame, title, heading, headers=statistic_headers(test), stars="pvalue")
        notes = tester.notes([test], hypotheses.values())
    if "sum_sq" in frame and is_one_way(fitted) and INTERCEPT.name not in hypotheses:
        total = frame[["df", "sum_sq"]].sum().to_frame("Total").T
        table = replace(table, data=pd.concat([frame, total]))
    return AnovaResults(table, fitted, hypotheses, [*notes, *_aliased_terms(hypotheses)], frame)


def is_one_way(fitted: Fitted) -> bool:
    """Whether the model is a mean for each level of one factor."""
    formula = fitted.design.formula
    is_one_term = formula.has_intercept and len(formula.terms) == 2 and not formula.offsets
    return (
        is_one_term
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


def _aliased_terms(hypotheses: Mapping[str, Hypothesis]) -> list[str]:
    empty = [name for name, hypothesis in hypotheses.items() if hypothesis.df == 0]
    return [f"No test of {listing(empty)}: other terms leave it nothing to add."] if empty else []


def _classical_columns(
    fitted: Fitted, hypotheses: Mapping[str, Hypothesis]
) -> dict[str, FloatArray]:
    """The columns of the classical table, for one response after another."""
    solution = fitted.solution
    error, df_error = solution.error_sum_sq, solution.df_resid
    sum_sq = np.array([np.sum(each.effects**2, axis=0) for each in hypotheses.values()])
    sum_sq = without_rounding_noise(sum_sq.reshape(-1, len(error)), error)
    df = np.array([each.df for each in hypotheses.values()], dtype=int)[:, None]
    columns = classical_rows(sum_sq, np.broadcast_to(df, sum_sq.shape), error, df_error)
    last = (df_error, error, error / df_error, np.nan, np.nan)
    return {
        name: np.vstack([columns[name], np.broadcast_to(end, len(error))]).ravel("F")
        for name, end in zip(columns, last, strict=True)
    }


def anova_by_response(fitted: Fitted, typ: int, adjust: str | None) -> TableResult:
    """The classical table of each response, one under another."""
    fitted.require_residual_df()
    fitted.warn_of_exact_fit()
    hypotheses = term_hypotheses(fitted, typ, intercept=typ == 3)
    index = pd.MultiIndex.from_product(
        [fitted.responses, [*hypotheses, "Residuals"]], names=["response", "term"]
    )
    frame = pd.DataFrame(_classical_columns(fitted, hypotheses), index)
    notes = _aliased_terms(hypotheses)
    if adjust is not None:
        by_term = frame["pvalue"].groupby(level="term", sort=False)
        frame["pvalue_adj"] = by_term.transform(adjust_pvalues, adjust)
        notes.append(f"{adjustment_title(adjust)} adjustment over the responses, for each term.")
    table = Table(
        frame,
        f"{TYPE_TITLES[typ]} analysis of variance of each response",
        [f"Model: {fitted.design.formula.text}"],
        stars="pvalue" if adjust is None else "pvalue_adj",
    )
    return TableOfTests(table, notes=notes)
