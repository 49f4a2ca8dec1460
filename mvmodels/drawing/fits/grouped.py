"""Pictures of grouped data: residuals, normal Q-Q plots, caterpillars and a panel for each unit."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    colour,
    label_axes,
    legend,
    marker,
    panels,
    panels_or_axes,
    plain,
    plain_all,
    point_style,
    say_left_out,
)
from mvmodels.drawing.marks import name_points, normal_scores
from mvmodels.drawing.structure.latent import coloured_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_NAMED = 3
_MOST_RESPONSES = 6
_MOST_QQ_POINTS = 4000
_MOST_NAMED_LEVELS = 60
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1, "linestyle": "--"}


def _name_extremes(ax: "Axes", x: FloatArray, values: pd.Series, centre: float) -> None:
    distance = np.abs(values.to_numpy() - centre)
    rows = [row for row in np.argsort(-distance)[:_N_NAMED] if distance[row] > 0]
    name_points(ax, x[rows], values.iloc[rows], values.index[rows])


def residuals_against_fitted(
    fitted: pd.DataFrame, resid: pd.DataFrame, ax: "Axes | None", label: str = "Residual"
) -> "Figure":
    """Each response's residuals against its fitted values, with the largest named."""
    names = fitted.columns[:_MOST_RESPONSES]
    figure, axes = panels_or_axes(
        len(names), ax, size=(6.4, 4.8) if len(names) == 1 else (4.2, 3.6)
    )
    for panel, name in zip(axes, names, strict=True):
        _draw_residuals(panel, fitted[name], resid[name], label)
    return say_left_out(figure, ax, len(names), fitted.shape[1], "responses")


def _draw_residuals(ax: "Axes", fitted: pd.Series, resid: pd.Series, label: str) -> None:
    seen = resid.notna().to_numpy()
    ax.scatter(fitted[seen], resid[seen], color=BLUE, **point_style(seen.sum()))
    ax.axhline(0, **_GUIDE)
    label_axes(ax, f"Fitted {fitted.name}", label, "Residuals against fitted values")
    _name_extremes(ax, fitted.to_numpy()[seen], resid[seen], 0.0)


def residual_qq(resid: pd.DataFrame, ax: "Axes | None", label: str = "Residual") -> "Figure":
    """A normal Q-Q plot of each response's residuals."""
    shown = resid.iloc[:, :_MOST_RESPONSES]
    names = [label] if resid.shape[1] == 1 else [f"{label} of {name}" for name in shown]
    figure = normal_qq(shown.set_axis(names, axis=1), "Normal Q-Q plot", ax)
    return say_left_out(figure, ax, len(names), resid.shape[1], "responses")


def normal_qq(frame: pd.DataFrame, title: str, ax: "Axes | None") -> "Figure":
    """Each column against normal quantiles, with R's line through the quartiles."""
    figure, axes = panels_or_axes(frame.shape[1], ax, size=(4.6, 4.2))
    for panel, (name, column) in zip(axes, frame.items(), strict=True):
        _draw_qq(panel, column, name, title)
    return figure


def _draw_qq(ax: "Axes", values: pd.Series, name: object, title: str) -> None:
    n = len(values := values.dropna())
    # Thin the middle of a large sample, and keep all of its tails.
    ranks = np.arange(n)
    ranks = ranks[(ranks % -(-n // _MOST_QQ_POINTS) == 0) | (ranks < 200) | (ranks >= n - 200)]
    quantiles, shown = normal_scores(n)[ranks], values.sort_values().iloc[ranks]
    ax.scatter(quantiles, shown, color=BLUE, **point_style(len(ranks)))
    low, high = np.quantile(values, [0.25, 0.75])
    ax.axline((0, (low + high) / 2), slope=(high - low) / (2 * special.ndtri(0.75)), **_GUIDE)
    label_axes(ax, "Normal quantile", name, title)
    _name_extremes(ax, quantiles, shown, (low + high) / 2)


def diagnostics(
    fitted: pd.DataFrame,
    residuals: Sequence[tuple[pd.DataFrame, str]],
    effects: Mapping[str, pd.DataFrame],
) -> "Figure":
    """For each response, its two plots of residuals; then a Q-Q plot of each of `effects`."""
    columns = [(group, *item) for group, frame in effects.items() for item in frame.items()]
    names = fitted.columns[:_MOST_RESPONSES]
    count = 2 * len(names) + len(columns)
    n_columns = None if len(names) == 1 else 2 if count <= 6 else 4
    figure, axes = panels(count, n_columns, size=(4.2, 3.6))
    (resid, label), (for_qq, qq_label) = residuals
    for at, name in enumerate(names):
        _draw_residuals(axes[2 * at], fitted[name], resid[name], label)
        _draw_qq(axes[2 * at + 1], for_qq[name], qq_label, name if len(names) > 1 else "Residuals")
    for ax, (group, name, column) in zip(axes[2 * len(names) :], columns, strict=True):
        _draw_qq(ax, column, name, f"Random effects of {group}")
    return say_left_out(figure, None, len(names), fitted.shape[1], "responses")


def caterpillar(
    effects: pd.DataFrame, half_widths: pd.DataFrame, level: float, ax: "Axes | None"
) -> "Figure":
    """A panel of intervals for each column, with the rows in the order of the first."""
    n = len(effects)
    is_named = n <= _MOST_NAMED_LEVELS
    height = max(1.4 + 0.17 * n, 3.0) if is_named else 5.0
    figure, axes = panels_or_axes(effects.shape[1], ax, size=(4.2, height), sharey=True)
    order, y = np.argsort(effects.to_numpy()[:, 0], kind="stable"), np.arange(1, n + 1)
    for column, panel in enumerate(axes):
        centre, half = effects.to_numpy()[order, column], half_widths.to_numpy()[order, column]
        style: dict[str, Any] = {**point_style(n), "alpha": 1}
        width = 1.2 if is_named else 0.4
        panel.hlines(
            y, centre - half, centre + half, BLUE if is_named else "#B3D4E8", linewidth=width
        ).set_rasterized(style["rasterized"])
        panel.scatter(centre, y, color=BLUE, zorder=3, **style)
        panel.axvline(0, **_GUIDE)
        label_axes(panel, f"BLUP and {100 * level:g}% interval", title=effects.columns[column])
    if is_named:
        axes[0].set_yticks(y, plain_all(effects.index[order]), fontsize=8)
    label_axes(axes[0], y=effects.index.name if is_named else f"{effects.index.name}, by rank")
    return figure


def unit_panels(
    x: pd.Series,
    y: pd.Series,
    lines: Mapping[str, FloatArray],
    units: Sequence[tuple[object, IntArray]],
    title: str,
) -> "Figure":
    """A panel for each unit's name and rows, with its points and its part of each of `lines`."""
    n_columns = min(len(units), max(math.ceil(math.sqrt(1.5 * len(units))), 3), 6)
    size = (2.0, 1.9) if len(units) > 6 else (max(2.6, 5 / n_columns), 3.0)
    figure, axes = panels(len(units), n_columns, size, sharex=True, sharey=True)
    is_factor = isinstance(x.dtype, pd.CategoricalDtype)
    along = (x.cat.codes.where(x.notna()) if is_factor else x).to_numpy()
    is_crowded = sum(len(str(level)) + 2 for level in x.cat.categories) > 24 if is_factor else False
    styles: list[dict[str, Any]] = [{"color": RED, "linewidth": 1.6}, _GUIDE]
    for position, (ax, (name, rows)) in enumerate(zip(axes, units, strict=True)):
        style = point_style(len(rows))
        style["s"] = min(style["s"], 16)
        handles: list[object] = [ax.scatter(along[rows], y.iloc[rows], color=BLUE, **style)]
        for values, style in zip(lines.values(), styles, strict=False):
            # Rows that share a value of x, and differ in other predictors, show as their mean.
            line = pd.Series(values[rows]).groupby(along[rows]).mean()
            mark = "_" if len(line) == 1 else None
            handles += ax.plot(line.index, line.to_numpy(), marker=mark, markersize=14, **style)
        ax.set_title(plain(name), fontsize=9)
        if is_factor:
            ax.set_xticks(range(len(x.cat.categories)), plain_all(x.cat.categories))
        is_lowest = position + n_columns >= len(units)
        ax.tick_params(labelsize=8, labelbottom=is_lowest)
        ax.tick_params("x", labelrotation=90 if is_crowded or x.dtype.kind == "M" else 0)
    figure.supxlabel(plain(x.name), fontsize="medium")
    figure.supylabel(plain(y.name), fontsize="medium")
    legend(figure, handles, ["Data", *lines], title, loc="outside upper center", ncols=3)
    return figure


def covariance(
    matrices: Mapping[Any, pd.DataFrame], noun: str, is_curve: bool, whose: str = "Errors"
) -> "Figure":
    """The standard deviations of all the groups in one panel, and each group's correlations.

    If `is_curve`, the occasions are times, and the correlation is drawn against their distance.
    """
    shown = dict(list(matrices.items())[:_MOST_RESPONSES])
    figure, (first, *others) = panels(2 if is_curve else 1 + len(shown), size=(4.8, 4.0))
    handles, is_series = [], noun != "response"
    for at, (group, matrix) in enumerate(shown.items()):
        sd, labels = np.sqrt(np.diag(matrix)), matrix.index
        x, point = (labels, "") if is_curve else (np.arange(len(sd)), marker(at))
        handles += first.plot(x, sd, point + ("-" if is_series else ""), color=colour(at))
        if is_curve:
            others[0].plot(labels - labels[0], matrix.iloc[0] / sd[0] ** 2, color=colour(at))
            label_axes(others[0], f"Distance in {labels.name}", "Correlation", "Correlation")
        else:
            step = -(-len(sd) // 12)
            first.set_xticks(x[::step], plain_all(labels[::step]))
            title = "Correlations" if group is None else f"Correlations in {group}"
            coloured_grid(matrix / np.outer(sd, sd), title, "Correlation", others[at])
    first.set_ylim(0, 1.1 * max(np.diag(each).max() for each in shown.values()) ** 0.5)
    label_axes(first, labels.name or noun.capitalize(), "Standard deviation", whose)
    if len(shown) > 1:
        legend(first, handles, shown)
    return say_left_out(figure, None, len(shown), len(matrices), "groups")
