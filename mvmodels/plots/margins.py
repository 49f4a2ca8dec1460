"""One variable at a time, by group: box plots and normal Q-Q plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import OptionError
from mvmodels.drawing.canvas import (
    colour,
    label_axes,
    marker,
    one_panel,
    panels,
    plain_all,
    point_style,
)
from mvmodels.drawing.structure.point_maps import side_legend
from mvmodels.plots.variables import Variables, read_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 36
_LETTERS_ACROSS = 40


def _panel_for_each(shown: Variables, ax: "Axes | None") -> tuple["Figure", list["Axes"]]:
    count = len(shown.names)
    if count == 1:
        figure, ax = one_panel(ax, (5.6, 4.4))
        return figure, [ax]
    if ax is not None:
        raise OptionError(f"ax holds one panel, but the formula gives {count} variables.")
    return panels(count)


def box_statistics(values: FloatArray) -> dict[str, Any]:
    """Tukey's hinges and whiskers, as R draws them. matplotlib's own boxes end at quartiles."""
    ordered = np.sort(values)
    half = (len(ordered) + 1) // 2
    lower, upper = np.median(ordered[:half]), np.median(ordered[-half:])
    reach = 1.5 * (upper - lower)
    inside = (ordered >= lower - reach) & (ordered <= upper + reach)
    return {
        "whislo": ordered[inside][0],
        "q1": lower,
        "med": np.median(ordered),
        "q3": upper,
        "whishi": ordered[inside][-1],
        "fliers": ordered[~inside],
    }


@public
def box(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A panel for each variable, with a box for each group.

    As in R, a box spans Tukey's hinges, and its whiskers reach at most 1.5 times its length.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; up to 36 variables.
    ax : Axes, optional
        For one variable.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.box("cbind(tear, gloss) ~ rate", mv.datasets.load("plastic"))
    """
    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A figure of box plots", 1, _MOST_PANELS)
    figure, axes = _panel_for_each(shown, ax)
    groups, levels = range(len(shown.levels)), plain_all(shown.levels)
    for panel, name, column in zip(axes, shown.names, shown.x.T, strict=True):
        drawn = panel.bxp(
            [box_statistics(column[shown.codes == g]) for g in groups],
            list(groups),
            widths=0.55,
            patch_artist=True,
            medianprops={"color": "black", "linewidth": 1.6},
            flierprops={"markersize": 4},
        )
        for g, patch in enumerate(drawn["boxes"]):
            patch.set_facecolor((colour(g), 0.55))
        panel.set_xticks(groups, levels)
        panel.tick_params(bottom=shown.is_grouped)
        label_axes(panel, shown.group_name, name)
    if sum(map(len, levels)) > _LETTERS_ACROSS:
        # The names will stand upright, so they come once, below each column of panels.
        for panel in axes[: -axes[0].get_gridspec().ncols]:  # type: ignore[union-attr]
            panel.set(xticklabels=[], xlabel="")
    return figure


def normal_scores(n: int) -> FloatArray:
    """Normal quantiles at R's plotting positions."""
    offset = 3 / 8 if n <= 10 else 1 / 2
    return special.ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))


@public
def qq(
    formula: Any,
    data: Any = None,
    *,
    group: Any = None,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A normal Q-Q plot of each variable, with a line through each group's quartiles.

    Parameters
    ----------
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    formula, data, group, missing
        As in `scatter_matrix`; up to 36 variables.
    ax : Axes, optional
        For one variable.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.qq("~ .", mv.datasets.load("iris"), group="Species")
    """
    shown = read_variables(formula, data, group, missing, subset=subset)
    shown.require("A figure of Q-Q plots", 1, _MOST_PANELS)
    figure, axes = _panel_for_each(shown, ax)
    style = point_style(2 * len(shown.x))
    for panel, name, column in zip(axes, shown.names, shown.x.T, strict=True):
        handles = []
        for g in range(len(shown.levels)):
            values = np.sort(column[shown.codes == g])
            scores = normal_scores(len(values))
            handles.append(
                panel.scatter(scores, values, color=colour(g), marker=marker(g), **style)
            )
            low, high = np.quantile(values, [0.25, 0.75])
            ends = scores[[0, -1]]
            line = (low + high) / 2 + ends * (high - low) / (2 * special.ndtri(0.75))
            panel.plot(ends, line, color=colour(g), linewidth=1)
        label_axes(panel, "Normal quantile", name)
    if len(axes) > 1:
        shown.add_legend(figure, handles)
    elif shown.is_grouped:
        side_legend(axes[0], handles, shown.levels, shown.group_name or None)
    return figure
