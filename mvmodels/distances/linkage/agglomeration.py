"""Agglomerative clustering of condensed distances.

scipy does the work when all distances differ. When some are tied, as with rounded or categorical
data, the tree depends on which tied pair merges first, and scipy's choice is not R's. We then
merge the first pair in the order of the rows, by Lance and Williams' formulas.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.distances.measures import pair_offsets

# The distance from the union of clusters i and j to each other cluster k, given the distances to
# i and to j, that between them, and the three sizes. Ward's works on squared distances.
UPDATES: dict[str, Callable[..., Any]] = {
    "single": lambda to_i, to_j, d_ij, i, j, k: np.minimum(to_i, to_j),
    "complete": lambda to_i, to_j, d_ij, i, j, k: np.maximum(to_i, to_j),
    "average": lambda to_i, to_j, d_ij, i, j, k: (i * to_i + j * to_j) / (i + j),
    "ward": lambda to_i, to_j, d_ij, i, j, k: (
        ((i + k) * to_i + (j + k) * to_j - k * d_ij) / (i + j + k)
    ),
}


def agglomerate(pairs: FloatArray, linkage: str, steps: Iterable[int], n: int) -> FloatArray:
    """The n - 1 mergers, as scipy's linkage matrix. `pairs` is overwritten."""
    from scipy.cluster import hierarchy

    if _all_differ(pairs):
        return hierarchy.linkage(pairs, linkage)
    if linkage == "ward":
        pairs *= pairs
    merges = _merge_in_row_order(pairs, UPDATES[linkage], steps, n)
    heights = np.sqrt(merges[:, 2]) if linkage == "ward" else merges[:, 2]
    # Rounding can put a tied height slightly below the previous one.
    merges[:, 2] = np.maximum.accumulate(heights)
    return merges


def _all_differ(pairs: FloatArray) -> bool:
    ordered = np.sort(pairs)
    return not np.any(ordered[1:] == ordered[:-1])


def _merge_in_row_order(
    pairs: FloatArray, update: Callable[..., Any], steps: Iterable[int], n: int
) -> FloatArray:
    """Each cluster is stored at its first row, with its nearest among the later clusters."""
    offsets = pair_offsets(n)
    nearest, to_nearest = np.zeros(n, dtype=int), np.full(n, np.inf)
    sizes, nodes, alive = np.ones(n), np.arange(n), np.ones(n, dtype=bool)

    def find_nearest(rows: Iterable[int]) -> None:
        for row in rows:
            later = pairs[offsets[row] + row + 1 : offsets[row] + n]
            step = later.argmin()
            nearest[row], to_nearest[row] = row + 1 + step, later[step]

    def pair_positions(row: int, others: IntArray) -> IntArray:
        return np.where(others < row, offsets[others] + row, offsets[row] + others)

    find_nearest(range(n - 1))
    merges = np.empty((n - 1, 4))
    for step in steps:
        i = int(to_nearest.argmin())
        j, d_ij = int(nearest[i]), to_nearest[i]
        merges[step] = *sorted(nodes[[i, j]]), d_ij, sizes[i] + sizes[j]
        alive[[i, j]] = False
        others = np.flatnonzero(alive)
        at_i, at_j = pair_positions(i, others), pair_positions(j, others)
        merged = update(pairs[at_i], pairs[at_j], d_ij, sizes[i], sizes[j], sizes[others])
        pairs[at_i] = merged
        pairs[at_j] = pairs[offsets[i] + j] = to_nearest[j] = np.inf
        alive[i], nodes[i], sizes[i] = True, n + step, sizes[i] + sizes[j]
        closer = (others < i) & (merged < to_nearest[others])
        nearest[others[closer]], to_nearest[others[closer]] = i, merged[closer]
        stale = others[(others < j) & ((nearest[others] == i) | (nearest[others] == j))]
        find_nearest([i, *stale])
    return merges


def cut_tree(merges: FloatArray, k: int) -> IntArray:
    """The cluster of each row, from 0, after all but the last k - 1 mergers."""
    n = len(merges) + 1
    top, pairs = list(range(2 * n - 1)), merges[:, :2].astype(int).tolist()
    for step in range(n - k - 1, -1, -1):
        first, second = pairs[step]
        top[first] = top[second] = top[n + step]
    return np.unique(top[:n], return_inverse=True)[1]
