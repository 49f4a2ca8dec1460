"""R's analysis of variance by stratum."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.results import TableOfTests, TableResult
from mvmodels.distributions.multivariate import STATISTICS, approximation_notes, hypothesis_roots
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.aov.fit import Strata, Stratum
from mvmodels.linear.hypotheses.anova import statistic_headers
from mvmodels.linear.hypotheses.tester import TEST_COLUMNS, without_rounding_noise
from mvmodels.linear.repeated.analysis import SIZES
from mvmodels.report.summary import Table

_CLASSICAL = ["df", "sum_sq", "mean_sq", "F", "pvalue"]
Rows = dict[tuple[str, str], list[float]]


def _terms(fit: Strata, stratum: Stratum) -> Iterator[tuple[str, FloatArray]]:
    """The effects of each term that has a part in the stratum."""
    position = np.concatenate([[0], np.cumsum(stratum.kept)])
    for term, columns in fit.design.coding.slices.items():
        if len(effects := stratum.effects[position[columns.start] : position[columns.stop]]):
            yield term.name, effects


def _frame(rows: Rows, columns: Sequence[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["stratum", "term"])
    return pd.DataFrame(list(rows.values()), index, columns)


def _classical(fit: Strata, response: int) -> pd.DataFrame:
    rows: Rows = {}
    for stratum in fit.strata:
        error, df = float(np.sum(stratum.r_e[:, response] ** 2)), stratum.df_resid
        total = error + float(np.sum(stratum.effects[:, response] ** 2))
        for term, effects in _terms(fit, stratum):
            sum_sq = float(
                without_rounding_noise(np.sum(effects[:, response] ** 2), error or total)
            )
            q = len(effects)
            f = sum_sq / q / (error / df) if df and error else np.nan
            rows[stratum.name, term] = [q, sum_sq, sum_sq / q, f, f_pvalue(f, q, max(df, 1))]
        if df:
            rows[stratum.name, "Residuals"] = [df, error, error / df, np.nan, np.nan]
    return _frame(rows, _CLASSICAL)


def _multivariate(fit: Strata, test: str) -> pd.DataFrame:
    rows: Rows = {}
    for stratum in fit.strata:
        for term, effects in _terms(fit, stratum):
            tested = [np.nan] * 5
            if not stratum.is_singular:
                sizes = len(stratum.r_e), len(effects), stratum.df_resid
                f = STATISTICS[test].approximate(hypothesis_roots(effects, stratum.r_e), *sizes)
                tested = [f.statistic, f.f, f.df_num, f.df_den, f.pvalue]
            rows[stratum.name, term] = [len(effects), *tested]
        if stratum.df_resid:
            rows[stratum.name, "Residuals"] = [stratum.df_resid, *[np.nan] * 5]
    return _frame(rows, TEST_COLUMNS)


def _notes(fit: Strata, is_multivariate: bool) -> list[str]:
    notes, names = [], np.array(fit.design.response_names)
    for stratum in (each for each in fit.strata if len(each.effects)):
        where, exact = f"The stratum '{stratum.name}'", ~stratum.r_e.any(axis=0)
        if not stratum.df_resid:
            notes.append(f"{where} has no residual df, so its tests are blank.")
        elif exact.any():
            whose = f" for {listing(names[exact].tolist())}" if len(names) > 1 else ""
            notes.append(f"{where} has no error variance{whose}, so its tests are blank.")
        elif is_multivariate and stratum.is_singular:
            notes.append(f"{where} has a singular error matrix. See univariate_anova().")
    seen = Counter(term for stratum in fit.strata for term, _ in _terms(fit, stratum))
    if shared := [term for term, count in seen.items() if count > 1]:
        notes.append(
            f"Several strata have a part of {listing(shared)}, as happens with incomplete blocks, "
            "missing rows or covariates. mv.lmer combines the parts in one test."
        )
    terms = [term.name for term in fit.design.formula.terms if term.variables]
    if absent := [term for term in terms if term not in seen]:
        notes.append(f"No test of {listing(absent)}: other terms leave it nothing to add.")
    return notes


def anova_by_stratum(fit: Strata, test: str, notes: Sequence[str]) -> TableOfTests:
    """The multivariate table, or the classical one if there is one response."""
    heading = [f"Model: {fit.design.formula.text}"]
    if len(fit.design.response_names) == 1:
        title = "Sequential analysis of variance by stratum"
        table = Table(_classical(fit, 0), title, heading, stars="pvalue")
        return TableOfTests(table, notes=[*notes, *_notes(fit, False)])
    title = f"Sequential MANOVA by stratum: {STATISTICS[test].title}"
    frame = _multivariate(fit, test)
    table = Table(frame, title, heading, headers=statistic_headers(test), stars="pvalue")
    sizes = [
        (len(stratum.r_e), len(effects), stratum.df_resid)
        for stratum in fit.strata
        if not stratum.is_singular
        for _, effects in _terms(fit, stratum)
    ]
    notes = [*notes, *_notes(fit, True), *approximation_notes([test], sizes)]
    return TableOfTests(table, notes=notes)


def sequential_effect_sizes(fit: Strata) -> pd.DataFrame:
    """Partial and generalised η² of each row of the classical tables, by response and term."""
    frames = {}
    for k, name in enumerate(fit.design.response_names):
        table = _classical(fit, k).dropna(subset="F")
        errors = pd.Series({each.name: np.sum(each.r_e[:, k] ** 2) for each in fit.strata})
        explained, own = table["sum_sq"], errors[table.index.get_level_values(0)].to_numpy()
        sizes = explained / (explained + own), explained / (explained + errors.sum())
        frames[name] = pd.concat(sizes, axis=1, keys=SIZES).reset_index("stratum")
    return pd.concat(frames, names=["response"])


def effect_size_table(frame: pd.DataFrame, kind: str, formula: str) -> TableResult:
    """The table of `AOVResults.effect_sizes`."""
    headers = dict(zip(SIZES, ["partial", "generalised"], strict=True))
    title = f"{kind} eta-squared"
    return TableResult(Table(frame, title, [f"Model: {formula}"], headers=headers, formats=4))


def anova_by_response(fit: Strata, notes: Sequence[str]) -> TableOfTests:
    """The classical table of each response."""
    names, heading = fit.design.response_names, [f"Model: {fit.design.formula.text}"]
    frames = {name: _classical(fit, k) for k, name in enumerate(names)}
    tables = [
        Table(frame, f"Analysis of variance of {name}", [] if k else heading, stars="pvalue")
        for k, (name, frame) in enumerate(frames.items())
    ]
    full = pd.concat(frames, names=["response"])
    return TableOfTests(*tables, notes=[*notes, *_notes(fit, False)], full=full)
