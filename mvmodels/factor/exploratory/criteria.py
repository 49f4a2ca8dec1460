"""The likelihood and least-squares criteria as functions of the uniquenesses alone.

For given uniquenesses the best loadings come from the leading eigenvectors of a matrix, and the
criterion from its other eigenvalues. Derivatives follow from the perturbation of eigenvectors.
"""

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray
from mvmodels.base.triangle import cholesky_upper

# The last factor is well separated if its eigenvalue's excess over that of pure noise is this many
# times the next one's.
_CLEAR_GAP = 6.0
_SMALLEST_GAP = 1e-10
_SUBSPACE_STEPS = 12
_SUBSPACE_TOLERANCE = 1e-12
_COUPLING_CELLS = 2**18


def _coupling(leading: FloatArray, trailing: FloatArray, weights: FloatArray) -> FloatArray:
    """Σ weights[n, j] (hₙ ∘ tⱼ)(hₙ ∘ tⱼ)' over the `leading` and `trailing` eigenvectors."""
    p = len(leading)
    total = np.zeros((p, p))
    step = max(_COUPLING_CELLS // p**2, 1)
    for first in range(0, leading.shape[1], step):
        block = slice(first, first + step)
        products = (leading[:, block, None] * trailing[:, None, :]).reshape(p, -1)
        total += (products * weights[block].ravel()) @ products.T
    return total


def _padded(loadings: FloatArray, n_factors: int) -> FloatArray:
    return np.pad(loadings, [(0, 0), (0, n_factors - loadings.shape[1])])


class LikelihoodCriterion:
    """The discrepancy log|Σ| - log|R| + tr(Σ⁻¹R) - p, from the eigenvalues of Ψ^-½ R Ψ^-½."""

    def __init__(
        self, corr: FloatArray, inverse: FloatArray, n_factors: int, psi: FloatArray
    ) -> None:
        self.psi, self._corr, self._n_factors = psi, corr, n_factors
        root = np.sqrt(psi)
        # The inverse stays bounded as a uniqueness tends to zero, so small eigenvalues stay
        # accurate.
        reciprocals, self._vectors = np.linalg.eigh(inverse * root * root[:, None])
        self._eigenvalues = 1 / np.maximum(reciprocals, 1e-30)
        self._rank = int(np.count_nonzero(self._eigenvalues[:n_factors] > 1))
        excess = self._eigenvalues[self._rank :] - 1
        self.value = float(np.sum(excess - np.log(self._eigenvalues[self._rank :])))
        self.gradient = -(self._vectors[:, self._rank :] ** 2) @ excess

    def hessian(self) -> FloatArray:
        """The second derivatives in log ψ."""
        k = self._rank
        head, trailing = self._vectors[:, :k], self._vectors[:, k:]
        large, small = self._eigenvalues[:k, None], self._eigenvalues[k:]
        weights = (1 - small) * (large + small) / np.maximum(large - small, _SMALLEST_GAP)
        return ((trailing * small) @ trailing.T) * (trailing @ trailing.T) + _coupling(
            head, trailing, weights
        )

    def loadings(self) -> FloatArray:
        """The loadings for which L'Ψ⁻¹L is diagonal."""
        # The SVD is more accurate here: singular values span half as many orders of magnitude.
        root, k = np.sqrt(self.psi)[:, None], self._rank
        vectors, values, _ = np.linalg.svd(np.linalg.cholesky(self._corr) / root)
        excess = np.maximum(values[:k] ** 2 - 1, 0)
        return _padded(root * vectors[:, :k] * np.sqrt(excess), self._n_factors)

    def is_well_separated(self) -> bool:
        """Whether the last factor's eigenvalue is far above the next."""
        last, following = self._eigenvalues[self._n_factors - 1 : self._n_factors + 1] - 1
        return bool(last > _CLEAR_GAP * following and following < 1)


class NoClearGapError(Exception):
    """The leading eigenvalues are too close to the others for `LeadingLikelihood`."""


class Subspace:
    """The leading eigenvectors of a matrix that changes little from one call to the next."""

    def __init__(self, size: int, rank: int) -> None:
        self._basis = np.random.default_rng(0).standard_normal((size, rank))

    def leading(self, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The dominant eigenvalues (largest first) and their vectors, by subspace iteration."""
        image = matrix @ self._basis
        for _ in range(_SUBSPACE_STEPS):
            packed, reflectors = lapack.dgeqrf(matrix @ (matrix @ image))[:2]
            basis = lapack.dorgqr(packed, reflectors)[0]
            image = matrix @ basis
            inner = basis.T @ image
            if np.abs(image - basis @ inner).max() < _SUBSPACE_TOLERANCE * np.abs(inner).max():
                values, rotation = np.linalg.eigh(inner)
                self._basis = basis @ rotation[:, ::-1]
                return values[::-1], self._basis
        raise NoClearGapError


class LeadingLikelihood:
    """`LikelihoodCriterion` from the m leading eigenvalues alone, at a cost of p²m, not p³."""

    def __init__(
        self, corr: FloatArray, log_det: float, subspace: Subspace, psi: FloatArray
    ) -> None:
        self.psi = psi
        scale = psi**-0.5
        # Subtracting the identity puts the other eigenvalues near zero, so iteration converges
        # fast.
        self._matrix = corr * np.outer(scale, scale)
        self._matrix.flat[:: len(psi) + 1] -= 1
        self._excess, self._head = subspace.leading(self._matrix)
        if self._excess[-1] < 1:
            raise NoClearGapError
        whole = np.sum(1 / psi + np.log(psi) - 1) - log_det
        self.value = float(whole - np.sum(self._excess - np.log1p(self._excess)))
        self.gradient: FloatArray = 1 - 1 / psi + self._head**2 @ self._excess

    def _remainder(self) -> FloatArray:
        return self._matrix - (self._head * self._excess) @ self._head.T

    def hessian(self) -> FloatArray:
        """The second derivatives in log ψ, to first order in the misfit."""
        head = self._head
        projector = np.eye(len(head)) - head @ head.T
        coupling = (head * (1 + 2 / self._excess)) @ head.T
        return projector**2 + self._remainder() * (projector - coupling)

    def loadings(self) -> FloatArray:
        """The loadings for which L'Ψ⁻¹L is diagonal."""
        return np.sqrt(self.psi)[:, None] * self._head * np.sqrt(self._excess)

    def is_well_separated(self) -> bool:
        """Whether the last eigenvalue is far above the rest, which proves these are leading."""
        margin = np.eye(len(self.psi)) * self._excess[-1] / _CLEAR_GAP - self._remainder()
        return cholesky_upper(margin) is not None


class LeastSquaresCriterion:
    """Half the sum of squares of R - LL' - Ψ, from the eigenvalues of R - Ψ."""

    def __init__(self, corr: FloatArray, n_factors: int, psi: FloatArray) -> None:
        self.psi, self._n_factors = psi, n_factors
        eigenvalues, vectors = np.linalg.eigh(corr - np.diag(psi))
        self._eigenvalues, self._vectors = eigenvalues[::-1], vectors[:, ::-1].copy()
        self._rank = int(np.count_nonzero(self._eigenvalues[:n_factors] > 0))
        small = self._eigenvalues[self._rank :]
        self.value = float(small @ small / 2)
        self.gradient = -psi * (self._vectors[:, self._rank :] ** 2 @ small)

    def hessian(self) -> FloatArray:
        """The second derivatives in log ψ."""
        k = self._rank
        head, trailing = self._vectors[:, :k], self._vectors[:, k:]
        large, small = self._eigenvalues[:k, None], self._eigenvalues[k:]
        weights = -2 * small / np.maximum(large - small, _SMALLEST_GAP)
        in_psi = (trailing @ trailing.T) ** 2 + _coupling(head, trailing, weights)
        return in_psi * np.outer(self.psi, self.psi) + np.diag(self.gradient)

    def loadings(self) -> FloatArray:
        """The principal axes of R - Ψ."""
        k = self._rank
        return _padded(self._vectors[:, :k] * np.sqrt(self._eigenvalues[:k]), self._n_factors)

    def is_well_separated(self) -> bool:
        """Whether the last factor's eigenvalue is far above the next."""
        last, following = self._eigenvalues[self._n_factors - 1 : self._n_factors + 1]
        return bool(last > _CLEAR_GAP * following)
