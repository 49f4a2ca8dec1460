"""Lloyd's iterations from a k-means++ start.

scikit-learn takes the same steps, more slowly, and changes the process's warning filters on
the way, which is not safe in threads.
"""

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

    def squares(self, centres: FloatArray) -> FloatArray:
        """Centres by rows: the squared distances, less each row's own squared norm."""
        return _coefficients(centres) @ self._columns

    def nearest(self, centres: FloatArray) -> IntArray:
        """The nearest centre of each row."""
        k, coefficients = len(centres), _coefficients(centres)
        ranks = np.arange(k, 0, -1, dtype=np.min_scalar_type(k))[:, None]
        found, step = np.empty(len(self.x), dtype=ranks.dtype), max(_BLOCK_CELLS // k, 256)
        for start in range(0, len(found), step):
            squares = coefficients @ self._columns[:, start : start + step]
            # This is argmin, which is itself slow along the short axis.
            found[start : start + step] = ((squares == squares.min(axis=0)) * ranks).max(axis=0)
        return np.subtract(k, found, dtype=ranks.dtype)


def _totals(
    x: FloatArray, k: int, joining: IntArray, leaving: IntArray | None = None
) -> FloatArray:
    """What each cluster gains by these rows: their count, and then their sums."""
    totals, clusters = np.zeros((k, 1 + x.shape[1])), np.arange(k, dtype=joining.dtype)[:, None]
    step = max(_BLOCK_CELLS // k, 256)
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        signs = (joining[rows] == clusters).astype(float)
        if leaving is not None:
            signs -= leaving[rows] == clusters
        totals[:, 0] += signs.sum(axis=1)
        totals[:, 1:] += signs @ x[rows]
    return totals


def _coefficients(centres: FloatArray) -> FloatArray:
    return np.hstack([np.einsum("ij,ij->i", centres, centres)[:, None], -2 * centres])


def spread_centres(rows: Rows, k: int, seed: int) -> FloatArray:
    """Arthur and Vassilvitskii's greedy k-means++: each centre is the best of a few far rows."""
    x = rows.x
    rng = np.random.RandomState(seed)
    chosen: list[int] = []
    candidates = np.array([int(rng.random_sample() * len(x))])
    nearest = np.full(len(x), np.inf)
    while True:
        squares = rows.squares(x[candidates])
        best = np.minimum(squares, nearest, out=squares).sum(axis=1).argmin()
        chosen.append(candidates[best])
        if len(chosen) == k:
            return x[chosen]
        nearest = squares[best]
        # A row is drawn in proportion to its squared distance from the centres so far.
        running = np.cumsum(np.maximum(nearest + rows.norms, 0))
        candidates = running.searchsorted(running[-1] * rng.random_sample(2 + int(np.log(k))))


class Lloyd:
    """A partition of the `rows`, each with the nearest of `centres` at first."""

    def __init__(self, rows: Rows, centres: FloatArray) -> None:
        self._rows, self._centres = rows, centres
        self.labels = rows.nearest(centres)
        self._totals = _totals(rows.x, len(centres), self.labels)

    def run(self, tolerance: float) -> "Lloyd":
        """Go on until the squared movements of the centres sum to no more than `tolerance`."""
        rows, k = self._rows, len(self._centres)
        for _ in range(_MOST_STEPS):
            sizes, sums = self._totals[:, :1], self._totals[:, 1:]
            means = np.where(sizes > 0, sums / np.maximum(sizes, 1), self._centres)
            movement, self._centres = np.sum((means - self._centres) ** 2), means
            old, self.labels = self.labels, rows.nearest(means)
            moved = np.flatnonzero(self.labels != old)
            self._totals += _totals(rows.x.take(moved, axis=0), k, self.labels[moved], old[moved])
            if not moved.size or movement <= tolerance:
                break
        return self

    @property
    def within(self) -> float:
        """The sum of squares within the clusters, to the rounding of the total."""
        between = np.sum(self._totals[:, 1:] ** 2, axis=1) / np.maximum(self._totals[:, 0], 1)
        return float(self._rows.norms.sum() - between.sum())
