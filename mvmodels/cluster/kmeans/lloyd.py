"""Lloyd's iterations, which look again only at the rows that may have changed sides.

scikit-learn's take the same steps. But they measure every row each time, and they change the
process's warning filters, which is not safe in threads.
"""

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray

_MOST_STEPS = 300
_BLOCK_CELLS = 60_000


def spread_centres(x: FloatArray, squared_norms: FloatArray, k: int, seed: int) -> FloatArray:
    """Arthur and Vassilvitskii's greedy k-means++: each centre is the best of a few far rows."""
    rng = np.random.RandomState(seed)
    chosen: list[int] = []
    candidates = np.array([int(rng.random_sample() * len(x))])
    nearest = np.full(len(x), np.inf)
    while True:
        squares = -2 * x[candidates] @ x.T
        squares += squared_norms
        squares += squared_norms[candidates, None]
        best = np.minimum(squares, nearest, out=squares).sum(axis=1).argmin()
        chosen.append(candidates[best])
        if len(chosen) == k:
            return x[chosen]
        nearest = np.maximum(squares[best], 0)
        # A row is drawn in proportion to its squared distance from the centres so far.
        running = np.cumsum(nearest)
        candidates = running.searchsorted(running[-1] * rng.random_sample(2 + int(np.log(k))))


class Lloyd:
    """A partition of the centred rows `x`, each with the nearest of `centres` at first."""

    def __init__(self, x: FloatArray, squared_norms: FloatArray, centres: FloatArray) -> None:
        self._x, self._norms, self._centres = x, squared_norms, centres
        # How much nearer each row is to its own centre than to any other, at least.
        self.labels, self._leads = self._assign(x, squared_norms)
        self._sizes, self._sums = self._totals(x, self.labels)

    def _assign(self, x: FloatArray, norms: FloatArray) -> tuple[IntArray, FloatArray]:
        labels, leads = np.empty(len(x), dtype=np.intp), np.empty(len(x))
        centres, lengths = -2 * self._centres, np.sum(self._centres**2, axis=1)[:, None]
        step = max(_BLOCK_CELLS // len(centres), 256)
        ranks = np.arange(len(centres), 0, -1, dtype=np.min_scalar_type(len(centres)))[:, None]
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            squares = centres @ x[rows].T
            squares += lengths
            least = squares.min(axis=0)
            # This is argmin, which is itself slow along the short axis.
            labels[rows] = own = len(centres) - ((squares == least) * ranks).max(axis=0)
            squares[own, np.arange(len(own))] = np.inf
            first, second = np.sqrt(np.abs(np.array([least, squares.min(axis=0)]) + norms[rows]))
            leads[rows] = second - first
        return labels, leads

    def _totals(self, x: FloatArray, labels: IntArray) -> tuple[IntArray, FloatArray]:
        k, sums = len(self._centres), np.zeros(self._centres.shape)
        step = max(_BLOCK_CELLS // k, 256)
        for start in range(0, len(x), step):
            sums += (labels[start : start + step] == np.arange(k)[:, None]) @ x[
                start : start + step
            ]
        return np.bincount(labels, minlength=k), sums

    def run(self, tolerance: float) -> "Lloyd":
        """Go on until the squared movements of the centres sum to no more than `tolerance`."""
        for _ in range(_MOST_STEPS):
            sizes = self._sizes[:, None]
            means = np.where(sizes > 0, self._sums / np.maximum(sizes, 1), self._centres)
            moves, self._centres = np.linalg.norm(means - self._centres, axis=1), means
            second, largest = np.sort(moves)[-2:]
            self._leads -= (moves + np.where(moves == largest, second, largest)).take(self.labels)
            rows = np.flatnonzero(self._leads <= 0)
            x = self._x.take(rows, axis=0)
            new, self._leads[rows] = self._assign(x, self._norms.take(rows))
            moved = np.flatnonzero(new != self.labels.take(rows))
            for sign, labels in (-1, self.labels[rows[moved]]), (1, new[moved]):
                counts, sums = self._totals(x[moved], labels)
                self._sizes, self._sums = self._sizes + sign * counts, self._sums + sign * sums
            self.labels[rows[moved]] = new[moved]
            if not moved.size or moves @ moves <= tolerance:
                break
        return self

    @property
    def within(self) -> float:
        """The sum of squares within the clusters, to the rounding of the total."""
        between = np.sum(self._sums**2, axis=1) / np.maximum(self._sizes, 1)
        return float(self._norms.sum() - between.sum())
