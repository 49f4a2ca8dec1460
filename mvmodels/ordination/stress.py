"""Sammon's and Kruskal's stress, minimised by L-BFGS from several starts.

scikit-learn has no Sammon mapping, and its non-metric scaling treats a zero distance as missing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.threads import one_blas_thread
from mvmodels.distances.coordinates import oriented

# Stress below this is a perfect fit, up to rounding.
_PERFECT = 1e-12
# Dissimilarities that agree to this many digits of the largest are tied, whatever their units.
_TIED_DIGITS = 12
_VANISHING = 1e-8
# A row is remote if its median dissimilarity is this many times the typical row's.
_FAR = 10
_STARTS_TO_AGREE = 5


class Sammon:
    """Σ (δ - d)²/δ / Σ δ, over the pairs whose dissimilarity δ is not zero."""

    def __init__(self, dissimilarities: FloatArray) -> None:
        self.dissimilarities = dissimilarities
        self._root_weights = np.zeros_like(dissimilarities)
        apart = dissimilarities > _PERFECT
        self._root_weights[apart] = (dissimilarities[apart] * dissimilarities.sum()) ** -0.5
        self._errors = np.empty_like(dissimilarities)

    def loss(self, distances: FloatArray) -> tuple[float, FloatArray]:
        """The criterion, and half its derivative by each distance, in an array that is reused."""
        errors = np.subtract(distances, self.dissimilarities, out=self._errors)
        errors *= self._root_weights
        value = float(errors @ errors)
        errors *= self._root_weights
        return value, errors


class Kruskal:
    """The square of stress-1: Σ (d - d̂)² / Σ d², with d̂ the monotone regression of d on δ.

    Tied dissimilarities may get different d̂, which is Kruskal's primary approach.
    """

    def __init__(self, dissimilarities: FloatArray) -> None:
        self.dissimilarities = dissimilarities
        rounded = np.round(dissimilarities / dissimilarities.max(), _TIED_DIGITS)
        self._order = np.argsort(rounded, kind="stable")
        self._ranks = np.cumsum(np.diff(rounded[self._order], prepend=0) > 0).astype(float)
        self._has_ties = not np.diff(self._ranks).all()

    def disparities(self, distances: FloatArray) -> FloatArray:
        """The monotone (isotonic) regression of `distances` on the dissimilarities."""
        from scipy.optimize import isotonic_regression

        order = self._order
        if self._has_ties:
            keys = self._ranks + distances.take(order) / (2 * distances.max())
            # Only the ties are out of order, so the stable sort is fast.
            order = order.take(np.argsort(keys, kind="stable"))
        fitted = np.empty_like(distances)
        fitted[order] = isotonic_regression(distances.take(order)).x
        return fitted

    def loss(self, distances: FloatArray) -> tuple[float, FloatArray]:
        """The criterion, and half its derivative by each distance of the map."""
        errors = distances - self.disparities(distances)
        total = distances @ distances
        value = float(errors @ errors / total)
        return value, (errors - value * distances) / total


@dataclass(frozen=True, eq=False)
class Layout:
    """The points at a minimum, and the `loss` there."""

    points: FloatArray
    loss: float
    n_iter: int
    converged: bool
    has_degenerated: bool


def is_collapsed(given: FloatArray, mapped: FloatArray) -> bool:
    """Whether many rows that differ clearly share a point."""
    return bool(
        np.mean(mapped / np.linalg.norm(mapped) < given / np.linalg.norm(given) / 100) > 0.1
    )


def remoteness(dissimilarities: FloatArray) -> FloatArray:
    """Each row's median dissimilarity relative to the typical one; 1 unless it is remote."""
    from scipy.spatial.distance import squareform

    typical = np.median(squareform(dissimilarities, checks=False), axis=1, overwrite_input=True)
    ratios = typical / (np.median(typical) or np.inf)
    return np.where(ratios > _FAR, ratios, 1.0)


def _has_degenerated(criterion: Sammon | Kruskal, distances: FloatArray, loss: float) -> bool:
    """Whether the stress tends to zero only because groups of rows are shrinking to points."""
    is_vanishing = isinstance(criterion, Kruskal) and loss < _VANISHING
    return is_vanishing and is_collapsed(criterion.dissimilarities, distances)


def _square_times(pairs: FloatArray, vector: FloatArray) -> FloatArray:
    """``squareform(pairs) @ vector``. The pairs are the lower triangle, as BLAS packs it."""
    from scipy.linalg.blas import dtpmv

    product = np.zeros(len(vector))
    product[1:] = dtpmv(len(vector) - 1, pairs, vector[:-1], lower=1)
    product[:-1] += dtpmv(len(vector) - 1, pairs, vector[1:], lower=1, trans=1)
    return product


def descend(
    criterion: Sammon | Kruskal, start: FloatArray, far: FloatArray, max_iter: int
) -> Layout:
    """The local minimum from `start`. The dissimilarities should be scaled to about one."""
    from scipy.optimize import minimize
    from scipy.spatial.distance import pdist

    # Kruskal's stress hardly changes when a remote row moves, so such a row takes longer steps.
    step_scale = far[:, None] if isinstance(criterion, Kruskal) else 1.0
    # Reuse one buffer: allocating it at each step would cost more than the arithmetic.
    distances = np.empty(len(criterion.dissimilarities))

    def objective(flat: FloatArray) -> tuple[float, FloatArray]:
        points = flat.reshape(start.shape) * step_scale
        # numpy's square root is vectorised, and pdist's is not.
        np.sqrt(pdist(points, "sqeuclidean", out=distances), out=distances)
        value, derivatives = criterion.loss(distances)
        if _has_degenerated(criterion, distances, value):
            return np.log(value + _PERFECT), np.zeros(flat.shape)
        if distances.min() <= _PERFECT:
            distances[distances <= _PERFECT] = np.inf
        derivatives /= distances
        sums = np.column_stack(
            [_square_times(derivatives, v) for v in (np.ones(len(points)), *points.T)]
        )
        gradient = 2 * (sums[:, :1] * points - sums[:, 1:]) * step_scale
        # On the log scale the optimiser's tolerance is relative, however small the stress.
        return np.log(value + _PERFECT), gradient.ravel() / (value + _PERFECT)

    options = {"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 1e-9, "gtol": 1e-8}
    found = minimize(
        objective, (start / step_scale).ravel(), jac=True, method="L-BFGS-B", options=options
    )
    points = found.x.reshape(start.shape) * step_scale
    loss = criterion.loss(pdist(points, out=distances))[0]
    converged = found.status != 1 or loss < _VANISHING
    return Layout(points, loss, found.nit, converged, _has_degenerated(criterion, distances, loss))


def starts(
    criterion: Sammon | Kruskal,
    classical: FloatArray,
    far: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> Iterator[FloatArray]:
    """The classical solution, and then copies of it with increasing random noise."""
    from scipy.spatial.distance import pdist

    if criterion.loss(pdist(classical))[0] < _PERFECT**2:
        yield classical
        return
    bulk = classical[far == 1]
    size = np.sqrt(np.mean((bulk - bulk.mean(axis=0)) ** 2)) or 1.0
    # Coincident points and constant axes have no gradient to separate them, so perturb them.
    nudge = np.cos(np.arange(classical.size) ** 2.0).reshape(classical.shape)
    yield classical + 1e-6 * size * nudge
    for noise in np.geomspace(0.2, 4, count - 1):
        perturbed = classical + rng.normal(0, noise * size, classical.shape)
        centre = bulk.mean(axis=0)
        yield np.where(
            far[:, None] > 1, perturbed, centre + (perturbed - centre) / np.hypot(1, noise)
        )


def best_layout(
    criterion: Sammon | Kruskal,
    starting: Iterable[FloatArray],
    far: FloatArray,
    max_iter: int,
    may_stop: bool,
) -> tuple[Layout, FloatArray]:
    """The lowest minimum on its principal axes, and the loss that each start reached.

    If the search `may_stop`, it does so when the stress vanishes or the first five starts agree.
    """
    layouts: list[Layout] = []
    for start in starting:
        with one_blas_thread():
            layouts.append(descend(criterion, start, far, max_iter))
        losses = np.array([layout.loss for layout in layouts])
        agree = len(losses) == _STARTS_TO_AGREE and losses.max() <= losses.min() * (1 + 1e-6)
        is_final = losses[-1] < _PERFECT or layouts[-1].has_degenerated
        if may_stop and (agree or is_final):
            break
    # A later start must be clearly better, so that the seed rarely changes the map.
    best = layouts[int(np.argmax(losses <= losses.min() * (1 + 1e-6) + _PERFECT))]
    centred = best.points - best.points.mean(axis=0)
    points = oriented(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)
    return replace(best, points=points), losses
