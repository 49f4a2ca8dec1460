"""Pictures of how well a linear model fits, and of the rows that drive it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    MOST_PANELS,
    RED,
    label_axes,
    one_panel,
    panels,
    point_style,
    say_left_out,
    side_legend,
)
from mvmodels.drawing.marks import chi2_qq, name_points, normal_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STEMS = 400
_MOST_BUBBLES, _BUBBLES_AMONG_MANY = 200, 30


def _largest(values: pd.Series, count: int) -> np.ndarray:
    return np.argsort(-values.fillna(-np.inf).to_numpy(), kind="stable")[:count]


def _guide(ax: "Axes", x: float | None = None, y: float | None = None) -> None:
    if x is not None:
        ax.axvline(x, color=RED, linewidth=1, linestyle="--")
    if y is not None:
        ax.axhline(y, color=RED, linewidth=1, linestyle="--")


def plot_bubbles(
    measures: pd.DataFrame, cutoffs: Mapping[str, float], ax: "Axes | None"
) -> "Figure":
    """The second measure against the first, with areas in proportion to the third."""
    figure, ax = one_panel(ax)
    (x_name, x), (y_name, y), (size_name, size) = measures.items()
    # With many rows, only the most influential get a bubble, so that the bubbles do not overlap.
    is_bubble = np.zeros(len(x), dtype=bool)
    n_bubbles = _MOST_BUBBLES if len(x) <= _MOST_BUBBLES else _BUBBLES_AMONG_MANY
    is_bubble[_largest(size, n_bubbles)] = True
    ax.scatter(x[~is_bubble], y[~is_bubble], color=GREY, **point_style(4 * len(x)))
    largest = 700 if is_bubble.all() else 350
    areas = 6 + largest * size[is_bubble] / size.max()
    ax.scatter(
        x[is_bubble], y[is_bubble], areas, color=(BLUE, 0.35), edgecolors=BLUE, linewidths=0.6
    )
    _guide(ax, cutoffs[x_name], cutoffs[y_name])
    if y.max() > 5 * cutoffs[y_name]:
        # On a linear scale, one gross outlier would squeeze all other rows against the axis.
        ax.set_yscale("symlog", linthresh=10 ** np.round(np.log10(cutoffs[y_name])))
    ax.margins(0.08)
    which = "" if is_bubble.all() else f" of the top {_BUBBLES_AMONG_MANY} rows"
    label_axes(ax, x_name, y_name, f"Influence: areas show {size_name}{which}")
    named = np.unique(np.concatenate([_largest(size, 3), _largest(x, 2), _largest(y, 2)]))
    named = named[size.notna().to_numpy()[named]]
    ax.scatter(x.iloc[named], y.iloc[named], 8, color="black", linewidths=0)
    name_points(ax, x.iloc[named], y.iloc[named], measures.index[named])
    return figure


def plot_outlier_map(
    distances: pd.DataFrame, is_lost: BoolArray, x_cutoff: float, y_cutoff: float, ax: "Axes | None"
) -> "Figure":
    """Robust residual distances against robust leverage, naming the rows farthest out."""
    figure, ax = one_panel(ax)
    x, y, style = distances["leverage"], distances["residual"], point_style(len(distances))
    ax.scatter(x[~is_lost], y[~is_lost], color=BLUE, **style)
    lost = ax.scatter(x[is_lost], y[is_lost], color=RED, marker="s", **style)
    _guide(ax, x_cutoff, y_cutoff)
    for values, cutoff, set_scale in ((x, x_cutoff, ax.set_xscale), (y, y_cutoff, ax.set_yscale)):
        if values.max() > 20 * cutoff:
            set_scale("symlog", linthresh=1)
    if is_lost.any():
        # Inside the axes, the key would look like one more outlying row.
        side_legend(ax, [lost], ["Lost its weight"])
    label_axes(ax, "Robust leverage distance", "Robust residual distance", "Outliers")
    far = [row for row in _largest(y, 10) if y.iloc[row] > y_cutoff]
    named = np.union1d(far, [row for row in _largest(x, 3) if x.iloc[row] > x_cutoff]).astype(int)
    name_points(ax, x.iloc[named], y.iloc[named], distances.index[named], np.column_stack([x, y]))
    return figure


def _draw_by_row(ax: "Axes", values: pd.Series, cutoff: float) -> None:
    rows = np.arange(len(values))
    if len(values) <= _MOST_STEMS:
        ax.vlines(rows, 0, values, color=BLUE, linewidth=0.7, alpha=0.6)
    ax.scatter(rows, values, color=BLUE, **point_style(4 * len(values)))
    _guide(ax, y=cutoff)
    ax.locator_params(axis="x", integer=True)
    label_axes(ax, "Row position", values.name)
    named = [row for row in _largest(values, 3) if values.iloc[row] > cutoff]
    name_points(ax, named, values.iloc[named], values.index[named])


def plot_by_row(measures: pd.DataFrame, cutoffs: Mapping[str, float]) -> "Figure":
    """Each measure against the row's position."""
    figure, axes = panels(measures.shape[1], 1, (7.0, 2.3))
    for ax, (name, values) in zip(axes, measures.items(), strict=True):
        _draw_by_row(ax, values, cutoffs[name])
    return figure


def plot_histograms(measures: pd.DataFrame, cutoffs: Mapping[str, float]) -> "Figure":
    """The distribution of each measure."""
    figure, axes = panels(measures.shape[1])
    for ax, (name, values) in zip(axes, measures.items(), strict=True):
        finite = values[np.isfinite(values)]
        # Give the range: leverages that are equal up to rounding leave no width for the bins.
        ax.hist(finite, bins=30, range=(0, 1.05 * finite.max()), color=BLUE, alpha=0.6)
        ax.plot(finite.nlargest(200), np.zeros(min(len(finite), 200)), "|", color="black", ms=9)
        _guide(ax, x=cutoffs[name])
        label_axes(ax, name, "Rows")
    return figure


def plot_strata(strata: Mapping[str, pd.DataFrame]) -> "Figure":
    """A row of two panels for each frame, whose columns are fitted values and residuals."""
    shown = list(strata.items())[: MOST_PANELS // 4]
    figure, axes = panels(2 * len(shown), 2, (4.2, 3.0))
    for left, right, (title, frame) in zip(axes[::2], axes[1::2], shown, strict=True):
        (x, y), style = frame.to_numpy().T, point_style(len(frame))
        scores, worst = normal_scores(len(y))[y.argsort().argsort()], np.argsort(-np.abs(y))[:2]
        left.axhline(0, color=GREY, linewidth=1)
        right.axline((0, 0), slope=y.std(), color=GREY, linewidth=1, linestyle="--")
        for ax, along, name in ((left, x, "Fitted value"), (right, scores, "Normal quantile")):
            ax.scatter(along, y, color=BLUE, **style)
            label_axes(ax, name, "Residual", title)
            name_points(ax, along[worst], y[worst], frame.index[worst])
    return say_left_out(figure, None, len(shown), len(strata), "sets of residuals")


def plot_fit_diagnostics(
    fitted: pd.DataFrame,
    residuals: FloatArray,
    distances: FloatArray,
    leverage: pd.Series,
    leverage_cutoff: float,
    df_resid: int = 0,
) -> "Figure":
    """Residuals against fitted values for each response, a χ² Q-Q plot, and the leverages."""
    n_responses, fitted = fitted.shape[1], fitted.iloc[:, :MOST_PANELS]
    p = fitted.shape[1]
    figure, axes = panels(p + 2)
    for ax, (name, x), y in zip(axes, fitted.items(), residuals.T, strict=False):
        ax.axhline(0, color=GREY, linewidth=1)
        ax.scatter(x, y, color=BLUE, **point_style(len(y)))
        label_axes(ax, "Fitted value", "Residual", name)
        worst = np.argsort(-np.abs(y))[:2]
        name_points(ax, x.iloc[worst], y[worst], fitted.index[worst])
    label_axes(axes[p], title="Multivariate normality")
    chi2_qq(axes[p], distances, n_responses, fitted.index, df_resid=df_resid)
    label_axes(axes[p + 1], title="Leverage")
    _draw_by_row(axes[p + 1], leverage, leverage_cutoff)
    return say_left_out(figure, None, p, n_responses, "responses")
