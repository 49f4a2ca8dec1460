"""Whether two sets of variables are correlated, judged pair by pair."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent, solve_upper
from mvmodels.base.options import check_fraction
from mvmodels.base.results import TableResult, output
from mvmodels.base.triangle import upper_factor
from mvmodels.covariance.inputs import given_moments
from mvmodels.covariance.moments import Moments
from mvmodels.covariance.validity import SINGULAR
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title, choose_adjustment
from mvmodels.distributions.tails import t_critical, t_pvalue
from mvmodels.drawing.structure.latent import correlation_dots
from mvmodels.inference.correlation import correlation_t, unit_columns
from mvmodels.report.numbers import format_pvalue
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class VariableSet:
    """Centred variables, or a triangular factor of them, scaled to columns of unit norm.

    `centred_norm` holds their norms before that scaling, and `size` those before centring.
    """

    names: list[str]
    unit: FloatArray
    centred_norm: FloatArray
    size: FloatArray

    def slopes_on(self, other: "VariableSet") -> pd.DataFrame:
        """A column for the regression of each of these variables. An aliased slope is NaN."""
        n_others = len(other.names)
        scales = ColumnScales(np.ones(n_others), other.size / other.centred_norm)
        r, kept = drop_dependent(np.hstack([other.unit, self.unit]), n_others, scales)
        rank = int(kept.sum())
        slopes = np.full((n_others, len(self.names)), np.nan)
        slopes[kept] = solve_upper(r[:rank, :rank], r[:rank, rank:])
        return pd.DataFrame(
            slopes * self.centred_norm / other.centred_norm[:, None], other.names, self.names
        )


class TwoSets:
    """The correlations and slopes between the two sets of variables of a result."""

    _x: VariableSet
    _y: VariableSet

    @output
    def cross_corr(self) -> pd.DataFrame:
        """The correlations, with a row for each y and a column for each x."""
        x, y = self._x, self._y
        return pd.DataFrame(np.clip(y.unit.T @ x.unit, -1, 1), y.names, x.names)

    @output
    def coef_y_on_x(self) -> pd.DataFrame:
        """The slopes of each y (a column) on all the x; NaN for an aliased x."""
        return self._y.slopes_on(self._x)

    @output
    def coef_x_on_y(self) -> pd.DataFrame:
        """The slopes of each x (a column) on all the y; NaN for an aliased y."""
        return self._x.slopes_on(self._y)


def _split(
    design: Design, centred: FloatArray, size: FloatArray, where: str = ""
) -> tuple[VariableSet, VariableSet]:
    """The predictors and the responses, scaled. A constant column is refused."""
    x, y, q = design.predictor_names, design.response_names, len(design.predictor_names)
    return (
        VariableSet(x, *unit_columns(centred[:, :q], size[:q], x, where), size[:q]),
        VariableSet(y, *unit_columns(centred[:, q:], size[q:], y, where), size[q:]),
    )


def sets_of_triangle(design: Design, r: FloatArray) -> tuple[VariableSet, VariableSet]:
    """The right and the left side of a formula, from the factor of [1 | X | Y]."""
    return _split(design, r[1:, 1:], column_norms(r[:, 1:]))


def read_matrix(
    formula: str, data: Any, cov: Any, nobs: int | None, *for_rows: Any
) -> tuple[Design, Moments] | None:
    """A formula read on the variables of `cov`, and its moments; None if there are rows."""
    if (data is None) == (cov is None):
        raise OptionError("Pass either the rows of data or cov=, but not both.")
    if cov is None:
        if nobs is not None:
            raise OptionError("nobs goes with cov=. The rows of data are counted.")
        return None
    if any(option is not None for option in for_rows):
        raise OptionError("subset= and groups= need rows of data, which a matrix does not hold.")
    moments = given_moments(cov, nobs)
    if nobs is not None:
        moments.warn_of_kind("The tests")
    template = pd.DataFrame(dict.fromkeys(moments.names, np.arange(1.0, 9.0)))
    design = build_design(formula, template, predictors="numeric")
    used = [*design.predictor_names, *design.response_names]
    if derived := [name for name in used if name not in moments.names]:
        raise FormulaError(
            f"A matrix holds no covariances of {listing(derived)}. Name its own variables, or pass "
            "the rows of data."
        )
    return design, moments


def sets_of_matrix(design: Design, moments: Moments) -> tuple[VariableSet, VariableSet]:
    """The right and the left side of a formula, with standard deviations in place of norms."""
    used = [moments.names.index(x) for x in [*design.predictor_names, *design.response_names]]
    values, vectors = np.linalg.eigh(moments.corr[np.ix_(used, used)])
    # Set tiny eigenvalues to zero: their square roots would look like real variation.
    root = (vectors * np.sqrt(np.where(values > SINGULAR, values, 0))).T
    return _split(design, root * moments.sd[used], moments.sd[used])


def _sets_within_groups(design: Design) -> tuple[VariableSet, VariableSet]:
    (groups,) = design.groups.values()
    values = np.hstack([design.predictor_matrix(), design.response_matrix()])
    means = pd.DataFrame(values).groupby(groups.codes).transform("mean").to_numpy()
    factor = upper_factor(values - means)
    return _split(design, factor, column_norms(values), " within every group")


def _level_for_one_pair(alpha: float, n_pairs: int, adjust: str | None) -> float:
    """The p-value below which a pair is significant, whatever the other pairs show."""
    if adjust is None:
        return alpha
    if adjust == "sidak":
        return float(-np.expm1(np.log1p(-alpha) / n_pairs))
    penalty = float(np.sum(1 / np.arange(1, n_pairs + 1))) if adjust == "by" else 1.0
    return alpha / (n_pairs * penalty)


class CrossCorrelationTest(TwoSets, TableResult):  # type: ignore[misc]
    """The result of `cross_cor_test`. The left side of the formula is y, and the right side x.

    Attributes
    ----------
    table : DataFrame
        A row for each pair (y, x): ``r``, ``t``, ``df``, ``pvalue`` and ``pvalue_adj``.
    statistic : float
        The largest absolute t.
    df : int
        n - 2, or n - g - 1 within g groups.
    pvalue : float
        For the two sets as a whole: the smallest adjusted p-value. With ``adjust=None`` it is
        still Bonferroni's.
    critical_r : float
        A pair whose absolute r exceeds this is significant, whatever the other pairs show.
    null : str
    nobs : int
    """

    _glance = ("nobs", "statistic", "pvalue")

    def __init__(
        self, design: Design, given: Moments | None, adjust: str | None, alpha: float
    ) -> None:
        n_groups = max((len(groups.levels) for groups in design.groups.values()), default=1)
        self.nobs = design.nobs if given is None else given.need_nobs("Testing correlations")
        self.df, self._alpha = self.nobs - n_groups - 1, alpha
        pooled = f" within {counted(n_groups, 'group')}" if design.groups else ""
        if self.df < 1:
            raise DataError(
                f"Testing correlations{pooled} needs at least {n_groups + 2} rows; got "
                f"{counted(self.nobs, 'row')}."
            )
        if given is not None:
            self._x, self._y = sets_of_matrix(design, given)
        elif design.groups:
            self._x, self._y = _sets_within_groups(design)
        else:
            self._x, self._y = sets_of_triangle(design, design.triangle().r)
        r = self.cross_corr.to_numpy().ravel()
        t = correlation_t(r, self.df)
        p = t_pvalue(t, self.df)
        adjusted = adjust_pvalues(p, adjust)
        critical_t = t_critical(_level_for_one_pair(alpha, r.size, adjust), self.df)
        self.statistic = float(np.abs(t).max())
        self.pvalue = float(adjusted.min() if adjust else min(r.size * p.min(), 1.0))
        self.critical_r = float(critical_t / np.sqrt(self.df + critical_t**2))
        self.null = f"no variable of one set is correlated with any of the other{pooled}."
        index = pd.MultiIndex.from_product([self._y.names, self._x.names], names=["y", "x"])
        columns = {"r": r, "t": t, "df": self.df, "pvalue": p, "pvalue_adj": adjusted}
        pairs = Table(
            pd.DataFrame(columns, index),
            "Each pair"
            + (f", with {adjustment_title(adjust)} adjustment" if adjust and r.size > 1 else ""),
            formats={"r": 4, "t": 3},
            stars="pvalue_adj",
        )
        overall = f"{adjustment_title(adjust or 'bonferroni')}, {counted(r.size, 'pair')}"
        self._facts = facts(
            {
                "Formula": design.formula.text,
                **({"Rows": design.describe_rows()} if given is None else given.describe()),
                "Null hypothesis": self.null,
                "Overall p-value": f"{format_pvalue(self.pvalue)} ({overall})",
                "Critical |r|": f"{self.critical_r:.4f} at level {alpha:g}",
            }
        )
        super().__init__(pairs)

    def summary(self) -> Summary:
        """The overall test, each pair's test, and each set's regression on the other."""
        slopes = self.coef_y_on_x, self.coef_x_on_y
        aliased = [name for each in slopes for name in each.index[each.isna().any(axis=1)]]
        note = f"No slope is estimated for {listing(aliased)}: collinear with earlier variables."
        tables = [self._facts, *self._tables, *regression_tables(*slopes)]
        return Summary("Correlations between two sets", tables, [note] if aliased else [])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot each pair's correlation against the critical value, from the largest down.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        table = self.table
        names, marked = [f"{y} with {x}" for y, x in table.index], table["pvalue_adj"] < self._alpha
        return correlation_dots(
            names, table["r"].to_numpy(), marked.to_numpy(), self.critical_r, ax
        )


def regression_tables(y_on_x: pd.DataFrame, x_on_y: pd.DataFrame) -> list[Table]:
    """Each set's slopes on the other, for a summary."""
    return [
        Table(y_on_x, "Slopes of each y (a column) on the x", headers=None),
        Table(x_on_y, "Slopes of each x (a column) on the y", headers=None),
    ]


@public
def cross_cor_test(
    formula: str,
    data: Any = None,
    *,
    cov: Any = None,
    nobs: int | None = None,
    groups: Any = None,
    adjust: str | None = "bonferroni",
    alpha: float = 0.05,
    subset: Any = None,
    missing: str = "drop",
) -> CrossCorrelationTest:
    """Test every correlation between two sets of variables, and the sets as a whole.

    Parameters
    ----------
    formula : str
        Such as ``"cbind(a, b) ~ x + z"``.
    data : DataFrame or dict, optional
        The rows.
    cov : square DataFrame or array_like, optional
        A covariance or correlation matrix, in place of `data`. For one that is pooled within g
        groups, give n - g + 1 as `nobs`.
    nobs : int, optional
        The number of rows behind `cov`.
    groups : str or array_like, optional
        A column's name or a label for each row. Correlations and slopes are then pooled within
        the groups.
    adjust : {"bonferroni", "holm", "hochberg", "sidak", "bh", "by", None}
        How the p-values allow for the number of pairs.
    alpha : float
        The level for ``critical_r``.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or refused.

    Returns
    -------
    CrossCorrelationTest

    Examples
    --------
    >>> import mvmodels as mv
    >>> savings = mv.datasets.load("savings")
    >>> test = mv.cross_cor_test("cbind(sr, dpi, ddpi) ~ pop15 + pop75", savings)
    >>> print(round(test.critical_r, 4))
    0.3692
    """
    adjust, alpha = choose_adjustment(adjust), check_fraction("alpha", alpha)
    if given := read_matrix(formula, data, cov, nobs, groups, subset):
        return CrossCorrelationTest(*given, adjust, alpha)
    design = build_design(
        formula, data, predictors="numeric", missing=missing, group=groups, subset=subset
    )
    return CrossCorrelationTest(design, None, adjust, alpha)
