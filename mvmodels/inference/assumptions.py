"""Tests of what MANOVA assumes: equal covariance matrices, and multivariate normality."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError, listing
from mvmodels.base.linalg import column_scales, drop_dependent, log_determinant, solve_upper
from mvmodels.base.options import check_count, positions_of
from mvmodels.base.results import HypothesisTest, TableResult
from mvmodels.base.triangle import upper_factor
from mvmodels.design.build import build_design, with_formula
from mvmodels.design.design import Design
from mvmodels.design.model import DesignModel
from mvmodels.distributions.tails import chi2_critical, chi2_pvalue, normal_pvalue
from mvmodels.drawing.canvas import label_axes, one_panel, say_left_out
from mvmodels.drawing.ellipses import plot_hypothesis_error
from mvmodels.drawing.marks import chi2_qq
from mvmodels.formula.terms import Variable
from mvmodels.inference.samples import cells, covariance_factor
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_FOR_MARDIA = 100
# Up to this many df in a group for each variable, Box's χ² can reject over 7% of true hypotheses.
_BOX_DF_PER_VARIABLE = 2


def box_statistic(
    factors: Sequence[FloatArray], df: IntArray
) -> tuple[float, float, int, FloatArray]:
    """M, its χ² and df, and the log determinants, from the factor of each group's covariance."""
    shares = np.sqrt(df / df.sum())
    pooled = upper_factor(np.vstack([s * r for s, r in zip(shares, factors, strict=True)]))
    log_dets = np.array([log_determinant(r) for r in [*factors, pooled]])
    m = float(df @ (log_dets[-1] - log_dets[:-1]))
    p, g = len(pooled), len(df)
    correction = (np.sum(1 / df) - 1 / df.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (g - 1))
    return m, m * (1 - correction), (g - 1) * p * (p + 1) // 2, log_dets


class BoxTest(HypothesisTest):
    """Box's M test, with ``statistic``, ``df`` and ``pvalue``, and a plot of what it compares."""

    def __init__(self, design: Design, by: Sequence[Variable]) -> None:
        groups, y, names = cells(design, by), design.response_matrix(), design.response_names
        sizes = np.bincount(groups.codes)
        df = sizes - 1
        factors = []
        for code, name in enumerate(groups.categories):
            sample = y[groups.codes == code]
            centred, where = sample - sample.mean(axis=0), f" in group '{name}'"
            factors.append(covariance_factor(centred, sample, len(sample) - 1, names, where))
        m, statistic, df_test, log_dets = box_statistic(factors, df)
        by_group = pd.DataFrame(
            {"n": [*sizes, sizes.sum()], "log determinant": log_dets},
            [*groups.categories, "(pooled)"],
        )
        unused = [variable.label for variable in design.formula.predictors if variable not in by]
        notes = [f"The responses are not adjusted for {listing(unused)}."] if unused else []
        if df.min() <= _BOX_DF_PER_VARIABLE * y.shape[1]:
            notes.append(
                "With so few rows in a group for each variable, this test rejects too often."
            )
        self._factors = dict(zip(groups.categories, factors, strict=True))
        self._group_df, self._names = df, names
        super().__init__(
            "Box's M test",
            "the groups have the same covariance matrix",
            Table(by_group, "Covariance matrices"),
            name="Chi-squared",
            statistic=statistic,
            df=df_test,
            pvalue=chi2_pvalue(statistic, df_test),
            figures={"box_m": m},
            heading=[f"Model: {design.formula.text}", f"Rows: {design.describe_rows()}"],
            notes=notes,
        )

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The 68% ellipse of each group's covariance and of the pooled one, about one centre.

        Parameters
        ----------
        responses : sequence of str, optional
            A panel is drawn for each pair. The first four by default, or two with `ax`.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        names = self._names
        shown = positions_of("responses", responses or names[: 4 if ax is None else 2], names)
        if ax is not None and len(shown) > 2:
            raise OptionError("With ax, name at most two responses.")
        shapes = {name: r[:, shown].T @ r[:, shown] for name, r in self._factors.items()}
        pooled = np.average(list(shapes.values()), axis=0, weights=self._group_df)
        centre = pd.Series(0.0, [f"{names[j]}, centred" for j in shown])
        radius = np.sqrt(chi2_critical(0.32, min(len(shown), 2)))
        figure = plot_hypothesis_error(
            centre, pooled, shapes, {}, radius, "Covariances within groups", ax, error_name="Pooled"
        )
        return (
            figure if responses else say_left_out(figure, ax, len(shown), len(names), "responses")
        )


@public
def box_m(formula: Any, data: Any = None, *, subset: Any = None, missing: str = "drop") -> BoxTest:
    """Box's M test that groups share one covariance matrix.

    Parameters
    ----------
    formula : str or MLMResults
        ``"cbind(a, b) ~ group"``. With several factors, each cell is a group. A fit gives its own
        rows, responses and factors; its covariates and weights play no part.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    BoxTest
        ``statistic`` is Box's χ² approximation; ``table`` also has M itself, as ``box_m``.
        ``plot()`` draws the groups' covariance ellipses.

    Notes
    -----
    The test also rejects when the data are not normal, so it is usual to ask for p < 0.001.

    Examples
    --------
    >>> import mvmodels as mv
    >>> test = mv.box_m(". ~ Species", mv.datasets.load("iris"))
    >>> round(test.statistic, 2), test.df
    (140.94, 20)
    """
    if isinstance(model := getattr(formula, "model", formula), DesignModel):
        design = model._design.in_memory("Box's M")
        if data is not None or subset is not None:
            raise OptionError("A fit has its own rows. Pass it alone, or pass a formula and data.")
        if design.formula.random or design.response_labels() or np.isnan(design.observed()).any():
            raise DataError("Box's M needs independent rows with complete, numeric responses.")
        by = tuple(design.factors(design.formula.predictors))
    else:
        design = build_design(formula, data, missing=missing, subset=subset)
        by = design.formula.predictors
    if not by:
        raise FormulaError("Box's M compares groups: write 'cbind(a, b) ~ factor(group)'.")
    return BoxTest(design, by)


def mardia_table(whitened: FloatArray) -> pd.DataFrame:
    """Mardia's tests of rows with mean zero and unit covariance."""
    n, p = whitened.shape
    # Σᵢⱼ (zᵢ'zⱼ)³ is the sum of squared third moments, which needs no n x n matrix.
    moments = (np.sum((whitened.T * z @ whitened) ** 2) for z in whitened.T)
    skewness = float(sum(moments)) / n**2
    kurtosis = float(np.mean(np.sum(whitened**2, axis=1) ** 2))
    df = p * (p + 1) * (p + 2) // 6
    chi2 = n * skewness / 6
    small = chi2 * (p + 1) * (n + 1) * (n + 3) / (n * ((n + 1) * (p + 1) - 6))
    z = (kurtosis - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / n)
    rows = {
        "skewness": [skewness, chi2, df, chi2_pvalue(chi2, df)],
        "skewness_small_sample": [skewness, small, df, chi2_pvalue(small, df)],
        "kurtosis": [kurtosis, z, np.nan, normal_pvalue(z)],
    }
    return pd.DataFrame(rows, ["coefficient", "statistic", "df", "pvalue"]).T


class MardiaTest(TableResult):
    """Mardia's tests of multivariate normality.

    Attributes
    ----------
    skewness, kurtosis : float
        The coefficients b₁ and b₂, which for p normal variables are near 0 and p(p + 2).
    table : DataFrame
        The rows ``skewness`` (χ²), ``skewness_small_sample`` (χ²) and ``kurtosis`` (normal), with
        ``coefficient``, ``statistic``, ``df`` and ``pvalue``.
    """

    def __init__(self, whitened: FloatArray, design: Design, df_resid: int) -> None:
        self._df_resid = df_resid
        self._distances = np.sum(whitened**2, axis=1)
        self._index, self._p = design.index, whitened.shape[1]
        frame = mardia_table(whitened)
        self.skewness = float(frame.loc["skewness", "coefficient"])
        self.kurtosis = float(frame.loc["kurtosis", "coefficient"])
        subject = "residuals" if design.formula.responses else "variables"
        heading = [
            f"Model: {design.formula.text}",
            f"Rows: {design.describe_rows()}",
            f"Null hypothesis: the {subject} are multivariate normal",
        ]
        notes = []
        if len(whitened) < _FEWEST_FOR_MARDIA:
            notes.append(
                f"With fewer than {_FEWEST_FOR_MARDIA} rows, these tests tend to reject too seldom."
            )
        super().__init__(Table(frame, "Mardia's tests", heading, notes, stars="pvalue"))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The χ² Q-Q plot of the squared Mahalanobis distances.

        A simulated envelope holds each point in 95% of normal samples of this size.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        figure, ax = one_panel(ax, (5.2, 4.6))
        label_axes(ax, title="Multivariate normality")
        chi2_qq(ax, self._distances, self._p, self._index, df_resid=self._df_resid)
        return figure


@public
def mardia(
    formula: Any, data: Any = None, *, ddof: int = 1, subset: Any = None, missing: str = "drop"
) -> MardiaTest:
    """Mardia's tests of multivariate skewness and kurtosis.

    Parameters
    ----------
    formula : str
        ``"~ a + b"`` tests the variables; ``"cbind(a, b) ~ group"`` tests that model's residuals.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    ddof : {1, 0}
        The covariance has divisor n - `ddof`: 1 as in ``psych::mardia``, 0 as in Mardia's paper.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    MardiaTest

    Examples
    --------
    >>> import mvmodels as mv
    >>> setosa = mv.datasets.load("iris").head(50)
    >>> round(mv.mardia("~ . - Species", setosa, ddof=0).kurtosis, 3)
    26.538
    """
    ddof = check_count("ddof", ddof, low=0, high=1)
    formula, data = with_formula(formula, data)
    if isinstance(formula, str) and formula.lstrip().startswith("~"):
        design = build_design(
            formula, data, response="none", predictors="numeric", missing=missing, subset=subset
        )
        (x, y), names = np.hsplit(design.matrix(), [1]), design.predictor_names
    else:
        design = build_design(formula, data, missing=missing, subset=subset)
        if not design.formula.has_intercept:
            raise FormulaError("Mardia's tests need centred residuals, so keep the intercept.")
        x, y, names = design.matrix(), design.response_matrix(), design.response_names
    r = upper_factor(x)
    kept = drop_dependent(r, len(r), column_scales(r, constant_first=True))[1]
    q = np.linalg.qr(x[:, kept])[0]
    centred = y - y.mean(axis=0)
    residuals = centred - q @ (q.T @ centred)
    # Require one df more than the variables. Without it all Mahalanobis distances are equal.
    df = len(y) - int(kept.sum()) - 1
    factor = covariance_factor(residuals, y, df, names) * np.sqrt(df / (len(y) - ddof))
    return MardiaTest(solve_upper(factor, residuals.T, transposed=True).T, design, df + 1)
