"""Path diagrams.

A measurement model has its factors at the left and their indicators at the right. With regressions,
the paths run from left to right, and each factor's indicators stand in a row above or below it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.drawing.canvas import BLUE, GREY, RED, label_axes, one_panel, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lengths are in inches, so that text fits its box.
_ROW, _COLUMN, _LETTER, _HALF_HEIGHT = 0.4, 2.6, 0.04, 0.14
_INDICATORS, _CLEARANCE = 1.3, 0.1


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


def _draw_node(ax: "Axes", name: str, place: FloatArray, half: FloatArray, is_factor: bool) -> None:
    from matplotlib.patches import Ellipse, Rectangle

    (x, y), (width, height) = place, 2 * half
    shape = (
        Ellipse((x, y), width, height, facecolor="#E3F0F8")
        if is_factor
        else Rectangle((x - width / 2, y - height / 2), width, height, facecolor="white")
    )
    ax.add_patch(shape).set(edgecolor="#333333", zorder=3)
    ax.text(x, y, plain(name), ha="center", va="center", fontsize=9, zorder=5)


def _finish(ax: "Axes", low: FloatArray, high: FloatArray, title: str) -> None:
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    label_axes(ax, title=title)


def _measurement_diagram(
    variables: Sequence[str],
    factors: Sequence[str],
    links: pd.DataFrame,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    links = links.assign(kind=links["kind"] == "loading").rename(columns={"kind": "is_path"})
    box = 0.14 + _LETTER * max(map(len, variables))
    oval = 0.25 + _LETTER * max(map(len, factors))
    places = _places(variables, factors, links[links["is_path"]], _COLUMN + box + oval - 0.8)
    half = {name: np.array([box if name in variables else oval, 0]) for name in places}
    arcs = links[~links["is_path"] & (links["start"] != links["end"])]
    centres: FloatArray = np.array(list(places.values()))
    low, high = centres.min(axis=0), centres.max(axis=0)
    reach = 0.6 + 0.2 * (high[1] - low[1])
    low -= [oval + (reach if arcs["start"].isin(factors).any() else 0.3), 0.5]
    high += [box + 0.8 + (reach if arcs["start"].isin(variables).any() else 0), 0.5]
    figure, ax = one_panel(ax, (high[0] - low[0] + 0.1, min(high[1] - low[1] + 0.4, 60)))
    for name, place in places.items():
        height = _HALF_HEIGHT * (1 if name in variables else 1.8)
        _draw_node(ax, name, place, half[name] + [0, height], name not in variables)
    arrivals = dict.fromkeys(places, 0)
    for start, end, value, is_path, is_fixed in links.itertuples(index=False):
        if is_path:
            tail, head = places[start] + half[start], places[end] - half[end]
            colour = RED if value < 0 else BLUE
            _arrow(ax, tail, head, color=colour, linestyle="--" if is_fixed else "-")
            # Stagger the coefficients of several arrows into one box, so that they do not overlap.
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
    _finish(ax, low, high, title)
    return figure


@dataclass(frozen=True)
class _Nodes:
    """The centre, the half-width and half-height, and the shape of each box or oval."""

    names: list[str]
    centres: FloatArray
    halves: FloatArray
    is_factor: BoolArray

    def contain(self, points: FloatArray, margin: float | FloatArray) -> BoolArray:
        """Points by nodes."""
        offsets = np.abs(points[:, None] - self.centres) / (self.halves + margin)
        return np.where(self.is_factor, np.sum(offsets**2, axis=2), offsets.max(axis=2)) < 1

    def route(self, start: str, end: str, bends: Sequence[float]) -> FloatArray:
        """Points on the first of these arcs that crosses the fewest other nodes."""
        ends, t = [self.names.index(x) for x in (start, end)], np.linspace(0, 1, 200)[:, None]
        a, b = self.centres[ends]
        arcs = [a + t * (b - a) + 2 * t * (1 - t) * x * (b - a)[::-1] * [1, -1] for x in bends]
        crossed = [
            np.delete(self.contain(x, _CLEARANCE), ends, axis=1).any(axis=0).sum() for x in arcs
        ]
        arc = arcs[np.argmin(crossed)]
        return arc[~self.contain(arc, 0.01)[:, ends].any(axis=1)]


def _layered(variables: Sequence[str], factors: Sequence[str], links: pd.DataFrame) -> _Nodes:
    """Each node is one column to the right of all that point to it, apart from feedback."""
    names, paths = [*variables, *factors], links[links["kind"] != "cov"]
    related = set(np.ravel(paths.loc[paths["kind"] == "regression", ["start", "end"]]))
    loadings = paths[paths["end"].isin(set(variables) - related)]
    # Indicators stand in a row by their factor only if most of them have no other. Those of a
    # growth or cross-lagged model are placed like any other node.
    is_shared = loadings["end"].duplicated(keep=False)
    entangled = is_shared.groupby(loadings["start"]).transform("mean") > 0.5
    loadings = loadings[~loadings["end"].isin(loadings["end"][entangled])].drop_duplicates("end")
    items = {x: list(loadings["end"][loadings["start"] == x]) for x in names}
    parents = {x: list(paths["start"][paths["end"] == x]) for x in names}
    columns: dict[str, int] = {}

    def column_of(name: str, trail: tuple[str, ...]) -> int:
        if name not in columns:
            earlier = [column_of(x, (*trail, name)) for x in parents[name] if x not in trail]
            columns[name] = 1 + max(earlier, default=-1)
        return columns[name]

    core = [x for x in names if x not in set(loadings["end"])]
    layers: list[list[str]] = [[] for _ in core]
    for name in core:
        layers[column_of(name, ())].append(name)
    halves = {x: [0.14 + _LETTER * len(x), _HALF_HEIGHT] for x in variables}
    halves |= {x: [0.3 + _LETTER * len(x), 1.8 * _HALF_HEIGHT] for x in factors}
    steps = {x: max([0.62, *(2 * halves[y][0] + 0.1 for y in items[x])]) for x in core}
    places: dict[str, FloatArray] = {}
    left = 0.0
    for layer in filter(None, layers):
        layer.sort(key=lambda x: -np.mean([places[y][1] for y in parents[x] if y in places] or [0]))
        width = max(max(len(items[x]) * steps[x], 2 * halves[x][0]) for x in layer)
        heights, y = [], 0.0
        for at, name in enumerate(layer):
            room = _INDICATORS + 0.3 if items[name] else 0
            is_above = at < (len(layer) - 1) / 2
            heights.append(y - room * is_above)
            y -= room + 1.2
        for at, (name, y) in enumerate(
            zip(layer, np.array(heights) - np.mean(heights), strict=True)
        ):
            places[name] = np.array([left + width / 2, y])
            side = 1 if at < (len(layer) - 1) / 2 else -1
            for k, item in enumerate(items[name]):
                across = (k - (len(items[name]) - 1) / 2) * steps[name]
                places[item] = places[name] + [across, side * _INDICATORS]
        left += width + (0.7 if any(items[x] for x in layer) else 1.6)
    centres, sizes = (np.array([each[x] for x in names]) for each in (places, halves))
    nodes = _Nodes(names, centres, sizes, np.isin(names, factors))
    return _untangled(nodes, paths, [[names.index(y) for y in (x, *items[x])] for x in core])


def _untangled(nodes: _Nodes, paths: pd.DataFrame, clusters: list[list[int]]) -> _Nodes:
    """Move nodes up or down until no straight path passes behind one, if that can be done.

    Each of the `clusters`, a node with its row of indicators, moves as a whole.
    """
    start, end = (pd.Index(nodes.names).get_indexer(paths[x]) for x in ("start", "end"))
    reach = nodes.halves + 2 * _CLEARANCE

    def n_hidden(centres: FloatArray) -> int:
        # In units of a node's reach, a path hides if it comes within 1 of the node's centre.
        tail, head = ((centres[at, None] - centres) / reach for at in (start, end))
        along = head - tail
        share = np.clip(-np.sum(tail * along, 2) / np.maximum(np.sum(along**2, 2), 1e-9), 0, 1)
        is_near = np.sum((tail + share[..., None] * along) ** 2, axis=2) < 1
        overlaps = np.all(np.abs(centres[:, None] - centres) < reach[:, None] + reach, axis=2)
        is_apart = owner[:, None] != owner
        return int(is_near.sum() - 2 * len(start) + 10 * np.sum(overlaps & is_apart))

    centres, owner = nodes.centres, np.empty(len(nodes.names), int)
    for number, cluster in enumerate(clusters):
        owner[cluster] = number
    shifts = np.outer(np.arange(13), [0.3, -0.3]).ravel()[1:]
    for number in 3 * list(range(len(clusters))):
        if n_hidden(centres) > 0:
            moved = (centres + np.outer(1.0 * (owner == number), [0, shift]) for shift in shifts)
            centres = min(moved, key=n_hidden)
    return replace(nodes, centres=centres)


def _structural_diagram(
    nodes: _Nodes, links: pd.DataFrame, title: str, ax: "Axes | None"
) -> "Figure":
    """Regressions are drawn as thick lines. Variances are not drawn."""
    links = links[links["start"] != links["end"]].sort_values(
        "kind", ascending=False, kind="stable"
    )
    pairs, arcs = set(zip(links["start"], links["end"], links["kind"], strict=True)), []
    for start, end, _, kind, _ in links.itertuples(index=False):
        a, b = (nodes.centres[nodes.names.index(x)] for x in (start, end))
        # An arc bends outwards if it can: away from the middle row, or else from the middle column.
        outward = ((a + b) / 2 - nodes.centres.mean(axis=0)) @ ((b - a)[::-1] * [1, -1])
        bends = np.outer([0.2, 0.3, 0.45, 0.6, 0.9], [1, -1] if outward > 0 else [-1, 1]).ravel()
        if kind == "cov":
            bends = bends + np.sign(bends) * 0.7 / np.hypot(*(b - a))
        elif (end, start, kind) in pairs:
            bends = np.abs(bends)
        else:
            bends = np.append(0, bends)
        arcs.append(nodes.route(start, end, list(bends)))
    extent = np.vstack([nodes.centres - nodes.halves, nodes.centres + nodes.halves, *arcs])
    low, high = extent.min(axis=0) - 0.35, extent.max(axis=0) + 0.35
    figure, ax = one_panel(ax, (min(max(high[0] - low[0], 3), 60), min(high[1] - low[1] + 0.4, 60)))
    for node in zip(nodes.names, nodes.centres, nodes.halves, nodes.is_factor, strict=True):
        _draw_node(ax, *node)
    labels = np.empty((0, 2))
    for at, (_, _, value, kind, is_fixed) in enumerate(links.itertuples(index=False)):
        arc, colour = arcs[at], GREY if kind == "cov" else RED if value < 0 else BLUE
        width = 2 if kind == "regression" else 0.9
        ax.plot(*arc[2:-2].T, "--" if is_fixed else "-", color=colour, linewidth=width, zorder=1)
        for tip in [arc, arc[::-1]] if kind == "cov" else [arc]:
            tail = tip[np.argmin(np.abs(np.hypot(*(tip - tip[-1]).T) - 0.1))]
            _arrow(ax, tail, tip[-1], color=colour, mutation_scale=7 + 3 * width)
        # The number goes near the middle, where it is clear of nodes, numbers and other lines.
        spots = arc[(len(arc) * (0.55 + np.outer(np.arange(9), [-0.04, 0.04]).ravel())).astype(int)]
        lines = np.vstack([labels, *arcs[:at], *arcs[at + 1 :]])
        crowding = [
            np.all(np.abs(spots[:, None] - others) < reach, axis=2).any(axis=1)
            for others, reach in [(labels, [0.4, 0.18]), (lines, [0.17, 0.09])]
        ]
        is_covered = nodes.contain(spots, np.array([0.18, 0.1])).any(axis=1)
        spot = spots[np.argmin(2 * crowding[0] + crowding[1] + 2 * is_covered)]
        _write(ax, spot, value, "#333333" if kind == "cov" else colour)
        labels = np.vstack([labels, spot])
    _finish(ax, low, high, title)
    return figure


def path_diagram(
    variables: Sequence[str],
    factors: Sequence[str],
    links: pd.DataFrame,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """`links` has ``start``, ``end``, ``value``, ``kind`` and ``is_fixed`` for each parameter.

    Its kind is "loading", "regression" or "cov". A factor must come after those that measure it.
    """
    if factors and "regression" not in set(links["kind"]):
        return _measurement_diagram(variables, factors, links, title, ax)
    return _structural_diagram(_layered(variables, factors, links), links, title, ax)
