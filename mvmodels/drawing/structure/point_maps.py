"""Rows drawn as points on a map, and curves of a criterion against a count."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError
from mvmodels.base.values import Labels
from mvmodels.drawing.canvas import BLUE, GREY, RED, colour, label_axes, point_style, side_legend
from mvmodels.drawing.marks import draw_ellipse, draw_hull, name_points, scatter_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS_NAMED = 60
_MOST_GROUPS = 63


def check_groups(labels: Labels, name: object) -> None:
    """Refuse more groups than colours and markers can tell apart."""
    if len(labels.levels) > _MOST_GROUPS:
        raise DataError(
            f"'{name or 'group'}' has {len(labels.levels):,} different values, and a plot can tell "
            f"{_MOST_GROUPS} groups apart. Cut it into classes first, for example with pd.qcut."
        )


def draw_map(
    ax: "Axes",
    points: FloatArray,
    axis_names: Sequence[str],
    index: pd.Index,
    groups: Labels | None = None,
    group_name: object = None,
    names: bool | None = None,
    ungrouped: str = "missing",
    one_scale: bool = True,
) -> None:
    """Points in two dimensions at one scale, or in one dimension against the row's position."""
    if points.shape[1] == 1:
        x, y = points[:, 0], np.arange(len(points), dtype=float)
        label_axes(ax, axis_names[0], "Position of the row")
    else:
        x, y = points.T
        label_axes(ax, *axis_names)
        # One scale keeps distances true, but would flatten a map that is nearly a line.
        if one_scale and np.ptp(y) > 0.15 * np.ptp(x):
            ax.set_aspect("equal", adjustable="datalim")
    if groups is None:
        ax.scatter(x, y, color=BLUE, **point_style(len(x)))
    else:
        check_groups(groups, group_name)
        handles = scatter_groups(ax, x, y, groups.codes, len(groups.levels))
        levels = list(groups.levels)
        if (outside := groups.missing()).any():
            style: dict[str, Any] = {**point_style(len(x)), "linewidths": 0.9}
            handles.append(ax.scatter(x[outside], y[outside], color=GREY, marker="x", **style))
            levels.append(ungrouped)
        side_legend(ax, handles, levels, group_name)
    ax.margins(0.07)
    if len(x) <= MOST_ROWS_NAMED if names is None else names:
        named = ~index.to_flat_index().isna()
        name_points(ax, x[named], y[named], index[named])


def outline_groups(
    ax: "Axes", points: FloatArray, codes: IntArray, ellipse: float | None, hull: bool, **style: Any
) -> None:
    """Each group's convex hull, or the ellipse that holds a share of its normal distribution."""
    for code in np.unique(codes[codes >= 0]).tolist():
        own = points[codes == code]
        if hull:
            draw_hull(ax, own, colour(code))
        if ellipse and len(own) > 2:
            centre, radius = own.mean(axis=0), np.sqrt(-2 * np.log1p(-ellipse))
            draw_ellipse(ax, centre, np.cov(own.T), radius, 0.1, color=colour(code), **style)


def draw_curve(ax: "Axes", values: pd.Series, x: str, y: str, chosen: int | None = None) -> None:
    """A criterion against a whole number, with a ring round the `chosen` one."""
    ax.plot(values.index, values.to_numpy(), marker="o", markersize=5, color=BLUE)
    if chosen in values.index:
        ring(ax, chosen, values[chosen])
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    label_axes(ax, x, y)


def ring(ax: "Axes", x: Any, y: float) -> None:
    """Mark the point that was chosen."""
    ax.scatter(x, y, s=170, facecolors="none", edgecolors=RED, linewidths=1.5, zorder=3)
