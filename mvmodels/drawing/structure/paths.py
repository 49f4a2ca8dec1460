"""The path diagram of a measurement model: factors at the left, their indicators at the right."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.drawing.canvas import BLUE, GREY, RED, label_axes, one_panel, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lengths are in inches, so that text fits its box.
_ROW, _COLUMN, _LETTER, _HALF_HEIGHT = 0.4, 2.6, 0.04, 0.14


def _places(
    variables: Sequence[str], factors: Sequence[str], paths: pd.DataFrame, width: float
) -> dict[str, FloatArray]:
    """Each factor stands level with its indicators, a column further left."""
    places = {name: np.array([0.0, -_ROW * j]) for j, name in enumerate(variables)}
    for name in factors:
        below = [places[end] for end in paths["end"][paths["start"] == name]] or [np.zeros(2)]
        x, y = np.min(below, axis=0)[0] - width, np.median(below, axis=0)[1]
        while any(x == other[0] and abs(y - other[1]) < 2 * _ROW for other in places.values()):
            y -= _ROW / 4
        places[name] = np.array([x, y])
    return places


def _write(ax: "Axes", place: FloatArray, value: float, colour: str) -> None:
    text = f"{value:z.2f}" if 0.005 < abs(value) < 1000 or abs(value) < 1e-9 else f"{value:.2g}"
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    x, y = place
    ax.text(x, y, text, ha="center", va="center", fontsize=8, color=colour, bbox=box, zorder=4)


def _arrow(ax: "Axes", start: FloatArray, end: FloatArray, bend: float = 0, **style: Any) -> None:
    arrow = {"arrowstyle": "<|-|>" if bend else "-|>", "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
    arrow |= {"connectionstyle": f"arc3,rad={bend}", "mutation_scale": 9, **style}
    ax.annotate("", tuple(end), tuple(start), arrowprops=arrow, zorder=2)


def path_diagram(
    variables: Sequence[str],
    factors: Sequence[str],
    links: pd.DataFrame,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """`links` has ``start``, ``end``, ``value``, ``is_path`` and ``is_fixed`` for each parameter.

    A factor must come after those that it points to.
    """
    from matplotlib.patches import Ellipse, Rectangle

    box = 0.14 + _LETTER * max(map(len, variables))
    oval = 0.25 + _LETTER * max(map(len, factors))
    places = _places(variables, factors, links[links["is_path"]], _COLUMN + box + oval - 0.8)
    half = {name: np.array([box if name in variables else oval, 0]) for name in places}
    arcs = links[~links["is_path"] & (links["start"] != links["end"])]
    low, high = np.min(list(places.values()), axis=0), np.max(list(places.values()), axis=0)
    reach = 0.6 + 0.2 * (high[1] - low[1])
    low -= [oval + (reach if arcs["start"].isin(factors).any() else 0.3), 0.5]
    high += [box + 0.8 + (reach if arcs["start"].isin(variables).any() else 0), 0.5]
    figure, ax = one_panel(ax, (high[0] - low[0] + 0.1, min(high[1] - low[1] + 0.4, 60)))
    for name, (x, y) in places.items():
        shape = (
            Rectangle((x - box, y - _HALF_HEIGHT), 2 * box, 2 * _HALF_HEIGHT, facecolor="white")
            if name in variables
            else Ellipse((x, y), 2 * oval, 3.6 * _HALF_HEIGHT, facecolor="#E3F0F8")
        )
        ax.add_patch(shape).set(edgecolor="#333333", zorder=3)
        ax.text(x, y, plain(name), ha="center", va="center", fontsize=9, zorder=5)
    arrivals = dict.fromkeys(places, 0)
    for start, end, value, is_path, is_fixed in links.itertuples(index=False):
        if is_path:
            tail, head = places[start] + half[start], places[end] - half[end]
            colour = RED if value < 0 else BLUE
            _arrow(ax, tail, head, color=colour, linestyle="--" if is_fixed else "-")
            # Several arrows into one box carry their numbers at different distances from it.
            _write(ax, head + (tail - head) * (0.24 + 0.25 * (arrivals[end] % 3)), value, colour)
            arrivals[end] += 1
        elif start == end and start in variables:
            edge = places[start] + half[start]
            _arrow(ax, edge + np.array([0.25, 0]), edge, color=GREY)
            _write(ax, edge + np.array([0.45, 0]), value, GREY)
        elif start == end:
            _write(ax, places[start] + np.array([0, 2.5 * _HALF_HEIGHT]), value, GREY)
        else:
            a, b = sorted(
                (
                    places[x] + (half[x] + [0.65, 0] if x in variables else -half[x])
                    for x in (start, end)
                ),
                key=lambda place: -place[1],
            )
            bend = (0.35 + 0.4 / np.hypot(*(b - a))) * (-1 if start in variables else 1)
            _arrow(ax, a, b, bend, color=GREY)
            _write(ax, (a + b + bend * (b - a)[::-1] * [1, -1]) / 2, value, "#333333")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    label_axes(ax, title=title)
    return figure
