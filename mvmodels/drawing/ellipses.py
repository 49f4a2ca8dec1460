"""Ellipses: confidence regions, and hypothesis-error plots."""

import itertools
from collections.abc import Mapping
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
    point_style,
)
from mvmodels.drawing.marks import draw_ellipse, name_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED_MEANS = 12


def plot_region(
    centre: pd.Series,
    shape: FloatArray,
    radius: float,
    title: str,
    points: FloatArray | None,
    ax: "Axes | None",
) -> "Figure":
    """An ellipse with its projections on the axes, or an interval if there is one variable."""
    figure, ax = one_panel(ax, (5.6, 4.6 if len(centre) > 1 else 1.8))
    middle, half_widths = centre.to_numpy(), radius * np.sqrt(np.diag(shape))
    if len(centre) == 1:
        ax.errorbar(middle, [0], xerr=half_widths, fmt="o", color=BLUE, capsize=5)
        ax.set_yticks([])
        points = None if points is None else np.column_stack([points, np.zeros(len(points))])
    else:
        draw_ellipse(ax, middle, shape, radius, fill=0.12)
        ax.scatter(middle[0], middle[1], color=BLUE, marker="+", s=70)
        for side in (-1, 1):
            ax.axvline(middle[0] + side * half_widths[0], color=GREY, linewidth=0.8, linestyle=":")
            ax.axhline(middle[1] + side * half_widths[1], color=GREY, linewidth=0.8, linestyle=":")
    if points is not None:
        ax.scatter(points[:, 0], points[:, 1], color=RED, marker="x", s=50)
    label_axes(ax, centre.index[0], centre.index[1] if len(centre) > 1 else None, title)
    return figure


def plot_hypothesis_error(
    centre: pd.Series,
    error: FloatArray,
    hypotheses: Mapping[str, FloatArray],
    means: Mapping[str, pd.DataFrame],
    radius: float,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """The error ellipse and each term's, for every pair of the variables of `centre`."""
    pairs = [list(pair) for pair in itertools.combinations(range(len(centre)), 2)]
    if len(pairs) == 1:
        figure, only = one_panel(ax)
        axes = [only]
    else:
        figure, axes = panels(len(pairs), size=(3.9, 3.6))
    for pair, panel in zip(pairs, axes, strict=True):
        middle, block = centre.to_numpy()[pair], np.ix_(pair, pair)
        handles = [
            draw_ellipse(panel, middle, error[block], radius, 0.15, color=GREY, linestyle="--")
        ]
        for number, shape in enumerate(hypotheses.values()):
            handles.append(draw_ellipse(panel, middle, shape[block], radius, color=colour(number)))
        for number, name in enumerate(hypotheses):
            if name in means and len(means[name]) <= _MOST_NAMED_MEANS:
                x, y = means[name].to_numpy()[:, pair].T
                panel.scatter(x, y, color=colour(number), s=22, zorder=3)
                name_points(panel, x, y, means[name].index, color=colour(number))
        label_axes(panel, *centre.index[pair])
    names = ["Error", *hypotheses]
    if len(pairs) == 1:
        legend(axes[0], handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        label_axes(axes[0], title=title)
    else:
        legend(figure, handles, names, loc="outside lower center", ncols=min(len(names), 5))
        figure.suptitle(title)
    return figure


def plot_pair(pair: pd.DataFrame, title: str, ax: "Axes | None") -> "Figure":
    """Two columns against each other, in the ellipse that holds 95% of normal data."""
    figure, ax = one_panel(ax, (5.6, 4.8))
    ax.scatter(*pair.to_numpy().T, color=BLUE, **point_style(len(pair)))
    draw_ellipse(ax, pair.mean().to_numpy(), pair.cov().to_numpy(), np.sqrt(-2 * np.log(0.05)))
    label_axes(ax, pair.columns[0], pair.columns[1], title)
    return figure
