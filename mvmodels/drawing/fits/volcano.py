"""The volcano plot and the histogram of the p-values of many responses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    label_axes,
    legend,
    panels,
    point_style,
    say_left_out,
)
from mvmodels.drawing.marks import name_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_NAMED, _BINS = 6, 5, 20


def _volcano(ax: "Axes", ranked: pd.DataFrame, alpha: float, are_ratios: bool) -> None:
    y = -np.log10(np.maximum(ranked["pvalue"].to_numpy(), np.finfo(float).tiny))
    if "estimate" in ranked:
        x, label = ranked["estimate"].to_numpy(), "Ratio" if are_ratios else "Estimate"
        ax.set_xscale("log" if are_ratios else "linear")
        ax.axvline(int(are_ratios), color=GREY, linewidth=1, linestyle="--")
    else:
        x = -np.log10((np.arange(len(y)) + 0.5) / len(y))
        label = "Expected -log10 p, with no effect"
        ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--")
    is_found, style = ranked["pvalue_adj"].to_numpy() < alpha, point_style(len(y))
    ax.scatter(x[~is_found], y[~is_found], color=GREY, **style)
    style["alpha"] = 0.85
    found = ax.scatter(x[is_found], y[is_found], color=RED, **style)
    ax.set_ylim(0, 1.1 * y.max(initial=1))
    # The strongest responses can be in either upper corner, so the legend goes below the panel.
    key = f"adj. p < {alpha:g}: {is_found.sum():,} of {len(y):,}"
    legend(ax, [found], [key], loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    label_axes(ax, label, "-log10 p")
    top = np.flatnonzero(is_found)[:_MOST_NAMED]
    name_points(ax, x[top], y[top], ranked.index[top], np.column_stack([x, y]))


def plot_ranking(tests: Mapping[str, pd.DataFrame], alpha: float, are_ratios: bool) -> "Figure":
    """A row of two panels for each table, whose rows are in order of their p-values."""
    shown = list(tests.items())[:_MOST_ROWS]
    figure, axes = panels(2 * len(shown), 2, (4.6, 3.9))
    for left, right, (title, frame) in zip(axes[::2], axes[1::2], shown, strict=True):
        ranked = frame[frame["pvalue"].notna()]
        _volcano(left, ranked, alpha, are_ratios)
        label_axes(left, title=title)
        right.hist(ranked["pvalue"], bins=_BINS, range=(0, 1), color=BLUE, alpha=0.6)
        flat = right.axhline(len(ranked) / _BINS, color=GREY, linewidth=1, linestyle="--")
        legend(right, [flat], ["Expected with no effect"], loc="upper right")
        right.set_ylim(top=1.15 * right.get_ylim()[1])
        label_axes(right, "p-value", "Responses", title)
    return say_left_out(figure, None, len(shown), len(tests), "comparisons")
