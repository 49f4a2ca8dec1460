"""Silhouette widths, from one block of distances at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Silhouettes:
    """For each partition and row: the width and the nearest other cluster.

    A row that is noise, or was not asked for, has NaN and -1.
    """

    widths: FloatArray
    neighbours: IntArray


def silhouettes(
    distances_from: Callable[[IntArray], FloatArray],
    partitions: Sequence[IntArray],
    blocks: Iterable[IntArray],
) -> Silhouettes:
    """The silhouettes of the rows in `blocks`, under partitions of two or more clusters each."""
    from scipy.sparse import csr_matrix

    n = len(partitions[0])
    widths, neighbours = np.full((len(partitions), n), np.nan), np.full((len(partitions), n), -1)
    members, sizes = [], []
    for labels in partitions:
        clustered = np.flatnonzero(labels >= 0)
        sizes.append(np.bincount(labels[clustered]))
        entries = np.ones(len(clustered)), (labels[clustered], clustered)
        members.append(csr_matrix(entries, shape=(len(sizes[-1]), n)))
    for rows in blocks:
        block = np.ascontiguousarray(distances_from(rows).T)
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
