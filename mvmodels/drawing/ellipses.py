"""Ellipses: confidence regions, and hypothesis-error plots."""

import itertools
from collections.abc import Mapping, Sequence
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
    panels_or_axes,
    plain_all,
    point_style,
    side_legend,
)
from mvmodels.drawing.marks import draw_arrows, draw_ellipse, name_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED_MEANS = 12
# Panels are enlarged if the names of the groups have more letters than this in all.
_LETTERS_IN_A_SMALL_PANEL = 150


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
    *,
    arrows: pd.DataFrame | None = None,
    marks_zero: bool = False,
    error_name: str = "Error",
) -> "Figure":
    """The error ellipse and each term's, for every pair of the variables of `centre`.

    `arrows` holds correlations with the axes. `marks_zero` shows the origin as the null hypothesis.
    """
    if len(centre) == 1:
        shapes = {error_name: error, **hypotheses}
        return _plot_segments(centre, shapes, means, radius, title, ax, arrows, marks_zero)
    pairs = [list(pair) for pair in itertools.combinations(range(len(centre)), 2)]
    means = {name: each for name, each in means.items() if len(each) <= _MOST_NAMED_MEANS}
    n_letters = sum(len(str(level)) for each in means.values() for level in each.index)
    size = (3.9, 3.6) if n_letters <= _LETTERS_IN_A_SMALL_PANEL else (5.4, 4.8)
    figure, axes = panels_or_axes(len(pairs), ax, size=size if pairs[1:] else (6.4, 4.8))
    for pair, panel in zip(pairs, axes, strict=True):
        middle, block = centre.to_numpy()[pair], np.ix_(pair, pair)
        handles = [
            draw_ellipse(panel, middle, error[block], radius, 0.15, color=GREY, linestyle="--")
        ]
        for number, shape in enumerate(hypotheses.values()):
            handles.append(draw_ellipse(panel, middle, shape[block], radius, color=colour(number)))
        for number, name in enumerate(hypotheses):
            if name in means:
                x, y = means[name].to_numpy()[:, pair].T
                panel.scatter(x, y, color=colour(number), s=22, zorder=3)
                name_points(panel, x, y, means[name].index, color=colour(number))
        if marks_zero:
            panel.scatter(0, 0, color="black", marker="x", zorder=3)
            name_points(panel, [0], [0], ["H₀"])
        label_axes(panel, *centre.index[pair])
    names = [error_name, *hypotheses]
    if len(pairs) == 1:
        side_legend(axes[0], handles, names)
        label_axes(axes[0], title=title)
    else:
        legend(figure, handles, names, loc="outside lower center", ncols=min(len(names), 5))
        figure.suptitle(title)
    if arrows is not None:
        reach = radius * np.sqrt(max(shape.max() for shape in [error, *hypotheses.values()]))
        axes[0].set_aspect("equal", adjustable="datalim")
        draw_arrows(axes[0], 0.8 * reach * arrows.to_numpy(), list(arrows.index), color="black")
    return figure


def _plot_segments(
    centre: pd.Series,
    shapes: Mapping[str, FloatArray],
    means: Mapping[str, pd.DataFrame],
    radius: float,
    title: str,
    ax: "Axes | None",
    arrows: pd.DataFrame | None,
    marks_zero: bool,
) -> "Figure":
    """An HE plot in one dimension, where the error and each hypothesis are line segments."""
    bars = pd.Series() if arrows is None else arrows.iloc[:, 0]
    bars = bars.sort_values(key=abs, ascending=False)[:_MOST_NAMED_MEANS]
    names, middle = [*shapes, *(f"{k} (r = {r:.2f})" for k, r in bars.items())], centre.iloc[0]
    figure, ax = one_panel(ax, (6.4, 1.6 + 0.45 * len(names)))
    halves = radius * np.sqrt([shape.item() for shape in shapes.values()])
    for row, (name, half) in enumerate(zip(shapes, halves, strict=True)):
        shade = colour(row - 1) if row else GREY
        ax.plot([middle - half, middle + half], [row, row], color=shade, linewidth=3)
        if name in means and len(x := means[name].iloc[:, 0]) <= _MOST_NAMED_MEANS:
            ax.scatter(x, [row] * len(x), color="black", s=22, zorder=3)
            name_points(ax, x, [row] * len(x), x.index)
    ax.axvspan(middle - halves[0], middle + halves[0], color=GREY, alpha=0.15, linewidth=0)
    ax.barh(range(len(shapes), len(names)), halves.max() * bars, height=0.2, color="black")
    if marks_zero:
        ax.axvline(0, color="black", linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(names)), plain_all(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    label_axes(ax, centre.index[0], title=title)
    return figure


def plot_regions(
    regions: Mapping[str, tuple[FloatArray, FloatArray]],
    axes: Sequence[str],
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """Named ellipses, each given by its centre and shape, with lines through the origin."""
    figure, ax = one_panel(ax)
    handles = []
    for number, (centre, shape) in enumerate(regions.values()):
        handles.append(draw_ellipse(ax, centre, shape, 1, 0.1, color=colour(number)))
        ax.scatter(centre[0], centre[1], color=colour(number), marker="+")
    for line in (ax.axhline, ax.axvline):
        line(0, color=GREY, linewidth=0.8, linestyle="--")
    if any(regions):
        side_legend(ax, handles, regions)
    label_axes(ax, axes[0], axes[1], title)
    return figure


def plot_pair(pair: pd.DataFrame, title: str, ax: "Axes | None") -> "Figure":
    """Two columns against each other, in the ellipse that holds 95% of normal data."""
    figure, ax = one_panel(ax, (5.6, 4.8))
    ax.scatter(*pair.to_numpy().T, color=BLUE, **point_style(len(pair)))
    draw_ellipse(ax, pair.mean().to_numpy(), pair.cov().to_numpy(), np.sqrt(-2 * np.log(0.05)))
    label_axes(ax, pair.columns[0], pair.columns[1], title)
    return figure
