"""Pictures of components and factors: scree, loadings, scores, biplot, and an ellipse's axes."""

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
    marker,
    one_panel,
    plain_all,
    point_style,
)
from mvmodels.drawing.marks import draw_arrows, draw_ellipse, name_points, scatter_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ARROWS = 30
_MOST_NAMED_ROWS = 60
_MOST_WRITTEN_CELLS = 400


def scree(
    curves: Mapping[str, FloatArray], level: tuple[str, float] | None, ax: "Axes | None"
) -> "Figure":
    """Eigenvalues by rank, with a named horizontal line at `level`."""
    from matplotlib.ticker import MaxNLocator

    figure, ax = one_panel(ax, (6.0, 4.2))
    handles, labels = [], list(curves)
    for g, values in enumerate(curves.values()):
        ranks = np.arange(1, len(values) + 1)
        size = 5 if len(values) <= 40 else 2
        handles += ax.plot(ranks, values, color=colour(g), marker=marker(g), markersize=size)
    if level is not None:
        handles.append(ax.axhline(level[1], color=GREY, linewidth=1, linestyle="--"))
        labels.append(level[0])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_ylim(bottom=min(0, *(1.1 * values.min() for values in curves.values())))
    label_axes(ax, "Number", "Eigenvalue", "Scree plot")
    legend(ax, handles, labels)
    return figure


def loading_grid(loadings: pd.DataFrame, title: str, ax: "Axes | None") -> "Figure":
    """Every loading as a coloured cell."""
    n_rows, n_columns = loadings.shape
    size = (min(2.8 + 0.7 * n_columns, 14), min(1.6 + 0.24 * n_rows, 14))
    figure, ax = one_panel(ax, size)
    values = loadings.to_numpy()
    top = max(np.abs(values).max(), 1)
    image = ax.imshow(values, "RdBu", vmin=-top, vmax=top, aspect="auto", interpolation="nearest")
    step = -(-n_rows // _MOST_NAMED_ROWS)
    ax.set_yticks(range(0, n_rows, step), plain_all(loadings.index[::step]), fontsize=9)
    ax.set_xticks(range(n_columns), plain_all(loadings.columns), fontsize=9)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if values.size <= _MOST_WRITTEN_CELLS and step == 1:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs(value) > 0.6 * top else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize=8, color=ink)
    figure.colorbar(image, ax=ax, label="Loading")
    label_axes(ax, title=title)
    return figure


def _cross(ax: "Axes") -> None:
    for line in (ax.axhline, ax.axvline):
        line(0, color="#CCCCCC", linewidth=0.8, zorder=0)


def loading_plane(loadings: pd.DataFrame, title: str, ax: "Axes | None") -> "Figure":
    """The variables as points in the plane of two factors, within the unit circle."""
    figure, ax = one_panel(ax, (5.6, 5.6))
    x, y = loadings.to_numpy().T
    _cross(ax)
    draw_ellipse(ax, np.zeros(2), np.eye(2), 1, color="#CCCCCC", linewidth=0.8)
    ax.scatter(x, y, color=BLUE, s=18)
    ax.set_aspect("equal")
    label_axes(ax, loadings.columns[0], loadings.columns[1], title)
    named = np.argsort(-np.hypot(x, y))[:_MOST_NAMED_ROWS]
    name_points(ax, x[named], y[named], loadings.index[named])
    return figure


def _points(ax: "Axes", x: FloatArray, y: FloatArray, groups: pd.Series | None) -> None:
    if groups is None:
        ax.scatter(x, y, color=BLUE, **point_style(len(x)))
        return
    levels = groups.cat.categories
    handles = scatter_groups(ax, x, y, groups.cat.codes.to_numpy(), len(levels))
    legend(ax, handles, levels, groups.name)


def score_plot(
    scores: pd.DataFrame, groups: pd.Series | None, title: str, ax: "Axes | None"
) -> "Figure":
    """Two columns of scores against each other, or a histogram of one."""
    figure, ax = one_panel(ax)
    values = scores.to_numpy()
    if values.shape[1] == 2:
        _cross(ax)
        _points(ax, values[:, 0], values[:, 1], groups)
        label_axes(ax, scores.columns[0], scores.columns[1], title)
        return figure
    edges = np.histogram_bin_edges(values, "rice").tolist()
    codes = np.zeros(len(values)) if groups is None else groups.cat.codes.to_numpy()
    levels = [None] if groups is None else groups.cat.categories
    handles = [
        ax.stairs(
            np.histogram(values[codes == g], edges)[0], edges, fill=True, alpha=0.6, color=colour(g)
        )
        for g in range(len(levels))
    ]
    if groups is not None:
        legend(ax, handles, levels, groups.name)
    label_axes(ax, scores.columns[0], "Rows", title)
    return figure


def agreement_plot(
    first: pd.DataFrame, second: pd.DataFrame, names: Sequence[str], ax: "Axes | None"
) -> "Figure":
    """Each column of `second` against the same of `first`, with the line of equality."""
    figure, ax = one_panel(ax, (5.6, 5.2))
    n_rows, n_columns = first.shape
    x, y = first.to_numpy().T, second.to_numpy().T
    codes = np.repeat(np.arange(n_columns), n_rows)
    handles = scatter_groups(ax, x.ravel(), y.ravel(), codes, n_columns)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--")
    labels = [
        f"{name}, r = {np.corrcoef(a, b)[0, 1]:.3f}"
        for name, a, b in zip(first.columns, x, y, strict=True)
    ]
    legend(ax, handles, labels, loc="upper left")
    for handle in ax.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set(alpha=1, sizes=[25])  # type: ignore[union-attr]
    label_axes(ax, names[0], names[1], "Two kinds of scores")
    return figure


def biplot(
    scores: pd.DataFrame, arrows: pd.DataFrame, groups: pd.Series | None, ax: "Axes | None"
) -> "Figure":
    """Rows as points and variables as arrows, which have their own scale at the top and right."""
    figure, ax = one_panel(ax, (6.4, 5.8))
    points, tips = scores.to_numpy(), arrows.to_numpy()
    lengths = np.linalg.norm(tips, axis=1)
    shown = np.argsort(-lengths)[:_MOST_ARROWS]
    stretch = 0.85 * np.quantile(np.linalg.norm(points, axis=1), 0.98) / lengths.max() or 1.0
    _cross(ax)
    _points(ax, points[:, 0], points[:, 1], groups)
    ax.set_aspect("equal", adjustable="datalim")
    scales = (lambda v: v / stretch, lambda v: v * stretch)
    for axis in (
        ax.secondary_xaxis("top", functions=scales),
        ax.secondary_yaxis("right", functions=scales),
    ):
        axis.tick_params(labelsize=8, colors=GREY)
    some = f": the {len(shown)} longest of {len(tips):,} arrows" if len(shown) < len(tips) else ""
    label_axes(ax, scores.columns[0], scores.columns[1], "Biplot" + some)
    draw_arrows(ax, stretch * tips[shown], list(arrows.index[shown]), color="#333333")
    return figure


def ellipse_with_axes(
    shape: FloatArray, radius: float, names: Sequence[str], title: str, ax: "Axes | None"
) -> "Figure":
    """The ellipse of a 2 x 2 covariance matrix about zero, and its principal axes."""
    figure, ax = one_panel(ax, (5.6, 5.2))
    _cross(ax)
    draw_ellipse(ax, np.zeros(2), shape, radius, fill=0.1)
    values, vectors = np.linalg.eigh(shape)
    handles, labels = [], []
    for j, name, style in ((1, "Major", "-"), (0, "Minor", "--")):
        variance = max(values[j], 0)
        x, y = np.outer(radius * np.sqrt(variance) * vectors[:, j], [-1, 1])
        handles += ax.plot(x, y, color=RED, linestyle=style)
        labels.append(f"{name} axis, eigenvalue {variance:.4g}")
    ax.set_aspect("equal", adjustable="datalim")
    legend(ax, handles, labels)
    label_axes(ax, names[0], names[1], title)
    return figure
