"""The mosaic plot. That of statsmodels shades by a different residual, and has no legend."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, FormulaError
from mvmodels.base.values import Counts
from mvmodels.drawing.canvas import GREY, one_panel, plain, plain_all, side_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TILES = 2500
_BOUNDS = (-4, -2, 2, 4)
_SHADES = {
    "below −4": "#D55E00",
    "−4 to −2": "#F3BE95",
    "−2 to 2": "#EDEDED",
    "2 to 4": "#9CCBE6",
    "above 4": "#0072B2",
}


def tiles(
    cells: np.ndarray, corner: FloatArray, size: FloatArray, key: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int, ...], FloatArray, FloatArray]]:
    """The levels, corner and size of every tile, split horizontally and vertically in turn.

    Room is reserved for the gaps of later splits, so the areas are exactly proportional to counts.
    """
    depth = len(key)
    if depth == cells.ndim:
        return
    axis, counts = depth % 2, cells[key].reshape(cells.shape[depth], -1).sum(axis=1)
    shares = counts / counts.sum() if counts.any() else np.zeros(len(counts))
    position = corner.copy()
    for level, share in enumerate(shares):
        part = size.copy()
        part[axis] *= share
        yield (*key, level), position.copy(), part
        yield from tiles(cells, position, part, (*key, level))
        position[axis] += part[axis] + _gap(cells.shape, depth) + _inner_gaps(cells.shape, depth)


def _gap(shape: tuple[int, ...], depth: int) -> float:
    return min(0.025, 0.2 / shape[depth]) / (1 if depth < 2 else 3)


def _inner_gaps(shape: tuple[int, ...], depth: int) -> float:
    """The room that the next split in the same direction needs."""
    return (shape[depth + 2] - 1) * _gap(shape, depth + 2) if depth + 2 < len(shape) else 0.0


def draw_mosaic(counts: Counts, ax: "Axes | None") -> "Figure":
    """Draw a table of two to four variables, each named along one side."""
    from matplotlib.patches import Patch, Rectangle

    shape = counts.cells.shape
    if not 2 <= len(shape) <= 4:
        raise FormulaError(f"A mosaic plot shows 2 to 4 variables; got {len(shape)}.")
    if counts.cells.size > _MOST_TILES:
        raise DataError(
            f"The table has {counts.cells.size:,} cells; a mosaic plot shows up to {_MOST_TILES:,}."
        )
    figure, ax = one_panel(ax, (7.6, 5.8))
    residuals, shades = counts.residuals, list(_SHADES.values())
    ticks: list[list[tuple[float, Any]]] = [[] for _ in shape]
    for key, corner, size in tiles(counts.cells, np.zeros(2), np.ones(2)):
        depth, axis = len(key) - 1, (len(key) - 1) % 2
        if _is_named(counts.cells, key):
            middle = corner[axis] + (size[axis] + _inner_gaps(shape, depth)) / 2
            ticks[depth].append((middle, counts.levels[depth][key[-1]]))
        if len(key) == len(shape):
            shade = shades[np.searchsorted(_BOUNDS, residuals[key])]
            ax.add_patch(Rectangle(tuple(corner), *size, facecolor=shade, edgecolor=GREY, lw=0.7))
            if not counts.cells[key]:
                ax.plot(*(corner + size / 2), "o", markersize=4, color=shade, markeredgecolor=GREY)
    ax.margins(0.01)
    ax.autoscale_view()
    ax.invert_yaxis()
    _name_sides(ax, counts.names, ticks)
    handles = [Patch(facecolor=shade, edgecolor=GREY) for shade in shades[::-1]]
    side_legend(ax, handles, list(_SHADES)[::-1], "Pearson\nresidual")
    if len(shape) == 4:
        ax.get_legend().set_bbox_to_anchor((1.16, 1))  # type: ignore[union-attr]
    return figure


def _is_named(cells: np.ndarray, key: tuple[int, ...]) -> bool:
    """Whether this piece lies along the side on which its variable is named."""
    if len(key) < 3:
        return len(key) == 1 or key[0] == 0
    if len(key) == 3:
        return key[1] == np.flatnonzero(cells[key[0]].reshape(cells.shape[1], -1).sum(axis=1))[-1]
    last = cells[-1, key[1]].sum(axis=1)
    return key[0] == len(cells) - 1 and bool(last.any()) and key[2] == np.flatnonzero(last)[-1]


def _name_sides(ax: "Axes", names: list[str], ticks: list[list[tuple[float, Any]]]) -> None:
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    owners: list[Any] = [ax, ax]
    if len(names) > 2:
        owners.append(ax.secondary_xaxis("bottom"))
    if len(names) > 3:
        owners.append(ax.secondary_yaxis("right"))
    for depth, (owner, name, marks) in enumerate(zip(owners, names, ticks, strict=True)):
        places, levels = np.array([place for place, _ in marks]), plain_all(t for _, t in marks)
        if depth % 2:
            owner.set_yticks(_spaced(places, 0.035), levels, fontsize=9)
            owner.set_ylabel(plain(name), fontweight="bold")
        else:
            widths = 0.0135 * np.array([len(level) + 1 for level in levels])
            is_crowded = np.any(np.diff(places) < (widths[1:] + widths[:-1]) / 2)
            owner.set_xticks(_spaced(places, 0.028), levels, fontsize=9, rotation=90 * is_crowded)
            owner.set_xlabel(plain(name), fontweight="bold")
        owner.tick_params(length=0)
        owner.spines[:].set_visible(False)


def _spaced(places: FloatArray, room: float) -> FloatArray:
    """The nearest positions that are at least `room` apart, so that names do not overlap."""
    from scipy.optimize import isotonic_regression

    steps = min(room, 1 / len(places)) * np.arange(len(places))
    return isotonic_regression(places - steps).x + steps
