"""The k-means partition: Lloyd's iterations, finished by Hartigan's transfers.

Lloyd's rule stops where no row is nearer to another mean. Moving a row also moves both means, and
can still lower the sum of squares; R's default algorithm makes such moves, so we do too.
"""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.base.threads import map_in_threads
from mvmodels.cluster.kmeans.lloyd import Rows, Run, kmeans_plus_plus, lloyd
from mvmodels.cluster.number_of_clusters import cluster_means, within_squares

# Hartigan's transfers are run on every start of a small problem, and on the best of a large one.
_ROWS_FINISHED = 50_000
_SMALLEST_GAIN = 1e-12
_STARTS_AT_ONCE = 10
_STARTS_TO_AGREE = 30
_ROWS_WATCHED = 5000
_MOST_ROUNDS = 100
# A run stops once the centres' squared movement is below this share of the mean variance.
_SETTLED = 1e-4
# The search's rounding errors and tolerances are relative to the total sum of squares. They can
# matter if the within-cluster sum of squares is below this share of it.
_SMALL_SHARE = 1e-3


def best_partition(
    x: FloatArray, k: int, seeds: Sequence[int], may_stop: bool, progress: bool
) -> tuple[IntArray, int]:
    """The partition with the least sum of squares, and the number of starts that were made.

    There is one for each seed, unless the search `may_stop` and the first thirty all agree.
    """
    if k == 1:
        return np.zeros(len(x), dtype=int), 1
    labels, n_starts, share = _search(x, k, seeds, may_stop, progress)
    while share < _SMALL_SHARE and (within := within_squares(x, labels).sum()) > 0:
        # A cluster that spans a gap g has a sum of squares of at least g²/2. So no better
        # partition spans a gap of 2√within, and narrowing wider gaps to that keeps the optimum.
        total, x = _total(x), _narrow_gaps(x, 2 * np.sqrt(within))
        if _total(x) > total / 4:
            break
        found, n_starts, _ = _search(x, k, seeds, may_stop, progress)
        labels = min(found, labels, key=lambda each: within_squares(x, each).sum())
        share = within_squares(x, labels).sum() / _total(x)
    return labels, n_starts


def _total(x: FloatArray) -> float:
    return float(len(x) * x.var(axis=0).sum())


def _narrow_gaps(x: FloatArray, widest: float) -> FloatArray:
    """Shift runs of each column's sorted values together, until no gap is wider than `widest`."""
    narrowed = np.empty(x.shape)
    for column, out in zip(x.T, narrowed.T, strict=True):
        order, start = np.argsort(column), 0.0
        for run in np.split(order, np.flatnonzero(np.diff(column[order]) > widest) + 1):
            out[run] = column[run] - column[run[0]] + start
            start = out[run[-1]] + widest
    return narrowed


def _search(
    x: FloatArray, k: int, seeds: Sequence[int], may_stop: bool, progress: bool
) -> tuple[IntArray, int, float]:
    """The best partition, the number of starts, and its share of the total sum of squares."""
    x = x - x.mean(axis=0)
    x /= np.abs(x).max()
    rows = Rows(x)
    total = float(rows.norms.sum())

    def start(some: Sequence[int]) -> list[Run]:
        return lloyd(rows, kmeans_plus_plus(rows, k, some), _SETTLED * total / x.size)

    room, size = max(_ROWS_FINISHED // len(x), 1), rows.starts_at_once(k)
    best_runs: list[Run] = []
    finished: dict[float, tuple[float, IntArray]] = {}

    def finish() -> list[tuple[float, IntArray]]:
        best_runs[:] = (
            run if run.converged else lloyd(rows, run.centres[None], 0)[0] for run in best_runs
        )
        for best_run in best_runs:
            if (key := round(best_run.within, 11)) not in finished:
                # A cluster that was left empty is filled by the first transfer.
                labels = transfer(x, best_run.labels.astype(np.intp), k)
                finished[key] = within_squares(x, labels).sum(), labels
        return sorted(finished.values(), key=lambda found: found[0])

    for first in track(range(0, len(seeds), _STARTS_AT_ONCE), "Starts", progress=progress):
        batch = seeds[first : first + _STARTS_AT_ONCE]
        groups = [batch[at : at + size] for at in range(0, len(batch), size)]
        for runs in map_in_threads(start, groups, worthwhile=len(x) > _ROWS_FINISHED / 2):
            best_runs += runs
        best_runs.sort(key=lambda best_run: best_run.within)
        if may_stop and first + len(batch) == _STARTS_TO_AGREE == len(best_runs):
            (least, labels), (most, _) = finish()[0], finish()[-1]
            if most <= least * (1 + 1e-10):
                return labels, _STARTS_TO_AGREE, least / total
        del best_runs[room:]
    least, labels = finish()[0]
    return labels, len(seeds), least / total


def transfer(x: FloatArray, labels: IntArray, k: int) -> IntArray:
    """Move single rows between clusters for as long as that lowers the sum of squares."""
    from scipy.spatial.distance import cdist

    labels = labels.copy()
    while True:
        sizes = np.bincount(labels, minlength=k).astype(float)
        means = np.zeros((k, x.shape[1]))
        means[: labels.max() + 1] = cluster_means(x, labels)
        gains = _gains(cdist(x, means, "sqeuclidean"), labels, sizes)
        # Moving a row shifts the means little, so later moves are sought near the boundaries.
        n_watched = min(max(_ROWS_WATCHED, 2 * int(np.sum(gains > 0))), len(x))
        watched = np.sort(np.argpartition(-gains, n_watched - 1)[:n_watched])
        if not _move(x, np.flatnonzero(gains > 0), labels, means, sizes):
            return labels
        for _ in range(_MOST_ROUNDS if n_watched < len(x) else 0):
            gains = _gains(cdist(x[watched], means, "sqeuclidean"), labels[watched], sizes)
            if not _move(x, watched[gains > 0], labels, means, sizes):
                break


def _move(
    x: FloatArray, rows: IntArray, labels: IntArray, means: FloatArray, sizes: FloatArray
) -> bool:
    """Move each of `rows` if that lowers the sum of squares, in place. Returns whether any did."""
    moved = False
    for row in rows:
        source, differences = labels[row], x[row] - means
        joining, staying = _costs(np.sum(differences**2, axis=1)[None, :], labels[[row]], sizes)
        if joining[0, target := joining.argmin()] < staying[0]:
            sizes[source] -= 1
            sizes[target] += 1
            means[source] -= differences[source] / sizes[source]
            means[target] += differences[target] / sizes[target]
            labels[row], moved = target, True
    return moved


def _costs(squares: FloatArray, own: IntArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A row's cost is n/(n+1) d² to join another cluster, and n/(n-1) d² to stay in its own."""
    rows = np.arange(len(own))
    staying = squares[rows, own] * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 0)[own]
    joining = np.multiply(squares, sizes / (sizes + 1), order="F")
    joining[rows, own] = np.inf
    return joining, staying * (1 - _SMALLEST_GAIN) - _SMALLEST_GAIN**2


def _gains(squares: FloatArray, own: IntArray, sizes: FloatArray) -> FloatArray:
    joining, staying = _costs(squares, own, sizes)
    return staying - joining.min(axis=1)
