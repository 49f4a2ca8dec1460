"""Sammon's and Kruskal's stress, minimised by L-BFGS from several starts.

scikit-learn has no Sammon mapping, and its non-metric scaling treats a zero distance as missing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.distances.coordinates import oriented

# Stress below this is a perfect fit, and further steps would only chase rounding.
_PERFECT = 1e-12
# Dissimilarities that agree to this many digits of the largest are tied, whatever their units.
_TIED_DIGITS = 12


class Sammon:
    """Σ (δ - d)²/δ / Σ δ, over the pairs whose dissimilarity δ is not zero."""

    def __init__(self, dissimilarities: FloatArray) -> None:
        self.dissimilarities = dissimilarities
        self._weights = np.zeros_like(dissimilarities)
        apart = dissimilarities > _PERFECT
        self._weights[apart] = 1 / (dissimilarities[apart] * dissimilarities.sum())

    def loss(self, distances: FloatArray) -> tuple[float, FloatArray]:
        """The criterion, and its derivative by each distance of the map."""
        errors = distances - self.dissimilarities
        weighted = self._weights * errors
        return float(weighted @ errors), 2 * weighted


class Kruskal:
    """The square of stress-1: Σ (d - d̂)² / Σ d², with d̂ the monotone regression of d on δ.

    Tied dissimilarities may get different d̂, which is Kruskal's primary approach.
    """

    def __init__(self, dissimilarities: FloatArray) -> None:
        self.dissimilarities = dissimilarities
        rounded = np.round(dissimilarities / dissimilarities.max(), _TIED_DIGITS)
        self._order = np.argsort(rounded, kind="stable")
        self._ranks = np.cumsum(np.diff(rounded[self._order], prepend=0) > 0)
        self._has_ties = not np.diff(self._ranks).all()

    def disparities(self, distances: FloatArray) -> FloatArray:
        """The numbers nearest to `distances` that rise with the dissimilarities."""
        from scipy.optimize import isotonic_regression

        order = self._order
        if self._has_ties:
            order = order[np.argsort(self._ranks + distances[order] / (2 * distances.max()))]
        fitted = np.empty_like(distances)
        fitted[order] = isotonic_regression(distances[order]).x
        return fitted

    def loss(self, distances: FloatArray) -> tuple[float, FloatArray]:
        """The criterion, and its derivative by each distance of the map."""
        errors = distances - self.disparities(distances)
        total = distances @ distances
        value = float(errors @ errors / total)
        return value, 2 * (errors - value * distances) / total


@dataclass(frozen=True, eq=False)
class Layout:
    """The points at a minimum, and the `loss` there."""

    points: FloatArray
    loss: float
    n_iter: int
    converged: bool


def descend(criterion: Sammon | Kruskal, start: FloatArray, max_iter: int) -> Layout:
    """The local minimum below `start`. The dissimilarities should be of size one."""
    from scipy.optimize import minimize
    from scipy.spatial.distance import pdist, squareform

    def objective(flat: FloatArray) -> tuple[float, FloatArray]:
        points = flat.reshape(start.shape)
        distances = pdist(points)
        value, slopes = criterion.loss(distances)
        pulls = squareform(slopes / np.where(distances > _PERFECT, distances, np.inf), checks=False)
        gradient = pulls.sum(axis=1)[:, None] * points - pulls @ points
        # On the log scale the optimiser's tolerance is relative, however small the stress.
        return np.log(value + _PERFECT), gradient.ravel() / (value + _PERFECT)

    options = {"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 1e-9, "gtol": 1e-8}
    found = minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    points = found.x.reshape(start.shape)
    loss = criterion.loss(pdist(points))[0]
    return Layout(points, loss, found.nit, found.status != 1 or loss < 1e-8)


def starts(
    criterion: Sammon | Kruskal, classical: FloatArray, count: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """The classical solution, and then copies of it that are shaken harder and harder."""
    from scipy.spatial.distance import pdist

    if criterion.loss(pdist(classical))[0] < _PERFECT**2:
        yield classical
        return
    size = np.sqrt(np.mean(classical**2))
    # Points that coincide, and an axis without spread, would have no gradient to part them.
    nudge = np.cos(np.arange(classical.size) ** 2.0).reshape(classical.shape)
    yield classical + 1e-6 * size * nudge
    for noise in np.geomspace(0.2, 4, count - 1):
        yield (classical + rng.normal(0, noise * size, classical.shape)) / np.hypot(1, noise)


def best_layout(
    criterion: Sammon | Kruskal, starting: Iterable[FloatArray], max_iter: int
) -> tuple[Layout, FloatArray]:
    """The lowest minimum on its principal axes, and the loss that each start reached."""
    layouts = [descend(criterion, start, max_iter) for start in starting]
    losses = np.array([layout.loss for layout in layouts])
    # A later start must be clearly better, so that the seed rarely changes the map.
    best = layouts[int(np.argmax(losses <= losses.min() * (1 + 1e-6) + _PERFECT))]
    centred = best.points - best.points.mean(axis=0)
    points = oriented(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)
    return Layout(points, best.loss, best.n_iter, best.converged), losses
