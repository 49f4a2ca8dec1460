"""One figure and one verdict for each assumption of a linear fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import listing
from mvmodels.base.linalg import column_norms, log_determinant
from mvmodels.base.triangle import invert_upper, upper_factor
from mvmodels.distributions.tails import chi2_pvalue, f_pvalue
from mvmodels.formula.terms import INTERCEPT
from mvmodels.inference.assumptions import box_statistic, mardia_table
from mvmodels.linear.engine.solved_design import Fitted

# The level of each check. It is strict because there are several, and MANOVA is robust to small
# departures.
CHECK_ALPHA = 0.01
# Box's test is also sensitive to heavy tails, so by convention it has a stricter level.
_BOX_ALPHA = 0.001
LARGE_COOK = 0.5
_LARGE_VIF = 10


@dataclass(frozen=True)
class Finding:
    """A row of the table. `remark` is printed if the assumption is doubtful."""

    assumption: str
    measure: str
    statistic: float
    pvalue: float
    is_doubtful: bool
    remark: str


def across_cells(residuals: FloatArray, cells: IntArray) -> list[Finding]:
    """Box's M; or, if a cell is too small for it, Levene's test of the distances."""
    samples = [residuals[cells == cell] for cell in np.flatnonzero(np.bincount(cells) > 1)]
    if len(samples) < 2:
        return []
    name = "Equal covariances across cells"
    remark = (
        "The cells differ in their covariances. That alone can make the pooled residuals look "
        "skewed, heavy-tailed or outlying."
    )
    df = np.array([len(sample) - 1 for sample in samples])
    factors = [upper_factor(x - x.mean(axis=0)) / np.sqrt(len(x) - 1) for x in samples]
    if all(np.abs(np.diag(r)).min() > 1e-6 * np.abs(residuals).max() for r in factors):
        _, chi2, df_test, _ = box_statistic(factors, df)
        pvalue = chi2_pvalue(chi2, df_test)
        return [Finding(name, "Box's M", chi2, pvalue, pvalue < _BOX_ALPHA, remark)]
    lengths = [np.linalg.norm(x - np.median(x, axis=0), axis=1) for x in samples if len(x) > 2]
    within = sum(len(x) * x.var() for x in lengths)
    if len(lengths) < 2 or not within > 0:
        return []
    every, df_num = np.concatenate(lengths), len(lengths) - 1
    df_den = len(every) - len(lengths)
    f = (len(every) * every.var() - within) / df_num / (within / df_den)
    pvalue = f_pvalue(f, df_num, df_den)
    return [Finding(name, "Levene's F", f, pvalue, pvalue < CHECK_ALPHA, remark)]


def along_fitted(residuals: FloatArray, means: FloatArray, names: pd.Index) -> list[Finding]:
    """Koenker's test of each response on its fitted values: the smallest Bonferroni p-value."""
    squares, centred = residuals**2 - np.mean(residuals**2, axis=0), means - means.mean(axis=0)
    varies = column_norms(centred) > 1e-12 * column_norms(means)
    varies &= column_norms(squares) > 1e-9 * column_norms(residuals**2)
    if not varies.any():
        return []
    first, second = (x[:, varies] / column_norms(x[:, varies]) for x in (squares, centred))
    chi2 = len(means) * np.sum(first * second, axis=0) ** 2
    pvalue = min(chi2_pvalue(chi2.max(), 1) * len(chi2), 1.0)
    remark = (
        f"The variance of {listing([names[varies][chi2.argmax()]])} changes with its fitted value. "
        "A log transformation often helps."
    )
    name = "Equal spread along fitted values"
    return [Finding(name, "Koenker", chi2.max(), pvalue, pvalue < CHECK_ALPHA, remark)]


def normality(residuals: FloatArray) -> list[Finding]:
    """Mardia's two tests."""
    centred = residuals - residuals.mean(axis=0)
    if len(centred) < centred.shape[1] + 3 or np.linalg.matrix_rank(centred) < centred.shape[1]:
        return []
    tests = mardia_table(np.linalg.qr(centred)[0] * np.sqrt(len(centred) - 1))
    remarks = {
        "skewness": "The residuals look skewed, which can upset any test of small, unequal cells.",
        "kurtosis": "The residuals' tails do not look like those of a normal distribution.",
    }
    return [
        Finding(
            f"Normality: {name}", "Mardia", row.statistic, row.pvalue, row.pvalue < CHECK_ALPHA, x
        )
        for name, x in remarks.items()
        for row in [tests.loc[name]]
    ]


def single_rows(squares: pd.Series, cook: pd.Series, p: int, df: int) -> list[Finding]:
    """The most outlying row, after Bonferroni, and the most influential."""
    outlying, influential = (listing(x.index[[x.argmax()]].tolist()) for x in (squares, cook))
    found = []
    if df > p:
        f = squares.max() / max(df - squares.max(), 1e-12) * (df - p) / p
        pvalue = min(f_pvalue(f, p, df - p) * len(squares), 1.0)
        remark = f"Row {outlying} is an outlier: see outlier_test()."
        found.append(Finding("No outliers", "largest F", f, pvalue, pvalue < 0.05, remark))
    remark = f"Row {influential} is highly influential: see get_influence() and fragility()."
    is_large = cook.max() > LARGE_COOK * p
    return [*found, Finding("No dominant row", "Cook's D", cook.max(), np.nan, is_large, remark)]


def variance_inflation(fitted: Fitted) -> pd.DataFrame:
    """Fox and Monette's generalised VIF of each term, as R's ``car::vif``."""
    solution, slices = fitted.solution, fitted.design.coding.slices
    owners = np.empty(len(solution.kept), dtype=object)
    for term, columns in slices.items():
        owners[columns] = None if term == INTERCEPT else term.name
    owners = owners[solution.kept]
    slopes = np.array([owner is not None for owner in owners], dtype=bool)
    r = upper_factor(solution.r_x[:, np.argsort(slopes, kind="stable")])
    r, owners = r[(~slopes).sum() :, (~slopes).sum() :], owners[slopes]
    inverse, rows = invert_upper(r), {}
    for name in dict.fromkeys(owners):
        own = owners == name
        logs = sum(log_determinant(upper_factor(x)) for x in (r[:, own], inverse[own].T))
        with np.errstate(over="ignore"):
            rows[name] = [np.exp(logs), own.sum(), np.exp(logs / (2 * own.sum()))]
    frame = pd.DataFrame(list(rows.values()), list(rows), ["gvif", "df", "se_factor"], dtype=float)
    return frame.astype({"df": int})


def collinearity(inflation: pd.DataFrame) -> list[Finding]:
    """A row for each term, if there are several."""
    return [
        Finding(
            f"Collinearity: {name}",
            "GVIF",
            row["gvif"],
            np.nan,
            row["se_factor"] ** 2 > _LARGE_VIF,
            f"Other terms multiply the standard errors of '{name}' by {row['se_factor']:.1f}.",
        )
        for name, row in inflation.iterrows()
        if len(inflation) > 1
    ]
