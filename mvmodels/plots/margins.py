"""One variable at a time, by group: box plots and normal Q-Q plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray, IntArray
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
    side_legend,
)
from mvmodels.drawing.marks import normal_scores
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
    whisker = 1.5 * (upper - lower)
    inside = (ordered >= lower - whisker) & (ordered <= upper + whisker)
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

    As in R, a box spans Tukey's hinges, and its whiskers reach at most 1.5 times its length. Of
    two factors, as in ``"y ~ time*arm"`` or ``"y ~ time", group="arm"``, the first runs along the
    axis and the second gives the colours.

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
    shown = read_variables(formula, data, group, missing, subset=subset, crosses_group=True)
    shown.require("A figure of box plots", 1, _MOST_PANELS)
    figure, axes = _panel_for_each(shown, ax)
    groups: IntArray = np.arange(len(shown.levels))
    places: FloatArray = groups.astype(float)
    shades, width = groups, 0.55
    levels, axis_name = plain_all(shown.levels), shown.group_name
    if shown.factors is not None:
        (axis_name, along), (key_name, key) = shown.factors
        slot, shades, levels = 0.8 / len(key.levels), key.codes, plain_all(along.levels)
        places, width = along.codes + slot * (shades - (len(key.levels) - 1) / 2), 0.85 * slot
    for panel, name, column in zip(axes, shown.names, shown.x.T, strict=True):
        drawn = panel.bxp(
            [box_statistics(column[shown.codes == g]) for g in groups],
            places,
            widths=width,
            patch_artist=True,
            medianprops={"color": "black", "linewidth": 1.6},
            flierprops={"markersize": 4},
        )
        for shade, patch in zip(shades, drawn["boxes"], strict=True):
            patch.set_facecolor((colour(int(shade)), 0.55))
        panel.set_xticks(range(len(levels)), levels)
        panel.set_xlim(-0.5, len(levels) - 0.5)
        panel.tick_params(bottom=shown.is_grouped)
        label_axes(panel, axis_name, name)
    if shown.factors is not None:
        handles = [drawn["boxes"][at] for at in np.unique(shades, return_index=True)[1]]
        side_legend(figure if len(axes) > 1 else axes[0], handles, key.levels, key_name)
    if sum(map(len, levels)) > _LETTERS_ACROSS:
        # The names will be rotated, so write them only once, below each column of panels.
        for panel in axes[: -axes[0].get_gridspec().ncols]:  # type: ignore[union-attr]
            panel.set(xticklabels=[], xlabel="")
    return figure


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
    shown.add_legend(figure if len(axes) > 1 else axes[0], handles)
    return figure
