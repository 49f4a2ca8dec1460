"""Chernoff faces."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.drawing.canvas import colour
from mvmodels.plots.icons import MOST_ICONS, icon_grid
from mvmodels.plots.variables import read_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The size of each feature at a variable's minimum and maximum, as a share of a cell's width. The
# most noticeable features come first.
_FEATURES = {
    "face width": (0.29, 0.44),
    "smile": (-0.07, 0.07),
    "eye size": (0.035, 0.075),
    "brow slant": (-0.035, 0.035),
    "face height": (0.36, 0.47),
    "nose length": (0.06, 0.19),
    "mouth width": (0.06, 0.16),
    "eye spacing": (0.09, 0.16),
    "jaw width": (-0.18, 0.18),
    "nose width": (0.015, 0.07),
    "ear size": (0.03, 0.09),
    "brow height": (0.085, 0.15),
    "mouth opening": (0.0, 0.06),
    "eye opening": (0.45, 1.0),
    "gaze": (-0.45, 0.45),
}
_ANGLES = np.linspace(0, 2 * np.pi, 49)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def _face(
    values: FloatArray,
) -> tuple[FloatArray, list[FloatArray], list[FloatArray], list[FloatArray]]:
    """The head, the white shapes, the black shapes and the strokes, for values from 0 to 1."""
    size = {
        name: low + value * (high - low)
        for (name, (low, high)), value in zip(_FEATURES.items(), values, strict=True)
    }
    head = _CIRCLE * [size["face width"], size["face height"]]
    head[:, 0] *= 1 - size["jaw width"] * _CIRCLE[:, 1]
    along = np.linspace(-1, 1, 15)
    lip = np.column_stack([size["mouth width"] * along, -0.2 + size["smile"] * (along**2 - 0.5)])
    gap = np.outer(1 - along**2, [0, size["mouth opening"] / 2])
    white, black = [np.vstack([lip + gap, (lip - gap)[::-1]])], []
    tip, wing = 0.08 - size["nose length"], size["nose width"]
    strokes = [np.array([(0, 0.08), (-wing, tip), (wing, tip), (0, 0.08)])]
    for side in (-1, 1):
        eye, radius = np.array([side * size["eye spacing"], 0.1]), size["eye size"]
        white.append(eye + _CIRCLE * radius * [1, size["eye opening"]])
        black.append(eye + radius * (np.array([size["gaze"], 0]) + 0.35 * _CIRCLE))
        slope = np.array([side * 0.06, size["brow slant"]])
        strokes.append(eye + np.array([0, size["brow height"]]) + np.array([-slope, slope]))
        ear = _CIRCLE[np.r_[36:48, 0:13]] * [side * 0.55, 1] * size["ear size"]
        strokes.append(ear + np.array([side * (size["face width"] - 0.003), 0]))
    return head, white, black, strokes


@public
def faces(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A face for each row, with a feature for each variable, which the key below names.

    The first variables get the most noticeable features, so their order changes the impression.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; up to 15 variables and 400 rows.
    ax : Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.faces("~ .", mv.datasets.load("usarrests").head(12))
    """
    from matplotlib.collections import LineCollection, PolyCollection

    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A plot of faces", 1, len(_FEATURES), MOST_ICONS)
    count = len(shown.names)
    key = [f"{feature}: {name}" for feature, name in zip(_FEATURES, shown.names, strict=False)]
    figure, ax, centres = icon_grid(shown, ax, key, footer=0.15)
    values = np.pad(shown.unit_range(), [(0, 0), (0, len(_FEATURES) - count)], constant_values=0.5)
    heads, white, black, strokes = [], [], [], []  # type: ignore[var-annotated]
    for centre, row in zip(centres, values, strict=True):
        head, *parts = _face(row)
        heads.append(centre + head)
        for shapes, part in zip((white, black, strokes), parts, strict=True):
            shapes += [centre + shape for shape in part]
    tints = [(colour(code), 0.3) for code in shown.codes]
    for shapes, fill in ((heads, tints), (white, "white"), (black, "black")):
        ax.add_collection(
            PolyCollection(shapes, facecolors=fill, edgecolors="black", linewidths=0.8)
        )
    ax.add_collection(LineCollection(strokes, colors="black", linewidths=0.9))
    return figure
