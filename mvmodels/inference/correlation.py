"""The test of one correlation."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing
from mvmodels.base.linalg import ROUNDING, column_norms
from mvmodels.base.options import check_fraction, choose
from mvmodels.base.results import HypothesisTest
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.distributions.tails import normal_critical
from mvmodels.drawing.ellipses import plot_pair
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RELATIONS = {"two-sided": "equal to", "greater": "at most", "less": "at least"}


def unit_columns(
    centred: FloatArray, size: FloatArray, names: list[str], where: str = ""
) -> tuple[FloatArray, FloatArray]:
    """Centred columns scaled to length one, and their lengths. A constant one is refused.

    `size` holds the norms before centring, to recognise a column that is constant but for rounding.
    """
    centred_norm = column_norms(centred)
    if constant := [names[j] for j in np.flatnonzero(centred_norm <= ROUNDING * size)]:
        verb, them = ("is", "it") if len(constant) == 1 else ("are", "them")
        raise DataError(
            f"{listing(constant)} {verb} constant{where}, so no correlation with {them} is "
            f"defined. Leave {them} out."
        )
    return centred / centred_norm, centred_norm


def correlation_t(r: Any, df: float) -> Any:
    """Student's t for the hypothesis of no correlation."""
    with np.errstate(divide="ignore"):
        return r * np.sqrt(df) / np.sqrt((1 - r) * (1 + r))


def _fisher(r: float) -> float:
    return float(np.arctanh(r) if abs(r) < 1 else r * np.inf)


class CorrelationTest(HypothesisTest):
    """The result of `cor_test`.

    Attributes
    ----------
    estimate : float
        Pearson's correlation.
    statistic : float
        t, or Fisher's z.
    df : float
        n - 2 for t; infinite for z.
    pvalue : float
    nobs : int
    """

    _glance = ("nobs", "statistic", "pvalue", "estimate")

    def __init__(
        self, r: float, design: Design, rho: float, method: str, alternative: str, pair: str
    ) -> None:
        self._design, nobs = design, design.nobs
        self.estimate, self.nobs, self._alternative = r, nobs, alternative
        df: float = nobs - 2 if method == "t" else np.inf
        if method == "t":
            statistic = correlation_t(np.float64(r), df)
            below, above = special.stdtr(df, [statistic, -statistic])
        else:
            statistic = (_fisher(r) - _fisher(rho)) * np.sqrt(nobs - 3)
            below, above = special.ndtr([statistic, -statistic])
        pvalues = {"two-sided": 2 * min(below, above), "greater": above, "less": below}
        estimate = pd.DataFrame([{"r": r, **self.conf_int()}])
        title = "Correlation, with its 95% interval by Fisher's z"
        super().__init__(
            f"Test of a correlation: {'Student' if method == 't' else 'Fisher'}'s {method}",
            f"the correlation of {pair} is {_RELATIONS[alternative]} {rho:g}.",
            Table(estimate, title, formats=4, show_index=False, kinds="correlation"),
            name=method,
            statistic=statistic,
            df=df,
            pvalue=pvalues[alternative],
            heading=[f"Rows: {design.describe_rows()}"],
        )

    def _apa_figures(self) -> dict[str, float]:
        return {"r": self.estimate}

    def conf_int(self, alpha: float = 0.05) -> pd.Series:
        """The interval by Fisher's z, as ``lower`` and ``upper``; one-sided if the test is.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        alpha = check_fraction("alpha", alpha)
        lower, upper = -1.0, 1.0
        if self.nobs > 3:
            quantile = normal_critical(alpha if self._alternative == "two-sided" else 2 * alpha)
            z, margin = _fisher(self.estimate), quantile / np.sqrt(self.nobs - 3)
            lower = lower if self._alternative == "less" else np.tanh(z - margin)
            upper = upper if self._alternative == "greater" else np.tanh(z + margin)
        return pd.Series({"lower": lower, "upper": upper})

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The rows, with the ellipse that would hold 95% of them if they were normal.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        design = self._design
        columns = [
            design.predictor_matrix(),
            *([design.response_matrix()] if design.response_names else []),
        ]
        names = [*design.predictor_names, *design.response_names]
        return plot_pair(
            pd.DataFrame(np.hstack(columns), columns=names), f"r = {self.estimate:.3f}", ax
        )

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return self.table.assign(estimate=self.estimate, **self.conf_int(alpha))


@public
def cor_test(
    formula: str,
    data: Any,
    *,
    rho: float = 0,
    method: str | None = None,
    alternative: str = "two-sided",
    subset: Any = None,
    missing: str = "drop",
) -> CorrelationTest:
    """Test Pearson's correlation of two variables.

    Parameters
    ----------
    formula : str
        ``"a ~ b"``, or R's ``"~ a + b"``.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    rho : float
        The correlation under the null hypothesis.
    method : {"t", "z"}, optional
        By default t on n - 2 df if `rho` is zero, as in R's ``cor.test``, and otherwise Fisher's
        z = (artanh r - artanh ρ)·√(n - 3).
    alternative : {"two-sided", "greater", "less"}
        How the correlation differs from `rho` if the null hypothesis is false.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    CorrelationTest
        With ``estimate``, ``statistic``, ``df``, ``pvalue`` and ``conf_int()``.

    Examples
    --------
    >>> import mvmodels as mv
    >>> test = mv.cor_test("mpg ~ wt", mv.datasets.load("mtcars"))
    >>> print(round(test.estimate, 4), round(test.statistic, 3), test.df)
    -0.8677 -9.559 30
    """
    if not isinstance(rho, int | float | np.integer | np.floating) or not -1 < rho < 1:
        raise OptionError(f"rho must be a number between -1 and 1; got {rho!r}.")
    default = "z" if rho else "t"
    method = choose("method", default if method is None else method, "tz", {"fisher": "z"})
    if method == "t" and rho:
        raise OptionError("The t test holds only for rho=0. Use method='z'.")
    alternative = choose("alternative", alternative, _RELATIONS, {"two.sided": "two-sided"})
    one_sided = isinstance(formula, str) and formula.lstrip().startswith("~")
    design = build_design(
        formula,
        data,
        response="none" if one_sided else "numeric",
        predictors="numeric",
        missing=missing,
        subset=subset,
    )
    names = [*design.predictor_names, *design.response_names]
    if len(names) != 2:
        raise FormulaError(
            f"cor_test takes two variables, as in 'a ~ b'; got {listing(names)}. For two sets of "
            "variables use mv.cross_cor_test."
        )
    fewest = 3 if method == "t" else 4
    if design.nobs < fewest:
        raise DataError(
            f"The {method} test needs at least {fewest} rows; got {counted(design.nobs, 'row')}."
        )
    factor = design.triangle().r[:, 1:]
    unit = unit_columns(factor[1:], column_norms(factor), names)[0]
    r = float(np.clip(unit[:, 0] @ unit[:, 1], -1, 1))
    pair = " and ".join(names if one_sided else names[::-1])
    return CorrelationTest(r, design, float(rho), method, alternative, pair)
