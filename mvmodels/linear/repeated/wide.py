"""Repeated measures in wide form: each response is one occasion."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.base.linalg import log_determinant
from mvmodels.base.results import TableResult, output
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.distributions.tails import chi2_pvalue, f_pvalue
from mvmodels.formula import INTERCEPT, as_frame
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import TYPE_TITLES, statistic_headers
from mvmodels.linear.hypotheses.term_spaces import term_spaces
from mvmodels.linear.hypotheses.tester import (
    TEST_COLUMNS,
    Hypothesis,
    Tester,
    without_rounding_noise,
)
from mvmodels.report import Table

_UNIVARIATE = ["sum_sq", "df_num", "error_sum_sq", "df_den", "F", "pvalue"]
_SPHERICITY = ["statistic", "pvalue", "epsilon_gg", "epsilon_hf"]


class RepeatedMeasuresResults(TableResult):
    """Tests of between, within and interaction effects.

    Attributes
    ----------
    table : DataFrame
        The multivariate tests.
    univariate : DataFrame
        The tests that assume sphericity, with ``pvalue_gg`` and ``pvalue_hf`` corrected for its
        failure.
    sphericity : DataFrame
        For each within effect of more than 1 df: Mauchly's ``statistic`` and ``pvalue``, and the
        Greenhouse-Geisser and Huynh-Feldt epsilons.
    """

    def __init__(
        self, table: Table, univariate: pd.DataFrame, sphericity: pd.DataFrame, notes: Sequence[str]
    ) -> None:
        self._univariate, self._sphericity = univariate, sphericity
        title = "Univariate tests, assuming sphericity"
        headers = {"error_sum_sq": "Error SS"}
        tables = [Table(univariate[_UNIVARIATE], title, headers=headers, stars="pvalue")]
        if len(sphericity):
            names = {"statistic": "Mauchly W", "epsilon_gg": "GG eps", "epsilon_hf": "HF eps"}
            tables.append(Table(sphericity, "Sphericity", headers=names, stars="pvalue"))
            corrected = univariate[["pvalue_gg", "pvalue_hf"]].dropna(how="all")
            names = {"pvalue_gg": "Greenhouse-Geisser", "pvalue_hf": "Huynh-Feldt"}
            tables.append(Table(corrected, "Corrected p-values", headers=names))
        super().__init__(table, *tables, notes=notes)

    @output
    def univariate(self) -> pd.DataFrame:
        """The tests that assume sphericity, and their corrected p-values."""
        return self._univariate

    @output
    def sphericity(self) -> pd.DataFrame:
        """Mauchly's test and the epsilons."""
        return self._sphericity


def _occasions(within: Any, responses: pd.Index) -> pd.DataFrame:
    """A row for each response, holding its level of each within factor."""
    p = len(responses)
    if isinstance(within, str):
        within = {within: p}
    if isinstance(within, Mapping):
        levels = {k: range(v) if isinstance(v, int) else list(v) for k, v in within.items()}
        if math.prod(map(len, levels.values())) == p:
            within = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
        elif any(len(each) != p for each in levels.values()):
            raise OptionError(
                f"within must describe {p} occasions, one for each response: give each factor's "
                "levels, or its level on each occasion."
            )
    elif not hasattr(within, "columns"):
        raise OptionError("within must be a factor's name, a dict of levels or a frame.")
    frame = as_frame(within)
    if len(frame) != p or not frame.shape[1]:
        raise OptionError(f"within needs a row for each of the {p} responses; got {len(frame)}.")
    if set(frame.index) == set(responses):
        frame = frame.loc[responses]
    counts = frame.nunique()
    if (
        frame.isna().any(axis=None)
        or frame.duplicated().any()
        or counts.prod() != p
        or counts.min() < 2
    ):
        raise OptionError(
            "Each within factor needs two levels or more, and each combination of their levels "
            "exactly one response."
        )
    return frame


def _within_contrasts(occasions: pd.DataFrame) -> dict[tuple[str, ...], FloatArray]:
    """Orthonormal contrasts between the responses, for the mean and each within effect."""
    codes = {str(name): pd.factorize(column)[0] for name, column in occasions.items()}
    p = len(occasions)
    contrasts = {}
    for degree in range(len(codes) + 1):
        for names in itertools.combinations(codes, degree):
            blocks = [helmert(codes[name].max() + 1).T[codes[name]] for name in names]
            matrix = reduce(
                lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(p, -1), blocks, np.ones((p, 1))
            )
            contrasts[names] = matrix / np.linalg.norm(matrix, axis=0)
    return contrasts


def _mauchly(r_e: FloatArray, df: int, n_responses: int) -> tuple[float, float]:
    d = len(r_e)
    log_w = log_determinant(r_e) - d * np.log(np.sum(r_e**2) / d)
    rho = 1 - (2 * d**2 + d + 2) / (6 * d * df)
    # R has the number of responses where the books have a third d. It moves only a second-order
    # term of an approximation, so we follow R and agree with it.
    second = (d + 2.0) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * n_responses + 2)
    second /= 288 * (df * d * rho) ** 2
    lower, upper = chi2_pvalue(-df * rho * log_w, d * (d + 1) / 2 - 1 + np.array([0, 4]))
    return float(np.exp(log_w)), float(min(lower + second * (upper - lower), 1))


def _epsilons(error: FloatArray, df: int) -> tuple[float, float]:
    """Greenhouse and Geisser's, and Huynh and Feldt's with Lecoutre's correction."""
    d = len(error)
    gg = float(np.trace(error) ** 2 / (d * np.sum(error**2)))
    room = d * (df - d * gg)
    return gg, ((df + 1) * d * gg - 2) / room if room > 1e-9 else np.nan


def repeated_measures(fitted: Fitted, within: Any, test: str, typ: int) -> RepeatedMeasuresResults:
    """The analysis of ``car::Anova(idata=)``."""
    fitted.require_residual_df()
    solution, formula = fitted.solution, fitted.design.formula
    if not fitted.design.coding.starts_with_intercept:
        raise DataError("Within effects are tested through the intercept, so the model needs one.")
    contrasts = _within_contrasts(_occasions(within, fitted.responses))
    if clash := [term.name for term in formula.terms if (term.name,) in contrasts]:
        raise OptionError(f"{listing(clash)} is already a term of the model. Use another name.")
    spaces = {INTERCEPT: np.eye(solution.rank, 1)} | term_spaces(fitted, typ)
    tester, df = Tester(fitted), solution.df_resid
    multivariate: dict[str, list[float]] = {}
    univariate: dict[str, list[float]] = {}
    sphericity, hypotheses, notes = {}, [], []
    for names, m in contrasts.items():
        d, r_e, residual = m.shape[1], fitted.error_factor(m), solution.r_e @ m
        error, effect = residual.T @ residual, ":".join(names) or "the mean over occasions"
        if np.trace(error) <= 1e-20 * np.trace(solution.sscp):
            raise DataError(f"The model leaves no error in {effect}, so nothing can be tested.")
        epsilons = np.array(_epsilons(error, df) if d > 1 else [np.nan, np.nan])
        if r_e is None:
            notes.append(
                f"The error matrix of {effect} is singular, so it has only univariate tests."
            )
        if d > 1:
            mauchly = (np.nan, np.nan) if r_e is None else _mauchly(r_e, df, len(m))
            sphericity[effect] = [*mauchly, *epsilons]
        for term, basis in spaces.items():
            name = ":".join(names if names and term == INTERCEPT else (term.name, *names))
            q, effects = basis.shape[1], basis.T @ solution.effects @ m
            multivariate[name] = [q, *[np.nan] * 5]
            if r_e is not None:
                hypotheses.append(Hypothesis(effects, r_e, df))
                multivariate[name] = tester.rows(hypotheses[-1], [test])[0]
            sum_sq = float(without_rounding_noise(np.sum(effects**2), np.trace(error)))
            f = sum_sq / q / (np.trace(error) / df) if q else np.nan
            shrink = d * np.minimum([1, *epsilons], 1)
            pvalues = f_pvalue(f, max(q, 1) * shrink, df * shrink)
            univariate[name] = [sum_sq, q * d, np.trace(error), df * d, f, *pvalues]
    if any(row[-1] > 1 for row in sphericity.values()):
        notes.append("A Huynh-Feldt epsilon above 1 is taken as 1.")
    table = Table(
        pd.DataFrame(list(multivariate.values()), list(multivariate), TEST_COLUMNS),
        f"{TYPE_TITLES[typ]} repeated-measures MANOVA: {STATISTICS[test].title}",
        [f"Model: {formula.text}"],
        headers=statistic_headers(test),
        stars="pvalue",
    )
    return RepeatedMeasuresResults(
        table,
        pd.DataFrame(
            list(univariate.values()), list(univariate), [*_UNIVARIATE, "pvalue_gg", "pvalue_hf"]
        ),
        pd.DataFrame(list(sphericity.values()), list(sphericity), _SPHERICITY, dtype=float),
        [*notes, *tester.notes([test], hypotheses)],
    )
