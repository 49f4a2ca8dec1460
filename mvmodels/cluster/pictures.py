"""Draw clusters, silhouettes and dendrograms."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.values import Labels
from mvmodels.drawing.canvas import GREY, colour, label_axes, plain_all
from mvmodels.drawing.structure.point_maps import MOST_ROWS_NAMED
from mvmodels.drawing.structure.tree_diagrams import dendrogram_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LEAVES_NAMED = 100
_MOST_CLUSTERS_LISTED = 20


def cluster_groups(labels: IntArray, k: int) -> Labels:
    """The groups that get a colour and a marker each. Many clusters share them, in turn."""
    if k <= (most := _MOST_CLUSTERS_LISTED):
        return Labels(labels, tuple(map(str, range(k))))
    levels = tuple(f"{j}, {j + most}, ..." if j + most < k else str(j) for j in range(most))
    return Labels(np.where(labels < 0, labels, labels % most), levels)


def draw_hulls(ax: "Axes", points: FloatArray, labels: IntArray) -> None:
    """Shade the convex hull of each cluster."""
    from scipy.spatial import ConvexHull, QhullError

    for cluster in range(min(labels.max() + 1, _MOST_CLUSTERS_LISTED)):
        members = points[labels == cluster]
        try:
            corners = members[ConvexHull(members).vertices] if len(members) > 2 else members
        except QhullError:
            continue  # The cluster lies on a line.
        ax.fill(*corners.T, color=colour(cluster), alpha=0.12, linewidth=0.8)


def draw_silhouettes(ax: "Axes", widths: pd.Series, labels: IntArray) -> None:
    """A bar for each row, the widest of each cluster on top, and a line at the mean."""
    values = widths.to_numpy()
    gap, top = max(len(values) // 50, 1), 0
    ticks, rows = [], []
    clusters = np.unique(labels[labels >= 0])
    for cluster in clusters.tolist():
        members = np.flatnonzero(labels == cluster)
        members = members[np.argsort(-values[members], kind="stable")]
        edges = top + np.arange(len(members) + 1)
        bars = np.append(values[members], values[members[-1]])
        ax.fill_betweenx(edges, bars, step="post", color=colour(cluster), linewidth=0)
        if len(clusters) <= _MOST_CLUSTERS_LISTED:
            text = f"{cluster}: n = {len(members):,}, mean {values[members].mean():.2f}"
            place = ax.get_yaxis_transform()
            ax.text(1.01, edges.mean(), text, transform=place, va="center", fontsize=9)
        ticks += list(edges[:-1] + 0.5)
        rows += list(members)
        top = int(edges[-1]) + gap
    named = len(rows) <= MOST_ROWS_NAMED
    names = plain_all(widths.index[rows]) if named else []
    ax.set_yticks(ticks if named else [], names, fontsize=7)
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(min(np.nanmin(values) - 0.03, 0), 1), ylim=(top, -gap))
    ax.axvline(widths.mean(), color="black", linewidth=1, linestyle="--")
    label_axes(ax, "Silhouette width", title=f"Mean silhouette width {widths.mean():.3f}")


def draw_dendrogram(
    ax: "Axes", merges: FloatArray, index: pd.Index, labels: IntArray | None
) -> None:
    """The tree of `merges`, with the branches coloured by `labels` if it has been cut."""
    from matplotlib.collections import LineCollection

    n, y = len(index), np.append(np.zeros(len(index)), merges[:, 2])
    leaves, brackets = dendrogram_lines(merges)
    owner = np.append(np.full(n, -1) if labels is None else labels, np.full(n - 1, -1))
    lines, colours = list(brackets), []
    for node, (left, right) in enumerate(merges[:, :2].astype(int), start=n):
        owner[node] = owner[left] if owner[left] == owner[right] else -1
        colours.append("#444444" if owner[node] < 0 else colour(owner[node]))
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.2 if n < 300 else 0.6))
    ax.set(xlim=(-1 - n / 200, n * 1.005), ylim=(0, 1.04 * y.max() or 1))
    named = leaves if n <= MOST_LEAVES_NAMED else leaves[:0]
    ax.set_xticks(range(len(named)), plain_all(index[named]), rotation=90, fontsize=8)
    ax.tick_params(axis="x", length=0)
    ax.spines["bottom"].set_visible(False)
    if labels is not None:
        for text, leaf in zip(ax.get_xticklabels(), named, strict=True):
            text.set_color(colour(labels[leaf]))
        if (k := labels.max() + 1) > 1:
            ax.axhline(
                y[2 * n - k - 1 : 2 * n - k + 1].mean(), color=GREY, linewidth=1, linestyle="--"
            )
