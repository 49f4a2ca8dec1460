"""The k-means partition: scikit-learn's Lloyd iterations, finished by Hartigan's transfers.

Lloyd's rule stops where no row is nearer to another mean. Moving a row also moves both means, and
can still lower the sum of squares; R's default algorithm makes such moves, so we do too.
"""

import warnings
from collections.abc import Iterable

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.cluster.number_of_clusters import cluster_means, within_squares

# Every start of a small problem is finished; of a large one, only the most promising.
_ROWS_FINISHED = 50_000
_SMALLEST_GAIN = 1e-12


def best_partition(x: FloatArray, k: int, seeds: Iterable[int]) -> IntArray:
    """The partition with the least sum of squares, over a k-means++ start for each seed."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    if k == 1:
        return np.zeros(len(x), dtype=int)
    x = x - x.mean(axis=0)
    x /= np.abs(x).max()
    leaders: list[tuple[float, IntArray]] = []
    for seed in seeds:
        with warnings.catch_warnings():
            # A cluster that was left empty is filled by the first transfer.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", message=".*(memory leak|physical cores)")
            lloyd = KMeans(k, n_init=1, random_state=seed).fit(x)
        leaders.append((lloyd.inertia_, lloyd.labels_.astype(int)))
        leaders.sort(key=lambda leader: leader[0])
        del leaders[max(_ROWS_FINISHED // len(x), 1) :]
    distinct = {round(inertia, 11): labels for inertia, labels in leaders}
    finished = [transfer(x, labels, k) for labels in distinct.values()]
    return min(finished, key=lambda labels: within_squares(x, labels).sum())


def transfer(x: FloatArray, labels: IntArray, k: int) -> IntArray:
    """Move single rows between clusters for as long as that lowers the sum of squares."""
    from scipy.spatial.distance import cdist

    labels = labels.copy()
    while True:
        sizes = np.bincount(labels, minlength=k).astype(float)
        means = np.zeros((k, x.shape[1]))
        means[: labels.max() + 1] = cluster_means(x, labels)
        squares = cdist(x, means, "sqeuclidean")
        moved = False
        for row in np.flatnonzero(_best_moves(squares, labels, sizes) != labels):
            source, gaps = labels[row], x[row] - means
            (target,) = _best_moves(np.sum(gaps**2, axis=1)[None, :], labels[[row]], sizes)
            if target != source:
                sizes[source] -= 1
                sizes[target] += 1
                means[source] -= gaps[source] / sizes[source]
                means[target] += gaps[target] / sizes[target]
                labels[row], moved = target, True
        if not moved:
            return labels


def _best_moves(squares: FloatArray, own: IntArray, sizes: FloatArray) -> IntArray:
    """Where each row costs least: n/(n+1) d² to join a cluster, n/(n-1) d² to stay in its own."""
    rows = np.arange(len(own))
    staying = squares[rows, own] * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 0)[own]
    costs = squares * (sizes / (sizes + 1))
    costs[rows, own] = staying * (1 - _SMALLEST_GAIN) - _SMALLEST_GAIN**2
    return costs.argmin(axis=1)
