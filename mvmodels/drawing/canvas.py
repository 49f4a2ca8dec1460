"""Figures, colours and labels that every plot shares. matplotlib loads on first use."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = PALETTE[:3]
GREY = "#777777"
_MARKERS = "os^Dv<>PX"
# Past this many points a vector file becomes unwieldy.
_MOST_VECTOR_POINTS = 5000


def colour(group: int) -> str:
    """The colour of the group at this position."""
    return PALETTE[group % len(PALETTE)]


def marker(group: int) -> str:
    """The marker of the group at this position. With the colour it tells 63 groups apart."""
    return _MARKERS[group % len(_MARKERS)]


def plain(text: object) -> str:
    """A user's text, so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def plain_all(texts: Iterable[object]) -> list[str]:
    """`plain` for each of `texts`."""
    return [plain(text) for text in texts]


def _tidy(ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)


def one_panel(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.8)) -> tuple["Figure", "Axes"]:
    """The user's axes and their figure, or a new pair."""
    if ax is None:
        figure, (created,) = panels(1, size=size)
        return figure, created
    if not hasattr(ax, "scatter"):
        raise OptionError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax.figure.figure, ax


def panels(
    count: int, n_columns: int | None = None, size: tuple[float, float] = (3.8, 3.2), **options: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure of `count` panels, each of that `size`, filled row by row."""
    import matplotlib.pyplot as plt

    n_columns = n_columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    n_rows = math.ceil(count / n_columns)
    figure, grid = plt.subplots(
        n_rows,
        n_columns,
        figsize=(size[0] * n_columns, size[1] * n_rows),
        layout="constrained",
        squeeze=False,
        **options,
    )
    axes = list(grid.ravel())
    for ax in axes[:count]:
        _tidy(ax)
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
    style = {"fontsize": "small", "title_fontsize": "small", "framealpha": 0.8} | style
    owner.legend(handles, texts, title=None if title is None else plain(title), **style)


def point_style(n_points: int) -> dict[str, Any]:
    """Keywords for ``scatter`` that keep many points legible."""
    return {
        "s": float(np.clip(300 / math.sqrt(max(n_points, 1)), 3, 28)),
        "alpha": float(np.clip(20 / math.sqrt(max(n_points, 1)), 0.25, 0.85)),
        "linewidths": 0,
        "rasterized": n_points > _MOST_VECTOR_POINTS,
    }
