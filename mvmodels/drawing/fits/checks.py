"""The figure of a fit's `check()`, and power curves."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    colour,
    label_axes,
    legend,
    one_panel,
    panels,
    plain_all,
    point_style,
)
from mvmodels.drawing.marks import chi2_qq, name_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 12
_LONGEST_NAME = 32


def _name_rows(ax: "Axes", names: list[str], total: int, x: str, title: str) -> None:
    half = _LONGEST_NAME // 2
    short = [s if len(s) <= _LONGEST_NAME else f"{s[: half - 1]}…{s[-half:]}" for s in names]
    ax.set_yticks(range(len(names)), plain_all(short), fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    if len(names) < total:
        title += f"\n{len(names)} of {total:,} shown"
    label_axes(ax, x, title=title)


def _bars(values: pd.Series, is_off: pd.Series, x: str, title: str, ax: "Axes") -> None:
    shown = values[values.index.isin(values.nlargest(_MOST_NAMES).index)]
    colours = [RED if is_off[name] else BLUE for name in shown.index]
    ax.barh(range(len(shown)), shown, color=colours, height=0.5)
    _name_rows(ax, list(shown.index), len(values), x, title)


def _rates(rates: pd.Series, levels: tuple[float, float, float], ax: "Axes") -> None:
    low, level, high = (100 * each for each in levels)
    ax.axvspan(low, high, color=GREY, alpha=0.15, linewidth=0)
    ax.axvline(level, color="black", linewidth=1)
    is_off = ~(100 * rates).between(low, high)
    _bars(100 * rates, is_off, "True nulls rejected, %", "Real error rate at 5%", ax)


def _by_cell(lengths: FloatArray, cells: pd.Categorical, ax: "Axes") -> None:
    counts = np.bincount(cells.codes)
    shown = np.sort(
        np.argsort(-counts, kind="stable")[: min(_MOST_NAMES, np.count_nonzero(counts))]
    )
    for place, code in enumerate(shown):
        own = lengths[cells.codes == code]
        jitter = np.arange(len(own)) * 0.618034 % 1 * 0.5 - 0.25
        ax.scatter(own, place + jitter, color=BLUE, **point_style(4 * len(lengths)))
        ax.vlines(np.sqrt(np.mean(own**2)), place - 0.35, place + 0.35, color=RED)
    names = [f"{cells.categories[code]} (n = {counts[code]:,})" for code in shown]
    _name_rows(ax, names, int(np.count_nonzero(counts)), "Length of residual", "Residuals by cell")


def _by_fitted(means: pd.DataFrame, residuals: FloatArray, ax: "Axes") -> None:
    ranks = ((means.round(12).rank() - 0.5) / len(means)).to_numpy().ravel()
    sizes = np.abs(residuals).ravel()
    ax.scatter(ranks, sizes, color=BLUE, **point_style(4 * len(sizes)))
    trend = pd.DataFrame({"x": ranks, "y": sizes}).groupby((6 * ranks).astype(int)).mean()
    ax.plot(trend["x"], trend["y"], color=RED, marker=".")
    label_axes(ax, "Quantile of fitted value", "|Standardised residual|", "Scale-location")


def _influence(cook: pd.Series, ax: "Axes") -> None:
    ax.scatter(np.arange(len(cook)), cook, color=BLUE, **point_style(2 * len(cook)))
    ax.locator_params(axis="x", integer=True)
    label_axes(ax, "Row position", "Cook's distance", "Influence")
    worst = np.argsort(-cook.to_numpy(), kind="stable")[:2]
    name_points(ax, worst, cook.iloc[worst], cook.index[worst])


def plot_check(
    *,
    rates: pd.Series,
    levels: tuple[float, float, float],
    squares: pd.Series,
    cells: pd.Categorical | None,
    means: pd.DataFrame,
    residuals: FloatArray,
    cook: pd.Series,
    inflation: pd.Series,
    df_resid: int = 0,
) -> "Figure":
    """A panel for each part of the check that applies."""
    has_rates, has_terms = bool(rates.notna().any()), len(inflation) > 1
    figure, axes = panels(3 + has_rates + (cells is not None) + has_terms, 2, (4.8, 3.2))
    if has_rates:
        _rates(rates.dropna(), levels, axes.pop(0))
    if cells is not None:
        _by_cell(np.sqrt(squares.to_numpy()), cells, axes.pop(0))
    _by_fitted(means, residuals, axes[0])
    label_axes(axes[1], title="Normality and outliers")
    chi2_qq(axes[1], squares.to_numpy(), means.shape[1], squares.index, df_resid)
    _influence(cook, axes[2])
    if has_terms:
        _bars(inflation, inflation**2 > 10, "Factor on standard errors", "Collinearity", axes[3])
    return figure


def plot_power(
    curves: pd.DataFrame, marks: pd.DataFrame, title: str, ax: "Axes | None"
) -> "Figure":
    """Each term's power against the index of `curves`, with a dot at its ``n`` and ``power``."""
    figure, ax = one_panel(ax)
    lines = []
    for position, (name, power) in enumerate(curves.items()):
        lines += ax.plot(curves.index, power, color=colour(position))
        ax.plot(*marks.loc[name, ["n", "power"]], "o", color=colour(position))
    ax.set_ylim(0, 1.03)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    label_axes(ax, curves.index.name, "Power", title)
    legend(ax, lines, curves.columns)
    return figure
