"""Ward's and single linkage from coordinates, in memory that is linear in the rows.

fastcluster does the same, but breaks ties otherwise than R and does not say when it has met one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray

# Heights this close count as tied, since rounding decides their order.
_TIED = 1e-12
_BLOCK_CELLS = 100_000
_FEWEST_BLOCK_ROWS = 16


class Tie(Exception):
    """The tree depends on which of two equally near pairs merges first."""


def single_linkage(x: FloatArray, steps: Iterator[int], break_ties: bool) -> FloatArray:
    """The mergers are the edges of the minimum spanning tree, found by Prim's algorithm."""
    from scipy.spatial.distance import cdist

    n, outside = len(x), x.copy()
    rows, anchors, to_tree = np.arange(n), np.zeros(n, dtype=np.intp), np.full(n, np.inf)
    edges, heights, newest = np.empty((n - 1, 2), dtype=np.intp), np.empty(n - 1), 0
    for step in steps:
        row, last = rows[newest], n - 1 - step
        for values in outside, rows, anchors, to_tree:
            values[newest] = values[last]
        distances = cdist(x[row : row + 1], outside[:last])[0]
        closer = np.flatnonzero(distances < to_tree[:last])
        to_tree[closer], anchors[closer] = distances[closer], row
        newest = int(to_tree[:last].argmin())
        edges[step], heights[step] = (anchors[newest], rows[newest]), to_tree[newest]
    return _numbered(edges, heights, break_ties)


@dataclass
class _Clusters:
    """Each mean is stored as one of the cluster's `rows` plus an offset, to keep precision."""

    x: FloatArray
    rows: IntArray
    offsets: FloatArray
    sizes: FloatArray
    heights: FloatArray

    def differences(self, i: IntArray, j: IntArray) -> FloatArray:
        return (self.x[self.rows[j]] - self.x[self.rows[i]]) + (self.offsets[j] - self.offsets[i])

    def costs(self, i: IntArray, j: IntArray) -> FloatArray:
        """The rise in the sum of squares if these pairs merge."""
        differences = self.differences(i, j)
        return np.einsum("ij,ij->i", differences, differences) / (
            1 / self.sizes[i] + 1 / self.sizes[j]
        )

    def merge(self, i: IntArray, j: IntArray, costs: FloatArray) -> IntArray:
        """Put each of `j` into its `i`. Returns the old positions of the clusters that remain."""
        self.sizes[i] += self.sizes[j]
        self.offsets[i] += self.differences(i, j) * (self.sizes[j] / self.sizes[i])[:, None]
        # Rounding must not put a merger below those that it is made of.
        self.heights[i] = np.max([np.sqrt(2 * costs), self.heights[i], self.heights[j]], axis=0)
        return np.delete(np.arange(len(self.rows)), j)

    def take(self, kept: IntArray) -> "_Clusters":
        parts = self.rows, self.offsets, self.sizes, self.heights
        return _Clusters(self.x, *(part[kept] for part in parts))  # type: ignore[arg-type]


def ward_linkage(x: FloatArray, steps: Iterator[int], break_ties: bool) -> FloatArray:
    """Merge all pairs of reciprocal nearest neighbours, round after round.

    Ward's linkage is reducible (a merger brings no cluster nearer to a third), so the tree is the
    same as from merging one pair at a time.
    """
    _, first, kind, counts = np.unique(x, True, True, True, axis=0)
    if counts.max() > 1 and not break_ties:
        raise Tie
    duplicates = np.column_stack([first[kind.ravel()], np.arange(len(x))])
    edges = [duplicates[duplicates[:, 0] != duplicates[:, 1]]]
    heights: list[FloatArray] = [np.zeros(len(edges[0]))]
    order, m, centre = np.argsort(first), len(first), np.median(x, axis=0)
    clusters = _Clusters(x, first[order], 0 * x[first], counts[order].astype(float), np.zeros(m))
    nearest, costs, stale = np.zeros(m, dtype=np.intp), np.zeros(m), np.arange(m)
    is_tied = np.zeros(m, dtype=bool)
    while len(nearest) > 1:
        nearest[stale], costs[stale], is_tied[stale] = _nearest(clusters, centre, stale)
        own = np.arange(len(nearest))
        i = np.flatnonzero((nearest[nearest] == own) & (own < nearest))
        # With ties there may be no reciprocal pair. The cheapest merger is always valid.
        i = i if i.size else np.array([costs.argmin()])
        j = nearest[i]
        if not break_ties and (is_tied[i] | is_tied[j] | (nearest[j] != i)).any():
            raise Tie
        kept = clusters.merge(i, j, costs[i])
        edges.append(np.column_stack([clusters.rows[i], clusters.rows[j]]))
        heights.append(clusters.heights[i])
        changed = np.isin(own, [i, j])
        stale = np.flatnonzero((changed | changed[nearest])[kept])
        clusters, costs, is_tied = clusters.take(kept), costs[kept], is_tied[kept]
        nearest = np.searchsorted(kept, nearest[kept])
        for _ in i:
            next(steps)
    return _numbered(np.vstack(edges), np.concatenate(heights), break_ties)


def _nearest(
    clusters: _Clusters, centre: FloatArray, asked: IntArray
) -> tuple[IntArray, FloatArray, BoolArray]:
    """The cheapest partner of each cluster `asked` for, its cost, and whether another ties with it.

    Inner products give all the costs quickly but roughly. Those that may be the least are then
    computed from differences.
    """
    means = clusters.x[clusters.rows] - centre + clusters.offsets
    (m, p), norms, inverse = means.shape, np.einsum("ij,ij->i", means, means), 1 / clusters.sizes
    left = np.column_stack([-2 * means[asked], norms[asked], np.ones(len(asked))])
    right = np.vstack([means.T, np.ones(m), norms])
    rounding = 8 * (p + 8) * np.finfo(float).eps
    found, least = np.empty(len(asked), dtype=np.intp), np.empty(len(asked))
    is_tied = np.empty(len(asked), dtype=bool)
    step = max(_BLOCK_CELLS // m, _FEWEST_BLOCK_ROWS)
    for size in np.unique(clusters.sizes[asked]):
        weighted = right / (1 / size + inverse)
        group = np.flatnonzero(clusters.sizes[asked] == size)
        for block in np.split(group, range(step, len(group), step)):
            own, rough = asked[block], left[block] @ weighted
            rough[np.arange(len(own)), own] = np.inf
            bound = rough.min(axis=1)
            bound += rounding * size * norms[own] + (rounding + 2 * _TIED) * np.abs(bound)
            at, partners = np.divmod(np.flatnonzero(rough <= bound[:, None]), m)
            exact = clusters.costs(own[at], partners)
            best = np.lexsort((exact, at))[np.searchsorted(at, np.arange(len(own)))]
            is_tied[block] = np.bincount(at[exact <= exact[best][at] * (1 + _TIED)]) > 1
            found[block], least[block] = partners[best], exact[best]
    return found, least, is_tied


def _numbered(edges: IntArray, heights: FloatArray, break_ties: bool) -> FloatArray:
    """The linkage matrix, from mergers that are each given as one row from either cluster."""
    order, n = np.argsort(heights, kind="stable"), len(edges) + 1
    heights = heights[order]
    if not break_ties and np.any(np.diff(heights) <= _TIED * heights[1:]):
        raise Tie
    parent, sizes, pairs = list(range(2 * n - 1)), [1] * n, []

    def top(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for node, ends in enumerate(edges[order].tolist(), start=n):
        first, second = sorted(map(top, ends))
        parent[first] = parent[second] = node
        sizes.append(sizes[first] + sizes[second])
        pairs.append((first, second))
    return np.column_stack([pairs, heights, sizes[n:]])
