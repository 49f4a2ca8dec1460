"""The Shepard diagram: distances on a map against the dissimilarities that it was made from."""

from typing import TYPE_CHECKING

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.distances.measures import Points
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import BLUE, RED, label_axes, legend, point_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 300


def shown_pairs(space: Space, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Given and mapped distances, among up to 300 rows at even steps."""
    rows = np.linspace(0, space.n - 1, min(space.n, _MOST_ROWS)).astype(int)
    given = np.array([space.from_rows(rows[[i]])[0, rows] for i in range(len(rows))])
    return given[np.triu_indices(len(rows), 1)], Points(points[rows]).condensed()


def draw_shepard(
    ax: "Axes",
    given: FloatArray,
    mapped: FloatArray,
    steps: tuple[FloatArray, FloatArray] | None = None,
) -> None:
    """The pairs, with the `steps` of a monotone regression or else the line of equality."""
    ax.scatter(given, mapped, color=BLUE, **point_style(len(given)))
    line: object
    if steps is None:
        line = ax.axline((0, 0), slope=1, color=RED, linewidth=1.3)
    else:
        (line,) = ax.step(*steps, where="post", color=RED, linewidth=1.5)
    name = "Equal distances" if steps is None else "Monotone regression"
    legend(ax, [line], [name], loc="upper left")
    label_axes(ax, "Dissimilarity", "Distance on the map", "Shepard diagram")
