"""Estimates with their uncertainty: intervals, and bootstrap distributions."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    MOST_PANELS,
    RED,
    label_axes,
    legend,
    one_panel,
    panels,
    panels_or_axes,
    plain_all,
    point_style,
    say_left_out,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DENSITY_POINTS = 2000


def plot_slopes(
    limits: dict[str, pd.DataFrame], intercept: str, x_label: str, ax: "Axes | None"
) -> "Figure":
    """A panel for each frame of ``lower`` and ``upper``, with a line at zero.

    The intercept is left out, unless nothing else was estimated.
    """
    known = {title: frame.dropna() for title, frame in limits.items()}
    if not any(map(len, known.values())):
        raise DataError("The model has no coefficients with intervals to draw.")
    slopes = {title: frame.drop(intercept, errors="ignore") for title, frame in known.items()}
    shown = slopes if any(map(len, slopes.values())) else known
    limits = dict(list(shown.items())[:MOST_PANELS])
    n_rows = max(map(len, limits.values()))
    size = (3.0 if len(limits) > 1 else 5.5, max(1.3 + 0.32 * n_rows, 2.2))
    figure, axes = panels_or_axes(len(limits), ax, n_columns=min(len(limits), 4), size=size)
    same_rows = len({tuple(frame.index) for frame in limits.values()}) == 1
    for number, (panel, (title, frame)) in enumerate(zip(axes, limits.items(), strict=True)):
        rows, is_named = np.arange(len(frame)), number % 4 == 0 or not same_rows
        panel.axvline(0, color=GREY, linewidth=1, linestyle="--")
        panel.hlines(rows, frame["lower"], frame["upper"], color=BLUE, linewidth=2)
        panel.scatter(frame.mean(axis=1), rows, color=BLUE, zorder=3)
        panel.set_yticks(rows, plain_all(frame.index) if is_named else [""] * len(rows))
        panel.set_ylim(n_rows - 0.5, -0.5)
        label_axes(panel, x_label, title=title)
    return say_left_out(figure, ax, len(limits), len(known), "responses")


def plot_dots(values: pd.Series, x_label: str, title: str, ax: "Axes | None") -> "Figure":
    """A named row for each value, from the top down."""
    figure, ax = one_panel(ax, (6.0, max(1.3 + 0.3 * len(values), 2.2)))
    rows = np.arange(len(values))
    ax.scatter(values, rows, color=BLUE, zorder=3)
    ax.set_yticks(rows, plain_all(values.index))
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    ax.grid(axis="y", linestyle=":")
    label_axes(ax, x_label, title=title)
    return figure


def plot_replicates(
    draws: pd.DataFrame, estimate: FloatArray, limits: FloatArray, level: str, ax: "Axes | None"
) -> "Figure":
    """A histogram of each column, with the estimate and its interval."""
    figure, axes = panels_or_axes(draws.shape[1], ax, size=(3.6, 2.9))
    for position, (panel, (name, column)) in enumerate(zip(axes, draws.items(), strict=True)):
        panel.hist(column, bins=40, density=True, color=BLUE, alpha=0.55)
        handles = [panel.axvline(estimate[position], color="black", linewidth=1.3)]
        handles += [panel.axvline(end, color=RED, linestyle="--") for end in limits[position]]
        panel.set_yticks([])
        label_axes(panel, name)
    names = ["Estimate", f"{level} interval"]
    if len(axes) == 1:
        legend(axes[0], handles[:2], names)
    else:
        legend(figure, handles[:2], names, loc="outside upper center", ncols=2)
    return figure


def plot_replicate_pairs(draws: pd.DataFrame) -> "Figure":
    """Scatterplots with contours below the diagonal, histograms on it and correlations above."""
    size = draws.shape[1]
    side = max(7.5 / size, 1.7) if size > 2 else 3.0
    figure, axes = panels(size * size, size, (side, side), sharex="col")
    correlations = draws.corr().to_numpy()
    for position, ax in enumerate(axes):
        row, column = divmod(position, size)
        x, y = draws.iloc[:, column], draws.iloc[:, row]
        if row > column:
            ax.scatter(x, y, color=BLUE, **point_style(len(draws)))
            _draw_contours(ax, x.to_numpy(), y.to_numpy())
        elif row == column:
            ax.hist(x, bins=30, color=BLUE, alpha=0.55)
            ax.set_yticks([])
        else:
            text = f"r = {correlations[row, column]:.2f}"
            ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
        names = [str(name).replace(", ", "\n") for name in (x.name, y.name)]
        label_axes(ax, names[0] if row == size - 1 else None, names[1] if column == 0 else None)
        ax.tick_params(labelsize=8, labelleft=column == 0)
    return figure


def _draw_contours(ax: "Axes", x: FloatArray, y: FloatArray) -> None:
    """The contours of a kernel density that hold half, 80% and 95% of the points."""
    points = np.column_stack([x, y])[:_MOST_DENSITY_POINTS]
    if (
        len(points) < 20
        or not np.ptp(points, axis=0).all()
        or abs(np.corrcoef(points.T)[0, 1]) > 0.999
    ):
        return
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T * len(points) ** (1 / 6)
    sides = [np.linspace(v.min() - v.std() / 2, v.max() + v.std() / 2, 45) for v in points.T]
    grid = np.stack(np.meshgrid(*sides), axis=-1)
    at, of = ((v.reshape(-1, 2) - points[0]) @ whiten for v in (grid, points))
    squared = (at**2).sum(axis=1)[:, None] + (of**2).sum(axis=1) - 2 * at @ of.T
    density = np.exp(-squared / 2).sum(axis=1)
    ordered = np.sort(density)
    levels = np.unique(ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), [0.05, 0.2, 0.5])])
    ax.contour(*sides, density.reshape(grid.shape[:2]), levels, colors="black", linewidths=0.8)
