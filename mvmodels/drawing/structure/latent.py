"""Pictures of components and factors: scree, loadings, scores, biplot, and an ellipse's axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.drawing.canvas import (
    BESIDE,
    BLUE,
    DIVERGING,
    GREY,
    RED,
    colour,
    label_axes,
    legend,
    marker,
    one_panel,
    panels,
    panels_or_axes,
    plain_all,
    point_style,
)
from mvmodels.drawing.marks import draw_arrows, draw_ellipse, name_points, scatter_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def coloured_grid(frame: pd.DataFrame, title: str, quantity: str, ax: "Axes | None") -> "Figure":
    """Every loading, or every correlation, as a coloured cell."""
    n_rows, n_columns = frame.shape
    is_square = frame.index.equals(frame.columns)
    size = (min(2.8 + 0.7 * n_columns, 14), min(1.6 + 0.24 * n_rows, 14))
    if is_square:
        side = min(2.4 + 0.45 * n_rows, 8.5)
        size = (side + 1, side)
    figure, ax = one_panel(ax, size)
    values = frame.to_numpy()
    top = max(np.abs(values).max(), 1)
    image = ax.imshow(
        values, DIVERGING, vmin=-top, vmax=top, aspect="auto", interpolation="nearest"
    )
    step, across = -(-n_rows // _MOST_NAMED_ROWS), -(-n_columns // _MOST_NAMED_ROWS)
    ax.set_yticks(range(0, n_rows, step), plain_all(frame.index[::step]), fontsize=9)
    labels = plain_all(frame.columns[::across])
    is_crowded = len(labels) * (1 + max(map(len, labels))) > 12 * (size[0] - 2)
    ax.set_xticks(range(0, n_columns, across), labels, fontsize=9, rotation=90 * is_crowded)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if (
        values.size <= (_MOST_WRITTEN_CELLS / 1.5 if is_square else _MOST_WRITTEN_CELLS)
        and step == 1
    ):
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs(value) > 0.6 * top else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize=8, color=ink)
    figure.colorbar(image, ax=ax, label=quantity)
    label_axes(ax, title=title)
    return figure


def factor_choice(
    eigenvalues: FloatArray, noise: FloatArray, partials: FloatArray, ax: "Axes | None"
) -> "Figure":
    """The scree plot over the limits of parallel analysis, and beside it Velicer's MAP."""
    figure, axes = panels(2, size=(4.6, 3.8)) if ax is None else panels_or_axes(1, ax)
    scree({"Observed": eigenvalues, "Limit for independent variables": noise}, None, axes[0])
    label_axes(axes[0], title="Parallel analysis")
    for panel in axes[1:]:
        best = int(np.nanargmin(partials))
        panel.plot(partials, color=BLUE, marker="o", markersize=5)
        (mark,) = panel.plot(best, partials[best], "o", color=RED, markersize=10, fillstyle="none")
        panel.locator_params(axis="x", integer=True)
        legend(panel, [mark], [f"Lowest at {best}"])
        label_axes(panel, "Components removed", "Mean squared partial correlation", "Velicer's MAP")
    return figure


def correlation_dots(
    names: Sequence[str], r: FloatArray, marked: BoolArray, critical: float, ax: "Axes | None"
) -> "Figure":
    """The largest correlations as dots, with the band in which one alone is not significant."""
    shown = np.argsort(-np.abs(r), kind="stable")[:_MOST_NAMED_ROWS]
    figure, ax = one_panel(ax, (6.4, 2.0 + 0.22 * len(shown)))
    rows, r, marked = np.arange(len(shown)), r[shown], marked[shown]
    band = ax.axvspan(-critical, critical, color="#EEEEEE", zorder=0)
    ax.hlines(rows, 0, r, color=GREY, linewidth=1)
    dots = ax.scatter(r[marked], rows[marked], color=RED, zorder=3)
    ax.scatter(r[~marked], rows[~marked], color="white", edgecolors=GREY, zorder=3)
    ax.set_yticks(rows, plain_all(names[j] for j in shown), fontsize=9)
    ax.set(xlim=(-1.03, 1.03), ylim=(len(shown) - 0.4, -0.6))
    some = f": the {len(shown)} largest of {len(names):,}" if len(shown) < len(names) else ""
    label_axes(ax, "Correlation", title="Correlations between two sets" + some)
    legend(ax, [dots, band], ["Significant", f"|r| < {critical:.3f}"], **BESIDE)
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


def _points(
    ax: "Axes", x: FloatArray, y: FloatArray, groups: pd.Series | None, **place: Any
) -> None:
    if groups is None:
        ax.scatter(x, y, color=BLUE, **point_style(len(x)))
        return
    levels = groups.cat.categories
    handles = scatter_groups(ax, x, y, groups.cat.codes.to_numpy(), len(levels))
    legend(ax, handles, levels, groups.name, **place)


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
    edges = np.histogram_bin_edges(values[~np.isnan(values)], "rice").tolist()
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
        f"{name}, r = {pd.Series(a).corr(pd.Series(b)):.3f}"
        for name, a, b in zip(first.columns, x, y, strict=True)
    ]
    legend(ax, handles, labels, loc="upper left")
    for handle in ax.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set(alpha=1, sizes=[25])  # type: ignore[union-attr]
    label_axes(ax, names[0], names[1], "Two kinds of scores")
    return figure


def biplot(
    scores: pd.DataFrame,
    arrows: pd.DataFrame,
    groups: pd.Series | None,
    names: pd.Series | None,
    ax: "Axes | None",
) -> "Figure":
    """Rows as points and variables as arrows, which have their own scale at the top and right.

    `names` holds the text to write beside some rows, indexed by their positions.
    """
    figure, ax = one_panel(ax, (6.4 if groups is None else 7.6, 5.8))
    points, tips = scores.to_numpy(), arrows.to_numpy()
    lengths = np.linalg.norm(tips, axis=1)
    stretch = 0.85 * np.quantile(np.linalg.norm(points, axis=1), 0.98) / lengths.max() or 1.0
    _cross(ax)
    _points(ax, points[:, 0], points[:, 1], groups, **BESIDE | {"bbox_to_anchor": (1.08, 1.0)})
    ax.set_aspect("equal", adjustable="datalim")
    scales = (lambda v: v / stretch, lambda v: v * stretch)
    for axis in (
        ax.secondary_xaxis("top", functions=scales),
        ax.secondary_yaxis("right", functions=scales),
    ):
        axis.tick_params(labelsize=8, colors=GREY)
    label_axes(ax, scores.columns[0], scores.columns[1], "Biplot")
    shown = draw_arrows(ax, stretch * tips, list(arrows.index), color="#333333")
    if names is not None:
        shafts = (np.linspace(0, 1.2, 30)[:, None, None] * stretch * tips[shown]).reshape(-1, 2)
        x, y = points[names.index].T
        name_points(ax, x, y, names, shafts, fontsize=7, color=BLUE if groups is None else GREY)
    return figure


def ellipse_with_axes(
    shape: FloatArray,
    radius: float,
    names: Sequence[str],
    title: str,
    ax: "Axes | None",
    points: FloatArray | None = None,
) -> "Figure":
    """A 2 x 2 covariance matrix's ellipse and axes, about zero or the mean of `points`."""
    figure, ax = one_panel(ax, (5.6, 5.2))
    centre = np.zeros(2) if points is None else points.mean(axis=0)
    if points is None:
        _cross(ax)
    else:
        _points(ax, points[:, 0], points[:, 1], None)
    draw_ellipse(ax, centre, shape, radius, fill=0.1)
    values, vectors = np.linalg.eigh(shape)
    handles, labels = [], []
    for j, name, style in ((1, "Major", "-"), (0, "Minor", "--")):
        variance = max(values[j], 0)
        x, y = centre[:, None] + np.outer(radius * np.sqrt(variance) * vectors[:, j], [-1, 1])
        handles += ax.plot(x, y, color=RED, linestyle=style)
        labels.append(f"{name} axis, eigenvalue {variance:.4g}")
    ax.set_aspect("equal", adjustable="datalim")
    legend(ax, handles, labels)
    label_axes(ax, names[0], names[1], title)
    return figure
