"""A small figure for each row: stars on a grid, and glyphs on a scatterplot."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.drawing.canvas import GREY, colour, label_axes, one_panel, plain, side_legend
from mvmodels.drawing.marks import scatter_groups
from mvmodels.plots.variables import Variables, read_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ICONS = 400
_CELL_HEIGHT = 1.3
_RADIUS = 0.45
# The minimum gets a short ray, not none, so that a row of minima is still visible.
_SHORTEST_RAY = 0.15
_RAY_POINTS = 20
# In inches.
_KEY_LETTER, _KEY_LINE = 0.072, 0.2
_MOST_KEY_COLUMNS = 3
# Beyond these limits the names would overlap around the key's star, so its rays are numbered.
_MOST_NAMED_RAYS, _LONGEST_NAME = 12, 24


def icon_grid(
    shown: Variables, ax: "Axes | None", key: Sequence[str], footer: float = 0.0
) -> tuple["Figure", "Axes", FloatArray]:
    """Axes with a named cell of unit width for each row, and the centres of the cells.

    The lines of the `key` are written at the bottom, with `footer` units left free above them.
    """
    from matplotlib.patches import Patch

    n = len(shown.x)
    n_columns = min(n, math.ceil(math.sqrt(1.7 * n)))
    n_rows, width = math.ceil(n / n_columns), max(n_columns, 6)
    inches = float(np.clip(11 / width, 0.7, 1.1))
    height = n_rows * _CELL_HEIGHT + footer
    entry = _KEY_LETTER * (max(map(len, key), default=0) + 2) / inches
    n_lines = math.ceil(len(key) / np.clip(width // entry, 1, _MOST_KEY_COLUMNS))
    bottom = -_KEY_LINE * n_lines / inches
    size = (inches * max(width, entry) + 1.2 * shown.is_grouped, inches * (height - bottom))
    figure, ax = one_panel(ax, size)
    for position, text in enumerate(key):
        column, line = divmod(position, n_lines)
        x = entry * (column - math.ceil(len(key) / n_lines) / 2)
        ax.text(x, bottom * (line + 0.8) / n_lines, plain(text), fontsize=9)
    rows, columns = np.divmod(np.arange(n), n_columns)
    centres = np.column_stack(
        [columns - (n_columns - 1) / 2, footer + (n_rows - rows) * _CELL_HEIGHT - 0.5]
    )
    for (x, y), name in zip(centres, shown.index, strict=True):
        text = plain(textwrap.fill(str(name), 14))
        ax.text(x, y - 0.5, text, ha="center", va="top", fontsize=7.5 * inches, linespacing=1)
    ax.set(xlim=(-width / 2, width / 2), ylim=(bottom, height), aspect="equal")
    ax.set_axis_off()
    shown.add_legend(ax, [Patch(color=colour(g), alpha=0.5) for g in range(len(shown.levels))])
    return figure, ax, centres


def _directions(angles: FloatArray) -> FloatArray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _draw_key(ax: "Axes", centre: Any, rays: FloatArray, names: list[str]) -> None:
    for ray, name in zip(rays, names, strict=True):
        ax.plot(*np.transpose([centre, centre + ray]), color=GREY, linewidth=0.8)
        x, y = ray / np.linalg.norm(ray)
        across = "left" if x > 0.1 else "right" if x < -0.1 else "center"
        upright = "bottom" if y > 0.9 else "top" if y < -0.9 else "center"
        ax.annotate(plain(name), tuple(centre + 1.12 * ray), ha=across, va=upright, fontsize=9)


@public
def stars(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A star for each row, with a ray for each variable that grows with its value.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; 3 to 24 variables and up to 400 rows.
    ax : Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.stars("~ mpg + disp + hp + wt + qsec", mv.datasets.load("mtcars"))
    """
    from matplotlib.collections import LineCollection, PolyCollection

    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A star plot", 3, 24, MOST_ICONS)
    count = len(shown.names)
    key_radius = max(_RADIUS, count / 22)
    names, listed = shown.names, []
    if count > _MOST_NAMED_RAYS or max(map(len, names)) > _LONGEST_NAME:
        listed = [f"{ray}: {name}" for ray, name in enumerate(names, 1)]
        names = [str(ray) for ray in range(1, count + 1)]
    figure, ax, centres = icon_grid(shown, ax, listed, footer=2 * key_radius + 0.7)
    rays = _directions(2 * np.pi * np.arange(count) / count)
    lengths = _RADIUS * (_SHORTEST_RAY + (1 - _SHORTEST_RAY) * shown.unit_range())
    tips = centres[:, None] + lengths[:, :, None] * rays
    colours = [colour(code) for code in shown.codes]
    fills = [(each, 0.3) for each in colours]
    ax.add_collection(PolyCollection(list(tips), facecolors=fills, edgecolors=colours))
    spokes = np.stack([np.repeat(centres, count, axis=0), tips.reshape(-1, 2)], axis=1)
    ax.add_collection(
        LineCollection(list(spokes), colors=np.repeat(colours, count), linewidths=0.5)
    )
    key = np.array([0, key_radius + 0.3])
    ax.fill(*(key + key_radius * rays).T, facecolor=(GREY, 0.12), edgecolor=GREY)
    _draw_key(ax, key, key_radius * rays, names)
    return figure


@public
def glyphs(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A scatterplot of the first two variables, with a ray on each point for each of the others.

    A ray grows from the variable's least value to its greatest.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; 3 to 10 variables.
    ax : Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.glyphs("~ wt + mpg + hp + qsec", mv.datasets.load("mtcars"))
    """
    from matplotlib.collections import LineCollection
    from matplotlib.transforms import Affine2D

    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A glyph plot", 3, 10)
    count = len(shown.names) - 2
    figure, ax = one_panel(ax, (7.6, 5.4))
    x, y = shown.x[:, :2].T
    points = scatter_groups(ax, x, y, shown.codes, len(shown.levels))
    rays = _directions(np.pi * (1 - (np.arange(count) + 0.5) / count))
    lengths = _RAY_POINTS * (_SHORTEST_RAY + (1 - _SHORTEST_RAY) * shown.unit_range()[:, 2:])
    tips = (lengths[:, :, None] * rays).reshape(-1, 2)
    # The rays are measured in points, so that their angles do not depend on the axes.
    lines = LineCollection(
        list(np.stack([np.zeros_like(tips), tips], axis=1)),
        colors=[colour(code) for code in np.repeat(shown.codes, count).tolist()],
        linewidths=0.9,
        offsets=np.repeat(shown.x[:, :2], count, axis=0),
        offset_transform=ax.transData,
        transform=Affine2D().scale(1 / 72) + figure.dpi_scale_trans,
    )
    ax.add_collection(lines, autolim=False)
    ax.margins(0.08)
    label_axes(ax, *shown.names[:2])
    keys = [_ray_key(ray) for ray in rays]
    groups = [f"{shown.group_name}: {level}".removeprefix(": ") for level in shown.levels]
    handles = [*keys, *points] if shown.is_grouped else keys
    side_legend(ax, handles, [*shown.names[2:], *groups][: len(handles)])
    return figure


def _ray_key(ray: FloatArray) -> Any:
    """A point with one ray, for the legend."""
    from matplotlib.lines import Line2D
    from matplotlib.path import Path

    # Two invisible corners stop matplotlib from stretching the ray to fill the marker.
    corners = Path([(-1, -1), (1, 1)], [Path.MOVETO] * 2)
    foot = Path.circle(tuple(-ray / 2), 0.12)
    path = Path.make_compound_path(corners, Path([-ray / 2, ray / 2]), foot)
    return Line2D([], [], marker=path, color="black", linestyle="", markersize=26)
