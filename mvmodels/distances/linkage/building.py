"""Build the tree of a space by the method that suits it, and compare it with the distances."""

import contextlib
from collections.abc import Iterator

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.limits import limits
from mvmodels.base.options import choose
from mvmodels.base.progress import track
from mvmodels.distances.linkage.agglomeration import UPDATES, agglomerate
from mvmodels.distances.linkage.division import divide
from mvmodels.distances.linkage.from_points import Tie, single_linkage, ward_linkage
from mvmodels.distances.space import Space

_FROM_POINTS = {"ward": ward_linkage, "single": single_linkage}
_MATRICES = 1.1
_ALTERNATIVE = (
    "Ward's and single linkage of Euclidean variables need no such matrix; nor do mv.kmeans, "
    "mv.gmm and mv.dbscan."
)


def choose_linkage(linkage: object) -> str:
    """The linkage method that a user's `linkage` names."""
    aliases = {"ward.D2": "ward", "diana": "divisive"}
    return choose("linkage", linkage, [*UPDATES, "divisive"], aliases)


def build_tree(space: Space, linkage: str, progress: bool) -> FloatArray:
    """The n - 1 mergers, lowest first."""

    def steps() -> Iterator[int]:
        return track(range(space.n - 1), "Mergers", progress=progress)

    if linkage in _FROM_POINTS and (x := space.coordinates) is not None:
        # R breaks ties by the rounding errors in its matrix of distances, so ties need the matrix.
        is_too_large = 8 * _MATRICES * space.n**2 > limits.pairwise_bytes
        with contextlib.suppress(Tie):
            return _FROM_POINTS[linkage](x, steps(), is_too_large)
    if linkage == "divisive":
        space.require_memory("Divisive clustering", 1.5, _ALTERNATIVE)
        return divide(space.square(), steps())
    space.require_memory("Hierarchical clustering", _MATRICES, _ALTERNATIVE)
    return agglomerate(space.condensed(), linkage, steps(), space.n)


def cophenetic_correlation(space: Space, merges: FloatArray) -> float:
    """The correlation of the distances with the pairs' merging heights; NaN if undefined."""
    from scipy.cluster.hierarchy import leaves_list

    n, children, heights = space.n, merges[:, :2].astype(int), merges[:, 2]
    if not np.ptp(heights):
        return np.nan
    pairs = np.append(np.ones(n), merges[:, 3])[children].prod(axis=1)
    unit, order = heights.max(), leaves_list(merges)
    heights = heights / unit - pairs @ (heights / unit) / pairs.sum()
    # Two rows join at the highest of the mergers that lie between them in the dendrogram.
    last, between = np.append(np.argsort(order), np.zeros(n - 1, dtype=int)), np.empty(n - 1)
    for step, (left, right) in enumerate(children):
        between[last[left]], last[n + step] = heights[step], last[right]
    points, shift, sums = space.points, 0.0, np.zeros(3)
    x = None if points is None else points.points[order]
    for i in track(range(n - 1), "Cophenetic correlation"):
        if points is None or x is None:
            given = space.from_rows(order[[i]])[0, order[i + 1 :]] / unit
        else:
            given = points.between(x[[i]], x[i + 1 :])[0] / unit
        shift = shift if i else float(np.median(given))
        given -= shift
        sums += given.sum(), given @ given, given @ np.maximum.accumulate(between[i:])
    product_of_ss = (sums[1] - sums[0] ** 2 / pairs.sum()) * (pairs @ heights**2)
    return float(np.clip(sums[2] / np.sqrt(product_of_ss), -1, 1)) if product_of_ss > 0 else np.nan
