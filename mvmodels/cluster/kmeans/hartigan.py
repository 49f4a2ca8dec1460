"""The k-means partition: Lloyd's iterations, finished by Hartigan's transfers.

Lloyd's rule stops where no row is nearer to another mean. Moving a row also moves both means, and
can still lower the sum of squares; R's default algorithm makes such moves, so we do too.
"""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.base.threads import map_in_threads
from mvmodels.cluster.kmeans.lloyd import Lloyd, spread_centres
from mvmodels.cluster.number_of_clusters import cluster_means, within_squares

# Every start of a small problem is finished; of a large one, only the most promising.
_ROWS_FINISHED = 50_000
_SMALLEST_GAIN = 1e-12
_STARTS_AT_ONCE = 10
_UNANIMOUS = 30
# As a share of the mean variance, the squared movement of the centres at which a start is judged.
_SETTLED = 1e-4


def best_partition(
    x: FloatArray, k: int, seeds: Sequence[int], may_stop: bool, progress: bool
) -> tuple[IntArray, int]:
    """The partition with the least sum of squares, and the number of starts that were made.

    There is one for each seed, unless the search `may_stop` and the first thirty all agree.
    """
    if k == 1:
        return np.zeros(len(x), dtype=int), 1
    x = x - x.mean(axis=0)
    x /= np.abs(x).max()
    norms = np.einsum("ij,ij->i", x, x)

    def start(seed: int) -> Lloyd:
        centres = spread_centres(x, norms, k, seed)
        return Lloyd(x, norms, centres).run(_SETTLED * norms.sum() / x.size)

    room = max(_ROWS_FINISHED // len(x), 1)
    leaders: list[Lloyd] = []
    finished: dict[float, tuple[float, IntArray]] = {}

    def finish() -> list[tuple[float, IntArray]]:
        for leader in leaders:
            if (key := round(leader.run(0).within, 11)) not in finished:
                # A cluster that was left empty is filled by the first transfer.
                labels = transfer(x, leader.labels, k)
                finished[key] = within_squares(x, labels).sum(), labels
        return sorted(finished.values(), key=lambda found: found[0])

    for first in track(range(0, len(seeds), _STARTS_AT_ONCE), "Starts", progress=progress):
        batch = seeds[first : first + _STARTS_AT_ONCE]
        leaders += map_in_threads(start, batch, worthwhile=len(x) > _ROWS_FINISHED / 2)
        leaders.sort(key=lambda leader: leader.within)
        if may_stop and first + len(batch) == _UNANIMOUS == len(leaders):
            (least, labels), (most, _) = finish()[0], finish()[-1]
            if most <= least * (1 + 1e-10):
                return labels, _UNANIMOUS
        del leaders[room:]
    return finish()[0][1], len(seeds)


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
