"""Silhouette widths, from one block of distances at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.distances.measures import row_blocks
from mvmodels.distances.space import Space


@dataclass(frozen=True, eq=False)
class Silhouettes:
    """For each partition and row: the width and the nearest other cluster.

    A row that is noise, or was not asked for, has NaN and -1.
    """

    widths: FloatArray
    neighbours: IntArray


def silhouettes(
    space: Space, partitions: Sequence[IntArray], wanted: IntArray, progress: bool
) -> Silhouettes:
    """The silhouettes of the `wanted` rows against all, under partitions of 2 or more clusters."""
    from scipy.sparse import csr_matrix

    n = len(partitions[0])
    widths, neighbours = np.full((len(partitions), n), np.nan), np.full((len(partitions), n), -1)
    members, sizes = [], []
    for labels in partitions:
        clustered = np.flatnonzero(labels >= 0)
        sizes.append(np.bincount(labels[clustered]))
        entries = np.ones(len(clustered)), (labels[clustered], clustered)
        members.append(csr_matrix(entries, shape=(len(sizes[-1]), n)))
    for part in track(row_blocks(len(wanted), n), "Silhouettes", progress=progress):
        rows = wanted[part]
        block = np.ascontiguousarray(space.from_rows(rows).T)
        for which, labels in enumerate(partitions):
            inside = labels[rows] >= 0
            sums, used = (members[which] @ block).T[inside], rows[inside]
            widths[which, used], neighbours[which, used] = _widths(sums, labels[used], sizes[which])
    return Silhouettes(widths, neighbours)


def _widths(sums: FloatArray, own: IntArray, sizes: IntArray) -> tuple[FloatArray, IntArray]:
    rows = np.arange(len(own))
    within = sums[rows, own] / np.maximum(sizes[own] - 1, 1)
    means = np.divide(sums, sizes, out=np.full(sums.shape, np.inf), where=sizes > 0)
    means[rows, own] = np.inf
    nearest = means.argmin(axis=1)
    between = means[rows, nearest]
    larger = np.maximum(within, between)
    defined = (sizes[own] > 1) & (larger > 0)
    return np.divide(between - within, larger, out=np.zeros(len(own)), where=defined), nearest
