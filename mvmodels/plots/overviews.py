"""Every variable at once: the scatterplot matrix and parallel coordinates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.calls import public
from mvmodels.base.options import check_fraction
from mvmodels.drawing.canvas import (
    GREY,
    colour,
    label_axes,
    one_panel,
    panels,
    plain_all,
    point_style,
)
from mvmodels.drawing.marks import scatter_groups
from mvmodels.drawing.structure.point_maps import outline_groups
from mvmodels.plots.variables import Variables, read_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public
def scatter_matrix(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    ellipse: float | None = 0.68,
    subset: Any = None,
    missing: str = "drop",
) -> "Figure":
    """A scatterplot of each pair of variables, with histograms on the diagonal.

    Parameters
    ----------
    formula : str
        ``"~ a + b + c"``, or ``"cbind(a, b, c) ~ group"``; 2 to 12 numeric variables.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    group : str or array_like, optional
        A column, or a label for each row. A ``.`` in the formula leaves the column out.
    ellipse : float or None
        Each group gets the ellipse that holds this share of a normal distribution with its mean
        and covariance.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.scatter_matrix("~ .", mv.datasets.load("iris"), group="Species")
    """
    share = None if ellipse is None or ellipse is False else check_fraction("ellipse", ellipse)
    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A scatterplot matrix", 2, 12)
    count = len(shown.names)
    side = float(np.clip(8 / count, 1.25, 3))
    figure, axes = panels(count**2, count, (side + 1.1 * shown.is_grouped / count, side))
    grid = np.array(axes, dtype=object).reshape(count, count)
    size = max(point_style(len(shown.x))["s"] * side / 4, 3)
    for (i, j), ax in np.ndenumerate(grid):
        if i != j:
            x, y = shown.x[:, j], shown.x[:, i]
            handles = scatter_groups(ax, x, y, shown.codes, len(shown.levels), s=size)
            outline_groups(ax, shown.x[:, [j, i]], shown.codes, share, hull=False, linewidth=1)
    for i in range(count):
        low, high = np.array([grid[row, i].get_xlim() for row in range(count) if row != i]).T
        for other in range(count):
            grid[other, i].set_xlim(low.min(), high.max())
            grid[i, other].set_ylim(low.min(), high.max())
        _draw_histograms(grid[i, i], shown, i)
    for (i, j), ax in np.ndenumerate(grid):
        ax.spines[:].set(visible=True, color=GREY)
        ax.locator_params(nbins=4)
        last, first = i == count - 1, j == 0
        ax.tick_params(labelsize=8, bottom=last, labelbottom=last, left=first, labelleft=first)
        ax.xaxis.offsetText.set_visible(last)
        ax.yaxis.offsetText.set_visible(first)
        label_axes(ax, shown.names[j] if last else None, shown.names[i] if first else None)
    figure.align_labels()
    shown.add_legend(figure, handles)
    return figure


def _draw_histograms(ax: "Axes", shown: Variables, column: int) -> None:
    """Histograms on their own vertical scale, since the ticks belong to the row's scatterplots."""
    values = shown.x[:, column]
    edges = np.linspace(values.min(), values.max(), int(np.clip(1.3 * len(values) ** 0.5, 6, 30)))
    groups = range(len(shown.levels))
    counts = np.array([np.histogram(values[shown.codes == g], edges)[0] for g in groups])
    for group, heights in enumerate(0.92 * counts / counts.max()):
        x, y = np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)
        style: dict[str, Any] = {"color": colour(group), "transform": ax.get_xaxis_transform()}
        ax.fill(x, y, alpha=0.3, linewidth=0, **style)
        ax.plot(x, y, linewidth=0.8, **style)


@public
def parallel_coordinates(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A line for each row, across an axis for each variable from its least to its greatest value.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; 2 to 100 variables.
    ax : Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.parallel_coordinates(". ~ Species", mv.datasets.load("iris"))
    """
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A parallel coordinates plot", 2, 100)
    n, count = shown.x.shape
    figure, ax = one_panel(ax, (float(np.clip(2 + 0.8 * count, 7, 16)), 4.8))
    paths = np.stack([np.broadcast_to(np.arange(count), (n, count)), shown.unit_range()], axis=2)
    colours = [colour(code) for code in shown.codes]
    alpha = float(np.clip(6 / np.sqrt(n), 0.03, 0.85))
    lines = LineCollection(list(paths), colors=colours, linewidths=1, alpha=alpha)
    lines.set_rasterized(point_style(n)["rasterized"])
    ax.add_collection(lines)
    ax.vlines(range(count), 0, 1, color="black", linewidth=0.8)
    for position, column in enumerate(shown.x.T if count <= 25 else ()):
        ax.text(position, -0.015, f"{column.min():.4g}", ha="center", va="top", fontsize=8)
        ax.text(position, 1.015, f"{column.max():.4g}", ha="center", va="bottom", fontsize=8)
    is_crowded = count * max(map(len, shown.names)) > 9 * figure.get_figwidth()
    ax.set_xticks(range(count), plain_all(shown.names), rotation=90 if is_crowded else 0)
    ax.set(xlim=(-0.25, count - 0.75), ylim=(-0.06, 1.06), yticks=[])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    shown.add_legend(ax, [Line2D([], [], color=colour(g)) for g in range(len(shown.levels))])
    return figure
