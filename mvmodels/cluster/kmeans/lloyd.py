"""Lloyd's iterations from k-means++ starts.

scikit-learn takes the same steps, more slowly, and changes the process's warning filters on
the way, which is not safe in threads. On small data several starts are run together, so the first
axis of centres, labels and totals runs over the starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray

_MOST_STEPS = 300
_BLOCK_CELLS = 40_000


class Rows:
    """Centred rows, laid out so that one matrix product gives their distances from some centres."""

    def __init__(self, x: FloatArray) -> None:
        self.x = x
        self.norms = np.einsum("ij,ij->i", x, x)
        self._columns = np.ones((x.shape[1] + 1, len(x)))
        self._columns[1:] = x.T

    def starts_at_once(self, k: int) -> int:
        """How many starts fit in the processor's cache together."""
        return max(_BLOCK_CELLS // (k * len(self.x)), 1)

    def squares(self, centres: FloatArray) -> FloatArray:
        """Squared distances minus each row's squared norm, shape (starts, centres, rows)."""
        return _coefficients(centres) @ self._columns

    def nearest(self, centres: FloatArray) -> IntArray:
        """The index of each row's nearest centre, as an array of shape (starts, rows)."""
        k, coefficients = centres.shape[1], _coefficients(centres)
        ranks = np.arange(k, 0, -1, dtype=np.min_scalar_type(k))[:, None]
        found = np.empty((len(centres), len(self.x)), dtype=ranks.dtype)
        step = max(_BLOCK_CELLS // k, 256)
        for start in range(0, len(self.x), step):
            squares = coefficients @ self._columns[:, start : start + step]
            # This computes argmin, which numpy does slowly along a short axis.
            is_least = squares == squares.min(axis=1, keepdims=True)
            found[:, start : start + step] = (is_least * ranks).max(axis=1)
        return np.subtract(k, found, dtype=ranks.dtype)


def _totals(
    x: FloatArray, k: int, joining: IntArray, leaving: IntArray | None = None
) -> FloatArray:
    """The change in each cluster's count and column sums when these rows join and leave."""
    totals = np.zeros((len(joining), k, 1 + x.shape[1]))
    clusters, step = np.arange(k, dtype=joining.dtype)[:, None], max(_BLOCK_CELLS // k, 256)
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        signs = (joining[:, None, rows] == clusters).astype(float)
        if leaving is not None:
            signs -= leaving[:, None, rows] == clusters
        totals[..., 0] += signs.sum(axis=2)
        totals[..., 1:] += signs @ x[rows]
    return totals


def _coefficients(centres: FloatArray) -> FloatArray:
    return np.concatenate([(centres**2).sum(axis=2, keepdims=True), -2 * centres], axis=2)


def kmeans_plus_plus(rows: Rows, k: int, seeds: Sequence[int]) -> FloatArray:
    """Greedy k-means++ (Arthur and Vassilvitskii, 2007): each centre is the best of a few."""
    x, starts, n_candidates = rows.x, np.arange(len(seeds)), 2 + int(np.log(k))
    rng, uniform = np.random.RandomState(0), np.empty((len(seeds), 1 + (k - 1) * n_candidates))
    for seed, draws in zip(seeds, uniform, strict=True):
        # Seeding a generator again is a hundred times quicker than making one.
        rng.seed(seed)
        draws[:] = rng.random_sample(len(draws))
    chosen: list[IntArray] = []
    candidates, uniform = (uniform[:, :1] * len(x)).astype(np.intp), uniform[:, 1:]
    nearest = np.full((len(seeds), len(x)), np.inf)
    while True:
        squares = rows.squares(x[candidates])
        best = np.minimum(squares, nearest[:, None], out=squares).sum(axis=2).argmin(axis=1)
        chosen.append(candidates[starts, best])
        if len(chosen) == k:
            return x[np.transpose(chosen)]
        nearest = squares[starts, best]
        # A row is drawn in proportion to its squared distance from the centres so far.
        running = np.maximum(nearest + rows.norms, 0).cumsum(axis=1)
        targets, uniform = running[:, -1:] * uniform[:, :n_candidates], uniform[:, n_candidates:]
        candidates = np.array(list(map(np.ndarray.searchsorted, running, targets)))


@dataclass(frozen=True, eq=False)
class Run:
    """Where one start ended. It has `converged` if its last step moved no row.

    `within` is the within-cluster sum of squares, accurate to the rounding error of the total.
    """

    centres: FloatArray
    labels: IntArray
    within: float
    converged: bool


def lloyd(rows: Rows, centres: FloatArray, tolerance: float) -> list[Run]:
    """Run each start until the squared movements of its centres sum to at most `tolerance`."""
    k, labels, running = centres.shape[1], rows.nearest(centres), np.arange(len(centres))
    totals, total_squares = _totals(rows.x, k, labels), rows.norms.sum()
    runs: dict[int, Run] = {}
    for step in range(1, _MOST_STEPS + 1):
        sizes, sums = totals[..., :1], totals[..., 1:]
        means = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
        movement, centres = ((means - centres) ** 2).sum(axis=(1, 2)), means
        old, labels = labels, rows.nearest(means)
        has_moved = labels != old
        moved, converged = np.flatnonzero(has_moved.any(axis=0)), ~has_moved.any(axis=1)
        joining, leaving = labels.take(moved, axis=1), old.take(moved, axis=1)
        totals += _totals(rows.x.take(moved, axis=0), k, joining, leaving)
        if (stops := converged | (movement <= tolerance) | (step == _MOST_STEPS)).any():
            between = (totals[..., 1:] ** 2).sum(axis=2) / np.maximum(totals[..., 0], 1)
            within = (total_squares - between.sum(axis=1)).tolist()
            for at in np.flatnonzero(stops):
                runs[int(running[at])] = Run(centres[at], labels[at], within[at], converged[at])
            if stops.all():
                break
            running, centres, labels, totals = (
                a[~stops] for a in (running, centres, labels, totals)
            )
    return [runs[start] for start in sorted(runs)]
