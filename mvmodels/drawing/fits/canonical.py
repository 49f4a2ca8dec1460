"""Rows and variables on canonical axes: discriminant analysis and reduced-rank regression."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    colour,
    label_axes,
    one_panel,
    plain_all,
    point_style,
    side_legend,
)
from mvmodels.drawing.marks import draw_arrows, draw_ellipse, name_points, scatter_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The radius that holds 68% of a standard bivariate normal.
_RADIUS = 1.51
_MOST_CORRELATIONS = 10
_MOST_CENTROIDS_NAMED = 15


def plot_canonical(
    scores: pd.DataFrame,
    structure: pd.DataFrame,
    groups: pd.Categorical | None,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """Scores by group, with the responses' correlations as arrows."""
    figure, ax = one_panel(ax, (7.0, 5.0))
    codes = np.zeros(len(scores), dtype=int) if groups is None else np.asarray(groups.codes)
    names = [""] if groups is None else list(groups.categories)
    x = scores.to_numpy()[:, 0]
    reach = 0.8 * np.abs(scores.to_numpy()).max()
    if scores.shape[1] == 1:
        # Groups get a strip each, and the arrows stack below them.
        jitter = 0.3 * (np.arange(len(x)) * 0.618 % 1 - 0.5)
        scatter_groups(ax, x, codes + jitter, codes, len(names))
        rows = len(names) + 0.2 + 0.4 * np.arange(len(structure))
        ax.barh(rows, reach * structure.iloc[:, 0], height=0.18, color=GREY)
        ax.set_yticks([*range(len(names)), *rows], plain_all([*names, *structure.index]))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.invert_yaxis()
        label_axes(
            ax, scores.columns[0], title=f"{title}: scores; bars in proportion to correlations"
        )
        return figure
    handles = scatter_groups(ax, x, scores.to_numpy()[:, 1], codes, len(names))
    for code in range(len(names)):
        centre = scores[codes == code].mean().to_numpy()
        draw_ellipse(ax, centre, np.eye(2), _RADIUS, color=BLUE if groups is None else colour(code))
    if groups is not None:
        side_legend(ax, handles, names)
    ax.set_aspect("equal", adjustable="datalim")
    label_axes(ax, scores.columns[0], scores.columns[1], title)
    draw_arrows(ax, reach * structure.to_numpy(), list(structure.index), color="black")
    return figure


def plot_against_covariate(
    covariate: pd.Series,
    scores: pd.DataFrame,
    structure: pd.DataFrame,
    groups: pd.Categorical | None,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """One dimension's scores against a covariate, with a line for each group."""
    figure, ax = one_panel(ax, (7.4, 4.8))
    codes = np.zeros(len(scores), dtype=int) if groups is None else np.asarray(groups.codes)
    x, y = covariate.to_numpy(), scores.to_numpy()[:, 0]
    handles = scatter_groups(ax, x, y, codes, codes.max() + 1)
    for code in range(len(handles)):
        if len(own := np.unique(x[codes == code])) > 1:
            line = np.polynomial.Polynomial.fit(x[codes == code], y[codes == code], 1)
            ax.plot(own[[0, -1]], line(own[[0, -1]]), color=colour(code))
    strongest = structure.iloc[:, 0].sort_values(key=abs, ascending=False)[:_MOST_CORRELATIONS]
    texts = ["Correlations with the scores", *(f"{r:+.2f}  {k}" for k, r in strongest.items())]
    blank, names = ax.plot([], [], linestyle="")[0], [] if groups is None else groups.categories
    side_legend(ax, [*handles[: len(names)], *[blank] * len(texts)], [*names, *texts])
    label_axes(ax, covariate.name, scores.columns[0], title)
    return figure


def plot_triplot(
    scores: pd.DataFrame,
    responses: pd.DataFrame,
    covariates: pd.DataFrame,
    centroids: Mapping[str, FloatArray],
    ax: "Axes | None",
) -> "Figure":
    """Rows and centroids as points. Each set of arrows is stretched to reach as far as the rows."""
    figure, ax = one_panel(ax, (8.2, 6.4))
    points = scores.to_numpy()
    reach = np.quantile(np.linalg.norm(points, axis=1), 0.95)
    keys = {"Rows": ax.scatter(*points.T, color="#AAAAAA", **point_style(len(points)))}
    ax.set_aspect("equal", adjustable="datalim")
    label_axes(ax, scores.columns[0], scores.columns[1], "Triplot")
    if centroids:
        x, y = np.array(list(centroids.values())).T
        keys["Centroids"] = ax.scatter(x, y, 36, BLUE, marker="D", zorder=3)
        named = np.argsort(-np.hypot(x, y))[:_MOST_CENTROIDS_NAMED]
        names = np.array(list(centroids))[named]
        name_points(ax, x[named], y[named], names, points, color=BLUE, fontsize=9)
    for label, arrows, color in (("Covariates", covariates, BLUE), ("Responses", responses, RED)):
        if longest := np.linalg.norm(arrows, axis=1).max(initial=0):
            draw_arrows(ax, arrows.to_numpy() * reach / longest, list(arrows.index), color)
            keys[label] = ax.plot([], [], color=color)[0]  # type: ignore[assignment]
    side_legend(ax, list(keys.values()), keys)
    return figure
