"""Figures, colours and labels that every plot shares. matplotlib loads on first use."""

import colorsys
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.errors import OptionError
from mvmodels.report.grid import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under common colour blindness; then Tol's.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#AA4499", "#44BB99", "#663311", "#EE3377", "#117733"),
)
BLUE, RED = PALETTE[:2]
GREY = "#777777"
# High values are red in every heat map. The first is for values on both sides of zero.
DIVERGING, SEQUENTIAL = "RdBu_r", "Reds"
_MARKERS = "os^Dv<>PX"
# Past this many points a vector file becomes unwieldy.
_MOST_VECTOR_POINTS = 5000
# The placement of a legend beside the axes, and the limits for one that stays inside them.
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_MOST_KEYS_INSIDE, _LONGEST_INSIDE = 5, 26
_KEYS_IN_A_COLUMN = 16
_KEY_SIZE = 30
MOST_PANELS = 24


def colour(group: int) -> str:
    """The colour of the group at this position."""
    if group < len(PALETTE):
        return PALETTE[group]
    # Steps of the golden angle never repeat a hue.
    shade = colorsys.hls_to_rgb(0.618034 * group % 1, (0.32, 0.48, 0.62)[group % 3], 0.65)
    return "#" + "".join(f"{round(255 * part):02X}" for part in shade)


def marker(group: int) -> str:
    """The marker of the group at this position."""
    return _MARKERS[group % len(_MARKERS)]


def plain(text: object) -> str:
    """Escape a user's text, so that matplotlib neither reads it as math nor writes bad SVG."""
    return "\n".join(map(one_line, str(text).split("\n"))).replace("$", r"\$")


def plain_all(texts: Iterable[object]) -> list[str]:
    """`plain` for each of `texts`."""
    return [plain(text) for text in texts]


def one_panel(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.8)) -> tuple["Figure", "Axes"]:
    """The user's axes and their figure, or a new pair."""
    if ax is None:
        figure, (created,) = panels(1, size=size)
        return figure, created
    if not hasattr(ax, "scatter"):
        raise OptionError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax.figure.figure, ax


def new_figure(size: tuple[float, float]) -> "Figure":
    """An empty figure, which will make room for its text."""
    import matplotlib.pyplot as plt

    from mvmodels.drawing.layout import Sheet

    return plt.figure(figsize=size, FigureClass=Sheet)


def is_ours(figure: Any) -> bool:
    """Whether a figure came from `new_figure`, and not from the user."""
    return hasattr(figure, "has_room")


def panels(
    count: int, n_columns: int | None = None, size: tuple[float, float] = (3.8, 3.2), **options: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure of `count` panels, each of that `size`, filled row by row."""
    n_columns = n_columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    n_rows = math.ceil(count / n_columns)
    figure = new_figure((size[0] * n_columns, size[1] * n_rows))
    grid = figure.subplots(n_rows, n_columns, squeeze=False, **options)
    axes = list(grid.ravel())
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def panels_or_axes(count: int, ax: "Axes | None", **layout: Any) -> tuple["Figure", list["Axes"]]:
    """As `panels`, or the user's axes if one panel is enough."""
    if ax is None:
        return panels(count, **layout)
    if count > 1:
        raise OptionError(f"This plot has {count} panels. Choose one thing to draw, or omit ax.")
    figure, ax = one_panel(ax)
    return figure, [ax]


def label_axes(ax: "Axes", x: object = None, y: object = None, title: object = None) -> None:
    """Set the labels that are given."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            setter(plain(text))


def legend(
    owner: Any, handles: Sequence[Any], labels: Iterable[object], title: object = None, **style: Any
) -> None:
    """A legend on axes or on a figure. It also shows the labels that start with an underscore."""
    texts = [" " + text if text.startswith("_") else text for text in plain_all(labels)]
    n_columns = style.get("ncols", 1)
    style = {"fontsize": "small", "title_fontsize": "small", "framealpha": 0.8} | style
    is_large = len(texts) > _MOST_KEYS_INSIDE or max(map(len, texts), default=0) > _LONGEST_INSIDE
    if is_large and hasattr(owner, "scatter") and "bbox_to_anchor" not in style:
        style |= BESIDE
    side = "right" if "bbox_to_anchor" in style else None
    if (place := str(style.get("loc")).split())[0] == "outside":
        side = place[1]
    if side == "right":
        style["ncols"] = -(-len(texts) // _KEYS_IN_A_COLUMN)
    elif side is not None:
        longest = 0.5 + 0.07 * max(map(len, texts))
        style["ncols"] = max(min(n_columns, int(owner.get_figwidth() / longest)), 1)
    made = owner.legend(handles, texts, title=None if title is None else plain(title), **style)
    made.mvmodels_side = side
    if side == "right" and hasattr(owner, "scatter") and is_ours(owner.figure):
        # Otherwise the layout leaves the wrong room for a legend beside axes of fixed aspect.
        owner.set_anchor("E")
    for key in made.legend_handles:
        # With many points the markers are small and faint. Keep those in the legend legible.
        if hasattr(key, "set_sizes"):
            key.set(sizes=[_KEY_SIZE], alpha=1)


def side_legend(
    owner: Any, handles: Sequence[Any], labels: Iterable[object], title: object = None
) -> None:
    """A legend to the right of axes, or of all a figure's panels, where it hides nothing."""
    outside = {"loc": "outside right center", "frameon": False}
    legend(owner, handles, labels, title, **BESIDE if hasattr(owner, "scatter") else outside)


def say_left_out(
    figure: "Figure", ax: "Axes | None", shown: int, total: int, noun: str
) -> "Figure":
    """Say on the figure, or on the user's `ax`, that it shows only some of the `total`."""
    if shown < total:
        text = f"Showing {shown} of the {total:,} {noun}"
        if ax is not None or len(figure.axes) == 1:
            panel = ax or figure.axes[0]
            panel.set_title(f"{panel.get_title()}\n{text}".strip(), fontsize="medium")
        elif any(getattr(each, "mvmodels_side", None) == "upper" for each in figure.legends):
            figure.supxlabel(text, fontsize="medium", color=GREY)
        else:
            figure.suptitle(f"{figure.get_suptitle()}\n{text}".strip(), fontsize="medium")
    return figure


def point_style(n_points: int) -> dict[str, Any]:
    """Keywords for ``scatter`` that keep many points legible."""
    return {
        "s": float(np.clip(300 / math.sqrt(max(n_points, 1)), 3, 28)),
        "alpha": float(np.clip(20 / math.sqrt(max(n_points, 1)), 0.25, 0.85)),
        "linewidths": 0,
        "rasterized": n_points > _MOST_VECTOR_POINTS,
    }
