"""What many plots draw: grouped points, ellipses, arrows, names beside points and Q-Q plots."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    colour,
    is_ours,
    label_axes,
    legend,
    marker,
    plain,
    point_style,
)
from mvmodels.drawing.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_QQ_POINTS = 4000
_N_SAMPLES, _MOST_SIMULATED = 400, 10_000
_MOST_ARROWS, _MOST_ARROWS_NAMED = 30, 15
# Arrows shorter than this share of the longest end near the centre, where few names fit.
_SHORT_ARROW, _MOST_SHORT_NAMED = 0.3, 4


def scatter_groups(
    ax: "Axes", x: FloatArray, y: FloatArray, codes: IntArray, n_groups: int, **style: Any
) -> list[Any]:
    """Points with a colour and a marker for each group. Returns the handles for a legend."""
    style = point_style(len(x)) | style
    return [
        ax.scatter(x[codes == g], y[codes == g], color=colour(g), marker=marker(g), **style)
        for g in range(n_groups)
    ]


def draw_ellipse(
    ax: "Axes", centre: FloatArray, shape: FloatArray, radius: float, fill: float = 0, **style: Any
) -> Any:
    """The curve (v - centre)' shape⁻¹ (v - centre) = radius². A singular shape gives a segment."""
    variances, directions = np.linalg.eigh(shape)
    angles = np.linspace(0, 2 * np.pi, 181)
    half_axes = radius * directions * np.sqrt(np.maximum(variances, 0))
    x, y = np.asarray(centre)[:, None] + half_axes @ np.array([np.cos(angles), np.sin(angles)])
    style = {"color": BLUE, "linewidth": 1.5, **style}
    (line,) = ax.plot(x, y, **style)
    if fill:
        ax.fill(x, y, color=line.get_color(), alpha=fill, linewidth=0)
    return line


def name_points(
    ax: "Axes",
    x: Iterable[float],
    y: Iterable[float],
    names: Iterable[object],
    avoid: FloatArray | None = None,
    **style: Any,
) -> None:
    """Write names beside points, clear of each other, of the points in `avoid` and of curves."""
    points = np.column_stack([list(x), list(y)]).astype(float).reshape(-1, 2)
    ax.autoscale_view()
    curves = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    clutter = np.vstack([np.empty((0, 2)) if avoid is None else avoid, *map(_along, curves)])
    # The axes keep one placer, so that names from several calls avoid each other.
    placer = vars(ax).get("mvmodels_names") or vars(ax).setdefault("mvmodels_names", Names(ax))
    placer.add(points, [plain(name) for name in names], clutter, {"fontsize": 8} | style)
    if not is_ours(ax.figure):
        # Our own figures do this once their layout is settled.
        ax.apply_aspect()
        placer.place()


def _along(curve: Any) -> FloatArray:
    """Points interpolated along a line through these vertices."""
    curve = np.asarray(curve, dtype=float)
    if len(curve) < 2:
        return curve.reshape(-1, 2)
    steps = np.linspace(0, len(curve) - 1, 120)
    return np.column_stack([np.interp(steps, np.arange(len(curve)), axis) for axis in curve.T])


def draw_arrows(
    ax: "Axes", tips: FloatArray, names: Sequence[object], color: str = GREY
) -> IntArray:
    """Arrows from the origin, as in a biplot. Returns the positions of those that are drawn.

    Of many arrows only the longest are named, and a line added to the title says so.
    """
    lengths = np.linalg.norm(tips, axis=1)
    drawn = np.argsort(-lengths, kind="stable")[:_MOST_ARROWS]
    is_short = lengths[drawn] < _SHORT_ARROW * lengths.max()
    named = (drawn if is_short.sum() <= _MOST_SHORT_NAMED else drawn[~is_short])[
        :_MOST_ARROWS_NAMED
    ]
    arrow = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
    for at in drawn:
        weight = {"linewidth": 1.1} if at in named else {"linewidth": 0.7, "alpha": 0.35}
        ax.annotate("", tuple(tips[at]), (0, 0), arrowprops=arrow | weight)
    ax.update_datalim(np.vstack([1.25 * tips, np.zeros((1, 2))]))
    shafts = (np.linspace(0, 1, 30)[:, None, None] * tips[named]).reshape(-1, 2)
    x, y = tips[named].T
    name_points(ax, x, y, [names[at] for at in named], shafts, color=color, fontsize=9)
    if len(named) < len(tips):
        note = f"The {len(named)} longest of {len(tips):,} arrows are named"
        if len(drawn) < len(tips):
            note += f", and {len(drawn)} drawn"
        ax.set_title(f"{ax.get_title()}\n{note}".strip(), fontsize="medium")
    return drawn


def draw_hull(ax: "Axes", points: FloatArray, color: str) -> None:
    """The convex hull of some points; a segment if they lie on a line."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = points[ConvexHull(points).vertices]
    except QhullError:
        corners = points[np.lexsort(points.T)[[0, -1]]]
    ax.fill(*corners.T, facecolor=(color, 0.1), edgecolor=color, linewidth=1.2)


def normal_scores(n: int) -> FloatArray:
    """Normal quantiles at R's plotting positions."""
    offset = 3 / 8 if n <= 10 else 1 / 2
    return special.ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))


def distance_envelope(n: int, p: int, df_resid: int, ranks: IntArray) -> FloatArray:
    """Pointwise 95% limits of the ordered squared distances of normal residuals, over their mean.

    The samples have as many equal groups as leave `df_resid`. A fixed seed makes plots repeatable.
    """
    tails = np.array([0.025, 0.975])
    if n * p > _MOST_SIMULATED:
        # Each distance has a scaled beta distribution, and so many are nearly independent.
        shares = special.betaincinv(ranks + 1, n - ranks, tails[:, None])
        return special.betaincinv(p / 2, (df_resid - p) / 2, shares) * df_resid / p
    groups = np.arange(n) % max(n - df_resid, 1)
    sizes, draws = np.bincount(groups), np.random.default_rng(0).normal(size=(n, _N_SAMPLES, p))
    totals = np.zeros((len(sizes), _N_SAMPLES, p))
    np.add.at(totals, groups, draws)
    # The residual of a group of one would be zero, so such a row is left as it is.
    draws -= (totals * ((sizes > 1) / sizes)[:, None, None])[groups]
    squared = np.sum(np.linalg.qr(draws.transpose(1, 0, 2))[0] ** 2, axis=2) * n / p
    return np.quantile(np.sort(squared)[:, ranks], tails, axis=0)


def chi2_qq(ax: "Axes", squared: FloatArray, df: int, names: Any, df_resid: int = 0) -> None:
    """Squared Mahalanobis distances against χ² quantiles, naming the three largest.

    Distances under the sample's own covariance, on `df_resid`, get a simulated envelope.
    """
    order = np.argsort(squared)[: np.count_nonzero(~np.isnan(squared))]
    n = len(order)
    # Thin the bulk of a large sample, and keep all of its upper tail.
    ranks = np.union1d(
        np.linspace(0, n - 1, min(n, _MOST_QQ_POINTS)).astype(int), np.arange(max(n - 200, 0), n)
    )
    quantiles = special.chdtri(df, 1 - (ranks + 0.5) / n)
    if min(df_resid, n - 1) > df:
        low, high = distance_envelope(n, df, df_resid, ranks) * np.nanmean(squared)
        band = ax.fill_between(quantiles, low, high, color=GREY, alpha=0.2, linewidth=0)
        legend(ax, [band], ["95% pointwise envelope"], loc="upper left", frameon=False)
    ax.scatter(quantiles, squared[order[ranks]], color=BLUE, **point_style(len(ranks)))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--")
    label_axes(ax, f"χ² quantile, {df} df", "Squared Mahalanobis distance")
    top = slice(-3, None)
    rows = order[ranks[top]]
    name_points(ax, quantiles[top], squared[rows], [names[row] for row in rows])
