"""Principal coordinates: the points whose inner products best match those of the distances."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.distances.space import Space

# An eigenvalue below this share of the largest counts as zero.
EIGENVALUE_TOLERANCE = 1e-10
_FEWEST_ROWS_FOR_LANCZOS = 500


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Points in the leading dimensions, and eigenvalues from the largest down.

    A dimension whose eigenvalue is not positive holds zeros.
    """

    points: FloatArray
    eigenvalues: FloatArray

    @property
    def n_positive(self) -> int:
        """How many of the eigenvalues are above zero by more than rounding."""
        return int(np.sum(self.eigenvalues > EIGENVALUE_TOLERANCE * self.eigenvalues[0]))


def oriented(points: FloatArray) -> FloatArray:
    """Flip each axis so that its farthest point is on the positive side."""
    farthest = points[np.abs(points).argmax(axis=0), np.arange(points.shape[1])]
    return points * np.where(farthest < 0, -1, 1)


def _finish(vectors: FloatArray, eigenvalues: FloatArray, n_components: int) -> Coordinates:
    points = np.zeros((len(vectors), n_components))
    used = min(Coordinates(points, eigenvalues).n_positive, n_components)
    points[:, :used] = vectors[:, :used] * np.sqrt(eigenvalues[:used])
    return Coordinates(oriented(points), eigenvalues)


def from_points(x: FloatArray, n_components: int) -> Coordinates:
    """The principal coordinates of Euclidean distances, which need no n x n matrix."""
    vectors, singular, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    return _finish(vectors, np.pad(singular**2, (0, len(x) - len(singular))), n_components)


def from_distances(square: FloatArray, n_components: int, every_eigenvalue: bool) -> Coordinates:
    """The principal coordinates of a square matrix of distances, which is overwritten."""
    from scipy.sparse.linalg import ArpackError, eigsh

    n = len(square)
    unit = float(square.max()) or 1.0
    inner = np.square(np.divide(square, unit, out=square), out=square)
    inner -= inner.mean(axis=0)
    inner -= inner.mean(axis=1)[:, None]
    inner *= -0.5
    found = None
    if n >= _FEWEST_ROWS_FOR_LANCZOS and 10 * n_components < n:
        with suppress(ArpackError):
            found = eigsh(inner, n_components, which="LA", v0=np.cos(np.arange(n) ** 2.0))
    values, vectors = found or np.linalg.eigh(inner)
    if found and every_eigenvalue:
        values = np.linalg.eigvalsh(inner)
    return _finish(vectors[:, ::-1], values[::-1] * unit**2, n_components)


def principal_coordinates(space: Space, n_components: int, every_eigenvalue: bool) -> Coordinates:
    """Classical scaling of `space`. Without `every_eigenvalue`, the later ones may be omitted."""
    if (x := space.coordinates) is not None:
        return from_points(x, n_components)
    space.require_memory(
        "Classical scaling",
        3,
        "With a formula and the Euclidean metric it needs no such matrix; nor does mv.pca.",
    )
    return from_distances(space.square(), n_components, every_eigenvalue)
